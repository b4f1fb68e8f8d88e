"""Where along a line each gather's model belongs: under the receivers whose traces made it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats
from jaxfwi.inversion.problem import Problem, data_term_of
from jaxfwi.tables import counted


class Placing:
    """The positions of a line's gathers. Those of the headers are refined as each gather's problem is made.

    Args:
        gathers: those listed from files have the `position` of their whole spread.
        given: the user's positions, m, which overrule all others.
    """

    def __init__(self, gathers: Sequence[object], given: ArrayLike | None) -> None:
        self._given = given is not None
        self._places = floats("positions", given if self._given else [getattr(g, "position", None) for g in gathers])
        if self._given and (self._places.shape != (len(gathers),) or not np.isfinite(self._places).all()):
            raise InputError(f"positions: expected a finite number for each of the {len(gathers)} gathers, in metres.")
        # Traces that were read one gather at a time may each count their positions from their own source.
        self._comparable = bool(np.isfinite(self._places).any())

    def refine(self, index: int, gather: Any, problem: Problem) -> float | None:
        """Place a gather by the traces that its problem uses. Gives its position in m, if that is known."""
        traces: Any = gather if hasattr(gather, "receiver_positions") else problem.observed
        placed = not self._given and getattr(traces, "receiver_positions", None) is not None
        if placed and (used := _used(traces, problem)).any():
            self._places[index] = _middle(traces, used)
            self._comparable |= bool(traces.source_positions[0])
        return float(self._places[index]) if self._comparable and np.isfinite(self._places[index]) else None

    def positions(self) -> tuple[list[float], list[str]]:
        """Each gather's position as far as it is known by now, and a warning if some had to be guessed."""
        places, order = self._places, np.arange(len(self._places))
        if not self._comparable:
            numbered = "The gathers' positions are not known, so they are placed 1 m apart, in order. Give positions."
            return (order + 1.0).tolist(), [numbered]
        if (known := np.isfinite(places)).all():
            return places.tolist(), []
        # As for a damaged file. Past either end of those that are known, the line goes on at their mean spacing.
        first, last = order[known][[0, -1]]
        spacing = (places[last] - places[first]) / max(last - first, 1)
        places = np.interp(order, order[known], places[known]) + spacing * (order - order.clip(first, last))
        return places.tolist(), [f"A position was guessed from the neighbours for {counted((~known).sum(), 'gather')}."]


def _used(traces: Any, problem: Problem) -> np.ndarray:
    """(traces,) whether the problem compares each of a gather's `Traces`."""
    numbers, observed = getattr(data_term_of(problem).parts[0].forward, "numbers", None), problem.observed
    if numbers is None:  # curves were picked from them
        return np.ones(len(traces.numbers), bool)
    if not isinstance(observed, np.ndarray):
        return np.isin(traces.numbers, numbers)
    # A bare array's rows are numbered from 1. The user's function may have cut it, so its rows are found by their
    # samples; or if it has changed those, by their order or their offsets.
    rows = numbers - 1
    samples = {row.tobytes() for row in observed[rows]}
    if (same := np.array([row.astype(float).tobytes() in samples for row in traces.data])).sum() == len(rows):
        return same
    if len(observed) == len(traces.data):
        return np.isin(np.arange(len(observed)), rows)
    if problem.survey.offsets is None or traces.offsets is None:
        return same
    return np.isclose(traces.offsets[:, None], problem.survey.offsets[rows]).any(axis=1)


def _middle(traces: Any, used: np.ndarray) -> float:
    """Of the receivers in use, m. For the traces of one common midpoint, it is that point."""
    sources, receivers = traces.source_positions[used], traces.receiver_positions[used]
    # Some files give every trace the same CMP number, but then each shot has many traces.
    one_midpoint = traces.cmps is not None and not np.ptp(traces.cmps) and 2 * len(np.unique(sources)) > len(sources)
    return float(np.mean(sources + receivers) / 2 if one_midpoint else (receivers.min() + receivers.max()) / 2)
