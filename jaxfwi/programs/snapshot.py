"""A copy of a user's function, together with all that it reads.

cloudpickle does the copying, so the same bytes serve this process, another precision and a cluster. It is steered in
two ways. The user's own modules and classes are copied too, where it would only name them. And what cannot or must not
be copied, such as a lock or an open file, stays shared with the original.
"""

import abc
import ctypes
import dis
import hashlib
import importlib
import io
import marshal
import os
import pickle
import pkgutil
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import jax

from jaxfwi.errors import warn

_OURS = str(Path(__file__).parents[1])
# `pip install --target` puts libraries in a folder of any name.
_LIBRARIES = tuple(str(Path(str(library.__file__)).parents[1]) + os.sep for library in (cloudpickle, jax))
# These are copied even if something in them has to be shared.
_BASIC = (str, int, float, tuple, list, set, CodeType, FunctionType)
_WRAPPERS = (CellType, MethodType, ModuleType, SimpleNamespace, partial)
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")


class Snapshot:
    """Call it as `function`. It reads the values that the function's variables had when it was made.

    What it changes, it changes in the copy; but a list that it appends to is a log, and stays shared. Two are equal if
    their code and values are, so JAX gives them one compiled program.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self.__name__ = getattr(function, "__name__", str(function))
        try:
            self._pickled, self._shared, self._homes = _Copier.run(function)
            self._function = self._loaded(self._shared)
        except Exception as error:  # an object may raise anything as it is copied
            warn(f"{self.__name__}: what it reads cannot be copied ({error!r}). Leave that unchanged while it is used.")
            self._pickled, self._shared, self._homes = pickle.PERSID + b"0\n" + pickle.STOP, [function], {}
            self._function = function
        self._digest = hashlib.sha256(self._pickled).digest()

    def copy(self) -> Callable[..., object]:
        """The function as it was before any call, with empty logs."""
        return self._loaded([[] if type(thing) is list else thing for thing in self._shared])

    def _loaded(self, shared: list[object]) -> Callable[..., object]:
        unpickler = _Unpickler(io.BytesIO(self._pickled))
        unpickler.shared = shared
        with jax.core.eval_context(), jax.enable_x64(True):  # so that each of JAX's arrays comes back as it was
            return unpickler.load()

    def __call__(self, *arguments: object) -> object:
        return self._function(*arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._digest)

    def _identity(self) -> tuple[object, ...]:
        return self._digest, *map(id, self._shared)

    def __deepcopy__(self, _: object) -> "Snapshot":
        return self

    def __getstate__(self) -> dict[str, object]:
        """Another process takes a shared thing, such as a loaded C library, from its own import of the module."""
        shared = [self._homes.get(index, thing) for index, thing in enumerate(self._shared)]
        return vars(self) | {"_shared": shared, "_homes": {}, "_function": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._function = self._loaded(self._shared)


def snapshot_of(function: Any) -> Any:
    """Anything but a function of the user's, such as a misfit's name or None, is returned as it is."""
    return Snapshot(function) if callable(function) and not isinstance(function, Snapshot) else function


@dataclass(frozen=True)
class _Home:
    """Where a module keeps a thing, as "module:name". It is unpickled as that thing."""

    address: str

    def __reduce__(self) -> tuple[object, ...]:
        return pkgutil.resolve_name, (self.address,)


class _Unpickler(pickle.Unpickler):
    shared: list[object]

    def persistent_load(self, index: str | int) -> object:
        return self.shared[int(index)]


class _Copier(cloudpickle.Pickler):
    """`names` are those that the user's code mentions, and `logs` those of them that it appends to."""

    def __init__(self, file: io.BytesIO, names: set[str], logs: set[str]) -> None:
        super().__init__(file)
        self.names, self.logs = names, logs
        self.shared: dict[int, tuple[int, object]] = {}  # by id, each thing and its place in the list of them
        self.homes: dict[int, _Home] = {}  # by id

    @classmethod
    def run(cls, function: object) -> tuple[bytes, list[object], dict[int, _Home]]:
        """The pickle, the things that it shares, and by index the homes of those that have one."""
        names, logs, known = {"__file__"}, set[str](), 0
        while known < (known := len(names) + len(logs)):  # code that is met late may use more of a module met early
            (copier := cls(file := io.BytesIO(), names, logs)).dump(function)
        homes = {index: copier.homes[key] for key, (index, _) in copier.shared.items() if key in copier.homes}
        return file.getvalue(), [thing for _, thing in copier.shared.values()], homes

    def persistent_id(self, thing: object) -> int | None:
        if type(thing) is dict:
            self._share_logs(thing)
        elif id(thing) not in self.shared and _must_be_shared(thing):
            self._share(thing)
        return self.shared[id(thing)][0] if id(thing) in self.shared else None

    def reducer_override(self, thing: object) -> object:
        if isinstance(thing, FunctionType):
            variables = thing.__globals__
            used = {name: variables[name] for name in names_in(thing.__code__) if name in variables}
            self._note_homes(variables.get("__name__", "__main__"), used)
            return super().reducer_override(self._unnamed(thing) if _is_users(thing.__module__) else thing)
        if isinstance(thing, CodeType):  # cloudpickle would drop its file's name, which tracebacks and debuggers need
            return marshal.loads, (marshal.dumps(thing, 2),)  # later versions' bytes depend on counts of references
        if isinstance(thing, ModuleType) and _is_users(thing.__name__):
            members = {name: value for name, value in vars(thing).items() if name in self.names}
            self._note_homes(thing.__name__, members)
            return _module, (thing.__name__,), members, None, None, _set_variables
        if isinstance(thing, type) and _is_users(thing.__module__):
            # cloudpickle would give back the user's own class, with its methods replaced by the copies.
            members = {k: v for k, v in vars(thing).items() if k not in ("__dict__", "__weakref__", "_abc_impl")}
            return type(thing), (thing.__name__, thing.__bases__, {}), members, None, None, _set_members
        if _is_plain_instance(thing) or isinstance(thing, jax.custom_vjp):  # which JAX 0.10 cannot unpickle
            return object.__new__, (type(thing),), vars(thing), None, None, _set_variables
        return super().reducer_override(thing)

    def _unnamed(self, function: FunctionType) -> FunctionType:
        """The same function, but not the object that its module holds, so that cloudpickle cannot just name it."""
        code, closure = function.__code__, function.__closure__
        self.names.update(names_in(code))
        self.logs.update(_appended_to(code))
        for name, cell in zip(code.co_freevars, closure or (), strict=True):
            with suppress(ValueError):  # it has not been given a value
                self._share_logs({name: cell.cell_contents})
        clone = FunctionType(code, function.__globals__, function.__name__, function.__defaults__, closure)
        for name in ("__kwdefaults__", "__module__", "__qualname__", "__dict__"):
            setattr(clone, name, getattr(function, name))
        return clone

    def _note_homes(self, module: str, variables: dict[str, object]) -> None:
        if module != "__main__" and module in sys.modules:
            held = vars(sys.modules[module])
            self.homes |= {id(v): _Home(f"{module}:{k}") for k, v in variables.items() if held.get(k) is v}

    def _share_logs(self, variables: dict[str, object]) -> None:
        for name in self.logs:
            if type(variables.get(name)) is list:
                self._share(variables[name])

    def _share(self, thing: object) -> None:
        self.shared.setdefault(id(thing), (len(self.shared), thing))


