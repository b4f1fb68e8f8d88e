"""Finishing a search on a misfit that least squares does not follow: the user's own, or one with a penalty."""

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.posed import Posed
from jaxfwi.optimize.methods import HYBRID, begin, chain
from jaxfwi.optimize.nested import nested
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Asking, Query

# L-BFGS follows a long smooth valley, and a small simplex then gets past the corners of a penalty such as |x|.
_SIMPLEX = {"method": "anms", "simplex_step": 1e-3, "simplex_iterations": 5000, "tolerance": 1e-9}
_DESCENT = {"method": "lbfgs", "iterations": 300, "learning_rate": 0.01}
POLISH = chain(_DESCENT, _SIMPLEX)


def polished(posed: Posed, model: LayeredModel, misfit: float) -> Asking[tuple[LayeredModel, float]]:
    """The nearest minimum of the whole misfit, and its value, from a model that least squares has placed."""
    posed = posed.with_layers(model.layers)
    point = posed.parameterisation.from_model(model).clip(0, 1)
    tolerance = 1e-5 * abs(misfit) + 1e-300 if misfit < np.inf else _SIMPLEX["tolerance"]
    simplex = _SIMPLEX | {"tolerance": tolerance, "simplex_iterations": 150 * max(len(point), 1)}
    method = chain(_DESCENT, simplex) if posed.penalty else chain(simplex)
    if misfit == np.inf:  # the penalty forbids that model, so an allowed one must be found first
        method = chain(HYBRID, method)
    run = begin(method, Options(), len(point), 0, point, history=False)
    yield from nested(
        run, lambda ask: Query(ask.points, "polish", gradient=ask.gradient, proxy=posed.functions[ask.gradient])
    )
    return (posed.parameterisation.to_model(run.best), run.value) if run.value < misfit else (model, misfit)
