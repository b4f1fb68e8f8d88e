"""Estimating an unknown source, by variable projection (Golub and Pereyra 1973).

Traces are linear in their wavelet. So for each candidate earth the best wavelet follows by least squares, and is never
searched for. There are two estimators.

    best_factors   A factor for each shot and frequency (Pratt 1999). Summed over all frequencies, it is a gain.
    ShortFilter    A few taps for each shot. It is exact under any mute, and too short to stand in for a bed.

`LongWavelet` applies the first to sampled traces that end before their waves do.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve

from jaxfwi.earth.relations import Values
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.conditioning import Conditioning, inverse_norms
from jaxfwi.objective.selection import FEWEST_TRACES, Selection
from jaxfwi.pytrees import static
from jaxfwi.settings import check_limit
from jaxfwi.signals.filters import flat_top
from jaxfwi.waves.kernel import fft_size
from jaxfwi.waves.survey import Survey, wavelet_of
from jaxfwi.waves.wavelets import SampledWavelet

Span = tuple[float, float]  # the first and the last time of a wavelet, s
_RIDGE = 1e-5  # of the taps' typical energy; it keeps the wavelet at zero where nothing is radiated
DAMPING = 1e-6  # of the strongest frequency's energy; it does the same for factors
# Added to an energy that may be zero, where a usual one is near 1. Derivatives divide by its square, which must not
# underflow in float32: they would be NaN.
SILENT = 1e-16


def power_of(values: Values) -> Values:
    """The squared magnitude. Unlike `abs`, it has a derivative at zero."""
    return values.real**2 + values.imag**2


def by_shot(values: Values, membership: np.ndarray | None) -> Values:
    """(traces, columns) with each row replaced by the sum over its shot. With no `membership`, all are one shot."""
    if membership is None:
        return values.sum(axis=0, keepdims=True)
    if np.iscomplexobj(values):  # a real matrix product is several times as quick
        return by_shot(values.real, membership) + 1j * by_shot(values.imag, membership)
    return (values.T @ membership.T @ membership).T


def best_factors(
    modelled: Array,
    observed: Array | np.ndarray,
    membership: np.ndarray | None,
    damping: float = 0.0,
    shared: tuple[int, ...] = (),
) -> Array:
    """W = Σ H* D/(Σ |H|² + floor), which multiplies (traces, columns) modelled values H into the observed D.

    The sums are over each shot's traces, and over the columns too if they have a `shared` axis of (1,).
    """
    products, energy = (
        by_shot(terms.sum(shared, keepdims=True), membership)
        for terms in (modelled.conj() * observed, power_of(modelled))
    )
    return products / (energy + damping * energy.max() + SILENT)


def wavelet_span(traces: Selection, periods: Span) -> Span:
    """The problem's `wavelet_window`; or else so many `periods` from time zero."""
    if (window := traces.record.wavelet_window) is not None:
        span = floats("wavelet_window", window)
        if span.shape != (2,) or not -np.inf < span[0] < span[1] < np.inf:
            raise InputError(f"wavelet_window: expected (begin, end) in s, got {window!r}.")
        return span[0], span[1]
    if not traces.can_estimate_wavelet:
        raise InputError(
            f"wavelet: a shot with {np.bincount(traces.shot).min()} trace(s) is explained by any model once its "
            f"wavelet is free. Use {FEWEST_TRACES} or more traces of each shot, or give the wavelet or a short "
            "wavelet_window."
        )
    return traces.time_zero.min() + periods[0] * traces.period, traces.time_zero.max() + periods[1] * traces.period


