"""The one loop that advances every optimiser: budgets, best points, NaN, time and history live here."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.optimize.history import Recorder
from jaxfwi.optimize.leads import scoring
from jaxfwi.optimize.protocol import (
    Ask,
    Asking,
    NotFiniteError,
    Objective,
    Query,
    Start,
    Steps,
    Stop,
    T,
    best_of,
    context_of,
    finite,
    out_of_budget,
)
from jaxfwi.programs.timing import search_clock
from jaxfwi.progress import check_cancelled
from jaxfwi.provenance import as_json

NEVER_FINITE = "The objective was not finite at any point tried. Check it, and the bounds."
INTERRUPTED = Stop("Interrupted; this is the best found so far.", False)
NAN_GRADIENT = Stop(
    "The gradient is NaN or infinite at a point whose misfit is finite, so the descent stopped there. In a misfit, "
    "model or penalty of your own, look for a square root, norm or division at zero, and add a small constant to it. "
    "Or use a derivative-free method.",
    False,
)


@dataclass
class Phase:
    """What one phase of a run cost. Each gradient evaluation also counts among `evaluations`."""

    evaluations: int = 0
    gradient_evaluations: int = 0
    seconds: float = 0.0


class Improvement(NamedTuple):
    """A run's best point or answer, its value, and what the run had cost when it was found."""

    cost: float
    value: float
    best: Any


