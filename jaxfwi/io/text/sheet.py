"""A table of numbers in a text file, found among its titles, comments and blank rows."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from statistics import median_high

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.text.cells import decimal_mark, is_ambiguous, is_missing, is_number, to_float
from jaxfwi.io.text.decoding import decoded, read_content
from jaxfwi.io.text.delimiters import NOTHING, SPACES, find_delimiter, split_rows, spread
from jaxfwi.io.text.titles import clauses, stated_unit
from jaxfwi.io.text.units import KNOWN, LENGTH, Label, Units, label, unit_key, words
from jaxfwi.io.text.workbook import SIGNATURES, workbook_text

# A comment; Excel's line that names the delimiter; or a remark after a row's cells.
_NO_CELLS = r'(?m)^[ \t]*"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|[%!]|//|```|sep=).*|[ \t](?:#|//)[ \t].*'
# Typographic minus signs and spaces, and full-width forms, become ASCII.
_PLAIN = str.maketrans("−\u00a0\u202f\u2009", "-   ") | {0xFEE0 + code: code for code in range(33, 127)}
_INVISIBLE = r"[\u200b\u200e\u200f\u2060\ufeff]|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))"  # or in 1 234
_AXIS = re.compile(r"(?i)\b(depth|time|top|freq)")
_LIKE_A_NUMBER = r"(?i)[-+(]?\d*[.,]?\d\S*|#[A-Z/0]+[!?]|nan|#?n/?a|#nv|null"
_FOOTER = r"[^\W\d]{3}|[-=*]{3}"
_UNIT_CELL = r"(?m)^[(\[]?(?:(?i:ft|feet|foot|inch)|[kcm]m|[muµ]s|msec|kHz)\b\S*$"  # any but SI's own
_SAMPLED = 50  # columns, which are enough to tell the rows of numbers
_NULLS = (999.25, 9999, 9999.25, 9999.99, 99999, 999.99, np.inf)  # of either sign, whether declared or not
_SHEAR_TITLE = (
    r"(?m)^(?:(?:s|sh|shear)(?: wave)? velocit\w+|vs|shear wave)(?: profiles?| log| model)?"
    r"(?: (?:at|for|from|in|of) .*)?$"
)


@dataclass(eq=False)
class Sheet:
    """A table whose cells are still text. Readers take its `columns`, which know their headings and their values.

    Attributes:
        name: the file's, for messages.
        labels: one for each column, or none where the file has no header. They hold the units that the titles state.
        cells: a list for each column.
        lines: the line of the file, from 1, that each row came from.
        preamble: the titles and comments above the numbers.
        sideways: whether the columns are the file's rows.
    """

    name: str
    labels: list[Label]
    cells: list[list[str]]
    lines: Sequence[int]
    delimiter: str
    preamble: str
    sideways: bool = False

    @property
    def columns(self) -> list["Column"]:
        """A new list of the columns. With no header, their headings are blank."""
        labels = self.labels or [label("")] * len(self.cells)
        return [Column(**vars(each), sheet=self, index=i, cells=self.cells[i]) for i, each in enumerate(labels)]

    @property
    def numeric(self) -> list["Column"]:
        """The columns that do not hold words."""
        return [column for column in self.columns if not column.holds_words]

    def transposed(self) -> "Sheet":
        """The table with its rows as columns, named by the first column if that holds words."""
        named = self.columns[0].holds_words
        labels = list(map(self.heading, self.cells[0] * named))
        cells = np.array(self.cells[named:], object).T.tolist()
        return replace(self, labels=labels, cells=cells, lines=range(1 + named, len(self.cells) + 1), sideways=True)

    def require(self, good: np.ndarray, fault: str) -> None:
        """Refuse the first row that is not `good`."""
        if not all(good):
            raise InputError(f"{self.name}, row {self.lines[int(good.argmin())]}: {fault}")

    def heading(self, text: str, unit: str = "") -> Label:
        """The label of a column so headed. If `text` has no unit it takes `unit`, or else any that the titles state.

        A column that is headed only "velocity" is of shear waves, if a title as a whole says so.
        """
        found = label(text)
        found.unit = found.unit or unit or stated_unit(found, self.preamble, self.name)
        if found.says("^(v|vel|velocity)$"):
            # The header is no title: in "depth, velocity, shear velocity" the last words belong to another column.
            titles = re.sub(rf"(?m)^(.*[,;|\t])?[ #\"]*{re.escape(text)}[ \"]*([,;|\t].*)?$", "", self.preamble)
            found.remark = "shear velocity" * bool(re.search(_SHEAR_TITLE, clauses(titles)))
        return found

    def rename(self, names: Sequence[str]) -> None:
        """Give the columns new headings. Renaming "time (ms)" to "twt" does not lose its unit."""
        if not isinstance(names, list | tuple) or len(names) != len(self.cells):
            raise InputError(
                f"columns: {names!r:.80} given, but {self.name} has {len(self.cells)} columns. "
                "List a name for each, as in ['depth', 'twt'] or ['frequency', 'velocity', 'error']."
            )
        self.labels = [self.heading(str(names[each.index]), each.unit) for each in self.columns]

    @property
    def length_unit(self) -> float:
        """Metres in the unit of a column of lengths with no heading: 1, unless a title states another."""
        return LENGTH.get(self.heading("depth").unit or self.heading("offset").unit, 1.0)

    @cached_property
    def mark(self) -> str:
        """How to read a cell such as 1,234: the decimal mark, if the file's cells prove one and only one."""
        marks = "".join({decimal_mark(cell) for cells in spread(self.cells, 50) for cell in spread(cells)})
        return marks if len(marks) == 1 else ""


