"""From raw gathers to profiles: synthetic soils, Marmousi under water, and land, marine and borehole records.

Credit: soil_models and wghs, Joseph Vantassel (GPL-3.0); pac, Cunha Teixeira (CC BY 4.0); Marmousi, IFP; viking, Mobil
(Keys and Foster 1998); SAFOD, Ariel Lellouch (MIT). The parts `wghs` and `picking` need the peers in peers.txt.
"""

import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter, process_time
from unittest.mock import patch

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxfwi as fwi
from experiments.studies.field_data import in_time
from experiments.studies.ground import WGHS_CURVE, curve_error, read_curve, reference_frequency, soil_model
from experiments.support.common import HYBRID, JOBS, Experiment, panels
from experiments.support.soils import BAND, hammer, random_record, random_soil, soil_bounds
from jaxfwi.inversion.result import shallowest_seen

SHEAR = "shear_velocity"
ENDS = {"forward": range(6, 21), "reverse": range(26, 36)}  # the wghs files shot from each end


def soil_case(run: Experiment, number: int, layers: int | str = "auto") -> tuple[fwi.LayeredModel, fwi.Problem]:
    file = run.data / "soil_models" / f"model_{number}.su"
    traces, truth = fwi.read_traces(file), soil_model(file)
    survey = hammer(traces.offsets, "estimate", traces.dt, traces.data.shape[1])
    return truth, fwi.Problem(traces, survey, soil_bounds(layers), band=BAND, normalize="trace")


def layer_error(found: fwi.LayeredModel, truth: fwi.LayeredModel) -> float:
    """The largest relative error of shear velocity over the middle four fifths of each layer above the half-space."""
    tops = np.append(0, truth.interfaces)
    depths = tops[:-1] + np.linspace(0.1, 0.9, 9)[:, None] * np.diff(tops)
    return float(
        np.abs(found.shear_velocity[np.searchsorted(found.interfaces, depths)] / truth.shear_velocity[:-1] - 1).max()
    )


def soil_models(run: Experiment) -> None:
    rows = []
    for number in run.size([1, 3], []):
        truth, problem = soil_case(run, number)
        for seed in range(20):
            result = fwi.invert(problem, seed=seed)
            row = {"model": number, "seed": seed, "layers": result.model.layers, "misfit": result.misfit}
            row["velocity_error"] = layer_error(result.model, truth)
            rows.append(row | {"vs30_error": result.model.average(30, SHEAR) / truth.average(30, SHEAR) - 1})
        save(run, f"soil_model_{number}", result, truth)
    run.table("soil_models", rows)


def random_soils(run: Experiment, seeds: range = range(1000, 1100)) -> None:
    """A fit counts as good as the truth's within 1.5 times its misfit."""
    rows = []
    for seed in run.size(seeds, seeds[:1]):
        rng = np.random.default_rng(seed)
        truth = random_soil(rng, irregular=seed % 3 == 0)
        problem, began = random_record(truth, rng, layers=run.size("auto", 2)), process_time()
        result = fwi.invert(problem, seed=seed)
        depths = np.linspace(shallowest_seen(result), result.reach, 40)
        row = {"seed": seed, "layers": truth.layers, "found": result.model.layers, "misfit": result.misfit}
        row |= {"of_truth": result.misfit / problem.evaluate(truth), "reach": result.reach}
        errors = np.abs(result.model.average(depths, SHEAR) / truth.average(depths, SHEAR) - 1)
        row |= {"average_error": errors.max(), "at": depths[errors.argmax()], "warnings": len(result.warnings)}
        rows.append(row | {"evaluations": result.evaluations, "seconds": process_time() - began})
        print(*(f"{value:.4g}" for value in rows[-1].values()), file=sys.stderr, flush=True)
    table = run.table("random_soils", rows)
    fits, averages = table.of_truth <= 1.5, table.average_error <= 0.03
    counts = {"profiles": len(table), "fit": fits.sum(), "averages": averages.sum(), "both": (fits & averages).sum()}
    run.table("random_soils_summary", [counts | {"warned_of_the_rest": (table.warnings[~(fits & averages)] > 0).sum()}])


