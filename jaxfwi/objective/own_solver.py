"""The user's own function as the solver. It replaces the simulation alone: its traces are conditioned and compared as
ours would be."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.objective.comparison import TraceComparison, compared
from jaxfwi.objective.findings import Finding, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.misfits import OnHost
from jaxfwi.objective.plane import arrivals
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.plane.term import PlaneLikelihood
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.term import Checks, DataTerm, Functions
from jaxfwi.objective.user_forward import UserForward
from jaxfwi.programs.user_function import UserFunction
from jaxfwi.pytrees import batch_of_one, one_of_batch
from jaxfwi.settings import is_traced
from jaxfwi.signals.filters import flat_top
from jaxfwi.waves.survey import Survey

_AT_ONCE = 8  # models whose traces are compared in one call


def own_solver_term(traces: Selection, examples: Model) -> DataTerm:
    """`examples` are a batch of models within the bounds, on which the function is tried."""
    forward = OwnSolver(traces, examples)
    prepared, period = forward.prepared, forward.prepared.period
    size = np.linalg.norm(forward.function(batch_of_one(forward.function.example))) + 1e-300
    resolution = forward.resolution_within(traces.record.bounds, Resolution(period, period / 2, 2 * period), 1 / size)
    if resolution.divisible and not traces.offsets.any():  # with no moveout, traces give only times and contrasts
        resolution = replace(resolution, fixes_averages=False, resolves_beds=True)
    name = forward.function.name.split(": ")[-1]
    return DataTerm(
        "the traces", forward, PlaneLikelihood(prepared), forward, resolution, name, traces.settings, black_box=True
    )


@dataclass(frozen=True)
class _OnSurvey:
    """A solver as a function of the model alone. A trace of it holds the survey, so that need not be compared."""

    solver: Callable[..., ArrayLike]
    survey: Survey = field(compare=False)

    @property
    def __name__(self) -> str:
        return self.solver.__name__

    def __call__(self, model: Model) -> ArrayLike:
        return self.solver(model, self.survey)


class OwnSolver(UserForward, Checks):
    """The function is always given the whole survey as it was sampled, and only its wavelet may be replaced."""

    limits = Limits(largest_error=np.inf)

    def __init__(self, traces: Selection, examples: Model) -> None:
        prepared, survey, solver = Prepared.of(traces), traces.record.survey, traces.record.solver
        assert callable(solver)
        self._padding = 0, 0
        if traces.estimates_wavelet:
            # The comparison expects a longer record than the function gives. So the probe is delayed until it is all
            # within the record, whose traces are then moved back. What that loses at the end is not compared.
            probed, dt = prepared.simulated, survey.dt
            before = round((survey.start - probed.start) / dt)
            delay = int(np.clip(math.ceil((min(survey.start, 0) - probed.wavelet.span[0]) / dt), 0, before))
            self._padding = before - delay, probed.samples - survey.samples - before + delay
            survey = replace(survey, wavelet=replace(probed.wavelet, delay=probed.wavelet.delay + delay * dt))
            kept = flat_top(survey.time, -np.inf, survey.time[-1 - min(delay, survey.samples // 2)], traces.period / 2)
            prepared = Prepared.of(traces, kept)
        self.prepared, self.numbers, self.size = prepared, traces.numbers, prepared.data.size
        shape = *getattr(survey, "shape", [survey.trace_count]), survey.samples
        self.function = UserFunction("solver", _OnSurvey(solver, survey), examples, shape)

    def residuals(self, models: Model) -> Residuals:
        simulated, comparison = self._simulated(models), self.prepared.comparison
        with_trend = models if comparison.trend else None  # or each count of layers would be compiled
        if is_traced(models):
            return _compared(comparison, simulated, with_trend)
        count = len(simulated)
        size = 1 if count == 1 else _AT_ONCE
        batches = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
        # In float64, since derivatives may have to be found by differences.
        with jax.enable_x64(True), jax.core.eval_context():
            found = [_compared(comparison, *one_of_batch((simulated, with_trend), rows)) for rows in batches]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)

    def functions(self, parameterisation: Parameterisation) -> Functions:
        functions = super().functions(parameterisation)
        if not self.function.traceable or isinstance(self.prepared.comparison.misfit, OnHost):
            return functions
        gradient = jax.jit(jax.grad(lambda point: self.misfit(parameterisation.to_model(point[None]))[0]))
        return functions._replace(
            gradients=lambda points: np.column_stack([functions.values(points), list(map(gradient, points))])
        )

    def review(self, model: Model, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        """It assumes nothing of the physics, so it says only how much is left, and when."""
        prepared, findings = self.prepared, self.nan_findings()
        with jax.enable_x64(True):
            fitted = _fitted(prepared.comparison, self._simulated(self.padded(batch_of_one(model)))[0])
        residual = residuals.data.reshape(prepared.data.shape)
        left, remedy = (
            arrivals.unexplained(residual, prepared),
            "Check the solver, its wavelet, the gain and the bounds",
        )
        text = f"The residual holds {residuals.energy:.1%} of the data's energy"
        if not left <= self.limits.poor_fit:
            findings.append(Finding("poor_fit", f"{text}. {remedy}, or try runs=5.", Severity.WRONG))
        elif arrival := arrivals.strongest_arrival(residual, prepared):
            text = f"An arrival at {arrival.time:.3g} s on trace {prepared.numbers[arrival.trace]} is unexplained."
            findings.append(Finding("unexplained_arrival", f"{text} {remedy}, or try runs=5.", Severity.INCOMPLETE))
        elif left > self.limits.negligible:
            findings.append(Finding("large_residual", f"{text}, in their own band. {remedy}, unless that is noise."))
        return Review(findings, prepared.fit_of(*map(np.asarray, fitted)))

    def _simulated(self, models: Model) -> np.ndarray:
        """(models, traces, samples) of the traces in use, on the time axis that the comparison expects."""
        whole = self.function(models)
        traces = whole.reshape(len(whole), -1, whole.shape[-1])[:, self.prepared.rows]
        return traces.__array_namespace__().pad(traces, [(0, 0), (0, 0), self._padding])


_fitted = jax.jit(TraceComparison.fitted)


@jax.jit
def _compared(comparison: TraceComparison, simulated: Array, models: Model) -> Residuals:
    return jax.vmap(partial(compared, comparison))(simulated, models)
