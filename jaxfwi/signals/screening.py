"""Judging traces by their neighbours. Waves pass from one geophone to the next, and noise and faults do not."""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.dispersion import SpreadSpectra
from jaxfwi.signals.filters import phasors, smoothed

_NEIGHBOURS = 1, 2, 3, 0, 3, 2, 1  # their weights in what is expected of a trace
_FEWEST = 8  # traces in a spread, for neighbours to outvote one
_CLEAR = 0.4  # the agreement among nearby traces, above which one that differs is at fault
_REVERSED, _NOISY = -0.4, 0.3  # a trace's agreement, as a share of theirs


class BadTraces(NamedTuple):
    """Whether each trace has the wrong polarity, and whether it holds only noise. Both are (traces,)."""

    reversed: np.ndarray
    noisy: np.ndarray


def agreement(field: SpreadSpectra) -> np.ndarray:
    """How well each phase follows from those of the traces beside it, as (traces, frequencies).

    It is 1 for one clean wave, about 0 for noise, and −1 for a trace of the wrong polarity. It is NaN where a spread
    has too few traces to tell.
    """
    found = np.empty(field.spectra.shape)
    for rows in field.sides:
        found[rows] = _agreement_along(field.phases[rows], field.offsets[rows])
    return found


def bad_traces(field: SpreadSpectra) -> BadTraces:
    """The worst trace is turned over or left out first, since it also spoils what is expected of its neighbours."""
    polarity = np.ones(len(field.offsets))  # 0 for a trace of noise
    for rows in field.sides:
        for _ in range(len(rows) // 3):
            kept = rows[polarity[rows] != 0]
            standing = _standing(_agreement_along(field.phases[kept] * polarity[kept, None], field.offsets[kept]))
            if standing.min() > _NOISY:
                break
            worst = kept[standing.argmin()]
            polarity[worst] = -1 if standing.min() < _REVERSED and polarity[worst] > 0 else 0
    return BadTraces(polarity < 0, polarity == 0)


def _agreement_along(phases: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Along one side of a shot. The traces are first brought into step by each frequency's strongest wavenumber."""
    from scipy.ndimage import convolve1d

    if len(offsets) < _FEWEST or not np.ptp(offsets):
        return np.full(phases.shape, np.nan)
    shifts = phasors(np.outer(np.arange(6 * len(offsets)) / 6 / np.ptp(offsets), offsets))
    in_step = phases * shifts[np.abs(shifts @ phases).argmax(axis=0)].T
    expected, most = (convolve1d(each, _NEIGHBOURS, axis=0, mode="constant") for each in (in_step, np.abs(in_step)))
    return (in_step * expected.conj()).real / most


def _standing(agreed: np.ndarray) -> np.ndarray:
    """Each trace's agreement over that of the eight nearest, as (traces,). It is 1 where those do not agree."""
    standing = np.ones(len(agreed))
    for row in range(len(agreed)):
        near = np.abs(np.arange(len(agreed)) - row).argsort(kind="stable")[1:9]
        usual = smoothed(np.quantile(agreed[near], 0.6, axis=0), 3)
        if (clear := usual > _CLEAR).mean() > 0.25:
            standing[row] = agreed[row, clear] @ usual[clear] / (usual[clear] @ usual[clear])
    return standing
