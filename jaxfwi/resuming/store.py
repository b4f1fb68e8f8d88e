"""A folder that is claimed by one piece of work, and the reading and writing of what is kept there."""

import json
import warnings
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from jaxfwi import conveniences
from jaxfwi.atomic import write_text
from jaxfwi.errors import InputError, InputWarning
from jaxfwi.objective.findings import Status
from jaxfwi.provenance import FORMAT_VERSION, check_format, fingerprint
from jaxfwi.saved import Saved
from jaxfwi.version import __version__

Row = dict[str, Any]  # an object as JSON holds it
Kept = TypeVar("Kept", bound=Saved)


class RedoneWarning(InputWarning):
    """A part of the work has to be made again. That says nothing of the finished whole, which does not record it."""


class Store:
    """The header of a folder that the caller has `locked`. It is written if there is none, and says whose work it is.

    Args:
        path: of the header, whose stem names the kind of work, as in "study.json".
        header: what a new one holds, with any `settings` that a refusal should compare.
        identity: everything on which the work depends.
        files: the names that the work will write. A folder that has one of these and no header is refused.

    Attributes:
        header: as it is on disk.
    """

    def __init__(self, path: Path, header: Row, identity: object, files: Iterable[str]) -> None:
        self.path, self.folder = path, path.parent
        self._ours = _as_stored({"format_version": FORMAT_VERSION, **header, "fingerprint": fingerprint(identity)})
        if not path.exists():
            for name in files:
                if (self.folder / name).exists():
                    raise InputError(f"{self.folder} already holds {name}. Nothing was changed. Choose another folder.")
            write_text(path, json.dumps(sealed(self._ours)))
        self.header = read_header(path)

    def check_same(self, variables: list[str]) -> None:
        """Refuse a folder that was begun with another identity. `variables` names any others that have changed."""
        if variables or self.header["fingerprint"] != self._ours["fingerprint"]:
            ours, theirs = (header.get("settings", {}) for header in (self._ours, self.header))
            settings = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
            raise self.refusal(", ".join(settings or variables) or "data or problem")

    def refusal(self, changed: str) -> InputError:
        return InputError(
            f"{self.folder} holds a different {self.path.stem} (it differs in: {changed}). Nothing was changed. "
            "Choose another folder."
        )

    def amend(self, **entries: object) -> None:
        """Change entries of the header."""
        if (amended := self.header | _as_stored(entries)) != self.header:
            write_text(self.path, json.dumps(sealed(amended)))
            self.header = amended


def read_header(path: Path) -> Row:
    stored = read_json(path)
    if isinstance(stored, dict) and isinstance(version := stored.get("format_version"), int):
        check_format(version, path.parent)
        if (header := unsealed(stored, version)) and "fingerprint" in header:
            return header
    raise InputError(f"{path} is damaged, or was not saved by jaxfwi. Restore it, or choose another folder.")


def read_json(path: Path) -> object:
    """What the file holds; None if it cannot be read."""
    with suppress(OSError, ValueError, RecursionError):
        return json.loads(path.read_bytes())
    return None


def sealed(content: Row) -> Row:
    """A JSON object with its own `checksum`."""
    return content | {"checksum": f"{zlib.crc32(json.dumps(content).encode()):08x}"}


def unsealed(stored: object, format_version: int) -> Row:
    """What `sealed` was given; or nothing, if that has changed. Formats 1 and 2 had no checksums."""
    if not isinstance(stored, dict):
        return {}
    content = {name: value for name, value in stored.items() if name != "checksum"}
    return content if stored == sealed(content) or (stored == content and format_version < 3) else {}


def _as_stored(content: Row) -> Row:
    return json.loads(json.dumps(content))


def saved_in(path: Path, kind: type[Kept]) -> Kept | None:
    """What an earlier run saved there; None if that is missing or damaged, and so is to be made again."""
    if path.exists():  # otherwise the work need not wait for the import
        with suppress(InputError):
            return saved if isinstance(saved := conveniences.files.load(path), kind) else None
    return None


def finished_in(path: Path, kind: type[Kept]) -> Kept | None:
    """The same, if its work ran to its end in this release. Another release may have found a worse model."""
    saved = saved_in(path, kind)
    ended = getattr(saved, "status", None) is not Status.INTERRUPTED
    return saved if saved and ended and saved.versions.get("jaxfwi") == __version__ else None


def warn_of_redoing(why: str) -> None:
    warnings.warn(f"{why}, so that part is made again.", RedoneWarning, stacklevel=2)
