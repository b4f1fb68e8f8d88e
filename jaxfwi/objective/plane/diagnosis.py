"""What deserves a look before a result from plane waves is trusted, whichever method found it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfwi.earth.model import LayeredModel, depth_at
from jaxfwi.objective.findings import Finding, Limits, Scrutiny, Severity
from jaxfwi.objective.plane import arrivals
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.record import Record

_STOPS_SHORT = 0.05  # swarms and descents end about this near to the data's amplitudes, where growth goes on
_MOST_OF_THE_ECHOES = 0.5  # of the energy that follows the direct wave
_NEGLIGIBLE = 1e-4  # of the data's energy


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Judges how `model` fits.

    Attributes:
        residual: (traces, samples) modelled less observed, where the observed have unit energy.
        centre: the time of the wavelet's centre, s.
    """

    record: Record
    prepared: Prepared
    limits: Limits
    model: LayeredModel
    residual: np.ndarray
    centre: float
    scrutiny: Scrutiny

    def findings(self, deviations: np.ndarray) -> Iterator[Finding]:
        """`deviations` are the model's, from any trend."""
        residual, prepared = self.residual, self.prepared
        precision = arrivals.EXACT if self.scrutiny.refined else _STOPS_SHORT
        arrival, left = (
            arrivals.strongest_arrival(residual, prepared, precision),
            arrivals.unexplained(residual, prepared),
        )
        if left > self.limits.poor_fit:
            yield Finding("poor_fit", self._poor_fit(arrival), Severity.WRONG)
        elif arrival:
            yield Finding("unexplained_arrival", self._left_over(arrival), Severity.INCOMPLETE)
        elif arrivals.exceeds_early_noise(residual, prepared, precision):
            text = (
                f"The residual holds {(residual**2).sum():.2%} of the data's energy, which is far above the noise "
                f"before the first arrival. Unless the record's start was muted, {self._layers_remedy()}."
            )
            yield Finding("systematic_residual", text, Severity.INCOMPLETE)
        elif text := self._weak_echoes(left):
            yield Finding("weak_reflections", text)
        elif left > self.limits.negligible:  # with no arrival and no quiet start, this may be noise or a wrong model
            yield Finding(
                "large_residual",
                f"The residual holds {left:.0%} of the data's energy, in their own band. Unless that is the noise, "
                f"{self._layers_remedy()}.",
            )
        trend = prepared.comparison.trend
        if trend and (tolerances := np.sqrt(2 * trend.samples * np.mean(deviations**2))) > 3:
            yield Finding(
                "departs_from_trend",
                f"The model departs from the trend by {tolerances * trend.tolerance:.0%} RMS, because the data "
                "overrule it. Check the density and the gain; or lower trend_tolerance.",
            )

    @cached_property
    def _direct_times(self) -> np.ndarray:
        """(traces,) when the model's direct wave arrives, s."""
        survey = self.prepared.survey
        return self.centre + np.abs(self.model.travel_time(survey.receivers) - self.model.travel_time(survey.source))

    def _poor_fit(self, arrival: arrivals.Arrival | None) -> str:
        text = f"The residual holds {(self.residual**2).sum():.0%} of the data's energy"
        text += f", and is strongest at {self._where(arrival)}." if arrival else "."
        if cause := self._impossible_time():
            return f"{text} {cause}"
        return f"{text} Unless it is noise, {self._search_remedy()}. If searches agree, {self._source_remedy()}"

    def _left_over(self, arrival: arrivals.Arrival) -> str:
        on_bound = self.scrutiny.on_bound
        text = f"An arrival at {self._where(arrival)} is unexplained."
        if arrival.time < self._direct_times[arrival.trace] + self.prepared.period / 2:
            widen = "widen the bounds, or " if on_bound else ""
            text += f" It is the direct wave, so {widen}{self._source_remedy()}"
            if len(self.residual) > 2:
                text += " If the other traces fit, drop this one."
            return f"{text} Failing that, {self._layers_remedy()}."
        depth, bounds = self._reflector_depth(arrival), self.record.bounds
        shallowest, deepest = (bounds.interfaces.min(), bounds.interfaces.max()) if bounds.layers > 1 else (0, np.inf)
        if not shallowest <= depth <= deepest:
            side, limit = ("below", deepest) if depth > deepest else ("above", shallowest)
            return (
                f"{text} As an echo it comes from a depth of about {depth:.3g}, but no interface may lie {side} "
                f"{limit:g}. Widen the bounds on depth, or leave it out with a window."
            )
        remedy = "widen the bounds that are reached, or " if on_bound else ""
        return (
            f"{text} As an echo it comes from a depth of about {depth:.3g}, so {remedy}{self._layers_remedy()}. If "
            "it is noise, or a wave that flat layers do not make, leave it out with a window."
        )

    def _weak_echoes(self, unexplained: float) -> str:
        """The direct wave can hide a poor fit to all that follows it, even where no one arrival stands out."""
        prepared = self.prepared
        later = prepared.survey.time > self._direct_times[:, None] + prepared.period
        left = arrivals.unexplained(self.residual * later, prepared)
        echoes = arrivals.beyond_white_noise(prepared.comparison.observed * later, prepared)
        noise = (self.residual**2).sum() - unexplained
        if left < max(_MOST_OF_THE_ECHOES * echoes, noise, _NEGLIGIBLE):
            return ""
        return (
            f"Of the energy that follows the direct wave, {left / max(echoes, left):.0%} is unexplained. Unless it is "
            f"noise in the data's own band, {self._layers_remedy()}."
        )

    def _impossible_time(self) -> str:
        """Evidence against the units: a first arrival that no velocity within the bounds could give."""
        prepared, survey = self.prepared, self.prepared.survey
        if prepared.comparison.wavelet or self.record.window is not None:
            return ""
        distance = np.abs(survey.receivers - survey.source)
        far, velocity = distance.argmax(), self.record.bounds.velocity
        earliest, latest = self.centre + distance[far] / np.array([velocity.max(), velocity.min()])
        onset, is_clear = (values[far] for values in arrivals.first_breaks(prepared))
        if not is_clear or earliest < survey.start or earliest - prepared.period < onset < latest + prepared.period:
            return ""
        return (
            f"Trace {prepared.numbers[far]} has its first break at {onset:.3g} s, but the bounds put it at "
            f"{earliest:.3g} to {latest:.3g} s. Check the units, the velocity bounds and the wavelet's delay."
        )

    def _reflector_depth(self, arrival: arrivals.Arrival) -> float:
        """Of an interface, below the source and the receiver, whose primary reflection this would be."""
        survey = self.prepared.survey
        ends = self.model.travel_time([survey.source, survey.receivers[arrival.trace]])
        return depth_at(self.model, max(arrival.time - self.centre + ends.sum(), 0) / 2)

    def _where(self, arrival: arrivals.Arrival) -> str:
        numbers = self.prepared.numbers
        return f"{arrival.time:.3g} s" + (f" on trace {numbers[arrival.trace]}" if len(numbers) > 1 else "")

    def _search_remedy(self) -> str:
        again = "runs=5" if self.scrutiny.refined or self.scrutiny.own_unknowns else "method='grow' or runs=5"
        return f"the search may have ended in a wrong minimum: try {again}"

    def _layers_remedy(self) -> str:
        bounds, more = self.record.bounds, "allow more unknowns" if self.scrutiny.own_unknowns else "allow more layers"
        if bounds.auto:
            more = "raise max_layers" if self.model.layers == bounds.layers else "fix a larger count of layers"
        return f"{more}; or {self._search_remedy()}"

    def _source_remedy(self) -> str:
        comparison = self.prepared.comparison
        wavelet = "wavelet_window" if comparison.wavelet else "the wavelet's delay and kind"
        is_free = comparison.fit
        gain = "" if is_free else " If amplitude or polarity is unknown, use gain='estimate'."
        return f"check {wavelet}, the depths of the source and receivers, and free_surface.{gain}"
