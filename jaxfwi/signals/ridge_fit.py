"""How a model's surface waves compare with the record's, by the ridges of their dispersion images.

Nothing here uses the weights of the search, so a search that has weighted good data away cannot hide it.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.ridges import CLEAR_RIDGE, VELOCITIES, Ridge, Wavefield

_STRONG = 0.25  # of a frequency's greatest power: a weaker peak of the model's image may be a side lobe
_APART = 0.05  # two velocities differ if by this share, and if the spread resolves the difference
_RESOLVED = 0.3  # cycles across the spread


class RidgeGap(NamedTuple):
    """The share of the record's slowest ridges that the model has no wave near; and where it misses, Hz."""

    missed: float
    band: tuple[float, float]


def ridge_gap(observed: Wavefield, modelled: Wavefield) -> RidgeGap | None:
    """None if the record has no clear ridge. Both fields are of the same traces and frequencies."""
    if observed.ridge_strength < CLEAR_RIDGE:
        return None
    ridges = observed.slowest_ridges
    frequencies, velocities, clarity = (np.concatenate(values) for values in zip(*ridges, strict=True))
    peaks = _peaks(modelled, frequencies)
    gaps = np.nanmin(np.abs(peaks / velocities - 1), axis=0, initial=1)
    missed = gaps > np.maximum(_APART, _RESOLVED * velocities / frequencies / observed.length)
    weights = clarity.clip(1e-9)
    where = frequencies[missed & (clarity > 0)]
    band = (where.min(), where.max()) if len(where) else (np.nan, np.nan)
    return RidgeGap(float(np.average(missed, weights=weights)), band)


def slower_ridges(residual: Wavefield, modelled: Wavefield) -> list[Ridge]:
    """Those of the residual that are clearly slower than every wave of the model, clearest first.

    No wave runs along the ground more slowly than the fundamental mode, so such a ridge proves the model wrong.
    """
    found = []
    for ridge in residual.ground_ridges:
        slowest = np.nanmin(_peaks(modelled, ridge.frequencies), axis=0, initial=VELOCITIES[-1])
        cycles = (1 / ridge.velocities - 1 / slowest) * ridge.frequencies * residual.length
        # What a slightly wrong velocity leaves lies within a cycle or two of the wave itself.
        slower = (cycles > 2) & (ridge.velocities < (1 - 3 * _APART) * slowest)
        if slower.mean() > 0.3:
            found.append(Ridge(*(values[slower] for values in ridge)))
    return found


def _peaks(field: Wavefield, frequencies: np.ndarray) -> np.ndarray:
    """(velocities, frequencies) the velocity where the image has a strong peak, and NaN elsewhere."""
    power = field.power()[:, np.searchsorted(field.frequencies, frequencies)]
    peaks = (power >= np.roll(power, 1, axis=0)) & (power > np.roll(power, -1, axis=0))
    peaks &= VELOCITIES[:, None] / frequencies > 1.05 * field.spacing  # nearer the spacing, a long wave has its alias
    return np.where(peaks & (power > _STRONG * power.max(axis=0)), VELOCITIES[:, None], np.nan)
