"""What the commands print: notes, warnings and JSON."""

import json
import logging
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import jaxfwi as fwi
from jaxfwi.cli.startup import collecting_garbage
from jaxfwi.jobs.job import NOTES, Job
from jaxfwi.progress import finishing


@contextmanager
def running(job: Job) -> Iterator[list[str]]:
    """Apply the job's limits, and show notes and warnings at once. The warnings are kept for the saved result."""
    caught: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in caught:
            note(f"Warning: {message}")
            caught.extend([str(message)] * issubclass(category, fwi.InputWarning))

    with fwi.configure(**job.spec.limits.given()), warnings.catch_warnings(), _showing_notes(), collecting_garbage():
        warnings.showwarning = show
        yield caught


@contextmanager
def saving(shown: Callable[[], object]) -> Iterator[None]:
    """The block saves finished work, and Ctrl-C waits. Then what `shown` gives is printed, even if saving failed."""
    try:
        with finishing() as pressed:
            yield
    finally:
        if (text := shown()) is not None:
            print(text, flush=True)
    if pressed:
        raise KeyboardInterrupt


class _NotePrinter(logging.Handler):
    """Prints each note once, though a file may be read many times."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self.shown:
            self.shown.add(text)
            note(f"Note: {text}")


@contextmanager
def _showing_notes() -> Iterator[None]:
    NOTES.setLevel(logging.INFO)
    NOTES.addHandler(printer := _NotePrinter())
    try:
        yield
    finally:
        NOTES.removeHandler(printer)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def to_json(value: object) -> str:
    """Strict JSON, which has no NaN or infinity."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(value))
