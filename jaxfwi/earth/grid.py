"""The earth as a grid in depth and distance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.properties import ARRAYS
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError, floats, one_of
from jaxfwi.settings import is_traced
from jaxfwi.tables import PrintsAsTable, Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, init=False)
class GridModel(PrintsAsTable):
    """A fluid earth in two dimensions.

    Node (i, j) is at (z, x) = origin + (i, j) × spacing, and stands for the cell around it. The values at the edges go
    on outwards. It is a pytree, so `jax.grad` returns a `GridModel` of derivatives. With a leading axis on either array
    it is a batch, and `batch[i]` is one of its models.

    Attributes:
        velocity: (depth, distance), m/s.
        spacing: between nodes, m: one number, or (down, across).
        density: like `velocity`, or one number, kg/m³; or "gardner" for Gardner's rule. None means uniform.
        origin: (z, x) of the first node, m, in the coordinates of the survey.

    >>> GridModel(np.linspace([1500] * 81, [3000] * 81, 41), spacing=25)
    GridModel: 41 × 81 nodes, 1000 m deep and 2000 m wide
          property  least  greatest
    velocity (m/s)   1500      3000
    """

    velocity: np.ndarray
    spacing: Any
    density: np.ndarray | None = field(default=None, kw_only=True)
    origin: Any = field(default=(0.0, 0.0), kw_only=True)

    def __init__(
        self, velocity: ArrayLike, spacing: ArrayLike, *, density: ArrayLike | str | None = None, origin: Any = (0, 0)
    ) -> None:
        by_gardner = isinstance(density, str) and one_of("density", density, ["gardner"])
        given = {"velocity": velocity} | ({} if density is None or by_gardner else {"density": density})
        arrays = _checked_arrays(given)
        if by_gardner:
            arrays["density"] = gardner(arrays["velocity"])
        if (corner := floats("origin", origin)).shape != (2,) or not np.isfinite(corner).all():
            raise InputError(f"origin: expected the (z, x) of the first node, in metres; got {origin!r:.60}.")
        vars(self).update({"density": None} | arrays, spacing=_checked_spacing(spacing), origin=tuple(corner.tolist()))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one model, and (models,) for a batch."""
        return tuple(self.velocity.shape[:-2])

    @property
    def z(self) -> np.ndarray:
        """The depth of each row, m."""
        return self.origin[0] + spacings_of(self)[0] * np.arange(self.velocity.shape[-2])

    @property
    def x(self) -> np.ndarray:
        """The distance of each column, m."""
        return self.origin[1] + spacings_of(self)[1] * np.arange(self.velocity.shape[-1])

    def __getitem__(self, index: int | np.integer | slice | ArrayLike) -> GridModel:
        if not self.batch_shape:
            raise TypeError("Only a batch of models can be indexed; this is one model.")
        return jax.tree.map(lambda array: array[index], self)

    def velocity_at(self, *, x: ArrayLike, z: ArrayLike) -> np.ndarray:
        """The velocity of the cell at each position, m/s. `x` and `z` broadcast, and a batch adds a leading axis."""
        return self.velocity[(..., *cells_at(self, x, z))]

    def to_xarray(self) -> xr.Dataset:
        """`velocity` and any `density`, along `z` and `x`."""
        import xarray as xr

        axes = ("model",) * len(self.batch_shape) + ("z", "x")
        units = {"velocity": "m/s", "density": "kg/m3"}
        variables = {name: (axes, np.asarray(a), {"units": units[name]}) for name, a in grids_of(self).items()}
        down, across = ("z", self.z, {"units": "m", "positive": "down"}), ("x", self.x, {"units": "m"})
        return xr.Dataset(variables, {"z": down, "x": across})

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each node, with `z`, `x`, `velocity` and any `density`."""
        return self.to_xarray().to_dataframe(["model"] * len(self.batch_shape) + ["z", "x"]).reset_index()

    plot = drawn_by("model")

    def _table(self) -> Table:
        if not isinstance(self.velocity, np.ndarray | jax.Array) or is_traced(self):
            return Table("GridModel", ["velocity", "density"], [(self.velocity, self.density)])
        title = f"GridModel: {len(self.z)} × {len(self.x)} nodes, {extent_of(self.z, self.x)}"
        title += f", in a batch of {len(self.velocity)}" * len(self.batch_shape)
        rows = [(ARRAYS[name].label, float(a.min()), float(a.max())) for name, a in grids_of(self).items()]
        return Table(title, ["property", "least", "greatest"], rows)


def extent_of(z: Any, x: Any) -> str:
    """In words, the rectangle from the first to the last of these depths and distances."""
    if z[0] or x[0]:
        return f"at z = {z[0]:g} to {z[-1]:g} m and x = {x[0]:.10g} to {x[-1]:.10g} m"
    return f"{z[-1]:g} m deep and {x[-1]:g} m wide"


def unchecked_grid(spacing: Any, leaves: Sequence[object], origin: Any = (0.0, 0.0)) -> GridModel:
    """From its velocity and density. JAX puts gradients and placeholders there, so they must not be checked."""
    model = object.__new__(GridModel)
    vars(model).update(velocity=leaves[0], density=leaves[1], spacing=spacing, origin=origin)
    return model


jax.tree_util.register_pytree_node(
    GridModel,
    lambda model: ((model.velocity, model.density), (model.spacing, model.origin)),
    lambda place, leaves: unchecked_grid(place[0], leaves, place[1]),
)


def grids_of(model: GridModel) -> dict[str, np.ndarray]:
    """The arrays that the model has, by name."""
    return {"velocity": model.velocity} | ({} if model.density is None else {"density": model.density})


def spacings_of(model: GridModel) -> tuple[float, float]:
    """(down, across), m."""
    return model.spacing if isinstance(model.spacing, tuple) else (model.spacing, model.spacing)


def cells_at(model: GridModel, x: ArrayLike, z: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of the cell at each position; on a boundary, the one below or to the right."""
    positions = floats("z", z) - model.origin[0], floats("x", x) - model.origin[1]
    if not all(np.isfinite(position).all() for position in positions):
        raise InputError("x, z: a position is not finite. Give each in metres.")
    axes = zip(positions, spacings_of(model), model.velocity.shape[-2:], strict=True)
    rows, columns = (np.floor(at / step + 0.5).clip(0, count - 1).astype(int) for at, step, count in axes)
    return rows, columns


