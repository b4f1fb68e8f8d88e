"""Linearised appraisal (Tarantola 2005, Inverse Problem Theory, chapter 3).

Near one model a whitened residual is linear in the unknowns, r(δ) = r + Jᵀδ. With a Gaussian prior whose inverse
covariance is P, the posterior is Gaussian too, with the covariance C = (JJᵀ + P)⁻¹ about the step δ = −C J r. The
intervals, the depth of investigation and both samplers all rest on this.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

_AT_ONCE = 2**22  # values of a Jacobian that are held in float64 together, since a large one is kept in float32
_ROUNDING = 1e-15  # for each unknown, a share of the diagonal that keeps a nearly singular matrix positive


class Appraisal:
    """The Gaussian posterior of a linear problem. If the Jacobian holds NaN, so does everything here.

    Args:
        jacobian: J (unknowns, values), of a residual whose noise is white with unit variance.
        prior: P (unknowns, unknowns); or its diagonal, as (unknowns,) or one number.

    Attributes:
        root, spread: the lower Cholesky factor L of C⁻¹ = LLᵀ, and L⁻¹. A row of standard normal values times `spread`
            is a draw from the posterior, and a step times `root` is in its standard deviations.
    """

    def __init__(self, jacobian: np.ndarray, prior: np.ndarray | float) -> None:
        self.jacobian, identity = jacobian, np.eye(len(jacobian))
        information = gram(jacobian) + (prior if np.ndim(prior) == 2 else prior * identity)
        root, failed = dpotrf(information * (1 + _ROUNDING * len(identity) * identity), lower=True)
        self.root = root * np.nan if failed else root
        self.spread = dtrtri(self.root, lower=True)[0]

    @property
    def covariance(self) -> np.ndarray:
        return self.spread.T @ self.spread

    def step(self, residual: np.ndarray, pull: np.ndarray | float = 0) -> np.ndarray:
        """(unknowns,) the Gauss-Newton step from a point with this residual. `pull` is the prior's gradient there."""
        return -(self.spread @ (np.einsum("ij,j", self.jacobian, residual) + pull)) @ self.spread


def deviations(slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(...) the standard deviations √(gᵀCg) of derived quantities, whose derivatives g are (unknowns, ...)."""
    return np.sqrt((slopes * (covariance @ slopes)).sum(axis=0).clip(0))


def gram(rows: np.ndarray) -> np.ndarray:
    """(n, n) the products among n rows, in float64."""
    blocks = (block.astype(float) for block in np.array_split(rows, 1 + rows.size // _AT_ONCE, 1))
    return np.asarray(sum(block @ block.T for block in blocks))
