"""Judging traces by their neighbours. Waves pass from one geophone to the next, and noise and faults do not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfwi.signals.filters import smoothed
from jaxfwi.signals.ridges import Wavefield

_NEIGHBOURS = np.array([1, 2, 3, 0, 3, 2, 1]) / 12  # their shares in what is expected of a trace
_FEWEST = 8  # traces in a spread, for neighbours to outvote one
_CLEAR = 0.4  # the agreement among nearby traces, above which one that differs is at fault
_REVERSED, _NOISY = -0.4, 0.3  # a trace's agreement, as a share of theirs


class BadTraces(NamedTuple):
    """(traces,) whether each has the wrong sign, and whether it holds only noise."""

    reversed: np.ndarray
    noisy: np.ndarray


def agreement(field: Wavefield) -> np.ndarray:
    """(traces, frequencies) how well each phase follows from those of the traces beside it.

    It is 1 for one clean wave, about 0 for noise, and −1 for a trace of the wrong sign. NaN where a spread has too
    few traces to tell. The neighbours are first brought into step by the strongest wavenumber of that frequency.
    """
    found = np.full(field.spectra.shape, np.nan)
    for rows in field.sides:
        if len(rows) < _FEWEST or not np.ptp(offsets := field.offsets[rows]):
            continue
        phases = np.exp(1j * np.angle(field.spectra[rows]))
        shifts = np.exp(2j * np.pi * np.outer(np.arange(6 * len(rows)) / 6 / np.ptp(offsets), offsets))
        in_step = phases * shifts[np.abs(shifts @ phases).argmax(axis=0)].T
        apart = np.subtract.outer(np.arange(len(rows)), np.arange(len(rows)))
        shares = np.where(np.abs(apart) <= 3, _NEIGHBOURS[(apart + 3).clip(0, 6)], 0)
        found[rows] = (in_step * (shares @ in_step).conj()).real / shares.sum(axis=1, keepdims=True)
    return found


def bad_traces(field: Wavefield) -> BadTraces:
    """The worst is mended first, since it also spoils what is expected of its neighbours."""
    count = len(field.offsets)
    bad = BadTraces(np.zeros(count, bool), np.zeros(count, bool))
    for rows in field.sides:
        for _ in range(len(rows) // 3):
            kept = rows[~bad.noisy[rows]]
            mended = replace(field, spectra=field.spectra * np.where(bad.reversed, -1, 1)[:, None])
            standing = _standing(agreement(mended[kept]))
            if (worst := standing.min()) > _NOISY:
                break
            row = kept[standing.argmin()]
            bad.reversed[row] = worst < _REVERSED and not bad.reversed[row]
            bad.noisy[row] = not bad.reversed[row]
    return bad


def _standing(agreed: np.ndarray) -> np.ndarray:
    """(traces,) each one's agreement over that of the traces near it; 1 where they do not agree themselves."""
    standing = np.ones(len(agreed))
    if np.isnan(agreed).any():
        return standing
    for row in range(len(agreed)):
        near = np.abs(np.arange(len(agreed)) - row).argsort(kind="stable")[1:9]
        usual = smoothed(np.quantile(agreed[near], 0.6, axis=0), 3)
        if (clear := usual > _CLEAR).mean() > 0.25:
            standing[row] = agreed[row, clear] @ usual[clear] / (usual[clear] @ usual[clear])
    return standing
