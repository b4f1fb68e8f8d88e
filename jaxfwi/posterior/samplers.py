"""Running either sampler, for given layers or for open ones, and judging whether its chains have converged."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.model import LayeredModel, values_at
from jaxfwi.objective.evidence import Evidence
from jaxfwi.posterior import metropolis
from jaxfwi.posterior.convergence import Agreement, agreement
from jaxfwi.posterior.ensemble import CUT_SHORT
from jaxfwi.posterior.local import Local
from jaxfwi.posterior.prior import Prior
from jaxfwi.posterior.refitting import Population
from jaxfwi.progress import check_cancelled
from jaxfwi.settings import check_limit

if TYPE_CHECKING:
    from tqdm import tqdm

_MOST_DOUBLINGS = 3  # of the Metropolis chains' length, while they disagree
_DEPTHS_JUDGED = 16


@dataclass(frozen=True)
class Standard:
    """What is asked of a sampler."""

    draws: int  # by default
    largest_r_hat: float
    fewest_effective: float  # draws
    most_refused: float = 1 / 3  # a share of the draws, which could not be fitted to the data

    def met_by(self, found: Agreement) -> bool:
        return found.r_hat <= self.largest_r_hat and found.effective_draws >= self.fewest_effective


# Chains of 25 draws reach an R-hat of 1.1 at some depth by chance alone.
STANDARDS = {"given": Standard(2000, 1.05, 200), "open": Standard(200, 1.2, 30)}


class Drawn(NamedTuple):
    """What a sampler hands back. The arrays are as in `Posterior`; `refused` is a share of the draws."""

    models: LayeredModel
    interfaces: np.ndarray
    misfits: np.ndarray
    chains: int
    agreement: Agreement
    evaluations: int
    interrupted: bool
    refused: float = 0.0


def of_given_layers(best: Local, starts: list[LayeredModel], draws: int, rng: np.random.Generator, bar: tqdm) -> Drawn:
    """`best` is at the best of the `starts`, and gives the noise."""
    cube, each = best.cube, math.ceil(draws / metropolis.CHAINS)
    chains = metropolis.Metropolis(best, starts, rng)

    def work() -> None:
        for _ in range(metropolis.WARM_UP):
            chains.advance()
        for doubling in range(_MOST_DOUBLINGS + 1):
            chains.adapt()
            bar.reset()
            for step in range(steps := max(2 * each, metropolis.WARM_UP) * 2**doubling):
                check_cancelled()
                chains.advance()
                bar.update(draws * (step + 1) // steps - draws * step // steps)
            if STANDARDS["given"].met_by(agreement(np.stack(chains.points, axis=1))):
                return

    interrupted = _until_interrupted(work, lambda: bool(chains.points))
    points, misfits = np.stack(chains.points, axis=1), np.stack(chains.misfits[: len(chains.points)], axis=1)
    kept = np.unique(np.linspace(points.shape[1] - 1, 0, each).astype(int))
    models = cube.decode(points[:, kept].reshape(-1, cube.dimensions))
    found = models, models.interfaces, misfits[:, kept].ravel(), metropolis.CHAINS
    return Drawn(*found, agreement(points), chains.evaluations, interrupted)


def of_open_layers(
    evidence: Evidence,
    prior: Prior,
    starts: list[LayeredModel],
    reach: float,
    draws: int,
    rng: np.random.Generator,
    bar: tqdm,
) -> Drawn:
    check_limit("max_memory_bytes", 100 * draws * prior.slices, f"Bytes for {draws:,} models")
    population = Population(prior, evidence, rng)

    def watch() -> None:
        check_cancelled()
        bar.update(min(sum(len(chain.kept) for chain in population.chains), draws) - bar.n)

    work = partial(population.run, starts, draws, watch)
    interrupted = _until_interrupted(work, lambda: any(chain.kept for chain in population.chains))
    chains = [chain for chain in population.chains if chain.kept]
    length = min(len(chain.kept) for chain in chains)
    kept = [draw for chain in chains for draw in chain.kept[:length]]
    each, sharp = zip(*(prior.whole(earth, rng) for earth, _ in kept), strict=True)
    models = jax.tree.map(lambda *arrays: np.stack(arrays), *each)
    most = max(map(len, sharp))
    interfaces = np.array([np.append(depths, np.full(most - len(depths), np.nan)) for depths in sharp])
    depths = reach * (np.arange(_DEPTHS_JUDGED) + 0.5) / _DEPTHS_JUDGED
    judged = values_at(models, depths, leading_velocity(prior.space.bounds)).reshape(len(chains), length, -1)
    refused = sum(chain.refused for chain in chains) / sum(len(chain.kept) for chain in chains)
    found = models, interfaces, np.array([misfit for _, misfit in kept]), len(chains)
    return Drawn(*found, agreement(judged), population.evaluations, interrupted, refused)


def convergence(drawn: Drawn, layers: str) -> tuple[bool, str]:
    """Whether sampling has converged, and the diagnostics or the remedy."""
    r_hat, effective = drawn.agreement
    figures = f"R-hat {r_hat:.2f}, {effective:,.0f} effective draws"
    doubt = "Sampling has NOT converged, so the bands may be too narrow or misplaced"
    if drawn.interrupted:
        return False, f"{doubt}: {CUT_SHORT}"
    if drawn.refused > STANDARDS[layers].most_refused:
        return False, (
            f"{doubt}: {drawn.refused:.0%} of the draws could not be fitted to the data. Narrow the bounds or the "
            "band, or raise searches in case the inversion missed the best model."
        )
    if not STANDARDS[layers].met_by(drawn.agreement):
        remedy = "Raise draws" + (', or use layers="open"' if layers == "given" else "")
        return False, f"{doubt}: the chains disagree or are too short ({figures}). {remedy}."
    return True, f"The {drawn.chains} chains agree ({figures})."


def _until_interrupted(work: Callable[[], None], has_draws: Callable[[], bool]) -> bool:
    """Whether Ctrl-C cut the work short. It is passed on if there is nothing to keep."""
    try:
        work()
    except KeyboardInterrupt:
        if not has_draws():
            raise
        return True
    return False
