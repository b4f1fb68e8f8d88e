"""Gathers whose information is in waves that cross the layers: down to a well, or down and back up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel, depth_at
from jaxfwi.objective.findings import Finding, FittedTraces, Limits, Severity
from jaxfwi.objective.gathers.temporal import Style, TemporalComparison
from jaxfwi.objective.gathers.term import Gather
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.timing import timed_by_onsets
from jaxfwi.signals.filters import flat_top
from jaxfwi.waves.reflectivity.solver import Reflectivity

# In periods. The record's end is tapered or holds only the start of a pulse, and half a pulse fits either polarity.
_CUT_OFF = 4.0
_DIRECT_WAVE = 4.0  # for which it lasts
_REFLECTION = 2.0  # from time zero to the end of a reflection's main energy


class BodyWaves(Gather):
    """They are always compared by their traces."""

    comparison: TemporalComparison

    def resolution(self, scales: Resolution) -> Resolution:
        last = self.comparison.time[self.comparison.observed.any(axis=0)].max(initial=0)
        return replace(
            scales,
            horizon=self.horizon,
            farthest_reach=lambda model: self.horizon(model, last - _CUT_OFF * self.period),
            depth_range=self.depth_range,
            resolves_beds=self.style.legs == 2,
        )

    def horizon(self, model: LayeredModel, time: float | None = None) -> float:
        """The depth from which a reflection reaches the deepest receiver at a time, or as the record ends."""
        survey = self.shots.survey
        elapsed = (survey.time[-1] if time is None else time) - self.shots.time_zero.min()
        return depth_at(model, max((elapsed + model.travel_time([survey.source, survey.receivers.max()]).sum()) / 2, 0))

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        return 0.0, 1.3 * self.shots.deepest

    def poor_fit(self, share: float, data: np.ndarray) -> Iterator[Finding]:
        """If a data residual, which is this share of the energy, is too large."""
        if share > self.limits.reflections_left:
            text = f"The model leaves {share:.0%} of the data's energy unexplained. {self.remedy(data)}"
            yield Finding("poor_fit", text, Severity.WRONG)


class Transmissions(BodyWaves):
    """Waves that pass through the layers to receivers below them."""

    style = Style(wavelet_span=(-2.5, 5.0))
    # With an unknown time zero nothing fixes the ground above the first receiver, yet the rest may be right.
    limits = Limits(starts_differ_severity=Severity.CAUTION)

    @classmethod
    def of(cls, shots: Selection, solver: Reflectivity) -> Self:
        extent = Extent.within(shots.record.bounds)
        velocities = np.geomspace(extent.fastest, min(extent.slowest, extent.slowest_shear), 200)
        return cls(timed_by_onsets(shots, velocities, direct=True), solver)

    def findings(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[Finding]:
        return self.poor_fit(data @ data, data)


class Reflections(BodyWaves):
    """Their moveout gives the velocities. Their wavelet is short, so that it cannot stand in for a bed."""

    style = Style(wavelet_span=(-1.0, 5.0), time_power=1.5, legs=2)

    @classmethod
    def of(cls, shots: Selection, solver: Reflectivity) -> Self:
        return cls(timed_by_onsets(shots, shots.record.bounds.velocity[0].mean(), direct=False), solver)

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        """A reflector whose primary is muted could imitate anything with its multiples. So the first must be seen, and
        none may be added above it."""
        hidden = self._muted_depth(model.velocity[0])
        return model.interfaces[0] if hidden and model.layers > 1 else hidden, self.horizon(model)

    def above(self, model: LayeredModel, time: float, spread: float) -> np.ndarray:
        """(traces, samples) all up to the reflection from a one-way `time`, out to `spread` times its depth."""
        shots, crossing = self.shots, np.diff(np.minimum(np.r_[0, model.travel_time(model.interfaces), np.inf], time))
        depth, mean_square = crossing @ model.velocity, crossing @ model.velocity**2 / crossing.sum()
        arrival = np.sqrt((2 * time) ** 2 + shots.offsets**2 / mean_square) + shots.time_zero
        early = flat_top(self.comparison.time, -np.inf, arrival[:, None] + _REFLECTION * self.period, self.period)
        # However shallow the window, it must hold enough traces to show moveout.
        farthest = max(spread * depth, np.quantile(shots.offsets, 0.1 * spread) * 1.01) + 1e-9
        return early * flat_top(shots.offsets, -np.inf, 1.25 * farthest, farthest / 4)[:, None]

    def findings(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[Finding]:
        """It goes by all the energy, and by the reflections' alone, since a direct wave can hide a poor fit."""
        later = self._elapsed > self.shots.distances[:, None] / model.velocity[0] + _DIRECT_WAVE * self.period
        reflected = (self.comparison.observed[later] ** 2).sum() + 10 * self.comparison.floor
        yield from self.poor_fit(max(data @ data, (data[later.ravel()] ** 2).sum() / reflected), data)
        if model.layers > 1 and model.interfaces[0] < (hidden := self._muted_depth(model.velocity[0])):
            yield Finding(
                "muted_reflection",
                f"The reflection from the first interface, at {model.interfaces[0]:.3g} m, is muted, as is that from "
                f"all above {hidden:.3g} m. Its depth is not to be trusted. Shorten the mute, or narrow the bounds.",
            )

    @property
    def _elapsed(self) -> np.ndarray:
        """(traces, samples) the time since each trace's source began, s."""
        return self.comparison.time - self.shots.time_zero[:, None]

    def _muted_depth(self, velocity: float) -> float:
        """Above which reflections in a top layer of this `velocity` are lost in a mute or window, m; 0 if none are."""
        offsets, elapsed = self.shots.offsets, self._elapsed
        after_direct = elapsed > self.shots.distances[:, None] / velocity
        kept = after_direct & (np.asarray(self.comparison.conditioning.window) > 0)
        usable, first_kept = np.flatnonzero(kept.any(axis=1)), kept.argmax(axis=1)
        if not len(usable) or (first_kept == after_direct.argmax(axis=1))[offsets.argmin()]:
            return 0.0
        # At far offsets every shallow reflection merges with the direct wave, so go by the nearest trace that is left.
        nearest = usable[offsets[usable].argmin()]
        return float(
            np.sqrt(max((velocity * elapsed[nearest, first_kept[nearest]]) ** 2 - offsets[nearest] ** 2, 0)) / 2
        )
