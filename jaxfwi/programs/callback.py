"""Calling NumPy code from a compiled program."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike


def on_host(function: Callable[..., ArrayLike], shape: tuple[int, ...], *arrays: Array) -> Array:
    """`function(*arrays)`, which has this shape. It and its arguments have the type of the first of those.

    Numbers cross as bytes. The call comes on a thread of XLA's, where JAX may be set to cut them to float32.
    """
    dtype = arrays[0].dtype

    def call(*given: Array) -> np.ndarray:
        found = function(*(np.array(each).view(dtype)[..., 0] for each in given))
        return np.ascontiguousarray(np.asarray(found, dtype)[..., None]).view(np.uint8)

    given = (lax.bitcast_convert_type(jnp.asarray(each, dtype), np.uint8) for each in arrays)
    like = jax.ShapeDtypeStruct((*shape, dtype.itemsize), np.uint8)
    return lax.bitcast_convert_type(jax.pure_callback(call, like, *given, vmap_method="sequential"), dtype)
