"""The package's error and warning, and the checks that every entry point shares."""

import contextlib
import difflib
import importlib
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import TypeVar

import numpy as np

Kind = TypeVar("Kind")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that can be used, but may not give what was meant."""


_collected: ContextVar[list[str] | None] = ContextVar("jaxfwi_warnings", default=None)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Our warnings go into this list and are not shown. Unlike `warnings.catch_warnings`, it is safe in threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's line, not at ours."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith((package, "<string>", contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def number(name: str, value: object, *, above: float = -math.inf, least: float = -math.inf) -> float:
    """`value` as a finite float that is greater than `above` and no less than `least`."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name}: expected a finite number, got {value!r}.")
    try:
        found = float(value)
    except OverflowError:
        raise InputError(f"{name}: expected a finite number, got one of hundreds of digits.") from None
    if not math.isfinite(found):
        raise InputError(f"{name}: expected a finite number, got {value!r}.")
    if found <= above:
        raise InputError(f"{name}: must be greater than {above:g}, got {found:g}.")
    if found < least:
        raise InputError(f"{name}: must be at least {least:g}, got {found:g}.")
    return found


def whole(name: str, value: object, *, least: int = 1) -> int:
    """`value` as an int that is no less than `least`."""
    value = _unwrapped(value)
    if not (rounded := number(name, value, least=least)).is_integer():
        raise InputError(f"{name}: expected a whole number, got {value!r}.")
    return value if isinstance(value, int) else int(rounded)  # a float cannot hold every digit of a seed


def _unwrapped(value: object) -> object:
    """A NumPy or JAX scalar as Python's own."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def flag(name: str, value: object) -> bool:
    """`value` as a bool. Text is refused, since "false" would count as true."""
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise InputError(f"{name}: expected True or False, got {value!r}.")
    return bool(value)


def expect(name: str, value: object, *kinds: type[Kind]) -> Kind:
    """`value`, if it is of one of our classes `kinds`."""
    if not isinstance(value, kinds):
        wanted = " or ".join(f"a fwi.{kind.__name__}" for kind in kinds)
        raise InputError(f"{name}: expected {wanted}, got {type(value).__name__}.")
    return value


def floats(name: str, values: object) -> np.ndarray:
    """A float64 copy of `values`, which must be real and rectangular."""
    try:
        if not np.iscomplexobj(np.asarray(values)):
            with np.errstate(invalid="ignore"):  # some of the bit patterns of NaN would warn
                return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: expected real numbers in rows of equal length, got {values!r:.80}.")


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """`value`, if it is among `choices`; otherwise an error that names the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    near = difflib.get_close_matches(str(value).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"{name}: {value!r} is not known.{hint} Choose from: {', '.join(choices)}.")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the {module} package. Install it with: pip install 'jaxfwi[{extra}]' "
            f"(in a checkout: .venv/bin/pip install -e '.[{extra}]')."
        ) from None


def check_client(client: object) -> None:
    if client is not None and not isinstance(client, require("distributed", "dask", "A cluster").Client):
        raise InputError(f"client: expected a dask.distributed.Client, got {type(client).__name__}.")
