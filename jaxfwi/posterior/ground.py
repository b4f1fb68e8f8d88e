"""The posterior of the mean ground under a spread or an array, from surface waves.

It has two parts. One is the fit of thin level slices to the data, under the prior of `sliced_ground.py`. The other is
what no level earth can fit: the ground changes along the line, so its mean is not quite what the waves see. That is
added to each draw as an error of the model. Its sizes were calibrated by `experiments/studies/intervals.py tuning`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel, arrays_of, sea_floor
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.objective.joint import joined
from jaxfwi.objective.noise import Noise
from jaxfwi.optimize.driver import answer_of
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Asking
from jaxfwi.posterior.appraisal import Appraisal
from jaxfwi.posterior.ensemble import ends_of
from jaxfwi.posterior.local import LEVEL, Local, residuals_of
from jaxfwi.posterior.sliced_ground import SlicedGround

_SHEAR = "shear_velocity"
_DRAWS, _DEPTHS, _SMALL = 1000, 64, 0.02
_DAMPINGS, _ITERATIONS, _SETTLED = (0.0, 0.01, 0.1, 1.0), 6, 0.01
# Waves that are left in the traces pull on the model so many times harder than noise of their size would.
_COHERENT = 3.0
# Errors of the model, as standard deviations of ln Vs.
_LEAST_ERROR = 0.018  # at all depths alike
_UNEXPLAINED = 0.04, 0.1  # likewise, times the root and the cube of the share of a record that is not explained
_OF_THE_SCATTER = 0.8  # between parts of the spread, or shots
_OF_A_RIVAL = 0.6  # of the difference from another model that fits as well, which then lies just inside the interval
_UNSEEN_SLOPE = 0.3  # for a unit of ln z below the reach, where what the traces seem to say is mostly such error
_FELT = 1.2  # in ln z below the reach. Deeper still, the data say nothing and the prior is wide enough
_SKEW = 0.6  # of that slope, which is log-normal: ground that is not seen may be rock, but is seldom far softer


class _Fit(NamedTuple):
    """A point of the ground, and the terms whose squares are −2 log posterior: the whitened residual, then itself."""

    point: np.ndarray
    terms: np.ndarray


class GroundPosterior:
    """Near the model of `local`, whose count of layers the `bounds` have.

    Args:
        reach: the depth of investigation, m.
        unexplained: that share of any traces, from 0 to 1.
        rivals: models that fit as well, though their averages within the reach differ.

    Attributes:
        point, appraisal: the most probable slices, and the Gaussian about them.
        errors: (n, slices) what each of n standard normal values adds to ln Vs. The first is of the unseen ground.
    """

    def __init__(
        self, local: Local, bounds: Bounds, reach: float, unexplained: float, rivals: Iterable[LayeredModel]
    ) -> None:
        self.data_term, self.noise, model = local.data_term, _with_waves(local.noise), local.model
        self.ground = ground = SlicedGround(bounds, model, _depths_felt(local), reach)
        first = _Fit(ground.start, self.terms_at(ground.start[None])[0])
        self.point = answer_of(
            levenberg_marquardt(first, _cost, self._linearised, self._best_after, _ITERATIONS, _SETTLED, _DAMPINGS)
        ).point

        unseen = np.log(ground.middles.clip(1e-9) / max(reach - ground.floor, ground.cuts[0])).clip(0, _FELT)
        alike = np.linalg.norm([_LEAST_ERROR, *np.multiply(_UNEXPLAINED, [unexplained**0.5, unexplained**3])])
        errors = [_UNSEEN_SLOPE * unseen, alike + 0 * unseen]
        ours = ground.log_velocity_of(model)
        errors += [_OF_A_RIVAL * (ground.log_velocity_of(rival) - ours) * (unseen == 0) for rival in rivals]
        self.errors = np.array([*errors, *self._along_the_line()])

    def averages(self) -> tuple[np.ndarray, np.ndarray]:
        """(depths,) in m; and the low end, median and high end of each property's average, as (properties, 3, depths).

        The data are taken as linear, and so the averages must be too: both are sums of slowness, so their curvatures
        cancel. Each draw is therefore a small step, whose effect is scaled back up.
        """
        rng, ground = np.random.default_rng(0), self.ground
        steps = rng.normal(size=(_DRAWS, ground.size)) @ self.appraisal.spread
        near = ground.with_errors(self.point + _SMALL * steps, _SMALL * self.drawn_errors(_DRAWS, rng))
        centre, *walls = (ground.with_errors(self.point, np.array(error)) for error in (0, -20, 20))
        depths, table = np.geomspace(ground.cuts[0], ground.cuts[-1], _DEPTHS), {}
        for name in averaged_in(centre):
            own = centre.average(depths, name)
            table[name] = own * ends_of(near.average(depths, name) / own, LEVEL) ** (1 / _SMALL)
        table[_SHEAR] = table[_SHEAR].clip(*(wall.average(depths, _SHEAR) for wall in walls))
        return depths, np.array([*table.values()])

    def drawn_errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, slices) from the level earth to the mean ground, in ln Vs."""
        sizes = rng.normal(size=(count, len(self.errors)))
        sizes[:, 0] = np.expm1(_SKEW * sizes[:, 0].clip(max=2.5)) / _SKEW
        return sizes @ self.errors

    def terms_at(self, points: np.ndarray) -> np.ndarray:
        """(points, terms) as in a `_Fit`."""
        residuals = (forward := self.data_term.forward).residuals(forward.padded(self.ground.to_model(points)))
        return np.hstack([self.noise.whitened(residuals.vector), points])

    def _along_the_line(self) -> Iterator[np.ndarray]:
        """Each part of the traces takes one step towards its own ground, with any other data."""
        ground, (first, *others) = self.ground, self.data_term.parts
        for parts in first.checks.stretches():
            own = []
            for term in (joined([part, *others]) for part in parts):
                residuals = residuals_of(term, ground.to_model(self.point))
                noise = _with_waves(term.likelihood.noise(residuals.data))
                appraisal = Appraisal(noise.whitened(ground.jacobian(term.forward, self.point)), 1.0)
                step = appraisal.step(noise.whitened(residuals.vector), self.point)
                own.append(ground.log_velocity_of(ground.to_model(self.point + step)))
            yield from _OF_THE_SCATTER * (own - np.mean(own, axis=0)) / len(own) ** 0.5

    def _linearised(self, fit: _Fit) -> Asking[tuple[Linearisation, Constraints]]:
        yield from ()
        self.appraisal = Appraisal(self.noise.whitened(self.ground.jacobian(self.data_term.forward, fit.point)), 1.0)
        jacobian = np.hstack([self.appraisal.jacobian, np.eye(self.ground.size)]).T
        return Linearisation(fit.terms, jacobian), self.ground.limits(fit.point)

    def _best_after(self, fit: _Fit, steps: np.ndarray) -> Asking[_Fit]:
        yield from ()
        return min(map(_Fit, points := fit.point + steps, self.terms_at(points)), key=_cost)


def averaged_in(model: LayeredModel) -> list[str]:
    """The properties in a table of `GroundPosterior.averages`."""
    return [name for name in arrays_of(model) if name in PROPERTIES]


def _cost(fit: _Fit) -> float:
    return float(np.nan_to_num(fit.terms @ fit.terms, nan=np.inf))


def _with_waves(noise: Noise) -> Noise:
    """Errors that the data state are believed as they are."""
    pieces = (one if one.stated or one.known else one._replace(levels=one.levels / _COHERENT) for one in noise.pieces)
    return replace(noise, pieces=tuple(pieces))


def _depths_felt(local: Local) -> tuple[float, float]:
    """From a quarter of the shortest wave to well below the data's reach, m of ground. It takes in Vs30's depth, unless
    that is so far below that nothing is known of it."""
    shear, resolution = local.model.shear_velocity, local.data_term.resolution
    farthest = resolution.farthest_reach(local.model) - sea_floor(local.model)
    top = min(shear[shear > 0].min() * resolution.shortest_period / 4, farthest / 10)
    return top, max(3 * farthest, min(1.1 * SITE_DEPTH, 30 * farthest))
