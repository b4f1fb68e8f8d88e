"""The hybrid with each of its ideas switched off in turn, on the paper's inversion and two test functions."""

import math

import pandas as pd

from experiments.support.common import HYBRID, TRUTH, Experiment, panels, paper_problem, rates

VARIANTS = {
    "whole": {},
    "no Hilbert start": {"initial": "random"},
    "no rebels": {"rebels": 0},
    "no K-means": {"cluster_ratio": math.inf},
    "no ANMS": {"simplex_iterations": 0},
}

if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__)
    methods = [{"method": HYBRID, "label": label, **options} for label, options in VARIANTS.items()]
    subjects = {"inversion": (paper_problem(), TRUTH), "rosenbrock": ("rosenbrock",), "rastrigin": ("rastrigin",)}
    tables, axes = [], panels(1, 3)
    for ax, (name, subject) in zip(axes, subjects.items(), strict=True):
        step = {"simplex_step": 0.05} if name == "rastrigin" else {}  # the paper's value
        sizes = {"particles": run.size([10, 20], [10]), "runs": run.size(400, 1)}
        study = run.study(name, *subject, methods=methods, **sizes, **step)
        tables.append(rates(study, subject=name))
        study.plot(ax).set_title(name)
    run.table("ablation", pd.concat(tables))
    run.save("ablation", axes)
