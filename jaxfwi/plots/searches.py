"""How one search went. Each function takes the result of `invert` or of `minimize`."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.lines import Line2D

from jaxfwi.earth.grid import GridModel
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.inversion.problem import Problem, posed
from jaxfwi.inversion.result import Result
from jaxfwi.optimize.algorithms.kmeans import clusters
from jaxfwi.optimize.functions import TestFunction
from jaxfwi.optimize.history import History
from jaxfwi.plots.grids import movie
from jaxfwi.plots.progress import of_study
from jaxfwi.plots.style import BLUE, RED, axes, legend, literal, space_ticks, styled
from jaxfwi.studies.summary import Study

_GREYS = LinearSegmentedColormap.from_list("greys", ["0.3", "white"])  # light enough for marks to show
_LOG_SPAN = 10  # a misfit that falls by more than this factor gets a logarithmic axis
_MOST_FRAMES = 150
_SLICE_POINTS = 81  # along each side


class Searched(Protocol):
    """What `invert` and `minimize` both return."""

    @property
    def history(self) -> History: ...
    @property
    def method(self) -> str: ...
    @property
    def handover(self) -> str | None: ...


def convergence(
    result: Searched | Study,
    *,
    label: str | None = None,
    measure: str = "misfit",
    particles: int | None = None,
    ax: Axes | None = None,
    **line: object,
) -> Axes:
    """The best value so far against evaluations, with the hand-over marked.

    Of a study it shows each method's median and quartiles against cost. `measure` may then be "error", and
    `particles` chooses one swarm size.
    """
    if isinstance(result, Study):
        return of_study(result, one_of("measure", measure, ["misfit", "error"]), particles, ax, line)
    one_of("measure", measure, ["misfit"])
    history, ax = _history(result), axes(ax)
    count, best = (np.arange(1, len(history.best) + 1), np.where(np.isfinite(history.best), history.best, np.nan))
    (drawn,) = ax.plot(
        count, best, **styled({"drawstyle": "steps-post", "label": literal(label or result.method)}, line)
    )
    if result.handover and (later := np.flatnonzero(~np.isin(history.phase, history.phase[history.step < 2]))).size:
        ax.axvline(later[0], color=drawn.get_color(), linestyle=":", label=f"hand-over ({result.handover})")
    logarithmic = np.isfinite(best).any() and 0 <= _LOG_SPAN * np.nanmin(best) < np.nanmax(best)
    ax.set(xlabel="evaluations", ylabel="best misfit", yscale="log" if logarithmic else "linear")
    space_ticks(ax)
    legend(ax)
    return ax


def swarm(
    result: Searched,
    problem: Problem | TestFunction,
    step: int | None = None,
    *,
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One step of a search on a slice of the misfit: the swarm by K-means cluster, or the simplex.

    Args:
        problem: the `Problem` or `TestFunction` that was searched.
        step: counted from 0, or from the end if negative; by default the swarm's last.
        parameters: the names of two; by default the first and last. The rest are held at their best values.
    """
    view = _Slice(result, problem, parameters, axes(ax))
    history = result.history
    swarming = history.step[history.phase == "swarm"]
    view.draw(step if step is not None else swarming[-1] if swarming.size else -1)
    return view.ax


