"""Counting and naming the rows of a table of traces."""

import numpy as np


def labels(*columns: np.ndarray) -> np.ndarray:
    """For each row of a table, the index of the first row that equals it."""
    order = np.lexsort(columns)
    new = np.append(True, np.any([column[order[1:]] != column[order[:-1]] for column in columns], axis=0))
    return order[new][new.cumsum() - 1][order.argsort()]


def occurrence(*columns: np.ndarray) -> np.ndarray:
    """For each row of a table, how many rows before it equal it."""
    first = labels(*columns)
    return first.argsort(kind="stable").argsort() - np.sort(first).searchsorted(first)


def runs(numbers: np.ndarray) -> str:
    """Rising numbers as "3, 7-9"."""
    groups = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in groups[:12] if len(run))
    return (text or "none") if len(groups) <= 12 else f"{text}, ... ({len(numbers)} in all)"
