"""Inversion in two dimensions with no starting model: the standard survey, random earths, and what each half is worth.

The public models' shots are made by Devito on a 20 m grid if it is installed, and otherwise by jaxfwi's own solver.
"""

import os
import resource
from dataclasses import replace
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxfwi as fwi
from experiments.support import earths
from experiments.support.common import HYBRID, Experiment, panels
from experiments.support.earths import STANDARD, model_error, public_model, random_earth, smoothed
from experiments.support.random_surveys import in_cells, random_survey

BOUNDS = fwi.GridBounds((1450, 5700), earths.WIDTH, earths.DEPTH, water=earths.WATER)
LINE = replace(STANDARD, wavelet=fwi.Ricker(5))
EARTHS = os.environ.get("EARTHS", ":")  # 0::2 runs every other one, to share them out
BLIND = range(1000, 1030)[slice(*(int(n) if n else None for n in EARTHS.split(":")))]  # seeds below 200 were for tuning


def shots(run: Experiment, name: str, truth: fwi.GridModel, by_peer: bool = True) -> np.ndarray:
    """Without noise. They are kept, since they take longer than they are large."""
    if not (path := run.out / f"{name}.npy").exists():
        if by_peer and find_spec("devito") and not run.quick:
            from experiments.support import grid_peers

            mesh = grid_peers.Mesh(truth, LINE, 20, 12, 1, layer=16, warped=True)
            mesh = replace(mesh, step=mesh.longest_step)
            np.save(path, mesh.resampled(grid_peers.devito(mesh)(mesh.slowness(truth)))[0])
        else:
            np.save(path, fwi.simulate(truth, LINE))
    return np.load(path)


def problem_of(clean: np.ndarray, seed: int = 0, lowest: float = 2.5) -> fwi.Problem:
    return fwi.Problem(earths.recorded(clean, seed, lowest), STANDARD, BOUNDS, band=(lowest, lowest + 3))


def error_near_reach(result: fwi.Result, truth: fwi.GridModel) -> float:
    """The mean of |v/truth − 1| over the deepest fifth of the ground that is seen, with both smoothed over 300 m."""
    z, x = result.model.z[:, None], result.model.x
    deepest = result.seen & (z > 0.8 * (result.seen * z).max(axis=0))
    found, true = (smoothed(model).velocity_at(x=x, z=z) for model in (result.model, truth))
    return float(np.abs(found / true - 1)[deepest].mean())


def tried(
    run: Experiment, problem: fwi.Problem, truth: fwi.GridModel, *method: Any, **options: Any
) -> tuple[Any, dict]:
    began = perf_counter()
    result = fwi.invert(problem, *method, **{"seed": 0} | options | run.size({}, {"max_evaluations": 8}))
    row = {"error": model_error(result.model, truth), "misfit": result.misfit, "converged": result.converged}
    row["near_reach"] = error_near_reach(result, truth)
    return result, row | {"seconds": perf_counter() - began, "verdict": result.message[:200]}


def standard(run: Experiment) -> None:
    rows, axes = [], panels(2, 2, 7, 2.9).reshape(2, 2)
    for name, (left, right) in zip(run.size(["marmousi", "overthrust"], ["marmousi"]), axes, strict=False):
        clean = shots(run, name, truth := public_model(run, name))
        for seed in range(run.size(5, 1)):
            result, row = tried(run, problem_of(clean, seed), truth, seed=seed)
            run.table("standard", rows := [*rows, {"model": name, "seed": seed} | row])
        truth.plot(left, label=name, vmin=1450, vmax=5500)
        result.plot(right, label="found with no start", vmin=1450, vmax=5500)
    run.save("standard", axes)


def picture(run: Experiment) -> None:
    """The README's. The descent is ordinary gradient FWI, from a velocity that rises evenly through the bounds."""
    if run.quick:
        return
    problem = problem_of(shots(run, "marmousi", truth := public_model(run, "marmousi")))
    ramp = fwi.GridModel(np.linspace([BOUNDS.velocity[0]], [BOUNDS.velocity[1]], 33), 100)
    searches = {
        "Found with no start": {},
        "L-BFGS alone, from a linear start": {"method": "lbfgs", "start": ramp, "continuation": [3, 4]},
    }
    shown, rows = {"Marmousi": truth}, []
    for name, search in searches.items():
        if not (path := run.out / f"{search.get('method', 'default')}.nc").exists():
            fwi.invert(problem, seed=0, **search).save(path)
        error = model_error((result := fwi.load(path)).model, truth)
        shown[f"{name}: {error:.0%} out"] = result.model
        rows.append({"search": name, "error": error, "converged": result.converged, "seconds": result.seconds})
    run.table("picture", rows)
    axes = Figure((12, 2.3), layout="constrained").subplots(1, 3, sharey=True)
    for ax, (title, model) in zip(axes, shown.items(), strict=True):
        extent = 0, model.x[-1] / 1e3, model.z[-1] / 1e3, 0
        image = ax.imshow(model.velocity, "viridis", vmin=1450, vmax=5500, extent=extent, aspect="auto")
        ax.set(title=title, xlabel="Distance (km)")
    axes[0].set_ylabel("Depth (km)")
    axes[0].figure.colorbar(image, ax=axes, label="Velocity (m/s)", pad=0.01)
    run.save("picture", axes)


