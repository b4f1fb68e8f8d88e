"""Past the paper's three parameters: solver accuracy, layer growth against its rivals, and interval coverage."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import jaxfwi as fwi
from experiments.support.common import (
    BOUNDS,
    HYBRID,
    SURVEY,
    TRUTH,
    Experiment,
    noisy,
    panels,
    reflections,
    surface_survey,
)

PER_LAYER = 1000  # evaluations that every method is allowed
RIVALS = {
    HYBRID: lambda budget: {"particles": 40, "iterations": budget // 50, "simplex_iterations": budget},
    "de": lambda budget: {"particles": 40},
    "cma-es": lambda budget: {"particles": 20},
    "lbfgs": lambda budget: {"particles": 200, "starts": 200},
}


def random_model(layers: int, rng: np.random.Generator, two_way: float = 1.2) -> fwi.LayeredModel:
    """Water over velocities that rise from 1,900 to 3,600 m/s, with 350 m/s of scatter and contrasts of 8% or more."""
    velocity = [1500.0]
    for mean in np.linspace(1900, 3600, layers - 1):
        while not 1450 < (drawn := rng.normal(mean, 350)) < 4500 or abs(drawn / velocity[-1] - 1) < 0.08:
            pass
        velocity.append(drawn)
    times = rng.uniform(0.6, 1.4, layers - 1)
    return fwi.LayeredModel(velocity, np.cumsum(two_way / 2 * times / times.sum() * velocity[:-1]))


def case(layers: int, seed: int, auto: bool = False) -> tuple[fwi.LayeredModel, fwi.Problem]:
    rng, stretch = np.random.default_rng([layers, seed]), 2 if layers > 16 else 1
    truth, survey = random_model(layers, rng, 1.2 * stretch), surface_survey(400 * stretch)
    bounds = fwi.Bounds.uniform("auto" if auto else layers, (1400, 4600), (30, 4000), top_velocity=1500)
    return truth, fwi.Problem(noisy(truth, survey, rng), survey, bounds, fwi.Reflectivity())


def within(found: fwi.LayeredModel, truth: fwi.LayeredModel) -> bool:
    ratios = np.append(found.velocity / truth.velocity, found.interfaces / truth.interfaces)
    return bool((np.abs(ratios - 1) <= 0.04).all())


def solvers(run: Experiment) -> None:
    """Finite differences against the exact solver, with density."""
    rows = []
    for free_surface in run.size([False, True], [True]):
        rng, survey = np.random.default_rng(0), replace(surface_survey(), free_surface=free_surface)
        drawn = [random_model(8, rng) for _ in range(run.size(50, 2))]
        density = np.column_stack([np.full(len(drawn), 1000), rng.uniform(1800, 2600, (len(drawn), 7))])
        models = fwi.LayeredModel([m.velocity for m in drawn], [m.interfaces for m in drawn], density)
        exact = fwi.simulate(models, survey, fwi.Reflectivity())[:, 0]
        errors = np.linalg.norm(fwi.simulate(models, survey)[:, 0] - exact, axis=1) / np.linalg.norm(exact, axis=1)
        rows.append({"free_surface": free_surface, "median": np.median(errors), "largest": errors.max()})
    run.table("solvers", rows)


def growth(run: Experiment) -> None:
    rows, axes = [], panels(1, 4, 3.2, 5)
    for ax, layers in zip(axes, run.size([4, 8, 16, 32], [4]), strict=False):
        for seed in range(run.size(50, 1)):
            truth, problem = case(layers, seed)
            result = fwi.invert(problem, "grow", seed=seed)
            rows.append(_row(result, truth))
        result.plot(ax, reference=truth).set_title(f"{layers} layers")
    run.table("growth", _summary(rows))
    run.save("growth", axes)


def rivals(run: Experiment) -> None:
    """The first of the same models. A gradient is counted as one evaluation, which favours L-BFGS."""
    rows = []
    for layers in run.size([4, 8, 16], [4]):
        for seed in range(run.size(20, 1)):
            truth, problem = case(layers, seed)
            budget = run.size(PER_LAYER * layers, 100)
            for method, options in RIVALS.items():
                result = fwi.invert(problem, method, seed=seed, max_evaluations=budget, **options(budget))
                rows.append(_row(result, truth))
    run.table("rivals", _summary(rows))


def auto(run: Experiment) -> None:
    rows = []
    for layers in run.size([4, 8], [4]):
        counts = [fwi.invert(case(layers, s, auto=True)[1], seed=s).model.layers for s in range(run.size(50, 1))]
        rows.append({"case": f"{layers} layers", "models": len(counts), "right": counts.count(layers)})
    water, problem = fwi.LayeredModel([1500.0]), case(4, 0, auto=True)[1]
    clean = reflections(water, problem.survey)[0]
    for colour in ("white", "band-limited"):
        counts = []
        for seed in range(run.size(50, 1)):
            observed = clean + 0.05 * clean.std() * _noise(colour, problem.survey, seed)
            counts.append(fwi.invert(replace(problem, observed=observed), seed=seed).model.layers)
        rows.append({"case": f"uniform, {colour} noise", "models": len(counts), "right": counts.count(1)})
    run.table("auto", rows)


def coverage(run: Experiment) -> None:
    """How often each 90% interval holds the truth, over draws of noise at 5% of the reflections' RMS."""
    rows, (truth, four) = [], case(4, 0)
    two = fwi.Problem(reflections(TRUTH, SURVEY)[0], SURVEY, BOUNDS, fwi.Reflectivity())
    for model, problem in run.size([(TRUTH, two), (truth, four)], [(truth, four)]):
        clean, echoes = reflections(model, problem.survey)
        for colour in ("white", "band-limited"):
            held = []
            for seed in range(run.size(200, 1)):
                observed = clean + 0.05 * echoes.std() * _noise(colour, problem.survey, seed)
                found = fwi.invert(replace(problem, observed=observed), seed=seed).parameters
                true = np.append(model.velocity, model.interfaces)[-len(found) :]
                held.append((found.low <= true) & (true <= found.high))
            each = np.mean(held, axis=0)
            rows.append({"layers": model.layers, "noise": colour, "all": each.mean(), "least": each.min()})
            rows[-1]["most"] = each.max()
    run.table("coverage", rows)


def _noise(colour: str, survey: fwi.Survey, seed: int) -> np.ndarray:
    """(samples,) of unit variance. Band-limited noise has the pulse's spectrum."""
    pulse = survey.wavelet.pulse(survey.time) if colour == "band-limited" else np.ones(1)
    white = np.random.default_rng(seed).normal(size=survey.samples + len(pulse) - 1)
    return np.convolve(white, pulse / np.linalg.norm(pulse), "valid")


def _row(result: fwi.Result, truth: fwi.LayeredModel) -> dict[str, Any]:
    row = {"layers": truth.layers, "method": result.method, "success": within(result.model, truth)}
    return row | {"per_layer": result.evaluations / truth.layers, "seconds": result.seconds}


def _summary(rows: list[dict[str, Any]]) -> pd.DataFrame:
    groups = pd.DataFrame(rows).groupby(["layers", "method"], sort=False, as_index=False)
    return groups.agg(
        models=("success", "size"),
        successes=("success", "sum"),
        mean_per_layer=("per_layer", "mean"),
        most_per_layer=("per_layer", "max"),
        median_seconds=("seconds", "median"),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solvers, growth, rivals, auto, coverage)}
    run = Experiment.start(__file__, __doc__, parts)
    for name in run.parts:
        parts[name](run)
