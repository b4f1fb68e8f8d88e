"""Acoustic waves in two dimensions, by finite differences in time.

Formulation: the second-order equation for pressure, p̈/c² − ρ ∇·(∇p/ρ) = f(t) δ(x − xₛ) δ(z − zₛ), on a square grid.

Order: leapfrog steps, of second order, whose dispersion is then removed by warping frequency (Koene et al. 2018; see
`clock.py`). Derivatives in space are fitted to the wavelet's band by least squares (`stencils.py`): a Laplacian of 13
nodes along each axis, or with density a staggered first derivative of 10 nodes, taken twice. The model is low-passed
onto the grid (Mittet 2017; `averaging.py`).

Boundaries: perfectly matched layers on every side, or on top a free surface by the method of images (`loop.py`).

Gradients: by the adjoint-state method, with checkpointing where the wavefield is too large to store (`shot.py`).

This file checks what `simulate` is given, and chooses the grid.
"""

import math
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.grid import GridModel, cells_at, spacings_of
from jaxfwi.earth.model import each_model, with_arrays
from jaxfwi.errors import InputError
from jaxfwi.pytrees import batch_of_one
from jaxfwi.settings import check_limit, is_traced, setting
from jaxfwi.waves.acoustic.averaging import STRONG_CONTRAST
from jaxfwi.waves.acoustic.clock import Timing, synthesis_for
from jaxfwi.waves.acoustic.kernel import GridKernel, Traces, check_acoustic, shared_out
from jaxfwi.waves.acoustic.layout import Accuracy, Region, lay_out, nodes_for
from jaxfwi.waves.acoustic.loop import HALO, storage_type
from jaxfwi.waves.acoustic.source import Source
from jaxfwi.waves.finite_difference.solver import FiniteDifference
from jaxfwi.waves.grid_checks import check_positions, check_velocities
from jaxfwi.waves.kernel import RUNG, UNITS, on_ladder, refused_if, visible
from jaxfwi.waves.survey import check_wavelet, wavelet_of
from jaxfwi.waves.survey_2d import Survey2D, positions_of, shots_of
from jaxfwi.waves.wavelets import SampledWavelet, is_traced_wavelet, spike_like

_WATER = 1400.0  # m/s; the least velocity that is assumed where the model's cannot be seen
_MILD_JUMP = 2.2  # a ratio of velocities at a boundary, up to which no finer grid is needed
_FINER = (1.0, 1.35, 1.8, 2.4, 3.2)  # so few that a small change in a model seldom changes its grid
_BESIDE_AIR = (2.4, 3.5, 5.0)  # the same, with a strong contrast of density
_UNHEARD = 0.01  # of the density at the instruments: waves in anything lighter hardly come back to them
_SMALL = 1e8  # cell updates in a call that takes about as long as its set-up
_WITHIN_2_PER_CENT = Accuracy()
_GRADIENT_SHARE = 1 / 16  # of max_memory_bytes, for the wavefields that a gradient keeps


def simulate_grid(model: GridModel, survey: Survey2D, solver: object) -> Traces:
    """See `jaxfwi.simulate`."""
    solver = grid_solver(solver)
    check_acoustic(model)
    if survey.source_type != "explosion":
        raise InputError("source_type: finite differences in two dimensions take no forces. Leave out the solver.")
    check_positions(survey, model.z[-1], model.x[-1], spacings_of(model), model.origin)
    if not is_traced_wavelet(wavelet := wavelet_of(survey)):
        check_wavelet(survey, wavelet)
    elif solver.max_frequency:  # the values may move in any direction
        wavelet = spike_like(wavelet)
    else:
        return _by_wavelet(model, survey, wavelet, solver)
    return _traces(model, survey, solver, Source.of(wavelet, solver.max_frequency, survey))


