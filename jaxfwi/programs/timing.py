"""Telling the time of a search from the time that JAX takes to compile its functions."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
_made, _last_made_at = 0, 0.0  # programs compiled or loaded, by any thread


@contextmanager
def timing_compilation() -> Iterator[Compiling]:
    """Add up the compiling done for this block, and stop `search_clock` while it goes on."""
    token = _current.set(current := Compiling())
    try:
        yield current
    finally:
        _current.reset(token)


@contextmanager
def waiting_for_other_threads() -> Iterator[None]:
    """Surrounds a call of a program. JAX reports nothing to a thread that waits while another compiles it."""
    began, made = time.time(), _made
    yield
    if _made > made:
        _record(began, _last_made_at)


def programs_made() -> int:
    """How many this process has compiled, or loaded from disk, since it imported this module."""
    return _made


def _record(began: float, ended: float) -> None:
    if current := _current.get():
        with _lock:
            current.add(began, ended)


def search_clock() -> float:
    """Seconds from some moment, leaving out the compiling within `timing_compilation`."""
    current = _current.get()
    return time.perf_counter() - (current.seconds if current else 0.0)


def _listen(event: str, start_time: float, end_time: float, **_: str | int) -> None:
    global _made, _last_made_at
    if event.startswith(_COMPILING):
        _record(start_time, now := time.time())  # not `end_time`: other listeners may have waited since
        if event.endswith("backend_compile_duration"):
            _made, _last_made_at = _made + 1, now


jax.monitoring.register_event_time_span_listener(_listen)
