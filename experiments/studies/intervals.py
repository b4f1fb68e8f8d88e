"""Do the intervals of average shear velocity hold, over ground that changes along the line?

Half of the cases are hammer records, a quarter picked curves, and a quarter both. Each goes through `jaxfwi init` with
no edits. `tuning` makes them over two thirds of the logged sites, and `held_out` over the rest: run that to report,
never to choose between designs. `prior` measures the tuning logs. COUNT sets the number of cases, FIRST the first seed,
and DRAWS=0 leaves out the sampling. A run resumes from its folder.

Credit for the logs: the Statewide California Earthquake Center (SCECcode/cvms, BSD); for the lines, Matthias
Steiner (geophilik/formikoj, MIT).
"""

import os
import warnings
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.studies.ground import SHEAR, Row, in_parallel, logs_of, unedited
from experiments.support.common import Experiment
from experiments.support.field_records import DT, at_frequency
from experiments.support.varied_records import TRANSVERSE, picked_curve, site_over, varied_record
from jaxfwi.jobs.job import Job

KINDS = "hammer", "curve", "hammer", "both"
COUNTS = {"tuning": 120, "held_out": 400}


def made_up(folder: Path, site: str, log: pd.DataFrame, number: int) -> tuple[list[Path], fwi.LayeredModel]:
    """The files of one case, and its truth. They take longer to make than to invert, so they are kept."""
    kind, rng = KINDS[number % len(KINDS)], np.random.default_rng([number, *site.encode()])
    shot, table, saved = folder / "shot.sgy", folder / "curve.csv", folder / "truth.csv"
    if not saved.exists():
        truth = level = site_over(log, rng)
        if kind != "curve":
            sensor = "transverse" if rng.random() < TRANSVERSE else "velocity"
            truth, data, offsets, start, faults = varied_record(level, sensor == "transverse", rng)
            fwi.write_traces(shot, data, DT, start=start, offsets=offsets, sensor=sensor)
            (folder / "faults.txt").write_text(", ".join([sensor, *faults]))
        if kind != "hammer":
            curve = picked_curve(level, kind == "curve", rng)
            picks = {"frequency": curve.frequency, "velocity": curve.velocity, "error": curve.error}
            pd.DataFrame(picks).to_csv(table, index=False)
        fwi.write_model(saved, truth)
    return [file for file in (shot, table) if file.exists()], fwi.read_model(saved)


def one_case(folder: Path, site: str, log: pd.DataFrame, number: int, sampling: bool) -> Row:
    """The ends of each interval, and its median, as logarithms of their ratios to the truth."""
    files, truth = made_up(folder, site, log, number)
    result, row = unedited(files, folder, number)
    row = {"case": number, "site": site, "kind": KINDS[number % len(KINDS)]} | row
    if result is None:
        return row
    if reference := result.settings.get("reference_frequency"):
        truth = at_frequency(truth, reference)
    answers: dict[str, fwi.Result | fwi.Posterior] = {"printed": result}
    if sampling and result.converged:
        with warnings.catch_warnings(action="ignore"):
            answers["sampled"] = posterior = fwi.sample(
                Job.read(folder / "job.toml").problem, result, seed=number, searches=1
            )
        row |= {"mixed": posterior.converged, "sampling_seconds": posterior.seconds}
    depths = {"reach": result.reach} | ({"vs30": 30} if result.site else {})
    for (how, answer), (name, depth) in product(answers.items(), depths.items()):
        ends = np.log(answer.average(depth, SHEAR) / truth.average(depth, SHEAR))
        row |= ends.add_prefix(f"{how}_{name}_").to_dict()
    return row


def summary(kind: str, cases: pd.DataFrame) -> Row:
    """An answer is *right* if its interval to the reach holds the truth, and *far* out beyond twice its half-width."""
    passed, far = cases[cases.converged], False
    right = (cases.printed_reach_low < 0) & (cases.printed_reach_high > 0)
    row = {
        "kind": kind,
        "cases": len(cases),
        "passed": len(passed),
        "right_but_failed": (right & ~cases.converged).sum(),
    }
    for name in map("_".join, product(["printed", "sampled"], ["reach", "vs30"])):
        if f"{name}_low" in cases:
            low, median, high = (passed[f"{name}_{end}"] for end in ("low", "median", "high"))
            row |= {f"{name}_held": (low * high < 0).sum() / low.count(), f"{name}_half": (high - low).median() / 2}
            far |= (median.abs() > high - low) & name.startswith("printed")
    return row | {"passed_far_out": np.sum(far), "mixed": passed.get("mixed", pd.Series()).mean()}


