"""Time steps, and the removal of their error.

A second difference in time makes a wave of frequency ω̃ behave exactly as a true one of ω = (2/Δt) sin(ω̃Δt/2), in any
medium. So each frequency of the source is moved to its ω̃, and each of the traces is moved back (Koene et al. 2018). The
step can then be as long as is stable. The waves are sampled only as often as their band needs.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.pytrees import static
from jaxfwi.waves.acoustic.loop import KNOTS

_ROOM = 1.12  # the highest frequency that is carried, over the top of the wavelet's band
_FADE = 4.0  # periods of that frequency, over which the waves are faded out after the record's end
_LEAST_PAIRS = 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Timing:
    """What all models share. Times are in s from the moment when the source begins.

    Attributes:
        omega: (frequencies,) at which spectra are held, rad/s. They are odd multiples of the first.
        duration, fade: of the record, and of the fading after it.
        longest: the longest interval between samples.
        longest_step: that the user allows.
        most: the most samples that any model can need.
    """

    omega: Any
    duration: float
    fade: float
    longest: float
    longest_step: float
    most: int = static()

    @classmethod
    def of(cls, top: float, duration: float, source_lasts: float, longest_step: float | None) -> "Timing":
        """`top` is that of the wavelet's band, Hz."""
        highest = _ROOM * top
        fade, longest = _FADE / highest, 0.485 / highest  # ω̃ is up to 3% above ω
        period = 1.1 * max(duration + fade, source_lasts) + fade  # the steps also make waves up to 9% early
        count = 8 * math.ceil(highest * period / 8)
        most = 8 * math.ceil((duration + fade) / longest * (_LEAST_PAIRS + 1) / _LEAST_PAIRS / 8)
        omega = 2 * np.pi * highest * (np.arange(count) + 0.5) / count
        return cls(omega, duration, fade, longest, longest_step or np.inf, most)

    def synthesis(self, times: np.ndarray) -> np.ndarray:
        """(2 × frequencies, times) turns a spectrum, as its real and then its imaginary parts, into samples."""
        phases = np.outer(self.omega, times)
        return 2 * self.omega[0] / np.pi * np.vstack([np.cos(phases), -np.sin(phases)]) * (times >= 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Clock:
    """One model's steps. A spectrum is (2 × frequencies, ...), with the real parts first.

    Attributes:
        step: Δt, s.
        pairs: of steps in the interval between samples.
        samples: how many are needed.
        waves: (knots, 2 × frequencies) cos ω̃t and −sin ω̃t, at the knots of `loop.forward`'s splines.
    """

    timing: Timing
    step: Array
    pairs: Array
    samples: Array
    waves: Array

    @classmethod
    def of(cls, timing: Timing, stable: Array) -> "Clock":
        """`stable` is the longest stable step, or NaN for a model that is not to be run."""
        step = jnp.minimum(jnp.minimum(stable, timing.longest_step), timing.longest / (2 * _LEAST_PAIRS))
        pairs = jnp.floor(timing.longest / (2 * step) + 1e-4)
        samples = jnp.minimum(jnp.ceil((timing.duration + timing.fade) / (2 * pairs * step)), timing.most)
        phases = _knots(timing, 2 * pairs * step)[:, None] * _warped(timing, step)
        waves = jnp.hstack([jnp.cos(phases), -jnp.sin(phases)])
        return cls(timing, step, jnp.nan_to_num(pairs).astype("int32"), jnp.nan_to_num(samples).astype("int32"), waves)

    @property
    def interval(self) -> Array:
        return 2 * self.pairs * self.step

    @property
    def times(self) -> Array:
        """(most,) of the samples, each of which ends an interval."""
        return self.interval * jnp.arange(1, self.timing.most + 1)

    def forcing(self, spectrum: Array) -> Array:
        """(knots, sources) the splines that drive the loop."""
        return _product(self.waves, (self._density * self._sharpening)[:, None] * spectrum)

    def spectrum(self, samples: Array) -> Array:
        """Of the loop's (most, receivers) samples."""
        return _product(self._at_samples.T, self.interval * self._fading(self.times)[:, None] * samples)

    def adjoint_forcing(self, spectrum: Array) -> Array:
        """The transpose of `spectrum`, for each second and not for each sample."""
        knots = _product(self.waves, self._sharpening[:, None] * spectrum)
        return self._fading(_knots(self.timing, self.interval))[:, None] * knots

    def adjoint_spectrum(self, samples: Array) -> Array:
        """The transpose of `forcing`, of samples that were each taken a step early."""
        real, imaginary = jnp.split(_product(self._at_samples.T, self.interval * samples), 2)
        turn = (_warped(self.timing, self.step) * self.step)[:, None]
        cos, sin = jnp.cos(turn), jnp.sin(turn)
        return self._density[:, None] * jnp.vstack([cos * real - sin * imaginary, sin * real + cos * imaginary])

    @property
    def _at_samples(self) -> Array:
        return self.waves[KNOTS + 1 :: KNOTS][: self.timing.most]

    @property
    def _density(self) -> Array:
        """dω̃/π, for the inverse Fourier transform."""
        return jnp.tile(2 * self.timing.omega[0] / np.pi / jnp.cos(_warped(self.timing, self.step) * self.step / 2), 2)

    @property
    def _sharpening(self) -> Array:
        """Undoes the smoothing by a cubic B-spline."""
        return jnp.tile(jnp.sinc(_warped(self.timing, self.step) * self.interval / KNOTS / (2 * np.pi)) ** -4, 2)

    def _fading(self, times: Array) -> Array:
        return jnp.cos(np.pi / 2 * jnp.clip((times - self.timing.duration) / self.timing.fade, 0, 1)) ** 2


def _warped(timing: Timing, step: Array) -> Array:
    return 2 / step * jnp.arcsin(timing.omega * step / 2)


def _knots(timing: Timing, interval: Array) -> Array:
    return interval / KNOTS * jnp.arange(-1, KNOTS * timing.most + 3)


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")
