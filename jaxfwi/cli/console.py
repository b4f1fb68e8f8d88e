"""What the commands print, and what those that run a job have in common."""

import json
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.earth.protocols import Model
from jaxfwi.jobs.job import NOTES, Job
from jaxfwi.progress import finishing
from jaxfwi.provenance import as_json
from jaxfwi.resuming.store import Kept, RedoneWarning


class Command(NamedTuple):
    """A job that is `running`, with the command's options. `warnings` are those that it has given so far."""

    job: Job
    out: Path
    json: bool
    quiet: bool
    scheduler: str | None
    warnings: list[str]

    def announce(self, text: str) -> bool | None:
        """Say what long work begins, unless the command is quiet. Gives that work's `progress` argument."""
        if self.quiet:
            return False
        note(text)
        return None

    def signed(self, found: Kept) -> Kept:
        """With the job's text, title, names and warnings."""
        warned = tuple(dict.fromkeys([*self.warnings, *found.warnings]))
        named = self.job.spec.model_dump(include={"project", "site", "operator"}, exclude_defaults=True)
        settings = {
            name: value for name, value in found.settings.items() if name not in ("project", "site", "operator")
        }
        return replace(found, job=self.job.text, title=self.job.spec.title, warnings=warned, settings=named | settings)

    @contextmanager
    def saving(self, summary: Callable[[], dict[str, object] | None], text: Callable[[], str]) -> Iterator[None]:
        """The block saves finished work, and Ctrl-C waits. The text or the JSON is printed even if saving fails."""
        try:
            with finishing() as pressed:
                yield
        finally:
            if not self.json:
                print(text(), flush=True)
            elif entries := summary():
                print(to_json(entries | {"out": str(self.out)}), flush=True)
        if pressed:
            raise KeyboardInterrupt

    def draw(
        self, name: str, found: fwi.Result | fwi.Study | fwi.Section | fwi.Posterior, reference: Model = None
    ) -> None:
        folders.write_figure(self.out / name, fwi.plots.overview(found, reference, folders.new_figure()))


@contextmanager
def running(job: Job, out: Path, json: bool, quiet: bool, scheduler: str | None = None) -> Iterator[Command]:
    """Apply the job's limits, and show each note and warning at once, but only once: a file may be read many times."""
    command, shown = Command(job, out, json, quiet, scheduler, []), set()

    def show(text: str) -> None:
        if text not in shown:
            shown.add(text)
            note(text)

    def show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        show(f"Warning: {message}")
        if issubclass(category, fwi.InputWarning) and category is not RedoneWarning:
            command.warnings.append(str(message))

    def show_note(record: logging.LogRecord) -> bool:
        """It is a filter that lets nothing through to other handlers."""
        show(f"Note: {record.getMessage()}")
        return False

    NOTES.setLevel(logging.INFO)
    NOTES.addFilter(show_note)
    try:
        with fwi.configure(**job.spec.limits.given()), warnings.catch_warnings():
            warnings.showwarning = show_warning
            yield command
    finally:
        NOTES.removeFilter(show_note)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def to_json(value: object) -> str:
    """Strict JSON, in which NaN and infinity become null."""
    return json.dumps(json.loads(json.dumps(as_json(value)), parse_constant=lambda _: None))
