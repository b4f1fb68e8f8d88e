"""The loop that carries a stiffness up through layers, and the loop that carries its derivative back down.

Both run over a count of layers that is known only when they run, so that a model padded to a round size pays nothing
for the padding. JAX cannot reverse such a loop by itself.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfwi.pytrees import one_of_batch
from jaxfwi.waves.reflectivity.pairs import Complex, Tree

Layer = TypeVar("Layer")
Stiffness = TypeVar("Stiffness")
_ONE_COLUMN = ..., slice(1)
Climb = Callable[[Complex, Layer, Complex, Stiffness], Stiffness]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def sweep(climb: Climb, k: Complex, count: Array, layers: Layer, thickness: Complex, base: Stiffness) -> Stiffness:
    """The stiffness at the top of the first `count` layers, from that at their base.

    `layers` and `thickness` are (layers, frequencies, wavenumbers), or broadcast to that. They are the same at every
    wavenumber, but get a derivative at each if they have that full shape.
    """
    if not len(thickness.re):
        return base
    rows = one_of_batch((layers, thickness), _ONE_COLUMN)
    return lax.fori_loop(0, count, lambda step, below: climb(k, *row_of(rows, count - 1 - step), below), base)


def _remembering(
    climb: Climb, k: Complex, count: Array, layers: Layer, thickness: Complex, base: Stiffness
) -> tuple[Stiffness, tuple]:
    rows, room = one_of_batch((layers, thickness), _ONE_COLUMN), len(thickness.re)

    def up(step: Array, state: tuple) -> tuple:
        (below, bases), index = state, count - 1 - step
        return climb(k, *row_of(rows, index), below), _with_row(bases, index, below)

    start = base, _blank(room, base, base)
    top, bases = lax.fori_loop(0, count, up, start) if room else start
    return top, (k, count, rows, bases)


def _back_down(climb: Climb, remembered: tuple, slope: Stiffness) -> tuple:
    k, count, rows, bases = remembered
    room, shape = len(rows[1].re), jax.tree.leaves(slope)[0].shape

    def down(index: Array, state: tuple) -> tuple:
        slope, slopes = state
        row = jax.tree.map(lambda part: jnp.broadcast_to(part, shape), row_of(rows, index))
        by_layer, by_thickness, slope = jax.vjp(partial(climb, k), *row, row_of(bases, index))[1](slope)
        return slope, _with_row(slopes, index, (by_layer, by_thickness))

    start = slope, _blank(room, rows, slope)
    slope, slopes = lax.fori_loop(0, count, down, start) if room else start
    return None, None, *slopes, slope


sweep.defvjp(_remembering, _back_down)


def _blank(room: int, tree: Tree, like: object) -> Tree:
    """For each array of `tree`, zeros for so many rows of the shape that `like`'s arrays have."""
    first = jax.tree.leaves(like)[0]
    return jax.tree.map(lambda _: jnp.zeros((room, *first.shape), first.dtype), tree)


def row_of(tree: Tree, index: Array) -> Tree:
    return jax.tree.map(
        partial(lax.dynamic_index_in_dim, index=index, keepdims=False, allow_negative_indices=False), tree
    )


def _with_row(tree: Tree, index: Array, row: Tree) -> Tree:
    return jax.tree.map(
        partial(lax.dynamic_update_index_in_dim, index=index, axis=0, allow_negative_indices=False), tree, row
    )
