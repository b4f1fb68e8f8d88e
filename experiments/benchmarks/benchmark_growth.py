"""How the time of growth rises with the length of the record, on one core and without compilation.

Each record is one surface trace over a random earth with an interface every 40 samples, and 5% noise.
"""

import os

if hasattr(os, "sched_setaffinity"):  # before any library starts its threads
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.studies.many_layers import random_model
from experiments.support.common import Experiment, noisy, surface_survey


def case(layers: int, seed: int) -> tuple[fwi.LayeredModel, fwi.Problem]:
    rng, survey = np.random.default_rng([layers, seed]), surface_survey(40 * layers)
    truth = random_model(layers, rng, 0.75 * survey.time[-1])
    bounds = fwi.Bounds.uniform(layers, (1400, 4600), (30, 400 * layers), top_velocity=1500)
    return truth, fwi.Problem(noisy(truth, survey, rng), survey, bounds)


if __name__ == "__main__":
    run, rows = Experiment.start(__file__, __doc__), []
    for seed in range(run.size(5, 1)):
        for layers in run.size([10, 40, 100], [3]):
            truth, problem = case(layers, seed)
            result = fwi.invert(problem, seed=seed)
            exact = fwi.Problem(problem.observed, problem.survey, problem.bounds, fwi.Reflectivity())
            row = {"layers": layers, "seconds": result.seconds, "evaluations": result.evaluations}
            rows.append(row | {"misfit_over_truths": result.misfit / exact.evaluate(truth)})
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows).groupby("layers", as_index=False)
    table = table.agg(
        seconds=("seconds", "median"), evaluations=("evaluations", "median"), worst=("misfit_over_truths", "max")
    )
    run.table("growth", table.assign(times_the_first=table.seconds / table.seconds[0]))