def _checked_spacing(spacing: ArrayLike) -> float | tuple[float, float]:
    steps = floats("spacing", spacing)
    if steps.shape not in [(), (2,)] or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(f"spacing: expected a positive number of metres, or (down, across); got {spacing!r:.60}.")
    down, across = np.broadcast_to(steps, 2).tolist()
    return down if down == across else (down, across)


def _checked_arrays(given: dict[str, Any]) -> dict[str, np.ndarray]:
    """Of one shape. Of an array that JAX traces only the shape can be checked. Any other stays NumPy's, and visible."""
    arrays: dict[str, Any] = {k: jnp.asarray(v, float) if is_traced(v) else floats(k, v) for k, v in given.items()}
    grid = arrays["velocity"].shape
    if len(grid) not in (2, 3) or 0 in grid:
        raise InputError(
            f"velocity: got shape {grid}. Expected (depth, distance), or (models, depth, distance) for a batch. "
            "For layers, use fwi.LayeredModel."
        )
    other = arrays.get("density", arrays["velocity"]).shape
    if other and (other[-2:] != grid[-2:] or len(other) > 3 or (len(other) == len(grid) and other != grid)):
        raise InputError(f"density: its shape is {other}, but velocity's is {grid}. Give it that shape, or one number.")
    for name, array in arrays.items():
        if not is_traced(array) and not (good := ARRAYS[name].allows(array)).all():
            index = np.argwhere(~good)[0]
            raise InputError(f"{name}{index.tolist()} is {array[tuple(index)]:g}. It must be {ARRAYS[name].rule}.")
    shape = max(grid, other, key=len)
    return {name: (jnp if is_traced(a) else np).broadcast_to(a, shape) for name, a in arrays.items()}
