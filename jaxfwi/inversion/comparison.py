"""From a candidate's traces to its misfit, inside the compiled call."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.conditioning import Conditioning
from jaxfwi.inversion.misfits import Misfit
from jaxfwi.inversion.trend import Trend
from jaxfwi.inversion.wavelet import WaveletFit
from jaxfwi.waves.kernel import static


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Comparison:
    """A pytree, so new data of the same shape compile nothing.

    Attributes:
        observed: (traces, samples) conditioned, with unit energy.
        scale: takes a kernel's traces to the units of `observed`; None where amplitude is not known.
        fit_gain: whether to scale the modelled traces by the least-squares factor, which may be negative.
    """

    observed: Any
    scale: Any
    wavelet: WaveletFit | None
    conditioning: Conditioning
    trend: Trend | None
    fit_gain: bool = static()
    misfit: Misfit = static()

    def modelled(self, traces: Array) -> tuple[Array, Array | None]:
        """A kernel's traces as they are compared with `observed`, and the estimated pulse's spectrum."""
        pulse = None
        if self.scale is None:
            traces = traces / lax.stop_gradient(jnp.abs(traces).max() + 1e-30)  # keeps squares within float32
        if self.wavelet:
            traces, pulse = self.wavelet(traces)
        traces = self.conditioning(traces if self.scale is None else traces * self.scale)
        if self.fit_gain:
            traces *= jnp.sum(traces * self.observed) / (jnp.sum(traces**2) + 1e-16)
        return traces, pulse

    def value(self, traces: Array, model: LayeredModel) -> Array:
        """The misfit φ. A trend multiplies it by 1 + Σ deviations², so it matters most where the fit is poor."""
        return self._value(self.modelled(traces)[0], model)

    def terms(self, traces: Array, model: LayeredModel) -> Array:
        """The value, then the flattened residual, then the trend's deviations."""
        modelled = self.modelled(traces)[0]
        deviations = [self.trend.deviations(model)] if self.trend else []
        return jnp.concatenate([self._value(modelled, model)[None], (modelled - self.observed).ravel(), *deviations])

    def _value(self, modelled: Array, model: LayeredModel) -> Array:
        value = jnp.asarray(self.misfit(modelled, self.observed), modelled.dtype)
        return value * (1 + jnp.sum(self.trend.deviations(model) ** 2)) if self.trend else value
