"""What a residual of plane waves holds besides noise.

An arrival is energy in the data's own band that stands out from the noise at other times. Energy that is spread
along the record stands out only from the noise at other frequencies. A residual is modelled less observed, as
(traces, samples), where the observed traces have unit energy.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.objective import misfits
from jaxfwi.objective.findings import Limits
from jaxfwi.objective.likelihood import filled
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.signals.filters import envelopes, flat_top, smoothed

FALSE_ALARMS = 0.002  # the chance, in each of two tests, that stationary Gaussian noise is taken for an arrival
EXACT = 0.01  # a residual this small beside the data at the same time may be the error of the solver that made them
_ESTIMATED = 0.03  # the same, for the error of an estimated wavelet
_FAINTEST = 0.1  # of those errors at the data's largest amplitude
_WORTH_ANOTHER_TRY = 0.02  # the chance that noise alone makes growth go on
_FAINT = 1e-5  # a share of the data's energy
_ONSET = 0.15  # of a trace's largest power; a multiple may be stronger than the direct wave
_CLEAR = 50  # times the power that a trace's quietest fifth stays under, which noise alone does not reach
_QUIET = 0.25  # of the residual's mean power; noise may differ this much between traces


class Arrival(NamedTuple):
    """The row of its trace, and its time in s."""

    trace: int
    time: float


def holds_signal(residual: np.ndarray, prepared: Prepared, limits: Limits) -> bool:
    """Whether a residual looks enough like more than noise for growth to go on."""
    signal = unexplained(residual, prepared)
    return bool(
        signal > limits.poor_fit
        # A hump in the data's band, on a floor of white noise, is more likely a wrong model than a second noise.
        or (signal > _FAINT and 0.4 < signal / (residual**2).sum() < 0.997)
        or strongest_arrival(residual, prepared, false_alarms=_WORTH_ANOTHER_TRY)
        or exceeds_early_noise(residual, prepared)
    )


def strongest_arrival(
    residual: np.ndarray, prepared: Prepared, precision: float = EXACT, false_alarms: float = FALSE_ALARMS
) -> Arrival | None:
    """The strongest arrival in a residual that neither noise nor a small error accounts for.

    Args:
        precision: the share of the data's amplitude, at the same time, that is put down to error.
    """
    comparison, time, is_open = prepared.comparison, prepared.survey.time, _is_open(prepared)
    if comparison.wavelet:  # it is estimated as if the data ended with the record, which spoils the last period
        is_open &= time < time[-1] - prepared.period
        precision = max(precision, _ESTIMATED)
        if len(residual) == 1:  # the wavelet has taken up the noise around the direct wave too
            is_open &= time > first_breaks(prepared)[0] + 1.5 * prepared.period
    if not is_open.any() or not np.isfinite(residual).all():
        return None
    signal = _envelopes(comparison.observed, prepared)
    if comparison.misfit is misfits.envelope:  # the user has said that phase is not to be fitted
        power = (_envelopes(comparison.observed + residual, prepared) - signal) ** 2
    else:
        power = _envelopes(_without_spikes(residual, prepared), prepared) ** 2
    nearby = smoothed(signal**2, min(round(prepared.period / prepared.survey.dt), len(time) // 2))
    error = precision * np.sqrt(np.maximum(signal**2, 2 * nearby) + (_FAINTEST * signal.max()) ** 2)

    # The noise's level is read from the median of the power, and again from its quietest fifth, which still shows the
    # noise where a wrong model spoils most of the record.
    values = max(filled(prepared.spectrum**2) * is_open.mean() * len(residual), 2)
    noise = np.minimum(*(_loudest_noise(power, is_open, values, quantile, false_alarms) for quantile in (0.5, 0.2)))
    power *= is_open & (np.sqrt(power) > np.sqrt(noise) + error)
    trace, sample = divmod(int(power.argmax()), len(time))
    return Arrival(trace, time[sample]) if power.any() else None


def exceeds_early_noise(residual: np.ndarray, prepared: Prepared, precision: float = EXACT) -> bool:
    """Whether the residual is too strong to be the noise that the data hold before their first arrival.

    This finds a poor fit that is spread evenly along the record, as it is with a ringing or an estimated wavelet.
    """
    from scipy.special import gammainc

    comparison, is_open, signal = prepared.comparison, _is_open(prepared), unexplained(residual, prepared)
    if (taper := comparison.conditioning.taper) is not None:
        is_open &= taper > 0.9
    if signal <= max(precision, _ESTIMATED * bool(comparison.wavelet)) ** 2 or not is_open.any():
        return False
    # Take each stretch from the start in turn, and ask how likely noise as strong as the residual is to be so quiet.
    counts = is_open.sum(axis=0).cumsum().clip(1)
    quietness = (comparison.observed**2 * is_open).sum(axis=0).cumsum() / counts / signal * counts[-1]
    values = (filled(prepared.spectrum**2) * counts / len(counts)).clip(1)
    long_enough = is_open.any(axis=0).cumsum() >= 0.75 * prepared.period / prepared.survey.dt
    return any(long_enough & (quietness < _QUIET) & (gammainc(values, values * quietness) < FALSE_ALARMS / 2))


def unexplained(residual: np.ndarray, prepared: Prepared) -> float:
    """The share of the data's energy that a residual holds beyond white noise; by envelopes, if they are fitted."""
    observed = prepared.comparison.observed
    if prepared.comparison.misfit is misfits.envelope:
        target = _envelopes(observed, prepared)
        return ((_envelopes(observed + residual, prepared) - target) ** 2).sum() / (target**2).sum()
    return beyond_white_noise(_without_spikes(residual, prepared), prepared)


