"""The one place where a method's requests are checked and cut to a budget. It serves a run, and each stage of a chain.

It also keeps the progress of a search that is stopped while it minimises a proxy, such as a low-passed misfit. A
proxy's values cannot be compared with the objective's, so they never compete for best. Instead the best point of each
proxy, its *lead*, is held until the method next turns to the objective. If the budget or Ctrl-C comes first, the leads
are evaluated then.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.optimize.protocol import Answer, Ask, Asking, Best, Method, Query, Start, Stop, best_of, context_of


def supervised(
    method: Method, start: Start, allowed: float, watch: Callable[[np.ndarray, np.ndarray], bool] | None = None
) -> Asking[Stop | None]:
    """Run a method within a budget, and keep its start's best point and context up to date.

    Args:
        allowed: the budget, in evaluations. Enough of it is held back to evaluate the leads.
        watch: is shown each batch of points with the objective's values, and ends the method by returning True.

    Returns:
        How the method ended, or None if the budget ended it.
    """
    context, best, reply = context_of(start), best_of(start), None
    inherited = best.point, best.value

    def adopt(answer: Answer | None) -> Answer | None:
        """A method's own answer replaces the best so far, but it must not displace an earlier stage's better one."""
        if answer:
            best.point, best.value = answer = inherited if answer[1] > inherited[1] else answer
        return answer

    def evaluate(ask: Ask) -> Asking[bool]:
        """Ask for as many of the points as the budget allows, and say whether that was all of them."""
        nonlocal allowed, reply
        wanted, cost = len(ask.points), start.options.cost(ask.gradient)
        lead = None if isinstance(ask, Query) or ask.points.shape[1:] != start.swarm.shape[1:] else ask.proxy
        count = int(min((allowed - len({*context.leads, lead} - {None})) / cost, wanted))
        if count < 1:
            return False
        ask.points = ask.points[:count]
        allowed -= cost * count
        context.left -= cost * count
        reply = yield ask
        if lead:
            context.leads.setdefault(lead, Best(ask.points[0])).see(ask.points, values_in(ask, reply))
        elif not ask.proxy:
            best.see(ask.points, values_in(ask, reply))
            if count == wanted:
                context.leads.clear()
        return count == wanted

    with closing(method(start)) as steps:
        while True:
            try:
                ask = _checked(next(steps) if reply is None else steps.send(reply), start.swarm.shape[1])
            except StopIteration as end:
                stop = Stop.of(end.value)
                return stop._replace(answer=adopt(stop.answer))
            ask.answer = adopt(ask.answer)
            if not (yield from evaluate(ask)):
                # A run that has only seen proxies must still end with a value of the objective.
                if context.leads or (ask.proxy and best.value == np.inf and not isinstance(ask, Query)):
                    yield from evaluate(leads_as_request(start, ask.phase))
                return None
            if watch and not ask.proxy and watch(ask.points, values_in(ask, reply)):
                return Stop("The swarm handed over.")


def leads_as_request(start: Start, phase: str) -> Ask:
    """Give up the leads, as a request for the objective's value at each. With none, it asks for the first particle."""
    leads = context_of(start).leads
    points = [lead.point for lead in leads.values()]
    leads.clear()
    return Ask(np.clip(points or start.swarm[:1], 0, 1), phase)


def values_in(ask: Ask, reply: object) -> np.ndarray:
    """The values in a reply, without any gradients, as a view (points,). Those of a `Query` are all 0."""
    count = len(ask.points)
    return np.zeros(count) if isinstance(ask, Query) else np.asarray(reply).reshape(count, -1)[:, 0]


def _checked(ask: object, dimensions: int) -> Ask:
    """A copy of what a method yielded. Points for the objective are copied too, and moved into the unit cube."""
    if not isinstance(ask, Ask):
        raise InputError(f"method: it yielded a {type(ask).__name__}. Yield fwi.Ask(points).")
    points = np.asarray(ask.points, float)
    if not ask.proxy:
        if points.shape[1:] != (dimensions,) or not len(points) or np.isnan(points).any():
            raise InputError(
                f"method: it asked for points of shape {points.shape}. Expected (n, {dimensions}), without NaN."
            )
        points = np.minimum(np.maximum(points, 0), 1)
    return replace(ask, points=points)
