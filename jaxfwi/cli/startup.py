"""Shortening a command. For a small job, most of the wait is importing libraries and compiling."""

import gc
import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from jaxfwi.progress import finishing
from jaxfwi.settings import setting

# What saving a result and drawing it will need.
_NEEDED_LATER = (
    "pandas",
    "matplotlib",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "xarray",
    "h5netcdf",
    "h5py",
    "distributed",  # if Dask is installed, xarray imports it to ask whether a cluster is writing
)
_TURN = 2e-4  # s for which a thread may keep Python's lock. The usual 5 ms would stall the search at each call of XLA
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # tracing makes many that stay alive too; Python's default is 700 or 2,000


@contextmanager
def as_own_process() -> Iterator[None]:
    """Savings that only a process of our own may make. A program that has imported JAX already is left alone."""
    if "jax" in sys.modules:
        yield
        return
    gc.disable()  # importing makes a million objects that all stay alive, and Python would keep searching them
    sys.setswitchinterval(_TURN)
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
def importing_meanwhile() -> Iterator[None]:
    """XLA compiles and runs without holding Python's lock, so another core can import what will be needed next."""

    def work() -> None:
        for name in _NEEDED_LATER:
            with suppress(Exception):  # the error will be raised again where the module is needed
                importlib.import_module(name)

    thread = threading.Thread(target=work)
    if helped := setting("threads") > 1:
        thread.start()
    try:
        yield
    finally:
        if helped:
            with finishing():
                thread.join()
