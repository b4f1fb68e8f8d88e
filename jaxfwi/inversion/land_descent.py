"""The default method for solid ground in two dimensions. It too is called "two-grid".

The paper's hybrid first finds the level ground that best fits the traces near each source, where no cycle can be
skipped. Gauss-Newton then frees the section, and opens the offsets and the frequencies together. It minimises

    (n/2) ln(misfit) + the prior's cost,

for the n independent values that the residual holds. So the data set the smoothing: it is strong while what is left is
large or looks like waves, and fades as that turns to noise.
"""

from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np

from jaxfwi.earth.solid_parameterisation import SHEAR, SolidParameterisation
from jaxfwi.inversion.posed import Posed
from jaxfwi.objective.land_line.spectra import Fit
from jaxfwi.objective.land_line.term import LandLine, Opening
from jaxfwi.optimize.methods import HYBRID, METHODS, begin
from jaxfwi.optimize.nested import nested
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Start, Steps, Stop, context_of
from jaxfwi.posterior.bedded_ground import BeddedGround
from jaxfwi.posterior.solid_section import BandedPosterior, cost_of_others, terms_of_others

_LEVEL = Opening(5, 2.5, level=True)
_SWARM = Options(particles=16, iterations=3, simplex_iterations=12)
# Over the velocity of the shortest wave: the range of that at the top. Without it, a higher mode could be fitted as the
# fundamental of faster ground.
_TOPS = np.array([0.5, 1.3])
# Each stage's data, its most steps, and about how much of the search is done when it begins.
_STAGES = [(Opening(5, 1.5), 4, 0.15), (Opening(6, 3.0), 5, 0.35), (Opening(), 8, 0.6)]
_LONGEST_STEP = 0.4  # of the logarithm of a shear velocity
_SHARES = (1, 2.2), (0.4,), (0.1,)  # of a step. The second of a pair is tried only if the first gains
_SETTLED = 0.01  # a step that gains less than this share of the misfit ends its stage


def land_descent(posed: Posed, start: Start) -> Steps:
    """With a `start.point` there is no swarm."""
    line, grid = cast(LandLine, posed.data_term.parts[0].forward), cast(SolidParameterisation, posed.parameterisation)
    prior, context, point = BeddedGround(grid, line.whole.shots.wavelength), context_of(start), start.point
    if point is None:
        point = yield from _level_ground(replace(line, opening=_LEVEL), grid, start)
    for opening, steps, context.done in _STAGES:
        context.leads.clear()  # so that a run that is stopped gives the latest stage's best
        point = yield from _Descent(posed, replace(line, opening=opening), prior).steps(point, steps)
    yield Ask(point[None], "descent")
    return Stop("The descent went through all its offsets and frequencies.")


def _level_ground(line: LandLine, grid: SolidParameterisation, start: Start) -> Asking[np.ndarray]:
    tops, misfits = _TOPS * line.whole.shots.ridge.velocities.min(), line.functions(grid).values
    run = begin(METHODS[HYBRID].steps, _SWARM, grid.TREND, int(start.rng.integers(2**62)), None, history=False)
    yield from nested(run, lambda ask: Ask(grid.trends(ask.points, tops), "swarm", proxy=misfits))
    return grid.trends(run.best[None], tops)[0]


class _Descent:
    """Gauss-Newton on one stage's data. Each request is for an array at a point, from which a search can resume."""

    def __init__(self, posed: Posed, line: LandLine, prior: BeddedGround) -> None:
        self._posed, self._line, self._prior = posed, line, prior
        self._grid, self._count = cast(SolidParameterisation, posed.parameterisation), 1.0
        self._fit_at = lru_cache(2)(lambda key: line.fit(self._grid.to_model(np.frombuffer(key))))

    def steps(self, point: np.ndarray, most: int) -> Asking[np.ndarray]:
        for _ in range(most):
            ((self._count, *step),) = yield Ask((here := point)[None], "descent", gradient=True, proxy=self._step)
            least = before = (yield Ask(here[None], "descent", proxy=self._costs))[0]
            for shares in _SHARES:
                for moved in (here + np.outer(shares, step)).clip(0, 1):
                    if not (cost := (yield Ask(moved[None], "descent", proxy=self._costs))[0]) < least:
                        break
                    point, least = moved, cost
                if least < before:
                    break
            if before - least < _SETTLED * self._count / 2:
                break
        return point

    def _costs(self, points: np.ndarray) -> np.ndarray:
        costs = [self._count / 2 * np.log(self._level(point)) + self._prior.cost(point) for point in points]
        return np.array(costs) + cost_of_others(self._posed.data_term, self._grid.to_model(points))

    def _step(self, points: np.ndarray) -> np.ndarray:
        """(1, 1 + dimensions) n at one point, and the step from it."""
        (point,), grid = points, self._grid
        count = self._line.spectra.independent((fit := self._fit(point)).residual)
        weight, (curvature, gradient) = count / self._level(point), self._prior.near(point)
        gradient += sum(weight / 2 * penalty.gradients(points)[0, 1:] for penalty in self._posed.penalties)
        local = BandedPosterior(curvature, gradient)
        local.add(self._line.normal_equations(grid, point, fit), weight)
        local.add(terms_of_others(self._posed.data_term, grid, point), 1)
        spans, shear = np.ptp(np.log(grid.ranges), axis=1), grid.fields[SHEAR].axes
        steps = (local.step(point, damping * spans**2) for damping in 0.3 * 4.0 ** np.arange(30))
        return np.append(count, next(step for step in steps if not abs(step * spans)[shear].max() > _LONGEST_STEP))[
            None
        ]

    def _level(self, point: np.ndarray) -> float:
        """The misfit that noise is taken to account for, with any penalty."""
        return float(self._fit(point).misfit + self._line.floor + self._posed.penalty_at(point[None])[0])

    def _fit(self, point: np.ndarray) -> Fit:
        return self._fit_at(point.tobytes())
