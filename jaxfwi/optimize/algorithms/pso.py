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


class Swarm(NamedTuple):
    """(particles, dimensions) arrays in the unit cube, and (particles,) values at each particle's best point."""

    position: np.ndarray
    velocity: np.ndarray
    best: np.ndarray
    best_value: np.ndarray


class Coefficients(NamedTuple):
    """For one step. `rebels` is a count: the last particles of the swarm."""

    inertia: float
    cognitive: float
    social: float
    max_step: float
    rebels: float
    rebel_probability: float


def move(swarm: Swarm, leader: Array, c: Coefficients, draws: Array, mood: Array) -> tuple[Array, Array]:
    """V ← wV ± (c₁r₁(P − X) + c₂r₂(G − X)), clamped to ±η; X ← X + V. Returns X and V.

    The sign is − for the rebels when `mood` < τ. A particle that leaves the cube stops on the wall, and loses
    that component of its velocity.

    Args:
        leader: (dimensions,) G.
        draws: (2, particles, dimensions) r₁ and r₂.
    """
    count = len(swarm.position)
    rebelling = (jnp.arange(count) >= count - c.rebels) & (mood < c.rebel_probability)
    pull = c.cognitive * draws[0] * (swarm.best - swarm.position) + c.social * draws[1] * (leader - swarm.position)
    velocity = c.inertia * swarm.velocity + jnp.where(rebelling[:, None], -pull, pull)
    velocity = jnp.clip(velocity, -c.max_step, c.max_step)
    free = swarm.position + velocity
    position = jnp.clip(free, 0, 1)
    return position, jnp.where(position == free, velocity, 0)


@calling_jax()
@program()
def step(key: Array, state: np.ndarray, leader: int, coefficients: np.ndarray) -> Array:
    """`move` with random draws from `key`. `state` stacks X, V and P, since each array costs a transfer."""
    position, velocity, best = state
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    draws = jax.random.uniform(key, (2 * position.size + 1,), position.dtype)
    swarm, c = Swarm(position, velocity, best, np.empty(0)), Coefficients(*coefficients)
    return jnp.stack(move(swarm, best[leader], c, draws[1:].reshape(2, *position.shape), draws[0]))


def remember(swarm: Swarm, values: np.ndarray) -> Swarm:
    """Update each particle's best. This stays in NumPy, where values keep float64 whatever JAX's setting."""
    better = values < swarm.best_value
    best = np.where(better[:, None], swarm.position, swarm.best)
    return swarm._replace(best=best, best_value=np.where(better, values, swarm.best_value))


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
    swarm = Swarm(start.swarm, np.zeros_like(start.swarm), start.swarm, np.full(len(start.swarm), np.inf))
    for key, coefficients in zip(keys, table, strict=True):
        swarm = remember(swarm, (yield Ask(swarm.position, "swarm")))
        leader = np.int32(swarm.best_value.argmin())
        position, velocity = np.asarray(step(key, np.stack(swarm[:3]), leader, coefficients), float)
        swarm = swarm._replace(position=position, velocity=velocity)
    yield Ask(swarm.position, "swarm")
    return None
