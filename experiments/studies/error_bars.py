"""Whether the error bars hold: on earths from the prior, on real earth, against brute force, and on field data.

Credit: Marmousi, IFP; F02-1, TNO and dGB Earth Sciences (CC BY-SA); F03-02, NAM; P-135, Eastrock Resources;
WGHS, Joseph Vantassel (GPL-3.0); refrapy, Victor Guedes (MIT); Viking Graben, Mobil.
"""

import os
import resource
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

import jaxfwi as fwi
from experiments.studies.ground import SITES, in_parallel
from experiments.support.common import BOUNDS, JOBS, SURVEY, TRUTH, Experiment, noisy, panels, surface_survey
from jaxfwi.cli.files import init
from jaxfwi.inversion.problem import data_term_of
from jaxfwi.jobs.job import Job
from jaxfwi.optimize.least_squares import nearest_within
from jaxfwi.posterior.prior import Assumptions, Prior
from jaxfwi.posterior.refitting import Layering

EXACT = fwi.Reflectivity()
SPREAD = {"free_surface": True, "source_type": "force", "sensor": "velocity"}


class Sampled(NamedTuple):
    """`cost` is the processor time of sampling over that of the search, each with any compilation."""

    posterior: fwi.Posterior
    cost: float


def sampled(problem: fwi.Problem, seed: int, **options: int) -> Sampled:
    began = process_time()
    start, inverted = fwi.invert(problem, seed=seed), process_time()
    posterior = fwi.sample(problem, start, seed=seed, **options)
    return Sampled(posterior, (process_time() - inverted) / (inverted - began))


def holds(band: pd.DataFrame | pd.Series, truth: np.ndarray) -> np.ndarray:
    return np.asarray((band.low <= truth * (1 + 1e-9)) & (truth <= band.high * (1 + 1e-9)))


class Geometry(NamedTuple):
    """`typical` is a model whose data lay the prior out. The band is judged at `depths`, the average to `averaged`."""

    survey: fwi.Survey
    bounds: fwi.Bounds
    typical: fwi.LayeredModel
    quantity: str
    depths: np.ndarray
    averaged: float

    def problem(self, truth: fwi.LayeredModel, rng: np.random.Generator) -> fwi.Problem:
        """With white noise of 5% of the reflections' RMS from the surface, or else 10% of each trace's."""
        if len(self.survey.receivers) == 1:
            return fwi.Problem(noisy(truth, self.survey, rng), self.survey, self.bounds)
        traces = fwi.simulate(truth, self.survey, EXACT)
        traces += 0.1 * traces.std(axis=1, keepdims=True) * rng.normal(size=traces.shape)
        if self.survey.offsets is None:
            return fwi.Problem(traces, self.survey, self.bounds)
        return fwi.Problem(
            traces, replace(self.survey, wavelet="estimate"), self.bounds, band=(6, 40), normalize="trace"
        )

    def truths(self, rng: np.random.Generator) -> Iterator[fwi.LayeredModel]:
        """Draws from the prior."""
        data_term = data_term_of(self.problem(self.typical, np.random.default_rng(0)), exact=True)
        prior = Prior(self.bounds, Assumptions(), data_term.resolution, [self.typical])
        first = prior.first_time(prior.earth_of(self.typical))
        while True:
            sites = prior.grid[:-1] + np.diff(prior.grid) * rng.random(len(prior.grid) - 1)
            sites, count = sites[sites > first], rng.geometric(1 / (1 + prior.assumptions.interfaces)) - 1
            if prior.own <= count <= min(prior.slices - len(prior.grid), len(sites)):
                times, roughness = np.sort(rng.choice(sites, count, replace=False)), rng.integers(len(prior.strengths))
                unknowns = Layering(prior, times, np.zeros(count), int(roughness))
                point = nearest_within(rng.normal(size=unknowns.size), np.eye(unknowns.size), unknowns.limits)
                yield prior.whole(unknowns.earth(point), rng)[0]


