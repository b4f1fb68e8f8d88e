"""`simulate` by spectral elements: the checks of its input, and the solver as an operation of JAX's.

The mesh follows the model's values, which `jax.jit` hides. So the solver runs on the host, outside any compiled
program, and JAX is told its derivative and the transpose of that. Under `jit` it then gives just what it gives outside.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxfwi.cluster import on_workers
from jaxfwi.earth.grid import GridModel, cells_at, check_slopes, spacings_of
from jaxfwi.earth.model import arrays_of, is_possible, with_arrays
from jaxfwi.errors import InputError
from jaxfwi.programs.callback import on_host
from jaxfwi.settings import LIMITS, check_limit, configure, is_traced, one_blas_thread, setting, x64_enabled
from jaxfwi.waves.elements.plan import Plan
from jaxfwi.waves.elements.solver import SpectralElements
from jaxfwi.waves.grid_checks import check_positions, check_velocities
from jaxfwi.waves.kernel import visible
from jaxfwi.waves.survey import check_wavelet, wavelet_of
from jaxfwi.waves.survey_2d import Survey2D, positions_of
from jaxfwi.waves.wavelets import is_traced_wavelet

if TYPE_CHECKING:
    from distributed import Client

_NOTHING = np.zeros(())


def simulate_by_elements(
    model: GridModel, survey: Survey2D, solver: SpectralElements, client: "Client | None"
) -> np.ndarray | Array:
    """See `jaxfwi.simulate`."""
    _check(model, survey)
    arrays, traced = arrays_of(model), is_traced(model)
    layout = with_arrays(model, **dict.fromkeys(arrays, np.empty(model.velocity.shape[-2:])))
    solution = _Solution(layout, survey, solver, client)
    if traced:
        traces = _solve.bind(jnp.stack([*arrays.values()], axis=-3), solution=solution, giving="traces")
    else:
        traces = solution("traces", np.stack([*arrays.values()], axis=-3)).astype(
            float if x64_enabled() else np.float32
        )
    if survey.source_type == "explosion" and model.density is not None:  # the weak form is divided by the density
        cells = cells_at(positions_of(survey)[1::-1].T, model.origin, spacings_of(model), model.velocity.shape[-2:])
        traces = traces / model.density[..., *cells.T, None].astype(traces.dtype)
    return traces.reshape(*model.batch_shape, *survey.shape, survey.samples)


def _check(model: GridModel, survey: Survey2D) -> None:
    if model.shear_velocity is None and survey.source_type != "explosion":
        raise InputError(
            f"shear_velocity: a {survey.source_type!r} source needs a solid, but the model has none. Give it one."
        )
    if model.shear_velocity is not None and survey.source_type == "explosion":
        raise InputError(
            "source_type: the model has a shear_velocity, and in two dimensions a solid takes only forces. Give "
            "source_type='force' and sensor='velocity'. For pressure in a fluid, leave out the shear_velocity."
        )
    if model.elevation is not None and not survey.free_surface:
        raise InputError("free_surface: the model has an elevation, which is that of one. Give free_surface=True.")
    if is_traced_wavelet(survey.wavelet):
        raise InputError("wavelet: spectral elements cannot trace its values. Convolve the traces with it afterwards.")
    check_positions(survey, model.z[-1], model.x[-1], spacings_of(model), model.origin)
    check_wavelet(survey, wavelet_of(survey))
    if (velocity := visible(model.velocity)) is not None:
        check_velocities(survey, model, velocity)
    _check_solid(visible(model.shear_velocity))
    check_slopes(model)
    count = math.prod(model.batch_shape)
    check_limit(
        "max_memory_bytes",
        24 * count * survey.trace_count * survey.samples,
        f"Bytes for the traces of {count:,} models",
    )


def _check_solid(shear_velocity: np.ndarray | None) -> None:
    if shear_velocity is not None and (fluid := shear_velocity == 0).any():
        raise InputError(
            f"shear_velocity{np.argwhere(fluid)[0].tolist()} is 0, a fluid cell in a solid, which the solver cannot "
            "model in two dimensions. Give saturated soil its small shear velocity, and air an elevation."
        )


@dataclass(frozen=True, eq=False)
class _Solution:
    """The solver on the host, for models that are the `layout` with other values.

    Attributes:
        settings: as they were when it was made, since a compiled program calls it from a thread of its own.
    """

    layout: GridModel
    survey: Survey2D
    solver: SpectralElements
    client: "Client | None"
    settings: dict[str, int] = field(default_factory=lambda: {name: setting(name) for name in ["threads", *LIMITS]})

    def shape(self, giving: str, cells: tuple[int, ...], given: tuple[int, ...] = ()) -> tuple[int, ...]:
        """Of what a call gives, for arguments of these shapes."""
        batch = np.broadcast_shapes(cells[:-3], given[: len(cells) - 3])
        return batch + (cells[-3:] if giving == "gradient" else (self.survey.trace_count, self.survey.samples))

    def __call__(self, giving: str, cells: np.ndarray, given: np.ndarray = _NOTHING) -> np.ndarray:
        """The "traces"; their "changes" along `given` directions; or the "gradient" of their sum with `given` weights.

        Models, directions and gradients are (..., properties, depth, distance), and traces are (..., traces, samples).
        The leading axes broadcast. An impossible model gives NaN.
        """
        found, names = (
            np.full(self.shape(giving, cells.shape, given.shape), np.nan, cells.dtype),
            arrays_of(self.layout),
        )
        with configure(**self.settings), one_blas_thread():
            for index in np.ndindex(batch := cells.shape[:-3]):
                model = with_arrays(self.layout, **dict(zip(names, cells[index].astype(float), strict=True)))
                _check_solid(model.shear_velocity)
                own = tuple(
                    slice(None) if size == 1 else slice(at, at + 1) for at, size in zip(index, batch, strict=True)
                )
                if not is_possible(model):
                    continue
                if giving == "traces":
                    found[own] = Plan(model, self.survey, self.solver).traces(self._mapped)
                    continue
                each = np.broadcast_to(given, (*found.shape[: len(batch)], *given.shape[len(batch) :]))[own]
                each = each.reshape(-1, *given.shape[len(batch) :])
                plan = Plan(model, self.survey, self.solver, len(each) if giving == "changes" else 1)
                if giving == "changes":
                    moved = {name: each[:, n] for n, name in enumerate(names) if each[:, n].any() or not each.any()}
                    values = plan.changes(self._mapped, moved)
                else:
                    values = np.array([[*plan.gradient(self._mapped, weights).values()] for weights in each])
                found[own] = values.reshape(found[own].shape)
        return found

    def _mapped(self, calls: Sequence[tuple]) -> Sequence:
        if self.client:
            return on_workers(self.client, calls)
        # The threads are its own, since it may be called from one of the package's, through a user's function.
        with ThreadPoolExecutor(setting("threads"), thread_name_prefix="jaxfwi") as pool:
            return list(pool.map(lambda call: call[0](*call[1:]), calls))


_solve = Primitive("spectral_elements")  # of `_Solution.__call__`


@_solve.def_impl
def _at_once(*arrays: Array, solution: _Solution, giving: str) -> Array:
    return jnp.asarray(solution(giving, *map(np.asarray, arrays)))


@_solve.def_abstract_eval
def _result(*arrays: Array, solution: _Solution, giving: str) -> jax.core.ShapedArray:
    return jax.core.ShapedArray(solution.shape(giving, *(array.shape for array in arrays)), arrays[0].dtype)


def _called_back(*arrays: Array, solution: _Solution, giving: str) -> Array:
    return on_host(partial(solution, giving), solution.shape(giving, *(array.shape for array in arrays)), *arrays)


def _batched(arrays: Sequence[Array], axes: Sequence[int | None], **fixed: object) -> tuple[Array, int]:
    """So directions that `vmap` or `jacfwd` sets side by side share one factorisation."""
    leading = (
        each[None] if axis is None else jnp.moveaxis(each, axis, 0) for each, axis in zip(arrays, axes, strict=True)
    )
    return _solve.bind(*leading, **fixed), 0


def _linearised(
    arrays: Sequence[Array], changes: Sequence[Array], solution: _Solution, giving: str
) -> tuple[Array, Array]:
    if giving != "traces" and not isinstance(changes[0], ad.Zero):
        raise InputError("Spectral elements give first derivatives only. For a Hessian, use JᵀJ, from jvp and vjp.")
    solve = partial(_solve.bind, solution=solution)
    return solve(*arrays, giving=giving), solve(arrays[0], changes[-1], giving=giving.replace("traces", "changes"))


def _transposed(weights: Array, cells: Array, given: ad.UndefinedPrimal, solution: _Solution, giving: str) -> tuple:
    other = "gradient" if giving == "changes" else "changes"
    found = _solve.bind(cells, ad.instantiate_zeros(weights), solution=solution, giving=other)
    return None, found.sum([axis for axis, size in enumerate(given.aval.shape) if size == 1], keepdims=True)


mlir.register_lowering(_solve, mlir.lower_fun(_called_back, multiple_results=False))
batching.primitive_batchers[_solve] = _batched
ad.primitive_jvps[_solve], ad.primitive_transposes[_solve] = _linearised, _transposed
