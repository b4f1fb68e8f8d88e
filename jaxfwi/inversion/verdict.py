"""Quality control of a model, for any data: how well it is known, how deep the data see, and what is wrong with it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from jaxfwi.earth.bounds import leading_velocity, top_layers
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import sea_floor_at
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.protocols import Model
from jaxfwi.inversion.agreement import between_groups, between_minima, between_starts, binding_order
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.two_grid import AS_GOOD
from jaxfwi.objective.findings import Finding, Review, Scrutiny, Severity, Status, in_words, status_of
from jaxfwi.objective.line.review import seen_by
from jaxfwi.objective.line.term import Line
from jaxfwi.optimize.driver import INTERRUPTED, Run
from jaxfwi.posterior.local import Local, Located, Uncertainty
from jaxfwi.posterior.reach import Reach, reach_of

_NEAR_A_BOUND = 0.02  # of a range


class Verdict:
    """On any unknowns. Each part is worked out when it is first asked for, so that a status alone costs little.

    Args:
        best: the point that a search found, or the model if it grew one.
        rivals: likewise, where other starts of the search ended.
    """

    def __init__(self, posed: Posed, best: Model, rivals: Sequence[Model] = ()) -> None:
        self.posed, self.best, self.rivals = posed, best, rivals
        self.model, self.bounds = self.model_of(best), posed.bounds
        self.own = Located(posed.parameterisation, best) if posed.own else None

    def model_of(self, found: object) -> Model:
        return self.posed.parameterisation.to_model(found) if isinstance(found, np.ndarray) else found

    @cached_property
    def reach(self) -> Reach | None:
        """The depth of investigation, if the model has depths."""
        return None

    @cached_property
    def seen(self) -> np.ndarray | None:
        """For a grid, (depth, distance) whether a cell is water or is seen."""
        return None

    @cached_property
    def local(self) -> Local:
        return Local.at(self.posed.data_term, self.bounds, self.model, self.own)

    @cached_property
    def review(self) -> Review:
        near_a_bound = bool((np.abs(self.local.located.point - 0.5) > 0.5 - _NEAR_A_BOUND).any())
        scrutiny = Scrutiny(self.best is self.model, near_a_bound, self.posed.own)
        return self.posed.data_term.checks.review(self.model, self.local.residuals, scrutiny)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self.local.intervals()

    @cached_property
    def status(self) -> Status:
        """Of a search that ended here by its own test."""
        return status_of(self._decisive)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The gravest first."""
        found, penalty = [*self._decisive, *self.cautions()], self.posed.penalty
        found += [Finding("nan", penalty.nan_report)] if penalty and penalty.nan_report else []
        return tuple(sorted(found, key=lambda finding: -finding.severity))

    @cached_property
    def _decisive(self) -> list[Finding]:
        return [*self.review.findings, *self.disagreements()]

    def disagreements(self) -> Iterator[Finding]:
        """What else can fail a model that fits."""
        return between_minima(self.local, self.rivals)

    def cautions(self) -> Iterator[Finding]:
        """What deserves a look, and never fails a model."""
        return self._at_limits(np.array(True), np.array(True), "Fix")

    def _at_limits(self, seen: np.ndarray, major: np.ndarray, remedy: str) -> Iterator[Finding]:
        """Of the unknowns that are `seen`. One that is not `major` may be unconstrained with no remark."""
        known, names = self.uncertainty, np.array(self.local.located.parameterisation.names, str)
        if np.isnan(known.std).any():
            text = "The model's derivatives are NaN here, so no interval allows for the noise. Check your function."
            yield Finding("nan", text)
        if on_bound := ", ".join(names[seen & known.on_bound & (major | ~known.unconstrained)]):
            yield Finding("on_bound", f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
        if free := ", ".join(names[seen & major & known.unconstrained]):
            yield Finding("unconstrained", f"Unconstrained by the data: {free}. {remedy} or tie some of them.")


class VerdictOnLayers(Verdict):
    """It goes by average velocities, which the data fix far better than single layers."""

    model: LayeredModel

    def __init__(self, posed: Posed, best: Model, rivals: Sequence[Model] = ()) -> None:
        super().__init__(posed, best, rivals)
        self.bounds = top_layers(posed.bounds, self.model.layers)

    @cached_property
    def reach(self) -> Reach:
        return reach_of(self.local)

    def disagreements(self) -> Iterator[Finding]:
        local, reach, resolution = self.local, self.reach, self.posed.data_term.resolution
        if not resolution.divisible:
            yield from super().disagreements()
        if resolution.fixes_averages and reach.depth > 0:
            # A poor fit is always vague too.
            if status_of(self.review.findings) is Status.CONVERGED and reach.error > local.limits.largest_error:
                words, error = SEARCHED[leading_velocity(local.bounds)].words, 2 * reach.error
                text = f"The data fix no average {words} better than to about {error:.0%}. Add data, or stack them."
                yield Finding("too_vague", text, Severity.WRONG)
            yield from between_starts(local, [self.model_of(rival) for rival in self.rivals], reach.depth)
        yield from between_groups(local, reach.depth)

    def cautions(self) -> Iterator[Finding]:
        """Other properties are often unconstrained, as are layers below a measured reach, which the table marks."""
        yield from binding_order(self.local)
        if self.own:
            yield from super().cautions()
            return
        layers, tops = self.local.layer_parameters, np.append(0, self.model.interfaces)
        major = np.array([name in (leading_velocity(self.bounds), "interfaces") for name, _ in layers.axes], np.bool_)
        seen = (tops[layers.owners] < self.reach.depth) | (not self.posed.data_term.resolution.fixes_averages)
        yield from self._at_limits(seen, major, "Set a smaller count of layers, or fix")


class VerdictOnGrid(Verdict):
    """A grid's cells have no intervals. Its rivals are pairs of points that fit equally well."""

    model: GridModel

    def __init__(self, posed: Posed, best: np.ndarray, rivals: Sequence[Model] = ()) -> None:
        super().__init__(posed, best, rivals)
        self.own = Located(posed.parameterisation, best)
        self._water = self.model.z[:, None] < sea_floor_at(posed.bounds, self.model.x)
        self._line = line if isinstance(line := posed.data_term.parts[0].forward, Line) else None

    @cached_property
    def uncertainty(self) -> Uncertainty:
        point = self.best[: 0 if self.posed.dense else None]
        values = point if self.posed.dense else self.posed.parameterisation.values_at(point)
        unknown = np.full(len(point), np.nan)
        return Uncertainty(values, unknown, unknown, unknown, np.isfinite(unknown), np.abs(point - 0.5) > 0.499)

    @cached_property
    def seen(self) -> np.ndarray:
        return self._sensed | self._water

    @cached_property
    def reach(self) -> Reach:
        """The median along the line."""
        deepest = (self._sensed * self.model.z[:, None]).max(axis=0)[self._sensed.any(axis=0)]
        return Reach(float(np.median(deepest)) if len(deepest) else 0.0, 0.0)

    @cached_property
    def _sensed(self) -> np.ndarray:
        """With no shots, the cells that the misfit depends on near the model."""
        if self._line:
            return seen_by(self._line.whole, self.model, (self.local.residuals.data[: self._line.size] ** 2).sum())
        near = 0.05 * np.random.default_rng(0).random(len(self.best)) + 0.95 * self.best
        slopes = np.abs(
            self.posed.data_term.forward.functions(self.posed.parameterisation).gradients(near[None])[0, 1:]
        )
        moved = self.model_of(near + 0.01 * (slopes > 1e-4 * slopes.max()))
        return moved.velocity != self.model_of(near).velocity

    def disagreements(self) -> Iterator[Finding]:
        from scipy.ndimage import gaussian_filter

        if not (rock := self._sensed & ~self._water).any():
            text = "The data see none of the ground. Check the sea floor and the record's length."
            yield Finding("nothing_seen", text, Severity.WRONG)
            return
        quarter_wave = np.median(self.model.velocity) * self._line.period / 4 if self._line else 0.0
        for pair in self.rivals:
            ratios = np.log(np.divide(*(self.model_of(point).velocity for point in pair)))
            apart = np.abs(gaussian_filter(ratios, quarter_wave / np.array(spacings_of(self.model))))[rock].mean()
            if apart > self.local.limits.line_starts_differ:
                text = (
                    f"Another start fits as well with velocities that differ by {apart:.0%}, so the data do not "
                    "decide. Add offsets or lower frequencies, or narrow the bounds."
                )
                yield Finding("starts_disagree", text, Severity.WRONG)
                return

    def cautions(self) -> Iterator[Finding]:
        ground = self.model.velocity[self._sensed & ~self._water]
        for end, name in zip(self.bounds.velocity, ("lower", "upper"), strict=True):
            if (share := np.isclose(ground, end, rtol=0.002).sum() / max(len(ground), 1)) > 0.02:
                text = f"Of the ground that is seen, {share:.0%} is on the {name} bound. Widen it, or doubt that part."
                yield Finding("on_bound", text)


def verdict_on(posed: Posed, runs: Sequence[Run]) -> Verdict:
    """On the best of some runs of one search."""
    run = min(runs, key=lambda run: run.value)
    assert run.stop
    others = [other for other in runs if other is not run and other.value < np.inf]
    if posed.kind is GridModel:
        pairs = [(run.best, other.best) for other in others if other.value <= AS_GOOD * run.value]
        return VerdictOnGrid(posed, run.best, [*pairs, *run.stop.rivals])
    return VERDICTS[posed.kind](posed, run.best, [*(other.best for other in others), *run.stop.rivals])


def ending_of(run: Run, verdict: Verdict) -> tuple[Status, str]:
    """The status of an inversion's run and its message, which mean the same in a result and in a study's row."""
    assert run.stop
    if not run.stop.converged:
        return Status.INTERRUPTED if run.stop is INTERRUPTED else Status.UNFINISHED, run.stop.message
    return verdict.status, run.stop.message if verdict.status is Status.CONVERGED else in_words(verdict.findings)[0]


VERDICTS = {LayeredModel: VerdictOnLayers, dict: Verdict}
