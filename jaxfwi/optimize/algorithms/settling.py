"""Whether a population that ran for all of its iterations or its budget has converged."""

from contextlib import closing

import numpy as np

from jaxfwi.optimize.protocol import Method, Start, Steps, Stop, out_of_budget

_SETTLED = 1e-3  # of the fall from the first population's median value to the least


def until_spent(method: Method, start: Start) -> Steps:
    """Run a method that has no test of its own, and judge its end.

    As in SciPy, one that the budget stopped has not converged. One that completed its iterations has, if its best
    values, as many as there are particles, agree to a small share of how far they have fallen.
    """
    options = start.options
    with closing(method(start)) as steps:
        values = yield next(steps)
        first, best = np.median(values[values < np.inf]) if values.min() < np.inf else np.inf, values.copy()
        while True:
            try:
                ask = steps.send(values)
            except StopIteration as end:
                if end.value:  # it had a test after all
                    return end.value
                break
            values = yield ask
            best = np.sort(np.append(best, values))[: max(options.particles, 2)]
    if options.max_evaluations and options.particles * options.generations >= options.max_evaluations:
        return out_of_budget(options.max_evaluations)
    if best.max() < np.inf and np.ptp(best) <= _SETTLED * (first - best.min()):
        return Stop("The swarm completed its iterations, and its best values agree.")
    return Stop(
        f"The swarm's best values still differ after its {options.generations} iterations. Raise iterations.", False
    )
