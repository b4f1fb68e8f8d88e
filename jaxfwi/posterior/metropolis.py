"""The exact posterior of a few unknowns: Metropolis chains in the unit cube, where the prior is uniform.

Three kinds of proposal take turns. One comes from the Gauss-Newton covariance about each minimum, and carries a
chain anywhere in one step if each peak of the posterior is nearly Gaussian. One is the difference of two earlier points
(ter Braak and Vrugt 2008), which follows whatever shape it has. One redraws a single parameter from its range, for
those that the data do not see.
"""

import math

import numpy as np
from tqdm import tqdm

from jaxfwi.objective.term import noise_level
from jaxfwi.optimize.protocol import Objective
from jaxfwi.posterior.appraisal import Appraisal
from jaxfwi.posterior.convergence import Standard, agreement
from jaxfwi.posterior.ensemble import Draws
from jaxfwi.posterior.local import CONSTRAINED, UNIFORM, Local
from jaxfwi.progress import check_cancelled

_POINT, _COST, _MISFIT = slice(-2), -2, -1  # the columns of an evaluated point
_CHAINS = 16
_WARM_UP = 60  # steps
_MOST_DOUBLINGS = 3  # of the chains' length, while they disagree
_TURNS = (0.5, 0.4, 0.1)  # the shares of the three kinds of proposal
_FREEDOM = 6  # of the proposals' Student distribution, whose tails must be heavier than the posterior's
_FROM_THE_PRIOR = 0.05  # the share of those proposals that are uniform instead
_APART = 2.0  # standard deviations, within which two minima are one
_NEGLIGIBLE = 40.0  # χ²: a minimum that is this much worse than the best gets no proposals of its own


