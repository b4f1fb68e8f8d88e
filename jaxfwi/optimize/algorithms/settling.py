"""Whether a population that ran for all of its iterations or its budget has converged."""

from contextlib import closing

import numpy as np

from jaxfwi.optimize.protocol import Method, Start, Steps, Stop, out_of_budget
from jaxfwi.settings import check_limit

_OF_THE_FALL = 1e-3  # from the first population's median value to the least
# With wide bounds that fall is vast, so the values must also agree as SciPy's differential evolution asks.
_RELATIVE, _ABSOLUTE = 1e-2, 1e-2


def until_spent(method: Method, start: Start) -> Steps:
    """Run a method that has no test of its own, and judge its end.

    As in SciPy, one that the budget stopped has not converged. One that completed its iterations has, if its best
    values, as many as there are particles, agree closely.
    """
    options = start.options
    check_limit("max_iterations", options.generations, "Iterations", "This method spends all of max_evaluations.")
    with closing(method(start)) as steps:
        values = yield next(steps)
        first, best = np.median(values[values < np.inf]) if values.min() < np.inf else np.inf, np.sort(values)
        while True:
            try:
                ask = steps.send(values)
            except StopIteration as end:
                if end.value:  # it had a test after all
                    return end.value
                break
            values = yield ask
            best = np.sort(np.append(best, values))[: options.particles]
    if options.max_evaluations and options.particles * options.generations >= options.max_evaluations:
        return out_of_budget(options.max_evaluations)
    if (
        len(best) > 1
        and best[-1] < np.inf
        and np.ptp(best) < min(_OF_THE_FALL * (first - best[0]), _ABSOLUTE + _RELATIVE * abs(best[0]))
    ):
        return Stop("The swarm completed its iterations, and its best values agree.")
    return Stop(
        f"The swarm's best values still differ after its {options.generations} iterations. Raise iterations.", False
    )