def _traces(model: GridModel, survey: Survey2D, solver: FiniteDifference, source: Source) -> Traces:
    shots, velocity, count = shots_of(survey), visible(model.velocity), math.prod(model.batch_shape)
    if velocity is not None:
        check_velocities(survey, model, velocity)
    slots = shots.receivers.size // 2
    check_limit("max_memory_bytes", 8 * count * slots * survey.samples, f"Bytes for the traces of {count:,} models")
    region, traced = _region(model, survey, solver, source), is_traced(model) or is_traced_wavelet(survey.wavelet)
    if region.air is not None and model.batch_shape:  # each has a layout of its own
        return (jnp if traced else np).stack([_traces(one, survey, solver, source) for one in each_model(model)])

    kernel = kernel_for(survey, region, source, solver)
    small = count * len(shots.sources) * kernel.layout.updates < min(_SMALL, setting("max_cell_updates") / 3)
    if small and velocity is not None and not (solver.dz or solver.min_velocity):
        # A finer grid costs little here, and with fewer to choose from, a difference of two calls seldom spans two.
        kernel = kernel_for(survey, region._replace(slowest=on_ladder(region.slowest * 1.001, 6)), source, solver)
    if traced:
        kernel = with_checkpointing(kernel, region.density, count * len(shots.sources))
    spectrum = source.spectrum(kernel.layout.timing.omega, wavelet_of(survey)) * source.peak
    traces = shared_out(kernel, model if model.batch_shape else batch_of_one(model), spectrum)
    # The traces may be in order already, and then need no copy.
    if survey.trace_count < slots or (np.diff(shots.shot) < 0).any():
        traces = traces[:, shots.shot, shots.slot]
    if velocity is None:
        slowest = kernel.velocities[0]
        message = (
            f"velocity: inside jax.jit or vmap it cannot be seen, and the grid suits only {slowest:.0f} m/s or more, "
            "but this model is slower. Give its least velocity, as fwi.FiniteDifference(min_velocity=...)."
        )
        traces = refused_if((model.velocity > 0) & (model.velocity < slowest), message, traces)
    if model.density is not None and visible(model.density) is None:
        message = (
            f"density: it varies more than {STRONG_CONTRAST:g} times, so the grid must be made for it, but inside "
            "jax.jit or vmap it cannot be seen. Make the GridModel in the function, with a NumPy array for density."
        )
        traces = refused_if(has_air(model.density), message, traces)
    return traces.reshape(*model.batch_shape, *survey.shape, survey.samples)


def _by_wavelet(model: GridModel, survey: Survey2D, wavelet: SampledWavelet, solver: FiniteDifference) -> Traces:
    """Traces that can be differentiated by a wavelet's values, where no band is given.

    The traces hold only the band of the wavelet. But the gradient is the residual sent back to the source, so it holds
    the band of the residual, which may be wider. It gets a grid of its own once the residual is known.
    """
    if (values := visible(wavelet.values)) is None:
        raise InputError(
            "wavelet: inside jax.jit its band cannot be seen. Give fwi.FiniteDifference(max_frequency=...)."
        )

    def simulated(model: GridModel, values: Traces, solver: FiniteDifference) -> Traces:
        return simulate_grid(model, replace(survey, wavelet=replace(wavelet, values=values)), solver)

    def backward(model: GridModel, residual: Array) -> tuple[None, Array]:
        highest = min(_top_of(visible(residual), survey.dt), 0.5 / wavelet.dt)
        in_band = partial(simulated, model, solver=replace(solver, max_frequency=highest))
        try:
            return None, jax.vjp(in_band, jnp.asarray(values))[1](residual)[0]
        except InputError as error:
            raise InputError(
                f"wavelet: its gradient holds frequencies up to {highest:.3g} Hz, as the residual does. To keep to a "
                f"lower band, give fwi.FiniteDifference(max_frequency=...). {error}"
            ) from None

    zeros = np.zeros((*model.batch_shape, *survey.shape, survey.samples))
    nothing = jax.custom_vjp(lambda *_: jnp.asarray(zeros))
    nothing.defvjp(lambda model, _: (jnp.asarray(zeros), model), backward)
    return (simulated(model, values, solver) if values.any() else zeros) + nothing(model, wavelet.values)


def _top_of(residual: np.ndarray | None, dt: float) -> float:
    """The frequency below which lies all but 1% of the norm of traces (..., samples), Hz."""
    if residual is None:
        return 0.5 / dt
    from scipy.signal.windows import tukey

    samples = residual.shape[-1]
    power = np.abs(np.fft.rfft(residual.reshape(-1, samples) * tukey(samples, 0.1), 2 * samples)) ** 2
    below = power.sum(axis=0).cumsum()
    return min(on_ladder((np.searchsorted(below, (1 - 0.01**2) * below[-1]) + 4) / samples, 3) * RUNG**3, 1) * 0.5 / dt


