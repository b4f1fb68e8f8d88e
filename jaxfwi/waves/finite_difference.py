"""The finite-difference solver: its settings, and the choice of grid and time step."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from jaxfwi.earth.extent import Extent
from jaxfwi.errors import InputError, number, warn, whole
from jaxfwi.settings import check_limit
from jaxfwi.waves.depth_grid import DepthGrid
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.time_grid import MARGIN, TimeGrid

UNITS = "Check the units: depths in m go with velocities in m/s, and dt is in s."
NO_ATTENUATION = (
    "q: finite differences do not model attenuation. Use solver=fwi.Reflectivity(), or in a job [solver] "
    'name = "reflectivity".'
)
# 2π × dominant frequency × step. A reflection loses half its square, so 0.13 costs under 1%. A free surface
# adds multiples, and ghosts that raise the frequency.
_PHASE_PER_STEP = {False: 0.13, True: 0.07}
_EDGE_STABLE_UP_TO = 0.7  # the Courant number; the fourth-order edge fails before the interior does
_EDGE_CLEARANCE = 6  # nodes; the edge's formula assumes a uniform, source-free medium
_LANES = 8  # float32 values in a 256-bit register


@dataclass(frozen=True, kw_only=True, repr=False)
class FiniteDifference:
    """Second-order finite differences in time.

    With no `dz`, the grid is uniform in travel time and is chosen for an error under 1%. With `dz`, it is the
    paper's scheme on a grid uniform in depth, with fourth-order absorbing edges.

    Attributes:
        dt: the longest time step allowed, s. The step taken divides the sample interval, and is shorter
            where stability needs it.
        dz: the node spacing, m.
        depth: with `dz`, the bottom of the grid, m; by default just below everything in it.
        courant: with `dz`, α in Δt ≤ α Δz/c_max; 0.5 by default.
        max_velocity: with `dz`, a floor for c_max, which is otherwise the upper bound in an inversion and
            the batch's largest velocity in `simulate`. Setting it makes the step the same for all batches.
    """

    dt: float | None = None
    dz: float | None = None
    depth: float | None = None
    courant: float | None = None
    max_velocity: float | None = None

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            object.__setattr__(self, name, number(f"solver {name}", value, above=0))
            if name != "dt" and self.dz is None:
                raise InputError(f"solver {name}: applies only to a grid in depth. Give dz too, or leave it out.")
        if self.courant and self.courant > _EDGE_STABLE_UP_TO:
            raise InputError(f"solver courant: {self.courant:g} is unstable. Use {_EDGE_STABLE_UP_TO} or less.")

    @classmethod
    def paper(cls, *, nodes: int = 201, depth: float = 1.0, max_velocity: float | None = None) -> FiniteDifference:
        """The paper's scheme: 201 nodes from depth 0 to 1, with α = 1/6."""
        dz = number("depth", depth, above=0) / (whole("nodes", nodes, least=2) - 1)
        return cls(dz=dz, depth=depth, courant=1 / 6, max_velocity=max_velocity)

    def __repr__(self) -> str:
        if self == self.paper():
            return "FiniteDifference.paper()"
        return f"FiniteDifference({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"

    def _given(self) -> dict[str, float]:
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name)) is not None}

    def _kernel(self, survey: Survey, extent: Extent, alone: bool = False) -> DepthGrid | TimeGrid:
        """The grid for all models within `extent`. `alone` says that there will be only one."""
        if extent.attenuates:
            raise InputError(NO_ATTENUATION)
        if self.dz is None:
            return self._time_grid(survey, extent)
        return self._depth_grid(survey, extent, self.dz, 1 if alone else _LANES)

    def _time_grid(self, survey: Survey, extent: Extent) -> TimeGrid:
        frequency = survey.wavelet.dominant_frequency
        longest = self.dt or _PHASE_PER_STEP[survey.free_surface] / (2 * np.pi * frequency)
        substeps = _ceil(survey.dt / longest)
        step = survey.dt / substeps
        _check_resolution(1 / (step * frequency), 20, f"a time step of {step:.3g} s", "dt", frequency)
        reach = survey._duration / step

        def nodes_within(distance: float) -> float:
            if distance <= 0:
                return 0.0
            return min(distance / extent.slowest / step, reach) if extent.known else reach

        # Sizes are rounded up coarsely, so that similar models share one compiled program.
        top = 0.0 if survey.free_surface else min(survey.receivers.min(), extent.shallowest)
        above = 2 ** math.ceil(math.log2(nodes_within(survey.source - top) + MARGIN))
        eighths = math.ceil(4 + 4 * nodes_within(survey.receivers.max() - survey.source) / reach)
        below = math.ceil(reach * eighths / 8) + 2 * MARGIN
        _check_size(above + below, survey, substeps, extent.layers)

        # The taps of source and receiver lose (ωΔt)²/4 between them, and injection gains (ωΔt)²/6.
        forcing = survey._forcing(substeps)
        at_samples = np.append(forcing[survey._lead :, 0], 2 * forcing.flat[-1] - forcing.flat[-2])
        forcing.flat[1:-1] -= np.diff(forcing.ravel(), 2) / 12
        where = survey.source, survey.receivers
        return TimeGrid(forcing, at_samples, *where, step, above, below, survey.free_surface, survey.sensor)

    def _depth_grid(self, survey: Survey, extent: Extent, dz: float, tile: int) -> DepthGrid:
        shallowest, deepest = survey.source, max(survey.source, survey.receivers.max())
        fastest = self.max_velocity or 0.0
        if extent.known:
            fastest = max(fastest, extent.fastest)
            shallowest, deepest = min(shallowest, extent.shallowest), max(deepest, extent.deepest)
        elif not (self.max_velocity and self.depth):
            raise InputError(
                "Under jit or vmap the model's values are unknown, so a grid in depth needs max_velocity and "
                "depth, as in FiniteDifference.paper(max_velocity=6)."
            )
        if self.depth and deepest > self.depth:
            what = {survey.source: "the source", survey.receivers.max(): "a receiver"}.get(deepest, "an interface")
            raise InputError(
                f"solver: {what} at depth {deepest:g} is outside the grid, which ends at {self.depth:g}. "
                "Give a larger depth, or use FiniteDifference(), which sizes its own grid."
            )
        first = min(math.floor(shallowest / dz) - _EDGE_CLEARANCE, -int(survey.receivers.min() < dz))
        last = max(_ceil((self.depth or 0) / dz), _ceil(deepest / dz) + _EDGE_CLEARANCE)
        substeps = _ceil(survey.dt / min((self.courant or 0.5) * dz / fastest, self.dt or np.inf))
        _check_size(last - first + 1, survey, substeps, extent.layers * tile)
        if extent.known:
            frequency = survey.wavelet.dominant_frequency
            cause = f"dz = {dz:g} at the lowest velocity, {extent.slowest:g},"
            _check_resolution(extent.slowest / (frequency * dz), 15, cause, "dz", frequency)
        source, receivers = survey.source / dz - first, survey.receivers / dz - first
        return DepthGrid(
            survey._forcing(substeps),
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
        )


def _ceil(value: float) -> int:
    """The next whole number, forgiving rounding error."""
    return math.ceil(value * (1 - 1e-9))


def _check_size(nodes: int, survey: Survey, substeps: int, layers: int) -> None:
    steps = (survey._lead + survey.samples) * substeps
    check_limit("max_cell_updates", nodes * steps, f"A grid of {nodes:,} nodes × {steps:,} steps", UNITS)
    check_limit("max_memory_bytes", 8 * (nodes * layers + 8 * steps), f"Bytes for {nodes:,} nodes", UNITS)


def _check_resolution(nodes: float, least: int, cause: str, remedy: str, frequency: float) -> None:
    if nodes < least:
        warn(
            f"solver: {cause} gives {nodes:.1f} nodes per wavelength at {frequency:.3g} Hz; traces are distorted "
            f"below {least}. Reduce {remedy}, or use FiniteDifference(), which chooses its own grid."
        )
