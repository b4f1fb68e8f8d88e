"""The paper's study of test functions: its Tables 2-5 and Figures 7-14, and all twelve functions."""

import pandas as pd

import jaxfwi as fwi
from experiments.support.common import HYBRID, Experiment, panels, rates


def settings(name: str) -> dict[str, float]:
    return {"iterations": 54, "simplex_step": 0.05 if name == "rastrigin" else 0.1, "max_evaluations": 1944}


def one_run(run: Experiment, name: str) -> dict[str, object]:
    """Tables 2 and 3, and Figures 7-11: both phases of the hybrid."""
    f = fwi.TEST_FUNCTIONS[name]
    result = fwi.minimize(f, f.bounds, HYBRID, particles=36, seed=0, vectorized=True, **settings(name))
    last = result.history.step[result.history.phase == "swarm"][-1]
    axes = panels(2, 3)
    for ax, step in zip(axes, [0, last // 2, last, last + 2, -1], strict=False):
        fwi.plots.swarm(result, f, step, ax=ax)
    fwi.plots.convergence(result, ax=axes[-1])
    run.save(f"fig7-11_{name}", axes)
    counts = {phase: cost.evaluations for phase, cost in result.phases.items()}
    return {"function": name, **counts, "handover": result.handover, "x": result.x.round(4), "value": result.fun}


def by_size(run: Experiment, names: list[str]) -> None:
    """Tables 4 and 5, and Figures 12-14."""
    sizes, tables, success = run.size([8, 12, 20, 28, 36], [8, 36]), [], panels(1, 2)
    for ax, name in zip(success, names, strict=False):
        study = run.study(f"{name}-sizes", name, particles=sizes, runs=run.size(100, 2), **settings(name))
        tables.append(rates(study, function=name))
        study.plot(ax).set_title(name)
        axes = panels(1, 2)
        for panel, size in zip(axes, (8, 36), strict=True):
            fwi.plots.scatter(study, "x_1", "x_2", particles=size, ax=panel).set_title(f"{name}, {size} particles")
        run.save(f"fig13-14_{name}", axes)
    run.table("table4-5", pd.concat(tables))
    run.save("fig12", success)


def all_twelve(run: Experiment) -> None:
    tables = []
    for name in fwi.TEST_FUNCTIONS:
        study = run.study(name, name, particles=36, runs=run.size(100, 1), **settings(name))
        tables.append(rates(study, function=name))
    run.table("twelve_functions", pd.concat(tables))


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__)
    names = run.size(["rosenbrock", "rastrigin"], ["rosenbrock"])
    run.table("table2-3", [one_run(run, name) for name in names])
    by_size(run, names)
    all_twelve(run)
