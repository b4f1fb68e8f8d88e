"""Moving a grown model into the user's own ranges for each layer, without losing its fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement, islice

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.time_model import VELOCITY, TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.fitter import Candidate, Fitter
from jaxfwi.inversion.growth.loop import ROUNDING, drop
from jaxfwi.objective.joint import reweighted
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.protocol import Asking

_LOST = 1.2  # a loss this much above the grown model's means that the move has cost something
_MOST_UNSEEN = 3  # interfaces that may have been misplaced because the data hardly show them
_MOST_PLACINGS = 36  # of those interfaces among the others
_MOST_SWEEPS = 4
_SWEEP_AGAIN = 0.9  # if the loss has fallen to this share
_TRIALS_FOR_A_PERIOD, _TRIALS = 24, (64, 1000)  # of one interface in a sweep, and their fewest and most


Moved = Callable[[Fitter, LayeredModel], TimeModel]  # brings a model within a fitter's bounds


def settle(own: Fitter, loose: Fitter, grown: Candidate, moved: Moved) -> Asking[Candidate]:
    """The best fit within `own` bounds, from one that was `grown` within `loose` ones."""
    own.recount(fit := (yield from own.fit(moved(own, loose.parameterisation.in_depth(grown.model)))))
    if own.data_term.joins:
        weighted = replace(own, data_term=reweighted(own.data_term, fit.residuals.data))
        fit = yield from weighted.refit((yield from weighted.fit(fit.model)), 40, own.settings.final_tolerance)
        fit = yield from own.fit(fit.model)
    else:
        fit = yield from own.refit(fit, 40, own.settings.final_tolerance)
    for rescue in (partial(renumber, loose, grown, moved), sweep) if own.parameterisation.has_own_ranges else ():
        if fit.loss > _LOST * grown.loss + ROUNDING and not own.only_noise(fit):
            fit = yield from own.refit((yield from rescue(own, fit)), 40, own.settings.final_tolerance)
    return fit


def renumber(loose: Fitter, grown: Candidate, moved: Moved, own: Fitter, fit: Candidate) -> Asking[Candidate]:
    """An interface that the data hardly show may be anywhere. If it is out of order, the others get the wrong ranges.

    So the weakest are dropped, and put back as invisible ones in each of the layers in turn.
    """
    for unseen in range(1, min(_MOST_UNSEEN + 1, grown.layers - loose.parameterisation.water)):
        grown = yield from drop(loose, grown)
        if _LOST * grown.loss > fit.loss:
            break
        tops, crossings = grown.model.times, np.diff(grown.model.times, append=grown.model.times[-1] + 1)
        placings = map(list, islice(combinations_with_replacement(range(grown.layers), unseen), _MOST_PLACINGS))
        shares = np.arange(1, unseen + 1) / (unseen + 1)
        models = [grown.model.subdivided(tops[layers] + shares * crossings[layers])[0] for layers in placings]
        trials = TimeModel.batch([moved(own, loose.parameterisation.in_depth(model)) for model in models])
        finalists = yield from own.fits(trials, keep=3)
        fit = own.best(fit, *(yield from own.refit_best(finalists)))
    return fit


def sweep(own: Fitter, fit: Candidate) -> Asking[Candidate]:
    """Try each interface all over its own range, with any velocity above it, for as long as that helps."""
    for _ in range(_MOST_SWEEPS):
        before = fit.loss
        for layer in range(1, fit.layers):
            finalists = yield from own.fits(
                _with_interface_redrawn(own.parameterisation, fit.model, layer, own.rng), keep=4
            )
            fit = own.best(fit, *(yield from own.refit_best(finalists)))
        if fit.loss > _SWEEP_AGAIN * before or fit.loss < ROUNDING:
            break
    return fit


def clipped(own: Fitter, model: LayeredModel) -> TimeModel:
    return own.parameterisation.project(own.parameterisation.in_time(model))


def _with_interface_redrawn(
    parameterisation: TimeParameterisation, model: TimeModel, layer: int, rng: np.random.Generator
) -> TimeModel:
    """A batch with other depths for the top of `layer`, and other velocities above it.

    In half of them the deeper interfaces keep their times, and in the rest they move along.
    """
    (shallowest, deepest), velocity = (
        parameterisation.bounds.interfaces[layer - 1],
        parameterisation.box[:, layer - 1, VELOCITY],
    )
    top = np.append(0, parameterisation.depths(model))[layer - 1]
    latest, earliest = np.maximum([deepest - top, shallowest - top], 0) / np.exp(velocity) / parameterisation.period
    count = int(np.clip(_TRIALS_FOR_A_PERIOD * (latest - earliest), *_TRIALS))
    where, how_fast = hilbert_swarm(rng, count, 2).T
    trials = TimeModel(np.repeat(model.values[None], count, axis=0))
    trials.log_velocity[:, layer - 1] = velocity[0] + np.ptp(velocity) * how_fast
    thickness = np.maximum(shallowest + (deepest - shallowest) * where - top, 0)
    time = model.times[layer - 1] + thickness / np.exp(trials.log_velocity[:, layer - 1]) / parameterisation.period
    trials.times[::2, layer + 1 :] += (time - model.times[layer])[::2, None]
    trials.times[:, layer] = time
    return trials
