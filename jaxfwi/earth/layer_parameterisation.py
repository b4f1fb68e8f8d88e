"""The map from the unit cube, where optimisers work, to layered models."""

from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity, searched_ranges
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.properties import ARRAYS, SEARCHED
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.rows import split_row
from jaxfwi.earth.ties import Ties, searchable
from jaxfwi.errors import InputError
from jaxfwi.pytrees import static


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LayerParameterisation:
    """Parameters are laid end to end, in the order of `SEARCHED`. The cube has one axis for each that is free.

    It is a pytree, so new bounds compile nothing.

    Attributes:
        low, width: (parameters,) each range; the width of a fixed parameter is 0.
        fastest: (layers,) the upper bounds of P velocity.
        free: indices of the parameters that have an axis.
        quantities: the names of the arrays that are laid end to end.
        increasing: the name of the velocity that may not decrease with depth, or None.
    """

    low: np.ndarray
    width: np.ndarray
    fastest: np.ndarray
    layers: int = static()
    free: tuple[int, ...] = static()
    quantities: tuple[str, ...] = static()
    ties: Ties = static()
    increasing: str | None = static()

    @classmethod
    def of(cls, bounds: Bounds) -> "LayerParameterisation":
        ranges = searched_ranges(bounds)
        # A value that follows from others is held at 1, and overwritten when a point is decoded.
        low, high = np.nan_to_num(np.concatenate(list(ranges.values())), nan=1.0, posinf=np.inf).T
        free = low < high
        return cls(
            low=low.copy(),
            width=np.subtract(high, low, out=np.zeros_like(low), where=free),
            fastest=bounds.velocity[:, 1].copy(),
            layers=bounds.layers,
            free=tuple(np.flatnonzero(free).tolist()),
            quantities=tuple(ranges),
            ties=Ties.of(bounds),
            increasing=leading_velocity(bounds) if bounds.increasing else None,
        )

    @property
    def dimensions(self) -> int:
        return len(self.free)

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
    def ranges(self) -> np.ndarray:
        return np.column_stack([self.low, self.low + self.width])[list(self.free)]

    @property
    def owners(self) -> np.ndarray:
        """(dimensions,) the layer to which each axis belongs. An interface is the top of the layer below it."""
        return np.array([index + 1 if name == "interfaces" else index for name, index in self.axes], int)

    def to_model(self, points: np.ndarray | jax.Array) -> LayeredModel:
        """The models at `points` (..., dimensions), with NumPy or inside JAX as the points are."""
        xp: ModuleType = np if isinstance(points, np.ndarray) else jnp
        if self.dimensions < len(self.low):
            axis = np.zeros(len(self.low), int)  # a fixed parameter may read any axis, since its width is 0
            axis[list(self.free)] = np.arange(self.dimensions)
            points = points[..., axis] if self.free else xp.zeros((*points.shape[:-1], 1))
        arrays = split_row(xp.add(self.low, self.width * points), self.layers, self.quantities)
        # Ranges are nested in order (see `Bounds`), so sorting keeps every value within its own.
        if self.layers > 2:
            arrays["interfaces"] = xp.sort(arrays["interfaces"])
        if self.increasing:
            arrays[self.increasing] = xp.sort(arrays[self.increasing])
        return self.ties.model(arrays, self.fastest)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        return self.values(self.to_model(points))

    def nudged(self, point: np.ndarray) -> LayeredModel:
        return self.to_model(point + NUDGE * np.eye(self.dimensions))

    def penalty(self, points: object, gradient: bool = False) -> float:
        return 0.0

    def values(self, model: LayeredModel) -> np.ndarray:
        """The model's free parameters, (..., dimensions), in their own units."""
        arrays = searchable(self._filled(model))
        return np.concatenate([arrays[name] for name in self.quantities], axis=-1)[..., list(self.free)]

    def from_model(self, model: LayeredModel) -> np.ndarray:
        """The point of `model`, which lies outside the cube if the model is outside the bounds."""
        return (self.values(model) - self.low[list(self.free)]) / self.width[list(self.free)]

    def _filled(self, model: LayeredModel) -> LayeredModel:
        """A user's model must have every array that is searched, but may leave out those that are fixed."""
        if model.layers != self.layers:
            raise InputError(f"expected one model of {self.layers} layers, as in the bounds; got {model.layers}.")
        arrays = arrays_of(model)
        for name in self.quantities:
            if name in ARRAYS and name not in arrays:
                if any(name == searched for searched, _ in self.axes):
                    raise InputError(f"the bounds search {name}, so the model needs it too.")
                fixed = split_row(self.low, self.layers, self.quantities)[name]
                arrays[name] = np.broadcast_to(fixed, model.velocity.shape)
        return unchecked(**arrays)
