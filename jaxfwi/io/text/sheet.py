"""A table of numbers in a text file, found among its titles, comments and blank rows."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.text.cells import decimal_marks, is_ambiguous, is_missing, is_number, tidy, to_float
from jaxfwi.io.text.decoding import decoded, read_content
from jaxfwi.io.text.delimiters import NOTHING, SPACES, find_delimiter, records, split, split_heading, spread
from jaxfwi.io.text.units import FOOT, KNOWN, Label, label, unit_key, words
from jaxfwi.io.text.workbook import SIGNATURES, workbook_lines

_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|!|//|```)+')
# Typographic minus signs and full-width forms become ASCII; invisible marks go.
_PLAIN = {0x2212: "-", **{0xFF01 + i: chr(0x21 + i) for i in range(94)}}
_PLAIN |= dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060), "")
_AXES = ("depth", "time", "top")
_REMARK = re.compile(r"\s+(?:#|//)\s.*")


@dataclass(frozen=True)
class Sheet:
    """Cells as text, a list for each column.

    Attributes:
        name: the file's, for messages.
        labels: one for each column, or None where the file has no header.
        lines: the line of the file, from 1, that each row came from.
        preamble: the titles and comments above the numbers.
        sideways: whether the columns are the file's rows.
    """

    name: str
    labels: list[Label] | None
    columns: list[list[str]]
    lines: list[int]
    delimiter: str
    preamble: str
    sideways: bool = False

    def transposed(self) -> "Sheet":
        """The table with its rows as columns, named by the first column if that holds words."""
        named = self.holds_words(0)
        labels = [label(cell) for cell in self.columns[0]] if named else None
        columns = [list(cells) for cells in zip(*self.columns[named:], strict=True)]
        places = list(range(1 + named, len(self.columns) + 1))
        return replace(self, labels=labels, columns=columns, lines=places, sideways=True)

    def where(self, row: int, column: int) -> str:
        if self.sideways:
            return f"{self.name}, row {column + 1} of the numbers, column {self.lines[row]}"
        title = f" ({self.labels[column].text})" if self.labels and self.labels[column].text else ""
        return f"{self.name}, row {self.lines[row]}, column {column + 1}{title}"

    @property
    def length_unit(self) -> float:
        """Metres in the unit of a depth column that states none: 1, unless a title or comment says feet."""
        said = re.search(r"(?i)(\bin |[(\[]|\bdepths?[ _]|\bunits?[:= ]+)(ft|feet)\b(?!/)", self.preamble)
        return FOOT if said else 1.0

    def holds_words(self, column: int) -> bool:
        """Whether a column is mostly text, such as names or remarks."""
        cells = [cell for cell in spread(self.columns[column], 20) if not is_missing(cell)]
        # "12 ms" and "(12)" are faulty numbers, to be reported.
        return 2 * sum(is_number(cell.split()[0].strip("()")) for cell in cells) < len(cells)

    def numbers(self, column: int, *, gaps: bool = False) -> np.ndarray:
        """A column's values, (rows,). A cell with no value is NaN if `gaps` are allowed, else an error."""
        cells = self.columns[column]
        values = self._plain(cells)
        if values is None:
            cells = [tidy(cell) for cell in cells]
            for row, cell in enumerate(cells):
                if not (is_number(cell) or is_missing(cell)):
                    raise InputError(f"{self.where(row, column)}: {cell!r:.40} is not a number. Correct it.")
            mark = self._decimal_mark(cells, column)
            values = np.array([np.nan if is_missing(cell) else to_float(cell, mark) for cell in cells])
        if not gaps and not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            found = f"holds {cells[row]!r:.40}" if cells[row] else "is empty"
            raise InputError(f"{self.where(row, column)}: the cell {found}. Fill in a finite number.")
        return values

    def _plain(self, cells: list[str]) -> np.ndarray | None:
        """The quick way, for a column that Python reads as it stands."""
        if "_" in "".join(cells) or (any(map(is_ambiguous, cells)) and self._commas_possible):
            return None
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            return None

    @cached_property
    def _commas_possible(self) -> bool:
        return self.delimiter == ";" or any("," in "".join(cells) for cells in self.columns)

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks(cell for cells in self.columns for cell in spread(cells, 2000))

    def _decimal_mark(self, cells: list[str], column: int) -> str:
        """How to read a cell such as 1,234: as the rest of its column shows, or else the rest of the file."""
        unsure = [row for row, cell in enumerate(cells) if is_ambiguous(cell)]
        if not unsure:
            return "."
        marks = decimal_marks(cells) or self._marks
        if len(marks) == 1:
            return next(iter(marks))
        used = {cells[row][-4] for row in unsure}
        # Whole numbers beside 1.234 hint at digit groups. Without them, go by the delimiter's custom.
        uniform = all(is_ambiguous(cell) or is_missing(cell) for cell in cells)
        if used == {"."} and (uniform or self.delimiter != ";"):
            return "."
        if used == {","} and uniform and self.delimiter == ";":
            return ","
        raise InputError(
            f"{self.where(unsure[0], column)}: the mark in {cells[unsure[0]]!r} could part thousands or "
            "decimals. Save the file with decimal points and without digit grouping."
        )


