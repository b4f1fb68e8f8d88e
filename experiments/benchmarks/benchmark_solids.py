"""The solver for solids beside Devito, Deepwave and plain C, on one core; and how its cost grows.

Each contender gets its fastest settings among those that keep the RMS error of its traces within 2%: a peer its
spacings, orders and edges, and jaxfwi its tolerance. Errors are from our own run at a tolerance of 0.1%, which
`solids varied` checks against Deepwave. A peer's time is that of one shot times their number, since it repeats the same
work for each. A peer that is not installed is skipped.
"""

import itertools
import os
import shutil
import warnings
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from resource import RUSAGE_SELF, getrusage
from time import perf_counter
from timeit import timeit

os.environ.setdefault("DEVITO_LANGUAGE", "C")

import jax
import numpy as np

import jaxfwi as fwi
from experiments.benchmarks.benchmark_grids import TARGET, error, race
from experiments.studies.land_lines import made_up, on_grid_of, scored
from experiments.support import elastic_peers as peers
from experiments.support.common import Experiment
from experiments.support.land_earths import hammer_line, varied_ground
from jaxfwi.waves.elements.plan import Plan

LINE = hammer_line(9 + 4 * np.arange(24), 8 + 2 * np.arange(48))
TRIED = 3  # the shot on which settings are chosen
PEERS = {"C": peers.plain_c} if shutil.which("gcc") else {}
PEERS |= {name: getattr(peers, name.lower()) for name in ("Devito", "Deepwave") if find_spec(name.lower())}


def cheapest(name: str, model: fwi.GridModel, shot: fwi.Survey2D, exact: np.ndarray) -> tuple[peers.Staggered, float]:
    """The first settings that are accurate enough, in the order of their work; and their error."""
    peer = PEERS["Deepwave" if name == "Deepwave" else "C"]  # Devito's scheme is C's, which compiles sooner
    across = [(1 / 2, 8), (1 / 3, 4 if name == "Deepwave" else 6), (1 / 4, 4)]
    edges = [(32, 0.02)] if model.velocity.max() > 1500 else [(16, 0.0)]  # wet ground needs more
    meshes = [
        peers.Staggered(model, shot, (1 / rows, width), (order if name == "Deepwave" else down, order), *edge)
        for rows, (width, order), down, edge in itertools.product([6, 8, 10, 12, 16], across, [2], edges)
    ]
    for mesh in sorted(meshes, key=lambda mesh: np.prod(mesh.shape) * len(mesh.times) * (8 + sum(mesh.orders))):
        if (found := error(mesh.resampled(peer(mesh)()), exact, shot)) < TARGET:
            break
    return mesh, found


def contest(run: Experiment) -> None:
    rows, shot = [], replace(LINE, source_x=LINE.source_x[[TRIED]])
    for ground, seed in run.size({"dry": 3000, "wet": 3001}, {}).items():
        model = varied_ground(seed, 110)
        exact, calls, settings = fwi.simulate(model, LINE, fwi.SpectralElements(tolerance=1e-3)), {}, {}
        for tolerance in 0.1, 0.07, 0.05, 0.035, 0.02:
            solver = fwi.SpectralElements(tolerance=tolerance)
            if (found := error(fwi.simulate(model, LINE, solver), exact, LINE)) < TARGET:
                break
        settings["jaxfwi"], settings["default"] = (
            (f"tolerance {tolerance}", found),
            ("", error(fwi.simulate(model, LINE), exact, LINE)),
        )
        for name, own in {"jaxfwi": solver, "default": None}.items():
            calls |= {(name, count): partial(fwi.simulate, model, line, own) for count, line in [(24, LINE), (1, shot)]}
        for name, peer in PEERS.items():
            if (name, ground) == ("Deepwave", "wet"):  # it is far the slowest, and choosing its settings takes long
                continue
            settings[name] = cheapest(name, model, shot, exact[[TRIED]])
            calls[name, 1] = peer(settings[name][0])
        times = race(calls, 1)
        for name, (chosen, found) in settings.items():
            one, every = times[name, 1], times.get((name, 24), 24 * times[name, 1])
            row = {"ground": ground, "solver": name, "settings": str(chosen), "error_%": 100 * found, "seconds": every}
            rows.append(row | {"ratio": every / times["jaxfwi", 24], "ratio_for_one_shot": one / times["jaxfwi", 1]})
        run.table("contest", rows)


