"""Shortening a command. For a small job, most of the wait is importing libraries and compiling."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from jaxfwi.progress import finishing
from jaxfwi.settings import setting

# What saving a result and drawing it will need. If Dask is installed, xarray imports it to ask whether it is writing.
_NEEDED_LATER = ("pandas", "matplotlib.figure", "matplotlib.backends.backend_agg", "xarray", "h5netcdf", "distributed")


def tune_own_process() -> None:
    """Savings that only a process of our own may make. A program that has imported JAX already is left alone."""
    if "jax" not in sys.modules:
        # Importing and tracing make a million objects that stay alive. Python would search them for garbage after
        # every few thousand, and again as it exits.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        sys.setswitchinterval(2e-4)  # at the usual 5 ms, an importing thread would stall each call of XLA


@contextmanager
def importing_meanwhile() -> Iterator[None]:
    """XLA compiles and runs without holding Python's lock, so another core can import what will be needed next."""
    pool = ThreadPoolExecutor(1)
    for name in _NEEDED_LATER if setting("threads") > 1 else ():
        pool.submit(importlib.import_module, name)  # any error is raised again where the module is needed
    try:
        yield
    finally:
        with finishing():
            pool.shutdown()
