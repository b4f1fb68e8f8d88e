"""The map from the unit cube to the models of the user's `Parameters`."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import EarthModel, arrays_of, is_possible
from jaxfwi.earth.parameters import Parameters, numbered, rows_of
from jaxfwi.earth.protocols import NUDGE, ListedParameterisation, Model, listed
from jaxfwi.earth.relations import Values
from jaxfwi.earth.rows import to_rows
from jaxfwi.errors import InputError, floats, one_of
from jaxfwi.programs.frozen import Frozen
from jaxfwi.pytrees import pytree, static

_AT_ONCE = 64  # points in a call, which is always filled so that one program serves
_PROBES, _EVERY_CORNER = 1024, 10  # random points that are tried; and the most unknowns for which all corners are
_ROUNDING = 1e-5  # relative, of float32 after a few operations
_SAME_MODEL = 1e-3  # the largest relative difference between a model and that of its point
_NO_LOSS = 1e9  # stands for an infinite Q
NamedShapes = tuple[tuple[str, tuple[int, ...]], ...]  # the name and the shape of each unknown


@pytree
class OwnParameterisation(ListedParameterisation):
    """The user's unknowns. With no function that makes an earth of them, its model is their dict.

    Attributes:
        every_name: of the single values, fixed or free, as tables show them.
    """

    every_name: tuple[str, ...] = static()
    shapes: NamedShapes = static()

    @classmethod
    def of(cls, parameters: Parameters) -> "OwnParameterisation":
        """Of the unknowns alone, whether or not they make a model."""
        rows, shapes = rows_of(parameters), ((name, pairs.shape[:-1]) for name, pairs in parameters.ranges.items())
        return cls(*listed(np.array(list(rows.values()))), tuple(rows), tuple(shapes))

    @property
    def names(self) -> list[str]:
        return [self.every_name[i] for i in self.free]

    def to_model(self, points: np.ndarray | Array) -> Model:
        return _named(self.shapes, self.every_value(points))

    def from_model(self, model: Model) -> np.ndarray:
        given: dict[str, np.ndarray] = {}
        for name, values in model.items():
            given |= numbered(name, array := floats(str(name), values), not array.ndim)
        for name in given:
            one_of("unknown", name, self.every_name)
        if missing := [name for name in self.names if np.ndim(given.get(name, [])) or not np.isfinite(given[name])]:
            raise InputError(f"there is no finite number for {', '.join(missing)}. Give one for each unknown.")
        return self._point_with(np.array([given[name] for name in self.names]))


@pytree
class OwnEarthParameterisation(OwnParameterisation):
    """The same unknowns, with the user's function that makes an earth of them.

    Attributes:
        velocity: (2,) the range that was stated for its models, m/s.
        make: that function, traced, of one (values,) array.
    """

    velocity: np.ndarray
    make: Frozen = static()

    def to_model(self, points: np.ndarray | Array) -> Model:
        return self._mapped(_model_at, points)

    def barrier(self, points: np.ndarray) -> np.ndarray:
        """(...) 0; or NaN for a model that is impossible or outside the stated range, which a solver gets wrong."""
        return self._mapped(_barrier_at, points)

    def nudged(self, point: np.ndarray) -> Model:
        """From derivatives, since the user's function may work in float32, where so small a step would vanish."""

        def moved(here: np.ndarray, slopes: Array) -> np.ndarray:
            """An infinite Q does not change."""
            return here + NUDGE * np.where(np.isinf(here), 0, np.moveaxis(np.asarray(slopes, float), -1, 0))

        return jax.tree.map(moved, self.to_model(point), _slopes(self, point))

    def from_model(self, model: Model) -> np.ndarray:
        """The point of a dict of the unknowns; or of a layered model, for which it is found by least squares."""
        if isinstance(model, Mapping):
            return super().from_model(model)
        from scipy.optimize import least_squares

        remedy = f"Give a dict of the unknowns instead: {', '.join(self.names[:8])}."
        if isinstance(model, GridModel):
            raise InputError(f"a grid does not tell the Parameters that made it. {remedy}")
        probed = self.to_model(points := self._probes())
        if (probed.layers, arrays_of(probed).keys()) != (model.layers, arrays_of(model).keys()):
            raise InputError(f"the Parameters make models of other layers or properties than this one. {remedy}")

        def values(models: Model) -> np.ndarray:
            return to_rows(models)[0].clip(max=_NO_LOSS)

        def errors(models: Model) -> np.ndarray:
            """(models, values) relative to the target. A value that is NaN counts as wholly wrong."""
            return np.nan_to_num((values(models) - target) / np.where(target, target, 1), nan=1)

        def at(point: np.ndarray) -> np.ndarray:
            return errors(self.to_model(point))[0]

        def slopes(point: np.ndarray) -> np.ndarray:
            return (errors(self.nudged(point)) - at(point)).T / NUDGE

        target = values(model)
        for first in points[(errors(probed) ** 2).sum(axis=1).argsort()[:5]]:
            point = least_squares(at, first, slopes, (0, 1), gtol=None).x if self.free else first
            if abs(at(point)).max() < _SAME_MODEL:
                return point
        raise InputError(f"no unknowns within their ranges were found to make this model. {remedy}")

    def bounds(self) -> Bounds | GridBounds:
        """Ranges that hold all its models; or an error, if any that is tried is impossible or too slow or fast."""
        models = self.to_model(points := self._probes())
        if (bad := np.isnan(self.barrier(points))).any():
            model, pairs = models[bad.argmax()], zip(self.names[:8], self.values_at(points[bad][0]), strict=False)
            where = ", ".join(f"{name} = {value:g}" for name, value in pairs) + ", ..." * (self.dimensions > 8)
            try:
                replace(model)  # which checks it
            except InputError as error:
                raise InputError(
                    f"model: at {where} it makes no possible earth. {error} Mend it, or narrow the ranges."
                ) from None
            raise InputError(
                f"model: at {where} its velocities run from {model.velocity.min():g} to {model.velocity.max():g}, "
                f"outside velocity=({self.velocity[0]:g}, {self.velocity[1]:g}). Widen that range, or narrow the "
                "unknowns'."
            )
        if isinstance(models, GridModel):  # which ends with its last cells
            down, across = spacings_of(models)
            return GridBounds(self.velocity, models.x[-1] + across / 2, models.z[-1] + down / 2)
        ranges = {name: np.column_stack([a.min(axis=0), a.max(axis=0)]) for name, a in arrays_of(models).items()}
        # The top layer keeps its own narrower range, by which the direct wave is recognised.
        ranges["velocity"][min(models.layers - 1, 1) :] = self.velocity
        if (q := ranges.get("q")) is not None:
            q[np.isfinite(q[:, :1]) & (q > _NO_LOSS)] = _NO_LOSS
        try:
            return Bounds(**ranges)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"model: its models cannot be searched together. {error}") from None

    def _probes(self) -> np.ndarray:
        """Random points, and the corners at which each of a model's values is likely to be least and greatest."""
        count, rng, randoms = self.dimensions, np.random.default_rng(0), _PROBES
        middle = self.to_model(centre := np.full(count, 0.5))
        if isinstance(middle, GridModel):  # each is large, so few are tried
            randoms = _AT_ONCE // 2
            corners = [0 * centre, 2 * centre, *rng.integers(2, size=(randoms - 3, count))]
        elif count <= _EVERY_CORNER:
            corners = list(map(np.array, itertools.product([0, 1], repeat=count)))
        else:
            rises = (to_rows(self.nudged(centre))[0] > to_rows(middle)[0]).T
            corners = list(np.unique([*rises, *~rises], axis=0))
        return np.vstack([centre, *corners, rng.random((randoms, count))])

    def _mapped(self, function: Callable[..., Model], points: np.ndarray | Array) -> Model:
        """Over the leading axis of `points`, if they have one: in NumPy's float64, or inside JAX as the points are."""
        if not isinstance(points, np.ndarray):
            return jax.vmap(partial(function, self))(points) if points.ndim == 2 else function(self, points)
        rows = np.atleast_2d(points)
        filled = np.pad(rows, [(0, -len(rows) % _AT_ONCE), (0, 0)])
        with jax.core.eval_context():  # this may be called in the middle of a user's jit
            parts = [_batched(function, self, part) for part in np.split(filled, len(filled) // _AT_ONCE)]
        kept = slice(len(rows)) if points.ndim == 2 else 0
        return jax.tree.map(lambda *each: np.concatenate(each, dtype=float)[kept], *parts)


def parameterised(parameters: Parameters) -> tuple[OwnParameterisation, Bounds | GridBounds | Parameters]:
    """Their parameterisation, and bounds that hold all its models. Unknowns that make no earth are their own bounds."""
    unknowns = OwnParameterisation.of(parameters)
    if not parameters.model:
        return unknowns, replace(parameters, penalty=None)
    try:
        make = Frozen(_OfValues(parameters.model, unknowns.shapes), unknowns.low)
    except InputError as error:
        raise InputError(f"model: {error}") from None
    except KeyError as error:
        raise InputError(
            f"model: it asked for {error}, but the unknowns are {', '.join(parameters.ranges)}."
        ) from error
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "model: JAX cannot trace it. Use jax.numpy in place of NumPy and math, and jnp.where in place of if."
        ) from error
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"model: it failed on a dict of the unknowns: {error}") from error
    earths = OwnEarthParameterisation(**vars(unknowns), velocity=np.asarray(parameters.velocity), make=make)
    return earths, earths.bounds()