def animation(
    result: Searched | GridModel,
    problem: Any,
    *,
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> FuncAnimation:
    """`swarm` at every step. Show it with `.to_jshtml()`, or write it with `.save("search.gif")`.

    Given a `GridModel` and a `Survey2D`, it is the first shot's moving wavefield.
    """
    if isinstance(result, GridModel):
        return movie(result, problem, ax)
    view = _Slice(result, problem, parameters, axes(ax))
    steps = len(result.history.simplex)
    frames = np.unique(np.linspace(0, steps - 1, min(steps, _MOST_FRAMES)).round().astype(int)).tolist()
    return FuncAnimation(view.ax.figure, view.draw, frames, interval=150)  # type: ignore[arg-type]


def _history(result: Searched) -> History:
    if not hasattr(result, "history"):
        raise InputError(f"result: expected what invert or minimize returns, got {type(result).__name__}.")
    return result.history


class _Slice:
    """The misfit over two parameters, drawn once, and the marks of one step on top."""

    def __init__(
        self, result: Searched, problem: Problem | TestFunction, parameters: Sequence[str] | None, ax: Axes
    ) -> None:
        self.history, self.ax = _history(result), ax
        self.marks: list[Line2D] = []
        if not np.isfinite(self.history.points).any():
            raise InputError(f"{result.method!r} does not search the bounds' cube, so it has no swarm to draw.")
        expect("problem", problem, Problem if isinstance(result, Result) else TestFunction)
        if isinstance(problem, Problem) and isinstance(result, Result):
            parameterisation = posed(problem).parameterisation
            names, best = parameterisation.names, result.parameters.value.to_numpy()
            self.low, self.width = parameterisation.ranges[:, 0], np.ptp(parameterisation.ranges, axis=1)
        else:
            assert isinstance(problem, TestFunction)
            best = self.history.points[np.nan_to_num(self.history.values, nan=np.inf).argmin()]
            names = [f"x_{i + 1}" for i in range(len(best))]
            self.low, self.width = np.min(problem.bounds, axis=1), np.ptp(problem.bounds, axis=1)
        self.pair = [names.index(one_of("parameters", name, names)) for name in parameters or (names[0], names[-1])]
        if len(set(self.pair)) != 2 or len(self.pair) != 2:
            raise InputError(f"parameters: a slice needs two different ones, from {names}.")

        x, y = np.meshgrid(*(self.low[i] + self.width[i] * np.linspace(0, 1, _SLICE_POINTS) for i in self.pair))
        points = np.tile(best, (x.size, 1))
        points[:, self.pair] = np.column_stack([x.ravel(), y.ravel()])
        if isinstance(problem, Problem):
            values, quantity = problem.objective((points - self.low) / self.width), "misfit"
        else:
            values, quantity = np.asarray(problem(points)), "value"
        floor, top = np.nanquantile(values, [0.002, 1])
        norm = LogNorm(floor, top) if floor > 0 and top > 300 * floor else None
        image = ax.pcolormesh(x, y, values.reshape(x.shape), cmap=_GREYS, norm=norm, shading="gouraud", rasterized=True)
        ax.figure.colorbar(image, ax=ax, label=quantity)
        ax.set(xlabel=literal(names[self.pair[0]]), ylabel=literal(names[self.pair[1]]))
        ax.set(xlim=x[0, [0, -1]], ylim=y[[0, -1], 0])
        space_ticks(ax)

    def draw(self, step: int) -> list[Line2D]:
        history, steps = self.history, len(self.history.simplex)
        if not -steps <= step < steps:
            raise InputError(f"step: the search took {steps} steps. Give one from 0 to {steps - 1}.")
        step %= steps
        for mark in self.marks:
            mark.remove()
        self.marks, now = [], history.step == step
        points, phase = history.points[now], history.phase[now][0]
        if (vertices := history.simplex[step]).min() >= 0:
            edges = [(a, b) for i, a in enumerate(vertices) for b in vertices[:i]]
            self._mark(history.points[np.ravel(edges)], "simplex", color=RED, linestyle="-", marker="")
        if phase == "swarm":
            labels = clusters((points - self.low) / np.where(self.width > 0, self.width, 1))
            larger = labels == np.bincount(labels).argmax()
            self._mark(points[larger], f"larger cluster ({larger.sum()})", color=BLUE)
            self._mark(points[~larger], f"smaller cluster ({(~larger).sum()})", color=RED, marker="s")
        else:
            self._mark(points, "trial", color=BLUE)
        best = np.nan_to_num(history.values[history.step <= step], nan=np.inf).argmin()
        self._mark(
            history.points[[best]], "best so far", color="gold", marker="*", markersize=12, markeredgecolor="black"
        )
        self.ax.set_title(f"step {step}: {literal(phase)}")
        legend(self.ax, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
        return self.marks

    def _mark(self, points: np.ndarray, label: str, **style: object) -> None:
        line = styled({"marker": "o", "linestyle": "", "markeredgecolor": "white", "markeredgewidth": 0.6}, style)
        self.marks += self.ax.plot(*points[:, self.pair].T, label=label, **line)
