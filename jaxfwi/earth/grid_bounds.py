"""The grids that a search may try."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jaxfwi.earth.bounds import checked_range, range_in_words
from jaxfwi.earth.properties import PROPERTIES, with_every_property
from jaxfwi.errors import InputError, floats, number, one_of, whole
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table

WATER_DENSITY = 1025.0  # kg/m³
_LIGHTEST_SEA_FLOOR = 100.0  # kg/m³; anything less was meant in other units


@dataclass(frozen=True, eq=False, repr=False)
@with_every_property
class GridBounds(PrintsAsTable):
    """An earth in two dimensions, of which only the size and the range of velocity are known.

    Attributes:
        velocity: (low, high) below any water, m/s.
        width, depth: of the model, from x = 0 and z = 0, m.
        water: the sea floor's depth, m: a number, or (x, z) points with straight lines between them.
        water_velocity: m/s.
        nodes: (rows, columns). The unknowns are then the velocities at so many even points from the sea floor down, and
            the model is linear between them. With None, they are those of cells about a fifth of a wavelength wide.
        density: below the water, kg/m³: a number, or "gardner" for Gardner's rule. None means the same everywhere.
        q, shear_velocity: a (low, high) pair or a number. The bounds hold them, but no search can use them yet, so a
            `Problem` refuses them.

    >>> GridBounds(velocity=(1450, 5700), width=9200, depth=3200, water=200)
    GridBounds: 9200 m wide and 3200 m deep
          property         value
    velocity (m/s)  1450 to 5700
     sea floor (m)           200
       water (m/s)          1500
    """

    velocity: Any  # any pair; once built, an array
    width: float
    depth: float
    _: KW_ONLY
    water: Any = 0
    water_velocity: float = 1500
    nodes: tuple[int, int] | None = None
    density: float | str | None = None

    def __post_init__(self) -> None:
        velocity, water = floats("velocity", self.velocity), floats("water", self.water)
        if velocity.shape != (2,) or not 0 < velocity[0] < velocity[1] < np.inf:
            raise InputError(f"velocity: expected one positive (low, high) pair, got {self.velocity!r:.60}.")
        for name, quantity in PROPERTIES.items():
            if name != "density" and (given := getattr(self, name)) is not None:
                vars(self)[name] = checked_range(name, given, quantity)
        for name in ("width", "depth", "water_velocity"):
            vars(self)[name] = number(name, getattr(self, name), above=0)
        if water.ndim and (water.shape[1:] != (2,) or not water.size or not (np.diff(water[:, 0]) > 0).all()):
            raise InputError(f"water: expected a depth, or (x, z) points with x rising; got {self.water!r:.60}.")
        vars(self)["water"] = water if water.ndim else float(water)
        floor = water[:, 1] if water.ndim else water
        if not np.isfinite(water).all() or floor.min() < 0 or floor.max() >= self.depth:
            raise InputError(f"water: the sea floor must lie from 0 down to less than the depth, {self.depth:g} m.")
        if np.ptp(floor) and not (water[-1, 0] > self.width / 100 and water[0, 0] < self.width):
            raise InputError(
                f"water: the sea floor's points lie from x = {water[0, 0]:g} to {water[-1, 0]:g}, but the model runs "
                f"from 0 to {self.width:g} m. Give x in metres from the model's left edge, as the survey has it."
            )
        if self.nodes is not None:
            if np.shape(self.nodes) != (2,):
                raise InputError(f"nodes: expected (rows, columns), as in (4, 3); got {self.nodes!r:.60}.")
            vars(self)["nodes"] = tuple(whole("nodes", count) for count in self.nodes)
            check_limit("max_parameters", math.prod(self.nodes), "Nodes", "Leave nodes out to invert every cell.")
        if isinstance(self.density, str):
            one_of("density", self.density, ["gardner"])
        elif self.density is not None:
            vars(self)["density"] = number("density", self.density, above=0)
            if floor.any() and self.density < _LIGHTEST_SEA_FLOOR:
                raise InputError(
                    f"density: {self.density:g} would make the ground far lighter than the water above it, which has "
                    f"{WATER_DENSITY:g} kg/m³. Give it in kg/m³, and not g/cm³."
                )

    def _table(self) -> Table:
        floor = sea_floor_at(self, np.linspace(0, self.width, 1000))
        ranges = {quantity.label: getattr(self, name) for name, quantity in PROPERTIES.items() if name != "density"}
        rows: dict[str, object] = {label: range_in_words(*pair) for label, pair in ranges.items() if pair is not None}
        if floor.any():
            rows |= {"sea floor (m)": range_in_words(floor.min(), floor.max()), "water (m/s)": self.water_velocity}
        rows |= {"nodes": self.nodes and "{} × {}".format(*self.nodes), "density (kg/m³)": self.density}
        shown = [row for row in rows.items() if row[1]]
        return Table(f"GridBounds: {self.width:g} m wide and {self.depth:g} m deep", ["property", "value"], shown)


def sea_floor_at(bounds: GridBounds, x: np.ndarray) -> np.ndarray:
    """Its depth at each distance, m; 0 on land."""
    return np.interp(x, *bounds.water.T) if np.ndim(bounds.water) else np.full(np.shape(x), bounds.water)


def velocity_range(bounds: GridBounds) -> tuple[float, float]:
    """With any water's."""
    known = [*bounds.velocity, *[bounds.water_velocity] * bool(np.any(bounds.water))]
    return float(min(known)), float(max(known))
