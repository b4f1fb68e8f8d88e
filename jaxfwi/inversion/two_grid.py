"""`method="two-grid"`: swarms find trends on a coarse grid, the best few race, and the winner descends.

The name is from Sajeva et al. (2016). A descent cycle-skips unless its start predicts arrivals to half a period. The
longest periods and the shortest paths ask least of it, so the descent opens the offsets first, and then the band.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.shaped_descent import MultiscaleStage, Preconditioner, descend
from jaxfwi.objective.line.term import Line
from jaxfwi.optimize.methods import HYBRID, METHODS, begin
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Start, Steps, Stop

AS_GOOD = 1.3  # a misfit within this factor of the best is as good
# A difference of traces prefers waves that never arrive to waves that are out of step, and so leans to slow trends. A
# correlation does not, but it can follow the wave in the water. So a swarm flies by each.
_SWARMS = ("l2", "correlation")


@dataclass(frozen=True)
class TwoGridSettings:
    """Lengths are in wavelengths of a stage's corner, at the slowest velocity allowed.

    Attributes:
        first_corner: over the lowest frequency that the data have.
        widening: the most by which a stage raises the corner.
        swarm_shots, swarm_rounds: what a swarm sees, and for how long it flies.
        racers, apart: how many trends each swarm enters, and the least mean share of the velocity by which they differ.
        first_offset, opening: the farthest trace of the first stage, and the factor by which each stage raises that.
        race_steps, offset_steps, band_steps, last_steps: of L-BFGS, in each stage of that kind.
        smoothing: of the steps in depth, in the first stage and the last.
        tilt_gain: the share of its misfit, and the misfit beside that, which a trend must save to keep its tilt.
        unseen: the share by which the misfit may rise when the deepest rows are made uniform.
        blur: down and across, of the first descent's model, from which the second starts.
    """

    first_corner: float = 1.3
    widening: float = 1.32
    swarm_shots: int = 5
    swarm_rounds: int = 16
    racers: int = 3
    apart: float = 0.05
    first_offset: float = 3.4
    opening: float = 1.45
    race_steps: int = 6
    offset_steps: int = 15
    band_steps: int = 30
    last_steps: int = 70
    smoothing: tuple[float, float] = (0.14, 0.04)
    tilt_gain: tuple[float, float] = (0.1, 0.005)
    unseen: float = 0.02
    blur: tuple[float, float] = (0.5, 1.5)
    shaping: Preconditioner = Preconditioner()  # noqa: RUF009  (it is frozen)


def two_grid(posed: Posed, settings: TwoGridSettings, start: Start) -> Steps:
    """With a `start.point`, it descends once from there, and has no swarm."""
    line = cast(Line, posed.data_term.parts[0].forward)
    parameterisation = cast(GridParameterisation, posed.parameterisation)
    corner = min(settings.first_corner * line.lowest, line.shots.band[1])
    opening, (*widening, last) = (
        _offset_legs(posed, line, settings, corner),
        _band_legs(posed, line, settings, corner),
    )

    def through(legs: list[MultiscaleStage], point: np.ndarray, phase: str) -> Asking[tuple[float, np.ndarray]]:
        """The misfit in the last leg, and the point."""
        for leg in legs:
            value, point = yield from descend(parameterisation, settings.shaping, leg, point, phase)
            if phase != "race" or leg is legs[-1]:  # so that a run that is stopped has this to give
                yield Ask(point[None], phase)
        return value, point

    yield Ask(start.swarm[:1], "start")
    if start.point is not None:
        yield from through([*opening, *widening, last], start.point, "descent")
        return Stop("The descent went through all its offsets and bands.")

    # A few steps tell a good trend from a bad one far better than its own misfit does.
    raced = []
    for trend in (yield from _trends(posed, parameterisation, settings, corner, start)):
        raced.append((yield from through([leg._replace(steps=settings.race_steps) for leg in opening], trend, "race")))
    first = yield from through([*opening[-2:], *widening], min(raced, key=lambda end: end[0])[1], "descent")
    # That descent put the shallow ground right while the deep was fitted to suit its errors. A second starts better.
    blurred = _as_a_start(parameterisation, first[1], np.multiply(settings.blur, posed.bounds.velocity[0] / corner))
    second = yield from through([*opening[-2:], *widening], blurred, "second descent")
    (least, best), (value, other) = sorted([first, second], key=lambda end: end[0])
    yield from through([last], (yield from _level_where_unseen(parameterisation, settings, best)), "finish")
    return Stop(
        "The descent went through all its offsets and bands.",
        rivals=((best, other),) if value <= AS_GOOD * least else (),
    )


def _trends(
    posed: Posed, parameterisation: GridParameterisation, settings: TwoGridSettings, corner: float, start: Start
) -> Asking[list[np.ndarray]]:
    """The best few that differ, of all that the paper's hybrid tries."""
    rounds = settings.swarm_rounds
    chosen: list[np.ndarray] = []
    options = Options.of({"particles": start.options.particles, "iterations": rounds, "simplex_iterations": rounds})

    def is_new(point: np.ndarray) -> bool:
        return all(
            np.abs(parameterisation.values_at(point) / parameterisation.values_at(other) - 1).mean() > settings.apart
            for other in chosen
        )

    for number, misfit in enumerate(_SWARMS, 1):
        coarse = posed.below(corner, np.inf, settings.swarm_shots, misfit).functions.values
        run = begin(
            METHODS[HYBRID].steps, options, parameterisation.TREND, int(start.rng.integers(2**62)), None, history=False
        )
        tried, misfits = [], []
        run.advance()
        while run.stop is None:
            values = yield Ask(parameterisation.trends(run.ask.points), "swarm", proxy=coarse)
            tried += list(run.ask.points)
            misfits += list(values)
            run.tell(values, 0.0)
        for i in np.argsort(misfits, kind="stable"):
            tilted, level = parameterisation.trends(np.array([tried[i], [*tried[i][:-1], 0.5]]))
            if is_new(tilted) and is_new(level):
                # Between two wells a tilt hardly shows, so the swarm's would be random, and no descent would mend it.
                (if_level,) = yield Ask(level[None], "swarm", proxy=coarse)
                share, least = settings.tilt_gain
                chosen.append(tilted if if_level > (1 + share) * misfits[i] + least else level)
            if len(chosen) == number * settings.racers:
                break
    return chosen


