"""Recorded traces as a data term: a solver's kernel and a comparison, joined in compiled calls."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import fluid_layers, searched_ranges
from jaxfwi.earth.model import LayeredModel, is_possible, nan_unless
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.rows import from_rows, padded, to_rows
from jaxfwi.objective import misfits
from jaxfwi.objective.record import Record
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, Likelihood, directions_to, with_differences
from jaxfwi.objective.trend import Trend
from jaxfwi.pytrees import on_device, static
from jaxfwi.settings import is_traced
from jaxfwi.waves.batching import map_tiles
from jaxfwi.waves.kernel import Kernel
from jaxfwi.waves.simulate import Solver

# Rough costs, which decide how a batch is shared among threads.
_COST_OF_COMPARING = 20  # cell updates for each sample
_COST_OF_A_GRADIENT = 30  # forward models
DIRECTIONS_AT_ONCE = 8  # a remainder would be compiled as well, so there is never one
_DIRECTIONS = 32  # a Jacobian's come in multiples of this, so that few programs compile


class Comparison(Protocol):
    """Brings a kernel's output to the form of the data. It is a pytree: new data of the same shape compile nothing."""

    @property
    def observed(self) -> np.ndarray:
        """(traces, values) conditioned, with unit energy."""

    @property
    def misfit(self) -> misfits.Misfit: ...

    @property
    def trend(self) -> Trend | None: ...

    def modelled(self, simulated: Array) -> Array:
        """As it is compared with `observed`, with any unknown source fitted."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Pipeline:
    """Everything between a model and its misfit, as one pytree. Only what is returned leaves a tile, never the traces.

    Attributes:
        space: turns points into models; or None, where models come whole as rows (see `earth.rows`).
        arrays: the names of the arrays in such a row.
    """

    kernel: Any
    comparison: Any
    parameterisation: Parameterisation | None = None
    arrays: tuple[str, ...] = static(())

    def models(self, inputs: Array) -> LayeredModel:
        return (
            from_rows(inputs, self.arrays) if self.parameterisation is None else self.parameterisation.to_model(inputs)
        )

    def of_model(self, model: LayeredModel) -> Residuals:
        """For one model. JAX can differentiate it."""
        return self.compared(self.kernel.plain(model), model)

    def of_tile(self, inputs: Array) -> Residuals:
        """For a tile of models, by the solver's fast loop."""
        models = self.models(inputs)
        return jax.vmap(self.compared)(self.kernel.fast(models), models)

    def compared(self, simulated: Array, model: LayeredModel) -> Residuals:
        """A trend multiplies the misfit by 1 + Σ deviations², so it matters most where the fit is poor."""
        modelled, observed = self.comparison.modelled(simulated), jnp.asarray(self.comparison.observed)
        misfit = jnp.asarray(self.comparison.misfit(modelled, observed), modelled.dtype)
        deviations = jnp.zeros(0, modelled.dtype)
        if self.comparison.trend:
            deviations = self.comparison.trend.deviations(model)
            misfit *= 1 + jnp.sum(deviations**2)
        return Residuals(misfit, (modelled - observed).ravel(), deviations)

    def misfits(self, inputs: Array) -> Array:
        return jnp.asarray(self.of_tile(inputs).misfit)

    def residuals(self, inputs: Array) -> Array:
        """One row for each model: its misfit, its data residual, and its deviations from the trend."""
        return jnp.column_stack(jax.tree.leaves(self.of_tile(inputs)))

    def gradient(self, inputs: Array) -> Array:
        value, gradient = jax.value_and_grad(lambda point: self.of_model(self.models(point)).misfit)(inputs[0])
        return jnp.append(value, gradient)[None]


