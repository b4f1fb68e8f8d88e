"""Estimating an unknown source, by variable projection (Golub and Pereyra 1973).

Traces are linear in their wavelet. So for each candidate earth, the best wavelet follows by least squares and is never
searched for. It is a sum of shapes: one, for a gain; a complex factor at each frequency; or a few short pulses.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

REGULARISATION = 1e-5  # of the shapes' typical energy; it keeps the wavelet at zero where nothing is radiated
# Added to an energy that may be zero, where a usual one is near 1. Derivatives divide by its square, which must not
# underflow in float32: they would be NaN.
SILENT = 1e-16


def best_factors(products: Array, energies: Array, floor: Array | float = 0.0) -> Array:
    """For shapes that do not overlap, as frequencies do not: W = Σ H* D/(Σ |H|² + floor), from those two sums."""
    return products / (energies + floor + SILENT)


def best_mixture(products: Array, gram: Array) -> Array:
    """For shapes that overlap: the W that solves HᵀH W = HᵀD, from `gram` HᵀH, regularised, and `products` HᵀD."""
    return cho_solve((jnp.linalg.cholesky(gram), True), products)
