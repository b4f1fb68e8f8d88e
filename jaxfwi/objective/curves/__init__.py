"""Picked dispersion curves."""
