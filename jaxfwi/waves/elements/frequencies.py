"""The complex frequencies that a record needs, and how finely each must be meshed.

A trace is d(t) = (2/T) Re Σ G(s) F(s) exp(s t), over s = σ + 2πi (k + ½)/T, where G is the response and F the wavelet's
transform. What arrives after the period T comes round again, weakened by exp(−σT). But each frequency's own error grows
by exp(σt), so the damping σ cannot be as strong as with an exact solver, and T is longer if waves arrive late.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.settings import check_limit
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.survey import Acquisition, wavelet_of
from jaxfwi.waves.wavelets import laplace_transform, spectrum_of

_DAMPING = 3.3  # σ times the record's duration
_PERIODS = 1.4, 2.1  # the least and the most T, over that duration
_SHORTEST = 1.2  # at any tolerance
_LEFT_OUT = 8e-4  # the share of a trace's norm that lies above the highest frequency
# The phase of the slowest wave across an element, where the traces are strongest; and the most anywhere.
_RADIANS, _MOST_RADIANS = 4.6, 10.0
_USUAL_JOURNEY = 60.0  # radians. Over more, the error of phase velocity outweighs that of interpolation


class Frequencies(NamedTuple):
    """Those of one survey over one model.

    Attributes:
        s: (frequencies,) in increasing order, 1/s.
        synthesis: (frequencies, samples) the real part of the responses' product with this is the traces.
        crossings: (frequencies,) the time that the slowest wave may take to cross an element, s.
        strongest: the frequency at which the traces are, rad/s.
    """

    s: np.ndarray
    synthesis: np.ndarray
    crossings: np.ndarray
    strongest: float

    @classmethod
    def of(cls, survey: Acquisition, derivatives: int, journey: float, finer: float) -> "Frequencies":
        """For traces that are so many `derivatives` in time of the response.

        Args:
            journey: the time that the slowest wave takes to the farthest receiver, s.
            finer: the default tolerance, for which the numbers here are chosen, over the one that is wanted.
        """
        wavelet = wavelet_of(survey)
        (begins, ends), (frequency, amplitude) = wavelet.span, spectrum_of(wavelet)
        amplitude = amplitude * frequency**derivatives
        above = np.cumsum(amplitude[::-1] ** 2)[::-1]
        highest = frequency[above > above[0] * (_LEFT_OUT / finer) ** 2][-1]
        strongest = 2 * np.pi * max(frequency[amplitude.argmax()], highest / 6)

        duration = max(survey.time[-1] - begins, 4 * np.pi / strongest)
        wanted = np.clip(np.ceil(10 * (journey + ends - begins) / duration) / 10, *_PERIODS)
        period = duration * max(wanted + np.log(finer) / _DAMPING, _SHORTEST)
        damping = max(_DAMPING / duration, (_DAMPING * wanted + np.log(finer)) / period)
        count = np.ceil(highest * period)
        size = 32 * count * (survey.samples + 5 * highest * (ends - begins))
        check_limit("max_memory_bytes", size, f"Bytes for {count:,.0f} frequencies at every sample", UNITS)
        s = damping + 2j * np.pi * (np.arange(count) + 0.5) / period
        source = 2 / period * s**derivatives * laplace_transform(wavelet, s, begins)
        synthesis = source[:, None] * np.exp(np.outer(s, survey.time - begins)) * (survey.time > begins)

        # Errors go as the 7th power of an element's length. A frequency at which the traces are weak may have more.
        weakness = amplitude.max() / (np.interp(s.imag, 2 * np.pi * frequency, amplitude) + 1e-300)
        far = np.maximum(abs(s) * min(journey, duration) / _USUAL_JOURNEY, 1)
        radians = np.minimum(_RADIANS * (weakness / finer) ** (1 / 7) / far ** (1 / 8), _MOST_RADIANS)
        # Every mesh must resolve the strongest frequency, near which the field beside a source is corrected.
        crossings = np.minimum(radians / abs(s), crossing_at(strongest, finer))
        return cls(s, synthesis, crossings, strongest)


def crossing_at(omega: float, finer: float) -> float:
    """The time that the slowest wave may take to cross an element, s, at a frequency in rad/s that matters fully."""
    return float(_RADIANS / finer ** (1 / 7) / omega)
