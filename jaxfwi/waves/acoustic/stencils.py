"""The spacing, and the weights of derivatives and of interpolation, fitted to the waves that they must carry.

Taylor's weights are exact for the longest waves and poor for the shortest. Least squares over the wavelet's own band
spreads the error, and so needs about three nodes in the shortest wavelength where fourth order needs eight.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxfwi.waves.kernel import RUNG, on_ladder
from jaxfwi.waves.wavelets import Wavelet, spectrum_of

TAPS = 8  # nodes along each axis over which a source or a receiver is spread
_REACH, _STAGGERED_REACH, _EDGE_REACH = 6, 5, 2  # of a second derivative; of a first, with density; and in the edges
_NEGLIGIBLE = 0.003  # the share of the wavelet's norm that lies above its band
_FRACTIONS = np.linspace(0, 1, 129)
_WAVENUMBERS = np.linspace(0, np.pi, 257)[1:]  # in radians a node


class Band(NamedTuple):
    """A wavelet's power at even frequencies up to `top`, Hz. It sums to 1."""

    top: float
    power: tuple[float, ...]
    cut: bool = False  # whether the wavelet has more above it

    @classmethod
    def of(cls, wavelet: Wavelet, highest: float | None = None) -> "Band":
        frequency, amplitude = spectrum_of(wavelet)
        below = np.cumsum(amplitude**2) / np.sum(amplitude**2)
        top = on_ladder(np.interp(1 - _NEGLIGIBLE**2, below, frequency) * RUNG**0.5)
        power = np.diff(np.interp(np.linspace(0, highest or top, 65), frequency, below, left=0)) + 1e-30
        return cls(highest or top, tuple(power / power.sum()), bool(highest and highest < top))

    @property
    def shares(self) -> np.ndarray:
        """The frequency of each entry of `power`, as a share of `top`."""
        return (np.arange(len(self.power)) + 0.5) / len(self.power)


class Stencils(NamedTuple):
    """`first` and `second` are as in `loop.Scheme`.

    Attributes:
        taps: (fractions, `TAPS`) interpolate at each of `_FRACTIONS` of the way between the middle two nodes.
        drift: the RMS error of phase that the slowest waves gather, in radians for each period of the band's top.
        apparent: the wavenumber that the derivatives see, for each of `_WAVENUMBERS`.
    """

    first: np.ndarray
    second: np.ndarray
    taps: np.ndarray
    drift: float
    apparent: np.ndarray

    def spread(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For positions in nodes, the first node that each touches, and (..., `TAPS`) its weights."""
        whole, fraction = np.divmod(positions, 1)
        taps = np.stack([np.interp(fraction, _FRACTIONS, column) for column in self.taps.T], axis=-1)
        return whole.astype(np.int32) - (TAPS // 2 - 1), taps

    def near_field(self, sources: np.ndarray, receivers: np.ndarray, apart: np.ndarray) -> np.ndarray:
        """(pairs, 2) what the grid misses close to a unit source: a constant, and the factor of (ωh/c)².

        The logarithmic peak there is made of wavenumbers too high for the grid, which hardly depend on frequency. So
        two static fields that die away, at imaginary frequencies, give what is missed. Positions (pairs, 2) and the
        distances `apart` are in nodes.
        """
        from scipy.special import k0

        k, decays = 2 * np.pi * np.fft.fftfreq(64), np.array([0.25, 0.5])
        squared = np.interp(np.abs(k), _WAVENUMBERS, self.apparent, left=0) ** 2

        def transformed(positions: np.ndarray) -> np.ndarray:
            first, taps = self.spread(positions)
            return np.exp(1j * first[..., None] * k) * (taps @ np.exp(1j * np.outer(np.arange(TAPS), k)))

        down, across = (transformed(receivers) * transformed(sources).conj()).real.swapaxes(0, 1)
        on_grid = (down @ (1 / (squared[:, None] + squared + decays[:, None, None] ** 2)) * across).sum(axis=-1)
        missed = k0(np.outer(decays, apart)) / (2 * np.pi) - on_grid / len(k) ** 2
        return np.linalg.solve(np.column_stack([np.ones(2), -(decays**2)]), missed).T


@lru_cache(maxsize=256)
def stencils_for(band: Band, nodes: float, density: bool, linear: bool = False) -> Stencils:
    """With so many `nodes` in the shortest wavelength. With `linear`, a position is spread over only two nodes."""
    k, carried = _WAVENUMBERS, 2 * np.pi / nodes * band.shares
    # Faster rock and oblique paths give smaller wavenumbers along an axis, so none matters less than a larger one.
    power = np.interp(k, carried, band.power, right=0)
    weights = np.sqrt(np.maximum.accumulate(power[::-1])[::-1] / max(band.power) + 1e-10)

    def fitted(basis: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(weights[:, None] * basis, (weights * target.T).T, rcond=None)[0]

    sines = 2 * np.sin(np.outer(k, np.arange(_STAGGERED_REACH if density else _EDGE_REACH) + 0.5))
    cosines = 2 - 2 * np.cos(np.outer(k, np.arange(1, _REACH + 1)))
    ring = fitted(cosines / k[:, None], k)
    if density:
        first = fitted(sines, k)
        apparent = sines @ first
    else:
        # The edges are stable only if this, taken twice, nowhere exceeds the second derivative.
        first, apparent = np.array([9 / 8, -1 / 24]), np.sqrt(cosines @ ring)
        first *= min(1, (apparent / (sines @ first)).min())

    weights = np.tile(weights, 2)
    taps = fitted(fourier_matrix(k, np.arange(TAPS) - (TAPS // 2 - 1)), fourier_matrix(k, _FRACTIONS)).T
    if linear:
        taps = np.pad(np.column_stack([1 - _FRACTIONS, _FRACTIONS]), [(0, 0), (TAPS // 2 - 1,) * 2])

    errors = np.interp(carried, k, apparent) - carried
    drift = float(nodes * np.sqrt(errors**2 @ band.power))
    return Stencils(first, np.append(-2 * ring.sum(), ring), taps, drift, apparent)


def fourier_matrix(omega: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(2 × frequencies, times) the real and then the imaginary parts of exp(−iωt)."""
    phases = np.outer(omega, times)
    return np.vstack([np.cos(phases), -np.sin(phases)])
