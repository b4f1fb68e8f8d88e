"""From finished runs to a `Result`: the fit, the intervals, the diagnosis and the history."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.search import Search
from jaxfwi.inversion.verdict import judge
from jaxfwi.objective.findings import Severity
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.history import History


def outcome(search: Search, runs: list[Run], seeds: list[int], method: str, settings: dict[str, object]) -> Result:
    """The result of the best of `runs`."""
    run = min(runs, key=lambda run: run.value)
    assert run.stop and run.recorder
    model = search.model(run)
    bounds, grown = top_layers(search.bounds, model.layers), run.best is model
    rivals = [search.model(other) for other in runs if other is not run and other.value < np.inf]
    rivals += [rival for rival in run.stop.rivals if isinstance(rival, LayeredModel)]
    verdict, cube = judge(search.evidence, bounds, model, rivals, refined=grown), Cube.of(bounds)
    unfinished, failed = grown and not run.stop.converged, run.stop.converged and verdict.severity > Severity.CAUTION
    # A growth that was cut short may have moved its answer into the bounds since it was last evaluated.
    misfit, history = verdict.misfit if unfinished else run.value, run.recorder.finish()
    return Result(
        model=model,
        misfit=misfit,
        bounds=bounds,
        method=method,
        solver=str(search.evidence.solver),
        seed=seeds[0],
        settings=settings,
        converged=run.stop.converged and not failed,
        message=verdict.warnings[0] if failed else run.stop.message,
        phases=dict(run.phases),
        handover=run.handover,
        history=_in_own_units(_ending_at(history, misfit) if grown else history, search, cube),
        **verdict.traces._asdict(),
        reach=verdict.reach,
        warnings=(run.stop.message, *verdict.warnings) if unfinished else verdict.warnings,
        _uncertainty=verdict.uncertainty,
        _repeats=_repeats(search, runs, seeds, cube),
    )


def _ending_at(history: History, misfit: float) -> History:
    """Growth's history, in which a model counts as no better than the answer if its extra layers did not pay."""
    best = np.maximum(np.minimum.accumulate(history.best), misfit)
    best[-1] = misfit
    return replace(history, best=best)


def _in_own_units(history: History, search: Search, answer: Cube) -> History:
    if search.bounds.auto:  # the number of parameters changed along the way
        return replace(history, points=np.full((len(history.values), answer.dimensions), np.nan))
    return replace(history, points=search.space.values(search.space.decode(history.points)))


def _repeats(search: Search, runs: list[Run], seeds: list[int], cube: Cube) -> dict[str, np.ndarray]:
    values = np.full((len(runs), cube.dimensions), np.nan)
    for row, run in zip(values, runs, strict=True):
        if (model := search.model(run)).layers == cube.layers:
            row[:] = cube.values(model)
    return {
        "seed": np.array(seeds),
        "misfit": np.array([run.value for run in runs]),
        "evaluations": np.array([run.evaluations for run in runs]),
        "values": values,
    }
