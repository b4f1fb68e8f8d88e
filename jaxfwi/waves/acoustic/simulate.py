"""`simulate` in two dimensions: what it checks, and how it lays the solver out."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxfwi.earth.grid import GridModel, cells_at, spacings_of, unchecked_grid
from jaxfwi.errors import InputError, warn
from jaxfwi.settings import check_limit, is_traced, setting
from jaxfwi.waves.acoustic.clock import Timing
from jaxfwi.waves.acoustic.kernel import GridKernel, shared_out
from jaxfwi.waves.acoustic.layout import Accuracy, Region, lay_out, nodes_for
from jaxfwi.waves.acoustic.shot import Keeping
from jaxfwi.waves.acoustic.source import Source
from jaxfwi.waves.acoustic.stencils import RUNG, on_ladder
from jaxfwi.waves.finite_difference.solver import FiniteDifference
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.survey import check_wavelet
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D, shots_of
from jaxfwi.waves.wavelets import SampledWavelet, Wavelet

_WATER = 1400.0  # m/s; the least velocity that is assumed where the model's cannot be seen
_MILD_JUMP = 2.2  # a ratio of velocities at a boundary, up to which no finer grid is needed
_FINER = (1.0, 1.35, 1.8, 2.4, 3.2)  # so few that a small change in a model seldom changes its grid
_SMALL = 1e8  # cell updates in a call that takes about as long as its set-up
_GRADIENT_SHARE = 1 / 16  # of max_memory_bytes, for the wavefields that a gradient keeps


def simulate_grid(model: GridModel, survey: Survey2D, solver: object) -> Any:
    """See `jaxfwi.simulate`."""
    solver, shots = grid_solver(solver), shots_of(survey)
    check_positions(survey, model.z[-1], model.x[-1], spacings_of(model))
    source = Source.of(_seen_wavelet(survey, solver), solver.max_frequency, survey)
    velocity, count = _seen(model.velocity), int(np.prod(model.batch_shape))
    if velocity is not None:
        check_velocities(survey, model, velocity)
    region = _region(model, velocity, solver, source, survey.free_surface)
    size = 8 * count * shots.receivers[..., 0].size * survey.samples
    check_limit("max_memory_bytes", size, f"Bytes for the traces of {count:,} models")

    kernel = kernel_for(survey, region, source, solver)
    updates = kernel.layout.updates(region.fastest if velocity is not None else 4 * region.slowest)
    if (
        velocity is not None
        and not (solver.dz or solver.min_velocity)
        and count * len(shots.sources) * updates < _SMALL
    ):
        # A finer grid costs little here, and with fewer to choose from, a difference of two calls seldom spans two.
        kernel = kernel_for(survey, region._replace(slowest=on_ladder(region.slowest * 1.001, 6)), source, solver)
    what = f"Cell updates in one shot, on a grid {kernel.layout.spacing:.3g} m apart"
    check_limit("max_cell_updates", updates, what, f"The grid follows the least velocity and the band. {UNITS}")
    if is_traced((model, getattr(survey.wavelet, "values", None))):
        kernel = keeping_for(kernel, region.density, count * len(shots.sources))
    batch = model if model.batch_shape else jax.tree.map(lambda array: array[None], model)
    traces = shared_out(kernel, batch, source.spectrum(kernel.layout.timing, survey.wavelet) * source.peak, updates)
    if not np.array_equal(shots.shot * shots.receivers.shape[1] + shots.slot, np.arange(shots.receivers[..., 0].size)):
        traces = traces[:, shots.shot, shots.slot]
    return traces.reshape(*model.batch_shape, *survey.shape, survey.samples)


def kernel_for(
    survey: Survey2D,
    region: Region,
    source: Source,
    solver: FiniteDifference,
    accuracy: Accuracy = Accuracy(),  # noqa: B008  (it is frozen)
) -> GridKernel:
    """The solver for all of a survey's shots. A gradient of it keeps one shot's wavefield, whatever its size."""
    shots, timing = shots_of(survey), Timing.of(source.band.top, source.duration, source.lasts, solver.dt)
    layout, geometry = lay_out(shots, survey.free_surface, region, source.band, timing, solver.dz, accuracy)
    like = unchecked_grid(region.spacing, [np.broadcast_to(0, region.shape), None])
    cells = np.column_stack(cells_at(like, shots.sources[:, 1], shots.sources[:, 0]))
    synthesis = _synthesis(
        source.band.top, source.duration, source.lasts, survey.start - source.begins, survey.dt, survey.samples
    )
    velocities = np.array([region.slowest / RUNG**2, region.fastest])
    return GridKernel(layout, geometry, cells, synthesis, velocities, Keeping(timing.most, True))


def keeping_for(kernel: GridKernel, density: bool, shots: int) -> GridKernel:
    """The kernel, with the gradient of so many shots held to its share of the memory."""
    budget, at_once = _GRADIENT_SHARE * setting("max_memory_bytes"), min(shots, setting("threads"))
    keeping = Keeping.within(budget, kernel.layout, density, shots, at_once)
    check_limit(
        "max_memory_bytes", 2 * Keeping.bytes_for(kernel.layout, density, keeping.samples), "Bytes for a gradient"
    )
    return replace(kernel, keeping=keeping)


def grid_solver(solver: object) -> FiniteDifference:
    if solver is not None and not isinstance(solver, FiniteDifference):
        raise InputError(f"solver: two dimensions need fwi.FiniteDifference(), got {solver!r}. Leave it out.")
    for name in ("depth", "courant", "max_velocity"):
        if getattr(solver, name, None):
            raise InputError(f"solver {name}: in two dimensions the model gives the depth and the step. Leave it out.")
    return solver or FiniteDifference()


def check_positions(survey: Survey2D, depth: float, width: float, spacing: tuple[float, float]) -> None:
    """Each must be within the cells of a model whose last nodes are at `depth` and `width`."""
    ends = {"z": (depth, spacing[0] / 2), "x": (width, spacing[1] / 2)}
    for name in POSITIONS:
        values, (end, half) = getattr(survey, name), ends[name[-1]]
        if (outside := (values < -half) | (values > end + half)).any():
            farthest = {axis: max(getattr(survey, n).max() for n in POSITIONS if n[-1] == axis) for axis in "zx"}
            turned = values.min() >= 0 and farthest["x"] <= depth + half and farthest["z"] <= width + half
            remedy = (
                "The axes are (depth, distance): is the grid transposed?"
                if turned
                else ("Give positions in metres from the model's first node, and check its spacing.")
            )
            raise InputError(
                f"{name}: {values[outside][0]:g} is outside the model, which is {width:g} m wide and {depth:g} m deep. "
                f"{remedy}"
            )


def check_velocities(survey: Survey2D, model: GridModel, velocity: np.ndarray) -> None:
    """Refuse a grid in km/s, and warn of one that looks transposed."""
    if not (velocity > 0).all() or not np.isfinite(velocity).all():
        return  # under jax.grad, where it gives NaN
    duration, cell = survey.dt * survey.samples, min(spacings_of(model))
    if velocity.max() < 20 and velocity.max() * duration < max(10 * cell, 0.02 * model.x[-1]):
        raise InputError(
            f"velocity: at {velocity.max():g} m/s or less, waves travel only {velocity.max() * duration:.3g} m in the "
            f"record, over cells of {cell:g} m. Is it in km/s? {UNITS}"
        )
    one = velocity.reshape(-1, *velocity.shape[-2:])[0]
    down, across = one.mean(axis=1), one.mean(axis=0)
    if (
        len(down) > len(across) > 1
        and model.z[-1] > model.x[-1]
        and across[-1] - across[0] > max(3 * np.ptp(down), 0.3 * across[0])
    ):
        warn(
            f"velocity: the grid is deeper than it is wide, and velocity rises across it from {across[0]:.0f} to "
            f"{across[-1]:.0f} m/s. The axes are (depth, distance): is it transposed? If so, give velocity.T."
        )


def _seen(array: Any) -> np.ndarray | None:
    """Its values. `jax.grad` shows them, but `jit` and `vmap` do not."""
    while is_traced(array):
        array = array.to_concrete_value()
    return None if array is None else np.asarray(array)


def _seen_wavelet(survey: Survey2D, solver: FiniteDifference) -> Wavelet:
    wavelet = survey.wavelet
    if isinstance(wavelet, str):
        raise InputError("wavelet: 'estimate' works only in an inversion. To simulate, give a wavelet.")
    if isinstance(wavelet, SampledWavelet) and is_traced(wavelet.values):
        if (values := _seen(wavelet.values)) is None and solver.max_frequency is None:
            raise InputError(
                "wavelet: inside jax.jit its band cannot be seen. Give fwi.FiniteDifference(max_frequency=...)."
            )
        if values is None:  # a stand-in, whose band is flat
            return replace(wavelet, values=np.arange(wavelet.values.size) == 0, kind="source")
        wavelet = replace(wavelet, values=values)
    wavelet = wavelet if wavelet.kind == "source" else replace(wavelet, kind="source")  # type: ignore[type-var]
    check_wavelet(survey, wavelet)
    return wavelet


def _region(
    model: GridModel, velocity: np.ndarray | None, solver: FiniteDifference, source: Source, free_surface: bool
) -> Region:
    fastest, density = np.inf, model.density is not None
    # The grid's error at a boundary grows with its contrast, and adds up in waves that a free surface traps.
    wanted = np.clip(_jump(velocity, 1) / _MILD_JUMP * (1.25 if free_surface else 1), 1, 2.4)
    wanted *= _jump(_seen(model.density), 2.5 if density else 1) ** 0.6
    finer = next((level for level in _FINER if wanted <= 1.08 * level), _FINER[-1])
    if velocity is not None and (good := velocity[np.isfinite(velocity) & (velocity > 0)]).size:
        slowest, fastest = on_ladder(min(good.min(), solver.min_velocity or np.inf)), on_ladder(good.max()) * RUNG
    elif solver.min_velocity:
        slowest = on_ladder(solver.min_velocity)
    else:
        carried = source.band.top * nodes_for(source.band, source.duration, density, finer, Accuracy())
        slowest = solver.dz * carried if solver.dz else min(min(spacings_of(model)) * carried, _WATER)
    rows, columns = model.velocity.shape[-2:]
    return Region((rows, columns), spacings_of(model), slowest, fastest, density, finer)


def _jump(values: np.ndarray | None, unseen: float) -> float:
    """The greatest ratio between nodes that are next to each other, or `unseen` if there are no values."""
    if values is None or not (values > 0).all():
        return unseen
    values = values.reshape(-1, *values.shape[-2:]).astype(np.float32)
    ratios = values[:, 1:] / values[:, :-1], values[..., 1:] / values[..., :-1]
    return float(max(max(ratio.max(initial=1), 1 / ratio.min(initial=1)) for ratio in ratios))


@lru_cache(maxsize=4)
def _synthesis(top: float, duration: float, lasts: float, first: float, dt: float, samples: int) -> np.ndarray:
    return Timing.of(top, duration, lasts, None).synthesis(first + dt * np.arange(samples))
