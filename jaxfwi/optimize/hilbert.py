"""The initial swarm."""

import math

import numpy as np
from hilbertcurve.hilbertcurve import HilbertCurve


def hilbert_swarm(rng: np.random.Generator, particles: int, dimensions: int) -> np.ndarray:
    """(particles, dimensions): one uniform draw from each of `particles` equal stretches of a Hilbert curve.

    Each stretch fills an equal, compact part of the unit cube, so the swarm has neither clumps nor holes.
    """
    order = max(2, math.ceil(30 / dimensions))  # far more cells than particles
    cells = 1 << order * dimensions
    draws = (int.from_bytes(rng.bytes(order * dimensions // 8 + 4)) % cells for _ in range(particles))
    distances = [(i * cells + draw) // particles for i, draw in enumerate(draws)]
    corners = np.array(HilbertCurve(order, dimensions).points_from_distances(distances), float)
    return (corners + rng.random(corners.shape)) / 2**order
