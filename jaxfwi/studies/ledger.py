"""A study's folder while it runs: `study.json` says which study it is, and `runs/` holds the finished rows."""

import json
import os
import re
import uuid
from pathlib import Path
from typing import Any

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError
from jaxfwi.provenance import FORMAT_VERSION, check_format
from jaxfwi.studies.cases import Row


class Ledger:
    """Finished rows, kept in memory and, if there is a folder, by atomic writes on disk."""

    def __init__(self, folder: str | os.PathLike[str] | None, header: dict[str, Any]) -> None:
        self.folder = None if folder is None else Path(folder)
        self.rows: dict[tuple[str, int, int], Row] = {}
        if self.folder is None:
            return
        if (self.folder / "study.json").exists():
            saved, rows = read(self.folder)
            if saved.get("fingerprint") != header["fingerprint"]:
                theirs, ours = saved.get("settings", {}), json.loads(json.dumps(header["settings"]))
                changed = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
                raise InputError(
                    f"{self.folder} holds a different study (it differs in: {', '.join(changed) or 'data or problem'})"
                    ". Nothing was changed. Choose another folder."
                )
            self._add(rows)
        elif taken := [name for name in ("result.nc", "study.nc", "runs") if (self.folder / name).exists()]:
            raise InputError(f"{self.folder} already holds {taken[0]}. Nothing was changed. Choose another folder.")
        else:
            _write(self.folder / "study.json", {"format_version": FORMAT_VERSION, **header})

    def keep(self, rows: list[Row]) -> None:
        if self.folder:
            _write(self.folder / "runs" / f"{uuid.uuid4().hex}.json", rows)
        self._add(rows)

    def _add(self, rows: list[Row]) -> None:
        self.rows.update(((row["method"], row["particles"], row["run"]), row) for row in rows)


def read(folder: Path) -> tuple[dict[str, Any], list[Row]]:
    """The header, and the rows finished so far."""
    header = _read(folder / "study.json", dict)
    check_format(header.get("format_version"), folder)
    files = sorted(path for path in folder.glob("runs/*.json") if re.fullmatch("[0-9a-f]{32}", path.stem))
    return header, [row for path in files for row in _read(path, list)]


def _read(path: Path, kind: type) -> Any:
    try:
        if isinstance(content := json.loads(path.read_bytes()), kind):
            return content
    except (OSError, ValueError):
        pass
    remedy = "Delete it, and its runs will be made again." if kind is list else "Choose another folder."
    raise InputError(f"{path} is damaged or unreadable. {remedy}")


def _write(path: Path, content: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content), encoding="utf-8")
