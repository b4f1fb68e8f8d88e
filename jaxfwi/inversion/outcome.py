"""From finished runs to a `Result`: the fit, the intervals, the diagnosis and the history."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.result import OwnUnknowns, Result
from jaxfwi.inversion.search import Search
from jaxfwi.inversion.verdict import ending_of, verdict_on
from jaxfwi.objective.findings import in_words
from jaxfwi.objective.term import directions_to
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.history import History
from jaxfwi.posterior.local import Located
from jaxfwi.pytrees import batch_of_one


def outcome(search: Search, runs: list[Run], seeds: list[int], method: str, settings: dict[str, object]) -> Result:
    """The result of the best of `runs`."""
    run = min(runs, key=lambda run: run.value)
    assert run.stop and run.recorder
    posed, verdict = search.posed, verdict_on(search.posed, runs)
    (status, message), grown = ending_of(run, verdict), run.best is verdict.model
    misfit, history, cut_short = run.value, run.recorder.finish(), grown and not run.stop.converged
    if cut_short:  # it may have moved its answer into the bounds since that was last evaluated
        misfit = float(
            verdict.local.residuals.misfit + (posed.penalty(batch_of_one(verdict.model))[0] if posed.penalty else 0)
        )
    _, traces, curves, fits = verdict.review
    return Result(
        model=verdict.model,
        misfit=misfit,
        bounds=verdict.bounds,
        method=method,
        solver=str(posed.data_term.solver),
        seed=seeds[0],
        settings=settings,
        status=status,
        message=message,
        findings=verdict.findings,
        warnings=(message,) * cut_short + in_words(verdict.findings),
        phases=dict(run.phases),
        handover=run.handover,
        notes=run.notes,
        history=_in_own_units(_ending_at(history, misfit) if grown else history, posed, verdict.bounds),
        **traces._asdict(),
        fits=fits,
        reach=verdict.reach.depth if verdict.reach and (verdict.reach.depth or not fits) else None,
        seen=verdict.seen,
        curves=tuple(curve for curve, _ in curves),
        modelled_curves=tuple(velocities for _, velocities in curves),
        _average_errors=verdict.reach.errors if curves and verdict.reach else None,
        _uncertainty=verdict.uncertainty,
        _repeats=_repeats(posed, runs, seeds, verdict.bounds),
        _own=None if posed.dense else verdict.own and _own_unknowns(verdict.own),
    )


def _ending_at(history: History, misfit: float) -> History:
    """Growth's history, in which a model counts as no better than the answer if its extra layers did not pay."""
    best = np.maximum(np.minimum.accumulate(history.best), misfit)
    best[-1] = misfit
    return replace(history, best=best)


def _in_own_units(history: History, posed: Posed, answer: Bounds) -> History:
    if posed.auto:  # the number of parameters changed along the way
        return replace(
            history, points=np.full((len(history.values), LayerParameterisation.of(answer).dimensions), np.nan)
        )
    return history if posed.dense else replace(history, points=posed.parameterisation.values_at(history.points))


def _own_unknowns(own: Located) -> OwnUnknowns:
    parameterisation, point = own
    if not isinstance(parameterisation.to_model(point), LayeredModel):
        return OwnUnknowns(parameterisation.names, parameterisation.ranges, np.zeros((len(point), 0)))
    changes = directions_to(parameterisation.to_model(point), parameterisation.nudged(point))
    return OwnUnknowns(
        parameterisation.names,
        parameterisation.ranges,
        changes / np.ptp(parameterisation.ranges, axis=1, keepdims=True),
    )


def _repeats(posed: Posed, runs: list[Run], seeds: list[int], answer: Bounds) -> dict[str, np.ndarray]:
    count = (
        0 if posed.dense else (LayerParameterisation.of(answer) if posed.auto else posed.parameterisation).dimensions
    )
    values = np.full((len(runs), count), np.nan)
    for row, run in zip(values, runs, strict=True):
        if isinstance(run.best, LayeredModel) and run.best.layers == answer.layers:
            row[:] = LayerParameterisation.of(answer).values(run.best)
        elif not posed.auto and count:
            row[:] = posed.parameterisation.values_at(run.best)
    return {
        "seed": np.array(seeds),
        "misfit": np.array([run.value for run in runs]),
        "evaluations": np.array([run.evaluations for run in runs]),
        "values": values,
    }
