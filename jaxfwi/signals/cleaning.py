"""Taking out of a land record what crosses the spread like a wave, but says nothing of the ground."""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.dispersion import phase_shift_power
from jaxfwi.signals.filters import butterworth, flat_top, smoothed
from jaxfwi.signals.ridges import AIR, Wavefield

_MAINS = 50.0, 60.0  # Hz
_HUM_SHARE = 0.1  # of the power in a trace's quiet parts. Less is not hum, or does no harm
_AIR_PULSE = -0.025, 0.055  # s from its peak, within which the sound of a blow lies
_AIR_BAND = 70.0, 150.0  # Hz, where it stands clear of the ground's waves
_HEARD = 0.05  # its mean power in the dispersion image, above that of nearby velocities
_AIR_CYCLE = 0.015  # s, about one period of that sound
_COUPLING = 0.5  # by about this share, one geophone hears it louder than another


class Cleaned(NamedTuple):
    """The (traces, samples) that are left, the `air` wave that was taken from them, and the names of all that was."""

    data: np.ndarray
    air: np.ndarray
    removed: tuple[str, ...]


def cleaned(data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray) -> Cleaned:
    """Zero-mean traces, less any hum of the mains and any sound of the blow in the air."""
    hum, air = _hum(data, dt), np.zeros_like(data)
    data = data - hum
    if speed := _speed_of_sound(Wavefield.of(data, dt, offsets, shot)):
        for own in shot == np.unique(shot)[:, None]:
            air[own] = _air_wave(data[own], dt, offsets[own], speed)
    return Cleaned(data - air, air, ("hum",) * bool(hum.any()) + ("air wave",) * bool(air.any()))


def _hum(data: np.ndarray, dt: float) -> np.ndarray:
    """(traces, samples) the sine at the mains' frequency that fits each trace where it is quiet, if one does."""
    time = dt * np.arange(data.shape[1])
    tried = [mains + drift for mains in _MAINS for drift in (-0.2, -0.1, 0, 0.1, 0.2) if mains < 0.45 / dt]
    if not tried or time[-1] < 10 / _MAINS[0]:
        return np.zeros_like(data)
    quiet = _inverse_power(data, round(1.5 / _MAINS[0] / dt)) ** 2
    quiet /= quiet.sum(axis=1, keepdims=True)
    cycles = np.exp(2j * np.pi * np.outer(time, tried))
    amplitudes = 2 * (data * quiet) @ cycles.conj()
    shares = np.abs(amplitudes) ** 2 / 2 / ((data**2 * quiet).sum(axis=1, keepdims=True) + 1e-300)
    # Noise in a short quiet stretch fits a sine by chance.
    by_chance = (quiet**2).sum(axis=1) / (_MAINS[0] * dt)
    best = int(shares.mean(axis=0).argmax())
    humming = shares[:, best] > _HUM_SHARE + 2 * by_chance
    return (humming[:, None] * amplitudes[:, [best]] * cycles[:, best]).real


def _speed_of_sound(field: Wavefield) -> float | None:
    """In m/s, if a wave of one such speed shows at high frequencies, and the ground's own waves are not as fast."""
    heard = np.flatnonzero(field.frequencies > _AIR_BAND[0])
    if len(heard) < 10 or not field.ground_ridges:
        return None
    speeds = np.arange(0.8 * AIR[0], 1.2 * AIR[1], 0.5)  # finely, since it is many cycles to the far end
    shots = [(field.spectra[rows], field.offsets[rows]) for rows in field.spreads]
    columns = [([(each[:, [i]], offsets) for each, offsets in shots], field.frequencies[i] / speeds) for i in heard]
    power = np.mean([phase_shift_power(*column)[:, 0] for column in columns], axis=0)
    speed = float(speeds[power.argmax()])
    if not AIR[0] < speed < AIR[1] or power.max() - np.quantile(power, 0.3) < _HEARD:
        return None
    slowest = min(ridge.velocities.min() for ridge in field.slowest_ridges)
    return None if 0.85 < slowest / speed < 1.1 else speed


def _air_wave(data: np.ndarray, dt: float, offsets: np.ndarray, speed: float) -> np.ndarray:
    """(traces, samples) of one shot: one pulse at the speed of sound, with its own gain at each geophone.

    Pulse and gains are fitted in turn, mostly where the waves in the ground are weak.
    """
    samples, scale = data.shape[1], np.maximum(offsets, offsets.max() / 20)[:, None]  # sound spreads as 1/distance
    frequency = np.fft.rfftfreq(2 * samples, dt)
    delay = np.exp(-2j * np.pi * np.outer(offsets / speed, frequency))
    spectra = np.fft.rfft(data * scale, 2 * samples) / delay

    # The pulse is timed in the band where it stands clear. A longer window would take in waves of the ground.
    heard = np.median(np.fft.irfft(spectra * butterworth(frequency, (_AIR_BAND[0] / 2, _AIR_BAND[1]))), axis=0)
    loudness = smoothed(heard**2, max(round(_AIR_CYCLE / dt / 3), 1))
    elapsed = dt * ((np.arange(2 * samples) - loudness.argmax() + samples) % (2 * samples) - samples)
    window = flat_top(elapsed, *_AIR_PULSE, _AIR_CYCLE / 2)
    inside = np.flatnonzero(window)[elapsed[window > 0].argsort()]
    aligned = np.fft.irfft(spectra)[:, inside]
    gains, pulse, cycle = np.ones((len(data), 1)), np.median(aligned, axis=0), max(round(_AIR_CYCLE / dt), 1)
    for _ in range(5):
        left = smoothed((aligned - gains * pulse) ** 2, cycle)
        weights = 1 / (left + 1e-3 * np.mean(pulse**2) + 1e-300) / cycle
        pulse = (weights * gains * aligned).sum(axis=0) / (weights * gains**2).sum(axis=0)
        gains = (((weights * aligned) @ pulse + _COUPLING**-2) / (weights @ pulse**2 + _COUPLING**-2))[:, None]
    fitted = np.zeros((len(data), 2 * samples))
    fitted[:, inside] = gains * pulse * window[inside]
    return np.fft.irfft(np.fft.rfft(fitted) * delay)[:, :samples] / scale


def _inverse_power(data: np.ndarray, bins: int) -> np.ndarray:
    """(traces, samples) 1 where a trace is quiet, and elsewhere its quiet power over that within `reach` samples."""
    power = smoothed(data**2, max(bins, 1))
    floor = np.quantile(power, 0.3, axis=1, keepdims=True) + 1e-8 * power.max(axis=1, keepdims=True) + 1e-300
    return np.minimum(floor / (power + 1e-300), 1)
