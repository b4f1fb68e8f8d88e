"""The grids that a search may try, and the map to them from the unit cube."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.grid import GridModel, spacings_of, unchecked_grid
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError, floats, number, one_of, whole
from jaxfwi.pytrees import static
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table, cell

_WATER_DENSITY = 1025.0
_ROUND = np.array([1, 1.25, 2, 2.5, 4, 5, 8, 10])
_TILT = 0.3  # the most by which a trend's ln(velocity) changes from one end of the line to the other
_MOSTLY_WATER = 0.95  # a cell with more has no unknown of its own


@dataclass(frozen=True, eq=False, repr=False)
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

    >>> GridBounds(velocity=(1450, 5700), width=9200, depth=3200, water=200)
    GridBounds: 9200 m wide and 3200 m deep
          property         value
    velocity (m/s)  1450 to 5700
     sea floor (m)           200
       water (m/s)          1500
    """

    velocity: Any
    width: float
    depth: float
    _: KW_ONLY
    water: Any = 0
    water_velocity: float = 1500
    nodes: Any = None
    density: float | str | None = None

    def __post_init__(self) -> None:
        velocity, water = floats("velocity", self.velocity), floats("water", self.water)
        if velocity.shape != (2,) or not 0 < velocity[0] < velocity[1] < np.inf:
            raise InputError(f"velocity: expected one positive (low, high) pair, got {self.velocity!r:.60}.")
        for name in ("width", "depth", "water_velocity"):
            vars(self)[name] = number(name, getattr(self, name), above=0)
        if water.ndim and (water.shape[1:] != (2,) or not water.size or not (np.diff(water[:, 0]) > 0).all()):
            raise InputError(f"water: expected a depth, or (x, z) points with x rising; got {self.water!r:.60}.")
        vars(self).update(velocity=velocity, water=water if water.ndim else float(water))
        floor = water[:, 1] if water.ndim else water
        if not np.isfinite(water).all() or floor.min() < 0 or floor.max() >= self.depth:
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

    def _table(self) -> Table:
        floor = sea_floor_at(self, np.linspace(0, self.width, 1000))
        rows: list[tuple[str, object]] = [("velocity (m/s)", " to ".join(map(cell, self.velocity)))]
        if floor.any():
            rows += [("sea floor (m)", " to ".join(map(cell, np.unique([floor.min(), floor.max()]))))]
            rows += [("water (m/s)", self.water_velocity)]
        rows += [("nodes", "{} × {}".format(*self.nodes))] if self.nodes else []
        rows += [("density (kg/m³)", self.density)] if self.density else []
        return Table(f"GridBounds: {self.width:g} m wide and {self.depth:g} m deep", ["property", "value"], rows)


def sea_floor_at(bounds: GridBounds, x: np.ndarray) -> np.ndarray:
    """Its depth at each distance, m; 0 on land."""
    return np.interp(x, *bounds.water.T) if np.ndim(bounds.water) else np.full(np.shape(x), bounds.water)


def velocity_range(bounds: GridBounds) -> tuple[float, float]:
    """With any water's."""
    known = [*bounds.velocity, *[bounds.water_velocity] * bool(np.any(bounds.water))]
    return float(min(known)), float(max(known))


