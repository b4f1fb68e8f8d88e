"""From finished runs to a `Result`: the fit, the intervals, quality control and the history."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.protocols import Model
from jaxfwi.inversion.result import Investigation, Repeats, Result, SearchRecord
from jaxfwi.inversion.search import Search
from jaxfwi.inversion.verdict import Verdict, ending_of, verdict_on
from jaxfwi.objective.findings import Status, in_words
from jaxfwi.optimize.driver import Run
from jaxfwi.pytrees import batch_of_one


def outcome(search: Search, runs: list[Run], seeds: list[int], method: str, settings: dict[str, object]) -> Result:
    """The result of the best of `runs`."""
    run, posed = min(runs, key=lambda run: run.value), search.posed
    assert run.stop and run.recorder
    verdict, misfit, history = verdict_on(posed, runs), run.value, run.recorder.finish()
    (status, message), reach, review = ending_of(run, verdict), verdict.reach, verdict.review
    if cut_short := verdict.grown and not run.stop.converged:
        # It may have moved its answer into the bounds since that was last evaluated.
        penalty = posed.penalty(batch_of_one(verdict.model))[0] if posed.penalty else 0
        misfit = float(verdict.local.residuals.misfit + penalty)
    if verdict.grown:  # a model counts as no better than the answer, if its extra layers were not worth keeping
        history = replace(history, best=np.append(np.minimum.accumulate(history.best[:-1]).clip(misfit), misfit))
    ground = verdict.ground(posed.auto) if status is not Status.INTERRUPTED else None
    cells = verdict.cells
    repeats = seeds, *zip(*((run.value, run.evaluations, _values_at(verdict, run.best)) for run in runs), strict=True)
    return Result(
        model=verdict.model,
        misfit=misfit,
        bounds=verdict.bounds,
        settings=settings,
        status=status,
        message=message,
        warnings=(message,) * cut_short + in_words(verdict.findings),
        review=review._replace(findings=verdict.findings),
        estimates=verdict.estimates,
        # A function of the user's that names layers by their place claims to see no depth.
        investigation=Investigation(
            reach.depth or (None if posed.data_term.black_box else 0.0),
            cells.seen if cells else None,
            reach.errors,
            *(ground.averages() if ground else cells[4:] if cells else (None, None)),
            *(cells[:2] if cells else ()),
        ),
        search=SearchRecord(
            method,
            str(posed.data_term.solver),
            seeds[0],
            run.handover,
            run.notes,
            dict(run.phases),
            replace(history, points=_values_at(verdict, history.points)),
            Repeats(*map(np.array, repeats)),
        ),
    )


def _values_at(verdict: Verdict, found: Model) -> np.ndarray:
    """(..., parameters) in their own units, of points or of a grown model. NaN where they are not the answer's."""
    posed, points = verdict.posed, isinstance(found, np.ndarray)
    if points and not (posed.auto or posed.dense):
        return posed.parameterisation.values_at(found)
    if not points and found.layers == verdict.model.layers:
        return LayerParameterisation.of(verdict.bounds).values(found)
    return np.full((*(found.shape[:-1] if points else ()), 0 if posed.dense else len(verdict.local.point)), np.nan)
