"""Models and logs against depth."""

import numpy as np
from matplotlib.axes import Axes

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.inversion.result import Result
from jaxfwi.objective.trend import Logged
from jaxfwi.plots.grids import draw_grid, draw_result
from jaxfwi.plots.style import BLUE, NOT_TO_BE_TRUSTED, RED, Style, axes, legend, literal, space_ticks, styled
from jaxfwi.posterior.local import LEVEL

_MOST_BOLD_LAYERS = 60  # more are drawn with a thin line
_BELOW_REACH = 1.2  # a figure that shows the data's reach goes this many times as deep


Profile = LayeredModel | Logged


def model(
    shown: Profile | GridModel | Result,
    reference: Profile | None = None,
    bounds: Bounds | None = None,
    *,
    quantity: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **line: object,
) -> Axes:
    """A model, a batch of them, a log, or a result with its bounds and intervals.

    What lies below the reach of a result's data is hatched. A grid is drawn as an image, which takes the keywords.

    Args:
        reference: a model or log to draw behind it.
        quantity: "velocity", "shear_velocity", "density" or "q". By default, shear velocity if a model has solids.
        line: Matplotlib's properties for the line.
    """
    if isinstance(shown, GridModel):
        return draw_grid(shown, quantity, label, ax, **line)
    if isinstance(shown, Result) and shown.seen is not None:
        return draw_result(shown, quantity, label, ax, **line)
    result = shown if isinstance(shown, Result) else None
    profile = shown.model if isinstance(shown, Result) else shown
    for name, given in {"shown": profile, "reference": profile if reference is None else reference}.items():
        if not isinstance(given, LayeredModel | Logged):
            raise InputError(f"{name}: expected a model, or a log from fwi.read_log; got {type(given).__name__}.")
    if bounds is not None:
        expect("bounds", bounds, Bounds)
    style = styled({"color": BLUE} if result else {}, line)
    if result:
        bounds, label = bounds or result.bounds, label or result.method
    quantity = leading_quantity(profile) if quantity is None else one_of("quantity", quantity, PROPERTIES)
    if getattr(profile, quantity, None) is None:
        raise InputError(f"quantity: this {type(profile).__name__} has no {quantity} to draw.")

    ax = axes(ax)
    bottom = _result_bottom(result, reference) if result else max(_bottom(profile), _bottom(reference))
    bottom = max(bottom or 1.0, ax.get_ylim()[0] if ax.yaxis_inverted() else 0)
    if bounds is not None and getattr(bounds, quantity) is not None:
        _bounds(ax, bounds, quantity, bottom)
    if reference is not None and holds(reference, quantity):
        width = 0.5 if np.size(getattr(reference, quantity)) > _MOST_BOLD_LAYERS else 1.2
        curve(ax, reference, quantity, bottom, {"color": "0.25", "lw": width, "label": "reference", "zorder": 2.5})
    curve(ax, profile, quantity, bottom, styled({"label": label and literal(label), "zorder": 3}, style))
    if result:
        seen = bottom if result.reach is None else min(result.reach, bottom)
        _intervals(ax, result, quantity, seen, style)
        if (gather := result.offsets is not None or bool(result.curves)) and not result.converged:
            ax.set_title(NOT_TO_BE_TRUSTED, color=RED, fontsize="medium")
        elif seen < bottom:
            hatch: Style = {"facecolor": (1, 1, 1, 0.55), "edgecolor": "0.7", "linewidth": 0, "hatch": "///"}
            ax.axhspan(seen, bottom, label="below the data's reach", zorder=3.5, **hatch)
        if gather and ax.get_autoscalex_on():
            _fit_to_findings(ax)
    ax.set(xlabel=PROPERTIES[quantity].label, ylabel="depth (m)", ylim=(bottom, 0))
    space_ticks(ax)
    legend(ax, loc="upper right")  # velocity mostly rises with depth, which leaves that corner free
    return ax


def _fit_to_findings(ax: Axes) -> None:
    """Let the lines and intervals set the horizontal axis. Bounds are often ten times as wide as what is found."""
    drawn = [np.ravel(line.get_xdata()) for line in ax.lines]
    bands = [band for band in ax.collections if band.get_label() != "bounds"]
    values = np.concatenate(drawn + [np.asarray(path.vertices)[:, 0] for band in bands for path in band.get_paths()])
    if len(values := values[np.isfinite(values)]) and values.max() > 0:
        margin = 0.15 * np.ptp(values) + 0.05 * values.max()
        ax.set_xlim(max(values.min() - margin, 0), values.max() + margin, auto=None)


