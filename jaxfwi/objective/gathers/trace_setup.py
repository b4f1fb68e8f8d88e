"""Into and out of a comparison of traces: preparing a gather for it, and the traces that a result shows."""

import math
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from jaxfwi.errors import InputError
from jaxfwi.objective import misfits
from jaxfwi.objective.conditioning import checked_wavelet_window
from jaxfwi.objective.findings import FittedTraces
from jaxfwi.objective.gathers.shots import FEWEST_TRACES, Shots, Style
from jaxfwi.objective.gathers.temporal import TraceComparison
from jaxfwi.objective.gathers.weights import sample_weights, trend_of
from jaxfwi.objective.record import Record
from jaxfwi.settings import check_limit
from jaxfwi.signals.filters import butterworth, flat_top, smoothed
from jaxfwi.waves.survey import wavelet_of
from jaxfwi.waves.wavelets import SampledWavelet, Wavelet

_WRAP_AROUND = 4.0  # σT: an arrival comes round again at 2% of its size
_SKIRTS = 0.6, 1.25  # the band-pass is zero below and above these multiples of its corners
_SAMPLES_PER_PERIOD = 2.2  # at the highest frequency that passes
_FINER = 3  # times as many are shown, since that is too few to draw


@dataclass(frozen=True, eq=False)
class Sampling:
    """The frequencies that are simulated, and the times that are compared.

    Attributes:
        s, response: (frequencies,) complex frequencies, and the filter's gain at each.
        time: (samples,) s.
        lags: (taps,) the delays of an estimated wavelet's taps, latest first. Just 0 for a known wavelet.
    """

    s: np.ndarray
    response: np.ndarray
    time: np.ndarray
    lags: np.ndarray

    @classmethod
    def of(cls, shots: Shots, wavelet_span: tuple[float, float] | None, whitening: float) -> "Sampling":
        (low, high), recorded = shots.band, shots.survey.time
        lowest, highest = _SKIRTS[0] * low, min(_SKIRTS[1] * high, 0.5 / shots.survey.dt)
        dt = 1 / (_SAMPLES_PER_PERIOD * highest)
        earliest = shots.time_zero.min() if wavelet_span is None else wavelet_span[0]
        begin = np.clip(earliest - shots.period, recorded[0], recorded[-1] - 4 * dt)
        time = begin + dt * np.arange(_rounded_up((recorded[-1] - begin) / dt, 8))
        lags = np.zeros(1)
        if wavelet_span is not None:
            lags = earliest + dt * np.arange(_rounded_up(np.ptp(wavelet_span) / dt + 1, 2))[::-1]

        cycle = 1.2 * (time[-1] - min(earliest, begin)) + 3 * shots.period
        first = max(math.floor(lowest * cycle), 1)
        frequency = (first + np.arange(_rounded_up(highest * cycle - first, 4))) / cycle
        response = flat_top(frequency, lowest, np.inf, 2 * (low - lowest))
        response *= flat_top(frequency, -np.inf, highest, max(2 * (highest - high), high / 10))
        sampling = cls(_WRAP_AROUND / cycle + 2j * np.pi * frequency, response, time, lags)
        power = np.abs(sampling.spectra(shots)) ** 2
        power = smoothed((power / power.sum(axis=1, keepdims=True)).mean(axis=0), len(frequency) // 8)
        return replace(sampling, response=response * (power / power.max() + 1e-3) ** (-whitening / 2))

    @property
    def dt(self) -> float:
        return float(self.time[1] - self.time[0])

    def spectra(self, shots: Shots) -> np.ndarray:
        """(traces, frequencies) ∫ d(t) exp(−s t) dt of the observed traces, with t counted from the first compared."""
        elapsed = shots.survey.time - self.time[0]
        used = elapsed >= 0
        return shots.data[:, used] @ np.exp(-np.outer(elapsed[used], self.s)) * shots.survey.dt

    def synthesis(self, time: np.ndarray) -> np.ndarray:
        """(frequencies, times) complex: the real part of spectra times this is the filtered traces."""
        cycle = 2 * np.pi / (self.s[1] - self.s[0]).imag
        return 2 / cycle * self.response[:, None] * np.exp(np.outer(self.s, time))


def trace_comparison(record: Record, shots: Shots, style: Style) -> TraceComparison:
    unknown = record.survey.wavelet == "estimate"
    sampling = Sampling.of(shots, _wavelet_span(record, shots, style) if unknown else None, style.whitening)
    time, lags = sampling.time, sampling.lags
    size = 8 * len(time) * (len(lags) * len(shots.rows) + 4 * len(sampling.s))
    check_limit("max_memory_bytes", size, "Bytes to compare one model", "Narrow the band, or use fewer traces.")
    weights = sample_weights(record, shots, style, time)
    observed = (sampling.spectra(shots) @ sampling.synthesis(time - time[0])).real * weights
    norms = np.linalg.norm(observed, axis=1, keepdims=True)
    if not (alive := norms > 1e-9 * norms.max()).any():
        raise InputError("window and mute: together they leave nothing of the traces. Widen or remove one.")

    scale, sizes = shots.weights[:, None], None
    if record.normalizes:
        sizes = np.where(alive, scale, 0) / np.linalg.norm(scale[alive])
        scale = sizes / np.where(alive, norms, 1)
    elif unknown:  # each shot's strength is unknown, so let none outweigh the others
        scale = scale / np.sqrt(shots.membership @ (scale * norms) ** 2 + 1e-300)[shots.shot]
    norm = float(np.linalg.norm(observed * scale))
    observed *= scale / norm
    unit = shots.peak * norm / scale.max()  # of `observed`, in the data's own

    synthesis = sampling.synthesis(time[0] - lags[0] + sampling.dt * np.arange(len(time) + len(lags) - 1))
    taps = len(lags) if unknown else 1 if record.gain == "estimate" else 0
    if not unknown:
        gain = 1.0 if isinstance(record.gain, str) else record.gain
        synthesis *= gain * _spectrum(wavelet_of(record.survey), sampling.s)[:, None] / unit
    gain_unit = 1 / np.abs(synthesis).max() if taps or record.normalizes else 1.0  # keeps float32 in range
    synthesis *= gain_unit
    return TraceComparison(
        observed=observed,
        synthesis=np.vstack([synthesis.real, -synthesis.imag]),
        weights=weights if record.normalizes else weights * scale / scale.max(),
        sizes=sizes,
        members=_members(shots),
        shot=shots.shot,
        trend=trend_of(record, shots, style.legs),
        s=sampling.s,
        time=time,
        lags=lags,
        period=shots.period,
        unit=1.0 if record.normalizes else unit,
        gain_unit=gain_unit if taps == 1 and not record.normalizes else 0.0,
        taps=taps,
        misfit=misfits.resolve(record.misfit, observed),
    )


def fitted_traces(shots: Shots, comparison: TraceComparison, modelled: Array, wavelets: Array) -> FittedTraces:
    """From what the `comparison` gives for one model."""
    survey, dt, taps = shots.survey, comparison.time[1] - comparison.time[0], np.asarray(wavelets, float)
    time = comparison.time[0] + dt / _FINER * np.arange(_FINER * len(comparison.time))
    recorded = time <= survey.time[-1]
    shown = [_finer(np.asarray(part, float))[:, recorded] * comparison.unit for part in (comparison.observed, modelled)]
    gain = float(taps.mean() * comparison.gain_unit) if comparison.gain_unit else None

    # The first shot's wavelet, within the band: outside it the filter is only noise.
    values, wavelet = np.pad(taps[0, ::-1], margin := taps.shape[1]), None
    passed = np.fft.rfft(values) * butterworth(np.fft.rfftfreq(len(values), dt), shots.band)
    values = _finer(np.fft.irfft(passed, len(values)))
    if len(comparison.lags) > 1 and np.isfinite(values).all() and values.any():
        wavelet = SampledWavelet(values / np.abs(values).max(), dt / _FINER, "pulse", comparison.lags[-1] - margin * dt)
    places = shots.numbers, survey.receivers, shots.offsets, survey.shots
    return FittedTraces(time[recorded], shown[0], shown[1], *places, wavelet, gain)


def _wavelet_span(record: Record, shots: Shots, style: Style) -> tuple[float, float]:
    if record.wavelet_window is not None:
        return checked_wavelet_window(record.wavelet_window)
    if not shots.can_estimate_wavelet:
        raise InputError(
            f"wavelet: a shot with {np.bincount(shots.shot).min()} trace(s) is explained by any model once its wavelet "
            f"is free. Use {FEWEST_TRACES} or more traces of each shot, or give the wavelet or a short wavelet_window."
        )
    before, after = style.wavelet_span
    return shots.time_zero.min() + before * shots.period, shots.time_zero.max() + after * shots.period


def _spectrum(wavelet: Wavelet, s: np.ndarray) -> np.ndarray:
    """∫ f(t) exp(−s t) dt."""
    step = 0.2 / max(wavelet.highest_frequency(1e-4), s.imag.max() / (2 * np.pi))
    time = np.arange(*wavelet.span, step)
    return wavelet.source(time) @ np.exp(-np.outer(time, s)) * step


def _members(shots: Shots) -> np.ndarray:
    """See `TraceComparison.members`."""
    members = np.full((shots.count, np.bincount(shots.shot).max()), len(shots.shot))
    for row, own in zip(members, map(np.flatnonzero, shots.membership), strict=True):
        row[: len(own)] = own
    return members


def _finer(traces: np.ndarray) -> np.ndarray:
    """Band-limited interpolation along the last axis."""
    samples = traces.shape[-1]
    return _FINER * np.fft.irfft(np.fft.rfft(traces, 2 * samples), 2 * samples * _FINER)[..., : _FINER * samples]


def _rounded_up(count: float, multiple: int) -> int:
    """Similar surveys then have the same shapes, and share what is compiled."""
    return multiple * max(math.ceil(count / multiple), 1)
