"""Traces against time, one above another."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxfwi import SampledWavelet, Survey
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.record import FromFile
from jaxfwi.plots.style import Style, axes, draw_rows, finish, literal, styled, usual_spacing
from jaxfwi.signals.filters import unit_peaks

FEW_TRACES = 5  # up to this many are drawn boldly, and kept from overlapping
_MOST_WIGGLES = 150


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
    values, time = samples_of(data, about, window)
    ax, numbers = axes(ax), getattr(about, "numbers", [])
    if len(set(numbers)) < len(values):  # there are none, or several files each count from 1
        numbers = np.arange(len(values)) + 1
    if len(values) > _MOST_WIGGLES:
        extent = time[0], time[-1], numbers[-1] + 0.5, numbers[0] - 0.5
        ax.imshow(unit_peaks(values), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=extent)
        ax.set_ylabel("trace")
    else:
        style = styled(line, color="black", label=label and literal(label))
        draw_wiggles(ax, time, values, [(values, style)], getattr(about, "receivers", None), numbers)
    return finish(ax, xlabel="time (s)" if getattr(about, "dt", None) else "sample", xlim=time[[0, -1]])


def draw_wiggles(
    ax: Axes,
    time: np.ndarray,
    scale: np.ndarray,
    sets: list[tuple[np.ndarray, Style]],
    depths: np.ndarray | None,
    numbers: ArrayLike,
    swing: float = 0.45,
) -> float:
    """Draw sets of (traces, samples) over one another, and return the distance between traces, which is 0 for one.

    Traces are placed by their `depths` if those all differ, and otherwise by their `numbers`.

    Args:
        scale: (traces, samples) whose peaks set each trace's gain. A lone trace keeps its own units.
        swing: a peak's share of the distance between a few traces. Many must overlap, or they would not show.
    """
    few, by_depth = len(scale) <= FEW_TRACES, depths is not None and len(set(depths)) == len(scale)
    places = np.array(depths if by_depth else numbers, float)[:, None]
    spacing = usual_spacing(places[:, 0]) * (len(scale) > 1)
    height = spacing * (swing if few else 0.9)
    for values, line in sets:
        # Depth runs down the page, and positive swings go up it.
        heights = places - height * values / peaks_of(scale) if spacing else values
        draw_rows(ax, time, heights, line, linewidth=1.1 if few else 0.6)
    ax.set_ylabel("amplitude")
    if spacing:
        margin = max(1.3 * height, 0.8 * spacing)
        ax.set(ylabel="depth (m)" if by_depth else "trace", ylim=(places.max() + margin, places.min() - margin))
    return spacing


def samples_of(data: FromFile | ArrayLike, about: object, window: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The (traces, samples) within `window`, and their times. These count samples unless `about` has a `dt`."""
    values = np.atleast_2d(floats("data", data.data if isinstance(data, FromFile) else data))
    if values.ndim > 2:
        raise InputError(f"data: expected (traces, samples), got shape {values.shape}.")
    time = np.arange(values.shape[1])
    if dt := getattr(about, "dt", None):
        time = getattr(about, "start", 0) + dt * time
    inside = in_window(time, window)
    return values[:, inside], time[inside]


def in_window(time: np.ndarray, window: ArrayLike | None) -> np.ndarray:
    """(samples,) which times lie in `window`."""
    if window is None:
        return np.ones(len(time), bool)
    ends = floats("window", window)
    if ends.shape != (2,) or (inside := (time >= ends[0]) & (time <= ends[1])).sum() < 2:
        raise InputError(
            f"window: expected a first and a last time within {time[0]:g} to {time[-1]:g} s, got {window!r:.60}."
        )
    return inside


def peaks_of(values: np.ndarray) -> np.ndarray:
    """(traces, 1) each one's greatest size, to divide by. A dead trace has 1, and so stays flat."""
    peaks = np.abs(values).max(axis=1, keepdims=True)
    return np.where(peaks > 0, peaks, 1)
