"""Hammer records over real logs, with the faults of the field.

Credit for the logs: the Statewide California Earthquake Center (SCECcode/cvms, BSD).
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxfwi as fwi

REFERENCE = 25.0  # Hz, at which the truths' velocities hold
DT = 0.002
FREQUENCY = np.fft.rfftfreq(2048, DT)
_LAYERS = 24  # every truth is padded to this count, so that few programs are compiled
_DEEPEST = 80.0  # m: a hammer senses nothing below


class Record(NamedTuple):
    """`data` is (traces, samples), from `start` s after the blow. `faults` names what was done to it."""

    truth: fwi.LayeredModel
    data: np.ndarray
    offsets: np.ndarray
    start: float
    faults: list[str]


def read_logs(folder: Path) -> dict[str, pd.DataFrame]:
    """Each site's `top_m`, `vs` and `vp`, in the order of the sites' names."""
    return dict(iter(pd.read_csv(folder / "profiles.csv").groupby("site")))


def ground_over(log: pd.DataFrame, rng: np.random.Generator) -> fwi.LayeredModel:
    """The log, whose top metres soften towards the surface as real soil does. A borehole does not resolve those."""
    log = log[log.top_m < _DEEPEST].iloc[: _LAYERS - 5]
    softened_to, at_surface = rng.uniform(1.5, 5), rng.uniform(0.45, 0.85)
    tops = np.union1d(log.top_m, softened_to * np.array([0.12, 0.3, 0.6, 1]))
    logged = log.iloc[np.searchsorted(log.top_m, tops, side="right") - 1]
    share = np.minimum(at_surface + (1 - at_surface) * np.sqrt(tops / softened_to), 1)
    shear = logged.vs.to_numpy() * share
    ratio = np.clip((logged.vp / logged.vs).ffill().fillna(rng.uniform(1.7, 2.4)).to_numpy(), 1.5, 9)
    density = np.clip(1650 + 0.6 * shear, 1700, 2400)
    q = np.exp(rng.uniform(np.log(8), np.log(35))) * (shear / shear[0]) ** 0.5
    same = np.minimum(np.arange(_LAYERS), len(tops) - 1)
    interfaces = np.append(tops[1:], tops[-1] + 1 + np.arange(_LAYERS - len(tops)))
    return fwi.LayeredModel((shear * ratio)[same], interfaces, density[same], q[same], shear_velocity=shear[same])


def at_frequency(truth: fwi.LayeredModel, frequency: float) -> fwi.LayeredModel:
    """The same ground, by the velocities that hold at another frequency. Attenuation makes them rise with it."""
    factor = (frequency / REFERENCE) ** (np.arctan(1 / truth.q) / np.pi)
    return replace(truth, velocity=truth.velocity * factor, shear_velocity=truth.shear_velocity * factor)


def field_record(log: pd.DataFrame, rng: np.random.Generator) -> Record:
    """One blow into a spread that a crew might choose for such ground."""
    truth = ground_over(log, rng)
    speed = float(truth.average(10, "shear_velocity"))
    channels = 48 if rng.random() < 0.25 else 24
    spacings = [1.0, 1.5] if channels == 48 else [1.0, 1.5, 2.0, 2.0, 3.0]
    spacing = rng.choice(spacings) * (1.5 if speed > 450 else 1)
    offsets = spacing * np.arange(channels) + rng.choice([2, 5, 5, 10, 10, 20])
    start, samples = rng.choice([0, 0, -0.1]), 512 if offsets[-1] / speed > 0.2 else 320

    # The geophones are never quite where the headers say.
    planted = offsets + 0.03 * rng.normal(size=channels)
    pulse = fwi.Ormsby([1, 3, 90, 120], delay=1.0)
    survey = fwi.Survey(0, 0, pulse, DT, 1280, True, offsets=planted, source_type="force", sensor="velocity")
    responses = np.asarray(fwi.simulate(truth, survey, fwi.Reflectivity(reference_frequency=REFERENCE)), float)

    spectra = np.fft.rfft(responses, 2048) * np.exp(2j * np.pi * FREQUENCY) * blow(speed, rng)
    return as_recorded(truth, spectra, offsets, start + DT * np.arange(samples), rng)


def as_recorded(
    truth: fwi.LayeredModel, spectra: np.ndarray, offsets: np.ndarray, time: np.ndarray, rng: np.random.Generator
) -> Record:
    """The ground's motion (traces, `FREQUENCY`) after each geophone's coupling, errors of timing, and the faults."""
    spectra = spectra * coupling(FREQUENCY, len(offsets), rng)
    delays = time[0] - rng.uniform(0, 0.02) + rng.uniform(0, 0.0006) * rng.normal(size=(len(offsets), 1))
    data = np.fft.irfft(spectra * np.exp(2j * np.pi * FREQUENCY * delays))[:, : len(time)]
    data, faults = with_faults(data / np.abs(data).max(), offsets, time, rng)
    return Record(truth, data, offsets, float(time[0]), faults)


def _second_order(frequency: np.ndarray, corner: float | np.ndarray, damping: float) -> np.ndarray:
    """The response of a damped mass on a spring: 1 well below the `corner` in Hz, and falling above it."""
    ratio = 1j * frequency / corner
    return 1 / (1 + 2 * damping * ratio + ratio**2)


def blow(speed: float, rng: np.random.Generator) -> np.ndarray:
    """A causal pulse, as geophones record it. It is sharper on stiff ground, and weak at low frequencies."""
    frequency, sharpness = FREQUENCY, rng.uniform(25, 55) * (speed / 250) ** 0.5
    geophone, weak_below = rng.choice([4.5, 4.5, 10, 14]), rng.uniform(2, 20)
    high_pass = (1j * frequency / geophone) ** 2 * _second_order(frequency, geophone, 0.7)
    high_pass *= 1j * frequency / (weak_below + 1j * frequency)
    return rng.choice([-1, 1]) * high_pass * _second_order(frequency, sharpness, 0.8) ** 2


def coupling(frequency: np.ndarray, channels: int, rng: np.random.Generator) -> np.ndarray:
    """(traces, frequencies) each geophone's own gain, and its resonance on the soil."""
    gains = np.exp(rng.uniform(0.05, 0.4) * rng.normal(size=(channels, 1)))
    return gains * _second_order(frequency, rng.uniform(130, 400, (channels, 1)), 0.25)


