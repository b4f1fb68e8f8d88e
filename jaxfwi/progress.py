"""Following long work, and stopping it."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

# Ctrl-C reaches only the main thread, which sets this event to pass it on to the threads that work for it.
cancelled: ContextVar[threading.Event | None] = ContextVar("jaxfwi_cancelled", default=None)


def check_cancelled() -> None:
    """Long loops call this in each round."""
    if (event := cancelled.get()) and event.is_set():
        raise KeyboardInterrupt


@contextmanager
def finishing() -> Iterator[list[int]]:
    """For the short steps that keep long work. Ctrl-C is only noted in this list, unless it is pressed again."""
    pressed: list[int] = []
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield pressed
        return

    def hold(number: int, _: object) -> None:
        pressed.append(number)
        if len(pressed) > 1:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, hold)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)


def progress_bar(shown: bool | None, **options: str | int) -> "tqdm":
    """A tqdm bar on standard error, or a widget in a notebook. With None, only for a terminal or notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then draws a good text bar
        from tqdm.auto import tqdm

    if shown is None and "ipykernel" in sys.modules:
        shown = True
    return tqdm(disable=None if shown is None else not shown, leave=False, **options)
