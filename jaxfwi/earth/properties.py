"""The table of what the earth is made of, in layers and in grids alike.

Models, bounds, searches, tables, figures, files and jobs all loop over `PROPERTIES`. To add one, give it a row here
and use it in the physics.
"""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np


@dataclass(frozen=True)
class Property:
    """One quantity that a model or its bounds hold.

    Attributes:
        name: its keyword, job key, column and saved variable.
        words, unit: for labels. Any consistent units work; tables and figures are labelled for the usual ones.
        zero, infinite: whether that value is allowed. Otherwise values are positive and finite.
        below: what values must stay under.
        harmonic: whether its mean over depth is that of its inverse, as for a velocity, whose times add up.
    """

    name: str
    words: str
    unit: str = ""
    zero: bool = False
    infinite: bool = False
    below: float = np.inf
    harmonic: bool = False

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words

    @property
    def rule(self) -> str:
        """The limits in words, to follow "It must be"."""
        if self.below < np.inf:
            return f"at least 0 and below {self.below:g}"
        return "a finite number of 0 or more" if self.zero else "a positive, finite number"

    def allows(self, values: np.ndarray) -> np.ndarray:
        """Whether each value is within the limits. NaN is not."""
        high_enough = values >= 0 if self.zero else values > 0
        return high_enough & ((values < self.below) | (self.infinite & (values == np.inf)))

    def count(self, layers: int) -> int:
        """How many values a model of so many layers has."""
        return layers - 1 if self.name == "interfaces" else layers

    def numbered(self, index: int) -> str:
        """The name of one value, counted from 1, such as `velocity_2`."""
        return f"{'interface' if self.name == 'interfaces' else self.name}_{index + 1}"


PROPERTIES = {
    row.name: row
    for row in [
        Property("velocity", "velocity", "m/s", harmonic=True),  # of P waves
        Property("density", "density", "kg/m³"),
        Property("q", "Q", infinite=True, harmonic=True),  # infinite for no attenuation
        Property("shear_velocity", "shear velocity", "m/s", zero=True, harmonic=True),  # 0 for a fluid
    ]
}

# A model's arrays: its properties, and the depths between its layers. The order is that of a search's parameters.
ARRAYS = {"velocity": PROPERTIES["velocity"], "interfaces": Property("interfaces", "top", "m", zero=True)} | PROPERTIES
# What bounds can give a range for. Poisson's ratio stands in for a solid's P velocity.
SEARCHED = ARRAYS | {"poisson": Property("poisson", "Poisson's ratio", zero=True, below=0.5)}

Described = TypeVar("Described", bound=type)


def with_every_property(cls: Described) -> Described:
    """Before `dataclass`: give the class an optional field for each row of the table that it does not declare."""
    for name in PROPERTIES:  # in a fixed order, on which fingerprints depend
        if name not in cls.__annotations__:
            cls.__annotations__[name] = np.ndarray | None
            setattr(cls, name, field(default=None, kw_only=True))
    return cls
