"""Drawing earths by refitting to perturbed data and a perturbed prior (randomised maximum likelihood).

With u the earth in standard normal terms and r(u) the weighted residual, a draw minimises ‖r(u) − e‖² + ‖u − u₀‖² for
random e and u₀. That is an exact draw from the posterior where r is linear and the bounds are far, and otherwise an
approximate one, which still fits the data. Each chain takes its layerings by birth-death sampling. It linearises
afresh at its latest draw, whose residual also gives it a new estimate of the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.least_squares import Constraints, nearest_within
from jaxfwi.posterior.birth_death import BirthDeath, Layering, positive_root
from jaxfwi.posterior.linear import Linear, layer_jumps
from jaxfwi.posterior.prior import Prior, Realisation
from jaxfwi.progress import check_cancelled
from jaxfwi.pytrees import batch_of_one
from jaxfwi.waves.batching import each_on_a_thread

CHAINS = 8
# Linearisations for each start before the chains part. They go on while each lowers the misfit to under this share.
_LEAST_SCOUTING, _MOST_SCOUTING, _STILL_FALLING = 3, 16, 0.9
# χ²: a minimum that is this much less probable than another, a thousand times, gets no chain and keeps none.
_RIVAL = 14.0
_MOST_TRIALS = 12  # forward models for one draw
_MOST_LINEARISATIONS = 2  # for one draw
# In units of χ²: a draw is finished once it is this near its minimum, and refused if that is this far above the
# linear prediction.
_FINISHED, _REFUSED = 2.0, 20.0
_STALLED = 0.7  # a step that leaves more than this share of the excess
_HOLD = 30.0  # damps the interfaces' moves while a draw is corrected: the data are far less linear in them

_MOVES_FOR_A_DRAW, _MOVES_TO_SETTLE = 80, 400
# The data are linear only nearby, so a walk seldom strays far from where it was linearised.
_DRAWS_FOR_A_LINEARISATION = 4


class Draw(NamedTuple):
    """An earth, its misfit, and its (terms,) residual followed by its deviations from any trend."""

    earth: Realisation
    misfit: float
    terms: np.ndarray


class ChainStart(NamedTuple):
    """Where a chain began. `cost` is −2 log of how probable the data are around it."""

    draw: Draw
    linear: Linear
    cost: float


class Unknowns:
    """The earths of one layering, as a linear function of standard normal values: layers, moves and then the field."""

    def __init__(self, prior: Prior, layering: Layering) -> None:
        self.prior, self.layering = prior, layering
        self.mean, self.of_layers = prior.layer_parts(len(layering.times) + 1)
        self.of_field = prior.field_factor(layering.roughness)
        self.ends = [self.mean.size, self.mean.size + len(layering.times)]
        self.size = self.ends[1] + len(self.of_field) * len(prior.widths)

    def earth(self, point: np.ndarray) -> Realisation:
        layers, moves, cells = np.split(point, self.ends)
        times = np.sort(np.maximum(self.layering.times + self.layering.shift_std * moves, 1e-9))
        field = self.of_field @ cells.reshape(len(self.of_field), -1) * self.prior.widths
        return Realisation(times, self.mean + self.of_layers @ layers, field, self.layering.roughness)

    @cached_property
    def limits(self) -> Constraints:
        """The bounds, for a step from the origin."""
        prior, mesh = self.prior, self.prior.mesh(self.layering.times)
        cell = np.where(mesh.layer < prior.own, -1, mesh.cell)
        distinct = np.append(True, (np.diff(mesh.layer) != 0) | (np.diff(cell) != 0))
        layer, cell = mesh.layer[distinct], cell[distinct]
        by_field = np.kron(self.of_field[cell] * (cell >= 0)[:, None], np.diag(prior.widths))
        by_field = by_field.reshape(len(cell), len(prior.widths), -1)
        by_moves = np.zeros((*by_field.shape[:2], len(self.layering.times)))
        normals, mean = np.concatenate([self.of_layers[layer], by_moves, by_field], axis=-1), self.mean[layer]
        low, high = prior.ranges(layer)
        free = low < high
        slacks, sides = [(mean - low)[free], (high - mean)[free]], [normals[free], -normals[free]]
        if prior.parameterisation.bounds.increasing:
            slacks.append(np.diff(mean[prior.intact :, 0]))
            sides.append(np.diff(normals[prior.intact :, 0], axis=0))
        return Constraints(np.concatenate(slacks), np.vstack(sides))


class Quadratic:
    """The objective of a draw, with the residual taken as linear in the unknowns."""

    def __init__(
        self, unknowns: Unknowns, linear: Linear, times: np.ndarray, steps: np.ndarray, damping: float
    ) -> None:
        """Near the interfaces' `times`. `steps` are their indices in `linear`, and `damping` holds their moves back."""
        layering = unknowns.layering
        jumps, shifts = linear.jumps(np.append(0, times)), linear.shifts(steps)
        mean, factor = layer_jumps(unknowns.prior, len(times) + 1)
        parts = [jumps @ factor, shifts * layering.shift_std, linear.field(times, unknowns.of_field)]
        self.linear, self.basis = linear, np.hstack(parts)
        self.offset = linear.origin + jumps @ mean + shifts @ (layering.times - times)
        curvature, moves = self.basis.T @ self.basis, np.arange(*unknowns.ends)
        curvature[moves, moves] += damping
        self.root = positive_root(curvature)
        self.inverse = dtrtri(self.root, lower=True)[0]
        self.limits = unknowns.limits

    def residual(self, point: np.ndarray) -> np.ndarray:
        return self.linear.beyond + (self.offset + self.basis @ point).astype(np.float32) @ self.linear.directions

    def linear_minimum(self, errors: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """For data perturbed by `errors`."""
        return self._stepped(centre, (self.offset + self.basis @ centre - self.linear.along(errors)) @ self.basis)

    def minimum(self, point: np.ndarray, residual: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """After a Gauss-Newton step within the bounds, from a point with this residual. The prior is at `centre`."""
        return self._stepped(point, self.linear.along(residual) @ self.basis + point - centre)

    def _stepped(self, point: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return nearest_within(point - self.inverse.T @ (self.inverse @ slope), self.inverse, self.limits)

    def distance(self, step: np.ndarray) -> float:
        """The square of a step's length, in standard deviations of the posterior."""
        return float(((step @ self.root) ** 2).sum())


@dataclass
class RefittingChain:
    """One sequence of draws.

    Attributes:
        kept: each draw's misfit. One that could not be fitted repeats the one before, and counts in `refused`.
    """

    prior: Prior
    data_term: DataTerm
    rng: np.random.Generator
    latest: Draw = field(init=False)
    kept: list[float] = field(default_factory=list)
    refused: int = 0
    evaluations: int = 0
    _walk: BirthDeath = field(init=False)
    home: ChainStart = field(init=False)

    def linearised(self, draw: Draw, noise: Noise | None) -> Linear:
        return Linear.at(draw.earth, draw.terms, self.prior, self.data_term, noise)

    def evaluated(self, earth: Realisation) -> Draw:
        check_cancelled()
        self.evaluations += 1
        residuals = self.data_term.forward.residuals(batch_of_one(self.prior.seen(earth)))[0]
        return Draw(earth, residuals.misfit, residuals.vector)

    def settle(self, linear: Linear) -> None:
        """Take a long walk, and keep no draw."""
        walk = self._walk = BirthDeath(linear, self.rng)
        walk.advance(max(_MOVES_TO_SETTLE, 5 * len(walk.times)))
        for _ in range(3):
            if draw := self._refit(walk):
                self.latest = draw
                return
            walk.advance(_MOVES_FOR_A_DRAW)

    def scout(self, start: LayeredModel) -> None:
        """From a model of uniform layers to a typical draw."""
        self.latest = self.evaluated(self.prior.earth_of(start))
        for done in range(1, _MOST_SCOUTING + 1):
            before = self.latest.misfit
            self.settle(self.linearised(self.latest, None))
            if done >= _LEAST_SCOUTING and self.latest.misfit > _STILL_FALLING * before:
                return

    def draw(self) -> None:
        """Keep one more. The chain must have settled."""
        if len(self.kept) % _DRAWS_FOR_A_LINEARISATION == 0:
            self._move_on()
        self._walk.advance(_MOVES_FOR_A_DRAW)
        if draw := self._refit(self._walk):
            self.latest = draw
        else:
            self.refused += 1
        self.kept.append(self.latest.misfit)

    def _move_on(self) -> None:
        """Linearise at the latest draw, and go on from there unless the chain has strayed.

        A draw is only roughly fitted, so a chain can slide into a minimum that is far less probable, and stay there.
        """
        noise = self._walk.linear.noise.scaled_to(self.latest.terms[: self.data_term.forward.size])
        self._walk = BirthDeath(self.linearised(self.latest, noise), self.rng)
        if self._walk.usual_cost(_MOVES_FOR_A_DRAW) > self.home.cost + _RIVAL:
            self.latest = self.home.draw
            self._walk = BirthDeath(self.home.linear, self.rng)
            self._walk.advance(_MOVES_FOR_A_DRAW)

    def make_home(self, noise: Noise | None) -> ChainStart:
        linear = self.linearised(self.latest, noise)
        (walk := BirthDeath(linear, self.rng)).advance(_MOVES_TO_SETTLE)
        return ChainStart(self.latest, linear, walk.usual_cost(_MOVES_TO_SETTLE))

    def _refit(self, walk: BirthDeath) -> Draw | None:
        """One draw with the walk's layering, or None if it cannot be made to fit as the linearisation promised."""
        layering, noise = walk.layering(), walk.linear.noise
        unknowns = Unknowns(self.prior, layering)
        local = Quadratic(unknowns, walk.linear, layering.times, layering.steps, 0.0)
        centre, errors = self.rng.normal(size=unknowns.size), self.rng.normal(size=len(walk.linear.beyond))

        def objective(point: np.ndarray, residual: np.ndarray) -> float:
            return float(np.nan_to_num(((residual - errors) ** 2).sum() + ((point - centre) ** 2).sum(), nan=np.inf))

        point = local.linear_minimum(errors, centre)
        promised = objective(point, local.residual(point))
        best, best_point, excess, spare = None, point, np.inf, _MOST_LINEARISATIONS
        for trial in range(_MOST_TRIALS):
            draw = self.evaluated(earth := unknowns.earth(point))
            residual = noise.whitened(draw.terms)
            found, before = objective(point, residual) - promised, excess
            if found < excess:
                best, best_point, best_residual, excess = draw, point, residual, found
            enough = _REFUSED if found >= before else _REFUSED / 2 if found > before / 2 else _FINISHED
            if best is None or excess < enough:  # the slower the progress, the less is asked
                break
            if not trial:
                local = Quadratic(unknowns, walk.linear, earth.times, layering.steps, _HOLD)
            elif found > _STALLED * before and excess > _REFUSED and spare:  # the derivatives no longer serve
                linear, spare = self.linearised(best, noise), spare - 1
                local = Quadratic(unknowns, linear, best.earth.times, np.arange(len(layering.times)), _HOLD)
            elif found >= before:
                point = (point + best_point) / 2
                continue
            point = local.minimum(best_point, best_residual - errors, centre)
            if local.distance(point - best_point) < _FINISHED:
                break
        if best is None:
            return None
        improves = (best_residual**2).sum() < (noise.whitened(self.latest.terms) ** 2).sum()
        return best if excess < _REFUSED or improves else None


@dataclass
class Population:
    """The chains, which share out the threads."""

    prior: Prior
    data_term: DataTerm
    rng: np.random.Generator
    chains: list[RefittingChain] = field(default_factory=list)
    scouts: list[RefittingChain] = field(default_factory=list)

    @property
    def evaluations(self) -> int:
        return sum(chain.evaluations for chain in (*self.scouts, *self.chains))

    def begin(self, starts: Sequence[LayeredModel], count: int) -> None:
        """Share `count` chains among the starts that are about equally probable."""
        self.scouts = scouts = [RefittingChain(self.prior, self.data_term, rng) for rng in self.rng.spawn(len(starts))]
        each_on_a_thread([partial(scout.scout, model) for scout, model in zip(scouts, starts, strict=True)])

        # All chains must take the noise to be of one kind, or they would draw from different posteriors.
        best, *others = sorted(scouts, key=lambda scout: (scout.latest.terms[: self.data_term.forward.size] ** 2).sum())
        homes, works = [best.make_home(None)], []
        homes += each_on_a_thread([partial(one.make_home, homes[0].linear.noise) for one in others])
        homes.sort(key=lambda home: home.cost)
        rivals = [home for home in homes if home.cost <= homes[0].cost + _RIVAL]
        for index in range(count):
            self.chains.append(chain := RefittingChain(self.prior, self.data_term, self.rng.spawn(1)[0]))
            chain.home = rivals[index % len(rivals)]
            chain.latest = chain.home.draw
            works.append(partial(chain.settle, chain.home.linear))
        each_on_a_thread(works)

    def draw(self) -> None:
        """One more for each chain."""
        each_on_a_thread([chain.draw for chain in self.chains])
