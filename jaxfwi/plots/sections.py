"""A line's section: a property against position and depth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, expect
from jaxfwi.plots.style import BLUE, RED, as_columns, axes, edges_of, finish
from jaxfwi.studies.section import DONE, Section, main_property, trusted_reach

_WIDEST = 3  # a gather's column, in usual spacings; beyond that the line has a hole
_MOST_TICKS = 12
_MARGIN = 1.25  # the figure goes this many times as deep as the data see


def section(shown: Section, quantity: str | None = None, *, band: bool = False, ax: Axes | None = None) -> Axes:
    """One column for each gather, paled below its depth of investigation.

    A gather that did not converge is all pale, and one that failed is a gap.

    Args:
        quantity: a property of the layers; by default shear velocity if there is any, and otherwise velocity.
        band: draw the width of the 90% band, as a share of its median, in place of the value.
    """
    expect("shown", shown, Section)
    quantity = quantity or main_property(shown)
    values, label = shown.values(quantity), PROPERTIES[quantity].label
    if band:
        if quantity not in shown.bands:
            raise InputError("band: this line was not sampled. Invert it with sample=True.")
        low, median, high = shown.bands[quantity]
        with np.errstate(invalid="ignore", divide="ignore"):  # a fluid has no shear velocity
            values, label = 100 * (high - low) / median, f"90% band of {PROPERTIES[quantity].words} (%)"
    ax, centres, reach, depths = axes(ax), _centres(shown), trusted_reach(shown), shown.depths
    order = centres.argsort()
    sides, image = as_columns(centres[order], values[order], _WIDEST)
    seen = values[(depths <= reach[:, None]) & np.isfinite(values)]
    least, most = np.percentile(seen, [0, 99]) if seen.size else (None, None)  # one stiff streak must not set the scale
    colours = "magma_r" if band else "viridis"
    mesh = ax.pcolormesh(sides, edges_of(depths), image, vmin=least, vmax=most, cmap=colours, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.02, aspect=15)

    bottom = min(depths[-1], _MARGIN * np.nanmax(reach, initial=0)) or depths[-1]
    if (reach < bottom).any():
        ax.fill_between(sides, reach[order].repeat(2), depths[-1], color="white", alpha=0.65, lw=0)
        ax.hlines(reach[order], sides[::2], sides[1::2], "0.15", lw=0.8, label="the data's reach")
    if len(gaps := centres[shown.gathers.status != DONE]):
        ax.plot(*np.broadcast_arrays(gaps, bottom / 2), "x", color=RED, label="no result")
    return _finish_along(ax, shown, ylabel="depth (m)", ylim=(bottom, 0), xlim=sides[[0, -1]])


def section_overview(shown: Section, figure: Figure) -> None:
    """The section and any band, over each gather's misfit."""
    count = 1 + (main_property(shown) in shown.bands)
    figure.set_size_inches(11, 2 + 3.4 * count)
    *above, below = figure.subplots(count + 1, sharex=True, height_ratios=[3] * count + [1])
    for row, ax in enumerate(above):
        section(shown, band=row > 0, ax=ax).set_xlabel("")
    centres, misfits, warned = _centres(shown), shown.gathers.misfit, shown.gathers.warnings != ""
    below.plot(centres[~warned], misfits[~warned], "o", ms=4, color=BLUE, clip_on=False)
    below.plot(centres[warned], misfits[warned], "^", ms=5, color=RED, label="with a warning" if warned.any() else "")
    _finish_along(below, shown, ylabel="misfit", ylim=(0, 1.3 * misfits.fillna(0).max() or 1))


def _to_scale(shown: Section) -> bool:
    """Gathers that share a position, as on a fixed spread, are instead drawn evenly, in order."""
    return shown.gathers.position.nunique() == len(shown.gathers) > 1


def _centres(shown: Section) -> np.ndarray:
    """(gathers,) where each is drawn."""
    positions = shown.gathers.position
    return (positions if _to_scale(shown) else positions.rank(method="first") - 1).to_numpy(float)


def _finish_along(ax: Axes, shown: Section, **properties: object) -> Axes:
    """`finish`, with the positions along the horizontal axis."""
    finish(ax, "lower right", xlabel="position (m)", **properties)
    if not _to_scale(shown):
        count, positions = len(shown.gathers), shown.gathers.position.sort_values(kind="stable")
        step = 1 + (count - 1) // _MOST_TICKS
        ax.set_xticks(range(0, count, step), [f"{at:g}\ngather {number}" for number, at in positions.items()][::step])
        ax.set_xlabel("position (m), not to scale")
    return ax