def beyond_white_noise(traces: np.ndarray, prepared: Prepared) -> float:
    """The energy of (traces, samples), less that of the white noise which shows where the data are weakest.

    White noise takes the shape of the problem's band-pass. Where that leaves nothing but the data's own band, the
    energy that is spread over it is taken for noise.
    """
    taper = flat_top(np.linspace(0, 1, traces.shape[1]), 0, 1, 0.1)  # cut ends would leak into every frequency
    power = (np.abs(np.fft.rfft(traces * taper)) ** 2).sum(axis=0) * 2 / (taper @ taper)
    white = prepared.comparison.conditioning.gain(len(power)) ** 2
    passed = np.flatnonzero(white > 0.02 * white.max())
    # Smoothing keeps the chance lows of the noise itself from being chosen.
    strength = smoothed(prepared.spectrum[passed] / white[passed], len(passed) // 8)
    weakest = passed[strength <= np.median(strength)]
    return max((traces**2).sum() - (power[weakest] / white[weakest]).mean() * white.sum(), 0)


def first_breaks(prepared: Prepared) -> tuple[np.ndarray, np.ndarray]:
    """The time of each observed trace's first strong peak, s; and whether it stands clear of the noise."""
    power = _envelopes(prepared.comparison.observed, prepared) ** 2
    strong = _ONSET * power.max(axis=1)
    peaks = (power >= strong[:, None]) & (np.diff(power, append=0) <= 0)
    return prepared.survey.time[peaks.argmax(axis=1)], strong > _CLEAR * np.quantile(power, 0.2, axis=1)


def _envelopes(traces: np.ndarray, prepared: Prepared) -> np.ndarray:
    """After a zero-phase filter with the data's amplitude spectrum: the matched filter for one more arrival."""
    samples = traces.shape[1]
    gain = np.interp(np.fft.rfftfreq(2 * samples), np.fft.rfftfreq(samples), np.sqrt(prepared.spectrum))
    return envelopes(traces, gain, samples)


def _is_open(prepared: Prepared) -> np.ndarray:
    """Where the problem's window lets the data through, as (traces, samples)."""
    window = prepared.comparison.conditioning.window
    return np.full(prepared.comparison.observed.shape, window is None or window > 0.9)


def _without_spikes(residual: np.ndarray, prepared: Prepared) -> np.ndarray:
    """The L1 misfit is chosen to let spikes stay in the residual. A running median of three takes them out."""
    from scipy.ndimage import median_filter

    return median_filter(residual, (1, 3), mode="mirror") if prepared.comparison.misfit is misfits.l1 else residual


def _loudest_noise(power: np.ndarray, is_open: np.ndarray, values: float, quantile: float, chance: float) -> np.ndarray:
    """The power that noise exceeds somewhere among so many independent `values`, with this chance, as (traces, 1).

    The power of Gaussian noise is exponentially distributed, so its mean follows from a quantile. If that mean is known
    as well as from k values, one value exceeds x times it with probability (1 + x/k)^−k. A continuous record has about
    three chances for each independent value. No trace counts as quieter than the rest.
    """
    each = [np.quantile(row[used], quantile) if used.any() else 0 for row, used in zip(power, is_open, strict=True)]
    mean = np.maximum(each, np.quantile(power[is_open], quantile))[:, None] / -np.log(1 - quantile)
    k = max(1.5 * quantile * values, 3)
    return mean * k * ((3 * values / chance) ** (1 / k) - 1)
