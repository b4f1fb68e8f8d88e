"""Finishing a search on a misfit that least squares does not follow: the user's own, or one with a penalty."""

import numpy as np

from jaxfwi.inversion.posed import Posed
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.methods import begin, chain
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Asking, Query

# L-BFGS follows a long smooth valley, and a small simplex then gets past the corners of a penalty such as |x|.
_SIMPLEX = {"method": "anms", "simplex_step": 1e-3, "simplex_iterations": 5000, "tolerance": 1e-9}
POLISH = chain({"method": "lbfgs", "iterations": 300, "learning_rate": 0.01}, _SIMPLEX)


def polished(posed: Posed, point: np.ndarray, misfit: float) -> Asking[Run]:
    """A run from a point with this misfit, made inside another whose unknowns may differ."""
    count = posed.parameterisation.dimensions
    simplex = _SIMPLEX | {"tolerance": 1e-5 * abs(misfit) + 1e-300, "simplex_iterations": 150 * max(count, 1)}
    method = chain(POLISH.stages[0], simplex) if posed.penalty else chain(simplex)
    (run := begin(method, Options(), count, 0, point, history=False)).advance()
    while run.stop is None:
        gradient = run.ask.gradient
        reply = yield Query(run.ask.points, "polish", gradient=gradient, proxy=posed.functions[gradient])
        run.tell(np.array(reply, float), 0.0)
    return run
