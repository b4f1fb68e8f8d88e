"""Data terms: how well a model explains some data, what their noise is like, and what a poor fit means."""
