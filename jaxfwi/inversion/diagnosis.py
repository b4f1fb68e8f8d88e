"""What deserves a look before a result from plane waves is trusted, whichever method found it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion import arrivals
from jaxfwi.inversion.problem import Problem
from jaxfwi.objective.comparison import Residuals
from jaxfwi.objective.reach import depth_at
from jaxfwi.objective.recording import Recording
from jaxfwi.posterior.intervals import Uncertainty

_STOPS_SHORT = 0.05  # swarms and descents end about this near to the data's amplitudes, where growth goes on
_MOST_OF_THE_ECHOES = 0.5  # of the energy that follows the direct wave
_MUCH_FOR_NOISE = 0.02  # of the data's energy
_NEGLIGIBLE = 1e-4  # of the data's energy


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Judges how `model` fits.

    Attributes:
        residual: (traces, samples) modelled less observed, where the observed have unit energy.
        centre: the time of the wavelet's centre, s.
        grown: whether growth found the model.
    """

    problem: Problem
    recording: Recording
    model: LayeredModel
    residual: np.ndarray
    centre: float
    grown: bool

    @property
    def fault(self) -> str:
        """Why the model is no answer, or nothing."""
        if self._fits_little:
            return "The search ended, but its model leaves much of the data unexplained."
        if self._arrival:
            return f"The search ended, but its model leaves an arrival at {self._arrival.time:.3g} s unexplained."
        if self._exceeds_noise:
            return "The search ended, but its model leaves more than noise unexplained."
        return ""

    def warnings(self, residuals: Residuals[np.ndarray], known: Uncertainty, names: list[str]) -> tuple[str, ...]:
        """The gravest first. `names` are those of the free parameters."""
        on_bound, unconstrained = (", ".join(np.array(names, str)[f]) for f in (known.on_bound, known.unconstrained))
        found = [self._poor_fit()] if self._fits_little else []
        if on_bound:
            found.append(f"On a bound: {on_bound}. The best value may lie beyond it, so widen the bounds.")
        if not self._fits_little:
            found.append(self._left_over(self._arrival, bool(on_bound)) if self._arrival else self._spread_out())
        found.append(self._off_trend(residuals.prior))
        if unconstrained:
            found.append(
                f"Unconstrained by the data: {unconstrained}. Fix or tie some of them, or add receivers at depth."
            )
        return tuple(warning for warning in found if warning)

    @cached_property
    def _fits_little(self) -> bool:
        return arrivals.unexplained(self.residual, self.recording) > arrivals.POOR_FIT

    @cached_property
    def _arrival(self) -> arrivals.Arrival | None:
        return arrivals.strongest_arrival(self.residual, self.recording, self._precision)

    @cached_property
    def _exceeds_noise(self) -> bool:
        return arrivals.exceeds_early_noise(self.residual, self.recording, self._precision)

    @property
    def _precision(self) -> float:
        return arrivals.EXACT if self.grown else _STOPS_SHORT

    @cached_property
    def _direct_times(self) -> np.ndarray:
        """(traces,) when the model's direct wave arrives, s."""
        survey = self.recording.survey
        return self.centre + np.abs(self.model.travel_time(survey.receivers) - self.model.travel_time(survey.source))

    def _poor_fit(self) -> str:
        text = f"The residual holds {(self.residual**2).sum():.0%} of the data's energy"
        text += f", and is strongest at {self._where(self._arrival)}." if self._arrival else "."
        if cause := self._impossible_time():
            return f"{text} {cause}"
        return f"{text} Unless it is noise, {self._search_remedy()}. If searches agree, {self._source_remedy()}"

    def _left_over(self, arrival: arrivals.Arrival, on_bound: bool) -> str:
        text = f"An arrival at {self._where(arrival)} is unexplained."
        if arrival.time < self._direct_times[arrival.trace] + self.recording.period / 2:
            widen = "widen the bounds, or " if on_bound else ""
            text += f" It is the direct wave, so {widen}{self._source_remedy()}"
            if len(self.residual) > 2:
                text += " If the other traces fit, drop this one."
            return f"{text} Failing that, {self._layers_remedy()}."
        depth, bounds = self._reflector_depth(arrival), self.problem.bounds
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

    def _spread_out(self) -> str:
        if not self._exceeds_noise:
            return self._weak_echoes() or self._in_band()
        return (
            f"The residual holds {(self.residual**2).sum():.2%} of the data's energy, which is far above the noise "
            f"before the first arrival. Unless the record's start was muted, {self._layers_remedy()}."
        )

    def _weak_echoes(self) -> str:
        """The direct wave can hide a poor fit to all that follows it, even where no one arrival stands out."""
        recording = self.recording
        later = recording.survey.time > self._direct_times[:, None] + recording.period
        left = arrivals.unexplained(self.residual * later, recording)
        echoes = arrivals.beyond_white_noise(recording.comparison.observed * later, recording)
        noise = (self.residual**2).sum() - arrivals.unexplained(self.residual, recording)
        if left < max(_MOST_OF_THE_ECHOES * echoes, noise, _NEGLIGIBLE):
            return ""
        return (
            f"Of the energy that follows the direct wave, {left / max(echoes, left):.0%} is unexplained. Unless it is "
            f"noise in the data's own band, {self._layers_remedy()}."
        )

    def _in_band(self) -> str:
        """A residual with no arrival and no quiet start to compare with may be noise, or a wrong model."""
        if (left := arrivals.unexplained(self.residual, self.recording)) < _MUCH_FOR_NOISE:
            return ""
        return (
            f"The residual holds {left:.0%} of the data's energy, in their own band. Unless that is the noise, "
            f"{self._layers_remedy()}."
        )

    def _off_trend(self, deviations: np.ndarray) -> str:
        trend = self.recording.comparison.trend
        if not trend or (tolerances := np.sqrt(2 * trend.samples * np.mean(deviations**2))) <= 3:
            return ""
        return (
            f"The model departs from the trend by {tolerances * trend.tolerance:.0%} RMS, because the data overrule "
            "it. Check the density and the gain; or lower trend_tolerance."
        )

    def _impossible_time(self) -> str:
        """Evidence against the units: a first arrival that no velocity within the bounds could give."""
        recording, survey = self.recording, self.recording.survey
        if recording.comparison.wavelet or self.problem.window is not None:
            return ""
        distance = np.abs(survey.receivers - survey.source)
        far, velocity = distance.argmax(), self.problem.bounds.velocity
        earliest, latest = self.centre + distance[far] / np.array([velocity.max(), velocity.min()])
        onset, is_clear = (values[far] for values in arrivals.first_breaks(recording))
        if not is_clear or earliest < survey.start or earliest - recording.period < onset < latest + recording.period:
            return ""
        return (
            f"Trace {recording.numbers[far]} has its first break at {onset:.3g} s, but the bounds put it at "
            f"{earliest:.3g} to {latest:.3g} s. Check the units, the velocity bounds and the wavelet's delay."
        )

    def _reflector_depth(self, arrival: arrivals.Arrival) -> float:
        """Of an interface, below the source and the receiver, whose primary reflection this would be."""
        survey = self.recording.survey
        ends = self.model.travel_time([survey.source, survey.receivers[arrival.trace]])
        return depth_at(self.model, max(arrival.time - self.centre + ends.sum(), 0) / 2)

    def _where(self, arrival: arrivals.Arrival) -> str:
        numbers = self.recording.numbers
        return f"{arrival.time:.3g} s" + (f" on trace {numbers[arrival.trace]}" if len(numbers) > 1 else "")

    def _search_remedy(self) -> str:
        again = "runs=5" if self.grown else "method='grow' or runs=5"
        return f"the search may have ended in a wrong minimum: try {again}"

    def _layers_remedy(self) -> str:
        if self.problem.bounds.auto:
            more = (
                "raise max_layers"
                if self.model.layers == self.problem.bounds.layers
                else "fix a larger count of layers"
            )
        else:
            more = "allow more layers"
        return f"{more}; or {self._search_remedy()}"

    def _source_remedy(self) -> str:
        comparison = self.recording.comparison
        wavelet = "wavelet_window" if comparison.wavelet else "the wavelet's delay and kind"
        gain = (
            ""
            if comparison.fit_gain or comparison.wavelet
            else " If amplitude or polarity is unknown, use gain='estimate'."
        )
        return f"check {wavelet}, the depths of the source and receivers, and free_surface.{gain}"
