"""Calling ObsPy, which is imported at its first use and whose own warnings are not for our users."""

import importlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

from jaxfwi.settings import check_limit

_ONE_READER = threading.RLock()  # `complaints` changes hooks that all threads share


@cache
def imported(module: str) -> ModuleType:
    with complaints():  # importing it calls deprecated parts of Python
        return importlib.import_module(module)


def content(path: Path) -> bytes:
    """All of a file, for the formats that ObsPy reads only as a whole."""
    check_limit("max_file_bytes", path.stat().st_size, f"Bytes in {path.name}", "Convert it to SEG-Y.")
    return path.read_bytes()


@contextmanager
def complaints() -> Iterator[list[warnings.WarningMessage]]:
    """Collect ObsPy's warnings in place of showing them."""
    with _ONE_READER, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # A report that quotes damaged bytes fails inside a C callback, where Python can only print it.
        hook = sys.unraisablehook
        sys.unraisablehook = lambda _: warnings.warn("a header is garbled", BytesWarning, stacklevel=1)
        try:
            yield caught
        finally:
            sys.unraisablehook = hook
