"""`method="grow"`: attempts that each start, grow, rearrange and settle, until the best leaves only noise."""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.time_model import TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.fitter import Candidate, Fitter
from jaxfwi.inversion.growth.loop import ROUNDING, grow, rearrange
from jaxfwi.inversion.growth.plans import plan_for
from jaxfwi.inversion.growth.settle import settle
from jaxfwi.inversion.growth.starts import Beginning, Known, from_uniform, uniform_fits
from jaxfwi.inversion.growth.unseen import plainest
from jaxfwi.inversion.polish import polished
from jaxfwi.inversion.posed import Posed
from jaxfwi.optimize.protocol import Asking, Start, Steps, Stop
from jaxfwi.pytrees import batch_of_one


def growth(posed: Posed, start: Start) -> Steps:
    """One run. Its answer is a model, since "auto" has no fixed cube, and every request carries the best so far."""
    run = _Run(posed, start)
    steps = run.steps()
    try:
        ask = next(steps)
        while True:
            run.evaluations += len(ask.points)
            ask = steps.send((yield replace(ask, answer=run.answer)))
    except StopIteration as end:
        return end.value


class _Run:
    """The state of one run.

    Attributes:
        own: fits the problem's own misfit, within the user's own bounds.
        loose: fits the `guide`, within ranges that all layers share, so that any may be split or dropped.
        found: where each attempt ended.
        answer: the model and misfit that the run would return if it were stopped now.
    """

    def __init__(self, posed: Posed, start: Start) -> None:
        self.posed, data_term, bounds = posed, posed.data_term, cast(Bounds, posed.bounds)
        self.plan, self.bounds, self.start = plan_for(data_term), bounds, start
        parameterisation = TimeParameterisation(bounds, data_term.resolution.period)
        self.own = Fitter(data_term, parameterisation, self.plan.settings, start.rng, phase="refit")
        self.loose = Fitter(
            data_term.guide, parameterisation.loosened(), self.plan.settings, start.rng, self.plan.moves, self._offer
        )
        self.found: list[Candidate] = []
        self.best: Candidate | None = None
        self.answer: tuple[LayeredModel, float] | None = None
        self.evaluations = 0

    def steps(self) -> Steps:
        uniform = yield from uniform_fits(self.loose)
        self.own.uniform_energy = self.loose.uniform_energy = uniform[0].residuals.energy + ROUNDING
        yield from self._offer(uniform[0].model)
        for number, beginning in enumerate(self.plan.starts):
            if number and not self._should_try_again():
                break
            known = Known([fit.model for fit in uniform], self.best.model if self.best else None)
            yield from self._attempt(
                beginning if self.bounds.layers > uniform[0].layers else from_uniform, known, number
            )
        if self.best and self.start.point is None:  # or else what is unseen stays as the user gave it
            self.best = yield from plainest(self.own, self.best)
            self.answer = self._answer(self.best)
        if self.posed.penalty or not self.own.data_term.likelihood.least_squares:
            yield from self._polish()
        comparable = (
            self.bounds.auto or not self.own.parameterisation.has_own_ranges
        )  # else they may break a layer's own range
        rivals = map(self.loose.parameterisation.answer, self.loose.rivals if comparable else [])
        return self._ending()._replace(answer=self.answer, rivals=tuple(rivals))

    def _attempt(self, beginning: Beginning, known: Known, number: int) -> Asking[None]:
        widen = number % 4 < 2  # two attempts within the plan's wider bounds, two without, and so on
        fitter = replace(
            self.loose, parameterisation=self.plan.widened(self.loose) if widen else self.loose.parameterisation
        )
        if number == 0 and self.start.point is not None:
            given = LayerParameterisation.of(self.bounds).to_model(self.start.point)
            self._keep((yield from self.own.fit(self.own.parameterisation.in_time(given))))
            model = fitter.parameterisation.in_time(given)
        elif (grown := (yield from self._grown(fitter, beginning, known))) is not None:
            model = grown.model
        else:
            return
        fitter.recount(fit := (yield from fitter.fit(model)))
        fit = yield from rearrange(replace(fitter, phase="mend"), (yield from fitter.refit(fit, 30)))
        self.found.append((yield from settle(self.own, replace(fitter, phase="refit"), fit, self.plan.moved)))
        self._keep(self.found[-1])

    def _grown(self, fitter: Fitter, beginning: Beginning, known: Known) -> Asking[Candidate | None]:
        """None if the start passes its turn. A start sees only the first piece of evidence, for which it was made."""
        fitter, initial = replace(fitter, trend_weight=fitter.settings.trend_weight), []
        for model in (yield from beginning(replace(fitter, data_term=fitter.data_term.parts[0]), known)):
            initial.append((yield from fitter.fit(model)))
        if not initial:
            return None
        if len(initial) == 1:
            fitter.recount(initial[0])
        return (yield from grow(fitter, initial, self.bounds.layers, forced=not self.bounds.auto))

    def _should_try_again(self) -> bool:
        assert self.best
        settings, agreeing = self.plan.settings, self._agreeing()
        # Where the earth is not one that the bounds allow, attempts keep coming back to the same minimum.
        if 0 < settings.agreeing <= agreeing or self.evaluations > settings.most_evaluations:
            return False
        # Noise in the data's own band looks just like a wrong model. A second attempt that agrees tells them apart.
        unconfirmed = (
            agreeing < min(settings.agreeing, 2)
            and not self.own.data_term.likelihood.noise(self.best.residuals.data).plain
        )
        return self.bounds.layers > 1 and (unconfirmed or not self.own.only_noise(self.best))

    def _agreeing(self) -> int:
        """How many attempts did as well as the best. Fits that explain little are all near 1, and must be nearer."""
        best, score = self.own.best(*self.found), self.own.score
        nearness = np.clip(1 / (best.residuals.energy + ROUNDING) - 1, 0.01, 1) * (1 - self.plan.settings.better)
        return sum(score(fit) <= score(best) * (1 + nearness) + ROUNDING for fit in self.found)

    def _ending(self) -> Stop:
        assert self.best
        if self.bounds.auto and self.best.layers == self.bounds.layers:
            return Stop(
                f"Growth stopped at its limit of {self.bounds.layers} layers. Raise max_layers to go on.", False
            )
        unconfirmed = self.plan.settings.agreeing and len(self.found) > 1 and self._agreeing() == 1
        if unconfirmed and not self.own.only_noise(self.best):
            found = f"Growth found its best fit only once in {len(self.found)} attempts"
            return Stop(f"{found}, and more than noise may be left. Try runs=5, or narrower bounds.", False)
        if self.bounds.auto:
            return Stop("More layers did not fit the data significantly better.")
        return Stop("Every layer was placed.")

    def _offer(self, model: TimeModel) -> Asking[None]:
        """Until an attempt has ended, the answer is the best model on its way, within the user's own bounds."""
        if not self.found:
            missing = 0 if self.bounds.auto else self.bounds.layers - model.layers
            model, _ = model.subdivided(model.times[-1] + np.arange(1, missing + 1) / (missing + 1))
            fit = yield from replace(self.own, phase="grow").fit(model)
            if self.answer is None or fit.residuals.misfit < self.answer[1]:
                self.answer = self._answer(fit)

    def _keep(self, fit: Candidate) -> None:
        """Make it the answer, if it is the best yet."""
        if self.best and fit.layers != self.best.layers:
            simpler, richer = sorted([fit, self.best], key=lambda one: one.layers)
            self.best = richer if self.own.pays(simpler, richer) else simpler
        else:
            measure = (
                self.own.score if self.own.data_term.likelihood.least_squares else lambda one: one.residuals.misfit
            )
            self.best = min(fit, self.best or fit, key=measure)
        self.answer = self._answer(self.best)

    def _answer(self, fit: Candidate) -> tuple[LayeredModel, float]:
        """The model, and its misfit with any penalty."""
        model, penalty = self.own.parameterisation.answer(fit.model), self.posed.penalty
        misfit = fit.residuals.misfit + (penalty(batch_of_one(model))[0] if penalty else 0)
        return model, float(misfit if np.isfinite(misfit) else np.inf)

    def _polish(self) -> Asking[None]:
        """Layers are placed by least squares alone. They are then moved to the nearest minimum of the whole misfit."""
        assert self.answer
        model, misfit = self.answer
        posed = self.posed.with_layers(model.layers)
        run = yield from polished(posed, posed.parameterisation.from_model(model).clip(0, 1), misfit)
        if run.value < misfit:
            self.answer = posed.parameterisation.to_model(run.best), run.value
