"""Source wavelets.

A 1D trace shows the *integral* of the source term f(t): in a uniform medium it is (c/2) F(t − distance/c),
with F' = f. So every wavelet has a `kind`: "source" if its shape is f, "pulse" if its shape is F.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats, number, one_of
from jaxfwi.settings import check_limit, is_traced

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

KINDS = ("source", "pulse")


class Wavelet:
    """What the solvers ask of a wavelet. Times are in s and frequencies in Hz."""

    kind: str

    @property
    def span(self) -> tuple[float, float]:
        """The times outside which the source term is negligible. Solvers start at the first, even before 0."""
        raise NotImplementedError

    @property
    def _finest_dt(self) -> float:
        """An interval that samples the shape without aliasing."""
        raise NotImplementedError

    def _shape(self, time: np.ndarray, derivative: int) -> np.ndarray:
        """The shape (0), its derivative (1) or its integral (−1)."""
        raise NotImplementedError

    def source(self, time: ArrayLike) -> np.ndarray:
        """The source term f at each `time`."""
        return self._shape(np.asarray(time, float), int(self.kind == "pulse"))

    def pulse(self, time: ArrayLike) -> np.ndarray:
        """The pulse F that a receiver sees, at each `time`."""
        return self._shape(np.asarray(time, float), -int(self.kind == "source"))

    @cached_property
    def _time(self) -> np.ndarray:
        return np.arange(*self.span, self._finest_dt)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        size = 8 * len(self._time)
        amplitude = np.abs(np.fft.rfft(self.source(self._time), size))
        return np.fft.rfftfreq(size, self._finest_dt)[1:], amplitude[1:] / amplitude.max()

    @cached_property
    def peak(self) -> float:
        """The source term's largest magnitude. Solvers divide by it, so that float32 suits any units."""
        return float(np.abs(self.source(self._time)).max())

    @cached_property
    def centre(self) -> float:
        """The mean time of the source term's energy."""
        return float(np.average(self._time, weights=(self.source(self._time) / self.peak) ** 2))

    @cached_property
    def dominant_frequency(self) -> float:
        """⟨ν⁴⟩^¼ over the pulse's power: the frequency that sets a second-order scheme's error."""
        frequency, amplitude = self._spectrum
        # An offset in the source term makes the pulse a step, whose power near 0 Hz would swamp the mean.
        power = (amplitude / np.maximum(frequency, frequency[amplitude.argmax()] / 4)) ** 2
        return float(np.average(frequency**4, weights=power) ** 0.25)

    def highest_frequency(self, level: float) -> float:
        """The frequency above which the source term's amplitude stays under `level` times its peak."""
        frequency, amplitude = self._spectrum
        return float(frequency[amplitude >= level][-1])


def spectrum_of(wavelet: Wavelet) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the source term's amplitude at each, with a peak of 1."""
    return wavelet._spectrum  # noqa: SLF001


def laplace_transform(wavelet: Wavelet, s: np.ndarray, origin: float = 0.0) -> np.ndarray:
    """∫ f(t) exp(−s (t − origin)) dt of a wavelet's own shape f, whatever its kind."""
    step = 0.2 / max(wavelet.highest_frequency(1e-4), s.imag.max() / (2 * np.pi))
    time = np.arange(*wavelet.span, step)
    return getattr(wavelet, wavelet.kind)(time) @ np.exp(-np.outer(time - origin, s)) * step


@dataclass(frozen=True)
class Ricker(Wavelet):
    """(1 − 2a) exp(−a), with a = (π ν₀ (t − t₀))².

    Attributes:
        frequency: the peak frequency ν₀.
        delay: the time t₀ of the peak; by default 1.2/ν₀, so that the wavelet begins at t = 0.
        amplitude: the value at the peak.
        kind: "source" if this is the source term, "pulse" if it is what a receiver sees.

    >>> float(Ricker(10.0).source(0.12))
    1.0
    """

    frequency: float
    delay: Any = None
    amplitude: float = 1.0
    kind: str = "source"

    def __post_init__(self) -> None:
        vars(self)["frequency"] = number("Ricker frequency", self.frequency, above=0)
        _check_shape(self, default_delay=1.2 / self.frequency)

    @property
    def span(self) -> tuple[float, float]:
        half = (1.2 if self.kind == "source" else 1.3) / self.frequency  # where it has fallen to 2e-5
        return self.delay - half, self.delay + half

    @property
    def _finest_dt(self) -> float:
        return 1 / (20 * self.frequency)

    def _shape(self, time: np.ndarray, derivative: int) -> np.ndarray:
        lag, rate = time - self.delay, (np.pi * self.frequency) ** 2
        a = rate * lag**2
        factor = {-1: lag, 0: 1 - 2 * a, 1: 2 * rate * lag * (2 * a - 3)}[derivative]
        return self.amplitude * factor * np.exp(-a)


