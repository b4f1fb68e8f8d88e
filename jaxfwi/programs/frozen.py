"""A user's function, fixed as it is at one moment."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun


class Frozen:
    """`function`, traced once for arguments like these, with the values that its variables have now.

    JAX keeps a compiled program for as long as it is given the same function, even if a variable which that function
    reads has changed. Two of these are equal only if they also compute the same thing.
    """

    def __init__(self, function: Callable[..., Any], *like: Any) -> None:
        # A new function each time, since JAX would reuse its trace of one that it has seen.
        traced = jax.jit(lambda *arguments: function(*arguments)).trace(*like)
        self._program, self._outputs = traced.jaxpr, jax.tree.structure(traced.out_info)
        self._like = [jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in self._program.in_avals]
        self._function, self._digest = function, hashlib.sha256(traced.lower().as_text().encode()).digest()

    def __call__(self, *arguments: Any) -> Any:
        pairs = zip(jax.tree.leaves(arguments), self._program.in_avals, strict=True)
        outputs = jaxpr_as_fun(self._program)(*(jnp.asarray(value, kind.dtype) for value, kind in pairs))
        return jax.tree.unflatten(self._outputs, outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be sent to another process, so it is made again there."""
        return Frozen, (self._function, *self._like)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._function == other._function and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)
