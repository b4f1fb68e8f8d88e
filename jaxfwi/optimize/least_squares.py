"""Bounded nonlinear least squares. Growth, the intervals and the sampler share it; it knows nothing of waves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxfwi.optimize.protocol import Asking, T

# A further candidate is taken along with the best if it gains this share as much. A weaker echo may be the multiple
# of a reflector that is not yet placed.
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
) -> Iterator[tuple[list[int], np.ndarray, np.ndarray]]:
    """Which new parameters would explain most, with the old ones adjusting too (orthogonal matching pursuit).

    Args:
        effects: (candidates, terms) the derivatives by each, in an order in which neighbours are alike.
        regularisation: a multiple of the energy that is left, which holds every step back.
        choices, together: how many sets to give, each begun at another peak of the gain; and the most in a set.

    Yields:
        The indices of a set, the step of the old parameters, and the values of the new.
    """
    terms, regularisation = effects.shape[1], regularisation * local.energy + 1e-20
    # What each candidate shares with the old parameters is taken out, leaving its own slope and curvature.
    root = np.linalg.cholesky(local.curvature + np.diag(regularisation + 1e-6 * np.diag(local.curvature)))
    shared = np.linalg.solve(root, (effects @ local.jacobian[:terms].astype(effects.dtype)).T)
    old = np.linalg.solve(root, local.slope)
    energies = np.einsum("ij,ij->i", effects, effects).astype(float)
    floors = regularisation + 1e-6 * energies
    slopes = effects @ local.residual[:terms].astype(effects.dtype) - old @ shared
    curvatures = np.maximum(energies - (shared**2).sum(axis=0), 0) + floors
    gains = slopes**2 / curvatures
    peaks = np.flatnonzero((gains >= np.append(0, gains[:-1])) & (gains >= np.append(gains[1:], 0)))
    for first in sorted(peaks.tolist(), key=lambda i: -gains[i])[:choices] or [0]:
        chosen, overlaps = [first], np.zeros((0, len(effects)))
        while True:
            overlap = effects @ effects[chosen[-1]] - shared[:, chosen[-1]] @ shared
            overlaps = np.vstack([overlaps, overlap])
            imitated = np.linalg.solve(
                overlaps[:, chosen] + np.diag(floors[chosen]), np.column_stack([slopes[chosen], overlaps])
            )
            values, left = -imitated[:, 0], np.maximum(curvatures - (overlaps * imitated[:, 1:]).sum(axis=0), floors)
            further = (slopes + values @ overlaps) ** 2 / left
            further[chosen] = 0
            if len(chosen) == together or further.max() <= _AMONG_THE_BEST * gains[first]:
                break
            chosen.append(int(further.argmax()))
        yield chosen, np.linalg.solve(root.T, -old - shared[:, chosen] @ values), values