def leading_quantity(shown: Profile) -> str:
    """Shear velocity for a model with solids, or for a log that has nothing else; otherwise P velocity."""
    if holds(shown, "shear_velocity") and (isinstance(shown, LayeredModel) or not holds(shown, "velocity")):
        return "shear_velocity"
    return "velocity"


def holds(shown: Profile, quantity: str) -> bool:
    values = getattr(shown, quantity, None)
    return values is not None and bool((np.asarray(values) > 0).any())


def _bottom(shown: Profile | None) -> float:
    """A depth that shows all of a log, or about half a layer's thickness of a model's last layer."""
    if isinstance(shown, LayeredModel):
        return float(np.max(shown.interfaces, initial=0)) * (1 + 0.6 / shown.layers + 0.02)
    return 0.0 if shown is None else float(shown.depth[-1])


def _result_bottom(result: Result, reference: Profile | None) -> float:
    own = max(_bottom(result.model), float(result.receivers.max(initial=0)))
    if result.reach is None:
        return max(own, _bottom(reference))
    # A reach that is near is shown, and a reference that goes far below it is cut. Over solids it is always shown,
    # since averages such as Vs30 rest on the last layer.
    below = _BELOW_REACH * result.reach
    near = result.reach < 2 * own or result.model.layers == 1 or leading_quantity(result.model) == "shear_velocity"
    return max(own, below if near else min(below, _bottom(reference)))


def curve(ax: Axes, shown: Profile, quantity: str, bottom: float, line: Style) -> None:
    if not isinstance(shown, LayeredModel):
        # Samples far below the figure would still set the range of its horizontal axis.
        rows = slice(np.searchsorted(shown.depth, bottom) + 1)
        line = styled({"linewidth": 0.7, "drawstyle": "steps-pre"}, line)
        ax.plot(getattr(shown, quantity)[rows], shown.depth[rows], **line)
        return
    values, interfaces = np.atleast_2d(getattr(shown, quantity), shown.interfaces)
    edges = np.minimum(np.pad(interfaces, [(0, 0), (1, 1)], constant_values=(0, bottom)), bottom)
    values = np.where(edges[:, :-1] < bottom, values, np.nan)
    # One line with gaps between the models, so that a batch has one colour and one entry in the legend.
    x, y = (
        np.pad(a, [(0, 0), (0, 1)], constant_values=np.nan).ravel()
        for a in (values.repeat(2, 1), edges.repeat(2, 1)[:, 1:-1])
    )
    bold = len(values) == 1 and shown.layers <= _MOST_BOLD_LAYERS
    ax.plot(x, y, **styled({"linewidth": 1.8 if bold else 0.6}, line))


def _bounds(ax: Axes, bounds: Bounds, quantity: str, bottom: float) -> None:
    """At each depth, the range of all the layers that can be there."""
    depth = np.linspace(0, bottom, 600)[:, None]
    there = (depth >= np.append(0, bounds.interfaces[:, 0])) & (depth <= np.append(bounds.interfaces[:, 1], np.inf))
    low, high = (np.where(there, end, np.nan) for end in getattr(bounds, quantity).T)
    ax.fill_betweenx(
        depth[:, 0], np.fmin.reduce(low, 1), np.fmax.reduce(high, 1), color="0.93", label="bounds", zorder=0
    )


def _intervals(ax: Axes, result: Result, quantity: str, seen: float, line: Style) -> None:
    """Bands for each layer's value and each interface's depth, down to the depth `seen`."""
    frame = result.to_dataframe()
    style: Style = {"color": line["color"], "alpha": 0.25, "linewidth": 0, "zorder": 1}
    frame = frame[frame.top < seen]
    edges, values = np.append(frame.top, seen), frame[quantity].to_numpy()
    if frame[f"{quantity}_low"].notna().any():
        low, high = (frame[f"{quantity}_{end}"].fillna(frame[quantity]).to_numpy() for end in ("low", "high"))
        ax.fill_betweenx(edges.repeat(2)[1:-1], low.repeat(2), high.repeat(2), label=f"{LEVEL:.0%} interval", **style)
    for i in range(1, len(frame)):
        ax.fill_between(values[i - 1 : i + 1], frame.top_low.iloc[i], min(frame.top_high.iloc[i], seen), **style)
