"""The hybrid beside SciPy's DE, CMA-ES, pyswarms and evosax on COCO's bbob suite, at equal budgets.

Needs the peers: see experiments/README.md. Each method restarts until it has used 500 evaluations a dimension. Its
score is the share of COCO's targets, 10² to 10⁻⁸ above the optimum, that it reached.
"""

import importlib.util
import itertools
import logging
import os
from collections.abc import Callable
from contextlib import chdir, suppress
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.optimize

import jaxfwi as fwi
from experiments.support.common import HYBRID, Experiment, panels

Objective = Callable[[np.ndarray], float]
TARGETS, PARTICLES = np.logspace(2, -8, 51), 20


class Spent(Exception):
    """The budget is used up."""


def hybrid(f: Objective, n: int, budget: int, seed: int) -> None:
    fwi.minimize(f, [(-5, 5)] * n, HYBRID, seed=seed, iterations=budget // PARTICLES, tolerance=1e-9)


def scipy_de(f: Objective, n: int, budget: int, seed: int) -> None:
    scipy.optimize.differential_evolution(f, [(-5, 5)] * n, rng=seed, tol=0, polish=False)


def cma_es(f: Objective, n: int, budget: int, seed: int) -> None:
    import cma

    start = np.random.default_rng(seed).uniform(-4, 4, n)
    cma.fmin2(f, start, 2, {"bounds": [-5, 5], "seed": seed + 1, "verbose": -9}, restarts=9)


def pyswarms(f: Objective, n: int, budget: int, seed: int) -> None:
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)  # noqa: NPY002  (pyswarms has no generator of its own)
    swarm = GlobalBestPSO(PARTICLES, n, {"w": 0.729, "c1": 1.494, "c2": 1.494}, (np.full(n, -5), np.full(n, 5)))
    swarm.optimize(lambda points: np.array([f(x) for x in points]), budget // PARTICLES, verbose=False)


def evosax(f: Objective, n: int, budget: int, seed: int) -> None:
    strategy = _evosax_pso(n)
    keys = iter(jax.random.split(jax.random.key(seed), 2 * budget // PARTICLES + 3))
    points = np.random.default_rng(seed).uniform(-5, 5, (PARTICLES, n))
    state = strategy.init(next(keys), points, np.array([f(x) for x in points]), strategy.default_params)
    while True:
        points, state = strategy.ask(next(keys), state, strategy.default_params)
        points = np.clip(np.asarray(points, float), -5, 5)
        values = np.array([f(x) for x in points])
        state, _ = strategy.tell(next(keys), points, values, state, strategy.default_params)


@cache
def _evosax_pso(n: int) -> Any:
    from evosax.algorithms import PSO

    return PSO(PARTICLES, np.zeros(n))


METHODS = {
    HYBRID: (hybrid, "jaxfwi"),
    "SciPy DE": (scipy_de, "scipy"),
    "CMA-ES": (cma_es, "cma"),
    "pyswarms": (pyswarms, "pyswarms"),
    "evosax PSO": (evosax, "evosax"),
}


def best_so_far(method: Any, problem: Objective, n: int, budget: int, seed: int) -> np.ndarray:
    """(budget,) the least value after each evaluation."""
    values: list[float] = []

    def f(x: np.ndarray) -> float:
        if len(values) == budget:
            raise Spent
        values.append(float(problem(x)))
        return values[-1]

    with suppress(Spent):
        for restart in itertools.count():
            method(f, n, budget, 1000 * seed + restart)
    return np.minimum.accumulate(values)


def problems(run: Experiment, n: int) -> list[tuple[Objective, float]]:
    """Functions and their least values. Without COCO, the quick mode makes do with a sphere."""
    if run.quick and not importlib.util.find_spec("cocoex"):
        return [(fwi.TEST_FUNCTIONS["sphere"], 0.0)]
    from cocoex import BareProblem

    numbers = itertools.product(range(1, run.size(25, 2)), range(1, run.size(6, 2)))
    return [(p := BareProblem("bbob", function, n, instance), p.best_value()) for function, instance in numbers]


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__)
    jax.config.update("jax_enable_x64", True)  # the finest targets are beyond float32
    logging.disable(logging.INFO)
    missing = [module for _, module in [*METHODS.values(), (None, "cocoex")] if not importlib.util.find_spec(module)]
    if missing:
        print(f"Not installed, so skipped: {', '.join(missing)}.")
    if "cocoex" in missing and not run.quick:
        raise SystemExit("This needs COCO: pip install -r experiments/peers.txt")
    rows, axes = [], panels(1, 3)
    for ax, n in zip(axes, run.size([2, 5, 10], [2]), strict=False):
        budget = 500 * n
        for name, (method, module) in METHODS.items():
            if module in missing:
                continue
            with chdir(os.path.abspath(run.out)):  # pyswarms writes a log wherever it is
                gaps = [best_so_far(method, f, n, budget, i) - least for i, (f, least) in enumerate(problems(run, n))]
            reached = (np.array(gaps)[..., None] <= TARGETS).mean(axis=2)
            error = reached[:, -1].std() / np.sqrt(len(reached))
            rows.append({"dimensions": n, "method": name, "targets_reached": reached[:, -1].mean(), "error": error})
            ax.semilogx(np.arange(1, budget + 1) / n, reached.mean(axis=0), label=name)
        ax.set(xlabel="evaluations per dimension", ylabel="share of targets reached", title=f"{n} dimensions")
        ax.legend(fontsize="small")
    run.table("bbob", pd.DataFrame(rows))
    run.save("bbob", axes)
