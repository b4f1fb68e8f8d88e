"""Quality control of a model, for any data: how well it is known, how deep the data see, and what is wrong with it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from jaxfwi.earth.bounds import leading_velocity, top_layers
from jaxfwi.earth.grid import GridModel, leading_property
from jaxfwi.earth.grid_bounds import sea_floor_at
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel, arrays_of
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.protocols import Model
from jaxfwi.earth.solid_parameterisation import SolidParameterisation
from jaxfwi.inversion.agreement import between_groups, between_minima, between_sets, between_starts, binding_order
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.two_grid import AS_GOOD
from jaxfwi.objective.findings import Finding, Review, Scrutiny, Severity, Status, in_words, status_of
from jaxfwi.objective.land_line.term import LandLine
from jaxfwi.objective.line.review import effects_on, waves_left
from jaxfwi.objective.line.term import Line
from jaxfwi.optimize.driver import INTERRUPTED, Run
from jaxfwi.posterior.cells import FEW, CellIntervals, in_patches, linearised, under_shots
from jaxfwi.posterior.ground import GroundPosterior
from jaxfwi.posterior.local import NO_ESTIMATES, Estimates, Local, LocalLayers, slopes_at
from jaxfwi.posterior.reach import Reach, reach_of
from jaxfwi.posterior.solid_section import under_a_land_line

_NEAR_A_BOUND = 0.02  # of a range


class Verdict:
    """On any unknowns. Each part is worked out when it is first asked for, so that a status alone costs little.

    Args:
        best: the point that a search found, or the model if it grew one.
        rivals: likewise, where other starts of the search ended.
    """

    def __init__(self, posed: Posed, best: Model, rivals: Sequence[Model] = ()) -> None:
        self.posed, self.rivals, self.bounds = posed, rivals, posed.bounds
        self.model, self.local = self.model_of(best), Local(posed.data_term, posed.parameterisation, best)
        self.grown = best is self.model

    def model_of(self, found: object) -> Model:
        return self.posed.parameterisation.to_model(found) if isinstance(found, np.ndarray) else found

    @cached_property
    def reach(self) -> Reach:
        """The depth of investigation, which is 0 if the model has no depths."""
        return Reach(0.0)

    @cached_property
    def cells(self) -> CellIntervals | None:
        """For a grid, the interval of each."""
        return None

    def ground(self, auto: bool, others: Sequence[Model] = ()) -> GroundPosterior | None:
        """Where the measured prior of soil and rock applies, the posterior under it.

        Args:
            auto: whether the user left the count of layers to the data.
            others: further rivals.
        """
        return None

    @cached_property
    def review(self) -> Review:
        """Each data term's own checks of the fit."""
        scrutiny = Scrutiny(self.grown, any(abs(self.local.point - 0.5) > 0.5 - _NEAR_A_BOUND), self.posed.own)
        return self.posed.data_term.checks.review(self.model, self.local.residuals, scrutiny)

    @property
    def estimates(self) -> Estimates:
        return self.local.estimates._replace(bounds=self.local.parameterisation.ranges)

    @property
    def ending(self) -> tuple[Status, str]:
        """The status of a search that ended here by its own test, and why it has not converged, or "".

        Once the model is found to be no answer, nothing more is looked for.
        """
        found = self.review.findings
        if status_of(found) is not Status.UNTRUSTED:
            found = found + self._disagreements
        status = status_of(found)
        return status, "" if status is Status.CONVERGED else in_words(_gravest_first(found))[0]

    @cached_property
    def findings(self) -> list[Finding]:
        """All of them, the gravest first."""
        found, penalty = [*self.review.findings, *self._disagreements, *self.cautions()], self.posed.penalty
        if penalty and penalty.nan_report:
            found.append(Finding("nan", penalty.nan_report))
        return _gravest_first(found)

    @cached_property
    def _disagreements(self) -> list[Finding]:
        return list(self.disagreements())

    def disagreements(self) -> Iterator[Finding]:
        """What else can fail a model that fits."""
        yield from between_minima(self.local, self.rivals)
        yield from self._between_sets()

    def _between_sets(self) -> Iterator[Finding]:
        """Only observations are known to be independent enough for a test of χ²."""
        if 1 < len(self.review.fits) == len(self.posed.data_term.parts) and len(self.local.point):
            yield from between_sets(self.local)

    def cautions(self) -> Iterator[Finding]:
        """What deserves a look, and never fails a model.

        Minor properties are often unconstrained, as are layers below a measured reach, which the table marks.
        """
        local, known = self.local, self.local.estimates
        seen = (local.tops < self.reach.depth) | (not local.data_term.resolution.fixes_averages)
        names, remedy = (
            np.array(known.names, object),
            "Fix" if self.posed.own else "Set a smaller count of layers, or fix",
        )
        if np.isnan(known.std).any():
            text = "The model's derivatives are NaN here, so no interval allows for the noise. Check your function."
            yield Finding("nan", text)
        if on_bound := ", ".join(names[seen & known.on_bound & (local.major | ~known.unconstrained)]):
            yield Finding("on_bound", f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
        if free := ", ".join(names[seen & local.major & known.unconstrained]):
            yield Finding("unconstrained", f"Unconstrained by the data: {free}. {remedy} or tie some of them.")


class VerdictOnLayers(Verdict):
    """It goes by average velocities, which the data fix far better than single layers."""

    def __init__(self, posed: Posed, best: Model, rivals: Sequence[Model] = ()) -> None:
        super().__init__(posed, best, rivals)
        self.bounds = top_layers(posed.bounds, self.model.layers)
        self._adjustable = LayerParameterisation.of(self.bounds).dimensions > 0
        if not posed.own:
            self.local = LocalLayers(posed.data_term, self.bounds, self.model)

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.local, self.bounds)

    @property
    def _of_ground(self) -> bool:
        """The user's own unknowns or penalty are a prior already."""
        posed = self.posed
        return posed.data_term.resolution.surface_waves and self._adjustable and not (posed.own or posed.penalty)

    def ground(self, auto: bool, others: Sequence[Model] = ()) -> GroundPosterior | None:
        if not self._of_ground:
            return None
        local, reach, rivals = self.local, self.reach.depth, map(self.model_of, [*self.rivals, *others])
        apart = [rival for rival in rivals if any(between_starts(local, self.bounds, [rival], reach, True))]
        unexplained = 1 - traces.explained if len((traces := self.review.traces).observed) else 0
        return GroundPosterior(local, replace(self.bounds, auto=auto), reach, unexplained, apart)

    @property
    def estimates(self) -> Estimates:
        if not self.posed.own:
            return self.local.estimates
        return super().estimates._replace(slopes=slopes_at(self.local.parameterisation, self.local.point))

    def disagreements(self) -> Iterator[Finding]:
        """The reach takes a Jacobian, so it is asked for only where a finding depends on it."""
        local, bounds, checks = self.local, self.bounds, self.posed.data_term.checks
        yield from self._between_sets() if local.data_term.resolution.divisible else super().disagreements()
        if local.data_term.resolution.fixes_averages:
            fits = status_of(self.review.findings) is Status.CONVERGED  # a poor fit is always vague too
            if (
                fits
                and not self._of_ground
                and checks.limits.largest_error < np.inf
                and self.reach.error > checks.limits.largest_error
            ):
                text = (
                    f"The data fix no average {SEARCHED[leading_velocity(bounds)].words} better than to about "
                    f"{2 * self.reach.error:.0%}. Add data, or stack them."
                )
                yield Finding("too_vague", text, Severity.WRONG)
            if self.rivals and self.reach.depth:
                yield from between_starts(
                    local, bounds, map(self.model_of, self.rivals), self.reach.depth, self._of_ground
                )
        found: list[Finding] = []
        for groups in checks.subsets():
            can_refit = self._adjustable and all(group.resolution.divisible for group in groups.values())
            if can_refit and status_of(found) is Status.CONVERGED and self.reach.depth:
                found += between_groups(local, bounds, groups, self.reach.depth)
        yield from _gravest_first(found)[:1]

    def cautions(self) -> Iterator[Finding]:
        if self.bounds.increasing and self._adjustable:
            yield from binding_order(self.local, self.bounds)
        yield from super().cautions()


