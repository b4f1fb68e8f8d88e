"""One fluid layer, at one complex frequency s and horizontal wavenumber k.

Waves vary with depth as exp(∓az), with a = √(k² + s²/α²). All that lies below a level is summed up by its
stiffness Y and its load f: moving the level down by W takes a pressure Y W − f. A half-space has Y = ρs²/a, and
only sources give a load.
"""

from typing import NamedTuple

from jaxfwi.waves.fusion import one_pass
from jaxfwi.waves.reflectivity.pairs import Complex, exp, reciprocal, sqrt


class Fluid(NamedTuple):
    """A layer's s²/α² and ρs²."""

    p: Complex
    inertia: Complex


class FluidDescent(NamedTuple):
    """The displacement at a layer's base is `transfer` times that at its top, plus `driven`."""

    transfer: Complex
    driven: Complex


@one_pass
def half_space(k: Complex, layer: Fluid) -> Complex:
    return layer.inertia / sqrt(k * k + layer.p)


def climb(k: Complex, layer: Fluid, thickness: Complex, stiffness: Complex) -> Complex:
    """The stiffness at a layer's top, from that at its base. Two loops are faster: each waits less on itself."""
    return _climb(None, _vertical(k, layer.p), layer.inertia, thickness, stiffness)


@one_pass
def _vertical(k: Complex, p: Complex) -> Complex:
    return sqrt(k * k + p)


@one_pass
def _climb(_: None, a: Complex, inertia: Complex, thickness: Complex, stiffness: Complex) -> Complex:
    below = a * stiffness
    down, up = below + inertia, (below - inertia) * exp(a * (thickness * -2.0))
    return inertia * (down + up) / (a * (down - up))


@one_pass
def climb_loaded(
    k: Complex, layer: Fluid, thickness: Complex, stiffness: Complex, load: Complex
) -> tuple[Complex, Complex, FluidDescent]:
    """The stiffness and the load at a layer's top, and the way back down."""
    a = sqrt(k * k + layer.p)
    own, delay = layer.inertia / a, exp(a * -thickness)
    reflected = delay * delay
    down, up = stiffness + own, (stiffness - own) * reflected
    scale = reciprocal(down - up)
    transfer = own * delay * scale * 2.0
    return own * (down + up) * scale, transfer * load, FluidDescent(transfer, (-reflected + 1) * scale * load)


@one_pass
def descend(_: Complex, way: FluidDescent, displacement: Complex) -> Complex:
    return way.transfer * displacement + way.driven
