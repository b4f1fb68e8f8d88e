"""The polynomials within an element, along one axis, and their integrals over the cells of a model.

An element runs from ξ = −1 to 1. Its shapes are a ramp for each end and integrated Legendre polynomials between, which
vanish at both ends. Strains and stresses are held by their values at Gauss points.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array


class Basis:
    """The shapes of one `order`.

    Args:
        reduced: whether to leave out the highest polynomial wherever no derivative is taken along this axis. A uniform
            element then has the exact impedance of its medium, at any length, real or complex (Guddati et al. 2016).
            Otherwise that polynomial counts double, which cancels the leading error of phase velocity (Ainsworth and
            Wajid 2010).

    Attributes:
        weights: (points,) of Gauss's rule, which add up to 1.
        values, slopes: (points, shapes) each shape there, and its derivative in an element of length 1.
        products: (moments, points, points) turns the `Axis.moments` of a function f into the mean of f lᵢ lⱼ, where lᵢ
            is the polynomial that is 1 at point i and 0 at the others.
        smoothing: (moments, points) turns them into the values of the nearest polynomial that is a shape's derivative.
    """

    def __init__(self, order: int, reduced: bool) -> None:
        self.order, count, each = order, order + (not reduced), np.eye(order + 1)
        bubbles = [(each[k] - each[k - 2]) / np.sqrt(4 * k - 2) for k in range(2, order + 1)]
        self._shapes = np.transpose([(each[0] - each[1]) / 2, *bubbles, (each[0] + each[1]) / 2])
        (points, weights), finer = legendre.leggauss(count), legendre.leggauss(2 * count - 1)[0]
        self.weights, self._integrals = weights / 2, legendre.legint(_lagrange(finer)) / 2
        self.values = legendre.legval(points, self._shapes * np.sqrt(1 + each[-1])[:, None]).T
        self.slopes = 2 * legendre.legval(points, legendre.legder(self._shapes)).T
        between = legendre.legval(finer, _lagrange(points)).T
        self.products = between[:, :, None] * between[:, None]
        below = legendre.legvander(finer, order - 1) * (2 * np.arange(order) + 1)
        self.smoothing = below @ legendre.legvander(points, order - 1).T

    def shapes_at(self, places: np.ndarray) -> np.ndarray:
        """(places, shapes) at these ξ."""
        return legendre.legval(places, self._shapes).T

    def moments_between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(spans, moments) of a function that is 1 between two ξ, and 0 elsewhere."""
        return (legendre.legval(ends, self._integrals) - legendre.legval(starts, self._integrals)).T


@dataclass(frozen=True, eq=False)
class Axis:
    """The elements along depth or along distance.

    Attributes:
        edges: (elements + 1,) m. An absorbing element lies beyond all change in the model, and its size here is unused.
        lengths: (elements,) m, which are complex where they absorb.
    """

    basis: Basis
    edges: np.ndarray
    lengths: np.ndarray

    def __len__(self) -> int:
        return len(self.lengths)

    def located(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The element that holds each position, and its ξ there."""
        elements = (self.edges.searchsorted(positions, "right") - 1).clip(0, len(self) - 1)
        return elements, self._within(elements, positions)

    def moments(self, boundaries: np.ndarray) -> csr_array:
        """(elements × moments, cells) from a function that is uniform in each cell, to weights at finer Gauss points.

        A sum with those weights is the exact mean, over an element, of the function times any product of two of its
        polynomials. `boundaries` (cells − 1,) lie between the cells, of which the first and last have no end.
        """
        cuts = np.union1d(self.edges, boundaries.clip(*self.edges[[0, -1]]))
        elements, cells = self.edges.searchsorted(cuts[:-1], "right") - 1, boundaries.searchsorted(cuts[:-1], "right")
        weights = self.basis.moments_between(self._within(elements, cuts[:-1]), self._within(elements, cuts[1:]))
        count = weights.shape[1]
        rows, columns = count * elements[:, None] + np.arange(count), cells.repeat(count)
        return csr_array((weights.ravel(), (rows.ravel(), columns)), (count * len(self), len(boundaries) + 1))

    def _within(self, elements: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return 2 * (positions - self.edges[elements]) / np.diff(self.edges)[elements] - 1


def _lagrange(points: np.ndarray) -> np.ndarray:
    """(degrees, points) the Legendre series of each polynomial that is 1 at one point and 0 at the others."""
    return np.linalg.inv(legendre.legvander(points, len(points) - 1))
