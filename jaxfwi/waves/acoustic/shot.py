"""One shot over one model, and its gradient by the adjoint state.

A gradient multiplies the forward wavefield by the adjoint one. The product's sum over time needs them only as often as
their band does, so the forward field is kept at each sample and not at each step.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfwi.earth.grid import GridModel
from jaxfwi.waves.acoustic import loop
from jaxfwi.waves.acoustic.averaging import Medium, averaged, clear_of_contrasts
from jaxfwi.waves.acoustic.clock import Clock
from jaxfwi.waves.acoustic.layout import Geometry, GridLayout
from jaxfwi.waves.acoustic.loop import HALO, ROWS, Adjoint, Scheme, State, Window
from jaxfwi.waves.acoustic.stencils import TAPS

_SAFETY = 0.98  # of the longest stable step
_PEAK = 2048.0  # of every forcing in the loop. Its waves are then well within the range of float16, near and far
_AHEAD = 6  # rows beyond the fastest wave that are still updated, since a front on a grid is not sharp


@dataclass(frozen=True)
class Checkpointing:
    """What a gradient keeps of the forward wavefield.

    Attributes:
        samples: how many it holds at once. With fewer than all, it goes back a stretch at a time, and computes each
            again from its first state.
        until_needed: whether all are kept from the first run. Otherwise the shot is run again.
    """

    samples: int
    until_needed: bool

    @classmethod
    def within(cls, budget: float, layout: GridLayout, density: bool, shots: int, at_once: int) -> "Checkpointing":
        """For so many `shots` in all, of which `at_once` are in progress, in about `budget` bytes."""
        most, fit = layout.timing.most, int(budget / cls.bytes_for(layout, density, 1))
        if fit >= most * at_once:
            return cls(most, fit >= most * shots)
        # Each first state has eight arrays, so with fewer samples than this those would take more than is saved.
        return cls(min(most, max(fit // at_once // 2, math.isqrt(8 * most))), False)

    @staticmethod
    def bytes_for(layout: GridLayout, density: bool, samples: int) -> int:
        return samples * layout.cells * (3 if density else 1) * jnp.dtype(loop.storage_type()).itemsize


def prepared(layout: GridLayout, model: GridModel, possible: Any = True) -> tuple[Medium, Clock]:
    """What all the shots over one model share. A model that is not `possible` takes no steps."""
    medium = averaged(model, layout.down, layout.across)
    stable = _SAFETY * 2 * layout.spacing / jnp.sqrt(_stiffest(layout, lax.stop_gradient(medium)))
    return medium, Clock.of(layout.timing, jnp.where(possible, stable, jnp.nan))


def spectra(
    checkpointing: Checkpointing, layout: GridLayout, medium: Medium, clock: Clock, geometry: Geometry, source: Array
) -> Array:
    """(2 × frequencies, receivers) for the spectrum of a `source` (2 × frequencies,). See `Clock`."""
    own = jax.tree.map(lambda array: array[:, geometry.columns], medium)
    return _spectra(checkpointing, (layout, clock, geometry), own, source[:, None])


Fixed = tuple[GridLayout, Clock, Geometry]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _spectra(checkpointing: Checkpointing, fixed: Fixed, medium: Medium, source: Array) -> Array:
    return sequential_vmap(partial(_forward, replace(checkpointing, until_needed=False)))(fixed, medium, source)[0]


def _forward(
    checkpointing: Checkpointing, fixed: Fixed, medium: Medium, source: Array
) -> tuple[Array, tuple[Array, ...]]:
    layout, clock, geometry = fixed
    scheme, keep = _scheme(*fixed, medium), loop.stored_wavefield if checkpointing.until_needed else None
    forcing, strength = _scaled(clock.forcing(source))
    arguments = geometry.source, forcing, geometry.receivers, (jnp.int32(0), _samples(fixed)), layout.timing.most
    _, samples, kept = loop.forward(scheme, State.at_rest(scheme), *arguments, keep)
    return strength * clock.spectrum(samples), kept


def _remembering(checkpointing: Checkpointing, fixed: Fixed, medium: Medium, source: Array) -> tuple[Array, Any]:
    found, kept = sequential_vmap(partial(_forward, checkpointing))(fixed, medium, source)
    return found, (fixed, medium, source, kept)


def _backward(
    checkpointing: Checkpointing, fixed: Fixed, medium: Medium, source: Array, kept: tuple[Array, ...], cotangent: Array
) -> tuple[Medium, Array]:
    layout, clock, geometry = fixed
    scheme, size, count = _scheme(*fixed, medium), checkpointing.samples, _samples(fixed)
    (forcing, strength), (adjoint_forcing, scale) = (
        _scaled(clock.forcing(source)),
        _scaled(clock.adjoint_forcing(cotangent)),
    )

    def span(first: Array) -> tuple[Array, Array]:
        return first, jnp.clip(count, first, first + size)

    def advanced(state: State, first: Array, keep: Any = None) -> tuple[State, Array, tuple[Array, ...]]:
        return loop.forward(scheme, state, geometry.source, forcing, geometry.source, span(first), size, keep)

    def back(adjoint: Adjoint, stretch: tuple[State, Array]) -> tuple[Adjoint, Array]:
        wavefields = kept or advanced(*stretch, loop.stored_wavefield)[2]
        return loop.backward(
            scheme, adjoint, geometry.receivers, adjoint_forcing, geometry.source, span(stretch[1]), wavefields
        )

    rest, firsts = State.at_rest(scheme), jnp.arange(0, layout.timing.most, size, dtype=count.dtype)
    blank = Window.within_halo(rest.now).of(rest.now)
    adjoint = Adjoint(rest, rest.now if rest.flux else None, (blank,) * (1 + len(rest.flux)))
    if len(firsts) == 1:
        adjoint, samples = back(adjoint, (rest, firsts[0]))
    else:
        states = lax.scan(lambda state, first: (advanced(state, first)[0], state), rest, firsts)[1]
        adjoint, samples = lax.scan(back, adjoint, (states, firsts), reverse=True)
    inertia, *flows = (-scale * strength * clock.interval * jnp.pad(image, HALO) for image in adjoint.images)
    buoyancy = medium.buoyancy and (flows[0] / medium.buoyancy[0], flows[1] / medium.buoyancy[1])
    at_source = scale * clock.adjoint_spectrum(samples.reshape(-1, 1)[: layout.timing.most])
    return Medium(inertia * (layout.spacing / clock.step) ** 2, buoyancy), at_source


_spectra.defvjp(
    _remembering,
    lambda checkpointing, held, cotangent: (
        None,
        *sequential_vmap(partial(_backward, checkpointing))(*held, cotangent),
    ),
)


def _scaled(forcing: Array) -> tuple[Array, Array]:
    """With a peak of `_PEAK`, and the factor that undoes that."""
    factor = jnp.maximum(jnp.abs(forcing).max() / _PEAK, jnp.finfo(forcing.dtype).tiny)
    return forcing / factor, factor


def _samples(fixed: Fixed) -> Array:
    return fixed[1].samples * fixed[2].wanted


def _scheme(layout: GridLayout, clock: Clock, geometry: Geometry, medium: Medium) -> Scheme:
    courant = jnp.sqrt((medium.buoyancy[1] if medium.buoyancy else 1) / medium.mass) * clock.step / layout.spacing
    dt2_rho_c2 = (clock.step / layout.spacing) ** 2 / medium.mass
    damping = []
    for axis, profile in enumerate(layout.profiles):
        # One rate must serve a whole layer, and the fastest waves are the hardest to stop.
        edges, nodes = jnp.moveaxis(courant, axis, 0), profile.shape[1]
        damping.append(profile * jnp.where(jnp.arange(nodes) < nodes / 2, edges[HALO].max(), edges[-HALO - 1].max()))

    # No wave goes down faster than the fastest rock in each row allows, nor comes back faster.
    descent = jnp.cumsum(clock.step / courant.max(axis=1))
    source, receiver = (descent[points.corners[:, 0].max() + TAPS] for points in (geometry.source, geometry.receivers))
    deepest = jnp.minimum(source + clock.times, receiver + (clock.samples + 1) * clock.interval - clock.times)
    rows = (descent <= deepest[:, None]).sum(axis=1, dtype="int32") - HALO + _AHEAD
    blocks = jnp.clip(-(-rows // ROWS), 0, (len(dt2_rho_c2) - 2 * HALO) // ROWS)
    return Scheme(
        dt2_rho_c2.at[HALO].set(0) if layout.free_surface else dt2_rho_c2,
        medium.buoyancy,
        layout.first,
        layout.second,
        _wide(layout, medium),
        (damping[0], damping[1]),
        clock.pairs,
        blocks,
        layout.layers,
        layout.free_surface,
    )


def _wide(layout: GridLayout, medium: Medium) -> tuple[Array, ...] | None:
    """See `Scheme.wide`."""
    return clear_of_contrasts(medium.buoyancy, len(layout.first)) if medium.buoyancy and layout.air else None


def _stiffest(layout: GridLayout, medium: Medium) -> Array:
    """No mode of the grid has a greater ω²h², by Gershgorin's theorem. In a uniform medium one has just that."""
    speed = medium.mass**-0.5
    grid = Window.within_halo(speed)
    if medium.buoyancy is None:
        return (grid.of(speed) * grid.second(speed, (0, 1), jnp.abs(layout.second))).max()

    summed = partial(Window.first, weights=jnp.abs(layout.first), wide=_wide(layout, medium), join=jnp.add)
    wider = Window(HALO - ROWS, HALO - ROWS, grid.rows + 2 * ROWS, grid.columns + 2 * ROWS)
    flux = [wider.put(b, wider.of(b) * summed(wider, speed, axis)) for axis, b in enumerate(medium.buoyancy)]
    return (grid.of(speed) * (summed(grid, flux[0], 0, back=True) + summed(grid, flux[1], 1, back=True))).max()
