"""Picks as a file holds them, and the forms in which it may state their errors."""

from typing import NamedTuple

import numpy as np


class Picks(NamedTuple):
    """One curve, before the caller's options are applied. What the file does not say is None.

    Attributes:
        frequency, velocity, error: (picks,) in Hz and m/s. An error of 0 or NaN is one that was not stated.
        modes: each (wave, number) that the file says they may be.
    """

    frequency: np.ndarray
    velocity: np.ndarray
    error: np.ndarray
    modes: tuple[tuple[str | None, int | None], ...] = ((None, None),)
    group: bool | None = None
    notes: tuple[str, ...] = ()


def from_factor(factor: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The deviation in m/s, from Geopsy 3's factor F. For a relative deviation e, F = ((1 + e) + 1/(1 − e))/2."""
    return np.asarray(velocity * (factor - np.hypot(factor - 1, 1)))


def from_slowness(deviation: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The deviation σ in m/s, from Geopsy 2's of slowness, which is (1/(c − σ) − 1/(c + σ))/2."""
    return np.asarray(2 * deviation * velocity**2 / (1 + np.hypot(1, 2 * deviation * velocity)))


def from_geopsy(stddev: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Either of those. A factor is at least 1, and no slowness in s/m comes near that."""
    return np.where(stddev >= 1, from_factor(np.maximum(stddev, 1), velocity), from_slowness(stddev, velocity))
