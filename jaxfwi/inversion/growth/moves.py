"""The moves: ways to propose a model with more layers. `plans.py` lists those that each kind of evidence uses."""

import numpy as np

from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.time_model import TIME, VELOCITY, TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.fitter import Candidate, Fitter, Round
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.least_squares import matching_pursuit
from jaxfwi.optimize.protocol import Asking, finite

SHORTENED = 1.0, 0.5, 0.25, 0.0  # shares of a predicted step, in case it overshoots
_PROBE = 0.02  # the contrast with which a new interface is tried
_LARGEST_JUMP = 1.2  # in log velocity
_FINALISTS = 3  # of random trials, which are refitted
_P_TRIALS = 53


def predicted_splits(fitter: Fitter, round: Round) -> Asking[list[Candidate]]:
    """New interfaces where a linear prediction says that they would help most.

    The residual is nearly linear in a small contrast. So its derivative by a contrast at each time gives the best
    contrast there, and what that would gain once all the other layers had adjusted to it.
    """
    fit, settings = round.parents[0], fitter.settings
    first, last = time_range(fitter, fit.model)
    most = max(settings.most_scanned - fit.layers, settings.most_scanned // 2)
    count = most if settings.by_ratios else int(np.clip((last - first) / settings.spacing, 16, most))
    times = trial_times(fitter, fit.model, (np.arange(count) + fitter.rng.uniform(0.05, 0.95)) / count)
    local, effects = (yield from fitter.linearise(fit)), (yield from _effects(fitter, fit, times))
    # The last interfaces are the hardest to tell from multiples, so they come few at a time.
    together = max(min(round.room * 3 // 4, at_once(fitter, fit)), min(round.room, settings.together))
    choices = settings.finalists if together == 1 else 1
    found = []
    for chosen, adjustment, contrasts in matching_pursuit(local, effects, settings.regularisation, choices, together):
        trials = _with_interfaces(fitter.parameterisation, fit.model, adjustment, times[chosen], contrasts)
        found.append((yield from fitter.fit(trials)))
    return found


def random_splits(fitter: Fitter, round: Round) -> Asking[list[Candidate]]:
    """The best of many large jumps in velocity at a new interface, with the others held at their depths.

    These shift waves by more than a period, which no linear prediction can see.
    """
    parameterisation, settings, found = fitter.parameterisation, fitter.settings, []
    for parent in round.parents if round.parents[0].layers <= settings.tried_up_to else []:
        where, how = hilbert_swarm(fitter.rng, settings.trials, 2).T
        trials, new = parent.model.split(trial_times(fitter, parent.model, where))
        depths, layer = parameterisation.depths(trials), np.arange(trials.layers)
        just_below, just_above, all_below = layer == new[:, None], layer == new[:, None] - 1, layer >= new[:, None]
        opposed = np.where(just_below, 0.5, 0) - np.where(just_above, 0.5, 0)  # keeps the mean velocity
        shape = np.choose(fitter.rng.integers(4, size=(len(new), 1)), [just_below, just_above, all_below, opposed])
        largest = min(np.ptp(parameterisation.box[:, -1, VELOCITY]), _LARGEST_JUMP)
        jumps = largest * (2 * how - 1) * np.abs(2 * how - 1) ** 0.5  # more of them small than large
        trials.log_velocity[:] += shape * jumps[:, None]
        trials = parameterisation.at_depths(
            TimeModel(np.clip(trials.values, *parameterisation.box[:, : trials.layers])), depths
        )
        ranked = yield from fitter.fits(trials, keep=min(len(trials) // 3, 32))
        # A trial that hardly differs from its parent ranks well, but the linear prediction finds those better.
        found += fitter.distinct([parent, *ranked], 1 + _FINALISTS, 3 * settings.same)[1:]
    return found


def other_p_velocities(fitter: Fitter, round: Round) -> Asking[list[Candidate]]:
    """The best proposal so far, with P velocities drawn anew. A water table triples them, and has minima of its own."""
    columns, count = p_velocity_columns(fitter.parameterisation), _P_TRIALS
    if not round.proposed or fitter.only_noise(round.parents[0]):
        return []
    model = fitter.best(*round.proposed).model
    low, high = fitter.parameterisation.box[:, : model.layers][..., columns]
    if (low == high).all():
        return []
    trials = TimeModel(np.repeat(model.values[None], count, axis=0))
    shares = water_table_shares(model.layers, count, fitter.rng, wet=fitter.rng.random((count, 1)) < 0.7)
    trials.values[..., columns] = low + shares[..., None] * (high - low)
    return (yield from fitter.fits(trials, keep=2))


def p_velocity_columns(parameterisation: TimeParameterisation) -> list[int]:
    """The columns of a `TimeModel` that set a solid's P velocity."""
    return [VELOCITY + i for i, name in enumerate(parameterisation.properties) if i and name in ("velocity", "poisson")]


def water_table_shares(layers: int, count: int, rng: np.random.Generator, wet: bool | np.ndarray) -> np.ndarray:
    """(count, layers) where in its range P velocity lies: low in dry soil, and high below a water table if `wet`."""
    saturated = wet & (np.arange(layers) >= rng.integers(layers, size=(count, 1)))
    return np.where(saturated, rng.uniform(0.3, 1, (count, 1)), rng.uniform(0, 0.25, (count, 1)))


def at_once(fitter: Fitter, fit: Candidate) -> int:
    """How many interfaces may be added or dropped together. Echoes that are far apart hardly affect each other."""
    by_length = int(np.ptp(time_range(fitter, fit.model)) / fitter.settings.periods_for_one)
    return max(min(by_length, fit.layers // 2), 1)


def time_range(fitter: Fitter, model: TimeModel) -> tuple[float, float]:
    """The one-way times between which an interface may be added, in periods."""
    first, last = np.clip(fitter.parameterisation.times_at(model, _depth_range(fitter, model)), *fitter.window)
    return float(first), float(last)


def trial_times(fitter: Fitter, model: TimeModel, shares: np.ndarray) -> np.ndarray:
    """The times of trial interfaces, for `shares` from 0 to 1 of the way down their range."""
    if not fitter.settings.by_ratios:
        first, last = time_range(fitter, model)
        return first + (last - first + 1e-6) * shares
    (shallowest, deepest), water = _depth_range(fitter, model), fitter.parameterisation.water
    # Depths are counted from a little above the ground, so that the top is divided no finer than it is resolved.
    origin = (shallowest if water else 0) - np.exp(
        model.log_velocity[water]
    ) * fitter.data_term.resolution.shortest_period / 3
    depths = origin + (shallowest - origin) * ((deepest - origin) / (shallowest - origin)) ** shares
    return fitter.parameterisation.times_at(model, depths) + 1e-9


def _depth_range(fitter: Fitter, model: TimeModel) -> np.ndarray:
    """Where the bounds allow an interface, below any water, and the data would show it."""
    parameterisation = fitter.parameterisation
    shallowest, deepest = parameterisation.bounds.interfaces[-1]
    top, bottom = fitter.data_term.resolution.depth_range(parameterisation.in_depth(model))
    top = max(top, shallowest, *parameterisation.depths(model)[: parameterisation.water])
    return np.array([top, max(top, min(bottom, deepest))])


def _effects(fitter: Fitter, fit: Candidate, times: np.ndarray) -> Asking[np.ndarray]:
    """(times, terms) the weighted derivatives by a contrast in what lies under each time, to the next interface."""
    weights = fitter.weights(fit).astype(np.float32)
    if fitter.data_term.forward.cheap_jacobian:  # all from one copy of the model, divided at every time
        fine, parent = fit.model.subdivided(times)
        tops = np.minimum(np.searchsorted(fine.times, times), fine.layers - 1)
        nudged = TimeModel(np.repeat(fine.values[None], len(times), axis=0))
        nudged.values[..., VELOCITY] += NUDGE * (
            (np.arange(fine.layers) >= tops[:, None]) & (parent == parent[tops, None])
        )
        return np.multiply(
            (yield from fitter.derivatives(fine, nudged, fitter.parameterisation.like(parent))), weights, dtype="f4"
        )
    trials, new = fit.model.split(times)
    probed = np.arange(len(times)), new, VELOCITY
    probes = np.where(trials.values[probed] > fitter.parameterisation.box[:, -1, VELOCITY].mean(), -_PROBE, _PROBE)
    trials.values[probed] += probes
    changes = []
    for part in fitter.in_parts(trials):
        change = (yield from fitter.residuals(part)).vector - fit.residuals.vector
        changes.append(change.astype(np.float32) * weights)
    return finite(np.vstack(changes)) / probes[:, None].astype(np.float32)


def _with_interfaces(
    parameterisation: TimeParameterisation,
    model: TimeModel,
    adjustment: np.ndarray,
    times: np.ndarray,
    contrasts: np.ndarray,
) -> TimeModel:
    """A batch of the model with new interfaces at `times`, after several shares of a predicted step.

    The step changes the free entries by `adjustment`, and what lies under each time in its layer by its contrast.
    """
    by_layer = np.zeros_like(model.values)
    by_layer[parameterisation.free(model.layers)] = adjustment
    split, parent = model.subdivided(times)
    step = by_layer[parent]
    step[1:, TIME] *= np.diff(parent).clip(0, 1)  # the new interfaces stay where they were tried
    for time, contrast in zip(times, contrasts, strict=True):
        top = np.searchsorted(split.times, time, side="right") - 1
        step[top:, VELOCITY] += np.where(parent[top:] == parent[top], contrast, 0)
    return TimeModel(split.values + np.multiply.outer(SHORTENED, step))