def with_faults(
    data: np.ndarray, offsets: np.ndarray, time: np.ndarray, rng: np.random.Generator, chances: dict | None = None
) -> tuple[np.ndarray, list[str]]:
    """The traces with noise, and with each other fault three times in ten or by its `chances`; and their names."""
    count, far = len(data), float(np.median(data[-4:].std(axis=1)))
    peaks, faults = np.abs(data).max(axis=1, keepdims=True), []

    def happens(name: str) -> bool:
        faults.extend([name] * bool(rng.random() < (chances or {}).get(name, 0.3)))
        return name in faults

    def noise(size: float) -> np.ndarray:
        """Strongest at the frequencies of traffic and wind."""
        frequency = np.fft.rfftfreq(len(time), DT)
        colour = 0.15 + np.abs(_second_order(frequency, rng.uniform(8, 30), 0.5))
        values = np.fft.irfft(np.fft.rfft(rng.normal(size=data.shape)) * colour, len(time))
        return size * values / values.std()

    if happens("air wave"):
        phase = rng.uniform(35, 90) * (time - offsets[:, None] / rng.uniform(333, 348))
        size = rng.uniform(0.2, 1) * np.median(peaks[-4:]) * offsets[-1] / offsets[:, None]
        data = data + size * np.sin(2 * np.pi * phase) * np.exp(-phase.clip(0)) * (phase > 0)
    level = far * (rng.uniform(0.7, 2.5) if happens("swamped") else np.exp(rng.uniform(np.log(0.03), np.log(0.6))))
    data = data + noise(level)
    if happens("burst"):
        hit = np.abs(np.arange(count) - rng.integers(count)) <= rng.integers(1, 4)
        envelope = np.exp(-(((time - rng.uniform(time[0], time[-1])) / rng.uniform(0.03, 0.1)) ** 2))
        wave = np.sin(2 * np.pi * rng.uniform(10, 40) * time + rng.uniform(0, 2 * np.pi, (count, 1)))
        data = data + hit[:, None] * rng.uniform(1, 3) * np.median(peaks[hit]) * envelope * wave
    if happens("hum"):
        sizes = far * rng.uniform(0.3, 2) * rng.exponential(size=(count, 1))
        data = data + sizes * np.sin(2 * np.pi * rng.choice([50, 60]) * time + rng.normal(size=(count, 1)))
    if happens("reversed"):
        data[rng.choice(count, rng.integers(1, 3), replace=False)] *= -1
    if happens("dead"):  # a loose lead records zeros, or only noise
        dead = rng.choice(count, rng.integers(1, 4), replace=False)
        data[dead] = noise(level * rng.choice([0, 0.1, 5]))[dead]
    return data, faults
