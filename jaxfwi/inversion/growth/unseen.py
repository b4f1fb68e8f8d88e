"""Giving a plain value to whatever the data do not see, in place of the one that a random trial left there.

Such are a layer below the record's reach, and density against velocity in one surface trace. They make up the null
space of the Jacobian. Within it the model moves towards the plainest one, for as long as it fits no worse (the
null-space shuttle of Deal and Nolet 1996).
"""

import numpy as np

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth.fitter import Candidate, Fitter
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Asking

_NO_WORSE, _ROUNDING = 1e-3, 3e-8  # the share by which the score may rise, and the amount beside that
_STIFF = 100.0  # the weight that holds the directions which are seen, where a contrast's is 1
_OFF_CENTRE = 0.1  # what a value's distance from the middle of its range counts for, beside a contrast
_NEGLIGIBLE = 0.01  # a step, in periods and logarithms
_MOST_STEPS = 6
_SHARES = 0.5 ** np.arange(4)  # of a step, which are tried in turn


def plainest(fitter: Fitter, fit: Candidate) -> Asking[Candidate]:
    """Of the models near this one that fit as well, that with the least contrasts and the most central values."""
    parameterisation, rise = fitter.parameterisation, _NO_WORSE * fitter.score(fit) + _ROUNDING
    free, allowed = parameterisation.free(fit.layers), fitter.score(fit) + rise

    def roughness(fit: Candidate) -> float:
        return float((departures(fit.model[None]) ** 2).sum())

    def departures(models: TimeModel) -> np.ndarray:
        """How far each is from the plainest, (models, terms): its contrasts, and how off centre its values are."""
        parts = [
            np.diff(models.logs[:, parameterisation.water :], axis=1),
            _OFF_CENTRE * (models.logs - TimeModel(parameterisation.box[:, : fit.layers]).logs.mean(axis=0)),
            _OFF_CENTRE * (parameterisation.depths(models) / even - 1),
        ]
        return np.hstack([part.reshape(len(models), -1) for part in parts])

    def linearise(fit: Candidate) -> Asking[tuple[Linearisation, Constraints]]:
        jacobian = (yield from fitter.linearise(fit)).jacobian.astype(float)  # of the score's logarithm
        model = parameterisation.in_depth(fit.model)
        hidden = np.append(0, model.interfaces) > fitter.data_term.resolution.horizon(model)
        jacobian[:, hidden[free.nonzero()[0]]] = 0  # all that such a layer changes is the solver's rounding
        curvatures, directions = np.linalg.eigh(jacobian.T @ jacobian * (fitter.score(fit) + 1e-20))
        seen = directions.T[curvatures > rise]  # a step of 1 along them would spoil the fit
        terms, slopes = parameterisation.linearised(departures, fit.model)
        local = Linearisation(np.append(np.zeros(len(seen)), terms), np.vstack([_STIFF * seen, slopes]))
        return local, fitter.constraints(fit.model)

    def best_after(fit: Candidate, steps: np.ndarray) -> Asking[Candidate]:
        for share in _SHARES[_SHARES * np.abs(steps).max() > _NEGLIGIBLE]:
            moved = yield from fitter.fit(fit.model.stepped(free, share * steps))
            if fitter.score(moved) > allowed:  # the valley may bend
                moved = yield from fitter.refit(moved, 2)
            if fitter.score(moved) <= allowed:
                return moved
        return fit

    low, high = parameterisation.bounds.interfaces[: fit.layers - 1].T
    even = low + (high - low) * np.arange(1, fit.layers) / fit.layers  # they stay apart where ranges are shared
    steps = _MOST_STEPS if free.any() and allowed < np.inf else 0
    return levenberg_marquardt(fit, roughness, linearise, best_after, steps, tolerance=0, dampings=[0])
