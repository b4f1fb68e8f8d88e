"""What the user's own functions and objects hold, so that saved work is not used again after any of it has changed.

`provenance.fingerprint` covers the data, the settings and a function's own code. But a function also reads the
variables around it, its module's constants and other functions, and an optax transformation is made of nothing
else. Each such variable is hashed on its own here, so that a refusal can name it.

The bytes of a `Snapshot` would not do. They hold the name and the line numbers of the function's file, which differ
in each session of a notebook, and the order of any set, which differs in each process.
"""

import copyreg
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property
from types import CodeType, FunctionType, MethodType, ModuleType

import jax
import numpy as np

from jaxfwi.programs.snapshot import Snapshot, is_installed, names_in

_PLAIN = (str, bytes, int, float, complex, np.generic, type(None), type(...))
_MOST_VARIABLES = 2000  # past this, a function holds a whole application, and the rest is left unchecked
_MOST_KEYS = 50  # a dict this small is taken for a set of variables, and a larger one for data


def holdings(thing: object) -> dict[str, str | None]:
    """A hash for each function and variable that `thing` leads to, by a path such as "cauchy/scale".

    It is None for one whose state cannot be read, such as an open file or a compiled library's handle.
    """
    # A problem's snapshots keep the values that it was made with, as in a loop. Their paths begin with a prime.
    live, made = _Reader(), _Reader()
    for each in _foreign(thing):
        reader, each = (made, each.copy()) if isinstance(each, Snapshot) else (live, each)
        reader.add("", getattr(each, "__name__", type(each).__name__), each)
    return live.hashes | {f"'{path}": value for path, value in made.hashes.items()}


def _foreign(thing: object) -> Iterator[object]:
    """Whatever lies within our own classes and plain containers, and is not a number, text or an array."""
    if (values := _fields_of(thing)) is not None:
        thing = values
    elif isinstance(thing, Mapping):
        thing = [thing[key] for key in sorted(thing, key=str)]
    if isinstance(thing, list | tuple):
        for item in thing:
            yield from _foreign(item)
    elif not (isinstance(thing, _PLAIN) or hasattr(thing, "__array__") or _is_ours(thing)):
        yield thing


class _Reader:
    def __init__(self) -> None:
        self.hashes: dict[str, str | None] = {}
        # By id, where each object was first met. The object is kept too, so that its id is not used again.
        self.met: dict[int, tuple[str, object]] = {}

    def add(self, above: str, name: str, value: object) -> str:
        """Hash one variable, and return what stands for it in the description of its holder."""
        if (known := _library_name(value)) is not None:
            return known
        path = f"{above}/{name}" if above else name
        while path in self.hashes:
            path += "'"
        if above and len(self.hashes) >= _MOST_VARIABLES:
            raise OverflowError  # which leaves its holder without a hash
        self.hashes[path] = None
        with suppress(Exception):  # an object may raise anything when it is asked for its state
            self.hashes[path] = hashlib.sha256(repr(self.describe(path, value)).encode()).hexdigest()
        return name

    def describe(self, path: str, thing: object) -> object:
        if isinstance(thing, _PLAIN):
            return thing
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, self.describe(path, thing.co_consts)
        if isinstance(thing, set | frozenset):
            return sorted(repr(self.describe(path, item)) for item in thing)
        if type(thing) is tuple:
            return [self.describe(path, item) for item in thing]
        if (known := _library_name(thing)) is not None:
            return known
        if id(thing) in self.met:
            return self.met[id(thing)][0]
        self.met[id(thing)] = path, thing
        return self.describe_once(path, thing)

    def describe_once(self, path: str, thing: object) -> object:
        """For the kinds that can hold themselves."""
        if type(thing) is list:
            return [self.describe(path, item) for item in thing]
        if isinstance(thing, Mapping):
            if len(thing) <= _MOST_KEYS and all(isinstance(key, str) for key in thing):
                return self.variables(path, thing)
            return self.describe(path, tuple(thing.items()))
        if isinstance(thing, jax.Array) and jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key):
            return self.describe(path, jax.random.key_data(thing))
        if isinstance(thing, np.ndarray | jax.Array) and thing.dtype != object:
            array = np.asarray(np.ma.filled(thing))
            return array.shape, array.dtype.str, hashlib.sha256(array.tobytes()).hexdigest()
        if isinstance(thing, FunctionType):
            return self.function(path, thing)
        if isinstance(thing, ModuleType):
            return thing.__name__  # `function` adds those of its variables that are used
        if isinstance(thing, type):
            members = {k: v for k, v in vars(thing).items() if k == "__call__" or not k.startswith(("__", "_abc"))}
            return thing.__qualname__, self.describe(path, thing.__bases__), self.variables(path, members)
        return self.describe(path, _contents(thing))

    def function(self, path: str, function: FunctionType) -> object:
        code, variables = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has not been given a value
                variables[name] = cell.cell_contents
        defaults = self.describe(path, (function.__defaults__, function.__kwdefaults__))
        if is_installed(code.co_filename):
            return code.co_qualname, defaults, self.variables(path, variables)
        names = sorted(set(names_in(code)))
        variables |= {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, module in list(variables.items()):
            if isinstance(module, ModuleType) and _library_name(module) is None:
                variables |= {f"{name}.{member}": vars(module)[member] for member in names if member in vars(module)}
        return self.describe(path, code), defaults, self.variables(path, variables)

    def variables(self, path: str, variables: Mapping[str, object]) -> object:
        return [(name, self.add(path, name, variables[name])) for name in sorted(variables)]


def _contents(thing: object) -> object:
    """What an object is made from. For most, that is what `pickle` would save."""
    if isinstance(thing, MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, property):
        return thing.fget
    if isinstance(thing, cached_property):
        return thing.func
    if hasattr(thing, "__wrapped__"):  # as after `jax.jit` or `functools.cache`
        return thing.__wrapped__
    if (values := _fields_of(thing)) is not None:
        return type(thing), values
    recipe = copyreg.dispatch_table.get(type(thing), lambda each: each.__reduce_ex__(4))(thing)
    return recipe if isinstance(recipe, str) else tuple(list(p) if isinstance(p, Iterator) else p for p in recipe)


def _fields_of(thing: object) -> list[object] | None:
    """The values that one of our own dataclasses was given; None for anything else."""
    if is_dataclass(thing) and _is_ours(type(thing)):
        return [getattr(thing, field.name) for field in fields(thing) if field.init]
    return None


def _library_name(thing: object) -> str | None:
    """The name of an installed module, or of one of its classes or functions. These hold nothing of the user's."""
    if isinstance(thing, FunctionType):
        code = thing.__code__
        return code.co_qualname if is_installed(code.co_filename) and not thing.__closure__ else None
    if isinstance(thing, ModuleType | type):
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        if module and module.__name__ != "__main__" and is_installed(getattr(module, "__file__", None)):
            return thing.__name__
    return None


def _is_ours(thing: object) -> bool:
    return isinstance(thing, type | FunctionType) and str(thing.__module__).startswith("jaxfwi.")
