"""How a study's methods progress with cost."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, expect, floats, warn
from jaxfwi.plots.statistics import by_method, runs_of
from jaxfwi.plots.style import Style, axes, legend, space_ticks, styled
from jaxfwi.studies import histories
from jaxfwi.studies.summary import Study, wilson

if TYPE_CHECKING:
    import pandas as pd

_COSTS = 240  # along the axis
_TARGETS, _DECADES = 21, 4  # misfits that count as progress, and how far below the start's distance from the best
_DASHES = ("-", "--", "-.", ":")  # for each round of the colours
_MARKED = 9  # methods up to which bands stay readable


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
    runs, ax = _with_history(study, particles), axes(ax)
    costs, by_truth = _costs(study), bool(study.truth) and targets is None
    if by_truth:
        within = histories.at_costs(runs, study.history, "error", costs) <= study.settings["within"]
        shares = np.logical_and.accumulate(within[:, ::-1], axis=1)[:, ::-1]
    else:
        misfits = histories.at_costs(runs, study.history, "misfit", costs)
        shares = np.mean([misfits <= target[:, None] for target in _targets(study, runs, targets).T], axis=0)
    for rows, style in (lines := list(_lines(study, runs))):
        own = shares[rows]
        if by_truth:
            band = np.array([wilson(count, len(own)) for count in own.sum(axis=0)]).T
        else:
            band = own.mean(axis=0) + np.outer([-1.96, 1.96], own.std(axis=0) / np.sqrt(max(len(own) - 1, 1)))
        _draw(ax, costs, 100 * own.mean(axis=0), 100 * band.clip(0, 1), style, len(lines))
    reached = f"runs within {100 * study.settings['within']:g}% of the truth" if by_truth else "targets reached"
    ax.set(xlabel=_cost_label(study), xscale="log", xlim=costs[[0, -1]], ylabel=f"{reached} (%)", ylim=(-2, 102))
    space_ticks(ax)
    legend(ax, loc="upper left")
    return ax


def of_study(study: Study, measure: str, particles: int | None, ax: Axes | None, line: Style) -> Axes:
    """For `convergence`: the median of each method's runs, with their quartiles."""
    runs, ax, costs = _with_history(study, particles), axes(ax), _costs(study)
    if measure == "error" and not study.truth:
        raise InputError("measure: this study was given no truth, so it has no errors. Draw its misfit.")
    values = histories.at_costs(runs, study.history, measure, costs)
    for rows, style in (lines := list(_lines(study, runs))):
        quartiles = np.quantile(values[rows], [0.25, 0.5, 0.75], axis=0, method="nearest")
        quartiles[~np.isfinite(quartiles)] = np.nan
        _draw(ax, costs, quartiles[1], quartiles[::2], styled(style, line), len(lines))
    what = "best misfit" if measure == "misfit" else "largest relative error"
    ax.set(xlabel=_cost_label(study), xscale="log", xlim=costs[[0, -1]], ylabel=f"{what}: median and quartiles")
    if (values >= 0).all() and (values[np.isfinite(values)] > 0).any():
        ax.set_yscale("log")
    space_ticks(ax)
    legend(ax, loc="lower left")
    return ax


def _with_history(study: Study, particles: int | None) -> pd.DataFrame:
    """The runs, less any whose history was not kept. One that found nothing finite has none, and still counts."""
    expect("study", study, Study)
    runs = runs_of(study, particles).reset_index(drop=True)
    kept = runs.index.isin(histories.with_row_numbers(runs, study.history).row) if len(study.history) else False
    if not np.any(kept):
        raise InputError("study: it has no history, which formats 1 and 2 did not keep. Run it again in a new folder.")
    if not (kept := kept | runs.misfit.isna()).all():
        warn(f"study: {(~kept).sum()} of its runs were saved with no history, and are left out of the figure.")
    return runs[kept].reset_index(drop=True)


def _costs(study: Study) -> np.ndarray:
    """From the first swarm's cost, before which the methods are the same, to the last that any run spent."""
    last = max(study.history.cost.max(), study.settings.get("max_evaluations") or 0, 2)
    return np.geomspace(
        min(*study.settings["particles"], study.history.groupby("method").cost.max().min() / 2), last, _COSTS
    )


def _targets(study: Study, runs: pd.DataFrame, given: ArrayLike | None) -> np.ndarray:
    """(runs, targets)"""
    if given is not None:
        if not (targets := floats("targets", given).ravel()).size or np.isnan(targets).any():
            raise InputError(f"targets: expected one misfit or several, got {given!r:.60}.")
        return np.tile(targets, (len(runs), 1))
    entries, found = histories.with_row_numbers(runs, study.history), np.full((len(runs), _TARGETS), -np.inf)
    for label, own in entries.groupby("problem") if "problem" in runs else [(None, entries)]:
        best, first = own.misfit.min(), own.groupby("row").misfit.first().median()
        rows = slice(None) if label is None else (runs.problem == label).to_numpy()
        found[rows] = best + (first - best) * np.logspace(0, -_DECADES, _TARGETS)
    return found


def _lines(study: Study, runs: pd.DataFrame) -> Iterator[tuple[np.ndarray, Style]]:
    """The places of each method's runs at each swarm size, and their style."""
    sizes, methods = sorted(set(runs.particles)), study.settings["methods"]
    for own, style in by_method(study, runs):
        for i, size in enumerate(sizes):
            if len(rows := own.index[own.particles == size]):
                label = style["label"] + f", {size} particles" * (len(sizes) > 1)
                dash = _DASHES[(i if len(sizes) > 1 else methods.index(own.method.iloc[0]) // 8) % len(_DASHES)]
                yield rows.to_numpy(), {"color": style["color"], "label": label, "linestyle": dash}


def _draw(ax: Axes, costs: np.ndarray, line: np.ndarray, band: np.ndarray, style: Style, lines: int) -> None:
    ax.plot(costs, line, drawstyle="steps-post", **style)
    ax.fill_between(
        costs,
        band[0],
        band[1],
        step="post",
        color=style["color"],
        alpha=0.15 if lines <= _MARKED else 0.06,
        linewidth=0,
    )


def _cost_label(study: Study) -> str:
    price = study.settings.get("gradient_cost")
    return f"cost in evaluations (a gradient adds {price:g})" if price else "evaluations"