def hard(run: Experiment) -> None:
    """Each must be found or flagged."""
    rows = []
    for name, lowest in run.size([("seg_salt", 2.5), ("marmousi", 5.0)], []):
        truth = public_model(run, name)
        result, row = tried(run, problem_of(shots(run, name, truth), lowest=lowest), truth)
        run.table("hard", rows := [*rows, {"model": name, "lowest": lowest} | row])
        run.save(f"{name}-{lowest}", fwi.plots.overview(result, truth, Figure(layout="constrained")).axes)


def random(run: Experiment) -> None:
    """Against the same descent from the smoothed truth."""
    rows = []
    for seed in run.size(BLIND, []):
        problem = problem_of(shots(run, f"earth-{seed}", truth := random_earth(seed), by_peer=False), seed)
        row, helped = tried(run, problem, truth)[1], tried(run, problem, truth, start=smoothed(truth))[1]["error"]
        rows.append({"earth": seed, "from_smoothed": helped, "ratio": row["error"] / helped} | row)
        run.table(f"random-{EARTHS.replace(':', '_')}", rows)


def intervals(run: Experiment) -> None:
    """Do the cells' intervals hold?"""
    rows = []
    for seed in run.size([1000 + seed for seed in BLIND], []):  # those of `random` helped to tune these
        (kind, truth, problem), began = random_survey(seed), perf_counter()
        result = fwi.invert(problem, seed=0)
        beside_search = perf_counter() - began - result.seconds - (result.compile_seconds or 0)
        true, low, high = in_cells(truth, result.model), result.low.velocity, result.high.velocity
        ends, mean = result.average(result.model.z[-1]), len(true) / (1 / true).sum(axis=0)
        row = {"earth": seed, "kind": kind, "converged": result.converged, "seen": result.seen[low < high].mean()}
        row |= {"held": ((low <= true) & (true <= high))[low < high].mean()}
        row |= {"half_width": np.median(np.log(high / low)[low < high]) / 2, "added": beside_search / result.seconds}
        rows.append(row | {"averages_held": ((ends.low < mean) & (mean < ends.high)).mean()})
        run.table(f"intervals-{EARTHS.replace(':', '_')}", rows)


def halves(run: Experiment) -> None:
    """A descent alone and a swarm alone, each given the time that the two together take."""
    if run.quick:
        return
    problem = problem_of(shots(run, "marmousi", truth := public_model(run, "marmousi")))
    fwi.invert(problem, seed=0, max_evaluations=20)
    both, row = tried(run, problem, truth)
    rows, budget = [{"method": "two-grid"} | row], both.seconds

    rng, spent, ends = np.random.default_rng(0), 0.0, []
    while spent < budget:
        top, bottom = np.sort(rng.uniform(*BOUNDS.velocity, 2))
        result, row = tried(run, problem, truth, start=fwi.GridModel(np.linspace([top], [bottom], 33), 100))
        spent, ends = spent + result.seconds, [*ends, row]
    rows.append(
        {"method": f"the best of {len(ends)} descents from random trends"} | min(ends, key=lambda r: r["misfit"])
    )

    few = replace(problem, bounds=replace(BOUNDS, nodes=(4, 3)), band=(2.5, 3.25))
    probe = fwi.invert(few, HYBRID, seed=0, max_evaluations=60)
    swarm = tried(run, few, truth, HYBRID, max_evaluations=int(60 * budget / probe.seconds))[1]
    run.table("halves", [*rows, {"method": "the hybrid on 4 × 3 nodes"} | swarm])


def cost(run: Experiment) -> None:
    """Run it alone, since the memory is the peak of the whole process. SHOTS=150 gives ten times the shots,
    and STEPS=40 cuts a descent short after so many evaluations, in place of the whole search.
    """
    if run.quick:
        return
    truth, count = public_model(run, "marmousi"), int(os.environ.get("SHOTS", 15))
    line = replace(LINE, source_x=np.linspace(200, 8600, count)[:, None])
    data = earths.recorded(fwi.simulate(truth, line), 0)
    problem = fwi.Problem(data, replace(line, wavelet="estimate"), BOUNDS, band=(2.5, 5.5))
    brief = {"start": smoothed(truth), "max_evaluations": int(os.environ["STEPS"])} if "STEPS" in os.environ else {}
    result, row = tried(run, problem, truth, *["lbfgs"] * bool(brief), **brief)
    began = perf_counter()
    problem.objective(np.tile(problem.objective.point(result.model), (10, 1)))
    row |= {"search": result.seconds, "forward_runs": result.seconds / (perf_counter() - began) * 10}
    run.table(f"cost-{count}", [row | {"peak_MB": resource.getrusage(0).ru_maxrss / 1e3}])


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (standard, picture, hard, random, intervals, halves, cost)}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.parts:
        PARTS[part](experiment)
