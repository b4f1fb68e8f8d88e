"""`method="two-grid"`: swarms find smooth trends on a coarse grid, and the best of them starts a multiscale descent.

The name is from Sajeva et al. (2016). A descent cycle-skips unless its start predicts arrivals to half a period. The
longest periods and the shortest paths ask least of it, so the descent opens the offsets first, and then the band.

A stage's *corner* is the highest frequency that it fits. Lengths here are in wavelengths of that corner, at the slowest
velocity allowed.
"""

import math
from typing import cast

import numpy as np

from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.preconditioned_descent import MultiscaleStage, descend
from jaxfwi.objective.line.term import Line
from jaxfwi.optimize.methods import HYBRID, METHODS, begin
from jaxfwi.optimize.nested import nested
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Objective, Start, Steps, Stop

AS_GOOD = 1.3  # a misfit within this factor of the best is as good

_FIRST_CORNER = 1.3  # over the lowest frequency that the data have
_WIDENING = 1.32  # the most by which a stage raises the corner
_FIRST_OFFSET, _OPENING = 3.4, 1.45  # the farthest trace of the first stage, and the factor by which each raises that
_SMOOTHING = 0.14, 0.075, 0.04  # of steps in depth: at first, once all offsets are open, and in the whole band
_TRIAL_STEPS, _OFFSET_STEPS, _BAND_STEPS, _LAST_STEPS = 6, 15, 30, 70  # of L-BFGS, in each stage of that kind
_BLUR = np.array([0.5, 1.5])  # down and across, of the first descent's model, from which the second starts
_UNSEEN = 1.02  # the factor by which the misfit may rise when the deepest rows are made uniform

# A difference of traces prefers waves that never arrive to waves that are out of step, and so leans to slow trends. A
# correlation does not, but it can follow the wave in the water. So a swarm is run with each.
_SWARMS = "l2", "correlation"
_SWARM_SHOTS, _SWARM_ITERATIONS = 5, 16
_CANDIDATES = 3  # starts that each swarm gives
_APART = 0.05  # the least mean share of the velocity by which candidate starts differ
_TILT_GAIN, _TILT_FLOOR = 1.1, 0.005  # a trend keeps its tilt if removing it raises its misfit m above gain × m + floor


def two_grid(posed: Posed, start: Start) -> Steps:
    """With a `start.point`, it descends once from there, and has no swarm."""
    line, grid = cast(Line, posed.data_term.parts[0].forward), cast(GridParameterisation, posed.parameterisation)
    corner = min(_FIRST_CORNER * line.lowest, line.shots.band[1])
    opening, widening, last = _stages(posed, line, corner)
    finished = Stop("The descent went through all its offsets and bands.")

    def through(stages: list[MultiscaleStage], point: np.ndarray, phase: str) -> Asking[tuple[float, np.ndarray]]:
        """The misfit in the last stage, and the point at which that ends."""
        for stage in stages:
            value, point = yield from descend(grid, stage, point, phase)
            if phase != "race" or stage is stages[-1]:  # so that a run that is stopped has this to give
                yield Ask(point[None], phase)
        return value, point

    yield Ask(start.swarm[:1], "start")
    if start.point is not None:
        yield from through([*opening, *widening, last], start.point, "descent")
        return finished

    trends: list[np.ndarray] = []
    for misfit in _SWARMS:
        coarse = posed.below(corner, np.inf, _SWARM_SHOTS, misfit).functions.values
        trends += yield from _candidate_starts(grid, coarse, start, trends)
    # A few steps tell a good trend from a bad one far better than its own misfit does.
    trials, brief, again = [], [stage._replace(steps=_TRIAL_STEPS) for stage in opening], opening[-2:] + widening
    for trend in trends:
        trials.append((yield from through(brief, trend, "race")))
    first = yield from through(again, min(trials, key=lambda end: end[0])[1], "descent")
    # That descent put the shallow ground right while the deep was fitted to suit its errors. A second starts better.
    blurred = _blurred(grid, first[1], _BLUR * posed.bounds.velocity[0] / corner)
    second = yield from through(again, blurred, "second descent")
    (least, best), (value, other) = sorted([first, second], key=lambda end: end[0])
    yield from through([last], (yield from _level_where_unseen(grid, best)), "finish")
    return finished._replace(rivals=((best, other),)) if value <= AS_GOOD * least else finished


