"""What deserves a look before a result from plane waves is trusted, whichever method found it."""

from collections.abc import Iterator

import numpy as np

from jaxfwi.earth.model import LayeredModel, depth_at
from jaxfwi.objective.findings import Finding, Limits, Scrutiny, Severity
from jaxfwi.objective.plane.arrivals import (
    EXACT,
    Arrival,
    beyond_white_noise,
    exceeds_early_noise,
    first_breaks,
    strongest_arrival,
    unexplained,
)
from jaxfwi.objective.plane.prepared import Prepared

_STOPS_SHORT = 0.05  # swarms and descents end about this near to the data's amplitudes, where growth goes on
_MOST_REFLECTIONS = 0.5  # of the energy that follows the direct wave
_FEWEST_RECEIVERS, _ALIKE = 12, 0.6  # for neighbouring traces to be compared, and a correlation between those
_NEGLIGIBLE = 1e-4  # of the data's energy


class Diagnosis:
    """Judges how `model` fits, and words the remedies. `centre` is the time of the wavelet's centre, s."""

    def __init__(self, prepared: Prepared, model: LayeredModel, centre: float, scrutiny: Scrutiny) -> None:
        self._prepared, self._model, self._centre, self._scrutiny = prepared, model, centre, scrutiny
        survey, bounds, comparison = prepared.survey, prepared.record.bounds, prepared.comparison
        # The travel times from the surface to the source and to each receiver give those of the direct wave, and
        # those of a primary reflection from below both.
        source, receivers = model.travel_time(survey.source), model.travel_time(survey.receivers)
        self._direct, self._from_surface = centre + np.abs(receivers - source), source + receivers

        again = "runs=5" if scrutiny.refined or scrutiny.own_unknowns else "method='grow' or runs=5"
        self._search_again = f"the search may have ended in a wrong minimum: try {again}"
        more = "allow more unknowns" if scrutiny.own_unknowns else "allow more layers"
        if bounds.auto:
            more = "raise max_layers" if model.layers == bounds.layers else "fix a larger count of layers"
        self._more_layers = f"{more}; or {self._search_again}"
        wavelet = "wavelet_window" if comparison.wavelet else "the wavelet's delay and kind"
        gain = "" if comparison.fit else " If amplitude or polarity is unknown, use gain='estimate'."
        self._check_source = f"check {wavelet}, the depths of the source and receivers, and free_surface.{gain}"

    def findings(self, residual: np.ndarray, deviations: np.ndarray, limits: Limits) -> Iterator[Finding]:
        """Of the model's (traces, samples) residual, and its `deviations` from any trend."""
        prepared, precision = self._prepared, EXACT if self._scrutiny.refined else _STOPS_SHORT
        arrival, left = strongest_arrival(residual, prepared, precision), unexplained(residual, prepared)
        energy = (residual**2).sum()
        if left > limits.poor_fit:
            where = f", and is strongest at {self._where(arrival)}" if arrival else ""
            cause = self._impossible_time() or (
                f"Unless it is noise, {self._search_again}. If searches agree, {self._check_source}"
            )
            text = f"The residual holds {energy:.0%} of the data's energy{where}. {cause}"
            yield Finding("poor_fit", text, Severity.WRONG)
        elif self._differs_by_receiver(residual):
            text = (
                f"The residual holds {energy:.1%} of the data's energy, and differs from one receiver to the next, as "
                "no waves in flat layers do. That is usual in the field, from uneven coupling and scattered waves."
            )
            yield Finding("uneven_receivers", text)
        elif arrival:
            text = f"An arrival at {self._where(arrival)} is unexplained. {self._origin(arrival)}"
            yield Finding("unexplained_arrival", text, Severity.INCOMPLETE)
        elif exceeds_early_noise(residual, prepared, precision):
            text = (
                f"The residual holds {energy:.2%} of the data's energy, which is far above the noise before the "
                f"first arrival. Unless the record's start was muted, {self._more_layers}."
            )
            yield Finding("systematic_residual", text, Severity.INCOMPLETE)
        elif share := self._reflections_left(residual, noise=energy - left):
            yield Finding(
                "weak_reflections",
                f"Of the energy that follows the direct wave, {share:.0%} is unexplained. Unless it is noise in the "
                f"data's own band, {self._more_layers}.",
            )
        elif left > limits.negligible:  # with no arrival and no quiet start, this may be noise or a wrong model
            yield Finding(
                "large_residual",
                f"The residual holds {left:.0%} of the data's energy, in their own band. Unless that is the noise, "
                f"{self._more_layers}.",
            )
        trend = prepared.comparison.trend
        if trend and (tolerances := np.sqrt(2 * trend.samples * np.mean(deviations**2))) > 3:
            yield Finding(
                "departs_from_trend",
                f"The model departs from the trend by {tolerances * trend.tolerance:.0%} RMS, because the data "
                "overrule it. Check the density and the gain; or lower trend_tolerance.",
            )

    def _differs_by_receiver(self, residual: np.ndarray) -> bool:
        """Whether it does, down a well whose receivers are so close that any missing wave would be alike on them.

        So does noise, which may hide such a wave. But that is as strong before the direct wave as after it.
        """
        survey, period = self._prepared.survey, self._prepared.period
        order, early = np.argsort(survey.receivers), survey.time < self._direct[:, None] - period
        before, after = ((residual**2 * part).sum(axis=1) / part.sum(axis=1).clip(1) for part in (early, ~early))
        if (early.any(axis=1) & (after > 4 * before)).sum() < max(_FEWEST_RECEIVERS, len(order) / 2):
            return False
        left, fitted = (
            (traces[1:] * traces[:-1]).sum() / ((traces**2).sum() + 1e-300)
            for traces in (residual[order], (self._prepared.comparison.observed + residual)[order])
        )
        return bool(fitted > _ALIKE and left < _ALIKE * fitted)

    def _origin(self, arrival: Arrival) -> str:
        """What an unexplained arrival may be, and what to do about it."""
        (trace, time), on_bound = arrival, self._scrutiny.on_bound
        if time < self._direct[trace] + self._prepared.period / 2:
            widen = "widen the bounds, or " * on_bound
            drop = " If the other traces fit, drop this one." * (len(self._direct) > 2)
            return f"It is the direct wave, so {widen}{self._check_source}{drop} Failing that, {self._more_layers}."
        depth = depth_at(self._model, max(time - self._centre + self._from_surface[trace], 0) / 2)
        text = f"As a reflection it comes from a depth of about {depth:.3g}"
        allowed = self._prepared.record.bounds.interfaces
        if allowed.size and (limit := np.clip(depth, allowed.min(), allowed.max())) != depth:
            return (
                f"{text}, but no interface may lie {'below' if depth > limit else 'above'} {limit:g}. Widen the "
                "bounds on depth, or leave it out with a window."
            )
        return (
            f"{text}, so {'widen the bounds that are reached, or ' * on_bound}{self._more_layers}. If it is noise, or "
            "a wave that flat layers do not make, leave it out with a window."
        )

    def _reflections_left(self, residual: np.ndarray, noise: float) -> float:
        """The unexplained share of all that follows the direct wave, which can hide a poor fit; or 0 if it is small."""
        prepared = self._prepared
        later = prepared.survey.time > self._direct[:, None] + prepared.period
        left = unexplained(residual * later, prepared)
        whole = beyond_white_noise(prepared.comparison.observed * later, prepared)
        return 0 if left < max(_MOST_REFLECTIONS * whole, noise, _NEGLIGIBLE) else left / max(whole, left)

    def _impossible_time(self) -> str:
        """A sign of wrong units, if there is one: a first arrival that no velocity within the bounds could give."""
        prepared, survey = self._prepared, self._prepared.survey
        if prepared.comparison.wavelet or prepared.record.window is not None:
            return ""
        far, velocity = prepared.distances.argmax(), prepared.record.bounds.velocity
        earliest, latest = self._centre + prepared.distances[far] / np.array([velocity.max(), velocity.min()])
        onset, is_clear = (values[far] for values in first_breaks(prepared))
        if not is_clear or earliest < survey.start or earliest - prepared.period < onset < latest + prepared.period:
            return ""
        return (
            f"Trace {prepared.numbers[far]} has its first break at {onset:.3g} s, but the bounds put it at "
            f"{earliest:.3g} to {latest:.3g} s. Check the units, the velocity bounds and the wavelet's delay."
        )

    def _where(self, arrival: Arrival) -> str:
        numbers = self._prepared.numbers
        return f"{arrival.time:.3g} s" + f" on trace {numbers[arrival.trace]}" * (len(numbers) > 1)
