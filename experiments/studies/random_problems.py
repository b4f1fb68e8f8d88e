"""The default method on random plane-wave problems: how often it fits as well as the truth, and whether it says so."""

import sys

import pandas as pd

import jaxfwi as fwi
from experiments.support.common import Experiment
from experiments.support.problem_generator import draw

FIRST_SEED = 33_000  # the method was developed on lower ones
ABOUT_PARAMETERS = ("On a bound", "Unconstrained")  # every other warning is about the fit


def outcome(seed: int) -> dict[str, object]:
    case = draw(seed)
    result = fwi.invert(case.problem, seed=seed, progress=False)
    about_the_fit = [warning for warning in result.warnings if not warning.startswith(ABOUT_PARAMETERS)]
    row = case.labels | {"misfit": result.misfit, "truths_misfit": case.truths_misfit}
    row |= {"success": case.fits_as_well(result.misfit), "warned": bool(about_the_fit)}
    row |= {"evaluations": result.evaluations, "warnings": " ".join(about_the_fit)}
    if row["warned"] or not row["success"]:
        print(row, file=sys.stderr, flush=True)
    return row


def summary(rows: pd.DataFrame) -> dict[str, object]:
    return {
        "problems": len(rows),
        "successes": rows.success.sum(),
        "warned_successes": (rows.success & rows.warned).sum(),
        "silent_failures": (~rows.success & ~rows.warned).sum(),
        "median_evaluations": rows.evaluations.median(),
        "most_evaluations": rows.evaluations.max(),
    }


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__)
    rows = pd.DataFrame([outcome(FIRST_SEED + i) for i in range(run.size(300, 1))])
    rows.to_csv(run.out / "problems.csv", index=False)
    groups = [*rows.groupby("geometry"), ("all", rows)]
    run.table("summary", [{"geometry": name, **summary(group)} for name, group in groups])
