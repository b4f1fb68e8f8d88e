"""Trans-dimensional sampling by refitting to perturbed data and a perturbed prior (randomised maximum likelihood).

With u the earth in standard normal terms and r(u) the whitened residual, a draw minimises ‖r(u) − e‖² + ‖u − u₀‖² for
random e and u₀ (Oliver, He and Reynolds 1996). That is an exact draw from the posterior where r is linear and the
bounds are far, and otherwise an approximate one, which still fits the data. Each chain takes its layerings from
birth-death sampling. Now and then it linearises afresh at its latest draw, whose residual also gives it a new estimate
of the noise. A large gather costs too much for that, so its chains draw from one linearisation and refit nothing.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.least_squares import Constraints, nearest_within
from jaxfwi.posterior.appraisal import Appraisal
from jaxfwi.posterior.birth_death import BirthDeath
from jaxfwi.posterior.convergence import Standard, agreement_down_to
from jaxfwi.posterior.ensemble import Draws
from jaxfwi.posterior.linear import Draw, Linear
from jaxfwi.posterior.prior import Prior, Realisation
from jaxfwi.progress import check_cancelled
from jaxfwi.pytrees import batch_of_one
from jaxfwi.settings import check_limit
from jaxfwi.waves.batching import each_on_a_thread

_CHAINS = 8
_GROWTH, _MOST_DRAWS = 1.5, 1000  # while the chains disagree, unless the user says how many
_LARGE = 5e5  # values of the Jacobian, beyond which only the draws of surface waves are refitted
_MOST_REFUSED = 1 / 3  # a share of the draws, which could not be fitted to the data
# Linearisations for each start before the chains part. They go on while each lowers the misfit to under this share.
_LEAST_SCOUTING, _MOST_SCOUTING, _STILL_FALLING = 3, 16, 0.9
# χ²: a minimum that is this much less probable than another, a thousand times, gets no chain and keeps none.
_RIVAL = 14.0
_MOST_TRIALS, _MOST_LINEARISATIONS = 12, 2  # forward models and Jacobians for one draw
# In units of χ²: a draw is finished once it is this near its minimum, and refused if that is this far above the
# linear prediction.
_FINISHED, _REFUSED = 2.0, 20.0
_STALLED = 0.7  # a step that leaves more than this share of the excess
_HOLD = 30.0  # damps the interfaces' moves while a draw is corrected: the data are far less linear in them

_MOVES_FOR_A_DRAW, _MOVES_TO_SETTLE = 80, 400
# The data are linear only nearby, so birth-death sampling seldom strays far from where they were linearised.
_DRAWS_FOR_A_LINEARISATION = 4


class ChainStart(NamedTuple):
    """The linearisation at which a chain began. `cost` is −2 log of how probable the data are around it."""

    linear: Linear
    cost: float


class Layering:
    """The earths that have interfaces near some `times`, as a linear function of standard normal values.

    Those are the values of the layers, the moves of the interfaces in units of their `shift_std`, and then the field.

    Attributes:
        limits: the bounds, for a step from the origin.
    """

    def __init__(self, prior: Prior, times: np.ndarray, shift_std: np.ndarray, roughness: int) -> None:
        self.prior, self.times, self.shift_std, self.roughness = prior, times, shift_std, roughness
        self.parts, self.of_field = prior.layer_parts(len(times) + 1), prior.field_factor(roughness)
        self.ends = len(self.parts) - 1, len(self.parts) - 1 + len(times)

        _, layer, cell = prior.mesh(times)
        layer, cell = np.unique([layer, np.where(layer < prior.own, -1, cell)], axis=1)
        by_field = np.kron(self.of_field[cell].T * (cell >= 0), np.diag(prior.widths))
        by_field = by_field.reshape(-1, len(cell), len(prior.widths))
        normals = np.vstack([self.parts[:-1, layer], np.zeros((len(times), *by_field.shape[1:])), by_field])
        (low, high), mean = prior.ranges(layer), self.parts[-1, layer]
        free = low < high
        slacks, sides = [(mean - low)[free], (high - mean)[free]], [normals[:, free], -normals[:, free]]
        if prior.increasing:
            slacks.append(np.diff(mean[prior.intact :, 0]))
            sides.append(np.diff(normals[:, prior.intact :, 0]))
        self.size, self.limits = len(normals), Constraints(np.hstack(slacks), np.hstack(sides).T)

    def earth(self, point: np.ndarray) -> Realisation:
        layers, moves, cells = np.split(point, self.ends)
        times = np.sort((self.times + self.shift_std * moves).clip(1e-9))
        field = self.of_field @ cells.reshape(len(self.of_field), -1) * self.prior.widths
        return Realisation(times, np.tensordot(np.append(layers, 1), self.parts, 1), field, self.roughness)


class Quadratic(Appraisal):
    """The objective of a draw, with the residual taken as linear in the unknowns of a `layering`.

    Args:
        times, by_move: (interfaces,) near which it is taken, and (n, interfaces) the effects of their moves there.
        damping: holds those moves back.
    """

    def __init__(
        self, layering: Layering, linear: Linear, times: np.ndarray, by_move: np.ndarray, damping: float
    ) -> None:
        self.linear, self.limits = linear, layering.limits
        of_layers = linear.prior.layer_jumps(len(times) + 1) @ linear.jumps(np.append(0, times)).T
        self.offset = linear.origin + of_layers[-1] + by_move @ (layering.times - times)
        parts = of_layers[:-1], (by_move * layering.shift_std).T, linear.field(times, layering.of_field).T
        super().__init__(np.vstack(parts), np.repeat([1, 1 + damping, 1], list(map(len, parts))))

    def predicted(self, point: np.ndarray) -> np.ndarray:
        """(n,) the residual along the linearisation's directions."""
        return self.offset + point @ self.jacobian

    def minimum(self, point: np.ndarray, along: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """After a Gauss-Newton step within the bounds, from a point with this residual. The prior is at `centre`."""
        return nearest_within(point + self.step(along, point - centre), self.spread, self.limits)


class RefittingChain:
    """One sequence of draws.

    Attributes:
        latest: the last draw. One that could not be fitted repeats the one before, and counts in `refused`.
        drawn, resets: how many have been kept, and how often it was sent back to its start.
        refits: whether draws are fitted to the data themselves, or only to their linearisation.
    """

    latest: Draw
    start: ChainStart
    drawn = refused = resets = evaluations = 0
    refits = True

    def __init__(self, prior: Prior, data_term: DataTerm, rng: np.random.Generator) -> None:
        self.prior, self.forward, self.rng = prior, data_term.forward, rng
        self._linearised = partial(Linear, prior, data_term)

    def scout(self, model: LayeredModel) -> None:
        """Go from a model of uniform layers to a typical draw."""
        self.latest = self._evaluated(self.prior.earth_of(model))
        for done in range(1, _MOST_SCOUTING + 1):
            before = self.latest.misfit
            self.settle(self._linearised(self.latest, None))
            if done >= _LEAST_SCOUTING and self.latest.misfit > _STILL_FALLING * before:
                return

    def as_start(self, noise: Noise | None) -> ChainStart:
        """Its latest draw, as a start for other chains."""
        walk = BirthDeath(self._linearised(self.latest, noise), self.rng)
        walk.advance(_MOVES_TO_SETTLE)
        return ChainStart(walk.linear, walk.advance(_MOVES_TO_SETTLE))

    def settle(self, linear: Linear) -> None:
        """Make many moves, and keep no draw."""
        self._walk = BirthDeath(linear, self.rng)
        self._walk.advance(max(_MOVES_TO_SETTLE, 5 * len(self._walk.times)))
        for _ in range(3):
            if self._refit():
                return
            self._walk.advance(_MOVES_FOR_A_DRAW)

    def draw(self) -> None:
        """Make one more. The chain must have settled."""
        if self.refits and self.drawn % _DRAWS_FOR_A_LINEARISATION == 0:
            noise = self._walk.linear.noise.scaled_to(self.latest.terms)
            self._walk = BirthDeath(self._linearised(self.latest, noise), self.rng)
            # A draw is only roughly fitted, so a chain can slide into a far less probable minimum, and stay there.
            if self._walk.advance(_MOVES_FOR_A_DRAW) > self.start.cost + _RIVAL:
                self.latest, self._walk = self.start.linear.draw, BirthDeath(self.start.linear, self.rng)
                self.resets += 1
                self._walk.advance(_MOVES_FOR_A_DRAW)
        self._walk.advance(_MOVES_FOR_A_DRAW)
        self.refused += not self._refit()
        self.drawn += 1

    def _evaluated(self, earth: Realisation) -> Draw:
        check_cancelled()
        self.evaluations += 1
        residuals = self.forward.residuals(batch_of_one(self.prior.seen(earth)))[0]
        return Draw(earth, residuals.misfit, residuals.vector)

    def _refit(self) -> bool:
        """Whether a draw with the present layering fits as the linearisation promised. If so, it is the latest."""
        walk, linear = self._walk, self._walk.linear
        layering = Layering(self.prior, walk.times[walk.chosen], walk.shift_std[walk.chosen], walk.roughness)
        by_move, noise = walk.by_move[:, walk.chosen], linear.noise
        local = Quadratic(layering, linear, layering.times, by_move, 0)
        centre, errors = self.rng.normal(size=layering.size), self.rng.normal(size=len(linear.beyond))

        def objective(point: np.ndarray, residual: np.ndarray) -> float:
            return np.nan_to_num(_energy(residual - errors) + _energy(point - centre), nan=np.inf)

        point = local.minimum(centre, local.predicted(centre) - linear.along(errors), centre)
        if not self.refits:
            self.latest = self._evaluated(layering.earth(point))
            return True
        promised = objective(point, linear.beyond + local.predicted(point).astype(np.float32) @ linear.directions)
        best, excess, spare = None, np.inf, _MOST_LINEARISATIONS
        for trial in range(_MOST_TRIALS):
            draw = self._evaluated(layering.earth(point))
            found, before = objective(point, residual := noise.whitened(draw.terms)) - promised, excess
            if found < excess:
                best, best_point, best_residual, excess = draw, point, residual, found
            if best is None:
                return False
            # The slower the progress, the less is asked.
            if excess < (_REFUSED if found >= before else _REFUSED / 2 if found > before / 2 else _FINISHED):
                break
            if not trial:
                local = Quadratic(layering, linear, draw.earth.times, by_move, _HOLD)
            elif found > _STALLED * before and excess > _REFUSED and spare:  # the derivatives no longer serve
                linear, spare = self._linearised(best, noise), spare - 1
                local = Quadratic(layering, linear, best.earth.times, linear.by_move, _HOLD)
            elif found >= before:
                point = (point + best_point) / 2
                continue
            point = local.minimum(best_point, linear.along(best_residual - errors), centre)
            if _energy((point - best_point) @ local.root) < _FINISHED:
                break
        if best and (excess < _REFUSED or _energy(best_residual) < _energy(noise.whitened(self.latest.terms))):
            self.latest = best
        return self.latest is best


class Population:
    """The chains, which share out the threads.

    Args:
        starts: models of uniform layers that fit the data.
        reach: the depth of investigation, m, above which the chains must agree.

    Attributes:
        kept: for each round, each chain's whole model, its sharp interfaces and its misfit.
        doubt: why the draws may be wrong though the chains agree, or "".
    """

    # Chains of 25 draws reach an R-hat of 1.1 at some depth by chance alone.
    standard, doubt = Standard(200, 1.2, 30), ""

    def __init__(
        self, prior: Prior, data_term: DataTerm, starts: list[LayeredModel], reach: float, rng: np.random.Generator
    ) -> None:
        self.prior, self.data_term, self.starts, self.reach, self.rng = prior, data_term, starts, reach, rng
        self.kept: list[list[tuple[LayeredModel, np.ndarray, float]]] = []

    def run(self, draws: int | None, bar: tqdm) -> None:
        """With no number of `draws`, the chains grow until they agree or have `_MOST_DRAWS`."""
        wanted, most = draws or self.standard.draws, draws or _MOST_DRAWS
        check_limit("max_memory_bytes", 100 * most * self.prior.slices, f"Bytes for {most:,} models")
        self._begin(count := min(_CHAINS, most))
        while True:
            bar.total = count * math.ceil(wanted / count)
            while count * len(self.kept) < wanted:
                each_on_a_thread([chain.draw for chain in self.chains])
                latest = (chain.latest for chain in self.chains)
                self.kept.append([(*self.prior.whole(draw.earth, self.rng), draw.misfit) for draw in latest])
                bar.update(count)
            if (refused := np.mean([chain.refused / chain.drawn for chain in self.chains])) > _MOST_REFUSED:
                self.doubt = (
                    f"{refused:.0%} of the draws could not be fitted to the data. Narrow the bounds or the band, or "
                    "raise searches in case the inversion missed the best model."
                )
            if (
                wanted == most
                or self.doubt
                or self.standard.met_by((found := self.drawn()).r_hat, found.effective_draws)
            ):
                return
            bar.set_postfix_str(f"R-hat {found.r_hat:.2f}, so drawing more")
            wanted = min(round(_GROWTH * wanted), most)

    @property
    def remarks(self) -> Iterator[str]:
        """What a user should know of how the draws were made."""
        if reset := sum(bool(chain.resets) for chain in self.chains):
            yield f"{reset} of the {len(self.chains)} chains slid into a far less probable minimum, and were reset."
        if not self.chains[0].refits:
            yield (
                "So large a record is taken as linear near its best model. The bands allow for the same earths, but "
                "single draws fit the record less well."
            )

    def drawn(self) -> Draws:
        """All draws so far, chain after chain."""
        each, sharp, misfits = zip(*(draw for chain in zip(*self.kept, strict=True) for draw in chain), strict=True)
        models, widest = jax.tree.map(lambda *arrays: np.stack(arrays), *each), max(map(len, sharp))
        interfaces = np.array([np.append(one, [np.nan] * (widest - len(one))) for one in sharp])
        judged = agreement_down_to(self.reach, models, self.prior.parameterisation.properties[0], len(self.chains))
        evaluations = sum(chain.evaluations for chain in self.scouts + self.chains)
        return Draws(models, interfaces, np.array(misfits), len(self.chains), *judged, evaluations)

    def _begin(self, count: int) -> None:
        """Share `count` chains among the starts that are about equally probable."""
        made = [RefittingChain(self.prior, self.data_term, rng) for rng in self.rng.spawn(len(self.starts) + count)]
        self.scouts, self.chains = made[:-count], made[-count:]
        each_on_a_thread([partial(scout.scout, model) for scout, model in zip(self.scouts, self.starts, strict=True)])

        # All chains must take the noise to be of one kind, or they would draw from different posteriors.
        best, *others = sorted(
            self.scouts, key=lambda scout: _energy(scout.latest.terms[: self.data_term.forward.size])
        )
        first = best.as_start(None)
        starts = [first, *each_on_a_thread([partial(scout.as_start, first.linear.noise) for scout in others])]
        starts.sort(key=lambda start: start.cost)
        rivals = [start for start in starts if start.cost <= starts[0].cost + _RIVAL]
        values = self.data_term.forward.size * self.prior.slices * len(self.prior.widths)
        refits = values < _LARGE or self.data_term.resolution.surface_waves
        for chain, start in zip(self.chains, rivals * count, strict=False):
            chain.start, chain.latest, chain.refits = start, start.linear.draw, refits
        each_on_a_thread([partial(chain.settle, chain.start.linear) for chain in self.chains])


def _energy(vector: np.ndarray) -> float:
    return float(vector @ vector)
