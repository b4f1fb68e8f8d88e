"""What a study found, and how its methods progressed with cost."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from pandas import DataFrame

from jaxfwi.errors import InputError, expect, floats, one_of, warn
from jaxfwi.plots.style import COLOURS, MARKERS, Style, axes, finish, literal, styled
from jaxfwi.studies.histories import at_costs, with_row_numbers
from jaxfwi.studies.summary import Study, pooled_summary, true_values, wilson

_MOST_TICKS = 14  # swarm sizes that are closer together than this allows are not each given a tick
_LABELS = {"particles": "particles", "evaluations": "evaluations per run", "seconds": "time per run (s)"}
_COSTS = 240  # along the axis
_TARGETS = np.logspace(0, -4, 21)  # misfits that count as progress, as shares of the start's distance from the best
_DASHES = ("-", "--", "-.", ":")  # for each swarm size, or for each round of the colours
_MOST_BANDS = 9  # lines up to which their bands stay readable


def success(study: Study, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each method's success rate, with its 95% interval. A study with no truth shows its misfits instead.

    Args:
        against: "particles", "evaluations" or "seconds"; by default particles if there are several sizes.
    """
    if _runs_of(study).empty or not study.truth:
        return histogram(study, "misfit", ax=ax)
    summary, ax = pooled_summary(study), axes(ax)
    sizes = np.unique(summary.particles)
    against = one_of("against", against or ("particles" if len(sizes) > 1 else "evaluations"), _LABELS)
    by_size, costs = against == "particles", summary[against]
    for number, rows, style in _by_method(study, summary):
        rate, ends = 100 * rows.success_rate.to_numpy(), 100 * rows[["success_low", "success_high"]].to_numpy().T
        # Methods often tie, so each is set a little to the side.
        aside = by_size * (number - (len(study.settings["methods"]) - 1) / 2) * np.ptp(sizes) / 120
        ax.errorbar(rows[against] + aside, rate, abs(ends - rate), capsize=2, lw=1.2, elinewidth=0.7, **style)
    scale = "log" if not by_size and costs.max() > 20 * costs.min() else "linear"
    finish(ax, xlabel=_LABELS[against], xscale=scale, ylabel="success (%)", ylim=(-3, 103))
    if by_size and all(np.diff(sizes) >= np.ptp(sizes) / _MOST_TICKS):
        ax.set_xticks(sizes)
    return ax


def histogram(study: Study, column: str, *, particles: int | None = None, ax: Axes | None = None) -> Axes:
    """How a column of `study.runs`, such as "seconds" or "velocity_2", is spread for each method."""
    runs, ax = _runs_of(study, particles, column).dropna(subset=column), axes(ax)
    low, high = runs[column].agg(["min", "max"]) if len(runs) else (0, 1)
    logarithmic, pad = 0 < 100 * low < high, 1e-3 * abs(high) + 1e-12
    bins = np.geomspace(low, high, 31) if logarithmic else np.linspace(low - pad, high + pad, 31)
    for _, rows, style in _by_method(study, runs):
        ax.hist(rows[column], list(bins), histtype="step", lw=1.4, color=style["color"], label=style["label"])
    if column in true_values(study):
        ax.axvline(study.truth[column], color="black", ls=":", label="truth")
    ax.locator_params("y", integer=True)
    scale = "log" if logarithmic else "linear"
    return finish(ax, xlabel=literal(_LABELS.get(column, column)), xscale=scale, ylabel="runs")


def scatter(
    study: Study, x: str, y: str, *, particles: int | None = None, method: str | None = None, ax: Axes | None = None
) -> Axes:
    """Where each run ended, in two columns of `study.runs`. Runs that failed are hollow."""
    runs, ax = _runs_of(study, particles, x, y), axes(ax)
    if method is not None:
        runs = runs[runs.method == one_of("method", method, study.settings["methods"])]
    for _, rows, style in _by_method(study, runs):
        good = rows.success.fillna(True).to_numpy(bool)
        for some, look in (rows[good], style), (rows[~good], style | {"fillstyle": "none", "label": ""}):
            ax.plot(some[x], some[y], ls="", ms=4, **look)
    if {x, y} <= true_values(study).keys():
        ax.plot(study.truth[x], study.truth[y], "k+", ms=14, label="truth")
    return finish(ax, xlabel=literal(x), ylabel=literal(y))


def ecdf(
    study: Study, targets: ArrayLike | None = None, *, particles: int | None = None, ax: Axes | None = None
) -> Axes:
    """The share of each method's runs that have reached the goal, against cost. Higher and earlier is better.

    With a truth, a run has reached it once its best model is `within` the truth for good, and the band is the 95%
    Wilson interval. Otherwise this is COCO's figure: the share of misfit targets that have been reached, with 1.96
    standard errors over the runs. Each problem has 21, from its runs' first misfits down towards the best of all.

    Args:
        targets: misfits to use as the targets, with or without a truth.
        particles: the swarm size to show; by default each size has its own lines.
    """
    runs, costs = _with_history(study, particles)
    by_truth, within = study.truth and targets is None, study.settings["within"]
    values = at_costs(runs, study.history, "error" if by_truth else "misfit", costs)
    if by_truth:
        shares = np.logical_and.accumulate(values[:, ::-1] <= within, axis=1)[:, ::-1]
    else:
        shares = np.mean([values <= target[:, None] for target in _targets(study, runs, targets).T], axis=0)

    def percentages(rows: np.ndarray) -> np.ndarray:
        own = shares[rows]
        mean, error = own.mean(axis=0), 1.96 * own.std(axis=0) / np.sqrt(len(own) - 1 or 1)
        band = (
            np.transpose([wilson(n, len(own)) for n in own.sum(axis=0)]) if by_truth else [mean - error, mean + error]
        )
        return 100 * np.clip([mean, *band], 0, 1)

    ax = _draw_progress(axes(ax), study, runs, costs, percentages, {})
    reached = f"runs within {100 * within:g}% of the truth (%)" if by_truth else "targets reached (%)"
    return finish(ax, "upper left", ylabel=reached, ylim=(-2, 102))


