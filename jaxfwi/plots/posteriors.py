"""What a posterior says: the density of its models against depth, its interfaces, an average, and its unknowns."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxfwi import LayeredModel, Posterior
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, expect, number, one_of
from jaxfwi.objective.findings import Status
from jaxfwi.plots.profiles import Profile, draw_reference, holds
from jaxfwi.plots.style import BLUE, RED, Panel, Row, arrange, axes, caution, finish, literal
from jaxfwi.posterior.ensemble import average_name, bottom_of, headline_depth, varying
from jaxfwi.posterior.local import LEVEL

_DEPTHS, _VALUES, _BARS = 400, 90, 25  # rows and columns of the density, and a histogram's bars
_MOST_PAIRED = 5  # unknowns, unless others are asked for


def posterior(
    shown: Posterior,
    reference: Profile | None = None,
    *,
    quantity: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The density of the sampled models against depth, with their median and their 90% band.

    The unknowns of `Parameters` are drawn as a histogram of each, and a scatter of the draws for each pair. That is
    the default if they have no model.

    Args:
        reference: a model or log to draw with the models.
        quantity: a property, by default velocity, or shear velocity over solids. Or an unknown, or a list of them.
    """
    expect("shown", shown, Posterior)
    ax, unknowns = axes(ax), list(shown.unknowns or ())
    if has_depths(shown) and isinstance(quantity := quantity or varying(shown)[0], str) and quantity in PROPERTIES:
        _draw_density(ax, shown, reference, quantity)
    elif not unknowns:
        one_of("quantity", quantity, PROPERTIES)
    elif reference is not None:
        raise InputError("reference: it is drawn only with models. Call posterior.plot() without it.")
    else:
        names = [quantity] if isinstance(quantity, str) else quantity or unknowns[:_MOST_PAIRED]
        _draw_pairs(ax, shown, [one_of("quantity", name, unknowns) for name in names])
        if not quantity and len(names) < len(unknowns):
            ax.text(1, 1, f"{len(names)} of {len(unknowns)} unknowns", ha="right", va="top", transform=ax.transAxes)
    return _with_caution(ax, shown)