def _stages(
    posed: Posed, line: Line, corner: float
) -> tuple[list[MultiscaleStage], list[MultiscaleStage], MultiscaleStage]:
    """The stages that open the offsets below the first `corner`; those that then widen the band; and the whole band."""
    slowest, highest = posed.bounds.velocity[0], line.shots.band[1]
    near, far = np.quantile(line.shots.distances, [0.2, 0.9])
    offsets = [*np.exp(np.arange(*np.log([max(_FIRST_OFFSET * slowest / corner, near), far, _OPENING]))), np.inf]
    count = max(math.ceil(math.log(highest / corner, _WIDENING)), 1)
    opening = [
        MultiscaleStage(posed.below(corner, offset).functions.gradients, smoothing * slowest / corner, _OFFSET_STEPS)
        for offset, smoothing in zip(offsets, np.geomspace(*_SMOOTHING[:2], len(offsets)), strict=True)
    ]
    widening = [
        MultiscaleStage(posed.below(higher).functions.gradients, smoothing * slowest / higher, _BAND_STEPS)
        for higher, smoothing in np.geomspace([corner, _SMOOTHING[1]], [highest, _SMOOTHING[2]], count + 1)[1:-1]
    ]
    return opening, widening, MultiscaleStage(None, _SMOOTHING[2] * slowest / highest, _LAST_STEPS)


def _candidate_starts(
    grid: GridParameterisation, coarse: Objective, start: Start, earlier: list[np.ndarray]
) -> Asking[list[np.ndarray]]:
    """Of all the trends that the paper's hybrid tries, the best few that differ from each other and the `earlier`."""
    options = Options(
        particles=start.options.particles, iterations=_SWARM_ITERATIONS, simplex_iterations=_SWARM_ITERATIONS
    )
    run = begin(METHODS[HYBRID].steps, options, grid.TREND, int(start.rng.integers(2**62)), None, history=True)
    yield from nested(run, lambda ask: Ask(grid.trends(ask.points), "swarm", proxy=coarse))
    assert run.recorder
    tried = run.recorder.finish()
    chosen: list[np.ndarray] = []
    for i in tried.values.argsort(kind="stable"):
        tilted, level = both = grid.trends(np.array([tried.points[i], [*tried.points[i, :-1], 0.5]]))
        ratios = (grid.values_at(both) / grid.values_at(other) for other in earlier + chosen)
        if all(np.abs(ratio - 1).mean(axis=1).min() > _APART for ratio in ratios):
            # Between two wells a tilt hardly shows, so the swarm's would be random, and no descent would mend it.
            (if_level,) = yield Ask(level[None], "swarm", proxy=coarse)
            chosen.append(tilted if if_level > _TILT_GAIN * tried.values[i] + _TILT_FLOOR else level)
        if len(chosen) == _CANDIDATES:
            break
    return chosen


def _level_where_unseen(grid: GridParameterisation, point: np.ndarray) -> Asking[np.ndarray]:
    """The model with its deepest row that matters continued downwards. Below that, it is only the swarm's guess."""
    (misfit,), rows = (yield Ask(point[None], "finish")), point.reshape(grid.shape)
    matters, unseen = 0, len(rows) - 1
    while unseen - matters > 1:  # by bisection
        last = (matters + unseen) // 2
        continued = rows[np.arange(len(rows)).clip(max=last)].ravel()
        if (yield Ask(continued[None], "finish"))[0] <= _UNSEEN * misfit:
            point, unseen = continued, last
        else:
            matters = last
    return point


def _blurred(grid: GridParameterisation, point: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The model with its slowness smoothed over so many metres down and across, and no velocity falling with depth."""
    from scipy.ndimage import gaussian_filter

    slowness = gaussian_filter(1 / grid.values_at(point).reshape(grid.shape), widths / grid.steps, mode="nearest")
    return grid.point_with(np.maximum.accumulate(1 / slowness)).clip(0, 1)
