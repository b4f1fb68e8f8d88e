"""Finding what parts a table's cells, and having pandas split them."""

import re
from io import StringIO
from itertools import takewhile

from jaxfwi.errors import InputError
from jaxfwi.io.text.cells import is_number
from jaxfwi.io.text.decoding import check_cells, reading

SPACES = " "  # runs of blanks part the cells; there is one cell a line. Text never holds \x01
NOTHING = "\x01"
_END = "\x02"  # put after each line, since pandas says neither how long a row was nor on which line it began
_DITTO = r'(?m)^([^"\n]*[,;|\t])"(?=[,;|\t][^"\n]*$)'  # a lone quote for a cell, which opens nothing
_ROWS_IN_A_CELL = re.compile(r"\d\W\x02\n-?[\d.]+[,;|\t ]|\n-?[\d.]+[,;|\t ]+-?\d|\n\x02$")
_PACKED = r"(?m)(?:^|\t) *[-+\d.,]+ +(?!\d{3}\b)[-+\d.,]+ *(?:\t|$)"  # two numbers between tabs


def split_rows(lines: list[str], delimiter: str, where: str) -> dict[int, list[str]]:
    """The trimmed cells of each row that has any, by the line on which it begins, from 1.

    A cell in quotes may hold delimiters, and run over several lines.
    """
    import pandas as pd

    if delimiter == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    width = max(line.count(delimiter) for line in lines) + 8
    check_cells(where, width * len(lines))
    end = f"{delimiter}{_END}\n"
    # The last quote closes any that is still open, so that it is reported below by its row.
    text = StringIO(re.sub(_DITTO, r"\1", end.join([*lines, f'{_END}"'])))
    with reading(where, "a table"):
        table = pd.read_csv(
            text, sep=delimiter, names=range(width), dtype=object, na_filter=False, skipinitialspace=True
        )
    rows = {}
    line = 1
    for row in table.to_numpy().tolist():
        whole = "".join(row)
        if _ROWS_IN_A_CELL.search(whole):
            raise InputError(f"{where}, row {line}: a quote opens here and takes in the next rows. Close or remove it.")
        cells = [cell.replace(end, " ").strip() for cell in takewhile(lambda cell: cell[:1] != _END, row)]
        if any(cells):
            rows[line] = cells
        line += whole.count(_END)
    return rows


def spread(items: list, count: int = 200) -> list:
    """About `count` of `items`, from all through them."""
    return items[:: len(items) // count + 1]


def find_delimiter(lines: list[str], where: str, least: int) -> str:
    """What parts the cells of `lines`, in a table that needs at least `least` columns."""
    digits = [line for line in lines if re.search(r"\d", line)]
    numeric = [line for line in digits if not re.search(r"[^\W\d_]{2}", line)]
    # Titles must not vote, but a table with a column of words has no purely numeric lines.
    voters = spread(numeric if 4 * len(numeric) >= len(digits) else digits[len(digits) // 3 :])
    text = re.sub(r'"[^"\n]*"', "0", "\n".join(voters))
    body = text.split("\n")
    common = [mark for mark in ";|\t," if 2 * sum(mark in line for line in body) > len(body)]
    widths = [len(line.split()) for line in body]

    if common and common[0] != "," and ",\t" not in text:
        # Tabs that only line columns up leave rows of unequal length.
        uneven = len(set(widths)) == 1 < len({line.count("\t") for line in body})
        return SPACES if common[0] == "\t" and (uneven or re.search(_PACKED, text)) else common[0]
    if least == 1 and "," in text and all(is_number(line.strip()) for line in body):
        # "46,677" may be one number with a decimal comma, or two whole numbers.
        heading = list(takewhile(lambda line: not is_number(line.strip()), filter(str.strip, lines)))
        if heading or re.search(r"(?m)^[^,]+$|,0\d|^-0,", text):
            return "," if "," in "".join(heading[-1:]) else NOTHING
        if not re.search(",.*[.,]", text):
            raise InputError(
                f"{where}: {body[0]!r} could be one number with a decimal comma, or two numbers. "
                "Add a first row that names each column."
            )
    # Commas are decimal only if blanks part the numbers, and each number has one at most.
    if common and (re.search(r",\D|\D,|,\S*,", text) or not re.search(r"\d +[-+]?[\d.,]+(?![^\seE])", text)):
        return ","
    return SPACES if 2 * widths.count(1) < len(body) else NOTHING
