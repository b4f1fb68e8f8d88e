"""Running either sampler, for given layers or for open ones, and judging whether its chains have converged."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective.findings import Status
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.protocol import Objective
from jaxfwi.posterior import metropolis
from jaxfwi.posterior.convergence import Agreement, agreement
from jaxfwi.posterior.local import Local
from jaxfwi.posterior.prior import Prior
from jaxfwi.posterior.refitting import CHAINS, Population
from jaxfwi.progress import check_cancelled
from jaxfwi.settings import check_limit

if TYPE_CHECKING:
    from tqdm import tqdm

_MOST_DOUBLINGS = 3  # of the Metropolis chains' length, while they disagree
_GROWTH, _MOST_DRAWS = 1.5, 1000  # with open layers, unless the user says how many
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
    unknowns: dict[str, np.ndarray] | None = None


def of_given_layers(
    best: Local, starts: np.ndarray, penalty: Objective, draws: int, rng: np.random.Generator, bar: tqdm
) -> Drawn:
    """`best` is at the best of the `starts` (minima, dimensions), and gives the noise."""
    parameterisation, each = best.located.parameterisation, math.ceil(draws / metropolis.CHAINS)
    chains = metropolis.Metropolis(best, starts, penalty, rng)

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
    models = parameterisation.to_model(rows := points[:, kept].reshape(-1, parameterisation.dimensions))
    unknowns = best.own and dict(zip(parameterisation.names, parameterisation.values_at(rows).T, strict=True))
    found = models, getattr(models, "interfaces", rows[:, :0]), misfits[:, kept].ravel(), metropolis.CHAINS
    return Drawn(*found, agreement(points), chains.evaluations, interrupted, unknowns=unknowns)


def of_open_layers(
    data_term: DataTerm,
    prior: Prior,
    starts: list[LayeredModel],
    reach: float,
    draws: int | None,
    rng: np.random.Generator,
    bar: tqdm,
) -> Drawn:
    """With no number of `draws`, the chains grow until they agree or have `_MOST_DRAWS`."""
    standard, population = STANDARDS["open"], Population(prior, data_term, rng)
    most, count = draws or _MOST_DRAWS, min(CHAINS, draws or CHAINS)
    check_limit("max_memory_bytes", 100 * most * prior.slices, f"Bytes for {most:,} models")
    depths = reach * (np.arange(_DEPTHS_JUDGED) + 0.5) / _DEPTHS_JUDGED
    wholes: list[list[tuple[LayeredModel, np.ndarray]]] = []  # for each round, a model from each chain

    def so_far(interrupted: bool = False) -> Drawn:
        chains = population.chains
        each, sharp = zip(*(whole for chain in zip(*wholes, strict=True) for whole in chain), strict=True)
        models, widest = jax.tree.map(lambda *arrays: np.stack(arrays), *each), max(map(len, sharp))
        interfaces = np.array([np.append(one, np.full(widest - len(one), np.nan)) for one in sharp])
        judged = models.velocity_at(depths, leading_velocity(prior.parameterisation.bounds)).reshape(
            count, len(wholes), -1
        )
        misfits = np.array([misfit for chain in chains for misfit in chain.kept[: len(wholes)]])
        refused = sum(chain.refused for chain in chains) / sum(len(chain.kept) for chain in chains)
        return Drawn(
            models, interfaces, misfits, count, agreement(judged), population.evaluations, interrupted, refused
        )

    def work() -> None:
        population.begin(starts, count)
        wanted = draws or standard.draws
        while True:
            bar.total = count * math.ceil(wanted / count)
            while count * len(wholes) < wanted:
                population.draw()
                wholes.append([prior.whole(chain.latest.earth, rng) for chain in population.chains])
                bar.update(count)
            found = so_far()
            if wanted == most or standard.met_by(found.agreement) or found.refused > standard.most_refused:
                return
            bar.set_postfix_str(f"R-hat {found.agreement.r_hat:.2f}, so drawing more")
            wanted = min(round(_GROWTH * wanted), most)

    return so_far(_until_interrupted(work, lambda: bool(wholes)))


def convergence(drawn: Drawn, layers: str) -> tuple[Status, str]:
    """Whether sampling has converged, and the diagnostics or the remedy."""
    r_hat, effective = drawn.agreement
    figures = f"R-hat {r_hat:.2f}, {effective:,.0f} effective draws"
    doubt = "Sampling has NOT converged, so the bands may be too narrow or misplaced"
    if drawn.interrupted:
        return Status.INTERRUPTED, f"{doubt}: it was interrupted."
    if drawn.refused > STANDARDS[layers].most_refused:
        return Status.UNFINISHED, (
            f"{doubt}: {drawn.refused:.0%} of the draws could not be fitted to the data. Narrow the bounds or the "
            "band, or raise searches in case the inversion missed the best model."
        )
    if not STANDARDS[layers].met_by(drawn.agreement):
        remedy = "Raise draws" + (', or use layers="open"' if layers == "given" and not drawn.unknowns else "")
        return Status.UNFINISHED, f"{doubt}: the chains disagree or are too short ({figures}). {remedy}."
    return Status.CONVERGED, f"The {drawn.chains} chains agree ({figures})."


def _until_interrupted(work: Callable[[], None], has_draws: Callable[[], bool]) -> bool:
    """Whether Ctrl-C cut the work short. It is passed on if there is nothing to keep."""
    try:
        work()
    except KeyboardInterrupt:
        if not has_draws():
            raise
        return True
    return False
