"""`jax.jit` for our outermost functions, with programs that are kept on disk and can be made in another thread.

JAX's own cache spares compiling, but it must first trace a function to know which entry to look for.
"""

import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxfwi.programs import cache as disk
from jaxfwi.programs import timing
from jaxfwi.programs.keys import UnknownError, key_of
from jaxfwi.settings import calling_jax, setting, x64_enabled

_MOST_HELD = 512  # programs of one function
being_traced: list[object] = []  # by any thread


class Program:
    """Call it as `function`, whose first `static` arguments are not arrays. `options` are XLA's."""

    def __init__(self, function: Callable[..., Any], static: int = 0, options: dict[str, Any] | None = None) -> None:
        self._function, self._static, self._options = function, static, options or {}
        self._slot, self._lock = lru_cache(_MOST_HELD)(lambda *_: _Slot()), threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        fixed = arguments[: self._static]
        leaves, structure = jax.tree.flatten(arguments[self._static :])
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._function(*arguments)
        signature = fixed, structure, tuple(map(_kind_of, leaves)), x64_enabled()
        with self._lock:
            slot = self._slot(*signature)
        if slot.compiled is None:
            with timing.compiling(), slot.lock, jax.core.eval_context():  # another thread may have begun on it
                slot.compiled = slot.compiled or self._made(signature, leaves)
        return slot.compiled(*leaves)

    def _made(self, signature: tuple[Any, ...], leaves: list[Any]) -> Any:
        def flat(*leaves: Any) -> Any:
            return self._function(*signature[0], *jax.tree.unflatten(signature[1], leaves))

        flat.__name__ = self._function.__name__

        @cache
        def lowered() -> jax.stages.Lowered:
            being_traced.append(flat)
            try:
                return jax.jit(flat).lower(*leaves)
            finally:
                being_traced.remove(flat)

        if (folder := disk.folder_in_use()) is None:
            return lowered().compile(self._options)
        try:
            key = key_of(self._function, self._options, signature)
        except UnknownError:
            if "callback" in (text := lowered().as_text()):  # it calls Python, by an address in this process
                return lowered().compile(self._options)
            key = key_of(text, self._options, len(leaves), signature[2], repr(lowered().out_tree))
        if content := disk.read(entry := folder / f"{flat.__name__}-{key}-cache"):
            with suppress(Exception):  # whatever JAX cannot load, it can compile
                return _loaded(content)
        compiled = lowered().compile(self._options)
        with suppress(Exception):  # nor can it save every program
            disk.write(entry, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled


def _loaded(content: bytes) -> Any:
    if b"lapack" in content:  # JAX links it only as it lowers a call of it, and the program would crash without
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
    executable, inputs, outputs = pickle.loads(content)
    return serialize_executable.deserialize_and_load(executable, inputs, outputs, execution_devices=jax.devices()[:1])


def program(static: int = 0, options: dict[str, Any] | None = None) -> Callable[[Callable[..., Any]], Program]:
    return partial(Program, static=static, options=options)


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.compiled: Any = None


def _kind_of(leaf: Any) -> object:
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf)


def rehearse(call: Callable[[], object]) -> None:
    """Make a call in another thread, if there is a core for it, so that its programs are ready when it is meant."""
    x64, context = x64_enabled(), copy_context()

    def quietly() -> None:
        with suppress(Exception), timing.timing_compilation(), jax.enable_x64(x64), calling_jax():
            call()  # any error will come again when it is meant

    if setting("threads") > 1:
        _helper(os.getpid()).submit(context.run, quietly)


@cache
def _helper(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, thread_name_prefix="jaxfwi-compiler")