class _Tabulated(Wavelet):
    """A wavelet that is a spline through finely spaced values, and zero outside them."""

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced times, and the shape at each."""
        raise NotImplementedError

    @cached_property
    def _spline(self) -> "CubicSpline":
        from scipy.interpolate import CubicSpline

        return CubicSpline(*self._table(), bc_type="clamped")

    @property
    def span(self) -> tuple[float, float]:
        return tuple(self._spline.x[[0, -1]].tolist())

    @property
    def _finest_dt(self) -> float:
        return float(self._spline.x[1] - self._spline.x[0])

    def _shape(self, time: np.ndarray, derivative: int) -> np.ndarray:
        inside = np.clip(time, *self.span)
        if derivative < 0:
            return self._spline.antiderivative()(inside)
        return np.where(inside == time, self._spline(inside, derivative), 0.0)


@dataclass(frozen=True)
class Ormsby(_Tabulated):
    """The zero-phase wavelet whose spectrum is a trapezoid.

    With corners ν₁ < ν₂ ≤ ν₃ < ν₄ and g(ν) = ν² sinc²(ν (t − t₀)), its shape is proportional to
    (g(ν₄) − g(ν₃))/(ν₄ − ν₃) − (g(ν₂) − g(ν₁))/(ν₂ − ν₁). That rings for ever, so the outer half of a span of
    ±2/(the narrower slope's width) is tapered to zero.

    Attributes:
        frequencies: the four corners.
        delay: the time t₀ of the peak; by default such that the wavelet begins at t = 0.
        amplitude, kind: as for `Ricker`.
    """

    frequencies: Sequence[float]
    delay: Any = None
    amplitude: float = 1.0
    kind: str = "source"

    def __post_init__(self) -> None:
        f = floats("Ormsby frequencies", self.frequencies)
        if f.shape != (4,) or not 0 <= f[0] < f[1] <= f[2] < f[3] < np.inf:
            raise InputError(f"Ormsby: expected four rising frequencies, as in (5, 10, 40, 50); got {f}.")
        vars(self)["frequencies"] = tuple(f.tolist())
        _check_shape(self, default_delay=self._half_width)
        check_limit("max_samples", 40 * self._half_width * f[3], "Samples in the wavelet", "Widen its slopes.")

    @property
    def _half_width(self) -> float:
        return 2 / float(np.diff(self.frequencies)[::2].min())

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        f, half = np.array(self.frequencies), self._half_width
        lag = np.linspace(-half, half, 2 * int(20 * half * f[3]) + 1)
        g = (f * np.sinc(f * lag[:, None])).T ** 2
        shape = (g[3] - g[2]) / (f[3] - f[2]) - (g[1] - g[0]) / (f[1] - f[0])
        taper = np.sin(np.pi * np.minimum(1 - np.abs(lag) / half, 0.5)) ** 2
        shape *= taper
        if f[0] > 0:  # tapering must not add an offset
            shape -= taper * shape.sum() / taper.sum()
        return self.delay + lag, self.amplitude * shape / shape.max()


@dataclass(frozen=True, eq=False)
class SampledWavelet(_Tabulated):
    """A wavelet given by samples, interpolated without loss of band.

    Attributes:
        values: (samples,). `jax.grad` can differentiate the traces of `simulate` by them.
        dt: their interval.
        kind: "source" if they are the source term, "pulse" if they are the pulse as recorded. There is no
            default, because the wrong one fits data with the wrong model.
        start: the time of the first sample.
    """

    values: Any
    dt: float
    kind: str
    start: float = 0.0

    def __post_init__(self) -> None:
        traced = is_traced(self.values)
        values = (self.values if traced else floats("wavelet values", self.values)).squeeze()
        if values.ndim != 1 or not (traced or (np.isfinite(values).all() and values.any())):
            raise InputError("wavelet: expected one row of finite samples that are not all zero.")
        check_limit("max_samples", len(values), "Samples in the wavelet")
        one_of("wavelet kind", self.kind, KINDS)
        dt, start = number("wavelet dt", self.dt, above=0), number("wavelet start", self.start)
        vars(self).update(values=values, dt=dt, start=start)

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        if is_traced(self.values):
            raise InputError("wavelet: JAX can trace its values only in fwi.simulate. Make it outside grad and jit.")
        finer, reach = 8, 16
        lag = np.arange(-finer * reach, finer * reach + 1) / finer
        kernel = np.sinc(lag) * np.kaiser(len(lag), 12.0)
        # Long silent ends would only lengthen every simulation.
        first, last = np.flatnonzero(abs(self.values) > 1e-7 * abs(self.values).max())[[0, -1]]
        spikes = np.zeros(finer * (last - first) + 1)
        spikes[::finer] = self.values[first : last + 1]
        shape = np.convolve(spikes, kernel)
        return self.start + self.dt * (first - reach + np.arange(len(shape)) / finer), shape


def spike_like(wavelet: SampledWavelet) -> SampledWavelet:
    """With only a first sample of 1. Its band is all that any values at those samples can hold."""
    return replace(wavelet, values=np.arange(wavelet.values.size) == 0)


def is_traced_wavelet(wavelet: object) -> TypeGuard[SampledWavelet]:
    """Whether its values are inside a JAX transformation."""
    return isinstance(wavelet, SampledWavelet) and is_traced(wavelet.values)


def _check_shape(wavelet: Ricker | Ormsby, default_delay: float) -> None:
    """Check and convert the fields that both have."""
    one_of("wavelet kind", wavelet.kind, KINDS)
    delay = default_delay if wavelet.delay is None else number("wavelet delay", wavelet.delay)
    vars(wavelet).update(delay=delay, amplitude=number("wavelet amplitude", wavelet.amplitude))
    if not wavelet.amplitude:
        raise InputError("wavelet amplitude: 0 radiates nothing. Give another value, or leave it out.")
