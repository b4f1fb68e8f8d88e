"""Finite differences in two dimensions, for pressure in fluids, with gradients by the adjoint state."""
