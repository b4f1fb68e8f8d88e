"""Traces with no offsets, as a data term."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel, depth_at
from jaxfwi.errors import InputError, warn
from jaxfwi.objective import misfits
from jaxfwi.objective.checks import check_layers
from jaxfwi.objective.conditioning import sample_weights
from jaxfwi.objective.findings import Finding, Review, Scrutiny
from jaxfwi.objective.likelihood import TraceLikelihood
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.plane import arrivals
from jaxfwi.objective.plane.diagnosis import Diagnosis
from jaxfwi.objective.plane.noise import noise_of
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.term import Checks, DataTerm
from jaxfwi.objective.waveforms import DIRECTIONS_AT_ONCE, Pipeline, Waveforms
from jaxfwi.programs.program import program
from jaxfwi.signals.filters import flat_top
from jaxfwi.waves.finite_difference.layout import NO_ATTENUATION
from jaxfwi.waves.fusion import OPTIONS
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.simulate import Solver, kernel_of
from jaxfwi.waves.survey import duration_of


def plane_waves_of(traces: Selection, solver: Solver) -> PlaneWaves:
    prepared = Prepared.of(traces)
    check_layers(prepared, "receivers")
    if traces.record.window is not None and (finding := _undetermined_gain(prepared)):
        warn(finding.text)
    return (PlaneTransmissions if prepared.transmission else PlaneWaves)(prepared, solver)


class PlaneLikelihood(TraceLikelihood):
    """Of sampled traces whose noise is white, or is shaped like their own spectrum."""

    def __init__(self, prepared: Prepared) -> None:
        super().__init__(prepared.comparison)
        self.prepared, self.independent = prepared, self.observed.size

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        return noise_of(data.reshape(self.observed.shape), self.prepared, self, uniform_energy)

    def only_noise(self, data: np.ndarray) -> bool:
        return not arrivals.holds_signal(data.reshape(self.observed.shape), self.prepared, self.limits)


class PlaneWaves(Waveforms):
    """They give times and contrasts. Here they are reflections alone: the instruments lie above every interface."""

    end = np.inf  # s, after which the record is faded out

    def __init__(self, prepared: Prepared, solver: Solver) -> None:
        bounds, self.comparison = prepared.record.bounds, prepared.comparison
        with jax.core.eval_context():
            kernel = kernel_of(solver, prepared.simulated, Extent.within(bounds))
        super().__init__(prepared, kernel, self.comparison, self.comparison.observed.size)
        self.prepared, self.solver, self.is_exact = prepared, solver, isinstance(solver, Reflectivity)
        most = 8 * math.ceil(bounds.layers / 8) + 2  # growth uses two spare layers
        self.layer_counts = (*(count for count in (10, 34, 130, 514) if bounds.auto and count < most), most)

    @cached_property
    def exact(self) -> PlaneWaves:
        return self if self.is_exact else type(self)(self.prepared, Reflectivity())

    def as_term(self) -> DataTerm:
        resolution = Resolution(
            *(self.period, self.period / 2, 2 * self.period, self.horizon, self.farthest_reach),
            lambda model: (0.0, self.horizon(model)),
            fixes_averages=False,
            resolves_beds=True,
        )
        return DataTerm(
            "the traces",
            self,
            PlaneLikelihood(self.prepared),
            _PlaneChecks(self),
            resolution,
            self.solver,
            self.prepared.settings,
            make_exact=None if self.is_exact else lambda: self.exact.as_term(),
        )

    def until(self, end: float) -> PlaneWaves:
        """The record's start alone. It compiles nothing."""
        part = copy.copy(self)
        part.end = end
        return part

    def residuals(self, models: LayeredModel) -> Residuals:
        found = super().residuals(models)
        if self.end == np.inf:
            return found
        fade = flat_top(self.prepared.survey.time, -np.inf, self.end + self.period / 2, self.period)
        observed = (self.comparison.observed * fade).ravel()
        modelled = found.data * np.tile(fade, len(self.numbers)) + observed
        if self.comparison.fit:  # the gain again, from this part alone
            modelled *= (modelled @ observed / ((modelled**2).sum(axis=1) + 1e-12))[:, None]
        return replace(found, data=modelled - observed)

    def checked(self, model: LayeredModel) -> LayeredModel:
        if model.q is not None and not self.is_exact:
            raise InputError(NO_ATTENUATION)
        return model

    def derivatives(self, pipeline: Pipeline, row: np.ndarray, directions: np.ndarray) -> Array:
        """On the exact solver, because a grid's errors can make a parameter look constrained that is not."""
        return _derivatives(replace(self.exact.pipeline, arrays=pipeline.arrays), row, directions)

    def horizon(self, model: LayeredModel, end: float | None = None) -> float:
        """The depth from which a reflection returns at the time `end`, or by the record's own end."""
        survey = self.prepared.simulated
        duration = duration_of(survey) - max(survey.time[-1] - (self.end if end is None else end), 0)
        source, deepest = model.travel_time([survey.source, survey.receivers.max()])
        return depth_at(model, max(min((duration + source + deepest) / 2, duration + source), 0))

    def farthest_reach(self, model: LayeredModel) -> float:
        return self.horizon(model, np.inf if self.record.window is None else np.max(self.record.window))