@dataclass(eq=False)
class Column(Label):
    """A heading, and the `cells` at some `index` in a `sheet`.

    A LAS file adds the unit as it is `written`, and the `null` value that marks a gap.
    """

    sheet: Sheet
    index: int
    cells: list[str]
    written: str = ""
    null: float = np.nan

    def where(self, row: int) -> str:
        """The place of a cell in the file, for a message."""
        sheet = self.sheet
        if sheet.sideways:
            return f"{sheet.name}, row {self.index + 1} of the numbers, column {sheet.lines[row]}"
        place = f"{sheet.name}, row {sheet.lines[row]}, column {self.index + 1}"
        return f"{place} ({self.text})" if sheet.labels else place

    @property
    def holds_words(self) -> bool:
        """Whether it is mostly text, such as names or remarks."""
        cells = [cell for cell in spread(self.cells, 20) if not is_missing(cell)]
        # "12 ms" and "(12)" are faulty numbers, to be reported.
        return 2 * sum(is_number(cell.split()[0].strip("()")) for cell in cells) < len(cells)

    def numbers(self, gaps: bool = False) -> np.ndarray:
        """Its values, (rows,). A cell with no value is NaN if `gaps` are allowed, and otherwise an error."""
        cells, mark = self.cells, self.sheet.mark
        with suppress(ValueError):  # NumPy is far quicker, but reads only plain numbers
            if mark == "." and np.isfinite(values := np.array(cells, float)).all():
                return values
        values = np.full(len(cells), np.nan)
        # With nothing to prove the decimal mark, go by the delimiter's custom. Whole numbers hint at digit groups.
        custom = "." if self.sheet.delimiter != ";" else "," * all(map(is_ambiguous, filter(None, cells)))
        for row, cell in enumerate(cells):
            if is_ambiguous(cell) and not mark and not (custom and custom in cell):
                raise InputError(
                    f"{self.where(row)}: the mark in {cell!r} could part thousands or decimals. "
                    "Save the file with decimal points and without digit grouping."
                )
            if is_number(cell):
                values[row] = to_float(cell, mark or custom)
            elif not is_missing(cell):
                raise InputError(f"{self.where(row)}: {cell!r:.40} is not a number. Correct it.")
            if not (gaps or np.isfinite(values[row])):
                raise InputError(
                    f"{self.where(row)}: the cell {f'holds {cell!r:.40}' if cell else 'is empty'}. "
                    "Fill in a finite number."
                )
        return values

    def load(self) -> np.ndarray:
        """Its values, (rows,), with NaN for empty cells and for the file's own null value."""
        values = self.numbers(gaps=True)
        return np.where(values == self.null, np.nan, values)

    def logged(self) -> np.ndarray:
        """Its values, (rows,), with NaN for the usual null values of well logs too."""
        values = self.load()
        return np.where(np.isin(abs(values), _NULLS) | (values == -999), np.nan, values)

    def scale(self, units: Units) -> float:
        """The factor that brings its values to SI."""
        return self.factor(units, self.sheet.name)

    def lengths(self) -> np.ndarray:
        """Its values in m, (rows,), from the unit that its heading or a title states."""
        return self.numbers() * (self.scale(LENGTH) if self.unit else self.sheet.length_unit)


