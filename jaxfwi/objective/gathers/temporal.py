"""Comparing gathers trace by trace, from only the frequencies in the band.

The solver gives each trace's response H(s) at s = σ + 2πi k/T. One matrix product turns those into samples,
d(t) = (2/T) Re Σ B H exp(s t), where B is the band-pass. The observed traces go through the same sum, so that both
are filtered alike. The damping σ keeps late arrivals from wrapping around the period T.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.objective.comparison import TraceComparison
from jaxfwi.objective.conditioning import Conditioning, end_taper, sample_weights
from jaxfwi.objective.findings import FittedTraces
from jaxfwi.objective.likelihood import Counted, counted_in_time, trend_of
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.source import ShortFilter, Span, power_of, shown_wavelet, wavelet_span
from jaxfwi.objective.trend import Trend
from jaxfwi.settings import check_limit
from jaxfwi.signals.filters import butterworth, flat_top, smoothed
from jaxfwi.waves.wavelets import laplace_transform

_WRAP_AROUND = 4.0  # σT: an arrival comes round again at 2% of its size
_SKIRTS = 0.6, 1.25  # the band-pass is zero below and above these multiples of its corners
_SAMPLES_PER_PERIOD = 2.2  # at the highest frequency that passes
_FINER = 3  # times as many are shown, since that is too few to draw


@dataclass(frozen=True)
class Style:
    """How the traces of one kind of wave are compared.

    Attributes:
        wavelet_span: of an estimated wavelet, in periods from time zero.
        time_power: samples are weighted by time to this power. 1 undoes spreading, and 2 typical losses too.
        whitening, spreading: and by these powers of the data's inverse mean spectrum, and of the offset.
        legs: how many times the waves cross each layer.
        most_shared: while layers are being added, at most so many traces count as one.
    """

    wavelet_span: Span
    time_power: float = 0.0
    whitening: float = 0.0
    spreading: float = 0.0
    legs: int = 1
    most_shared: float = 2.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class TemporalComparison(TraceComparison):
    """The `TraceComparison` of a solver that gives (traces, frequencies).

    Attributes:
        s: (frequencies,) the complex frequencies that the solver must give.
        synthesis: (2 × frequencies, samples + taps − 1) turns real and imaginary parts into band-passed samples. It
            holds the wavelet, where that is known.
        time: (samples,) of `observed`, s.
        earliest: the time of an estimated wavelet's earliest tap, s.
        period: the data's own, in samples.
    """

    s: np.ndarray
    synthesis: np.ndarray
    time: np.ndarray
    earliest: float
    period: float

    by, floor = "traces", 1e-4

    def responses(self, simulated: Array) -> Array:
        return _parts(simulated) @ self.synthesis

    def changes(self, spectra: Array, tangents: Array) -> Array:
        """(n, values) the first-order change of the residual for each change (n, traces, frequencies) of `spectra`.

        The wavelets are held, and what a change of theirs could undo is then taken out (Kaufman 1975).
        """
        scale, estimator = self.scale_for(spectra), self.wavelet
        traces = responses = self.responses(spectra * scale)
        if isinstance(estimator, ShortFilter):
            traces, filters = estimator(responses, self.observed, self.conditioning)
        conditioned = jax.vmap(jax.linearize(lambda traces: self.conditioned(traces)[0], traces)[1])
        if not isinstance(estimator, ShortFilter):
            return conditioned(self.responses(tangents) * scale).reshape(len(tangents), -1)

        def with_each_shots(formula: str, of_traces: Array, of_shots: Array) -> Array:
            """An `einsum` whose second term has a row for each shot, where the formula has a `t` for each trace."""
            if len(of_shots) == 1:  # one large matrix product is far quicker than many small ones
                return jnp.einsum(formula.replace(",t", ","), of_traces, of_shots[0])
            return jnp.einsum(formula, of_traces, of_shots[estimator.shot])

        # The wavelets go into the synthesis, so that the many changes need no convolution.
        synthesis = jnp.tensordot(filters * scale, estimator.delayed(jnp.asarray(self.synthesis)), axes=1)
        changes = conditioned(with_each_shots("ntf,tfs->nts", _parts(tangents), synthesis))
        basis = conditioned(estimator.delayed(responses))
        changes -= with_each_shots("kts,tnk->nts", basis, estimator.regress(basis, changes).swapaxes(0, 1))
        return changes.reshape(len(tangents), -1)

    def windowed(self, mask: np.ndarray) -> TemporalComparison:
        """With further weights, (traces, 1) or (traces, samples)."""
        chain, norm = self.conditioning, np.linalg.norm(self.observed * mask) + 1e-30
        observed, weights = self.observed * mask / norm, chain.weights
        if chain.normalize:
            weights = np.sign(weights) * np.linalg.norm(observed, axis=1, keepdims=True)
        chain = replace(chain, window=chain.window * mask / norm, weights=weights)
        return replace(self, observed=observed, conditioning=chain)

    def counted(self, residual: np.ndarray) -> Counted:
        return counted_in_time(self.period, residual)

    def fit_of(self, shots: Selection, modelled: np.ndarray, source: np.ndarray) -> FittedTraces:
        """From what `fitted` gives for one model."""
        dt, wavelet = self.time[1] - self.time[0], None
        if self.wavelet:  # the first shot's, within the band: outside it the filter is only noise
            taps = np.pad(source[0, ::-1], margin := source.shape[1])
            passed = np.fft.irfft(np.fft.rfft(taps) * butterworth(np.fft.rfftfreq(len(taps), dt), shots.band))
            wavelet = shown_wavelet(_finer(passed), dt / _FINER, self.earliest - margin * dt)
        time = self.time[0] + dt / _FINER * np.arange(_FINER * len(self.time))
        recorded = time <= shots.survey.time[-1]
        observed, modelled = _finer(np.array([self.observed, modelled]))[..., recorded] * self.unit
        return shots.shown(time[recorded], observed, modelled, wavelet, self.gain_of(source))


def temporal_comparison(shots: Selection, style: Style) -> TemporalComparison:
    """At the fewest frequencies and samples that carry the band."""
    (low, high), recorded, period = shots.band, shots.survey.time, shots.period
    lowest, highest = _SKIRTS[0] * low, min(_SKIRTS[1] * high, 0.5 / shots.survey.dt)
    dt, earliest, taps = 1 / (_SAMPLES_PER_PERIOD * highest), shots.time_zero.min(), 1
    if shots.estimates_wavelet:
        earliest, latest = wavelet_span(shots, style.wavelet_span)
        taps = _rounded_up((latest - earliest) / dt + 1, 2)
    begin = np.clip(earliest - period, recorded[0], recorded[-1] - 4 * dt)
    time = begin + dt * np.arange(_rounded_up((recorded[-1] - begin) / dt, 8))

    cycle = 1.2 * (time[-1] - min(earliest, begin)) + 3 * period
    first = max(math.floor(lowest * cycle), 1)
    frequency = (first + np.arange(_rounded_up(highest * cycle - first, 4))) / cycle
    s, used = _WRAP_AROUND / cycle + 2j * np.pi * frequency, recorded >= begin
    size = 32 * len(time) * len(s)
    check_limit("max_memory_bytes", size, "Bytes to compare one model", "Narrow the band, or use fewer samples.")
    spectra = shots.data[:, used] @ np.exp(-np.outer(recorded[used] - begin, s)) * shots.survey.dt
    power = smoothed((power_of(spectra) / power_of(spectra).sum(axis=1, keepdims=True)).mean(axis=0), len(s) // 8)
    response = flat_top(frequency, lowest, np.inf, 2 * (low - lowest))
    response *= flat_top(frequency, -np.inf, highest, max(2 * (highest - high), high / 10))
    response *= 2 / cycle * (power / power.max() + 1e-3) ** (-style.whitening / 2)

    def synthesis_at(times: np.ndarray) -> np.ndarray:
        """(frequencies, times) complex: the real part of spectra times this is the filtered traces."""
        return response[:, None] * np.exp(np.outer(s, times))

    if shots.estimates_wavelet:
        synthesis = synthesis_at(begin - earliest + dt * np.arange(1 - taps, len(time)))
    else:
        synthesis = synthesis_at(time) * laplace_transform(shots.survey.wavelet, s)[:, None]
    window = sample_weights(shots, time, style.time_power)
    window *= end_taper(recorded, time, period, begun_late=recorded[0] > shots.time_zero.min() + period)
    window *= (shots.offsets / (shots.offsets.max() or 1) + 1e-3)[:, None] ** style.spreading
    largest, data = np.abs(synthesis).max(), (spectra @ synthesis_at(time - begin)).real
    common = vars(TraceComparison.of(shots, data, Conditioning(window), largest))
    common["wavelet"] = ShortFilter.of(shots, len(time), taps) if shots.estimates_wavelet else None
    common["trend"], common["membership"] = trend_of_gather(shots, style.legs), 1.0 * shots.membership
    synthesis = np.vstack([synthesis.real, -synthesis.imag]) / largest
    return TemporalComparison(**common, s=s, synthesis=synthesis, time=time, earliest=earliest, period=period / dt)


def trend_of_gather(shots: Selection, legs: int) -> Trend | None:
    """Neighbouring traces repeat each other, so only a few of them weigh against it."""
    passed = butterworth(np.fft.rfftfreq(shots.survey.samples, shots.survey.dt), shots.band)
    shots = replace(shots, spectrum=shots.spectrum * passed)
    return trend_of(shots, shots.survey.time[-1] - shots.time_zero.min(), legs, len(shots.rows) ** 0.5)


def _parts(spectra: Array) -> Array:
    return jnp.concatenate([spectra.real, spectra.imag], axis=-1)


def _finer(traces: np.ndarray) -> np.ndarray:
    """Band-limited interpolation along the last axis."""
    samples = traces.shape[-1]
    return _FINER * np.fft.irfft(np.fft.rfft(traces, 2 * samples), 2 * samples * _FINER)[..., : _FINER * samples]


def _rounded_up(count: float, multiple: int) -> int:
    """Similar surveys then have the same shapes, and share what is compiled."""
    return multiple * max(math.ceil(count / multiple), 1)
