"""Moving a grown model into the user's own ranges for each layer, without losing its fit."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth.fitter import Candidate, Fitter
from jaxfwi.objective.joint import reweighted
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Asking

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
    return fit if fitter is own else (yield from own.fit(fit.model))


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
