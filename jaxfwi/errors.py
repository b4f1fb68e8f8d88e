"""The package's error and warning, and the checks that every entry point shares."""

import difflib
import importlib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that can be used, but may not give what was meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's line, not at ours."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith((package, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def number(name: str, value: Any, *, above: float = -math.inf, least: float = -math.inf) -> float:
    """`value` as a finite float that is greater than `above` and no less than `least`."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name}: expected a finite number, got {value!r}.")
    if value <= above:
        raise InputError(f"{name}: must be greater than {above:g}, got {float(value):g}.")
    if value < least:
        raise InputError(f"{name}: must be at least {least:g}, got {float(value):g}.")
    return float(value)


def whole(name: str, value: Any, *, least: int = 1) -> int:
    """`value` as an int that is no less than `least`."""
    if not number(name, value, least=least).is_integer():
        raise InputError(f"{name}: expected a whole number, got {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """`value` as a bool. Text is refused, since "false" would count as true."""
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise InputError(f"{name}: expected True or False, got {value!r}.")
    return bool(value)


def expect(name: str, value: Any, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(f"a fwi.{kind.__name__}" for kind in kinds)
        raise InputError(f"{name}: expected {wanted}, got {type(value).__name__}.")


def floats(name: str, values: Any) -> np.ndarray:
    """A float64 copy of `values`, which must be real and rectangular."""
    try:
        if not np.iscomplexobj(values):
            return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: expected real numbers in rows of equal length, got {values!r:.80}.")


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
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
