"""Optimisers that propose points, and the one driver that evaluates them. Knows nothing of waves."""
