"""The one loop that advances every optimiser, and keeps each run's accounts: its cost, best point, time and history."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.optimize.history import Recorder
from jaxfwi.optimize.protocol import (
    Ask,
    Asking,
    Method,
    NotFiniteError,
    Objective,
    Query,
    Start,
    Stop,
    T,
    best_of,
    context_of,
    finite,
    out_of_budget,
)
from jaxfwi.optimize.supervisor import leads_as_request, supervised, values_in
from jaxfwi.programs.timing import search_clock
from jaxfwi.progress import check_cancelled
from jaxfwi.provenance import as_json

NEVER_FINITE = Stop("The objective was not finite at any point tried. Check it, and the bounds.", False)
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
    best: object


class Run:
    """One optimiser's progress, through all its restarts.

    Args:
        starts: the first start, and then one for each restart that is allowed.

    Attributes:
        steps: the generator of its requests, through all its attempts.
        ask: the request that waits for its reply.
        cost: the evaluations so far, with what their gradients add.
        trail: an entry for each batch that changed `best`.
        stop: why the run ended, or None while it goes on.
    """

    def __init__(self, method: Method, starts: Iterator[Start], history: bool) -> None:
        self.start = self._best_earlier = start = next(starts)
        self.evaluations = self.restarts = 0
        self.cost = 0.0
        self.phases: dict[str, Phase] = defaultdict(Phase)
        self.recorder = Recorder(start.swarm.shape[1] * context_of(start).recorded) if history else None
        self.trail: list[Improvement] = []
        self.stop: Stop | None = None
        self.ask: Ask
        self.steps = self._attempts(method, starts)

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
        return str(self._winner.notes.get("handover", "")) or None

    @property
    def notes(self) -> dict[str, object]:
        """What else the method noted, as JSON can hold it."""
        return {str(name): as_json(note) for name, note in self._winner.notes.items() if name != "handover"}

    def advance(self, reply: object = None) -> None:
        """Send the reply, if anything has been asked yet, and take the next request."""
        began = search_clock()
        try:
            self.ask = self.steps.send(reply)
        except StopIteration as end:
            self.stop = end.value
        self._mark(self.cost)
        self.phases[self.ask.phase].seconds += search_clock() - began

    def tell(self, reply: object, seconds: float) -> None:
        """Take the values of the points asked for, and this run's share of the time they took."""
        ask = self.ask
        self._count(ask, values := values_in(ask, reply), seconds)
        try:
            if ask.gradient and not isinstance(ask, Query):
                finite(np.asarray(reply)[values < np.inf])
            self.advance(reply)
        except NotFiniteError:  # from here, or from a method that takes its own derivatives
            self.halt(NAN_GRADIENT)

    def halt(self, stop: Stop) -> None:
        """End the run before its method does."""
        self.steps.close()
        self.stop = stop

    def score_leads(self, objective: Objective) -> None:
        """Let the best points of any proxies compete, once the run has been halted."""
        if context_of(self.start).leads:
            began, ask = search_clock(), leads_as_request(self.start, self.ask.phase)
            self._count(ask, np.array(objective(ask.points), float), search_clock() - began)

    def _attempts(self, method: Method, starts: Iterator[Start]) -> Asking[Stop]:
        """Run the method from each start in turn. The run has converged if the attempt that found its best did."""
        context = context_of(self.start)
        budget = context.left
        while True:
            before = self.evaluations
            stop = yield from supervised(method, self.start, context.left)
            if stop and self.evaluations == before:
                raise InputError("method: it ended without yielding any fwi.Ask(points).")
            if not self.evaluations:
                raise InputError(f"max_evaluations: {budget:.0f} does not pay for one gradient. Raise it.")
            if self._winner is self.start:
                self._best_earlier, outcome = self.start, stop or out_of_budget(budget)
            if not (stop and context.left >= 1 and (start := next(starts, None))):
                return outcome if self.value < np.inf else NEVER_FINITE
            self.start = start
            self.restarts += 1

    @property
    def _winner(self) -> Start:
        """The start of the attempt that has the best value. On a tie it is the earlier."""
        return self.start if best_of(self.start).value < best_of(self._best_earlier).value else self._best_earlier

    def _count(self, ask: Ask, values: np.ndarray, seconds: float) -> None:
        """Add one batch to the run's accounts. Values that are not finite become infinite, in place."""
        phase, before, cost = self.phases[ask.phase], self.value, self.start.options.cost(ask.gradient)
        values[~np.isfinite(values)] = np.inf
        self.evaluations += len(values)
        phase.evaluations += len(values)
        phase.gradient_evaluations += len(values) * bool(ask.gradient)
        phase.seconds += seconds
        if self.recorder:
            self.recorder.add(ask, values, before)
        if not ask.proxy:
            best_of(self.start).see(ask.points, values)
            self._mark(self.cost + cost * (int(values.argmin()) + 1))
        self.cost += cost * len(values)

    def _mark(self, cost: float) -> None:
        if self.value != (self.trail[-1].value if self.trail else np.inf):
            self.trail.append(Improvement(cost, self.value, self.best))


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
                run.halt(INTERRUPTED)


def answer_of(asking: Asking[T]) -> T:
    """What one piece of work returns, once each of its queries has been answered at once."""
    try:
        ask = next(asking)
        while True:
            assert ask.proxy
            ask = asking.send(ask.proxy(ask.points))
    except StopIteration as end:
        return end.value
