"""What a posterior says: the density of its models against depth, its interfaces, and an average."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, expect, number
from jaxfwi.objective.findings import Status
from jaxfwi.plots import profiles
from jaxfwi.plots.style import BLUE, NOT_TO_BE_TRUSTED, RED, axes, legend, space_ticks
from jaxfwi.posterior.ensemble import Posterior, average_name, bottom_of, headline_depth, varying
from jaxfwi.posterior.local import LEVEL

_DEPTHS, _VALUES, _BARS = 400, 90, 25  # rows and columns of the density, and a histogram's bars
_NOT_CONVERGED = "Sampling has not converged"


def posterior(
    shown: Posterior, reference: profiles.Profile | None = None, *, quantity: str | None = None, ax: Axes | None = None
) -> Axes:
    """The density of the sampled models against depth, with their median and their 90% band.

    Args:
        reference: a model or log to draw with them.
        quantity: by default velocity, or shear velocity over solids.
    """
    expect("shown", shown, Posterior)
    quantity, ax = quantity or varying(shown)[0], axes(ax)
    edges = np.linspace(0, bottom_of(shown), _DEPTHS + 1)
    depths = (edges[1:] + edges[:-1]) / 2
    values, band = shown.models.velocity_at(depths, quantity), shown.profile(depths, quantity)
    if not np.isfinite(values).any():
        raise InputError(f"quantity: {quantity} is infinite in every model, so there is nothing to draw.")
    low, high = np.quantile(values[np.isfinite(values)], [0.001, 0.999]) * [0.99, 1.01]
    bins = np.linspace(low, high if high > low else low + 1, _VALUES + 1)
    counts = np.array([np.histogram(column, bins)[0] for column in values.T]) / len(values)
    ax.pcolormesh(bins, edges, np.where(counts > 0, counts, np.nan), cmap="Blues", norm=PowerNorm(0.5, 0, 0.5))
    if reference is not None and profiles.holds(reference, quantity):
        width = 0.5 if np.size(getattr(reference, quantity)) > _VALUES else 1.2
        profiles.curve(ax, reference, quantity, edges[-1], {"color": "black", "lw": width, "label": "reference"})
    ax.plot(band["median"], depths, color=RED, linewidth=1.4, label="median")
    ax.plot(band.low, depths, color=RED, linewidth=0.7, linestyle="--", label=f"{LEVEL:.0%} band")
    ax.plot(band.high, depths, color=RED, linewidth=0.7, linestyle="--")
    if shown.reach < edges[-1] and shown.status is not Status.UNTRUSTED:
        ax.axhline(shown.reach, color="0.4", linestyle=":", label="the data's reach")
    ax.set(xlabel=PROPERTIES[quantity].label, ylabel="depth (m)", xlim=bins[[0, -1]], ylim=(edges[-1], 0))
    _finish(ax, shown)
    return ax


def average(
    shown: Posterior,
    depth: float | None = None,
    reference: profiles.Profile | None = None,
    *,
    quantity: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A histogram of a property's average down to `depth`. Over solids, by default, that is Vs30.

    A `reference` that is a model has its own average marked.
    """
    expect("shown", shown, Posterior)
    quantity, ax = quantity or varying(shown)[0], axes(ax)
    depth = headline_depth(shown) if depth is None else number("depth", depth, above=0)
    values, (low, median, high) = shown.models.average(depth, quantity), shown.average(depth, quantity)
    ax.hist(values[np.isfinite(values)].round(9), _BARS, color=BLUE, alpha=0.7)
    ax.axvspan(low, high, color=RED, alpha=0.12, linewidth=0, zorder=0, label=f"{LEVEL:.0%} interval")
    ax.axvline(median, color=RED, label="median")
    if isinstance(reference, LayeredModel) and profiles.holds(reference, quantity):
        ax.axvline(float(reference.average(depth, quantity)), color="black", linestyle=":", label="reference")
    unit = PROPERTIES[quantity].unit
    ax.set(xlabel=average_name(depth, quantity) + (f" ({unit})" if unit else ""), ylabel="models")
    _finish(ax, shown)
    return ax


def posterior_overview(shown: Posterior, reference: profiles.Profile | None, figure: Figure) -> None:
    figure.set_size_inches(11, 6)
    mosaic = [["models", "interfaces", "average"], ["models", "interfaces", "misfits"]]
    panels = figure.subplot_mosaic(mosaic, width_ratios=[2.4, 0.9, 2])  # type: ignore[arg-type]
    posterior(shown, reference, ax=panels["models"])
    if shown.status is Status.UNTRUSTED:
        panels["average"].remove()
    else:
        average(shown, reference=reference, ax=panels["average"])

    edges, ax = np.linspace(0, bottom_of(shown), 61), panels["interfaces"]
    ax.stairs(shown.interface_probability(edges).probability, edges, orientation="horizontal", fill=True, color=BLUE)
    ax.sharey(panels["models"])
    ax.tick_params(labelleft=False)
    ax.set(xlabel=f"chance of an interface\nin each {edges[1]:.2g} m", xlim=(0, 1))

    ax = panels["misfits"]
    ax.plot(shown.misfits.reshape(shown.chains, -1).T, linewidth=0.6)
    ax.set(xlabel="draw of each chain", ylabel="misfit")


def _finish(ax: Axes, shown: Posterior) -> None:
    space_ticks(ax)
    legend(ax)
    if not shown.converged:
        ax.set_title(
            NOT_TO_BE_TRUSTED if shown.status is Status.UNTRUSTED else _NOT_CONVERGED, color=RED, fontsize="medium"
        )