def growth(run: Experiment) -> None:
    """Each against the traces of the whole line, on one thread."""
    model, line = (
        varied_ground(3000, 110),
        run.size(LINE, replace(hammer_line([9], [20, 30], "transverse"), samples=60)),
    )
    began = perf_counter()
    fwi.simulate(model, line)
    first, longer = perf_counter() - began, varied_ground(3000, run.size(1100, 110))
    far = replace(line, source_x=run.size(10, 1) * line.source_x, receiver_x=run.size(10, 1) * line.receiver_x)

    # The Jacobian by the shear velocity at 12 × 42 nodes, with straight lines between them.
    down, across = (
        np.array([np.interp(np.linspace(0, count - 1, cells), range(count), each) for each in np.eye(count)])
        for count, cells in zip(run.size((12, 42), (2, 3)), model.velocity.shape, strict=True)
    )
    nodes = {"shear_velocity": np.einsum("iz,jx->ijzx", down, across).reshape(-1, *model.velocity.shape).astype("f4")}

    def jacobian() -> np.ndarray:
        plan = Plan(model, line, fwi.SpectralElements(), len(down) * len(across))
        return plan.spectral_changes(lambda calls: [function(*given) for function, *given in calls], nodes)

    def on_two_threads() -> np.ndarray:
        with fwi.configure(threads=2):
            return fwi.simulate(model, line)

    calls = {
        "traces": partial(fwi.simulate, model, line),
        "with Q": partial(fwi.simulate, replace(model, q=model.shear_velocity / 10), line),
        "SH": partial(fwi.simulate, model, replace(line, source_type="transverse", sensor="transverse")),
        "two threads": on_two_threads,
        "value and gradient": partial(jax.grad(lambda model: (1e14 * fwi.simulate(model, line) ** 2).sum()), model),
        "Jacobian, by frequency": jacobian,
        "ten times as long": partial(fwi.simulate, longer, far),
    }
    times = {"first call": first} | race(calls, 0)
    run.table(
        "growth", [{"task": name, "seconds": time, "ratio": time / times["traces"]} for name, time in times.items()]
    )


def inversion(run: Experiment) -> None:
    """Of the contest's line, with noise, beside one forward run of it in C; and of a line that rolls along."""
    if run.quick:
        return
    model, shot = replace(varied_ground(3000, 110), q=25), replace(LINE, source_x=LINE.source_x[[TRIED]])
    traces, elastic = fwi.simulate(model, LINE), replace(model, q=None)
    traces += 0.1 * traces.std(axis=-1, keepdims=True) * np.random.default_rng(0).normal(size=traces.shape)
    bounds = fwi.GridBounds(width=110, depth=14, shear_velocity=(80, 800), q=(5, 100), density=1800)

    def inverted(threads: int) -> fwi.Result:
        with fwi.configure(threads=threads):
            return fwi.invert(fwi.Problem(traces, replace(LINE, wavelet="estimate"), bounds, band=(10, 40)), seed=0)

    calls = {"two threads": partial(inverted, 2), "one thread": partial(inverted, 1)}
    times = {name: timeit(call, number=1) for name, call in calls.items()}
    mesh, _ = cheapest("C", elastic, shot, fwi.simulate(elastic, shot, fwi.SpectralElements(tolerance=1e-3)))
    forward = 24 * race({"C": peers.plain_c(mesh)}, 1)["C"]
    run.table("inversion", [{"on": name, "seconds": time, "runs_of_C": time / forward} for name, time in times.items()])


def rolling(run: Experiment) -> None:
    """A made-up line of 24 shots, and one ten times as long, on two threads. Memory is the process's peak."""
    rows = []
    for shots in run.size([24, 240], []):
        with warnings.catch_warnings(action="ignore"), fwi.configure(threads=2):
            problem, truth = made_up(run.out / str(shots), 2001, shots)
            began, result = perf_counter(), fwi.invert(problem, seed=0)
        row = {"shots": shots, "whole_seconds": perf_counter() - began, "GB": getrusage(RUSAGE_SELF).ru_maxrss / 1e6}
        rows.append(row | scored(result, on_grid_of(result.model, truth, result.settings["reference_frequency"])))
        run.table("rolling", rows)


if __name__ == "__main__":
    PARTS = {"growth": growth, "contest": contest, "inversion": inversion, "rolling": rolling}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    with fwi.configure(threads=1):
        for part in experiment.parts:
            PARTS[part](experiment)
