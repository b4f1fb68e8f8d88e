"""The dispersion curves that a land record shows, set beside a model's modes."""

from typing import NamedTuple

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.objective.findings import FittedTraces
from jaxfwi.signals.filters import Band
from jaxfwi.signals.ridges import CLEAR_RIDGE, Ridge, Wavefield
from jaxfwi.waves.modes.velocities import phase_velocity

_MODES = 4
_ON_A_MODE = 0.05  # the median relative distance, within which a ridge is taken for that mode
_EVERY = 3  # of an image's frequencies, since neighbours share their errors
_NEARBY = np.linspace(0.96, 1.04, 81)  # a ridge may pass beside its peak
# A pick's relative error: the least, and the share of its peak's width, which is the wavelength over the spread.
_LEAST_ERROR, _OF_THE_WIDTH = 0.02, 0.1


class TracedCurve(NamedTuple):
    """`misses` (picks,) is by how much the model's mode is faster than each pick, as a share; NaN if it has none."""

    curve: Curve
    misses: np.ndarray


def traced_curves(
    traces: FittedTraces, band: Band, wave: str, model: LayeredModel, reference_frequency: float | None, trusted: bool
) -> list[TracedCurve]:
    """A curve for each mode that has a clear ridge.

    The slowest ridges are the fundamental, unless they lie on a higher mode of a `trusted` model. Only such a model
    can tell the others from aliases and refractions.
    """
    assert traces.offsets is not None
    shot = np.unique(0 * traces.offsets if traces.shots is None else traces.shots, return_inverse=True)[1]
    field = Wavefield.of(traces.observed, traces.time[1] - traces.time[0], traces.offsets, shot, band)
    modes = np.array(
        [
            phase_velocity(model, field.frequencies, n, wave, reference_frequency=reference_frequency)
            for n in range(_MODES)
        ]
    )
    picks, slowest = np.full(modes.shape, np.nan), field.slowest_ridges if field.fundamental else []
    others = [ridge for ridge in field.ground_ridges if trusted and ridge.strength > CLEAR_RIDGE]
    for number, ridge in enumerate([*slowest, *others]):
        if not len(columns := field.frequencies.searchsorted((clear := ridge.where(ridge.clarity > 0)).frequencies)):
            continue
        apart = np.median(np.nan_to_num(abs(modes[:, columns] / clear.velocities - 1), nan=1), axis=1)
        if (known := trusted and apart.min() < _ON_A_MODE) or number < len(slowest):
            own = picks[apart.argmin() if known else 0]
            own[columns] = np.where(np.isnan(own[columns]), _at_the_peak(field, clear, columns), own[columns])

    found = []
    for mode in np.flatnonzero(np.isfinite(picks).any(axis=1)):
        columns = np.flatnonzero(np.isfinite(picks[mode]))[::_EVERY]
        frequency, velocity = field.frequencies[columns], picks[mode, columns]
        error = velocity * np.hypot(_LEAST_ERROR, _OF_THE_WIDTH * velocity / frequency / field.length)
        found.append(
            TracedCurve(Curve(frequency, velocity, error, int(mode), wave), modes[mode, columns] / velocity - 1)
        )
    return found


def _at_the_peak(field: Wavefield, ridge: Ridge, columns: np.ndarray) -> np.ndarray:
    """(points,) the velocity of the greatest power near each, m/s."""
    tried = np.outer(ridge.velocities, _NEARBY)
    powers = [
        field.power_at(field.frequencies[i] / row, slice(i, i + 1)) for i, row in zip(columns, tried, strict=True)
    ]
    return tried[range(len(tried)), np.hstack(powers).argmax(axis=0)]
