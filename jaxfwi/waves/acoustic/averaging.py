"""A model's properties on the solver's grid.

A plain mean over each cell weakens reflections, and lets detail that the grid cannot hold pass for longer waves. So the
model is low-passed (Mittet 2017): each place in it is shared among the nodes by Lagrange's interpolation.
What is averaged is what a long wave feels: 1/ρc² for the pressure, and for the flow 1/ρ along a boundary but ρ
across it.

Air has a thousand times the 1/ρ of water, so the least share of it would swamp a node. Beside such a contrast the means
are plain, and each node keeps to its own side: only the flow across the boundary feels just where that lies, as in
Gibou et al.'s (2002) scheme for a surface of zero pressure.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.grid import GridModel
from jaxfwi.waves.acoustic.loop import Fields

_REACH = 5  # in nodes, each way
_FLOOR = 0.5  # of the least value. The filter overshoots at a strong contrast, and must stay well above zero
STRONG_CONTRAST = 4.0  # a ratio of densities past which the filter, and wide stencils, misplace a boundary
_FAR_LIGHTER = 10.0  # a ratio of 1/ρ or of 1/ρc², past which a node is kept from its neighbour's values


class Medium(NamedTuple):
    """`mass` is 1/ρc², and `buoyancy` is 1/ρ for each axis. Both are relative to the model's mean density."""

    mass: Array
    buoyancy: Fields | None


@lru_cache(maxsize=16)
def averages(
    start: float, spacing: float, nodes: int, cell: float, cells: int, surface: float | None, plain: bool = False
) -> np.ndarray:
    """(2, nodes, cells) the weights of a model's cells along one axis: at the nodes, and half a node further.

    Args:
        start, spacing: the first node's position from the model's first, and the distance between nodes, m.
        cell: the model's spacing, m.
        surface: the position of any free surface, which shows the model's image above it.
        plain: whether to take means over one spacing. A third row then picks the cell that each node is in.
    """
    lag = np.linspace(-_REACH, _REACH, 1201)
    others = np.floor(lag) + np.arange(1 - _REACH, _REACH + 1)[:, None]
    kernel = np.where(others, 1 - lag / np.where(others, others, 1), 1).prod(axis=0) * (np.abs(lag) < _REACH)
    below = np.append(0, np.cumsum(kernel[1:] + kernel[:-1]))
    positions = start + spacing * (np.arange(nodes) + np.array([[0], [0.5]]))
    edges = np.r_[-np.inf, cell * (np.arange(1, cells) - 0.5), np.inf].clip(surface, np.inf)

    def shares(positions: np.ndarray) -> np.ndarray:
        to_edges = (edges - positions[..., None]) / spacing
        if plain:
            return np.diff(np.vstack([to_edges.clip(-0.5, 0.5), np.sign(to_edges[:1]) / 2]))
        return np.diff(np.interp(to_edges, lag, below / below[-1]))

    return shares(positions) if surface is None else shares(positions) + shares(2 * surface - positions)


def averaged(model: GridModel, down: np.ndarray, across: np.ndarray) -> Medium:
    """One model, by the `averages` of each axis."""
    plain = len(down) == 3

    def mean(weights: Array, values: Array, axis: int) -> Array:
        pattern = "ij,jk->ik" if axis == 0 else "ij,kj->ki"
        found = jnp.einsum(pattern, weights, values, precision="highest")
        return found if plain else _raised(found, _FLOOR * lax.stop_gradient(values.min()), axis)

    if model.density is None:
        return Medium(mean(across[0], mean(down[0], model.velocity**-2, 0), 1), None)
    buoyancy = relative_buoyancy(model)

    def medium(row: int) -> Medium:
        """With that row of the weights for what is at the nodes, and for the flow along a boundary."""
        mass = mean(across[row], mean(down[row], buoyancy / model.velocity**2, 0), 1)
        downwards = 1 / mean(down[1], 1 / mean(across[row], buoyancy, 1), 0)
        sideways = 1 / mean(across[1], 1 / mean(down[row], buoyancy, 0), 1)
        return Medium(mass, (downwards, sideways))

    if not plain:
        return medium(0)
    # Some of the air's mass does no harm so near to zero pressure, and lets the step stay long.
    means, own = medium(0), medium(2)
    limited = Medium(jnp.minimum(means.mass, _FAR_LIGHTER * own.mass), own.buoyancy)
    return jax.tree.map(lambda own, *choices: jnp.where(_beside_air(own), *choices), own, limited, means)


def _beside_air(own: Array) -> Array:
    """Whether a node two or fewer away is in air. So a crack that holds no node is left to the means."""
    return _greatest(own, (5, 5)) > _FAR_LIGHTER * own


def clear_of_contrasts(buoyancy: Fields, reach: int) -> Fields:
    """For each axis, 1 where no strong contrast lies within so many nodes along it, and elsewhere 0."""
    lightest = lax.stop_gradient(jnp.maximum(*buoyancy))
    return tuple(
        (_greatest(lightest, window) * _greatest(1 / lightest, window) < STRONG_CONTRAST).astype(lightest.dtype)
        for window in [(2 * reach + 1, 1), (1, 2 * reach + 1)]
    )


def _greatest(values: Array, window: tuple[int, int]) -> Array:
    return lax.reduce_window(lax.stop_gradient(values), -np.inf, lax.max, window, (1, 1), "SAME")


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
