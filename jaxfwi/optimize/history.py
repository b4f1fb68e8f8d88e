"""A record of every evaluation of one run."""

from dataclasses import dataclass, field

import numpy as np

from jaxfwi.optimize.protocol import Ask
from jaxfwi.settings import check_limit

# Each evaluation's point is held three times over, beside Python's own bookkeeping.
_BYTES_FOR_A_PARAMETER, _BYTES_FOR_AN_EVALUATION = 24, 200


def history_bytes(evaluations: int, dimensions: int) -> int:
    """About how much memory it takes to record so many evaluations."""
    return evaluations * (_BYTES_FOR_A_PARAMETER * dimensions + _BYTES_FOR_AN_EVALUATION)


@dataclass(frozen=True, eq=False)
class History:
    """Where a search went, a row an evaluation. It shows the optimiser's path; it is not a posterior.

    Attributes:
        points: (evaluations, parameters); NaN where the method was not evaluating the objective itself.
        values: (evaluations,); NaN likewise, and infinite where the objective was not finite.
        best: (evaluations,) the best value up to each.
        step: (evaluations,) the batch in which each was proposed, from 0. A swarm's iteration is one batch.
        phase: (evaluations,) its phase's name.
        simplex: (steps, parameters + 1) the evaluations that were the simplex's vertices at each step, or −1.
    """

    points: np.ndarray
    values: np.ndarray
    best: np.ndarray
    step: np.ndarray
    phase: np.ndarray
    simplex: np.ndarray

    def __repr__(self) -> str:
        return f"History({len(self.values)} evaluations in {len(self.simplex)} steps)"


@dataclass
class Recorder:
    """Collects a `History` in the unit cube."""

    dimensions: int
    steps: list[tuple[np.ndarray, np.ndarray, np.ndarray, str, list[int]]] = field(default_factory=list)
    rows: dict[bytes, int] = field(default_factory=dict)
    count: int = 0

    def add(self, ask: Ask, values: np.ndarray, best: float) -> None:
        """`best` is the best value before these."""
        points = ask.points[:, : self.dimensions]
        if ask.proxy:
            points, values = np.full((len(points), self.dimensions), np.nan), np.full(len(points), np.nan)
        else:
            self.rows.update((point.tobytes(), row) for row, point in enumerate(points, self.count))
        vertices = [] if ask.simplex is None else [self.rows.get(vertex.tobytes(), -1) for vertex in ask.simplex]
        self.steps.append((points, values.copy(), np.fmin.accumulate(np.fmin(values, best)), ask.phase, vertices))
        self.count += len(points)
        size = history_bytes(self.count, self.dimensions)
        check_limit("max_memory_bytes", size, "Bytes of search history", "Use fewer particles or iterations.")

    def finish(self) -> History:
        points, values, best, phases, vertices = zip(*self.steps, strict=True)
        step = np.repeat(np.arange(len(points)), [len(part) for part in points])
        simplex = np.full((len(points), self.dimensions + 1), -1)
        for row, indices in zip(simplex, vertices, strict=True):
            row[: len(indices)] = indices[: len(row)]
        return History(np.vstack(points), np.hstack(values), np.hstack(best), step, np.array(phases)[step], simplex)
