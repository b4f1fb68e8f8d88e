"""The speed of gathers: the recursions against C, whole gathers against PyGRT, Jacobians, scaling, memory and cores.

Everything but the last runs on one core. Contenders are checked against each other, warmed up, and timed in turns;
each keeps its best time. experiments/README.md says how to get the peers.
"""

import ctypes
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

if hasattr(os, "sched_setaffinity") and "GATHERS_ON_ALL_CORES" not in os.environ:  # before any library starts threads
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import numpy as np

import jaxfwi as fwi
from experiments.support.common import ROOT, Experiment
from experiments.support.gather_peers import HAMMER, SOIL, installed, pygrt_traces, relative_errors
from jaxfwi.earth.extent import Extent
from jaxfwi.waves.fusion import WIDE_VECTORS
from jaxfwi.waves.reflectivity import fluids, solids
from jaxfwi.waves.reflectivity.layout import gather_spectra
from jaxfwi.waves.reflectivity.pairs import Complex, polynomials
from jaxfwi.waves.reflectivity.sweep import sweep

STREAMER = fwi.Survey(6, 10, fwi.Ricker(12), 0.004, 600, True, offsets=np.linspace(260, 2600, 48))
ROWS, WIDTH = 40, 48  # a chunk, as the package cuts them
# PyGRT's cheapest settings first: the length of its period in records, its damping, and its highest frequency.
PYGRT_SETTINGS = [(1, 0.8, 3.0), (1, 1.5, 3.0), (1.25, 1.5, 3.0), (1.5, 1.5, 3.0), (1.5, 2, 3.3), (2, 2, 3.6)]

wide_jit = partial(jax.jit, compiler_options=WIDE_VECTORS)


def race(calls: dict[str, Callable[[], object]], rounds: int, clock: Callable[[], float] = process_time) -> dict:
    best = dict.fromkeys(calls, np.inf)
    for turn in range(rounds + 1):
        for name, call in calls.items():
            began = clock()
            jax.block_until_ready(call())
            if turn:
                best[name] = min(best[name], clock() - began)
    return best


def soils(layers: int, count: int) -> fwi.LayeredModel:
    """Random models with the same extremes, and so the same wavenumbers."""
    rng = np.random.default_rng(0)
    shear = np.sort(rng.uniform(80, 360, (count, layers)))
    shear[:, 0], shear[:, -1] = 80, 360
    return fwi.LayeredModel(4 * shear, np.sort(rng.uniform(1, 20, (count, layers - 1))), 1800, 30, shear_velocity=shear)


def compiled_c() -> ctypes.CDLL:
    def horner(terms: list[float]) -> str:
        return f"{terms[0]!r}f" + (f" + x * ({horner(terms[1:])})" if len(terms) > 1 else "")

    macros = [
        f"-D{name}(x)={horner(terms)}" for name, terms in zip(["SINE", "COSINE", "POWER"], polynomials(32), strict=True)
    ]
    flags = ["-O3", "-march=native", "-ffast-math", "-shared", "-fPIC", f"-DROWS={ROWS}", f"-DWIDTH={WIDTH}", *macros]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["cc", *flags, Path(__file__).with_name("recursion.c"), "-o", f"{folder}/c.so", "-lm"], check=True
        )
        return ctypes.CDLL(f"{folder}/c.so")


