"""The table in a workbook (.xlsx, .xlsm, .xlsb, .xls or .ods), as lines of text with a bar after each cell."""

import json
import re
import subprocess
import sys
from pathlib import Path

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.cells import is_ambiguous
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
# A sheet of remarks and named values, such as "Kelly bushing | 30", has no row that begins with a number or holds
# two, and no heading of depths.
_TABLE = r"(?im)(^\|*|\|[-\d.,e]*\d\|(.*\|)?)[-\d.,e]*\d\||\|depth[^|]*\|+\n.*\|-?[\d.,]+\|"
_TWO_CELLS = r"\d\|+[^|\n]|[^|\n]\|+-?\d"
_GAP = r"(?im)(\d|depth.*)\|+\n\|+$"


def workbook_text(path: Path, content: bytes) -> str:
    """A line for each row of the one visible sheet that holds a table. `content` is the file's."""
    memory = _INTERPRETER_BYTES + setting("max_memory_bytes") // _GROWTH
    done = subprocess.run([sys.executable, "-P", "-c", _READER, str(memory)], input=content, capture_output=True)
    if done.returncode:
        reason = (
            done.stderr.decode("latin-1") or "no reason given"
            if done.returncode > 0
            else "a sheet spans too many cells"
        )
        raise InputError(
            f"Cannot read {path.name} as a workbook ({reason.strip().splitlines()[-1]:.200}). "
            "Save the sheet as CSV, or if it is an archive, unpack it."
        )
    sheets = {
        title: "\n".join("".join(map(_text, row)) for row in rows) for title, rows in json.loads(done.stdout).items()
    }
    tables = [title for title, text in sheets.items() if re.search(_TABLE, text)]
    if len(tables) != 1:
        raise InputError(
            f"{path.name} has tables on the sheets {', '.join(map(repr, tables)):.300}. Hide all but the one to be "
            "read, or save that one as CSV."
            if tables
            else f"{path.name} holds no table of numbers. If its cells are formulas, open it and save it again."
        )
    text = sheets[tables[0]]
    # calamine gives an error such as #REF! as an empty cell, and in a lone column that looks like a blank row.
    if not re.search(_TWO_CELLS, text) and (gap := re.search(_GAP, text)):
        row = text.count("\n", 0, gap.end()) + 1
        warn(f"{path.name}, row {row}: the cell is empty or holds an error. Such rows are left out.")
    return text


def _text(cell: object) -> str:
    """A cell and its bar."""
    text = re.sub(r'[\s";|]+', " ", str(cell)).strip().removesuffix(".0")
    return f"{text}0|" if isinstance(cell, float) and is_ambiguous(text) else f"{text}|"  # 1.2340 is not 1234
