"""`method="grow"`: attempts that each start, grow, rearrange and settle, until the best leaves only noise."""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.time_model import TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.fitter import ROUNDING, Candidate, Fitter
from jaxfwi.inversion.growth.loop import grow, rearrange
from jaxfwi.inversion.growth.plans import plan_for
from jaxfwi.inversion.growth.settle import settle
from jaxfwi.inversion.growth.starts import Beginning, Known, from_uniform, uniform_fits
from jaxfwi.inversion.growth.unseen import plainest
from jaxfwi.inversion.polish import polished
from jaxfwi.inversion.posed import Posed
from jaxfwi.optimize.protocol import Asking, Start, Steps, Stop
from jaxfwi.pytrees import batch_of_one

_LAYERS_OF_A_START = 8  # at most, unless an earlier attempt has found more
_MOST_EVALUATIONS = 50_000  # after which no new attempt begins


def growth(posed: Posed, start: Start) -> Steps:
    """One run. Its answer is a model, since "auto" has no fixed cube, and every request carries the best so far."""
    run = _Growth(posed, start.rng)
    steps = run.steps(start.point)
    try:
        ask = next(steps)
        while True:
            run.evaluations += len(ask.points)
            ask = steps.send((yield replace(ask, answer=run.answer)))
    except StopIteration as end:
        return end.value


