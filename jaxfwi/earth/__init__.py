"""Layered models, their bounds, and the map from the unit cube to a model."""