def values_of(columns: Iterable[Column]) -> np.ndarray:
    """The values of several columns, (columns, rows), with NaN where a cell has none."""
    return np.array([column.load() for column in columns])


def read_sheet(path: Path) -> Sheet:
    """The table in a text file or workbook."""
    return sheet_of(table_text(path), path.name, 1)


def table_text(path: Path) -> str:
    """The text of a file, or of a workbook's table."""
    content = read_content(path)
    text = (workbook_text if content.startswith(SIGNATURES) else decoded)(path, content)
    return text if text.isascii() else re.sub(_INVISIBLE, "", text).translate(_PLAIN)


def sheet_of(text: str, name: str, least: int) -> Sheet:
    """The table in the text of the file `name`. `least` is the number of columns that it must have to make sense."""
    content = re.sub(_NO_CELLS, "", text).split("\n")
    delimiter = find_delimiter(content, name, least)
    rows = split_rows(content, delimiter, name)
    numbered, width, needed = _block_of_numbers(list(rows.values()), name)
    numbers = list(rows)[numbered]
    above = {
        n: line for n, line in enumerate(text.split("\n")[: numbers[0] - 1], 1) if words(line) and "sep=" not in line
    }
    names = _heading(above, rows, delimiter, width)
    header = list(map(rows.get, above))
    body = {n: rows[n] for n in numbers if rows[n] not in header}  # a long table may repeat its header
    for n, cells in body.items():
        if unit := re.search(_UNIT_CELL, "\n".join(cells)):
            raise InputError(
                f"{name}, row {n}: the unit {unit[0]!r} stands among the numbers. Move it to its column's heading, "
                "as in 'depth (ft)'."
            )
        # Some programs leave out a row's last cells if they are empty. In the last row, suspect a cut.
        if any(cells[max(width, len(names)) :]) or len(cells) < (
            width if delimiter == SPACES else needed * (n == numbers[-1])
        ):
            raise InputError(
                f"{name}, row {n}: {len(cells)} cells, where other rows have {width}. "
                "The file may be cut short; complete or remove that row."
            )
    # Margins and trailing delimiters leave columns with neither a name nor a value.
    columns = list(filter(any, zip_longest(names, *body.values(), fillvalue="")))
    sheet = Sheet(name, [], [cells for _, *cells in columns], list(body), delimiter, "\n".join(above.values()))
    if names:
        sheet.rename([cells[0] for cells in columns])
    return sheet


