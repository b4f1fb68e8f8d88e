"""The test by which a swarm hands over to the next stage of a chain (Aguiar Nascimento et al. 2022)."""

from dataclasses import dataclass

import numpy as np

from jaxfwi.optimize.algorithms.anms import deviation
from jaxfwi.optimize.algorithms.kmeans import clusters
from jaxfwi.optimize.options import HandoverOptions


@dataclass
class Handover:
    """Watches the batches of points that a stage evaluates, and says when it should hand over.

    Attributes:
        swarm: (particles, dimensions) the latest whole swarm.
        iteration: how many whole swarms have been evaluated.
        first_spread: the standard deviation of the first swarm's values.
        reason: why the swarm hands over: "clusters" or "spread" if that test was met, and otherwise "iterations". It
            is None while the stage has evaluated no more than its starting points.
    """

    options: HandoverOptions
    swarm: np.ndarray
    iteration: float = 0.0
    first_spread: float = np.nan
    reason: str | None = None

    def __call__(self, positions: np.ndarray, values: np.ndarray) -> bool:
        options, particles = self.options, len(self.swarm)
        if len(positions) < particles:
            return False
        self.swarm = positions[:particles]
        self.iteration += len(positions) / particles
        finite = values[np.isfinite(values)]
        spread = deviation(finite) if len(finite) > 1 else np.nan
        if np.isnan(self.first_spread):
            self.first_spread = spread
        finished = self.iteration >= options.generations
        if finished or self.iteration > 1:
            self.reason = "iterations"
        if self.iteration > options.handover_after * options.generations:
            if options.cluster_ratio < np.inf:
                smaller, larger = sorted(np.bincount(clusters(positions), minlength=2))
                if larger >= options.cluster_ratio * smaller:
                    self.reason = "clusters"
                    return True
            if options.spread_ratio and spread <= options.spread_ratio * self.first_spread:
                self.reason = "spread"
                return True
        return finished
