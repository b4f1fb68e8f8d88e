"""A wavelet as the solver takes it: a band, and a spectrum within it."""

from typing import NamedTuple

import numpy as np

from jaxfwi.waves.acoustic.stencils import Band, fourier_matrix
from jaxfwi.waves.survey_2d import Survey2D
from jaxfwi.waves.wavelets import SampledWavelet, Wavelet


class Source(NamedTuple):
    """What the layout needs to know of a wavelet.

    Attributes:
        begins: the time at which the solver starts, s.
        duration, lasts: from then until the record ends, and until the wavelet does.
        peak: the wavelet is divided by it, so that float32 suits any units.
    """

    band: Band
    begins: float
    duration: float
    lasts: float
    peak: float

    @classmethod
    def of(cls, wavelet: Wavelet, highest: float | None, survey: Survey2D) -> "Source":
        """`highest` cuts the band off, Hz."""
        band, (begins, ends) = Band.of(wavelet, highest), wavelet.span
        if isinstance(wavelet, SampledWavelet):  # a gradient is wanted for its silent ends too
            begins, ends = wavelet.start - 1 / band.top, wavelet.start + wavelet.dt * len(wavelet.values)
        if band.cut:  # which makes it ring
            begins, ends = begins - 8 / band.top, ends + 8 / band.top
        return cls(band, begins, max(survey.time[-1] - begins, survey.dt), ends - begins, wavelet.peak)

    def spectrum(self, omega: np.ndarray, wavelet: Wavelet) -> np.ndarray:
        """(2 × frequencies,) at `omega`, rad/s. JAX can differentiate it by the values of a `SampledWavelet`."""
        frequency = omega / (2 * np.pi)
        passed = np.cos(np.pi / 2 * ((frequency - self.band.top) / (frequency[-1] - self.band.top)).clip(0, 1)) ** 2
        if isinstance(wavelet, SampledWavelet):
            dt, values = wavelet.dt, wavelet.values
            times, passed = wavelet.start + dt * np.arange(len(values)), passed * (frequency < 0.5 / dt)
        else:
            dt = 1 / (4 * max(wavelet.highest_frequency(1e-3), frequency[-1]))
            values = wavelet.source(times := np.arange(*wavelet.span, dt))
        transform = np.tile(passed, 2)[:, None] * dt * fourier_matrix(omega, times - self.begins)
        return transform @ (values / self.peak)
