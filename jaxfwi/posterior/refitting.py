"""Drawing earths by refitting to perturbed data and a perturbed prior (randomised maximum likelihood).

With u the earth in standard normal terms and r(u) the weighted residual, a draw minimises ‖r(u) − e‖² + ‖u − u₀‖² for
random e and u₀. That is an exact draw from the posterior where r is linear and the bounds are far, and otherwise an
approximate one, which still fits the data. Each chain takes its layerings from a `Walk`, and now and then linearises
afresh at its latest draw, whose residual also gives it a new estimate of the noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective.evidence import Evidence, ask_residuals
from jaxfwi.objective.noise import Noise
from jaxfwi.optimize.driver import drive, plain_run
from jaxfwi.optimize.least_squares import Constraints, nearest_within
from jaxfwi.optimize.protocol import Asking
from jaxfwi.posterior.linear import Layering, Linear, Walk, layer_jumps, positive_root
from jaxfwi.posterior.prior import Earth, Prior

CHAINS = 8
# Linearisations for each start before the chains part. They go on while each lowers the misfit to under this share.
_LEAST_SCOUTING, _MOST_SCOUTING, _STILL_FALLING = 3, 16, 0.9
_RIVAL = 40.0  # χ²: a minimum that is this much worse than the best, beyond the scatter of draws, gets no chain
_MOST_TRIALS = 12  # forward models for one draw
_MOST_LINEARISATIONS = 2  # for one draw
# In units of χ²: a draw is finished once it is this near its minimum, and refused if that is this far above the
# linear prediction.
_FINISHED, _REFUSED = 2.0, 20.0
_STALLED = 0.7  # a step that leaves more than this share of the excess
_HOLD = 30.0  # damps the interfaces' moves while a draw is corrected: the data are far less linear in them
_MOVES_FOR_A_DRAW = 40
_DRAWS_FOR_A_LINEARISATION = 13


class Draw(NamedTuple):
    """An earth, its misfit, and its (terms,) residual followed by its deviations from any trend."""

    earth: Earth
    misfit: float
    terms: np.ndarray


class Unknowns:
    """The earths of one layering, as a linear function of standard normal values: layers, moves and then the field."""

    def __init__(self, prior: Prior, layering: Layering) -> None:
        self.prior, self.layering = prior, layering
        self.mean, self.of_layers = prior.layer_parts(len(layering.times) + 1)
        self.of_field = prior.field_factor(layering.roughness)
        self.ends = [self.mean.size, self.mean.size + len(layering.times)]
        self.size = self.ends[1] + len(self.of_field)

    def earth(self, point: np.ndarray) -> Earth:
        layers, moves, cells = np.split(point, self.ends)
        times = np.sort(np.maximum(self.layering.times + self.layering.shift_std * moves, 1e-9))
        field = (self.of_field @ cells).reshape(len(self.prior.grid), -1)
        return Earth(times, self.mean + self.of_layers @ layers, field, self.layering.roughness)

    @cached_property
    def limits(self) -> Constraints:
        """The bounds, for a step from the origin."""
        prior, mesh = self.prior, self.prior.mesh(self.layering.times)
        cell = np.where(mesh.layer < prior.own, -1, mesh.cell)
        distinct = np.append(True, (np.diff(mesh.layer) != 0) | (np.diff(cell) != 0))
        layer, cell = mesh.layer[distinct], cell[distinct]
        by_cell = self.of_field.reshape(len(prior.grid), self.mean.shape[1], -1)
        by_field = np.where((cell >= 0)[:, None, None], by_cell[cell], 0)
        by_moves = np.zeros((*by_field.shape[:2], len(self.layering.times)))
        normals, mean = np.concatenate([self.of_layers[layer], by_moves, by_field], axis=-1), self.mean[layer]
        low, high = prior.ranges(layer)
        free = low < high
        slacks, sides = [(mean - low)[free], (high - mean)[free]], [normals[free], -normals[free]]
        if prior.space.bounds.increasing:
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
        parts = [jumps @ factor, shifts * layering.shift_std, linear.cells(times) @ unknowns.of_field]
        self.linear, self.basis = linear, np.hstack(parts)
        self.offset = jumps @ mean + shifts @ (layering.times - times)
        curvature, moves = self.basis.T @ linear.gram[:-1, :-1] @ self.basis, np.arange(*unknowns.ends)
        curvature[moves, moves] += damping
        self.root = positive_root(curvature)
        self.inverse = dtrtri(self.root, lower=True)[0]
        self.limits = unknowns.limits

    def residual(self, point: np.ndarray) -> np.ndarray:
        return self.linear.origin + (self.offset + self.basis @ point).astype(np.float32) @ self.linear.changes

    def linear_minimum(self, errors: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """For data perturbed by `errors`. The products come from the Gram matrix, since they nearly cancel."""
        pull = self.linear.gram[:-1] @ np.append(self.offset + self.basis @ centre, 1)
        return self._stepped(centre, self.basis.T @ (pull - self.linear.changes @ errors.astype(np.float32)))

    def minimum(self, point: np.ndarray, residual: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """After a Gauss-Newton step within the bounds, from a point with this residual. The prior is at `centre`."""
        slope = self.basis.T @ (self.linear.changes @ residual.astype(np.float32)) + point - centre
        return self._stepped(point, slope)

    def _stepped(self, point: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return nearest_within(point - self.inverse.T @ (self.inverse @ slope), self.inverse, self.limits)

    def distance(self, step: np.ndarray) -> float:
        """The square of a step's length, in standard deviations of the posterior."""
        return float(((step @ self.root) ** 2).sum())


