"""The one model of noise: Gaussian, with a level and a colour that are read from a residual.

Growth uses it to tell whether a layer fits significantly better; intervals, the reach and sampling use it to tell how
far the model could move.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxfwi.objective.residuals import Residuals


class Piece(NamedTuple):
    """The noise of one data term, whose residual has this `shape`: (rows, columns).

    Attributes:
        independent: how many independent values the residual holds.
        floor: the share of the data's energy that even the true model leaves.
        levels: inverse amplitudes, one or (rows, 1), which multiply the residual.
        response: (frequencies,) a filter that then whitens each row, or None.
        stated: the energy that the data's own error bars promise. The level is never read as lower.
        known: whether the `levels` are exact, and are not to be read from a residual.
    """

    shape: tuple[int, ...]
    independent: float
    floor: float
    levels: np.ndarray = np.ones(1)
    response: np.ndarray | None = None
    stated: float = 0.0
    known: bool = False

    def whitened(self, data: np.ndarray) -> np.ndarray:
        rows = data.reshape(*data.shape[:-1], *self.shape) * self.levels
        if self.response is not None:
            rows = np.fft.irfft(np.fft.rfft(rows) * self.response, rows.shape[-1])
        return rows.reshape(data.shape)

    def inverse(self) -> Piece:
        levels = 1 / np.where(self.levels, self.levels, np.inf)  # a trace may have no weight
        return self._replace(levels=levels, response=None if self.response is None else 1 / self.response)

    def energy(self, data: np.ndarray) -> np.ndarray:
        """Σr² of whitened data residuals (..., size), raised by the floor and to what is stated."""
        data = np.asarray(data, float) + 1e-30
        plain = (data**2).sum(axis=-1)
        return (self.whitened(data) ** 2).sum(axis=-1) * np.maximum(plain + self.floor, self.stated) / plain

    def deviance(self, data: np.ndarray) -> np.ndarray:
        """−2 log likelihood, which is n log Σr²: the level is integrated out, under a log-uniform prior.

        Within stated errors the level is known, and this goes on smoothly as their χ².
        """
        if self.known:
            return (self.whitened(data) ** 2).sum(axis=-1)
        within = np.minimum((data**2).sum(axis=-1) / self.stated - 1, 0) if self.stated else 0
        return self.independent * (np.log(self.energy(data)) + within)


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of some data terms, each with its own piece, whose data residuals lie end to end.

    Attributes:
        plain: whether the residual looks like noise that is independent from one value to the next.
        trend: multiplies the deviations from a trend, so that their sum of squares is a χ².
    """

    pieces: tuple[Piece, ...]
    plain: bool
    trend: float = 0.0

    @classmethod
    def of(cls, data: np.ndarray, piece: Piece, plain: bool, trend: float = 0.0) -> Noise:
        """Noise of one piece's kind, and as strong as its data residual."""
        return cls((piece,), bool(plain or data @ data < 2 * piece.floor), trend).scaled_to(data)

    @property
    def count(self) -> float:
        """How many independent values the whole residual holds."""
        return sum(piece.independent for piece in self.pieces)

    @property
    def known(self) -> bool:
        """Whether every level is exact."""
        return all(piece.known for piece in self.pieces)

    @property
    def cost(self) -> float:
        """What its strength adds to −2 log likelihood, up to a constant for noise of one kind."""
        return float(sum(-2 * piece.independent * np.log(piece.levels.max()) for piece in self.pieces))

    def scaled_to(self, data: np.ndarray) -> Noise:
        """The same kind of noise, as strong as this data residual."""
        scaled = (
            one if one.known else one._replace(levels=one.levels * np.sqrt(one.independent / one.energy(own)))
            for one, own in self._each(data)
        )
        return replace(self, pieces=tuple(scaled))

    def whitened(self, terms: np.ndarray) -> np.ndarray:
        """Applies the weights W that make −2 log likelihood Σr², to `Residuals.vector` or changes of it (..., size)."""
        parts = [piece.whitened(own) for piece, own in self._each(terms)]
        return np.concatenate([*parts, self.trend * terms[..., sum(part.shape[-1] for part in parts) :]], axis=-1)

    def coloured(self, terms: np.ndarray) -> np.ndarray:
        """Applies W⁻ᵀ. The result's sum of squares is the variance of the noise's product with `terms`."""
        return Noise(tuple(piece.inverse() for piece in self.pieces), self.plain, 1 / (self.trend or 1)).whitened(terms)

    def deviance(self, residuals: Residuals) -> np.ndarray:
        """−2 log likelihood of each model, up to a constant. It is infinite for one that has no finite residual."""
        found = sum(piece.deviance(own) for piece, own in self._each(residuals.data))
        found = found + ((self.trend * residuals.trend) ** 2).sum(axis=-1)
        return np.where(np.isfinite(found), found, np.inf)

    def _each(self, values: np.ndarray) -> Iterator[tuple[Piece, np.ndarray]]:
        ends = np.cumsum([np.prod(piece.shape) for piece in self.pieces])
        return zip(self.pieces, np.split(values, ends, axis=-1), strict=False)


def redundancy_along(values: np.ndarray, deviations: float) -> float:
    """How many neighbouring values make one independent one: (1 + ρ)/(1 − ρ), for their correlation ρ.

    So many standard `deviations` of ρ are put down to chance.
    """
    beyond_chance = max(values[1:] @ values[:-1] / (values @ values + 1e-300) - deviations / np.sqrt(len(values)), 0)
    return float((1 + beyond_chance) / (1 - beyond_chance))


def largest_mean_square(count: float, chance: float) -> float:
    """The mean square that so many standard normal values exceed with this chance."""
    from scipy.special import chdtri

    return float(chdtri(count, chance) / count)
