"""The 2D solver beside Devito, Deepwave and plain C, on one core; and how its cost grows.

Each peer gets the order, spacing, step and edges with which it is fastest, among those that keep its traces within 2%
of a converged run; and jaxfwi its spacing. Its defaults, which are more accurate, are timed too,
as are the peers at about that accuracy.
A peer that is not installed is skipped.
"""

import itertools
import os
import resource
import shutil
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import Any

os.environ.setdefault("DEVITO_LANGUAGE", "C")

import jax
import numpy as np

import jaxfwi as fwi
from experiments.support import grid_peers as peers
from experiments.support.common import Experiment
from experiments.support.earths import STANDARD, public_model

TARGET = 0.02
LINE = replace(STANDARD, receiver_x=np.arange(0, 9201, 200), wavelet=fwi.Ricker(5))
PEERS = {"C": peers.plain_c} if shutil.which("gcc") else {}
PEERS |= {name: getattr(peers, name.lower()) for name in ("Devito", "Deepwave") if find_spec(name.lower())}


def error(found: np.ndarray, exact: np.ndarray, survey: fwi.Survey2D) -> float:
    """The RMS of each trace's relative error. Those on the source, or that no wave has yet reached, are left out."""
    sizes = np.linalg.norm(exact, axis=-1)
    used = (survey.source_x != survey.receiver_x) & (sizes > 0.03 * np.median(sizes))
    return float(np.sqrt(np.mean((np.linalg.norm(found - exact, axis=-1)[used] / sizes[used]) ** 2)))


def energy(model: fwi.GridModel, survey: fwi.Survey2D, solver: Any = None) -> Any:
    return (fwi.simulate(model, survey, solver) ** 2).sum()


