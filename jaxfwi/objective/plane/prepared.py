"""Preparing traces for a solver that gives samples in time: one for plane waves, or the user's own.

An unknown wavelet is estimated from the traces of a known probe, a Ricker wavelet that covers the data's band.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from jaxfwi.earth.extent import Extent
from jaxfwi.errors import InputError
from jaxfwi.objective.comparison import TraceComparison
from jaxfwi.objective.conditioning import Conditioning, band_pass, sample_weights
from jaxfwi.objective.findings import FittedTraces
from jaxfwi.objective.likelihood import trend_of
from jaxfwi.objective.record import is_own
from jaxfwi.objective.selection import Selection, checked_band
from jaxfwi.objective.source import LongWavelet, ShortFilter, Span, shown_wavelet, wavelet_span
from jaxfwi.objective.timing import peak_times
from jaxfwi.signals.filters import Band, decimate, mean_spectrum
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.wavelets import Ricker

_SAMPLES_PER_PERIOD = 6  # at the band's upper corner; the filter is below 2e-4 at the Nyquist frequency
_TAPS_PER_PERIOD = 4.4  # of the probe, so that none of its frequencies is aliased
_MOST_TAPS = 96  # a wavelet that needs more is long enough to be simply cut short
_DIRECT_PULSE = 1.4  # periods on either side of its centre
_ANY_PULSE = -1.5, 5.0  # periods from time zero, where no direct wave can be counted on


@dataclass(frozen=True, eq=False)
class Prepared(Selection):
    """The traces in use, with their comparison. Their `spectrum` and `period` are those of the conditioned data.

    Attributes:
        simulated: the survey whose traces the comparison takes. With an unknown wavelet it has the probe, and lasts
            longer than the record.
        transmission: whether plane waves may cross an interface on their way from the source to a receiver.
    """

    comparison: TraceComparison
    simulated: Any
    transmission: bool

    @classmethod
    def of(cls, traces: Selection, kept: np.ndarray | None = None) -> Prepared:
        """`kept` is a further (samples,) weight on all the traces."""
        record, band, own = traces.record, checked_band(traces.record), is_own(traces.record.solver)
        if not own:
            traces = _decimated(traces, band)
        survey = simulated = traces.survey
        weighted = any(setting is not None for setting in (record.window, record.mute, record.time_power, kept))
        window = sample_weights(traces, survey.time) * (1 if kept is None else kept) if weighted else None
        conditioning = band_pass(survey.time, band, window)
        output_unit = 1.0 if own else getattr(survey.wavelet, "peak", 1.0)  # kernels give traces per unit of that peak
        comparison = TraceComparison.of(traces, traces.data, conditioning, output_unit)
        if (
            comparison.conditioning.normalize
            and record.mute is None
            and (silent := ~conditioning(traces.data).any(axis=1)).any()
        ):
            raise InputError(f"window: trace {traces.numbers[silent][0]} is silent in it. Widen it, or drop the trace.")

        frequency, spectrum = mean_spectrum(comparison.observed, survey.dt)
        period = 1 / np.average(frequency[1:], weights=spectrum[1:] ** 2 + 1e-300)
        highest = band[1] if band[1] < np.inf else frequency[spectrum >= spectrum.max() / 100][-1]
        traces = replace(traces, spectrum=spectrum, period=period, band=(band[0], highest))
        is_plane = getattr(survey, "offsets", 0) is None
        transmission = is_plane and traces.deepest > Extent.within(record.bounds).shallowest
        if traces.estimates_wavelet:
            if transmission and len(np.unique(survey.receivers)) >= 3:  # which are enough to fix any wavelet
                span, is_long = record.wavelet_window is not None and wavelet_span(traces, _ANY_PULSE), True
            elif own or record.wavelet_window is not None:
                span, is_long = wavelet_span(traces, _ANY_PULSE), False
            else:
                span, is_long = _direct_pulse(traces, conditioning), False
            simulated, wavelet = _probing(traces, comparison.conditioning, span or None, is_long, may_be_long=is_plane)
            comparison = replace(comparison, wavelet=wavelet, fit="gain")
        trend = trend_of(traces, survey.time[-1] - simulated.wavelet.centre, 2 - transmission, len(traces.rows))
        membership = 1.0 * traces.membership if comparison.fit and traces.shot.any() else None
        selected = {each.name: getattr(traces, each.name) for each in fields(traces)}
        comparison = replace(comparison, trend=trend, membership=membership)
        return cls(**selected, comparison=comparison, simulated=simulated, transmission=transmission)

    def fit_of(self, modelled: np.ndarray, source: np.ndarray | None) -> FittedTraces:
        """From what `Comparison.fitted` gives for one model. With no `source`, none was fitted."""
        comparison, dt, wavelet = self.comparison, self.survey.dt, None
        if source is not None and (estimator := comparison.wavelet):
            probe, kind = self.simulated.wavelet, "pulse" if getattr(self.survey, "offsets", 0) is None else "source"
            if isinstance(estimator, ShortFilter):  # the first shot's filter, applied to the probe
                time = np.arange(probe.span[0], probe.span[1], dt)
                pulse = np.convolve(
                    np.kron(source[0, ::-1], np.eye(estimator.stride)[0]), getattr(probe, kind)(time).cumsum()
                )
                pulse, start = np.pad(pulse, len(pulse)), time[0] - dt * len(pulse)
            else:
                pulse, start = np.roll(source[0], lead := source.size // 4), -lead * dt
            spectrum = np.fft.rfft(pulse)  # outside the band, it is only noise
            pulse = np.fft.irfft(spectrum * comparison.conditioning.gain(len(spectrum)), len(pulse))
            wavelet = shown_wavelet(pulse, dt, start, kind)
        gain = None if source is None else comparison.gain_of(source)
        return self.shown(
            self.survey.time, comparison.observed * comparison.unit, modelled * comparison.unit, wavelet, gain
        )


def _decimated(traces: Selection, band: Band) -> Selection:
    """Band-passed data are often oversampled. Comparing fewer samples is quicker, and loses nothing."""
    survey, longest = traces.survey, 1 / (_SAMPLES_PER_PERIOD * band[1])
    if not traces.estimates_wavelet:
        longest = min(longest, 0.4 / survey.wavelet.highest_frequency(1e-3))
    factor = max(1, min(int(longest / survey.dt), survey.samples // 64))
    data = decimate(traces.data, factor)
    return replace(traces, data=data, survey=replace(survey, dt=survey.dt * factor, samples=data.shape[1]))


def _direct_pulse(traces: Selection, conditioning: Conditioning) -> Span:
    """A wavelet as long as the record would explain surface traces with any model, so keep to the direct pulse."""
    nearest = traces.distances.argmin()
    arrival = peak_times(traces)[nearest]
    if conditioning.window is not None and np.interp(arrival, traces.survey.time, conditioning.window[nearest]) < 0.5:
        raise InputError(
            f"window: it omits the direct wave, at {arrival:g} s, from which the wavelet is estimated. Widen it, or "
            "give the wavelet."
        )
    centre = arrival - traces.distances[nearest] / traces.record.bounds.velocity[0].mean()
    return centre - _DIRECT_PULSE * traces.period, centre + _DIRECT_PULSE * traces.period


def _probing(
    traces: Selection, conditioning: Conditioning, span: Span | None, is_long: bool, may_be_long: bool
) -> tuple[Survey, ShortFilter | LongWavelet]:
    """The survey to simulate, and the estimator that turns its traces into those of the best wavelet."""
    survey, dt = traces.survey, traces.survey.dt
    # The probe's frequency sets the shapes of arrays. It is rounded up to half an octave, so that few programs compile.
    finest = 0.155 / dt
    probe = Ricker(finest / 2 ** (max(math.floor(2 * math.log2(finest / (0.7 * traces.band[1]))), 0) / 2), delay=0.0)

    def longer(wavelet: Ricker, before: int, after: int) -> Survey:
        return replace(
            survey, wavelet=wavelet, start=survey.start - before * dt, samples=before + survey.samples + after
        )

    if span and not is_long:
        stride = int(1 / (_TAPS_PER_PERIOD * probe.frequency * dt))
        # Each tap's own pulse lasts for about a period of the probe, which is part of the span.
        taps = 4 * max(math.ceil((np.ptp(span) - 1 / probe.frequency) / (4 * stride * dt)), 1)
        if taps <= _MOST_TAPS or not may_be_long:
            length = (taps - 1) * stride
            earliest = replace(probe, delay=np.mean(span) - length * dt / 2)
            return longer(earliest, length, 0), ShortFilter.of(traces, survey.samples, taps, stride, integrate=True)
    probed = longer(probe, max(math.ceil((survey.start - probe.span[0]) / dt), 0), math.ceil(2 * probe.span[1] / dt))
    return probed, LongWavelet.of(traces, probed, conditioning, span)
