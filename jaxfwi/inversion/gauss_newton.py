"""`method="gauss-newton"`: Levenberg-Marquardt on a problem's residuals, within the unit cube."""

import numpy as np

from jaxfwi.inversion.posed import Posed
from jaxfwi.objective.term import jacobian_at, least_squares_weights
from jaxfwi.objective.together import Call
from jaxfwi.optimize.algorithms.gradient import AT_A_WALL
from jaxfwi.optimize.least_squares import Constraints, Linearisation, levenberg_marquardt
from jaxfwi.optimize.protocol import Ask, Asking, Best, Query, Start, Steps, Stop, finite
from jaxfwi.pytrees import batch_of_one

_DAMPINGS = 0.0, 1e-3, 0.03, 1.0, 30.0, 1e3, 1e5, 1e7  # times the misfit, where a step of 1 crosses a whole range
_ITERATIONS = 200
_SETTLED = 1e-7  # an iteration that lowers the misfit by a smaller share is the last


def gauss_newton(posed: Posed, start: Start) -> Steps:
    """From the given point, or else from the swarm's best."""
    forward, count = posed.data_term.forward, posed.parameterisation.dimensions
    iterations, done = start.options.iterations or _ITERATIONS, 0
    blocked = False  # whether any of the latest steps met a misfit that is not finite

    def best_of(points: np.ndarray) -> Asking[Best]:
        nonlocal blocked
        (best := Best(points[0])).see(points, values := (yield Ask(points, "descent")))
        blocked = np.inf in values
        return best

    def linearise(best: Best) -> Asking[tuple[Linearisation, Constraints]]:
        nonlocal done
        done += 1
        # It counts as one evaluation with gradients, or else as the models of its central differences.
        cost = np.zeros((1 if forward.cheap_jacobian else count * (4 if posed.data_term.black_box else 2), 0))
        work = Call(lambda: _linearised(posed, best.point))
        (local,) = yield Query(cost, "descent", gradient=forward.cheap_jacobian, proxy=work)
        finite(local.jacobian)
        return local, Constraints(np.append(best.point, 1 - best.point), np.vstack([np.eye(count), -np.eye(count)]))

    best = yield from best_of(start.swarm if start.point is None else start.point[None])
    if best.value == np.inf:
        return Stop(
            "The misfit is not finite where the descent starts. Give another start, or check the bounds.", False
        )
    yield from levenberg_marquardt(
        best,
        lambda best: best.value,
        linearise,
        lambda best, steps: best_of((best.point + steps).clip(0, 1)),
        iterations,
        _SETTLED,
        _DAMPINGS,
    )
    if done < iterations:
        return AT_A_WALL if blocked else Stop("The descent converged.")
    return Stop(f"Gauss-Newton used its {iterations} iterations. Raise iterations to go on.", False)


def _linearised(posed: Posed, point: np.ndarray) -> Linearisation:
    """Residuals r and their Jacobian J, for which 2 Jᵀr is the gradient of the misfit with any penalty."""
    forward, parameterisation = posed.data_term.forward, posed.parameterisation
    residuals = forward.residuals(batch_of_one(parameterisation.to_model(point)))[0]
    jacobian = jacobian_at(posed.data_term, parameterisation, point)
    weights = least_squares_weights(posed.data_term.likelihood, residuals.data, residuals.trend)
    weights *= abs(residuals.misfit) ** 0.5
    penalty, *slopes = sum((each.gradients(point[None])[0] for each in posed.penalties), np.zeros(1 + len(point)))
    root = np.sqrt(abs(penalty)) + 1e-150  # a penalty p is one more residual, √|p|
    jacobian = np.column_stack([weights * jacobian, np.divide(slopes, 2 * root) * bool(penalty)])
    return Linearisation(np.append(weights * residuals.vector, root), jacobian.T)
