"""Whether chains agree, by the rank-normalised diagnostics of Vehtari and others (2021), as ArviZ computes them.

They take forty lines here, where ArviZ would be a heavy dependency of every sampling.
"""

from typing import NamedTuple

import numpy as np

_FEWEST_DRAWS = 4  # of a chain, for it to be split in two


class Agreement(NamedTuple):
    """The worst over some quantities.

    Attributes:
        r_hat: the spread of all draws over that within half a chain. It falls to 1 as the chains converge.
        effective_draws: how many independent draws would give the median as precisely.
    """

    r_hat: float
    effective_draws: float


def agreement(draws: np.ndarray) -> Agreement:
    """Of (chains, draws, quantities). A quantity that never varies is left out, unless none does."""
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 1e-9 * np.abs(draws).max(axis=(0, 1))] if draws.size else draws
    if draws.shape[1] < _FEWEST_DRAWS or not draws.size:
        return Agreement(np.inf, 1.0)
    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    # Distances from the median show chains that agree on the middle, but not on the width.
    bulk, tails = _scores(halves), _scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    r_hat = max(np.sqrt(overall / within).max() for within, overall in map(_variances, (bulk, tails)))
    return Agreement(float(r_hat), float(_effective(bulk).min()))


def _scores(halves: np.ndarray) -> np.ndarray:
    """Each draw's rank, as a normal variable."""
    from scipy.special import ndtri

    flat = halves.reshape(-1, halves.shape[2])
    ordered = np.sort(flat, axis=0)
    ranks = [
        (np.searchsorted(known, own, "left") + np.searchsorted(known, own, "right") + 1) / 2  # ties share their mean
        for known, own in zip(ordered.T, flat.T, strict=True)
    ]
    return np.asarray(ndtri((np.transpose(ranks) - 3 / 8) / (len(flat) + 1 / 4))).reshape(halves.shape)


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within a chain, and over all."""
    within, length = scores.var(axis=1, ddof=1).mean(axis=0) + 1e-300, scores.shape[1]
    return within, within * (length - 1) / length + scores.mean(axis=1).var(axis=0, ddof=1)


def _effective(scores: np.ndarray) -> np.ndarray:
    (chains, length, _), (within, overall) = scores.shape, _variances(scores)
    spectra = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(np.abs(spectra) ** 2, axis=1)[:, :length].mean(axis=0) / length
    correlation = 1 - (within - covariance) / overall
    correlation[0] = 1
    # Geyer's rule: sum pairs of lags for as long as they are positive and falling, and then half of the next pair.
    count = max((length - 1) // 2, 1)
    even, pairs = correlation[: 2 * count : 2], correlation[: 2 * count].reshape(count, 2, -1).sum(axis=1)
    summed = np.logical_and.accumulate(pairs[:-1] > 0)
    following = summed.sum(axis=0), np.arange(pairs.shape[1])
    last = np.where(pairs[following] >= 0, even[following], np.maximum(even[following], 0))
    delay = 2 * (np.minimum.accumulate(pairs[:-1]) * summed).sum(axis=0) - 1 + last
    return np.asarray(chains * length / np.maximum(delay, 1 / np.log10(chains * length)))
