"""What searches and studies need of a model and of its parameterisation, whatever kind of earth they describe."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from jax import Array

NUDGE = 1e-6  # how far the models that a Jacobian is taken towards lie from the first


# A `LayeredModel`, a `GridModel` or a dict of the user's unknowns; or a batch, with a leading axis on every array.
# Each is a pytree, and that is all that a search needs of it.
Model: TypeAlias = Any


class Parameterisation(Protocol):
    """The models that a search may try, as the points of a unit cube. It is a pytree too."""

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

    def nudged(self, point: np.ndarray) -> Model:
        """A batch of the model at `point`, moved by `NUDGE` along each axis in turn."""

    def penalty(self, points: np.ndarray | Array, gradient: bool = False) -> Any:
        """(...) what is added to the misfit. With `gradient`, (..., 1 + dimensions): each value, then its gradient."""
