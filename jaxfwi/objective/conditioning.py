"""What is done to observed and modelled traces alike before they are compared."""

from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.relations import Values
from jaxfwi.errors import InputError, floats
from jaxfwi.pytrees import static
from jaxfwi.signals.filters import Band, butterworth, flat_top
from jaxfwi.waves.kernel import fft_size
from jaxfwi.waves.survey import Survey


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Conditioning:
    """Band-pass, time window, normalisation and weights, in that order. It works in NumPy and in JAX.

    Attributes:
        taper, response: (samples,) applied before the filter, and its (frequencies,) gain; or None.
        window: (traces, samples), or None.
        weights: (traces, 1).
    """

    taper: np.ndarray | None
    response: np.ndarray | None
    window: np.ndarray | None
    weights: np.ndarray
    normalize: bool = static()
    demean: bool = static()

    @classmethod
    def of(
        cls, time: np.ndarray, band: Band | None, window: np.ndarray | None, weights: np.ndarray, normalize: bool
    ) -> "Conditioning":
        if band is None:
            return cls(None, None, window, weights[:, None], normalize, False)
        dt = time[1] - time[0]
        ramp = min(max(2 / band[1], 8 * dt), (time[-1] - time[0]) / 10)
        response = butterworth(np.fft.rfftfreq(fft_size(1.5 * len(time)), dt), band)
        taper = flat_top(time, time[0], time[-1], ramp)
        return cls(taper, response, window, weights[:, None], normalize, band[0] > 0)

    def gain(self, count: int) -> np.ndarray:
        """(count,) the band-pass's gain at even steps from 0 to the Nyquist frequency."""
        if self.response is None:
            return np.ones(count)
        return np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(self.response)), self.response)

    def filtered(self, traces: Values) -> Values:
        """(traces, samples) after the band-pass and the window."""
        xp: ModuleType = np if isinstance(traces, np.ndarray) else jnp
        if self.response is not None and self.taper is not None:
            if self.demean:  # the taper would turn an offset into a signal within the band
                traces = traces - traces.mean(axis=-1, keepdims=True)
            size = 2 * len(self.response) - 2
            traces = xp.fft.irfft(xp.fft.rfft(traces * self.taper, size) * self.response)[:, : len(self.taper)]
        return traces if self.window is None else traces * self.window

    def __call__(self, traces: Values) -> Values:
        traces = self.filtered(traces)
        if self.normalize:
            traces = traces * inverse_norms((traces**2).sum(axis=-1, keepdims=True))
        return traces * self.weights


def checked_band(band: ArrayLike | None, dt: float) -> Band | None:
    if band is None:
        return None
    corners, nyquist = floats("band", band), 0.5 / dt
    if corners.shape != (2,) or not 0 <= corners[0] < corners[1]:
        raise InputError(f"band: expected (low, high) in Hz, with 0 ≤ low < high; got {band!r}.")
    if (highest := corners[np.isfinite(corners)][-1]) > nyquist:
        raise InputError(
            f"band: {highest:g} Hz is above {nyquist:g} Hz, the most that dt = {dt:g} s can hold. Is dt in "
            "ms? Check the units, or lower the band."
        )
    return float(corners[0]), float(corners[1])


def checked_wavelet_window(window: ArrayLike) -> tuple[float, float]:
    span = floats("wavelet_window", window)
    if span.shape != (2,) or not -np.inf < span[0] < span[1] < np.inf:
        raise InputError(f"wavelet_window: expected (begin, end) in s, got {window!r}.")
    return span[0], span[1]


def time_window(
    window: ArrayLike, survey: Survey, rows: np.ndarray, numbers: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """(rows, times) the user's `window`, for some of the survey's traces. `numbers` name them in a message."""
    times, total = floats("window", window), survey.trace_count
    if times.shape not in ((2,), (total, 2)) or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"window: expected (begin, end) in s, or {total} such pairs, each with begin < end.")
    begin, end = np.broadcast_to(times, (total, 2))[rows].T[..., None]
    if (outside := (begin >= time[-1]) | (end <= survey.start)).any():
        raise InputError(
            f"window: trace {numbers[outside.argmax()]}'s lies outside the record, {survey.start:g} to "
            f"{time[-1]:g} s. Give it in s."
        )
    return flat_top(time, begin, end, (np.minimum(end, time[-1]) - begin) / 20)


def inverse_norms(energy: Values) -> Values:
    """1/√energy, with a floor, so that rounding error in a trace that no wave reaches is not blown up."""
    if isinstance(energy, np.ndarray):
        return energy**-0.5  # dead observed traces have been dropped
    return jax.lax.rsqrt(jnp.maximum(energy, 1e-8 * energy.max() + 1e-20))
