"""Traces against time, and the wavefield."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect, floats
from jaxfwi.objective.record import FromFile
from jaxfwi.plots.gathers import scaled_by
from jaxfwi.plots.grids import snapshot
from jaxfwi.plots.style import Style, axes, in_window, legend, literal, space_ticks, styled
from jaxfwi.waves.simulate import Solver, simulate
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import Survey2D
from jaxfwi.waves.wavelets import SampledWavelet

FEW_TRACES = 5  # up to this many are drawn boldly, and kept from overlapping
_MOST_WIGGLES = 150


class Layout(NamedTuple):
    """Each trace's (traces, 1) place on the vertical axis and its gain, and the usual distance between places."""

    places: np.ndarray
    gains: np.ndarray
    spacing: float


def traces(
    data: FromFile | ArrayLike,
    survey: Survey | SampledWavelet | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    window: ArrayLike | None = None,
    **line: object,
) -> Axes:
    """Traces against time: what `read_traces` returns, or an array with its survey.

    Several are each scaled to their own peak, and placed by depth if that is known.

    Args:
        window: the first and last time to draw, s. By default, the whole record.
        line: Matplotlib's properties for the line.
    """
    about = data if isinstance(data, FromFile) else survey
    values = np.atleast_2d(floats("data", data.data if isinstance(data, FromFile) else data))
    dt, time = getattr(about, "dt", None), np.arange(values.shape[1], dtype=float)
    if dt:
        time = getattr(about, "start", 0.0) + dt * time
    inside = in_window(time, window)
    ax, values, time = axes(ax), values[:, inside], time[inside]
    numbers = getattr(about, "numbers", np.arange(1, len(values) + 1))
    if len(np.unique(numbers)) < len(values):  # as in several files, each of which counts from 1
        numbers = np.arange(1, len(values) + 1)
    if len(values) > _MOST_WIGGLES:
        extent = time[0], time[-1], numbers[-1] + 0.5, numbers[0] - 0.5
        ax.imshow(scaled_by(values, values), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=extent)
        ax.set(ylabel="trace", ylim=extent[2:])
    else:
        layout = lay_out(ax, values, getattr(about, "receivers", None), numbers)
        style = styled({"color": "black", "label": label and literal(label)}, line)
        draw_wiggles(ax, time, layout.places + layout.gains * values, style)
    ax.set(xlabel="time (s)" if dt else "sample", xlim=(time[0], time[-1]))
    space_ticks(ax)
    legend(ax)
    return ax


def wavefield(
    model: LayeredModel | GridModel,
    survey: Survey | Survey2D,
    solver: Solver | None = None,
    *,
    depth: float | None = None,
    time: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The wave at every depth down to `depth` and every time, with the interfaces, source and receivers.

    Over a grid, it is the first shot's wave at one `time`, s. `animation` shows it moving.
    """
    expect("model", model, LayeredModel, GridModel)
    expect("survey", survey, Survey2D if isinstance(model, GridModel) else Survey)
    if isinstance(model, GridModel) or isinstance(survey, Survey2D):
        return snapshot(cast(GridModel, model), cast(Survey2D, survey), solver, time, ax)
    if getattr(survey, "offsets", None) is not None:
        raise InputError(
            "survey: a wavefield is drawn for plane waves. Leave out the offsets, or use fwi.plots.gather."
        )
    ax = axes(ax)
    depth = depth or 1.5 * max(np.max(model.interfaces, initial=0), survey.receivers.max(), survey.source) or 1.0
    field = simulate(model, replace(survey, receivers=(np.arange(300) + 0.5) * depth / 300), solver)
    limit, extent = np.abs(field).max() / 2, (survey.time[0], survey.time[-1], depth, 0)
    image = ax.imshow(field, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    ax.figure.colorbar(image, ax=ax, label=survey.sensor, extend="both")
    ax.hlines(model.interfaces, *extent[:2], color="0.3", linewidth=0.6, linestyle="--")
    marks: Style = {"color": "black", "clip_on": False, "linestyle": ""}
    ax.plot(extent[0], survey.source, marker="*", markersize=10, label="source", **marks)
    ax.plot(np.full(len(survey.receivers), extent[0]), survey.receivers, marker=">", label="receiver", **marks)
    ax.set(xlabel="time (s)", ylabel="depth (m)", ylim=(depth, 0))
    space_ticks(ax)
    legend(ax, loc="lower right")
    return ax


def lay_out(
    ax: Axes, values: np.ndarray, depths: np.ndarray | None, numbers: np.ndarray, swing: float | None = None
) -> Layout:
    """Place traces by depth or else by number, and label the axis. `swing` is a peak's share of the spacing."""
    if len(values) == 1:
        ax.set_ylabel("amplitude")
        return Layout(np.zeros((1, 1)), np.ones((1, 1)), 0.0)
    by_depth = depths is not None and len(np.unique(depths)) == len(values)
    places = np.asarray(depths if by_depth else numbers, float)
    spacing = float(np.median(np.diff(np.sort(places))))
    height = spacing * (swing or (0.45 if len(places) <= FEW_TRACES else 0.9))
    margin = max(1.3 * height, 0.8 * spacing)
    ax.set(ylabel="depth (m)" if by_depth else "trace", ylim=(places.max() + margin, places.min() - margin))
    gains = scaled_by(np.full((len(values), 1), -height), values)  # positive is up the page
    return Layout(places[:, None], gains, spacing)


def draw_wiggles(ax: Axes, time: np.ndarray, heights: np.ndarray, line: Style) -> None:
    """One line with gaps between the traces, so that they have one entry in the legend."""
    gaps = np.pad(heights, [(0, 0), (0, 1)], constant_values=np.nan)
    line = styled({"linewidth": 1.1 if len(gaps) <= FEW_TRACES else 0.6}, line)
    ax.plot(np.tile(np.append(time, np.nan), len(gaps)), gaps.ravel(), **line)
