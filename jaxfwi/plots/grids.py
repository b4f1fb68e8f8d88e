"""Models and wavefields against distance and depth."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.model import arrays_of
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, expect, number, one_of
from jaxfwi.inversion.result import Result
from jaxfwi.plots.style import NOT_TO_BE_TRUSTED, RED, Style, axes, legend, literal, space_ticks
from jaxfwi.waves.simulate import Solver, simulate
from jaxfwi.waves.survey_2d import Survey2D, shots_of

_PIXELS = 20_000  # at which a wavefield is recorded
_FRAMES = 80


def draw_grid(
    model: GridModel, quantity: str | None = None, label: str | None = None, ax: Axes | None = None, **image: Any
) -> Axes:
    """`image` has Matplotlib's properties for it, such as `vmin` and `cmap`."""
    quantity = one_of("quantity", quantity or "velocity", arrays_of(model))
    ax = axes(ax)
    drawn = _image(ax, model, arrays_of(_one(model))[quantity], **{"cmap": "viridis"} | image)
    ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=PROPERTIES[quantity].label)
    if label:
        ax.set_title(literal(label))
    return ax


def draw_result(result: Result, quantity: str | None, label: str | None, ax: Axes | None, **image: Any) -> Axes:
    """Its model, with what the data do not see hatched."""
    assert result.seen is not None
    ax, model = draw_grid(result.model, quantity, label, ax, **image), result.model
    if not result.seen.all() and min(result.seen.shape) > 1:
        veil = ax.contourf(
            model.x, model.z, result.seen.astype(float), [-1, 0.5], colors=[(1, 1, 1, 0.75)], hatches=["///"]
        )
        veil.set(edgecolor="0.6", linewidth=0)
        ax.fill([], [], facecolor="white", edgecolor="0.6", hatch="///", label="not seen by the data")
        legend(ax, loc="lower right")
    if not result.converged:
        ax.set_title(NOT_TO_BE_TRUSTED, color=RED, fontsize="medium", loc="right")
    return ax


def snapshot(model: GridModel, survey: Survey2D, solver: Solver | None, time: float | None, ax: Axes | None) -> Axes:
    """The first shot's pressure at one time; by default a third of the way through the record."""
    at = survey.time[survey.samples // 3] if time is None else number("time", time)
    ax = axes(ax)
    _frames(model, replace(survey, start=at, samples=2), solver, ax)(0)
    return ax


def movie(model: GridModel, survey: Survey2D, ax: Axes | None) -> FuncAnimation:
    expect("survey", survey, Survey2D)
    ax = axes(ax)
    frames = list(range(0, survey.samples, max(survey.samples // _FRAMES, 1)))
    return FuncAnimation(ax.figure, _frames(model, survey, None, ax), frames, interval=80)  # type: ignore[arg-type]


def _frames(model: GridModel, survey: Survey2D, solver: Solver | None, ax: Axes) -> Callable[[int], Any]:
    """Draw what does not move, and return a function that shows a sample's wavefield."""
    shots, (top, bottom), (left, right) = shots_of(survey), _one(model).z[[0, -1]].clip(min=0), model.x[[0, -1]]
    depth, width = bottom - top, right - left
    step = max(np.sqrt(depth * width / _PIXELS), max(depth, width) / 500)
    z, x = (np.linspace(0, end, max(round(end / step), 2) + 1) for end in (depth, width))
    z, x, (source_z, source_x) = top + (z[1:] + z[:-1]) / 2, left + (x[1:] + x[:-1]) / 2, shots.sources[0]
    everywhere = replace(survey, source_x=source_x, source_z=source_z, receiver_x=x, receiver_z=z[:, None])
    field = simulate(model, everywhere, solver)
    _image(ax, model, model.velocity, cmap="Greys", vmax=2 * model.velocity.max() - model.velocity.min() + 1)
    waves = ax.imshow(field[..., 0], cmap="RdBu_r", extent=(left, right, bottom, top), aspect=ax.get_aspect())
    marks: Style = {"color": "black", "clip_on": False, "linestyle": ""}
    ax.plot(*shots.receivers[0].T[::-1], marker="v", markersize=2.5, label="receiver", **marks)
    ax.plot(source_x, source_z, marker="*", markersize=10, label="source", **marks)
    legend(ax, loc="lower right")

    def show(sample: int) -> Any:
        # Each frame has its own scale, since the waves weaken a hundredfold as they spread.
        limit = max(np.percentile(np.abs(field[..., sample]), 99), 1e-3 * np.abs(field).max(), 1e-30)
        waves.set(
            data=field[..., sample], clim=(-limit, limit), alpha=(2 * np.abs(field[..., sample]) / limit).clip(0, 0.9)
        )
        return waves, ax.set_title(f"pressure at {survey.time[sample]:.3g} s")

    return show


def _one(model: GridModel) -> GridModel:
    if model.batch_shape:
        raise InputError(f"model: it is a batch of {model.batch_shape[0]}. Draw one of them, as model[0].")
    return model


def _image(ax: Axes, model: GridModel, values: np.ndarray, **image: Any) -> Any:
    """To scale, unless that would make it a sliver."""
    down, across = spacings_of(model)
    extent = model.x[0] - across / 2, model.x[-1] + across / 2, model.z[-1] + down / 2, model.z[0] - down / 2
    to_scale = 1 / 6 < (extent[1] - extent[0]) / (extent[2] - extent[3]) < 6
    placed: Style = {"extent": extent, "aspect": "equal" if to_scale else "auto"}
    drawn = ax.imshow(values, **placed | image)
    ax.set(xlabel="distance (m)", ylabel="depth (m)", xlim=extent[:2], ylim=extent[2:])
    space_ticks(ax)
    return drawn
