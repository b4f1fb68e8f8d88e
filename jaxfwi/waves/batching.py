"""Running a function over a batch of any size, tile by tile and on several cores, with one compilation."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.programs.program import Program
from jaxfwi.pytrees import pytree, static
from jaxfwi.settings import calling_jax, configure, jit_disabled, setting, x64_enabled
from jaxfwi.waves.fusion import OPTIONS, WIDE_VECTORS

Shared = TypeVar("Shared")
Task = TypeVar("Task")
_MOST_ROWS = 128  # in one call
_MOST_VALUES = 2**16  # in one call's output, which is cleared however few rows are used
MOST_WORK = 2e9  # cell updates in one call, so that Ctrl-C is noticed soon
_WORTH_A_THREAD = 2e6  # cell updates; for less, waking a thread costs more than it saves


def map_tiles(
    function: Callable[[Shared, Array], Array],
    shared: Shared,
    rows: np.ndarray,
    *,
    tile: int,
    cost: float,
    width: int,
    wide: bool = False,
) -> np.ndarray:
    """Concatenate `function(shared, rows[i : i + tile])` over all tiles.

    Every call has the same shapes, and is told how many tiles to do. So a row's result does not depend on the
    batch it is in, down to the last bit, and a short batch pays for one tile of padding at most.

    Args:
        function: maps (tile, columns) to (tile, ...). Its identity keys the compilation cache.
        shared: a pytree passed to every call.
        rows: (n, columns), with n ≥ 1.
        cost: work for one row, in cell updates.
        width: values in one row's result.
        wide: whether to compile with `fusion.WIDE_VECTORS`.
    """
    capacity = tile * max(1, int(min(_MOST_ROWS, _MOST_VALUES / width, MOST_WORK / cost)) // tile)
    tiles = math.ceil(len(rows) / tile)
    threads = max(1, min(setting("threads"), tiles, int(len(rows) * cost / _WORTH_A_THREAD)))
    calls = threads * math.ceil(tiles * tile / capacity / threads)
    size = tile * math.ceil(tiles / calls)
    held: dict[str, np.ndarray] = {}

    def run(start: int) -> None:
        part = rows[start : start + size]
        padded = np.empty((capacity, rows.shape[1]), float if x64_enabled() else np.float32)
        padded[: len(part)], padded[len(part) :] = part, part[-1]
        found = np.asarray(_compiled_loop(wide)(function, tile, shared, padded, np.int32(math.ceil(len(part) / tile))))
        # Each thread copies its own part at once. XLA then reuses that memory, where fresh pages would cost much.
        result = held.setdefault("result", np.empty((len(rows), *found.shape[1:]), found.dtype))
        result[start : start + size] = found[: len(part)]

    list(in_threads(run, range(0, len(rows), size), threads))
    return held["result"]


def map_models(function: Callable[..., Array], shared: object, models: LayeredModel, **sizes: Any) -> np.ndarray:
    """`function(shared, tile of models)` over one model or a batch. `sizes` are as in `map_tiles`."""
    rows, arrays = to_rows(models)
    with jax.core.eval_context():  # a constant model may be simulated in the middle of a user's jit
        found = map_tiles(_PackedCall.__call__, _PackedCall(shared, function, arrays), rows, **sizes)
    return found if models.batch_shape else found[0]


@pytree
class _PackedCall:
    """A function of models, as one of rows in which their `arrays` are laid end to end."""

    shared: object
    function: Callable[..., Array] = static()
    arrays: tuple[str, ...] = static()

    def __call__(self, rows: Array) -> Array:
        return self.function(self.shared, from_rows(rows, self.arrays))


def in_threads(
    function: Callable[[Task], Shared], tasks: Sequence[Task], threads: int | None = None
) -> Iterator[Shared]:
    """`map`, for a function that calls JAX. Each thread has the caller's settings, and waits for its own results."""
    threads, x64, context = min(threads or setting("threads"), len(tasks)), x64_enabled(), copy_context()

    @calling_jax()
    def run(task: Task) -> Shared:
        return jax.block_until_ready(function(task))

    def run_in_thread(task: Task) -> Shared:
        with jax.enable_x64(x64):  # the caller's setting may be local to its thread
            return context.copy().run(run, task)

    if threads == 1 or jit_disabled():  # which holds in this thread alone
        return map(run, tasks)
    return _pool(threads, os.getpid()).map(run_in_thread, tasks)


def each_on_a_thread(works: Sequence[Callable[[], Shared]]) -> list[Shared]:
    """What each returns. They may themselves call `map_tiles`."""

    def alone(work: Callable[[], Shared]) -> Shared:
        with configure(threads=1):  # or it would wait for the threads that it is using
            return work()

    return [work() for work in works] if len(works) < 2 else list(in_threads(alone, works))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process too, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="jaxfwi")


@cache
def _compiled_loop(wide: bool) -> Callable[..., Array]:
    return Program(_loop, static=2, options=WIDE_VECTORS if wide else OPTIONS)


def _loop(function: Callable[[Shared, Array], Array], tile: int, shared: Shared, rows: Array, count: Array) -> Array:
    if len(rows) == tile:  # large results come a tile at a time, and clearing and copying them would cost much
        return function(shared, rows)
    traced_once = jax.jit(function)
    like = jax.eval_shape(traced_once, shared, rows[:tile])

    def body(i: Array, result: Array) -> Array:
        part = traced_once(shared, lax.dynamic_slice_in_dim(rows, i * tile, tile))
        return lax.dynamic_update_slice_in_dim(result, part, i * tile, axis=0)

    return lax.fori_loop(0, count, body, jnp.zeros((len(rows), *like.shape[1:]), like.dtype))
