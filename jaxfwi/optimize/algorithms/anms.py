"""The adaptive Nelder-Mead simplex (Gao and Han 2012), kept inside the unit cube."""

import numpy as np

from jaxfwi.optimize.options import SimplexOptions
from jaxfwi.optimize.protocol import Ask, Asking, Start, Steps, Stop, best_of
from jaxfwi.settings import check_limit

_ITERATIONS_FOR_A_PARAMETER = 200  # as in SciPy
_COLLAPSED = 1e-14  # a simplex this small is at the limit of float64 in the unit cube
_COPIES = 6  # of the simplex, while it is sorted, shrunk and tested for flatness


def anms(start: Start) -> Steps:
    """ANMS from the given point, or else from the best of the initial swarm."""
    point, value = start.point, best_of(start).value
    if point is None or value == np.inf:  # otherwise an earlier stage has evaluated it
        points = start.swarm if point is None else point[None]
        values = yield Ask(points, "start")
        point, value = points[values.argmin()], values.min()
    return (yield from descend(point, value, start.options))


def descend(point: np.ndarray, value: float, options: SimplexOptions) -> Asking[Stop]:
    """Search from `point`, whose `value` is known, until the vertices' values deviate by less than αs."""
    n = max(len(point), 2)
    check_limit("max_memory_bytes", _COPIES * 8 * n**2, f"Bytes for a simplex of {n:,} parameters")
    coefficients = options.simplex_coefficients or (1, 1 + 2 / n, 0.75 - 1 / (2 * n), 1 - 1 / n)
    simplex = first_simplex(point, options.simplex_step)
    values = np.append(value, (yield Ask(simplex[1:], "simplex")))
    iterations = _ITERATIONS_FOR_A_PARAMETER * n if options.simplex_iterations is None else options.simplex_iterations
    # Two vertices often have equal values because they straddle the minimum, so one dimension tests twice.
    calm, calm_needed = 0, 2 if len(point) == 1 else 1
    for iteration in range(iterations + 1):
        order = values.argsort(kind="stable")
        simplex, values = simplex[order], values[order]
        calm = calm + 1 if deviation(values) < options.tolerance else 0
        if calm >= calm_needed or np.abs(simplex - simplex[0]).max() < _COLLAPSED:
            message = "The simplex converged."
            if calm == iteration + 1:
                message += " Its values met the tolerance at once; if they are all that small, lower tolerance."
            return Stop(message)
        if iteration < iterations:
            yield from _iterate(simplex, values, *coefficients)
    return Stop(f"The simplex used its {iterations} iterations. Raise simplex_iterations to go on.", False)


def first_simplex(point: np.ndarray, step: float) -> np.ndarray:
    """(dimensions + 1, dimensions): the point, and a step along each axis, inward where outward leaves the cube."""
    outward = (point + step <= 1) | (point < 0.5)
    return np.clip(np.vstack([point, point + np.diag(np.where(outward, step, -step))]), 0, 1)


def deviation(values: np.ndarray) -> float:
    """The standard deviation; infinite if any value is. It is safe from overflow."""
    scale = float(np.abs(values).max())
    if not 0 < scale < np.inf:
        return scale
    scaled = values / scale
    scaled -= scaled.sum() / len(values)
    return scale * float(scaled @ scaled / len(values)) ** 0.5


def _iterate(
    simplex: np.ndarray, values: np.ndarray, reflection: float, expansion: float, contraction: float, shrink: float
) -> Asking[None]:
    """Replace the worst vertex of a sorted simplex, or shrink it, in place."""
    centre = simplex[:-1].sum(axis=0) / (len(simplex) - 1)

    def trial(length: float) -> Asking[tuple[np.ndarray, float]]:
        point = (1 + length) * centre - length * simplex[-1]
        if point.min() < 0 or point.max() > 1:
            point = np.clip(point, 0, 1)
            # A simplex flattened against a wall could never leave it.
            if np.linalg.matrix_rank(simplex[:-1] - point, rtol=1e-9) < len(point):
                return point, np.inf
        return point, (yield Ask(point[None], "simplex", simplex=simplex))[0]

    point, value = yield from trial(reflection)
    if value < values[0]:
        farther, there = yield from trial(reflection * expansion)
        if there < value:
            point, value = farther, there
    elif value >= values[-2]:
        reflected, outside = value, value < values[-1]
        point, value = yield from trial(contraction * reflection if outside else -contraction)
        if not (value <= reflected if outside else value < values[-1]):
            shrunk = simplex[0] + shrink * (simplex[1:] - simplex[0])
            values[1:] = yield Ask(shrunk, "simplex", simplex=simplex)
            simplex[1:] = shrunk
            return
    simplex[-1], values[-1] = point, value
