"""What every solver's kernel offers, and the pieces they share."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfwi.earth.model import LayeredModel, is_possible, nan_unless
from jaxfwi.errors import InputError

RUNG = 2 ** (1 / 12)  # of `on_ladder`
UNITS = "Check the units: depths in m go with velocities in m/s, and dt is in s."

# An accelerator would otherwise multiply matrices with fewer digits than float32 has.
exact_product = partial(jnp.matmul, precision="highest")


class Kernel(Protocol):
    """A solver laid out for one survey. It is a pytree: new numbers of the same shapes compile nothing.

    Traces are per unit of the wavelet's peak. To invert a gather, `GatherSpectra` stands in: it gives complex
    (traces, frequencies) in place of samples, and has `sensitivities` too.
    """

    @property
    def tile(self) -> int:
        """How many models `fast` takes at once."""

    @property
    def cost(self) -> float:
        """Work for one model, in cell updates or their like."""

    def fast(self, models: LayeredModel) -> Array:
        """(tile, receivers, samples). Not differentiable."""

    def plain(self, model: LayeredModel) -> Array:
        """(receivers, samples) for one model. `grad` and `vmap` can transform it."""


def visible(array: object) -> np.ndarray | None:
    """An array's values, or None. `jax.grad` shows them, but `jit` and `vmap` do not."""
    while isinstance(array, jax.core.Tracer):
        array = array.to_concrete_value()
    return None if array is None else np.asarray(array)


def refused_if(unsuited: ArrayLike, message: str, traces: np.ndarray | Array) -> Array:
    """The traces, unless any of `unsuited` turns out true when the compiled code runs.

    JAX then raises an error of its own, which ends with the message.
    """

    def one_or_refusal(unsuited: Array) -> np.ndarray:
        if np.asarray(unsuited):
            raise InputError(message)
        return np.ones((), bool)

    one = jax.ShapeDtypeStruct((), bool)
    return traces * jax.pure_callback(one_or_refusal, one, jnp.any(unsuited), vmap_method="sequential")


def for_each_possible(function: Callable[[LayeredModel], Array], models: LayeredModel) -> Array:
    """A function of one model, over one or a batch that JAX traces. It is NaN for a model that is no earth."""
    return nan_unless(is_possible(models), (jax.vmap(function) if models.batch_shape else function)(models))


def on_ladder(value: float, every: int = 1) -> float:
    """The rung at or below a value, or with `every`, one of fewer. A model that changes a little keeps its grid."""
    offset = 0.37  # so that no round number is near a rung
    return float(RUNG ** (every * np.floor((np.log(value) / np.log(RUNG) - offset) / every) + offset))


def fft_size(least: float) -> int:
    """An even length, no less than `least`, that transforms quickly. There are few, so that few programs compile."""
    return min(k * 2 ** math.ceil(math.log2(max(least / k, 2))) for k in (1, 3, 5))


def density_of(model: LayeredModel) -> Array:
    return jnp.ones_like(model.velocity) if model.density is None else jnp.asarray(model.density)


def layer_at(model: LayeredModel, depth: ArrayLike) -> Array:
    """The index of the layer at each depth; on an interface, the one below."""
    return jnp.sum(jnp.less_equal(model.interfaces, jnp.asarray(depth)[..., None]), axis=-1)


def path_lengths(interfaces: ArrayLike, top: ArrayLike, bottom: ArrayLike) -> Array:
    """(..., layers) how much of each layer lies between `top` and `bottom` (...), with top ≤ bottom."""
    top, bottom = (end[..., None] for end in jnp.broadcast_arrays(top, bottom))
    interfaces = jnp.asarray(interfaces)
    # Half-open comparisons keep the derivative whole where an interface falls exactly on an end.
    cuts = jnp.where(interfaces < top, top, jnp.where(interfaces < bottom, interfaces, bottom))
    return jnp.concatenate([cuts, bottom], axis=-1) - jnp.concatenate([top, cuts], axis=-1)


def time_to(model: LayeredModel, depth: ArrayLike) -> Array:
    """One-way vertical time from depth 0 to each depth."""
    return jnp.sum(path_lengths(model.interfaces, 0.0, depth) / model.velocity, axis=-1)


def interface_times(model: LayeredModel) -> Array:
    """(layers − 1,) one-way vertical time from depth 0 to each interface."""
    if model.layers == 1:
        return jnp.asarray(model.interfaces)
    return jnp.cumsum(jnp.diff(model.interfaces, prepend=0.0) / model.velocity[:-1])
