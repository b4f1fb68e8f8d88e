"""Shortening a command. For a small job, most of the wait is importing libraries and compiling."""

import gc
import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# What saving a result and drawing it will need, in steps of under half a second.
_NEEDED_LATER = (
    "pandas",
    "matplotlib",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "xarray",
    "h5netcdf",
    "jaxfwi.io.saved",
    "jaxfwi.plots",
)
_COMPILING = "/jax/core/compile/backend_compile_duration"  # JAX's event, sent as XLA starts and again as it ends
_LONGER_THAN_LOADING = 0.1  # s; a program that is in the cache takes less
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # tracing makes many that stay alive too; Python's default is 700 or 2,000


@contextmanager
def as_own_process() -> Iterator[None]:
    """Savings that only a process of our own may make. A program that has imported JAX already is left alone."""
    if "jax" in sys.modules:
        yield
        return
    gc.disable()  # importing makes a million objects that all stay alive, and Python would keep searching them
    try:
        yield
    finally:
        gc.freeze()  # or Python would search them all again as it exits
        gc.enable()


@contextmanager
def collecting_garbage() -> Iterator[None]:
    """For the long work of a command, which cannot do without."""
    if gc.isenabled():
        yield
        return
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.enable()
    try:
        yield
    finally:
        gc.disable()


@contextmanager
def importing_while_compiling() -> Iterator[None]:
    """XLA compiles without holding Python's lock, so another core can import meanwhile.

    The imports pause whenever it has finished. They would otherwise slow the search, and be counted in its time.
    """
    import jax.monitoring

    waiting, turn = list(_NEEDED_LATER), threading.Lock()
    under_way: dict[int, tuple[threading.Thread, threading.Event]] = {}  # by the thread that is compiling

    def work(ended: threading.Event) -> None:
        ended.wait(_LONGER_THAN_LOADING)
        with turn:
            while waiting and not ended.is_set():
                with suppress(Exception):  # the error will be raised again where the module is needed
                    importlib.import_module(waiting.pop(0))

    def begin(event: str, value: float, **_: str | int) -> None:
        if event == _COMPILING and waiting:
            ended = threading.Event()
            under_way[threading.get_ident()] = (thread := threading.Thread(target=work, args=[ended])), ended
            thread.start()

    def end(event: str, duration_secs: float, **_: str | int) -> None:
        if event == _COMPILING and threading.get_ident() in under_way:
            thread, ended = under_way.pop(threading.get_ident())
            ended.set()
            thread.join()

    jax.monitoring.register_scalar_listener(begin)
    jax.monitoring.register_event_duration_secs_listener(end)
    try:
        yield
    finally:
        jax.monitoring.unregister_scalar_listener(begin)
        jax.monitoring.unregister_event_duration_listener(end)
