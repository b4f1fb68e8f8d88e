"""The paper's three inversion cases on the paper's scheme: its Tables 7-14 and Figures 15-27."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.support.common import BOUNDS, HYBRID, SURVEY, TRUTH, Experiment, panels, paper_problem, rates

CASES = {1: (100, 20), 2: (50, 40), 3: (100, 10)}  # runs, particles
PARAMETERS = ["velocity_1", "velocity_2", "interface_1"]


def one_run(run: Experiment, problem: fwi.Problem) -> None:
    """Figures 15-18."""
    result = fwi.invert(problem, HYBRID, seed=0, iterations=run.size(54, 4))
    axes = panels(1, 3)
    TRUTH.plot(axes[0], bounds=BOUNDS)
    fwi.plots.wavefield(TRUTH, SURVEY, fwi.Reflectivity(), depth=1.0, ax=axes[1])
    fwi.plots.fit(result, ax=axes[2])
    run.save("fig15-16", axes)

    history, axes = result.history, panels(2, 2)
    swarms = history.points[history.phase == "swarm"].reshape(-1, 20, 3) / [2, 4, 0.6]  # in the bounds' widths
    diameter = np.linalg.norm(swarms - swarms.mean(axis=1, keepdims=True), axis=-1).mean(axis=1)  # as in the paper
    fwi.plots.swarm(result, problem, 0, ax=axes[0])
    fwi.plots.swarm(result, problem, ax=axes[1])
    fwi.plots.convergence(result, ax=axes[2])
    axes[3].plot(np.arange(1, len(diameter) + 1), diameter / diameter[0])
    axes[3].set(xlabel="iteration", ylabel="swarm diameter, relative to the first", ylim=(0, None))
    run.save("fig17-18", axes)
    swarm, simplex = result.phases.values()
    ratios = {"evaluations": simplex.evaluations / swarm.evaluations, "time": simplex.seconds / swarm.seconds}
    row = {f"simplex_over_swarm_{name}": ratio for name, ratio in ratios.items()}
    run.table("fig18", [{"diameter_shrinks_by": 1 - diameter[-1] / diameter[0]} | row])


def describe(run: Experiment, case: int, study: fwi.Study) -> None:
    """A case's best and mean models, and its Figures 19-26."""
    runs = study.runs
    best = runs.loc[runs.groupby("method", sort=False).misfit.idxmin(), ["method", *PARAMETERS, "misfit"]]
    spread = runs[runs.success].groupby("method", sort=False)[[*PARAMETERS, "seconds", "misfit"]].agg(["mean", "std"])
    run.table(f"case{case}_best", best)
    run.table(f"case{case}_successful", spread.set_axis(spread.columns.map("_".join), axis=1).reset_index())
    axes = panels(2, 3)
    for ax, column in zip(axes, [*PARAMETERS, "seconds"], strict=False):
        fwi.plots.histogram(study, column, ax=ax)
    fwi.plots.scatter(study, "velocity_1", "velocity_2", ax=axes[4])
    fwi.plots.scatter(study, "interface_1", "velocity_2", ax=axes[5])
    run.save(f"fig19-26_case{case}", axes)


if __name__ == "__main__":
    run, began = Experiment.start(__file__, __doc__), perf_counter()
    problem, studies = paper_problem(fwi.FiniteDifference.paper()), {}
    for case, (runs, particles) in run.size(CASES, {1: (2, 20)}).items():
        size = {"particles": particles, "runs": runs, "iterations": run.size(54, 4)}
        studies[case] = run.study(f"case{case}", problem, TRUTH, **size)
    seconds = perf_counter() - began
    table = run.table("table7-11-13", pd.concat(rates(study, case=case) for case, study in studies.items()))
    print(f"\n{table.runs.sum()} inversions took {seconds:.0f} s, less any that were resumed.")
    for case, study in studies.items():
        describe(run, case, study)
    one_run(run, problem)

    together = replace(studies[1], runs=pd.concat(study.runs for study in studies.values()).sort_values("particles"))
    together, axes = replace(together, runs=together.runs.reset_index(drop=True)), panels(1, 2)
    fwi.plots.success(together, "particles", ax=axes[0])
    fwi.plots.success(together, "seconds", ax=axes[1])
    run.save("fig27", axes)
