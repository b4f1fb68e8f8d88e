"""How one search went. Each function takes the result of `invert` or of `minimize`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from numpy.typing import ArrayLike

from jaxfwi import GridModel, Problem, Result, Study, Survey2D, TestFunction
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.inversion.problem import posed
from jaxfwi.optimize.algorithms.kmeans import clusters
from jaxfwi.optimize.history import History
from jaxfwi.plots.studies import draw_quartiles
from jaxfwi.plots.style import BLUE, RED, axes, finish, literal, styled
from jaxfwi.plots.wavefields import draw_snapshots

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

    Searched: TypeAlias = Result | OptimizeResult  # what `invert` and `minimize` return

_GREYS = LinearSegmentedColormap.from_list("greys", ["0.3", "white"])  # light enough for marks to show
_LOG_SPAN = 10  # a misfit that falls by more than this factor gets a logarithmic axis
_MOST_FRAMES = 150
_SLICE_POINTS = 81  # along each side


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
        return draw_quartiles(axes(ax), result, measure, particles, line)
    one_of("measure", measure, ["misfit"])
    history, ax = _history(result), axes(ax)
    best, style = np.where(np.isfinite(history.best), history.best, np.nan), styled(line, drawstyle="steps-post")
    (drawn,) = ax.plot(np.arange(len(best)) + 1, best, label=literal(label or result.method), **style)
    if result.handover and (later := ~np.isin(history.phase, history.phase[history.step < 2])).any():
        ax.axvline(int(later.argmax()), color=drawn.get_color(), ls=":", label=f"hand-over ({result.handover})")
    logarithmic = 0 <= _LOG_SPAN * ax.dataLim.y0 < ax.dataLim.y1
    return finish(ax, xlabel="evaluations", ylabel="best misfit", yscale="log" if logarithmic else "linear")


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
    history, ax = _history(result), axes(ax)
    if step is None:
        step = history.step[history.phase == "swarm"].max(initial=-1)
    _draw_slice(ax, result, problem, parameters)(step)
    return ax


def animation(
    result: Searched | GridModel,
    problem: Problem | TestFunction | Survey2D,
    *,
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
    shot: int = 1,
) -> FuncAnimation:
    """`swarm` at every step. Show it with `.to_jshtml()`, or write it with `.save("search.gif")`.

    Given a `GridModel` and a `Survey2D`, it is the moving wavefield of one `shot`, counted from 1.
    """
    ax = axes(ax)
    if isinstance(result, GridModel):
        survey = expect("survey", problem, Survey2D)
        show, count, milliseconds = draw_snapshots(ax, result, survey, None, shot), survey.samples, 80
    else:
        show, count, milliseconds = _draw_slice(ax, result, problem, parameters), len(result.history.simplex), 150
    frames = [*range(0, count - 1, 1 + count // _MOST_FRAMES), count - 1]
    return FuncAnimation(ax.figure, show, frames, interval=milliseconds)  # type: ignore[arg-type]


def _history(result: Searched) -> History:
    if not hasattr(result, "history"):
        raise InputError(f"result: expected what invert or minimize returns, got {type(result).__name__}.")
    return result.history


def _draw_slice(ax: Axes, result: Searched, problem: object, parameters: Sequence[str] | None) -> Callable[[int], None]:
    """Draw the misfit over two parameters, and return a function that shows one step of the search on top."""
    history = _history(result)
    if not np.isfinite(history.points).any() or (isinstance(result, Result) and result.parameters.empty):
        raise InputError(f"This search by {result.method!r} has no swarm to draw. Use fwi.plots.convergence.")
    misfit: Callable[[np.ndarray], ArrayLike]
    if isinstance(result, Result):
        problem = expect("problem", problem, Problem)
        names, (low, high) = problem.objective.names, posed(problem).parameterisation.ranges.T
        misfit, quantity = lambda points: problem.objective((points - low) / (high - low)), "misfit"
    else:
        misfit = function = expect("problem", problem, TestFunction)
        (low, high), quantity = np.transpose(function.bounds), "value"
        names = [f"x_{i + 1}" for i in range(len(low))]
    pair = [names.index(one_of("parameters", name, names)) for name in parameters or (names[0], names[-1])]
    if not len(pair) == len(set(pair)) == 2:
        raise InputError(f"parameters: a slice needs two different ones, from {names}. Or use fwi.plots.convergence.")

    x, y = np.meshgrid(*np.linspace(low[pair], high[pair], _SLICE_POINTS).T)
    points = np.tile(history.points[_best_by(history, np.inf)], (x.size, 1))
    points[:, pair] = np.c_[x.flat, y.flat]
    surface = np.asarray(misfit(points)).reshape(x.shape)
    floor, top = np.nanquantile(surface, [0.002, 1])
    norm = LogNorm(floor, top) if 0 < 300 * floor < top else None
    image = ax.pcolormesh(x, y, surface, cmap=_GREYS, norm=norm, shading="gouraud", rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=quantity)
    across, up = (literal(names[i]) for i in pair)
    finish(ax, xlabel=across, ylabel=up, xlim=x[0, [0, -1]], ylim=y[[0, -1], 0])
    return partial(_draw_step, ax, history, pair, np.where(high > low, high - low, 1))


def _draw_step(ax: Axes, history: History, pair: list[int], widths: np.ndarray, step: int) -> None:
    """Mark one step's points, in place of another's.

    Args:
        pair: the parameters along the two axes.
        widths: (parameters,) of their ranges, which are the units that the swarm was clustered in.
    """

    def mark(rows: np.ndarray, label: str, shape: str, colour: str, size: float = 6, edge: str = "white") -> None:
        places = history.points[rows][:, pair].T
        ax.plot(*places, shape, label=label, color=colour, ms=size, mec=edge, mew=0.6, gid="step")

    if not -(steps := len(history.simplex)) <= step < steps:
        raise InputError(f"step: the search took {steps} steps. Give one from 0 to {steps - 1}.")
    step %= steps
    for line in ax.lines[:]:
        if line.get_gid() == "step":
            line.remove()
    now = np.flatnonzero(history.step == step)
    if (vertices := history.simplex[step]).min() >= 0:
        mark(np.ravel(list(combinations(vertices, 2))), "simplex", "-", RED)
    if (phase := history.phase[now[0]]) == "swarm":
        labels = clusters(history.points[now] / widths)
        larger = labels == np.bincount(labels).argmax()
        mark(now[larger], f"larger cluster ({larger.sum()})", "o", BLUE)
        mark(now[~larger], f"smaller cluster ({(~larger).sum()})", "s", RED)
    else:
        mark(now, "trial", "o", BLUE)
    mark(_best_by(history, step), "best so far", "*", "gold", 12, "black")
    ax.set_title(f"step {step}: {literal(phase)}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize="small")


def _best_by(history: History, step: float) -> np.ndarray:
    """(1,) the number of the best evaluation up to the end of a step."""
    return np.nan_to_num(history.values[history.step <= step], nan=np.inf).argmin(keepdims=True)
