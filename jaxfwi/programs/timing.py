"""Telling the time of a search from the time that JAX takes to compile its functions."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import jax.monitoring

_COMPILING = "/jax/core/compile/"  # the events for tracing, lowering, and compiling or loading from a cache


class Compiling:
    """`seconds` is the time so far during which something was being compiled."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._spans: list[tuple[float, float]] = []

    def add(self, start: float, end: float) -> None:
        """A function is traced within its caller's span, and ends first, so overlapping spans are merged."""
        while self._spans and self._spans[-1][1] > start:
            earlier_start, earlier_end = self._spans.pop()
            self.seconds -= earlier_end - earlier_start
            start, end = min(start, earlier_start), max(end, earlier_end)
        self._spans.append((start, end))
        self.seconds += end - start


_current: ContextVar[Compiling | None] = ContextVar("jaxfwi_compiling", default=None)
_lock = threading.Lock()


@contextmanager
def timing_compilation() -> Iterator[Compiling]:
    """Add up the compiling done for this block, and stop `search_clock` while it goes on."""
    _listen()
    token = _current.set(current := Compiling())
    try:
        yield current
    finally:
        _current.reset(token)


@contextmanager
def compiling() -> Iterator[None]:
    """Count all of this block, as when it loads a program or waits for another thread's."""
    began = time.time()
    try:
        yield
    finally:
        _record(began)


def _record(began: float) -> None:
    if current := _current.get():
        with _lock:
            current.add(began, time.time())


def search_clock() -> float:
    """Seconds from some moment, leaving out the compiling within `timing_compilation`."""
    current = _current.get()
    return time.perf_counter() - (current.seconds if current else 0.0)


@cache
def _listen() -> None:
    def record(event: str, start_time: float, end_time: float, **_: str | int) -> None:
        if event.startswith(_COMPILING):
            _record(start_time)  # not `end_time`: other listeners may have waited since

    jax.monitoring.register_event_time_span_listener(record)
