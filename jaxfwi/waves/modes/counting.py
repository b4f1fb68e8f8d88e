"""How many modes are slower than a trial velocity c, and a smooth function of c that is zero at each.

A search for zeros misses two that nearly touch. A count cannot (Wittrick and Williams 1971). It is the number of times
that the motion which dies away at depth has a node on its way up, plus the negative stiffnesses left at the surface.

Depths are in units of 1/k, and stresses in units of kc². All is real, since nothing attenuates.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxfwi.waves.modes.crossing import crossing


class Layer(NamedTuple):
    """Its (c/α)², (c/β)², density, and thickness times k."""

    p: Array
    s: Array
    density: Array
    thickness: Array


class Single(NamedTuple):
    """One motion at one level, up to a factor: a Love wave's sideways one, or the vertical one of water.

    `slower` is the count of modes so far.
    """

    displacement: Array
    force: Array
    slower: Array

    @classmethod
    def of_half_space(cls, layer: Layer) -> "Single":
        return cls(jnp.ones_like(layer.s), layer.density / layer.s * _decay(layer.s), jnp.zeros_like(layer.s))

    def climb(self, layer: Layer) -> "Single":
        """A Love wave, at the top of a solid layer."""
        wave, rigidity = crossing(1 - layer.s, layer.thickness), layer.density / layer.s
        cosh = wave.scale + wave.bend
        displacement = cosh * self.displacement + wave.spread / rigidity * self.force
        force = cosh * self.force + wave.spread * rigidity * (1 - layer.s) * self.displacement
        return Single._make(
            [*_near_one(displacement, force), self.slower + wave.zeros(self.displacement, displacement)]
        )

    def surface(self) -> "Single":
        return self._replace(slower=self.slower + _flag(self.displacement * self.force < 0))

    def climb_water(self, layer: Layer) -> "Single":
        """At the top of a fluid layer, from a `surface` below it. Each node of pressure adds a mode."""
        wave = crossing(1 - layer.p, layer.thickness)
        cosh = wave.scale + wave.bend
        force = cosh * self.force - wave.spread * layer.density * self.displacement
        displacement = cosh * self.displacement - wave.spread * (1 - layer.p) / layer.density * self.force
        return Single._make([*_near_one(displacement, force), self.slower + wave.zeros(self.force, force)])


class Coupled(NamedTuple):
    """P and S waves at one level, as the 2 × 2 stiffness Y of all below it: `unit` × (1, Y₁₁, Y₁₂, Y₂₂, det Y).

    These are Dunkin's (1965) minors. Unlike Y they have no poles, and unlike the motions they lose no digits at depth.
    """

    unit: Array
    radial: Array
    mixed: Array
    vertical: Array
    determinant: Array
    slower: Array

    @classmethod
    def of_half_space(cls, layer: Layer) -> "Coupled":
        a, b = _decay(layer.p), _decay(layer.s)
        return cls._make([*_near_one(*_minors(layer, jnp.ones_like(a), -b, -a, a * b)), jnp.zeros_like(a)])

    def climb(self, layer: Layer) -> "Coupled":
        """At the top of a solid layer.

        In the potentials φ and ψ the two waves do not mix. So the minors x = (φ, φ′) ∧ (ψ, ψ′) are crossed by rows for
        P, and then by columns for S (Buchen and Ben-Hador 1996). Only their change is turned back, since in a layer
        far stiffer than the wave is fast they are large and nearly cancel.
        """
        twice_rigidity, volume = 2 * layer.density / layer.s, 1 / layer.density
        shared = (twice_rigidity * self.unit + self.mixed) * volume
        x11 = (twice_rigidity * (shared * layer.density + self.mixed) - self.determinant) * volume * volume
        x12, x21, x22 = -self.vertical * volume, -self.radial * volume, 2 * shared - x11 - self.unit

        p, s = crossing(1 - layer.p, layer.thickness), crossing(1 - layer.s, layer.thickness)
        p_back, s_back = p.spread * (1 - layer.p), s.spread * (1 - layer.s)
        by_p = [p.bend * x11 - p.spread * x21, p.bend * x12 - p.spread * x22]
        by_p += [p.bend * x21 - p_back * x11, p.bend * x22 - p_back * x12]
        m11, m12, m21, m22 = (p.scale * x + change for x, change in zip((x11, x12, x21, x22), by_p, strict=True))
        by_s = [s.bend * m11 - s.spread * m12, s.bend * m12 - s_back * m11]
        by_s += [s.bend * m21 - s.spread * m22, s.bend * m22 - s_back * m21]
        changes = _minors(layer, *(s.scale * one + other for one, other in zip(by_p, by_s, strict=True)))
        top = [p.scale * s.scale * old + change for old, change in zip(self[:5], changes, strict=True)]

        # The potentials' nodes are easy to count. Those of displacement differ from them by a term at each end.
        last = s.scale * m11 + by_s[0]
        nodes = p.zeros(x11, m11) + s.zeros(m11, last)
        nodes += _negatives(-top[0], top[1] + top[3], last) - _negatives(-self.unit, self.radial + self.vertical, x11)
        return Coupled._make([*_near_one(*top), self.slower + nodes])

    def surface(self) -> Single:
        """Its vertical motion, where nothing shears it."""
        negative = _negatives(self.determinant, self.radial + self.vertical, self.unit)
        return Single(self.radial, self.determinant, self.slower + negative)


def _minors(layer: Layer, x11: Array, x12: Array, x21: Array, x22: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Those of displacement and stress, from those of the potentials, where φ ∧ φ′ is 0."""
    density, twice_rigidity, unit = layer.density, 2 * layer.density / layer.s, x11 - x22
    mixed = density * x11 - twice_rigidity * unit
    return unit, -density * x21, mixed, -density * x12, twice_rigidity * (density * x11 + mixed) - density**2 * x11


def _negatives(determinant: Array, trace: Array, unit: Array) -> Array:
    """How many eigenvalues of a symmetric 2 × 2 matrix are negative, from its determinant and trace times `unit`."""
    return jnp.where((determinant < 0) != (unit < 0), 1.0, 2 * _flag((trace < 0) != (unit < 0)))


def _near_one(*values: Array) -> tuple[Array, ...]:
    """All times one factor, which keeps them in range over any number of layers and has no derivative."""
    factor = stop_gradient(1 / sum(jnp.abs(value) for value in values))
    return tuple(value * factor for value in values)


def _decay(ratio: Array) -> Array:
    return jnp.sqrt(jnp.maximum(1 - ratio, 1e-30))


def _flag(condition: Array) -> Array:
    return jnp.where(condition, 1.0, 0.0)
