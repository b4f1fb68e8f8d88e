"""What a study found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.plots.style import COLOURS, MARKERS, Style, axes, legend, literal, space_ticks
from jaxfwi.studies.summary import Study, pooled_summary, true_values

if TYPE_CHECKING:
    import pandas as pd

_MOST_TICKS = 14  # swarm sizes that are closer together than this allows are not each given a tick
_COSTS = {"particles": "particles", "evaluations": "evaluations per run", "seconds": "time per run (s)"}


def success(study: Study, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each method's success rate, with its 95% interval. A study with no truth shows its misfits instead.

    Args:
        against: "particles", "evaluations" or "seconds"; by default particles if there are several sizes.
    """
    expect("study", study, Study)
    if not study.truth or study.runs.empty:
        return histogram(study, "misfit", ax=ax)
    summary, ax = pooled_summary(study), axes(ax)
    sizes = sorted(set(summary.particles))
    against = one_of("against", against or ("particles" if len(sizes) > 1 else "evaluations"), _COSTS)
    for i, (rows, style) in enumerate(by_method(study, summary)):
        rate = 100 * rows.success_rate
        reach = np.abs([rate - 100 * rows.success_low, 100 * rows.success_high - rate])
        # Methods often tie, so each is set a little to the side.
        aside = (i - (summary.method.nunique() - 1) / 2) * np.ptp(sizes) / 120 if against == "particles" else 0
        ax.errorbar(rows[against] + aside, rate, reach, capsize=2, linewidth=1.2, elinewidth=0.7, **style)
    ax.set(xlabel=_COSTS[against], ylabel="success (%)", ylim=(-3, 103))
    if against != "particles" and summary[against].max() > 20 * summary[against].min():
        ax.set_xscale("log")
    space_ticks(ax)
    if against == "particles" and (np.diff(sizes) >= np.ptp(sizes) / _MOST_TICKS).all():
        ax.set_xticks(sizes)
    legend(ax)
    return ax


def histogram(study: Study, column: str, *, particles: int | None = None, ax: Axes | None = None) -> Axes:
    """How a column of `study.runs`, such as "seconds" or "velocity_2", is spread for each method."""
    ax, runs = axes(ax), runs_of(study, particles, column)
    values = runs[column].dropna().to_numpy(float)
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    logarithmic, pad = 0 < 100 * low < high, 1e-3 * abs(high) + 1e-12
    bins = np.geomspace(low, high, 31) if logarithmic else np.linspace(low - pad, high + pad, 31)
    for rows, style in by_method(study, runs):
        ax.hist(
            rows[column].dropna(),
            bins.tolist(),
            histtype="step",
            linewidth=1.4,
            color=style["color"],
            label=style["label"],
        )
    if column in true_values(study):
        ax.axvline(study.truth[column], color="black", linestyle=":", label="truth")
    ax.set(xlabel=literal(_COSTS.get(column, column)), ylabel="runs", xscale="log" if logarithmic else "linear")
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    space_ticks(ax)
    legend(ax)
    return ax


def scatter(
    study: Study, x: str, y: str, *, particles: int | None = None, method: str | None = None, ax: Axes | None = None
) -> Axes:
    """Where each run ended, in two columns of `study.runs`. Runs that failed are hollow."""
    ax, runs = axes(ax), runs_of(study, particles, x, y)
    if method is not None:
        runs = runs[runs.method == one_of("method", method, study.settings["methods"])]
    for rows, style in by_method(study, runs):
        good = rows.success.fillna(True).to_numpy(bool)
        ax.plot(rows[x][good], rows[y][good], linestyle="", markersize=4, **style)
        ax.plot(
            rows[x][~good],
            rows[y][~good],
            linestyle="",
            markersize=4,
            fillstyle="none",
            marker=style["marker"],
            color=style["color"],
        )
    if x in true_values(study) and y in true_values(study):
        ax.plot(study.truth[x], study.truth[y], "k+", markersize=14, label="truth")
    ax.set(xlabel=literal(x), ylabel=literal(y))
    space_ticks(ax)
    legend(ax)
    return ax


def runs_of(study: Study, particles: int | None, *columns: str) -> pd.DataFrame:
    expect("study", study, Study)
    for column in columns:
        one_of("column", column, study.runs.select_dtypes("number"))
    if particles is not None and particles not in study.settings["particles"]:
        raise InputError(f"particles: the study ran {study.settings['particles']}, not {particles}.")
    return study.runs if particles is None else study.runs[study.runs.particles == particles]


def by_method(study: Study, frame: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, Style]]:
    """Each method's rows, with a style that is the same in every figure of the study."""
    for i, method in enumerate(study.settings["methods"]):
        if len(rows := frame[frame.method == method]):
            yield (
                rows,
                {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "label": literal(method)},
            )
