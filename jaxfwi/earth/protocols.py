"""What searches and studies need of a model and of a space of models, whatever kind of earth they describe."""

from typing import Any, Protocol, Self, TypeVar

import numpy as np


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


M = TypeVar("M", bound=Model)


class Space(Protocol[M]):
    """The models that a search may try, as the points of a unit cube. It is a pytree too."""

    @property
    def dimensions(self) -> int:
        """How many parameters are free."""

    @property
    def names(self) -> list[str]:
        """One for each of them."""

    def decode(self, points: Any) -> M:
        """The models at `points` (..., dimensions), with NumPy or inside JAX as the points are."""

    def encode(self, model: M) -> np.ndarray:
        """(..., dimensions) the inverse of `decode`."""

    def values(self, model: M) -> np.ndarray:
        """(..., dimensions) the free parameters in their own units."""
