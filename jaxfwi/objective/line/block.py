"""A few shots with all that is needed to compare them. It is what a thread or a Dask worker is given."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import with_arrays
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.objective.comparison import TraceComparison
from jaxfwi.waves.acoustic.kernel import GridKernel


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Block:
    """Each shot is compared as soon as it is simulated, so that the adjoint holds only one shot's wavefield.

    Attributes:
        source: the spectrum that drives the solver.
        comparisons: one for each shot, stacked along the first axis of every array. Each gives its shot unit energy,
            and a slot that holds no trace has a weight of 0.
        shares: (shots,) of the misfit that are each shot's.
    """

    kernel: GridKernel
    source: np.ndarray
    comparisons: TraceComparison
    shares: np.ndarray

    def fitted(self, model: GridModel) -> tuple[Array, Array, Array]:
        """Each shot's part of the misfit, its (slots, samples) traces as they are compared, and its fitted factors."""

        def of_shot(traces: Array, shot: tuple[TraceComparison, Array]) -> tuple[Array, Array, Array]:
            comparison, share = shot
            modelled, factors = comparison.fitted(traces)
            # A shot with no share holds only zeros, where a misfit may have no gradient. It must not be evaluated.
            misfit = jax.lax.cond(
                share > 0,
                lambda: share * comparison.misfit(modelled, jnp.asarray(comparison.observed)),
                lambda: 0 * share,
            )
            return misfit, modelled * jnp.sqrt(share), factors

        return self.kernel.each_shot(of_shot, model, jnp.asarray(self.source), (self.comparisons, self.shares))

    def misfits(self, model: GridModel) -> Array:
        return self.fitted(model)[0]

    def value(self, parameterisation: Parameterisation, point: Array) -> Array:
        return self.misfits(parameterisation.to_model(point)).sum()

    def value_and_gradient(self, parameterisation: Parameterisation, point: Array) -> Array:
        return jnp.append(*jax.value_and_grad(self.value, 1)(parameterisation, point))

    def sensitivity(self, model: GridModel, signs: Array) -> Array:
        """(rows, columns) the derivative by ln c of the compared traces, summed with `signs` of their shape."""

        def projected(velocity: Array) -> Array:
            return (self.fitted(with_arrays(model, velocity=velocity))[1] * signs).sum()

        return jax.grad(projected)(model.velocity) * model.velocity
