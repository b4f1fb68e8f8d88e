"""The wavelet of plane waves, estimated for each candidate model (see `objective.source`).

The solver runs with a known probe, and dividing that out leaves each receiver's impulse response H. The pulse
that best explains all traces D is then W = Σ H* D/Σ |H|², frequency by frequency. A pulse that must be short is
fitted by least squares as a sum of sines. Cutting W short would spread the noise in H's notches over the whole band,
and throw the model off by several times its error bars.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.objective.conditioning import Conditioning, inverse_norms
from jaxfwi.objective.source import REGULARISATION, best_factors, best_mixture
from jaxfwi.pytrees import static
from jaxfwi.signals.filters import flat_top
from jaxfwi.waves.kernel import fft_size
from jaxfwi.waves.survey import Survey, wavelet_of
from jaxfwi.waves.wavelets import Ricker

_PROBED = 2.5  # times the probe's peak frequency: the highest that a short pulse holds
_MOST_SINES = 96  # a pulse that needs more is long enough to be simply cut short


def probing(survey: Survey, highest: float) -> Survey:
    """The survey to simulate: a probe at t = 0 that covers frequencies up to `highest`, and a longer record."""
    # The probe's frequency sets the shapes of arrays. It is rounded up to half an octave, so that few programs compile.
    finest = 0.155 / survey.dt
    half_octaves = max(math.floor(2 * math.log2(finest / (0.7 * highest))), 0)
    probe = Ricker(finest / 2 ** (half_octaves / 2), delay=0.0)
    before = max(math.ceil((survey.start - probe.span[0]) / survey.dt), 0)
    after = math.ceil(2 * probe.span[1] / survey.dt)
    start, samples = survey.start - before * survey.dt, before + survey.samples + after
    return replace(survey, wavelet=probe, start=start, samples=samples)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class WaveletFit:
    """Turns traces of the probe into traces of the best wavelet.

    Attributes:
        fade: (simulated samples,) tapers what is simulated past the record's end.
        unprobe: (frequencies,) divides out the probe, and moves the time origin to the record's start.
        data, spectra: (traces, samples) the observed traces, scaled as they are compared but not filtered, and
            (traces, frequencies) their transform within the mask.
        mask: (traces, samples) where the data count.
        colour: (frequencies,) the conditioned data's power, by which responses are normalised; or None.
        weights: (traces, 1).
        passband: (frequencies,) 1 where the probe is strong enough to be divided out, and falling to 0 beyond.
        support: (size,) where the wavelet may be non-zero, in the FFT's order; or None for anywhere.
        early: (size,) likewise, where its first estimate may.
        sines: (sines, frequencies) the spectra of the shapes that a short pulse is made of; otherwise None.
    """

    fade: np.ndarray
    unprobe: np.ndarray
    data: np.ndarray
    spectra: np.ndarray
    mask: np.ndarray
    colour: np.ndarray | None
    weights: np.ndarray
    passband: np.ndarray
    support: np.ndarray | None
    early: np.ndarray
    sines: np.ndarray | None
    size: int = static()

    @classmethod
    def of(
        cls,
        data: np.ndarray,
        survey: Survey,
        probed: Survey,
        conditioning: Conditioning,
        span: tuple[float, float] | None,
    ) -> "WaveletFit":
        """`span` is the (first, last) time of the wavelet, or None."""
        size = fft_size(probed.samples + survey.samples)
        frequency, time = np.fft.rfftfreq(size, survey.dt), survey.time
        lag = np.fft.fftfreq(size, 1 / size) * survey.dt
        probe = np.fft.rfft(wavelet_of(probed).pulse(lag))
        probe /= np.abs(probe).max()
        unprobe = probe.conj() / (np.abs(probe) ** 2 + 1e-7)
        passband = np.abs(unprobe * probe) ** 2
        unprobe *= np.exp(2j * np.pi * frequency * (survey.start - probed.start))
        fade = flat_top(probed.time, -np.inf, probed.time[-1], wavelet_of(probed).span[1])

        conditioned = conditioning(data)
        scale = np.linalg.norm(conditioned, axis=1) / (np.linalg.norm(conditioning.filtered(data), axis=1) + 1e-300)
        if conditioning.demean:
            data = data - np.median(data, axis=1, keepdims=True)
        data = data * scale[:, None]
        data /= np.abs(data).max()
        mask = flat_top(time, -np.inf, time[-1], 4 * survey.dt) * np.ones_like(data)
        mask *= 1 if conditioning.window is None else conditioning.window
        colour = (np.abs(np.fft.rfft(conditioned, size)) ** 2).mean(axis=0)
        if span is None:
            # The record's cut end would pass for a late part of the wavelet, which no second estimate removes.
            energy, period = ((data * mask) ** 2).max(axis=0), (colour @ colour) / (frequency @ colour**2)
            support, early = (
                None,
                flat_top(lag, -np.inf, time[np.argmax(energy >= energy.max() / 4)] + 3 * period, period),
            )
        else:
            support = early = flat_top(lag, span[0], span[1], (span[1] - span[0]) / 8)
        return cls(
            fade,
            unprobe,
            data,
            np.fft.rfft(data * mask, size),
            mask,
            colour / colour.sum() if conditioning.normalize else None,
            conditioning.weights,
            passband,
            support,
            early,
            None if span is None else _sines(lag, span, _PROBED * wavelet_of(probed).dominant_frequency),
            size,
        )

    def __call__(self, probed: Array) -> tuple[Array, Array]:
        """The traces (traces, samples), and the spectrum of the pulse."""
        response = jnp.fft.rfft(probed * self.fade, self.size) * self.unprobe
        power = response.real**2 + response.imag**2
        scale = jnp.asarray(self.weights)
        if self.colour is not None:
            scale = scale * inverse_norms(jnp.sum(power * self.colour, axis=1, keepdims=True))
        total = jnp.sum(power * scale**2, axis=0)
        matched, deconvolved = response.conj() * scale, self._deconvolution(total)

        def traces(pulse: Array) -> Array:
            return jnp.fft.irfft(response * pulse, self.size)[:, : self.data.shape[1]]

        # The first estimate takes the data to be zero outside the mask. The second fills that in from the first.
        pulse = self._confined(deconvolved(jnp.sum(matched * self.spectra, axis=0)), self.early)
        missed = jnp.fft.rfft(self.mask * (self.data - traces(pulse) * scale), self.size)
        pulse = self._confined(pulse + deconvolved(jnp.sum(matched * missed, axis=0)), self.support)
        return traces(pulse), pulse

    def _deconvolution(self, power: Array) -> Callable[[Array], Array]:
        """The function from Σ H* D to the pulse's spectrum, given Σ |H|²."""
        if (sines := self.sines) is None:
            # Beyond the passband the pulse would be magnified noise, and confining it would spread that into the band.
            return lambda products: best_factors(products * self.passband, power, 1e-6 * power.max() + 1e-12)
        parts = jnp.hstack([sines.real, sines.imag])
        gram = (parts * jnp.tile(power + REGULARISATION * power.max() + 1e-12, 2)) @ parts.T
        return lambda products: best_mixture(parts @ jnp.append(products.real, products.imag), gram) @ sines

    def _confined(self, pulse: Array, support: np.ndarray | None) -> Array:
        if support is None or self.sines is not None:
            return pulse
        return jnp.fft.rfft(jnp.fft.irfft(pulse, self.size) * support)


def _sines(lag: np.ndarray, span: tuple[float, float], highest: float) -> np.ndarray | None:
    """The spectra of sines that vanish at both ends of the span, up to about `highest` Hz."""
    share = (lag - span[0]) / (span[1] - span[0])
    inside = (share > 0) & (share < 1)
    count = 8 * min(math.ceil(2 * highest * (span[1] - span[0]) / 8), int(inside.sum() - 1) // 8)  # few shapes compile
    if not 0 < count <= _MOST_SINES or span[0] < lag.min() or span[1] > lag.max():
        return None
    return np.fft.rfft(np.sin(np.pi * np.arange(1, count + 1)[:, None] * share) * inside) / len(lag)
