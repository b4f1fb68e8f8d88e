"""Repeated runs: their statistics, resuming, and spreading over Dask."""
