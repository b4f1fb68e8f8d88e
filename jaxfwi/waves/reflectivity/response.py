"""What a sensor reads, at each complex frequency and horizontal wavenumber, of a point source among layers.

A sweep from the half-space upwards gives the stiffness at the top. For a hammer and for a streamer that is all that
is needed. Otherwise the source and the receivers split the layers, the sweep carries the source up as a load, and a
second sweep brings the displacement back down.

An explosion f opens its level by f/(ρs²) and, in a solid, pushes outwards by 2μk times that. A force adds f to the
vertical load.

SH waves need no recursion of their own. Their displacement obeys the equation of a fluid's pressure, with 1/μ in place
of ρs². A force then opens its level by f, and a free surface is to them what a rigid lid is to a fluid.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfwi.pytrees import one_of_batch
from jaxfwi.waves.fusion import one_pass
from jaxfwi.waves.reflectivity import fluids, solids
from jaxfwi.waves.reflectivity.fluids import Fluid
from jaxfwi.waves.reflectivity.pairs import Complex, exp, is_tiny, joined, reciprocal, sqrt, where
from jaxfwi.waves.reflectivity.solids import Solid, Symmetric, Vector, plus
from jaxfwi.waves.reflectivity.sweep import sweep


class Strata(NamedTuple):
    """One model. Each array is (layers, ...), and the rest of its shape broadcasts to (frequencies, wavenumbers).

    Attributes:
        water, rock: the fluid layers and the solid layers below them; None where there are none.
        interfaces: their depths. They are complex so that a derivative by one can be.
    """

    water: Fluid | None
    rock: Solid | None
    interfaces: Complex

    @property
    def tops(self) -> Complex:
        return joined(_like(self.interfaces, jnp.zeros(1)), self.interfaces)

    @property
    def fluid_layers(self) -> int:
        return len(self.water.p.re) if self.water else 0


class Setup(NamedTuple):
    """What is fixed in the compiled program. `route` is "hammer", "streamer" or "general".

    A "transverse" source stands for a horizontal force's SH waves, and a "radial" one for its P and SV.
    """

    route: str
    source_type: str
    sensor: str
    free_surface: bool


def response(setup: Setup, k: Complex, earth: Strata, used: Array, source: Array, receivers: Array) -> Complex:
    """(receivers, frequencies, wavenumbers) the pressure or the displacement, for wavenumbers `k` (1, wavenumbers).

    Layers from number `used` on, but for the half-space, are padding that can be left out. A streamer's
    response leaves out the direct wave and its ghost.
    """
    if setup.sensor == "transverse":
        return _sideways(setup, k, earth, used, jnp.append(source, receivers))
    if setup.route == "general":
        return _general(setup, k, earth, source, receivers)
    thickness = _differences(earth.tops)
    if earth.water is None:
        compliance = _compliance(k, _sweep_rock(k, earth, thickness, used))
        return compliance[2 - [setup.source_type, setup.sensor].count("radial")][None]
    if not len(thickness.re):  # nothing but water, so no reflections
        return _like(earth.water.p * k[None], receivers * 0)
    surface, depths = jnp.asarray(-1 if setup.free_surface else 0, float), receivers[:, None, None]
    fixed = k, surface, jnp.minimum(source, depths), jnp.maximum(source, depths)
    return _towed(fixed, one_of_batch(earth.water, 0), thickness[0], _sweep_water(k, earth, thickness, used))


def _sideways(setup: Setup, k: Complex, earth: Strata, used: Array, points: Array) -> Complex:
    """SH waves, for the depths of the source and then the receivers."""
    assert earth.rock
    layers = Fluid(earth.rock.q, earth.rock.q / earth.rock.inertia)
    deep = fluids.half_space(k, one_of_batch(layers, -1))
    if setup.route == "hammer":
        return sweep(fluids.climb, k, used, one_of_batch(layers, slice(-1)), _differences(earth.tops), deep)[None]
    return _through_water(setup, k, layers, _levels(earth.tops, None, points, points >= 0), (deep, deep * 0.0))[0]


def _sweep_rock(k: Complex, earth: Strata, thickness: Complex, used: Array) -> Symmetric:
    """The stiffness at the top of the solids."""
    assert earth.rock
    base, first = solids.half_space(k, one_of_batch(earth.rock, -1)), earth.fluid_layers
    return sweep(solids.climb, k, used - first, one_of_batch(earth.rock, slice(-1)), thickness[first:], base)


def _sweep_water(k: Complex, earth: Strata, thickness: Complex, used: Array) -> Complex:
    """The stiffness at the base of the top fluid layer."""
    assert earth.water
    if earth.rock is None:
        base, stop = fluids.half_space(k, one_of_batch(earth.water, -1)), earth.fluid_layers - 1
    else:
        base, stop = _slipping(k, _sweep_rock(k, earth, thickness, used)), earth.fluid_layers
    return sweep(
        fluids.climb, k, jnp.minimum(used, stop) - 1, one_of_batch(earth.water, slice(1, stop)), thickness[1:stop], base
    )


@one_pass
def _compliance(_: Complex, stiffness: Symmetric) -> Symmetric:
    """The displacements of a free surface under unit forces."""
    return stiffness.inverse


@one_pass
def _slipping(_: Complex, stiffness: Symmetric) -> Complex:
    """The vertical stiffness of a solid under a fluid, which lets it slide."""
    return stiffness.zz - stiffness.rz * stiffness.rz / stiffness.rr


@one_pass
def _slipping_load(_: Complex, stiffness: Symmetric, load: Vector) -> Complex:
    return load.z - stiffness.rz * load.r / stiffness.rr


@one_pass
def _sliding(_: Complex, stiffness: Symmetric, load: Vector, sinking: Complex) -> Vector:
    """The displacement of a solid under a fluid, from its vertical part."""
    return Vector((load.r - stiffness.rz * sinking) / stiffness.rr, sinking)


@one_pass
def _moved(_: Complex, stiffness: Symmetric, load: Vector) -> Vector:
    return stiffness.inverse.times(load)


@one_pass
def _exploded(fixed: tuple[Complex, Array], layer: Solid, stiffness: Symmetric, load: Vector) -> tuple[Vector, Complex]:
    """The load just above a level with an explosion of some size, and the jump in vertical displacement across it."""
    k, size = fixed
    opening = reciprocal(layer.inertia) * size
    return plus(load, Vector((layer.rigidity * k * 2.0 - stiffness.rz) * opening, -(stiffness.zz * opening))), opening


@one_pass
def _pressure(k: Complex, layer: Solid, stiffness: Vector, load: Complex, u: Vector) -> Complex:
    """−K ∇·u, from the vertical row of the stiffness and the load: (λ + 2μ) ∇·u = σ_zz + 2μkU."""
    return (layer.p / layer.q * (-4 / 3) + 1) * (stiffness.dot(u) - load - layer.rigidity * k * u.r * 2.0)


@one_pass
def _towed(fixed: tuple[Complex, Array, Array, Array], water: Fluid, depth: Complex, floor: Complex) -> Complex:
    """The reflections at one level in water of an explosion at another, from a floor of some depth and stiffness."""
    k, surface, upper, lower = fixed
    a = sqrt(k * k + water.p)
    between = exp(a * (upper - lower))
    above = exp(a * (-2 * upper)) * surface
    below = exp(a * (-depth + lower) * 2.0) * (a * floor - water.inertia) / (a * floor + water.inertia)
    overhead = above * between * between
    return between * (above + 1) * below * (overhead + 1) / (a * (-(overhead * below) + 1) * 2.0)


@one_pass
def direct_wave(fixed: tuple[Array, Array, Array], p: Complex) -> tuple[Complex, Complex]:
    """The pressure of an explosion in water and of its ghost, and the derivative of that by the water's s²/α².

    Far along a streamer the two nearly cancel, and a sum over wavenumber would leave mostly rounding errors. `fixed`
    holds the distance, how much farther the ghost travels, and 1 if there is a ghost or else 0.
    """
    distance, farther, ghost = fixed
    a = sqrt(p)
    lag = a * farther
    # 1 − exp(−lag), by the first Padé approximant where the subtraction would be less accurate.
    left = where(is_tiny(lag), lag / (lag * 0.5 + 1), -exp(-lag) + 1) * ghost + (1 - ghost)
    arrival = exp(a * -distance) * (0.25 / jnp.pi)
    return arrival * (left * distance + farther) * (1 / (distance * (distance + farther))), arrival * left / a * -0.5


class _Levels(NamedTuple):
    """The tops of some layers, the source and the receivers, in order of depth.

    Attributes:
        layer, thickness: (levels, ...) which layer lies below each, and the distance to the next.
        source: (levels,) 1 at the source, and 0 elsewhere.
        receivers: (receivers,) the level of each.
    """

    layer: Array
    thickness: Complex
    source: Array
    receivers: Array


def _levels(tops: Complex, base: Complex | None, points: Array, inside: Array) -> _Levels:
    """Split layers at `points`: the source, then the receivers. Those not `inside` are put at the top, and idle."""
    count = len(tops.re)
    depths = joined(tops, where(inside[:, None, None], _like(tops, points), tops[:1]))
    order = jnp.argsort(depths.re[:, 0, 0], stable=True)
    depths = depths[order]
    thickness = _differences(joined(depths, depths[-1:] if base is None else base))
    source = jnp.where((order == count) & inside[0], 1.0, 0.0).astype(float)
    return _Levels(jnp.cumsum(order < count) - 1, thickness, source, jnp.argsort(order)[count + 1 :])


def _general(setup: Setup, k: Complex, earth: Strata, source: Array, receivers: Array) -> Complex:
    water, rock, tops, wet_layers = earth.water, earth.rock, earth.tops, earth.fluid_layers
    points = jnp.append(source, receivers)
    if rock is None or water is None:
        wet = jnp.full(len(points), rock is None)
    else:
        # Exactly on the sea floor, guns and hydrophones are in the water, and forces and geophones on the solid.
        floats = jnp.array([setup.source_type == "explosion"] + [setup.sensor == "pressure"] * len(receivers))
        floor = tops.re[wet_layers, 0, 0]
        wet = jnp.where(floats, points <= floor, points < floor)

    if rock is None:
        assert water
        deep = fluids.half_space(k, one_of_batch(water, -1))
        return _through_water(setup, k, water, _levels(tops, None, points, wet), (deep, deep * 0.0))[0]
    stiffness, load, read_rock = _through_rock(setup, k, rock, _levels(tops[wet_layers:], None, points, ~wet))
    if water is None:
        above = (
            stiffness if setup.free_surface else plus(stiffness, solids.half_space(k, one_of_batch(rock, 0)).mirrored)
        )
        return read_rock(_moved(k, above, load))
    base = _slipping(k, stiffness), _slipping_load(k, stiffness, load)
    levels = _levels(tops[:wet_layers], tops[wet_layers : wet_layers + 1], points, wet)
    in_water, sinking = _through_water(setup, k, water, levels, base)
    return where(wet[1:, None, None], in_water, read_rock(_sliding(k, stiffness, load, sinking)))


def _through_rock(
    setup: Setup, k: Complex, rock: Solid, levels: _Levels
) -> tuple[Symmetric, Vector, Callable[[Vector], Complex]]:
    """The stiffness and load at the top of the solids, and what the receivers read for a displacement there."""

    def up(state: tuple[Symmetric, Vector], row: tuple[Solid, Complex, Array]) -> tuple[tuple, tuple]:
        layer, thickness, at_source = row
        stiffness, load, way = solids.climb_loaded(k, layer, thickness, *state)
        if setup.source_type == "force":
            loaded, opening = Vector(load.r, load.z + at_source), None
        elif setup.source_type == "radial":
            loaded, opening = Vector(load.r + at_source, load.z), None
        else:
            loaded, opening = _exploded((k, at_source), layer, stiffness, load)
        return (stiffness, loaded), ((way, opening), (Vector(stiffness.rz, stiffness.zz), load.z))

    def down(above: Vector, row: tuple[solids.SolidDescent, Complex | None]) -> tuple[Vector, Vector]:
        way, opening = row
        here = above if opening is None else Vector(above.r, above.z + opening)
        return solids.descend(k, way, here), here

    def read(top: Vector) -> Complex:
        u = one_of_batch(lax.scan(down, top, ways)[1], levels.receivers)
        if setup.sensor != "pressure":
            return u.r if setup.sensor == "radial" else u.z
        stiffness, load = one_of_batch(tractions, levels.receivers)
        return _pressure(k, one_of_batch(rock, levels.layer[levels.receivers]), stiffness, load, u)

    deep = solids.half_space(k, one_of_batch(rock, -1))
    start, rows = (deep, Vector(deep.zz * 0.0, deep.zz * 0.0)), (one_of_batch(rock, levels.layer), levels.thickness)
    (stiffness, load), (ways, tractions) = lax.scan(up, start, (*rows, levels.source), reverse=True)
    return stiffness, load, read


def _through_water(
    setup: Setup, k: Complex, water: Fluid, levels: _Levels, base: tuple[Complex, Complex]
) -> tuple[Complex, Complex]:
    """What the receivers read, and the displacement at the fluids' base, given the stiffness and load there."""

    def up(state: tuple[Complex, Complex], row: tuple[Fluid, Complex, Array]) -> tuple[tuple, tuple]:
        layer, thickness, at_source = row
        stiffness, load, way = fluids.climb_loaded(k, layer, thickness, *state)
        size = reciprocal(layer.inertia) if setup.source_type == "explosion" else layer.inertia * 0.0 + 1.0
        opening = None if setup.source_type == "force" else size * at_source
        loaded = load + at_source if opening is None else load - stiffness * opening
        return (stiffness, loaded), (way, opening, stiffness, load)

    def down(
        above: Complex, row: tuple[fluids.FluidDescent, Complex | None, Complex, Complex]
    ) -> tuple[Complex, Complex]:
        way, opening, stiffness, load = row
        here = above if opening is None else above + opening
        return fluids.descend(k, way, here), here if setup.sensor == "velocity" else stiffness * here - load

    rows = one_of_batch(water, levels.layer), levels.thickness, levels.source
    (stiffness, load), ways = lax.scan(up, base, rows, reverse=True)
    above = stiffness if setup.free_surface else stiffness + fluids.half_space(k, one_of_batch(water, 0))
    held = setup.free_surface and setup.sensor == "transverse"
    sinking, readings = lax.scan(down, load * 0.0 if held else load / above, ways)
    readings = readings[levels.receivers]
    if setup.sensor == "radial":  # ρs²U = kp
        readings = readings * k / water.inertia[levels.layer[levels.receivers]]
    return readings, sinking


def _like(depths: Complex, others: Array) -> Complex:
    """Real depths (n,), in the shape of `depths`."""
    shaped = jnp.broadcast_to(others[:, None, None], (len(others), *depths.re.shape[1:]))
    return Complex(shaped, jnp.zeros_like(shaped))


def _differences(depths: Complex) -> Complex:
    return depths[1:] - depths[:-1]
