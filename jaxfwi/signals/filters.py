"""Filters, tapers and spectra of traces."""

import numpy as np

Band = tuple[float, float]  # Hz; 0 and infinity leave that side open
_SINC_LOBES, _KAISER_BETA = 10, 8.0  # of the anti-alias filter, which then rejects by 80 dB
_SAMPLES_AT_ONCE = 2**18


def butterworth(frequency: np.ndarray, band: Band) -> np.ndarray:
    """The gain of a fourth-order Butterworth band-pass run forwards and backwards: ½ at the corners."""
    with np.errstate(over="ignore"):
        return 1 / (1 + (frequency / band[1]) ** 8) / (1 + (band[0] / np.maximum(frequency, 1e-300)) ** 8)


def flat_top(
    time: np.ndarray, begin: float | np.ndarray, end: float | np.ndarray, ramp: float | np.ndarray
) -> np.ndarray:
    """0 outside `begin` to `end`, rising to 1 inside along a half cosine of length `ramp`."""
    return np.sin(np.pi / 2 * np.clip(np.minimum(time - begin, end - time) / ramp, 0, 1)) ** 2


def decimate(traces: np.ndarray, factor: int) -> np.ndarray:
    """Every `factor`th sample from the first, without aliasing.

    It gives what `scipy.signal.resample_poly` does, whose import takes longer than a small search.
    """
    if factor == 1:
        return traces
    half = _SINC_LOBES * factor
    taps = np.sinc(np.arange(-half, half + 1) / factor) * np.kaiser(2 * half + 1, _KAISER_BETA)
    padded = np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(half, half)], mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(taps), axis=-1)
    return windows[..., ::factor, :] @ (taps / taps.sum()).astype(np.result_type(traces, np.float32))


def smoothed(power: np.ndarray, bins: int) -> np.ndarray:
    """A running mean along the last axis, under a triangle that reaches `bins` either way."""
    from scipy.ndimage import convolve1d

    triangle = np.bartlett(2 * bins + 3)
    return convolve1d(power, triangle / triangle.sum(), axis=-1, mode="mirror")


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
