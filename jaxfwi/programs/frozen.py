"""A user's JAX function, traced once."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun

from jaxfwi.settings import jit_disabled


class Frozen:
    """`function`, which calls a `Snapshot`, traced for arguments like these.

    The trace also fixes what a snapshot cannot see, such as a file that the function reads. JAX keeps a compiled
    program for as long as it is given an equal function, so two of these are equal only if their traces are too.
    """

    def __init__(self, function: Callable[..., object], *like: object) -> None:
        # A new function each time, since JAX would reuse its trace of one that it has seen.
        traced = jax.jit(lambda *arguments: function(*arguments)).trace(*like)
        self._program, self._outputs = traced.jaxpr, jax.tree.structure(traced.out_info)
        self._like = [jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in self._program.in_avals]
        # From JAX 0.12, large constants are not in the text.
        computed = traced.lower().as_text().encode() + pickle.dumps(list(self._program.consts))
        self._function, self._digest = function, hashlib.sha256(computed).digest()

    def __call__(self, *arguments: object) -> Any:
        if jit_disabled():
            return self._function(*arguments)
        pairs = zip(jax.tree.leaves(arguments), self._program.in_avals, strict=True)
        outputs = jaxpr_as_fun(self._program)(*(jnp.asarray(value, kind.dtype) for value, kind in pairs))
        return jax.tree.unflatten(self._outputs, outputs)

    def __reduce__(self) -> tuple[object, ...]:
        """A trace cannot be sent to another process, so it is made again there."""
        return Frozen, (self._function, *self._like)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._function == other._function and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)
