"""How a shot's modelled traces are compared with its recorded ones, inside the compiled call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import with_arrays
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.objective.conditioning import inverse_norms
from jaxfwi.objective.misfits import Misfit
from jaxfwi.objective.source import best_factors
from jaxfwi.pytrees import static
from jaxfwi.waves.acoustic.kernel import GridKernel


class Recorded(NamedTuple):
    """Of one shot, or with a leading axis of several. A slot that holds no trace has a weight of 0.

    Attributes:
        observed: (slots, samples) as they are compared, but for their `weights`.
        window: (slots, samples) multiplies the modelled traces.
        weights: (slots, 1) give the shot unit energy.
        share: () of the misfit that is this shot's.
    """

    observed: Any
    window: Any
    weights: Any
    share: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Block:
    """A few shots, with all that is needed to compare them. It is what a thread or a Dask worker is given.

    Attributes:
        source: the spectrum that drives the solver.
        analysis, synthesis: (samples, 2 × frequencies) and its inverse: the band's real and imaginary parts.
        gain: on the modelled traces, if `unknown` is None.
        unknown: "wavelet" to fit a filter to each shot, or "gain" to fit only a factor.
    """

    kernel: GridKernel
    source: Any
    recorded: Recorded
    analysis: Any
    synthesis: Any
    gain: float
    unknown: str | None = static()
    normalize: bool = static()
    measure: Misfit = static()

    def misfit(self, model: GridModel) -> Array:
        def of_shot(traces: Array, shot: Recorded) -> Array:
            return shot.share * self.measure(self._matched(traces, shot)[0], shot.weights * shot.observed)

        def of_any_shot(traces: Array, shot: Recorded) -> Array:
            """One with no share holds only zeros, where a misfit may have no gradient. It must not be evaluated."""
            return jax.lax.cond(shot.share > 0, of_shot, lambda *_: jnp.zeros_like(shot.share), traces, shot)

        return self._each(of_any_shot, model).sum()

    def fitted(self, model: GridModel) -> tuple[Array, Array]:
        """The (shots, slots, samples) modelled traces as they are compared, and each shot's fitted spectrum."""
        return self._each(self._matched, model)

    def sensitivity(self, model: GridModel, signs: Array) -> Array:
        """(rows, columns) the derivative by ln c of the compared traces, summed with `signs` of their shape."""

        def projected(velocity: Array) -> Array:
            changed = with_arrays(model, velocity=velocity)
            return (self.fitted(changed)[0] * signs * jnp.sqrt(self.recorded.share)[:, None, None]).sum()

        return jax.grad(projected)(model.velocity) * model.velocity

    def _each(self, function: Callable[[Array, Recorded], Any], model: GridModel) -> Any:
        return self.kernel.each_shot(function, model, self.source, self.recorded)

    def _matched(self, traces: Array, shot: Recorded) -> tuple[Array, Array]:
        """The filter that best fits all of a shot's traces is Σ U*D/Σ |U|² at each frequency."""
        spectra = _product(traces * shot.window, self.analysis)
        spectra = self._normalized(spectra) * shot.weights
        ours = _complex(spectra)
        theirs = _complex(_product(shot.weights * shot.observed, self.synthesis.T))
        cross, power = (ours.conj() * theirs).sum(axis=0), (spectra**2).reshape(len(spectra), 2, -1).sum(axis=(0, 1))
        if self.unknown == "wavelet":
            factor = best_factors(cross, power, 1e-6 * power.max())
        else:
            gain = best_factors(cross.real.sum(), power.sum()) if self.unknown else self.gain
            factor = jnp.full_like(cross, gain)
        spectra = jnp.hstack([(ours * factor).real, (ours * factor).imag])
        return _product(self._normalized(spectra) * shot.weights if self.normalize else spectra, self.synthesis), factor

    def _normalized(self, spectra: Array) -> Array:
        return spectra * inverse_norms((spectra**2).sum(axis=1, keepdims=True)) if self.normalize else spectra


def value_at(block: Block, parameterisation: Parameterisation, point: Array) -> Array:
    return block.misfit(parameterisation.to_model(point))[None]


def value_and_gradient_at(block: Block, parameterisation: Parameterisation, point: Array) -> Array:
    return jnp.append(*jax.value_and_grad(lambda point: block.misfit(parameterisation.to_model(point)))(point))


def _complex(parts: Array) -> Array:
    return jax.lax.complex(*jnp.split(parts, 2, axis=-1))


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")