class _Growth:
    """The state of one run.

    Attributes:
        own: fits the problem's own misfit, within the user's own bounds.
        loose: fits the `guide`, within ranges that all layers share, so that any may be split or dropped.
        found: where each attempt ended.
        best: the best of those and of the user's start.
        answer: the model and misfit that the run would return if it were stopped now.
    """

    best: Candidate
    answer: tuple[LayeredModel, float] | None = None
    evaluations = 0

    def __init__(self, posed: Posed, rng: np.random.Generator) -> None:
        self.posed, self.bounds, data_term = posed, cast(Bounds, posed.bounds), posed.data_term
        self.starts, settings = plan_for(data_term)
        parameterisation = TimeParameterisation(self.bounds, data_term.resolution.period)
        self.own = Fitter(data_term, parameterisation, settings, rng, phase="refit")
        self.loose = Fitter(data_term.guide, parameterisation.loosened(), settings, rng, self._offer)
        self.found: list[Candidate] = []

    def steps(self, point: np.ndarray | None) -> Steps:
        """If the user gave a `point`, the first attempt takes its model in place of a grown one."""
        own, loose, (first, *later) = self.own, self.loose, self.starts
        uniform = yield from uniform_fits(loose)
        own.uniform_energy = loose.uniform_energy = uniform[0].residuals.energy + ROUNDING
        yield from self._offer(uniform[0].model)
        if point is None:
            yield from self._attempt(first, uniform, None)
            self.best = self.found[0]
        else:
            given = self.posed.parameterisation.to_model(point)
            self.best = yield from own.fit(own.parameterisation.in_time(given))
            self.answer = self._answer(self.best)
            yield from self._finish(loose.parameterisation.in_time(given))
        self._keep_better()
        for beginning in later:
            if not self._should_try_again():
                break
            yield from self._attempt(beginning, uniform, self.best)
            self._keep_better()
        if point is None:  # or else what is unseen stays as the user gave it
            self.best = yield from plainest(own, self.best)
        self.answer = self._answer(self.best)
        if self.posed.penalty or not own.data_term.likelihood.least_squares:
            self.answer = yield from polished(self.posed, *self.answer)
        # Models that were grown within shared ranges are no rivals if they may break a layer's own.
        rivals = loose.rivals if self.bounds.auto or not own.parameterisation.has_own_ranges else []
        return Stop(*self._ending(), self.answer, tuple(map(loose.parameterisation.answer, rivals)))

    def _attempt(self, beginning: Beginning, uniform: list[Candidate], best: Candidate | None) -> Asking[None]:
        """A start sees only the first data term, for which it was made. Growth from there sees them all."""
        fitter, initial = replace(self.loose, trend_weight=self.loose.settings.trend_weight), []
        layers = min(max(best.layers if best else 0, _LAYERS_OF_A_START), self.bounds.layers)
        known = Known([fit.model for fit in uniform], layers, best)
        if layers <= uniform[0].layers:
            beginning = from_uniform
        for model in (yield from beginning(replace(fitter, data_term=fitter.data_term.parts[0]), known)):
            initial.append((yield from fitter.fit(model)))
        if len(initial) == 1:
            fitter.recount(initial[0])
        if initial:
            grown = yield from grow(fitter, initial, self.bounds.layers, forced=not self.bounds.auto)
            yield from self._finish(grown.model)

    def _finish(self, model: TimeModel) -> Asking[None]:
        """End an attempt: rearrange the model's interfaces, and settle it within the user's own bounds."""
        fitter = replace(self.loose, phase="mend")
        fitter.recount(fit := (yield from fitter.fit(model)))
        fit = yield from rearrange(fitter, (yield from fitter.refit(fit, 30)))
        self.found.append((yield from settle(self.own, fitter, fit)))

    def _keep_better(self) -> None:
        """Make the last attempt's fit the answer, if it is the best yet."""
        own = self.own
        simpler, richer = sorted([self.found[-1], self.best], key=lambda fit: fit.layers)
        if simpler.layers < richer.layers:
            self.best = richer if own.justifies(simpler, richer) else simpler
        elif own.data_term.likelihood.least_squares:
            self.best = min(simpler, richer, key=own.score)
        else:
            self.best = min(simpler, richer, key=lambda fit: fit.residuals.misfit)
        self.answer = self._answer(self.best)

    def _should_try_again(self) -> bool:
        own, agreeing = self.own, self._agreeing()
        # Where the earth is not one that the bounds allow, attempts keep coming back to the same minimum.
        if 0 < own.settings.agreeing <= agreeing or self.evaluations > _MOST_EVALUATIONS or self.bounds.layers == 1:
            return False
        # Noise in the data's own band looks just like a wrong model. A second attempt that agrees tells them apart.
        alone = agreeing < min(own.settings.agreeing, 2)
        return not own.only_noise(self.best) or (
            alone and not own.data_term.likelihood.noise(self.best.residuals.data).plain
        )

    def _agreeing(self) -> int:
        """How many attempts did as well as the best. Fits that explain little are all near 1, and must be nearer."""
        score = self.own.score
        best = min(self.found, key=score)
        nearness = np.clip(1 / (best.residuals.energy + ROUNDING) - 1, 0.01, 1) * (1 - self.own.settings.better)
        return sum(score(fit) <= score(best) * (1 + nearness) + ROUNDING for fit in self.found)

    def _ending(self) -> tuple[str, bool]:
        """Why growth stopped, and whether it has converged."""
        if self.bounds.auto and self.best.layers == self.bounds.layers:
            return f"Growth stopped at its limit of {self.bounds.layers} layers. Raise max_layers to go on.", False
        unconfirmed = self.own.settings.agreeing and len(self.found) > self._agreeing() == 1
        if unconfirmed and not self.own.only_noise(self.best):
            return (
                f"Growth found its best fit only once in {len(self.found)} attempts, and more than noise may be left. "
                "Try runs=5, or narrower bounds."
            ), False
        if self.bounds.auto:
            return "More layers did not fit the data significantly better.", True
        return "Every layer was placed.", True

    def _offer(self, model: TimeModel) -> Asking[None]:
        """Until an attempt has ended, the answer is the best model on its way, within the user's own bounds."""
        if not self.found:
            missing = 0 if self.bounds.auto else self.bounds.layers - model.layers
            model, _ = model.subdivided(model.times[-1] + np.arange(1, missing + 1) / (missing + 1))
            fit = yield from replace(self.own, phase="grow").fit(model)
            if self.answer is None or fit.residuals.misfit < self.answer[1]:
                self.answer = self._answer(fit)

    def _answer(self, fit: Candidate) -> tuple[LayeredModel, float]:
        """The model, and its misfit with any penalty."""
        model, penalty = self.own.parameterisation.answer(fit.model), self.posed.penalty
        misfit = fit.residuals.misfit + (penalty(batch_of_one(model))[0] if penalty else 0)
        return model, float(misfit if np.isfinite(misfit) else np.inf)
