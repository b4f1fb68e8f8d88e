"""The time loop of the acoustic solver, forwards and backwards. `simulate.py` describes the method as a whole.

With the buoyancy b = 1/ρ, a leapfrog step is p⁺ = 2p − p⁻ + Δt²ρc² (∇·(b∇p) + sources). In a perfectly matched layer
each derivative across the layer is divided by a stretch s = 1 + e/(1 − Z), where Z delays by a step and e is the
damping in one step. The scheme is reciprocal, so the adjoint is the same loop with sources and receivers exchanged.

Every array has the grid's shape with a `HALO` all round, and is updated in place, a few rows at a time.
Axis 0 is depth.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.pytrees import pytree, static
from jaxfwi.settings import x64_enabled
from jaxfwi.waves.fusion import block_of, entry, fused_turns, overwritten

HALO = 16  # nodes that stay at rest, or mirror a free surface; so many that rows stay aligned for vector instructions
ROWS = 8  # in a block, which is the unit in which the depths that no wave has reached are skipped
SIDE = 32  # columns in the strip that holds each side's absorbing layer; with fewer the compiler does not vectorise
KNOTS = 4  # of the sources' spline, in each interval between samples
Weights = np.ndarray | Array
Index = int | Array
Fields = tuple[Array, ...]


class Footprints(NamedTuple):
    """Sources or receivers, each spread over a square of nodes.

    Attributes:
        corners: (points, 2) the first row and column of each square.
        taps: (points, 2, size) the weights of its rows and of its columns.
    """

    corners: Array
    taps: Array


@pytree
class Scheme:
    """One model and one shot, made discrete. Lengths are in units of the spacing.

    Attributes:
        mobility: Δt²ρc² at the nodes.
        buoyancy: for each axis, b half a node further along it. None if density is uniform.
        first, second: the weights of a first derivative between nodes, and of a second one with the centre's first.
            With density, the first is taken twice. Without, it serves only the absorbing layers.
        wide: for each axis, 1 where the first derivative has all its weights, and 0 where it is a plain difference, so
            as not to reach across a strong contrast. None if there is no such contrast.
        damping: for each axis, e (2, nodes): at the nodes, and half a node further.
        pairs: of steps between samples. A pair brings both wavefields back to their own buffers.
        blocks: (samples,) how many blocks of rows matter in the interval before each sample.
        layers: nodes across the absorbing layers, for each axis.
    """

    dt2_rho_c2: Array
    buoyancy: Fields | None
    first: Weights
    second: Weights
    wide: Fields | None
    damping: Fields
    pairs: Array
    blocks: Array
    layers: tuple[int, int] = static()
    free_surface: bool = static()


class State(NamedTuple):
    """The wavefield at two steps. The rest have an array for each axis.

    Attributes:
        inner, outer: what the stretch adds to the first derivative, and to the second.
        flux: with density, b ∇p of the step before, stretched.
    """

    before: Array
    now: Array
    inner: Fields
    outer: Fields
    flux: Fields

    @classmethod
    def at_rest(cls, scheme: Scheme) -> "State":
        zeros = jnp.zeros_like(scheme.dt2_rho_c2)
        return cls(zeros, zeros, (zeros, zeros), (zeros, zeros), (zeros, zeros) if scheme.buoyancy else ())


Summed = tuple[State, Array | None]  # a wavefield, and any sum of it over the steps so far


class Adjoint(NamedTuple):
    """The adjoint wavefield; with density, its sum over the steps so far; and its products with `stored_wavefield`."""

    state: State
    total: Array | None
    images: Fields


class Window(NamedTuple):
    """A rectangle of nodes, which may be at a place that is known only as the loop runs."""

    row: Index
    column: Index
    rows: int
    columns: int

    @classmethod
    def within_halo(cls, array: Array) -> "Window":
        return cls(HALO, HALO, array.shape[0] - 2 * HALO, array.shape[1] - 2 * HALO)

    def end(self, axis: int, far: Index, size: int) -> "Window":
        """Its first so many rows or columns; or if `far` is 1, its last."""
        if axis == 0:
            return Window(self.row + far * (self.rows - size), self.column, size, self.columns)
        return Window(self.row, self.column + far * (self.columns - size), self.rows, size)

    def of(self, array: Array, axis: int = 0, shift: int = 0) -> Array:
        corner = (self.row + shift, self.column) if axis == 0 else (self.row, self.column + shift)
        return block_of(array, (self.rows, self.columns), *corner)

    def along(self, profile: Array, axis: int) -> Array:
        """Its part of a profile along an axis, ready to broadcast."""
        start, size = (self.row, self.rows) if axis == 0 else (self.column, self.columns)
        return jnp.expand_dims(block_of(profile, (size,), start), 1 - axis)

    def put(self, array: Array, values: Array) -> Array:
        return overwritten(array, values, self.row, self.column)

    def first(
        self,
        array: Array,
        axis: int,
        weights: Weights,
        wide: Fields | None,
        back: bool = False,
        join: Callable[..., Array] = operator.sub,
    ) -> Array:
        """The derivative half a node further along the axis; or half a node back, which is minus its transpose.

        `wide` is as in `Scheme`. `join` combines the two values that share a weight.
        """
        at = partial(self.of, array, axis)

        def masked(shift: int) -> Array:
            return at(shift) * self.of(wide[axis], axis, shift * back) if wide else at(shift)

        found = _total([weights[k] * join(masked(k + 1 - back), masked(-k - back)) for k in range(len(weights))])
        return found + join(at(1 - back) - masked(1 - back), at(-back) - masked(-back)) if wide else found

    def second(self, array: Array, axes: tuple[int, ...], weights: Weights) -> Array:
        """The sum of the second derivatives along the axes."""
        at = partial(self.of, array)
        rings = [_total([at(axis, k) + at(axis, -k) for axis in axes]) for k in range(1, len(weights))]
        return _total([len(axes) * weights[0] * at(), *(weights[k] * ring for k, ring in enumerate(rings, 1))])


def forward(
    scheme: Scheme,
    state: State,
    sources: Footprints,
    forcing: Array,
    receivers: Footprints,
    span: Fields,
    size: int,
    keep: Callable[[Scheme, State], Fields],
) -> tuple[State, Array, Fields]:
    """Advance through the intervals `span[0]:span[1]`, of which there are at most `size`.

    Args:
        forcing: (knots, sources) the coefficients of cubic B-splines in time. The first knot is before time 0.
        keep: what to keep of the state at the end of each interval.

    Returns:
        The last state, the samples (size, receivers) at the end of each interval, and each kept array (size, ...).
    """

    def interval(fixed: tuple, done: Array, carried: tuple) -> tuple:
        (scheme, sources, forcing, receivers, first), (state, samples, kept) = fixed, carried
        state, _ = _through(scheme, state, None, sources, forcing, first + done, backwards=False)
        found = zip(kept, keep(scheme, state), strict=True)
        kept = tuple(overwritten(every, one[None], done, 0, 0) for every, one in found)
        return state, _record(samples, done, state.now, receivers), kept

    kept = tuple(lax.empty((size, *one.shape), one.dtype) for one in jax.eval_shape(keep, scheme, state))
    carried = state, jnp.zeros((size, len(receivers.taps)), forcing.dtype), kept
    return fused_turns(
        interval, (scheme, _driving(scheme, sources), forcing, receivers, span[0]), span[1] - span[0], carried
    )


def stored_wavefield(scheme: Scheme, state: State) -> Fields:
    """What a gradient needs of the forward wavefield: its change in a step, stretched across; and any flux."""
    grid = Window.within_halo(state.now)
    fields = _change(scheme, state, axis=1), *(grid.of(flux) for flux in state.flux)
    return tuple(field.astype(storage_type()) for field in fields)


def nothing(scheme: Scheme, state: State) -> Fields:
    """What is kept of a wavefield where no gradient is wanted."""
    return ()


def storage_type() -> type:
    """Touching new memory is a large part of a gradient's cost, and three digits of each term are enough for a sum."""
    return jnp.float64 if x64_enabled() else jnp.float16


