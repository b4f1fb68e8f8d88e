"""From a coefficient in a model's cells to its integrals over a mesh's elements, and back."""

from collections.abc import Iterator

import numpy as np

from jaxfwi.earth.grid import GridModel, boundaries_of
from jaxfwi.waves.elements.meshing import Mesh


class Quadrature:
    """Gives the *Gram matrices* of a coefficient f: for each element, the mean of f lᵢ lⱼ over it, (points, points).

    The lᵢ are the polynomials that are 1 at one of its Gauss points. The means are exact however the cells lie, so a
    positive coefficient gives a positive matrix at any contrast.
    """

    def __init__(self, mesh: Mesh, model: GridModel) -> None:
        self._mesh, self._products = mesh, [axis.basis.products for axis in mesh]
        self._moments = [axis.moments(each) for axis, each in zip(mesh, boundaries_of(model), strict=True)]

    def grams(self, cells: np.ndarray) -> np.ndarray:
        """(n, rows, columns, points, points) of coefficients (n, depth, distance)."""
        (down, across), (rows, columns) = self._moments, map(len, self._mesh)
        moments = np.array([down @ each @ across.T for each in cells])
        return self.of_moments(moments.reshape(len(cells), rows, len(self._products[0]), columns, -1).swapaxes(2, 3))

    def of_moments(self, moments: np.ndarray) -> np.ndarray:
        """(..., points, points) from (..., moments down, moments across)."""
        down, across = (each.astype(moments.dtype) for each in self._products)
        found = down.reshape(len(down), -1).T @ (moments @ across.reshape(len(across), -1))
        found = found.reshape(-1, *down.shape[1:], *across.shape[1:]).swapaxes(2, 3)
        return found.reshape(*moments.shape[:-2], points := down.shape[1] * across.shape[1], points)

    def to_cells(self, kernels: np.ndarray) -> np.ndarray:
        """The transpose of `grams`."""
        (down, across), (in_depth, in_distance) = self._products, self._moments
        kernels = kernels.reshape(*kernels.shape[:3], *(down.shape[1], across.shape[1]) * 2)
        moments = np.einsum("nrcikjl,aij,bkl->nracb", kernels, down, across, optimize=True)
        return np.array([in_depth.T @ each.reshape(in_depth.shape[0], -1) @ in_distance for each in moments])

    def spans(self, axis: int, dtype: np.dtype) -> Iterator[tuple[slice, np.ndarray]]:
        """For each element along an axis, the cells that it covers, and the (moments, cells) weights of those."""
        moments, count = self._moments[axis], len(self._products[axis])
        for part in (moments[first : first + count] for first in range(0, moments.shape[0], count)):
            yield (cells := slice(part.indices.min(), part.indices.max() + 1)), part[:, cells].toarray().astype(dtype)
