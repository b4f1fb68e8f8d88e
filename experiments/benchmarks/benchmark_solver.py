"""The paper's scheme through `simulate`, against the same scheme in other tools, all on one core.

Contenders are checked against each other, warmed up, and then timed in turns. experiments/README.md says how to get
them. Set PEERS=C, or another list with commas, to time only those.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

if hasattr(os, "sched_setaffinity"):  # before any library starts its threads
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import numpy as np

import jaxfwi as fwi
from experiments.support.common import SURVEY, Experiment
from experiments.support.peers import PEERS, Grid, Way

VSP = fwi.Survey(50.0, 200 + 15.0 * np.arange(53), fwi.Ricker(25.0), dt=0.00025, samples=2001)
# Each case's grid, then the ranges of its velocities and interfaces.
CASES = {
    "paper": (partial(Grid, SURVEY, 201, 1.0, 6.0), [(1.6, 3), (2, 6)], [(0.2, 0.8)]),
    "tenfold": (partial(Grid, SURVEY, 2001, 10.0, 6.0), [(1.6, 3), (2, 6)], [(0.2, 0.8)]),
    "vsp": (partial(Grid, VSP, 241, 1200.0, 6500.0), [(2500, 6500)] * 4, [(250, 450), (500, 750), (800, 1050)]),
}
LONGEST = 6.0  # s; a batch that would take a contender longer is left out
FEWEST_ROUNDS = 4  # of the two closest contenders, however long a batch takes
# Deepwave has other edges. NumPy's fastest form rounds 2 − 2C² in float32, which adds up over a long record.
TOLERANCE = {"Deepwave": 0.03, "NumPy": 0.01}


def timed(call: Callable[[], Any]) -> float:
    began = perf_counter()
    call()
    return perf_counter() - began


def through(way: Way, grid: Grid, models: fwi.LayeredModel) -> np.ndarray:
    return way(grid.courant_squared(models))


def contenders(grid: Grid, sample: fwi.LayeredModel) -> tuple[dict[str, list[Any]], dict[str, float]]:
    """Each one's ways of simulating models, and the seconds that its first use took, compilation included."""
    solver = fwi.FiniteDifference.paper(nodes=grid.nodes, depth=grid.depth, max_velocity=grid.max_velocity)
    ways, began = {"jaxfwi": [partial(fwi.simulate, survey=grid.survey, solver=solver)]}, perf_counter()
    ours = ways["jaxfwi"][0](sample)
    first = {"jaxfwi": perf_counter() - began}
    for name in os.environ.get("PEERS", ",".join(PEERS)).split(","):
        began = perf_counter()
        try:
            ways[name] = [partial(through, way, grid) for way in PEERS[name](grid)]
        except (ImportError, FileNotFoundError) as error:
            print(f"{name} is skipped, because it is not installed ({error}).")
            continue
        for way in ways[name]:
            error = np.linalg.norm(way(sample) - ours) / np.linalg.norm(ours)
            first.setdefault(name, perf_counter() - began)
            if error > TOLERANCE.get(name, 0.005):
                raise SystemExit(f"{name}'s traces differ from ours by {error:.1%}, so timing them would mean nothing.")
    return ways, first


def race(ways: dict[str, list[Any]], models: fwi.LayeredModel, each: dict[str, float], rounds: int) -> dict[str, float]:
    """The best seconds for a model. `each` holds the same for a smaller batch."""
    count, calls, best = len(models.velocity), {}, {}
    for name, options in ways.items():
        if each.get(name, 0) * count < LONGEST:
            trials = [timed(partial(way, models[:400])) for way in options]  # this also warms each up
            calls[name] = partial(options[np.argmin(trials)], models)
            best[name] = min(trials) if count <= 400 else np.inf
    for turn in range(rounds):
        for name, call in calls.items():
            if turn < (FEWEST_ROUNDS if name in ("jaxfwi", "C") else 1) or best[name] * (turn + 1) < LONGEST / 2:
                # A short call is made twice, since the first finds the caches full of another contender.
                best[name] = min(best[name], *(timed(call) for _ in range(2 if best[name] < 0.02 else 1)))
    return {name: seconds / count for name, seconds in best.items()}


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__, CASES)
    warnings.filterwarnings("ignore", module="deepwave")
    rows, setup = [], []
    for case in run.parts[: run.size(None, 1)]:
        make_grid, velocity, interfaces = CASES[case]
        for dtype in run.size([np.float32, np.float64], [np.float32]):
            grid, rng, labels = make_grid(dtype), np.random.default_rng(0), {"case": case, "type": dtype.__name__}
            drawn = (rng.uniform(*np.transpose(ranges), (4000, len(ranges))) for ranges in (velocity, interfaces))
            models, each = fwi.LayeredModel(*drawn), {}
            with jax.enable_x64(dtype == np.float64), fwi.configure(threads=1):
                ways, first = contenders(grid, models[:2])
                setup.append(labels | first)
                for count in run.size([1, 20, 400, 4000], [2]):
                    found = race(ways, models[:count], each if count > 20 else {}, run.size(60, 1))
                    each |= found
                    if ours := found.pop("jaxfwi", None):
                        row = {"models": count, "G_updates_per_s": grid.nodes * grid.forcing.size / ours / 1e9}
                        rows.append(labels | row | {name: seconds / ours for name, seconds in found.items()})
                        print(rows[-1], flush=True)
    print(f"\nJAX {jax.__version__}. A peer's column is how many times longer it takes.")
    run.table("solver", rows)
    run.table("first_call_seconds", setup)
