"""From a candidate's traces to those that are compared, inside the compiled call."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.objective.conditioning import Conditioning
from jaxfwi.objective.misfits import Misfit
from jaxfwi.objective.plane.wavelet import WaveletFit
from jaxfwi.objective.source import best_factors
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import static


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PlaneComparison:
    """The `Comparison` of plane waves.

    Attributes:
        observed: (traces, samples) conditioned, with unit energy.
        scale: takes a kernel's traces to the units of `observed`; None where amplitude is not known.
        fit_gain: whether to scale the modelled traces by the least-squares factor, which may be negative.
    """

    observed: np.ndarray
    scale: float | None
    wavelet: WaveletFit | None
    conditioning: Conditioning
    trend: Trend | None
    fit_gain: bool = static()
    misfit: Misfit = static()

    def modelled(self, traces: Array) -> Array:
        traces = self._scaled(traces)
        if self.wavelet:
            traces = self.wavelet(traces)[0]
        traces = self.conditioning(traces)
        if self.fit_gain:
            traces *= best_factors(jnp.sum(traces * self.observed), jnp.sum(traces**2))
        return traces

    def pulse(self, traces: Array) -> Array:
        """The spectrum of the wavelet that is estimated for a kernel's traces."""
        assert self.wavelet
        return self.wavelet(self._scaled(traces))[1]

    def _scaled(self, traces: Array) -> Array:
        if self.scale is None:  # any scale will do that keeps squares within float32
            return traces / lax.stop_gradient(jnp.abs(traces).max() + 1e-30)
        return traces * self.scale