def backward(
    scheme: Scheme,
    adjoint: Adjoint,
    receivers: Footprints,
    forcing: Array,
    sources: Footprints,
    span: Fields,
    kept: Fields,
) -> tuple[Adjoint, Array]:
    """Go back through the same intervals, driven at the receivers, and correlate with each `stored_wavefield`.

    Returns:
        The adjoint, and its samples (size, sources) one step before the end of each interval.
    """

    def interval(fixed: tuple, done: Array, carried: tuple) -> tuple:
        (scheme, receivers, forcing, sources, span, kept), ((state, total, images), samples) = fixed, carried
        i, grid = span[1] - 1 - done, Window.within_halo(state.now)
        factors = [_change(scheme, state, axis=0)]
        for axis in range(len(state.flux)):
            stretch = jnp.expand_dims(scheme.damping[1 - axis][0], axis)
            factors.append(grid.first(state.now + stretch * total, axis, scheme.first, scheme.wide))
        products = zip(images, kept, factors, strict=True)
        images = tuple(
            image + entry(every, i - span[0]).astype(image.dtype) * factor for image, every, factor in products
        )
        samples = _record(samples, i - span[0], state.now, sources)
        return Adjoint(*_through(scheme, state, total, receivers, forcing, i, backwards=True), images), samples

    fixed = scheme, _driving(scheme, receivers), forcing, sources, span, kept
    samples = jnp.zeros((len(kept[0]), len(sources.taps)), forcing.dtype)
    return fused_turns(interval, fixed, span[1] - span[0], (adjoint, samples))


