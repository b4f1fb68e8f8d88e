"""The exact posterior of a few unknowns: Metropolis chains in the unit cube, where the prior is uniform.

Three kinds of proposal take turns. One comes from the Gauss-Newton covariance about each minimum, and carries a
chain anywhere in one step if the posterior is nearly Gaussian. One is the difference of two earlier points (ter
Braak and Vrugt 2008), which follows whatever shape it has. One redraws a single parameter from its range, for those
that the data do not see.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from jaxfwi.objective.term import noise_level
from jaxfwi.optimize.least_squares import Linearisation
from jaxfwi.optimize.protocol import Objective
from jaxfwi.posterior.local import UNIFORM, Local

CHAINS = 16
WARM_UP = 60  # steps
_TURNS = (0.5, 0.4, 0.1)  # the shares of the three kinds of proposal
_FREEDOM = 6  # of the proposals' Student distribution, whose tails must be heavier than the posterior's
_FROM_THE_PRIOR = 0.05  # the share of those proposals that are uniform instead


class Peak(NamedTuple):
    """A Student distribution: its centre (dimensions,), and the Cholesky factor of its scale."""

    centre: np.ndarray
    root: np.ndarray

    def log_density(self, points: np.ndarray) -> np.ndarray:
        n, squares = len(self.centre), (np.linalg.solve(self.root, (points - self.centre).T) ** 2).sum(axis=0)
        constant = gammaln((_FREEDOM + n) / 2) - gammaln(_FREEDOM / 2) - n / 2 * np.log(_FREEDOM * np.pi)
        return constant - np.log(self.root.diagonal()).sum() - (_FREEDOM + n) / 2 * np.log1p(squares / _FREEDOM)


class Metropolis:
    """All the chains, which advance together in one batch.

    Attributes:
        points, misfits: a (chains, dimensions) and a (chains,) array for each step since the last `adapt`.
    """

    def __init__(self, best: Local, starts: np.ndarray, penalty: Objective, rng: np.random.Generator) -> None:
        """`best` is at the best of the `starts` (minima, dimensions), and gives the noise.

        A `penalty` adds to the misfit, so it counts in −2 log posterior as much as the misfit does there. Where the
        misfit is a χ², it is −2 log prior.
        """
        self.best, self.parameterisation, self.rng, self.evaluations = best, best.located.parameterisation, rng, 0
        likelihood, minima = best.data_term.likelihood, starts.clip(0, 1)
        is_chi2 = best.noise.known and likelihood.stated
        self.penalty, self._weight = (
            penalty,
            1 if is_chi2 else best.noise.count / noise_level(likelihood, best.residuals.misfit),
        )
        self.peaks = [self._peak(point) for point in minima]
        # The first points are the best of many proposals by their importance weights, with Gumbel's trick.
        tried = np.vstack([minima, self._proposed(16 * CHAINS)])
        costs, misfits = self._costs(tried)
        order = np.argsort(costs / 2 + self._log_proposal(tried) - rng.gumbel(size=len(tried)))
        first = np.resize(order[np.isfinite(costs[order])][:CHAINS], CHAINS)
        self.point, self.cost, self.misfit = tried[first], costs[first], misfits[first]
        self.archive = tried[order[: 4 * CHAINS]]
        self.points: list[np.ndarray] = []
        self.misfits: list[np.ndarray] = []

    def advance(self) -> None:
        """One step of every chain."""
        rng, (count, dimensions) = self.rng, self.point.shape
        kind = np.asarray(rng.choice(len(_TURNS), count, p=_TURNS))
        pairs = self.archive[rng.integers(len(self.archive), size=(2, count))]
        scale = 2.38 / np.sqrt(2 * dimensions) * rng.choice([1, 1, 0.3, 0.1], (count, 1))
        chosen = np.arange(dimensions) == rng.integers(dimensions, size=(count, 1))
        redrawn = np.where(chosen, rng.random((count, 1)), self.point)
        new = np.choose(kind[:, None], [self._proposed(count), self.point + scale * (pairs[0] - pairs[1]), redrawn])
        costs, misfits = self._costs(new)
        there, here = np.split(self._log_proposal(np.vstack([new, self.point])), 2)
        taken = np.log(rng.random(count)) < (self.cost - costs) / 2 + np.where(kind == 0, here - there, 0)
        self.point = np.where(taken[:, None], new, self.point)
        self.cost, self.misfit = np.where(taken, costs, self.cost), np.where(taken, misfits, self.misfit)
        self.misfits.append(self.misfit)
        self.points.append(self.point)

    def adapt(self) -> None:
        """Shape the proposals to the steps so far, which are then dropped as warm-up."""
        self.archive = np.concatenate(self.points[len(self.points) // 4 :])
        narrowest = min(peak.root.diagonal().min() for peak in self.peaks)
        covariance = np.cov(self.archive.T) + (narrowest / 10) ** 2 * np.eye(self.parameterisation.dimensions)
        self.peaks.append(Peak(self.archive.mean(axis=0), np.linalg.cholesky(covariance)))
        self.points, self.misfits = [], []

    def _costs(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """−2 log posterior, and the misfit. Interfaces out of order and impossible materials are outside the prior."""
        inside = np.clip(points, 0, 1)
        back = inside if self.best.own else self.parameterisation.from_model(self.parameterisation.to_model(inside))
        allowed = (np.abs(back - points) < 1e-9).all(axis=1)
        costs, misfits = np.full((2, len(points)), np.inf)
        if allowed.any():
            self.evaluations += int(allowed.sum())
            residuals = self.best.data_term.forward.residuals(self.parameterisation.to_model(inside[allowed]))
            penalty = self.penalty(inside[allowed])
            found = self.best.noise.deviance(residuals) + self._weight * penalty
            costs[allowed], misfits[allowed] = np.where(np.isfinite(found), found, np.inf), residuals.misfit + penalty
        return costs, misfits

    def _peak(self, point: np.ndarray) -> Peak:
        """About the minimum near `point`. A search may have stopped short of it, or used another misfit."""
        for _ in range(3):
            near, whitened = self.best.moved(point), self.best.noise.whitened
            local = Linearisation(whitened(near.residuals.vector), whitened(near.jacobian).T)
            covariance = np.linalg.inv(local.curvature + UNIFORM * np.eye(len(point)))
            tried = np.clip(point + np.outer([0, 1, 0.3], -covariance @ local.slope), 0, 1)
            if not (best := self._costs(tried)[0].argmin()):
                break
            point = tried[best]
        return Peak(point, np.linalg.cholesky((covariance + covariance.T) / 2))

    def _proposed(self, count: int) -> np.ndarray:
        rng, shape = self.rng, (count, self.parameterisation.dimensions)
        standard = rng.normal(size=shape) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        each = np.array([peak.centre + standard @ peak.root.T for peak in self.peaks])
        chosen = each[rng.integers(len(each), size=count), np.arange(count)]
        return np.where(rng.random((count, 1)) < _FROM_THE_PRIOR, rng.random(shape), chosen)

    def _log_proposal(self, points: np.ndarray) -> np.ndarray:
        peaks = logsumexp([peak.log_density(points) for peak in self.peaks], axis=0) - np.log(len(self.peaks))
        return np.logaddexp(np.log1p(-_FROM_THE_PRIOR) + peaks, np.log(_FROM_THE_PRIOR))
