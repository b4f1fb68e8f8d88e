"""Gradient methods through optax, kept inside the unit cube."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from itertools import repeat
from typing import Protocol

import jax
import numpy as np
from jax import Array

from jaxfwi.errors import InputError
from jaxfwi.optimize.options import Options, RateOptions
from jaxfwi.optimize.protocol import Ask, Asking, Best, Objective, Start, Steps, Stop, context_of
from jaxfwi.programs.program import program
from jaxfwi.settings import calling_jax

Descent = Asking[tuple[np.ndarray, Stop]]  # where it ended, and why
Probe = Callable[[np.ndarray], Asking[tuple[float, np.ndarray]]]

_STEPS, _LBFGS_STEPS = 150, 100
_ADAM_RATE, _LBFGS_FIRST_STEP = 0.05, 0.1  # as shares of the bounds' width
_STALLED = 1e-5  # a relative fall in the value that float32 barely resolves
# The line search: Nocedal and Wright's constants for the Wolfe conditions, its trials, and its shortest step.
_ENOUGH_FALL, _ENOUGH_FLATTENING = 1e-4, 0.9
_TRIALS, _SHORTEST = 10, 1e-7
AT_A_WALL = Stop(
    "The descent was stopped by models whose misfit is not finite, and a better one may lie along their edge. Use a "
    "swarm, or make the misfit rise smoothly there.",
    False,
)
_NO_VALUE = Stop("The misfit is not finite where the descent starts. Give another start, or check the bounds.", False)


class Transformation(Protocol):
    """An optax transformation, which we describe here so that optax is imported only when it is used."""

    init: Callable[[Array], object]
    update: Callable[..., tuple[Array, object]]


def multi_start(descend: Callable[[np.ndarray, Probe, Options], Descent], start: Start, endless: bool = True) -> Steps:
    """Descend from each of the best `starts` particles, through any continuation and then the objective itself.

    A descent that is `endless` has no test of convergence, so each takes an equal share of the run's budget.
    """
    options, points, context = start.options, start.swarm, context_of(start)
    stages = [*map(context.below, options.continuation), None] if context.below else [None]
    if start.point is None or options.starts > 1:
        values = yield Ask(points, "start")
        if start.point is not None:
            values[0] = -np.inf
        points = points[values.argsort(kind="stable")]
    if endless and options.iterations is None and context.left < np.inf and not context.shared:
        cost = options.starts * len(stages) * options.cost(gradient=True)
        options = replace(options, iterations=max(int((context.left - len(options.continuation)) / cost), 1))
    ends = []
    for point in points[: options.starts]:
        for stage in stages:
            point, stop = yield from descend(point, partial(_probe, stage, best := Best(point)), options)
        ends.append((best.value, stop))
    return min(ends, key=lambda end: end[0])[1]


def _probe(stage: Objective | None, best: Best, point: np.ndarray) -> Asking[tuple[float, np.ndarray]]:
    """The value and the gradient at a point: of the objective, or of a low-passed `stage`.

    Where the value is infinite the gradient means nothing. Anywhere else, the driver has seen that it is finite.
    """
    (reply,) = yield Ask(point[None], "continuation" if stage else "descent", gradient=True, proxy=stage)
    best.see(point[None], reply[:1])
    return reply[0], reply[1:]


def adam(point: np.ndarray, probe: Probe, options: RateOptions) -> Descent:
    """Adam (Kingma and Ba 2015), with a learning rate that falls to zero along a half cosine."""
    steps = options.iterations or _STEPS
    rates = (-(options.learning_rate or _ADAM_RATE) * np.cos(np.pi / 2 * k / steps) ** 2 for k in range(steps))
    return _follow(_optax("scale_by_adam", b1=0.8, b2=0.95), rates, point, probe)


def custom(transformation: Transformation, point: np.ndarray, probe: Probe, options: RateOptions) -> Descent:
    """The user's optax transformation. Its parameters are the point in the unit cube."""
    try:
        return (yield from _follow(transformation, repeat(1.0, options.iterations or _STEPS), point, probe))
    except (TypeError, AttributeError, ValueError, IndexError, AssertionError) as error:
        if "value_fn" in str(error):
            raise InputError(
                "method: this optax transformation calls the objective itself for a line search, so its evaluations "
                "could not be counted. Use method='lbfgs', or a transformation without a line search."
            ) from None
        raise InputError(
            f"method: this optax transformation failed on one plain vector of parameters ({error}). Those that need "
            "parameters of their own kind, such as optax.lookahead, cannot be used. Give the optimiser that it wraps."
        ) from error


