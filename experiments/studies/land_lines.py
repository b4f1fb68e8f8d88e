"""From a line of hammer shots to a section: is it right, and do its intervals hold?

Each line goes through `jaxfwi init --2d`. `tuning` and `held_out` make them up: run the second to report, never to
choose between designs. `flat` inverts the layered solver's point sources. `recorded` inverts four public lines, whole
and by their odd and even shots. COUNT sets the number of made-up lines. A run resumes from its folder.

Credit: soda_lakes and danube, Matthias Steiner (geophilik/formikoj, MIT); pyrefra, Hermann Zeyen (HZeyen/PyRefra,
GPL-3.0); cef and its picks, Brady Flinchum (bflinchum/first-arrival-picker, CSIRO's licence).
"""

import contextlib
import io
import os
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

import jaxfwi as fwi
from experiments.studies.ground import SHEAR, Row, in_parallel
from experiments.support.common import Experiment
from experiments.support.field_records import REFERENCE
from experiments.support.land_lines import recorded_line
from jaxfwi.cli.files import init
from jaxfwi.earth.grid import spacings_of
from jaxfwi.earth.grid_parameterisation import overlaps
from jaxfwi.jobs.job import Job

SEEDS = {"tuning": range(12), "held_out": range(1000, 1030)}
LINES = "soda_lakes", "pyrefra", "danube", "cef_sideways"
WRONG = 0.1  # a line is wrong if a twentieth of its columns' averages are further out, or its mean cell is


def job_of(file: Path, folder: Path, transverse: bool = False) -> Job:
    """As `init` writes it, but for naming the component."""
    (job := folder / "job.toml").unlink(missing_ok=True)
    with contextlib.redirect_stderr(io.StringIO()):
        init([file], job, two_d=True)
    if transverse:
        job.write_text(job.read_text().replace('sensor = "velocity"', 'sensor = "transverse"'))
    return Job.read(job)


def made_up(folder: Path, seed: int, shots: int | None = None) -> tuple[fwi.Problem, fwi.GridModel]:
    """Its problem, and its truth at the problem's distances. Lines take long to make, so they are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "truth.nc").exists():
        line = recorded_line(seed, shots)
        fwi.write_traces(folder / "line.sgy", line.data, line.survey)
        fwi.write_model(folder / "truth.nc", line.truth)
    truth, job = fwi.read_model(folder / "truth.nc"), job_of(folder / "line.sgy", folder)
    truth = replace(truth, origin=(0, -job.spec.survey.origin))
    relief = None if truth.elevation is None else np.column_stack([truth.x, truth.elevation])
    # Our files hold no relief, and say that their sources are lines.
    return replace(job.problem, bounds=replace(job.bounds, elevation=relief), point_sources=True), truth


def on_grid_of(model: fwi.GridModel, truth: fwi.GridModel, reference: float) -> np.ndarray:
    """The true shear velocity at this frequency, as its mean slowness in each of the model's cells."""
    shear = truth.shear_velocity * (reference / REFERENCE) ** (np.arctan(1 / truth.q) / np.pi)
    down, across = map(overlaps, model.velocity.shape, spacings_of(model), (truth.z, truth.x))
    return 1 / (down @ (1 / shear) @ across.T)


def scored(result: fwi.Result, true: np.ndarray) -> Row:
    """Each column's average is to its own depth of investigation."""
    model, seen, height = result.model, np.asarray(result.seen), spacings_of(result.model)[0]
    (columns,), rows = np.nonzero(seen.any(axis=0)), seen.sum(axis=0)
    thickness = np.append(height / 2, np.full(len(model.z) - 1, height))[:, None] * seen
    depths, exact = (
        thickness.sum(axis=0)[columns],
        thickness.sum(axis=0)[columns] / (thickness / true).sum(axis=0)[columns],
    )
    tables = {depth: result.average(depth, SHEAR).to_numpy() for depth in set(depths)}
    ends = np.array([tables[depth][column] for depth, column in zip(depths, columns, strict=True)]).reshape(-1, 3)
    errors, low, high = abs(ends[:, 1] / exact - 1), result.low.shear_velocity, result.high.shear_velocity
    row = {"converged": result.converged, "explained": result.review.traces.explained, "reach": result.reach}
    return row | {
        "seconds": result.seconds,
        "columns": len(columns),
        "columns_seen": np.mean(rows > 0),
        "within_4%": np.mean(errors < 0.04),
        "average_error_95": np.quantile(errors, 0.95) if len(errors) else np.nan,
        "averages_held": np.mean((ends[:, 0] < exact) & (exact < ends[:, 2])),
        "average_half": np.median(np.log(ends[:, 2] / ends[:, 0]) / 2),
        "cell_error": abs(model.shear_velocity / true - 1)[seen].mean(),
        "cells_held": ((low <= true) & (true <= high))[seen].mean(),
        "all_cells_held": ((low <= true) & (true <= high)).mean(),
        "cell_half": np.median(np.log(high / low)[seen] / 2),
    }


