"""The map from the unit cube, where optimisers work, to layered models."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.model import LayeredModel, gardner, unchecked, unpack


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Cube:
    """Parameters are laid end to end: velocities, interfaces, then density and Q where they are present.

    The cube has one axis for each free parameter. It is a pytree, so new bounds compile nothing.

    Attributes:
        low, width: (parameters,) each range; the width of a fixed parameter is 0.
        free: indices of the parameters that have an axis.
        fields: the model's arrays that are present.
        tied: for each layer, whether its density follows Gardner's rule.
        increasing: whether velocity may not decrease with depth.
    """

    low: Any
    width: Any
    layers: int = field(metadata={"static": True})
    free: tuple[int, ...] = field(metadata={"static": True})
    fields: tuple[str, ...] = field(metadata={"static": True})
    tied: tuple[bool, ...] = field(metadata={"static": True})
    increasing: bool = field(metadata={"static": True})

    @property
    def dimensions(self) -> int:
        return len(self.free)

    @property
    def names(self) -> list[str]:
        """A name for each axis, such as `velocity_2`, counted from 1."""
        labels = unpack(self.low, self.layers, self.fields)
        names = [f"{name.removesuffix('s')}_{i + 1}" for name in labels for i in range(len(labels[name]))]
        return [names[i] for i in self.free]

    def decode(self, points: Any) -> LayeredModel:
        """The models at `points` (..., dimensions), with NumPy or inside JAX as the points are."""
        xp: Any = np if isinstance(points, np.ndarray) else jnp
        if self.dimensions < len(self.low):
            axis = np.zeros(len(self.low), int)
            axis[list(self.free)] = np.arange(self.dimensions)
            points = points[..., axis] if self.free else xp.zeros((*points.shape[:-1], 1))
        arrays = unpack(self.low + self.width * points, self.layers, self.fields)
        # Ranges are nested in order (see `Bounds`), so sorting keeps every value within its own.
        if self.layers > 2:
            arrays["interfaces"] = xp.sort(arrays["interfaces"])
        if self.increasing:
            arrays["velocity"] = xp.sort(arrays["velocity"])
        if any(self.tied):
            arrays["density"] = xp.where(np.array(self.tied), gardner(arrays["velocity"]), arrays["density"])
        return unchecked(**arrays)

    def values(self, model: LayeredModel) -> np.ndarray:
        """The model's free parameters, (..., dimensions), in their own units."""
        return np.concatenate([getattr(model, name) for name in self.fields], axis=-1)[..., list(self.free)]

    def encode(self, model: LayeredModel) -> np.ndarray:
        """The point of `model`, which lies outside the cube if the model is outside the bounds."""
        return (self.values(model) - self.low[list(self.free)]) / self.width[list(self.free)]
