"""Evaluating candidate models during growth, and refitting every layer at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.rows import padded, to_rows
from jaxfwi.inversion.growth.time_model import TIME, TimeBounds, TimeModel
from jaxfwi.objective.comparison import Residuals
from jaxfwi.objective.conditioning import flat_top
from jaxfwi.objective.evaluator import Evaluator
from jaxfwi.objective.misfits import l1
from jaxfwi.optimize.least_squares import DAMPINGS, Asking, Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Ask, Objective

_STEP = 0.003  # for differences, in periods and logarithms: well above float32 noise, and still linear
_MOST_VALUES = 2**21  # of residuals asked for at once, so that they take little memory


class Fit(NamedTuple):
    """A model and how it fits.

    Attributes:
        score: what growth minimises: the residual's sum of squares, or of magnitudes for the L1 misfit, raised by
            any departure from the trend.
    """

    model: TimeModel
    residuals: Residuals[np.ndarray]
    score: float

    @property
    def layers(self) -> int:
        return self.model.layers

    @property
    def energy(self) -> float:
        """The share of the data's energy that is unexplained."""
        return float(self.residuals.data @ self.residuals.data)


def best_of(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.score)


def terms_of(residuals: Residuals[np.ndarray]) -> np.ndarray:
    """(..., terms) the data's residual and then the prior's, which least squares treats alike."""
    return np.concatenate([residuals.data, residuals.prior], axis=-1)


@dataclass
class Fitter:
    """Asks the driver for residuals.

    Attributes:
        proxies: the function to ask, for each count of layers to which models are padded. All runs share them, so
            that the driver can put their models in one batch.
        phase: the name under which evaluations are counted.
        answer: the model and misfit that the run would return if it were stopped now.
        trend_weight: multiplies the trend's deviations.
        until: the time after which the record is faded out, s; or None for all of it.
    """

    evaluator: Evaluator
    proxies: Mapping[int, Objective]
    bounds: TimeBounds
    phase: str = "grow"
    answer: tuple[LayeredModel, float] | None = None
    trend_weight: float = 1.0
    until: float | None = None
    dampings = DAMPINGS

    @property
    def robust(self) -> bool:
        """Whether residuals count by their magnitudes, not their squares."""
        return self.evaluator.recording.comparison.misfit is l1

    def residuals(self, models: TimeModel) -> Asking[Residuals[np.ndarray]]:
        """Of a batch, as it is."""
        layers = min(count for count in self.proxies if count >= models.layers)
        anywhere = self.bounds.bounds.interfaces.min(initial=np.inf)
        rows, _ = to_rows(padded(self.bounds.in_depth(models), layers, anywhere))
        reply = yield Ask(rows, self.phase, proxy=self.proxies[layers], answer=self.answer)
        misfit, data, prior = self.evaluator.named(reply)
        return Residuals(
            misfit, data if self.until is None else self._early(data, self.until), self.trend_weight * prior
        )

    def fits(self, models: TimeModel, keep: int = 1) -> Asking[list[Fit]]:
        """The best `keep` of a batch, once moved within the bounds."""
        found = []
        for part in self.in_parts(self.bounds.project(models)):
            residuals = yield from self.residuals(part)
            scores = np.nan_to_num(self._scores(residuals), nan=np.inf)
            for i in scores.argsort()[:keep]:
                found.append(Fit(part[i], Residuals(*(np.array(array[i]) for array in residuals)), scores[i]))
        return sorted(found, key=lambda fit: fit.score)[:keep]

    def fit(self, models: TimeModel) -> Asking[Fit]:
        """The best of a batch."""
        return (yield from self.fits(models))[0]

    def in_parts(self, models: TimeModel) -> list[TimeModel]:
        parts = min(len(models), 1 + len(models) * self.evaluator.size // _MOST_VALUES)
        return [TimeModel(values) for values in np.array_split(models.values, parts)]

    def refit(self, fit: Fit, iterations: int, tolerance: float = 1e-2) -> Asking[Fit]:
        """Adjust every layer, until an iteration gains less than `tolerance` of the score."""
        free = self.bounds.free(fit.layers)
        if not free.any() or fit.score == np.inf:
            return fit

        def linearise(fit: Fit) -> Asking[tuple[Linearisation, Constraints]]:
            return (yield from self.linearise(fit)), self.constraints(fit.model)

        def best_after(fit: Fit, steps: np.ndarray) -> Asking[Fit]:
            return (yield from self.fit(fit.model.stepped(free, steps)))

        return (yield from levenberg_marquardt(fit, linearise, best_after, iterations, tolerance, self.dampings))

    def constraints(self, model: TimeModel) -> Constraints:
        """The limits on a step of `refit`."""
        return self.bounds.constraints(model)

    def refit_best(self, finalists: list[Fit], iterations: int) -> Asking[Fit]:
        """Refit each finalist briefly, and then the best of them in full."""
        refitted = []
        for finalist in finalists:
            refitted.append((yield from self.refit(finalist, 2)))
        return (yield from self.refit(best_of(refitted), iterations))

    def linearise(self, fit: Fit) -> Asking[Linearisation]:
        """The weighted terms and their derivatives by each free entry, from one-sided differences."""
        model, free = fit.model, self.bounds.free(fit.layers)
        terms, weights = terms_of(fit.residuals), self.weights(fit)
        if not free.any():
            return Linearisation(weights * terms, np.zeros((len(terms), 0)))
        # Step away from an upper bound, and from the interface below.
        steps = np.where(model.values + _STEP > self.bounds.box[1, : fit.layers], -_STEP, _STEP)
        steps[:-1, TIME] = np.where(np.diff(model.times) < _STEP, -_STEP, _STEP)
        stepped = yield from self.residuals(model.stepped(free, np.diag(steps[free])))
        jacobian = np.nan_to_num(terms_of(stepped) - terms).T / steps[free]
        return Linearisation(weights * terms, jacobian * weights[:, None])

    def weights(self, fit: Fit) -> np.ndarray:
        """(terms,) such that the weighted sum of squares has the same gradient as the score."""
        _, data, prior = fit.residuals
        weights, energy = np.ones_like(data), fit.energy
        if self.robust:  # iteratively reweighted least squares, with a floor so that no weight is huge
            weights = np.maximum(np.abs(data), np.abs(data).mean() / 4 + 1e-12) ** -0.5
            energy = 2 * ((weights * data) ** 2).sum()
        return np.append(weights, np.full(len(prior), np.sqrt(energy / (1 + prior @ prior))))

    def _early(self, data: np.ndarray, until: float) -> np.ndarray:
        """(models, values) residuals of the record's start alone, from which an unknown gain is estimated again."""
        recording = self.evaluator.recording
        observed = recording.comparison.observed
        fade = flat_top(recording.survey.time, -np.inf, until + recording.period / 2, recording.period)
        fade, observed = np.tile(fade, len(observed)), (observed * fade).ravel()
        if not recording.comparison.fit_gain:
            return data * fade
        modelled = data * fade + observed
        gain = modelled @ observed / ((modelled**2).sum(axis=1) + 1e-12)
        return gain[:, None] * modelled - observed

    def _scores(self, residuals: Residuals[np.ndarray]) -> np.ndarray:
        penalty = 1 + (residuals.prior**2).sum(axis=1)
        if self.robust:
            return (np.abs(residuals.data).sum(axis=1) * penalty) ** 2 / self.evaluator.size
        return (residuals.data**2).sum(axis=1) * penalty