def inverted(problem: fwi.Problem, file: Path, truth: fwi.GridModel | None = None) -> fwi.Result:
    (result := fwi.invert(problem, seed=0)).save(file)
    fwi.plots.overview(result, truth).savefig(file.with_suffix(".png"), dpi=70)
    return result


def one_line(folder: Path, seed: int) -> Row:
    with warnings.catch_warnings(action="ignore"):
        problem, truth = made_up(folder, seed)
        result = inverted(problem, folder / "result.nc", truth)
    true = on_grid_of(result.model, truth, result.settings["reference_frequency"])
    return {"seed": seed, "sensor": problem.survey.sensor} | scored(result, true)


def over_made_up_lines(run: Experiment, part: str) -> None:
    seeds = SEEDS[part][: int(os.environ.get("COUNT", 99))]
    lines = run.table(part, in_parallel(run, [(one_line, run.out / part / str(seed), seed) for seed in seeds]))
    passed, wrong = lines[lines.converged], (lines.average_error_95 > WRONG) | (lines.cell_error > WRONG)
    row = {
        "lines": len(lines),
        "passed": len(passed),
        "wrong": wrong.sum(),
        "wrong_but_passed": (wrong & lines.converged).sum(),
    }
    row |= {name: np.average(passed[name], weights=passed["columns"]) for name in ("within_4%", "averages_held")}
    row |= passed[["cell_error", "cells_held", "all_cells_held"]].mean().to_dict() | {
        "least_held": passed.cells_held.min()
    }
    run.table(
        f"{part}_summary",
        [row | passed[["reach", "columns_seen", "average_half", "cell_half", "seconds"]].median().to_dict()],
    )


def flat(run: Experiment) -> None:
    """How far each column's average is from the truth's, and from the middle column's."""
    rows, geophones = [], 2.0 * np.arange(run.size(36, 12))
    shots = np.linspace(-1, geophones[-1] + 1, run.size(10, 3))[:, None]
    grounds = {"velocity": [350, 600, 1700], "transverse": [350, 600, 900]}
    for sensor, velocity in list(grounds.items())[run.size(0, 1) :]:
        truth = fwi.LayeredModel(velocity, [3, 9], [1700, 1800, 2000], 25, shear_velocity=[160, 250, 420])
        how = {"source_type": "force" if sensor == "velocity" else sensor, "sensor": sensor}
        pulse = fwi.Ricker(run.size(22, 10))
        gather = fwi.Survey(0, 0, pulse, 0.004, 200, True, offsets=abs(geophones - shots).ravel(), **how)
        traces = fwi.simulate(truth, gather, fwi.Reflectivity(reference_frequency=REFERENCE))
        line = fwi.Survey2D(shots + 1, 0, geophones + 1, 0, "estimate", 0.004, 200, True, **how)
        bounds = fwi.GridBounds(width=geophones[-1] + 2, depth=16, shear_velocity=(80, 900), q=(5, 100), density=1800)
        solver = fwi.SpectralElements(tolerance=0.1, reference_frequency=REFERENCE)
        result = inverted(fwi.Problem(traces, line, bounds, solver, point_sources=True), run.out / f"flat_{sensor}.nc")
        for depth in 3, 6, result.reach:
            found = result.average(depth, SHEAR)["median"][result.seen[0]]
            errors = {"from_truth": found / truth.average(depth, SHEAR) - 1, "from_flat": found / found.median() - 1}
            rows.append({"sensor": sensor, "depth": depth} | {name: abs(each).max() for name, each in errors.items()})
    run.table("flat", rows)


