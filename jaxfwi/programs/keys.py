"""Naming a program by all that decides its code, so that it can be found on disk before it is traced."""

import dataclasses
import hashlib
import os
import sys
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np

from jaxfwi.settings import LIMITS, setting


class UnknownError(Exception):
    """It holds something of the user's, whose name does not say what it computes."""


def key_of(*parts: object) -> str:
    """A hash of `parts`, of our source, and of the libraries and settings that turn them into code."""
    settings = sorted((name, repr(value)) for name, value in jax.config.values.items()), [*map(setting, LIMITS)]
    backend = jax.default_backend(), jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS")
    return hashlib.sha256(repr([_described(parts), _software(), settings, backend]).encode()).hexdigest()


def _described(thing: Any) -> object:
    if isinstance(thing, str | int | float | np.generic | np.dtype | None):
        return repr(thing)
    if type(thing) in (tuple, list):
        return [_described(each) for each in thing]
    if isinstance(thing, dict):
        return _described(list(thing.items()))
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return _described([thing.node_data(), thing.num_leaves, thing.children()])
    if isinstance(thing, type | FunctionType):
        if thing.__module__.partition(".")[0] in ("jaxfwi", "builtins") and "<" not in thing.__qualname__:
            return thing.__module__, thing.__qualname__
    elif isinstance(thing, tuple):
        return _described([type(thing), *thing])
    elif dataclasses.is_dataclass(thing):
        return _described([type(thing), *(getattr(thing, field.name) for field in dataclasses.fields(thing))])
    raise UnknownError


def _source() -> str:
    """By the files' sizes and times, as Python itself tells whether one has changed."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return repr([(str(path), (found := path.stat()).st_size, found.st_mtime_ns) for path in files])


_AS_IMPORTED = _source()  # a file may be edited while a notebook still runs what it held before


@cache
def _software() -> str:
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return hashlib.sha256(repr([versions, _AS_IMPORTED]).encode()).hexdigest()
