"""The shot in a land record: whether there is one, when it was fired, and the spectra of the waves that follow it.

Traces are (traces, samples), `dt` s apart. Their `offsets` in m, and the label of each one's `shot`, are (traces,).
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.filters import Band, butterworth, envelopes, flat_top, spectra_at, unit_peaks

_DAMPING = 3.0  # σ times the length of the record that is used
_SLOWEST_GROUP = 0.5  # a wave train's slowest part, as a share of the slowest shear velocity
_EARLIEST = 3.0  # periods before its peak at which a shot may begin
_TRAIN_VELOCITIES = np.geomspace(30, 3000, 128)  # m/s
_LOUDER_THAN_NOISE = 6.0  # a trace's peak over its quiet level. Steady noise reaches about 4
_FEWEST_TO_JUDGE = 8.0  # the band's width times the record's length: a shot would fill a shorter one
NO_SHOT = (
    "No blow was found: even the nearest traces are about as loud at all times, as traffic or wind is. Check the "
    "trigger, and that this is a record of a shot. Correlate a vibrator's record first."
)


def shot_times(data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray, band: Band) -> np.ndarray:
    """When the pulse of each trace's shot peaked, as (traces,) in s after the first sample.

    The wave train moves out along a line t = τ + p x. The shot's time is the τ at the peak of the slant stack of the
    traces' envelopes. Each has a peak of 1, so no burst of noise on a few traces decides it.
    """
    envelope, step = _envelopes(data, dt, band)
    times = np.zeros(len(data))
    for own in shot == np.unique(shot)[:, None]:
        stack, starts = _slant_stack(envelope[own], step, offsets[own])
        times[own] = starts[stack.max(axis=0).argmax()]
    return times


def strongest_train(data: np.ndarray, dt: float, offsets: np.ndarray, band: Band) -> float:
    """The velocity of that wave train in one shot, m/s."""
    stack, _ = _slant_stack(*_envelopes(data, dt, band), offsets)
    return float(_TRAIN_VELOCITIES[stack.max(axis=1).argmax()])


def _slant_stack(envelope: np.ndarray, step: float, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(`_TRAIN_VELOCITIES`, τ) the sums along each line; and those τ, s."""
    count, rows = envelope.shape[1], np.arange(len(envelope))[:, None]
    padded, starts = np.pad(envelope, [(0, 0), (1, 1)]), np.arange(-(count // 4), count)  # a trigger can be late
    delays = np.round(offsets[:, None] / _TRAIN_VELOCITIES[:, None, None] / step).astype(int)
    return np.array([padded[rows, (starts + each).clip(-1, count) + 1].sum(axis=0) for each in delays]), step * starts


def has_shot(data: np.ndarray, offsets: np.ndarray, dt: float, band: Band) -> bool:
    """Whether the nearer traces are far louder for a while than at other times. Traffic and wind are never so brief."""
    envelope, _ = _envelopes(data[offsets <= np.quantile(offsets, 0.3)], dt, band)
    too_short = dt * data.shape[1] * np.ptp(band) < _FEWEST_TO_JUDGE
    return bool(too_short or np.median(np.quantile(envelope, 0.3, axis=1)) < 1 / _LOUDER_THAN_NOISE)


def _envelopes(data: np.ndarray, dt: float, band: Band) -> tuple[np.ndarray, float]:
    """The amplitude within the band, as (traces, times) with peaks of 1; and the interval of those times in s."""
    frequency = np.fft.rfftfreq(2 * data.shape[1], dt)
    times = int((frequency <= band[1]).sum())  # as few as can hold the band and the filter's flank
    return unit_peaks(envelopes(data, butterworth(frequency, band), times)), dt * data.shape[1] / times


class WaveTransform(NamedTuple):
    """Takes traces to their Laplace transform ∫ d(t) exp(−s t) dt from the shot on, but for a factor in each shot.

    Attributes:
        fade: (traces, samples) the damping exp(−σ t), and 0 before the shot.
        s: (frequencies,) σ + 2πi f.
    """

    fade: np.ndarray
    dt: float
    s: np.ndarray

    @classmethod
    def of(
        cls, data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray, frequencies: np.ndarray, slowest: float
    ) -> "WaveTransform":
        """σ follows from the record's length; or from when ground of the `slowest` shear velocity would be still."""
        band = frequencies[0], frequencies[-1]
        period = 1 / np.sqrt(np.prod(band))
        elapsed = dt * np.arange(data.shape[1]) - shot_times(data, dt, offsets, shot, band)[:, None]
        still = offsets.max() / (_SLOWEST_GROUP * slowest) + 2 * period
        sigma, begin = _DAMPING / max(min(elapsed[:, -1].min(), still), 4 * period), -_EARLIEST * period
        fade = flat_top(elapsed, begin, np.inf, period) * np.exp(-sigma * elapsed.clip(begin))
        return cls(fade, dt, sigma + 2j * np.pi * frequencies)

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Complex (traces, frequencies), of the traces that it was made for or of others like them."""
        return spectra_at(data * self.fade, self.dt, self.s.imag / (2 * np.pi))
