"""One solid layer, at one complex frequency s and horizontal wavenumber k.

The displacement is U J₁(kr) outwards and W J₀(kr) downwards. All that lies below a level is summed up by its 2 × 2
stiffness Y and its load f: moving the level by u = (U, W) takes a traction Y u − f.

P and S waves vary with depth as exp(∓az) and exp(∓bz), with a = √(k² + s²/α²) and b = √(k² + s²/β²). Where k is far
above ω/β the two become alike, and splitting a field between them would lose every digit of float32. So they are
never split. With N = ab − k², n = ρs²/N and t = (exp(−ah) − exp(−bh))/N, both kinds of upgoing wave together have
a stiffness Z, and cross a thickness h by T:

    Z = [[na, k(n − 2μ)], [k(n − 2μ), nb]]        T = [[exp(−bh) − tk², −tkb], [tka, exp(−ah) + tk²]]

Downgoing waves have the other sign off the diagonals. With D = diag(2na, 2nb)⁻¹, the stiffness Y′ at the top is

    (Y′ + Z)⁻¹ = D + T ((Y + Z)⁻¹ − D) Tᵀ
"""

import operator
from typing import NamedTuple

import jax

from jaxfwi.waves.fusion import one_pass
from jaxfwi.waves.reflectivity.pairs import Complex, Tree, exp, is_tiny, reciprocal, sqrt, where


class Solid(NamedTuple):
    """A layer's s²/α², s²/β² and ρs²."""

    p: Complex
    q: Complex
    inertia: Complex

    @property
    def rigidity(self) -> Complex:
        """The shear modulus μ."""
        return self.inertia / self.q


class Vector(NamedTuple):
    """Radial and vertical parts."""

    r: Complex
    z: Complex

    def dot(self, other: "Vector") -> Complex:
        return self.r * other.r + self.z * other.z


class Matrix(NamedTuple):
    """By rows."""

    r: Vector
    z: Vector

    def times(self, vector: Vector) -> Vector:
        return Vector(self.r.dot(vector), self.z.dot(vector))

    @property
    def transposed(self) -> "Matrix":
        return Matrix(Vector(self.r.r, self.z.r), Vector(self.r.z, self.z.z))


class Symmetric(NamedTuple):
    rr: Complex
    rz: Complex
    zz: Complex

    def times(self, vector: Vector) -> Vector:
        return Vector(self.rr * vector.r + self.rz * vector.z, self.rz * vector.r + self.zz * vector.z)

    @property
    def inverse(self) -> "Symmetric":
        scale = reciprocal(self.rr * self.zz - self.rz * self.rz)
        return Symmetric(self.zz * scale, -(self.rz * scale), self.rr * scale)

    @property
    def mirrored(self) -> "Symmetric":
        """The same with up and down exchanged."""
        return Symmetric(self.rr, -self.rz, self.zz)


def plus(first: Tree, second: Tree) -> Tree:
    """The sum of two vectors or matrices."""
    return jax.tree.map(operator.add, first, second)


def minus(first: Tree, second: Tree) -> Tree:
    return jax.tree.map(operator.sub, first, second)


class SolidDescent(NamedTuple):
    """The displacement at a layer's base is `transfer` times that at its top, plus `driven`."""

    transfer: Matrix
    driven: Vector


@one_pass
def half_space(k: Complex, layer: Solid) -> Symmetric:
    """The stiffness of a half-space below a level."""
    return _upgoing(k, layer).stiffness.mirrored


@one_pass
def climb(k: Complex, layer: Solid, thickness: Complex, stiffness: Symmetric) -> Symmetric:
    """The stiffness at a layer's top, from that at its base."""
    waves = _upgoing(k, layer)
    base = plus(stiffness, waves.stiffness).inverse
    return minus(_compliance(waves.stiffness, _crossing(k, waves, thickness), base).inverse, waves.stiffness)


@one_pass
def climb_loaded(
    k: Complex, layer: Solid, thickness: Complex, stiffness: Symmetric, load: Vector
) -> tuple[Symmetric, Vector, SolidDescent]:
    """The stiffness and the load at a layer's top, and the way back down.

    Displacements go down by (Y + Z)⁻¹ Tᵀ (Y′ + Z). By reciprocity, its transpose takes loads up.
    """
    waves = _upgoing(k, layer)
    crossing, base = _crossing(k, waves, thickness), plus(stiffness, waves.stiffness).inverse
    top = _compliance(waves.stiffness, crossing, base).inverse
    reach = Matrix(base.times(crossing.r), base.times(crossing.z)).transposed
    transfer = Matrix(top.times(reach.r), top.times(reach.z))
    top_load = transfer.transposed.times(load)
    return minus(top, waves.stiffness), top_load, SolidDescent(transfer, minus(base.times(load), reach.times(top_load)))


@one_pass
def descend(_: Complex, way: SolidDescent, displacement: Vector) -> Vector:
    return plus(way.transfer.times(displacement), way.driven)


class _Upgoing(NamedTuple):
    """Z, a, b, b − a and 1/N."""

    stiffness: Symmetric
    a: Complex
    b: Complex
    gap: Complex
    over_n: Complex


def _upgoing(k: Complex, layer: Solid) -> _Upgoing:
    """In forms that subtract no two numbers that are alike."""
    a, b = sqrt(k * k + layer.p), sqrt(k * k + layer.q)
    total, contrast = a + b, layer.q - layer.p
    gap = contrast / total
    # 2N = p + q − (b − a)². Multiplied out, its division need not wait for the one above.
    over_n = total * total / ((layer.p + layer.q) * 0.5 * (total * total) - contrast * contrast * 0.5)
    n = layer.inertia * over_n
    return _Upgoing(Symmetric(n * a, k * (n - layer.rigidity * 2.0), n * b), a, b, gap, over_n)


def _crossing(k: Complex, waves: _Upgoing, thickness: Complex) -> Matrix:
    """T."""
    p_delay, s_delay = exp(waves.a * -thickness), exp(waves.b * -thickness)
    # Their difference is their sum times tanh(lag/2).
    lag = waves.gap * thickness
    tk = where(is_tiny(lag), (p_delay + s_delay) * lag * 0.5, p_delay - s_delay) * waves.over_n * k
    return Matrix(Vector(s_delay - tk * k, -(tk * waves.b)), Vector(tk * waves.a, p_delay + tk * k))


def _compliance(own: Symmetric, crossing: Matrix, base: Symmetric) -> Symmetric:
    """(Y′ + Z)⁻¹ from Z, T and (Y + Z)⁻¹."""
    direct = Vector(reciprocal(own.rr) * 0.5, reciprocal(own.zz) * 0.5)
    reflected = Symmetric(base.rr - direct.r, base.rz, base.zz - direct.z)
    radial, vertical = reflected.times(crossing.r), reflected.times(crossing.z)
    return Symmetric(crossing.r.dot(radial) + direct.r, crossing.z.dot(radial), crossing.z.dot(vertical) + direct.z)
