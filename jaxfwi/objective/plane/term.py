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
from jaxfwi.errors import InputError
from jaxfwi.objective import misfits
from jaxfwi.objective.findings import Finding, FittedTraces, Review, Scrutiny
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.plane import arrivals, checks
from jaxfwi.objective.plane.diagnosis import Diagnosis
from jaxfwi.objective.plane.noise import noise_of
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.record import Record
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import DataTerm
from jaxfwi.objective.waveforms import DIRECTIONS_AT_ONCE, Pipeline, Waveforms
from jaxfwi.programs.program import program
from jaxfwi.signals.filters import flat_top
from jaxfwi.waves.finite_difference.layout import NO_ATTENUATION
from jaxfwi.waves.fusion import OPTIONS, SOONER
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.simulate import Solver, chosen, kernel_of
from jaxfwi.waves.survey import duration_of, wavelet_of
from jaxfwi.waves.wavelets import SampledWavelet


def plane_waves_of(record: Record) -> PlaneWaves:
    checks.refuse_what_needs_offsets(record)
    prepared = Prepared.of(record)
    checks.check_setup(record, prepared)
    kind = PlaneTransmissions if prepared.transmission else PlaneWaves
    return kind(record, prepared, chosen(record.solver, record.survey, Extent.within(record.bounds)))


