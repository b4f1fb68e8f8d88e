"""The thread count, and the limits that stop a mistaken input before it exhausts the machine."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from jaxfwi.errors import InputError, one_of, whole

LIMITS = {
    "max_file_bytes": 2 * 2**30,  # read from one file; a selection of traces counts, not the whole file
    "max_samples": 1_000_000,  # in one trace
    "max_layers": 20_000,
    "max_particles": 100_000,
    "max_cell_updates": 20_000_000_000,  # grid nodes × time steps, for one model
    "max_memory_bytes": 8 * 2**30,  # estimated, for one call
}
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
    if name in _overrides.get({}):
        return _overrides.get()[name]
    variable = f"JAXFWI_{name.upper()}"
    if text := os.environ.get(variable):
        try:
            return whole(variable, float(text))
        except ValueError:
            raise InputError(f"{variable}: expected a positive whole number, got {text!r}.") from None
    if name == "threads":
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return LIMITS[name]


def x64_enabled() -> bool:
    """JAX's precision in this thread. We follow it, and never set it."""
    import jax

    return bool(jax.enable_x64.value)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are small: more BLAS threads would only fight the solver's, and change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def check_limit(name: str, amount: float, what: str, cause: str = "") -> None:
    """Refuse an `amount` past the limit `name`. `what` opens the message; `cause` is the likely mistake."""
    limit = setting(name)
    if amount > limit:
        raise InputError(
            f"{what}: {amount:,.0f} is past the limit {name} = {limit:,}. {cause + ' ' if cause else ''}"
            f"If it is meant, raise the limit with fwi.configure({name}=...), the job's [limits] table "
            f"or JAXFWI_{name.upper()}."
        )
