"""The folder of a study or a line while it runs: one file says which work it is, and others hold the finished rows."""

import json
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from jaxfwi.atomic import creating, replacing
from jaxfwi.errors import InputError, warn
from jaxfwi.inversion.holdings import holdings
from jaxfwi.provenance import FORMAT_VERSION, check_format, fingerprint, sealed, unsealed

Row = dict[str, Any]  # as JSON holds it
REDONE = "so that part is made again."
_NAMED = 3  # variables, in one message


class Kind(NamedTuple):
    """The header is `<name>.json`, and the rows lie in `folder`. Their `key` columns tell them apart."""

    name: str
    folder: str
    key: tuple[str, ...]
    saved_as: str  # the file of the finished whole
    needed: tuple[str, ...]  # the other columns that every row has

    def key_of(self, row: Row) -> tuple[object, ...]:
        """A study of several problems adds the problem's label."""
        return (*(row[column] for column in self.key), *([row["problem"]] if "problem" in row else []))

    def fits(self, row: Row, settings: Row) -> bool:
        """Whether a row can be of this work, which is all that can be asked of one with no checksum."""
        if not row.keys() >= {*self.key, *self.needed} or not isinstance(row[self.key[-1]], int):
            return False
        return row.get("method") in settings.get("methods", [row.get("method")])

    def header_in(self, folder: Path) -> Path:
        return folder / f"{self.name}.json"


STUDY = Kind(
    "study", "runs", ("method", "particles", "run"), "study.nc", ("seed", "misfit", "success", "evaluations", "seconds")
)
LINE = Kind("line", "gathers", ("gather",), "section.nc", ("status", "message", "warnings"))


class Ledger:
    """Finished rows, kept in memory and, if there is a folder, by atomic writes on disk. Use it in a `with` block.

    Args:
        header: what `read` will give back, with the `settings` that a refusal compares.
        identity: everything on which the rows depend. A folder that was begun with another is refused.
    """

    def __init__(self, folder: str | os.PathLike[str] | None, kind: Kind, header: Row, identity: object) -> None:
        self.folder, self.kind, self.identity = None if folder is None else Path(folder), kind, identity
        self.rows: dict[tuple[object, ...], Row] = {}
        self.warnings: list[str] = []
        if self.folder is None:
            return
        self.held = holdings(identity)
        ours = {"format_version": FORMAT_VERSION, **header, "fingerprint": fingerprint(identity), "held": self.held}
        path = kind.header_in(self.folder)
        if not path.exists():
            for name in (kind.saved_as, kind.folder):
                if (self.folder / name).exists() and not path.exists():
                    raise InputError(f"{self.folder} already holds {name}. Nothing was changed. Choose another folder.")
            with creating(path) as temporary:
                temporary.write_text(json.dumps(sealed(ours)), encoding="utf-8")
        # Read back even a new header, since another process may have been first.
        self.saved, rows, damaged = _read_sound(self.folder, kind)
        self._check_same(json.loads(json.dumps(ours)))
        for path in damaged:
            warn(f"{path} is damaged, {REDONE}")
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
        if rows:
            self._warn_of_unchecked()
        self._add(rows)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """A variable that the work itself has changed is a log or a counter, and must not prevent resuming."""
        if self.folder is None or not self.saved.get("held"):
            return
        now = holdings(self.identity)
        steady = {name: value for name, value in self.saved["held"].items() if now.get(name) == self.held.get(name)}
        self.amend({"held": steady})

    def amend(self, changes: Row) -> None:
        """Change entries of the header."""
        if self.folder and (amended := self.saved | json.loads(json.dumps(changes))) != self.saved:
            _write(self.kind.header_in(self.folder), sealed(amended))
            self.saved = amended

    def keep(self, rows: list[Row], name: str | None = None) -> None:
        """`name` is a number, for a file that may be written again."""
        if self.folder and rows:
            _write(self.folder / self.kind.folder / f"{name or uuid.uuid4().hex}.json", [sealed(row) for row in rows])
        self._add(rows)

    def note(self, text: str) -> None:
        """Warn, and keep the warning for the finished whole."""
        self.warnings.append(text)
        warn(text)

    def refusal(self, changed: Iterable[str]) -> InputError:
        return InputError(
            f"{self.folder} holds a different {self.kind.name} (it differs in: {', '.join(changed)}). "
            "Nothing was changed. Choose another folder."
        )

    def _add(self, rows: list[Row]) -> None:
        self.rows.update((self.kind.key_of(row), row) for row in rows)

    def _check_same(self, ours: Row) -> None:
        settings, theirs = ours["settings"], self.saved.get("settings", {})
        variables = [path for path, value in self.saved.get("held", {}).items() if self.held.get(path) != value]
        if variables or self.saved.get("fingerprint") != ours["fingerprint"]:
            changed = [name for name in settings | theirs if settings.get(name) != theirs.get(name)]
            raise self.refusal(changed or _in_words(variables) or ["data or problem"])

    def _warn_of_unchecked(self) -> None:
        if "held" in self.saved:
            unchecked = [path for path, value in self.held.items() if value is None]
        else:  # format 1 recorded a function's code, but not all of its variables
            unchecked = [path for path, value in self.held.items() if value is None or "/" in path]
        if unchecked:
            self.note(
                f"The {self.kind.name} in {self.folder} was resumed, but {', '.join(_in_words(unchecked))} cannot be "
                "checked against what it was. If that has changed, old and new results are mixed: use a new folder."
            )


def _in_words(paths: list[str]) -> list[str]:
    """The first few variables, as in "the variable scale of cauchy"."""
    parts = [path.replace("'", "").split("/") for path in paths]
    words = [f"the variable {names[-1]} of {names[0]}" if names[1:] else names[0] for names in parts]
    return list(dict.fromkeys(words))[:_NAMED]


def read(folder: Path, kind: Kind) -> tuple[Row, list[Row]]:
    """The header, and the rows finished so far."""
    header, rows, damaged = _read_sound(folder, kind)
    if damaged:
        raise InputError(f"{damaged[0]} is damaged or unreadable. Run the {kind.name} again, to redo that part.")
    return header, rows


def _read_sound(folder: Path, kind: Kind) -> tuple[Row, list[Row], list[Path]]:
    """The header, the rows that are whole, and the files of those that are not."""
    stored = _read(path := kind.header_in(folder))
    if isinstance(stored, dict) and isinstance(stored.get("format_version"), int):
        check_format(stored["format_version"], folder)
    checked = not isinstance(stored, dict) or stored.get("format_version") not in (1, 2)  # those had no checksums
    if (header := unsealed(stored, checked)) is None or not isinstance(header.get("settings"), dict):
        raise InputError(f"{path} is damaged, or was not saved by jaxfwi. Restore it, or choose another folder.")
    rows: list[Row] = []
    damaged = []
    for path in sorted((folder / kind.folder).glob("*.json")):
        if re.fullmatch("[0-9a-f]+", path.stem):
            some = [unsealed(row, checked) for row in found] if isinstance(found := _read(path), list) else [None]
            if len(sound := [row for row in some if row and kind.fits(row, header["settings"])]) == len(some):
                rows += sound
            else:
                damaged.append(path)
    return header, rows, damaged


def _read(path: Path) -> object:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def _write(path: Path, content: Mapping[str, object] | list[Row]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")
