"""The ridges of a gather's dispersion image: the waves that cross the whole spread, frequency after frequency."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxfwi.signals.dispersion import FEWEST_OFFSETS, phase_shift_power
from jaxfwi.signals.shot import WaveTransform

_VELOCITY_STEP = 1.01
VELOCITIES = 35.0 * _VELOCITY_STEP ** np.arange(460)  # m/s, up to 3,400
SHORTEST_WAVE = 1.2  # in spacings. A wave of one spacing is the alias of an infinitely long one
CLEAR_RIDGE = 3.0  # the least `ridge_strength` to rely on
AIR = 320.0, 360.0  # m/s, sound from −20 to 50 °C
_FREQUENCY_STEP = 1.025
_WIDEST_BAND = 3.0, 150.0  # Hz
# The least and greatest d ln c / d ln f of a ridge. They keep its group velocity between 0.3 and 1.5 times its phase
# velocity, as that of aliases and of waves that run backwards is not.
_SLOPES = -2.4, 0.35
_WANDER = 2  # steps of `VELOCITIES`
_GAP = 0.3  # what a ridge loses at a frequency where it has no peak
_WIDEST_GAP = 1.2  # as a ratio of frequencies
_CHANCE = 3.5  # noise reaches this many times its mean power along the best path through an image
_SIDE_LOBES = 0.06  # the power of those beside a lone wave's peak
_FOLLOWING = 0.35  # of the power of chance: so much less will do, where a ridge only has to go on
_INDEPENDENT = 25.0  # Hz. Below it, neighbouring frequencies share their noise, whose peaks then look like a ridge
_NARROWEST = 1.25  # a ridge's highest frequency over its lowest
_FAINTEST = 0.8  # a ridge's power above chance, summed over its frequencies
_STRONG = 0.25  # of the clearest ridge's strength
_MOST_RIDGES = 5
_SLOWEST_SOIL = 50.0  # m/s


class Ridge(NamedTuple):
    """(points,) rising frequencies in Hz, phase velocities in m/s, and power above that of chance, up to 1."""

    frequencies: np.ndarray
    velocities: np.ndarray
    clarity: np.ndarray

    @property
    def wavelengths(self) -> np.ndarray:
        return self.velocities / self.frequencies

    @property
    def strength(self) -> float:
        """Its power above chance, summed over its frequencies."""
        return float(self.clarity.clip(0).sum())

    @property
    def longest(self) -> float:
        """The longest wavelength, m, leaving out a faint tail."""
        return float(np.quantile(self.wavelengths, 0.95, weights=self.clarity.clip(1e-9), method="inverted_cdf"))

    @property
    def may_be_air(self) -> bool:
        """Sound has one speed at all frequencies."""
        usual = np.median(self.velocities)
        steady = np.average(np.abs(self.velocities / usual - 1) < 0.025, weights=self.clarity.clip(1e-9))
        return bool(AIR[0] < usual < AIR[1] and steady > 0.8)

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """The velocities there. Beyond its ends, they are those of the ends."""
        return np.interp(frequencies, self.frequencies, self.velocities)


@dataclass(frozen=True, eq=False)
class Wavefield:
    """A gather as complex `spectra` (traces, frequencies). `offsets` in m and `shot`, from 0, are (traces,)."""

    spectra: np.ndarray
    frequencies: np.ndarray
    offsets: np.ndarray
    shot: np.ndarray

    @classmethod
    def of(
        cls, data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray, band: tuple[float, float] | None = None
    ) -> "Wavefield":
        """Of zero-mean (traces, samples). By default, over all that a hammer can give."""
        frequencies = ridge_frequencies(band or widest_band(dt))
        transform = WaveTransform.of(data, dt, offsets, shot, frequencies, _SLOWEST_SOIL)
        return cls(transform(data), frequencies, offsets, shot)

    def __getitem__(self, traces: np.ndarray) -> "Wavefield":
        return replace(self, spectra=self.spectra[traces], offsets=self.offsets[traces], shot=self.shot[traces])

    @cached_property
    def sides(self) -> list[np.ndarray]:
        """The rows of each run of geophones that leads away from a shot, nearest first. A split spread has two."""
        found: list[np.ndarray] = []
        for index in np.unique(self.shot):
            rows = np.flatnonzero(self.shot == index)
            rising = np.diff(self.offsets[rows]) > 0
            turns = np.flatnonzero(np.diff(rising)) + 2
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
        """Of the longest spread, m."""
        return max(float(np.ptp(self.offsets[rows])) for rows in self.spreads)

    def power(self, nearest: float = 1.0) -> np.ndarray:
        """(velocities, frequencies) the phase-shift image, from 0 to 1, of this share of each shot's traces."""
        spreads = [rows[: max(round(nearest * len(rows)), FEWEST_OFFSETS)] for rows in self.spreads]
        wavenumbers = np.linspace(0, 1 / self.spacing, min(round(16 * self.length / self.spacing), 4000) + 2)
        power = phase_shift_power([(self.spectra[rows], self.offsets[rows]) for rows in spreads], wavenumbers)
        columns = zip(self.frequencies, power.T, strict=True)
        return np.column_stack([np.interp(f / VELOCITIES, wavenumbers, column, right=0) for f, column in columns])

    @cached_property
    def clarity(self) -> np.ndarray:
        """(velocities, frequencies) the power above that of chance; below 0 where there is no wave to be seen.

        Short waves die out along a spread, so its nearer half is also looked at alone.
        """
        wavelengths, images = VELOCITIES[:, None] / self.frequencies, []
        for share in (1.0, 0.5):
            resolved = (wavelengths > SHORTEST_WAVE * self.spacing) & (wavelengths < share**2 * self.length)
            power = self.power(share)
            peaks = (power > np.roll(power, 1, axis=0)) & (power > np.roll(power, -1, axis=0))
            images.append(np.where(resolved & peaks, share * (power - self._chance(share)), -1))
        # A peak wanders with the noise, so a ridge may pass a little to its side.
        near = sliding_window_view(np.pad(np.max(images, axis=0), [(_WANDER,), (0,)], "edge"), 2 * _WANDER + 1, 0)
        return (near * (1 - 0.02 * np.abs(np.arange(-_WANDER, _WANDER + 1)))).max(axis=-1).clip(min=-_GAP)

    def _chance(self, share: float) -> float:
        """The power that noise and side lobes reach, in an image of this share of the traces."""
        count = share * np.mean([len(rows) for rows in self.spreads])
        return float((1 + (_CHANCE - 1) / np.sqrt(len(self.spreads))) / count + _SIDE_LOBES)

    @cached_property
    def ridges(self) -> list[Ridge]:
        """The clear ones, clearest first."""
        if not self.spreads:
            return []
        left, found = self.clarity.copy(), []
        slowness = 1 / VELOCITIES[:, None]
        for _ in range(2 * _MOST_RIDGES):
            rows, columns = _best_path(left, self.frequencies)
            if left[rows, columns].sum() < _FAINTEST:
                break
            wide = self.frequencies[columns[-1]] > _NARROWEST * self.frequencies[columns[0]]
            if wide:  # once a ridge is known to be there, less is needed to follow it on
                lenient = left + _FOLLOWING * self._chance(1) * np.minimum(self.frequencies / _INDEPENDENT, 1)
                lenient[rows, columns] += 1
                rows, columns = _best_path(lenient, self.frequencies)
            ridge = Ridge(self.frequencies[columns], VELOCITIES[rows], left[rows, columns])
            found += [ridge] * bool(wide)
            # The nearer half of the spread draws a peak twice as wide as the whole does.
            on_it = np.abs(slowness - 1 / ridge.velocities) * ridge.frequencies < 1.7 / self.length
            left[:, columns] = np.where(on_it, -1, left[:, columns])
        return found[:_MOST_RIDGES]

    @cached_property
    def ground_ridges(self) -> list[Ridge]:
        """Those that are not sound in the air. Ground may be as fast, but then it carries long waves too."""
        return [ridge for ridge in self.ridges if not ridge.may_be_air or ridge.longest > self.length / 4]

    @cached_property
    def slowest_ridges(self) -> list[Ridge]:
        """The slowest of the ground's strong ridges; then any that are slower still, or lead up to it.

        No wave is slower than the fundamental mode, so it is among them. A faster ridge is a higher mode, a
        refraction or an alias.
        """
        if not (ridges := self.ground_ridges):
            return []
        strong = [ridge for ridge in ridges if ridge.strength > max(CLEAR_RIDGE, _STRONG * ridges[0].strength)]
        main = min(strong or ridges[:1], key=lambda ridge: np.quantile(ridge.velocities, 0.2))
        found = [main]
        for ridge in (ridge for ridge in ridges if ridge is not main):
            lower = ridge.frequencies < main.frequencies[0]
            if ridge.clarity[lower].sum() > CLEAR_RIDGE:
                found.append(Ridge(*(values[lower] for values in ridge)))
            elif np.median(ridge.velocities / main.at(ridge.frequencies)) < 1.05 and not lower.all():
                found.append(ridge)
        return found

    @property
    def ridge_strength(self) -> float:
        """Of the slowest ridges together."""
        return float(sum(ridge.strength for ridge in self.slowest_ridges))


