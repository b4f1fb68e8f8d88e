"""Independent draws of the ground under surface waves, by refitting to perturbed data and a perturbed prior.

A draw minimises ‖W r(w) − e‖² + ‖w − w₀‖² for random e and w₀ (Oliver, He and Reynolds 1996). All share the Jacobian
of the most probable slices, so a batch of them costs a few batches of forward models.
"""

import math

import jax
import numpy as np
from tqdm import tqdm

from jaxfwi.earth.model import LayeredModel
from jaxfwi.posterior.convergence import Standard, agreement_down_to
from jaxfwi.posterior.ensemble import Draws
from jaxfwi.posterior.ground import GroundPosterior
from jaxfwi.progress import check_cancelled
from jaxfwi.settings import check_limit

_CHAINS, _AT_ONCE, _MOST_DRAWS = 4, 100, 3000
_CORRECTIONS = 1.0, 0.5  # shares of a step, from the best point so far
_SHARP = 0.25  # a change of ln Vs from one slice to the next, which is twice the usual
_ASTRAY, _MOST_ASTRAY = 30.0, 1 / 3  # χ² beyond what the linear data promised a draw; and the share that may be so


class GroundSampler:
    """The draws are independent, and are dealt into chains only to be judged as any others are.

    Attributes:
        kept: for each batch, its models and their misfits.
        doubt: why the draws may be wrong though the chains agree, or "".
    """

    standard, doubt = Standard(600, 1.01, 400), ""

    def __init__(self, posterior: GroundPosterior, reach: float, rng: np.random.Generator) -> None:
        self.posterior, self.reach, self.rng = posterior, reach, rng
        self.kept: list[tuple[LayeredModel, np.ndarray]] = []
        self._terms, self._astray = posterior.terms_at(posterior.point[None])[0], list[bool]()

    def run(self, draws: int | None, bar: tqdm) -> None:
        """With no number of `draws`, it goes on until the diagnostics are met."""
        most = _CHAINS * math.ceil((draws or _MOST_DRAWS) / _CHAINS)
        check_limit("max_memory_bytes", 1e4 * most, f"Bytes for {most:,} models")
        bar.total = most if draws else self.standard.draws
        while (done := len(self._astray)) < most:
            if not draws and done >= self.standard.draws:
                if self.standard.met_by((found := self.drawn()).r_hat, found.effective_draws):
                    break
                bar.total = done + _AT_ONCE
            check_cancelled()
            self._draw(count := min(_AT_ONCE, most - done))
            bar.update(count)
        if (share := np.mean(self._astray)) > _MOST_ASTRAY:
            self.doubt = f"{share:.0%} of the draws could not be fitted to the data. Narrow the bounds or the band."

    def _draw(self, count: int) -> None:
        posterior, rng = self.posterior, self.rng
        jacobian = np.hstack([posterior.appraisal.jacobian, np.eye(posterior.ground.size)])
        to_step, targets = jacobian.T @ posterior.appraisal.covariance, rng.normal(size=(count, jacobian.shape[1]))
        points = posterior.point + targets @ to_step
        promised = ((self._terms + (points - posterior.point) @ jacobian - targets) ** 2).sum(axis=1)
        misses = posterior.terms_at(points) - targets
        for share in _CORRECTIONS:
            tried = points - share * np.nan_to_num(misses - self._terms) @ to_step
            theirs = posterior.terms_at(tried) - targets
            better = (theirs**2).sum(axis=1) < np.nan_to_num((misses**2).sum(axis=1), nan=np.inf)
            points[better], misses[better] = tried[better], theirs[better]
        forward = posterior.data_term.forward
        misfits = forward.residuals(forward.padded(posterior.ground.to_model(points))).misfit
        self.kept.append((posterior.ground.with_errors(points, posterior.drawn_errors(count, rng)), misfits))
        self._astray += list(~((misses**2).sum(axis=1) < promised + _ASTRAY))

    def drawn(self) -> Draws:
        models, misfits = jax.tree.map(lambda *batches: np.concatenate(batches), *self.kept)
        sharp = abs(np.diff(np.log(models.shear_velocity.clip(1e-9)))) > _SHARP
        interfaces = np.sort(np.where(sharp, models.interfaces, np.nan))[:, : max(sharp.sum(axis=1).max(), 1)]
        judged = agreement_down_to(self.reach, models, "shear_velocity", _CHAINS)
        return Draws(models, interfaces, misfits, _CHAINS, *judged, (2 + len(_CORRECTIONS)) * len(misfits))
