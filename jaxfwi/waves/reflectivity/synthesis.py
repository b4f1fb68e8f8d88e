"""Between a record in time and its spectrum at complex frequencies.

With s = σ + iω the record is damped, so that what arrives after it does not wrap around into it. The damping is undone
afterwards.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.pytrees import pytree, static
from jaxfwi.settings import check_limit
from jaxfwi.waves.kernel import UNITS, fft_size
from jaxfwi.waves.survey import Survey, lead_of, wavelet_of

STRIDE = 16  # the number of frequencies is a multiple of this
_WRAP_AROUND = 1e-4  # what is left of an arrival one period later; rounding grows by its inverse square root
_BAND_EDGE = 1e-5  # frequencies at which the wavelet is weaker than this are left out


@pytree
class Synthesis:
    """A survey's frequencies, and the way from them to its samples.

    Attributes:
        s, source: (frequencies,) evenly spaced complex frequencies, and the wavelet's spectrum over its peak.
        undamping: (samples,).
        size, kept: the length of the inverse FFT, and the slice of it that holds the samples.
    """

    s: np.ndarray
    source: np.ndarray
    undamping: np.ndarray
    size: int = static()
    kept: tuple[int, int, int] = static()

    @classmethod
    def of(cls, survey: Survey, tile: int, layers: int) -> "Synthesis":
        """Refused if `tile` models of so many layers would not fit in memory."""
        wavelet, lead = wavelet_of(survey), lead_of(survey)
        origin = survey.start - lead * survey.dt
        rows = fft_size(max(2 * (lead + survey.samples), (wavelet.span[1] - origin) / survey.dt))
        period = rows * survey.dt
        count = STRIDE * math.ceil(wavelet.highest_frequency(_BAND_EDGE) * period / STRIDE)
        finer = math.ceil(2 * count / rows)
        size = 32 * tile * (count * layers + rows * finer * len(survey.receivers))
        check_limit("max_memory_bytes", size, f"Bytes for {count:,} frequencies × {layers} layers", UNITS)

        damping, elapsed = -math.log(_WRAP_AROUND) / period, survey.dt / finer * np.arange(rows * finer)
        return cls(
            s=damping + 2j * np.pi * np.arange(count) / period,
            source=np.fft.rfft(wavelet.source(origin + elapsed) / wavelet.peak * np.exp(-damping * elapsed))[:count],
            undamping=np.exp(damping * (survey.time - origin)),
            size=rows * finer,
            kept=(lead * finer, (lead + survey.samples) * finer, finer),
        )

    def traces(self, transfer: Array) -> Array:
        """(..., samples) from transfer functions (..., frequencies)."""
        return jnp.fft.irfft(transfer * self.source, self.size)[..., slice(*self.kept)] * self.undamping
