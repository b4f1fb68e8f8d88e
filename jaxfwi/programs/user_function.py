"""A user's function of one model, written in JAX or in NumPy, as a function of batches."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats, warn
from jaxfwi.programs.frozen import Frozen
from jaxfwi.pytrees import batch_of_one, batch_size, one_of_batch
from jaxfwi.settings import is_traced, x64_enabled

_BATCHES = (1, 8, 64)  # models in a compiled call. Few sizes mean few compilations
_LONGEST_SHOWN = 1200  # characters of a model, in a message


class UserFunction:
    """Call it with a batch of models for a (models, *shape) array. Any failure names the function and the model.

    One that JAX can trace is batched and compiled, in float64 if it allows that, since data may be known to more digits
    than float32 holds. Any other is called once for each model, with NumPy arrays.

    Args:
        role: the argument that it was given as, such as "penalty".
        examples: a batch of models. They are tried in turn, until it gives finite values for one.

    Attributes:
        example: that model.
        traceable: whether JAX can transform it.
        nan_report: says for which model it first returned NaN, if it has.
    """

    def __init__(self, role: str, function: Callable[..., ArrayLike], examples: object, shape: tuple[int, ...]) -> None:
        self.name, self.shape = f"{role}: {getattr(function, '__name__', 'your function')}", shape
        self._function, self._programs = function, dict[object, Frozen | None]()
        self.traceable, self._x64, self.nan_report = False, True, ""
        self.example = one_of_batch(examples, 0)
        self._choose_how_to_call()
        for index in range(batch_size(examples)):
            self.example = one_of_batch(examples, index)
            if np.isfinite(self.quietly(batch_of_one(self.example))).all():
                return
        raise self._failure("returned NaN or infinity for every model that was tried, the last of them", self.example)

    def __call__(self, models: object) -> np.ndarray:
        """A model for which it returns NaN fits worse than any other, and the first such is reported."""
        if is_traced(models):
            if not self.traceable:
                raise InputError(f"{self.name} cannot be traced by JAX. Write it with jax.numpy, or leave out the jit.")
            return jax.vmap(_AsArray(self._function, self.shape))(models)  # type: ignore[return-value]
        values = self.quietly(models)
        if not self.nan_report and (lost := np.isnan(values).reshape(len(values), -1).any(axis=1)).any():
            what = "returned NaN for some models, so those were left out of the search. The first was"
            self.nan_report = str(self._failure(what, one_of_batch(models, int(lost.argmax()))))
            warn(self.nan_report)
        return values

    def quietly(self, models: object) -> np.ndarray:
        """The same, with no report of NaN."""
        count = batch_size(models)
        if not (self.traceable and (program := self._program(one_of_batch(models, 0)))):
            return np.array([self._on_host(one_of_batch(models, index)) for index in range(count)])
        size = next((size for size in _BATCHES if size >= count), _BATCHES[-1])
        with jax.enable_x64(self._x64), jax.core.eval_context():  # this may be called in the middle of a user's jit
            rows = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
            return np.concatenate([_batched(program, one_of_batch(models, each)) for each in rows], dtype=float)[:count]

    def pulled_back(self, to_model: Callable[..., object], point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient of Σ weights · f(to_model(point)) by the point, if it is `traceable`. `to_model` is a pytree."""
        program = self._program(to_model(point))
        with jax.enable_x64(self._x64), jax.core.eval_context():
            return np.asarray(_pulled_back(program, to_model, point, weights), float)

    def _choose_how_to_call(self) -> None:
        """A trace is trusted only if it gives what a plain call does: one that writes its model to a file does not."""
        for self._x64 in dict.fromkeys([True, x64_enabled()]):
            self._programs.clear()
            if self._program(self.example):
                break
        else:
            return
        try:
            with jax.enable_x64(self._x64):
                plain = self._on_host(self.example)
        except InputError as error:
            # JAX's `at` and loops fail on NumPy's arrays. Any other error is real, such as an index past the end.
            if not isinstance(error.__cause__, AttributeError | TypeError):
                raise
            self.traceable = True
            return
        self.traceable = True
        traced = self.quietly(batch_of_one(self.example))[0]
        self.traceable = np.allclose(traced, plain, 1e-3, 1e-4 * np.abs(np.nan_to_num(plain)).max(), equal_nan=True)

    def _program(self, model: object) -> Frozen | None:
        """Its trace for models of this shape; or None, and then a plain call shows any real error."""
        if (key := tuple(map(np.shape, jax.tree.leaves(model)))) not in self._programs:
            try:
                with jax.enable_x64(self._x64), jax.core.eval_context():
                    self._programs[key] = Frozen(_AsArray(self._function, self.shape), model)
            except Exception:
                self._programs[key] = None
        return self._programs[key]

    def _on_host(self, model: object) -> np.ndarray:
        try:
            value = self._function(
                jax.tree.map(lambda array: np.array(array)[()], model)
            )  # a copy, which it may change
        except Exception as error:
            raise self._failure(f"raised {error!r}. It was given", model) from error
        values = floats(self.name, value)
        if value is None or not _fits(values.shape, self.shape):
            found, wanted = (
                "None" if value is None else f"shape {values.shape}",
                self.shape or "(), which is one number",
            )
            raise self._failure(f"returned {found}, and must return shape {wanted}. It was given", model)
        return values.reshape(self.shape)

    def _failure(self, what: str, model: object) -> InputError:
        shown = (
            {name: np.asarray(value).tolist() for name, value in model.items()} if isinstance(model, dict) else model
        )
        return InputError(f"{self.name} {what} this model:\n{shown!r:.{_LONGEST_SHOWN}}")


@dataclass(frozen=True)
class _AsArray:
    """Two are equal if their functions are, so that they share a compiled program."""

    function: Callable[..., ArrayLike]
    shape: tuple[int, ...]

    def __call__(self, model: object) -> Array:
        values = jnp.asarray(self.function(model))
        if jnp.iscomplexobj(values) or not _fits(values.shape, self.shape):
            raise TypeError("A plain call says what is wrong.")
        return values.astype(float).reshape(self.shape)


def _fits(found: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    """Axes of length 1 do not count, so that one trace may come as (samples,), and one number as (1,)."""
    return [length for length in found if length != 1] == [length for length in wanted if length != 1]


@partial(jax.jit, static_argnums=0)
def _batched(program: Frozen, models: object) -> Array:
    return jax.vmap(program)(models)


@partial(jax.jit, static_argnums=0)
def _pulled_back(program: Frozen, to_model: Callable[[Array], object], point: Array, weights: Array) -> Array:
    return jax.grad(lambda point: jnp.sum(weights * program(to_model(point))))(point)
