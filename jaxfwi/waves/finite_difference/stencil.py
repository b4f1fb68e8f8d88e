"""The time loop that both finite-difference grids share.

    u'ᵢ = 2uᵢ − u⁻ᵢ + belowᵢ (uᵢ₊₁ − uᵢ) + aboveᵢ (uᵢ₋₁ − uᵢ) + sourceᵢ f(t)

Several models can advance together, interleaved: element `node × lanes + model` of each flat array. Every
operation, edges and receivers included, is then one aligned vector instruction.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.waves.fusion import BUFFERS, fused, opaque, overwritten

State = tuple[Array, ...]
_BLOCK = 2**15  # values


class Stencil(NamedTuple):
    """One discretised model. With a trailing axis on every array, several.

    Attributes:
        below, above: (nodes,) coupling to the neighbours. `above` is None where it equals `below`.
        edges: (2,) Courant numbers for fourth-order one-way edges. None where waves move exactly one node a
            step, so that an edge copies its neighbour.
        source: (taps,) weights on consecutive nodes.
        nodes, weights: (taps, receivers); a trace is Σ weights × u[nodes]. None is one tap of weight 1.
    """

    below: Array
    above: Array | None
    edges: Array | None
    source: Array
    nodes: Array
    weights: Array | None


def march_fast(stencil: Stencil, forcing: np.ndarray, source_node: int, samples: int) -> Array:
    """Traces (lanes, receivers, samples) of a stencil with a trailing axis of lanes.

    `forcing` is (rows, substeps); a sample is taken after each row of steps, and the last are kept. The lanes must
    share their receivers' nodes.
    """
    lanes, receivers = stencil.below.shape[-1], stencil.nodes.shape[1]
    if lanes > 1 and stencil.edges is not None:
        # One node's lanes are too few for the compiler to vectorise, so a node that stays at rest joins each edge.
        below, above, edges = jax.tree.map(lambda array: jnp.pad(array, [(1, 1), (0, 0)]), stencil[:3])
        stencil = stencil._replace(below=below, above=above, edges=edges, nodes=stencil.nodes + 1)
        source_node += 1
    flat = jax.tree.map(jnp.ravel, stencil)._replace(nodes=stencil.nodes[..., 0], weights=stencil.weights)
    # A scan's body must bring every buffer back to its own slot, or XLA copies them.
    group = 1 if forcing.shape[1] % BUFFERS == 0 else BUFFERS
    # Samples come in the order of time. They are put in the order of traces a block at a time, while in the cache.
    blocks = math.ceil(len(forcing) / max(_BLOCK // (receivers * lanes), 32))
    length = group * math.ceil(len(forcing) / blocks / group)
    unwanted = blocks * length - samples

    def loop(stencil: Stencil, forcing: Array) -> Array:
        step = partial(_step_in_place, stencil, source_node, lanes, opaque(2, forcing))

        def body(start: Array, carried: tuple, rows: Array) -> tuple:
            state, block, sample = carried
            for row in rows:
                state = _advance(step, state, row, unroll=BUFFERS)
                place = jnp.maximum(sample - start, 0)  # an unwanted sample is soon overwritten
                block = overwritten(block, _record(stencil, state[-1].reshape(-1, lanes))[None], place, 0, 0)
                sample += 1
            return (state, block, sample), None

        def fill(carried: tuple, rows: Array) -> tuple:
            inner, traces = carried
            inner = lax.scan(partial(body, start := jnp.maximum(inner[2], 0)), inner, rows)[0]
            return (inner, overwritten(traces, inner[1].T, 0, 0, start)), None

        at_rest, block = (jnp.zeros_like(stencil.below),) * BUFFERS, jnp.zeros((min(length, samples), receivers, lanes))
        inner = at_rest, block, np.int32(-unwanted)
        return lax.scan(fill, (inner, jnp.zeros((lanes, receivers, samples))), forcing)[0][1]

    idle = blocks * length - len(forcing)
    return fused(loop, flat, jnp.pad(forcing, [(idle, 0), (0, 0)]).reshape(blocks, -1, group, forcing.shape[1]))


def march(stencil: Stencil, forcing: np.ndarray, source_node: int) -> Array:
    """Traces (receivers, samples) of one model, by a plain scan that `grad` and `vmap` can transform.

    A gradient keeps a checkpoint for each block of √steps steps, and recomputes the rest.
    """
    step = partial(_step, stencil, source_node)

    def sample(state: State, row: Array) -> tuple[State, Array]:
        state = _advance(step, state, row, unroll=1)
        return state, _record(stencil, state[-1])

    block = jax.checkpoint(partial(lax.scan, sample), prevent_cse=False)
    samples, substeps = forcing.shape
    size = math.ceil(math.sqrt(samples / substeps))
    blocks = jnp.pad(forcing, [(0, -samples % size), (0, 0)]).reshape(-1, size, substeps)
    traces = lax.scan(block, (jnp.zeros_like(stencil.below),) * 2, blocks)[1]
    return traces.reshape(-1, traces.shape[-1])[:samples].T


def _advance(step: Callable[[State, Array], Array], state: State, forces: Array, unroll: int) -> State:
    """Take a step for each force. The state lists wavefields from the oldest to the newest."""

    def several(state: State, forces: Array) -> tuple[State, None]:
        for force in forces:
            state = (*state[1:], step(state, force))
        return state, None

    looped = len(forces) // unroll * unroll if len(forces) >= 2 * unroll else 0
    if looped:
        state = lax.scan(several, state, forces[:looped].reshape(-1, unroll))[0]
    return several(state, forces[looped:])[0]


def _interior(stencil: Stencil, state: State, lanes: int, start: int, stop: int, two: Array | int = 2) -> Array:
    """The next wavefield over the elements `start:stop`, without the source.

    A CPU has separate units for sums and for products with a sum. The terms are ordered to keep both busy.
    """
    before, u = state[-2:]
    here, up, down = u[start:stop], u[start - lanes : stop - lanes], u[start + lanes : stop + lanes]
    if stencil.above is None:
        return here - before[start:stop] + here + stencil.below[start:stop] * (down - two * here + up)
    inertia = two * here - before[start:stop]
    return inertia + stencil.below[start:stop] * (down - here) + stencil.above[start:stop] * (up - here)


def _edges(stencil: Stencil, u: Array, lanes: int) -> tuple[Array, Array]:
    """u'₀ = u₀ + C₀ (−25u₀ + 48u₁ − 36u₂ + 16u₃ − 3u₄)/12 at the top, and its mirror image at the bottom."""
    width = lanes if stencil.edges is None else len(stencil.edges) // 2
    top = [u[k * lanes : k * lanes + width] for k in range(5)]
    bottom = [u[len(u) - k * lanes - width : len(u) - k * lanes] for k in range(5)]
    if stencil.edges is None:
        return top[1], bottom[1]

    def one_way(u: list[Array], courant: Array) -> Array:
        return u[0] + courant / 12 * (-25 * u[0] + 48 * u[1] - 36 * u[2] + 16 * u[3] - 3 * u[4])

    return one_way(top, stencil.edges[:width]), one_way(bottom, stencil.edges[width:])


