"""The wave itself: in depth and time through layers, and in distance and depth over a grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxfwi import GridModel, LayeredModel, Survey, Survey2D
from jaxfwi.errors import InputError, expect, number
from jaxfwi.plots.grids import draw_cells
from jaxfwi.plots.style import axes, finish
from jaxfwi.waves.simulate import Solver, simulate
from jaxfwi.waves.survey_2d import shots_of

_PIXELS = 20_000  # at which a wavefield over a grid is recorded
_DEPTHS = 300  # and one through layers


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

    Over a grid, it is the first shot's wave at one `time`, s: by default a third of the way through the record.
    `animation` shows it moving.
    """
    expect("model", model, LayeredModel, GridModel)
    ax = axes(ax)
    if isinstance(model, GridModel):
        survey = expect("survey", survey, Survey2D)
        at = survey.time[survey.samples // 3] if time is None else number("time", time)
        draw_snapshots(ax, model, replace(survey, start=at, samples=2), solver)(0)
        return ax
    survey = expect("survey", survey, Survey)
    if survey.offsets is not None:
        raise InputError("survey: a wavefield is of plane waves. Leave out the offsets, or use fwi.plots.gather.")
    depth = depth or 1.5 * np.r_[model.interfaces, survey.receivers, survey.source].max() or 1.0
    field = simulate(model, replace(survey, receivers=_centres(0, depth, _DEPTHS)), solver)
    limit, (first, last) = np.abs(field).max() / 2, survey.time[[0, -1]]
    image = ax.imshow(field, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=(first, last, depth, 0))
    ax.figure.colorbar(image, ax=ax, label=survey.sensor, extend="both")
    ax.hlines(model.interfaces, first, last, color="0.3", lw=0.6, ls="--")
    ax.set(xlabel="time (s)", ylabel="depth (m)", ylim=(depth, 0))
    return _mark_survey(ax, (first, survey.source), np.broadcast_arrays(first, survey.receivers), ">", 6)


def draw_snapshots(ax: Axes, model: GridModel, survey: Survey2D, solver: Solver | None) -> Callable[[int], None]:
    """Draw what does not move, and return a function that shows the wave at one of the survey's samples."""
    draw_cells(ax, model, "velocity", {"cmap": "Greys", "vmax": model.velocity.max() + np.ptp(model.velocity) + 1})
    shots, (top, bottom), (left, right) = shots_of(survey), model.z[[0, -1]].clip(0), model.x[[0, -1]]
    depth, width = bottom - top, right - left
    step = max(np.sqrt(depth * width / _PIXELS), depth / 500, width / 500)
    z, x, (source_z, source_x) = (
        _centres(top, depth, depth / step),
        _centres(left, width, width / step),
        shots.sources[0],
    )
    everywhere = replace(survey, source_x=source_x, source_z=source_z, receiver_x=x, receiver_z=z[:, None])
    field = simulate(model, everywhere, solver)
    waves = ax.imshow(field[..., 0], cmap="RdBu_r", extent=(left, right, bottom, top), aspect=ax.get_aspect())
    _mark_survey(ax, (source_x, source_z), shots.receivers[0].T[::-1], "v", 2.5)

    def show(sample: int) -> None:
        # Each frame has its own scale, since the waves weaken a hundredfold as they spread.
        now = field[..., sample]
        limit = max(np.percentile(abs(now), 99), 1e-3 * abs(field).max(), 1e-30)
        waves.set(data=now, clim=(-limit, limit), alpha=(2 * abs(now) / limit).clip(0, 0.9))
        ax.set_title(f"pressure at {survey.time[sample]:.3g} s")

    return show


def _centres(start: float, length: float, count: float) -> np.ndarray:
    """Of about `count` even cells, and at least two."""
    count = max(round(count), 2)
    return start + (np.arange(count) + 0.5) * length / count


def _mark_survey(ax: Axes, source: tuple[float, float], receivers: ArrayLike, marker: str, size: float) -> Axes:
    """`receivers` is (2, receivers): their places across the figure, and down it."""
    ax.plot(*np.asarray(receivers), f"k{marker}", ms=size, clip_on=False, label="receiver")
    ax.plot(*source, "k*", ms=10, clip_on=False, label="source")
    return finish(ax, "lower right")