def _must_be_shared(thing: object) -> bool:
    """Whether a copy of it cannot be made, or would not do what it does."""
    kind = type(thing)
    if kind in _BASIC or issubclass(kind, _WRAPPERS):
        return False
    if isinstance(thing, type):
        if not _is_users(thing.__module__):
            return "<locals>" in thing.__qualname__  # the others are named
        # JAX and Python know these by their identity, or make them in ways of their own.
        special = kind not in (type, abc.ABCMeta) or "__slots__" in vars(thing) or issubclass(thing, BaseException)
        return special or jax.tree_util.is_tree_node(thing)
    if kind is object or kind.__module__.startswith("jaxfwi.inversion."):  # a marker; a problem, which never changes
        return True
    if isinstance(thing, ctypes.CDLL) or (hasattr(kind, "__del__") and not isinstance(thing, jax.Array)):
        return True  # it holds something outside Python, which a copy could close
    if not _is_plain_instance(thing):
        try:
            cloudpickle.dumps(thing)
        except Exception:
            return True
    return False


def _is_plain_instance(thing: object) -> bool:
    """Whether it is of the user's own classes alone, and so is nothing but its variables."""
    kinds = [kind for kind in type(thing).__mro__ if kind not in (object, abc.ABC)]
    return bool(kinds) and all(_is_users(kind.__module__) and "__slots__" not in vars(kind) for kind in kinds)


def _module(name: str) -> ModuleType:
    """An empty copy. A member that the code does not name, as with `getattr`, comes from the original."""
    copy = ModuleType(name)
    vars(copy)["__getattr__"] = lambda member: getattr(importlib.import_module(name), member)
    return copy


def _set_variables(thing: object, variables: dict[str, object]) -> None:
    vars(thing).update(variables)


def _set_members(kind: type, members: dict[str, object]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def names_in(code: CodeType) -> list[str]:
    """The global names and attributes that the code, or a function within it, mentions."""
    return [name for each in _codes(code) for name in each.co_names]


def _appended_to(code: CodeType) -> list[str]:
    steps = [pair for each in _codes(code) for pair in pairwise(dis.get_instructions(each))]
    return [step.argval for step, following in steps if step.opname in _LOADS and following.argval == "append"]


def _is_users(module: str) -> bool:
    """Whether the module of this name is a script, a notebook, or any other that is not installed."""
    if module == "__main__" or module not in sys.modules:
        return True
    found = vars(sys.modules[module])
    file = found.get("__file__") or next(iter(found.get("__path__", ())), None)
    return not (is_installed(file) or str(file).startswith(_LIBRARIES))


@cache
def is_installed(file: str | None) -> bool:
    """A module with no file is built into Python."""
    places = _OURS + os.sep, sysconfig.get_path("stdlib"), "<frozen"
    return file is None or file.startswith(places) or "site-packages" in file or "dist-packages" in file
