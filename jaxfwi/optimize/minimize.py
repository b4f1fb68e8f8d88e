"""The derivative-free methods on any Python function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, flag, floats
from jaxfwi.optimize.driver import drive
from jaxfwi.optimize.history import History
from jaxfwi.optimize.methods import HYBRID, Entry, begin, check_used, lookup, seed_of
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Stop
from jaxfwi.settings import check_limit

if TYPE_CHECKING:
    from scipy.optimize import Bounds, OptimizeResult

Function = Callable[[np.ndarray], ArrayLike]
# A range is vast if its width is this many times its smallest value, counting values under 1 as 1. The search
# is linear in the range, so it may then never look closely enough at the small values.
_VAST = 1e6
# In a vast range, the answer is trusted if the few best values that were tried agree within this share of it.
_BEST_FEW, _AGREEMENT = 4, 0.05


@dataclass(frozen=True, eq=False)
class Boxed:
    """A function of `bounds` (parameters, 2), seen from the unit cube of its free parameters."""

    function: Function
    bounds: np.ndarray
    vectorized: bool

    @classmethod
    def of(cls, function: Function, bounds: "ArrayLike | Bounds", vectorized: bool) -> "Boxed":
        if not callable(function):
            raise InputError(f"f: expected a function, got {type(function).__name__}.")
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's Bounds
            bounds = np.column_stack([bounds.lb, bounds.ub])
        rows = floats("bounds", bounds)
        if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
            raise InputError("bounds: list a (low, high) pair for each parameter, as in [(-5, 5), (0, 1)].")
        check_limit("max_parameters", len(rows), "Parameters")
        for i, (low, high) in enumerate(rows.tolist()):
            if not np.isfinite(high - low):
                raise InputError(f"bounds[{i}]: ({low:g}, {high:g}) must be finite.")
            if low > high:
                raise InputError(f"bounds[{i}]: ({low:g}, {high:g}) is reversed. Put the lower first.")
        return cls(function, rows, flag("vectorized", vectorized))

    @property
    def free(self) -> np.ndarray:
        return self.bounds[:, 0] < self.bounds[:, 1]

    @property
    def dimensions(self) -> int:
        return int(self.free.sum())

    def to_model(self, points: np.ndarray) -> np.ndarray:
        low, high = self.bounds.T
        full = np.zeros((*points.shape[:-1], len(low)))
        full[..., self.free] = points
        return np.minimum(low + (high - low) * full, high)  # rounding must not pass the wall

    def from_model(self, x: ArrayLike) -> np.ndarray:
        x, (low, high) = np.atleast_1d(floats("x0", x)), self.bounds.T
        if x.shape != low.shape or not ((low <= x) & (x <= high)).all():
            raise InputError(f"x0: expected {len(low)} numbers within the bounds, got {x}.")
        return (x - low)[self.free] / (high - low)[self.free]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x = self.to_model(points)
        if self.vectorized:
            return _shaped(self.function(x), (len(x),), f"{len(x)} points, a row each")
        return np.array([_shaped(self.function(row), (), "one point") for row in x])


def _shaped(returned: object, shape: tuple[int, ...], given: str) -> np.ndarray:
    values = floats("f's return value", [[]] if returned is None else returned)
    if values.shape != shape and (shape or values.size != 1):
        found = "None" if returned is None else f"shape {values.shape}"
        raise InputError(f"f: given {given}, it returned {found}. Expected shape {shape}: one number a point.")
    return values.reshape(shape)


def derivative_free(method: object) -> Entry:
    """The entry for a method that can run on a plain function."""
    if (entry := lookup(method or HYBRID)).gradient or entry.grows:
        raise InputError("method: gradient methods and 'grow' need a fwi.Problem. Choose a derivative-free one.")
    return entry


def minimize(
    f: Function,
    bounds: "ArrayLike | Bounds",
    method: object = HYBRID,
    *,
    seed: int | None = None,
    vectorized: bool = False,
    x0: ArrayLike | None = None,
    **options: object,
) -> "OptimizeResult":
    """Find the least value of `f` within `bounds`. NaN and infinite values never win.

    Args:
        f: maps (parameters,) to a number; if `vectorized`, (n, parameters) to (n,).
        bounds: a (low, high) pair for each parameter. Equal ends fix it.
        method: "pso-kmeans-anms", "pso", "pso-modified", "anms", "cma-es", "de", "i-gwo", your own, or a `chain`.
        seed: by default a fresh one, which the result records.
        x0: where ANMS starts; a swarm takes it as its first particle.
        options: `particles`, `iterations`, `max_evaluations` and the rest; see `docs/methods/optimisers.md`.

    Returns:
        SciPy's `OptimizeResult`, with `x`, `fun`, `nfev`, `success` and `message`, and also `method`, `seed`,
        `phases`, `handover`, `notes` and `history`. After Ctrl-C it holds the best point so far.

    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [(-5, 5), (-5, 5)], seed=0)
    >>> abs(result.x.round(1))
    array([1., 0.])
    """
    from jaxfwi.optimize.found import Found

    box, entry, checked = Boxed.of(f, bounds, vectorized), derivative_free(method), Options.of(options)
    check_used(options, [entry])
    seed = seed_of(seed)
    run = begin(entry.steps, checked, box.dimensions, seed, None if x0 is None else box.from_model(x0), history=True)
    try:
        drive([run], box)
    except KeyboardInterrupt:
        if run.value == np.inf:
            raise
    assert run.stop and run.recorder
    history = run.recorder.finish()
    history = replace(history, points=box.to_model(history.points))
    stop = (run.stop.converged and _too_wide(box, history)) or run.stop
    return Found(
        x=box.to_model(run.best),
        fun=run.value if run.value < np.inf else np.nan,
        nfev=run.evaluations,
        success=stop.converged,
        message=stop.message,
        method=entry.name,
        seed=seed,
        phases=dict(run.phases),
        handover=run.handover,
        notes=run.notes,
        history=history,
    )


def _too_wide(box: Boxed, history: History) -> Stop | None:
    """A failure, if some range is so wide that the search did not settle that parameter's leading digit."""
    low, high = box.bounds.T
    smallest = np.maximum(np.abs(np.clip(0, low, high)), 1)
    best_first = history.values.argsort(kind="stable")
    for i in np.flatnonzero((high - low) / smallest > _VAST):
        tried = history.points[best_first, i]
        first_of_each = np.sort(np.unique(tried, return_index=True)[1])
        best = tried[first_of_each[:_BEST_FEW]]
        if len(best) < _BEST_FEW or np.ptp(best) > _AGREEMENT * max(abs(best[0]), 1):
            return Stop(
                f"bounds[{i}] = ({low[i]:g}, {high[i]:g}) is too wide for this search: its best points lie anywhere "
                f"from {best.min():.3g} to {best.max():.3g}. Narrow the range, or search the parameter's logarithm.",
                converged=False,
            )
    return None