def geometries() -> dict[str, Geometry]:
    rock = fwi.LayeredModel([2200, 2800], [200])
    soil = fwi.LayeredModel([400, 700], [5], 1800, 30, shear_velocity=[180, 300])
    of_soil = {"shear_velocity": (120, 500), "poisson": (0.2, 0.45), "density": 1800, "q": (10, 100)}
    return {
        "surface": Geometry(
            surface_survey(140),
            fwi.Bounds.uniform("auto", (1500, 4000), (30, 1000), top_velocity=2200),
            rock,
            "velocity",
            np.linspace(40, 600, 29),
            400,
        ),
        "vsp": Geometry(
            fwi.Survey(10, np.arange(60, 481, 60), fwi.Ricker(15), 0.004, 96),
            fwi.Bounds.uniform("auto", (1500, 4000), (30, 1000)),
            rock,
            "velocity",
            np.linspace(10, 650, 33),
            450,
        ),
        "hammer": Geometry(
            fwi.Survey(0, 0, fwi.Ricker(20), 0.002, 300, offsets=np.arange(4, 40, 3), **SPREAD),
            fwi.Bounds.uniform("auto", depth=(0.5, 25), **of_soil),
            soil,
            "shear_velocity",
            np.arange(0.5, 30),
            30,
        ),
    }


def from_the_prior(run: Experiment, name: str, truths: int) -> None:
    """Rows are saved as they finish, and the same command resumes."""
    geometry, path = geometries()[name], run.out / f"{name}_truths.csv"
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    for seed in range(len(rows), run.size(int(os.environ.get("COUNT", truths)), 1)):
        rng = np.random.default_rng(seed)
        truth, quantity = next(geometry.truths(rng)), geometry.quantity
        posterior, cost = sampled(geometry.problem(truth, rng), seed, draws=run.size(None, 8), searches=1)
        band, average = posterior.profile(geometry.depths, quantity), posterior.average(geometry.averaged, quantity)
        varies = np.asarray(band.high > band.low * (1 + 1e-6))  # a fixed top layer would always count as held
        true = truth.velocity_at(geometry.depths, quantity)
        varies = varies | ~holds(band, true)
        row = {"seed": seed, "depths_held": holds(band, true)[varies].mean()}
        row["average_held"] = float(holds(average, truth.average(geometry.averaged, quantity)))
        row |= {"converged": float(posterior.converged), "r_hat": posterior.r_hat, "cost": cost}
        rows.append(row | {"misfit": np.median(posterior.misfits)})
        pd.DataFrame(rows).to_csv(path, index=False)
    found = pd.DataFrame(rows)
    summary = found[["depths_held", "average_held", "converged"]].agg(["mean", "sem"])
    run.table(name, summary.assign(truths=len(found), median_cost=found.cost.median()).reset_index())


def real_columns(run: Experiment) -> Iterator[tuple[str, fwi.LayeredModel]]:
    """Every sample of the Marmousi columns, and the wells' logs in layers of 2 m, from their first sample."""
    for path in sorted((run.data / "marmousi").glob("*.csv")):
        yield path.stem, fwi.read_log(path).block()
    for name in ("F02-1_logs.las", "F03-02.las", "P-135_out.LAS"):
        if (path := run.data / "wells" / name).exists():
            log = fwi.read_log(path)
            known = np.isfinite(log.velocity)
            edges = np.arange(log.depth[known][0], log.depth[known][-1], 2.0)
            times = np.interp(edges, log.depth[known], np.cumsum(np.gradient(log.depth[known]) / log.velocity[known]))
            yield path.stem, fwi.LayeredModel(2 / np.diff(times), edges[1:-1] - edges[0])


def under_water(column: fwi.LayeredModel, depth: float) -> fwi.LayeredModel:
    return fwi.LayeredModel(np.append(1500, column.velocity), depth + np.append(0, column.interfaces))


def judged(truth: fwi.LayeredModel, each: list[Sampled], top: float) -> dict[str, object]:
    """From `top` down to the data's reach, or to the end of the log, pooled over the draws of noise."""
    held, widths, errors, relative = [], [], [], []
    for posterior, _ in each:
        depths = np.linspace(top, min(posterior.reach, truth.interfaces[-1]), 400)[1:]
        band, true = posterior.profile(depths), truth.velocity_at(depths)
        held.append(holds(band, true).mean())
        widths.append((band.high - band.low) / 2)
        errors.append(band["median"] - true)
        relative.append(errors[-1] / true)
    return {
        "held": np.mean(held),
        "least_held": min(held),
        "half_width_over_error": np.median(widths) / np.sqrt(np.mean(np.square(errors))),
        "error": np.sqrt(np.mean(np.square(relative))),
        "converged": sum(posterior.converged for posterior, _ in each),
        "most_cost": max(cost for _, cost in each),
    }


