"""Keeping the progress of a search that is stopped while it minimises a proxy, such as a low-passed misfit.

A proxy's values cannot be compared with the objective's, so they never compete for best. Instead the best point of each
proxy, its *lead*, is held until the method next turns to the objective. If the budget or Ctrl-C comes first, the leads
are evaluated then.
"""

from contextlib import closing

import numpy as np

from jaxfwi.optimize.protocol import Ask, Best, Start, Steps, context_of, out_of_budget


def scoring(start: Start, phase: str) -> Ask:
    """A request for the objective's value at each lead."""
    return Ask(np.array([lead.point for lead in context_of(start).leads.values()]), phase)


def keeping_leads(steps: Steps, start: Start) -> Steps:
    """The same steps, with enough of the budget held back to evaluate their leads."""
    context, reply = context_of(start), None
    with closing(steps):
        while True:
            try:
                ask = steps.send(reply)  # type: ignore[arg-type]
            except StopIteration as end:
                return end.value
            held_back = len({*context.leads, ask.proxy} - {None})
            affordable = int(np.clip((context.left - held_back) / ask.cost(start.options), 0, len(ask.points)))
            if cut_short := bool(held_back) and affordable < len(ask.points):
                ask.points = ask.points[:affordable]
            if len(ask.points):
                reply = yield ask
                if ask.proxy:
                    lead = context.leads.setdefault(ask.proxy, Best(ask.points[0]))
                    lead.see(ask.points, reply[:, 0] if ask.gradient else reply)
                elif not cut_short:
                    context.leads.clear()
            if cut_short:
                yield scoring(start, ask.phase) if context.leads else Ask(start.swarm[:1], ask.phase)
                context.leads.clear()
                return out_of_budget(start.options.max_evaluations)
