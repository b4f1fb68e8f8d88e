"""The test by which a swarm hands over to the next stage of a chain (Aguiar Nascimento et al. 2022)."""

from dataclasses import dataclass

import numpy as np

from jaxfwi.optimize.algorithms.anms import deviation
from jaxfwi.optimize.algorithms.kmeans import clusters
from jaxfwi.optimize.options import Options


@dataclass
class Handover:
    """Watches a swarm, and says when and why it should hand over: "clusters", "spread" or "iterations"."""

    options: Options
    first_spread: float | None = None

    def __call__(self, iteration: float, positions: np.ndarray, values: np.ndarray) -> str | None:
        if self.first_spread is None:
            self.first_spread = _spread(values)
        if iteration > self.options.handover_after * self.options.generations:
            if self.options.cluster_ratio < np.inf:
                smaller, larger = sorted(np.bincount(clusters(positions), minlength=2))
                if larger >= self.options.cluster_ratio * smaller:
                    return "clusters"
            spread, limit = _spread(values), self.options.spread_ratio
            if limit and spread is not None and spread <= limit * (self.first_spread or 0):
                return "spread"
        return "iterations" if iteration >= self.options.generations else None


def _spread(values: np.ndarray) -> float | None:
    finite = values[np.isfinite(values)]
    return deviation(finite) if len(finite) > 1 else None
