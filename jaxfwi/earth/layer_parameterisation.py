"""The map from the unit cube, where optimisers work, to layered models."""

import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds, leading_velocity, searched_ranges
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.properties import ARRAYS, SEARCHED
from jaxfwi.earth.protocols import ListedParameterisation, listed
from jaxfwi.earth.rows import split_row
from jaxfwi.earth.ties import Ties, searchable
from jaxfwi.errors import InputError
from jaxfwi.pytrees import pytree, static


@pytree
class LayerParameterisation(ListedParameterisation):
    """The values of `Bounds`, laid end to end in the order of `SEARCHED`. The cube has an axis for each that is free.

    Attributes:
        fastest: (layers,) the upper bounds of P velocity.
        quantities: the names of the arrays that are laid end to end.
        increasing: the name of the velocity that may not decrease with depth, or None.
    """

    fastest: np.ndarray
    layers: int = static()
    quantities: tuple[str, ...] = static()
    ties: Ties = static()
    increasing: str | None = static()

    @classmethod
    def of(cls, bounds: Bounds) -> "LayerParameterisation":
        ranges = searched_ranges(bounds)
        # A value that follows from others is held at 1, and overwritten when a point is decoded.
        rows = np.nan_to_num(np.vstack(list(ranges.values())), nan=1.0, posinf=np.inf)
        increasing = leading_velocity(bounds) if bounds.increasing else None
        return cls(*listed(rows), bounds.velocity[:, 1], bounds.layers, tuple(ranges), Ties.of(bounds), increasing)

    @property
    def axes(self) -> list[tuple[str, int]]:
        """For each axis, its quantity and its index in that array."""
        every = [(name, i) for name in self.quantities for i in range(SEARCHED[name].count(self.layers))]
        return [every[i] for i in self.free]

    @property
    def names(self) -> list[str]:
        """A name for each axis, such as `velocity_2`, counted from 1."""
        return [SEARCHED[name].numbered(index) for name, index in self.axes]

    @property
    def owners(self) -> np.ndarray:
        """(dimensions,) the layer to which each axis belongs. An interface is the top of the layer below it."""
        return np.array([index + (name == "interfaces") for name, index in self.axes], int)

    def to_model(self, points: np.ndarray | Array) -> LayeredModel:
        """The models at `points` (..., dimensions), with NumPy or inside JAX as the points are."""
        xp, arrays = points.__array_namespace__(), split_row(self.every_value(points), self.layers, self.quantities)
        # Ranges are nested in order (see `Bounds`), so sorting keeps every value within its own.
        if self.layers > 2:
            arrays["interfaces"] = xp.sort(arrays["interfaces"])
        if self.increasing:
            arrays[self.increasing] = xp.sort(arrays[self.increasing])
        return self.ties.model(arrays, self.fastest)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        return self.values(self.to_model(points))

    def values(self, model: LayeredModel) -> np.ndarray:
        """The model's free parameters, (..., dimensions), in their own units.

        A user's model must have every array that is searched, but may leave out those that are fixed.
        """
        if model.layers != self.layers:
            raise InputError(f"expected one model of {self.layers} layers, as in the bounds; got {model.layers}.")
        given, fixed = arrays_of(model), split_row(self.low, self.layers, self.quantities)
        if missing := [name for name, _ in self.axes if name in ARRAYS and name not in given]:
            raise InputError(f"the bounds search {missing[0]}, so the model needs it too.")
        filled = {name: np.broadcast_to(row, model.batch_shape + row.shape) for name, row in fixed.items()}
        arrays = searchable(unchecked(**filled | given))
        return np.concatenate([arrays[name] for name in self.quantities], axis=-1)[..., list(self.free)]

    def from_model(self, model: LayeredModel) -> np.ndarray:
        """The point of `model`, which lies outside the cube if the model is outside the bounds."""
        return self._point_with(self.values(model))