def draw_quartiles(ax: Axes, study: Study, measure: str, particles: int | None, line: Style) -> Axes:
    """For `convergence`: the median of each method's runs against cost, with their quartiles."""
    runs, costs = _with_history(study, particles)
    if one_of("measure", measure, ["misfit", "error"]) == "error" and not study.truth:
        raise InputError("measure: this study was given no truth, so it has no errors. Draw its misfit.")
    values = at_costs(runs, study.history, measure, costs)

    def quartiles(rows: np.ndarray) -> np.ndarray:
        found = np.quantile(values[rows], [0.5, 0.25, 0.75], axis=0, method="nearest")
        return np.where(np.isfinite(found), found, np.nan)

    _draw_progress(ax, study, runs, costs, quartiles, line)
    what = "best misfit" if measure == "misfit" else "largest relative error"
    scale = "log" if (values >= 0).all() and values[np.isfinite(values)].any() else "linear"
    return finish(ax, "lower left", ylabel=f"{what}: median and quartiles", yscale=scale)


def _draw_progress(
    ax: Axes,
    study: Study,
    runs: DataFrame,
    costs: np.ndarray,
    summarise: Callable[[np.ndarray], np.ndarray],
    line: Style,
) -> Axes:
    """A line and a band for each method and swarm size.

    Args:
        summarise: given the places of some `runs`, it returns (3, costs): their line, and its band's low and high ends.
    """
    sizes = sorted(set(runs.particles))
    several, alpha = len(sizes) > 1, 0.15 if runs.method.nunique() * len(sizes) <= _MOST_BANDS else 0.06
    for number, own, style in _by_method(study, runs):
        for size, rows in own.groupby("particles"):
            dash = _DASHES[(sizes.index(size) if several else number // len(COLOURS)) % len(_DASHES)]
            look = styled(
                line, color=style["color"], linestyle=dash, label=style["label"] + f", {size} particles" * several
            )
            middle, low, high = summarise(rows.index)
            ax.step(costs, middle, where="post", **look)
            ax.fill_between(costs, low, high, step="post", color=look["color"], alpha=alpha, lw=0)
    price = study.settings.get("gradient_cost")
    label = f"cost in evaluations (a gradient adds {price:g})" if price else "evaluations"
    ax.set(xlabel=label, xscale="log", xlim=costs[[0, -1]])
    return ax


def _with_history(study: Study, particles: int | None) -> tuple[DataFrame, np.ndarray]:
    """The runs whose history was kept, and the costs at which to draw them.

    A run that found nothing finite has no history, and still counts. The costs run from the first swarm's, before
    which the methods are the same, to the most that any run spent.
    """
    runs, history = _runs_of(study, particles).reset_index(drop=True), study.history
    if history.empty or not (kept := runs.index.isin(with_row_numbers(runs, history).row)).any():
        raise InputError(
            "study: it has no history, which formats 1 and 2 did not keep. Use fwi.plots.success, or run it again in "
            "a new folder."
        )
    if not (kept := kept | runs.misfit.isna()).all():
        warn(f"study: {(~kept).sum()} of its runs were saved with no history, and are left out of the figure.")
    spent = history.groupby("method").cost.max()
    first = min(*study.settings["particles"], spent.min() / 2)
    last = max(*spent, study.settings.get("max_evaluations") or 0, 2)
    return runs[kept].reset_index(drop=True), np.geomspace(first, last, _COSTS)


def _targets(study: Study, runs: DataFrame, given: ArrayLike | None) -> np.ndarray:
    """(runs, targets) the misfits that each run is to reach; or one row, if they were `given`."""
    if given is not None:
        if not (targets := floats("targets", given).reshape(1, -1)).size or np.isnan(targets).any():
            raise InputError(f"targets: expected one misfit or several, got {given!r:.60}.")
        return targets
    misfits, problem = with_row_numbers(runs, study.history).groupby("row").misfit, runs.get("problem", 0 * runs.run)
    ends = misfits.agg(["min", "first"]).reindex(runs.index).groupby(problem)
    best, first = ends["min"].transform("min"), ends["first"].transform("median")
    return np.c_[best] + np.outer(first - best, _TARGETS)


def _runs_of(study: Study, particles: int | None = None, *columns: str) -> DataFrame:
    """The runs with one swarm size, or all; once the study is known to have these columns of numbers."""
    runs = expect("study", study, Study).runs
    for column in columns:
        one_of("column", column, runs.select_dtypes("number"))
    if particles is None:
        return runs
    if particles not in study.settings["particles"]:
        raise InputError(f"particles: the study ran {study.settings['particles']}, not {particles}.")
    return runs[runs.particles == particles]


def _by_method(study: Study, frame: DataFrame) -> Iterator[tuple[int, DataFrame, Style]]:
    """Each method's number and rows, with a style that is the same in every figure of the study."""
    for number, method in enumerate(study.settings["methods"]):
        if len(rows := frame[frame.method == method]):
            colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
            yield number, rows, {"color": colour, "marker": marker, "label": literal(method)}
