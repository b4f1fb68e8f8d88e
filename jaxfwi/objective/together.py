"""Several pieces of work that ask the driver for the same things, advanced in step so that they fill the cores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxfwi.optimize.protocol import Ask, Asking, Query, T
from jaxfwi.waves.batching import each_on_a_thread


class Call:
    """The proxy of a query that is one whole piece of work, such as a Jacobian."""

    def __init__(self, *works: Callable[[], object]) -> None:
        self.works = works

    def __call__(self, points: np.ndarray) -> list[object]:
        return each_on_a_thread(self.works[: len(points)])  # the budget may not pay for all


def ask_for(work: Callable[..., T], phase: str, *arguments: object) -> Asking[T]:
    """`work(*arguments)`, which counts as one evaluation with gradients."""
    return (yield Query(np.zeros((1, 0)), phase, gradient=True, proxy=Call(partial(work, *arguments))))[0]


def together(tasks: Sequence[Asking[T]]) -> Asking[list[T]]:
    """What each returns. They must not affect one another, and each then does just what it would alone."""
    found: dict[int, T] = {}
    asks: dict[int, Ask] = {}
    replies: dict[int, object] = dict.fromkeys(range(len(tasks)))
    while True:
        for index, reply in replies.items():
            try:
                asks[index] = tasks[index].send(reply)
            except StopIteration as end:
                found[index] = end.value
        if not asks:
            return [found[index] for index in sorted(found)]
        # Whole pieces of work wait until nothing else is asked, so that as many as possible run at once.
        first = min(asks.values(), key=lambda ask: _kind(ask) is Call)
        alike = {index: asks.pop(index) for index in sorted(asks) if _kind(asks[index]) == _kind(first)}
        works = [work for ask in alike.values() if isinstance(ask.proxy, Call) for work in ask.proxy.works]
        points = np.concatenate([ask.points for ask in alike.values()])
        joint = yield replace(first, points=points, proxy=Call(*works) if works else first.proxy)
        stop = 0
        replies = {index: joint[stop : (stop := stop + len(ask.points))] for index, ask in alike.items()}


def _kind(ask: Ask) -> object:
    """Requests of one kind can be joined into one."""
    return Call if isinstance(ask.proxy, Call) else (ask.proxy, ask.points.shape[1:])
