"""The blow in a land record: when it fell, and the spectra of the waves that followed it."""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.filters import Band, butterworth, flat_top

_DAMPING = 3.0  # σ times the length of the record that is used
_SLOWEST_GROUP = 0.5  # a wave train's slowest part, as a share of the slowest shear velocity
_EARLIEST = 3.0  # periods before its peak at which a blow may begin
_TRAIN_VELOCITIES = np.geomspace(30, 3000, 128)  # m/s
_FADED = 0.15  # of the wave train's height above the noise, where it is taken to have passed
_LATE = 1.5  # times as long as that is waited for
_LOUDER_THAN_NOISE = 6.0  # a trace's peak over its quiet level. Steady noise reaches about 4
_FEWEST_TO_JUDGE = 8.0  # the band's width times the record's length: a blow would fill a shorter one
NO_SHOT = (
    "No blow was found: even the nearest traces are about as loud at all times, as traffic or wind is. Check the "
    "trigger, and that this is a record of a shot. Correlate a vibrator's record first."
)


class ShotTiming(NamedTuple):
    """Attributes:
    time: when its pulse peaked, in s after the first sample.
    slowness: that of the last of its waves that most traces show, s/m.
    """

    time: float
    slowness: float


def shot_timing(data: np.ndarray, offsets: np.ndarray, dt: float, band: Band) -> ShotTiming:
    """From one shot's (traces, samples).

    The wave train moves out along a line t = τ + p x. The blow's time is the τ of the line along which the traces'
    envelopes add up highest. Every trace has one vote, so no burst of noise on a few of them decides it.
    """
    envelope, step = envelopes(data, dt, band)
    envelope = np.sqrt(envelope / (envelope.max(axis=1, keepdims=True) + 1e-300))
    envelope = (envelope - np.quantile(envelope, 0.4, axis=1, keepdims=True)).clip(0)
    count = envelope.shape[1]
    padded, starts = np.pad(envelope, [(0, 0), (1, 1)]), np.arange(-(count // 4), count)  # a trigger can be late
    delays = np.round(offsets / _TRAIN_VELOCITIES[:, None] / step).astype(int)
    sums = [np.take_along_axis(padded, (starts + d[:, None]).clip(-1, count) + 1, axis=1).sum(axis=0) for d in delays]
    start = starts[np.max(sums, axis=0).argmax()]

    far = offsets >= np.quantile(offsets, 0.25)  # nearer the source, every line passes through the waves
    heights = np.median(padded[np.flatnonzero(far), (start + delays[:, far]).clip(-1, count) + 1], axis=1)
    noise = np.median(envelope)
    passing = heights >= noise + _FADED * (heights.max() - noise)
    return ShotTiming(float(step * start), float(1 / _TRAIN_VELOCITIES[passing.argmax()]))


def has_shot(data: np.ndarray, offsets: np.ndarray, dt: float, band: Band) -> bool:
    """Whether the nearer traces are far louder for a while than at other times. Traffic and wind are never so brief."""
    envelope, step = envelopes(data[offsets <= np.quantile(offsets, 0.3)], dt, band)
    if step * envelope.shape[1] * (band[1] - band[0]) < _FEWEST_TO_JUDGE:
        return True
    contrasts = envelope.max(axis=1) / (np.quantile(envelope, 0.3, axis=1) + 1e-300)
    return bool(np.median(contrasts) > _LOUDER_THAN_NOISE)


def envelopes(data: np.ndarray, dt: float, band: Band) -> tuple[np.ndarray, float]:
    """(traces, times) the amplitude within the band, and the interval of those times in s."""
    samples = data.shape[1]
    frequency = np.fft.rfftfreq(2 * samples, dt)
    passed = (np.fft.rfft(data, 2 * samples) * butterworth(frequency, band))[:, frequency <= 2 * band[1]]
    return np.abs(np.fft.ifft(passed))[:, : max(passed.shape[1] // 2, 1)], 2 * samples * dt / passed.shape[1]


class WaveTransform(NamedTuple):
    """Takes traces to ∫ d(t) exp(−s t) dt over the time in which the waves pass, but for a factor in each shot.

    Attributes:
        fade: (traces, samples) the damping exp(−σ t), and 0 before the blow and after its waves.
        time: (samples,) s.
        s: (frequencies,) σ + 2πi f.
    """

    fade: np.ndarray
    time: np.ndarray
    s: np.ndarray

    @classmethod
    def of(
        cls, data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray, frequencies: np.ndarray, slowest: float
    ) -> "WaveTransform":
        """σ follows from the record's length; or from when ground of the `slowest` shear velocity would be still."""
        band = frequencies[0], frequencies[-1]
        time, period = dt * np.arange(data.shape[1]), 1 / np.sqrt(band[0] * band[1])
        labels, shot = np.unique(shot, return_inverse=True)
        blows = np.array([shot_timing(data[shot == i], offsets[shot == i], dt, band) for i in range(len(labels))])[shot]
        elapsed = time - blows[:, :1]
        still = offsets.max() / (_SLOWEST_GROUP * slowest) + 2 * period
        sigma = _DAMPING / max(min(elapsed[:, -1].min(), still), 4 * period)
        begin, end = -_EARLIEST * period, _LATE * blows[:, 1:] * offsets[:, None] + 5 * period
        fade = flat_top(elapsed, begin, np.inf, period) * flat_top(elapsed, -np.inf, end, 2 * period)
        return cls(fade * np.exp(-sigma * np.maximum(elapsed, begin)), time, sigma + 2j * np.pi * frequencies)

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """(traces, frequencies) of (traces, samples)."""
        faded, phases = data * self.fade, np.outer(self.time, self.s.imag)
        return faded @ np.cos(phases) - 1j * (faded @ np.sin(phases))