def _change(scheme: Scheme, state: State, axis: int) -> Array:
    """s (1 − Z) p. The forward field takes one axis's stretch and the adjoint the other's, which makes s₀s₁ p̈."""
    grid = Window.within_halo(state.now)
    return grid.of(state.now) - grid.of(state.before) + grid.along(scheme.damping[axis][0], axis) * grid.of(state.now)


def _through(
    scheme: Scheme,
    state: State,
    total: Array | None,
    points: Footprints,
    forcing: Array,
    interval: Array,
    backwards: bool,
) -> Summed:
    """Take the steps of one interval. Each new wavefield is added to `total`, if there is one."""
    steps, blocks = 2 * scheme.pairs, scheme.blocks[interval]

    def pair(i: Array, carried: Summed) -> Summed:
        state, total = carried
        for step in (2 * i, 2 * i + 1):
            share = (steps - 1 - step if backwards else step) / steps
            forces = _spline(forcing, KNOTS * interval, KNOTS * share.astype(forcing.dtype))
            state = _step(scheme, state, blocks, points, forces)
            total = None if total is None else total + state.now
        return state, total

    return lax.fori_loop(0, scheme.pairs, pair, (state, total))


def _step(scheme: Scheme, state: State, blocks: Array, points: Footprints, forces: Array) -> State:
    grid = Window.within_halo(state.now)

    def rows(first: Index, count: int = ROWS) -> Window:
        return Window(HALO + first, HALO, count, grid.columns)

    def fluxes(i: Array, state: State) -> State:
        assert scheme.buoyancy
        block = rows(ROWS * i)
        flux = [
            block.of(b) * block.first(state.now, axis, scheme.first, scheme.wide)
            for axis, b in enumerate(scheme.buoyancy)
        ]
        return state._replace(flux=tuple(map(block.put, state.flux, flux)))

    def update(i: Array, state: State) -> State:
        block = rows(ROWS * i)

        def side(right: Array, state: State) -> State:
            return _absorb(scheme, state, block, 1, right)

        state = lax.fori_loop(0, jnp.int32(2), side, state)  # written out twice, it would make XLA copy the arrays
        if state.flux:
            force = _total(
                [block.first(flux, axis, scheme.first, scheme.wide, back=True) for axis, flux in enumerate(state.flux)]
            )
        else:
            force = block.second(state.now, (0, 1), scheme.second)
        new = 2 * block.of(state.now) - block.of(state.before) + block.of(scheme.dt2_rho_c2) * force
        return state._replace(before=block.put(state.before, new))

    def end(bottom: Array, state: State) -> State:
        return _absorb(scheme, state, grid, 0, bottom)

    if state.flux:  # a block needs the flux of the blocks beside it
        state = lax.fori_loop(-scheme.free_surface, jnp.minimum(blocks + 1, grid.rows // ROWS), fluxes, state)
    state = lax.fori_loop(jnp.int32(scheme.free_surface), 1 + blocks // (grid.rows // ROWS), end, state)
    state = lax.fori_loop(0, blocks, update, state)

    new = _inject(state.before, points, forces)
    if scheme.free_surface:  # it is at the first row, and the field above it is the negative of that below
        reach = 2 * len(scheme.first) - 1 if state.flux else len(scheme.second) - 1
        mirrored = -rows(1, reach).of(new)[::-1]
        new = rows(-reach, reach).put(new, mirrored)
    return state._replace(before=state.now, now=new)


def _absorb(scheme: Scheme, state: State, within: Window, axis: int, far: Array) -> State:
    """Take what one layer's stretch adds to this step from the older wavefield, so that one update serves all nodes."""
    # The stretch acts in the layer, and its derivatives reach two nodes beyond. Across, vectors set the widths.
    nodes = scheme.layers[axis]
    strip = within.end(axis, far, SIDE if axis else nodes + 2)
    layer = within.end(axis, far, HALO * math.ceil(nodes / HALO) if axis else nodes)

    def advanced(window: Window, memory: Array, half: int, derivative: Array) -> Array:
        """(1/s − 1) of the derivative."""
        kept = window.along(1 / (1 + scheme.damping[axis][half]), axis)
        return window.put(memory, kept * (window.of(memory) + derivative) - derivative)

    def changed(arrays: Fields, array: Array) -> Fields:
        return (arrays[0], array) if axis else (array, arrays[1])

    first = partial(Window.first, axis=axis, weights=scheme.first, wide=scheme.wide)
    inner, outer = state.inner[axis], state.outer[axis]
    if state.flux:
        inner = advanced(strip, inner, 1, strip.of(flux := state.flux[axis]))
        flux = strip.put(flux, strip.of(flux) + strip.of(inner))
        outer = advanced(strip, outer, 0, first(strip, flux, back=True))
        state, added = state._replace(flux=changed(state.flux, flux)), strip.of(outer)
    else:
        inner = advanced(strip, inner, 1, first(strip, state.now))
        second = layer.second(state.now, (axis,), scheme.second) + first(layer, inner, back=True)
        outer = advanced(layer, outer, 0, second)
        added = strip.of(outer) + first(strip, inner, back=True)
    before = strip.put(state.before, strip.of(state.before) - strip.of(scheme.dt2_rho_c2) * added)
    return state._replace(before=before, inner=changed(state.inner, inner), outer=changed(state.outer, outer))


def _square(points: Footprints, i: Array) -> Window:
    size = points.taps.shape[-1]
    return Window(entry(points.corners, i, 0), entry(points.corners, i, 1), size, size)


def _driving(scheme: Scheme, points: Footprints) -> Footprints:
    """The same points, whose taps are now the whole squares that a unit force adds in a step."""
    size, taps = points.taps.shape[-1], points.taps
    squares = jax.vmap(lambda corner: block_of(scheme.dt2_rho_c2, (size, size), *corner))(points.corners)
    return Footprints(points.corners, squares * taps[:, 0, :, None] * taps[:, 1, None, :])


def _inject(field: Array, points: Footprints, forces: Array) -> Array:
    def add(i: Array, field: Array) -> Array:
        square = _square(points, i)
        return square.put(field, square.of(field) + entry(forces, i) * entry(points.taps, i))

    return lax.fori_loop(0, len(forces), add, field)


def _record(samples: Array, row: Array, field: Array, points: Footprints) -> Array:
    def read(i: Array, samples: Array) -> Array:
        square, (down, across) = _square(points, i).of(field), entry(points.taps, i)
        value = _total(list(_total([down[k] * square[k] for k in range(len(square))]) * across))
        return overwritten(samples, value[None, None], row, i)

    return lax.fori_loop(0, len(points.taps), read, samples)


def _spline(knots: Array, first: Array, beyond: Array) -> Array:
    """(points,) the cubic B-splines at the position `first + beyond`, in knots."""
    whole = beyond.astype(first.dtype)
    t = beyond - whole
    basis = [(1 - t) ** 3, (3 * t - 6) * t * t + 4, ((3 - 3 * t) * t + 3) * t + 1, t**3]
    return _total([weight / 6 * entry(knots, first + whole + k) for k, weight in enumerate(basis)])


def _total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])
