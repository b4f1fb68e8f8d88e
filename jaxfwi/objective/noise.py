"""The one model of noise: Gaussian, with a level and a colour that are read from a residual.

Growth uses it to tell whether a layer fits significantly better; intervals, the reach and sampling use it to tell how
far the model could move.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from jaxfwi.objective.residuals import Residuals


class NoiseModel(Protocol):
    """`Noise`, or several side by side. `terms` are as in `Residuals.terms`, or are changes of them."""

    @property
    def count(self) -> float:
        """How many independent values the residual holds."""

    @property
    def plain(self) -> bool:
        """Whether the residual looks like noise that is independent from one value to the next."""

    def whitened(self, terms: np.ndarray) -> np.ndarray:
        """(..., terms) under the weights W for which −2 log likelihood is a sum of squares."""

    def coloured(self, terms: np.ndarray) -> np.ndarray:
        """(..., terms) times W⁻ᵀ. Its sum of squares is the variance of the noise's product with `terms`."""

    def deviance(self, residuals: Residuals) -> np.ndarray:
        """(...) −2 log likelihood, up to a constant."""

    def scaled_to(self, data: np.ndarray) -> NoiseModel:
        """The same kind of noise, as strong as this data residual."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The `NoiseModel` of one piece of evidence, whose residual has this `shape`: (rows, columns).

    Attributes:
        levels: (rows, 1) inverse amplitudes, which multiply the residual.
        response: (frequencies,) a filter that then whitens each row, or None.
        floor: the share of the data's energy that even the true model leaves.
        trend: multiplies the deviations from a trend.
    """

    shape: tuple[int, ...]
    levels: np.ndarray
    response: np.ndarray | None
    count: float
    floor: float
    plain: bool
    trend: float

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        count: float,
        floor: float,
        plain: bool,
        levels: np.ndarray | None = None,
        response: np.ndarray | None = None,
        trend: float = 0.0,
    ) -> Noise:
        """As strong as the residual `rows`. By default it is white, and the same in all of them."""
        levels = np.ones((len(rows), 1)) if levels is None else levels
        plain = bool(plain or (rows**2).sum() < 2 * floor)
        return cls(rows.shape, levels, response, count, floor, plain, trend).scaled_to(rows.ravel())

    def scaled_to(self, data: np.ndarray) -> Noise:
        return replace(self, levels=self.levels * np.sqrt(self.count / self._energy(data)))

    def whitened(self, terms: np.ndarray) -> np.ndarray:
        return self._applied(terms, self.levels, self.response, self.trend)

    def coloured(self, terms: np.ndarray) -> np.ndarray:
        levels = 1 / np.where(self.levels, self.levels, np.inf)  # a trace may have no weight
        return self._applied(terms, levels, None if self.response is None else 1 / self.response, 1 / (self.trend or 1))

    def deviance(self, residuals: Residuals) -> np.ndarray:
        """n log Σr²: the level of the noise is integrated out, under a prior that is even in its logarithm."""
        found = self.count * np.log(self._energy(residuals.data)) + ((self.trend * residuals.prior) ** 2).sum(axis=-1)
        return np.where(np.isfinite(found), found, np.inf)

    def _energy(self, data: np.ndarray) -> np.ndarray:
        """(...) of whitened data residuals, raised by the floor."""
        data = np.asarray(data, float) + 1e-30
        return np.asarray((self.whitened(data) ** 2).sum(axis=-1) * (1 + self.floor / (data**2).sum(axis=-1)))

    def _applied(self, terms: np.ndarray, levels: np.ndarray, response: np.ndarray | None, trend: float) -> np.ndarray:
        size, batch = self.shape[0] * self.shape[1], terms.shape[:-1]
        rows = terms[..., :size].reshape(*batch, *self.shape) * levels
        if response is not None:
            rows = np.fft.irfft(np.fft.rfft(rows) * response, rows.shape[-1])
        return np.concatenate([rows.reshape(*batch, size), trend * terms[..., size:]], axis=-1)
