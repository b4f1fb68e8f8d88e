"""Whole surveys over batches of models, shared among threads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product, starmap
from operator import call

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import arrays_of, each_model, is_possible, nan_unless
from jaxfwi.errors import InputError
from jaxfwi.programs.program import Program
from jaxfwi.pytrees import one_of_batch, pytree
from jaxfwi.settings import is_traced, setting
from jaxfwi.waves.acoustic.averaging import relative_buoyancy
from jaxfwi.waves.acoustic.layout import Geometry, GridLayout
from jaxfwi.waves.acoustic.shot import Shot, prepared, spectra
from jaxfwi.waves.batching import MOST_WORK, in_threads
from jaxfwi.waves.fusion import WIDE_VECTORS, Result
from jaxfwi.waves.kernel import exact_product

Traces = np.ndarray | Array


@pytree
class GridKernel:
    """The solver, ready for some shots.

    Attributes:
        geometry: with a leading axis of shots.
        cells: (shots, 2) the row and column of each source in the model's own grid.
        synthesis: (2 × frequencies, samples): see `clock.synthesis_for`.
        velocities: (2,) the least and the greatest that it is laid out for. A model outside them takes no steps, and
            gives NaN.
    """

    layout: GridLayout
    geometry: Geometry
    cells: np.ndarray
    synthesis: np.ndarray
    velocities: np.ndarray

    def traces(self, model: GridModel, source: Array) -> Array:
        """(shots, slots, samples) over one model, for the spectrum of a `source`. `jax.grad` can transform it."""
        return self.each_shot(lambda traces, _: traces, model, source, None)

    def each_shot(self, function: Callable[..., Result], model: GridModel, source: Array, data: object) -> Result:
        """`function` of each shot's traces (slots, samples) and its part of `data`, stacked."""
        check_acoustic(model)
        slowest, fastest = self.velocities
        possible = is_possible(model) & ((model.velocity >= slowest) & (model.velocity <= fastest)).all()
        medium, clock = prepared(self.layout, model, possible)
        strengths = jnp.ones(len(self.cells)) if model.density is None else relative_buoyancy(model)[*self.cells.T]

        def one(shot: tuple) -> Result:
            geometry, strength, speed, part = shot
            own = jax.tree.map(lambda array: array[:, geometry.columns], medium)
            found = spectra(Shot(self.layout, clock, geometry, own, (strength * source)[:, None]))
            wavenumbers = jnp.tile(self.layout.timing.omega, 2)[:, None] * self.layout.spacing / speed
            found += source[:, None] * (geometry.near[:, 0] + wavenumbers**2 * geometry.near[:, 1])
            return function(nan_unless(possible, exact_product(found.T, self.synthesis)), part)

        return lax.map(one, (self.geometry, strengths, jnp.asarray(model.velocity)[*self.cells.T], data))

    def parts(self, size: int) -> list["GridKernel"]:
        """Kernels of `size` shots each. The last is filled with shots that take no steps."""
        count, parts = len(self.cells), []
        for chosen in np.arange(count + -count % size).reshape(-1, size):
            geometry, cells = one_of_batch((self.geometry, self.cells), chosen.clip(max=count - 1))
            parts.append(replace(self, geometry=geometry._replace(wanted=chosen < count), cells=cells))
        return parts


def beyond_acoustics(model: GridModel) -> list[str]:
    """What the model has that this solver would ignore."""
    return [
        name
        for name in [*arrays_of(model), "elevation"]
        if name not in ("velocity", "density") and getattr(model, name) is not None
    ]


def check_acoustic(model: GridModel) -> None:
    for name in beyond_acoustics(model):
        raise InputError(
            f"{name}: finite differences in two dimensions are acoustic and level, and would ignore it. To simulate, "
            "leave out the solver. To invert, give the problem solver=fwi.simulate."
        )


def shared_out(kernel: GridKernel, models: GridModel, source: Traces) -> Traces:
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

    def each_task(function: Callable[..., Result], models: GridModel, source: Traces) -> list[Result]:
        """`function` of each part of the shots over each model."""
        tasks = list(product(each_model(jax.tree.map(np.asarray, models)), parts))
        return list(in_threads(lambda task: compiled(function)(task[1], task[0], source), tasks))

    def stacked(found: Sequence[Array]) -> np.ndarray:
        return np.concatenate(found).reshape(count, -1, *found[0].shape[1:])[:, :shots]

    def forward(models: GridModel, source: Traces) -> Traces:
        if is_traced((models, source)):
            return _in_turn(kernel, models, source)
        return stacked(each_task(GridKernel.traces, models, source))

    def with_pullbacks(models: GridModel, source: Traces) -> tuple:
        if is_traced((models, source)):
            return jax.vjp(partial(_in_turn, kernel), models, source)
        traces, pullbacks = zip(*each_task(_with_pullback, models, source), strict=True)
        return jnp.asarray(stacked(traces)), pullbacks

    def backward(pullbacks: tuple | Callable[..., tuple], cotangent: Array) -> tuple:
        if callable(pullbacks):
            return pullbacks(cotangent)
        numbers = jnp if is_traced(cotangent) else np
        filled = numbers.pad(cotangent, [(0, 0), (0, -shots % len(parts[0].cells)), (0, 0), (0, 0)])
        pairs = list(zip(pullbacks, filled.reshape(len(pullbacks), -1, *filled.shape[2:]), strict=True))
        found = in_threads(lambda pair: compiled(call)(*pair), pairs) if numbers is np else starmap(call, pairs)
        by_model, by_source = jax.tree.map(lambda *each: numbers.stack(each), *found)
        return jax.tree.map(lambda a: a.reshape(count, -1, *a.shape[1:]).sum(axis=1), by_model), by_source.sum(axis=0)

    if not is_traced((models, source)):
        with jax.core.eval_context():  # a constant model may be simulated in the middle of a user's jit
            return forward(models, source)
    differentiable = jax.custom_vjp(forward)
    differentiable.defvjp(with_pullbacks, backward)
    return differentiable(*jax.tree.map(partial(jnp.asarray, dtype=float), (models, source)))


@cache
def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    return Program(function, options=WIDE_VECTORS)


@jax.jit
def _in_turn(kernel: GridKernel, models: GridModel, source: Array) -> Array:
    return lax.map(lambda model: kernel.traces(model, source), models)


def _with_pullback(kernel: GridKernel, model: GridModel, source: Array) -> tuple:
    return jax.vjp(kernel.traces, model, source)
