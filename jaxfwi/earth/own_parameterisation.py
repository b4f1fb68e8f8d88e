"""The map from the unit cube to the models of the user's `Parameters`."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import LayeredModel, arrays_of, is_possible
from jaxfwi.earth.parameters import Parameters, numbered, rows_of
from jaxfwi.earth.protocols import NUDGE, Model
from jaxfwi.earth.rows import to_rows
from jaxfwi.errors import InputError, floats, one_of
from jaxfwi.programs.frozen import Frozen
from jaxfwi.pytrees import static

_AT_ONCE = 64  # points in a call, which is always filled so that one program serves
_PROBES, _EVERY_CORNER = 1024, 10  # random points that are tried; and the most unknowns for which all corners are
_ROUNDING = 1e-5  # relative, of float32 after a few operations
_SAME_MODEL = 1e-3  # the largest relative difference between a model and that of its point
_NO_LOSS = 1e9  # stands for an infinite Q in a range


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OwnParameterisation:
    """A `Parameterisation`. It is a pytree, so new ranges compile nothing.

    Attributes:
        low, width: (values,) of every single value; the width of a fixed one is 0.
        velocity: (2,) the range that was stated for the models, if there are any.
        free: indices of the values that have an axis.
        every_name: of those values, fixed or free.
        make, penalise: the user's functions, of one (values,) array. With no model, `make` gives the dict itself.
    """

    low: np.ndarray
    width: np.ndarray
    velocity: Any
    free: tuple[int, ...] = static()
    every_name: tuple[str, ...] = static()
    make: Callable[[Array], Model] = static()
    penalise: Frozen | None = static()

    @classmethod
    def of(cls, parameters: Parameters) -> "OwnParameterisation":
        rows = rows_of(parameters)
        low, high = np.array(list(rows.values())).T
        layout = tuple((name, pairs.shape[:-1]) for name, pairs in parameters.ranges.items())
        make: Callable[[Array], Model] = _Named(layout)
        if parameters.model:
            make = _frozen("model", _OfValues(parameters.model, _Named(layout), _one_model), low)
        penalise = parameters.penalty and _frozen(
            "penalty", _OfValues(parameters.penalty, _Named(layout), _one_number), low
        )
        free = tuple(np.flatnonzero(low < high).tolist())
        return cls(low, high - low, parameters.velocity, free, tuple(rows), make, penalise or None)

    @property
    def dimensions(self) -> int:
        return len(self.free)

    @property
    def names(self) -> list[str]:
        return [self.every_name[i] for i in self.free]

    @property
    def ranges(self) -> np.ndarray:
        return np.column_stack([self.low, self.low + self.width])[list(self.free)]

    def to_model(self, points: Any) -> Any:
        if self.velocity is None and isinstance(points, np.ndarray):  # with every digit of float64
            return self.make(self.low + self.width * (points @ np.eye(len(self.low))[list(self.free)]))
        return self._mapped(_model_at, points)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        return self.ranges[:, 0] + np.ptp(self.ranges, axis=1) * points

    def penalty(self, points: Any, gradient: bool = False) -> Any:
        """It is NaN for a model that is impossible or outside the stated range, which the solver would get wrong."""
        if self.velocity is None and not self.penalise:
            return np.zeros(points.shape[:-1] + (1 + self.dimensions,) * gradient)
        return self._mapped(_penalty_and_gradient if gradient else _penalty_at, points)

    def nudged(self, point: np.ndarray) -> LayeredModel:
        """From derivatives, since the user's function may work in float32, where so small a step would vanish."""
        if self.velocity is None:
            return self.to_model(point + NUDGE * np.eye(self.dimensions))

        def moved(here: np.ndarray, slopes: Array) -> np.ndarray:
            return here + NUDGE * np.where(
                np.isinf(here), 0, np.asarray(slopes, float).T
            )  # an infinite Q does not change

        return jax.tree.map(moved, self.to_model(point), _slopes(self, point))

    def from_model(self, model: Any) -> np.ndarray:
        """The point of a dict of the unknowns; or of a model, for which it is found by least squares."""
        if not isinstance(model, Mapping):
            return self._nearest(model)
        given: dict[str, float] = {}
        for name, values in model.items():
            given |= numbered(name, array := floats(str(name), values), not array.ndim)
        for name in given:
            one_of("unknown", name, self.every_name)
        if missing := [name for name in self.names if np.ndim(given.get(name, [])) or not np.isfinite(given[name])]:
            raise InputError(f"there is no finite number for {', '.join(missing)}. Give one for each unknown.")
        return (np.array([given[name] for name in self.names]) - self.ranges[:, 0]) / np.ptp(self.ranges, axis=1)

    def bounds(self) -> Bounds | GridBounds:
        """Ranges that hold all its models; or an error, if any that is tried is impossible or too slow or fast."""
        points = self._probes()
        models = self.to_model(points)
        if len(bad := np.flatnonzero(~np.asarray(_allowed(self, models)))):
            raise self._refusal(points[bad[0]], models[bad[0]])
        if np.isnan(self.penalty(points)).all():
            raise InputError("penalty: it is NaN wherever it was tried. Check it.")
        if isinstance(models, GridModel):  # which ends with its last cells
            depth, width = np.add([models.z[-1], models.x[-1]], np.divide(spacings_of(models), 2))
            return GridBounds(self.velocity, width, depth)
        ranges = {name: np.column_stack([a.min(axis=0), a.max(axis=0)]) for name, a in arrays_of(models).items()}
        # The top layer keeps its own narrower range, by which the direct wave is recognised.
        ranges["velocity"][min(models.layers - 1, 1) :] = self.velocity
        if "q" in ranges:
            ranges["q"] = np.where(np.isfinite(ranges["q"][:, :1]), ranges["q"].clip(max=_NO_LOSS), np.inf)
        try:
            return Bounds(**ranges)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"model: its models cannot be searched together. {error}") from None

    def _probes(self) -> np.ndarray:
        """Random points, and the corners at which each of a model's values is likely to be least and greatest."""
        count, centre = self.dimensions, np.full(self.dimensions, 0.5)
        if isinstance(self.to_model(centre), GridModel):  # each is large, so few are tried
            corners = np.random.default_rng(0).integers(2, size=(_AT_ONCE // 2 - 3, count))
            return np.vstack(
                [centre, 0 * centre, 2 * centre, corners, np.random.default_rng(1).random((_AT_ONCE // 2, count))]
            )
        if count <= _EVERY_CORNER:
            corners = np.array(list(itertools.product([0.0, 1.0], repeat=count)))
        else:
            rises = (to_rows(self.nudged(centre))[0] > to_rows(self.to_model(centre))[0]).T
            corners = np.unique(np.vstack([rises, ~rises]), axis=0)
        return np.vstack([centre, corners, np.random.default_rng(0).random((_PROBES, count))])

    def _refusal(self, point: np.ndarray, model: Any) -> InputError:
        pairs = list(zip(self.names, self.values_at(point), strict=True))
        where = ", ".join(f"{name} = {value:g}" for name, value in pairs[:8]) + ", ..." * (len(pairs) > 8)
        try:
            replace(model)  # which checks it
        except InputError as error:
            return InputError(f"model: at {where} it makes no possible earth. {error} Mend it, or narrow the ranges.")
        return InputError(
            f"model: at {where} its velocities run from {model.velocity.min():g} to {model.velocity.max():g}, outside "
            f"velocity=({self.velocity[0]:g}, {self.velocity[1]:g}). Widen that range, or narrow the unknowns'."
        )

    def _nearest(self, model: LayeredModel) -> np.ndarray:
        from scipy.optimize import least_squares

        if isinstance(model, GridModel):
            raise InputError(
                f"a grid does not tell the Parameters that made it. Give a dict of {', '.join(self.names[:8])}."
            )
        points = self._probes()
        (target,), arrays = to_rows(model)
        rows, ours = to_rows(self.to_model(points))
        remedy = f"Give a dict of the unknowns instead: {', '.join(self.names[:8])}."
        if (ours, rows.shape[1]) != (arrays, len(target)):
            raise InputError(f"the Parameters make models of other layers or properties than this one. {remedy}")
        scale = np.where(np.isfinite(target) & (target != 0), target, 1)

        def errors(rows: np.ndarray) -> np.ndarray:
            apart = np.subtract(rows, target, out=np.zeros(rows.shape), where=rows != target)  # Q may be infinite
            return np.where(np.isfinite(apart), apart / scale, 1)

        def at(point: np.ndarray) -> np.ndarray:
            return errors(to_rows(self.to_model(point))[0][0])

        def slopes(point: np.ndarray) -> np.ndarray:
            return (errors(to_rows(self.nudged(point))[0]) - at(point)).T / NUDGE

        for first in points[(errors(rows) ** 2).sum(axis=1).argsort()[:5]]:
            point = least_squares(at, first, slopes, (0, 1), gtol=None).x if self.dimensions else first
            if np.abs(at(point)).max() < _SAME_MODEL:
                return np.asarray(point)
        raise InputError(f"no unknowns within their ranges were found to make this model. {remedy}")

    def _mapped(self, function: Callable[["OwnParameterisation", Array], Any], points: Any) -> Any:
        """Over the leading axis of `points`, if they have one: in NumPy's float64, or inside JAX as the points are."""
        if not isinstance(points, np.ndarray):
            return jax.vmap(partial(function, self))(points) if points.ndim == 2 else function(self, points)
        rows = np.atleast_2d(points)
        filled = np.pad(rows, [(0, -len(rows) % _AT_ONCE), (0, 0)])
        with jax.core.eval_context():  # this may be called in the middle of a user's jit
            parts = [_batched(function, self, filled[i : i + _AT_ONCE]) for i in range(0, len(filled), _AT_ONCE)]
        kept = slice(len(rows)) if points.ndim == 2 else 0
        return jax.tree.map(lambda *each: np.concatenate(each, dtype=float)[kept], *parts)


@dataclass(frozen=True)
class _Named:
    """Turns (..., values) into the dict of the unknowns. `layout` has each one's name and shape."""

    layout: tuple[tuple[str, tuple[int, ...]], ...]

    def __call__(self, values: Array) -> dict[str, Array]:
        named, end = {}, 0
        for name, shape in self.layout:
            named[name] = values[..., end : (end := end + math.prod(shape))].reshape(values.shape[:-1] + shape)[()]
        return named


@dataclass(frozen=True)
class _OfValues:
    """The user's function of a dict, as a function of one array."""

    function: Callable[..., object]
    named: _Named
    checked: Callable[[object], object]

    def __call__(self, values: Array) -> object:
        return self.checked(self.function(self.named(values)))


def _one_model(model: object) -> Any:
    if not isinstance(model, LayeredModel | GridModel):
        raise InputError(f"it returned a {type(model).__name__}. It must return a fwi.LayeredModel or a fwi.GridModel.")
    if model.batch_shape:
        raise InputError(f"its velocity has shape {model.velocity.shape}. Return one model, and not a batch.")
    return jax.tree.map(lambda array: jnp.asarray(array, float), model)


def _one_number(value: Any) -> Array:
    if value is None or jnp.size(value := jnp.asarray(value, float)) != 1:
        raise InputError(f"it returned {'None' if value is None else f'shape {value.shape}'}. Return one number.")
    return value.reshape(())


def _frozen(name: str, function: _OfValues, like: np.ndarray) -> Frozen:
    try:
        return Frozen(function, like)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except KeyError as error:
        known = ", ".join(name for name, _ in function.named.layout)
        raise InputError(f"{name}: it asked for {error}, but the unknowns are {known}.") from error
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{name}: JAX cannot trace it. Use jax.numpy in place of NumPy and math, and jnp.where in place of if."
        ) from error
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{name}: it failed on a dict of the unknowns: {error}") from error


def _values_at(parameterisation: OwnParameterisation, point: Array) -> Array:
    return parameterisation.low + parameterisation.width * jnp.zeros(len(parameterisation.low), point.dtype).at[
        np.array(parameterisation.free, int)
    ].set(point)


def _model_at(parameterisation: OwnParameterisation, point: Array) -> LayeredModel:
    # An array that no unknown moves comes back as NumPy's, which a solver cannot index while JAX traces it.
    return jax.tree.map(jnp.asarray, parameterisation.make(_values_at(parameterisation, point)))


@jax.jit
def _allowed(parameterisation: OwnParameterisation, models: LayeredModel | GridModel) -> Array:
    low, high = parameterisation.velocity[0] * (1 - _ROUNDING), parameterisation.velocity[1] * (1 + _ROUNDING)
    if isinstance(models, GridModel):
        heavy = True if models.density is None else (models.density > 0) & jnp.isfinite(models.density)
        return jnp.all((models.velocity >= low) & (models.velocity <= high) & heavy, axis=(-2, -1))
    return is_possible(models) & ((models.velocity >= low) & (models.velocity <= high)).all(axis=-1)


def _penalty_at(parameterisation: OwnParameterisation, point: Array) -> Array:
    penalty = parameterisation.penalise(_values_at(parameterisation, point)) if parameterisation.penalise else 0.0
    if parameterisation.velocity is None:
        return jnp.asarray(penalty)
    return jnp.where(_allowed(parameterisation, _model_at(parameterisation, point)), penalty, jnp.nan)


def _penalty_and_gradient(parameterisation: OwnParameterisation, point: Array) -> Array:
    return jnp.append(*jax.value_and_grad(partial(_penalty_at, parameterisation))(point))


@partial(jax.jit, static_argnums=0)
def _batched(
    function: Callable[[OwnParameterisation, Array], Any], parameterisation: OwnParameterisation, points: Array
) -> Any:
    return jax.vmap(partial(function, parameterisation))(points)


_slopes = jax.jit(jax.jacfwd(_model_at, argnums=1))
