"""What saved results and studies record about their own making."""

import dataclasses
import hashlib
import platform
from collections.abc import Mapping
from functools import cache, partial
from importlib.metadata import version
from types import CodeType, FunctionType

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.version import __version__

FORMAT_VERSION = 4


def check_format(found: object, source: object) -> None:
    if not isinstance(found, int | np.integer):
        raise InputError(f"{source} was not saved by jaxfwi. Give a result, study or section, or its folder.")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {found}, and this jaxfwi reads up to {FORMAT_VERSION}. Upgrade it."
        )


def versions() -> dict[str, str]:
    return dict(_installed())


@cache
def _installed() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "optax")}
    return {"jaxfwi": __version__, "python": platform.python_version(), **libraries}


def plain(options: Mapping[str, object]) -> dict[str, object]:
    """The options that were given, as values that JSON can hold."""
    return {name: np.asarray(value).tolist() for name, value in options.items() if value is not None}


def as_json(value: object) -> object:
    """Anything as numbers, text, lists and dicts. What has no such form is kept as its text."""
    if isinstance(value, Mapping):
        return {str(key): as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if hasattr(value, "__array__"):
        return as_json(np.asarray(value).tolist())
    return value if isinstance(value, str | int | float | None) else str(value)


def fingerprint(thing: object) -> str:
    """A hash that changes with any array, setting or function in `thing`, and is the same in every process.

    Saved folders hold these, so what it gives must never change. `resuming.holdings` covers what it leaves out.
    """
    return hashlib.sha256(repr(_described(thing, ())).encode()).hexdigest()


def _described(thing: object, above: tuple[int, ...]) -> object:
    if id(thing) in above:  # a recursive function holds itself
        return None
    inner = partial(_described, above=(*above, id(thing)))
    if isinstance(thing, int | float | np.number) and not isinstance(thing, bool):
        return int(thing) if float(thing).is_integer() else float(thing)
    if isinstance(thing, str | bytes | bool | None):
        return thing
    if dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        # Defaults are left out, so that a field added in a later release does not disown saved studies.
        fields = [f for f in dataclasses.fields(thing) if f.init and f.compare]
        fields = [f for f in fields if getattr(thing, f.name) is not f.metadata.get("saved_as_default", f.default)]
        given = {f.name: (inner(getattr(thing, f.name)), f.default) for f in fields}
        return type(thing).__name__, {k: value for k, (value, default) in given.items() if value != inner(default)}
    if isinstance(thing, Mapping):
        return sorted((str(key), inner(value)) for key, value in thing.items() if value is not None)
    if isinstance(thing, list | tuple):
        return [inner(item) for item in thing]
    if hasattr(thing, "__array__") and (array := np.asarray(thing)).dtype.kind in "biuf":
        return array.shape, hashlib.sha256(array.astype(float).tobytes()).hexdigest()
    if isinstance(thing, partial):
        return inner((thing.func, thing.args, thing.keywords))
    if isinstance(thing, CodeType):
        return inner((thing.co_code, thing.co_consts, thing.co_names))
    if isinstance(thing, FunctionType) and not str(thing.__module__).startswith("jaxfwi."):
        held = [cell.cell_contents for cell in thing.__closure__ or ()]
        constants = [value for value in held if not isinstance(value, list | dict)]
        return inner((thing.__code__, thing.__defaults__, constants))
    return getattr(thing, "__qualname__", type(thing).__qualname__)
