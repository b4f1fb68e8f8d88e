"""A model's properties on the solver's grid.

A plain mean over each cell weakens reflections, and lets detail that the grid cannot hold pass for longer waves. So the
model is low-passed (Mittet 2017): each place in it is shared among the nodes by Lagrange's interpolation.
What is averaged is what a long wave feels: 1/ρc² for the pressure, and for the flow 1/ρ along a boundary but ρ
across it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.grid import GridModel

_REACH = 5  # in nodes, each way
_FLOOR = 0.5  # of the least value. The filter overshoots at a strong contrast, and must stay well above zero


class Medium(NamedTuple):
    """As in `loop`: `mass` is m, and `buoyancy` is b for each axis. Both are relative to the model's mean density."""

    mass: Array
    buoyancy: tuple[Array, Array] | None


@lru_cache(maxsize=16)
def averages(start: float, spacing: float, nodes: int, cell: float, cells: int, mirrored: bool) -> np.ndarray:
    """(2, nodes, cells) the weights of a model's cells along one axis: at the nodes, and half a node further.

    Args:
        start, spacing: the first node's position and the distance between nodes, m. `cell` is the model's spacing.
        mirrored: whether a free surface at 0 shows the model's image above it.
    """
    lag = np.linspace(-_REACH, _REACH, 1201)
    others = np.floor(lag) + np.arange(1 - _REACH, _REACH + 1)[:, None]
    kernel = np.where(others, 1 - lag / np.where(others, others, 1), 1).prod(axis=0) * (np.abs(lag) < _REACH)
    below = np.append(0, np.cumsum(kernel[1:] + kernel[:-1]))
    positions = start + spacing * (np.arange(nodes) + np.array([[0], [0.5]]))
    edges = np.concatenate([[0 if mirrored else -np.inf], cell * (np.arange(1, cells) - 0.5), [np.inf]])

    def shares(positions: np.ndarray) -> np.ndarray:
        return np.diff(np.interp((edges - positions[..., None]) / spacing, lag, below / below[-1]))

    return shares(positions) + shares(-positions) if mirrored else shares(positions)


def averaged(model: GridModel, down: Any, across: Any) -> Medium:
    """One model, by the `averages` of each axis."""

    def mean(weights: Array, values: Array, axis: int) -> Array:
        pattern = "ij,jk->ik" if axis == 0 else "ij,kj->ki"
        found = jnp.einsum(pattern, weights, values, precision="highest")
        return _raised(found, _FLOOR * lax.stop_gradient(values.min()), axis)

    if model.density is None:
        return Medium(mean(across[0], mean(down[0], model.velocity**-2, 0), 1), None)
    buoyancy = relative_buoyancy(model)
    mass = mean(across[0], mean(down[0], buoyancy / model.velocity**2, 0), 1)
    downwards = 1 / mean(down[1], 1 / mean(across[0], buoyancy, 1), 0)
    sideways = 1 / mean(across[1], 1 / mean(down[0], buoyancy, 0), 1)
    return Medium(mass, (downwards, sideways))


def _raised(values: Array, floor: Array, axis: int) -> Array:
    """No lower than `floor`. What a node lacks is taken from those near it, or else a boundary would seem to move."""

    def nearby(array: Array) -> Array:
        padded = jnp.pad(array, [(2, 2) if each == axis else (0, 0) for each in (0, 1)])
        return sum((lax.slice_in_dim(padded, k, k + array.shape[axis], axis=axis) for k in (0, 1, 3, 4)), array)

    lack, spare = jnp.where(values < floor, floor - values, 0), jnp.where(values < floor, 0, values - floor)
    return floor + spare * jnp.maximum(1 - nearby(lack / (nearby(spare) + 1e-3 * floor)), 0)


def relative_buoyancy(model: GridModel) -> Array:
    """1/ρ, scaled to be near 1. Traces do not depend on the scale."""
    assert model.density is not None
    return lax.stop_gradient(jnp.mean(model.density)) / jnp.asarray(model.density)