def recursion_calls(kind: str, library: ctypes.CDLL, layers: int) -> dict[str, Callable[[], object]]:
    """One chunk carried up through so many layers, by us and by C."""
    rng = np.random.default_rng(0)
    squared, shear = np.square(0.03 + 1j * np.linspace(0.5, 1, ROWS)), rng.uniform(0.5, 2, (layers, 1))
    media = [squared / (2 * shear) ** 2, squared / shear**2, squared * rng.uniform(0.8, 1.2, (layers, 1))]
    media = np.stack(media if kind == "solid" else media[1:], axis=-1).astype(np.complex64)
    k, thickness = np.float32([np.linspace(0.1, 3, WIDTH), [0.03] * WIDTH]), np.float32(rng.uniform(0.1, 1, layers))
    module, layer = (solids, solids.Solid) if kind == "solid" else (fluids, fluids.Fluid)
    stack = layer(*(Complex.of(part[..., None]) for part in np.moveaxis(media, -1, 0)))
    wavenumbers = Complex(k[:1], k[1:])
    base = jax.jit(module.half_space)(wavenumbers, jax.tree.map(lambda part: part[-1], stack))
    start, given = (
        np.array(jax.tree.leaves(base)),
        (wavenumbers, layers, stack, Complex.of(thickness[:, None, None]), base),
    )

    def in_c() -> np.ndarray:
        stiffness = start.copy()
        getattr(library, kind)(layers, *(ctypes.c_void_p(a.ctypes.data) for a in (k, media, thickness, stiffness)))
        return stiffness

    ours = partial(wide_jit(partial(sweep, module.climb)), *jax.device_put(given))
    if (error := relative_errors(np.ravel(jax.tree.leaves(ours())), in_c().ravel())) > 1e-3:
        raise SystemExit(f"C's {kind} recursion differs from ours by {error:.1e}, so timing it would mean nothing.")
    return {"jaxfwi": ours, "C": in_c}


def recursion(run: Experiment) -> None:
    if not shutil.which("cc"):
        print("C is skipped, because there is no compiler.")
        return
    library, layers, rows = compiled_c(), 200, []
    for kind in run.size(["solid", "fluid"], ["fluid"]):
        best = race(recursion_calls(kind, library, layers), run.size(200, 1))
        each = {f"{name}_ns": 1e9 * seconds / (layers * ROWS * WIDTH) for name, seconds in best.items()}
        rows.append({"recursion": kind, **each, "times_C": best["C"] / best["jaxfwi"]})
    run.table("recursion", rows)


def against_pygrt(run: Experiment) -> None:
    """PyGRT's time is that of its cheapest setting here that is within 1%, and leaves out reading its files."""
    if not installed("pygrt"):
        return
    ours, exact = (
        fwi.simulate(SOIL, HAMMER),
        pygrt_traces(SOIL, HAMMER, records=2, zeta=2.5, Length=60, k0=90, vmin_ref=0.08, use_kmax_ref=True),
    )
    for records, zeta, highest in PYGRT_SETTINGS:
        theirs = partial(pygrt_traces, SOIL, HAMMER, records=records, zeta=zeta, highest=highest)
        if (error := relative_errors(theirs(), exact).max()) < 0.01:
            break
    count = 64
    batch = jax.tree.map(lambda array: np.tile(array, (count, 1)), SOIL)
    calls = {"one": partial(fwi.simulate, SOIL, HAMMER), "batch": partial(fwi.simulate, batch, HAMMER)}
    best, peer = dict.fromkeys(calls, np.inf), np.inf
    for _ in range(run.size(3, 1)):
        began = resource.getrusage(resource.RUSAGE_CHILDREN)
        theirs()
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        peer = min(peer, ended.ru_utime + ended.ru_stime - began.ru_utime - began.ru_stime)
        best = {name: min(best[name], seconds) for name, seconds in race(calls, 4).items()}
    our_error = relative_errors(ours, exact).max()
    rows = [
        (f"PyGRT, {records} records, zeta {zeta}", 100 * error, peer),
        ("jaxfwi, one model", 100 * our_error, best["one"]),
        (f"jaxfwi, {count} models", 100 * our_error, best["batch"] / count),
    ]
    run.table("pygrt", [{"solver": n, "worst_trace_%": e, "ms": 1e3 * t, "times_PyGRT": peer / t} for n, e, t in rows])