class Waveforms(Forward, Likelihood, Checks):
    """What plane waves and gathers share.

    Attributes:
        numbers: (traces,) of the traces in use, counted from 1 in the input.
        layer_counts: those to which models are padded.
        wide_vectors: whether the kernel is quicker with `fusion.WIDE_VECTORS`.
    """

    period: float
    independent: float
    solver: Solver
    numbers: np.ndarray
    layer_counts: tuple[int, ...]
    wide_vectors = False

    def __init__(self, record: Record, solver: Solver, kernel: Kernel, comparison: Comparison) -> None:
        self.record, self.solver, self.comparison = record, solver, comparison
        self.pipeline = on_device(Pipeline(kernel, self.rounded(comparison)))
        self.size = self.independent = comparison.observed.size
        self.least_squares = comparison.misfit in (*misfits.SUMS_OF_SQUARES, misfits.l1)
        self._tile, self._cost = kernel.tile, kernel.cost + _COST_OF_COMPARING * self.size

    def as_term(self) -> DataTerm:
        return DataTerm("the traces", self, self, self, self.resolution(), self.solver, self.settings)

    @abstractmethod
    def horizon(self, model: LayeredModel) -> float: ...

    @abstractmethod
    def farthest_reach(self, model: LayeredModel) -> float: ...

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        return 0.0, self.horizon(model)

    def resolution(self) -> Resolution:
        periods = self.period, self.period / 2, 2 * self.period
        return Resolution(*periods, self.horizon, self.farthest_reach, self.depth_range)

    @abstractmethod
    def derivatives(self, pipeline: Pipeline, row: np.ndarray, directions: np.ndarray) -> Array:
        """(n, terms) how `Residuals.vector` change along each of n directions from a model's row."""

    def rounded(self, comparison: Comparison) -> Comparison:
        """With any further traces, which count for nothing, so that other records share its programs."""
        return comparison

    def checked(self, model: LayeredModel) -> LayeredModel:
        """A user's model as the solver takes it; or an error, if the solver would get it wrong."""
        return model

    def residuals(self, models: LayeredModel) -> Residuals:
        if is_traced(models):
            fluids = fluid_layers(self.record.bounds) % self.record.bounds.layers
            traced = _traced_residuals(self.pipeline, self.checked(models), fluids)
            return replace(traced, data=traced.data[:, : self.size])
        width = self.pipeline.comparison.observed.size
        found = self._of_models(Pipeline.residuals, models, width).astype(float)
        return Residuals(found[:, 0], found[:, 1 : 1 + self.size], found[:, 1 + width :])

    def misfit(self, models: LayeredModel) -> np.ndarray:
        if is_traced(models):
            return self.residuals(models).misfit
        with jax.core.eval_context():  # a constant model may be evaluated in the middle of a user's jit
            return self._of_models(Pipeline.misfits, self.checked(models), width=1)

    def functions(self, parameterisation: Parameterisation) -> Functions:
        pipeline, cost = (
            replace(self.pipeline, parameterisation=on_device(parameterisation)),
            _COST_OF_A_GRADIENT * self._cost,
        )

        def gradients(points: np.ndarray) -> np.ndarray:
            return map_tiles(Pipeline.gradient, pipeline, points, tile=1, cost=cost, width=parameterisation.dimensions)

        values = partial(self._mapped, Pipeline.misfits, pipeline, width=1)
        on_host = isinstance(self.comparison.misfit, misfits.OnHost)
        return with_differences(values) if on_host else Functions(values, gradients)

    def padded(self, models: LayeredModel) -> LayeredModel:
        layers = next((count for count in self.layer_counts if count >= models.layers), models.layers)
        interfaces = self.record.bounds.interfaces
        return padded(models, layers, float(interfaces.min()) if interfaces.size else 1.0)

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        (row,), arrays = to_rows(model)
        directions = directions_to(model, nudged)
        ranges = searched_ranges(self.record.bounds).values()
        # Few shapes compile: room for every free value of a padded model, or for one in each layer of a fine one.
        rooms = [model.layers] * (model.layers > _DIRECTIONS)
        rooms.append(model.layers * sum(bool((rows[:, 0] < rows[:, 1]).any()) for rows in ranges))
        fitting = [room for room in rooms if room >= len(directions) and model.layers in self.layer_counts]
        room = min(fitting, default=_DIRECTIONS * math.ceil(len(directions) / _DIRECTIONS))
        filled = np.pad(directions, [(0, room + -room % DIRECTIONS_AT_ONCE - len(directions)), (0, 0)])
        found = np.asarray(self.derivatives(replace(self.pipeline, arrays=arrays), row, filled))[: len(directions)]
        width = self.pipeline.comparison.observed.size
        return found if width == self.size else np.delete(found, slice(self.size, width), axis=1)

    def loss(self, data: np.ndarray) -> np.ndarray:
        if self.comparison.misfit is misfits.l1:
            return abs(data).sum(axis=-1) / np.abs(self.comparison.observed).sum()
        return super().loss(data)

    def weights(self, data: np.ndarray) -> np.ndarray:
        if self.comparison.misfit is not misfits.l1:
            return super().weights(data)
        # Iteratively reweighted least squares, with a floor so that no weight is huge.
        weights = abs(data).clip(min=abs(data).mean() / 4 + 1e-12) ** -0.5
        return weights * (2 * ((weights * data) ** 2).sum() + 1e-20) ** -0.5

    @property
    def settings(self) -> dict[str, object]:
        return {"traces": f"{len(self.numbers)} of {len(self.record.survey.receivers)}"} | self.record.settings

    @property
    def trend_weight(self) -> float:
        """Makes the sum of squares of the trend's deviations a χ²."""
        return float(np.sqrt(self.comparison.trend.samples)) if self.comparison.trend else 0.0

    def _of_models(self, method: Callable[[Pipeline, Array], Array], models: LayeredModel, width: int) -> np.ndarray:
        rows, arrays = to_rows(models)
        return self._mapped(method, replace(self.pipeline, arrays=arrays), rows, width)

    def _mapped(
        self, method: Callable[[Pipeline, Array], Array], pipeline: Pipeline, inputs: np.ndarray, width: int
    ) -> np.ndarray:
        return map_tiles(
            method, pipeline, inputs, tile=self._tile, cost=self._cost, width=width, wide=self.wide_vectors
        )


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
