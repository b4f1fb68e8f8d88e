"""`method="two-grid"`: a swarm finds a trend on a coarse grid, its best few race, and the winner descends.

The name is from Sajeva et al. (2016). A descent cycle-skips unless its start predicts arrivals to half a period. The
longest periods and the shortest paths ask least of it, so the descent opens the offsets first, and then the band.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid_bounds import GridSpace
from jaxfwi.objective.evidence import Functions
from jaxfwi.objective.line.evidence import Line
from jaxfwi.optimize.algorithms.gradient import lbfgs
from jaxfwi.optimize.methods import HYBRID, METHODS, begin
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Start, Steps, Stop

AS_GOOD = 1.3  # a misfit within this factor of the best is as good
_STRETCH = 20.0  # of ln(velocity) across the cube in which L-BFGS moves, so that it never meets a wall


@dataclass(frozen=True)
class Settings:
    """Lengths are in wavelengths of a stage's corner, at the slowest velocity allowed.

    Attributes:
        first_corner: over the lowest frequency that the data have.
        widening: the most by which a stage raises the corner.
        swarm_shots, swarm_rounds: what the swarm sees, and for how long it flies.
        racers, apart: how many trends race, and by how much they differ at least, as a mean share of the velocity.
        finalists: how many go on until the last band. The verdict asks whether they agree.
        first_offset, opening: the farthest trace of the first stage, and the factor by which each stage raises that.
        race_steps, offset_steps, band_steps, last_steps: of L-BFGS, in each stage of that kind.
        smoothing: of the steps in depth, in the first stage and the last. They are `wider` by so much across.
        deepening: steps grow with depth to this power, since less of the waves gets there.
        blocky: the weight of the model's total variation, which keeps what the data hardly see from breaking up.
    """

    first_corner: float = 1.3
    widening: float = 1.32
    swarm_shots: int = 5
    swarm_rounds: int = 16
    racers: int = 5
    finalists: int = 2
    apart: float = 0.04
    first_offset: float = 3.4
    opening: float = 1.45
    race_steps: int = 8
    offset_steps: int = 15
    band_steps: int = 30
    last_steps: int = 60
    smoothing: tuple[float, float] = (0.14, 0.04)
    wider: float = 4.0
    deepening: float = 0.75
    blocky: float = 5.0
    broad: float = 0.0
    edge: float = 0.3
    bw: tuple = (2,40)


class Step(NamedTuple):
    """A stage of the descent: its misfit, the smoothing of its steps in m, and how many it takes."""

    functions: Functions | None  # None for the problem's own
    smoothing: float
    steps: int


def two_grid(line: Line, space: GridSpace, settings: Settings, start: Start) -> Steps:
    """With a `start.point`, it descends from there alone."""
    corner = min(settings.first_corner * line.shots.lowest, line.shots.band[1])
    opening, widening = _offset_stages(line, space, settings, corner), _band_stages(line, space, settings, corner)
    yield Ask(start.swarm[:1], "start")
    points = [start.point] if start.point is not None else (yield from _trends(line, space, settings, corner, start))

    def descended(points: list[np.ndarray], stages: list[Step], phase: str) -> Asking[list[tuple[float, np.ndarray]]]:
        """Each point after all the stages, with its misfit in the last, from the best on."""
        ends = []
        for point in points:
            for stage in stages:
                value, point = yield from _descend(space, settings, stage, point, phase, start)
                if phase != "race":  # so that a run that is stopped has this to give
                    yield Ask(point[None], phase)
            ends.append((value, point))
        return sorted(ends, key=lambda end: end[0])

    if len(points) > 1:
        ends = yield from descended(points, [stage._replace(steps=settings.race_steps) for stage in opening], "race")
        points, opening = [point for _, point in ends[: settings.finalists]], opening[-2:]
    (least, best), *others = yield from descended(points, [*opening, *widening[:-1]], "descent")
    yield from descended([best], widening[-1:], "finish")
    rivals = tuple((best, point) for value, point in others if value <= AS_GOOD * least)
    return Stop("The descent went through all its offsets and bands.", rivals=rivals)


def _trends(line: Line, space: GridSpace, settings: Settings, corner: float, start: Start) -> Asking[list[np.ndarray]]:
    """The best few that differ, of all that the paper's hybrid tries."""
    coarse = line.functions(space, line.stage(corner, settings.swarm_shots)).values
    options = Options.of({"particles": start.options.particles, "iterations": settings.swarm_rounds})
    options = replace(options, simplex_iterations=settings.swarm_rounds)
    run = begin(METHODS[HYBRID].steps, options, space.TREND, int(start.rng.integers(2**62)), None, history=False)
    tried, misfits = [], []
    run.advance()
    while run.stop is None:
        values = yield Ask(space.trends(run.ask.points), "swarm", proxy=coarse)
        tried += list(run.ask.points)
        misfits += list(values)
        run.tell(values, 0.0)
    chosen: list[np.ndarray] = []
    for i in np.argsort(misfits, kind="stable"):
        point = space.trends(tried[i][None])[0]
        differences = (np.abs(space.values_at(point) / space.values_at(other) - 1).mean() for other in chosen)
        if len(chosen) < settings.racers and all(difference > settings.apart for difference in differences):
            chosen.append(point)
    return chosen


