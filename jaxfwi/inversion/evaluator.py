"""A problem's compiled functions: misfits, gradients and residuals of batches of models."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel, packed, unpacked
from jaxfwi.inversion.comparison import Comparison
from jaxfwi.inversion.recording import Recording
from jaxfwi.waves.batching import map_tiles
from jaxfwi.waves.simulate import Forward, Solver


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pipeline:
    """Everything between a point and its misfit. Only what is returned leaves a tile, never the traces."""

    cube: Cube
    forward: Forward
    comparison: Comparison

    def values(self, points: Array) -> Array:
        models = self.cube.decode(points)
        return jax.vmap(self.comparison.value)(self.forward.fast(models), models)

    def gradients(self, points: Array) -> Array:
        value, gradient = jax.value_and_grad(lambda point: self.value_of(self.cube.decode(point)))(points[0])
        return jnp.append(value, gradient)[None]

    def value_of(self, model: LayeredModel) -> Array:
        """Differentiable."""
        return self.comparison.value(self.forward.plain(model), model)

    def terms(self, rows: Array) -> Array:
        """`Comparison.terms` for models of any number of layers, each packed into a row."""
        models = unpacked(rows, self.cube.fields)
        return jax.vmap(self.comparison.terms)(self.forward.fast(models), models)

    def packed_values(self, rows: Array) -> Array:
        return self.terms(rows)[:, 0]


class Evaluator:
    """Calls a `Pipeline` on NumPy batches of any size."""

    def __init__(self, recording: Recording, bounds: Bounds, solver: Solver) -> None:
        forward = Forward.of(solver, recording.simulated, bounds._extent)
        pipeline = Pipeline(bounds._cube, forward, recording.comparison)
        self.pipeline: Pipeline = jax.device_put(jax.tree.map(np.asarray, pipeline))  # once, not in every call
        self.recording, self.solver = recording, solver
        self._size = recording.comparison.observed.size
        self._tile, self._cost = forward.kernel.tile, forward.kernel.cost + 20 * self._size

    def values(self, points: np.ndarray) -> np.ndarray:
        """(n, dimensions) in the unit cube to (n,)."""
        return map_tiles(Pipeline.values, self.pipeline, points, tile=self._tile, cost=self._cost, width=1)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """(n, dimensions) to (n, 1 + dimensions): each value, then its gradient."""
        return map_tiles(Pipeline.gradients, self.pipeline, points, tile=1, cost=30 * self._cost, width=points.shape[1])

    def values_of(self, models: LayeredModel) -> np.ndarray:
        """(models,) for any models, whatever their layers and properties."""
        rows, fields = packed(models)
        pipeline = replace(self.pipeline, cube=replace(self.pipeline.cube, fields=fields))
        with jax.core.eval_context():
            return map_tiles(Pipeline.packed_values, pipeline, rows, tile=self._tile, cost=self._cost, width=1)

    def terms(self, rows: np.ndarray) -> np.ndarray:
        """See `Pipeline.terms`."""
        return map_tiles(Pipeline.terms, self.pipeline, rows, tile=self._tile, cost=self._cost, width=self._size)


@jax.jit
def traced_value(pipeline: Pipeline, model: LayeredModel) -> Any:
    return jax.vmap(pipeline.value_of)(model) if model.velocity.ndim == 2 else pipeline.value_of(model)