@jax.tree_util.register_pytree_node_class
class _InOrder(dict):
    """JAX sorts the keys of a plain dict, which would mislead a function that reads the unknowns by their order."""

    def tree_flatten(self) -> tuple[list[Values], tuple[str, ...]]:
        return list(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: list[Values]) -> "_InOrder":
        return cls(zip(names, values, strict=True))


def _named(shapes: NamedShapes, values: Values) -> dict[str, Values]:
    """The dict of the unknowns, from (..., values) in which they are laid end to end."""
    named, end = _InOrder(), 0
    for name, shape in shapes:
        named[name] = values[..., end : (end := end + math.prod(shape))].reshape(values.shape[:-1] + shape)[()]
    return named


@dataclass(frozen=True)
class _OfValues:
    """The user's function of a dict, as a function of one array. Two are equal if their functions are."""

    function: Callable[..., object]
    shapes: NamedShapes

    def __call__(self, values: Array) -> EarthModel:
        if not isinstance(model := self.function(_named(self.shapes, values)), EarthModel):
            raise InputError(
                f"it returned a {type(model).__name__}. It must return a fwi.LayeredModel or a fwi.GridModel."
            )
        if model.batch_shape:
            raise InputError(f"its velocity has shape {model.velocity.shape}. Return one model, and not a batch.")
        return jax.tree.map(partial(jnp.asarray, dtype=float), model)


def _model_at(earths: OwnEarthParameterisation, point: Array) -> EarthModel:
    # An array that no unknown moves comes back as NumPy's, which a solver cannot index while JAX traces it.
    return jax.tree.map(jnp.asarray, earths.make(earths.every_value(point)))


def _barrier_at(earths: OwnEarthParameterisation, point: Array) -> Array:
    model, (low, high) = _model_at(earths, point), earths.velocity
    within = (model.velocity >= low * (1 - _ROUNDING)) & (model.velocity <= high * (1 + _ROUNDING))
    return jnp.where(is_possible(model) & within.all(), 0.0, jnp.nan)


@partial(jax.jit, static_argnums=0)
def _batched(function: Callable[..., Model], earths: OwnEarthParameterisation, points: Array) -> Model:
    return jax.vmap(partial(function, earths))(points)


_slopes = jax.jit(jax.jacfwd(_model_at, argnums=1))
