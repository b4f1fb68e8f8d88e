"""Particle swarm optimisation (Kennedy and Eberhart 1995), and the paper's modified form with rebels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.optimize.options import ModifiedSwarmOptions
from jaxfwi.optimize.protocol import Ask, Start, Steps
from jaxfwi.programs.program import program
from jaxfwi.settings import calling_jax


class Coefficients(NamedTuple):
    """For one step. `rebels` is a count: the last particles of the swarm."""

    inertia: float
    cognitive: float
    social: float
    max_step: float
    rebels: float
    rebel_probability: float


def move(swarm: Array, leader: Array, c: Coefficients, draws: Array, mood: Array) -> tuple[Array, Array]:
    """V ← wV ± (c₁r₁(P − X) + c₂r₂(G − X)), clamped to ±η; X ← X + V. Returns X and V.

    The sign is − for the rebels when `mood` < τ. A particle that leaves the cube stops on the wall, and loses
    that component of its velocity.

    Args:
        swarm: (3, particles, dimensions) the positions X, the velocities V and each particle's best point P.
        leader: (dimensions,) G.
        draws: (2, particles, dimensions) r₁ and r₂.
    """
    position, velocity, best = swarm
    count = len(position)
    rebelling = (jnp.arange(count) >= count - c.rebels) & (mood < c.rebel_probability)
    pull = c.cognitive * draws[0] * (best - position) + c.social * draws[1] * (leader - position)
    velocity = c.inertia * velocity + jnp.where(rebelling[:, None], -pull, pull)
    velocity = jnp.clip(velocity, -c.max_step, c.max_step)
    free = position + velocity
    position = jnp.clip(free, 0, 1)
    return position, jnp.where(position == free, velocity, 0)


@calling_jax()
@program()
def step(key: Array, swarm: Array, leader: int, coefficients: np.ndarray) -> Array:
    """`move` with random draws from `key`. Arrays come and go stacked, since each one costs a transfer."""
    position, _, best = swarm
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    draws = jax.random.uniform(key, (2 * position.size + 1,), position.dtype)
    return jnp.stack(
        move(swarm, best[leader], Coefficients(*coefficients), draws[1:].reshape(2, *position.shape), draws[0])
    )


def schedule(options: ModifiedSwarmOptions, modified: bool) -> np.ndarray:
    """(generations − 1, 6) the `Coefficients` of each step, each linear from its first value to its last."""
    defaults = [(0.9, 0.4), (2.5, 0.5), (0.5, 2.5)] if modified else [(0.729,), (1.494,), (1.494,)]
    given = options.inertia, options.cognitive, options.social
    ends = [mine or default for mine, default in zip(given, defaults, strict=True)]
    # A step longer than the cube ends on the wall anyway, so 1 is the same as no clamp.
    ends += [(min(options.max_step, 1),), options.rebels, options.rebel_probability] if modified else [(1,), (0,), (0,)]
    table = np.linspace([end[0] for end in ends], [end[-1] for end in ends], options.generations - 1)
    table[:, 4] = np.round(table[:, 4] * options.particles)
    return table


def fly(start: Start, modified: bool = True) -> Steps:
    """PSO with constant coefficients; or if `modified`, with scheduled ones, clamped velocities and rebels."""
    table = schedule(start.options, modified)
    keys = start.rng.integers(2**32, size=(len(table), 2), dtype=np.uint32)
    position = best = start.swarm
    velocity, least = np.zeros_like(position), np.full(len(position), np.inf)
    for key, coefficients in zip(keys, table, strict=True):
        values = yield Ask(position, "swarm")
        # Each particle's best is kept in NumPy, where values stay float64 whatever JAX's setting.
        best, least = np.where((values < least)[:, None], position, best), np.minimum(values, least)
        moved = step(key, np.stack([position, velocity, best]), np.int32(least.argmin()), coefficients)
        position, velocity = np.asarray(moved, float)
    yield Ask(position, "swarm")
    return None
