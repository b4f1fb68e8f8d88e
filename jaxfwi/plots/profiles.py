"""Layered models and logs against depth."""

import numpy as np
from matplotlib.axes import Axes

from jaxfwi import Bounds, LayeredModel, Result
from jaxfwi.earth.model import EarthModel
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.objective.trend import Logged
from jaxfwi.plots.style import BLUE, Style, draw_rows, finish, literal, styled
from jaxfwi.posterior.local import LEVEL

_MOST_BOLD_LAYERS = 60  # more are drawn with a thin line
_BELOW_REACH = 1.2  # a figure that shows the depth of investigation goes this many times as deep

Profile = LayeredModel | Logged


def draw_profile(
    ax: Axes,
    profile: Profile,
    result: Result | None,
    reference: Profile | None,
    bounds: Bounds | None,
    quantity: str | None,
    label: str | None,
    line: Style,
) -> None:
    """For `model`. If the profile is a `result`'s, that adds its bounds, intervals and depth of investigation."""
    _expect_profile("shown", profile)
    quantity = one_of("quantity", quantity or leading_quantity(profile), PROPERTIES)
    if getattr(profile, quantity, None) is None:
        raise InputError(f"quantity: this {type(profile).__name__} has no {quantity} to draw.")
    if result:
        bounds, label, line = bounds or result.bounds, label or result.method, styled(line, color=BLUE)
    bottom = _bottom(profile, result, reference) or 1.0
    if ax.yaxis_inverted():  # it holds another profile already
        bottom = max(bottom, ax.get_ylim()[0])
    if bounds is not None:
        found = ax.dataLim.frozen()
        _draw_bounds(ax, bounds, quantity, bottom)
        if result and (result.offsets is not None or result.curves):
            # Over ground, bounds are often ten times as wide as what is found, and must not set the axis.
            ax.dataLim.set(found)
            ax.margins(x=0.15)
    draw_reference(ax, reference, quantity, bottom)
    _draw_line(ax, profile, quantity, bottom, styled(line, label=label and literal(label), zorder=3))
    if result:
        seen = bottom if result.reach is None else min(result.reach, bottom)
        _draw_intervals(ax, result, quantity, seen, line["color"])
        if seen < bottom and result.converged:  # otherwise the depth of investigation is in doubt too
            veil = styled({}, fc=(1, 1, 1, 0.55), ec="0.7", lw=0, hatch="///", zorder=3.5)
            ax.axhspan(seen, bottom, label="below the data's reach", **veil)
    # Velocity mostly rises with depth, which leaves that corner free.
    finish(ax, "upper right", xlabel=PROPERTIES[quantity].label, ylabel="depth (m)", ylim=(bottom, 0))


def draw_reference(ax: Axes, reference: Profile | None, quantity: str, bottom: float) -> None:
    """A true model or a log, down to the depth `bottom`, if it has that property."""
    if reference is not None:
        _expect_profile("reference", reference)
        if holds(reference, quantity):
            width = 0.5 if np.size(getattr(reference, quantity)) > _MOST_BOLD_LAYERS else 1.2
            _draw_line(ax, reference, quantity, bottom, styled({}, c="0.2", lw=width, label="reference", zorder=2.5))


def leading_quantity(shown: object) -> str:
    """Shear velocity for a model with solids, or for a log that has nothing else; otherwise P velocity."""
    solid = holds(shown, "shear_velocity") and (isinstance(shown, EarthModel) or not holds(shown, "velocity"))
    return "shear_velocity" if solid else "velocity"


def holds(shown: object, quantity: str) -> bool:
    """Whether a model or log has any positive value of a property."""
    values = getattr(shown, quantity, None)
    return values is not None and bool(np.any(values > 0))


def _expect_profile(name: str, given: object) -> None:
    if not isinstance(given, Profile):
        raise InputError(f"{name}: expected a model, or a log from fwi.read_log; got {type(given).__name__}.")


def _whole_depth(shown: Profile | None) -> float:
    """A depth that shows all of a log, or about half a layer's thickness of a model's last layer."""
    if isinstance(shown, LayeredModel):
        return np.max(shown.interfaces, initial=0) * (1.02 + 0.6 / shown.layers)
    return getattr(shown, "depth", [0])[-1]


def _bottom(profile: Profile, result: Result | None, reference: Profile | None) -> float:
    """How deep the figure goes, m."""
    own = result.receivers.max(initial=_whole_depth(profile)) if result else _whole_depth(profile)
    if not result or result.reach is None:
        return max(own, _whole_depth(reference))
    # A reach that is near is shown, and a reference that goes far below it is cut. Over solids it is always shown,
    # since averages such as Vs30 rest on the last layer.
    below = _BELOW_REACH * result.reach
    near = result.reach < 2 * own or result.model.layers == 1 or leading_quantity(profile) == "shear_velocity"
    return max(own, below if near else min(below, _whole_depth(reference)))


def _draw_line(ax: Axes, shown: Profile, quantity: str, bottom: float, line: Style) -> None:
    """Only down to `bottom`, since values far below the figure would still set the range of its horizontal axis."""
    values = getattr(shown, quantity)
    if isinstance(shown, LayeredModel):
        edges = np.pad(np.atleast_2d(shown.interfaces), [(0, 0), (1, 1)], constant_values=(0, bottom)).clip(max=bottom)
        steps = np.where(edges[:, :-1] < bottom, values, np.nan).repeat(2, 1)
        bold = len(edges) == 1 and shown.layers <= _MOST_BOLD_LAYERS
        draw_rows(ax, steps, edges.repeat(2, 1)[:, 1:-1], line, linewidth=1.8 if bold else 0.6)
    else:
        end = np.searchsorted(shown.depth, bottom) + 1
        draw_rows(ax, values[:end], shown.depth[:end], line, linewidth=0.7, drawstyle="steps-pre")


def _draw_bounds(ax: Axes, bounds: Bounds, quantity: str, bottom: float) -> None:
    """At each depth, the range of all the layers that can be there."""
    expect("bounds", bounds, Bounds)
    if (ranges := getattr(bounds, quantity)) is not None:
        depth, (shallowest, deepest) = np.linspace(0, bottom, 600), bounds.interfaces.T
        there = (depth >= np.c_[np.append(0, shallowest)]) & (depth <= np.c_[np.append(deepest, np.inf)])
        low, high = np.where(there, ranges.T[..., None], np.nan)  # each (layers, depths)
        ax.fill_betweenx(depth, np.fmin.reduce(low), np.fmax.reduce(high), color="0.93", label="bounds", zorder=0)


def _draw_intervals(ax: Axes, result: Result, quantity: str, seen: float, colour: object) -> None:
    """Bands for each layer's value and each interface's depth, down to the depth `seen`."""
    layers = result.to_dataframe()
    layers, band = layers[layers.top < seen], styled({}, color=colour, alpha=0.25, lw=0, zorder=1)
    values = layers[quantity]
    if layers[f"{quantity}_low"].notna().any():
        low, high = (layers[f"{quantity}_{end}"].fillna(values).repeat(2) for end in ("low", "high"))
        ax.fill_betweenx(np.append(layers.top, seen).repeat(2)[1:-1], low, high, label=f"{LEVEL:.0%} interval", **band)
    for i in range(1, len(layers)):
        ax.fill_between(values[i - 1 : i + 1], layers.top_low.iloc[i], min(layers.top_high.iloc[i], seen), **band)
