"""How each run's best misfit and error fell with its cost, kept compactly."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxfwi.optimize.driver import Run
from jaxfwi.resuming.store import Row
from jaxfwi.studies.subjects import Subject

if TYPE_CHECKING:
    import pandas as pd

KEYS = ("problem", "method", "particles", "run")  # the columns that tell runs apart; a study of one lacks the first
MEASURES = ("cost", "misfit", "error")
_IN_A_DECADE = 50  # of cost: the most entries that are kept, besides those at which a run begins or ceases to succeed


def compact(run: Run, subject: Subject) -> list[list[float]]:
    """The `MEASURES` at some of a run's improvements, and at its end. It is empty if no value was finite."""
    if not run.trail:
        return [[], [], []]
    costs, misfits, bests = zip(*run.trail, strict=True)
    errors = subject.errors(bests)
    last_of_its_span = np.diff(np.floor(_IN_A_DECADE * np.log10(np.maximum(costs, 1))), append=np.inf) > 0
    crosses = np.diff(errors <= subject.within, prepend=not errors[0] <= subject.within)  # the first does too
    table = np.array([costs, misfits, errors])[:, last_of_its_span | crosses]
    table = table[:, np.diff(table[0], append=np.inf) > 0]
    if run.cost > table[0, -1]:
        table = np.column_stack([table, [run.cost, *table[1:, -1]]])
    return table.tolist()


def table_of(runs: pd.DataFrame, rows: Iterable[Row]) -> pd.DataFrame:
    """`Study.history`, from a row for each of `runs`. Those that an earlier format saved have none."""
    each = [np.array(row.get("history", [[], [], []]), float) for row in rows]
    numbers = np.repeat(np.arange(len(each)), [one.shape[1] for one in each])
    return of_rows(runs, numbers, np.hstack([np.zeros((3, 0)), *each]))


def of_rows(runs: pd.DataFrame, numbers: np.ndarray, measures: Sequence[np.ndarray] | np.ndarray) -> pd.DataFrame:
    """`numbers` (entries,) says to which of `runs` each belongs."""
    keys = runs[keys_of(runs)].iloc[numbers].reset_index(drop=True)
    return keys.assign(**dict(zip(MEASURES, measures, strict=True)))


def with_row_numbers(runs: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """The entries that belong to `runs`, each with its place among those as `row`."""
    return history.merge(runs[keys_of(runs)].assign(row=np.arange(len(runs))), on=keys_of(runs))


def keys_of(runs: pd.DataFrame) -> list[str]:
    return [name for name in KEYS if name in runs]


def at_costs(runs: pd.DataFrame, history: pd.DataFrame, measure: str, costs: np.ndarray) -> np.ndarray:
    """(runs, costs) a measure of each run's best by that cost. Until it has one, that is infinite."""
    found = np.full((len(runs), len(costs)), np.inf)
    entries = with_row_numbers(runs, history)
    spent, values = entries.cost.to_numpy(), entries[measure].to_numpy()
    for row, own in entries.groupby("row").indices.items():
        found[row] = np.append(np.inf, values[own])[np.searchsorted(spent[own], costs, side="right")]
    return found