def jacobians(run: Experiment) -> None:
    """At a search's tolerance. The separate models run as a batch, which is their fastest way."""
    sea = fwi.LayeredModel(np.linspace(1480, 3500, 30), np.linspace(350, 2500, 29), "gardner", 100)
    cases = {
        "streamer over fluids": (sea, STREAMER, np.linspace(6, 20, 64)),
        "hammer": (soils(30, 1)[0], HAMMER, np.linspace(8, 55, 32)),
    }
    rows = []
    for name, (model, survey, frequencies) in list(cases.items())[: run.size(None, 1)]:
        s = 2 + 2j * np.pi * frequencies
        kernel = jax.device_put(gather_spectra(survey, Extent.of(model), s, reference_frequency=20, tolerance=1e-2))
        batch = jax.tree.map(lambda array, tile=kernel.tile: np.tile(array, (tile, 1)), model)
        calls = {
            "tile": partial(wide_jit(type(kernel).fast), kernel, jax.device_put(batch)),
            "all": partial(wide_jit(type(kernel).sensitivities), kernel, jax.device_put(model)),
        }
        best, parameters = race(calls, run.size(40, 1)), sum(map(len, jax.tree.leaves(model)))
        row = {"case": name, "parameters": parameters, "model_ms": 1e3 * best["tile"] / kernel.tile}
        rows.append(row | {"jacobian_ms": 1e3 * best["all"], "share": 1e3 * best["all"] / parameters / row["model_ms"]})
    run.table("jacobians", rows)


def scaling(run: Experiment) -> None:
    dense = replace(HAMMER, offsets=np.linspace(10, 56, 240))
    cases = {"base": (5, 40, HAMMER), "layers": (50, 40, HAMMER), "offsets": (5, 40, dense), "models": (5, 400, HAMMER)}
    if run.quick:
        cases = {"base": (2, 2, HAMMER), "models": (2, 20, HAMMER)}
    calls = {name: partial(fwi.simulate, soils(*sizes), survey) for name, (*sizes, survey) in cases.items()}
    best = race(calls, run.size(4, 1))
    base = best.pop("base")
    run.table("scaling", [{"ten_times_the": name, "times_as_long": seconds / base} for name, seconds in best.items()])


def in_a_process(part: str, run: Experiment) -> None:
    """Run a part afresh, on all the cores."""
    command = [sys.executable, "-m", "experiments.benchmarks.benchmark_gathers", part, "--out", str(run.out.resolve())]
    command += ["--quick"] * run.quick
    pinned = os.sched_getaffinity(0) if hasattr(os, "sched_setaffinity") else None
    if pinned:
        os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    subprocess.run(command, check=True, cwd=ROOT, env=os.environ | {"GATHERS_ON_ALL_CORES": "1"})
    if pinned:
        os.sched_setaffinity(0, pinned)


def memory(run: Experiment) -> None:
    count = run.size(10_000, 8)
    ranges = {"shear_velocity": (80, 360), "poisson": (0.2, 0.49), "depth": (1, 20), "density": 1800, "q": 30}
    problem = fwi.Problem(fwi.simulate(SOIL, HAMMER), HAMMER, fwi.Bounds.uniform(layers=5, **ranges), band=(5, 45))
    assert np.isfinite(problem.evaluate(soils(5, count))).all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    run.table("memory", [{"misfits": count, "whole_process_MB": peak}])


def cores(run: Experiment) -> None:
    models = soils(5, run.size(256, 2))

    def on(threads: int) -> np.ndarray:
        with fwi.configure(threads=threads):
            return fwi.simulate(models, HAMMER)

    best = race({"one": partial(on, 1), "two": partial(on, 2)}, run.size(8, 1), perf_counter)
    run.table("cores", [{"one_thread_s": best["one"], "two_threads_s": best["two"], "gain": best["one"] / best["two"]}])


PARTS = {"recursion": recursion, "pygrt": against_pygrt, "jacobians": jacobians, "scaling": scaling}
APART = {"memory": memory, "cores": cores}

if __name__ == "__main__":
    experiment = Experiment.start(__file__, __doc__, PARTS | APART)
    print(f"JAX {jax.__version__}")
    for chosen in experiment.parts:
        if chosen in APART and "GATHERS_ON_ALL_CORES" not in os.environ:
            in_a_process(chosen, experiment)
        else:
            (PARTS | APART)[chosen](experiment)