def widest_band(dt: float) -> tuple[float, float]:
    """All that a hammer can give, and samples `dt` s apart can hold, Hz."""
    return min(_WIDEST_BAND[0], 0.02 / dt), min(_WIDEST_BAND[1], 0.45 / dt)


def ridge_frequencies(band: tuple[float, float]) -> np.ndarray:
    """Frequencies across the band, at the even ratio for which ridges are traced."""
    return np.geomspace(*band, max(round(np.log(band[1] / band[0]) / np.log(_FREQUENCY_STEP)), 1) + 1)


def _best_path(image: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the path with the greatest sum, which may begin and end anywhere (Viterbi's method)."""
    rows = np.arange(len(image))
    steps = np.diff(np.log(frequencies)) / np.log(_VELOCITY_STEP)
    sums, came_from = image.copy(), np.full(image.shape, -1)
    for column in range(1, image.shape[1]):
        down, up = np.multiply(_SLOPES, steps[column - 1]).round().astype(int)
        sources = (rows - np.arange(down, up + 1)[:, None]).clip(0, len(image) - 1)
        best = sources[sums[sources, column - 1].argmax(axis=0), rows]
        carried = sums[best, column - 1]
        sums[:, column] += carried.clip(0)
        came_from[:, column] = np.where(carried > 0, best, -1)
    row, last = divmod(int(sums.argmax()), sums.shape[1])
    path = [row]
    while (row := came_from[row, last + 1 - len(path)]) >= 0:
        path.append(row)
    on, columns = np.array(path[::-1]), np.arange(last + 1 - len(path), last + 1)
    # Across a long gap the path may have gone over to another wave, so only its best stretch is kept.
    gains = image[on, columns]
    if not len(peaks := np.flatnonzero(gains > 0)):
        return on, columns
    breaks = np.flatnonzero(frequencies[columns[peaks[1:]]] > _WIDEST_GAP * frequencies[columns[peaks[:-1]]]) + 1
    best = max(np.split(peaks, breaks), key=lambda stretch: gains[stretch].sum())
    return on[best[0] : best[-1] + 1], columns[best[0] : best[-1] + 1]
