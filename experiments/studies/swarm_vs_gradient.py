"""Swarms against gradient FWI on the paper's inversion: success against cost, and which starts cycle-skip."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap

import jaxfwi as fwi
from experiments.support.common import HYBRID, TRUTH, Experiment, panels, paper_problem, rates

CORNERS = [1.0, 3.0]  # Hz; the best of four choices, on two models other than this one
METHODS = [
    HYBRID,
    "grow",
    "cma-es",
    "de",
    "i-gwo",
    "adam",
    "lbfgs",
    {"method": "adam", "label": "adam, continuation", "continuation": CORNERS, "iterations": 60},
    {"method": "lbfgs", "label": "lbfgs, continuation", "continuation": CORNERS},
    {"method": "lbfgs", "label": "lbfgs, 8 starts", "starts": 8},
]
FROM_A_START = [{"method": "lbfgs", "label": "lbfgs"}, METHODS[-2], {"method": HYBRID, "label": HYBRID}]


def cost(run: Experiment, problems: dict[float, fwi.Problem]) -> None:
    """Every method starts from the same 20 models; a descent, from the best of them."""
    cases = {f"cost-{noise}": (f"noise {noise:.0%}", problem) for noise, problem in problems.items()}
    if not run.quick:  # a gradient is far cheaper without a time loop
        cases["cost-exact"] = "no noise, exact solver", paper_problem(fwi.Reflectivity())
    tables, axes = [], panels(3, 2, 7, 4.2).reshape(3, 2)
    for row, (name, (title, problem)) in zip(axes, cases.items(), strict=False):
        study = run.study(name, problem, TRUTH, run.size(METHODS, [HYBRID, "lbfgs"]), runs=run.size(100, 1))
        tables.append(rates(study, case=title))
        for ax, against in zip(row, ["evaluations", "seconds"], strict=True):
            fwi.plots.success(study, against, ax=ax).set_title(title)
    run.table("cost", pd.concat(tables))
    run.save("cost", axes)


def cycle_skipping(run: Experiment, problems: dict[float, fwi.Problem]) -> None:
    """Starts on a grid of top velocity and interface depth, with the lower velocity at 3.5."""
    centres = (np.arange(side := run.size(15, 2)) + 0.5) / side
    velocity, depth = np.meshgrid(1 + 2 * centres, 0.2 + 0.6 * centres)
    starts = fwi.LayeredModel(np.column_stack([velocity.ravel(), np.full(side**2, 3.5)]), depth.reshape(-1, 1))
    tables, axes = [], panels(2, 3, 4, 3.6).reshape(2, 3)
    for row, (noise, problem) in zip(axes, problems.items(), strict=False):
        methods = run.size(FROM_A_START, FROM_A_START[:1])
        study = run.study(f"map-{noise}", problem, TRUTH, methods, runs=side**2, start=starts)
        tables.append(rates(study, noise=noise))
        for ax, (method, runs) in zip(row, study.runs.groupby("method", sort=False), strict=False):
            colours = {"cmap": ListedColormap(["0.85", "#0072B2"]), "vmin": 0, "vmax": 1}
            ax.pcolormesh(velocity, depth, runs.success.to_numpy().reshape(side, side), **colours)
            ax.plot(2, 0.5, "*", color="gold", markersize=14, markeredgecolor="black")
            ax.set(xlabel="starting velocity_1", ylabel="starting interface_1", title=f"{method}, noise {noise:.0%}")
    axes[0, 0].figure.suptitle("Starts that reach the truth (blue), and that do not (grey)")
    run.table("cycle_skipping", pd.concat(tables))
    run.save("cycle_skipping", axes)


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__)
    problems = {noise: paper_problem(noise=noise) for noise in run.size([0.0, 0.1], [0.0])}
    cost(run, problems)
    cycle_skipping(run, problems)
