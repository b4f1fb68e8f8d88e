"""Grids against distance and depth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.model import arrays_of
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, one_of
from jaxfwi.plots.style import Style, finish


def draw_grid(ax: Axes, model: GridModel, seen: np.ndarray | None, quantity: str, image: Style) -> None:
    """For `model`: one property with its colour bar, hatched wherever a cell is not `seen` by the data."""
    drawn = draw_cells(ax, model, quantity, {"cmap": "viridis"} | image)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=PROPERTIES[quantity].label)
    if seen is not None and not seen.all():
        # The outer cells are repeated at the image's edges, so that the hatching covers them whole.
        left, right, bottom, top = drawn.get_extent()
        x, z, cells = np.r_[left, model.x, right], np.r_[top, model.z, bottom], np.pad(seen * 1.0, 1, "edge")
        ax.contourf(x, z, cells, [-1, 0.5], colors=[(1, 1, 1, 0.75)], hatches=["///"]).set(ec="0.6", lw=0)
        ax.fill([], [], fc="white", ec="0.6", hatch="///", label="not seen by the data")
    finish(ax, "lower right")


def draw_cells(ax: Axes, model: GridModel, quantity: str, image: Style) -> AxesImage:
    """To scale, unless that would make it a sliver. `image` has Matplotlib's properties, such as `vmin` and `cmap`."""
    if model.batch_shape:
        raise InputError(f"model: it is a batch of {model.batch_shape[0]}. Draw one of them, as model[0].")
    grids, (down, across) = arrays_of(model), spacings_of(model)
    values = grids[one_of("quantity", quantity, grids)]
    extent = model.x[0] - across / 2, model.x[-1] + across / 2, model.z[-1] + down / 2, model.z[0] - down / 2
    to_scale = 1 / 6 < len(model.x) * across / (len(model.z) * down) < 6
    ax.set(xlabel="distance (m)", ylabel="depth (m)", xlim=extent[:2], ylim=extent[2:])
    placed: Style = {"extent": extent, "aspect": "equal" if to_scale else "auto"}
    return ax.imshow(values, **placed | image)
