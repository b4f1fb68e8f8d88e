"""The finished rows of a study or a line, in memory and in the folder that its header claims."""

import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from jaxfwi.atomic import write_text
from jaxfwi.errors import InputError, warn
from jaxfwi.resuming.holdings import holdings
from jaxfwi.resuming.lock import locked
from jaxfwi.resuming.store import Row, Store, read_header, read_json, sealed, unsealed, warn_of_redoing

_NAMED = 3  # variables, in one message


class LedgerFiles(NamedTuple):
    """The names of the header, of the folder of rows, and of the file of the finished whole.

    Attributes:
        key: the columns that tell rows apart, of which the last is a number. With several problems, so does "problem".
        needed: the other columns that every row has.
    """

    header: str
    rows: str
    whole: str
    key: tuple[str, ...]
    needed: tuple[str, ...]


STUDY = LedgerFiles(
    "study.json",
    "runs",
    "study.nc",
    ("method", "particles", "run"),
    ("seed", "misfit", "success", "evaluations", "seconds"),
)
LINE = LedgerFiles("line.json", "gathers", "section.nc", ("gather",), ("status", "message", "warnings"))


class Ledger:
    """Made by `open_ledger`.

    Attributes:
        rows: by their problem's label, which is None if there is only one, and then their key.
        store: None if the rows are kept only in memory.
        warnings: those that the finished whole should record.
    """

    def __init__(self, files: LedgerFiles) -> None:
        self.files = files
        self.rows: dict[tuple[object, ...], Row] = {}
        self.store: Store | None = None
        self.warnings: list[str] = []

    def keep(self, rows: list[Row], name: str = "") -> None:
        """Write the rows to one file, atomically. `name` is a number, for a file that may be written again."""
        if self.store and rows:
            path = self.store.folder / self.files.rows / f"{name or uuid.uuid4().hex}.json"
            write_text(path, json.dumps([sealed(row) for row in rows]))
        self.rows |= {tuple(map(row.get, ("problem", *self.files.key))): row for row in rows}

    def note(self, text: str) -> None:
        """Warn, and keep the warning for the finished whole."""
        self.warnings.append(text)
        warn(text)


@contextmanager
def open_ledger(
    out: str | os.PathLike[str] | None, files: LedgerFiles, header: Row, identity: object, as_made: object
) -> Iterator[Ledger]:
    """Claim the folder `out`, if there is one, and give the rows that have been finished there.

    Args:
        header: what `read_ledger` will give back, with the `settings` that a refusal compares.
        identity: everything on which the rows depend. A folder that was begun with another is refused.
        as_made: the problems' own copies of the user's functions, whose variables must not have changed either.
    """
    ledger = Ledger(files)
    if out is None:
        yield ledger
        return
    with locked(folder := Path(out)):
        held = holdings([identity, as_made])
        store = Store(folder / files.header, header | {"held": held}, identity, [files.whole, files.rows])
        held_before = store.header.get("held", {})
        store.check_same(_in_words(path for path, value in held_before.items() if held.get(path) != value))
        rows, damaged = _rows_in(folder, files, store.header)
        for path in damaged:
            warn_of_redoing(f"{path} is damaged")
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        # Format 1 recorded a function's code, but not all of its variables.
        recorded = "held" in store.header
        unchecked = _in_words(path for path, value in held.items() if value is None or ("/" in path and not recorded))
        if rows and unchecked:
            ledger.note(
                f"The {store.path.stem} in {folder} was resumed, but {', '.join(unchecked)} cannot be checked against "
                "what it was. If that has changed, old and new results are mixed: use a new folder."
            )
        ledger.keep(rows)
        ledger.store = store  # only now, since those rows are on disk already
        try:
            yield ledger
        finally:
            if held_before:  # a variable that the work has changed is a log or a counter, and must not prevent resuming
                now = holdings([identity, as_made])
                store.amend(held={path: value for path, value in held_before.items() if now.get(path) == value})


def read_ledger(folder: Path, files: LedgerFiles) -> tuple[Row, list[Row]]:
    """The header, and the rows finished so far. It takes no lock, so it may look at work that is under way."""
    rows, damaged = _rows_in(folder, files, header := read_header(folder / files.header))
    if damaged:
        raise InputError(f"{damaged[0]} is damaged or unreadable. Repeat the command, to redo that part.")
    return header, rows


def _rows_in(folder: Path, files: LedgerFiles, header: Row) -> tuple[list[Row], list[Path]]:
    """The rows that are whole, and the files of those that are not."""
    methods = header.get("settings", {}).get("methods", [None])

    def fits(row: Row) -> bool:
        """Whether a row can be of this work, which is all that can be asked of one with no checksum."""
        whole = row.keys() >= {*files.key, *files.needed} and isinstance(row[files.key[-1]], int)
        return whole and ("method" not in files.key or row["method"] in methods)

    rows: list[Row] = []
    damaged = []
    for path in sorted((folder / files.rows).glob("*.json")):
        if re.fullmatch("[0-9a-f]+", path.stem):
            found = read_json(path)
            some = [unsealed(row, header["format_version"]) for row in found] if isinstance(found, list) else [{}]
            if all(map(fits, some)):
                rows += some
            else:
                damaged.append(path)
    return rows, damaged


def _in_words(paths: Iterable[str]) -> list[str]:
    """The first few variables, as in "the variable scale of cauchy"."""
    parts = [path.replace("'", "").split("/") for path in paths]
    words = [f"the variable {names[-1]} of {names[0]}" if names[1:] else names[0] for names in parts]
    return list(dict.fromkeys(words))[:_NAMED]
