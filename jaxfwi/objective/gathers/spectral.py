"""Comparing surface waves frequency by frequency, with no wavelet, time zero, picking or mode labels.

A trace d(t) becomes D(s) = ∫ d(t) exp(−s t) dt at a few complex frequencies s = σ + iω. The damping σ makes the end
of the record, and the noise in it, count for little. The misfit is

    Σ |W · P(w · B(H)) − P(w · B(D))|²

over traces and frequencies. H is the model's response. B balances: it undoes spreading, and gives every frequency the
same power, since each senses its own range of depths. The weights w are low where neighbouring traces disagree. P
discounts whatever resembles an air wave that was removed. W is the complex factor that fits each shot and frequency
best, which stands for the source.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.relations import Values
from jaxfwi.objective import misfits
from jaxfwi.objective.conditioning import sample_weights
from jaxfwi.objective.gathers.temporal import trend_of_gather
from jaxfwi.objective.likelihood import Counted, redundancy
from jaxfwi.objective.record import normalizes
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.source import SILENT, best_factors, by_shot, power_of
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import static
from jaxfwi.signals.filters import smoothed
from jaxfwi.signals.ridges import Wavefield
from jaxfwi.signals.screening import agreement
from jaxfwi.signals.shot import WaveTransform

FREQUENCIES = 32
_TRACES, _SHOTS = 24, 4  # programs are compiled for multiples of these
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
        weights: (traces, frequencies) w.
        air: (traces, frequencies) the pattern that P takes out; 0 if there was no air wave.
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
    def of(cls, shots: Selection, air_wave: np.ndarray | float) -> SpectralComparison:
        """`air_wave` is what was taken out of the (traces, samples) data, or 0."""
        record, offsets, membership = shots.record, shots.offsets, 1.0 * shots.membership
        kept = sample_weights(replace(shots, record=replace(record, time_power=0)), shots.survey.time)
        # Closer together at low frequencies, where the phase velocity changes fastest.
        frequency = np.linspace(shots.band[0] ** 0.5, shots.band[1] ** 0.5, FREQUENCIES) ** 2
        slowest = Extent.within(record.bounds).slowest_shear
        transform = WaveTransform.of(shots.data * kept, shots.survey.dt, offsets, shots.shot, frequency, slowest)
        values, air = transform(shots.data * kept), transform(air_wave * kept)

        weights = shots.weights[:, None] * trust_in(Wavefield(values, frequency, offsets, shots.shot), air)
        spreading = np.sqrt(offsets / offsets.max() + 1e-3)[:, None]
        misfit, trend = misfits.l1 if record.misfit == "l1" else misfits.l2, trend_of_gather(shots, legs=1)
        unfinished = cls(values, spreading, weights, air, membership, trend, transform.s, normalizes(record), misfit)
        return unfinished._with_observed(values)

    def _with_observed(self, values: np.ndarray) -> SpectralComparison:
        """With the data's spectra balanced, and the air wave's made into the pattern of P in the same units."""
        balanced, membership = self._balanced(values) * self.weights, self.membership
        air = self.air * np.abs(balanced) / (np.abs(values) + 1e-300)
        strength = by_shot(power_of(air), membership)
        finished = replace(self, air=air * np.sqrt((1 - (1 + strength / _AIR_NOISE) ** -0.5) / (strength + 1e-300)))
        mean_power = by_shot(power_of(balanced), membership) / (by_shot(self.weights**2, membership) + 1e-300)
        observed = finished._discounted(balanced / np.sqrt(mean_power + 1e-300))  # noqa: SLF001
        return replace(finished, observed=np.hstack([observed.real, observed.imag]) / np.linalg.norm(observed))

    def in_round_sizes(self) -> SpectralComparison:
        """With further traces, which have no weight and join the first shot, and further shots, which have none."""
        more = -len(self.observed) % _TRACES
        membership = np.pad(self.membership, [(0, -len(self.membership) % _SHOTS), (0, more)])
        membership[0, len(self.observed) :] = 1
        observed, spreading, weights, air = (
            np.pad(rows, [(0, more), (0, 0)]) for rows in (self.observed, self.spreading, self.weights, self.air)
        )
        return replace(self, observed=observed, spreading=spreading, weights=weights, air=air, membership=membership)

    def fitted(self, simulated: Array) -> tuple[Array, Array]:
        """A kernel's (traces, frequencies) as they are compared with `observed`, and W."""
        spectra = simulated / lax.stop_gradient(jnp.abs(simulated).max(axis=0) + 1e-30)  # squares stay within float32
        values = self._discounted(self._balanced(spectra) * self.weights)
        values *= (factors := best_factors(values, _complex(self.observed), self.membership))
        return jnp.hstack([values.real, values.imag]), factors

    def changes(self, spectra: Array, tangents: Array) -> Array:
        """(n, values) the first-order change of the residual for each change (n, traces, frequencies) of `spectra`."""
        linear = jax.linearize(lambda spectra: self.fitted(spectra)[0].ravel(), spectra)[1]
        return jax.vmap(linear)(tangents)

    def windowed(self, mask: np.ndarray) -> SpectralComparison:
        """With further weights, (traces, 1) or (traces, frequencies)."""
        observed = self.observed * np.tile(np.broadcast_to(mask, self.weights.shape), 2)
        observed /= np.linalg.norm(observed) + 1e-30
        return replace(self, observed=observed, weights=self.weights * mask, air=self.air * mask)

    def counted(self, residual: np.ndarray) -> Counted:
        """A residual holds its values, less those that neighbouring frequencies share."""
        rows = _complex(residual)
        used = rows[self.weights.any(axis=1)]
        return rows, 2 * used.size / redundancy(used.T)

    def _discounted(self, values: Values) -> Values:
        """P. Where a spread cannot tell sound from a wave in the ground, some of one is taken out with the other."""
        return values - self.air * by_shot(self.air.conj() * values, self.membership)

    def _balanced(self, values: Values) -> Values:
        """B: complex (traces, frequencies) without spreading, with an RMS of 1 in each shot, and flattened if asked."""
        trust = self.weights**2 + 1e-12

        def with_unit_power(values: Values) -> Values:
            mean_power = by_shot(power_of(values) * trust, self.membership) / by_shot(trust, self.membership)
            return values * (mean_power + SILENT) ** -0.5

        values = with_unit_power(values * self.spreading)
        if not self.flatten:
            return values
        # First give every trace the same energy, where it is trusted; then even out what varies along each.
        energy = (power_of(values) * trust).sum(axis=1, keepdims=True) / trust.sum(axis=1, keepdims=True)
        values = with_unit_power(values * (energy + 1e-6) ** -0.5)
        return values * (power_of(values) + _NOTCH**2) ** (-_FLATTENING / 2)


def _complex(parts: Values) -> Values:
    return parts[:, :FREQUENCIES] + 1j * parts[:, FREQUENCIES:]


def trust_in(field: Wavefield, air: np.ndarray) -> np.ndarray:
    """(traces, frequencies) weights: 1 where neighbouring traces agree, and less, but never 0, where they do not.

    An agreement a is signal over signal plus noise, so a/(1 − a) is their ratio. No layered model fits exactly,
    which puts a floor under the noise. The `air` wave is never taken out exactly, so values also count for less where
    its spectra outweighed the rest.
    """
    agreed = smoothed(np.nan_to_num(agreement(field), nan=1), 2)
    for rows in field.sides:
        agreed[rows] = smoothed(agreed[rows].T, 1).T
    agreed = agreed.clip(_LEAST_AGREEMENT, 1)
    of_air = _AIR_LEFT * smoothed(power_of(air), 1) / (smoothed(power_of(field.spectra), 1) + 1e-300)
    return np.sqrt(_NEVER_FITTED * agreed / (1 - agreed + _NEVER_FITTED) / (1 + of_air))