class Run:
    """One optimiser's progress, through all its restarts.

    Args:
        afresh: for the number of a restart, its steps and start. With None, the run ends when its steps do.

    Attributes:
        trail: an entry for each batch that changed `best`.
    """

    def __init__(
        self, steps: Steps, start: Start, history: bool, afresh: Callable[[int], tuple[Steps, Start]] | None = None
    ) -> None:
        self.steps, self.start, self._afresh = steps, start, afresh
        self.evaluations = self.restarts = 0
        self.cost = 0.0
        self.phases: dict[str, Phase] = defaultdict(Phase)
        self.recorder = Recorder(start.swarm.shape[1] * context_of(start).recorded) if history else None
        self.trail: list[Improvement] = []
        self.stop: Stop | None = None
        self.ask: Ask
        self._cut_short = False  # whether the budget allowed only a part of `ask`
        self._earlier: tuple[Start, Stop] | None = None  # the best of the attempts that have ended
        context_of(start).left = self._budget = start.options.max_evaluations or np.inf

    @property
    def best(self) -> Any:
        """The best point, or the answer that the method gave in its place."""
        return best_of(self._winner).point

    @property
    def value(self) -> float:
        return best_of(self._winner).value

    @property
    def handover(self) -> str | None:
        """Why a chain's swarm handed over."""
        return str(self._winner.notes["handover"]) if "handover" in self._winner.notes else None

    @property
    def notes(self) -> dict[str, Any]:
        """What else the method noted, as JSON can hold it."""
        return {str(name): as_json(note) for name, note in self._winner.notes.items() if name != "handover"}

    def advance(self, reply: Any = None) -> None:
        """Send the reply, if anything has been asked yet, and take the next request."""
        began, ended = search_clock(), None
        try:
            ask = self._checked(next(self.steps) if reply is None else self.steps.send(reply))
        except StopIteration as end:
            if reply is None:
                raise InputError("method: it ended without yielding any fwi.Ask(points).") from None
            ended = Stop.of(end.value)
        else:
            if ask.answer:
                best_of(self.start).take(ask.answer)
                self._mark(self.cost)
            if len(ask.points):
                self.ask = ask
            else:
                self._out_of_budget()
        self.phases[self.ask.phase].seconds += search_clock() - began
        if ended and self._afresh and context_of(self.start).left >= 1:
            self._restart(ended, self._afresh)
        elif ended:
            self.finish(ended)

    def tell(self, reply: Any, seconds: float) -> None:
        """Take the values of the points asked for, and this run's share of the time they took."""
        ask = self.ask
        values = np.zeros(len(ask.points)) if isinstance(ask, Query) else reply if reply.ndim == 1 else reply[:, 0]
        self._count(ask, values, seconds)
        try:
            if ask.gradient and not isinstance(ask, Query):
                finite(reply[values < np.inf])
            if self._cut_short:
                self._out_of_budget()
            else:
                self.advance(reply)
        except NotFiniteError:  # from here, or from a method that takes its own derivatives
            self.finish(NAN_GRADIENT)

    def score_leads(self, objective: Objective) -> None:
        """Let the best points of any proxies compete, once the run has been stopped from outside."""
        if context_of(self.start).leads:
            began, ask = search_clock(), scoring(self.start, self.ask.phase)
            self._count(ask, np.array(objective(ask.points), float), search_clock() - began)
            context_of(self.start).leads.clear()

    def _count(self, ask: Ask, values: np.ndarray, seconds: float) -> None:
        phase, before, price = self.phases[ask.phase], self.value, ask.cost(self.start.options)
        values[~np.isfinite(values)] = np.inf
        self.evaluations += len(values)
        phase.evaluations += len(values)
        if ask.gradient:
            phase.gradient_evaluations += len(values)
        phase.seconds += seconds
        if self.recorder:
            self.recorder.add(ask, values, before)
        if not ask.proxy:
            best_of(self.start).see(ask.points, values)
            if best_of(self.start).value < before:
                self._mark(self.cost + price * (int(values.argmin()) + 1))
        self.cost += price * len(values)
        context_of(self.start).left = self._budget - self.cost

    def finish(self, stop: Stop) -> None:
        """With restarts, the run has converged if the attempt that found its best did."""
        self._end_attempt(stop)
        assert self._earlier
        if stop is not INTERRUPTED and stop is not NAN_GRADIENT:
            stop = self._earlier[1] if self.value < np.inf else Stop(NEVER_FINITE, False)
        self.stop = stop

    @property
    def _winner(self) -> Start:
        if self._earlier and best_of(self._earlier[0]).value <= best_of(self.start).value:
            return self._earlier[0]
        return self.start

    def _end_attempt(self, stop: Stop) -> None:
        self.steps.close()
        best_of(self.start).take(stop.answer)
        self._mark(self.cost)
        if self._winner is self.start:
            self._earlier = self.start, stop

    def _restart(self, stop: Stop, afresh: Callable[[int], tuple[Steps, Start]]) -> None:
        self._end_attempt(stop)
        self.restarts += 1
        self.steps, self.start = afresh(self.restarts)
        self.advance()

    def _mark(self, cost: float) -> None:
        if self.value != (self.trail[-1].value if self.trail else np.inf):
            self.trail.append(Improvement(cost, self.value, self.best))

    def _out_of_budget(self) -> None:
        if not self.evaluations:
            raise InputError(f"max_evaluations: {self._budget:.0f} does not pay for one gradient. Raise it.")
        self.finish(out_of_budget(self._budget))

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
        left = context_of(self.start).left / ask.cost(self.start.options)
        self._cut_short = len(points) > left
        return replace(ask, points=points[: int(left)] if self._cut_short else points)


def drive(
    runs: Sequence[Run],
    objective: Objective | None = None,
    gradient: Objective | None = None,
    watch: Callable[[], None] | None = None,
    journal: Callable[[Objective, np.ndarray], np.ndarray] | None = None,
) -> None:
    """Advance all runs to their end. In each round, those that want the same function share one call of it.

    A call's time is divided among the runs by their points. On Ctrl-C the unfinished runs are marked
    `INTERRUPTED`, with their best so far, before the interrupt goes on up.

    Args:
        objective: maps (n, dimensions) to (n,).
        gradient: maps (n, dimensions) to (n, 1 + dimensions): each value, then its gradient.
        watch: called after each round.
        journal: makes each call for values or gradients, or gives what it gave before.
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
                if isinstance(members[0].ask, Query):
                    replies = function(points)
                else:
                    replies = np.array(journal(function, points) if journal else function(points), float)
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


def answer_of(asking: Asking[T]) -> T:
    """What one piece of work returns, once each of its queries has been answered at once."""
    try:
        ask = next(asking)
        while True:
            assert ask.proxy
            ask = asking.send(ask.proxy(ask.points))
    except StopIteration as end:
        return end.value
