"""The dispersion image of a gather: how much of each frequency crosses the spread at each phase velocity."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats, number
from jaxfwi.signals.filters import mean_spectrum, phasors, spectra_at, unit_peaks

FEWEST_OFFSETS = 3  # two traces fit a wave of almost any velocity
_FREQUENCIES, _VELOCITIES = 120, 200  # the size of the image
_MARGIN = (0.5, 2.0)  # room around the strongest waves, for their flanks and for higher modes
_LONGEST_WAVE = 2.0  # in lengths of the spread: a longer wave's velocity cannot be told from an infinite one


@dataclass(frozen=True, eq=False)
class SpreadSpectra:
    """A gather in the frequency domain.

    Attributes:
        spectra: complex (traces, frequencies).
        frequencies: (frequencies,) rising, Hz.
        offsets: (traces,) distances from the source, m.
        shot: (traces,) the label of each trace's shot.
    """

    spectra: np.ndarray
    frequencies: np.ndarray
    offsets: np.ndarray
    shot: np.ndarray

    @cached_property
    def sides(self) -> list[np.ndarray]:
        """The rows of each run of geophones that leads away from a shot, nearest first. A split spread has two."""
        found: list[np.ndarray] = []
        for label in np.unique(self.shot):
            rows = np.flatnonzero(self.shot == label)
            turns = np.flatnonzero(np.diff(np.diff(self.offsets[rows]) > 0)) + 2
            # Many turns show only that the traces are not listed along the line.
            found += np.split(rows, turns) if len(turns) <= 3 and len(rows) > 6 * len(turns) else [rows]
        return [rows[self.offsets[rows].argsort(kind="stable")] for rows in found]

    @cached_property
    def spreads(self) -> list[np.ndarray]:
        """Those sides that are long enough to add to an image."""
        sides = [rows for rows in self.sides if len(np.unique(self.offsets[rows])) >= FEWEST_OFFSETS]
        lengths = [np.ptp(self.offsets[rows]) for rows in sides]
        return [rows for rows, length in zip(sides, lengths, strict=True) if length > max(lengths) / 3]

    @cached_property
    def spacing(self) -> float:
        """The usual distance from one geophone to the next, m."""
        return float(np.median(np.concatenate([np.diff(np.unique(self.offsets[rows])) for rows in self.spreads])))

    @cached_property
    def length(self) -> float:
        """The length of the longest spread, m."""
        return max(float(np.ptp(self.offsets[rows])) for rows in self.spreads)

    @cached_property
    def phases(self) -> np.ndarray:
        """The spectra with a magnitude of 1."""
        return phasors(np.angle(self.spectra) / (2 * np.pi))

    def power_at(self, wavenumbers: np.ndarray, columns: slice = slice(None), nearest: float = 1.0) -> np.ndarray:
        """The phase-shift image of Park, Miller and Xia (1998), doi:10.1190/1.1820161, from 0 to 1.

        With Uⱼ the spectrum at offset xⱼ, of n traces, the power at the wavenumber k is
        |Σⱼ exp(2πi k xⱼ) Uⱼ/|Uⱼ||² / n². Each shot has its own wavelet and time zero, so each spread gets its own
        image, and those are averaged with the weights n.

        Args:
            wavenumbers: in cycles a metre. The image is (wavenumbers, frequencies).
            columns: which of the frequencies to use.
            nearest: the share of each spread's traces to use.
        """
        spreads = [rows[: max(round(nearest * len(rows)), FEWEST_OFFSETS)] for rows in self.spreads]
        powers = [
            np.abs(phasors(np.outer(wavenumbers, self.offsets[rows])) @ self.phases[rows, columns]) ** 2 / len(rows)
            for rows in spreads
        ]
        return np.sum(powers, axis=0, dtype=float) / sum(map(len, spreads))

    def image(self, velocities: np.ndarray) -> np.ndarray:
        """That power as (velocities, frequencies), for phase velocities in m/s."""
        return np.hstack([self.power_at(f / velocities, slice(i, i + 1)) for i, f in enumerate(self.frequencies)])


class DispersionImage(NamedTuple):
    """A gather's power against frequency and phase velocity.

    Attributes:
        frequencies: (frequencies,) Hz, evenly spaced.
        velocities: (velocities,) m/s, evenly spaced.
        power: (velocities, frequencies), scaled so that the greatest at each frequency is 1.
        coherence: (frequencies,) that greatest power before scaling: 1 if one wave explains every trace's phase.
        wavelengths: the shortest and longest that the spread resolves, m. Shorter ones are aliased.
    """

    frequencies: np.ndarray
    velocities: np.ndarray
    power: np.ndarray
    coherence: np.ndarray
    wavelengths: tuple[float, float]

    @property
    def ridge(self) -> np.ndarray:
        """The strongest wave's velocity at each frequency, m/s, leaving out waves shorter than the spacing.

        It may jump between modes, or to an alias: weigh it by `coherence`, and by the data's spectrum.
        """
        unaliased = self.velocities[:, None] >= self.wavelengths[0] * self.frequencies
        return self.velocities[(unaliased * self.power).argmax(axis=0)]


def dispersion_image(
    data: np.ndarray,
    offsets: np.ndarray,
    dt: float,
    shots: np.ndarray | None = None,
    *,
    band: ArrayLike | None = None,
    velocities: ArrayLike | None = None,
) -> DispersionImage:
    """The image that figures show. Dead traces, and shots with fewer than three offsets, are left out.

    Args:
        data: (traces, samples).
        offsets: (traces,) m from the source, in any order. Their signs are ignored.
        dt: the sample interval, s.
        shots: (traces,) a label for each trace. By default all are one shot.
        band: the lowest and highest frequency, Hz. By default, around those that hold the energy.
        velocities: the lowest and highest velocity, m/s. By default, around those of the strongest waves.
    """
    data, offsets, dt = floats("data", data), np.abs(floats("offsets", offsets)), number("dt", dt, above=0)
    if offsets.size != len(data):
        raise InputError(f"offsets: {offsets.size} given for {len(data)} traces. List one for each trace.")
    if not (np.isfinite(data).all() and np.isfinite(offsets).all()):
        raise InputError("data: expected finite samples of shape (traces, samples), and finite offsets.")
    live = np.ptp(data, axis=1) > 0
    data = unit_peaks(data - data.mean(axis=1, keepdims=True))

    low, high = _default_band(data, dt) if band is None else _range("band", band)
    if high > 0.5 / dt * (1 + 1e-9):
        raise InputError(f"band: samples {dt:g} s apart hold nothing above {0.5 / dt:g} Hz. Lower {high:g} Hz.")
    frequencies = np.linspace(low, high, _FREQUENCIES)
    labels = np.broadcast_to(0 if shots is None else shots, len(data))[live]
    gather = SpreadSpectra(spectra_at(data[live], dt, frequencies), frequencies, offsets[live], labels)
    if not gather.spreads:
        raise InputError(f"offsets: a dispersion image needs a shot with live traces at {FEWEST_OFFSETS} or more.")

    ends = _default_velocities(gather) if velocities is None else _range("velocities", velocities)
    power = gather.image(trials := np.linspace(*ends, _VELOCITIES))
    coherence = power.max(axis=0)
    wavelengths = gather.spacing, _LONGEST_WAVE * gather.length
    return DispersionImage(frequencies, trials, power / coherence, coherence, wavelengths)


def _range(name: str, given: ArrayLike) -> tuple[float, float]:
    ends = floats(name, given)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise InputError(f"{name}: expected the lowest and the highest, both above 0; got {given!r:.60}.")
    return ends[0], ends[1]


def _default_band(data: np.ndarray, dt: float) -> tuple[float, float]:
    """Around the middle 90% of the power that stands above the noise floor. Each octave counts alike."""
    frequency, power = (each[1:] for each in mean_spectrum(data, dt))
    share = np.cumsum((power - np.median(power)).clip(0) / frequency)
    low, high = frequency[share.searchsorted([0.05 * share[-1], 0.95 * share[-1]])] * _MARGIN
    return low, min(high, 0.5 / dt)


def _default_velocities(gather: SpreadSpectra) -> tuple[float, float]:
    """Scan every wavelength that the spread resolves, and surround the velocities of the clearest peaks."""
    # A wavelength near the spacing is the alias of a very long one, so the scan stops short of it.
    wavenumbers = np.linspace(1 / (_LONGEST_WAVE * gather.length), 0.9 / gather.spacing, 2 * _VELOCITIES)
    power = gather.power_at(wavenumbers)
    # Strong, coherent frequencies count most, and each octave counts alike.
    weights = power.max(axis=0) * np.abs(gather.spectra).mean(axis=0) / gather.frequencies
    peaks = gather.frequencies / wavenumbers[power.argmax(axis=0)]
    return tuple(np.percentile(peaks, [10, 90], weights=weights, method="inverted_cdf") * _MARGIN)