def spacing_for(bounds: GridBounds, frequency: float) -> float:
    """A round spacing with which a model holds all that waves of this frequency can see, m."""
    most = min(velocity_range(bounds)[0] / frequency / 5, bounds.width / 8, bounds.depth / 8)
    choices = _ROUND * 10.0 ** math.floor(math.log10(most))
    return float(choices[choices <= most * 1.001].max())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class GridSpace:
    """A `Space` of grids. Its unknowns are velocities, in an array of `shape` that is read by rows.

    Attributes:
        limits: (2,) their low and high.
        down, across: (rows, columns, node rows) and (columns, node columns) interpolate them onto the model's grid.
            They are None where each unknown is a cell.
        wet: (rows, columns) the share of each cell that is water.
        water: its velocity.
        below, x: `shape` each unknown's depth below the sea floor and its distance, m.
    """

    takes_values: ClassVar[bool] = False
    TREND: ClassVar[int] = 4  # numbers that make a trend
    limits: Any
    down: Any
    across: Any
    wet: Any
    water: float
    below: Any
    x: Any
    spacing: float = static()
    density: float | str | None = static()

    @classmethod
    def of(cls, bounds: GridBounds, spacing: float) -> "GridSpace":
        counts = [math.ceil(length / spacing - 1e-6) + 1 for length in (bounds.depth, bounds.width)]
        what = f"Bytes for a model of {counts[0]:,} × {counts[1]:,} cells {spacing:g} m wide"
        check_limit("max_memory_bytes", 1000 * math.prod(counts), what, "Check the units, or lower the band.")
        z, x = spacing * np.arange(counts[0])[:, None], spacing * np.arange(counts[1])
        floor = sea_floor_at(bounds, x)
        wet = np.where(floor > 0, ((floor - z) / spacing + 0.5).clip(0, 1), 0)
        if bounds.nodes is None:
            down = across = None
            below = (z - floor)[(wet < _MOSTLY_WATER).any(axis=1).argmax() :]
        else:
            down, across = (
                _hats((z - floor) / (bounds.depth - floor), bounds.nodes[0]),
                _hats(x / bounds.width, bounds.nodes[1]),
            )
            x = bounds.width * _even(bounds.nodes[1])
            below = _even(bounds.nodes[0])[:, None] * (bounds.depth - sea_floor_at(bounds, x))
        return cls(
            bounds.velocity, down, across, wet, bounds.water_velocity, below, x + 0 * below, spacing, bounds.density
        )

    @property
    def shape(self) -> tuple[int, int]:
        return tuple(self.below.shape)

    @property
    def steps(self) -> np.ndarray:
        """(2,) about how far apart its unknowns are, down and across, m."""
        lengths = np.array([np.ptp(self.below[:, 0]), np.ptp(self.x)])
        return np.maximum(lengths / np.maximum(np.subtract(self.shape, 1), 1), self.spacing)

    @property
    def dense(self) -> bool:
        """Whether every cell is an unknown. They are then too many to name in a table, or for a swarm."""
        return self.down is None

    @property
    def dimensions(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        return [f"velocity_{row + 1}_{column + 1}" for row, column in np.ndindex(self.shape)]

    @property
    def ranges(self) -> np.ndarray:
        return np.tile(self.limits, (self.dimensions, 1))

    def values_at(self, points: Any) -> Any:
        return self.limits[0] + (self.limits[1] - self.limits[0]) * points

    def point_with(self, velocities: np.ndarray) -> np.ndarray:
        """(..., dimensions) of velocities (..., *shape)."""
        return ((velocities - self.limits[0]) / np.ptp(self.limits)).reshape(*velocities.shape[:-2], -1)

    def trends(self, shapes: np.ndarray) -> np.ndarray:
        """(n, dimensions) of earths whose velocity only rises with depth below the sea floor.

        `shapes` (n, 4) are from 0 to 1: for the velocity at the top, that at the bottom, how early it rises, and how it
        changes along the line.
        """
        (low, high), (top, bottom, bend, tilt) = self.limits, shapes.T[..., None, None]
        top = low * (high / low) ** top
        depth, rate = self.below.clip(min=0) / self.below.max(), 2.5 * bend - 0.5001
        profile = top + bottom * (high - top) * np.expm1(-rate * depth) / np.expm1(-rate)
        along = (self.x - self.x.mean()) / max(np.ptp(self.x), self.spacing)
        return self.point_with(profile * np.exp(_TILT * (2 * tilt - 1) * along)).clip(0, 1)

    def decode(self, points: Any) -> GridModel:
        xp: Any = np if isinstance(points, np.ndarray) else jnp
        rock = self.values_at(points).reshape(*points.shape[:-1], *self.shape)
        if self.dense:
            rock = xp.pad(rock, [(0, 0)] * (points.ndim - 1) + [(len(self.wet) - self.shape[0], 0), (0, 0)], "edge")
        else:
            rock = (
                self.down * xp.swapaxes((rock[..., None, :] * self.across).sum(axis=-1), -1, -2)[..., None, :, :]
            ).sum(axis=-1)
        if self.density is None:
            return unchecked_grid(self.spacing, [(self.wet / self.water**2 + (1 - self.wet) / rock**2) ** -0.5, None])
        # A cell that the sea floor crosses has the mean density and the mean compressibility of its parts.
        heavy = gardner(rock) if self.density == "gardner" else self.density + 0 * rock
        density = self.wet * _WATER_DENSITY + (1 - self.wet) * heavy
        soft = self.wet / _WATER_DENSITY / self.water**2 + (1 - self.wet) / heavy / rock**2
        return unchecked_grid(self.spacing, [(soft * density) ** -0.5, density])

    def encode(self, model: GridModel) -> np.ndarray:
        """Of the nearest model in the space, which may have any grid. Its water is ignored."""
        rock, dry = self.rock_of(model), self.wet < 0.5
        if self.dense:
            return self.point_with(rock[-self.shape[0] :])
        basis = (self.down[..., None] * self.across[:, None, :])[dry].reshape(-1, self.dimensions)
        return self.point_with(np.linalg.lstsq(basis, rock[dry], rcond=None)[0].reshape(self.shape))

    def rock_of(self, model: GridModel) -> np.ndarray:
        """(rows, columns) a model's velocity below the sea floor, averaged over our cells in squared slowness."""
        if model.velocity.shape == self.wet.shape and model.spacing == self.spacing:
            slowness = np.asarray(model.velocity, float) ** -2
        else:
            axes = zip(self.wet.shape, spacings_of(model), model.velocity.shape, strict=True)
            down, across = (_overlaps(count, self.spacing, cells, step) for count, step, cells in axes)
            slowness = down @ np.asarray(model.velocity, float) ** -2 @ across.T
        dry = np.maximum(1 - self.wet, 1 - _MOSTLY_WATER)
        rock = np.maximum((slowness - (1 - dry) / self.water**2) / dry, 1e-30) ** -0.5
        return np.where(self.wet > 0, rock.clip(*self.limits), rock)

    def nudged(self, point: np.ndarray) -> GridModel:
        return self.decode(point + NUDGE * np.eye(self.dimensions))

    def penalty(self, points: Any, gradient: bool = False) -> Any:
        return 0.0


def _even(count: int) -> np.ndarray:
    return np.linspace(0, 1, count) if count > 1 else np.array([0.5])


def _hats(shares: np.ndarray, count: int) -> np.ndarray:
    """(..., count) the weights of linear interpolation between so many even nodes, from 0 to 1."""
    return np.maximum(1 - np.abs(shares.clip(0, 1)[..., None] * (count - 1) - np.arange(count)), 0)


def _overlaps(count: int, spacing: float, cells: int, step: float) -> np.ndarray:
    """(count, cells) the share of each of our cells that each of another grid's covers. Its last go on outwards."""
    edges = np.concatenate([[-np.inf], step * (np.arange(1, cells) - 0.5), [np.inf]])
    return np.diff((edges / spacing - np.arange(count)[:, None]).clip(-0.5, 0.5))
