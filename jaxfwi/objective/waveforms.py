"""Traces of layered models, by one of the package's own solvers: its kernel and a comparison, in compiled calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import fluid_layers, searched_ranges
from jaxfwi.earth.model import LayeredModel, is_possible, nan_unless
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.rows import from_rows, padded, to_rows
from jaxfwi.objective.comparison import Comparison, compared
from jaxfwi.objective.misfits import OnHost
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.term import Forward, Functions, directions_to, with_differences
from jaxfwi.programs.program import program
from jaxfwi.pytrees import on_device, static
from jaxfwi.settings import is_traced
from jaxfwi.waves.batching import map_tiles
from jaxfwi.waves.fusion import SOONEST
from jaxfwi.waves.kernel import Kernel

# Rough costs, which decide how a batch is shared among threads.
_COST_OF_COMPARING = 20  # cell updates for each sample
_COST_OF_A_GRADIENT = 30  # forward models
DIRECTIONS_AT_ONCE = 8  # a remainder would be compiled as well, so there is never one
_DIRECTIONS = 32  # a Jacobian's come in multiples of this, so that few programs compile


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pipeline:
    """Everything between a model and its misfit, as one pytree. Only what is returned leaves a tile, never the traces.

    Attributes:
        parameterisation: turns points into models; or None, where models come whole as rows (see `earth.rows`).
        arrays: the names of the arrays in such a row.
    """

    kernel: Any  # a `Kernel`, or `GatherSpectra`
    comparison: Any  # a `Comparison` that takes that kernel's output
    parameterisation: Parameterisation | None = None
    arrays: tuple[str, ...] = static(())

    def models(self, inputs: Array) -> LayeredModel:
        return self.parameterisation.to_model(inputs) if self.parameterisation else from_rows(inputs, self.arrays)

    def of_model(self, model: LayeredModel) -> Residuals:
        """For one model. JAX can differentiate it."""
        return compared(self.comparison, self.kernel.plain(model), model)

    def of_tile(self, inputs: Array) -> Residuals:
        """For a tile of models, by the solver's fast loop."""
        models = self.models(inputs)
        return jax.vmap(partial(compared, self.comparison))(self.kernel.fast(models), models)

    def misfits(self, inputs: Array) -> Array:
        return self.of_tile(inputs).misfit

    def residuals(self, inputs: Array) -> Array:
        """One row for each model: its misfit, its data residual, and its deviations from the trend."""
        return jnp.column_stack(jax.tree.leaves(self.of_tile(inputs)))

    def gradient(self, inputs: Array) -> Array:
        return jnp.append(*jax.value_and_grad(lambda point: self.of_model(self.models(point)).misfit)(inputs[0]))[None]