def race(calls: dict[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """The best time of each. They run in turns, so that all meet the same load."""
    best = dict.fromkeys(calls, np.inf)
    for _, (name, call) in itertools.product(range(rounds + 1), calls.items()):
        began = perf_counter()
        jax.block_until_ready(call())
        best[name] = min(best[name], perf_counter() - began)
    return best


def accurate_meshes(
    name: str, like: peers.Mesh, exact: np.ndarray, spacings: list[float], target: float
) -> list[tuple[Any, float]]:
    """For each order and spacing, the cheapest settings that are accurate enough, and their error."""
    found, peer = [], PEERS["Deepwave" if name == "Deepwave" else "C"]  # Devito's scheme is C's, which compiles sooner

    def tried(mesh: peers.Mesh) -> float:
        return error(mesh.resampled(peer(mesh)(mesh.slowness(mesh.model))), exact, mesh.survey)

    for order in (6, 8) if name == "Deepwave" else (4, 8, 12, 16)[target < TARGET :]:
        own: list[tuple[Any, float]] = []
        for spacing in spacings:
            mesh = replace(like, order=order, spacing=spacing, layer=24)
            longest = mesh.longest_step * (0.8 if name == "Deepwave" else 1)
            steps = (replace(mesh, step=longest * 0.85**k) for k in range(1 if like.warped else 8))
            if tried(replace(mesh, step=longest, warped=name != "Deepwave")) > target * (
                10 if name == "Deepwave" else 1.5
            ):
                continue  # no step can mend so coarse a grid
            if stable := next((each for each in steps if tried(each) < target), None):
                layers = (replace(stable, layer=layer) for layer in (6, 8, 10, 14, 18, 24))
                own.append(next((each, e) for each in layers if (e := tried(each)) < target))
            if len(own) == (2 if name != "Deepwave" and target == TARGET else 1):
                break
        found += own
    return found


def contest(run: Experiment, case: str, models: fwi.GridModel, survey: fwi.Survey2D, spacings: list[float]) -> None:
    """Settings are chosen on two of the shots, over the first, middle and last of the models."""
    shots = [0, len(survey.source_x) // 2]
    chosen = [0, len(models.velocity) // 2, -1] if models.batch_shape else None
    few, sample = replace(survey, source_x=survey.source_x[shots]), models[chosen] if chosen else models
    exact = peers.converged(sample, few, run.size(spacings[-1] / 1.5, spacings[0]), PEERS.get("Devito", PEERS["C"]))

    def our_error(solver: Any) -> float:
        return error(fwi.simulate(models, survey, solver)[chosen][:, shots], exact, few)

    coarser = (fwi.FiniteDifference(dz=spacings[0] * 0.96**k) for k in range(50))
    solvers = {"jaxfwi": next((s for s in run.size(coarser, []) if our_error(s) < TARGET), None), "its defaults": None}
    calls: dict[Any, Any] = {}
    about, search = {}, {}
    for name, solver in solvers.items():
        about[name] = {"settings": repr(solver), "error": our_error(solver)}
        calls[name, "forward"] = partial(fwi.simulate, models, survey, solver)
        if not models.batch_shape:
            calls[name, "gradient"] = partial(jax.grad(energy), models, survey, solver)
    terms = {"": (TARGET, False), ", given our time warp": (TARGET, True), ", within 0.5%": (0.005, False)}
    for name, (suffix, (target, warped)) in itertools.product(PEERS, run.size(terms, {}).items()):
        if name == "Deepwave" and suffix:  # it takes steps of its own within a long one, and is far behind anyway
            continue
        if (key := (name == "Deepwave", suffix)) not in search:
            like = peers.Mesh(sample, few, 1, 2, 1, warped=warped)
            search[key] = accurate_meshes(name, like, exact, spacings, target)
        if not search[key]:
            continue
        ways = {mesh: partial(PEERS[name](mesh), mesh.slowness(sample)) for mesh, _ in search[key]}
        times, label = race(ways, 2), name + suffix
        best = min(times, key=times.__getitem__)
        about[label] = {"settings": str(best), "error": error(best.resampled(ways[best]()), exact, few)}
        mesh = replace(best, survey=survey)
        calls[label, "forward"] = partial(PEERS[name](mesh), mesh.slowness(models))
        if name != "C" and not models.batch_shape:
            calls[label, "gradient"] = partial(PEERS[name](mesh, gradient=True), mesh.slowness(models))
    times = race(calls, run.size(3, 0))
    rows = [
        {"solver": name, "task": task, "seconds": t, "over_ours": t / times["jaxfwi", task]} | about[name]
        for (name, task), t in times.items()
    ]
    run.table(case, rows)


def marmousi(run: Experiment) -> None:
    model, line = (
        public_model(run, "marmousi"),
        run.size(LINE, replace(LINE, wavelet=fwi.Ricker(1), samples=64, dt=0.06)),
    )
    contest(run, "marmousi", model, line, run.size([200 / k for k in (4, 5, 6, 7, 8, 10, 12)], [200]))


def swarm(run: Experiment) -> None:
    """Random trends with smooth anomalies, under water, as a search on a coarse grid would try."""
    rng, (z, x) = np.random.default_rng(0), np.mgrid[0:3201:100, 0:9201:100]
    models = []
    for bottom in np.linspace(2500, 5400, run.size(100, 3)):
        bumps = 1 + 0.05 * np.sin(x / rng.uniform(500, 2000) + rng.uniform(0, 6)) * np.sin(z / rng.uniform(300, 900))
        models.append(np.where(z < 200, 1500, np.interp(z, [200, 3200], [rng.uniform(1600, 2000), bottom]) * bumps))
    line = replace(LINE, source_x=LINE.source_x[::3], wavelet=fwi.Ricker(1.8), dt=0.032, samples=128)
    contest(run, "swarm", fwi.GridModel(models, 100), line, run.size([200 / k for k in (1, 2, 3, 4, 5, 6)], [200]))


def scaling(run: Experiment) -> None:
    """Run it alone, since the memory is the peak of the whole process."""
    model = public_model(run, "marmousi")
    line = run.size(
        replace(LINE, receiver_x=STANDARD.receiver_x), replace(LINE, wavelet=fwi.Ricker(1), samples=64, dt=0.06)
    )

    def on(threads: int, call: Callable[[], Any]) -> Any:
        with fwi.configure(threads=threads):
            return call()

    forward = partial(fwi.simulate, model, line)
    gradient = partial(jax.grad(energy), model, line)
    calls = {(name, n): partial(on, n, f) for name, f in [("forward", forward), ("gradient", gradient)] for n in (1, 2)}
    times = race(calls, run.size(8, 0))
    rows = [(f"{name}: two threads against one", times[name, 1] / times[name, 2]) for name in ("forward", "gradient")]
    rows += [("a gradient in forward runs", times["gradient", 1] / times["forward", 1])]
    rows += [("a shot, ms", 1e3 * times["forward", 1] / 15), ("peak MB", resource.getrusage(0).ru_maxrss / 1e3)]
    if not run.quick:
        few = replace(line, source_x=line.source_x[3:7])
        grids = [fwi.FiniteDifference(dz=dz, dt=8e-4) for dz in (35, 35 / 10**0.5)]
        tenfold = {
            "base": (few, None),
            "shots": (replace(few, source_x=np.linspace(2000, 3800, 40)[:, None]), None),
            "steps": (replace(few, samples=10 * few.samples), fwi.FiniteDifference(dz=30)),
            "steps base": (few, fwi.FiniteDifference(dz=30)),
            "cells": (few, grids[1]),
            "cells base": (few, grids[0]),
        }
        times = race({name: partial(fwi.simulate, model, *given) for name, given in tenfold.items()}, 2)
        rows += [
            (f"ten times the {n}", times[n] / times.get(f"{n} base", times["base"]))
            for n in ("shots", "steps", "cells")
        ]
    run.table("scaling", [{"jax": jax.__version__, "measure": name, "figure": figure} for name, figure in rows])


if __name__ == "__main__":
    PARTS = {"scaling": scaling} | ({"marmousi": marmousi, "swarm": swarm} if "C" in PEERS else {})
    experiment = Experiment.start(__file__, __doc__, PARTS)
    warnings.filterwarnings("ignore", "solver dz|At least six grid cells")  # coarse grids are tried on purpose
    with fwi.configure(threads=1):
        for part in experiment.parts:
            PARTS[part](experiment)
