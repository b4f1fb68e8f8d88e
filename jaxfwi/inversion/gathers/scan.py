"""Where new interfaces would help most, predicted from one sweep through a finely divided copy of the model."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import fluid_layers, ranges_of
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.inversion.gathers.fitter import GatherFitter, nudges
from jaxfwi.inversion.growth.fitter import Fit
from jaxfwi.inversion.growth.scan import highest_peaks, with_reflectors
from jaxfwi.inversion.growth.time_model import VELOCITY, TimeBounds, TimeModel
from jaxfwi.optimize.least_squares import Asking

_RIDGE = 1 / 20  # of the unexplained energy: it keeps predicted changes below about 1


def times_at(bounds: TimeBounds, model: TimeModel, depths: np.ndarray) -> np.ndarray:
    """The one-way time to each depth, in periods."""
    tops = np.append(0, bounds.depths(model))
    layer = np.searchsorted(tops, depths, side="right") - 1
    return model.times[layer] + (depths - tops[layer]) / np.exp(model.log_velocity[layer]) / bounds.period


def fewest_layers(bounds: TimeBounds) -> int:
    """One; or with water over solids, the water and one solid."""
    fluids = fluid_layers(bounds.bounds)
    return 1 if fluids == bounds.bounds.layers else fluids + 1


def bounds_of_parts(bounds: TimeBounds, parent: np.ndarray) -> TimeBounds:
    """Bounds for a subdivided model, in which each part has the ranges of its `parent` layer."""
    ranges = {name: rows[parent] for name, rows in ranges_of(bounds.bounds).items() if name != "interfaces"}
    ranges["interfaces"] = np.zeros((SEARCHED["interfaces"].count(len(parent)), 2))
    return TimeBounds(replace(bounds.bounds, **ranges, increasing=False), bounds.period)


def predicted_splits(
    fitter: GatherFitter, fit: Fit, times: np.ndarray, together: int = 1, choices: int = 1
) -> Asking[list[Fit]]:
    """Fits with `together` new interfaces from among `times`: one for each of the best `choices` for the first.

    The residual is nearly linear in a small step of velocity. So its derivative by a step at each time gives the
    best step there, and what that would gain once all the other layers had adjusted to it.
    """
    local = yield from fitter.linearise(fit)
    fine, parent = fit.model.subdivided(times)
    tops = np.minimum(np.searchsorted(fine.times, times), fine.layers - 1)
    steps = np.zeros((len(times), *fine.values.shape))
    steps[..., VELOCITY] = (np.arange(fine.layers) >= tops[:, None]) & (parent == parent[tops, None])
    by_data = yield from fitter.changes(fine, nudges(fine, steps), bounds_of_parts(fitter.bounds, parent))
    effects = np.multiply(by_data, fitter.weights(fit)[: by_data.shape[1]], dtype=np.float32)

    # The normal equations of the present parameters and all the trial steps together.
    known, shared = len(local.slope), effects @ local.jacobian[: effects.shape[1]]
    curvature = np.block([[local.curvature, shared.T], [shared, effects @ effects.T]])
    curvature += (_RIDGE * local.energy + 1e-6 * np.diag(curvature) + 1e-20) * np.eye(len(curvature))
    slope = np.append(local.slope, effects @ local.residual[: effects.shape[1]])

    found = []
    for first in highest_peaks(_gains(curvature, slope, list(range(known)))[known:], choices):
        chosen = [*range(known), known + first]
        while len(chosen) < known + min(together, len(times)):
            chosen.append(known + int(_gains(curvature, slope, chosen)[known:].argmax()))
        step = np.linalg.solve(curvature[np.ix_(chosen, chosen)], -slope[chosen])
        new = times[np.array(chosen[known:]) - known]
        trials = with_reflectors(fitter.bounds, fit.model, step[:known], new, step[known:])
        found.append((yield from fitter.fit(trials)))
    return found


def _gains(curvature: np.ndarray, slope: np.ndarray, chosen: list[int]) -> np.ndarray:
    """How much energy each further parameter would explain, when those `chosen` are free too."""
    imitated = np.linalg.solve(curvature[np.ix_(chosen, chosen)], curvature[chosen])
    own = np.diag(curvature) - (curvature[chosen] * imitated).sum(axis=0)
    gains = (slope - slope[chosen] @ imitated) ** 2 / np.maximum(own, 1e-300)
    gains[chosen] = -1
    return gains
