"""The grids that a search may try."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jaxfwi.earth.bounds import checked_range, range_in_words
from jaxfwi.earth.grid import leading_property
from jaxfwi.earth.properties import SEARCHED, with_every_property
from jaxfwi.errors import InputError, floats, number, one_of, whole
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table

WATER_DENSITY = 1025.0  # kg/m³
_LIGHTEST_SEA_FLOOR = 100.0  # kg/m³; anything less was meant in other units
_RANGES = [name for name in SEARCHED if name not in ("interfaces", "density")]
_REQUIRED: Any = None  # lets `velocity`, which comes first, be left out for a solid


@dataclass(frozen=True, eq=False, repr=False)
@with_every_property
class GridBounds(PrintsAsTable):
    """An earth in two dimensions, of which only the size and the range of velocity are known.

    Attributes:
        velocity: (low, high) of P waves below any water, m/s. In a solid `poisson` sets it, and this only limits it.
        width, depth: of the model, from x = 0 and z = 0, m.
        water: the sea floor's depth, m: a number, or (x, z) points with straight lines between them.
        water_velocity: m/s.
        nodes: (rows, columns). The unknowns are then the velocities at so many points from the sea floor down, and the
            model is linear between them. With None, there is one for about each fifth of a wavelength.
        density: below the water, kg/m³: a number, or "gardner" for Gardner's rule. None means the same everywhere.
        shear_velocity: (low, high), m/s. It makes the ground a solid, for Rayleigh or Love waves.
        poisson, q: of a solid, each a (low, high) pair or a number. By default Poisson's ratio is from 0.1 to 0.495,
            and there is no attenuation.
        elevation: of a solid's surface, m: (x, elevation) points with straight lines between them.

    >>> GridBounds(velocity=(1450, 5700), width=9200, depth=3200, water=200)
    GridBounds: 9200 m wide and 3200 m deep
          property         value
    velocity (m/s)  1450 to 5700
     sea floor (m)           200
       water (m/s)          1500
    """

    velocity: Any = None  # any pair; once built, an array
    width: float = _REQUIRED
    depth: float = _REQUIRED
    _: KW_ONLY
    water: Any = 0
    water_velocity: float = 1500
    nodes: tuple[int, int] | None = None
    density: float | str | None = None
    q: Any = None
    shear_velocity: Any = None
    poisson: Any = None
    elevation: Any = None

    def __post_init__(self) -> None:
        leading = floats(name := leading_property(self), getattr(self, name))
        if leading.shape != (2,) or not 0 < leading[0] < leading[1] < np.inf:
            raise InputError(f"{name}: expected one positive (low, high) pair, got {getattr(self, name)!r:.60}.")
        for name in _RANGES:
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = checked_range(name, given, SEARCHED[name])
        for name in ("width", "depth", "water_velocity"):
            vars(self)[name] = number(name, getattr(self, name), above=0)
        for name in ["water", *["elevation"] * (self.elevation is not None)]:
            vars(self)[name] = _checked_surface(name, getattr(self, name), self.width)
        floor = self.water[:, 1] if np.ndim(self.water) else np.array(self.water)
        if floor.min() < 0 or floor.max() >= self.depth:
            raise InputError(f"water: the sea floor must lie from 0 down to less than the depth, {self.depth:g} m.")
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
        ranges = {SEARCHED[name].label: getattr(self, name) for name in _RANGES}
        rows: dict[str, object] = {label: range_in_words(*pair) for label, pair in ranges.items() if pair is not None}
        if floor.any():
            rows |= {"sea floor (m)": range_in_words(floor.min(), floor.max()), "water (m/s)": self.water_velocity}
        if self.elevation is not None:
            heights = along(self.elevation, np.linspace(0, self.width, 1000))
            rows["elevation (m)"] = range_in_words(heights.min(), heights.max())
        rows |= {"nodes": self.nodes and "{} × {}".format(*self.nodes), "density (kg/m³)": self.density}
        shown = [row for row in rows.items() if row[1]]
        return Table(f"GridBounds: {self.width:g} m wide and {self.depth:g} m deep", ["property", "value"], shown)


def _checked_surface(name: str, given: object, width: float) -> float | np.ndarray:
    """One level, or (points, 2) distances and levels."""
    points = floats(name, given)
    rising = not points.ndim or (points.shape[1:] == (2,) and points.size and (np.diff(points[:, 0]) > 0).all())
    if not (rising and np.isfinite(points).all()):
        level = "a depth, or (x, z)" if name == "water" else "a height, or (x, elevation)"
        raise InputError(f"{name}: expected {level} points with x rising; got {given!r:.60}.")
    if points.ndim and np.ptp(points[:, 1]) and not (points[-1, 0] > width / 100 and points[0, 0] < width):
        raise InputError(
            f"{name}: its points lie from x = {points[0, 0]:g} to {points[-1, 0]:g}, but the model runs from 0 to "
            f"{width:g} m. Give x in metres from the model's left edge, as the survey has it."
        )
    return points if points.ndim else float(points)


def along(surface: float | np.ndarray, x: np.ndarray) -> np.ndarray:
    """The level at each distance of a surface that is given as `GridBounds` take it, m."""
    return np.interp(x, *surface.T) if isinstance(surface, np.ndarray) else np.full(np.shape(x), surface)


def sea_floor_at(bounds: GridBounds, x: np.ndarray) -> np.ndarray:
    """Its depth at each distance, m; 0 on land."""
    return along(bounds.water, x)


def velocity_range(bounds: GridBounds) -> tuple[float, float]:
    """Of the slowest kind of wave, with any water's."""
    known = [*getattr(bounds, leading_property(bounds)), *[bounds.water_velocity] * bool(np.any(bounds.water))]
    return float(min(known)), float(max(known))
