"""Time steps, and the removal of their error.

A second difference in time makes a wave of frequency ω̃ behave exactly as a true one of ω = (2/Δt) sin(ω̃Δt/2), in any
medium. So each frequency of the source is moved to its ω̃, and each of the traces is moved back (Koene et al. 2018). The
step can then be as long as is stable. The waves are sampled only as often as their band needs.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.pytrees import pytree, static
from jaxfwi.waves.acoustic.loop import KNOTS
from jaxfwi.waves.acoustic.source import Source
from jaxfwi.waves.acoustic.stencils import fourier_matrix
from jaxfwi.waves.kernel import exact_product

_ROOM = 1.12  # the highest frequency that is carried, over the top of the wavelet's band
_FADE = 4.0  # periods of that frequency, over which the waves are faded out after the record's end
_LEAST_PAIRS = 2


@pytree
class Timing:
    """What all models share. Times are in s from the moment when the source begins.

    Attributes:
        omega: (frequencies,) at which spectra are held, rad/s. They are odd multiples of the first.
        duration, fade: of the record, and of the fading after it.
        longest: the longest interval between samples.
        longest_step: that the user allows.
        most: the most samples that any model can need.
    """

    omega: np.ndarray
    duration: float
    fade: float
    longest: float
    longest_step: float
    most: int = static()

    @classmethod
    def of(cls, source: Source, longest_step: float | None = None) -> "Timing":
        highest, duration = _ROOM * source.band.top, source.duration
        fade, longest = _FADE / highest, 0.485 / highest  # ω̃ is up to 3% above ω
        period = 1.1 * max(duration + fade, source.lasts) + fade  # the steps also make waves up to 9% early
        count = 8 * math.ceil(highest * period / 8)
        most = 8 * math.ceil((duration + fade) / longest * (_LEAST_PAIRS + 1) / _LEAST_PAIRS / 8)
        omega = 2 * np.pi * highest * (np.arange(count) + 0.5) / count
        return cls(omega, duration, fade, longest, longest_step or np.inf, most)


@lru_cache(maxsize=4)
def synthesis_for(source: Source, start: float, dt: float, samples: int) -> np.ndarray:
    """(2 × frequencies, samples) the inverse Fourier transform, from a spectrum to the samples of a record."""
    omega, times = Timing.of(source).omega, start - source.begins + dt * np.arange(samples)
    return 2 * omega[0] / np.pi * fourier_matrix(omega, times) * (times >= 0)


class Clock(NamedTuple):
    """One model's steps. A spectrum is (2 × frequencies, ...), with the real parts first.

    Attributes:
        step: Δt, s.
        pairs: of steps in the interval between samples.
        samples: how many are needed.
        warped: (frequencies,) ω̃, rad/s.
        knots: (knots,) the times of the knots of `loop.forward`'s splines, s.
        waves: (knots, 2 × frequencies) cos ω̃t and −sin ω̃t at those.
    """

    timing: Timing
    step: Array
    pairs: Array
    samples: Array
    warped: Array
    knots: Array
    waves: Array

    @classmethod
    def of(cls, timing: Timing, stable: Array) -> "Clock":
        """`stable` is the longest stable step, or NaN for a model that is not to be run."""
        step = jnp.minimum(jnp.minimum(stable, timing.longest_step), timing.longest / (2 * _LEAST_PAIRS))
        pairs = jnp.floor(timing.longest / (2 * step) + 1e-4)
        samples = jnp.minimum(jnp.ceil((timing.duration + timing.fade) / (2 * pairs * step)), timing.most)
        warped = 2 / step * jnp.arcsin(timing.omega * step / 2)
        knots = 2 * pairs * step / KNOTS * jnp.arange(-1, KNOTS * timing.most + 3)
        phases = knots[:, None] * warped
        pairs, samples = (jnp.nan_to_num(count).astype("int32") for count in (pairs, samples))
        return cls(timing, step, pairs, samples, warped, knots, jnp.hstack([jnp.cos(phases), -jnp.sin(phases)]))

    @property
    def interval(self) -> Array:
        return 2 * self.pairs * self.step

    @property
    def times(self) -> Array:
        """(most,) of the samples, each of which ends an interval."""
        return self.interval * jnp.arange(1, self.timing.most + 1)

    def forcing(self, spectrum: Array) -> Array:
        """(knots, sources) the splines that drive the loop."""
        return exact_product(self.waves, self._density * self._sharpening * spectrum)

    def spectrum(self, samples: Array) -> Array:
        """Of the loop's (most, receivers) samples."""
        return exact_product(self._at_samples.T, self.interval * self._fading(self.times) * samples)

    def adjoint_forcing(self, spectrum: Array) -> Array:
        """The transpose of `spectrum`, for each second and not for each sample."""
        return self._fading(self.knots) * exact_product(self.waves, self._sharpening * spectrum)

    def adjoint_spectrum(self, samples: Array) -> Array:
        """The transpose of `forcing`, of samples that were each taken a step early."""
        real, imaginary = jnp.split(exact_product(self._at_samples.T, self.interval * samples), 2)
        turn = (self.warped * self.step)[:, None]
        cos, sin = jnp.cos(turn), jnp.sin(turn)
        return self._density * jnp.vstack([cos * real - sin * imaginary, sin * real + cos * imaginary])

    @property
    def _at_samples(self) -> Array:
        return self.waves[KNOTS + 1 :: KNOTS][: self.timing.most]

    @property
    def _density(self) -> Array:
        """(2 × frequencies, 1) dω̃/π, for the inverse Fourier transform."""
        return jnp.tile(2 * self.timing.omega[0] / np.pi / jnp.cos(self.warped * self.step / 2), 2)[:, None]

    @property
    def _sharpening(self) -> Array:
        """(2 × frequencies, 1) the factors that undo the smoothing by a cubic B-spline."""
        return jnp.tile(jnp.sinc(self.warped * self.interval / KNOTS / (2 * np.pi)) ** -4, 2)[:, None]

    def _fading(self, times: Array) -> Array:
        """(times, 1) the taper after the record's end."""
        return jnp.cos(np.pi / 2 * jnp.clip((times[:, None] - self.timing.duration) / self.timing.fade, 0, 1)) ** 2
