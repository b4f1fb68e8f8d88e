"""What is done to observed and modelled traces alike before they are compared.

The chain is the same for every survey: a taper and a band-pass, a weight for each sample, the normalisation of each
trace, and a weight for each trace. Each step may be absent. It works in NumPy and in JAX.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.relations import Values
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.selection import Selection
from jaxfwi.pytrees import static
from jaxfwi.signals.filters import Band, butterworth, flat_top
from jaxfwi.waves.kernel import fft_size

_END_TAPER = 2.0  # periods: near a cut end, the filtered data lack what the filtered model has
_MUTED_PERIODS = 2.5  # how long an arrival lasts, where a mute gives only its velocity


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Conditioning:
    """The arrays of the chain. Call it with (traces, samples).

    Attributes:
        window: (traces, samples) multiplies the filtered traces.
        taper: (samples,) or (traces, samples), multiplies them before the filter.
        response: (frequencies,) the gain of that zero-phase filter.
        weights: (traces, 1) multiply them last of all.
        demean: whether each trace's mean is removed first. The taper would turn it into a signal within the band.
    """

    window: np.ndarray | None
    taper: np.ndarray | float = 1.0
    response: np.ndarray | None = None
    weights: np.ndarray | float = 1.0
    normalize: bool = static(False)
    demean: bool = static(False)

    def __call__(self, traces: Values) -> Values:
        return self.weighted(self.filtered(traces))

    def filtered(self, traces: Values) -> Values:
        """The steps that are linear and come first: the band-pass and the window."""
        if self.demean:
            traces = traces - traces.mean(axis=-1, keepdims=True)
        if self.response is not None:
            fft, size = traces.__array_namespace__().fft, 2 * len(self.response) - 2
            traces = fft.irfft(fft.rfft(traces * self.taper, size) * self.response)[..., : traces.shape[-1]]
        return traces if self.window is None else traces * self.window

    def weighted(self, traces: Values) -> Values:
        """The last steps: any normalisation, and the weights."""
        if self.normalize:
            traces = traces * inverse_norms((traces**2).sum(axis=-1, keepdims=True))
        return traces * self.weights

    def gain(self, count: int) -> np.ndarray:
        """(count,) the filter's gain at even steps from 0 to the Nyquist frequency."""
        response = np.ones(2) if self.response is None else self.response
        return np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(response)), response)


def band_pass(time: np.ndarray, band: Band, window: np.ndarray | None) -> Conditioning:
    """A chain for traces with these sample times: a Butterworth filter unless the band is all open, and a window."""
    if band == (0, np.inf):
        return Conditioning(window)
    dt = time[1] - time[0]
    taper = flat_top(time, time[0], time[-1], min(max(2 / band[1], 8 * dt), np.ptp(time) / 10))
    response = butterworth(np.fft.rfftfreq(fft_size(1.5 * len(time)), dt), band)
    return Conditioning(window, taper, response, demean=band[0] > 0)


def inverse_norms(energy: Values) -> Values:
    """1/√energy. For modelled traces it has a floor, or rounding error would be blown up where no wave arrives."""
    if isinstance(energy, np.ndarray):
        return (energy + 1e-300) ** -0.5
    return jax.lax.rsqrt(jnp.maximum(energy, 1e-8 * energy.max() + 1e-20))


def sample_weights(traces: Selection, time: np.ndarray, default_power: float = 0.0) -> np.ndarray:
    """(traces, times) the product of the problem's `window`, its mutes, and time to its `time_power`."""
    record, ramp = traces.record, traces.period / 2
    elapsed = np.maximum(time - traces.time_zero[:, None], traces.period)
    weights = (elapsed / elapsed.max()) ** (default_power if record.time_power is None else record.time_power)
    if record.window is not None:
        weights *= _time_window(traces, time)
    for begin, end in _muted_times(traces):
        weights *= 1 - flat_top(time, begin[:, None] - ramp, end[:, None] + ramp, ramp)
    return weights


def end_taper(recorded: np.ndarray, time: np.ndarray, period: float, begun_late: bool) -> np.ndarray:
    """(times,) fades out the end of the `recorded` times; and fades in their start, if waves had arrived by then."""
    ramp = min(_END_TAPER * period, np.ptp(recorded) / 4)
    return flat_top(time, recorded[0] if begun_late else -np.inf, recorded[-1], ramp)


def _time_window(traces: Selection, time: np.ndarray) -> np.ndarray:
    survey, window = traces.record.survey, floats("window", traces.record.window)
    shape = survey.trace_count, 2
    if window.shape not in ((2,), shape) or not np.isfinite(window).all() or (np.diff(window) <= 0).any():
        raise InputError(f"window: expected (begin, end) in s, or {shape[0]} such pairs, each with begin < end.")
    begin, end = np.broadcast_to(window, shape)[traces.rows].T[..., None]
    if (outside := (begin >= time[-1]) | (end <= survey.start)).any():
        raise InputError(
            f"window: trace {traces.numbers[outside.argmax()]}'s lies outside the record, {survey.start:g} to "
            f"{time[-1]:g} s. Give it in s."
        )
    return flat_top(time, begin, end, (np.minimum(end, time[-1]) - begin) / 20)


def _muted_times(traces: Selection) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each mute, the (traces,) times at which it begins and ends."""
    mute = traces.record.mute
    for entry in () if mute is None else mute if isinstance(mute, list | tuple | np.ndarray) else [mute]:
        values = floats("mute", entry)
        velocity, begin, end = values if values.shape == (3,) else (values, 0, _MUTED_PERIODS * traces.period)
        if velocity.shape or not (0 < velocity < np.inf and begin < end):
            raise InputError(
                f"mute: expected a list, each entry a velocity in m/s or (velocity, begin, end) with the times in s; "
                f"got {entry!r}. The air wave is mute=[340], and all before it mute=[(340, -inf, 0)]."
            )
        arrival = traces.distances / velocity + (0 if values.shape else traces.time_zero)
        yield arrival + begin, arrival + end
