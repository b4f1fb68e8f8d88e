"""A problem's misfit as a plain function of points in the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.grid_space import GridSpace
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.protocols import Space
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.evidence import Evidence, Functions
from jaxfwi.settings import calling_jax, is_traced

NO_GRADIENT = "needs its gradient. Write it with jax.numpy, or use a swarm."


@dataclass(frozen=True, eq=False)
class Posed:
    """What is built from a problem: its data, its space of models, and bounds that hold all of those."""

    evidence: Evidence
    space: Space[Any]
    bounds: Any  # `Bounds` or `GridBounds`

    @property
    def kind(self) -> type:
        """Of its models."""
        return GridModel if isinstance(self.bounds, GridBounds) else LayeredModel

    @property
    def auto(self) -> bool:
        """Whether the data decide the count of layers, and so of unknowns."""
        return not isinstance(self.bounds, GridBounds) and self.bounds.auto

    @property
    def dense(self) -> bool:
        """Whether it has an unknown for each cell of a grid."""
        return isinstance(self.space, GridSpace) and self.space.dense

    @cached_property
    def functions(self) -> Functions:
        """The misfit with the space's penalty."""
        return self.with_penalty(self.evidence.functions(self.space))

    def with_penalty(self, misfit: Functions) -> Functions:
        (values, gradients), penalty = misfit, self.space.penalty
        return Functions(
            lambda points: values(points) + penalty(points),
            gradients and (lambda points: gradients(points) + penalty(points, gradient=True)),
        )


def point_of(name: str, given: Any, space: Space[Any], inside: bool = True) -> np.ndarray:
    """The point of a model, a result or a dict of own unknowns that the user gave as `name`."""
    if hasattr(given, "model") and hasattr(given, "parameters"):
        values = given.parameters.value.to_dict()
        given = values if space.takes_values and list(values) == space.names else given.model
    kind = type(space.decode(np.full(space.dimensions, 0.5)))
    if not isinstance(given, kind) and not (space.takes_values and hasattr(given, "items")):
        kinds = f"a fwi.{kind.__name__}" + " or a dict of the unknowns" * space.takes_values
        raise InputError(f"{name}: expected {kinds}, got {type(given).__name__}.")
    if getattr(given, "batch_shape", ()):
        raise InputError(f"{name}: expected one model, got a batch of {given.batch_shape[0]}.")
    try:
        point = space.encode(given if isinstance(given, kind) else dict(given.items()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if not inside:
        return point
    if isinstance(space, GridSpace) and (np.abs(point - 0.5) > 0.6).mean() < 0.2:
        return np.clip(point, 0, 1)  # a smoothed start strays over a bound in places, as where it blurs the sea floor
    if (outside := np.abs(point - 0.5) > 0.5 + 1e-6).any():
        where = space.names[np.argwhere(outside)[0, -1]]
        raise InputError(f"{name}: its {where} is outside the bounds. Move it within them, or widen them.")
    return np.clip(point, 0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """`problem.objective`: what a search minimises. Each free parameter runs from 0 to 1 between its bounds.

    Call it with one point (dimensions,) or a batch (n, dimensions). A point outside the cube counts as the nearest
    one on its wall. `jax.jit`, `vmap` and `grad` can transform it, though a plain call with a batch is the quickest.

    It works in JAX's precision, in which the tiny steps of SciPy's own differences vanish. So give SciPy
    `value_and_grad`, with `jac=True`.

    >>> import jaxfwi as fwi
    >>> truth = fwi.LayeredModel([2.0, 4.0], [0.5])
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> f = fwi.Problem(fwi.simulate(truth, survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)])).objective
    >>> f.point(truth), f(f.point(truth)) < 1e-9
    (array([0.5, 0.5, 0.5]), True)
    """

    _posed: Callable[[], Posed]  # in the precision that JAX has at the time

    @property
    def dimensions(self) -> int:
        return self._posed().space.dimensions

    @property
    def names(self) -> list[str]:
        """Of the parameters, in the order of a point's entries."""
        return self._posed().space.names

    @calling_jax()
    def __call__(self, points: ArrayLike) -> Any:
        posed, inside = self._posed(), self._inside(points)
        if isinstance(inside, jax.Array):
            return posed.evidence.misfit(posed.space.decode(inside)) + posed.space.penalty(inside)
        values = self._by_rows(posed.functions.values, inside, ())
        return values if inside.ndim == 2 else float(values)

    @calling_jax()
    def value_and_grad(self, points: ArrayLike) -> tuple[Any, Any]:
        """The value and its gradient (dimensions,), as float64. For a batch, (n,) and (n, dimensions)."""
        if (gradients := self._posed().functions.gradients) is None:
            raise InputError(f"misfit: value_and_grad {NO_GRADIENT}")
        if isinstance(inside := self._inside(points), jax.Array):
            one = jax.value_and_grad(self)
            return (jax.vmap(one) if inside.ndim == 2 else one)(jnp.asarray(points, float))
        both = self._by_rows(gradients, inside, (1 + self.dimensions,))
        gradient = both[..., 1:] * (inside == np.asarray(points))  # beyond a wall, nothing changes
        return both[:, 0] if inside.ndim == 2 else float(both[0]), gradient

    @calling_jax()
    def model(self, point: ArrayLike) -> Any:
        """The model at a point, or a batch of them."""
        return self._posed().space.decode(self._inside(point))

    @calling_jax()
    def point(self, model: Any) -> np.ndarray:
        """The point of a model, a batch or a result. With `Parameters` it also takes a dict of the unknowns."""
        space = self._posed().space
        if isinstance(model, LayeredModel | GridModel) and model.batch_shape:
            return np.array([point_of("model", model[i], space) for i in range(model.batch_shape[0])])
        return point_of("model", model, space)

    def __repr__(self) -> str:
        return f"objective of {', '.join(self.names) if self.dimensions < 50 else f'{self.dimensions:,} parameters'}"

    def _inside(self, points: Any) -> Any:
        """In NumPy, unless they are being traced."""
        points = jnp.asarray(points, float) if is_traced(points) else floats("points", points)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimensions:
            raise InputError(
                f"points: got shape {points.shape}. Expected ({self.dimensions},), or (n, {self.dimensions}) with a "
                "row for each point."
            )
        # Unlike clip, this keeps the whole gradient on a wall.
        where = np.where if isinstance(points, np.ndarray) else jnp.where
        return where(points < 0, 0.0, where(points > 1, 1.0, points))

    @staticmethod
    def _by_rows(function: Callable[[np.ndarray], Any], points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """A point that holds NaN gives NaN, and never reaches the solver."""
        rows = np.atleast_2d(points)
        found, known = np.full((len(rows), *shape), np.nan), ~np.isnan(rows).any(axis=1)
        if known.any():
            with jax.core.eval_context():  # a constant point may be evaluated in the middle of a user's jit
                found[known] = function(rows[known])
        return found if points.ndim == 2 else found[0]
