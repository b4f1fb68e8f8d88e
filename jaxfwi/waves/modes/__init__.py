"""The modes that layers guide along the surface: Rayleigh, Scholte and Love waves."""