def land_problem(files: list[Path], band: tuple[float, float], depth: float, **survey: object) -> fwi.Problem:
    traces = fwi.read_traces(files)
    spread = hammer(traces.offsets, "estimate", traces.dt, traces.data.shape[1])
    spread = replace(spread, start=traces.start, shots=traces.shots, **survey)
    ranges = {"shear_velocity": (100, 700), "poisson": (0.2, 0.495), "density": 1800, "q": (5, 100)}
    bounds = fwi.Bounds.uniform("auto", depth=(0.5, depth), **ranges)
    return fwi.Problem(traces, spread, bounds, band=band, normalize="trace")


def wghs(run: Experiment) -> None:
    """The job, through the command line."""
    if run.quick or not find_spec("disba"):
        return print("Skipped wghs: it needs disba, and minutes.")

    def judged(result: fwi.Result) -> dict[str, float]:
        model, reference, curve = result.model, reference_frequency(result), read_curve(run.data / WGHS_CURVE)
        row = {"layers": model.layers, "misfit": result.misfit, "reach": result.reach}
        row |= {"to_10_m": model.average(10, SHEAR), "vs30": model.average(30, SHEAR)}
        return row | {"curve_error": curve_error(model, curve, reference), "ignoring_q": curve_error(model, curve)}

    run.table("wghs", [{"seed": n} | judged(job_of(run, "wghs", ("seed = 0", f"seed = {n}"))) for n in range(10)])


def wghs_ends(run: Experiment) -> None:
    """Each end of the spread on its own."""
    rows = []
    for end, numbers in run.size(ENDS.items(), []):
        problem = land_problem([run.data / "wghs" / f"{number}.dat" for number in numbers], (8, 55), 20)
        result = fwi.invert(problem, seed=0)
        row = {"end": end, "layers": result.model.layers, "misfit": result.misfit, "reach": result.reach}
        rows.append(row | {"to_10_m": result.model.average(10, SHEAR)})
    run.table("wghs_ends", rows)


def pac(run: Experiment) -> None:
    """Its authors put the sources 0.62 m farther out than the headers do."""
    rows = []
    for numbers in run.size([[1], [2], [1, 2]], []):
        files = [run.data / "pac" / f"{number}.dat" for number in numbers]
        traces = fwi.read_traces(files)
        problem = land_problem(files, (12, 70), 10, offsets=traces.offsets + 0.62)
        result = fwi.invert(replace(problem, offset_range=(2, 30)), seed=0)
        row = {"shots": numbers, "layers": result.model.layers, "misfit": result.misfit, "reach": result.reach}
        row |= {f"to_{depth}_m": result.model.average(depth, SHEAR) for depth in (2, 5, 8)}
        rows.append(row | {"warnings": " | ".join(warning[:40] for warning in result.warnings)})
        save(run, f"pac_{''.join(map(str, numbers))}", result)
    run.table("pac", rows)