def one_record(folder: Path, file: Path, part: str, band: tuple[float, float] | None) -> Row:
    """With `part` "odd" or "even", of those shots alone; it then also says how much of the others it explains."""
    with warnings.catch_warnings(action="ignore"):
        whole = job_of(file, folder, "sideways" in file.name).problem
        whole = replace(whole, band=band or whole.band)
        odd = np.unique(whole.survey.source_x, return_inverse=True)[1] % 2
        weights = {"whole": 1 + 0 * odd, "odd": odd, "even": 1 - odd}[part]
        result = inverted(replace(whole, weights=weights), folder / "result.nc")
        unused = np.nan if part == "whole" else 1 - replace(whole, weights=1 - weights).evaluate(result.model)
    row = {"line": file.stem, "part": part, "band": result.settings["band"], "converged": result.converged}
    return row | {
        "explained": result.review.traces.explained,
        "of_unused": unused,
        "reach": result.reach,
        "seconds": result.seconds,
    }


def first_breaks(model: fwi.GridModel, sources: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """The times of shear waves between places on the surface, s, by the shortest paths on a graph (Moser 1991)."""
    z, x = np.ogrid[: model.z[-1] : 0.5, : model.x[-1] + 0.5 : 0.5]
    slowness, number = 1 / model.velocity_at(x=x, z=z, quantity=SHEAR), np.arange(z.size * x.size).reshape(z.size, -1)
    edges = []
    for down, across in (step for step in product(range(5), range(-8, 9)) if np.gcd(*step) == 1 and step > (0, 0)):
        rows, columns = np.ogrid[: z.size - down, max(-across, 0) : x.size - max(across, 0)]
        along = [
            slowness[rows + round(share * down), columns + round(share * across)] for share in np.arange(0.1, 1, 0.2)
        ]
        time = 0.5 * np.hypot(down, across) * np.mean(along, axis=0)
        edges.append([each.ravel() for each in (time, number[rows, columns], number[rows + down, columns + across])])
    time, *ends = map(np.concatenate, zip(*edges, strict=True))
    places, shot = np.unique(np.rint(2 * sources).astype(int), return_inverse=True)
    times = csgraph.dijkstra(csr_array((time, ends), (number.size,) * 2), directed=False, indices=places)
    return times[shot, np.rint(2 * receivers).astype(int)]


def recorded(run: Experiment) -> None:
    cases = [(name, part, None) for name, part in product(LINES, ["whole", "odd", "even"])]
    cases += [("soda_lakes", part, (11.0, 35.0)) for part in ("odd", "even")]
    folders = {case: run.out / "recorded" / f"{case[0]}_{case[1]}{'_11_to_35' * bool(case[2])}" for case in cases}
    tasks = [(one_record, folder, run.data / "lines" / f"{case[0]}.sgy", *case[1:]) for case, folder in folders.items()]
    run.table("recorded", in_parallel(run, tasks))

    rows = []
    for name in LINES:
        odd, even = (fwi.load(folders[name, part, None] / "result.nc") for part in ("odd", "even"))
        seen, depth = odd.seen & even.seen, min(odd.reach, even.reach)
        one, other = (each.average(depth, SHEAR)[seen[0]] for each in (odd, even))
        lows, highs = ([getattr(each, end).shear_velocity for each in (odd, even)] for end in ("low", "high"))
        row = {"line": name, "depth": depth, "averages_differ": abs(np.log(one["median"] / other["median"])).median()}
        row["average_half"] = np.log(one.high / one.low).median() / 2
        row["averages_overlap"] = np.mean(np.maximum(one.low, other.low) < np.minimum(one.high, other.high))
        rows.append(row | {"cells_overlap": (np.maximum(*lows) < np.minimum(*highs))[seen].mean()})
    run.table("odd_and_even", rows)

    folder, (source, receiver, picked) = (
        folders[LINES[-1], "whole", None],
        np.loadtxt(run.data / "lines/cef_picks.txt").T,
    )
    model, origin = fwi.load(folder / "result.nc").model, Job.read(folder / "job.toml").spec.survey.origin
    modelled = first_breaks(model, *(np.clip(each - origin, 0, model.x[-1]) for each in (source, receiver)))
    picks = pd.DataFrame({"late_ms": 1e3 * (modelled - picked), "late": modelled / picked - 1})
    by_offset = picks.groupby(pd.cut(abs(receiver - source), [4, 20, 50, 100, 300]), observed=True)
    run.table("first_breaks", by_offset.median().join(by_offset.std().late_ms.rename("scatter_ms")).reset_index())


if __name__ == "__main__":
    PARTS = {part: partial(over_made_up_lines, part=part) for part in SEEDS} | {"flat": flat, "recorded": recorded}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.size(experiment.parts, ["flat"]):
        PARTS[part](experiment)
