"""The wave itself: in depth and time through layers, and in distance and depth over a grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxfwi import GridModel, LayeredModel, SpectralElements, Survey, Survey2D
from jaxfwi.earth.grid import leading_property
from jaxfwi.errors import InputError, expect, number, whole
from jaxfwi.plots.grids import draw_cells, draw_values, heights
from jaxfwi.plots.style import axes, finish
from jaxfwi.waves.simulate import Solver, simulate
from jaxfwi.waves.survey_2d import shots_of

_PIXELS = 20_000  # at which a wavefield over a grid is recorded
_RECORDED = {"pressure": "pressure", "velocity": "vertical velocity"}
_DEPTHS = 300  # and one through layers


def wavefield(
    model: LayeredModel | GridModel,
    survey: Survey | Survey2D,
    solver: Solver | SpectralElements | None = None,
    *,
    depth: float | None = None,
    time: float | None = None,
    shot: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """The wave at every depth down to `depth` and every time, with the interfaces, source and receivers.

    Over a grid, it is what the survey's sensors would record of one `shot`, counted from 1, at one `time`, s: by
    default a third of the way through the record. `animation` shows it moving.
    """
    expect("model", model, LayeredModel, GridModel)
    ax = axes(ax)
    if isinstance(model, GridModel):
        survey = expect("survey", survey, Survey2D)
        at = survey.time[survey.samples // 3] if time is None else number("time", time)
        if at > 2 * survey.time[-1]:
            raise InputError(f"time: {at:g} s is long after the record ends, at {survey.time[-1]:g} s. Give seconds.")
        draw_snapshots(ax, model, replace(survey, start=at, samples=2), solver, shot)(0)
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


def draw_snapshots(
    ax: Axes, model: GridModel, survey: Survey2D, solver: Solver | SpectralElements | None, shot: int
) -> Callable[[int], None]:
    """Draw what does not move, and return a function that shows the wave at one of the survey's samples."""
    shots, ends = shots_of(survey), np.array([model.z[[0, -1]].clip(0), model.x[[0, -1]]])
    if (index := whole("shot", shot) - 1) >= len(shots.sources):
        raise InputError(f"shot: the survey has {len(shots.sources)}, counted from 1, and so no shot {shot}.")
    behind = getattr(model, quantity := leading_property(model))
    draw_cells(ax, model, quantity, {"cmap": "Greys", "vmax": behind.max() + np.ptp(behind) + 1})
    sizes, (source_z, source_x), (receiver_z, receiver_x) = (
        np.ptp(ends, 1),
        shots.sources[index],
        shots.receivers[index].T,
    )
    step = max(np.sqrt(sizes.prod() / _PIXELS), sizes.max() / 500)
    z, x = (_centres(first, size, size / step) for first, size in zip(ends[:, 0], sizes, strict=True))
    field = simulate(
        model, replace(survey, source_x=source_x, source_z=source_z, receiver_x=x, receiver_z=z[:, None]), solver
    )
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    waves = draw_values(ax, model, field[..., 0], ends, {"cmap": "RdBu_r"})
    source, receivers = (
        (source_x, heights(model, source_x, source_z)),
        (receiver_x, heights(model, receiver_x, receiver_z)),
    )
    _mark_survey(ax, source, receivers, "v", 2.5).set(**limits)

    def show(sample: int) -> None:
        # Each frame has its own scale, since the waves weaken a hundredfold as they spread.
        now = field[..., sample]
        limit = max(np.percentile(abs(now), 99), 1e-3 * abs(field).max(), 1e-30)
        waves.set(array=now, clim=(-limit, limit), alpha=(2 * abs(now) / limit).clip(0, 0.9))
        ax.set_title(f"{_RECORDED.get(survey.sensor, f'{survey.sensor} velocity')} at {survey.time[sample]:.3g} s")

    return show


def _centres(start: float, length: float, count: float) -> np.ndarray:
    """Of about `count` even cells, and at least two."""
    count = max(round(count), 2)
    return start + (np.arange(count) + 0.5) * length / count


def _mark_survey(ax: Axes, source: tuple[ArrayLike, ArrayLike], receivers: ArrayLike, marker: str, size: float) -> Axes:
    """`receivers` is (2, receivers): their places across the figure, and down it."""
    ax.plot(*np.asarray(receivers), f"k{marker}", ms=size, clip_on=False, label="receiver")
    ax.plot(*source, "k*", ms=10, clip_on=False, label="source")
    return finish(ax, "lower right")
