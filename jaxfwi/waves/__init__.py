"""Surveys, wavelets, the solvers, and batching over tiles and cores."""
