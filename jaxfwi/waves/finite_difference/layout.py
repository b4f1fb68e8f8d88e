"""The choice of grid and time step for a survey."""

import math

import numpy as np

from jaxfwi.earth.extent import Extent
from jaxfwi.errors import InputError, warn
from jaxfwi.settings import check_limit
from jaxfwi.waves.finite_difference.depth_grid import DepthGrid
from jaxfwi.waves.finite_difference.solver import FiniteDifference
from jaxfwi.waves.finite_difference.time_grid import MARGIN, TimeGrid
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.survey import Survey, duration_of, forcing_of, lead_of, wavelet_of

NO_ATTENUATION = (
    "q: finite differences do not model attenuation. Use solver=fwi.Reflectivity(), or in a job [solver] "
    'name = "reflectivity".'
)
# 2π × dominant frequency × step. A reflection loses half its square, so 0.13 costs under 1%. A free surface
# adds multiples, and ghosts that raise the frequency.
_PHASE_PER_STEP = {False: 0.13, True: 0.07}
_EDGE_CLEARANCE = 6  # nodes; the edge's formula assumes a uniform, source-free medium
_LANES = 8  # float32 values in a 256-bit register


def lay_out(solver: FiniteDifference, survey: Survey, extent: Extent, alone: bool = False) -> DepthGrid | TimeGrid:
    """The grid for all models within `extent`. `alone` says that there will be only one."""
    if extent.attenuates:
        raise InputError(NO_ATTENUATION)
    if solver.dz:
        return _depth_grid(solver, survey, extent, solver.dz, 1 if alone else _LANES)
    return _time_grid(solver, survey, extent)


def _time_grid(solver: FiniteDifference, survey: Survey, extent: Extent) -> TimeGrid:
    longest = solver.dt or _PHASE_PER_STEP[survey.free_surface] / (2 * np.pi * wavelet_of(survey).dominant_frequency)
    substeps = _ceil(survey.dt / longest)
    step = survey.dt / substeps
    _check_resolution(step, 20, f"a time step of {step:.3g} s", "dt", survey)
    reach = duration_of(survey) / step

    def nodes_within(distance: float) -> float:
        return 0 if distance <= 0 else min(distance / extent.slowest / step, reach) if extent.known else reach

    # Sizes are rounded up coarsely, so that similar models share one compiled program.
    top = 0.0 if survey.free_surface else min(survey.receivers.min(), extent.shallowest)
    above = 2 ** math.ceil(math.log2(nodes_within(survey.source - top) + MARGIN))
    eighths = math.ceil(4 + 4 * nodes_within(survey.receivers.max() - survey.source) / reach)
    below = math.ceil(reach * eighths / 8) + 2 * MARGIN
    _check_size(above + below, survey, substeps, extent.layers)

    # The taps of source and receiver lose (ωΔt)²/4 between them, and injection gains (ωΔt)²/6.
    forcing = forcing_of(survey, substeps).copy()
    at_samples = np.append(forcing[lead_of(survey) :, 0], 2 * forcing.flat[-1] - forcing.flat[-2])
    forcing.flat[1:-1] -= np.diff(forcing.ravel(), 2) / 12
    return TimeGrid(
        forcing, at_samples, survey.source, survey.receivers, step, above, below, survey.free_surface, survey.sensor
    )


def _depth_grid(solver: FiniteDifference, survey: Survey, extent: Extent, dz: float, tile: int) -> DepthGrid:
    shallowest, deepest = survey.source, max(survey.source, survey.receivers.max())
    fastest = solver.max_velocity or 0.0
    if extent.known:
        fastest = max(fastest, extent.fastest)
        shallowest, deepest = min(shallowest, extent.shallowest), max(deepest, extent.deepest)
    elif not (solver.max_velocity and solver.depth):
        raise InputError(
            "Under jit or vmap the model's values are unknown, so a grid in depth needs max_velocity and "
            "depth, as in FiniteDifference.paper(max_velocity=6)."
        )
    if solver.depth and deepest > solver.depth:
        what = {survey.source: "the source", survey.receivers.max(): "a receiver"}.get(deepest, "an interface")
        raise InputError(
            f"solver: {what} at depth {deepest:g} is outside the grid, which ends at {solver.depth:g}. "
            "Give a larger depth, or use FiniteDifference(), which sizes its own grid."
        )
    first = min(math.floor(shallowest / dz) - _EDGE_CLEARANCE, -1 if survey.receivers.min() < dz else 0)
    last = max(_ceil((solver.depth or 0) / dz), _ceil(deepest / dz) + _EDGE_CLEARANCE)
    substeps = _ceil(survey.dt / min((solver.courant or 0.5) * dz / fastest, solver.dt or np.inf))
    _check_size(last - first + 1, survey, substeps, extent.layers * tile)
    if extent.known:
        cause = f"dz = {dz:g} at the lowest velocity, {extent.slowest:g},"
        _check_resolution(dz / extent.slowest, 15, cause, "dz", survey)
    source, receivers = survey.source / dz - first, survey.receivers / dz - first
    return DepthGrid(
        forcing_of(survey, substeps),
        source,
        receivers,
        dz,
        survey.dt / substeps,
        first,
        last - first + 1,
        math.floor(source + 1e-9),
        survey.samples,
        survey.free_surface,
        survey.sensor,
        tile,
        on_nodes=bool(abs(receivers - receivers.round()).max() < 1e-9),
    )


def _ceil(value: float) -> int:
    """The next whole number, forgiving rounding error."""
    return math.ceil(value * (1 - 1e-9))


def _check_size(nodes: int, survey: Survey, substeps: int, layers: int) -> None:
    steps = (lead_of(survey) + survey.samples) * substeps
    check_limit("max_cell_updates", nodes * steps, f"A grid of {nodes:,} nodes × {steps:,} steps", UNITS)
    check_limit("max_memory_bytes", 8 * (nodes * layers + 8 * steps), f"Bytes for {nodes:,} nodes", UNITS)


def _check_resolution(crossing: float, least: int, cause: str, remedy: str, survey: Survey) -> None:
    """`crossing` is the time that the slowest wave takes from one node to the next, s."""
    frequency = wavelet_of(survey).dominant_frequency
    if (nodes := 1 / (crossing * frequency)) < least:
        warn(
            f"solver: {cause} gives {nodes:.1f} nodes per wavelength at {frequency:.3g} Hz; traces are distorted "
            f"below {least}. Reduce {remedy}, or use FiniteDifference(), which chooses its own grid."
        )
