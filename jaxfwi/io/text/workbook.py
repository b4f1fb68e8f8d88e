"""The table in a workbook (.xlsx, .xlsm, .xlsb, .xls or .ods), as lines of text with tabs between the cells."""

import json
import subprocess
import sys
from itertools import chain
from pathlib import Path

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.cells import is_ambiguous, is_number
from jaxfwi.io.text.decoding import as_text
from jaxfwi.io.text.units import depth_rank, label
from jaxfwi.settings import setting

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and Microsoft's older container

# calamine allocates the whole rectangle around a sheet's cells, and aborts the process if it cannot. One stray
# cell or one damaged byte can cause that, so it runs in a process of its own, with a limit on its memory.
_READER = """
import io, json, sys
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
if sys.platform == "linux":
    import resource
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]) if hard < 0 else min(int(sys.argv[1]), hard), hard))
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
wanted = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
names = [sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == wanted]
print(json.dumps({name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}, default=str))
"""
_INTERPRETER_BYTES = 2**28
_GROWTH = 8  # the cells take this many times as much memory here, as text, as they do in the reader


def workbook_lines(path: Path, content: bytes) -> list[str]:
    """A line for each row of the one visible sheet that holds a table. `content` is the file's."""
    memory = _INTERPRETER_BYTES + setting("max_memory_bytes") // _GROWTH
    done = subprocess.run([sys.executable, "-P", "-c", _READER, str(memory)], input=content, capture_output=True)
    if done.returncode:
        reason = "a sheet spans too many cells" if done.returncode < 0 else as_text(done.stderr) or "no reason given"
        raise InputError(
            f"Cannot read {path.name} as a workbook ({reason.strip().splitlines()[-1]:.200}). "
            "Save the sheet as CSV, or if it is an archive, unpack it."
        )
    sheets = {name: [list(map(_text, row)) for row in rows] for name, rows in json.loads(done.stdout).items()}
    tables = [title for title, rows in sheets.items() if any(map(is_number, chain(*rows)))]
    tables = [title for title in tables if _is_table(sheets[title])] or tables
    if not tables:
        raise InputError(
            f"{path.name} holds no table of numbers. If its cells are formulas, open it and save it again."
        )
    if len(tables) > 1:
        raise InputError(
            f"{path.name} has tables on the sheets {', '.join(map(repr, tables)):.300}. Hide all but the one to be "
            "read, or save that one as CSV."
        )
    rows = sheets[tables[0]]
    # calamine gives an error such as #REF! as an empty cell, and in a lone column that looks like a blank row.
    if sum(map(any, zip(*rows, strict=True))) == 1:
        first = next(n for n, row in enumerate(rows) if any(map(is_number, row)) or depth_rank(label("".join(row))))
        if gaps := [n for n, row in enumerate(rows, 1) if n > first and not any(row)]:
            warn(
                f"{path.name}, row {gaps[0]}: the cell is empty or holds an error. {len(gaps)} such rows are left out."
            )
    return ["\t".join(row) for row in rows]


def _text(cell: object) -> str:
    if not isinstance(cell, float):
        return " ".join(str(cell).replace('"', " ").split())
    text = repr(cell).removesuffix(".0")
    return text + "0" if is_ambiguous(text) else text  # 1.2340 cannot be taken for 1234


def _is_table(rows: list[list[str]]) -> bool:
    """Whether a sheet is more than remarks and named values, such as "Kelly bushing | 30"."""
    filled = [list(filter(None, row)) for row in rows if any(row)]
    return any(
        is_number(cells[0]) or sum(map(is_number, cells)) > 1 or depth_rank(label(cells[-1])) for cells in filled
    )
