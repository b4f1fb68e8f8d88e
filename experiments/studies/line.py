"""Lines of gathers: a section over known ground, two recorded lines, and what a line costs.

hammer    100 hammer gathers over a dipping bedrock and a soft lens. Each is modelled over the flat layers under
          its midpoint, so this tests the search and the section, and not what lateral change does to waves.
wghs      Five source positions on land, from one job.
viking    Four marine shots, from one job.
repeat    Whether a gather's result is the same alone, in a line, after a kill, and on a cluster that loses a worker.
scaling   Time and memory, with ten times the gathers.
"""

import multiprocessing
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxfwi as fwi
from experiments.support.common import JOBS, Experiment, paper_problem

SPREAD = fwi.Survey(
    0, 0, fwi.Ricker(20), 0.002, 400, True, offsets=np.arange(6, 54, 2), source_type="force", sensor="velocity"
)
SOILS = fwi.Bounds.uniform(
    "auto", shear_velocity=(80, 900), poisson=(0.2, 0.45), depth=(0.5, 22), density=1900, q=30, max_layers=7
)
LENGTH = 198.0  # m
TOPSOIL, SOIL, LENS, ROCK = 170.0, 260.0, 140.0, 650.0  # shear velocities, m/s
NOISE = 0.05  # of each trace's RMS


def bedrock(position: float) -> float:
    return 9 + 6 * position / LENGTH


def lens(position: float) -> float:
    """Its thickness, about a depth of 6 m."""
    return 3 * max(1 - ((position - 110) / 35) ** 2, 0) ** 0.5


def ground(position: float) -> fwi.LayeredModel:
    shear = np.array([TOPSOIL, SOIL, LENS, SOIL, ROCK])
    interfaces = [2, 6 - lens(position) / 2, 6 + lens(position) / 2, bedrock(position)]
    return fwi.LayeredModel(2 * shear, interfaces, 1900, 30, shear_velocity=shear)


def hammer_problem(position: float) -> fwi.Problem:
    traces = fwi.simulate(ground(position), SPREAD)
    noise = np.random.default_rng(round(100 * position)).normal(size=traces.shape)
    traces = traces + NOISE * traces.std(axis=1, keepdims=True) * noise
    return fwi.Problem(traces, replace(SPREAD, wavelet="estimate"), SOILS, band=(6, 50), normalize="trace")


def top_of_rock(model: fwi.LayeredModel | None) -> float:
    """The depth below which every layer is nearer to rock than to soil."""
    soft = [] if model is None else np.flatnonzero(model.shear_velocity < (SOIL + ROCK) / 2)
    return model.interfaces[soft[-1]] if model and len(soft) and soft[-1] < model.layers - 1 else np.nan


def hammer(run: Experiment) -> None:
    if run.quick:  # compiling the search for surface waves would take most of a minute
        section = fwi.invert_line([paper_problem(fwi.Reflectivity())], method="anms", positions=[0])
        run.save("hammer", section.plot(Figure().subplots()))
        return
    positions = np.linspace(0, LENGTH, 100)
    section = fwi.invert_line(positions, hammer_problem, positions=positions, out=run.out / "hammer")
    section.save(run.out / "hammer.nc")
    error = np.array([top_of_rock(model) for model in section.models]) / bedrock(positions) - 1
    at_the_lens = section.values("shear_velocity")[:, np.abs(section.depths - 6).argmin()]
    thickness, soft = np.array([lens(x) for x in positions]), at_the_lens < (SOIL + LENS) / 2
    row = {
        "gathers": len(positions),
        "bedrock within 10%": (np.abs(error) <= 0.1).sum(),
        "median error (%)": 100 * np.nanmedian(np.abs(error)),
        "lens found": f"{soft[thickness > 0].sum()} of {(thickness > 0).sum()}",
        "found where there is none": soft[thickness == 0].sum(),
        "with warnings": (section.gathers.warnings != "").sum(),
        "median evaluations": section.gathers.evaluations.median(),
    }
    run.table("hammer", [row])
    ax = fwi.plots.overview(section, figure=Figure(layout="constrained")).axes[0]
    outline = np.where(thickness > 0, thickness / 2, np.nan)
    for depth in (bedrock(positions), 6 - outline, 6 + outline):
        ax.plot(positions, depth, "--", color="white", linewidth=1)
    run.save("hammer", ax)