class Waveforms(Forward):
    """The forward model that plane waves and gathers share.

    Args:
        comparison: may have further traces after the first `size` values, which count for nothing. They let records of
            different sizes share a program.

    Attributes:
        layer_counts: those to which models are padded.
        wide_vectors: whether the kernel is quicker with `fusion.WIDE_VECTORS`.
        checked: gives a user's model as the solver takes it; or an error, if the solver would get it wrong.
        derivatives: from a pipeline, a model's row and n directions, gives the (n, values) change of
            `Residuals.vector` along each.
    """

    layer_counts: tuple[int, ...]
    wide_vectors = False
    checked: Callable[..., LayeredModel]
    derivatives: Callable[..., Array]

    def __init__(self, traces: Selection, kernel: Kernel, comparison: Comparison, size: int) -> None:
        self.record, self.period, self.numbers, self.size = traces.record, traces.period, traces.numbers, size
        self.pipeline, self._width = on_device(Pipeline(kernel, comparison)), comparison.observed.size
        self._tile, self._cost = kernel.tile, kernel.cost + _COST_OF_COMPARING * size

    def residuals(self, models: LayeredModel) -> Residuals:
        if is_traced(models):
            fluids = fluid_layers(self.record.bounds) % self.record.bounds.layers
            traced = _traced_residuals(self.pipeline, self.checked(models), fluids)
            return replace(traced, data=traced.data[:, : self.size])
        found = self._mapped(Pipeline.residuals, self._width, *self._with_rows(models)).astype(float)
        return Residuals(found[:, 0], found[:, 1 : 1 + self.size], found[:, 1 + self._width :])

    def misfit(self, models: LayeredModel) -> np.ndarray:
        if is_traced(models):
            return self.residuals(models).misfit
        with jax.core.eval_context():  # a constant model may be evaluated in the middle of a user's jit
            return self._mapped(Pipeline.misfits, 1, *self._with_rows(self.checked(models)))

    def functions(self, parameterisation: Parameterisation) -> Functions:
        pipeline = replace(self.pipeline, parameterisation=on_device(parameterisation))
        values, cost = partial(self._mapped, Pipeline.misfits, 1, pipeline), _COST_OF_A_GRADIENT * self._cost
        if isinstance(pipeline.comparison.misfit, OnHost):
            return with_differences(values)
        return Functions(
            values,
            partial(map_tiles, Pipeline.gradient, pipeline, tile=1, cost=cost, width=parameterisation.dimensions),
        )

    def padded(self, models: LayeredModel) -> LayeredModel:
        layers = next((count for count in self.layer_counts if count >= models.layers), models.layers)
        return padded(models, layers, min(self.record.bounds.interfaces.flat, default=1.0))

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        (pipeline, (row,)), directions = self._with_rows(model), directions_to(model, nudged)
        ranges, count = searched_ranges(self.record.bounds).values(), len(directions)
        # Few shapes compile: room for every free value of a padded model, or for one in each layer of a fine one.
        rooms = [model.layers] * (model.layers > _DIRECTIONS)
        rooms.append(model.layers * sum(bool(np.any(rows[:, 0] < rows[:, 1])) for rows in ranges))
        fitting = [room for room in rooms if room >= count and model.layers in self.layer_counts]
        room = min(fitting, default=_DIRECTIONS * math.ceil(count / _DIRECTIONS))
        filled = np.pad(directions, [(0, room + -room % DIRECTIONS_AT_ONCE - count), (0, 0)])
        found = np.asarray(self.derivatives(pipeline, row, filled))[:count]
        return found if self._width == self.size else np.delete(found, slice(self.size, self._width), axis=1)

    def fitted(self, model: LayeredModel) -> list[np.ndarray]:
        """What `Comparison.fitted` gives for one model."""
        return [np.asarray(part, float) for part in _fitted(*self._with_rows(self.padded(model)))]

    def _with_rows(self, models: LayeredModel) -> tuple[Pipeline, np.ndarray]:
        rows, arrays = to_rows(models)
        return replace(self.pipeline, arrays=arrays), rows

    def _mapped(self, method: Callable[..., Array], width: int, pipeline: Pipeline, inputs: np.ndarray) -> np.ndarray:
        return map_tiles(
            method, pipeline, inputs, tile=self._tile, cost=self._cost, width=width, wide=self.wide_vectors
        )


@program(options=SOONEST)
def _fitted(pipeline: Pipeline, rows: Array) -> tuple[Array, Array]:
    models = pipeline.models(rows.repeat(pipeline.kernel.tile, axis=0))
    return pipeline.comparison.fitted(pipeline.kernel.fast(models)[0])


@jax.jit
def _traced_residuals(pipeline: Pipeline, model: LayeredModel, fluids: int) -> Residuals:
    """Of a batch that is inside a user's `grad`, `jit` or `vmap`.

    No error can be raised there, so they are NaN for an impossible model, or for solids under another count of `fluids`
    than the solver was laid out for.
    """
    possible = is_possible(model)
    if (shear := model.shear_velocity) is not None:
        possible &= (shear == 0).sum(axis=-1) % model.layers == fluids
    return jax.tree.map(partial(nan_unless, possible), jax.vmap(pipeline.of_model)(model))