def shown_wavelet(values: np.ndarray, dt: float, start: float, kind: str = "pulse") -> SampledWavelet | None:
    """An estimate as a result holds it, with a peak of 1; or None, if the model gave none."""
    if np.isfinite(values).all() and values.any():
        return SampledWavelet(values / np.abs(values).max(), dt, kind, start)
    return None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ShortFilter:
    """A filter for each shot, fitted under the traces' own conditioning. It takes in the shot's time zero and polarity.

    Each modelled trace is Σₖ wₖ h[j + k × stride], so the responses h have (taps − 1) × stride more samples than the
    data, and the first tap is the latest.

    Attributes:
        members: (shots, most traces) the rows of each shot, filled up with an index past the last.
        shot: (traces,) the index of each trace's shot.
        integrate: whether responses are first summed along time. That makes a pulse with no mean into one that has a
            mean, as the true pulse may.
    """

    members: np.ndarray
    shot: np.ndarray
    taps: int = static()
    stride: int = static()
    integrate: bool = static()

    @classmethod
    def of(cls, traces: Selection, samples: int, taps: int, stride: int = 1, integrate: bool = False) -> ShortFilter:
        size, count = 8 * taps * samples * len(traces.rows), len(traces.rows)
        check_limit("max_memory_bytes", size, "Bytes to compare one model", "Narrow the band, or use fewer traces.")
        members = np.sort(np.where(traces.membership, np.arange(count), count))[:, : np.bincount(traces.shot).max()]
        return cls(members, traces.shot, taps, stride, integrate)

    def __call__(self, responses: Array, observed: np.ndarray, conditioning: Conditioning) -> tuple[Array, Array]:
        """The (traces, samples) of the best wavelets, not yet conditioned, and the (shots, taps) filters."""
        delayed = self.delayed(responses.cumsum(axis=-1) if self.integrate else responses)
        basis = conditioning.filtered(delayed)

        def fitted(scales: Array | float) -> tuple[Array, Array]:
            (filters,) = self.regress(basis * (scales * conditioning.weights), jnp.asarray(observed)[None])
            return (filters[self.shot].T[..., None] * delayed).sum(axis=0), filters

        if not conditioning.normalize:
            return fitted(1.0)
        # Each trace's scale depends on the wavelet. Guess it from all taps alike, and then from the first estimate.
        first, _ = fitted(inverse_norms((basis**2).mean(axis=0).sum(axis=-1, keepdims=True)))
        return fitted(inverse_norms((conditioning.filtered(first) ** 2).sum(axis=-1, keepdims=True)))

    def delayed(self, responses: Array) -> Array:
        """(taps, traces, samples) what each tap multiplies."""
        samples = responses.shape[-1] - (self.taps - 1) * self.stride
        firsts = self.stride * jnp.arange(self.taps)
        return jax.vmap(lambda first: jax.lax.dynamic_slice_in_dim(responses, first, samples, axis=1))(firsts)

    def regress(self, basis: Array, targets: Array) -> Array:
        """(n, shots, taps) the sums of `basis` (taps, traces, samples) nearest to `targets` (n, traces, samples)."""

        def grouped(rows: Array) -> Array:
            if len(self.members) > 1:
                rows = jnp.take(rows, self.members, axis=1, mode="fill", fill_value=0)
            return rows.reshape(len(rows), len(self.members), -1).swapaxes(0, 1)

        basis, targets = grouped(basis), grouped(targets)
        gram = basis @ basis.mT
        ridge = _RIDGE * jnp.trace(gram, axis1=1, axis2=2)[:, None, None] / self.taps + 1e-30
        factor = jnp.linalg.cholesky(gram + ridge * jnp.eye(self.taps))
        return cho_solve((factor, True), basis @ targets.mT).transpose(2, 0, 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LongWavelet:
    """One wavelet of any length, as down a well, where the receivers are enough to fix it.

    The solver runs with a known probe, and dividing that out leaves each receiver's impulse response. A first estimate
    takes the data to be zero beyond the record and the window. A second fills that in from the first.

    Attributes:
        fade: (simulated samples,) tapers what is simulated past the record's end.
        unprobe: (frequencies,) divides out the probe, and moves the time origin to the record's start.
        passband: (frequencies,) 1 where the probe is strong enough for that, and falling to 0 beyond.
        data: (traces, samples) the observed traces, scaled as they are compared but not filtered.
        mask: (traces, samples) where they count.
        colour: (frequencies,) the conditioned data's power, by which responses are normalised.
        supports: (2, lags) where the first estimate and the second may be non-zero, in the FFT's order.
    """

    fade: np.ndarray
    unprobe: np.ndarray
    passband: np.ndarray
    data: np.ndarray
    mask: np.ndarray
    colour: np.ndarray
    supports: np.ndarray

    @classmethod
    def of(cls, traces: Selection, probed: Survey, conditioning: Conditioning, span: Span | None) -> LongWavelet:
        """`probed` is the survey that is simulated. With no `span`, the wavelet may last as long as the record."""
        survey, data, probe = traces.survey, traces.data, wavelet_of(probed)
        size, time = fft_size(probed.samples + survey.samples), survey.time
        lag = np.fft.fftfreq(size, 1 / size) * survey.dt
        spectrum = np.fft.rfft(probe.pulse(lag))
        spectrum /= np.abs(spectrum).max()
        unprobe = spectrum.conj() / (power_of(spectrum) + 1e-7)
        shift = np.exp(2j * np.pi * np.fft.rfftfreq(size, survey.dt) * (survey.start - probed.start))

        conditioned = conditioning(data)
        scales = np.linalg.norm(conditioned, axis=1) / (np.linalg.norm(conditioning.filtered(data), axis=1) + 1e-300)
        data = (data - conditioning.demean * np.median(data, axis=1, keepdims=True)) * scales[:, None]
        mask = flat_top(time, -np.inf, time[-1], 4 * survey.dt) * (
            1 if conditioning.window is None else conditioning.window
        )
        colour = power_of(np.fft.rfft(conditioned, size)).mean(axis=0)
        # The record's cut end would pass for a late part of the wavelet, which no second estimate removes.
        energy = ((data * mask) ** 2).max(axis=0)
        period = 1 / np.average(np.fft.rfftfreq(size, survey.dt), weights=colour**2)
        early = flat_top(lag, -np.inf, time[np.argmax(energy >= energy.max() / 4)] + 3 * period, period)
        return cls(
            flat_top(probed.time, -np.inf, probed.time[-1], probe.span[1]),
            unprobe * shift,
            power_of(unprobe * spectrum),
            data / np.abs(data).max(),
            mask,
            colour / colour.sum(),
            np.array([flat_top(lag, *span, np.ptp(span) / 8)] * 2 if span else [early, np.ones(size)]),
        )

    def __call__(self, probed: Array, observed: np.ndarray, conditioning: Conditioning) -> tuple[Array, Array]:
        """The (traces, samples) of the best wavelet, not yet conditioned, and its pulse in the FFT's order."""
        size, scales = self.supports.shape[1], jnp.asarray(conditioning.weights)
        response = jnp.fft.rfft(probed * self.fade, size) * self.unprobe
        if conditioning.normalize:
            scales *= inverse_norms((power_of(response) * self.colour).sum(axis=1, keepdims=True))
        traces = pulse = jnp.zeros(())
        for support in self.supports:
            missed = jnp.fft.rfft(self.mask * (self.data - traces * scales), size)
            # Beyond the passband the pulse would be magnified noise, and confining it would spread that into the band.
            pulse = (
                pulse + jnp.fft.irfft(best_factors(response * scales, missed, None, DAMPING) * self.passband)
            ) * support
            traces = jnp.fft.irfft(response * jnp.fft.rfft(pulse))[:, : observed.shape[1]]
        return traces, pulse
