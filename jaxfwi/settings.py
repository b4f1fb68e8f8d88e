"""The thread count, the limits that stop a mistaken input before it exhausts the machine, and JAX's settings."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

from jaxfwi.errors import InputError, one_of, whole

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

LIMITS = {
    "max_file_bytes": 2 * 2**30,  # read from one file; a selection of traces counts, not the whole file
    "max_samples": 1_000_000,  # in one trace
    "max_layers": 20_000,
    "max_particles": 100_000,
    "max_parameters": 10_000,  # of a function given to `minimize` or `study`
    "max_iterations": 1_000_000,  # planned for one run
    "max_runs": 1_000_000,  # in one call: repeats, all the runs of a study, or the gathers of a line
    "max_cell_updates": 20_000_000_000,  # grid nodes × time steps, for one model
    "max_memory_bytes": 8 * 2**30,  # estimated, for one call
}
MOST_THREADS = 1024
_overrides: ContextVar[dict[str, int]] = ContextVar("jaxfwi_settings")


@contextmanager
def configure(**settings: float) -> Iterator[None]:
    """Set `threads` or a limit inside a `with` block.

    Outside any block, the environment variable of the same name applies (`JAXFWI_THREADS`,
    `JAXFWI_MAX_LAYERS`, ...), and then the default.

    >>> with configure(threads=1, max_layers=50_000):
    ...     setting("threads")
    1
    """
    checked = {one_of("setting", k, ["threads", *LIMITS]): whole(k, v) for k, v in settings.items()}
    token = _overrides.set(_overrides.get({}) | checked)
    try:
        yield
    finally:
        _overrides.reset(token)


def setting(name: str) -> int:
    """The value in force. `threads` defaults to the cores this process may run on."""
    value = _overrides.get({}).get(name) or _from_environment(f"JAXFWI_{name.upper()}")
    if name == "threads":
        return min(value or _cores(), MOST_THREADS)
    return value or LIMITS[name]


def _from_environment(variable: str) -> int | None:
    if not (text := os.environ.get(variable)):
        return None
    try:
        return whole(variable, float(text))
    except ValueError:
        raise InputError(f"{variable}: expected a positive whole number, got {text!r}.") from None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def calling_jax() -> Iterator[None]:
    """Surrounds our calls of JAX, as a `with` block or a decorator.

    Our code broadcasts and mixes types as NumPy does, whatever stricter rules the user has set for their own.
    And JAX's threads do not survive a fork, so a forked process would wait for them for ever.
    This is also where the cache on disk is set up, and where the programs in memory are kept within bounds.
    """
    import jax

    from jaxfwi.programs import cache, memory

    if _first_to_call_jax() != os.getpid():
        raise InputError(
            "This process was forked from one that had already used JAX, and would hang. Start processes with "
            '"spawn", as in multiprocessing.get_context("spawn").Pool(), or pass a batch of models in one call.'
        )
    cache.follow_choice()
    memory.clear_if_full()
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@cache
def _first_to_call_jax() -> int:
    """A process's id. A forked child inherits its parent's answer, and so finds that it is not its own."""
    return os.getpid()


def x64_enabled() -> bool:
    """JAX's precision in this thread. We follow it, and never set it."""
    import jax

    return bool(jax.enable_x64.value)


def jit_disabled() -> bool:
    """Whether this thread is within `jax.disable_jit()`, as when the user steps through a function of their own."""
    import jax

    return bool(jax.config.jax_disable_jit)  # type: ignore[attr-defined]


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are small: more BLAS threads would only fight the solver's, and change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def check_limit(name: str, amount: float, what: str, cause: str = "") -> None:
    """Refuse an `amount` past the limit `name`. `what` opens the message; `cause` is the likely mistake."""
    limit = setting(name)
    if amount > limit:
        raise InputError(
            f"{what}: {_with_commas(amount)} is past the limit {name} = {limit:,}. {cause + ' ' if cause else ''}"
            f"If it is meant, raise the limit with fwi.configure({name}=...), the job's [limits] table "
            f"or JAXFWI_{name.upper()}."
        )


def _with_commas(amount: float) -> str:
    return f"{amount:,}" if isinstance(amount, int) else f"{amount:,.0f}"  # a Python int may be past any float


def is_traced(tree: object) -> bool:
    """Whether any leaf is inside a JAX transformation, such as `jit` or `grad`."""
    if "jax" not in sys.modules:  # then nothing is traced, and reading a file need not import it
        return False
    import jax

    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
