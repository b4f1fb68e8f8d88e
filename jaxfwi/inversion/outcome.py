"""From finished runs to a `Result`: the fit, the intervals, the diagnosis and the history."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from jaxfwi.earth.bounds import Bounds, top_layers
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.of_points import Posed
from jaxfwi.inversion.result import OwnUnknowns, Result
from jaxfwi.inversion.search import Search
from jaxfwi.inversion.two_grid import AS_GOOD
from jaxfwi.inversion.verdict import judge, judge_grid
from jaxfwi.objective.evidence import directions_to
from jaxfwi.objective.findings import Severity
from jaxfwi.objective.line.evidence import Line
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.history import History
from jaxfwi.posterior.local import Located


def outcome(search: Search, runs: list[Run], seeds: list[int], method: str, settings: dict[str, object]) -> Result:
    """The result of the best of `runs`."""
    run = min(runs, key=lambda run: run.value)
    assert run.stop and run.recorder
    posed, model = search.posed, search.model(run)
    grown, others = run.best is model, [other for other in runs if other is not run and other.value < np.inf]
    if isinstance(posed.evidence, Line):
        bounds, own = posed.bounds, None if posed.dense else Located(posed.space, run.best)
        pairs = [(run.best, other.best) for other in others if other.value <= AS_GOOD * run.value]
        decoded = [(posed.space.decode(a), posed.space.decode(b)) for a, b in cast(Any, [*pairs, *run.stop.rivals])]
        verdict = judge_grid(posed.evidence, model, decoded, own)
    else:
        bounds = top_layers(posed.bounds, model.layers)
        rivals = [*map(search.model, others), *(rival for rival in run.stop.rivals if isinstance(rival, LayeredModel))]
        own = Located(posed.space, run.best) if posed.space.takes_values else None
        verdict = judge(posed.evidence, bounds, model, rivals, refined=grown, own=own)
    unfinished, failed = grown and not run.stop.converged, run.stop.converged and verdict.severity > Severity.CAUTION
    # A growth that was cut short may have moved its answer into the bounds since it was last evaluated.
    misfit, history = verdict.misfit if unfinished else run.value, run.recorder.finish()
    return Result(
        model=model,
        misfit=misfit,
        bounds=bounds,
        method=method,
        solver=str(search.posed.evidence.solver),
        seed=seeds[0],
        settings=settings,
        converged=run.stop.converged and not failed,
        message=verdict.warnings[0] if failed else run.stop.message,
        phases=dict(run.phases),
        handover=run.handover,
        notes=run.notes,
        history=_in_own_units(_ending_at(history, misfit) if grown else history, search.posed, bounds),
        **verdict.traces._asdict(),
        reach=verdict.reach,
        seen=verdict.seen,
        curves=tuple(curve for curve, _ in verdict.curves),
        modelled_curves=tuple(velocities for _, velocities in verdict.curves),
        warnings=(run.stop.message, *verdict.warnings) if unfinished else verdict.warnings,
        _average_errors=verdict.average_errors,
        _uncertainty=verdict.uncertainty,
        _repeats=_repeats(search.posed, runs, seeds, bounds),
        _own=own and _own_unknowns(own),
    )


def _ending_at(history: History, misfit: float) -> History:
    """Growth's history, in which a model counts as no better than the answer if its extra layers did not pay."""
    best = np.maximum(np.minimum.accumulate(history.best), misfit)
    best[-1] = misfit
    return replace(history, best=best)


def _in_own_units(history: History, posed: Posed, answer: Bounds) -> History:
    if posed.auto:  # the number of parameters changed along the way
        return replace(history, points=np.full((len(history.values), Cube.of(answer).dimensions), np.nan))
    return history if posed.dense else replace(history, points=posed.space.values_at(history.points))


def _own_unknowns(own: Located) -> OwnUnknowns:
    space, point = own
    if isinstance(space.decode(point), GridModel):
        return OwnUnknowns(space.names, space.ranges, np.zeros((len(point), 0)))
    changes = directions_to(space.decode(point), space.nudged(point))
    return OwnUnknowns(space.names, space.ranges, changes / np.ptp(space.ranges, axis=1, keepdims=True))


def _repeats(posed: Posed, runs: list[Run], seeds: list[int], answer: Bounds) -> dict[str, np.ndarray]:
    count = 0 if posed.dense else (Cube.of(answer) if posed.auto else posed.space).dimensions
    values = np.full((len(runs), count), np.nan)
    for row, run in zip(values, runs, strict=True):
        if isinstance(run.best, LayeredModel) and run.best.layers == answer.layers:
            row[:] = Cube.of(answer).values(run.best)
        elif not posed.auto and count:
            row[:] = posed.space.values_at(run.best)
    return {
        "seed": np.array(seeds),
        "misfit": np.array([run.value for run in runs]),
        "evaluations": np.array([run.evaluations for run in runs]),
        "values": values,
    }
