"""The map from the unit cube to the grids that `GridBounds` allow."""

import math

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import WATER_DENSITY, GridBounds, sea_floor_at, velocity_range
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError
from jaxfwi.pytrees import pytree, static
from jaxfwi.settings import check_limit

_ROUND = np.array([1, 1.25, 2, 2.5, 4, 5, 8, 10])
_TILT = 0.3  # the most by which a trend's ln(velocity) changes from one end of the line to the other
# A cell that mixes water and rock blurs the sea floor, and can halve its reflection at the top of the band. The error
# goes as the square of the cell's height, so the model then has this many rows to each row of unknowns. It is odd, so
# that both have their edges at the same depths.
_FINER = 5
_TRACE = 0.01  # a cell with less than this share of water, or of rock, is not mixed
_SHALLOWEST = 0.25  # of the depth: a model that ends above it was not meant for this line


def spacing_for(bounds: GridBounds, frequency: float) -> float:
    """A round spacing with which a model holds all that waves of this frequency can see, m."""
    return round_spacing(min(velocity_range(bounds)[0] / frequency / 5, bounds.width / 8, bounds.depth / 8))


def round_spacing(most: float) -> float:
    choices = _ROUND * 10.0 ** math.floor(math.log10(most))
    return float(choices[choices <= most * 1.001].max())


