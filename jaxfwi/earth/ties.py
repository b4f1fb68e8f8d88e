"""From the values that a search sets to a whole model, and back."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.relations import Values, gardner, poisson_ratio, velocity_ratio

_LEAST_VELOCITY_RATIO = math.sqrt(2)  # P over shear velocity where Poisson's ratio is 0; earth materials are above it


class Ties(NamedTuple):
    """For each layer of some bounds, which of its values follow from others.

    Attributes:
        by_poisson: whether P velocity follows from shear velocity and Poisson's ratio.
        by_gardner: whether density follows from P velocity.
    """

    by_poisson: tuple[bool, ...]
    by_gardner: tuple[bool, ...]

    @classmethod
    def of(cls, bounds: Bounds) -> "Ties":
        by_poisson = [] if bounds.poisson is None else np.isfinite(bounds.poisson[:, 0]).tolist()
        by_gardner = [] if bounds.density is None else np.isnan(bounds.density[:, 0]).tolist()
        return cls(tuple(by_poisson), tuple(by_gardner))

    def model(self, searched: Mapping[str, Values], fastest: Values) -> LayeredModel:
        """The models whose searched values these are, (..., layers) each, in NumPy or inside JAX.

        They may have fewer layers than the bounds. `fastest` (layers,) holds the upper bounds of P velocity.
        """
        arrays = dict(searched)
        velocity = arrays["velocity"]
        layers, xp = velocity.shape[-1], velocity.__array_namespace__()
        if "shear_velocity" in arrays:
            # Separate ranges for the two velocities hold pairs that no material has. Those get a higher P velocity.
            velocity = xp.maximum(velocity, xp.minimum(_LEAST_VELOCITY_RATIO * arrays["shear_velocity"], fastest))
        if any(self.by_poisson):
            tied = np.array(self.by_poisson[:layers])
            ratio = velocity_ratio(xp.where(tied, arrays["poisson"], 0))
            velocity = xp.where(tied, ratio * arrays["shear_velocity"], velocity)
        if any(self.by_gardner):
            arrays["density"] = xp.where(np.array(self.by_gardner[:layers]), gardner(velocity), arrays["density"])
        return unchecked(**arrays | {"velocity": velocity})


def searchable(model: LayeredModel) -> dict[str, np.ndarray]:
    """The model's arrays, and its Poisson's ratio if it has shear: all that bounds can give a range for."""
    arrays = arrays_of(model)
    if model.shear_velocity is not None:
        arrays["poisson"] = poisson_ratio(model.velocity, model.shear_velocity)
    return arrays
