"""Dataclasses as JAX pytrees. Their arrays are leaves, so new numbers of the same shapes compile nothing."""

from dataclasses import MISSING, dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

Tree = TypeVar("Tree")


def static(default: Any = MISSING) -> Any:
    """A dataclass field that is part of a pytree's structure, so that changing it recompiles."""
    return field(default=default, metadata={"static": True})


@dataclass_transform(field_specifiers=(static,))
def pytree(cls: type[Tree]) -> type[Tree]:
    """Make a class a frozen dataclass and a pytree. Its fields are the leaves, except those that are `static`."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


def on_device(tree: Tree) -> Tree:
    """The pytree with its arrays handed to JAX once, and not in every call."""
    with jax.core.eval_context():  # nothing traced may be kept
        return jax.device_put(jax.tree.map(np.asarray, tree))


def batch_size(models: object) -> int:
    """Of a batch: a pytree, such as a model or a dict of unknowns, with a leading axis on each of its arrays."""
    return len(jax.tree.leaves(models)[0])


def one_of_batch(models: Tree, index: object) -> Tree:
    """One model of a batch; or for an array of indices, a batch of those."""
    return jax.tree.map(lambda array: array[index], models)


def batch_of_one(model: Tree) -> Tree:
    return jax.tree.map(lambda array: array[None], model)
