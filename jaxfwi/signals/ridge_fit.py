"""How a model's surface waves compare with the record's, by the ridges of their dispersion images.

Nothing here uses the weights of the search, so a search that has weighted good data away cannot hide it.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.filters import Band
from jaxfwi.signals.ridges import VELOCITIES, Ridge, Wavefield

_STRONG = 0.25  # of a frequency's highest peak: a weaker peak of the model's image may be a side lobe
# A wave is missed by this share of its velocity, if that is so many cycles across the spread. Less is not a sign of
# the wrong mode, but of noise or uneven ground, which the intervals allow for.
_APART, _RESOLVED = 0.1, 0.5
_SLOWER = 0.85  # of the model's slowest wave


class RidgeGap(NamedTuple):
    """The share of the record's slowest ridges that the model has no wave near; and where it misses, Hz."""

    missed: float
    band: Band


def ridge_gap(observed: Wavefield, modelled: Wavefield) -> RidgeGap | None:
    """None if the record has no clear ridge. Both fields are of the same traces and frequencies."""
    if not (ridge := observed.fundamental):
        return None
    gaps = np.nanmin(np.abs(_waves_along(ridge, modelled) / ridge.velocities - 1), axis=0, initial=1)
    missed = gaps > np.maximum(_APART, _RESOLVED * ridge.wavelengths / observed.length)
    where = ridge.frequencies[missed & (ridge.clarity > 0)]
    band = min(where, default=np.nan), max(where, default=np.nan)
    return RidgeGap(ridge.where(missed).strength / ridge.strength, band)


def slower_ridges(residual: Wavefield, modelled: Wavefield) -> list[Ridge]:
    """The ridges of the residual that are clearly slower than every wave of the model, clearest first.

    No wave runs along the ground more slowly than the fundamental mode, so such a ridge proves the model wrong.
    """
    found = []
    for ridge in residual.ground_ridges:
        slowest = np.nanmin(_waves_along(ridge, modelled), axis=0, initial=VELOCITIES[-1])
        cycles = (1 / ridge.velocities - 1 / slowest) * ridge.frequencies * residual.length
        # What a slightly wrong velocity leaves lies within a cycle or two of the wave itself.
        slower = (cycles > 2) & (ridge.velocities < _SLOWER * slowest)
        if slower.mean() > 0.3:
            found.append(ridge.where(slower))
    return found


def _waves_along(ridge: Ridge, field: Wavefield) -> np.ndarray:
    """The velocity where the field's image has a strong peak, and NaN elsewhere, as (velocities, ridge's points)."""
    peaks, velocities = field.peaks()[:, field.frequencies.searchsorted(ridge.frequencies)], VELOCITIES[:, None]
    unaliased = velocities / ridge.frequencies > 1.05 * field.spacing  # nearer the spacing, a long wave has its alias
    return np.where(unaliased & (peaks > _STRONG * peaks.max(axis=0)), velocities, np.nan)
