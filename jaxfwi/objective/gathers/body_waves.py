"""Gathers whose information is in waves that cross the layers: down to a well, or down and back up."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from jaxfwi.earth.model import LayeredModel, depth_at
from jaxfwi.objective.findings import Finding, FittedTraces, Limits, Severity
from jaxfwi.objective.gathers.shots import Shots, Style
from jaxfwi.objective.gathers.temporal import TraceComparison
from jaxfwi.objective.gathers.term import Gather
from jaxfwi.objective.gathers.trace_setup import trace_comparison
from jaxfwi.objective.record import Record
from jaxfwi.objective.resolution import Resolution
from jaxfwi.signals.filters import flat_top, smoothed

_ONSET = 0.03  # of a trace's peak energy, above its noise: where its first arrival is taken to begin
# In periods. The record's end is tapered or holds only the start of a pulse, and half an echo fits either polarity.
_CUT_OFF = 4.0
_DIRECT_WAVE = 4.0  # for which it lasts
_ECHO = 2.0  # from time zero to the end of a reflection's main energy


class BodyWaves(Gather):
    """Each kind gives `onsets` and `time_zero`, from which an unknown source is timed."""

    comparison: TraceComparison
    onsets: Callable[[Shots], np.ndarray]
    time_zero: Callable[[Record, Shots, np.ndarray, np.ndarray], float]

    @classmethod
    def of(cls, record: Record, shots: Shots) -> Self:
        if record.survey.wavelet == "estimate":
            onsets, found = cls.onsets(shots), []
            for own in map(np.flatnonzero, shots.membership):
                nearest = own[shots.distances[own].argsort()][: max(3, len(own) // 3)]
                found.append(cls.time_zero(record, shots, shots.distances[nearest], onsets[nearest]))
            shots = replace(shots, time_zero=np.array(found)[shots.shot])
        return cls(record, shots, trace_comparison(record, shots, cls.style))

    def horizon(self, model: LayeredModel) -> float:
        return self._echo_depth(model, self.shots.survey.time[-1])

    def farthest_reach(self, model: LayeredModel) -> float:
        last = self.comparison.time[np.abs(self.comparison.observed).any(axis=0)].max()
        return self._echo_depth(model, last - _CUT_OFF * self.period)

    def faults(self, model: LayeredModel, data: np.ndarray, traces: FittedTraces) -> Iterator[tuple[str, str]]:
        if (share := self._share_left(model, data)) > self.limits.echoes_left:
            yield "poor_fit", f"The model leaves {share:.0%} of the data's energy unexplained. {self.remedy(data)}"

    def _share_left(self, model: LayeredModel, data: np.ndarray) -> float:
        return float(data @ data)

    def _echo_depth(self, model: LayeredModel, time: float) -> float:
        """From which an echo reaches the deepest receiver at this time of the record."""
        source, deepest = model.travel_time([self.shots.survey.source, self.shots.survey.receivers.max()])
        return depth_at(model, max((time - self.shots.time_zero.min() + source + deepest) / 2, 0))


class Transmissions(BodyWaves):
    """Waves that pass through the layers to receivers below them."""

    style = Style(wavelet_span=(-2.5, 5.0))
    # With an unknown time zero nothing fixes the ground above the first receiver, yet the rest may be right.
    limits = Limits(starts_differ_severity=Severity.CAUTION)

    @staticmethod
    def onsets(shots: Shots) -> np.ndarray:
        """(traces,) when the first arrival begins, s. A burst of noise with quiet after it is passed over."""
        energy, samples = _energy(shots), np.arange(shots.survey.samples)
        quiet = smoothed(energy, round(shots.period / shots.survey.dt)) < _ONSET / 4
        last_quiet = np.where(quiet & (samples < energy.argmax(axis=1, keepdims=True)), samples, 0).max(axis=1)
        return shots.survey.time[np.maximum((energy > _ONSET).argmax(axis=1), last_quiet)]

    @staticmethod
    def time_zero(record: Record, shots: Shots, distances: np.ndarray, onsets: np.ndarray) -> float:
        """Of one shot: where the line through its nearest onsets meets zero distance, by the median of its slopes."""
        apart = distances[:, None] - distances
        slopes = (onsets[:, None] - onsets)[apart > 0] / apart[apart > 0]
        slowness = max(np.median(slopes), 0) if slopes.size else 0
        return float(np.median(onsets - slowness * distances) - shots.period / 4)

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        return 0.0, 1.3 * max(self.shots.survey.source, self.shots.survey.receivers.max())


class Reflections(BodyWaves):
    """Echoes, whose moveout gives the velocities. Their wavelet is short, so that it cannot stand in for a bed."""

    style = Style(wavelet_span=(-1.0, 5.0), time_power=1.5, legs=2)

    def resolution(self) -> Resolution:
        return replace(super().resolution(), resolves_beds=True)

    @staticmethod
    def onsets(shots: Shots) -> np.ndarray:
        return shots.survey.time[(_energy(shots) > _ONSET).argmax(axis=1)]

    @staticmethod
    def time_zero(record: Record, shots: Shots, distances: np.ndarray, onsets: np.ndarray) -> float:
        """The first arrival may be the sea floor's echo. Only a direct wave keeps its lag at every offset."""
        lags = onsets - distances / record.bounds.velocity[0].mean()
        direct = len(lags) >= 3 and np.ptp(np.quantile(lags, [0.15, 0.85])) < shots.period / 2
        return float(np.median(lags) - shots.period / 4) if direct else 0.0

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        """A reflector whose echo is muted could imitate anything with its multiples. So the first must be seen, and
        none may be added above it."""
        hidden = self._muted_depth(model.velocity[0])
        return model.interfaces[0] if hidden and model.layers > 1 else hidden, self.horizon(model)

    def above(self, model: LayeredModel, time: float, spread: float) -> np.ndarray:
        """(traces, samples) what arrives up to the echo from a one-way `time`, out to `spread` times its depth."""
        shots, crossing = self.shots, np.diff(np.minimum(np.r_[0, model.travel_time(model.interfaces), np.inf], time))
        depth, mean_square = crossing @ model.velocity, crossing @ model.velocity**2 / crossing.sum()
        arrival = np.sqrt((2 * time) ** 2 + shots.offsets**2 / mean_square) + shots.time_zero
        early = flat_top(self.comparison.time, -np.inf, arrival[:, None] + _ECHO * self.period, self.period)
        # However shallow the window, it must hold enough traces to show moveout.
        farthest = max(spread * depth, np.quantile(shots.offsets, 0.1 * spread) * 1.01)
        return early * flat_top(shots.offsets, -np.inf, 1.25 * farthest + 1e-9, farthest / 4 + 1e-9)[:, None]

    def cautions(self, model: LayeredModel) -> Iterator[Finding]:
        if model.layers > 1 and model.interfaces[0] < (hidden := self._muted_depth(model.velocity[0])):
            yield Finding(
                "muted_reflection",
                f"The echo of the first interface, at {model.interfaces[0]:.3g} m, is muted, as is that of "
                f"all above {hidden:.3g} m. Its depth is not to be trusted. Shorten the mute, or narrow the bounds.",
            )

    def _share_left(self, model: LayeredModel, data: np.ndarray) -> float:
        """Of all the energy, or of the reflections' alone, since a direct wave can hide a poor fit."""
        shots, observed = self.shots, self.comparison.observed
        direct = shots.time_zero + shots.distances / model.velocity[0]
        later = self.comparison.time > direct[:, None] + _DIRECT_WAVE * self.period
        of_echoes = (data[later.ravel()] ** 2).sum() / ((observed[later] ** 2).sum() + 10 * self.floor)
        return float(max(data @ data, of_echoes))

    def _muted_depth(self, velocity: float) -> float:
        """Above which echoes in a top layer of this `velocity` are lost in a mute or window, m; 0 if none are."""
        shots, elapsed = self.shots, self.comparison.time - self.shots.time_zero[:, None]
        after_direct = elapsed > (shots.distances / velocity)[:, None]
        kept = after_direct & (self.comparison.weights > 0)
        usable, first_kept = np.flatnonzero(kept.any(axis=1)), kept.argmax(axis=1)
        if not len(usable) or (first_kept == after_direct.argmax(axis=1))[shots.offsets.argmin()]:
            return 0.0
        # At far offsets every shallow echo merges with the direct wave, so go by the nearest trace that is left.
        nearest = usable[shots.offsets[usable].argmin()]
        squared = (velocity * elapsed[nearest, first_kept[nearest]]) ** 2 - shots.offsets[nearest] ** 2
        return float(np.sqrt(max(squared, 0)) / 2)


def _energy(shots: Shots) -> np.ndarray:
    """(traces, samples) smoothed, above each trace's noise, and with a peak of 1."""
    energy = smoothed(shots.data**2, max(1, round(shots.period / shots.survey.dt / 4)))
    energy -= np.quantile(energy, 0.2, axis=1, keepdims=True)
    return energy / (energy.max(axis=1, keepdims=True) + 1e-300)
