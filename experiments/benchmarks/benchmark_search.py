"""Everything about speed and memory but the race against other solvers. Each figure is a ratio from one run."""

import cProfile
import logging
import pstats
import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import jaxfwi as fwi
from experiments.support.common import BOUNDS, HYBRID, ROOT, SURVEY, TRUTH, Experiment, paper_problem
from experiments.support.peers import Grid, batched_numpy

PAPER = fwi.FiniteDifference.paper(max_velocity=6)
LOW, HIGH = np.vstack([BOUNDS.velocity, BOUNDS.interfaces]).T


def race(run: Experiment, calls: dict[Any, Callable[[], Any]], rounds: int = 7) -> dict[Any, float]:
    """The best time of each, taken in turns. The first round pays for compilation."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(run.size(rounds, 1)):
        for name, call in calls.items():
            began = perf_counter()
            call()
            best[name] = min(best[name], perf_counter() - began)
    return best


def models(count: int) -> fwi.LayeredModel:
    return as_models(np.random.default_rng(0).uniform(LOW, HIGH, (count, 3)))


def as_models(points: np.ndarray) -> fwi.LayeredModel:
    return fwi.LayeredModel(points[:, :2], points[:, 2:])


def on_threads(count: int, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    with fwi.configure(threads=count):
        return call(*arguments, **keywords)


def solvers(run: Experiment) -> None:
    chosen = {"paper": PAPER, "default": fwi.FiniteDifference(), "reflectivity": fwi.Reflectivity()}
    problems = {name: paper_problem(solver) for name, solver in chosen.items()}
    # The batches last about equally long, so that a busy machine disturbs them alike.
    counts = dict(zip(chosen, run.size([2000, 14_000, 40_000], [8] * 3), strict=True))
    calls = {(k, n): partial(on_threads, n, problems[k].evaluate, models(counts[k])) for k in chosen for n in (1, 2)}
    best = {key: seconds / counts[key[0]] for key, seconds in race(run, calls, rounds=20).items()}
    rows = [
        {
            "solver": name,
            "error": problem.evaluate(TRUTH) ** 0.5,
            "microseconds": 1e6 * best[name, 1],
        }
        | {"over_paper": best["paper", 1] / best[name, 1], "two_threads": best[name, 1] / best[name, 2]}
        for name, problem in problems.items()
    ]
    run.table("solvers", rows)


def linearity(run: Experiment) -> None:
    batch = fwi.LayeredModel(np.tile(TRUTH.velocity, (run.size(800, 20), 1)), TRUTH.interfaces)
    some, deep = batch[: len(batch.velocity) // 10], fwi.FiniteDifference.paper(nodes=2001, depth=10, max_velocity=6)
    cases = {"base": (some, SURVEY, PAPER), "models": (batch, SURVEY, PAPER), "nodes": (some, SURVEY, deep)}
    cases["steps"] = some, replace(SURVEY, samples=7510), PAPER
    best = race(run, {name: partial(on_threads, 1, fwi.simulate, *case) for name, case in cases.items()})
    run.table("linearity", [{"tenfold": name, "time": best[name] / best["base"]} for name in list(cases)[1:]])


def profile(run: Experiment) -> None:
    """Where a study's time goes, on one thread."""
    study = partial(on_threads, 1, fwi.study, paper_problem(PAPER), TRUTH, [HYBRID], progress=False)
    study(runs=1)
    with cProfile.Profile() as profiler:
        study(runs=run.size(100, 1))
    stats = pstats.Stats(profiler).stats.items()
    spent = {(Path(file).stem, name): row[3] for (file, _, name), row in stats}
    total, solver = spent["run", "study"], spent["batching", "run"]
    parts = {
        "the compiled solver, with its dispatch and padding": solver,
        "copies into and out of batches": spent["batching", "map_tiles"] - solver,
        "K-means": spent["kmeans", "clusters"],
        "PSO steps": spent["pso", "fly"],
        "ANMS": spent["anms", "descend"],
    }
    parts["the driver, set-up and tables"] = total - sum(parts.values())
    run.table("profile", [{"part": name, "share": seconds / total} for name, seconds in parts.items()])


def scaling(run: Experiment) -> None:
    study, few = partial(fwi.study, paper_problem(), TRUTH, [HYBRID], progress=False), run.size(50, 1)
    best, rows = race(run, {runs: partial(study, runs=runs) for runs in (few, 10 * few)}, rounds=3), []
    for runs, seconds in best.items():
        tracemalloc.start()
        study(runs=runs)
        rows.append({"runs": runs, "time": seconds / best[few], "peak_MB": tracemalloc.get_traced_memory()[1] / 1e6})
        tracemalloc.stop()
    run.table("scaling", rows)


def pyswarms(run: Experiment) -> None:
    """pyswarms is timed on the NumPy solver. Its success is counted on our faster copy of the same scheme."""
    default, paper, grid = paper_problem(), paper_problem(PAPER), Grid(SURVEY, 201, 1.0, 6.0)
    solve, runs = batched_numpy(grid)[0], run.size(100, 1)

    def with_numpy(batch: fwi.LayeredModel) -> np.ndarray:
        return ((solve(grid.courant_squared(batch)) - paper.observed) ** 2).sum(axis=(1, 2))

    def theirs(misfit: Any, seed: int) -> bool:
        np.random.seed(seed)  # noqa: NPY002  (pyswarms has no generator of its own)
        swarm = GlobalBestPSO(20, 3, {"w": 0.729, "c1": 1.494, "c2": 1.494}, (LOW, HIGH))
        found = swarm.optimize(lambda points: misfit(as_models(points)), run.size(54, 1), verbose=False)[1]
        return bool((np.abs(found / [2, 4, 0.5] - 1) <= 0.04).all())

    def ours() -> None:
        for seed in range(10):
            on_threads(1, fwi.invert, default, HYBRID, seed=seed, progress=False)

    with chdir(run.out):  # pyswarms writes a log wherever it is
        try:
            from pyswarms.single import GlobalBestPSO
        except ImportError:
            return print("pyswarms is skipped, because it is not installed.")
        logging.disable(logging.INFO)
        best = race(run, {"ours": ours, "theirs": partial(theirs, with_numpy, 0)}, rounds=2)
        success = np.mean([theirs(paper.evaluate, seed) for seed in range(runs)])
    row = {
        "seconds": best["ours"] / 10,
        "pyswarms_seconds": best["theirs"],
        "ratio": 10 * best["theirs"] / best["ours"],
    }
    row["success"] = fwi.study(default, TRUTH, [HYBRID], runs=runs).runs.success.mean()
    run.table("pyswarms", [row | {"pyswarms_success": success}])


def footprint(run: Experiment) -> None:
    def python(code: str) -> str:
        return subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)

    imports = ["import jax", "import jaxfwi", "from jaxfwi import invert, simulate"]
    best = race(run, {code: partial(python, code) for code in imports})
    run.table("imports", [{"code": code, "time": best[code] / best["import jax"]} for code in imports])
    count = run.size(10_000, 8)
    code = f"from experiments.benchmarks.benchmark_search import *; paper_problem(PAPER).evaluate(models({count}))"
    peak = python(code + "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])")
    run.table("memory", [{"models": count, "peak_MB": int(peak) / 1024}])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solvers, linearity, profile, scaling, pyswarms, footprint)}
    run = Experiment.start(__file__, __doc__, parts)
    for name in run.parts:
        parts[name](run)
