"""Grids against distance and depth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.image import AxesImage

from jaxfwi.earth.grid import GridModel, leading_property, spacings_of
from jaxfwi.earth.model import arrays_of, with_arrays
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.site import ASCE_LIMITS
from jaxfwi.errors import InputError, one_of
from jaxfwi.inversion.result import Result, half_widths
from jaxfwi.plots.style import BLUE, Style, finish
from jaxfwi.posterior.local import LEVEL


def draw_grid(ax: Axes, model: GridModel, seen: np.ndarray | None, quantity: str | None, image: Style) -> None:
    """For `model`: one property with its colour bar, hatched wherever a cell is not `seen` by the data."""
    drawn = draw_cells(ax, model, quantity := quantity or leading_property(model), {"cmap": "viridis"} | image)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=PROPERTIES[quantity].label)
    if seen is not None and not seen.all():
        # The outer cells are repeated at the image's edges, so that the hatching covers them whole.
        (top, bottom), (left, right) = _ends(model)
        z, x = np.broadcast_arrays(np.r_[top, model.z, bottom][:, None], np.r_[left, model.x, right])
        cells, faded = np.pad(seen * 1.0, 1, "edge"), [(1, 1, 1, 0.75)]
        ax.contourf(x, heights(model, x, z), cells, [-1, 0.5], colors=faded, hatches=["///"]).set(ec="0.6", lw=0)
        ax.fill([], [], fc="white", ec="0.6", hatch="///", label="not seen by the data")
    finish(ax, "lower right")


def draw_half_widths(result: Result, ax: Axes) -> None:
    """Of the leading property's intervals, for a grid that has them."""
    model, name = result.model, leading_property(result.model)
    half = 100 * np.asarray(half_widths(result))
    image = {"cmap": "magma_r", "vmin": 0, "vmax": np.quantile(half, 0.98) or None}
    drawn = draw_cells(ax, with_arrays(model, **{name: half}), name, image)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=f"{LEVEL:.0%} interval (± %)")


def draw_vs30(result: Result, ax: Axes) -> None:
    """Along the line, over the limits of the site classes of ASCE 7-22. It has gaps where the data see nothing."""
    assert result.sites is not None
    sites = result.sites.reindex(result.model.x)
    ax.fill_between(sites.index, sites.low, sites.high, color=BLUE, alpha=0.25, lw=0, label=f"{LEVEL:.0%} interval")
    ax.plot(sites.vs30, color=BLUE)
    ends = 0.85 * sites.low.min(), 1.15 * sites.high.max()
    limits = np.clip([0, *ASCE_LIMITS.values()], *ends)
    for name, low, high in zip(ASCE_LIMITS, limits, limits[1:], strict=False):
        if high - low > 0.08 * np.ptp(ends):
            ax.axhline(low, color="0.6", lw=0.6)
            ax.text(1.01, (low + high) / 2, f"class {name}", transform=ax.get_yaxis_transform(), va="center")
    finish(ax, "upper left", xlabel="distance (m)", ylabel="Vs30 (m/s)", xlim=_ends(result.model)[1], ylim=ends)


def draw_cells(ax: Axes, model: GridModel, quantity: str, image: Style) -> AxesImage | QuadMesh:
    """To scale, unless that would make it a sliver. `image` has Matplotlib's properties, such as `vmin` and `cmap`."""
    if model.batch_shape:
        raise InputError(f"model: it is a batch of {model.batch_shape[0]}. Draw one of them, as model[0].")
    grids, ends = arrays_of(model), _ends(model)
    to_scale = 1 / 6 < np.ptp(ends[1]) / np.ptp(ends[0]) < 6
    ax.set(xlabel="distance (m)", ylabel="depth (m)" if model.elevation is None else "elevation (m)")
    ax.set_aspect(image.pop("aspect", "equal" if to_scale else "auto"))
    return draw_values(ax, model, grids[one_of("quantity", quantity, grids)], ends, image)


def draw_values(ax: Axes, model: GridModel, values: np.ndarray, ends: np.ndarray, image: Style) -> AxesImage | QuadMesh:
    """Even cells (depth, distance) between `ends` ((top, bottom), (left, right)), under the model's surface."""
    if model.elevation is None:
        placed: Style = {"extent": (*ends[1], *ends[0, ::-1]), "aspect": ax.get_aspect()}
        return ax.imshow(values, **placed | image)
    edges = (np.linspace(first, last, count + 1) for (first, last), count in zip(ends, values.shape, strict=True))
    z, x = np.meshgrid(*edges, indexing="ij")
    return ax.pcolormesh(x, heights(model, x, z), values, **image)


def heights(model: GridModel, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Where places are drawn up the figure: at their depth, or with relief at their elevation."""
    return z if model.elevation is None else np.interp(x, model.x, model.elevation) - z


def _ends(model: GridModel) -> np.ndarray:
    """((top, bottom), (left, right)) of its cells, m."""
    return np.array([model.z[[0, -1]], model.x[[0, -1]]]) + np.outer(spacings_of(model), [-0.5, 0.5])
