"""A start for growth from the times of first breaks, where waves pass through the layers to the receivers.

Far from the truth, a wave that is out of step fits worse than none at all, and the least misfit is that of a model
that keeps the receivers silent. Travel times have no such minimum.
"""

from typing import cast

import numpy as np

from jaxfwi.earth.time_model import VELOCITY, TimeModel
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.starts import Known
from jaxfwi.objective.plane.arrivals import first_breaks
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.plane.term import PlaneWaves
from jaxfwi.optimize.protocol import Asking
from jaxfwi.waves.survey import wavelet_of

_LAYERS = 8  # at most, unless an earlier attempt has found more
_DRAWS = 24  # of errors in the picks
_PICKING_ERROR = 0.06  # periods; an echo from close by shifts a first break by about this much


def from_first_breaks(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """The best of several models whose direct waves arrive when the data's do."""
    prepared, rng = cast(PlaneWaves, fitter.data_term.forward).prepared, fitter.rng
    if len(np.unique(prepared.survey.receivers)) < 2:
        return known.uniform
    layers = min(fitter.parameterisation.bounds.layers, max(known.best.layers if known.best else 0, _LAYERS))
    (depths, times), period, box = (
        _time_depth_curve(prepared),
        fitter.parameterisation.period,
        fitter.parameterisation.box,
    )
    by_count: dict[int, list[TimeModel]] = {}
    for _ in range(_DRAWS):
        drawn = times + _PICKING_ERROR * period * rng.normal(size=len(times))
        corners = _corners(depths, drawn, int(rng.integers((layers + 1) // 2, layers + 1)))
        slowness = np.maximum(np.diff(drawn[corners]), 1e-3 * period) / np.diff(depths[corners])
        model = TimeModel(box[:, : len(slowness)].mean(axis=0))
        model.times[:] = 0
        model.log_velocity[:] = np.clip(-np.log(slowness), *box[:, : len(slowness), VELOCITY])
        by_count.setdefault(model.layers, []).append(fitter.parameterisation.at_depths(model, depths[corners[1:-1]]))
    finalists = []
    for models in by_count.values():
        finalists += yield from fitter.fits(TimeModel.batch(models), keep=2)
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


def _corners(depths: np.ndarray, times: np.ndarray, segments: int) -> np.ndarray:
    """The indices of the points, with both ends, through which so many straight segments best follow a curve."""
    kept = np.arange(len(depths))
    while len(kept) > segments + 1:
        z, t = depths[kept], times[kept]
        straight = t[:-2] + (t[2:] - t[:-2]) * (z[1:-1] - z[:-2]) / (z[2:] - z[:-2])
        kept = np.delete(kept, 1 + np.abs(t[1:-1] - straight).argmin())
    return kept
