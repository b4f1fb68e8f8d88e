"""Comparing surface waves frequency by frequency, with no wavelet, time zero, picking or mode labels.

A trace d(t) becomes D(s) = ∫ d(t) exp(−s t) dt at a few complex frequencies s = σ + iω. The damping σ makes the end
of the record, and the noise in it, count for little. For each shot and frequency the modelled values are multiplied
by the one complex factor that fits best, which stands for the source. Every frequency then gets the same weight,
since each senses its own range of depths; only values that neighbouring traces do not share count for less.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.relations import Values
from jaxfwi.objective import misfits
from jaxfwi.objective.gathers.shots import Shots, redundancy
from jaxfwi.objective.gathers.weights import kept_share, trend_of
from jaxfwi.objective.record import Record
from jaxfwi.objective.source import SILENT, best_factors
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import static
from jaxfwi.signals.filters import smoothed
from jaxfwi.signals.ridges import Wavefield
from jaxfwi.signals.screening import agreement
from jaxfwi.signals.shot import WaveTransform

FREQUENCIES = 32
_TRACES, _SHOTS = 24, 4  # programs are compiled for multiples of these
_BY_TRACE = ("observed", "spreading", "weights", "air")
_FLATTENING = 0.75  # with normalize="trace", values are divided by this power of their size
_AIR_LEFT = 10.0  # the power of the error that taking out the air wave leaves, over a value's usual error
_AIR_NOISE = 0.4  # the variance of a value, over that of the share by which the air wave was misjudged
_LEAST_AGREEMENT = 0.1
_NEVER_FITTED = 0.3  # a share of the power
_NOTCH = 0.2  # of a frequency's RMS: smaller values lie in notches between modes, where phase is mostly noise


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SpectralComparison:
    """The `Comparison` of a gather by its spectra.

    Attributes:
        observed: (traces, 2 × frequencies) real parts and then imaginary parts, with unit energy.
        spreading: (traces, 1) √offset, which undoes the spreading of a surface wave.
        weights: (traces, frequencies) the user's, lowered where neighbouring traces disagree.
        air: (traces, frequencies) the pattern that `discounted` takes out; 0 if there was no air wave.
        membership: (shots, traces) 1 where a trace belongs to a shot.
        s: (frequencies,) the complex frequencies that the solver must give.
        flatten: whether amplitudes are distrusted, as they are with geophones of unknown coupling.
    """

    observed: np.ndarray
    spreading: np.ndarray
    weights: np.ndarray
    air: np.ndarray
    membership: np.ndarray
    trend: Trend | None
    s: np.ndarray
    flatten: bool = static()
    misfit: misfits.Misfit = static()

    by, floor = "spectra", 2e-3  # higher than for traces, since cutting a record short distorts its spectra

    @classmethod
    def of(cls, record: Record, shots: Shots) -> "SpectralComparison":
        kept, slowest = kept_share(record, shots, shots.survey.time), Extent.within(record.bounds).slowest_shear
        # Closer together at low frequencies, where the phase velocity changes fastest.
        frequency = np.linspace(shots.band[0] ** 0.5, shots.band[1] ** 0.5, FREQUENCIES) ** 2
        transform = WaveTransform.of(shots.data * kept, shots.survey.dt, shots.offsets, shots.shot, frequency, slowest)
        values = transform(shots.data * kept)
        spreading = np.sqrt(shots.offsets / shots.offsets.max() + 1e-3)[:, None]
        weights = shots.weights[:, None] * _trust(Wavefield(values, frequency, shots.offsets, shots.shot))

        air = 0 * values if shots.air is None else transform(shots.air * kept)
        # The air wave is never taken out exactly, so values count for less where it outweighed the rest.
        weights = weights / np.sqrt(1 + _AIR_LEFT * smoothed(_power(air), 1) / (smoothed(_power(values), 1) + 1e-300))

        trend, misfit = trend_of(record, shots, legs=1), misfits.l1 if record.misfit == "l1" else misfits.l2
        blank = cls(values, spreading, weights, air, shots.membership, trend, transform.s, record.normalizes, misfit)
        balanced = blank.balanced(values) * weights
        air *= np.abs(balanced) / (np.abs(values) + 1e-300)
        strength = blank.by_shot(_power(air))
        blank = replace(blank, air=air * np.sqrt((1 - (1 + strength / _AIR_NOISE) ** -0.5) / (strength + 1e-300)))
        balanced /= np.sqrt(blank.by_shot(_power(balanced)) / (blank.by_shot(weights**2) + 1e-300) + 1e-300)
        balanced = blank.discounted(balanced)
        return replace(blank, observed=np.hstack([balanced.real, balanced.imag]) / np.linalg.norm(balanced))

    def in_round_sizes(self) -> "SpectralComparison":
        """The further traces have no weight, and join the first shot. The further shots have no traces."""
        more, shots = -len(self.observed) % _TRACES, -len(self.membership) % _SHOTS
        rows: dict[str, Any] = {name: np.pad(getattr(self, name), [(0, more), (0, 0)]) for name in _BY_TRACE}
        membership = np.pad(self.membership, [(0, shots), (0, more)])
        membership[0, len(self.observed) :] = 1
        return replace(self, membership=membership, **rows)

    def discounted(self, values: Values) -> Values:
        """Complex (traces, frequencies) with less of whatever resembles the air wave that was taken from the data.

        Where a spread cannot tell sound from a wave in the ground, some of one is taken out with the other.
        """
        return values - self.air * self.by_shot(self.air.conj() * values)

    def by_shot(self, values: Values) -> Values:
        """(traces, columns) each trace's row replaced by the sum over its shot."""
        if np.iscomplexobj(values):  # a real matrix product is several times as quick
            return self.by_shot(values.real) + 1j * self.by_shot(values.imag)
        return (values.T @ self.membership.T @ self.membership).T

    def balanced(self, values: Values) -> Values:
        """Complex (traces, frequencies) without spreading, with an RMS of 1 in each shot, and flattened if asked."""
        values = self._with_unit_power(values * self.spreading)
        if not self.flatten:
            return values
        # First give every trace the same energy, where it is trusted; then even out what varies along each.
        trust = self.weights**2 + 1e-12
        energy = (_power(values) * trust).sum(axis=1, keepdims=True) / trust.sum(axis=1, keepdims=True)
        values = self._with_unit_power(values * (energy + 1e-6) ** -0.5)
        return values * (_power(values) + _NOTCH**2) ** (-_FLATTENING / 2)

    def _with_unit_power(self, values: Values) -> Values:
        trust = self.weights**2 + 1e-12
        return values * (self.by_shot(_power(values) * trust) / self.by_shot(trust) + SILENT) ** -0.5

    def modelled(self, spectra: Array) -> Array:
        """A kernel's (traces, frequencies) as they are compared with `observed`."""
        spectra = spectra / lax.stop_gradient(jnp.abs(spectra).max(axis=0) + 1e-30)  # keeps squares within float32
        values = self.discounted(self.balanced(spectra) * self.weights)
        observed = lax.complex(*jnp.split(self.observed, 2, axis=1))
        values *= best_factors(self.by_shot(values.conj() * observed), self.by_shot(_power(values)))
        return jnp.hstack([values.real, values.imag])

    def changes(self, spectra: Array, tangents: Array) -> Array:
        """(n, values) the first-order change of the residual for each change (n, traces, frequencies) of `spectra`."""
        return jax.vmap(jax.linearize(self.modelled, spectra)[1])(tangents).reshape(len(tangents), -1)

    def windowed(self, mask: np.ndarray) -> "SpectralComparison":
        observed = self.observed * np.tile(np.broadcast_to(mask, self.weights.shape), 2)
        observed /= np.linalg.norm(observed) + 1e-30
        return replace(self, observed=observed, weights=self.weights * mask, air=self.air * mask)

    def independent(self, residual: np.ndarray) -> float:
        """The values of a flattened residual, less those that neighbouring frequencies share."""
        rows = self.rows_of(residual)[self.weights.any(axis=1)]
        return 2 * rows.size / redundancy(rows.T)

    def rows_of(self, residual: np.ndarray) -> np.ndarray:
        """A flattened residual as complex (traces, frequencies)."""
        real, imaginary = np.split(residual.reshape(self.observed.shape), 2, axis=1)
        return real + 1j * imaginary


def _power(values: Values) -> Values:
    return values.real**2 + values.imag**2


def _trust(field: Wavefield) -> np.ndarray:
    """(traces, frequencies) weights: 1 where neighbouring traces agree, and less, but never 0, where they do not.

    An agreement a is signal over signal plus noise, so a/(1 − a) is their ratio. No layered model fits exactly,
    which puts a floor under the noise.
    """
    agreed = smoothed(np.nan_to_num(agreement(field), nan=1), 2)
    for rows in field.sides:
        agreed[rows] = smoothed(agreed[rows].T, 1).T
    agreed = agreed.clip(_LEAST_AGREEMENT, 1)
    return np.sqrt(_NEVER_FITTED * agreed / (1 - agreed + _NEVER_FITTED))