def read_sheet(path: Path, *, least: int = 1) -> Sheet:
    """The table in a text file or workbook. `least` is the number of columns that it must have to make sense."""
    text, delimiter = table_text(path, read_content(path))
    return sheet_of(text, path.name, least, delimiter)


def table_text(path: Path, content: bytes) -> tuple[str, str | None]:
    """A file's content as text; and what parts its cells, if that is known, as it is for a workbook."""
    workbook = content.startswith(SIGNATURES)
    text = "\n".join(workbook_lines(path, content)) if workbook else decoded(path, content)
    return text if text.isascii() else text.translate(_PLAIN), "\t" if workbook else None


def sheet_of(text: str, name: str, least: int, delimiter: str | None) -> Sheet:
    """The table in some of the text of the file `name`."""
    lines = {n: line for n, line in records(text, name) if line.strip().strip(",;|\t \u00a0")}
    content = {n: _REMARK.sub("", line) if "#" in line or "//" in line else line for n, line in lines.items()}
    content = {n: line for n, line in content.items() if not _COMMENT.match(line)}
    delimiter = delimiter or find_delimiter(list(content.values()), name, least)
    rows = {n: cells for n, line in content.items() if any(cells := split(line, delimiter)) or not delimiter}
    first, width = _first_row(rows, name)
    above = [line for n, line in lines.items() if n < first]
    if above and delimiter not in (SPACES, NOTHING):
        # Rows may stop short of a last column that the header names, such as one for remarks.
        cells = split(above[-1], delimiter)
        if any(cells[width:]) and any(label(cell).name in _AXES for cell in cells):
            width = len(cells)
    names = _heading(above, delimiter, width)
    body = {n: cells for n, cells in rows.items() if n >= first and cells != names}
    if not body:
        raise InputError(f"{name} holds no table of numbers. Is it the right file?")
    while _is_footer(body[last := next(reversed(body))]) and width > 1 and len(body) > 1:
        del body[last]
    # A trailing delimiter may be absent from some rows.
    used = next((i + 1 for i in reversed(range(width)) if any(any(c[i : i + 1]) for c in body.values())), 0)
    for n, cells in body.items():
        # Some programs leave out a row's last cells if they are empty. In the last row, suspect a cut.
        excused = len(cells) >= used or (names and delimiter != SPACES and (n != last or _is_remark(names[len(cells)])))
        if any(cells[width:]) or not excused:
            raise InputError(
                f"{name}, row {n}: {len(cells)} cells, where other rows have {width}. "
                "The file may be cut short; complete or remove that row."
            )
    columns = [[cells[i] if i < len(cells) else "" for cells in body.values()] for i in range(width)]
    # Margins and trailing delimiters leave columns with neither a name nor a value.
    kept = [i for i in range(width) if any(columns[i]) or (names and names[i])]
    labels = [label(names[i]) for i in kept] if names else None
    return Sheet(name, labels, [columns[i] for i in kept], list(body), delimiter, "\n".join(above))


def _is_remark(name: str) -> bool:
    return label(name).name.startswith(("comment", "note", "remark"))


