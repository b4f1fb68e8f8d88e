"""The earth as a grid in depth and distance."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.model import EarthModel, Shapes, arrays_of, property_of
from jaxfwi.earth.properties import PROPERTIES, with_every_property
from jaxfwi.errors import InputError, floats
from jaxfwi.settings import is_traced
from jaxfwi.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Pair = tuple[float, float]  # (down, across), or (z, x)
_STEEPEST = 45.0  # degrees, of the surface


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False, init=False)
@with_every_property
class GridModel(EarthModel):
    """An earth in two dimensions.

    Node (i, j) is at (z, x) = origin + (i, j) × spacing, and stands for the cell around it. The values at the edges go
    on outwards. It is a pytree, so `jax.grad` returns a `GridModel` of derivatives. With a leading axis on any array it
    is a batch, and `batch[i]` is one of its models.

    Attributes:
        velocity: (depth, distance) of P waves, m/s.
        spacing: between nodes, m: one number, or (down, across).
        density: like `velocity`, or one number, kg/m³; or "gardner" for Gardner's rule. None means uniform.
        origin: (z, x) of the first node, m, in the coordinates of the survey.
        q: like `velocity`, or one number: the quality factor of both kinds of wave. None means no attenuation.
        shear_velocity: like `velocity`, or one number, m/s. None means a fluid.
        elevation: (distance,) of the surface at each column, m. It is straight between columns, and goes on outwards at
            its last slope. Rows and `z` are then depths below it. A batch shares it, and it has no gradient.

    >>> GridModel(np.linspace([1500] * 81, [3000] * 81, 41), spacing=25)
    GridModel: 41 × 81 nodes, 1000 m deep and 2000 m wide
          property  least  greatest
    velocity (m/s)   1500      3000
    """

    _ARRAYS, _STATIC, _AXES = PROPERTIES, ("spacing", "origin"), 2

    velocity: np.ndarray
    spacing: float | Pair
    density: np.ndarray | None = None
    origin: Pair = (0.0, 0.0)
    elevation: np.ndarray | None = None

    def __init__(
        self,
        velocity: ArrayLike,
        spacing: ArrayLike,
        *,
        density: ArrayLike | str | None = None,
        origin: ArrayLike = (0, 0),
        elevation: ArrayLike | None = None,
        **others: ArrayLike | None,
    ) -> None:
        steps, corner = floats("spacing", spacing), floats("origin", origin)
        if steps.shape not in [(), (2,)] or not (np.isfinite(steps) & (steps > 0)).all():
            raise InputError(f"spacing: expected a positive number of metres, or (down, across); got {spacing!r:.60}.")
        if corner.shape != (2,) or not np.isfinite(corner).all():
            raise InputError(f"origin: expected the (z, x) of the first node, in metres; got {origin!r:.60}.")
        down, across = np.resize(steps, 2).tolist()
        vars(self).update(spacing=down if down == across else (down, across), origin=tuple(corner.tolist()))
        super().__init__({"density": density, **others}, velocity=velocity)
        vars(self)["elevation"] = None if elevation is None else _checked_elevation(elevation, len(self.x))

    def tree_flatten(self) -> tuple[list[object], tuple]:
        """A pytree's structure must be hashable, so the elevation goes as bytes."""
        leaves, static = super().tree_flatten()
        return leaves, (static, None if self.elevation is None else self.elevation.tobytes())

    @classmethod
    def tree_unflatten(cls, _static: Iterable | None, leaves: Iterable[object]) -> Self:
        static, elevation = _static or ()
        vars(model := super().tree_unflatten(static, leaves))["elevation"] = elevation and np.frombuffer(elevation)
        return model

    def _broadcast_shapes(self, given: Shapes) -> Shapes:
        grid, largest = given["velocity"], max(given.values(), key=len)
        if len(grid) not in (2, 3) or 0 in grid:
            raise InputError(
                f"velocity: got shape {grid}. Expected (depth, distance), or (models, depth, distance) for a batch. "
                "For layers, use fwi.LayeredModel."
            )
        for name, shape in given.items():
            if shape not in ((), grid[-2:], largest[-3:-2] + grid[-2:]):
                raise InputError(
                    f"{name}: its shape is {shape}, but velocity's is {grid}. Give it that shape, or one number."
                )
        return dict.fromkeys(given, largest)

    @property
    def z(self) -> np.ndarray:
        """The depth of each row, m."""
        return self.origin[0] + spacings_of(self)[0] * np.arange(self.velocity.shape[-2])

    @property
    def x(self) -> np.ndarray:
        """The distance of each column, m."""
        return self.origin[1] + spacings_of(self)[1] * np.arange(self.velocity.shape[-1])

    def velocity_at(self, *, x: ArrayLike, z: ArrayLike, quantity: str = "velocity") -> np.ndarray:
        """Velocity or another property in the cell at each position.

        `x` and `z` broadcast, and a batch adds a leading axis.
        """
        positions = np.stack(np.broadcast_arrays(floats("z", z), floats("x", x)), axis=-1)
        if not np.isfinite(positions).all():
            raise InputError("x, z: a position is not finite. Give each in metres.")
        cells = cells_at(positions, self.origin, spacings_of(self), self.velocity.shape[-2:])
        return property_of(self, quantity)[..., cells[..., 0], cells[..., 1]]

    def to_xarray(self) -> xr.Dataset:
        """`velocity` and each other property that the model has, along `z` and `x`; and any `elevation`."""
        import xarray as xr

        axes = ("model", "z", "x")[-self.velocity.ndim :]
        variables = {
            name: (axes, np.asarray(array), {"units": PROPERTIES[name].unit.replace("³", "3") or "1"})
            for name, array in arrays_of(self).items()
        }
        down, across = ("z", self.z, {"units": "m", "positive": "down"}), ("x", self.x, {"units": "m"})
        if self.elevation is not None:
            variables["elevation"] = ("x",), self.elevation, {"units": "m"}
        return xr.Dataset(variables, {"z": down, "x": across})

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each node, with `z`, `x`, `velocity` and each other property that the model has."""
        data = self.to_xarray()
        return data.to_dataframe(data.velocity.dims).reset_index()

    def _values_table(self) -> Table:
        title = f"GridModel: {len(self.z)} × {len(self.x)} nodes, {extent_of(self.z, self.x)}"
        title += f", in a batch of {len(self.velocity)}" * len(self.batch_shape)
        rows = [(PROPERTIES[name].label, float(a.min()), float(a.max())) for name, a in arrays_of(self).items()]
        if self.elevation is not None:
            rows.append(("elevation (m)", self.elevation.min(), self.elevation.max()))
        return Table(title, ["property", "least", "greatest"], rows)


def _checked_elevation(given: ArrayLike, columns: int) -> np.ndarray:
    if is_traced(given):
        raise InputError("elevation: JAX cannot trace it, since the mesh follows it. Give it as a NumPy array.")
    heights = floats("elevation", given)
    if heights.shape not in ((), (columns,)) or not np.isfinite(heights).all():
        raise InputError(
            f"elevation: expected a finite height for each of the {columns} columns, got {given!r:.60}. From surveyed "
            "points, use np.interp(x, distances, heights)."
        )
    return np.broadcast_to(heights, columns)


def extent_of(z: Sequence[float] | np.ndarray, x: Sequence[float] | np.ndarray) -> str:
    """In words, the rectangle from the first to the last of these depths and distances."""
    if z[0] or x[0]:
        return f"at z = {z[0]:g} to {z[-1]:g} m and x = {x[0]:.10g} to {x[-1]:.10g} m"
    return f"{z[-1]:g} m deep and {x[-1]:g} m wide"


def leading_property(earth: Any) -> str:
    """The velocity that matters most, in a grid or in its bounds."""
    return "velocity" if earth.shear_velocity is None else "shear_velocity"


def spacings_of(model: GridModel) -> Pair:
    """(down, across), m."""
    return model.spacing if isinstance(model.spacing, tuple) else (model.spacing, model.spacing)


def boundaries_of(model: GridModel) -> list[np.ndarray]:
    """The depths and the distances at which one cell ends and the next begins, m."""
    return [(nodes[1:] + nodes[:-1]) / 2 for nodes in (model.z, model.x)]


def slopes_of(model: GridModel) -> np.ndarray:
    """Of the surface, from each column to the next. A single column has one, which is 0."""
    if model.elevation is None or len(model.x) < 2:
        return np.zeros(max(len(model.x) - 1, 1))
    return np.diff(model.elevation) / spacings_of(model)[1]


def check_slopes(model: GridModel) -> None:
    if (angles := np.degrees(np.arctan(np.abs(slopes_of(model))))).max() > _STEEPEST + 1e-6:
        raise InputError(
            f"elevation: its slope is {angles.max():.0f}° at x = {model.x[angles.argmax()]:g} m, too steep for the "
            f"mesh, which takes up to {_STEEPEST:g}°. Smooth it there, and check that it is in metres."
        )


def cells_at(positions: np.ndarray, origin: Pair, spacing: Pair, shape: Sequence[int]) -> np.ndarray:
    """(..., 2) the row and column of a grid's cell at each (z, x); on a boundary, the one below or to the right."""
    return np.floor((positions - origin) / spacing + 0.5).clip(0, np.subtract(shape, 1)).astype(int)