def over_logs(run: Experiment, part: str) -> None:
    logs, first = logs_of(run, part), int(os.environ.get("FIRST", 0))
    count, sampling = run.size(int(os.environ.get("COUNT", COUNTS[part])), 1), os.environ.get("DRAWS") != "0"
    numbers = range(first := run.size(first, 1), first + count)  # the quick case is a curve
    sites = {n: list(logs)[(n + n // len(logs)) % len(logs)] for n in numbers}
    tasks = [(one_case, run.out / part / str(n), site, logs[site], n, sampling) for n, site in sites.items()]
    (cases := pd.DataFrame(in_parallel(run, tasks))).to_csv(run.out / f"{part}_cases.csv", index=False)
    run.table(part, [summary(*each) for each in [*cases.groupby("kind"), ("all", cases)]])


def one_shot(folder: Path, file: Path, shot: int) -> Row:
    result, row = unedited([file], folder, 0, shot=shot)
    if result is not None:
        result.save(folder / "result.nc")
    return {"line": file.stem, "shot": shot} | row


def lines(run: Experiment) -> None:
    """Single shots of recorded lines. Neighbours are compared at the lesser of their reaches. EVERY=3 takes a third."""
    rows = []
    for file in (run.data / "lines" / name for name in ("danube.sgy", "soda_lakes.sgy")):
        shots = np.unique(fwi.read_traces(file).shots)[:: int(os.environ.get("EVERY", 1))].tolist()
        folders = [run.out / file.stem / str(shot) for shot in shots]
        found = in_parallel(run, [(one_shot, folder, file, shot) for folder, shot in zip(folders, shots, strict=True)])
        passed = [
            fwi.load(folder / "result.nc") for folder, row in zip(folders, found, strict=True) if row["converged"]
        ]
        ends = np.array([[one.average(min(a.reach, b.reach), SHEAR) for one in (a, b)] for a, b in pairwise(passed)])
        overlap = ends[..., 0].max(axis=1) < ends[..., 2].min(axis=1)
        rows.append(
            {"line": file.stem, "shots": len(shots), "passed": len(passed), "neighbours_overlap": overlap.sum()}
        )
    run.table("lines", rows)


def prior(run: Experiment) -> None:
    """The statistics behind `jaxfwi.posterior.sliced_ground`, in slices from 2 to 40 m. Logs do not resolve the top."""
    edges, rng = np.geomspace(2, 40, 16), np.random.default_rng(0)
    sites = [site_over(log, rng) for log in 4 * [*logs_of(run, "tuning").values()]]
    shear, p = (
        np.log([np.diff(edges) / np.diff(edges / site.average(edges, name)) for site in sites])
        for name in (SHEAR, "velocity")
    )
    step, ratio = np.log(edges[1] / edges[0]), p - shear
    low, median, high = np.quantile(ratio, [0.16, 0.5, 0.84])
    walk = {"drift": np.diff(shear).mean() / step, "walk": np.diff(shear).std() / step**0.5}
    alike = np.corrcoef(ratio[:, 5:].ravel(), ratio[:, :-5].ravel())[0, 1]
    run.table(
        "prior",
        [
            walk
            | {
                "ratio": np.exp(median),
                "below": median - low,
                "above": high - median,
                "length": -5 * step / np.log(alike),
            }
        ],
    )


if __name__ == "__main__":
    PARTS = {"prior": prior, "lines": lines} | {part: partial(over_logs, part=part) for part in COUNTS}
    experiment = Experiment.start(__file__, __doc__, PARTS)
    for part in experiment.size(experiment.parts, ["prior", "tuning"]):
        PARTS[part](experiment)
