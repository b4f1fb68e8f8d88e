"""Several pieces of work that ask the driver for the same things, advanced in step so that they fill the cores."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from jaxfwi.optimize.protocol import Ask, Asking, Query
from jaxfwi.waves.batching import each_on_a_thread

T = TypeVar("T")


class Call:
    """The proxy of a query that is one whole piece of work, such as a Jacobian."""

    def __init__(self, *works: Callable[[], Any]) -> None:
        self.works = works

    def __call__(self, points: np.ndarray) -> list[Any]:
        return each_on_a_thread(self.works[: len(points)])  # the budget may not pay for all


def ask_for(work: Callable[..., T], phase: str, *arguments: Any) -> Asking[T]:
    """`work(*arguments)`, which counts as one evaluation with gradients."""
    return (yield Query(np.zeros((1, 0)), phase, gradient=True, proxy=Call(partial(work, *arguments))))[0]


def together(tasks: Sequence[Asking[T]]) -> Asking[list[T]]:
    """What each returns. They must not affect one another, and each then does just what it would alone."""
    found: dict[int, T] = {}
    asks: dict[int, Ask] = {}

    def advance(index: int, reply: Any) -> None:
        try:
            asks[index] = tasks[index].send(reply)
        except StopIteration as end:
            found[index] = end.value

    for index in range(len(tasks)):
        advance(index, None)
    while asks:
        # Whole pieces of work wait until nothing else is asked, so that as many as possible run at once.
        first = min(asks.values(), key=lambda ask: isinstance(ask.proxy, Call))
        alike = {index: asks.pop(index) for index in sorted(asks) if _can_join(asks[index], first)}
        works = [work for ask in alike.values() if isinstance(ask.proxy, Call) for work in ask.proxy.works]
        points = np.concatenate([ask.points for ask in alike.values()])
        replies = yield Query(
            points, first.phase, gradient=first.gradient, proxy=Call(*works) if works else first.proxy
        )
        begin = 0
        for index, ask in alike.items():
            advance(index, replies[begin : (begin := begin + len(ask.points))])
    return [found[index] for index in range(len(tasks))]


def _can_join(one: Ask, other: Ask) -> bool:
    if isinstance(one.proxy, Call) and isinstance(other.proxy, Call):
        return True
    return one.proxy == other.proxy and one.points.shape[1:] == other.points.shape[1:]
