"""The map from the unit cube to the grids that `GridBounds` allow."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.grid import GridModel, spacings_of, unchecked_grid
from jaxfwi.earth.grid_bounds import WATER_DENSITY, GridBounds, sea_floor_at, velocity_range
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError
from jaxfwi.pytrees import static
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
    most = min(velocity_range(bounds)[0] / frequency / 5, bounds.width / 8, bounds.depth / 8)
    choices = _ROUND * 10.0 ** math.floor(math.log10(most))
    return float(choices[choices <= most * 1.001].max())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class GridParameterisation:
    """A `Parameterisation` of grids. Its unknowns are velocities, in an array of `shape` that is read by rows.

    A model has a row for each row of unknown cells; or several, where the sea floor would cut through those cells.

    Attributes:
        limits: (2,) their low and high.
        down, across: (rows, columns, node rows) and (columns, node columns) interpolate them onto the model's grid.
            They are None where each unknown is a cell.
        wet: (rows, columns) the share of each of the model's cells that is water.
        water: its velocity.
        below, x: `shape` each unknown's depth below the sea floor and its distance, m.
        surveyed: (2, 2) the least and the greatest (z, x) of any source or receiver, m.
        spacing: the width and the height of an unknown cell, m.
        finer: the model's rows to each of those.
    """

    TREND: ClassVar[int] = 4  # numbers that make a trend
    limits: Any
    down: Any
    across: Any
    wet: Any
    water: float
    below: Any
    x: Any
    surveyed: Any
    spacing: float = static()
    finer: int = static()
    density: float | str | None = static()

    @classmethod
    def of(cls, bounds: GridBounds, spacing: float, surveyed: Any = ((0, 0), (0, 0))) -> "GridParameterisation":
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
            down = across = None
            below = z[::finer] - floor
            below = below[(below >= 0).any(axis=1).argmax() :]
        else:
            down, across = (
                _hats((z - floor) / (bounds.depth - floor), bounds.nodes[0]),
                _hats(x / bounds.width, bounds.nodes[1]),
            )
            x = bounds.width * _even(bounds.nodes[1])
            below = _even(bounds.nodes[0])[:, None] * (bounds.depth - sea_floor_at(bounds, x))
        places = below, np.broadcast_to(x, below.shape), np.asarray(surveyed, float)
        return cls(bounds.velocity, down, across, wet, bounds.water_velocity, *places, spacing, finer, bounds.density)

    @property
    def model_spacing(self) -> float | tuple[float, float]:
        return self.spacing if self.finer == 1 else (self.spacing / self.finer, self.spacing)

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
        changes along the line, which at 0.5 it does not.
        """
        (low, high), (top, bottom, bend, tilt) = self.limits, shapes.T[..., None, None]
        top = low * (high / low) ** top
        depth, rate = self.below.clip(min=0) / self.below.max(), 2.5 * bend - 0.5001
        profile = top + bottom * (high - top) * np.expm1(-rate * depth) / np.expm1(-rate)
        along = (self.x - self.x.mean()) / max(np.ptp(self.x), self.spacing)
        slowness = np.exp(-_TILT * (2 * tilt - 1) * along)  # its mean is kept, and so the time from end to end
        return self.point_with(profile * slowness.mean(axis=-1, keepdims=True) / slowness).clip(0, 1)

    def to_model(self, points: Any) -> GridModel:
        xp: Any = np if isinstance(points, np.ndarray) else jnp
        rock = self.values_at(points).reshape(*points.shape[:-1], *self.shape)
        if self.dense:
            # The sliver of rock in a cell that is mostly water goes with the cell beneath, since no data could fix it.
            rock = xp.where(self.below < 0, xp.roll(rock, -1, axis=-2), rock)
            rock = xp.repeat(rock, self.finer, axis=-2)[..., : self.finer * self.shape[0] - self.finer // 2, :]
            above = max(len(self.wet) - rock.shape[-2], 0)
            rock = xp.pad(rock, [(0, 0)] * (points.ndim - 1) + [(above, 0), (0, 0)], "edge")[..., -len(self.wet) :, :]
        else:
            rock = (
                self.down * xp.swapaxes((rock[..., None, :] * self.across).sum(axis=-1), -1, -2)[..., None, :, :]
            ).sum(axis=-1)
        if self.density is None:
            return unchecked_grid(
                self.model_spacing, [(self.wet / self.water**2 + (1 - self.wet) / rock**2) ** -0.5, None]
            )
        # A cell that the sea floor crosses has the mean density and the mean compressibility of its parts.
        heavy = gardner(rock) if self.density == "gardner" else self.density + 0 * rock
        density = self.wet * WATER_DENSITY + (1 - self.wet) * heavy
        soft = self.wet / WATER_DENSITY / self.water**2 + (1 - self.wet) / heavy / rock**2
        return unchecked_grid(self.model_spacing, [(soft * density) ** -0.5, density])

    def from_model(self, model: GridModel) -> np.ndarray:
        """Of the nearest model in the space. The one given may have any grid, and its water is ignored."""
        self._check_covers(model)
        axes = zip(self.wet.shape, np.broadcast_to(self.model_spacing, 2), (model.z, model.x), strict=True)
        down, across = (_overlaps(*axis) for axis in axes)
        slowness, dry = down @ np.asarray(model.velocity, float) ** -2 @ across.T, self.wet < _TRACE  # it is squared
        dry[-1] = True
        if not self.dense:
            basis = (self.down[..., None] * self.across[:, None, :])[dry].reshape(-1, self.dimensions)
            return self.point_with(np.linalg.lstsq(basis, slowness[dry] ** -0.5, rcond=None)[0].reshape(self.shape))
        tops = (self.finer * np.arange(len(dry) // self.finer + (self.finer > 1)) - self.finer // 2).clip(min=0)
        total, count = (np.add.reduceat(each, tops)[-self.shape[0] :] for each in (slowness * dry, 1.0 * dry))
        first_in_rock = np.maximum(np.arange(self.shape[0])[:, None], (self.below < 0).sum(axis=0))
        total, count = (np.take_along_axis(each, first_in_rock, axis=0) for each in (total, count))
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

    def nudged(self, point: np.ndarray) -> GridModel:
        return self.to_model(point + NUDGE * np.eye(self.dimensions))

    def penalty(self, points: Any, gradient: bool = False) -> Any:
        return 0.0


def _even(count: int) -> np.ndarray:
    return np.linspace(0, 1, count) if count > 1 else np.array([0.5])


def _hats(shares: np.ndarray, count: int) -> np.ndarray:
    """(..., count) the weights of linear interpolation between so many even nodes, from 0 to 1."""
    return np.maximum(1 - np.abs(shares.clip(0, 1)[..., None] * (count - 1) - np.arange(count)), 0)


def _overlaps(count: int, spacing: float, nodes: np.ndarray) -> np.ndarray:
    """(count, nodes) the share of each of our cells that each of another grid's covers. Its last go on outwards."""
    edges = np.concatenate([[-np.inf], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
    return np.diff((edges / spacing - np.arange(count)[:, None]).clip(-0.5, 0.5))