class VerdictOnGrid(Verdict):
    """It goes by the intervals of cells. Its rivals are pairs of points that fit equally well, and widen those."""

    @cached_property
    def cells(self) -> CellIntervals:
        model, ground, data_term = self.model, self._ground, self.posed.data_term
        if self._few:
            return linearised(self.local)
        if isinstance(line := data_term.parts[0].forward, LandLine):
            grid = cast(SolidParameterisation, self.posed.parameterisation)
            return under_a_land_line(data_term, line, grid, self.local.point)
        if not isinstance(line, Line):
            return in_patches(data_term, model, ground, getattr(self.bounds, leading_property(self.bounds))).within(
                self.bounds, model
            )
        wavelength, traces = float(np.median(model.velocity)) * line.period, self.review.traces
        effects = effects_on(line.stage, model, wavelength)
        left = 1 - traces.explained, waves_left(line.shots, traces.observed, traces.modelled)
        rivals = [(self.model_of(first), self.model_of(second)) for first, second in self.rivals]
        found = under_shots(model, ground, effects, *left, wavelength, line.shots.deepest, rivals)
        return found.within(self.bounds, model)

    @cached_property
    def reach(self) -> Reach:
        """The median along the line."""
        deepest = (self._measured * self.model.z[:, None]).max(axis=0)[self._measured.any(axis=0)]
        return Reach(float(np.median(deepest)) if len(deepest) else 0.0)

    @property
    def _few(self) -> bool:
        """Whether the unknowns are the user's, and few enough for a Jacobian."""
        return self.posed.own and len(self.local.point) <= FEW

    @property
    def _ground(self) -> np.ndarray:
        """(depth, distance) the cells that are not water."""
        return ~(self.model.z[:, None] < sea_floor_at(self.bounds, self.model.x))

    @property
    def _measured(self) -> np.ndarray:
        """Those that are seen, and were not fixed."""
        low, high = arrays_of(self.cells.low), arrays_of(self.cells.high)
        return self.cells.seen & np.any([low[name] < high[name] for name in low], axis=0)

    @property
    def estimates(self) -> Estimates:
        """Where every cell is an unknown, none is listed. Of many others, only the values are known."""
        parameterisation, point = self.local.parameterisation, self.local.point
        if self._few:
            return super().estimates
        if self.posed.dense:
            return NO_ESTIMATES
        unknown, values, on_bound = point * np.nan, parameterisation.values_at(point), abs(point - 0.5) > 0.499
        columns = values, unknown, unknown, unknown, unknown > 0, on_bound
        return Estimates(parameterisation.names, *columns, bounds=parameterisation.ranges)

    def disagreements(self) -> Iterator[Finding]:
        if not self.cells.felt:
            text = "The data see none of the ground. Check the record's length, the band and any sea floor."
            yield Finding("nothing_seen", text, Severity.WRONG)
        elif self._few:
            yield from between_minima(self.local, [other for _, other in self.rivals])

    def cautions(self) -> Iterator[Finding]:
        if self._few:
            yield from super().cautions()
            return
        ground = getattr(self.model, quantity := leading_property(self.bounds))[self._measured]
        for end, name in zip(getattr(self.bounds, quantity), ("lower", "upper"), strict=True):
            if len(ground) and (share := np.isclose(ground, end, rtol=0.002).mean()) > 0.02:
                text = f"Of the ground that is seen, {share:.0%} is on the {name} bound. Widen it."
                yield Finding("on_bound", text)


VERDICTS = {LayeredModel: VerdictOnLayers, GridModel: VerdictOnGrid, dict: Verdict}


def verdict_on(posed: Posed, runs: Sequence[Run]) -> Verdict:
    """On the best of some runs of one search."""
    run, *others = sorted(runs, key=lambda run: run.value)
    assert run.stop
    rivals = [other.best for other in others if other.value < np.inf]
    if posed.kind is GridModel:
        rivals = [(run.best, other.best) for other in others if other.value <= AS_GOOD * run.value]
    return VERDICTS[posed.kind](posed, run.best, [*rivals, *run.stop.rivals])


def ending_of(run: Run, verdict: Verdict) -> tuple[Status, str]:
    """The status of an inversion's run and its message, which mean the same in a result and in a study's row."""
    assert run.stop
    if not run.stop.converged:
        return Status.INTERRUPTED if run.stop is INTERRUPTED else Status.UNFINISHED, run.stop.message
    status, fault = verdict.ending
    return status, fault or run.stop.message


def _gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -finding.severity)