def noises(run: Experiment, earth: int) -> list[np.random.Generator]:
    """One draw of noise drifts a whole profile one way, so each earth gets several, and its own."""
    return [np.random.default_rng([earth, draw]) for draw in range(run.size(3, 1))]


def range_for(truth: fwi.LayeredModel) -> tuple[float, float]:
    return 1400, max(4600, 100 * np.ceil(1.05 * truth.velocity.max() / 100))


def one_trace(run: Experiment) -> None:
    rows, axes = [], panels(2, 5, 3.2, 5).reshape(2, 5)
    for column, (name, ground) in enumerate(list(real_columns(run))[: run.size(None, 1)]):
        truth, depth = under_water(ground, 100), np.arange(0, 100 + ground.interfaces[-1], 2.0)
        survey = surface_survey(min(run.size(346, 100), round(2 * truth.travel_time(depth[-1]) / 0.004) + 20))
        slowness = 1 / truth.velocity_at(depth)
        slowness[depth >= 100] = uniform_filter1d(slowness[depth >= 100], 150, mode="nearest")  # over 300 m
        bounds = fwi.Bounds.uniform("auto", range_for(truth), (30, 4000), top_velocity=1500)
        records = [noisy(truth, survey, rng) for rng in noises(run, column)]
        for row, trend in enumerate(run.size([None, (depth, 1 / slowness)], [None])):
            problems = [fwi.Problem(observed, survey, bounds, trend=trend) for observed in records]
            found = [sampled(problem, 0, draws=run.size(104, 8), searches=1) for problem in problems]
            rows.append({"earth": name, "trend": trend is not None} | judged(truth, found, 100))
            found[0].posterior.plot(axes[row, column], truth).set_title(name + ", trend" * (trend is not None))
            print(rows[-1], flush=True)
    if rows:
        run.table("one_trace", rows)
        run.save("one_trace", axes)


def marine(run: Experiment) -> None:
    """TRACES=64 makes the gathers so large that they are sampled as linear."""
    rows, axes, offsets = [], panels(1, 5, 3.2, 5), np.linspace(100, 1600, int(os.environ.get("TRACES", 16)))
    survey = fwi.Survey(6, 10, fwi.Ricker(10), 0.008, 176, offsets=offsets)
    for column, (name, ground) in enumerate(real_columns(run)):
        truth = under_water(ground, 200)
        traces = fwi.simulate(truth, survey)
        echoes = traces - fwi.simulate(fwi.LayeredModel([1500, 1500], [200]), survey)
        records = [traces + 0.05 * echoes.std() * rng.normal(size=traces.shape) for rng in noises(run, column)]
        bounds = fwi.Bounds.uniform("auto", range_for(truth), (100, 4000), top_velocity=1500)
        problems = [fwi.Problem(observed, survey, bounds, band=(5, 18)) for observed in records]
        found = [sampled(problem, 0, draws=104, searches=1) for problem in problems]
        rows.append({"earth": name} | judged(truth, found, 200))
        found[0].posterior.plot(axes[column], truth).set_title(name)
        print(rows[-1], flush=True)
    if rows:
        run.table("marine", rows)
        run.save("marine", axes)


def brute_force(run: Experiment) -> None:
    """The paper's three parameters, from nearly Gaussian to broad and skewed. The posterior is (Σr²)^(−n/2)."""
    rows, clean, nodes = [], fwi.simulate(TRUTH, SURVEY, EXACT), run.size(31, 9)
    for noise in run.size([0.1, 1.0], [0.1]):
        observed = clean + noise * clean.std() * np.random.default_rng(0).normal(size=clean.shape)
        problem = fwi.Problem(observed, SURVEY, BOUNDS, EXACT)
        found = sampled(problem, 0)
        draws = found.posterior.draws[["velocity_1", "velocity_2", "interface_1"]]
        low, high = np.vstack([BOUNDS.velocity, BOUNDS.interfaces]).T
        ends = np.clip([draws.mean() - 6 * draws.std(), draws.mean() + 6 * draws.std()], low, high)
        edges = np.linspace(*ends, nodes + 1).T
        grid = np.stack(np.meshgrid(*(edges[:, 1:] + edges[:, :-1]) / 2, indexing="ij"), axis=-1).reshape(-1, 3)
        misfits = problem.evaluate(fwi.LayeredModel(grid[:, :2], grid[:, 2:])).astype(float)
        density = ((misfits / misfits.min()) ** (-observed.size / 2)).reshape((nodes,) * 3)
        for axis, name in enumerate(draws):
            mass = np.append(0, np.moveaxis(density, axis, 0).sum(axis=(1, 2)).cumsum()) / density.sum()
            exact, ours = np.interp([0.05, 0.5, 0.95], mass, edges[axis]), draws[name].quantile([0.05, 0.5, 0.95])
            row = {"noise": noise, "parameter": name, "converged": found.posterior.converged, "cost": found.cost}
            rows.append(row | {"largest_miss_over_width": np.abs(ours - exact).max() / np.ptp(exact)})
    run.table("brute_force", rows)


