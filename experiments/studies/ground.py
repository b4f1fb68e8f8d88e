"""Is a hammer inversion right on ground that it was not tuned on, and does it say so when it is not?

Every record goes through `jaxfwi init` and is inverted with no edits. `tuning` makes records over two thirds of the
logged sites. `held_out` makes them over the rest: run it to report, never to choose between designs. `field` runs the
public records, and needs disba to compare with their curves. A run resumes from the rows in its folder.

Credit: the logs, SCEC (BSD); wghs, wghs_noisy and soil_models, Joseph Vantassel (GPL-3.0); refrapy, Victor Guedes
(MIT); soda_lakes, Matthias Steiner (MIT); pyrefra, HZeyen/PyRefra (GPL-3.0); chevremont and sardine,
hadrienmichel/SardineReborn (GPL-3.0); pac, Cunha Teixeira (CC BY 4.0).
"""

import contextlib
import io
import json
import os
import re
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.support.common import Experiment
from experiments.support.field_records import DT, at_frequency, field_record, read_logs
from jaxfwi.cli.files import init
from jaxfwi.jobs.job import Job

SHEAR = "shear_velocity"
RIGHT = 0.04  # the largest error of average shear velocity, at the reach and at half of it
WGHS_CURVE = "wghs/dispersion.csv"
Row = dict[str, Any]


class Site(NamedTuple):
    """Paths are relative to the data's folder. `curve` is a check on the result, and never an input."""

    files: str
    curve: str | None = None
    coordinates: tuple[str, ...] = ()
    seeds: int = 1


SITES = {
    "wghs": Site("wghs/*.dat", WGHS_CURVE, seeds=5),
    "wghs_noisy": Site("land/wghs_noisy/*.dat", WGHS_CURVE, seeds=5),
    "refrapy_1": Site("land/refrapy_1/*.dat", "land/refrapy_1/ridge.csv", seeds=5),
    "refrapy_2": Site("land/refrapy_2/1.dat", "land/refrapy_2/ridge.csv", seeds=5),
    "soda_lakes": Site("land/soda_lakes/*.sg2", coordinates=("land/soda_lakes/geometry.csv",)),
    "pyrefra": Site("land/pyrefra/*.seg2", coordinates=("land/pyrefra/receivers.geo", "land/pyrefra/shots.geo")),
    "chevremont": Site("land/chevremont/*.sg2", coordinates=("land/chevremont/chevremont.geometry",)),
    "sardine": Site("land/sardine/*.dat"),
    "pac": Site("pac/*.dat"),
    "soil_model_1": Site("soil_models/model_1.su"),
    "soil_model_3": Site("soil_models/model_3.su"),
}


def unedited(files: list[Path], folder: Path, seed: int, **options: Any) -> tuple[fwi.Result | None, Row]:
    """The result of the job that `init` writes, and its row. With no result, the row says why it was refused."""
    (job := folder / "job.toml").unlink(missing_ok=True)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            init(files, job, **options)
            result = fwi.invert(Job.read(job).problem, seed=seed)
    except fwi.InputError as error:
        return None, {"converged": False, "message": str(error)}
    left = ((result.observed - result.modelled) ** 2).sum() / ((result.observed**2).sum() or np.nan)
    row = {"converged": result.converged, "layers": result.model.layers, "misfit": result.misfit, "traces_left": left}
    return result, row | {
        "reach": result.reach,
        "seconds": result.seconds,
        "evaluations": result.evaluations,
        "message": result.message,
    }


def reference_frequency(result: fwi.Result) -> float:
    """Where the result's velocities hold, Hz."""
    return float(re.findall(r"[\d.]+", result.solver)[0])


def error_of(result: fwi.Result, truth: fwi.LayeredModel) -> float:
    """The larger error of average shear velocity, at the reach or at half of it."""
    depths = result.reach * np.array([0.5, 1])
    return float(np.abs(result.model.average(depths, SHEAR) / truth.average(depths, SHEAR) - 1).max())


def made_up(folder: Path, site: str, log: pd.DataFrame, number: int) -> Row:
    record = field_record(log, np.random.default_rng([number, *site.encode()]))
    fwi.write_traces(file := folder / "shot.sgy", record.data, DT, start=record.start, offsets=record.offsets)
    fwi.write_model(folder / "truth.csv", record.truth)
    result, row = unedited([file], folder, number)
    if result is not None:
        truth = at_frequency(record.truth, reference_frequency(result))
        row["error"] = error_of(result, truth)
    return {"record": number, "site": site, "faults": ", ".join(record.faults)} | row


