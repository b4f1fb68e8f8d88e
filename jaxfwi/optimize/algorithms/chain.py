"""Methods in turn, each from the best point so far. PSO-Kmeans-ANMS is modified PSO and then ANMS."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.optimize.algorithms.handover import Handover
from jaxfwi.optimize.protocol import (
    Ask,
    Asking,
    Best,
    Method,
    Start,
    Steps,
    Stop,
    best_of,
    context_of,
    options_from_here,
)


class ChainStage(NamedTuple):
    """A method and its own checked options. `swarms` says whether it may propose whole swarms."""

    steps: Method
    options: Mapping[str, Any]
    swarms: bool


def in_turn(stages: Sequence[ChainStage], start: Start) -> Steps:
    """Ends as its last stage does. It notes why its first swarm handed over."""
    best, swarm, reasons = Best(best_of(start).point, best_of(start).value), start.swarm, []
    for number, stage in enumerate(stages, 1):
        options = options_from_here(start)
        allowed = stage.options.get("max_evaluations", np.inf)
        shares = {"max_evaluations": min(allowed, options.max_evaluations or allowed)} if allowed < np.inf else {}
        shared = allowed == np.inf and (number < len(stages) or context_of(start).shared)
        context = replace(context_of(start), left=min(allowed, context_of(start).left), shared=shared)
        own = replace(start, options=replace(options, **{**stage.options, **shares}), _context=context)
        if best.value < np.inf:
            point = context_of(start).point_of(best.point)
            own = replace(own, swarm=np.vstack([point, swarm[1:]]), point=point)
            best_of(own).take((point, best.value))
        watch = Handover(own.options) if stage.swarms and number < len(stages) else None
        stop, swarm, reason = yield from _run(stage.steps, own, best, watch, allowed)
        if reason:
            reasons.append(reason)
            start.notes["handover"] = reasons[0]
    return stop


def _run(
    method: Method, start: Start, best: Best, watch: Handover | None, allowed: float
) -> Asking[tuple[Stop, np.ndarray, str | None]]:
    """One stage, which keeps `best` up to date. Gives how it ended, its last swarm, and why that handed over."""
    swarm, iterations, reply, held = start.swarm, 0.0, None, (best.point, best.value)

    def no_worse(answer: tuple[object, float] | None) -> tuple[object, float] | None:
        """A method's own answer replaces the best so far, so it must not displace an earlier stage's better one."""
        answer = held if answer and answer[1] > held[1] else answer
        best.take(answer)
        return answer

    with closing(method(start)) as steps:
        while True:
            try:
                ask = next(steps) if reply is None else steps.send(reply)
            except StopIteration as end:
                stop = Stop.of(end.value)
                return stop._replace(answer=no_worse(stop.answer)), swarm, "iterations" if iterations > 1 else None
            if not isinstance(ask, Ask) or np.ndim(ask.points) != 2:
                yield ask  # the driver says what is wrong with it
            cost = len(ask.points) * ask.cost(start.options)
            allowed, context_of(start).left = allowed - cost, context_of(start).left - cost
            if allowed < 0:
                spent = f"The last stage used its {start.options.max_evaluations} evaluations. Allow it more."
                return Stop(spent, False), swarm, "iterations" if iterations > 1 else None
            reply = yield replace(ask, answer=no_worse(ask.answer)) if ask.answer else ask
            if ask.proxy:
                continue
            points, values = np.asarray(ask.points, float).clip(0, 1), reply[:, 0] if ask.gradient else reply
            best.see(points, values)
            best_of(start).see(points, values)
            if watch and len(points) >= len(swarm):
                swarm, iterations = points[: len(swarm)], iterations + len(points) / len(swarm)
                if reason := watch(iterations, points, values):
                    return Stop("The swarm handed over."), swarm, reason
