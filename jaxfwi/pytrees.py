"""Dataclasses as JAX pytrees. Their arrays are leaves, so new numbers of the same shapes compile nothing."""

from dataclasses import MISSING, field
from typing import Any


def static(default: Any = MISSING) -> Any:
    """A dataclass field that is part of a pytree's structure, so that changing it recompiles."""
    return field(default=default, metadata={"static": True})
