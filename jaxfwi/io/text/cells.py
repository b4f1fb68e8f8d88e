"""Numbers as people and spreadsheets write them: decimal commas, digit groups, marks for no value."""

import re

# Fortran prints an overflow as stars, and old C libraries print NaN as 1.#IND.
_MISSING = re.compile(r"(?i)|#?n/?a|#nv|-?nan|null|none|--?|[—–?]|\\n|\*+|\(null\)|-?1\.#\w+")
_NUMBER = re.compile(
    r"(?i)(?!.{400})[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+|[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d*)?))"
    r"(?:[ed][+-]?\d+)?|nan|inf|infinity)"
)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMA = re.compile(r"[^,]*,[^.,]*|[^,]*\.[^,]*\.[^,]*")  # 1.234.567 proves it too
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_WRAPPING = re.compile(r"""^'(.*)'$|^(?:="|'|± *)|"$|±.*""")  # 10' is in feet, and keeps its mark


def tidy(cell: str) -> str:
    """A cell without a spreadsheet's wrapping, spaces between digit groups, or the error in "410±20"."""
    cell = _WRAPPING.sub(r"\1", cell)
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether the cell's one mark could part either thousands or decimals, as in 1,234."""
    return bool(_EITHER.fullmatch(tidy(cell)))


def decimal_mark(cell: str) -> str:
    """The mark that a cell proves to be decimal, or "" if it proves none."""
    if is_ambiguous(cell) or not is_number(cell) or not re.search("[.,]", cell := tidy(cell)):
        return ""
    return "," if _DECIMAL_COMMA.fullmatch(cell) else "."


def to_float(cell: str, mark: str) -> float:
    """The value of a cell that `is_number`. `mark` is the decimal mark where the cell leaves it open."""
    group = "." if (decimal_mark(cell) or mark) == "," else ","
    return float(tidy(cell).replace(group, "").replace(",", ".").lower().replace("d", "e"))