def average(
    shown: Posterior,
    depth: float | None = None,
    reference: Profile | None = None,
    *,
    quantity: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A histogram of a property's average down to `depth`. Over solids, by default, that is Vs30.

    A `reference` that is a model has its own average marked.
    """
    if not has_depths(expect("shown", shown, Posterior)):
        raise InputError("shown: these Parameters have no model, and so no depths. Use fwi.plots.posterior.")
    quantity, ax = quantity or varying(shown)[0], axes(ax)
    if depth is None:
        depth = headline_depth(shown) if shown.reach else bottom_of(shown)
    depth = number("depth", depth, above=0)
    _draw_histogram(ax, shown.models.average(depth, quantity).round(9), *shown.average(depth, quantity))
    if isinstance(reference, LayeredModel) and holds(reference, quantity):
        ax.axvline(float(reference.average(depth, quantity)), color="black", ls=":", label="reference")
    row = PROPERTIES[quantity]
    finish(ax, xlabel=row.label.replace(row.words, average_name(depth, quantity)), ylabel="models")
    return _with_caution(ax, shown)


def posterior_overview(shown: Posterior, reference: Profile | None, figure: Figure) -> None:
    """Its models, interfaces and an average; the pairs of any unknowns; and the misfit along each chain."""

    def interfaces(ax: Axes) -> None:
        edges = np.linspace(0, bottom_of(shown), 61)
        ax.stairs(
            shown.interface_probability(edges).probability, edges, orientation="horizontal", fill=True, color=BLUE
        )
        ax.set(xlabel=f"chance of an interface\nin each {edges[1]:.2g} m", xlim=(0, 1), ylim=(edges[-1], 0), yticks=[])

    def misfits(ax: Axes) -> None:
        ax.plot(shown.misfits.reshape(shown.chains, -1).T, lw=0.6)
        ax.set(xlabel="draw of each chain", ylabel="misfit")

    rows: list[Row] = [(3, [misfits])]
    tall: list[tuple[float, Panel]] = (
        [(4.5, partial(posterior, shown, reference)), (1.6, interfaces)] if has_depths(shown) else []
    )
    if tall and shown.status is not Status.UNTRUSTED:
        rows.insert(0, (3, [partial(average, shown, None, reference)]))
    if shown.unknowns:
        names = list(shown.unknowns)[:_MOST_PAIRED] if tall else None
        rows.insert(0, (2 + min(len(shown.unknowns), _MOST_PAIRED), [partial(posterior, shown, quantity=names)]))
    arrange(figure, rows, *tall)


def has_depths(shown: Posterior) -> bool:
    """Whether its draws are layered models, and not only the unknowns of `Parameters`."""
    return isinstance(shown.models, LayeredModel)


def _draw_density(ax: Axes, shown: Posterior, reference: Profile | None, quantity: str) -> None:
    edges = np.linspace(0, bottom := bottom_of(shown), _DEPTHS + 1)
    depths = edges[1:] - edges[1] / 2
    values, band = shown.models.velocity_at(depths, quantity), shown.profile(depths, quantity)
    if not (finite := values[np.isfinite(values)]).size:
        raise InputError(f"quantity: {quantity} is infinite in every model, so there is nothing to draw.")
    bins = np.histogram_bin_edges(np.quantile(finite, [0.001, 0.999]) * [0.99, 1.01], _VALUES)
    shading = PowerNorm(0.5, 0, len(values) / 2)  # full where half of the models agree
    ax.hist2d(values.ravel(), np.tile(depths, len(values)), [bins, edges], cmin=1, cmap="Blues", norm=shading)
    draw_reference(ax, reference, quantity, bottom)
    ax.plot(band["median"], depths, color=RED, lw=1.4, zorder=3, label="median")
    ax.plot(band[["low", "high"]].to_numpy(), depths, "--", color=RED, lw=0.7, label=[f"{LEVEL:.0%} band", "_"])
    if 0 < shown.reach < bottom and shown.status is not Status.UNTRUSTED:
        ax.axhline(shown.reach, color="0.4", ls=":", label="the data's reach")
    finish(ax, xlabel=PROPERTIES[quantity].label, ylabel="depth (m)", xlim=bins[[0, -1]], ylim=(bottom, 0))


def _draw_pairs(ax: Axes, shown: Posterior, names: list[str]) -> None:
    """A corner plot, in small axes that take the place of `ax`. One unknown's histogram is drawn on `ax` itself."""
    draws, count = shown.draws, len(names)
    ax.axis(count == 1)
    for (column, x), (row, y) in combinations_with_replacement(enumerate(names), 2):
        cell = ax.inset_axes(np.divide([column, count - 1 - row, 0.94, 0.94], count).tolist()) if count > 1 else ax
        if row == column:
            _draw_histogram(cell, draws[x], *draws[x].quantile([0.5 - LEVEL / 2, 0.5, 0.5 + LEVEL / 2]))
            cell.set_yticks([])
        else:
            cell.plot(draws[x], draws[y], ".", ms=2, alpha=0.3, color=BLUE, rasterized=True)
        # Only the outer edges are labelled.
        left, lowest = column == 0 < row, row == count - 1
        cell.set(xlabel=literal(x) * lowest, ylabel=literal(y) * left)
        cell.tick_params(labelleft=left, labelbottom=lowest, labelsize="small")
        cell.tick_params("x", labelrotation=90 * (count > 2))
        cell.locator_params(nbins=1 + 8 // count)
    finish(ax)


def _draw_histogram(ax: Axes, values: ArrayLike, low: float, median: float, high: float) -> None:
    ax.hist(np.extract(np.isfinite(values), values), _BARS, color=BLUE, alpha=0.7)
    ax.axvspan(low, high, color=RED, alpha=0.12, lw=0, zorder=0, label=f"{LEVEL:.0%} interval")
    ax.axvline(median, color=RED, label="median")


def _with_caution(ax: Axes, shown: Posterior) -> Axes:
    if not shown.converged:
        caution(ax, "Not to be trusted" if shown.status is Status.UNTRUSTED else "Sampling has not converged")
    return ax
