"""Picks as a file holds them, and Geopsy's forms of their errors."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Kind:
    """What a file says that a curve is. A set is empty if it does not say, and holds several if it leaves a choice.

    Attributes:
        modes: counted from 0, as in "fundamental" or "first higher mode".
        numbers: as the file counts, as in "mode 1". Some programs begin at 0, and some at 1.
        group: whether the velocities are those of groups, and not of phases.
    """

    waves: set[str] = field(default_factory=set)
    modes: set[int] = field(default_factory=set)
    numbers: set[int] = field(default_factory=set)
    group: set[bool] = field(default_factory=set)

    def over(self, other: "Kind") -> "Kind":
        """This, completed by what `other` says."""
        counted = self if self.modes or self.numbers else other
        return Kind(self.waves or other.waves, counted.modes, counted.numbers, self.group or other.group)


@dataclass
class Picks:
    """One curve, before the caller's options are applied.

    Attributes:
        values: (3, picks) frequency in Hz, velocity and error in m/s. An error of 0 or NaN was not stated.
        doubt: why these may be more than one curve. It is a refusal, unless the caller gives their mode.
        by_column: whether a column numbers the modes.
    """

    values: np.ndarray
    kind: Kind
    notes: list[str]
    doubt: str = ""
    by_column: bool = False


def from_factor(factor: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The deviation in m/s, from Geopsy 3's factor F. For a relative deviation e, F = ((1 + e) + 1/(1 − e))/2."""
    return velocity * (factor - np.hypot(factor - 1, 1))


def from_geopsy(stddev: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The deviation σ in m/s, from that factor or from Geopsy 2's deviation of slowness, (1/(c − σ) − 1/(c + σ))/2.

    A factor is at least 1, and no slowness in s/m comes near that.
    """
    of_slowness = 2 * stddev * velocity**2 / (1 + np.hypot(1, 2 * stddev * velocity))
    return np.where(stddev >= 1, from_factor(stddev, velocity), of_slowness)
