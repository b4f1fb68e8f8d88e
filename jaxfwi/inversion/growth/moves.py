"""The moves of growth: ways to propose a model with another interface."""

import numpy as np

from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.time_model import TIME, VELOCITY, TimeModel
from jaxfwi.inversion.growth.fitter import SAME, Candidate, Fitter
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.least_squares import matching_pursuit
from jaxfwi.optimize.protocol import Asking

_TRIALS_IN_A_PERIOD = 14  # of one-way time, so that any reflection is within 26° of phase of some trial
_REGULARISATION = 0.05  # of the energy that is left. It keeps predicted steps below about 1
_SHORTENED = 1.0, 0.5, 0.25, 0.0  # shares of a predicted step, in case it overshoots
_PROBE = 0.02  # the contrast with which a new interface is tried
_LARGEST_JUMP = 1.2  # in log velocity
_FINALISTS = 3  # of random trials, which are refitted


def predicted_splits(fitter: Fitter, fit: Candidate, room: int) -> Asking[list[Candidate]]:
    """Up to `room` new interfaces, where a linear prediction says that they would help most.

    The residual is nearly linear in a small contrast. So its derivative by a contrast at each time gives the best
    contrast there, and what that would gain once all the other layers had adjusted to it.
    """
    model, settings, (first, last) = fit.model, fitter.settings, time_range(fitter, fit.model)
    periods, most = last - first + 1e-6, max(settings.most_scanned - fit.layers, settings.most_scanned // 2)
    count = int(np.clip(_TRIALS_IN_A_PERIOD * periods, 16, most))
    times = first + periods * (np.arange(count) + fitter.rng.uniform(0.05, 0.95)) / count
    local, effects = (yield from fitter.linearise(fit)), (yield from _effects(fitter, fit, times))
    effects = np.multiply(effects, fitter.weights(fit)[: effects.shape[1]], dtype=np.float32)
    # Reflections that are far apart hardly affect each other, so a long record takes many at once. The last are the
    # hardest to tell from multiples, so they come few at a time.
    far_apart = int(min(periods / settings.periods_for_one, fit.layers / 2, 0.75 * room))
    together, found = max(far_apart, min(room, settings.together)), []
    choices = settings.finalists if together == 1 else 1
    for chosen, adjustment, contrasts in matching_pursuit(local, effects, _REGULARISATION, choices, together):
        split, parent, under = _divided(model, times[chosen])
        step = np.zeros_like(model.values)
        step[fitter.parameterisation.free(fit.layers)] = adjustment
        step = step[parent]
        step[1:, TIME] *= np.diff(parent) > 0  # the new interfaces stay where they were tried
        step[:, VELOCITY] += contrasts @ under
        found.append((yield from fitter.fit(TimeModel(split.values + np.multiply.outer(_SHORTENED, step)))))
    return found


def random_splits(fitter: Fitter, parent: Candidate) -> Asking[list[Candidate]]:
    """The best of many large jumps in velocity at a new interface, with the others held at their depths.

    These shift waves by more than a period, which no linear prediction can see.
    """
    parameterisation, (first, last) = fitter.parameterisation, time_range(fitter, parent.model)
    where, how = hilbert_swarm(fitter.rng, fitter.settings.trials, 2).T
    trials, below = _split(parent.model, first + (last - first + 1e-6) * where)
    depths = parameterisation.depths(trials)
    # The jump is of the layer under the interface, the one over it, all that are under it, or the two in opposition.
    shapes = below == 0, below == -1, below >= 0, 0.5 * (below == 0) - 0.5 * (below == -1)
    largest = min(np.ptp(parameterisation.box[:, -1, VELOCITY]), _LARGEST_JUMP)
    jumps = largest * (2 * how - 1) * np.abs(2 * how - 1) ** 0.5  # more of them small than large
    trials.log_velocity[:] += np.choose(fitter.rng.integers(4, size=(len(trials), 1)), shapes) * jumps[:, None]
    ranked = yield from fitter.fits(parameterisation.at_depths(trials, depths), keep=32)
    # A trial that hardly differs from its parent ranks well, but the linear prediction finds those better.
    return fitter.distinct([parent, *ranked], 1 + _FINALISTS, 3 * SAME)[1:]


def time_range(fitter: Fitter, model: TimeModel) -> np.ndarray:
    """The two one-way times, in periods, between which an interface is allowed and would show in the data."""
    parameterisation = fitter.parameterisation
    shallowest, deepest = parameterisation.bounds.interfaces[-1]
    top, bottom = fitter.data_term.resolution.depth_range(parameterisation.in_depth(model))
    top = max(top, shallowest, *parameterisation.depths(model)[: parameterisation.water])
    return parameterisation.times_at(model, np.maximum(top, [top, min(bottom, deepest)])).clip(*fitter.window)


def _effects(fitter: Fitter, fit: Candidate, times: np.ndarray) -> Asking[np.ndarray]:
    """The derivatives, (times, residuals), by a contrast in what lies under each time, down to the next interface."""
    if fitter.data_term.forward.cheap_jacobian:  # all from one copy of the model, divided at every time
        fine, parent, under = _divided(fit.model, times)
        nudged = fine.repeated(len(times))
        nudged.log_velocity[:] += NUDGE * under
        return fitter.derivatives(fine, nudged, fitter.parameterisation.like(parent))
    trials, below = _split(fit.model, times)
    middle = fitter.parameterisation.box[:, -1, VELOCITY].mean()
    probes = np.where(trials.log_velocity[below == 0] > middle, -_PROBE, _PROBE)
    trials.log_velocity[below == 0] += probes
    return fitter.differences(fit, trials, probes.astype(np.float32))


def _split(model: TimeModel, times: np.ndarray) -> tuple[TimeModel, np.ndarray]:
    """A batch with an invisible interface at each time; and (times, layers) how many layers each is below the new."""
    trials = model.subdivided(times[:, None])[0]
    return trials, np.arange(trials.layers) - model.times.searchsorted(times[:, None], side="right")


def _divided(model: TimeModel, times: np.ndarray) -> tuple[TimeModel, np.ndarray, np.ndarray]:
    """`TimeModel.subdivided`, and a mask (times, layers) of the parts under each time that are of the same layer."""
    fine, parent = model.subdivided(times)
    tops = fine.times.searchsorted(times)[:, None]
    return fine, parent, (np.arange(fine.layers) >= tops) & (parent == parent[tops])