def _step_in_place(stencil: Stencil, source_node: int, lanes: int, two: Array, state: State, force: Array) -> Array:
    """The next wavefield, written over the oldest."""
    size, start = len(stencil.below), source_node * lanes
    stop = start + len(stencil.source)
    top, bottom = _edges(stencil, state[-1], lanes)
    edge = len(top)
    new = lax.dynamic_update_slice(state[0], _interior(stencil, state, lanes, edge, size - edge, two), [edge])
    # Two buffers have lost the oldest field by now; three must not read what they write (see BUFFERS).
    quiet = new[start:stop] if len(state) == 2 else _interior(stencil, state, lanes, start, stop, two)
    new = lax.dynamic_update_slice(new, quiet + stencil.source * force, [start])
    # The edges come last. Were the source last, XLA would carry its value into later steps, at the cost of a copy.
    new = lax.dynamic_update_slice(new, top, [0])
    return lax.dynamic_update_slice(new, bottom, [size - edge])


def _step(stencil: Stencil, source_node: int, state: State, force: Array) -> Array:
    size = len(stencil.below)
    source = jnp.pad(stencil.source, (source_node - 1, size - 1 - source_node - len(stencil.source)))
    top, bottom = _edges(stencil, state[-1], 1)
    return jnp.concatenate([top, _interior(stencil, state, 1, 1, size - 1) + source * force, bottom])


def _record(stencil: Stencil, u: Array) -> Array:
    """One sample at every receiver, from a wavefield (nodes,) or (nodes, lanes)."""

    def at(nodes: Array) -> Array:
        return u.at[nodes].get(mode="promise_in_bounds", wrap_negative_indices=False)

    if stencil.weights is None:
        return at(stencil.nodes[0])
    first, *rest = (weight * at(nodes) for nodes, weight in zip(stencil.nodes, stencil.weights, strict=True))
    return sum(rest, first)
