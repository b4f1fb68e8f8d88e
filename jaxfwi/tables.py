"""Tables that print as aligned text, as HTML and as LaTeX."""

import html
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

# After the end of a row, LaTeX would take a bracket or a star for an option.
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def cell(value: object) -> str:
    """One value as a table shows it: five significant digits, and nothing for a missing one."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"
    return str(value)


def printable(text: str) -> str:
    r"""A byte of a file's name that is not UTF-8 becomes its code, which every file and figure can hold.

    >>> print(printable("m\udcfcller.dat"))
    m\xfcller.dat
    """
    return re.sub("[\0\ud800-\udfff]", lambda found: f"\\x{ord(found[0]) % 256:02x}", text)


def counted(count: int, noun: str) -> str:
    """Such as "1 layer" or "3 layers"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def without_units(text: str) -> str:
    """With "depth" for "depth (m)", and likewise for velocities."""
    return re.sub(r" \((m|m/s)\)", "", text)


def supported(value: float, low: float, high: float) -> tuple[str, str, str]:
    """All three, to the digits that the interval supports: its width keeps one or two."""
    width = high - low
    if not (0 < width < math.inf and math.isfinite(value)):
        return cell(value), cell(low), cell(high)
    decimals = max(-math.floor(math.log10(width / 2)), -math.floor(math.log10(abs(value) or width)) + 1)
    if low < value < high and round(value, decimals) in (round(low, decimals), round(high, decimals)):
        decimals += 1
    first, second, third = (f"{round(each, decimals):.{max(decimals, 0)}f}" for each in (value, low, high))
    return first, second, third


def estimate(value: float, low: float, high: float) -> str:
    """Such as "176 (175–177)"."""
    return "{} ({}–{})".format(*supported(value, low, high))


@dataclass(frozen=True)
class Table:
    """A title, a header, rows, and notes beneath. All text is escaped in HTML."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Right-aligned columns. Every command prints some, and none should wait for a library to be imported."""
        grid = [list(self.header), *([cell(value) for value in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in grid]
        return "\n".join([self.title, *lines, *self.notes])

    def html(self) -> str:
        """Jupyter typesets anything between dollar signs, unless it has the classes that this is given."""
        table = self._laid_out("unsafehtml", html.escape)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b></p>{table}{notes}</div>'

    def latex(self) -> str:
        """A `tabular` that needs no package. The title and the notes are comments above it."""
        first = self.rows[0] if self.rows else ()
        sides = ["left" if isinstance(value, str) and not value[:1].isdigit() else "right" for value in first]
        comments = "".join(f"% {_as_latex(text)}\n" for text in (self.title, *self.notes) if text)
        return f"{comments}{self._laid_out('latex_raw', _as_latex, sides)}\n"

    def _laid_out(self, form: str, escaped: Callable[[str], str], sides: Sequence[str] = ()) -> str:
        """In one of tabulate's forms. Its own escapes for LaTeX leave out brackets, bars and ligatures."""
        from tabulate import tabulate

        header, *rows = ([escaped(cell(value)) for value in row] for row in (self.header, *self.rows))
        rows = rows or [[""] * len(header)]  # with none, it would declare no columns
        return tabulate(rows, header, form, stralign="right", colalign=sides or None, disable_numparse=True)


def _as_latex(text: str) -> str:
    """What is typeset as `text`, on one line. Braces keep two dashes or quotes from being joined into one sign."""
    escaped = " ".join(text.split()).translate(_LATEX)
    return re.sub(r"(?<=[-'!?,])(?=[-',])", "{}", escaped)


class PrintsAsTable:
    """Gives a class with a `_table` method its form in the terminal and in notebooks."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def table_of(shown: PrintsAsTable) -> Table:
    """The table that an object prints as."""
    return shown._table()  # noqa: SLF001  (this module's own protocol, which is kept from users)
