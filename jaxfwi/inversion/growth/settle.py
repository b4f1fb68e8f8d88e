"""Moving a grown model into the user's own ranges for each layer, without losing its fit."""

from dataclasses import replace
from itertools import combinations_with_replacement, islice

import numpy as np

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth.fitter import ROUNDING, Candidate, Fitter
from jaxfwi.inversion.growth.loop import drop
from jaxfwi.objective.joint import reweighted
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Asking

_LOST = 1.2  # a loss this much above the grown model's means that the move has cost something
_MOST_UNSEEN = 3  # interfaces that may have been misplaced because the data hardly show them
_MOST_PLACINGS = 36  # of those interfaces among the others
_ITERATIONS = 40  # of the last refit


def settle(own: Fitter, loose: Fitter, grown: Candidate) -> Asking[Candidate]:
    """The best fit within the bounds of `own`, from one that was `grown` within those of `loose`."""
    parameterisation, fitter = own.parameterisation, own
    model = parameterisation.project(parameterisation.in_time(loose.parameterisation.in_depth(grown.model)))
    if parameterisation.has_own_ranges:
        model = TimeModel.batch([model, (yield from _most_alike(own, loose, grown, model))])
    own.recount(fit := (yield from own.fit(model)))
    if own.data_term.joins:  # each kind of data is now weighted by the count of independent values in its residual
        fitter = replace(own, data_term=reweighted(own.data_term, fit.residuals.data))
        fit = yield from fitter.fit(fit.model)
    fit = yield from fitter.refit(fit, _ITERATIONS, own.settings.final_tolerance)
    fit = fit if fitter is own else (yield from own.fit(fit.model))
    if parameterisation.has_own_ranges and fit.loss > _LOST * grown.loss + ROUNDING and not own.only_noise(fit):
        renumbered = yield from _renumbered(own, loose, grown, fit)
        return (yield from own.refit(renumbered, _ITERATIONS, own.settings.final_tolerance))
    return fit


def _renumbered(own: Fitter, loose: Fitter, grown: Candidate, fit: Candidate) -> Asking[Candidate]:
    """An interface that the data hardly show may be anywhere. If it is out of order, the others get the wrong ranges.

    So the weakest are dropped, and put back with no contrast in each of the layers in turn.
    """
    for unseen in range(1, min(_MOST_UNSEEN + 1, grown.layers - loose.parameterisation.water)):
        grown = yield from drop(loose, grown)
        if _LOST * grown.loss > fit.loss:
            break
        tops, crossings = grown.model.times, np.diff(grown.model.times, append=grown.model.times[-1] + 1)
        placings = map(list, islice(combinations_with_replacement(range(grown.layers), unseen), _MOST_PLACINGS))
        shares = np.arange(1, unseen + 1) / (unseen + 1)
        trials = TimeModel.batch([grown.model.subdivided(tops[at] + shares * crossings[at])[0] for at in placings])
        fit = min(fit, *(yield from own.refit_best((yield from own.fits(trials, keep=3)))), key=own.score)
    return fit


def _most_alike(own: Fitter, loose: Fitter, grown: Candidate, clipped: TimeModel) -> Asking[TimeModel]:
    """The model m within the bounds that minimises ‖J (m − grown)‖, where J is the Jacobian at the grown model.

    Clipping a depth or a velocity would shift every later arrival. This keeps what the data show instead, such as the
    times and contrasts of reflections. It needs no simulation but those of J, so it cannot skip a cycle.
    """
    parameterisation, jacobian = own.parameterisation, (yield from loose.linearise(grown)).jacobian

    def changes(models: TimeModel) -> np.ndarray:
        moved = loose.parameterisation.in_time(parameterisation.in_depth(models)).values - grown.model.values
        return moved[..., loose.parameterisation.free(grown.layers)] @ jacobian.T

    def distance(model: TimeModel) -> float:
        return float((changes(model) ** 2).sum())

    def linearise(model: TimeModel) -> Asking[tuple[Linearisation, Constraints]]:
        yield from ()
        return Linearisation(*parameterisation.linearised(changes, model)), own.constraints(model)

    def best_after(model: TimeModel, steps: np.ndarray) -> Asking[TimeModel]:
        yield from ()
        trials = parameterisation.project(model.stepped(parameterisation.free(model.layers), steps))
        return min(map(TimeModel, trials.values), key=distance)

    return (yield from levenberg_marquardt(clipped, distance, linearise, best_after, 25, 0.01, own.settings.dampings))
