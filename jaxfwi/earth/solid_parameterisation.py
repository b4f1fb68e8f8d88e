"""The map from the unit cube to the solid ground that `GridBounds` allow.

The unknowns are logarithms at nodes, between which they are linear: of shear velocity on a fine mesh of nodes, and of
the ratio of P to shear velocity and of Q on coarser ones. Rows thicken with depth, as surface waves' resolution does.
The unknowns are listed along the line, so that those which one shot senses lie together.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel, check_slopes
from jaxfwi.earth.grid_bounds import GridBounds, along
from jaxfwi.earth.grid_parameterisation import overlaps, round_spacing
from jaxfwi.earth.model import property_of
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.protocols import NUDGE, Parameterisation
from jaxfwi.earth.relations import gardner, velocity_ratio
from jaxfwi.errors import InputError
from jaxfwi.pytrees import pytree, static
from jaxfwi.settings import check_limit

SHEAR, RATIO = "shear_velocity", "velocity_ratio"
_ANY_SOIL = np.array([0.1, 0.495])  # Poisson's ratio, from dry to saturated
_THICKENING = 0.14  # the share by which each row of nodes is thicker than the one above
_TOP_ROW, _COLUMN = 0.36, 1.5  # in wavelengths of the slowest velocity allowed, at the highest frequency
_COARSER = {SHEAR: (1, 1), RATIO: (2, 8), "q": (6, 12)}  # down and across


class Field(NamedTuple):
    """One property's nodes.

    Attributes:
        limits: (2,) its low and high.
        z, x: (rows,) and (columns,) m.
        down, across: (cells, rows) and (cells, columns) interpolate it onto the model's grid.
        axes: (rows, columns) each node's axis of the cube.
    """

    limits: np.ndarray
    z: np.ndarray
    x: np.ndarray
    down: np.ndarray
    across: np.ndarray
    axes: np.ndarray

    @property
    def span(self) -> float:
        """The change of its logarithm across the cube."""
        return float(np.log(self.limits[1] / self.limits[0]))


@pytree
class SolidParameterisation(Parameterisation):
    """A `Parameterisation` of grids that carry shear waves.

    Attributes:
        fields, fixed: the properties that are searched, and the values of the others.
        knee: rows are evenly spaced in ln(depth + knee), m.
        like: a model on its grid.
        dense: whether the nodes are as many as the data can resolve, and so too many for a swarm.
    """

    TREND = 5  # numbers that make a trend
    fields: dict[str, Field]
    fixed: dict[str, float]
    velocity: np.ndarray | None
    knee: float
    like: GridModel
    density: float | str | None = static()
    dense: bool = static()

    @classmethod
    def of(cls, bounds: GridBounds, wavelength: float, interval: float, love: bool) -> "SolidParameterisation":
        """For waves down to a `wavelength`, and geophones an `interval` apart, m. Love waves sense no P velocity."""
        if np.any(bounds.water):
            raise InputError("water: in two dimensions a solid cannot lie under any. Leave it or shear_velocity out.")
        top = min(_TOP_ROW * wavelength, bounds.depth / 12)
        apart, knee = min(max(_COLUMN * wavelength, interval), bounds.width / 4), top / _THICKENING
        spacing = round_spacing(0.8 * top), round_spacing(0.6 * apart)
        shape = [
            math.ceil(length / step - 1e-6) + 1
            for length, step in zip((bounds.depth, bounds.width), spacing, strict=True)
        ]
        what = f"Bytes for a model of {shape[0]:,} × {shape[1]:,} cells {spacing[1]:g} m wide"
        check_limit("max_memory_bytes", 1500 * math.prod(shape), what, "Check the units, or lower the band.")
        like = GridModel(np.ones(shape), spacing)
        if bounds.elevation is not None:
            check_slopes(like := replace(like, elevation=along(bounds.elevation, like.x)))

        ratio = velocity_ratio(_ANY_SOIL if bounds.poisson is None else bounds.poisson)
        ranges = {SHEAR: bounds.shear_velocity, RATIO: ratio[[0, 0]] if love else ratio, "q": bounds.q}
        ranges = {name: pair for name, pair in ranges.items() if pair is not None}
        heights, fields = np.log1p(like.z / knee), {}
        counts = np.array(bounds.nodes or (heights[-1] / _THICKENING + 1, like.x[-1] / apart + 1))
        for name in (name for name, (low, high) in ranges.items() if low < high):
            # With nodes of the user's, only shear velocity changes from place to place.
            rows, columns = (
                np.round((counts - 1) / _COARSER[name] * (name == SHEAR or not bounds.nodes)).astype(int) + 1
            )
            z, x = np.linspace(0, heights[-1], rows), np.linspace(0, like.x[-1], columns)
            hats = _hats(heights, z), _hats(like.x, x)
            fields[name] = Field(ranges[name], knee * np.expm1(z), x, *hats, np.zeros((rows, columns), int))
        places = np.concatenate([each.x.repeat(len(each.z)) for each in fields.values()])
        axes = np.split(
            places.argsort(kind="stable").argsort(), np.cumsum([each.axes.size for each in fields.values()])
        )
        for each, own in zip(fields.values(), axes, strict=False):
            each.axes[:] = own.reshape(len(each.x), -1).T
        fixed = {name: float(pair[0]) for name, pair in ranges.items() if name not in fields}
        return cls(fields, fixed, bounds.velocity, knee, like, bounds.density, bounds.nodes is None)

    @property
    def dimensions(self) -> int:
        return sum(field.axes.size for field in self.fields.values())

    @property
    def names(self) -> list[str]:
        named = {
            axis: f"{name}_{row + 1}_{column + 1}"
            for name, field in self.fields.items()
            for (row, column), axis in np.ndenumerate(field.axes)
        }
        return [named[axis] for axis in sorted(named)]

    @property
    def ranges(self) -> np.ndarray:
        found = np.empty((self.dimensions, 2))
        for field in self.fields.values():
            found[field.axes] = field.limits
        return found

    def values_at(self, points: np.ndarray) -> np.ndarray:
        low, high = self.ranges.T
        return low * (high / low) ** points

    def to_model(self, points: np.ndarray | Array) -> GridModel:
        return self._model_of(self._cells_at(points))

    def changed(self, point: np.ndarray, changes: dict[str, np.ndarray]) -> GridModel:
        """The model at a point, with (depth, distance) added to each field's logarithm, as far as its limits allow."""
        cells = self._cells_at(point)
        return self._model_of(
            {name: (cells[name] * np.exp(changes[name])).clip(*self.fields[name].limits) for name in cells}
        )

    def from_model(self, model: GridModel) -> np.ndarray:
        """Of the nearest model that it can make. The one given may have any grid, and any P velocity and Q."""
        shear, point = property_of(model, SHEAR), np.empty(self.dimensions)
        down, across = map(
            overlaps, self.like.velocity.shape, np.broadcast_to(self.like.spacing, 2), (model.z, model.x)
        )
        cells = {SHEAR: shear, RATIO: model.velocity / shear, "q": shear * np.inf if model.q is None else model.q}
        for name, field in self.fields.items():
            values = cells[name] if name == SHEAR else cells[name].clip(*field.limits)
            shares = down @ np.log(values / field.limits[0]) @ across.T / field.span
            nodes = np.linalg.pinv(field.down) @ shares @ np.linalg.pinv(field.across).T
            point[field.axes] = nodes.clip(shares.min(), shares.max())  # a sharp bed makes them overshoot
        return point

    def trends(self, shapes: np.ndarray, tops: ArrayLike = (1e-9, 1e9)) -> np.ndarray:
        """(n, dimensions) of level ground that stiffens with depth.

        `shapes` (n, 5) are from 0 to 1: for the shear velocity at the top, which lies between the `tops` in m/s; that
        at the bottom; the depth of a step; the share of the rise that is in it; and P velocity over shear velocity.
        """
        shear, (top, bottom, depth, sudden, ratio) = self.fields[SHEAR], shapes.T[..., None]
        low, high = (np.log(np.divide(tops, shear.limits[0])) / shear.span).clip(0, 1)
        down, points = np.linspace(0, 1, len(shear.z)), np.full((len(shapes), self.dimensions), 0.5)
        top, rise = low + (high - low) * top, (1 - sudden) * down + sudden / (1 + np.exp(16 * (depth - down)))
        points[:, shear.axes] = (top + bottom * (1 - top) * rise)[..., None]
        if RATIO in self.fields:  # water raises it below the top
            index = self.fields[RATIO].axes
            points[:, index] = (0.15 + 0.7 * ratio * np.linspace(0, 2, len(index)).clip(max=1))[..., None]
        return points

    def directions(self, point: np.ndarray, columns: slice) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The n axes that change some `columns` of the model; and by each, the (n, depth, distance) derivatives."""
        cells = {name: values[:, columns] for name, values in self._cells_at(point).items()}
        here, axes, found = self._arrays_of(cells), [], []
        for name, field in self.fields.items():
            moved = self._arrays_of(cells | {name: cells[name] * np.exp(NUDGE * field.span)})
            (near,) = np.nonzero(field.across[columns].any(axis=0))
            hats = np.einsum("zr,xc->rczx", *map(np.float32, (field.down, field.across[columns, near])))
            hats = hats.reshape(-1, *hats.shape[2:])
            axes.append(field.axes[:, near].ravel())
            found.append({key: (hats, np.float32((moved[key] - here[key]) / NUDGE)) for key in here})
        changed = [key for key in here if any(each[key][1].any() for each in found)]
        return np.concatenate(axes), {
            key: np.concatenate([np.multiply(*each[key]) for each in found]) for key in changed
        }

    def _cells_at(self, points: np.ndarray | Array) -> dict[str, np.ndarray]:
        """(..., depth, distance) of each of the `fields`."""
        return {
            name: low * (high / low) ** (down @ points[..., axes] @ across.T)
            for name, ((low, high), _, _, down, across, axes) in self.fields.items()
        }

    def _arrays_of(self, cells: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        ones = 1 + 0 * (shear := cells[SHEAR])
        arrays = {name: value * ones for name, value in self.fixed.items() if value < np.inf} | cells
        velocity = shear * arrays.pop(RATIO)
        if self.velocity is not None:
            velocity = velocity.clip(*self.velocity).clip(min=2**0.5 * shear)
        if self.density:
            arrays["density"] = gardner(velocity) if self.density == "gardner" else self.density * ones
        return arrays | {"velocity": velocity}

    def _model_of(self, cells: dict[str, np.ndarray]) -> GridModel:
        return GridModel.tree_unflatten(self.like.tree_flatten()[1], map(self._arrays_of(cells).get, PROPERTIES))


def _hats(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(places, nodes) the weights of linear interpolation."""
    return np.transpose([np.interp(places, nodes, each) for each in np.eye(len(nodes))])
