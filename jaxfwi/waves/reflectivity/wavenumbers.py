"""The integral over horizontal wavenumber that turns plane waves into a point source.

    spectrum(r) = (1/2π) ∫ G(k) J₀(kr) k dk,        with J₁ for the radial component

A transverse force and sensor have (J₀ − J₂)/2 for their SH waves, and (J₀ + J₂)/2 for their P and SV.

G has poles and branch points just below the real axis, and resolving them there would take a spacing of about σ over
the fastest velocity. So the path rises to a height η above the axis, where the trapezoidal rule with a spacing Δk errs
by only exp(−2πη/Δk). The price is that J₀ grows by exp(ηr), so η is a few times 1/r for the farthest trace.

Past the slowest wave G is smooth, but need not decay. There each trace is tapered away over a few of its own
oscillations, and the spacing widens as the far traces drop out.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

_SLOPE = 0.6  # at which the path leaves 0: between the waves on the real axis and the static fields above 45°
_MOST_GROWTH = 2.5  # ηr for the farthest trace. Rounding errors grow by its exponential
_TAIL_SLOPE = 0.3
_LOOSEST_TAPER = 1e-4
_TAIL_SKETCH = np.geomspace(1e-7, 0.99, 300)  # the tail changes on the scale of the distance into it
_GAUSS = np.polynomial.legendre.leggauss(3)
# Where a Bessel function's power series gives way to Hankel's, and the terms that bring each within 1e-8 there.
_ASYMPTOTIC, _NEAR_TERMS, _FAR_TERMS = 10.0, 21, 10
# Solids guide some modes whose energy runs against their phase. Such a pole lies *above* the axis, by σ over its
# group velocity, and the path must pass under it. These give the path's ceiling, as the group velocity of a mode that
# would lie on it: a share of the fastest shear velocity, and a share of the phase velocity.
_BACKWARD_SHEAR = 0.6
_BACKWARD_PHASE = 0.3


@dataclass(frozen=True)
class Path:
    """The path for one band of frequencies. Wavenumbers are in rad/m.

    Attributes:
        offsets, heights: (traces,) horizontal and vertical distances from the source, m.
        damping, lowest, highest: σ, and the band's least and greatest |s|, 1/s.
        slowest_wave: the wavenumber past which G is smooth.
        fastest, fastest_shear: m/s; the second is 0 if there are no solids.
        tolerance: the error aimed at, relative to a trace's strongest waves.
    """

    offsets: np.ndarray
    heights: np.ndarray
    damping: float
    lowest: float
    highest: float
    slowest_wave: float
    fastest: float
    fastest_shear: float
    tolerance: float

    @property
    def _decay(self) -> float:
        """The exponent by which errors must fall."""
        return -math.log(self.tolerance)

    @property
    def _taper_decay(self) -> float:
        """The same for the taper, which must do better: it cuts the near field, which can dwarf the waves."""
        return max(self._decay, -math.log(_LOOSEST_TAPER))

    @cached_property
    def _farthest(self) -> float:
        return float(max(self.offsets.max(), 1e-6 * self.heights.max()))

    @cached_property
    def _ends(self) -> np.ndarray:
        """(traces,) where each is tapered away, or has decayed with height. G may grow as k², hence the margin."""
        rates = np.maximum(self.offsets / (4 * self._taper_decay), self.heights / (1.5 * self._decay + 3))
        return self.slowest_wave + 1 / rates

    def height(self, x: np.ndarray) -> np.ndarray:
        """η above each real wavenumber: the least of three limits, joined smoothly."""
        growth = min(_MOST_GROWTH, self._decay / 2)  # a wider spacing would alias the taper
        dropped = (x - self.slowest_wave) * self._farthest / (4 * self._taper_decay) - 1
        limits = [_SLOPE * x, growth / self._farthest * (1 + _ramp(dropped, 1 / 8))]
        if self.fastest_shear:
            ceiling = self.damping * (1 / (_BACKWARD_SHEAR * self.fastest_shear) + x / (_BACKWARD_PHASE * self.highest))
            limits.append(ceiling + _TAIL_SLOPE * _ramp(x - 1.3 * self.slowest_wave, 0.1 * self.slowest_wave))
        return 1 / np.sqrt(sum(1 / limit**2 for limit in limits))

    def spacing(self, x: np.ndarray) -> np.ndarray:
        return 2 * np.pi / self._decay * self.height(x)

    @cached_property
    def sketch(self) -> tuple[np.ndarray, np.ndarray]:
        """Real wavenumbers over the whole range, and roughly how many nodes lie below each."""
        # G is level, and even in k, out to the nearest pole or branch point. Stopping short errs by a fourth power.
        level = min(math.sqrt(self.damping * self.lowest) / self.fastest, 1 / self._farthest)
        first, last = level * self.tolerance**0.25, self._ends.max()
        tail = self.slowest_wave + (last - self.slowest_wave) * _TAIL_SKETCH
        x = np.union1d(np.geomspace(first, last, 500), tail[tail > first])
        return x, np.append(0, np.cumsum(np.diff(x) / self.spacing(np.sqrt(x[1:] * x[:-1]))))

    def nodes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`count` complex wavenumbers, evenly spread along the sketch, and the step dk that each stands for."""
        x, below = self.sketch
        stride = below[-1] / (count - 1)
        wanted = stride * np.arange(count)
        x = np.interp(wanted, below, x)
        points, weights = _GAUSS
        for _ in range(20):  # Newton's method, since the rule is accurate only if the nodes lie exactly
            half = np.diff(x)[:, None] / 2
            between = half / self.spacing(x[:-1, None] + half * (1 + points)) @ weights
            misplaced = wanted - np.append(0, np.cumsum(between))
            x = x + np.clip(misplaced, -1, 1) * self.spacing(x)
            if abs(misplaced).max() < 1e-4:  # this step has squared that
                break
        else:
            raise ArithmeticError("The wavenumbers of this survey could not be placed. Please report it.")
        spacing = self.spacing(x)
        tiny = 1e-4 * spacing
        slope = (self.height(x + tiny) - self.height(x - tiny)) / (2 * tiny)
        steps = stride * spacing * (1 + 1j * slope)
        steps[0] /= 1 - (x[0] / x[1]) ** 2  # the first stands for all the nodes that would lie between it and 0
        return x + 1j * self.height(x), steps

    def weights(self, k: np.ndarray, steps: np.ndarray, orders: dict[int, float]) -> np.ndarray:
        """(wavenumbers, traces) what multiplies G in the sum: J(kr) k dk/2π, tapered. J mixes these `orders`."""
        row, trace = np.nonzero(k.real[:, None] < self._ends)
        offset, root = self.offsets[trace], math.sqrt(self._taper_decay)
        values = (k * steps / (2 * np.pi))[row]
        values *= sum(share * _bessel(order, k[row] * offset) for order, share in orders.items())
        # An error function, since its own transform at the trace's offset is the least that its width allows.
        past = (k[row] - self.slowest_wave) * offset / (2 * root) - root
        tapered = past.real > -root - 1
        values[tapered] *= special.erfc(past[tapered]) / 2
        matrix = np.zeros((len(k), len(self.offsets)), complex)
        matrix[row, trace] = values
        return matrix


def _ramp(x: np.ndarray, width: float) -> np.ndarray:
    """max(x, 0), with its corner rounded."""
    return width * np.logaddexp(0, x / width)


def _bessel(order: int, z: np.ndarray) -> np.ndarray:
    """J of that order, for Re z > 0, by its two series. SciPy's takes ten times as long."""
    values, far = np.empty_like(z), abs(z) > _ASYMPTOTIC
    half = z[~far] / 2
    terms = np.cumprod([1 / math.factorial(order), *(-1 / (n * (n + order)) for n in range(1, _NEAR_TERMS))])
    values[~far] = half**order * np.polyval(terms[::-1], half * half)
    z = z[far]
    terms = np.cumprod([1.0, *((4 * order**2 - (2 * n - 1) ** 2) / (8 * n) for n in range(1, _FAR_TERMS))])
    turn, inverse = np.exp(1j * (z - np.pi * (order / 2 + 0.25))), 1j / z
    square = inverse * inverse
    even, odd = np.polyval(terms[::2][::-1], square), inverse * np.polyval(terms[1::2][::-1], square)
    values[far] = ((even + odd) * turn + (even - odd) / turn) / np.sqrt(2 * np.pi * z)
    return values
