"""Evaluating candidate models during growth, refitting every layer at once, and weighing one fit against another."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.time_model import TIME, TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.settings import GrowthSettings
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.term import DataTerm, ask_residuals
from jaxfwi.objective.together import ask_for, together
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Ask, Asking, finite

STEP = 0.003  # for differences, in periods and logarithms: well above float32 noise, and still linear
_MOST_VALUES = 2**21  # of residuals asked for at once, so that they take little memory
_FAR_BOUND = 0.5  # bounds farther away than such a step are left to the clipping that follows it, which is quicker


class Candidate(NamedTuple):
    """A model, its residuals, their `Likelihood.loss`, and the χ² of its layers under the ground's prior."""

    model: TimeModel
    residuals: Residuals
    loss: float
    ground_chi2: float

    @property
    def layers(self) -> int:
        return self.model.layers


class Round(NamedTuple):
    """What a move is told: the candidates, best first; what earlier moves have proposed; and how many layers fit."""

    parents: list[Candidate]
    proposed: list[Candidate]
    room: int


Move = Callable[["Fitter", Round], Asking[list[Candidate]]]  # proposes fits with more layers than the parents


@dataclass
class Fitter:
    """Asks the driver for residuals. Read `yield from` as an ordinary call that evaluates models.

    Variants are made with `replace`. They share `rng` and `rivals`, but each has its own `independent`.

    Attributes:
        offer: is given a model now and then, to be the answer if the run is stopped.
        phase: the name under which evaluations are counted.
        uniform_energy: see `Likelihood.noise`.
        independent: the count of independent data, against which the ground's prior is weighed.
        trend_weight: multiplies the trend's deviations.
        window: the one-way times between which interfaces may be added, in periods.
        rivals: the models that growth has kept alive at any time.
    """

    data_term: DataTerm
    parameterisation: TimeParameterisation
    settings: GrowthSettings
    rng: np.random.Generator
    moves: Sequence[Move] = ()
    offer: Callable[[TimeModel], Iterable[Ask]] = lambda _: ()
    phase: str = "grow"
    uniform_energy: float = 0.0
    independent: float = 100.0
    trend_weight: float = 1.0
    window: tuple[float, float] = (0.0, np.inf)
    rivals: list[TimeModel] = field(default_factory=list)

    def residuals(self, models: TimeModel) -> Asking[Residuals]:
        """Of a batch, which is not moved within the bounds."""
        found = yield from ask_residuals(
            self.data_term.forward, self.data_term.forward.padded(self.parameterisation.in_depth(models)), self.phase
        )
        return Residuals(found.misfit, found.data, self.trend_weight * found.trend)

    def fits(self, models: TimeModel, keep: int = 1) -> Asking[list[Candidate]]:
        """The best `keep` of a batch, once moved within the bounds."""
        found = []
        for part in self.in_parts(self.parameterisation.project(models)):
            residuals = yield from self.residuals(part)
            losses = np.nan_to_num(self.data_term.likelihood.loss(residuals.data), nan=np.inf)
            ground_chi2 = (self._prior_terms(part) ** 2).sum(axis=1)
            for i in self._scores(losses, residuals.trend, ground_chi2).argsort()[:keep]:
                own = Residuals(residuals.misfit[i], residuals.data[i].copy(), residuals.trend[i].copy())
                found.append(Candidate(part[i], own, losses[i], ground_chi2[i]))
        return sorted(found, key=self.score)[:keep]

    def fit(self, models: TimeModel) -> Asking[Candidate]:
        """Of one model, or the best of a batch."""
        return (yield from self.fits(models if models.values.ndim == 3 else models[None]))[0]

    def in_parts(self, models: TimeModel) -> list[TimeModel]:
        parts = min(len(models), 1 + len(models) * self.data_term.forward.size // _MOST_VALUES)
        return [TimeModel(values) for values in np.array_split(models.values, parts)]

    def score(self, fit: Candidate) -> float:
        """What growth minimises: the loss, raised by any departure from the trend or from ordinary ground."""
        return float(self._scores(fit.loss, fit.residuals.trend, fit.ground_chi2))

    def best(self, *fits: Candidate) -> Candidate:
        return min(fits, key=self.score)

    def recount(self, fit: Candidate) -> None:
        """Count the independent data anew, from a fit's residual."""
        if self.settings.prior:
            self.independent = self.data_term.likelihood.noise(fit.residuals.data, self.uniform_energy).count

    def pays(self, simpler: Candidate, richer: Candidate) -> bool:
        """The information criterion: whether further layers save more in −2 log probability than their price.

        The noise is judged from the richer fit, since the simpler one's residual may still hold signal. A field
        residual is correlated, so the criterion would stop too early: the first `layers_resolved` are not charged.
        """
        noise, unpriced = (
            self.data_term.likelihood.noise(richer.residuals.data, self.uniform_energy),
            self.data_term.resolution.layers,
        )
        if unpriced and self.only_noise(simpler):
            unpriced = 0
        without, with_them = (
            noise.deviance(fit.residuals) + fit.ground_chi2 + self.settings.price * max(fit.layers, unpriced)
            for fit in (simpler, richer)
        )
        return bool(with_them < without)

    def only_noise(self, fit: Candidate) -> bool:
        return self.data_term.likelihood.only_noise(fit.residuals.data)

    def refit(self, fit: Candidate, iterations: int, tolerance: float | None = None) -> Asking[Candidate]:
        """Adjust every layer, until an iteration gains less than `tolerance` of the score."""
        free, settings = self.parameterisation.free(fit.layers), self.settings
        if not free.any() or fit.loss == np.inf:
            return fit

        def linearise(fit: Candidate) -> Asking[tuple[Linearisation, Constraints]]:
            return (yield from self.linearise(fit)), self.constraints(fit.model)

        def best_after(fit: Candidate, steps: np.ndarray) -> Asking[Candidate]:
            return self.fit(fit.model.stepped(free, steps))

        limits = iterations, tolerance or settings.tolerance, settings.dampings
        return (yield from levenberg_marquardt(fit, self.score, linearise, best_after, *limits))

    def refit_best(self, finalists: list[Candidate], keep: int = 1, hurry: int = 1) -> Asking[list[Candidate]]:
        """Refit each finalist briefly, and then the best in full, or `hurry` times less. Gives the best `keep`."""
        settings, spare = self.settings, 1 if keep > 1 else 0
        rounds = [(settings.brief, keep + spare)] if len(finalists) > keep + spare else []
        for iterations, kept in [*rounds, (settings.full // hurry, keep)]:
            refitted = yield from together(
                [self.refit(fit, iterations, hurry * settings.tolerance) for fit in finalists]
            )
            finalists = self.distinct(sorted(refitted, key=self.score), kept, settings.same)
        return finalists

    def distinct(self, fits: list[Candidate], keep: int, apart: float) -> list[Candidate]:
        """The first `keep` of the fits whose log velocities differ by `apart` RMS from those of all before them."""
        if keep == 1:
            return fits[:1]
        deepest = 1.2 * max(self.parameterisation.depths(fit.model).max(initial=1e-9) for fit in fits)
        depths = deepest * np.linspace(0.1, 1, 48) ** 2
        kept: list[Candidate] = []
        profiles: list[np.ndarray] = []
        for fit in fits:
            profile = fit.model.log_velocity[np.searchsorted(self.parameterisation.depths(fit.model), depths)]
            if all(np.sqrt(np.mean((profile - other) ** 2)) > apart for other in profiles):
                kept.append(fit)
                profiles.append(profile)
            if len(kept) == keep:
                break
        return kept

    def linearise(self, fit: Candidate) -> Asking[Linearisation]:
        """The terms of the score under their `weights`, and their derivatives by each free entry."""
        model, free = fit.model, self.parameterisation.free(fit.layers)
        nudged = self.nudged(model)
        of_prior = self._prior_terms(nudged) / np.sqrt(self.independent)
        terms, weights = np.append(fit.residuals.vector, of_prior[0]), self.weights(fit)
        weights = np.append(weights, np.full(of_prior.shape[1], self._prior_weight(fit)))
        if not free.any():
            return Linearisation(weights * terms, np.zeros((len(terms), 0)))
        if self.data_term.forward.cheap_jacobian:
            by_data = yield from self.derivatives(model, nudged[1:], self.parameterisation)
        else:  # step away from an upper bound, and from the interface below
            steps = np.where(model.values + STEP > self.parameterisation.box[1, : fit.layers], -STEP, STEP)
            steps[:-1, TIME] = np.where(np.diff(model.times) < STEP, -STEP, STEP)
            stepped = yield from self.residuals(model.stepped(free, np.diag(steps[free])))
            by_data = finite(stepped.vector - fit.residuals.vector) / steps[free][:, None]
        by_prior = (of_prior[1:] - of_prior[0]) / NUDGE
        jacobian = np.hstack([by_data, by_prior], dtype=by_data.dtype)
        jacobian *= weights.astype(jacobian.dtype)
        return Linearisation(weights * terms, jacobian.T)

    def derivatives(
        self, model: TimeModel, nudged: TimeModel, parameterisation: TimeParameterisation
    ) -> Asking[np.ndarray]:
        """(n, terms) `Forward.jacobian`, which counts as one evaluation with gradients."""
        here, near = (self.data_term.forward.padded(parameterisation.in_depth(each)) for each in (model, nudged))
        return finite((yield from ask_for(self.data_term.forward.jacobian, self.phase, here, near)))

    def weights(self, fit: Candidate) -> np.ndarray:
        """(terms,) under which the sum of squares of `Residuals.vector` has the gradient of the score's logarithm."""
        of_prior = np.full(len(fit.residuals.trend), self._prior_weight(fit))
        return np.append(self.data_term.likelihood.weights(fit.residuals.data), of_prior)

    def _prior_weight(self, fit: Candidate) -> float:
        return float(self._scores(1.0, fit.residuals.trend, fit.ground_chi2) ** -0.5)

    def _scores(self, losses: np.ndarray | float, trend: np.ndarray, ground_chi2: np.ndarray | float) -> np.ndarray:
        return np.asarray(losses * (1 + (trend**2).sum(axis=-1) + ground_chi2 / self.independent))

    def _prior_terms(self, models: TimeModel) -> np.ndarray:
        if self.settings.prior is None:
            return np.zeros((len(models), 0))
        return self.settings.prior.terms(self.parameterisation, models, self.data_term.resolution.shortest_period)

    def nudged(self, model: TimeModel) -> TimeModel:
        """A batch of the model itself, and then of it moved a very little in each free entry."""
        free = self.parameterisation.free(model.layers)
        return model.stepped(free, NUDGE * np.eye(free.sum() + 1, free.sum(), -1))

    def constraints(self, model: TimeModel) -> Constraints:
        slacks = self.parameterisation.slack(self.nudged(model))
        slack, normals = np.maximum(slacks[0], 0) + 1e-7, (slacks[1:] - slacks[0]).T / NUDGE
        near = slack <= _FAR_BOUND * np.linalg.norm(normals, axis=1) + 1e-6
        return Constraints(slack[near], normals[near])
