"""Taking out of a land record what crosses the spread like a wave, but says nothing of the ground."""

from typing import NamedTuple

import numpy as np

from jaxfwi.signals.filters import butterworth, flat_top, phasors, smoothed
from jaxfwi.signals.ridges import AIR, Wavefield

_MAINS = 50.0, 60.0  # Hz
_HUM_SHARE = 0.1  # of the power in a trace's quiet parts. Less is not hum, or does no harm
_AIR_PULSE = -0.025, 0.055  # s from its peak, within which the sound of a shot lies
_AIR_BAND = 35.0, 150.0  # Hz, in which that peak is found
_ONLY_AIR = 70.0  # Hz, above which the sound stands clear of the ground's waves
_LOWEST_AIR = 15.0  # Hz. Longer waves of the ground keep in step with the sound, and would be taken out with it
_HEARD = 0.05  # its mean power in the dispersion image, above that of nearby velocities
_FAINTEST = 0.003  # of the strongest frequency's amplitude. An image goes by phase, and so finds waves in any error
_AIR_CYCLE = 0.015  # s, about one period of that sound
_COUPLING = 0.5  # by about this share, one geophone hears it louder than another


class Cleaned(NamedTuple):
    """The (traces, samples) that are left, the `air` wave that was taken from them, and the names of all that was."""

    data: np.ndarray
    air: np.ndarray
    removed: tuple[str, ...]


def cleaned(data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray) -> Cleaned:
    """Zero-mean traces, less any hum of the mains and any air wave. `offsets` and `shot` are (traces,)."""
    hum, air = _hum(data, dt), np.zeros_like(data)
    data = data - hum
    if speed := _speed_of_sound(Wavefield.of(data, dt, offsets, shot)):
        for own in shot == np.unique(shot)[:, None]:
            air[own] = _air_wave(data[own], dt, offsets[own], speed)
    return Cleaned(data - air, air, ("hum",) * bool(hum.any()) + ("air wave",) * bool(air.any()))


def _hum(data: np.ndarray, dt: float) -> np.ndarray:
    """The sine at the mains' frequency that fits each trace where it is quiet, if one does, as (traces, samples)."""
    cycle, samples = 1 / _MAINS[0] / dt, data.shape[1]
    if not (tried := [mains for mains in _MAINS if mains < 0.45 / dt]) or samples < 10 * cycle:
        return np.zeros_like(data)
    # Samples count fully up to a trace's quiet level of power, and by its inverse square beyond.
    power = smoothed(data**2, round(1.5 * cycle))
    level = np.quantile(power, 0.3, axis=1, keepdims=True) + 1e-8 * power.max(axis=1, keepdims=True) + 1e-300
    quiet = (level / power.clip(level)) ** 2
    quiet /= quiet.sum(axis=1, keepdims=True)

    sines = phasors(dt * np.outer(np.arange(samples), tried))
    amplitudes = 2 * (data * quiet) @ sines.conj()
    shares = np.abs(amplitudes) ** 2 / 2 / ((data**2 * quiet).sum(axis=1, keepdims=True) + 1e-300)
    best = shares.mean(axis=0).argmax()
    return np.outer(amplitudes[:, best] * (shares[:, best] > _HUM_SHARE), sines[:, best]).real


def _speed_of_sound(field: Wavefield) -> float | None:
    """In m/s, if a wave of one such speed shows at high frequencies, and the ground's own waves are not as fast."""
    if (high := field.frequencies > _ONLY_AIR).sum() < 10 or not field.slowest_ridges:
        return None
    if (sizes := np.median(abs(field.spectra), axis=0))[high].max() < _FAINTEST * sizes.max():
        return None
    speeds = np.arange(0.8 * AIR[0], 1.2 * AIR[1], 0.5)  # finely, since it is many cycles to the far end
    power = Wavefield(field.spectra[:, high], field.frequencies[high], field.offsets, field.shot).image(speeds).mean(1)
    speed, slowest = speeds[power.argmax()], min(ridge.velocities.min() for ridge in field.slowest_ridges)
    heard = AIR[0] < speed < AIR[1] and power.max() - np.quantile(power, 0.3) > _HEARD
    return speed if heard and not 0.85 < slowest / speed < 1.1 else None


def _air_wave(data: np.ndarray, dt: float, offsets: np.ndarray, speed: float) -> np.ndarray:
    """One shot's air wave, as (traces, samples): one pulse at the speed of sound, with its own gain at each geophone.

    The pulse is the median of the traces, once that moveout is removed. The gains are fitted mostly where the waves
    in the ground are weak, and are drawn towards 1.
    """
    samples, scale = data.shape[1], offsets.clip(offsets.max() / 20)[:, None]  # sound spreads as 1/distance
    frequency = np.fft.rfftfreq(2 * samples, dt)
    delay = phasors(-np.outer(offsets / speed, frequency))
    spectra = np.fft.rfft(data * scale, 2 * samples) / delay

    # The window is short, since a longer one would take in waves of the ground.
    peak = np.abs(np.median(np.fft.irfft(spectra * butterworth(frequency, _AIR_BAND)), axis=0)).argmax()
    window = flat_top(dt * np.arange(-samples, samples), *_AIR_PULSE, _AIR_CYCLE / 2)
    aligned = np.roll(np.fft.irfft(spectra), samples - peak, axis=1)
    pulse, cycle = np.median(aligned, axis=0) * window, round(_AIR_CYCLE / dt)
    pulse = np.fft.irfft(np.fft.rfft(pulse) * butterworth(frequency, (_LOWEST_AIR, np.inf)))
    weights = 1 / (smoothed((aligned - pulse) ** 2, cycle) + 1e-4 * np.max(pulse**2) + 1e-300) / cycle
    gains = ((weights * aligned) @ pulse + _COUPLING**-2) / (weights @ pulse**2 + _COUPLING**-2)
    return np.fft.irfft(np.outer(gains, np.fft.rfft(np.roll(pulse, peak - samples))) * delay)[:, :samples] / scale
