"""What searches and studies need of a model and of a space of models, whatever kind of earth they describe."""

from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

NUDGE = 1e-6  # how far the models that a Jacobian is taken towards lie from the first


class Model(Protocol):
    """An earth, or a batch of them. It is a pytree, so JAX can pass it to a compiled function."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one model, and (models,) for a batch."""

    def __getitem__(self, index: Any) -> Self:
        """One of a batch, or several."""

    def to_dataframe(self) -> Any:
        """Its values as a table."""

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw it, and return the axes."""


M = TypeVar("M", bound=Model, covariant=True)


class Space(Protocol[M]):
    """The models that a search may try, as the points of a unit cube. It is a pytree too."""

    takes_values: ClassVar[bool]  # whether `encode` also takes a dict of the parameters

    @property
    def dimensions(self) -> int:
        """How many parameters are free."""

    @property
    def names(self) -> list[str]:
        """One for each of them."""

    @property
    def ranges(self) -> np.ndarray:
        """(dimensions, 2) the low and high of each, in its own units."""

    def decode(self, points: Any) -> M:
        """The models at `points` (..., dimensions), with NumPy or inside JAX as the points are."""

    def encode(self, model: Any) -> np.ndarray:
        """(dimensions,) the inverse of `decode`. It lies outside the cube if the model is outside the ranges."""

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """(..., dimensions) the free parameters in their own units."""

    def nudged(self, point: np.ndarray) -> M:
        """A batch of the model at `point`, moved by `NUDGE` along each axis in turn."""

    def penalty(self, points: Any, gradient: bool = False) -> Any:
        """(...) what is added to the misfit. With `gradient`, (..., 1 + dimensions): each value, then its gradient."""