@dataclass
class Chain:
    """One sequence of draws.

    Attributes:
        kept: the draws so far. One that could not be fitted repeats the one before, and counts in `refused`.
    """

    prior: Prior
    evidence: Evidence
    rng: np.random.Generator
    latest: Draw = field(init=False)
    kept: list[tuple[Earth, float]] = field(default_factory=list)
    refused: int = 0

    def linearised(self, draw: Draw, noise: Noise | None) -> Linear:
        return Linear.at(draw.earth, draw.terms, self.prior, self.evidence, noise)

    def evaluated(self, earth: Earth) -> Asking[Draw]:
        residuals = (yield from ask_residuals(self.evidence, self.prior.seen(earth), "sample"))[0]
        return Draw(earth, residuals.misfit, residuals.terms)

    def settle(self, linear: Linear) -> Asking[None]:
        """Take a long walk, and keep no draw."""
        walk = Walk(linear, self.rng)
        walk.advance(10 * _MOVES_FOR_A_DRAW)
        for _ in range(3):
            if draw := (yield from self._refit(walk)):
                self.latest = draw
                return
            walk.advance(_MOVES_FOR_A_DRAW)

    def scout(self, start: LayeredModel) -> Asking[None]:
        """From a model of uniform layers to a typical draw."""
        self.latest = yield from self.evaluated(self.prior.earth_of(start))
        for done in range(1, _MOST_SCOUTING + 1):
            before = self.latest.misfit
            yield from self.settle(self.linearised(self.latest, None))
            if done >= _LEAST_SCOUTING and self.latest.misfit > _STILL_FALLING * before:
                return

    def run(self, first: Draw, linear: Linear, draws: int) -> Asking[None]:
        """`linear` is at the `first` draw."""
        self.latest = first
        yield from self.settle(linear)
        while len(self.kept) < draws:
            noise = linear.noise.scaled_to(self.latest.terms[: self.evidence.size])
            walk = Walk(self.linearised(self.latest, noise), self.rng)
            for _ in range(min(_DRAWS_FOR_A_LINEARISATION, draws - len(self.kept))):
                walk.advance(_MOVES_FOR_A_DRAW)
                if draw := (yield from self._refit(walk)):
                    self.latest = draw
                else:
                    self.refused += 1
                self.kept.append((self.latest.earth, self.latest.misfit))

    def _refit(self, walk: Walk) -> Asking[Draw | None]:
        """One draw with the walk's layering, or None if it cannot be made to fit as the linearisation promised."""
        layering, noise = walk.layering(), walk.linear.noise
        unknowns = Unknowns(self.prior, layering)
        local = Quadratic(unknowns, walk.linear, layering.times, layering.steps, 0.0)
        centre, errors = self.rng.normal(size=unknowns.size), self.rng.normal(size=len(walk.linear.origin))

        def objective(point: np.ndarray, residual: np.ndarray) -> float:
            return float(np.nan_to_num(((residual - errors) ** 2).sum() + ((point - centre) ** 2).sum(), nan=np.inf))

        point = local.linear_minimum(errors, centre)
        promised = objective(point, local.residual(point))
        best, best_point, excess, spare = None, point, np.inf, _MOST_LINEARISATIONS
        for trial in range(_MOST_TRIALS):
            draw = yield from self.evaluated(earth := unknowns.earth(point))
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
    """The chains, whose earths go to the solver together."""

    prior: Prior
    evidence: Evidence
    rng: np.random.Generator
    chains: list[Chain] = field(default_factory=list)
    evaluations: int = 0

    def run(self, starts: Sequence[LayeredModel], draws: int, watch: Callable[[], None]) -> None:
        """Share the chains among the starts that fit about equally well. `watch` is called after each batch."""
        scouts = [Chain(self.prior, self.evidence, rng) for rng in self.rng.spawn(len(starts))]
        self._drive([scout.scout(model) for scout, model in zip(scouts, starts, strict=True)], watch)

        terms = np.array([scout.latest.terms for scout in scouts])
        best = terms[(terms[:, : self.evidence.size] ** 2).sum(axis=1).argmin(), : self.evidence.size]
        costs = (self.evidence.noise(best).whitened(terms) ** 2).sum(axis=1)
        rivals = [scouts[i] for i in costs.argsort() if costs[i] <= costs.min() + _RIVAL]
        linears = [scout.linearised(scout.latest, None) for scout in rivals]
        count, tasks = min(CHAINS, draws), []
        for index in np.arange(count) % len(rivals):
            self.chains.append(Chain(self.prior, self.evidence, self.rng.spawn(1)[0]))
            tasks.append(self.chains[-1].run(rivals[index].latest, linears[index], math.ceil(draws / count)))
        self._drive(tasks, watch)

    def _drive(self, tasks: Sequence[Asking[None]], watch: Callable[[], None]) -> None:
        runs = [plain_run(task) for task in tasks]
        try:
            drive(runs, watch=watch)
        finally:
            self.evaluations += sum(run.evaluations for run in runs)
