"""Whole surveys over batches of models, shared among threads."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import arrays_of, is_possible, nan_unless
from jaxfwi.errors import InputError
from jaxfwi.programs.program import Program
from jaxfwi.pytrees import static
from jaxfwi.settings import is_traced, setting
from jaxfwi.waves.acoustic.averaging import relative_buoyancy
from jaxfwi.waves.acoustic.layout import Geometry, GridLayout
from jaxfwi.waves.acoustic.shot import Checkpointing, prepared, spectra
from jaxfwi.waves.batching import MOST_WORK, in_threads
from jaxfwi.waves.fusion import WIDE_VECTORS


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class GridKernel:
    """The solver, ready for some shots.

    Attributes:
        geometry: with a leading axis of shots.
        cells: (shots, 2) the row and column of each source in the model's own grid.
        synthesis: (2 × frequencies, samples): see `Timing.synthesis`.
        velocities: (2,) the least and the greatest that it is laid out for. A model outside them takes no steps, and
            gives NaN.
    """

    layout: GridLayout
    geometry: Geometry
    cells: Any
    synthesis: Any
    velocities: Any
    checkpointing: Checkpointing = static()

    def traces(self, model: GridModel, source: Array) -> Array:
        """(shots, slots, samples) over one model, for the spectrum of a `source`. `jax.grad` can transform it."""
        return self.each_shot(lambda traces, _: traces, model, source, None)

    def each_shot(self, function: Callable[[Array, Any], Any], model: GridModel, source: Array, data: Any) -> Any:
        """`function` of each shot's traces (slots, samples) and its part of `data`, stacked."""
        check_acoustic(model)
        slowest, fastest = self.velocities
        possible = is_possible(model) & ((model.velocity >= slowest) & (model.velocity <= fastest)).all()
        medium, clock = prepared(self.layout, model, possible)
        strengths = jnp.ones(len(self.cells)) if model.density is None else relative_buoyancy(model)[*self.cells.T]

        def one(shot: tuple[Geometry, Array, Array, Any]) -> Any:
            geometry, strength, speed, part = shot
            found = spectra(self.checkpointing, self.layout, medium, clock, geometry, strength * source)
            wavenumbers = jnp.tile(self.layout.timing.omega, 2)[:, None] * self.layout.spacing / speed
            found += source[:, None] * (geometry.near[:, 0] + wavenumbers**2 * geometry.near[:, 1])
            return function(nan_unless(possible, jnp.matmul(found.T, self.synthesis, precision="highest")), part)

        return lax.map(one, (self.geometry, strengths, jnp.asarray(model.velocity)[*self.cells.T], data))

    def parts(self, size: int) -> list["GridKernel"]:
        """Kernels of `size` shots each. The last is filled with shots that take no steps."""
        count, parts = len(self.cells), []
        for first in range(0, count, size):
            chosen = np.arange(first, first + size)
            geometry, cells = jax.tree.map(itemgetter(chosen.clip(max=count - 1)), (self.geometry, self.cells))
            geometry = geometry._replace(wanted=chosen < count)
            parts.append(GridKernel(self.layout, geometry, cells, self.synthesis, self.velocities, self.checkpointing))
        return parts


def check_acoustic(model: GridModel) -> None:
    """Refuse a property that this solver would ignore."""
    for name in arrays_of(model):
        if name not in ("velocity", "density"):
            raise InputError(
                f"{name}: in two dimensions the solver is acoustic, and would ignore it. For a fluid with no "
                f"attenuation, leave it out, as in dataclasses.replace(model, {name}=None). Layers can have it."
            )


def shared_out(kernel: GridKernel, models: GridModel, source: Any) -> Any:
    """(models, shots, slots, samples) of a batch.

    Outside `jax.jit` and `vmap`, both it and its gradient use all the threads.
    """
    count, shots, threads = len(models.velocity), len(kernel.cells), setting("threads")
    calls = max(
        math.ceil(shots * kernel.layout.updates / MOST_WORK),
        1 if count >= 4 * threads else threads // math.gcd(count, threads),
    )
    with jax.core.eval_context():
        parts = jax.device_put(kernel.parts(math.ceil(shots / min(calls, shots))))
    tasks = [(i, part) for i in range(count) for part in parts]

    def stacked(found: list[Array]) -> Any:
        return np.concatenate(found).reshape(count, -1, *found[0].shape[1:])[:, :shots]

    def forward(models: GridModel, source: Array) -> Any:
        if is_traced((models, source)):
            return _in_turn(kernel, models, source)
        models = jax.tree.map(np.asarray, models)
        return stacked(
            list(in_threads(lambda task: compiled(GridKernel.traces)(task[1], models[task[0]], source), tasks))
        )

    def remembering(models: GridModel, source: Array) -> tuple[Array, Any]:
        if is_traced((models, source)):
            return jax.vjp(partial(_in_turn, kernel), models, source)
        models = jax.tree.map(np.asarray, models)
        found = list(in_threads(lambda task: compiled(_with_pullback)(task[1], models[task[0]], source), tasks))
        return jnp.asarray(stacked([traces for traces, _ in found])), [pullback for _, pullback in found]

    def backward(pullbacks: Any, cotangent: Array) -> tuple[GridModel, Array]:
        if not isinstance(pullbacks, list):
            return pullbacks(cotangent)
        numbers: Any = jnp if is_traced(cotangent) else np
        filled = numbers.pad(cotangent, [(0, 0), (0, len(parts) * len(parts[0].cells) - shots), (0, 0), (0, 0)])
        pairs = list(zip(pullbacks, filled.reshape(len(tasks), -1, *filled.shape[2:]), strict=True))
        found = in_threads(lambda pair: compiled(_pulled)(*pair), pairs) if numbers is np else [f(c) for f, c in pairs]
        by_model, by_source = jax.tree.map(lambda *each: numbers.stack(each), *found)
        return jax.tree.map(lambda a: a.reshape(count, -1, *a.shape[1:]).sum(axis=1), by_model), by_source.sum(axis=0)

    if not is_traced((models, source)):
        with jax.core.eval_context():  # a constant model may be simulated in the middle of a user's jit
            return forward(models, source)
    differentiable = jax.custom_vjp(forward)
    differentiable.defvjp(remembering, backward)
    return differentiable(*jax.tree.map(lambda array: jnp.asarray(array, float), (models, source)))


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return Program(function, options=WIDE_VECTORS)


@jax.jit
def _in_turn(kernel: GridKernel, models: GridModel, source: Array) -> Array:
    return lax.map(lambda model: kernel.traces(model, source), models)


def _with_pullback(kernel: GridKernel, model: GridModel, source: Array) -> tuple[Array, Any]:
    return jax.vjp(kernel.traces, model, source)


def _pulled(pullback: Any, cotangent: Array) -> Any:
    return pullback(cotangent)