def picking(run: Experiment) -> None:
    """The usual workflow on the wghs records: a curve from the dispersion image, inverted by evodcinv.

    The curve is the image's ridge, with picks that stray from their neighbours removed, as an operator would.
    Velocity is made to increase with depth: without that, one mode is fitted by implausibly stiff crusts.
    """
    if run.quick or not find_spec("evodcinv"):
        return print("Skipped picking: it needs evodcinv.")
    vars(np).setdefault("Inf", np.inf)  # evodcinv still uses the name that NumPy 2 removed
    from evodcinv import Curve, EarthModel, Layer
    from scipy.ndimage import median_filter

    from jaxfwi.signals.dispersion import dispersion_image

    rows = []
    for end, numbers in ENDS.items():
        traces = fwi.read_traces([run.data / "wghs" / f"{number}.dat" for number in numbers])
        image = dispersion_image(
            traces.data, traces.offsets, traces.dt, traces.shots, band=(8, 50), velocities=(100, 320)
        )
        steady = np.abs(image.ridge / median_filter(image.ridge, 9, mode="nearest") - 1) < 0.04
        frequency = np.geomspace(50, 8, 25)
        picks = np.interp(frequency, image.frequencies[steady], image.ridge[steady])
        for seed in range(3):
            earth, began = EarthModel(), process_time()
            for _ in range(4):
                earth.add(Layer([0.0005, 0.008], [0.1, 0.7], [0.2, 0.495]))
            earth.configure(
                "cpso",
                "rmse",
                lambda _: 1.8,
                dc=5e-4,
                increasing_velocity=True,
                optimizer_args={"popsize": 20, "maxiter": 200, "seed": seed},
            )
            thickness, velocity, shear, _ = (
                1e3 * earth.invert([Curve(1 / frequency, picks / 1e3, 0, "rayleigh", "phase")]).model.T
            )
            model = fwi.LayeredModel(velocity, thickness.cumsum()[:-1], 1800, shear_velocity=shear)
            row = {"end": end, "seed": seed, "to_10_m": model.average(10, SHEAR), "vs30": model.average(30, SHEAR)}
            rows.append(
                row
                | {
                    "curve_error": curve_error(model, read_curve(run.data / WGHS_CURVE)),
                    "seconds": process_time() - began,
                }
            )
    run.table("picking", rows)


def methods(run: Experiment) -> None:
    """Every method on the two soil models with their true count of layers, with the same budget."""
    budget, rows = 4000, []
    searches = {"grow": {}, HYBRID: {"particles": 40, "iterations": 60, "simplex_iterations": budget}}
    searches |= {"de": {"particles": 40}, "cma-es": {}, "lbfgs": {"particles": 40, "starts": 8, "max_evaluations": 800}}
    for number in run.size([1, 3], []):
        truth, problem = soil_case(run, number, layers=4)
        for method, options in searches.items():
            for seed in range(2):
                result = fwi.invert(problem, method, seed=seed, **{"max_evaluations": budget} | options)
                row = {"model": number, "method": method, "seed": seed, "misfit": result.misfit}
                rows.append(
                    row | {"velocity_error": layer_error(result.model, truth), "evaluations": result.evaluations}
                )
    run.table("methods", rows)


def marine_case(path: Path, free_surface: bool) -> tuple[fwi.LayeredModel, fwi.Problem]:
    """A column of Marmousi under 200 m of water."""
    column = fwi.read_log(path).block()
    truth = fwi.LayeredModel(np.append(1500, column.velocity), 200 + np.append(0, column.interfaces))
    bounds = fwi.Bounds.uniform("auto", (1400, 4600), (100, 3000), top_velocity=1500)
    survey = fwi.Survey(10, 15, fwi.Ricker(12), 0.004, 520, free_surface, offsets=np.linspace(100, 2500, 31))
    traces = fwi.simulate(truth, survey)
    traces = traces + 0.05 * traces.std() * np.random.default_rng(1).normal(size=traces.shape)
    return truth, fwi.Problem(traces, survey, bounds, band=(6, 20))


def smoothed_error(found: fwi.LayeredModel, truth: fwi.LayeredModel, smoothing: float) -> float:
    """The RMS of velocity smoothed over so many seconds, to 1.5 s."""
    ratio = (in_time(found, 1.7, smoothing) / in_time(truth, 1.7, smoothing))[:1500]
    return float(np.sqrt(np.mean((ratio - 1) ** 2)))


def marmousi(run: Experiment) -> None:
    rows, axes = [], iter(figure := panels(1, 4, 3.2, 5))
    for path in run.size(sorted((run.data / "marmousi").glob("*.csv")), []):
        for free_surface in (False, True):
            truth, problem = marine_case(path, free_surface)
            result = fwi.invert(problem, seed=1)
            row = {"column": path.stem, "free_surface": free_surface, "layers": result.model.layers}
            row |= {f"error_{ms}_ms": smoothed_error(result.model, truth, ms / 1e3) for ms in (40, 100)}
            rows.append(row | {"reach": result.reach, "evaluations": result.evaluations})
            result.plot(next(axes), reference=truth).set_title(path.stem + (", free surface" if free_surface else ""))
    run.table("marmousi", rows)
    run.save("marmousi", figure)


