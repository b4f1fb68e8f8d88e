"""How a model fits, as every data term reports it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Residuals:
    """Of one model, or with a leading axis of each of a batch. Inside a compiled call the arrays are JAX's.

    Attributes:
        misfit: () the problem's own measure.
        data: (size,) modelled less observed, in units in which the observed values have about unit energy.
        trend: (windows,) the model's departures from a trend; empty if there is none.
    """

    misfit: Any
    data: Any
    trend: Any

    @classmethod
    def of(cls, data: np.ndarray | jax.Array) -> Residuals:
        """From (models, size) data residuals, whose misfit is their sum of squares."""
        return cls((data**2).sum(axis=1), data, data[:, :0])

    def __getitem__(self, index: int | np.integer | slice) -> Residuals:
        return Residuals(self.misfit[index], self.data[index], self.trend[index])

    @property
    def vector(self) -> np.ndarray:
        """(..., residuals) the data's residual and then the trend's, which least squares treats alike."""
        return np.concatenate([self.data, self.trend], axis=-1)

    @property
    def energy(self) -> float:
        """The share of the data's energy that one model leaves unexplained."""
        return float(self.data @ self.data)
