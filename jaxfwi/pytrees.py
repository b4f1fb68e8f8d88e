"""Dataclasses as JAX pytrees. Their arrays are leaves, so new numbers of the same shapes compile nothing."""

from dataclasses import MISSING, field
from typing import Any, TypeVar

import jax
import numpy as np

Tree = TypeVar("Tree")


def static(default: Any = MISSING) -> Any:
    """A dataclass field that is part of a pytree's structure, so that changing it recompiles."""
    return field(default=default, metadata={"static": True})


def on_device(tree: Tree) -> Tree:
    """The pytree with its arrays handed to JAX once, and not in every call."""
    with jax.core.eval_context():  # nothing traced may be kept
        return jax.device_put(jax.tree.map(np.asarray, tree))
