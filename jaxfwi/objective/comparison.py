"""From a candidate's simulated traces to its residual, inside the compiled call.

    simulated → scale → estimated wavelet → conditioning → estimated gain → misfit, and trend

Plane waves, gathers, lines and the user's own solver all go through this. A solver that gives spectra enters by
overriding `TraceComparison.responses`, as `gathers.temporal` does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError
from jaxfwi.objective import misfits
from jaxfwi.objective.conditioning import Conditioning
from jaxfwi.objective.record import normalizes
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.source import DAMPING, LongWavelet, ShortFilter, best_factors
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import static


class Comparison(Protocol):
    """Brings a solver's output to the form of the data. It is a pytree: new data of the same shape compile nothing."""

    @property
    def observed(self) -> np.ndarray:
        """(traces, values) conditioned, with unit energy."""

    @property
    def misfit(self) -> misfits.Misfit: ...

    @property
    def trend(self) -> Trend | None: ...

    def fitted(self, simulated: Array) -> tuple[Array, Array]:
        """The values as they are compared with `observed`, and whatever of the source was fitted to them."""


def compared(comparison: Comparison, simulated: Array, model: Model) -> Residuals:
    """Of one model. A trend multiplies the misfit by 1 + Σ deviations², so it matters most where the fit is poor."""
    modelled, observed = comparison.fitted(simulated)[0], jnp.asarray(comparison.observed)
    deviations = comparison.trend.deviations(model) if comparison.trend else jnp.zeros(0, modelled.dtype)
    misfit = jnp.asarray(comparison.misfit(modelled, observed), modelled.dtype)
    return Residuals(misfit * (1 + jnp.sum(deviations**2)), (modelled - observed).ravel(), deviations)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TraceComparison:
    """The `Comparison` of traces, sample by sample.

    Attributes:
        observed: (traces, samples) conditioned, with unit energy.
        scale: takes the solver's output to the units of `observed`; None where the amplitude is free.
        fit: what is fitted after the conditioning, for each shot: "gain", which may be negative; "spectrum", a factor
            for each frequency; or None.
        wavelet: what is fitted before it.
        membership: (shots, traces) 1 where a trace belongs to a shot; None if there is one shot.
        unit: multiplies compared traces back into the data's units; 1 if they are normalised.
        gain_unit: multiplies a fitted gain into the user's `gain`; None if there is none to report.
    """

    observed: np.ndarray
    conditioning: Conditioning
    scale: np.ndarray | float | None
    fit: str | None = static()
    misfit: misfits.Misfit = static()
    wavelet: ShortFilter | LongWavelet | None = None
    membership: np.ndarray | None = None
    trend: Trend | None = None
    unit: float | None = None
    gain_unit: float | None = None

    @classmethod
    def of(cls, traces: Selection, data: np.ndarray, conditioning: Conditioning, output_unit: float) -> Self:
        """With the weights and the scale that the problem asks for, and as yet no wavelet, shots or trend.

        Scales are settled here in float64, so that the compiled call sees numbers near 1 in any units.

        Args:
            data: (traces, samples) the selection's, at the times that are compared.
            conditioning: its filter and its window.
            output_unit: multiplies the solver's output into traces as `simulate` gives them.
        """
        record, normalize, weights = traces.record, normalizes(traces.record), traces.weights[:, None]
        norms = np.linalg.norm(conditioning.filtered(data), axis=1, keepdims=True)
        if not (alive := norms > 1e-9 * norms.max()).any():
            raise InputError("window and mute: together they leave nothing of the traces. Widen or remove one.")
        if normalize:
            weights = weights * alive
        elif traces.estimates_wavelet:  # each shot's strength is unknown, so let none outweigh the others
            weights = (
                weights / np.sqrt(np.bincount(traces.shot, (weights * norms).ravel() ** 2) + 1e-300)[traces.shot, None]
            )
            weights /= weights.max()
        conditioning = replace(conditioning, weights=weights, normalize=normalize)
        observed = conditioning(data)
        observed /= (norm := np.linalg.norm(observed))

        scale, unit = output_unit / (traces.peak * norm), traces.peak * norm
        gain_is_free = (record.gain == "estimate" or record.point_sources) and not traces.estimates_wavelet
        gain = 1.0 if isinstance(record.gain, str) else float(record.gain)
        if normalize:  # only the polarity of a gain is left
            conditioning = replace(conditioning, weights=weights * np.sign(gain) / norm)
        return cls(
            observed,
            conditioning,
            None if gain_is_free or normalize or traces.estimates_wavelet else gain * scale,
            "gain" if gain_is_free else None,
            misfits.resolve(record.misfit, observed),
            unit=1.0 if normalize else unit,
            gain_unit=1 / scale if gain_is_free and not normalize else None,
        )

    def fitted(self, simulated: Array) -> tuple[Array, Array]:
        """The (traces, samples) that are compared; and each shot's wavelet, or else its factors on `simulated`."""
        scale = self.scale_for(simulated)
        traces, wavelets = self.responses(simulated * scale), None
        if self.wavelet:
            traces, wavelets = self.wavelet(traces, self.observed, self.conditioning)
        traces, factors = self.conditioned(traces)
        return traces, factors * scale if wavelets is None else wavelets

    def scale_for(self, simulated: Array) -> Array | np.ndarray | float:
        """Where the amplitude is free, any scale will do that keeps squares within float32."""
        return jax.lax.stop_gradient(1 / (jnp.abs(simulated).max() + 1e-30)) if self.scale is None else self.scale

    def responses(self, simulated: Array) -> Array:
        """The solver's output as (traces, samples)."""
        return simulated

    def conditioned(self, traces: Array) -> tuple[Array, Array]:
        """After the conditioning and what is `fit` after that; and the factors of that fit."""
        traces, observed, samples = self.conditioning(traces), jnp.asarray(self.observed), traces.shape[-1]
        if not self.fit:
            return traces, jnp.ones(())
        if self.fit == "gain":
            factors = best_factors(traces, observed, self.membership, shared=(1,))
            traces *= factors
        else:
            size = spectrum_size(samples)
            spectra = jnp.fft.rfft(traces, size)
            factors = best_factors(spectra, jnp.fft.rfft(observed, size), self.membership, DAMPING)
            traces = jnp.fft.irfft(spectra * factors)[:, :samples]
        if self.conditioning.normalize:  # again, and with the polarity that was fitted
            traces = self.conditioning.weighted(traces) * jnp.sign(self.conditioning.weights)
        return traces, factors

    def gain_of(self, factors: np.ndarray) -> float | None:
        """The estimated gain, from what `fitted` gives."""
        return self.gain_unit and float(np.mean(factors) * self.gain_unit)


def spectrum_size(samples: int) -> int:
    """The length of the transform in which a spectrum is fitted. More padding would only let it fit more noise."""
    return 2 * (3 * samples // 5 + 1)
