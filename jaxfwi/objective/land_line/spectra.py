"""A land line's spectra, and how a model's are fitted to them.

A trace becomes D(s) = ∫ d(t) exp(−s t) dt at complex frequencies s, as for a single gather. The misfit is

    Σ w² |g W H − D|²  over traces and frequencies,  where Σ w² |D|² = 1.

H is the model's response to a line force. For point sources D is first multiplied by √offset, which undoes the further
spreading of surface waves. W is a complex factor for each shot and frequency, and so holds the shot's wavelet and its
trigger time. g is a gain for each geophone. The weights w give each trace and each frequency about the same power,
and are low where the data are noisy or lie close to the source.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.objective.gathers.spectral import trust_in
from jaxfwi.objective.land_line.shots import LandShots
from jaxfwi.objective.likelihood import filled, redundancy
from jaxfwi.objective.selection import FEWEST_TRACES
from jaxfwi.objective.source import power_of
from jaxfwi.signals.filters import flat_top, smoothed
from jaxfwi.signals.ridges import Wavefield
from jaxfwi.signals.shot import WaveTransform
from jaxfwi.waves.survey_2d import positions_of

_FEWEST, _MOST = 16, 40  # frequencies
_NEAR = 0.15, 0.35  # wavelengths from a source: within the first nothing counts, and the weight rises over the second
_GROUP = 0.6  # of the phase velocity: a trace counts while waves so slow reach it within the record
_SHORTEST = 6  # geophone intervals, of any window
_OVERLAP = 4.0  # what geophones share and what shots share is partly the same. Calibrated with the intervals
_GAINS, _ROUNDS = (0.25, 4.0), 5  # the limits of g, and how often W and g are fitted in turn


@dataclass(frozen=True, eq=False)
class Fit:
    """(traces, frequencies) w g W H, what that leaves of w D, and the factors w g W."""

    modelled: np.ndarray
    residual: np.ndarray
    factors: np.ndarray

    @property
    def misfit(self) -> float:
        return float(power_of(self.residual).sum())

    def __getitem__(self, part: tuple[np.ndarray, slice]) -> "Fit":
        return Fit(self.modelled[part], self.residual[part], self.factors[part])


@dataclass(frozen=True, eq=False)
class LineSpectra:
    """Of some of a line's traces, at some frequencies.

    Attributes:
        s: (frequencies,) σ + 2πi f.
        observed, weights: (traces, frequencies) w D and w.
        rows: (traces,) their rows among the `shots`.
    """

    shots: LandShots
    s: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, shots: LandShots) -> "LineSpectra":
        """At evenly spaced frequencies: about as many as the record holds independent ones."""
        survey, offsets = shots.survey, abs(shots.offsets)
        duration = survey.dt * survey.samples + min(survey.start, 0)
        frequency = np.linspace(*shots.band, np.clip(round(np.ptp(shots.band) * duration) + 1, _FEWEST, _MOST))
        slowest = shots.record.bounds.shear_velocity[0]
        transform = WaveTransform.of(shots.data, survey.dt, offsets, shots.shot, frequency, slowest)
        values, velocity = transform(shots.data), shots.ridge.at(frequency)
        weights = trust_in(Wavefield(values, frequency, offsets, shots.shot), transform(shots.air))
        weights *= flat_top(shots.distances[:, None] * frequency / velocity, _NEAR[0], np.inf, _NEAR[1])
        weights *= flat_top(offsets[:, None] / (_GROUP * velocity * max(duration, 0) + 1e-9), -np.inf, 1.15, 0.3)
        values *= np.sqrt(offsets)[:, None] if shots.point_sources else 1

        # Each trace and then each of a shot's frequencies is scaled to a power of 1, where it is trusted.
        trust, scale, starts = weights**2 + 1e-12, np.ones(values.shape), starts_of(shots.shot)
        for _ in range(2):
            power = trust * power_of(scale * values)
            scale /= np.sqrt(power.sum(axis=1) / trust.sum(axis=1) + 1e-300)[:, None]
            power = smoothed(_by_shot(trust * power_of(scale * values), starts) / _by_shot(trust, starts), 1)
            scale /= np.sqrt(power + 1e-300)
        whole = cls(shots, transform.s, scale * values, scale, np.arange(len(values)))
        return whole.weighted(weights * shots.weights[:, None])

    def weighted(self, weights: np.ndarray) -> "LineSpectra":
        """With further weights, and without the traces and shots that are then of no use."""
        used = (weights * self.weights).any(axis=1)
        used &= np.bincount(self.shot, used)[self.shot] >= FEWEST_TRACES
        norm = np.linalg.norm(observed := (self.observed * weights)[used]) + 1e-300
        if not used.any():
            raise InputError("band: every trace is too near its source for such long waves. Raise it, or check dt.")
        return replace(
            self, observed=observed / norm, weights=(self.weights * weights)[used] / norm, rows=self.rows[used]
        )

    def part(self, count: int, wavelengths: float, highest: float) -> "LineSpectra":
        """At most so many frequencies, out to so many wavelengths along each spread, and up to the `highest` in Hz."""
        every = self.frequency
        # They lie closer together at low frequencies, where the phase velocity changes fastest.
        wanted = np.linspace(every[0] ** 0.5, min(highest, every[-1]) ** 0.5, count) ** 2
        chosen, offsets = np.unique(abs(every - wanted[:, None]).argmin(axis=1)), abs(self.shots.offsets[self.rows])
        along = offsets - np.minimum.reduceat(offsets, self.starts).repeat(np.diff(self.starts, append=len(offsets)))
        length = np.maximum(wavelengths * self.shots.ridge.at(every) / every, _SHORTEST * self.shots.interval)[chosen]
        some = replace(self, s=self.s[chosen], observed=self.observed[:, chosen], weights=self.weights[:, chosen])
        return some.weighted(flat_top(along[:, None] / length, -np.inf, 1.2, 0.5))

    @property
    def frequency(self) -> np.ndarray:
        return self.s.imag / (2 * np.pi)

    @property
    def shot(self) -> np.ndarray:
        return self.shots.shot[self.rows]

    @cached_property
    def geophone(self) -> np.ndarray:
        return self.shots.geophone[self.rows]

    @cached_property
    def starts(self) -> np.ndarray:
        """(shots,) the row of each one's first trace."""
        return starts_of(self.shot)

    @cached_property
    def places(self) -> np.ndarray:
        return positions_of(self.shots.survey)[:, self.rows]

    def fitted(self, responses: np.ndarray) -> Fit:
        """Of H (traces, frequencies), with the W and g that fit best."""
        weighted, geophone, starts = self.weights * responses, self.geophone, self.starts
        products, energies, gains = weighted.conj() * self.observed, power_of(weighted), np.ones((len(geophone), 1))

        def sources() -> np.ndarray:
            return _by_shot(gains * products, starts) / (_by_shot(gains**2 * energies, starts) + 1e-300)

        for _ in range(_ROUNDS):
            source = sources()
            above, below = (
                np.bincount(geophone, each.sum(axis=1))
                for each in ((source.conj() * products).real, power_of(source) * energies)
            )
            gains = (above / (below + 1e-300))[geophone, None].clip(*_GAINS)
        factors = self.weights * gains * sources()
        return Fit(modelled := factors * responses, modelled - self.observed, factors)

    def independent(self, residual: np.ndarray) -> float:
        """How many independent real values a residual (traces, frequencies) holds.

        What a model leaves is mostly waves. Neighbouring geophones share those, and so do neighbouring shots.
        """
        offsets, count = self.shots.offsets[self.rows], 2 * _OVERLAP * filled(power_of(residual))
        for label in self.shot, self.geophone:
            order = np.argsort(side := 2 * label + (offsets > 0), kind="stable")
            spreads = np.split(residual[order], starts_of(side[order])[1:])
            energies = [power_of(spread).sum() + 1e-300 for spread in spreads]
            count /= np.average(list(map(redundancy, spreads)), weights=energies)
        return float(count)

    def left_along(self, fit: Fit, x: np.ndarray) -> np.ndarray:
        """At each of these distances, the share that is left of the traces that pass it. Short paths count most."""
        first, last = np.sort(x.searchsorted(self.places[::2]), axis=0).clip(max=len(x) - 1)
        lengths = np.hypot(self.shots.offsets[self.rows], self.shots.wavelength)
        left, whole = (
            (np.bincount(first, each, len(x) + 1) - np.bincount(last + 1, each, len(x) + 1)).cumsum()[:-1].clip(0)
            for each in (power_of(values).sum(axis=1) / lengths**2 for values in (fit.residual, self.observed))
        )
        return left / (whole + 1e-3 * whole.max())


def starts_of(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(labels, prepend=-1))


def _by_shot(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(traces, frequencies) with each row replaced by the sum over its shot."""
    return np.add.reduceat(values, starts).repeat(np.diff(starts, append=len(values)), axis=0)
