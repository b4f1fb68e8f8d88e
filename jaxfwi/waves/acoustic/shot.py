"""One shot over one model, and its gradient by the adjoint-state method.

A gradient correlates the forward wavefield with the adjoint one. That sum over time needs them only as often as their
band does, so the forward field is stored at each sample and not at each step. Where even that is too much, it is
recomputed from checkpoints.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfwi.earth.grid import GridModel
from jaxfwi.waves.acoustic import loop
from jaxfwi.waves.acoustic.averaging import Medium, averaged, clear_of_contrasts
from jaxfwi.waves.acoustic.clock import Clock
from jaxfwi.waves.acoustic.layout import Geometry, GridLayout
from jaxfwi.waves.acoustic.loop import HALO, ROWS, Adjoint, Fields, Scheme, State, Window
from jaxfwi.waves.acoustic.stencils import TAPS

_SAFETY = 0.98  # of the longest stable step
_PEAK = 2048.0  # of every forcing in the loop. Its waves are then well within the range of float16, near and far
_AHEAD = 6  # rows beyond the fastest wave that are still updated, since a front on a grid is not sharp


class Shot(NamedTuple):
    """All that one simulation depends on. It has derivatives by the last two.

    Attributes:
        medium: on this shot's own columns of the grid.
        source: (2 × frequencies, 1) the spectrum of the source term, as in `Clock`.
    """

    layout: GridLayout
    clock: Clock
    geometry: Geometry
    medium: Medium
    source: Array


def prepared(layout: GridLayout, model: GridModel, possible: Array) -> tuple[Medium, Clock]:
    """What all the shots over one model share. A model that is not `possible` takes no steps."""
    medium = averaged(model, layout.down, layout.across)
    stable = _SAFETY * 2 * layout.spacing / jnp.sqrt(_stiffest(layout, lax.stop_gradient(medium)))
    return medium, Clock.of(layout.timing, jnp.where(possible, stable, jnp.nan))


@jax.custom_vjp
def spectra(shot: Shot) -> Array:
    """(2 × frequencies, receivers) the spectra of its traces."""
    return sequential_vmap(partial(_forward, loop.nothing))(shot)[0]


def _forward(keep: Callable[..., Fields], shot: Shot) -> tuple[Array, Fields]:
    """The spectra, and what `keep` takes of the wavefield at each sample."""
    layout, clock, geometry, _, source = shot
    scheme, (forcing, strength) = _scheme(shot), _scaled(clock.forcing(source))
    span = jnp.int32(0), clock.samples * geometry.wanted
    _, samples, stored = loop.forward(
        scheme, State.at_rest(scheme), geometry.source, forcing, geometry.receivers, span, layout.timing.most, keep
    )
    return strength * clock.spectrum(samples), stored


def _with_stored_wavefield(shot: Shot) -> tuple[Array, tuple]:
    keep = loop.stored_wavefield if shot.layout.stores_first_run else loop.nothing
    found, stored = sequential_vmap(partial(_forward, keep))(shot)
    return found, (shot, stored)


def _backward(shot: Shot, stored: Fields, cotangent: Array) -> tuple[Medium, Array]:
    """The derivatives by the medium and by the source. Any wavefield that is not `stored` is recomputed."""
    layout, clock, geometry, medium, spectrum = shot
    scheme, source, count = _scheme(shot), geometry.source, clock.samples * geometry.wanted
    most, size = layout.timing.most, layout.checkpoint_interval
    (forcing, strength), (residual, scale) = _scaled(clock.forcing(spectrum)), _scaled(clock.adjoint_forcing(cotangent))

    def span(first: Array) -> Fields:
        return first, jnp.clip(count, first, first + size)

    def advanced(state: State, first: Array, keep: Callable[..., Fields]) -> tuple:
        return loop.forward(scheme, state, source, forcing, source, span(first), size, keep)

    def back(adjoint: Adjoint, checkpoint: tuple[State, Array]) -> tuple[Adjoint, Array]:
        wavefields = stored or advanced(*checkpoint, loop.stored_wavefield)[2]
        return loop.backward(scheme, adjoint, geometry.receivers, residual, source, span(checkpoint[1]), wavefields)

    rest, firsts = State.at_rest(scheme), jnp.arange(0, most, size, count.dtype)
    blank = Window.within_halo(rest.now).of(rest.now)
    adjoint = Adjoint(rest, rest.now if rest.flux else None, (blank,) * (1 + len(rest.flux)))
    if len(firsts) == 1:
        adjoint, samples = back(adjoint, (rest, firsts[0]))
    else:
        states = lax.scan(lambda state, first: (advanced(state, first, loop.nothing)[0], state), rest, firsts)[1]
        adjoint, samples = lax.scan(back, adjoint, (states, firsts), reverse=True)
    inertia, *flows = (-scale * strength * clock.interval * jnp.pad(image, HALO) for image in adjoint.images)
    buoyancy = medium.buoyancy and tuple(map(jnp.divide, flows, medium.buoyancy))
    at_source = scale * clock.adjoint_spectrum(samples.reshape(-1, 1)[:most])
    return Medium(inertia * (layout.spacing / clock.step) ** 2, buoyancy), at_source


spectra.defvjp(
    _with_stored_wavefield,
    lambda held, cotangent: (Shot._make([None] * 3 + [*sequential_vmap(_backward)(*held, cotangent)]),),
)


def _scaled(forcing: Array) -> Fields:
    """With a peak of `_PEAK`, and the factor that undoes that."""
    factor = jnp.maximum(abs(forcing).max() / _PEAK, jnp.finfo(forcing.dtype).tiny)
    return forcing / factor, factor


def _scheme(shot: Shot) -> Scheme:
    layout, clock, geometry, (mass, buoyancy), _ = shot
    courant = jnp.sqrt((buoyancy[1] if buoyancy else 1) / mass) * clock.step / layout.spacing
    dt2_rho_c2 = (clock.step / layout.spacing) ** 2 / mass
    # One rate must serve a whole layer, and the fastest waves are the hardest to stop.
    damping = tuple(
        profile * jnp.where(jnp.arange(len(edges)) < len(edges) / 2, edges[HALO].max(), edges[-HALO - 1].max())
        for profile, edges in zip(layout.profiles, (courant, courant.T), strict=True)
    )

    # No wave goes down faster than the fastest rock in each row allows, nor comes back faster.
    descent = jnp.cumsum(clock.step / courant.max(axis=1))
    source, receiver = (descent[points.corners[:, 0].max() + TAPS] for points in (geometry.source, geometry.receivers))
    deepest = jnp.minimum(source + clock.times, receiver + (clock.samples + 1) * clock.interval - clock.times)
    rows = (descent <= deepest[:, None]).sum(axis=1, dtype="int32") - HALO + _AHEAD
    return Scheme(
        dt2_rho_c2.at[HALO].set(0) if layout.free_surface else dt2_rho_c2,
        buoyancy,
        layout.first,
        layout.second,
        _wide(layout, buoyancy),
        damping,
        clock.pairs,
        jnp.clip(-(-rows // ROWS), 0, (len(mass) - 2 * HALO) // ROWS),
        layout.layers,
        layout.free_surface,
    )


def _wide(layout: GridLayout, buoyancy: Fields | None) -> Fields | None:
    """See `Scheme.wide`."""
    return clear_of_contrasts(buoyancy, len(layout.first)) if buoyancy and layout.air else None


def _stiffest(layout: GridLayout, medium: Medium) -> Array:
    """No mode of the grid has a greater ω²h², by Gershgorin's theorem. In a uniform medium one has just that."""
    grid = Window.within_halo(speed := medium.mass**-0.5)
    if medium.buoyancy is None:
        return (grid.of(speed) * grid.second(speed, (0, 1), jnp.abs(layout.second))).max()

    summed = partial(Window.first, weights=jnp.abs(layout.first), wide=_wide(layout, medium.buoyancy), join=jnp.add)
    wider = Window(HALO - ROWS, HALO - ROWS, grid.rows + 2 * ROWS, grid.columns + 2 * ROWS)
    flux = [wider.put(b, wider.of(b) * summed(wider, speed, axis)) for axis, b in enumerate(medium.buoyancy)]
    return (grid.of(speed) * (summed(grid, flux[0], 0, back=True) + summed(grid, flux[1], 1, back=True))).max()