@pytree
class GridParameterisation(Parameterisation):
    """A `Parameterisation` of grids. Its unknowns are velocities, in an array of `shape` that is read by rows.

    A model has a row for each row of unknown cells; or several, where the sea floor would cut through those cells.

    Attributes:
        limits: (2,) their low and high.
        hats: (rows, columns, node rows) and (columns, node columns) interpolate them onto the model's grid, down and
            across. None where each unknown is a cell.
        wet: (rows, columns) the share of each of the model's cells that is water.
        water: its velocity.
        below, x: `shape` each unknown's depth below the sea floor and its distance, m.
        surveyed: (2, 2) the least and the greatest (z, x) of any source or receiver, m.
        spacing: the width and the height of an unknown cell, m.
        finer: the model's rows to each of those.
    """

    TREND = 4  # numbers that make a trend
    limits: np.ndarray
    hats: tuple[np.ndarray, np.ndarray] | None
    wet: np.ndarray
    water: float
    below: np.ndarray
    x: np.ndarray
    surveyed: np.ndarray
    spacing: float = static()
    finer: int = static()
    density: float | str | None = static()

    @classmethod
    def of(cls, bounds: GridBounds, spacing: float, surveyed: ArrayLike = ((0, 0), (0, 0))) -> "GridParameterisation":
        for name in [*PROPERTIES, "poisson", "elevation"]:
            if name not in ("velocity", "density") and getattr(bounds, name) is not None:
                raise InputError(
                    f"{name}: in two dimensions only a solid has it. Leave it out, or give the bounds a shear_velocity."
                )
        rows, columns = (math.ceil(length / spacing - 1e-6) + 1 for length in (bounds.depth, bounds.width))
        what = f"Bytes for a model of {rows:,} × {columns:,} cells {spacing:g} m wide"
        check_limit("max_memory_bytes", 1500 * rows * columns, what, "Check the units, or lower the band.")
        floor = sea_floor_at(bounds, x := spacing * np.arange(columns))
        for finer in 1, _FINER:
            z = spacing / finer * np.arange(finer * (rows - 1) + 1)[:, None]
            wet = np.where(floor > 0, ((floor - z) * finer / spacing + 0.5).clip(0, 1), 0)
            if (np.minimum(wet, 1 - wet) < _TRACE).all():
                break
        if bounds.nodes is None:
            hats, below = None, z[::finer] - floor
            below = below[(below >= 0).any(axis=1).argmax() :]
        else:
            down, across = bounds.nodes
            hats = _hats((z - floor) / (bounds.depth - floor), down), _hats(x / bounds.width, across)
            x = bounds.width * _even(across)
            below = _even(down)[:, None] * (bounds.depth - sea_floor_at(bounds, x))
        places = below, np.broadcast_to(x, below.shape), np.asarray(surveyed, float)
        return cls(bounds.velocity, hats, wet, bounds.water_velocity, *places, spacing, finer, bounds.density)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.below.shape

    @property
    def steps(self) -> np.ndarray:
        """(2,) about how far apart its unknowns are, down and across, m."""
        lengths = np.array([np.ptp(self.below[:, 0]), np.ptp(self.x)])
        return np.maximum(lengths / np.maximum(np.subtract(self.shape, 1), 1), self.spacing)

    @property
    def dense(self) -> bool:
        """Whether every cell is an unknown. They are then too many to name in a table, or for a swarm."""
        return self.hats is None

    @property
    def dimensions(self) -> int:
        return self.below.size

    @property
    def names(self) -> list[str]:
        return [f"velocity_{row + 1}_{column + 1}" for row, column in np.ndindex(self.shape)]

    @property
    def ranges(self) -> np.ndarray:
        return np.broadcast_to(self.limits, (self.dimensions, 2))

    def point_with(self, velocities: np.ndarray) -> np.ndarray:
        """(..., dimensions) of velocities (..., *shape)."""
        return ((velocities - self.limits[0]) / np.ptp(self.limits)).reshape(*velocities.shape[:-2], -1)

    def trends(self, shapes: np.ndarray) -> np.ndarray:
        """(n, dimensions) of earths whose velocity only rises with depth below the sea floor.

        `shapes` (n, 4) are from 0 to 1: for the velocity at the top, that at the bottom, how early it rises, and how it
        changes along the line, which at 0.5 it does not.
        """
        (low, high), (top, bottom, bend, tilt) = self.limits, shapes.T[..., None, None]
        top = low * (high / low) ** top
        depth, rate = self.below.clip(min=0) / self.below.max(), 2.5 * bend - 0.5001
        profile = top + bottom * (high - top) * np.expm1(-rate * depth) / np.expm1(-rate)
        along = (self.x - self.x.mean()) / max(np.ptp(self.x), self.spacing)
        slowness = np.exp(-_TILT * (2 * tilt - 1) * along)  # its mean is kept, and so the time from end to end
        return self.point_with(profile * slowness.mean(axis=-1, keepdims=True) / slowness).clip(0, 1)

    def to_model(self, points: np.ndarray | Array) -> GridModel:
        xp, batch, (low, high), rows = points.__array_namespace__(), points.shape[:-1], self.limits, len(self.wet)
        rock = (low + (high - low) * points).reshape(batch + self.shape)
        if self.hats:
            down, across = self.hats
            rock = (down * (rock[..., None, :] * across).sum(axis=-1).mT[..., None, :, :]).sum(axis=-1)
        else:
            # The sliver of rock in a cell that is mostly water goes with the cell beneath, since no data could fix it.
            rock = xp.where(self.below < 0, xp.roll(rock, -1, axis=-2), rock)
            # Counted from the bottom, each row of unknowns fills `finer` of the model's. The first fills all above it.
            above_bottom = (np.arange(rows)[::-1] + self.finer // 2) // self.finer
            rock = rock[..., (self.shape[0] - 1 - above_bottom).clip(0), :]
        if self.density is None:
            density, squared_slowness = None, self.wet / self.water**2 + (1 - self.wet) / rock**2
        else:  # a cell that the sea floor crosses has the mean density and the mean compressibility of its parts
            heavy = gardner(rock) if self.density == "gardner" else self.density + 0 * rock
            density = self.wet * WATER_DENSITY + (1 - self.wet) * heavy
            squared_slowness = (self.wet / WATER_DENSITY / self.water**2 + (1 - self.wet) / heavy / rock**2) * density
        arrays = {"velocity": squared_slowness**-0.5, "density": density}
        spacing = self.spacing if self.finer == 1 else (self.spacing / self.finer, self.spacing)
        return GridModel.tree_unflatten(((spacing, (0.0, 0.0)), None), map(arrays.get, PROPERTIES))

    def from_model(self, model: GridModel) -> np.ndarray:
        """Of the nearest model that it can make. The one given may have any grid, and its water is ignored."""
        self._check_covers(model)
        down, across = map(overlaps, self.wet.shape, (self.spacing / self.finer, self.spacing), (model.z, model.x))
        slowness, dry = down @ np.asarray(model.velocity, float) ** -2 @ across.T, self.wet < _TRACE  # it is squared
        dry[-1] = True
        if self.hats:
            basis = (self.hats[0][..., None] * self.hats[1][:, None])[dry].reshape(-1, self.dimensions)
            return self.point_with(np.linalg.lstsq(basis, slowness[dry] ** -0.5, None)[0].reshape(self.shape))
        tops = (self.finer * np.arange(len(dry) // self.finer + (self.finer > 1)) - self.finer // 2).clip(min=0)
        first_in_rock = np.maximum(np.arange(self.shape[0])[:, None], (self.below < 0).sum(axis=0))
        total, count = (
            np.take_along_axis(np.add.reduceat(each, tops)[-self.shape[0] :], first_in_rock, axis=0)
            for each in (slowness * dry, 1.0 * dry)
        )
        return self.point_with((total / count) ** -0.5)

    def _check_covers(self, model: GridModel) -> None:
        """A model's edges go on outwards, which would hide a grid that is transposed or has its spacing in km."""
        (first, last), deep_enough = self.surveyed[:, 1], max(self.surveyed[1, 0], _SHALLOWEST * self.below.max())
        (down, across), z, x = spacings_of(model), model.z, model.x
        too_short = z[-1] + down < deep_enough, x[0] - across > first or x[-1] + across < last
        if any(short and np.ptp(model.velocity, axis).any() for axis, short in enumerate(too_short)):
            raise InputError(
                f"it runs from x = {x[0]:g} to {x[-1]:g} m and down to {z[-1]:g} m, but the line needs {first:g} to "
                f"{last:g} m and {deep_enough:g} m. Its axes are (depth, distance), and its spacing and origin are in "
                "the survey's metres: is it transposed, or in km?"
            )


def _even(count: int) -> np.ndarray:
    return np.linspace(0, 1, count) if count > 1 else np.array([0.5])


def _hats(shares: np.ndarray, count: int) -> np.ndarray:
    """(..., count) the weights of linear interpolation between so many even nodes, from 0 to 1."""
    return np.maximum(1 - np.abs(shares.clip(0, 1)[..., None] * (count - 1) - np.arange(count)), 0)


def overlaps(count: int, spacing: float, nodes: np.ndarray) -> np.ndarray:
    """(count, nodes) the share of each of our cells that each of another grid's covers. Its last go on outwards."""
    edges = np.concatenate([[-np.inf], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
    return np.diff((edges / spacing - np.arange(count)[:, None]).clip(-0.5, 0.5))
