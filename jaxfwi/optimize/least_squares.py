"""Bounded nonlinear least squares. Growth and the error bars share it; it knows nothing of waves."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from jaxfwi.optimize.protocol import Ask

T = TypeVar("T")
Asking = Generator[Ask, np.ndarray, T]  # a part of an optimiser: it yields requests, and then returns a T

# Levenberg-Marquardt's dampings, as multiples of the energy that is left to explain. All are tried in one batch.
# Parameters must be scaled so that a step of 1 is large for each.
DAMPINGS = 6.0 ** np.arange(-3, 5)


class Constraints(NamedTuple):
    """A step δ is allowed while slack + normals · δ ≥ 0. Shapes: (constraints,) and (constraints, parameters)."""

    slack: np.ndarray
    normals: np.ndarray


class PseudoInverse(NamedTuple):
    """J⁺ = `steps` · `patterns`, over the combinations of parameters that the data see.

    Attributes:
        patterns: (seen, terms) orthonormal changes of the residual.
        steps: (parameters, seen) the change of parameters that makes each.
        blind: (parameters,) whether a parameter takes part in a combination that the data do not see.
    """

    patterns: np.ndarray
    steps: np.ndarray
    blind: np.ndarray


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

    def step(self, damping: float, constraints: Constraints | None = None) -> np.ndarray:
        """The δ that minimises ‖r + J δ‖² + damping ‖δ‖² within the constraints."""
        rounding = 1e4 * np.finfo(float).eps if self.jacobian.dtype == float else np.finfo(self.jacobian.dtype).eps
        damping += rounding * np.trace(self.curvature) + 1e-30  # keeps the matrix positive
        return bounded_step(self.curvature + damping * np.eye(len(self.slope)), self.slope, constraints)

    def regression(self, ridge: float) -> np.ndarray:
        """(parameters, terms) (JᵀJ + ridge)⁻¹ Jᵀ, which gives the step that best imitates a change of the residual."""
        return np.linalg.solve(self.curvature + ridge * np.eye(len(self.slope)), self.jacobian.T)

    def pseudo_inverse(self, faintest: float) -> PseudoInverse:
        """Combinations whose effect is under `faintest` times that of their parameters alone count as unseen."""
        norms = np.linalg.norm(self.jacobian, axis=0)
        norms = np.maximum(norms, faintest * norms.max() + 1e-30)
        directions, strengths, patterns = np.linalg.svd((self.jacobian / norms).T, full_matrices=False)
        seen = strengths > faintest
        blind = (directions[:, seen] ** 2).sum(axis=1) < 1 - faintest
        return PseudoInverse(patterns[seen], directions[:, seen] / strengths[seen] / norms[:, None], blind)


def bounded_step(curvature: np.ndarray, slope: np.ndarray, constraints: Constraints | None) -> np.ndarray:
    """Minimise ½ δᵀHδ + sᵀδ within the constraints, as a least-distance problem (Lawson and Hanson 1974)."""
    step = np.linalg.solve(curvature, -slope)
    if constraints is None or (slack := constraints.slack + constraints.normals @ step).min() >= 0:
        return step
    from scipy.optimize import nnls

    # In coordinates where the curvature is the identity, the answer is the allowed point nearest to the free step.
    root = np.linalg.inv(np.linalg.cholesky(curvature / np.trace(curvature))).T
    system = np.column_stack([constraints.normals @ root, -slack])
    system /= np.linalg.norm(system, axis=1, keepdims=True) + 1e-300
    target = np.append(np.zeros(len(step)), 1)
    try:
        miss = system.T @ nnls(system.T, target)[0] - target
    except RuntimeError:  # it did not converge; the caller clips the step instead
        return step
    return step - root @ miss[:-1] / miss[-1] if miss[-1] < -1e-12 else step


class Scored(Protocol):
    @property
    def score(self) -> float:
        """What is being minimised."""


State = TypeVar("State", bound=Scored)


def levenberg_marquardt(
    state: State,
    linearise: Callable[[State], Asking[tuple[Linearisation, Constraints]]],
    best_after: Callable[[State, np.ndarray], Asking[State]],
    iterations: int,
    tolerance: float,
    dampings: np.ndarray,
) -> Asking[State]:
    """Improve `state` until an iteration gains less than `tolerance` of its score.

    Args:
        linearise: gives the residual near a state, and the limits on a step from it.
        best_after: tries each of (n, parameters) steps from a state, and gives the best outcome.
    """
    for _ in range(iterations):
        local, constraints = yield from linearise(state)
        steps = np.array([local.step(damping * local.energy, constraints) for damping in dampings])
        before, best = state.score, (yield from best_after(state, steps))
        if best.score < before:
            state = best
        if state.score >= (1 - tolerance) * before:
            break
    return state
