"""Whether chains agree, by the rank-normalised diagnostics of Vehtari and others (2021), as ArviZ computes them.

They take forty lines here, where ArviZ would be a heavy dependency of every sampling.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.earth.model import LayeredModel

_DEPTHS_JUDGED = 16
_FEWEST_DRAWS = 4  # of a chain, for it to be split in two


class Standard(NamedTuple):
    """What is asked of a sampler: how many draws by default, and the limits on the two diagnostics."""

    draws: int
    largest_r_hat: float
    fewest_effective: float

    def met_by(self, r_hat: float, effective_draws: float) -> bool:
        return r_hat <= self.largest_r_hat and effective_draws >= self.fewest_effective


def agreement_down_to(reach: float, models: LayeredModel, quantity: str, chains: int) -> tuple[float, float]:
    """The `agreement` of a property at some even depths, for a batch of models that lie chain after chain."""
    depths = reach * np.arange(0.5, _DEPTHS_JUDGED) / _DEPTHS_JUDGED
    return agreement(models.velocity_at(depths, quantity).reshape(chains, -1, len(depths)))


def agreement(draws: np.ndarray) -> tuple[float, float]:
    """R-hat and the effective draws of (chains, draws, quantities), each for the worst quantity that varies at all.

    R-hat is the spread of all draws over that within half a chain, and falls to 1 as the chains converge. The
    effective draws are how many independent ones would give the median as precisely.
    """
    from scipy.stats import norm, rankdata  # slow to import, and a plain inversion never needs it

    draws = draws[..., np.ptp(draws, (0, 1)) > 1e-9 * abs(draws).max((0, 1))]
    if draws.shape[1] < _FEWEST_DRAWS or not draws.size:
        return np.inf, 1.0
    length = draws.shape[1] // 2
    halves = np.vstack([draws[:, :length], draws[:, -length:]])
    count = len(halves) * length

    def normalised(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each draw's rank as a normal variable; and the variance of those within a chain, and over all."""
        ranks = rankdata(values.reshape(count, -1), axis=0).reshape(values.shape)
        scores = norm.ppf((ranks - 3 / 8) / (count + 1 / 4))
        within = scores.var(axis=1, ddof=1).mean(axis=0) + 1e-300
        return scores, within, within * (1 - 1 / length) + scores.mean(axis=1).var(axis=0, ddof=1)

    # Distances from the median show chains that agree on the middle, but not on the width.
    _, tails_within, tails_overall = normalised(abs(halves - np.median(halves, (0, 1))))
    scores, within, overall = normalised(halves)
    r_hat = np.sqrt([overall / within, tails_overall / tails_within]).max()

    spectra = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(abs(spectra) ** 2, axis=1)[:, :length].mean(axis=0) / length
    delay = max(map(_autocorrelation_time, (1 - (within - covariance) / overall).T))
    return float(r_hat), float(count / max(delay, 1 / np.log10(count)))


def _autocorrelation_time(correlation: np.ndarray) -> float:
    """Geyer's (1992) rule: sum pairs of lags while they are positive and falling, and then half of the next pair."""
    even, odd = np.append(1, correlation[1:])[: 2 * max((len(correlation) - 1) // 2, 1)].reshape(-1, 2).T
    pairs = even + odd
    end = np.append(pairs[:-1] > 0, False).argmin()
    last = even[end] if pairs[end] >= 0 else max(even[end], 0)
    return 2 * np.minimum.accumulate(pairs)[:end].sum() - 1 + last
