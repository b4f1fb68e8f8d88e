"""A result's observed and modelled data, as they were compared."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from jaxfwi import Result
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.objective.findings import FittedValues
from jaxfwi.plots.gathers import PARTS, ShotGathers, draw_dispersion, within
from jaxfwi.plots.picks import curves
from jaxfwi.plots.profiles import leading_quantity
from jaxfwi.plots.style import BLUE, RED, Panel, Row, axes, draw_rows, finish, in_threes, literal, styled
from jaxfwi.plots.waveforms import FEW_TRACES, draw_wiggles, in_window

_CLEAR_RIDGE = 0.4  # the coherence, as a share of the greatest, from which a ridge is marked
_MOST_SHOTS, _MOST_TRACES = 5, 130  # side by side, in one of a figure's panels


def fit(
    result: Result,
    show: str | Sequence[str] = tuple(PARTS),
    *,
    ax: Axes | None = None,
    window: ArrayLike | None = None,
    shot: object = None,
    observations: str | None = None,
) -> Axes:
    """The data as they were compared: the traces, or else the first set of `Observations`, or else the picked curves.

    Traces in a well are drawn over one another, with the residual set below. Gathers stand side by side. All have the
    observed traces' scale. `Observations` are drawn in their order, row after row, with their residuals beneath.

    Args:
        show: any of "observed", "modelled" and "residual".
        window: the first and last time to draw, s. By default, the problem's window.
        shot: the label of the shot to draw. By default the first, or as many as fit if one part is shown.
        observations: the name of the set to draw, as in `result.fits`.
    """
    expect("result", result, Result)
    names = [one_of("show", name, PARTS) for name in ([show] if isinstance(show, str) else show)]
    if observations is None and len(result.observed):
        return _draw_traces(axes(ax), result, names, window, shot)
    if window is not None or shot is not None:
        raise InputError("window, shot: they apply only to traces. Call fwi.plots.fit without them.")
    if not (sets := {each.name: each for each in result.fits}):
        if observations is not None:
            raise InputError("observations: this result has none. Call fwi.plots.fit without them.")
        return curves(result, ax=ax)
    return _draw_values(sets[one_of("observations", observations or next(iter(sets)), sets)], names, axes(ax))


def fit_rows(result: Result) -> Iterator[Row]:
    """The panels that show all of a result's data, for `style.arrange`."""

    def part(show: str | Sequence[str] = tuple(PARTS), observations: str | None = None) -> Panel:
        return partial(fit, result, show, observations=observations)

    if is_gather(result):
        yield 4.5, [part(name) for name in PARTS]
    elif len(result.observed) > FEW_TRACES:
        yield 6, [part(["observed", "modelled"]), part("residual")]
    elif len(result.observed):
        yield 3.3, [part()]
    if images := image_panels(result):
        yield 3.3, images
    if result.curves:
        yield 4, [partial(curves, result)]
    yield from in_threes(3.6, [part(observations=each.name) for each in result.fits])


def is_gather(result: Result) -> bool:
    """Whether it has traces that are spread along the surface, and not down a well."""
    return result.offsets is not None and len(set(result.offsets)) > len(set(result.receivers))


def observed_gathers(result: Result) -> ShotGathers:
    """Of a result for which `is_gather` holds."""
    return ShotGathers.of(result.observed, result.time, result)


def image_panels(result: Result) -> list[Panel]:
    """The observed and modelled dispersion images, within the problem's band, each with the ridges of both.

    There are none over fluids, which carry no surface waves, nor of a few traces, nor of a line over changing ground.
    """
    if not is_gather(result) or result.seen is not None or leading_quantity(result.model) != "shear_velocity":
        return []
    gathers, (low, high) = observed_gathers(result), result.settings.get("band", (0, np.inf))
    try:
        observed = gathers.image(band=(low, high) if low > 0 and high <= 0.5 / np.ptp(result.time[:2]) else None)
        ends = observed.frequencies[[0, -1]], observed.velocities[[0, -1]]
        images = {"observed": observed, "modelled": gathers._replace(data=result.modelled).image(None, *ends)}
    except InputError:
        return []

    def draw(part: str, ax: Axes) -> None:
        for (name, image), mark, colour in zip(images.items(), ".+", [RED, "black"], strict=True):
            inside = (image.ridge > image.velocities[0]) & (image.ridge < image.velocities[-1])
            clear = np.flatnonzero(inside & (image.coherence >= _CLEAR_RIDGE * image.coherence.max()))[::3]
            label = f"{name} ridge" * (part == "modelled")
            ax.plot(image.frequencies[clear], image.ridge[clear], mark, ms=5, color=colour, label=label)
        draw_dispersion(images[part], result if result.curves and part == "observed" else None, ax).set_title(part)

    return [partial(draw, part) for part in images]