def recorded(name: str, quantity: str, depths: list[float], run: Experiment) -> None:
    """How much neighbours differ in a property's average down to each of `depths`."""
    if run.quick or not (run.data / name).is_dir():
        print(f"The {name} line is skipped: it takes minutes, and needs the public data.", file=sys.stderr)
        return
    rows = []
    job = run.out / f"{name}.toml"
    # The job of one gather, with every shot in place of its own.
    text = (JOBS / f"{name}.toml").read_text(encoding="utf-8") + '\n[line]\ngroup = "shot"\n'
    text = re.sub(r"(?m)^shot = .*", "", text)
    job.write_text(text.replace("../../shared/data", run.data.resolve().as_posix()), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "jaxfwi", "invert", job, "--out", run.out / name], check=True)
    section = fwi.load(run.out / name)
    for depth in depths:
        means = section.average(depth, quantity)
        between = 100 * np.abs(np.diff(means)) / means.mean()
        row = {"average of": quantity, "down to (m)": depth, "m/s": np.round(means).tolist()}
        rows.append(row | {"neighbours differ by (%)": between.mean(), "at most (%)": between.max()})
    run.table(name, rows)


def hammer_line(count: int, out: Path | None, **more: object) -> fwi.Section:
    positions = np.linspace(0, LENGTH, count)
    return fwi.invert_line(positions, hammer_problem, positions=positions, out=out, **more)


def wait_for_a_gather(folder: Path) -> None:
    deadline = time.monotonic() + 1200
    while not list(folder.glob("gathers/0*.json")) and time.monotonic() < deadline:
        time.sleep(0.05)


def repeat(run: Experiment) -> None:
    if run.quick:
        return
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client, LocalCluster

    count, killed, spread = 5, run.out / "killed", run.out / "cluster"
    for folder in (killed, spread):
        shutil.rmtree(folder, ignore_errors=True)
    alone = [fwi.invert(hammer_problem(position), seed=0).model for position in np.linspace(0, LENGTH, count)]
    sections = {"in a line": hammer_line(count, None)}

    process = multiprocessing.get_context("spawn").Process(target=hammer_line, args=(count, killed))
    process.start()
    wait_for_a_gather(killed)
    process.kill()
    process.join()
    finished = (fwi.load(killed).gathers.status == "done").sum()
    sections[f"resumed after a kill, with {finished} finished"] = hammer_line(count, killed)

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(2, **options) as cluster, Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        running = pool.submit(hammer_line, count, spread, client=client)
        wait_for_a_gather(spread)
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        sections["on a cluster, with a worker killed"] = running.result()

    def same(section: fwi.Section) -> int:
        pairs = zip(section.models, alone, strict=True)
        return sum(found is not None and found.to_dataframe().equals(model.to_dataframe()) for found, model in pairs)

    run.table("repeat", [{"how": how, "the same as alone": same(s), "of": count} for how, s in sections.items()])


def scaling(run: Experiment) -> None:
    """On quick gathers, where any cost of the line itself shows most."""
    problem, rows = paper_problem(fwi.Reflectivity()), []

    def line(count: int) -> fwi.Section:
        shutil.rmtree(out := run.out / "scaling", ignore_errors=True)
        return fwi.invert_line(range(count), lambda _: replace(problem), "anms", positions=range(count), out=out)

    line(2)  # compiles
    for count in run.size([10, 100], [2]):
        began, began_cpu = time.perf_counter(), time.process_time()
        line(count)
        row = {"gathers": count, "time (s)": time.perf_counter() - began, "CPU (s)": time.process_time() - began_cpu}
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        rows.append(row | {"the process's peak (MB)": peak})
    run.table("scaling", rows)


if __name__ == "__main__":
    PARTS = {
        "hammer": hammer,
        "wghs": partial(recorded, "wghs", "shear_velocity", [5, 10, 15]),
        "viking": partial(recorded, "viking", "velocity", [350, 960, 1340]),
        "repeat": repeat,
        "scaling": scaling,
    }
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.parts:
        PARTS[part](experiment)