class PlaneWaves(Waveforms):
    """They give times and contrasts. Here they are echoes alone: the instruments lie above every interface."""

    end = np.inf  # s, after which the record is faded out

    def __init__(self, record: Record, prepared: Prepared, solver: Solver) -> None:
        with jax.core.eval_context():
            kernel = kernel_of(solver, prepared.simulated, Extent.within(record.bounds))
        super().__init__(record, solver, kernel, prepared.comparison)
        self.prepared, self.period, self.numbers = prepared, prepared.period, prepared.numbers
        most = 8 * math.ceil(record.bounds.layers / 8) + 2  # growth uses two spare layers
        self.layer_counts = (*(count for count in (10, 34, 130, 514) if record.bounds.auto and count < most), most)

    @cached_property
    def exact(self) -> PlaneWaves:
        return self if self.is_exact else type(self)(self.record, self.prepared, Reflectivity())

    def as_term(self) -> DataTerm:
        return replace(super().as_term(), make_exact=None if self.is_exact else lambda: self.exact.as_term())

    def resolution(self) -> Resolution:
        return replace(super().resolution(), fixes_averages=False, resolves_beds=True)

    @property
    def is_exact(self) -> bool:
        return isinstance(self.solver, Reflectivity)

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
        if self.prepared.comparison.fit_gain:  # again, from this part alone
            modelled *= (modelled @ observed / ((modelled**2).sum(axis=1) + 1e-12))[:, None]
        return replace(found, data=modelled - observed)

    def checked(self, model: LayeredModel) -> LayeredModel:
        if model.q is not None and self.exact is not self:
            raise InputError(NO_ATTENUATION)
        return model

    def derivatives(self, pipeline: Pipeline, row: np.ndarray, directions: np.ndarray) -> Array:
        """On the exact solver, because a grid's errors can make a parameter look constrained that is not."""
        return _derivatives(replace(self.exact.pipeline, arrays=pipeline.arrays), row, directions)

    def horizon(self, model: LayeredModel) -> float:
        return self._echo_depth(model, self.end)

    def farthest_reach(self, model: LayeredModel) -> float:
        return self._echo_depth(model, np.inf if self.record.window is None else np.max(self.record.window))

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        return noise_of(self._rows(data), self.prepared, self, uniform_energy)

    def only_noise(self, data: np.ndarray) -> bool:
        return not arrivals.holds_signal(self._rows(data), self.prepared, self.limits)

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        prepared, traces = self.prepared, self._fitted(model, residuals)
        # An estimated wavelet has noise at all times, so its peak stands for its centre.
        centre = wavelet_of(prepared.simulated).centre
        if pulse := traces.wavelet:
            centre = pulse.start + pulse.dt * float(np.abs(pulse.values).argmax())
        diagnosis = Diagnosis(self.record, prepared, self.limits, model, self._rows(residuals.data), centre, scrutiny)
        findings = list(diagnosis.findings(residuals.trend))
        if checks.lacks_direct_wave(self.record, prepared) and (
            self.record.window is not None or self._fits_as_well_if_weaker(model)
        ):
            findings.insert(0, Finding("undetermined_gain", checks.undetermined_gain(self.record)))
        return Review(findings, traces)

    def _rows(self, data: np.ndarray) -> np.ndarray:
        return data.reshape(self.comparison.observed.shape)

    def _echo_depth(self, model: LayeredModel, end: float) -> float:
        """From which an echo returns at the time `end`, or by the record's own end."""
        survey = self.prepared.simulated
        duration = duration_of(survey) - max(survey.time[-1] - end, 0)
        source, deepest = model.travel_time([survey.source, survey.receivers.max()])
        return depth_at(model, max(min((duration + source + deepest) / 2, duration + source), 0))

    def _fits_as_well_if_weaker(self, model: LayeredModel) -> bool:
        """Whether the data fit about as well with every contrast halved. Only multiples can tell the two apart."""
        impedance = model.velocity if model.density is None else model.velocity * model.density
        densities = np.array([impedance, np.sqrt(impedance[0] * impedance)]) / model.velocity
        ours, weaker = self.exact.misfit(replace(model, density=densities))
        return bool(weaker < 1.5 * ours + 1e-6)

    def _fitted(self, model: LayeredModel, residuals: Residuals) -> FittedTraces:
        prepared, comparison, wavelet, gain = self.prepared, self.prepared.comparison, None, None
        observed = comparison.observed * prepared.norm
        modelled = observed + self._rows(residuals.data) * prepared.norm
        if comparison.wavelet:
            wavelet = self._wavelet(np.asarray(_pulse(self.pipeline, self.padded(model)), float))
        elif self.record.gain == "estimate" and not comparison.conditioning.normalize:
            simulated = np.asarray(_simulated(self.pipeline, self.padded(model)), float)
            ungained = comparison.conditioning(simulated * wavelet_of(self.record.survey).peak)
            gain = float((modelled * ungained).sum() / ((ungained**2).sum() + 1e-300))
        survey = prepared.survey
        places = {"receivers": survey.receivers, "shots": survey.shots}
        return FittedTraces(survey.time, observed, modelled, self.numbers, **places, wavelet=wavelet, gain=gain)

    def _wavelet(self, pulse: np.ndarray) -> SampledWavelet | None:
        """From an estimated pulse in the FFT's order. Outside the band it is only noise."""
        if not np.isfinite(pulse).all() or not pulse.any():
            return None
        dt, before = self.prepared.survey.dt, len(pulse) // 4
        pulse = np.fft.irfft(np.fft.rfft(pulse) * self.prepared.comparison.conditioning.gain(len(pulse) // 2 + 1))
        return SampledWavelet(np.roll(pulse, before) / np.abs(pulse).max(), dt, "pulse", -before * dt)


class PlaneTransmissions(PlaneWaves):
    """Waves that pass through interfaces on their way, as down a well."""

    def farthest_reach(self, model: LayeredModel) -> float:
        """Echoes from below are faint, so only as far as the instruments or the last echo found."""
        survey = self.prepared.survey
        deepest = max(survey.source, survey.receivers.max())
        if (last := model.interfaces.max(initial=0)) > deepest:
            deepest = last + model.velocity[-1] * self.period / 2
        return float(min(super().farthest_reach(model), deepest))


@program(options=SOONER)
def _simulated(pipeline: Pipeline, model: LayeredModel) -> Array:
    return jnp.asarray(pipeline.kernel.plain(model))


@program(options=SOONER)
def _pulse(pipeline: Pipeline, model: LayeredModel) -> Array:
    return jnp.fft.irfft(pipeline.comparison.pulse(pipeline.kernel.plain(model)))


@program(options=OPTIONS)
def _derivatives(pipeline: Pipeline, row: Array, directions: Array) -> Array:
    # The user's own misfit may have no derivative.
    squares = replace(pipeline, comparison=replace(pipeline.comparison, misfit=misfits.l2))

    def terms(row: Array) -> Array:
        found = squares.of_model(squares.models(row))
        return jnp.append(found.data, found.trend)

    return lax.map(jax.linearize(terms, row)[1], directions, batch_size=DIRECTIONS_AT_ONCE)
