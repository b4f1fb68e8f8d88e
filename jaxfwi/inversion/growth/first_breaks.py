"""A start for growth from the times of first breaks, where waves pass through the layers to the receivers.

Far from the truth, a wave that is out of step fits worse than none at all, and the least misfit is that of a model
that keeps the receivers silent. Travel times have no such minimum.
"""

from typing import cast

import numpy as np

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.starts import Known
from jaxfwi.objective.plane.arrivals import first_breaks
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.plane.term import PlaneWaves
from jaxfwi.optimize.protocol import Asking
from jaxfwi.waves.survey import wavelet_of

_TRIALS, _FINALISTS = 200, 8


def from_first_breaks(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """The best of several models whose direct waves arrive when the data's do."""
    prepared, rng = cast(PlaneWaves, fitter.data_term.forward).prepared, fitter.rng
    if len(np.unique(prepared.survey.receivers)) < 2:
        return known.uniform
    depths, times = _time_depth_curve(prepared)
    layers = int(rng.integers((known.layers + 1) // 2, known.layers + 1))
    # Straight segments between random points of the curve give each layer its velocity.
    corners = np.sort(rng.uniform(depths[0], depths[-1], (_TRIALS, layers + 1)))
    corners[:, [0, -1]] = depths[[0, -1]]
    slowness = np.diff(np.interp(corners, depths, times)) / np.diff(corners)
    parameterisation = fitter.parameterisation
    trials = parameterisation.at_shares(np.full((_TRIALS, *parameterisation.free(layers).shape), 0.5))
    trials.log_velocity[:] = -np.log(slowness.clip(min=1e-30))
    finalists = yield from fitter.fits(parameterisation.at_depths(trials, corners[:, 1:-1]), _FINALISTS)
    return [fit.model for fit in (yield from fitter.refit_best(finalists))]


def _time_depth_curve(prepared: Prepared) -> tuple[np.ndarray, np.ndarray]:
    """Increasing depths of the source and receivers, and each one's time from the source; negative above it."""
    survey = prepared.survey
    depths, rows = np.unique(survey.receivers, return_index=True)
    breaks, distance = first_breaks(prepared)[0][rows], np.abs(depths - survey.source)
    if prepared.comparison.wavelet:  # time zero is unknown, so carry the typical slowness on to the source
        nearest = distance.argmin()
        zero = breaks[nearest] - distance[nearest] * np.median(np.abs(np.diff(breaks) / np.diff(depths)))
    else:
        zero = wavelet_of(survey).centre
    times = np.sign(depths - survey.source) * (breaks - zero)
    depths, rows = np.unique(np.append(survey.source, depths), return_index=True)
    return depths, np.append(0, times)[rows]