def recorded(folder: Path, data: Path, name: str, seed: int) -> Row:
    site = SITES[name]
    options = {"coordinates": [data / file for file in site.coordinates]} if site.coordinates else {}
    result, row = unedited([data / site.files], folder, seed, **options)
    if result is not None:
        row["to_reach"] = float(result.model.average(result.reach, SHEAR))
        if site.curve and find_spec("disba"):
            row["error"] = curve_error(result.model, read_curve(data / site.curve), reference_frequency(result))
        if name.startswith("soil_model"):
            row["error"] = error_of(result, soil_model(data / site.files))
        result.save(folder / "result.nc")
        fwi.plots.overview(result).savefig(folder / "overview.png", dpi=80)
    return {"set": name, "seed": seed} | row


def soil_model(traces: Path) -> fwi.LayeredModel:
    """The truth of one of `soil_models`."""
    rows = pd.read_csv(traces.with_name(f"{traces.stem}_truth.csv"))
    return fwi.LayeredModel(rows.vp, rows.h_m.cumsum()[:-1], rows.rho, 500, shear_velocity=rows.vs)


def read_curve(path: Path) -> np.ndarray:
    """(picks, 2) frequency and phase velocity. Of the wghs curve, only what a hammer gives."""
    table = pd.read_csv(path)
    return (table.query("8 <= f_hz <= 50")[["f_hz", "c_mean"]] if "f_hz" in table else table.iloc[:, :2]).to_numpy()


def curve_error(model: fwi.LayeredModel, curve: np.ndarray, reference: float | None = None) -> float:
    """The RMS relative difference of a model's fundamental mode from a curve.

    disba is elastic. Attenuation makes velocities rise with frequency, so given the `reference` frequency at which
    the model's hold, each frequency gets its own.
    """
    from disba import DispersionError, PhaseDispersion

    thickness, errors = np.append(np.diff(model.interfaces, prepend=0), 1), []
    for frequency, picked in curve:
        factor = (frequency / reference) ** (np.arctan(1 / model.q) / np.pi) if reference else 1
        in_km = np.array([thickness, model.velocity * factor, model.shear_velocity * factor, model.density]) / 1e3
        try:
            errors.append(1e3 * PhaseDispersion(*in_km, dc=1e-4)(np.array([1 / frequency])).velocity[0] / picked - 1)
        except DispersionError:  # the model has no mode there
            return np.nan
    return float(np.sqrt(np.mean(np.square(errors))))


def remembered(work: Callable[..., Row], folder: Path, *arguments: Any) -> Row:
    if not (saved := folder / "row.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        saved.write_text(json.dumps(work(folder, *arguments), default=float))
    return json.loads(saved.read_text())


def in_parallel(run: Experiment, tasks: list[tuple[Any, ...]], work: Callable[..., Any] = remembered) -> list[Any]:
    """A process on each core. They are renewed now and then, since JAX keeps every program that it compiles."""
    os.environ.setdefault("JAXFWI_THREADS", "1")
    os.environ.setdefault("JAXFWI_CACHE", str(run.out / "programs"))
    with get_context("spawn").Pool(len(os.sched_getaffinity(0)), maxtasksperchild=40) as pool:
        return pool.starmap(work, tasks, chunksize=1)


def logs_of(run: Experiment, part: str) -> dict[str, pd.DataFrame]:
    if run.quick:  # the logs are not in the repository
        return {part: pd.DataFrame({"top_m": [0, 8.0], "vs": [220.0, 380], "vp": [450, np.nan]})}
    every = enumerate(read_logs(run.data / "profiles").items())
    return {site: log for index, (site, log) in every if (index % 3 == 2) == (part != "tuning")}


def over_logs(run: Experiment, part: str, count: int) -> Row:
    logs, count = logs_of(run, part), run.size(count, 1)
    sites = [list(logs)[number % len(logs)] for number in range(count)]
    tasks = [(made_up, run.out / part / str(n), site, logs[site], n) for n, site in enumerate(sites)]
    table = pd.DataFrame(in_parallel(run, tasks))
    table.to_csv(run.out / f"{part}.csv", index=False)
    right = table.error <= RIGHT
    return {
        "set": f"{part}, {count} records",
        "right": right.sum(),
        "wrong_and_converged": (~right & table.converged).sum(),
        "right_but_flagged": (right & ~table.converged).sum(),
        "error": table.error.median(),
        "reach": table.reach.median(),
        "traces_left": table.traces_left.median(),
        "seconds": table.seconds.median(),
    }


def in_the_field(run: Experiment) -> list[Row]:
    cases = [(name, seed) for name, site in run.size(SITES, {}).items() for seed in range(site.seeds)]
    return in_parallel(run, [(recorded, run.out / "field" / f"{n}-{seed}", run.data, n, seed) for n, seed in cases])


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__, ["tuning", "held_out", "field"])
    counts = {"tuning": 68, "held_out": 200}
    rows = [over_logs(run, part, counts[part]) for part in run.parts if part in run.size(counts, ["tuning"])]
    rows += in_the_field(run) if "field" in run.parts else []
    run.table("ground", [row | {"message": row.get("message", "")[:90]} for row in rows])
