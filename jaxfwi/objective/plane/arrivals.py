"""What a residual holds besides noise.

An arrival is energy in the data's own band that stands out from the noise at other times. Energy that is spread
along the record stands out only from the noise at other frequencies.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.objective import misfits
from jaxfwi.objective.findings import Limits
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.signals.filters import flat_top, smoothed

FALSE_ALARMS = 0.002  # the chance, in each of two tests, that stationary Gaussian noise is taken for an arrival
EXACT = 0.01  # a residual this small beside the data at the same time may be the error of the solver that made them
_WORTH_ANOTHER_TRY = 0.02  # the chance that noise alone makes growth go on
_HUMP = 0.4, 0.997  # the share of a residual's energy that is not white noise
_FAINT = 1e-5  # a share of the data's energy
_ONSET = 0.15  # of a trace's largest power; a multiple may be stronger than the direct wave
_CLEAR = 50  # times the power that a trace's quietest fifth stays under, which noise alone does not reach
_QUIET = 0.25  # of the residual's mean power; noise may differ this much between traces
_ESTIMATED = 0.03  # as `EXACT`, for the error of an estimated wavelet
_FAINTEST = 0.1  # of those errors at the data's largest amplitude
# The noise's level is read from the median of the residual's power, and again from its quietest fifth, which still
# shows the noise where a wrong model spoils most of the record.
_QUANTILES = (0.5, 0.2)


class Arrival(NamedTuple):
    """The row of its trace, and its time in s."""

    trace: int
    time: float


def holds_signal(residual: np.ndarray, prepared: Prepared, limits: Limits) -> bool:
    """Whether a (traces, samples) residual looks enough like more than noise for growth to go on."""
    signal = unexplained(residual, prepared)
    # A hump in the data's band, on a floor of white noise, is more likely a wrong model than a second noise.
    if signal > limits.poor_fit or (signal > _FAINT and _HUMP[0] < signal / (residual**2).sum() < _HUMP[1]):
        return True
    arrival = strongest_arrival(residual, prepared, false_alarms=_WORTH_ANOTHER_TRY)
    return arrival is not None or exceeds_early_noise(residual, prepared)


def strongest_arrival(
    residual: np.ndarray, prepared: Prepared, precision: float = EXACT, false_alarms: float = FALSE_ALARMS
) -> Arrival | None:
    """The strongest arrival in a (traces, samples) residual that neither noise nor a small error accounts for.

    Args:
        precision: the share of the data's amplitude, at the same time, that is put down to error.
    """
    comparison = prepared.comparison
    is_open = _is_open(prepared)
    if comparison.wavelet:  # it is estimated as if the data ended with the record, which spoils the last period
        is_open = is_open & (prepared.survey.time < prepared.survey.time[-1] - prepared.period)
        precision = max(precision, _ESTIMATED)
        if len(residual) == 1:  # the wavelet has taken up the noise around the direct wave too
            is_open &= prepared.survey.time > first_breaks(prepared)[0] + 1.5 * prepared.period
    if not is_open.any() or not np.isfinite(residual).all():
        return None
    power, signal = (
        band_power(_without_spikes(residual, prepared), prepared),
        band_power(comparison.observed, prepared),
    )
    if comparison.misfit is misfits.envelope:  # the user has said that phase is not to be fitted
        power = (np.sqrt(band_power(comparison.observed + residual, prepared)) - np.sqrt(signal)) ** 2
    period = min(round(prepared.period / prepared.survey.dt), residual.shape[1] // 2)
    error = precision**2 * (np.maximum(signal, 2 * smoothed(signal, period)) + _FAINTEST**2 * signal.max())

    values = max(_independent_values(prepared) * is_open.mean() * len(residual), 2)
    levels = [_noise_power(power, is_open, quantile) for quantile in _QUANTILES]
    limits = [level * _highest_peak(values, q, false_alarms) for level, q in zip(levels, _QUANTILES, strict=True)]
    stands_out = is_open & (np.sqrt(power) > np.sqrt(np.minimum(*limits)) + np.sqrt(error))
    if not stands_out.any():
        return None
    trace, sample = np.unravel_index(np.where(stands_out, power, 0).argmax(), power.shape)
    return Arrival(int(trace), float(prepared.survey.time[sample]))


def exceeds_early_noise(residual: np.ndarray, prepared: Prepared, precision: float = EXACT) -> bool:
    """Whether the residual is too strong to be the noise that the data hold before their first arrival.

    This finds a poor fit that is spread evenly along the record, as it is with a ringing or an estimated wavelet.
    """
    from scipy.special import gammainc

    comparison, is_open = prepared.comparison, _is_open(prepared)
    if comparison.conditioning.taper is not None:
        is_open = is_open & (comparison.conditioning.taper > 0.9)
    signal = unexplained(residual, prepared)
    if signal <= (max(precision, _ESTIMATED) if comparison.wavelet else precision) ** 2 or not is_open.any():
        return False
    # Take each stretch from the start in turn, and ask how likely noise as strong as the residual is to be so quiet.
    counts = is_open.sum(axis=0).cumsum()
    quietness = (
        (comparison.observed**2 * is_open).sum(axis=0).cumsum() / np.maximum(counts, 1) / (signal / is_open.sum())
    )
    values = np.maximum(_independent_values(prepared) * counts / residual.shape[1], 1)
    long_enough = is_open.any(axis=0).cumsum() >= 0.75 * prepared.period / prepared.survey.dt
    return bool((long_enough & (quietness < _QUIET) & (gammainc(values, values * quietness) < FALSE_ALARMS / 2)).any())


def unexplained(residual: np.ndarray, prepared: Prepared) -> float:
    """The share of the data's energy that a residual holds beyond white noise; by envelopes, if they are fitted."""
    observed = prepared.comparison.observed
    if prepared.comparison.misfit is misfits.envelope:
        modelled, target = (np.sqrt(band_power(traces, prepared)) for traces in (observed + residual, observed))
        return float(((modelled - target) ** 2).sum() / (target**2).sum())
    return beyond_white_noise(_without_spikes(residual, prepared), prepared)


