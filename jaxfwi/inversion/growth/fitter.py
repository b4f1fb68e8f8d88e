"""Evaluating candidate models during growth, refitting all their layers at once, and comparing them.

Growth minimises the score  L (1 + ‖t‖² + ‖g‖²/n).  L is the loss of the data residual, t holds the departures from any
trend, g those from the ground's prior, and n is the count of independent data. As factors, the two priors fade as the
fit improves, and need no estimate of the noise.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.time_model import TIME, TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.settings import GrowthSettings
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.term import DataTerm, ask_residuals, least_squares_weights
from jaxfwi.objective.together import ask_for, together
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Ask, Asking, finite

ROUNDING = 1e-10  # a score that float32 cannot improve on
SAME = 0.03  # an RMS difference of log velocity, below which two models are one
_STEP = 0.003  # for differences, in periods and logarithms: well above float32 noise, and still linear
_MOST_VALUES = 2**21  # of residuals asked for at once, so that they take little memory
_FAR_BOUND = 0.5  # bounds farther away than such a step are left to the clipping that follows it, which is quicker


class Candidate(NamedTuple):
    """A model with its residuals, their `Likelihood.loss`, and the terms g of the ground's prior."""

    model: TimeModel
    residuals: Residuals
    loss: float
    ground: np.ndarray

    @property
    def layers(self) -> int:
        return self.model.layers


