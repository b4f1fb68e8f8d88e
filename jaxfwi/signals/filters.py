"""Filters, tapers, spectra and envelopes of traces.

Traces are arrays of shape (traces, samples). SciPy is imported only where it is used, since that can take longer than
a small inversion does.
"""

import numpy as np

Band = tuple[float, float]  # Hz; 0 and infinity leave that side open
_ANTI_ALIAS_WINDOW = "kaiser", 8.0  # it rejects by 80 dB
_SAMPLES_AT_ONCE = 2**18
_STRONG = 0.03  # of the spectrum's peak power
_TRACES_FOR_A_BAND = 500  # more would only take longer


def butterworth(frequency: np.ndarray, band: Band) -> np.ndarray:
    """The gain of a fourth-order Butterworth band-pass run forwards and backwards: ½ at the corners."""
    with np.errstate(over="ignore"):
        return 1 / (1 + (frequency / band[1]) ** 8) / (1 + (band[0] / np.maximum(frequency, 1e-300)) ** 8)


def flat_top(
    time: np.ndarray, begin: float | np.ndarray, end: float | np.ndarray, ramp: float | np.ndarray
) -> np.ndarray:
    """A Tukey window: 0 outside `begin` to `end`, rising to 1 inside along a half cosine of length `ramp`."""
    return np.sin(np.pi / 2 * np.clip(np.minimum(time - begin, end - time) / ramp, 0, 1)) ** 2


def decimate(traces: np.ndarray, factor: int) -> np.ndarray:
    """Every `factor`th sample from the first, after a zero-phase anti-alias filter."""
    if factor == 1:
        return traces
    from scipy.signal import resample_poly

    return resample_poly(traces, 1, factor, axis=-1, window=_ANTI_ALIAS_WINDOW, padtype="edge")


def smoothed(power: np.ndarray, bins: int) -> np.ndarray:
    """A running mean along the last axis, under a triangle that reaches `bins` either way."""
    from scipy.ndimage import convolve1d

    triangle = np.bartlett(2 * bins + 3)
    return convolve1d(power, triangle / triangle.sum(), axis=-1, mode="mirror")


def envelopes(traces: np.ndarray, gain: np.ndarray, times: int) -> np.ndarray:
    """Half the magnitude of the analytic signal of filtered traces, as (traces, times) evenly along the record.

    Args:
        gain: (samples + 1,) of a zero-phase filter, at even steps from 0 to the Nyquist frequency.
        times: the count of samples, or fewer. With fewer, only the first 2 × `times` frequencies are used, and the
            result is larger by samples/times.
    """
    return np.abs(np.fft.ifft(np.fft.rfft(traces, 2 * traces.shape[1]) * gain, 2 * times)[:, :times])


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(2πi cycles). NumPy's sine and cosine in float32 are twenty times as quick as its complex exponential."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def spectra_at(traces: np.ndarray, dt: float, frequencies: np.ndarray) -> np.ndarray:
    """The Fourier transform Σ d(t) exp(−2πi f t), as (traces, frequencies). They need not be an FFT's frequencies."""
    return traces @ phasors(-dt * np.outer(np.arange(traces.shape[1]), frequencies))


def parts_of(traces: np.ndarray) -> list[slice]:
    """Runs of rows that are short enough for their spectra to take little memory."""
    rows = max(_SAMPLES_AT_ONCE // traces.shape[-1], 1)
    return [slice(first, first + rows) for first in range(0, len(traces), rows)]


def mean_spectrum(traces: np.ndarray, dt: float, weights: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the traces' smoothed mean power at each, with a peak of 1. Means are removed.

    Args:
        weights: (traces,) multiply each trace's power.
    """
    weights, power = np.broadcast_to(weights, len(traces)), np.zeros(traces.shape[-1] // 2 + 1)
    for part in parts_of(traces):
        power += weights[part] @ np.abs(np.fft.rfft(traces[part] - traces[part].mean(axis=-1, keepdims=True))) ** 2
    power = smoothed(power, 2)
    return np.fft.rfftfreq(traces.shape[-1], dt), power / (power.max() or 1)


def unit_peaks(traces: np.ndarray) -> np.ndarray:
    """Each trace over its largest magnitude, so that all count alike and no unit can overflow their squares."""
    return traces / np.abs(traces).max(axis=1, keepdims=True).astype(float).clip(1e-300)


def strong_band(traces: np.ndarray, dt: float) -> Band:
    """The frequencies between which the traces, weighted alike, are within 15 dB of their peak power."""
    frequency, power = mean_spectrum(unit_peaks(traces[:: len(traces) // _TRACES_FOR_A_BAND or 1]), dt)
    strong = frequency[power >= _STRONG * power.max()]
    return float(strong[0]), float(min(strong[-1], 0.45 / dt))