def _draw_traces(ax: Axes, result: Result, names: list[str], window: ArrayLike | None, shot: object) -> Axes:
    inside = within(result.time, *_compared(result)) if window is None else in_window(result.time, window)
    observed, modelled, time = result.observed[:, inside], result.modelled[:, inside], result.time[inside]
    every = {"observed": observed, "modelled": modelled, "residual": observed - modelled}
    parts, alone = {name: every[name] for name in names}, len(names) == 1
    if not is_gather(result):
        return _draw_overlaid(ax, result, time, observed, parts)
    gathers = ShotGathers.of(observed, time, result)
    room = _MOST_TRACES // np.unique_counts(gathers.shots).counts.max() if alone else 1
    shots, heading = gathers.chosen(shot, min(room or 1, _MOST_SHOTS)), names if alone else []
    if len(shots) == 1 < len(gathers.chosen()):
        heading = [*heading, f"shot {literal(shots[0])}"]
    ax.set_title(", ".join(heading))
    return gathers.draw(ax, parts, shots)


def _draw_overlaid(
    ax: Axes, result: Result, time: np.ndarray, observed: np.ndarray, parts: dict[str, np.ndarray]
) -> Axes:
    """Traces in a well, with the residual set below the others."""
    below, shift = "residual" in parts and len(parts) > 1, Affine2D()
    lines = {name: styled({}, color=colour, label=name) for name, colour in PARTS.items()}
    lines["modelled"]["linestyle"] = "--" if len(observed) <= FEW_TRACES else "-"
    if below:
        lines["residual"].update(transform=shift + ax.transData, label="residual, set below")
    sets = [(parts[name], lines[name]) for name in parts]
    spacing = draw_wiggles(ax, time, observed, sets, result.receivers, result.trace_numbers, 0.25 if below else 0.45)
    if below:  # midway to the next trace; or clear of a lone trace, whose axis runs upwards
        clear = np.min(list(parts.values())) - max(parts["residual"].max(), 0.15 * np.ptp(observed))
        shift.translate(0, spacing / 2 or clear)
        ax.relim()
    return finish(ax, "upper right", xlabel="time (s)", xlim=time[[0, -1]])


def _compared(result: Result) -> Sequence[float]:
    """The first and last time that the problem's window leaves. Each trace may have its own, and is zero outside it."""
    window = result.settings.get("window")
    if isinstance(window, str):
        return result.time[np.any([result.observed, result.modelled], axis=(0, 1))][[0, -1]]
    return window or (observed_gathers(result).with_waves() if is_gather(result) else (-np.inf, np.inf))


def _draw_values(values: FittedValues, names: list[str], ax: Axes) -> Axes:
    """One set of `Observations`, of any shape. Residuals are often far smaller, so they get a strip of their own."""
    observed, modelled, error = map(np.ravel, (values.observed, values.modelled, values.error))
    number = np.arange(observed.size) + 1
    marks, lowest = styled({}, markersize=np.clip(30 / observed.size**0.5, 1, 4), linewidth=0.7), ax
    if "observed" in names:
        ax.errorbar(number, observed, error, fmt="ko", label="observed", **marks)
    if "modelled" in names:  # a mark too, since a row may hold one value
        rows = number.reshape(-1, np.atleast_1d(values.observed).shape[-1])
        draw_rows(ax, rows, modelled[rows - 1], marks, color=RED, marker="_", zorder=3, label="modelled")
    ax.set_title(literal(values.name))
    if "residual" in names:
        if len(names) > 1:
            from mpl_toolkits.axes_grid1 import make_axes_locatable

            lowest = make_axes_locatable(ax).append_axes("bottom", "40%", pad=0.08, sharex=ax)
            if cell := ax.get_subplotspec():  # so that the figure's layout leaves room for its labels
                lowest.set_subplotspec(cell)
            ax.tick_params(labelbottom=False)
        lowest.errorbar(number, observed - modelled, error, fmt="o", color=BLUE, **marks)
        lowest.axhline(color="0.5", lw=0.7)
    finish(ax, ylabel="value", xlim=(0.5, observed.size + 0.5))
    lowest.set(xlabel="number", ylabel="residual" if "residual" in names else "value")
    lowest.locator_params("x", integer=True, min_n_ticks=1)
    return ax
