"""The one loop that advances every optimiser: budgets, best points, NaN, time and history live here."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.optimize.history import Recorder
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Objective, Query, Start, Steps, Stop, T
from jaxfwi.progress import check_cancelled
from jaxfwi.timing import search_clock

NEVER_FINITE = "The objective was not finite at any point tried. Check it, and the bounds."
INTERRUPTED = Stop("Interrupted; this is the best found so far.", False)


@dataclass
class Phase:
    """What one phase of a run cost. Each gradient evaluation also counts among `evaluations`."""

    evaluations: int = 0
    gradient_evaluations: int = 0
    seconds: float = 0.0


class Run:
    """One optimiser's progress. `best` is its best point, or the answer it gave in that point's place."""

    def __init__(self, steps: Steps, start: Start, history: bool) -> None:
        self.steps, self.start = steps, start
        self.best: Any = start.swarm[0]  # a point, or whatever the method gives as its answer
        self.value = np.inf
        self.evaluations = 0
        self.phases: dict[str, Phase] = defaultdict(Phase)
        self.recorder = Recorder(start.swarm.shape[1]) if history else None
        self.stop: Stop | None = None
        self.ask: Ask
        self._cut_short = False  # whether the budget allowed only a part of `ask`

    def advance(self, reply: Any = None) -> None:
        """Send the reply, if anything has been asked yet, and take the next request."""
        began = search_clock()
        try:
            ask = self._checked(next(self.steps) if reply is None else self.steps.send(reply))
        except StopIteration as end:
            if not self.evaluations:
                raise InputError("method: it ended without yielding any fwi.Ask(points).") from None
            self.finish(end.value if isinstance(end.value, Stop) else Stop(str(end.value or "The method ended.")))
        else:
            self.best, self.value = ask.answer or (self.best, self.value)
            if len(ask.points):
                self.ask = ask
            else:
                self._out_of_budget()
        self.phases[self.ask.phase].seconds += search_clock() - began

    def tell(self, reply: Any, seconds: float) -> None:
        """Take the values of the points asked for, and this run's share of the time they took."""
        ask, phase = self.ask, self.phases[self.ask.phase]
        values = np.zeros(len(ask.points)) if isinstance(ask, Query) else reply if reply.ndim == 1 else reply[:, 0]
        values[~np.isfinite(values)] = np.inf
        self.evaluations += len(values)
        phase.evaluations += len(values)
        if ask.gradient:
            phase.gradient_evaluations += len(values)
        phase.seconds += seconds
        if self.recorder:
            self.recorder.add(ask, values, self.value)
        if not ask.proxy and values[least := values.argmin()] < self.value:
            self.best, self.value = ask.points[least].copy(), float(values[least])
        if self._cut_short:
            self._out_of_budget()
        else:
            self.advance(reply)

    @property
    def handover(self) -> str | None:
        """Why the hybrid's swarm handed over to its simplex."""
        return str(self.start.notes["handover"]) if "handover" in self.start.notes else None

    def finish(self, stop: Stop) -> None:
        self.steps.close()
        self.best, self.value = stop.answer or (self.best, self.value)
        self.stop = stop if self.value < np.inf or stop is INTERRUPTED else Stop(NEVER_FINITE, False)

    def _out_of_budget(self) -> None:
        self.finish(Stop(f"The search used its {self.evaluations} evaluations. Raise max_evaluations to go on.", False))

    def _checked(self, ask: object) -> Ask:
        """The request with its own copy of the points, inside the cube and within the budget."""
        if not isinstance(ask, Ask):
            raise InputError(f"method: it yielded a {type(ask).__name__}. Yield fwi.Ask(points).")
        points, dimensions = np.asarray(ask.points, float), self.start.swarm.shape[1]
        if not ask.proxy:
            if points.ndim != 2 or points.shape[1] != dimensions or not len(points) or np.isnan(points).any():
                raise InputError(
                    f"method: it asked for points of shape {points.shape}. Expected (n, {dimensions}), without NaN."
                )
            points = np.minimum(np.maximum(points, 0), 1)
        left = (self.start.options.max_evaluations or np.inf) - self.evaluations
        self._cut_short = len(points) > left
        return replace(ask, points=points[: int(left)] if self._cut_short else points)


def drive(
    runs: Sequence[Run],
    objective: Objective | None = None,
    gradient: Objective | None = None,
    watch: Callable[[], None] | None = None,
) -> None:
    """Advance all runs to their end. In each round, those that want the same function share one call of it.

    A call's time is divided among the runs by their points. On Ctrl-C the unfinished runs are marked
    `INTERRUPTED`, with their best so far, before the interrupt goes on up.

    Args:
        objective: maps (n, dimensions) to (n,).
        gradient: maps (n, dimensions) to (n, 1 + dimensions): each value, then its gradient.
        watch: called after each round.
    """
    try:
        for run in runs:
            run.advance()
        while runs := [run for run in runs if run.stop is None]:
            check_cancelled()
            groups = defaultdict(list)
            for run in runs:
                function = run.ask.proxy or (gradient if run.ask.gradient else objective)
                groups[function, run.ask.points.shape[1:]].append(run)
            for (function, _), members in groups.items():
                if function is None:
                    raise InputError("method: it needs gradients, which only a fwi.Problem has.")
                began, points = search_clock(), np.concatenate([run.ask.points for run in members])
                replies = function(points) if isinstance(members[0].ask, Query) else np.array(function(points), float)
                each, first = (search_clock() - began) / len(points), 0
                for run in members:
                    count = len(run.ask.points)
                    run.tell(replies[first : first + count], each * count)
                    first += count
            if watch:
                watch()
    finally:
        for run in runs:
            if run.stop is None:
                run.finish(INTERRUPTED)


def plain_run(steps: Steps) -> Run:
    """For work that makes only queries, and has no cube, budget or history."""
    return Run(steps, Start(np.zeros((1, 0)), np.random.default_rng(0), Options()), history=False)


def answer_of(asking: Asking[T]) -> T:
    """What one piece of work returns, once each of its queries has been answered at once."""
    try:
        ask = next(asking)
        while True:
            assert ask.proxy
            ask = asking.send(ask.proxy(ask.points))
    except StopIteration as end:
        return end.value