def _level_where_unseen(
    parameterisation: GridParameterisation, settings: TwoGridSettings, point: np.ndarray
) -> Asking[np.ndarray]:
    """The model with its deepest row that matters continued downwards. Below that, it is only the swarm's guess."""
    (misfit,), rows = (yield Ask(point[None], "finish")), point.reshape(parameterisation.shape)
    matters, unseen = 0, len(rows) - 1
    while unseen - matters > 1:  # by bisection
        last = (matters + unseen) // 2
        continued = rows[np.minimum(np.arange(len(rows)), last)].ravel()
        if (yield Ask(continued[None], "finish"))[0] <= (1 + settings.unseen) * misfit:
            point, unseen = continued, last
        else:
            matters = last
    return point


def _as_a_start(parameterisation: GridParameterisation, point: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Its slowness, smoothed over so many metres down and across, and with a velocity that never falls with depth."""
    from scipy.ndimage import gaussian_filter

    smooth = 1 / gaussian_filter(
        1 / parameterisation.values_at(point).reshape(parameterisation.shape),
        widths / parameterisation.steps,
        mode="nearest",
    )
    return parameterisation.point_with(np.maximum.accumulate(smooth)).clip(0, 1)


def _offset_legs(posed: Posed, line: Line, settings: TwoGridSettings, corner: float) -> list[MultiscaleStage]:
    wavelength, distances = posed.bounds.velocity[0] / corner, line.shots.distances
    first = max(settings.first_offset * wavelength, np.quantile(distances, 0.2))
    count = max(math.ceil(math.log(np.quantile(distances, 0.9) / first, settings.opening)), 0)
    limits = [*(first * settings.opening ** np.arange(count)), np.inf]
    widths = wavelength * np.geomspace(settings.smoothing[0], np.sqrt(np.prod(settings.smoothing)), len(limits))
    gradients = [posed.below(corner, limit).functions.gradients for limit in limits]
    return [MultiscaleStage(*each, settings.offset_steps) for each in zip(gradients, widths, strict=True)]


def _band_legs(posed: Posed, line: Line, settings: TwoGridSettings, corner: float) -> list[MultiscaleStage]:
    high = line.shots.band[1]
    corners = np.geomspace(corner, high, max(math.ceil(math.log(high / corner, settings.widening)), 1) + 1)[1:]
    smoothing = np.geomspace(np.sqrt(np.prod(settings.smoothing)), settings.smoothing[1], len(corners) + 1)[1:]
    widths = smoothing * posed.bounds.velocity[0] / corners
    gradients = [posed.below(each).functions.gradients for each in corners[:-1]]
    legs = [MultiscaleStage(*each, settings.band_steps) for each in zip(gradients, widths, strict=False)]
    return [*legs, MultiscaleStage(None, widths[-1], settings.last_steps)]