@dataclass
class Fitter:
    """Fits models to one data term, by requests to the driver. Read `yield from` as a call that evaluates models.

    Variants are made with `replace`. They share `rng` and `rivals`, but each has its own `independent`.

    Attributes:
        offer: is given a model now and then, to be the answer if the run is stopped.
        phase: the name under which evaluations are counted.
        uniform_energy: see `Likelihood.noise`.
        independent: n, the count of independent data.
        trend_weight: multiplies the departures from a trend.
        window: the one-way times between which interfaces may be added, in periods.
        rivals: the models that growth has kept alive at any time.
    """

    data_term: DataTerm
    parameterisation: TimeParameterisation
    settings: GrowthSettings
    rng: np.random.Generator
    offer: Callable[[TimeModel], Iterable[Ask]] = lambda _: ()
    phase: str = "grow"
    uniform_energy: float = 0.0
    independent: float = 100.0
    trend_weight: float = 1.0
    window: tuple[float, float] = (0.0, np.inf)
    rivals: list[TimeModel] = field(default_factory=list)

    def residuals(self, models: TimeModel) -> Asking[Residuals]:
        """The residuals of a batch, which is not moved within the bounds."""
        forward = self.data_term.forward
        found = yield from ask_residuals(forward, forward.padded(self.parameterisation.in_depth(models)), self.phase)
        return replace(found, trend=self.trend_weight * found.trend)

    def fits(self, models: TimeModel, keep: int) -> Asking[list[Candidate]]:
        """The best `keep` of a batch, once it has been moved within the bounds."""
        found = []
        for part in self._in_parts(self.parameterisation.project(models)):
            residuals, ground = (yield from self.residuals(part)), self._ground(part)
            losses = np.nan_to_num(self.data_term.likelihood.loss(residuals.data), nan=np.inf)
            for i in (losses * (1 + (self._priors(residuals, ground) ** 2).sum(axis=1))).argsort()[:keep]:
                own = replace(residuals[i], data=residuals.data[i].copy())  # so that the batch can be freed
                found.append(Candidate(part[i], own, losses[i], ground[i]))
        return sorted(found, key=self.score)[:keep]

    def fit(self, models: TimeModel) -> Asking[Candidate]:
        """One model as a candidate, or the best of a batch."""
        return (yield from self.fits(models if models.values.ndim == 3 else models[None], 1))[0]

    def score(self, fit: Candidate) -> float:
        priors = self._priors(fit.residuals, fit.ground)
        return float(fit.loss * (1 + priors @ priors))

    def recount(self, fit: Candidate) -> None:
        """Count the independent data anew, from a candidate's residual."""
        if self.settings.prior:
            self.independent = self.data_term.likelihood.noise(fit.residuals.data, self.uniform_energy).count

    def only_noise(self, fit: Candidate) -> bool:
        return self.data_term.likelihood.only_noise(fit.residuals.data)

    def justifies(self, simpler: Candidate, richer: Candidate) -> bool:
        """The information criterion: whether more layers lower  −2 log likelihood + ‖g‖² + penalty × layers.

        The noise is judged from the richer fit, since the simpler one's residual may still hold signal. A field
        residual is correlated, so the criterion would stop too early: the first `Resolution.layers` are not charged.
        """
        noise = self.data_term.likelihood.noise(richer.residuals.data, self.uniform_energy)
        if (uncharged := self.data_term.resolution.layers) and self.only_noise(simpler):
            uncharged = 0
        without, with_them = (
            noise.deviance(fit.residuals)
            + fit.ground @ fit.ground
            + self.settings.layer_penalty * max(fit.layers, uncharged)
            for fit in (simpler, richer)
        )
        return bool(with_them < without)

    def refit(self, fit: Candidate, iterations: int, tolerance: float = 0.01) -> Asking[Candidate]:
        """Adjust every layer, until an iteration gains less than `tolerance` of the score."""

        def linearise(fit: Candidate) -> Asking[tuple[Linearisation, Constraints]]:
            return (yield from self.linearise(fit)), self.constraints(fit.model)

        def best_after(fit: Candidate, steps: np.ndarray) -> Asking[Candidate]:
            return self.fit(fit.model.stepped(free, steps))

        free = self.parameterisation.free(fit.layers)
        iterations = iterations if free.any() and fit.loss < np.inf else 0
        return levenberg_marquardt(
            fit, self.score, linearise, best_after, iterations, tolerance, self.settings.dampings
        )

    def refit_best(self, finalists: list[Candidate], keep: int = 1) -> Asking[list[Candidate]]:
        """Refit each finalist briefly, and the best of them in full. Gives the best `keep` that are distinct."""
        shortlist = keep + (keep > 1)
        rounds = [(self.settings.brief, shortlist)] if len(finalists) > shortlist else []
        for iterations, kept in [*rounds, (self.settings.full, keep)]:
            refitted = yield from together([self.refit(fit, iterations) for fit in finalists])
            finalists = self.distinct(sorted(refitted, key=self.score), kept, SAME)
        return finalists

    def distinct(self, fits: list[Candidate], keep: int, apart: float) -> list[Candidate]:
        """The first `keep` of the fits whose log velocities differ by `apart` RMS from those of all kept before."""
        interfaces = [self.parameterisation.depths(fit.model) for fit in fits]
        depths = 1.2 * np.concatenate(interfaces).max(initial=1e-9) * np.linspace(0.1, 1, 48) ** 2
        kept: list[Candidate] = []
        profiles: list[np.ndarray] = []
        for fit, own in zip(fits, interfaces, strict=True):
            profile = fit.model.log_velocity[own.searchsorted(depths)]
            if len(kept) < keep and all(np.mean((profile - other) ** 2) > apart**2 for other in profiles):
                kept.append(fit)
                profiles.append(profile)
        return kept

    def linearise(self, fit: Candidate) -> Asking[Linearisation]:
        """The terms of the score under their `weights`, and their derivatives by each free entry of the model."""
        model, parameterisation = fit.model, self.parameterisation
        free, weights = parameterisation.free(fit.layers), self.weights(fit)
        terms = weights * np.append(fit.residuals.data, self._priors(fit.residuals, fit.ground))
        if not free.any():
            return Linearisation(terms, np.zeros((len(terms), 0)))
        if self.data_term.forward.cheap_jacobian:
            of_data = yield from self.derivatives(model, parameterisation.nudged(model), parameterisation)
        else:  # step away from an upper bound, and from the interface below
            steps = np.where(model.values + _STEP > parameterisation.box[1, : fit.layers], -_STEP, _STEP)
            steps[:-1, TIME] = np.where(np.diff(model.times) < _STEP, -_STEP, _STEP)
            of_data = yield from self.differences(fit, model.stepped(free, np.diag(steps[free])), steps[free])
        of_ground = parameterisation.linearised(self._ground, model)[1].T / self.independent**0.5
        jacobian = np.hstack([of_data, of_ground], dtype=of_data.dtype) * weights.astype(of_data.dtype)
        return Linearisation(terms, jacobian.T)

    def derivatives(
        self, model: TimeModel, nudged: TimeModel, parameterisation: TimeParameterisation
    ) -> Asking[np.ndarray]:
        """`Forward.jacobian`, (n, residuals). It counts as one evaluation with gradients."""
        forward = self.data_term.forward
        here, near = (forward.padded(parameterisation.in_depth(each)) for each in (model, nudged))
        return finite((yield from ask_for(forward.jacobian, self.phase, here, near)))

    def differences(self, fit: Candidate, trials: TimeModel, steps: np.ndarray) -> Asking[np.ndarray]:
        """One-sided differences, (n, residuals), from n trial models that are each one of the `steps` from `fit`."""
        changes = []
        for part in self._in_parts(trials):
            changes.append((yield from self.residuals(part)).vector - fit.residuals.vector)
        return finite(np.vstack(changes)) / steps[:, None]

    def weights(self, fit: Candidate) -> np.ndarray:
        """The weight of each term of the score in a step of least squares: those of the data, then t, then g."""
        return least_squares_weights(
            self.data_term.likelihood, fit.residuals.data, self._priors(fit.residuals, fit.ground)
        )

    def constraints(self, model: TimeModel) -> Constraints:
        """The bounds that a step from this model might meet."""
        slack, normals = self.parameterisation.linearised(self.parameterisation.slack, model)
        near = slack <= _FAR_BOUND * np.linalg.norm(normals, axis=1) + 1e-6
        return Constraints(slack[near].clip(min=0) + 1e-7, normals[near])

    def _priors(self, residuals: Residuals, ground: np.ndarray) -> np.ndarray:
        """t and then g/√n, of one model or of each of a batch."""
        return np.hstack([residuals.trend, ground / self.independent**0.5])

    def _ground(self, models: TimeModel) -> np.ndarray:
        if self.settings.prior is None:
            return np.zeros((len(models), 0))
        return self.settings.prior.terms(self.parameterisation, models, self.data_term.resolution.shortest_period)

    def _in_parts(self, models: TimeModel) -> Iterable[TimeModel]:
        parts = min(len(models), 1 + len(models) * self.data_term.forward.size // _MOST_VALUES)
        return map(TimeModel, np.array_split(models.values, parts))
