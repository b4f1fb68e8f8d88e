"""What each heuristic of the default methods is worth: every case is inverted again with one of them switched off.

`plane` takes random plane-wave problems, and some hard ones. `ground` makes hammer records over the tuning logs and
adds four field records, whose curves need disba. `marine` uses two Marmousi columns, and random earths of a few
strong reflectors. `grid` takes random earths in two dimensions. A run resumes from the rows in its folder.
FIRST=1000 takes fresh cases from that seed on, and COUNT sets their number.

Credit for the data is as in `ground.py` and `invert_gathers.py`.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.studies import grids, ground
from experiments.studies.ground import Row
from experiments.studies.invert_gathers import marine_case
from experiments.support.common import Experiment
from experiments.support.earths import model_error, random_earth
from experiments.support.problem_generator import draw
from jaxfwi.inversion import preconditioned_descent, two_grid
from jaxfwi.inversion.growth import from_ridges, plans, settle, top_down
from jaxfwi.inversion.growth.starts import from_uniform
from jaxfwi.objective.gathers import spectral
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves

# Of 1,100 further problems, those that some simpler growth missed. Most rules matter in one problem of a few hundred.
HARD = 30098, 30116, 30131, 30257, 30303, 31241, 31255, 31310, 31325, 32131, 32202


def changed(change: Callable[[plans.GrowthPlan], plans.GrowthPlan]) -> Any:
    """A context in which every plan is changed."""
    return patch.dict(plans.PLANS, {kind: change(plan) for kind, plan in plans.PLANS.items()})


def with_settings(**values: Any) -> Any:
    return changed(lambda plan: plan._replace(settings=replace(plan.settings, **values)))


def with_prior(**values: Any) -> Any:
    def change(plan: plans.GrowthPlan) -> plans.GrowthPlan:
        prior = plan.settings.prior
        return plan._replace(settings=replace(plan.settings, prior=prior and replace(prior, **values)))

    return changed(change)


def without_start(start: Any) -> Any:
    return changed(lambda plan: plan._replace(starts=tuple(from_uniform if s is start else s for s in plan.starts)))


def giving(answer: Callable[..., Any]) -> Callable[..., Any]:
    """Stands in for a step of growth. It evaluates nothing, and returns `answer` of its arguments."""

    def step(*arguments: Any) -> Any:
        yield from ()
        return answer(*arguments)

    return step


def refitted_only(fitter: Any, finalists: list[Any]) -> Any:
    return [fit.model for fit in (yield from fitter.refit_best(finalists, 2))]


ONE_ATTEMPT = changed(lambda plan: plan._replace(starts=plan.starts[:1]))
FROM_UNIFORM = changed(lambda plan: plan._replace(starts=(from_uniform,)))
NO_RANDOM_SPLITS = with_settings(tried_up_to=0)
VARIANTS = {
    "plane": {
        "further attempts": ONE_ATTEMPT,
        "a spare layer": with_settings(spare=False),
        "early to late": without_start(plans.early_to_late),
        "first breaks": without_start(plans.from_first_breaks),
        "settling by the Jacobian": patch.object(settle, "_most_alike", giving(lambda *arguments: arguments[-1])),
        "renumbering": patch.object(settle, "_MOST_UNSEEN", 0),
        "several interfaces at once": with_settings(periods_for_one=np.inf),
        "random splits": NO_RANDOM_SPLITS,
    },
    "ground": {
        "ridges": FROM_UNIFORM,
        "three alive": with_settings(alive=1),
        "uncharged layers": patch.object(SurfaceWaves, "layers_resolved", 0),
        "the prior": with_settings(prior=None),
        "a cost for a softer half-space": with_prior(softer_for_good=1.0),
        "a cost for thin beds at depth": with_prior(thinnest_at_depth=0.0),
        "starts with fewer layers": patch.object(from_ridges, "_with_fewer_layers", refitted_only),
        "starts from several ridges": patch.object(from_ridges, "_MOST_RIDGES", 1),
        "starts near the source": patch.object(SurfaceWaves, "near_the_source", lambda waves, _: waves),
        "weights by agreement": patch.object(spectral, "_LEAST_AGREEMENT", 1.0),
        "weights under the air wave": patch.object(spectral, "_AIR_LEFT", 0.0),
    },
    "marine": {
        "further attempts": ONE_ATTEMPT,
        "from the top": FROM_UNIFORM,
        "near offsets first": patch.object(top_down, "_MOST_TRACES", 0),
        "the prior": with_settings(prior=None),
    },
    "grid": {
        "the second swarm": patch.object(two_grid, "_SWARMS", ("l2",)),
        "blurring between descents": patch.object(two_grid, "_blurred", lambda grid, point, widths: point),
        "broad smoothing": patch.object(preconditioned_descent, "_BROAD", 0.0),
        "less gain at the edges": patch.object(preconditioned_descent, "_EDGE", 1.0),
        "total variation": patch.object(preconditioned_descent, "_BLOCKY", 0.0),
    },
}


def plane(folder: Path, seed: int) -> Row:
    case = draw(seed)
    result = fwi.invert(case.problem, seed=seed)
    return {"right": case.fits_as_well(result.misfit), "misfit": result.misfit, "evaluations": result.evaluations}


def hammer(folder: Path, *case: Any) -> Row:
    row = (ground.recorded if isinstance(case[0], Path) else ground.made_up)(folder, *case)
    return row | {"right": row.get("error", np.nan) <= ground.RIGHT}


def marine(folder: Path, *case: Any) -> Row:
    truth, problem = marine_case(*case) if isinstance(case[0], Path) else few_reflectors(*case)
    result = fwi.invert(problem, seed=1)
    depths = np.linspace(1, 1.1 * min(truth.interfaces[-1], result.reach), 50)
    error = float(np.sqrt(np.mean((result.model.average(depths) / truth.average(depths) - 1) ** 2)))
    return {"right": error < 0.02, "error": error, "misfit": result.misfit, "evaluations": result.evaluations}


def grid(folder: Path, seed: int) -> Row:
    truth = random_earth(seed)
    result = fwi.invert(grids.problem_of(fwi.simulate(truth, grids.LINE), seed), seed=0)
    error = model_error(result.model, truth)
    return {"right": result.converged, "error": error, "misfit": result.misfit, "evaluations": result.evaluations}


def few_reflectors(seed: int) -> tuple[fwi.LayeredModel, fwi.Problem]:
    """Two to four strong ones under a short streamer. Every second record has an unknown wavelet, and every fourth has
    lost its direct wave too."""
    rng = np.random.default_rng(seed)
    velocity = np.append(1500, rng.uniform(1700, 3600, rng.integers(2, 5)))
    truth = fwi.LayeredModel(velocity, np.cumsum(rng.uniform(0.06, 0.11, len(velocity) - 1) * velocity[:-1]))
    survey = fwi.Survey(6, 10, fwi.Ricker(10), 0.008, 170, True, offsets=np.linspace(80, 800, 12))
    traces = fwi.simulate(truth, survey)
    traces = traces + 0.05 * traces.std() * rng.normal(size=traces.shape)
    bounds = fwi.Bounds.uniform("auto", (1450, 3800), (60, 1500), top_velocity=1500, max_layers=8)
    survey, mute = replace(survey, wavelet="estimate") if seed % 2 else survey, [1500] if seed % 4 == 3 else None
    return truth, fwi.Problem(traces, survey, bounds, band=(5, 16), mute=mute)


def each_variant(folder: Path, part: str, work: Callable[..., Row], *case: Any) -> list[Row]:
    """All in one process, so that they share what is compiled."""
    rows = []
    for name, context in {"nothing": patch.dict({}), **VARIANTS[part]}.items():
        with context:
            rows.append(ground.remembered(work, folder / name, *case) | {"case": folder.name, "without": name})
    return rows


def cases(run: Experiment, part: str) -> list[tuple[Any, ...]]:
    first, usual = int(os.environ.get("FIRST", 0)), {"plane": 100, "ground": 32, "marine": 18, "grid": 3}[part]
    seeds, fresh = range(first, first + int(os.environ.get("COUNT", usual))), bool(first)
    if part == "plane":
        return [(plane, seed) for seed in run.size([*seeds, *HARD * (not fresh)], [0])]
    if run.quick:
        return []
    if part == "grid":
        return [(grid, seed) for seed in seeds]
    if part == "marine":
        columns = [(marine, path, True) for path in sorted((run.data / "marmousi").glob("*.csv"))]
        return columns * (not fresh) + [(marine, seed) for seed in seeds]
    logs = list(ground.logs_of(run, "tuning").items())
    sites = ["wghs", "wghs_noisy", "refrapy_1", "refrapy_2"] if find_spec("disba") and not fresh else []
    return [(hammer, run.data, site, 0) for site in sites] + [(hammer, *logs[n % len(logs)], n) for n in seeds]


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__, VARIANTS)
    for part in run.parts:
        tasks = [(run.out / part / str(n), part, *case) for n, case in enumerate(cases(run, part))]
        if rows := [row for rows in ground.in_parallel(run, tasks, each_variant) for row in rows]:
            table = pd.DataFrame(rows).reindex(columns=["case", "without", "right", "error", "misfit", "evaluations"])
            table["excess"] = np.log((table.misfit + 1e-7) / (table.groupby("case").misfit.transform("min") + 1e-7))
            summary = table.assign(error=table.error.clip(upper=0.08)).groupby("without", sort=False, as_index=False)
            means = {name: (name, "mean") for name in ("error", "excess", "evaluations")}
            run.table(part, summary.agg(cases=("right", "size"), right=("right", "sum"), **means))
