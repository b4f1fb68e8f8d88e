"""The curves in a LAS 1.2 or 2.0 file.

lasio parses the header. It would pour the data into one array, so that a short row shifts every later value into
the wrong curve. The rows are therefore counted off here, where a faulty one can be named.
"""

import io
import logging
import re
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.curves import Curve, Profile
from jaxfwi.io.text.cells import is_number, tidy, to_float
from jaxfwi.io.text.decoding import reading
from jaxfwi.io.text.sheet import Sheet
from jaxfwi.io.text.units import KNOWN, LENGTH, Label, depth_rank, label, unit_key, words

Lines = dict[int, str]  # by their numbers in the file
# Only a title's initial counts, but a later ~Core or ~Additional is not more of ~Curve or ~ASCII.
_TITLE = re.compile(r"(?i)~\s*(?:([vwp])|(c)(?:\b|ur)|(a)(?:\b|sc))?")
# With no handler, Python would print lasio's remarks on conflicts that we report ourselves.
logging.getLogger("lasio").addHandler(logging.NullHandler())


class Item(NamedTuple):
    """A line of the header: NAME.UNIT value : remark."""

    name: str = ""
    unit: str = ""
    value: str = ""
    remark: str = ""

    @property
    def number(self) -> float:
        text = tidy(self.value or self.unit)  # with no blank after the dot, a value looks like a unit
        return to_float(text.replace(",", "."), ".") if is_number(text) else np.nan


def read_las(name: str, text: str) -> tuple[Profile, dict[str, Item]]:
    """A file's curves, and its other header items by upper-case name."""
    sections: dict[str, Lines] = {key: {} for key in "VWCPA"}
    section: Lines = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if title := _TITLE.match(line):
            key = line[1:].strip()[:1].upper()
            section = sections[key] if title.lastindex or sections.get(key) == {} else {}
        if line:
            section[number] = line
    heads, about = _header(name, sections)
    names = [head.name.upper() for head in heads]
    # The names are often written above the numbers too.
    above = {
        n: line for n, line in sections["A"].items() if line[0] in "#~" or sorted(line.upper().split()) == sorted(names)
    }
    data = {n: line for n, line in sections["A"].items() if n not in above}
    if not (heads and data):
        raise InputError(
            f"{name} has no {'~ASCII data' if heads else '~Curve'} section, or an empty one. Is it cut short?"
        )
    for number, line in [*above.items(), max(sections["C"].items())]:
        order = re.sub(r"^(#|~\s*\w*)", "", line).upper().split()
        if (
            ":" not in line
            and len(order) == len(names)
            and any(a != b and a in names for a, b in zip(order, names, strict=True))
        ):
            same = sorted(order) == sorted(set(names))
            warn(
                f"{name}, row {number}: ~A heads the columns {', '.join(order)}, which contradicts ~Curve's order, "
                f"{', '.join(names)}. Using that of {'~A' if same else '~Curve'}. Check the values, and correct one."
            )
            heads = [heads[names.index(each)] for each in order] if same else heads
            break
    wrap = about.get("WRAP", Item())
    rows = _rows(name, data, len(heads), wrapped=(wrap.value or wrap.unit).upper().startswith("Y"))
    labels = [Label(head.name, tuple(words(head.name)), unit_key(head.unit) or _unit_elsewhere(head)) for head in heads]
    sheet = Sheet(name, labels, list(map(list, zip(*rows.values(), strict=True))), list(rows), " ", "")
    null = about.get("NULL", Item()).number
    curves = [
        Curve(**vars(labels[i]), sheet=sheet, column=i, written=head.unit, remark=head.remark, null=null)
        for i, head in enumerate(heads)
    ]
    return Profile(sheet, curves, []), about


def _header(name: str, sections: dict[str, Lines]) -> tuple[list[Item], dict[str, Item]]:
    """The curves' items, and the others. lasio is given only what it is known to take."""
    import lasio

    version = "".join(re.findall(r"(?im)^VERS\s*\.\s*(\d)", "\n".join(sections["V"].values())))
    if version == "3":
        raise InputError(f"{name} is LAS 3.0. Export it as LAS 2.0 or CSV.")
    # An item has a dot before any colon. A version that lasio does not know would stop it.
    lines = []
    for key in "WCPV":
        lines += [
            f"~{key}",
            *(line[:500] for line in sections[key].values() if re.match(r"(?i)(?!VERS\b|[#~])[^:]*\.", line)),
        ]
    start = lines.index("~V")
    text = "\n".join([*lines[start:], f"VERS. {'1.2' if version == '1' else '2.0'} :", *lines[:start]])
    with reading(name, "a LAS file"):
        las = lasio.read(io.StringIO(text), ignore_data=True, mnemonic_case="preserve")
    # lasio ends the value at the last colon, even one inside the description.
    items = [
        Item(each.original_mnemonic, each.unit.split(":")[0], *f"{each.value}:{each.descr}".split(":", 1))
        for each in (*las.curves, *las.params, *las.version, *las.well)
    ]
    count = len(las.curves)
    return items[:count], {item.name.upper(): item for item in items[count:] if item.value or item.unit}


def _unit_elsewhere(head: Item) -> str:
    """A curve's unit, if it was set apart from the dot, or written in the name or as the description's."""
    said = re.findall(r"(?i)\w+/\w+|(?:^|\bin |[(\[]|depth,? )\s*[a-z]+\b(?![./])", f"{head.value} {head.remark}")
    units = [unit_key(re.sub("(?i)depth", "", each)) for each in said] + [label(head.name).unit]
    wanted = LENGTH if depth_rank(label(head.name)) else KNOWN - {*LENGTH, "s", "percent"}
    return next((unit for unit in units if unit in wanted), "")


def _rows(name: str, lines: Lines, width: int, wrapped: bool) -> dict[int, list[str]]:
    """Each depth's `width` cells, by its first line."""
    rows: dict[int, list[str]] = {}
    first, row = 0, [""] * width
    alone = wrapped and len(lines[min(lines)].split()) == 1  # then every depth has a line to itself
    for number, line in lines.items():
        cells = _cells(line, width)
        if len(row) == width:
            first, row = number, rows.setdefault(number, [])
        row += cells
        crowded = alone and first == number and len(cells) > 1
        if crowded or len(row) > width or (len(row) < width and not wrapped):
            break
    if crowded or len(row) != width:
        raise InputError(
            f"{name}, row {first}: {len(row)} values, but the file lists {width} curves. "
            f"It may be cut short; complete or remove that row{' or the one before' if wrapped else ''}."
        )
    return rows


def _cells(line: str, width: int) -> list[str]:
    for mark in ";,":
        if line.count(mark) == width - 1 > 0 and not re.search(r"[^\s;,]\s+[^\s;,]", line):
            line = " ".join(cell.strip() or "-" for cell in line.split(mark))
    # LAS has no digit groups, so a comma is decimal. In fixed columns a long negative number can touch the one before.
    return re.findall(r'"[^"]*"|\S+', re.sub(r"(?<=\d)-(?=\d+\.)", " -", line.replace(",", ".")))