def _block_of_numbers(rows: list[list[str]], name: str) -> tuple[slice, int, int]:
    """Which rows lie between any header and footer, how many cells they have, and how many reach the last number."""
    columns = list(zip_longest(*rows, fillvalue=""))
    is_numeric = np.array([list(map(is_number, cells)) for cells in columns[:_SAMPLED]], ndmin=2)
    holding = np.flatnonzero(is_numeric.any(axis=0)).tolist()
    # A lone header, such as "time, trace 1", has numbers in it too.
    if not holding or (len(rows) == 1 and not is_numeric[0, 0]):
        raise InputError(f"{name} holds no table of plain numbers, such as -60.1 for 60.1S. Is it the right file?")
    later = holding[len(holding) // 3 :]  # titles must not vote
    share = is_numeric[:, later].mean(axis=1)
    numeric = np.flatnonzero(share >= min(0.5, max(share)))
    width = median_high(len(rows[row]) for row in later)

    def is_clean(row: int) -> bool:
        return len(rows[row]) > numeric[-1] and all(is_numeric[i, row] or is_missing(columns[i][row]) for i in numeric)

    def is_damaged(row: int) -> bool:
        """Whether a row just above the clean numbers is a faulty one of them, and no header or title."""
        start = columns[numeric[0]][row]
        headed = row and _AXIS.search(" ".join(rows[row - 1]))
        # Numbers may head the traces, as in "time, 100, 200"; but then a plain word comes first.
        signs = bool(headed) + bool(re.search(r"\d", start)) + (len(numeric) > 1)
        return bool(re.fullmatch(_LIKE_A_NUMBER, start) or (signs > 1 and all(is_numeric[numeric[1:], row])))

    first = next(filter(is_clean, holding), holding[0])
    end = len(rows)
    while first and is_damaged(first - 1):  # it must be reported, and not passed over
        first -= 1
    while width > 1 and end > holding[-1] + 1 and re.match(_FOOTER, "".join(rows[end - 1])):
        end -= 1
    # pandas heads unnamed columns 0, 1, 2, ..., after an empty cell if it writes its index too.
    count = list(map(str, range(width)))
    if end > 1 and (rows[0] == ["", *count[:-1]] if rows[1][0].isdecimal() else rows[0] == count and width > 2):
        first = 1
    return slice(first, end), width, width if width > _SAMPLED else numeric[-1] + 1


def _heading(above: dict[int, str], rows: dict[int, list[str]], delimiter: str, width: int) -> list[str]:
    """The columns' names, if the lines `above` the numbers hold any."""
    # A header is often commented out, as by numpy.savetxt; but one that is not comes first.
    for numbers in (above.keys() & rows, above.keys() - rows):
        upper, names = (
            _names(above.get(n, ""), rows.get(n, []), delimiter, width) for n in sorted([0, 0, *numbers])[-2:]
        )
        if len(upper) == len(names) and any(unit_key(cell) in KNOWN and cell != "f" for cell in names):  # of units
            return [f"{a} ({b.strip('()[]')})" if words(b) else a for a, b in zip(upper, names, strict=True)]
        if any(names[width > 1 :]):  # a spreadsheet pads a title with empty cells
            return names
    return []


def _names(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """A `line`, which was split into `cells` unless it is a comment, as the names of `width` columns; or none."""
    # Rows may stop short of a last column that the header names, such as one for remarks.
    if delimiter not in SPACES + NOTHING and len(cells) >= width and (_AXIS.search(line) or not any(cells[width:])):
        return cells
    # Names may hold blanks themselves, or be parted otherwise than the numbers, as numpy.savetxt allows.
    line = line.strip("#%!/ |,;\t")
    joined: list[str] = []
    for word in line.split():
        goes_on = joined and (word[0] in "([" or unit_key(word) in KNOWN or is_number(word))
        joined.append(f"{joined.pop()} {word}" if goes_on else word)
    options = [*(re.split(mark, line) for mark in ("[;|]", ",", "\t", r"\s{2,}")), joined]
    if not re.search(r'^[^(\["]*\w( in |\s[(\[])', line):  # then it is no title, and no unit would head a column
        options.append(cells or line.split())
    return next(([name.strip(' "\t') for name in each] for each in options if len(each) == width), [])