def kernel_for(
    survey: Survey2D, region: Region, source: Source, solver: FiniteDifference, accuracy: Accuracy = _WITHIN_2_PER_CENT
) -> GridKernel:
    """The solver for all of a survey's shots. A gradient of it stores one shot's wavefield, whatever its size."""
    timing = Timing.of(source, solver.dt)
    size = 40 * len(timing.omega) * (survey.samples + 6 * source.band.top * source.lasts)
    check_limit("max_memory_bytes", size, f"Bytes for {len(timing.omega):,} frequencies at every sample", UNITS)
    layout, geometry = lay_out(survey, region, source.band, timing, solver.dz, accuracy)
    cells = cells_at(shots_of(survey).sources, region.origin, region.spacing, region.shape)
    synthesis = synthesis_for(source, survey.start, survey.dt, survey.samples)
    velocities = np.array([region.slowest / RUNG**2, 1.0001 * region.fastest])  # a model on its bound may round up
    return GridKernel(layout, geometry, cells, synthesis, velocities)


def with_checkpointing(kernel: GridKernel, density: bool, shots: int) -> GridKernel:
    """The kernel, with the gradient of so many shots held to its share of the memory."""
    layout = kernel.layout
    cells = math.prod(profile.shape[1] - 2 * HALO for profile in layout.profiles)
    sample_bytes = cells * (3 if density else 1) * np.dtype(storage_type()).itemsize
    fit, at_once = int(_GRADIENT_SHARE * setting("max_memory_bytes") / sample_bytes), min(shots, setting("threads"))
    interval = most = layout.timing.most
    if fit < most * at_once:
        # A checkpoint has eight arrays, so with a shorter interval than this root they would take more than is saved.
        interval = min(most, max(fit // at_once // 2, math.isqrt(8 * most)))
    check_limit("max_memory_bytes", 2 * interval * sample_bytes, "Bytes for a gradient")
    return replace(kernel, layout=replace(layout, checkpoint_interval=interval, stores_first_run=fit >= most * shots))


def grid_solver(solver: object) -> FiniteDifference:
    if solver is not None and not isinstance(solver, FiniteDifference):
        raise InputError(
            f"solver: a grid takes fwi.FiniteDifference() or SpectralElements(), got {solver!r}. Leave it out."
        )
    for name in ("depth", "courant", "max_velocity"):
        if getattr(solver, name, None):
            raise InputError(f"solver {name}: in two dimensions the model gives the depth and the step. Leave it out.")
    return solver or FiniteDifference()


def _region(model: GridModel, survey: Survey2D, solver: FiniteDifference, source: Source) -> Region:
    velocity, density = visible(model.velocity), visible(model.density)
    fastest, has_density = np.inf, model.density is not None
    air = density if density is not None and has_air(density).any() else None
    if air is None:
        # The grid's error at a boundary grows with its contrast, and adds up in waves that a free surface traps.
        wanted = np.clip(_jump(velocity, 1) / _MILD_JUMP * (1.25 if survey.free_surface else 1), 1, 2.4)
        wanted *= _jump(density, 2.5 if has_density else 1) ** 0.6
    elif velocity is None or not (velocity > 0).all():
        wanted = np.inf
    else:  # plain differences need many nodes. Waves in the air need fewer, unless a source or a receiver is there
        positions = positions_of(survey)
        there = with_arrays(model, density=air).velocity_at(x=positions[::2], z=positions[1::2], quantity="density")
        wanted = _BESIDE_AIR[-1] * velocity.min() / velocity[air > _UNHEARD * there.min()].min()
    levels = _FINER if air is None else _BESIDE_AIR
    finer = next((level for level in levels if wanted <= 1.08 * level), levels[-1])
    if velocity is not None and (good := velocity[np.isfinite(velocity) & (velocity > 0)]).size:
        slowest, fastest = on_ladder(min(good.min(), solver.min_velocity or np.inf)), on_ladder(good.max()) * RUNG
    elif solver.min_velocity:
        slowest = on_ladder(solver.min_velocity)
    else:
        carried = source.band.top * nodes_for(source.band, source.duration, has_density, finer, _WITHIN_2_PER_CENT)
        slowest = solver.dz * carried if solver.dz else min(min(spacings_of(model)) * carried, _WATER)
    return Region(
        model.velocity.shape[-2:], spacings_of(model), slowest, fastest, has_density, finer, model.origin, air
    )


def has_air(density: np.ndarray) -> np.ndarray:
    """For each model, whether its density holds a strong contrast."""
    least = density.min(axis=(-2, -1))
    return (least > 0) & (density.max(axis=(-2, -1)) > STRONG_CONTRAST * least)


def _jump(values: np.ndarray | None, unseen: float) -> float:
    """The greatest ratio between nodes that are next to each other, or `unseen` if there are no values."""
    if values is None or not (values > 0).all():
        return unseen
    logs = np.log(values, dtype=np.float32)
    return math.exp(max(abs(np.diff(logs, axis=axis)).max(initial=0) for axis in (-2, -1)))
