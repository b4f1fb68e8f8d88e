"""A result's observed and modelled traces, as they were compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from jaxfwi.errors import expect, one_of
from jaxfwi.inversion.result import Result
from jaxfwi.plots.gathers import Gather, draw_dispersion, draw_panels
from jaxfwi.plots.picks import draw_modes
from jaxfwi.plots.style import BLUE, RED, Style, axes, in_window, legend, space_ticks
from jaxfwi.plots.waveforms import FEW_TRACES, draw_wiggles, lay_out
from jaxfwi.signals.dispersion import DispersionImage

PARTS = ("observed", "modelled", "residual")
_COLOURS = {"observed": "black", "modelled": RED, "residual": BLUE}
_CLEAR_RIDGE = 0.4  # the coherence, as a share of the greatest, from which a ridge is marked
_MOST_SHOTS, _MOST_TRACES = 5, 130  # side by side, in one of a figure's panels


class Images(NamedTuple):
    """The dispersion images of a result, over the same frequencies and velocities."""

    observed: DispersionImage
    modelled: DispersionImage


def fit(
    result: Result,
    show: str | Sequence[str] = PARTS,
    *,
    ax: Axes | None = None,
    window: ArrayLike | None = None,
    shot: object = None,
) -> Axes:
    """The traces as they were compared. Those named in `show` all have the observed traces' scale.

    Traces in a well are drawn over one another, with the residual set below. Gathers stand side by side.

    Args:
        show: any of "observed", "modelled" and "residual".
        window: the first and last time to draw, s. By default, the problem's window.
        shot: the label of the shot to draw. By default the first, or as many as fit if one part is shown.
    """
    expect("result", result, Result)
    names = [one_of("show", name, PARTS) for name in ([show] if isinstance(show, str) else show)]
    inside = _compared(result) if window is None else in_window(result.time, window)
    observed, modelled = result.observed[:, inside], result.modelled[:, inside]
    parts = {"observed": observed, "modelled": modelled, "residual": observed - modelled}
    ax, time = axes(ax), result.time[inside]
    if not is_gather(result):
        return _overlaid(ax, result, time, {name: parts[name] for name in names}, observed)
    whole = _gather(result, observed)._replace(time=time)
    room = _MOST_TRACES // np.unique(whole.shots, return_counts=True)[1].max() if len(names) == 1 else 1
    shots = whole.chosen(shot, most=min(max(room, 1), _MOST_SHOTS))
    panels = [
        whole._replace(data=parts[name]).panel(
            each, name if len(names) > 1 else f"shot {each}", observed, _COLOURS[name]
        )
        for name in names
        for each in shots
    ]
    several = len(whole.chosen()) > 1
    heading = [*(names if len(names) == 1 else []), *([f"shot {shots[0]}"] if several and len(shots) == 1 else [])]
    draw_panels(ax, panels, time).set_title(", ".join(heading), parse_math=False)
    return ax


def is_gather(result: Result) -> bool:
    """Whether the traces are spread along the surface, and not down a well."""
    return result.offsets is not None and len(np.unique(result.offsets)) > len(np.unique(result.receivers))


def shots_of(result: Result) -> list[object]:
    """The labels of as many of a gather's shots as figures show."""
    return _gather(result, result.observed).chosen()


def images_of(result: Result) -> Images:
    """Both dispersion images of a gather, within the problem's band."""
    observed, modelled = (_gather(result, traces) for traces in (result.observed, result.modelled))
    band = np.asarray(result.settings.get("band", (0, np.inf)), float)
    closed = band[0] > 0 and band[1] <= 0.5 / (result.time[1] - result.time[0])
    first = observed.image(band=band if closed else None)
    return Images(first, modelled.image(band=first.frequencies[[0, -1]], velocities=first.velocities[[0, -1]]))


def draw_images(left: Axes, right: Axes, images: Images, result: Result | None = None) -> None:
    """The two side by side, each with both ridges; and over the first, the modes and picks of a `result`."""
    draw_dispersion(left, images.observed).set_title("observed")
    draw_dispersion(right, images.modelled).set_title("modelled")
    marks: dict[str, Style] = {"observed": {"color": RED, "marker": "."}, "modelled": {"color": "black", "marker": "+"}}
    for (name, mark), image in zip(marks.items(), images, strict=True):
        within = (image.ridge > image.velocities[0]) & (image.ridge < image.velocities[-1])
        clear = np.flatnonzero(within & (image.coherence >= _CLEAR_RIDGE * image.coherence.max()))[::3]
        for ax in (left, right):
            ax.plot(image.frequencies[clear], image.ridge[clear], ls="", markersize=5, label=f"{name} ridge", **mark)
    legend(right, loc="upper right")
    if result:
        draw_modes(left, result, result.curves)
        left.set_title("observed, with the model's modes")


def _gather(result: Result, traces: np.ndarray) -> Gather:
    return Gather.of(traces, result.time, np.asarray(result.offsets), result.shots)


def _compared(result: Result) -> np.ndarray:
    """(samples,) the span that the problem's window leaves. Each trace may have its own, and is zero outside it."""
    window = result.settings.get("window")
    kept = np.flatnonzero(result.observed.any(axis=0) | result.modelled.any(axis=0))
    if window is None:
        return _gather(result, result.observed).with_waves() if is_gather(result) else np.ones(len(result.time), bool)
    first, last = result.time[kept[[0, -1]]] if isinstance(window, str) else window
    inside = (result.time >= first) & (result.time <= last)
    return inside if inside.sum() > 1 else np.ones_like(inside)


def _overlaid(ax: Axes, result: Result, time: np.ndarray, parts: dict[str, np.ndarray], observed: np.ndarray) -> Axes:
    apart = "residual" in parts and len(parts) > 1
    swing = 0.25 if apart and len(observed) <= FEW_TRACES else None  # many traces may overlap, or they would not show
    layout = lay_out(ax, observed, result.receivers, result.trace_numbers, swing)
    for name, values in parts.items():
        line: Style = {"color": _COLOURS[name], "label": name}
        if name == "modelled" and len(values) <= FEW_TRACES:
            line["linestyle"] = "--"
        if name == "residual" and apart:
            # Midway to the next trace; or clear of a lone trace, whose axis runs upwards.
            lowest = min(part.min() for part in parts.values())
            drop = layout.spacing / 2 if len(values) > 1 else lowest - max(values.max(), 0.15 * np.ptp(observed))
            line |= {"transform": Affine2D().translate(0, drop) + ax.transData, "label": "residual, set below"}
        draw_wiggles(ax, time, layout.places + layout.gains * values, line)
    ax.set(xlabel="time (s)", xlim=(time[0], time[-1]))
    space_ticks(ax)
    legend(ax, loc="upper right")
    return ax