def _is_footer(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and bool(re.match(r"[^\W\d]{3}|[-=*]{3}", "".join(cells)))


def _first_row(rows: dict[int, list[str]], name: str) -> tuple[int, int]:
    """The line on which the numbers begin, and how many cells a row has."""
    order = list(rows)
    holding = [n for n in order if any(map(is_number, rows[n][:50]))]
    # A lone header, such as "time, trace 1", has numbers in it too.
    if not holding or (len(order) == 1 and not is_number(rows[order[0]][0])):
        raise InputError(f"{name} holds no table of numbers. Is it the right file?")
    later = holding[len(holding) // 3 :]
    sample = [rows[n] for n in later[:: max(1, len(later) // 50)]]
    widths = Counter(len(cells) for cells in sample)
    width = max(widths, key=lambda count: (widths[count], count))
    sample = [cells for cells in sample if len(cells) == width]
    counts = [sum(is_number(cells[i]) for cells in sample) for i in range(min(width, 50))]
    numeric = [i for i, count in enumerate(counts) if 2 * count >= len(sample)] or [int(np.argmax(counts))]

    def is_data(cells: list[str]) -> bool:
        return len(cells) > numeric[-1] and all(is_number(cells[i]) or is_missing(cells[i]) for i in numeric)

    start = next((n for n in holding if is_data(rows[n])), holding[0])
    index = order.index(start)
    # pandas heads unnamed columns 0, 1, 2, ..., after an empty cell if it writes its index too.
    count = [str(i) for i in range(width)]
    if index == 0 and len(order) > 1:
        following = rows[order[index + 1]]
        indexed = rows[start] == ["", *count[:-1]] and following[0] != ""
        if indexed or (width > 2 and rows[start] == count and not all(map(str.isdecimal, following))):
            return order[index + 1], width
    # A first row with a bad or missing cell must be reported, not passed over as a title.
    while index and _is_damaged(rows[order[index - 1]], rows[order[index - 2]] if index > 1 else [], numeric):
        index -= 1
    return order[index], width


def _is_damaged(cells: list[str], above: list[str], numeric: list[int]) -> bool:
    """Whether the row just above the clean numbers is a faulty one of them, and no header or title."""
    own = [cells[i] for i in numeric if i < len(cells)]
    if not own or set("".join(cells)) == {"-"}:
        return False
    if re.fullmatch(r"[-+(]?\d*[.,]?\d\S*|#[A-Z/0]+[!?]", own[0]) or all(map(is_missing, cells)):
        return True
    headed = len(above) == len(cells) and any(label(cell).name in _AXES for cell in above)
    if len(numeric) == 1:
        return headed and bool(re.search(r"\d", own[0]))
    # Numbers may head the traces, as in "time, 100, 200"; but then a plain word comes first.
    worded = re.fullmatch(r"\D+", own[0]) and not is_missing(own[0]) and not headed
    return len(own) == len(numeric) and all(map(is_number, own[1:])) and not worded


def _heading(above: list[str], delimiter: str, width: int) -> list[str] | None:
    """The columns' names, from the lines `above` the numbers. A row of units is joined to them."""
    above = [line for line in above if re.search(r"\w", line) and not re.match(r'"?sep=', line)]
    plain = [line for line in above if not _COMMENT.match(line)]
    # A header is often commented out, as by numpy.savetxt; but one that is not comes first.
    comments = [_COMMENT.sub("", line, count=1) for line in above if _COMMENT.match(line)]
    fits = []
    for lines in (plain, comments):
        rows = [split_heading(line, delimiter, width) for line in lines[-2:]]
        names = rows[-1] if rows else None
        if names and len(rows) == 2 and rows[0] and _is_units(names):
            return [f"{a} ({b.strip('()[]')})" if words(b) else a for a, b in zip(rows[0], names, strict=True)]
        # A spreadsheet pads a title with empty cells.
        if names and (width == 1 or any(names[1:])) and (delimiter != NOTHING or any(names)):
            fits.append(names)
    return fits[0] if fits else None


def _is_units(cells: list[str]) -> bool:
    known = [cell for cell in cells if unit_key(cell) in {*KNOWN, "hz"}]
    return any(cell.lower() != "f" for cell in known)