def beyond_white_noise(traces: np.ndarray, prepared: Prepared) -> float:
    """The energy of (traces, samples), less that of the white noise which shows where the data are weakest.

    White noise takes the shape of the problem's band-pass. Where that leaves nothing but the data's own band, the
    energy that is spread over it is taken for noise.
    """
    time = prepared.survey.time
    taper = flat_top(time, time[0], time[-1], np.ptp(time) / 10)  # cut ends would leak into every frequency
    power = (np.abs(np.fft.rfft(traces * taper)) ** 2).sum(axis=0) * 2 / (taper @ taper)
    white = prepared.comparison.conditioning.gain(len(power)) ** 2
    passed = np.flatnonzero(white > 0.02 * white.max())
    # Smoothing keeps the chance lows of the noise itself from being chosen.
    strength = smoothed(prepared.spectrum[passed] / white[passed], len(passed) // 8)
    weakest = passed[strength <= np.median(strength)]
    return float(max((traces**2).sum() - (power[weakest] / white[weakest]).mean() * white.sum(), 0))


def first_breaks(prepared: Prepared) -> tuple[np.ndarray, np.ndarray]:
    """(traces,) the time of each observed trace's first strong peak, s, and whether it stands clear of the noise."""
    power = band_power(prepared.comparison.observed, prepared)
    strong = _ONSET * power.max(axis=1, keepdims=True)
    peaks = (power >= strong) & (np.diff(power, append=0) <= 0)
    return prepared.survey.time[peaks.argmax(axis=1)], strong[:, 0] > _CLEAR * np.quantile(power, 0.2, axis=1)


def band_power(traces: np.ndarray, prepared: Prepared) -> np.ndarray:
    """(traces, samples) the squared envelope after a zero-phase filter with the data's amplitude spectrum.

    That is the matched filter for one more arrival in white noise.
    """
    samples = traces.shape[1]
    gain = np.interp(np.fft.rfftfreq(2 * samples), np.fft.rfftfreq(samples), np.sqrt(prepared.spectrum))
    return np.abs(np.fft.ifft(np.fft.rfft(traces, 2 * samples) * gain, 2 * samples)[:, :samples]) ** 2


def _is_open(prepared: Prepared) -> np.ndarray:
    """(traces, samples) where the problem's window lets the data through."""
    window = prepared.comparison.conditioning.window
    return np.ones(prepared.comparison.observed.shape, bool) if window is None else window > 0.9


def _independent_values(prepared: Prepared) -> float:
    """Of the power along one trace: its duration times its bandwidth."""
    shape = prepared.spectrum**2
    return float(shape.sum() ** 2 / (shape @ shape + 1e-300))


def _without_spikes(residual: np.ndarray, prepared: Prepared) -> np.ndarray:
    """The L1 misfit is chosen to let spikes stay in the residual. A running median of three takes them out."""
    if prepared.comparison.misfit is not misfits.l1:
        return residual
    padded = np.pad(residual, ((0, 0), (1, 1)), "reflect")
    return np.median([padded[:, :-2], residual, padded[:, 2:]], axis=0)


def _noise_power(power: np.ndarray, is_open: np.ndarray, quantile: float) -> np.ndarray:
    """(traces, 1) the mean power of Gaussian noise that has this quantile. No trace counts as quieter than the rest."""
    each = [np.quantile(row[used], quantile) if used.any() else 0 for row, used in zip(power, is_open, strict=True)]
    return np.maximum(each, np.quantile(power[is_open], quantile))[:, None] / -np.log(1 - quantile)


def _highest_peak(values: float, quantile: float, chance: float) -> float:
    """The multiple of its estimated mean that the power of noise exceeds somewhere, with this chance.

    Power is exponentially distributed. If its mean is known as well as from k values, one value exceeds x times the
    estimate with probability (1 + x/k)^−k. A continuous record has about three chances for each independent value.
    """
    k = max(1.5 * quantile * values, 3)
    return float(k * ((3 * values / chance) ** (1 / k) - 1))
