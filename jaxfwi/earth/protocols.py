"""What searches and studies need of a model and of its parameterisation, whatever kind of earth they describe."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from jax import Array

from jaxfwi.pytrees import pytree, static

NUDGE = 1e-6  # how far the models that a Jacobian is taken towards lie from the first


# A `LayeredModel`, a `GridModel` or a dict of the user's unknowns; or a batch, with a leading axis on every array.
# Each is a pytree, and that is all that a search needs of it.
Model: TypeAlias = Any


class Parameterisation(Protocol):
    """The models that a search may try, as the points of a unit cube. It is a pytree too.

    A class that inherits from this gets the last two methods.
    """

    @property
    def dimensions(self) -> int:
        """How many parameters are free."""

    @property
    def names(self) -> list[str]:
        """One for each of them."""

    @property
    def ranges(self) -> np.ndarray:
        """(dimensions, 2) the low and high of each, in its own units."""

    def to_model(self, points: np.ndarray | Array) -> Model:
        """The models at `points` (..., dimensions), with NumPy or inside JAX as the points are."""

    def from_model(self, model: Model) -> np.ndarray:
        """(dimensions,) the inverse of `to_model`. It lies outside the cube if the model is outside the ranges."""

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """(..., dimensions) the free parameters in their own units."""
        low, high = self.ranges.T
        return low + (high - low) * points

    def nudged(self, point: np.ndarray) -> Model:
        """A batch of the model at `point`, moved by `NUDGE` along each axis in turn."""
        return self.to_model(point + NUDGE * np.eye(self.dimensions))


@pytree
class ListedParameterisation(Parameterisation):
    """One whose values each have a range of their own, and may be fixed. New ranges compile nothing.

    Attributes:
        low, width: (values,) each range. The width of a fixed value is 0.
        free: the indices of the others, each of which has an axis of the cube.
    """

    low: np.ndarray
    width: np.ndarray
    free: tuple[int, ...] = static()

    @property
    def dimensions(self) -> int:
        return len(self.free)

    @property
    def ranges(self) -> np.ndarray:
        return np.column_stack([self.low, self.low + self.width])[list(self.free)]

    def every_value(self, points: np.ndarray | Array) -> np.ndarray:
        """(..., values) at `points` (..., dimensions), with the fixed values among them."""
        xp = points.__array_namespace__()
        if self.dimensions < len(self.low):
            axis = np.zeros(len(self.low), int)  # a fixed value may read any axis, since its width is 0
            axis[list(self.free)] = np.arange(self.dimensions)
            points = points[..., axis] if self.free else xp.zeros((*points.shape[:-1], 1))
        return xp.add(self.low, self.width * points)

    def _point_with(self, values: np.ndarray) -> np.ndarray:
        """The point of the free values (..., dimensions)."""
        return (values - self.low[list(self.free)]) / self.width[list(self.free)]


def listed(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """The fields of a `ListedParameterisation`, from (values, 2) lows and highs. A fixed value may be infinite."""
    low, high = rows.T.copy()
    width = np.subtract(high, low, out=np.zeros_like(low), where=low < high)
    return low, width, tuple(np.flatnonzero(width).tolist())