def _follow(transformation: Transformation, rates: Iterable[float], point: np.ndarray, probe: Probe) -> Descent:
    state = _init(transformation, point)
    best, least = point, np.inf
    for rate in rates:
        value, gradient = yield from probe(point)
        if value < least:
            best, least = point, value
        if least == np.inf:
            return best, _NO_VALUE
        if value == np.inf:
            point = (point + best) / 2
            continue
        update, state = _update(transformation, gradient, state, point, value)
        if np.isnan(step := rate * np.asarray(update, float)).any():
            return best, Stop("The optimiser turned a finite gradient into a step of NaN. Check its settings.", False)
        point = np.clip(point + step, 0, 1)
    return best, Stop("The descent completed its iterations.")


def lbfgs(point: np.ndarray, probe: Probe, options: RateOptions) -> Descent:
    """L-BFGS (Liu and Nocedal 1989) on the parameters that no wall holds.

    Its line search follows the path projected into the cube.
    """
    transformation = _optax("scale_by_lbfgs")
    iterations = options.iterations or max(options.max_evaluations or 0, _LBFGS_STEPS)
    value, gradient = yield from probe(point)
    if value == np.inf:
        return point, _NO_VALUE
    state, was_free = None, np.ones(len(point), bool)
    for _ in range(iterations):
        free = ~(((point == 0) & (gradient > 0)) | ((point == 1) & (gradient < 0)))
        if not (projected := gradient * free).any():
            return point, Stop("The gradient vanished within the bounds.")
        fresh = state is None or not np.array_equal(free, was_free)
        if fresh:
            state = _init(transformation, point)
        update, state = _update(transformation, projected, state, point, value)
        direction, was_free = -np.asarray(update, float) * free, free
        if fresh or not -np.inf < direction @ gradient < 0:
            direction = -projected * (options.learning_rate or _LBFGS_FIRST_STEP) / np.linalg.norm(projected)
        moved, lower, slope, blocked = yield from _line_search(point, value, gradient, direction, probe)
        stalled = value - lower <= _STALLED * abs(value)
        if stalled and fresh:
            return moved, AT_A_WALL if blocked else Stop("The descent converged.")
        if stalled or (moved - point) @ (slope - gradient) <= 0:
            state = None  # the memory misleads, or would no longer be positive definite
        point, value, gradient = moved, lower, slope
    return point, Stop(f"L-BFGS used its {iterations} iterations. Raise iterations to go on.", False)


def _line_search(
    point: np.ndarray, value: float, gradient: np.ndarray, direction: np.ndarray, probe: Probe
) -> Asking[tuple[np.ndarray, float, np.ndarray, bool]]:
    """Bracket a step that meets the weak Wolfe conditions.

    Returns the point, its value and its gradient, and whether the shortest step that failed had no finite value.
    """
    blocked = False
    found, short, long, length = (point, value, gradient), 0.0, np.inf, 1.0
    for _ in range(_TRIALS):
        trial = np.clip(point + length * direction, 0, 1)
        if np.abs(trial - found[0]).max() < _SHORTEST:
            break
        there, slope = yield from probe(trial)
        promised = gradient @ (trial - point)
        if there < min(value + _ENOUGH_FALL * promised, found[1]):
            found, short = (trial, there, slope), length
            if slope @ (trial - point) >= _ENOUGH_FLATTENING * promised:
                break
        else:
            long, blocked = length, there == np.inf
        length = 3 * length if long == np.inf else (short + long) / 2 if short else long / 4
    return *found, blocked


@cache
def _optax(name: str, **settings: float) -> Transformation:
    """One object for each transformation, since its identity keys the compilation cache."""
    import optax

    return getattr(optax, name)(**settings)


@calling_jax()
def _init(transformation: Transformation, point: np.ndarray) -> object:
    return transformation.init(jax.numpy.asarray(point))


@calling_jax()
@program(static=1)
def _update(
    transformation: Transformation, gradient: Array, state: object, point: Array, value: float
) -> tuple[Array, object]:
    import optax

    return optax.with_extra_args_support(transformation).update(gradient, state, point, value=value, grad=gradient)
