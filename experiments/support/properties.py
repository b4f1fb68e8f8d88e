"""What must hold of every problem. Each property measures how far a problem is from that, up to its `LIMITS`."""

from typing import Any

import numpy as np

import jaxfwi as fwi
from experiments.support.surveys import Case, retold

# For layers, and for a grid. All are relative. A grid's solver is good to about 2% of a trace, which it moves to fit.
LIMITS = {
    "gradient": (0.03, 0.03),  # between its slope and that of central differences
    "truth_moved": (0.01, 0.05),  # the greatest error of velocity in the ground that is seen
    "not_the_best": (0.01, 0.01),  # between a stopped run's misfit, its model's, and the least in its history
    "misfit_retold": (0.002, 0.002),  # between one model's misfits
    "earth_retold": (0.01, 0.05),  # between the velocities found, where they are seen
    "unseen_retold": (0.02, 0.1),  # and anywhere, with another seed
}


def broken(case: Case, measured: dict[str, float]) -> dict[str, float]:
    """Those of the measures that are past their limits, or are NaN."""
    return {name: value for name, value in measured.items() if not value <= LIMITS[name][case.is_grid]}


def gradients(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """They are finite anywhere within the bounds, walls included, and agree with differences."""
    misfit, near = case.problem.objective, _near_the_truth(case, rng)
    anywhere = rng.uniform(-0.2, 1.2, (2, misfit.dimensions)).clip(0, 1)
    values, slopes = misfit.value_and_grad(np.vstack([near, anywhere]))
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        return {"gradient": np.nan}
    # Along the gradient itself and as far to one side, so that both its size and its direction count.
    aside = rng.normal(size=len(near)) * np.abs(slopes[0])
    direction = slopes[0] / np.linalg.norm(slopes[0]) + 0.5 * aside / np.linalg.norm(aside)
    steps = np.array([0.01, 0.003, 0.001]) / np.abs(direction).max()  # rounding spoils the least, curvature the most
    more, less = (misfit(near + sign * steps[:, None] * direction) for sign in (1, -1))
    return {"gradient": np.abs((more - less) / (2 * steps) / (slopes[0] @ direction) - 1).min()}


def from_the_truth(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """An inversion that starts at the truth, on exact data, stays there."""
    result = fwi.invert(case.problem, start=case.truth, seed=_seed(rng))
    return {"truth_moved": _apart(case, result.model, case.truth, case.seen)}


def cut_short(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """A run that its budget stops gives the best point that it evaluated, which is better than its first."""
    search: dict[str, Any] = {"max_evaluations": int(rng.integers(3, 40))}
    if rng.random() < 0.5:
        search |= {"method": "lbfgs", "start": case.problem.objective.model(_near_the_truth(case, rng))}
        search |= {"continuation": [0.8 * case.options["band"][1]]} if "band" in case.options else {}
        search["max_evaluations"] += 3
    elif case.is_grid:
        search["max_evaluations"] += 40
    else:
        search = {
            "method": str(rng.choice(["grow", "pso-kmeans-anms", "de"])),
            "max_evaluations": int(rng.integers(500, 700)),
        }
    result = fwi.invert(case.problem, seed=_seed(rng), **search)
    first = case.problem.evaluate(search["start"]) if "start" in search else result.history.values[0]
    if result.evaluations > search["max_evaluations"] or result.misfit >= first:
        return {"not_the_best": np.inf}
    others = np.array([case.problem.evaluate(result.model), np.nanmin(result.history.best)])
    return {"not_the_best": np.abs(others - result.misfit).max() / (result.misfit + 1e-6)}


def misfit_retold(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """Reordering, shifting or mirroring a survey leaves a model's misfit the same."""
    model = case.problem.objective.model(_near_the_truth(case, rng))
    other, seen_there = retold(case, rng)
    return {"misfit_retold": abs(other.problem.evaluate(seen_there(model)) / case.problem.evaluate(model) - 1)}


def earth_retold(case: Case, rng: np.random.Generator) -> dict[str, float]:
    """With another seed too, the same earth is found; also where the data do not see it."""
    other, seen_there = retold(case, rng)
    ours, theirs = (fwi.invert(each.problem, seed=_seed(rng)).model for each in (case, other))
    bottom = case.bounds.depth if case.is_grid else 1.5 * case.bounds.interfaces.max()
    return {
        "earth_retold": _apart(case, ours, seen_there(theirs), case.seen),
        "unseen_retold": _apart(case, ours, seen_there(theirs), bottom),
    }


PROPERTIES = gradients, from_the_truth, cut_short, misfit_retold, earth_retold


def _near_the_truth(case: Case, rng: np.random.Generator) -> np.ndarray:
    point = case.problem.objective.point(case.truth)
    change = rng.choice([-1, 1]) * rng.uniform(0.04, 0.1, 1 if case.is_grid else len(point))
    return np.clip(point + change, 0.02, 0.98)


def _apart(case: Case, one: Any, other: Any, depth: float) -> float:
    """The greatest relative difference of two models' velocities above a depth, each averaged over an eighth of it.

    For a grid it is of the rock in the middle half of the line, and for solids it is of shear velocity.
    """
    z = (np.arange(400) + 0.5) / 400 * depth
    if case.is_grid:
        x, top = case.bounds.width * np.linspace(0.25, 0.75, 9), np.max(np.atleast_2d(case.bounds.water)[:, -1])
        slowness = [1 / model.velocity_at(x=x, z=(top + z * (1 - top / depth))[:, None]) for model in (one, other)]
    else:
        name = "velocity" if one.shear_velocity is None else "shear_velocity"
        slowness = [1 / getattr(model, name)[np.searchsorted(model.interfaces, z)] for model in (one, other)]
    ours, theirs = (each.reshape(8, 50, -1).mean(axis=1) for each in slowness)
    return float(np.abs(ours / theirs - 1).max())


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