def field(run: Experiment) -> None:
    """With default settings, on the jobs that `init` writes. ONLY=viking:0,wghs:3 picks some sites and seeds."""
    cases = [f"{name}:{seed}" for name in ("wghs", "wghs_noisy", "refrapy_1", "viking") for seed in range(5)]
    cases = os.environ["ONLY"].split(",") if "ONLY" in os.environ else cases
    tasks = [(at_a_site, run.out / case.replace(":", "-"), run.data, *case.split(":")) for case in cases]
    if (run.data / "wghs").is_dir():
        run.table("field", in_parallel(run, tasks))


def at_a_site(folder: Path, data: Path, name: str, seed: str) -> dict[str, object]:
    job, judged = JOBS / "viking.toml", (1000, "velocity")
    if name != "viking":
        (job := folder / "job.toml").unlink(missing_ok=True)
        init([data / SITES[name].files], job)
        judged = (7, "shear_velocity")  # which all three reach
    with warnings.catch_warnings(action="ignore"):
        posterior, cost = sampled(Job.read(job).problem, int(seed))
    row = {"site": name, "seed": seed, **posterior.average(*judged), "converged": posterior.converged}
    row |= {"r_hat": posterior.r_hat, "draws": len(posterior.misfits), "seconds": posterior.seconds, "cost": cost}
    return row | {"GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "why": posterior.message[70:130]}


def local_intervals(run: Experiment) -> None:
    """How often the intervals of `invert` hold three layers under a free surface, in 5% white noise."""
    survey = fwi.Survey(10.0, [20.0], fwi.Ricker(15.0), dt=0.004, samples=400, free_surface=True)
    truth, true = fwi.LayeredModel([1500, 3500, 1900], [250, 650]), np.array([3500, 1900, 250, 650])
    bounds = fwi.Bounds([1500, (1400, 4500), (1400, 4500)], [(100, 400), (400, 900)])
    clean, rows = fwi.simulate(truth, survey, EXACT), []
    cases = [("gain", survey), ("wavelet", replace(survey, wavelet="estimate"))]
    for name, assumed in cases[: run.size(None, 1)]:
        held = []
        for seed in range(run.size(100, 2)):
            observed = clean + 0.05 * clean.std() * np.random.default_rng(seed).normal(size=clean.shape)
            problem = fwi.Problem(observed, assumed, bounds, EXACT, gain="estimate")
            held.append(holds(fwi.invert(problem, start=truth, seed=0).parameters, true))
        each = np.mean(held, axis=0)
        rows.append({"estimated": name, "held": each.mean(), "least": each.min(), "most": each.max()})
        print(rows[-1], flush=True)
    run.table("local_intervals", rows)


if __name__ == "__main__":
    parts = {
        "surface": lambda run: from_the_prior(run, "surface", 100),
        "vsp": lambda run: from_the_prior(run, "vsp", 100),
        "hammer": lambda run: from_the_prior(run, "hammer", 200),
        "one_trace": one_trace,
        "marine": marine,
        "brute_force": brute_force,
        "wghs": field,
        "local_intervals": local_intervals,
    }
    warnings.filterwarnings("ignore", "Sampling has NOT converged")  # the tables say which runs have
    run = Experiment.start(__file__, __doc__, parts)
    for name in run.parts:
        if not (run.quick and name in ("vsp", "hammer", "one_trace", "marine", "wghs")):  # each takes long to compile
            parts[name](run)
    print(f"\nThe most memory held was {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB.")