class Metropolis:
    """All the chains, which advance together in one batch.

    Args:
        best: at the best of the `starts`. It gives the noise.
        starts: (n, dimensions) where searches ended.
        penalty: it adds to the misfit, so it counts in −2 log posterior as much as the misfit does there. Where the
            misfit is a χ², it is −2 log prior.

    Attributes:
        peaks: Student distributions, each as its centre (dimensions,) and the Cholesky factor of its scale.
        kept: (chains, dimensions + 2) for each step since warming up: each chain's point, cost and misfit.
        doubt: why the draws may be wrong though the chains agree, or "".
    """

    standard, doubt, evaluations = Standard(2000, 1.05, 200), "", 0

    def __init__(self, best: Local, starts: np.ndarray, penalty: Objective, rng: np.random.Generator) -> None:
        from scipy.stats import multivariate_t  # slow to import, and a plain inversion never needs it

        self.best, self.parameterisation, self.penalty, self.rng = best, best.parameterisation, penalty, rng
        likelihood, noise = best.data_term.likelihood, best.noise
        is_chi2 = noise.known and likelihood.stated
        self._weight = 1 if is_chi2 else noise.count / noise_level(likelihood, best.residuals.misfit)
        self._student = multivariate_t(0 * best.point, df=_FREEDOM)
        self.peaks: list[tuple[np.ndarray, np.ndarray]] = []
        self.kept: list[np.ndarray] = []

        minima = self._evaluated(starts.clip(0, 1))
        minima = minima[minima[:, _COST].argsort()]
        for point in minima[minima[:, _COST] <= minima[0, _COST] + _NEGLIGIBLE, _POINT]:
            if all(np.linalg.norm(np.linalg.solve(root, point - centre)) > _APART for centre, root in self.peaks):
                self.peaks.append(self._peak(point))
        # Minima along one valley do not count, since the chains find the rest of it.
        if (count := sum(np.linalg.norm(root) < CONSTRAINED for _, root in self.peaks)) > 4 + len(starts) / 8:
            self.doubt = f"{count} separate minima fit, so others may have been missed. Raise searches."

        # The first points are the best of many proposals by their importance weights, with Gumbel's trick.
        tried = np.vstack([minima, self._evaluated(self._proposed(16 * _CHAINS))])
        tried = tried[
            np.argsort(tried[:, _COST] / 2 + self._log_proposal(tried[:, _POINT]) - rng.gumbel(size=len(tried)))
        ]
        self.state = np.resize(tried[tried[:, _COST] < np.inf], (_CHAINS, tried.shape[1]))
        self.archive = tried[: 4 * _CHAINS, _POINT]

    def run(self, draws: int | None, bar: tqdm) -> None:
        """Warm up, and then run ever longer chains until they agree."""
        draws = draws or self.standard.draws
        self._each = math.ceil(draws / _CHAINS)
        for _ in range(_WARM_UP):
            self._advance()
        for doubling in range(_MOST_DOUBLINGS + 1):
            self._adapt()
            bar.reset(draws)
            for step in range(steps := max(2 * self._each, _WARM_UP) * 2**doubling):
                check_cancelled()
                self._advance()
                bar.update(draws * (step + 1) // steps - bar.n)
            # A few draws can never meet the standard, but should still come from chains that have mixed.
            judged = self._thinned() if draws > 2 * self.standard.fewest_effective else np.stack(self.kept, 1)
            if self.standard.met_by(*agreement(judged[..., _POINT])):
                return

    def _thinned(self) -> np.ndarray:
        """(chains, draws, columns) evenly spaced steps of each chain so far."""
        return np.stack(self.kept, 1)[:, np.unique(np.linspace(len(self.kept) - 1, 0, self._each, dtype=int))]

    def drawn(self) -> Draws:
        """The diagnostics are those of the models that it holds."""
        rows, parameterisation = np.concatenate(steps := self._thinned()), self.parameterisation
        models, values = parameterisation.to_model(rows[:, _POINT]), parameterisation.values_at(rows[:, _POINT])
        unknowns = dict(zip(parameterisation.names, values.T, strict=True)) if self.best.own else None
        interfaces = getattr(models, "interfaces", rows[:, :0])
        return Draws(
            models, interfaces, rows[:, _MISFIT], _CHAINS, *agreement(steps[..., _POINT]), self.evaluations, unknowns
        )

    def _advance(self) -> None:
        """One step of every chain."""
        rng, point = self.rng, self.state[:, _POINT]
        kind, dimensions = rng.choice(len(_TURNS), _CHAINS, p=_TURNS), point.shape[1]
        first, second = rng.choice(self.archive, (2, _CHAINS))
        scale = 2.38 / np.sqrt(2 * dimensions) * rng.choice([1, 1, 0.3, 0.1], (_CHAINS, 1))
        redrawn = np.where(rng.choice(np.eye(dimensions), _CHAINS), rng.random(point.shape), point)
        new = np.choose(kind[:, None], [self._proposed(_CHAINS), point + scale * (first - second), redrawn])
        tried = self._evaluated(new)
        there, here = np.split(self._log_proposal(np.vstack([new, point])), 2)
        log_odds = (self.state[:, _COST] - tried[:, _COST]) / 2 + (kind == 0) * (here - there)
        self.state = np.where((np.log(rng.random(_CHAINS)) < log_odds)[:, None], tried, self.state)
        self.kept.append(self.state)

    def _adapt(self) -> None:
        """Shape the proposals to the steps so far, which are then dropped as warm-up."""
        self.archive = np.vstack(self.kept[len(self.kept) // 4 :])[:, _POINT]
        narrowest = min(root.diagonal().min() for _, root in self.peaks)
        covariance = np.cov(self.archive.T) + (narrowest / 10) ** 2 * np.eye(self.parameterisation.dimensions)
        self.peaks.append((self.archive.mean(axis=0), np.linalg.cholesky(covariance)))
        self.kept = []

    def _evaluated(self, points: np.ndarray) -> np.ndarray:
        """Each point, followed by its cost, which is −2 log posterior, and its misfit. Both are infinite outside the
        prior: beyond the bounds, or where layers would be out of order or of an impossible material."""
        parameterisation, inside = self.parameterisation, points.clip(0, 1)
        if not self.best.own:
            inside = parameterisation.from_model(parameterisation.to_model(inside))
        found = np.full((2, len(points)), np.inf)
        if (allowed := (abs(inside - points) < 1e-9).all(axis=1)).any():
            self.evaluations += len(inside := inside[allowed])
            residuals = self.best.data_term.forward.residuals(parameterisation.to_model(inside))
            penalty = self.penalty(inside)
            found[:, allowed] = self.best.noise.deviance(residuals) + self._weight * penalty, residuals.misfit + penalty
        return np.hstack([points, np.where(np.isfinite(found), found, np.inf).T])

    def _peak(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About the minimum near `point`. A search may have stopped a step short of it, or used another misfit."""
        near, whitened = Local(self.best.data_term, self.parameterisation, point), self.best.noise.whitened
        # The proposals need only be about right, so a derivative that is NaN can be left to the prior.
        appraisal = Appraisal(np.nan_to_num(whitened(near.jacobian)), UNIFORM)
        tried = (point + np.outer([0, 1, 0.3], appraisal.step(whitened(near.residuals.vector)))).clip(0, 1)
        return tried[self._evaluated(tried)[:, _COST].argmin()], np.linalg.cholesky(appraisal.covariance)

    def _proposed(self, count: int) -> np.ndarray:
        """(count, dimensions) from the mixture of the peaks and the prior."""
        rng = self.rng  # SciPy's own draws would factorise the scale anew at every step
        standard = rng.normal(size=(count, self._student.dim)) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        each = np.array([centre + standard @ root.T for centre, root in self.peaks])
        chosen = each[rng.integers(len(each), size=count), range(count)]
        return np.where(rng.random((count, 1)) < _FROM_THE_PRIOR, rng.random(chosen.shape), chosen)

    def _log_proposal(self, points: np.ndarray) -> np.ndarray:
        """(n,) the logarithm of that mixture's density."""
        centres, roots = map(np.array, zip(*self.peaks, strict=True))
        standard = np.linalg.solve(roots, points.T - centres[..., None]).mT
        each = self._student.logpdf(standard).reshape(len(roots), -1).T - np.linalg.slogdet(roots)[1]
        shares = np.log((1 - _FROM_THE_PRIOR) / len(roots))
        return np.logaddexp.reduce(each + shares, axis=1, initial=np.log(_FROM_THE_PRIOR))