def _offset_stages(line: Line, space: GridSpace, settings: Settings, corner: float) -> list[Step]:
    wavelength, distances = line.bounds.velocity[0] / corner, line.shots.distances
    first = max(settings.first_offset * wavelength, np.quantile(distances, 0.2))
    count = max(math.ceil(math.log(np.quantile(distances, 0.9) / first, settings.opening)), 0)
    limits = [*(first * settings.opening ** np.arange(count)), np.inf]
    smoothing = wavelength * np.geomspace(settings.smoothing[0], np.sqrt(np.prod(settings.smoothing)), len(limits))
    stages = zip(limits, smoothing, strict=True)
    return [
        Step(line.functions(space, line.stage(corner), limit), width, settings.offset_steps) for limit, width in stages
    ]


def _band_stages(line: Line, space: GridSpace, settings: Settings, corner: float) -> list[Step]:
    high = line.shots.band[1]
    corners = np.geomspace(corner, high, max(math.ceil(math.log(high / corner, settings.widening)), 1) + 1)[1:]
    smoothing = np.geomspace(np.sqrt(np.prod(settings.smoothing)), settings.smoothing[1], len(corners) + 1)[1:]
    widths = smoothing * line.bounds.velocity[0] / corners
    between = zip(corners[:-1], widths, strict=False)
    stages = [Step(line.functions(space, line.stage(each)), width, settings.band_steps) for each, width in between]
    return [*stages, Step(None, widths[-1], settings.last_steps)]


def _descend(
    space: GridSpace, settings: Settings, stage: Step, point: np.ndarray, phase: str, start: Start
) -> Asking[tuple[float, np.ndarray]]:
    """L-BFGS on x, where ln(velocity) changes by gain × smoothed(x). Gives the least misfit, and the point."""
    from scipy.ndimage import gaussian_filter

    first = np.log(space.values_at(point)).reshape(space.shape)
    steps = [
        max(np.ptp(axis) / max(count - 1, 1), space.spacing)
        for axis, count in zip((space.below[:, 0], space.x), space.shape, strict=True)
    ]
    widths = stage.smoothing / steps[0], settings.wider * stage.smoothing / steps[1]
    wavelength = 5 * space.spacing
    gain = (0.1 + space.below.clip(min=0) / space.below.max()) ** settings.deepening * _STRETCH

    for outermost in np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]:  # which stand for all that lies beyond them
        gain[outermost] *= settings.edge if space.dense else 1
    misfits = [np.inf]

    def smooth(x: np.ndarray) -> np.ndarray:
        return gaussian_filter(x, widths) + settings.broad * gaussian_filter(x, settings.bw)

    def velocities(x: np.ndarray) -> np.ndarray:
        return np.exp(first + gain * smooth((x - 0.5).reshape(space.shape)))

    def probe(x: np.ndarray) -> Asking[tuple[float, np.ndarray]]:
        free = velocities(x)
        asked = space.point_with(free).clip(0, 1)
        (reply,) = yield Ask(asked[None], phase, gradient=True, proxy=stage.functions and stage.functions.gradients)
        if not np.isfinite(reply).all():
            return np.inf, np.zeros_like(x)
        misfits.append(reply[0])
        slope = (reply[1:] * ((asked > 0) & (asked < 1))).reshape(space.shape) * free / np.ptp(space.limits)
        # As a factor, the penalty fades as the fit improves, and needs no scale of its own.
        variation, rise = _variation(np.log(free), steps, settings.wider)
        factor = 1 + settings.blocky * wavelength * variation
        slope = slope * factor + reply[0] * settings.blocky * wavelength * rise
        return reply[0] * factor, smooth(gain * slope).ravel()

    options = replace(start.options, iterations=stage.steps, learning_rate=0.02 * np.sqrt(space.dimensions) / _STRETCH)
    x, _ = yield from lbfgs(np.full(space.dimensions, 0.5), probe, options)
    return min(misfits), space.point_with(velocities(x)).clip(0, 1)


def _variation(values: np.ndarray, steps: list[float], wider: float) -> tuple[float, np.ndarray]:
    """The mean size of a grid's slope in 1/m, with that across counted `wider` times; and its gradient."""
    scales = 1 / steps[0], wider / steps[1]
    slopes = [scale * np.diff(values, axis=axis, append=values.take([-1], axis)) for axis, scale in enumerate(scales)]
    size = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2 + (0.01 / steps[0]) ** 2)  # rounded, so that flat ground has a slope
    rise = sum(-scales[axis] * np.diff(slopes[axis] / size, axis=axis, prepend=0) for axis in (0, 1))
    return float(size.mean()), np.asarray(rise) / size.size
