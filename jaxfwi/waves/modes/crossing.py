"""One wave across one layer. With depth in units of 1/k it obeys y″ = a²y, where a² = 1 − (c/v)².

So it grows or fades where the phase velocity c is under the layer's own v, and swings to and fro where it is over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.waves.reflectivity.pairs import expm1, half_angle, nearest_whole

_LEAST = 1e-30  # of |a²|, so that a wave at exactly the layer's velocity divides nothing by zero
_SERIES = 1e-3  # of |a²h²|, below which a derivative would lose its digits in a difference


class Crossing(NamedTuple):
    """Upwards over a thickness h, y becomes (scale + bend) y − spread y′.

    Attributes:
        scale: exp(−ah) where the wave grows, and otherwise 1. It multiplies the next two, so that nothing overflows.
        bend, spread: cosh(ah) − 1 and sinh(ah)/a. Both keep their digits in the thinnest layer.
        cycles: the whole number nearest to those that fit in the layer.
    """

    scale: Array
    bend: Array
    spread: Array
    cycles: Array

    def zeros(self, before: Array, after: Array) -> Array:
        """How often y passes through 0 on the way between these values."""
        changed = jnp.where((before < 0) != (after < 0), 1.0, 0.0)
        return 2 * self.cycles + jnp.where(self.spread < 0, -changed, changed)


@jax.custom_jvp
def crossing(squared: Array, thickness: Array) -> Crossing:
    """Of a² and h."""
    a = jnp.sqrt(jnp.maximum(jnp.abs(squared), _LEAST))
    swings, phase = squared < 0, a * thickness
    faded, half = expm1(jnp.where(swings, 0.0, -phase)), half_angle(turns := phase * (0.5 / np.pi))
    return Crossing(
        scale=1 + faded,
        bend=jnp.where(swings, -2 * half.im * half.im, 0.5 * faded * faded),
        spread=jnp.where(swings, 2 * half.im * half.re, -faded * (1 + 0.5 * faded)) / a,
        cycles=jnp.where(swings, nearest_whole(turns), 0.0),
    )


@crossing.defjvp
def _with_scale_held(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Crossing, Crossing]:
    """The scale moves no root, and has a kink where the wave begins to swing."""
    (squared, h), (by_squared, by_h) = given, changes
    found = crossing(squared, h)
    cosh, z = found.scale + found.bend, squared * h * h
    small = jnp.abs(z) < _SERIES
    series = found.scale * h**3 * (1 / 6 + z / 60 + z * z / 1680)
    widening = jnp.where(small, series, (h * cosh - found.spread) / (2 * jnp.where(small, 1.0, squared)))
    bend = found.spread * (squared * by_h + 0.5 * h * by_squared)
    return found, Crossing(jnp.zeros_like(bend), bend, cosh * by_h + widening * by_squared, jnp.zeros_like(bend))
