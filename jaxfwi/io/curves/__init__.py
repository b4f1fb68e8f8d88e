"""Files of picked dispersion curves."""
