"""Methods in turn, each from the best point so far. PSO-Kmeans-ANMS is modified PSO and then ANMS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.optimize.algorithms.handover import Handover
from jaxfwi.optimize.protocol import Method, Start, Steps, Stop, best_of, context_of, from_here
from jaxfwi.optimize.supervisor import supervised


class ChainStage(NamedTuple):
    """A method and its own checked options. `swarms` says whether it may propose whole swarms."""

    steps: Method
    options: Mapping[str, Any]
    swarms: bool


def in_turn(stages: Sequence[ChainStage], start: Start) -> Steps:
    """Run the stages, and end as the last does. The start's notes say why the first swarm handed over."""
    context, best, swarm, reasons = context_of(start), best_of(start), start.swarm, []
    for number, stage in enumerate(stages, 1):
        allowed, followed = stage.options.get("max_evaluations", np.inf), number < len(stages)
        shared = allowed == np.inf and (followed or context.shared)
        own = replace(
            start,
            options=replace(start.options, **stage.options),
            _context=replace(context, left=min(allowed, context.left), shared=shared, leads={}),
        )
        if best.value < np.inf:
            point = context.point_of(best.point)
            own = replace(own, swarm=np.vstack([point, swarm[1:]]), point=point)
        own = from_here(own)
        earlier, best = best, best_of(own)
        best.point, best.value = earlier.point, earlier.value
        handover = Handover(own.options, own.swarm)
        stop = yield from supervised(stage.steps, own, allowed, handover if stage.swarms and followed else None)
        swarm = handover.swarm
        if handover.reason:
            reasons.append(handover.reason)
            start.notes["handover"] = reasons[0]
    return stop or Stop(f"The last stage used its {allowed} evaluations. Allow it more.", False)
