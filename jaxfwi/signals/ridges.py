"""The ridges of a gather's dispersion image: the waves that cross the whole spread, frequency after frequency."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxfwi.signals.dispersion import SpreadSpectra
from jaxfwi.signals.filters import Band
from jaxfwi.signals.shot import WaveTransform

_VELOCITY_STEP, _FREQUENCY_STEP = 1.01, 1.025  # the ratios of an image's neighbouring rows, and columns
VELOCITIES = 35.0 * _VELOCITY_STEP ** np.arange(460)  # m/s, up to 3,400
CLEAR_RIDGE = 3.0  # the least strength of a ridge that can be relied on
AIR = 320.0, 360.0  # m/s, sound from −20 to 50 °C
_SHORTEST_WAVE = 1.2  # in spacings. A wave of one spacing is the alias of an infinitely long one
_SLOWEST_SOIL = 50.0  # m/s
_CHANCE = 3.5  # noise reaches this many times its mean power along the best path through an image
_SIDE_LOBES = 0.06  # the power of those beside a lone wave's peak

# The rows by which a ridge may rise from one column to the next: d ln c / d ln f is −2.4 to 0.4. That keeps its group
# velocity between 0.3 and 1.6 times its phase velocity, as that of aliases and of waves that run backwards is not.
_RISES = np.arange(-6, 2)
# A peak wanders with the noise, so a ridge may pass up to two rows to its side, for this small loss of clarity.
_WANDER = 0.004 * np.abs(np.arange(-2, 3))[:, None]
_GAP = 0.3  # the clarity that a ridge loses at a frequency where it has no peak
_WIDEST_GAP = 7  # columns
_FOLLOWING = 0.35  # of the power of chance: so much less will do, where a ridge only has to go on
_NARROWEST = 1.25  # a ridge's highest frequency over its lowest
_FAINTEST = 0.8  # the least strength of any ridge
_MOST_RIDGES = 6
_BELOW_THE_RIDGE = 0.9  # a waveform still tells something where its ridge is too broad to trace


class Ridge(NamedTuple):
    """One wave's dispersion curve. Each array is (points,).

    Attributes:
        frequencies, velocities: rising in Hz, and the phase velocities there in m/s.
        clarity: the image's power there, above that of chance. It is at most 1.
    """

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

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """The velocities there. Beyond its ends, they are those of the ends."""
        return np.interp(frequencies, self.frequencies, self.velocities)

    def where(self, kept: np.ndarray) -> "Ridge":
        """Some of its points."""
        return Ridge(*np.array(self)[:, kept])


class Wavefield(SpreadSpectra):
    """The spectra of the waves that follow each shot, and the ridges that they make. To trace those, use `of`."""

    @classmethod
    def of(
        cls, data: np.ndarray, dt: float, offsets: np.ndarray, shot: np.ndarray, band: Band | None = None
    ) -> "Wavefield":
        """Of zero-mean (traces, samples). By default, over all the frequencies that a hammer can give."""
        low, high = band or widest_band(dt)
        frequencies = np.geomspace(low, high, max(round(np.log(high / low) / np.log(_FREQUENCY_STEP)), 1) + 1)
        transform = WaveTransform.of(data, dt, offsets, shot, frequencies, _SLOWEST_SOIL)
        return cls(transform(data), frequencies, offsets, shot)

    def peaks(self, nearest: float = 1.0) -> np.ndarray:
        """The image's power where it is at a peak along velocity, and 0 elsewhere, as (`VELOCITIES`, frequencies).

        Aliases are left out. All frequencies then share one set of wavenumbers, which is far quicker than `image`.
        """
        wavenumbers = np.linspace(0, 1 / self.spacing, min(round(16 * self.length / self.spacing), 4000) + 2)
        columns = zip(self.frequencies, self.power_at(wavenumbers, nearest=nearest).T, strict=True)
        power = np.column_stack([np.interp(f / VELOCITIES, wavenumbers, column, right=0) for f, column in columns])
        return power * (power >= np.roll(power, 1, axis=0)) * (power > np.roll(power, -1, axis=0))

    def _clarity(self, nearest: float) -> np.ndarray:
        """The power of those peaks above that of chance; and less than 0 where there is no wave to be seen."""
        wavelengths, peaks = VELOCITIES[:, None] / self.frequencies, self.peaks(nearest)
        resolved = (wavelengths > _SHORTEST_WAVE * self.spacing) & (wavelengths < nearest**2 * self.length)
        return np.where(resolved & (peaks > 0), nearest * (peaks - self._chance(nearest)), -1)

    def _chance(self, nearest: float) -> float:
        """The power that noise and side lobes reach, in an image of this share of the traces."""
        count = nearest * np.mean([len(rows) for rows in self.spreads])
        return (1 + (_CHANCE - 1) / np.sqrt(len(self.spreads))) / count + _SIDE_LOBES

    @cached_property
    def ground_ridges(self) -> list[Ridge]:
        """Every ridge that is not sound in the air, clearest first. Each is rubbed out before the next is traced."""
        from scipy.ndimage import grey_dilation

        if not self.spreads:
            return []
        # Short waves die out along a spread, so its nearer half is also looked at alone.
        left = grey_dilation(np.maximum(self._clarity(1.0), self._clarity(0.5)), structure=-_WANDER).clip(-_GAP)
        found = []
        for _ in range(_MOST_RIDGES):
            rows, columns = _best_path(left)
            if left[rows, columns].sum() < _FAINTEST:
                break
            if wide := self.frequencies[columns[-1]] > _NARROWEST * self.frequencies[columns[0]]:
                # Once a ridge is known to be there, less is needed to follow it on.
                lenient = left + _FOLLOWING * self._chance(1)
                lenient[rows, columns] += 1
                rows, columns = _best_path(lenient)
            ridge = Ridge(self.frequencies[columns], VELOCITIES[rows], left[rows, columns])
            # Ground may be as fast as sound, but then it is dispersive, or carries long waves too.
            usual = np.median(ridge.velocities)
            steady = np.average(abs(ridge.velocities / usual - 1) < 0.025, weights=ridge.clarity.clip(1e-9)) > 0.8
            in_the_air = AIR[0] < usual < AIR[1] and steady and ridge.wavelengths.max() < self.length / 4
            if wide and not in_the_air:
                found.append(ridge)
            # The nearer half of the spread draws a peak twice as wide as the whole does.
            on_it = np.abs(1 / VELOCITIES[:, None] - 1 / ridge.velocities) * ridge.frequencies < 1.7 / self.length
            left[:, columns] = np.where(on_it, -1, left[:, columns])
        return found

    @cached_property
    def slowest_ridges(self) -> list[Ridge]:
        """The slowest of the ground's clear ridges; then any that are slower still, or lead up to it.

        No wave is slower than the fundamental mode, so it is among them. A faster ridge is a higher mode, a
        refraction or an alias.
        """
        if not (ridges := self.ground_ridges):
            return []
        # Long waves travel faster. So what lies below the clearest ridge's band and does not is sound, or an artefact.
        ridges = [
            ridge
            for ridge in ridges
            if ridge.frequencies[-1] >= ridges[0].frequencies[0] or ridge.velocities[0] > ridge.velocities[-1]
        ]
        clear = [ridge for ridge in ridges if ridge.strength > CLEAR_RIDGE]
        main = min(clear or ridges[:1], key=lambda ridge: np.quantile(ridge.velocities, 0.2))
        found = [main]
        for ridge in ridges:
            lower = ridge.frequencies < main.frequencies[0]
            slower = np.median(ridge.velocities / main.at(ridge.frequencies)) < 1.05
            if ridge.clarity[lower].sum() > CLEAR_RIDGE:
                found.append(ridge.where(lower))
            elif slower and ridge is not main and not lower.all():
                found.append(ridge)
        return found

    @cached_property
    def fundamental(self) -> Ridge | None:
        """The points of all the slowest ridges, in no order; or None unless together they are clear."""
        ridges = self.slowest_ridges
        return Ridge(*np.hstack(ridges)) if sum(ridge.strength for ridge in ridges) >= CLEAR_RIDGE else None


def ridge_band(ridge: Ridge | None) -> Band | None:
    """Where a `Wavefield.fundamental` is clear and not aliased, Hz; None if there is none."""
    return (_BELOW_THE_RIDGE * ridge.frequencies.min(), ridge.frequencies.max()) if ridge else None


def widest_band(dt: float) -> Band:
    """All that a hammer can give, 3 to 150 Hz, as far as samples `dt` s apart can hold it."""
    return min(3.0, 0.02 / dt), min(150.0, 0.45 / dt)


def _best_path(image: np.ndarray) -> np.ndarray:
    """The rows and the columns, as (2, points), of the path with the greatest sum. It may begin and end anywhere.

    It is found by dynamic programming (Viterbi's algorithm).
    """
    sources = (np.arange(len(image))[:, None] - _RISES).clip(0, len(image) - 1)  # the rows that lead to each row
    sums = image.copy()  # of the best path that ends at each point
    for column in range(1, image.shape[1]):
        sums[:, column] += sums[sources, column - 1].max(axis=1, initial=0)

    row, column = divmod(int(sums.argmax()), sums.shape[1])
    path = [(row, column)]
    while column and (before := sums[sources[row], column - 1]).max() > 0:
        row, column = sources[row, before.argmax()], column - 1
        path.insert(0, (row, column))

    # Across a long gap the path may have gone over to another wave, so only its best stretch is kept.
    gains = image[*np.transpose(path)]
    peaks = np.flatnonzero(gains >= min(gains.max(), 0))
    best = max(np.split(peaks, np.flatnonzero(np.diff(peaks) > _WIDEST_GAP) + 1), key=lambda run: gains[run].sum())
    return np.transpose(path[best[0] : best[-1] + 1])
