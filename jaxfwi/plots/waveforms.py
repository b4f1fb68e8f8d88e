"""Traces, their fit, and the wavefield."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import expect, floats, one_of
from jaxfwi.inversion.result import Result
from jaxfwi.plots.style import BLUE, RED, axes, legend, literal, styled
from jaxfwi.waves.simulate import Solver, simulate
from jaxfwi.waves.survey import Survey

_MOST_WIGGLES = 150


def traces(
    data: Any, survey: Survey | None = None, *, label: str | None = None, ax: Axes | None = None, **line: Any
) -> Axes:
    """Traces against time: what `read_traces` returns, or an array with its survey.

    Several are each scaled to their own peak, and placed by depth if that is known.
    """
    ax = axes(ax)
    about: Any = data if hasattr(data, "numbers") else survey
    values = np.atleast_2d(floats("data", data.data if about is data else data))
    dt = getattr(about, "dt", None)
    time = np.arange(values.shape[1]) * (dt or 1) + (about.start if about and dt else 0)
    numbers = getattr(about, "numbers", np.arange(1, len(values) + 1))
    place, gain = _layout(ax, values, getattr(about, "receivers", None), numbers)
    if len(values) > _MOST_WIGGLES:
        extent = time[0], time[-1], numbers[-1] + 0.5, numbers[0] - 0.5
        scaled = values / (np.abs(values).max(axis=1, keepdims=True) + 1e-300)
        ax.imshow(scaled, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=extent)
        ax.set(ylabel="trace", ylim=extent[2:])
    else:
        _wiggles(ax, time, place + gain * values, **styled({"color": "black", "label": label and literal(label)}, line))
    ax.set(xlabel="time (s)" if dt else "sample", xlim=(time[0], time[-1]))
    legend(ax)
    return ax


def fit(result: Result, show: Any = ("observed", "modelled", "residual"), *, ax: Axes | None = None) -> Axes:
    """The traces as they were compared. Those named in `show` all have the observed traces' scale."""
    expect("result", result, Result)
    ax = axes(ax)
    parts = {
        "observed": (result.observed, {"color": "black"}),
        "modelled": (result.modelled, {"color": RED, "linestyle": "--" if len(result.observed) < 6 else "-"}),
        "residual": (result.observed - result.modelled, {"color": BLUE, "zorder": 1.5}),
    }
    place, gain = _layout(ax, result.observed, result.receivers, result.trace_numbers)
    for name in np.atleast_1d(show).tolist():
        values, line = parts[one_of("show", name, parts)]
        _wiggles(ax, result.time, place + gain * values, label=name, **line)  # type: ignore[arg-type]
    ax.set(xlabel="time (s)", xlim=(result.time[0], result.time[-1]))
    legend(ax, loc="upper right")
    return ax


def wavefield(
    model: LayeredModel,
    survey: Survey,
    solver: Solver | None = None,
    *,
    depth: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The wave at every depth down to `depth` and every time, with the interfaces, source and receivers."""
    expect("model", model, LayeredModel)
    expect("survey", survey, Survey)
    ax = axes(ax)
    depth = depth or 1.5 * max(np.max(model.interfaces, initial=0), survey.receivers.max(), survey.source) or 1.0
    field = simulate(model, replace(survey, receivers=(np.arange(300) + 0.5) * depth / 300), solver)
    limit, extent = np.abs(field).max() / 2, (survey.time[0], survey.time[-1], depth, 0)
    image = ax.imshow(field, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    ax.figure.colorbar(image, ax=ax, label=survey.sensor, extend="both")
    ax.hlines(model.interfaces, *extent[:2], color="0.3", linewidth=0.6, linestyle="--")
    marks: dict[str, Any] = {"color": "black", "clip_on": False, "linestyle": ""}
    ax.plot(extent[0], survey.source, marker="*", markersize=10, label="source", **marks)
    ax.plot(np.full(len(survey.receivers), extent[0]), survey.receivers, marker=">", label="receiver", **marks)
    ax.set(xlabel="time (s)", ylabel="depth (m)", ylim=(depth, 0))
    legend(ax, loc="lower right")
    return ax


def _layout(ax: Axes, values: np.ndarray, depths: Any, numbers: np.ndarray) -> tuple[Any, Any]:
    """Label the vertical axis, and return each trace's place on it and its gain."""
    if len(values) == 1:
        ax.set_ylabel("amplitude")
        return 0.0, 1.0
    by_depth = depths is not None and len(np.unique(depths)) == len(values)
    place = np.asarray(depths if by_depth else numbers, float)
    height = np.median(np.diff(np.sort(place))) * (0.9 if len(place) > 5 else 0.45)
    ax.set(ylabel="depth (m)" if by_depth else "trace", ylim=(place.max() + 1.3 * height, place.min() - 1.3 * height))
    peaks = np.abs(values).max(axis=1, keepdims=True)
    return place[:, None], -height / np.where(peaks > 0, peaks, 1)  # positive is up the page


def _wiggles(ax: Axes, time: np.ndarray, heights: np.ndarray, **line: Any) -> None:
    gaps = np.pad(heights, [(0, 0), (0, 1)], constant_values=np.nan)
    line = styled({"linewidth": 1.1 if len(gaps) < 6 else 0.6}, line)
    ax.plot(np.tile(np.append(time, np.nan), len(gaps)), gaps.ravel(), **line)
