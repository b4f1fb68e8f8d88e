"""Bounded nonlinear least squares. Growth, the intervals and the sampler share it; it knows nothing of waves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxfwi.optimize.protocol import Asking, T

# A further candidate is taken along with the best if it gains this share as much. A weaker reflection may be the
# multiple of a reflector that is not yet placed.
_AMONG_THE_BEST = 0.1


class Constraints(NamedTuple):
    """A step δ is allowed while slack + normals · δ ≥ 0. Shapes: (constraints,) and (constraints, parameters)."""

    slack: np.ndarray
    normals: np.ndarray


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A residual near one point: r(δ) ≈ r + J δ, with `residual` r (terms,) and `jacobian` J (terms, parameters)."""

    residual: np.ndarray
    jacobian: np.ndarray

    @cached_property
    def energy(self) -> float:
        return float(self.residual @ self.residual)

    @cached_property
    def curvature(self) -> np.ndarray:
        """JᵀJ."""
        return np.asarray(self.jacobian.T @ self.jacobian, float)

    @cached_property
    def slope(self) -> np.ndarray:
        """Jᵀr."""
        return np.asarray(self.residual.astype(self.jacobian.dtype) @ self.jacobian, float)

    def steps(self, dampings: np.ndarray, constraints: Constraints | None = None) -> np.ndarray:
        """(dampings, parameters) each δ that minimises ‖r + J δ‖² + damping ‖δ‖² within the constraints."""
        rounding = 1e4 * np.finfo(float).eps if self.jacobian.dtype == float else np.finfo(self.jacobian.dtype).eps
        dampings = dampings + rounding * np.trace(self.curvature) + 1e-30  # keeps the matrices positive
        curvatures = self.curvature + np.multiply.outer(dampings, np.eye(len(self.slope)))
        steps = np.linalg.solve(curvatures, -self.slope)
        if constraints is not None:
            for i in np.flatnonzero((constraints.slack + steps @ constraints.normals.T < 0).any(axis=1)):
                # Where the curvature is the identity, the answer is the allowed point nearest to the free step.
                spread = np.linalg.inv(np.linalg.cholesky(curvatures[i] / np.trace(curvatures[i])))
                steps[i] = nearest_within(steps[i], spread, constraints)
        return steps


def nearest_within(point: np.ndarray, spread: np.ndarray, constraints: Constraints) -> np.ndarray:
    """point + y · spread for the shortest y that keeps it within the constraints (Lawson and Hanson 1974).

    Few of them ever matter, so they are taken in as they are broken.
    """
    from scipy.optimize import nnls

    slack, normals = constraints
    room = slack + normals @ point
    moved, counted = point, np.zeros(len(slack), bool)
    while (broken := (slack + normals @ moved < -1e-7) & ~counted).any():
        counted |= broken
        system = np.column_stack([normals[counted] @ spread.T, -room[counted]])
        system /= np.linalg.norm(system, axis=1, keepdims=True) + 1e-300
        target = np.append(np.zeros(len(point)), 1)
        try:
            miss = system.T @ nnls(system.T, target)[0] - target
        except RuntimeError:  # it did not converge; the caller clips the values instead
            break
        if miss[-1] > -1e-12:
            break
        moved = point - miss[:-1] / miss[-1] @ spread
    return moved


def levenberg_marquardt(
    state: T,
    score: Callable[[T], float],
    linearise: Callable[[T], Asking[tuple[Linearisation, Constraints]]],
    best_after: Callable[[T, np.ndarray], Asking[T]],
    iterations: int,
    tolerance: float,
    dampings: Sequence[float],
) -> Asking[T]:
    """Improve `state` until an iteration gains less than `tolerance` of its `score`.

    Args:
        linearise: gives the residual near a state, and the limits on a step from it.
        best_after: tries each of (n, parameters) steps from a state, and gives the best outcome.
        dampings: multiples of the energy that is left, all tried in one batch. A step of 1 must be large.
    """
    for _ in range(iterations):
        local, constraints = yield from linearise(state)
        steps = local.steps(np.array(dampings) * local.energy, constraints)
        best = yield from best_after(state, steps)
        before, after = score(state), score(best)
        state = best if after < before else state
        if not after < before - tolerance * abs(before):
            break
    return state


def matching_pursuit(
    local: Linearisation, effects: np.ndarray, regularisation: float, choices: int, together: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Which new parameters would explain most, with the old ones adjusting too (orthogonal matching pursuit).

    Args:
        effects: (candidates, terms) the derivatives by each, in an order in which neighbours are alike. They
            have no effect on any further terms that `local` has.
        regularisation: a multiple of the energy that is left, which holds every step back.
        choices, together: how many sets to give, each begun at another peak of the gain; and the most in a set.

    Yields:
        The indices of a set, the step of the old parameters, and the values of the new.
    """
    old, missing = len(local.slope), len(local.residual) - effects.shape[1]
    columns = np.vstack([local.jacobian.T, np.pad(effects, [(0, 0), (0, missing)])], dtype=effects.dtype)
    slopes, energies = columns @ local.residual.astype(columns.dtype), np.einsum("ij,ij->i", columns, columns)
    dampings = regularisation * local.energy + 1e-6 * energies.astype(float) + 1e-20

    def fitted(chosen: list[int], overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best step in the chosen columns, whose products with all are `overlaps`; and the gain of each other."""
        inverse = np.linalg.inv(overlaps[:, chosen] + np.diag(dampings[chosen]))
        step = -inverse @ slopes[chosen]
        unshared = energies - (overlaps * (inverse @ overlaps)).sum(axis=0)  # what the chosen cannot imitate
        gains = (slopes + step @ overlaps) ** 2 / (unshared.clip(min=0) + dampings)
        gains[chosen] = -1
        return step, gains

    with_old = columns[:old] @ columns.T
    gains = fitted([*range(old)], with_old)[1]
    peaks = old + np.flatnonzero(((gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1)))[old:])
    for first in peaks[np.argsort(-gains[peaks])[:choices]]:
        chosen, overlaps, best = [*range(old)], with_old, first
        for _ in range(together):
            chosen.append(best)
            step, further = fitted(chosen, overlaps := np.vstack([overlaps, columns @ columns[best]]))
            if further[best := further.argmax()] <= _AMONG_THE_BEST * gains[first]:
                break
        yield np.subtract(chosen[old:], old), step[:old], step[old:]