class PlaneTransmissions(PlaneWaves):
    """Waves that pass through interfaces on their way, as down a well."""

    def farthest_reach(self, model: LayeredModel) -> float:
        """Reflections from below are faint, so only as far as the instruments or the last reflector found."""
        deepest = self.prepared.deepest
        if (last := model.interfaces.max(initial=0)) > deepest:
            deepest = last + model.velocity[-1] * self.period / 2
        return float(min(super().farthest_reach(model), deepest))


class _PlaneChecks(Checks):
    def __init__(self, waves: PlaneWaves) -> None:
        self.waves = waves

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        prepared, observed = self.waves.prepared, self.waves.comparison.observed
        residual = residuals.data.reshape(observed.shape)
        traces = prepared.fit_of(observed + residual, self.waves.fitted(model)[1] if prepared.comparison.fit else None)
        centre = prepared.simulated.wavelet.centre
        if pulse := traces.wavelet:  # it has noise at all times, so its peak stands for its centre
            centre = pulse.start + pulse.dt * float(np.abs(pulse.values).argmax())
        findings = list(Diagnosis(prepared, model, centre, scrutiny).findings(residual, residuals.trend, self.limits))
        finding = _undetermined_gain(prepared)
        if finding and (prepared.record.window is not None or self._fits_as_well_if_weaker(model)):
            findings.insert(0, finding)
        return Review(findings, traces)

    def _fits_as_well_if_weaker(self, model: LayeredModel) -> bool:
        """Whether the data fit about as well with every contrast halved. Only multiples can tell the two apart."""
        impedance = model.velocity if model.density is None else model.velocity * model.density
        densities = np.array([impedance, np.sqrt(impedance[0] * impedance)]) / model.velocity
        ours, weaker = self.waves.exact.misfit(LayeredModel(model.velocity, model.interfaces, densities, model.q))
        return bool(weaker < 1.5 * ours + 1e-6)


def _undetermined_gain(prepared: Prepared) -> Finding | None:
    """If surface traces of unknown amplitude leave out the direct wave, the one arrival whose size is known."""
    record, comparison, time = prepared.record, prepared.comparison, prepared.survey.time
    # With no `wavelet_window`, an estimated wavelet was found from the direct wave, which was therefore there.
    if comparison.scale is not None or prepared.transmission or (comparison.wavelet and record.wavelet_window is None):
        return None
    centre = np.asarray(record.wavelet_window).mean() if comparison.wavelet else prepared.survey.wavelet.centre
    direct = centre + prepared.distances / record.bounds.velocity[0].mean()
    window = sample_weights(prepared, time)
    if any(np.interp(arrival, time, row, left=0) >= 0.5 for arrival, row in zip(direct, window, strict=True)):
        return None
    cause = "start: the record" if record.window is None else "window: it"
    trend = "" if record.trend is None else " A trend does not settle it, and the intervals are too narrow."
    return Finding(
        "undetermined_gain",
        f"{cause} omits the direct wave while the amplitude is free, so the gain is not determined: weak contrasts, "
        f"even of the wrong sign, fit as well as the true ones.{trend} Include the direct wave, or give the gain. A "
        "stacked section needs a post-stack inversion tool.",
    )


@program(options=OPTIONS)
def _derivatives(pipeline: Pipeline, row: Array, directions: Array) -> Array:
    # The user's own misfit may have no derivative.
    squares = replace(pipeline, comparison=replace(pipeline.comparison, misfit=misfits.l2))

    def terms(row: Array) -> Array:
        found = squares.of_model(squares.models(row))
        return jnp.append(found.data, found.trend)

    return lax.map(jax.linearize(terms, row)[1], directions, batch_size=DIRECTIONS_AT_ONCE)