def job_of(run: Experiment, name: str, *changes: tuple[str, str]) -> fwi.Result:
    """The result of one of the jobs beside this script, run through the command line."""
    text = (JOBS / f"{name}.toml").read_text().replace("../../shared/data", run.data.resolve().as_posix())
    for old, new in changes:
        text = text.replace(old, new)
    job = run.out / ("_".join([name, *(new.split()[-1] for _, new in changes)]) + ".toml")
    job.write_text(text)
    subprocess.run(
        [sys.executable, "-m", "jaxfwi", "invert", job, "--out", job.with_suffix(""), "-q"],
        check=True,
        stdout=sys.stderr,
    )
    return fwi.load(job.with_suffix(""))


def viking(run: Experiment) -> None:
    """A well 6 km along the line has one-way times of 0.540 s at 960 m and 0.729 s at 1,340 m."""
    rows = []
    for shot in run.size([3, 4, 5, 6], []):
        result = job_of(run, "viking", ("shot = 3", f"shot = {shot}"))
        row = {"shot": shot, "layers": result.model.layers, "explained": 1 - result.misfit, "reach": result.reach}
        times = dict(zip(["to_960_m", "to_1340_m"], result.model.travel_time([960, 1340]), strict=True))
        rows.append(row | times | {"sea_floor": result.model.interfaces[0], "evaluations": result.evaluations})
    run.table("viking", rows)


def safod(run: Experiment) -> None:
    """The VSP with its offset. The check is against the first troughs, less a constant, along straight rays."""
    rows = []
    for seed in run.size(range(1), []):
        model = job_of(run, "safod_offset", ("seed = 0", f"seed = {seed}")).model
        level, *_, picked = pd.read_csv(run.data / "safod" / "shot2_troughs.csv").to_numpy().T
        depths = fwi.read_depths(run.data / "safod" / "receivers.csv")[level.astype(int) - 1]
        times = (model.travel_time(depths) - model.travel_time(3)) * np.hypot(1, 40 / (depths - 3))
        rows.append({"seed": seed, "layers": model.layers, "troughs_ms": 1e3 * (picked - times).std()})
    run.table("safod", rows)


def speed(run: Experiment) -> None:
    """Each job from the command line with no cache; and the solver's share of its search, once compiled."""
    import cProfile
    import pstats
    import resource

    from jaxfwi.jobs.job import Job

    rows = []
    for name in run.size(["wghs", "viking"], []):
        began = perf_counter()
        with patch.dict(os.environ, JAXFWI_CACHE="off"):
            result = job_of(run, name)
        row = {"job": name, "command_s": perf_counter() - began, "search_s": result.seconds}
        rows.append(row | {"peak_mb": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024})
        run.table("speed", rows)
    for row in rows:
        problem = Job.read(run.out / f"{row['job']}.toml").problem
        fwi.invert(problem, seed=0)
        with cProfile.Profile() as profiler:
            fwi.invert(problem, seed=0)
        spent = {name: times[3] for (_, _, name), times in pstats.Stats(profiler).stats.items()}
        row["compiled_share"] = (spent["_of_models"] + spent["jacobian"]) / spent["drive"]
        run.table("speed", rows)


def save(run: Experiment, name: str, result: fwi.Result, truth: fwi.LayeredModel | None = None) -> None:
    run.save(name, fwi.plots.overview(result, truth, Figure(layout="constrained")).axes)


if __name__ == "__main__":
    parts = {
        p.__name__: p
        for p in (soil_models, random_soils, wghs, wghs_ends, pac, picking, methods, marmousi, viking, safod, speed)
    }
    run = Experiment.start(__file__, __doc__, parts)
    for name in run.parts:
        if name == "random_soils" or run.data.is_dir():
            parts[name](run)
        else:
            print(f"Skipped {name}: there is no {run.data}. experiments/README.md says where to get the data.")
