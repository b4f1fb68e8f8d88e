"""The curves in a LAS 1.2 or 2.0 file, and what its header says of their depths.

lasio parses the header's lines. It would pour the data into one array, so that a short row shifts every later value
into the wrong curve. The rows are therefore counted off here, where a faulty one can be named.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.vertical import Profile, choose_depths, from_sea_level
from jaxfwi.io.text.cells import is_number, to_float
from jaxfwi.io.text.decoding import reading
from jaxfwi.io.text.sheet import Column, Sheet
from jaxfwi.io.text.units import KNOWN, LENGTH, TIME, Label, depth_rank, phrase, unit_key, words

# Only a section's initial counts, but ~Core and ~Additional are not more of ~Curve and ~ASCII.
_TITLE = re.compile(r"~\s*(?:CO|AD|AN|(\w))?")
# What LMF ("log measured from") and PDAT ("permanent datum") may say, and the items that give each one's elevation.
_RIG = {
    "the drill floor": (r"d ?f$|r[tf]$|drill|derrick|rig|rotary", "EDF DF ERT"),
    "the kelly bushing": (r"r?k ?b$|kelly", "EKB KB"),
}
_GROUND = r"g ?[ls]$|ground|surface"
_SEA = r"m?sl$|ms$|mean sea|sea|lat$"
# A unit that is a whole field, or follows "in", a bracket or "depth". "30 ft above the ground" measures something else.
_LENGTH_SAID = r"(?i)(?:^|[:(\[]|\bin |depth,? )\s*(f|ft|feet|[ck]?m|met(?:er|re)s)\b(?![./])"
_QUOTIENT_SAID = r"(?i)\b((?:k?m|ft|feet|[uµμm]s(?:ec)?|k?gm?)/(?:m?s(?:ec)?|ft?|c?m[3³]?|c[c3]))\b"
_STEPS_SHORT = 1.5  # the rows may end this many steps before STOP, for rounding


@dataclass
class Item:
    """A line of the header: NAME.UNIT value : descr."""

    name: str = ""
    unit: str = ""
    value: str = ""
    descr: str = ""

    @property
    def said(self) -> str:
        """With no blank after the dot, a value looks like a unit. lasio ends it at the last colon, not the first."""
        return (self.value or self.unit).split(":")[0].strip().replace(",", ".")

    @property
    def number(self) -> float:
        return to_float(self.said, ".") if is_number(self.said) else np.nan


def read_las(name: str, text: str, advise: bool) -> Profile:
    """A LAS file's curves against depth. If `advise`, a note says what datum the caller might give."""
    heads, about, data = _sections(name, text)
    _put_in_column_order(name, heads, data)
    if not (heads and data):
        raise InputError(
            f"{name} has no {'~ASCII data' if heads else '~Curve'} section, or an empty one. Is it cut short?"
        )
    rows = _rows(name, data, len(heads), wrapped="Y" in about["WRAP"].said.upper())
    sheet = Sheet(name, list(map(_label, heads)), np.array([*rows.values()], object).T.tolist(), list(rows), " ", "")
    first, *others = curves = sheet.columns
    for curve in curves:
        curve.written = heads[curve.index].unit
        curve.null = about["NULL"].number
    profile = Profile(sheet, curves, _checked_range(name, first, about, text))
    # The standard lets the first curve be depth, time or a mere index.
    timed = first.unit in TIME or first.says("time|etim")
    is_depth = first.unit in LENGTH or not (timed or first.says("index") or any(map(depth_rank, others)))
    if not (chosen := choose_depths(profile, first if is_depth else None)):
        raise InputError(
            f"{name} is indexed by {'time' if timed else 'a count of rows'} ({first.text}). "
            "Export the log against depth."
        )
    if not chosen.unit:
        profile.notes.append(f"{chosen.text}: no unit is stated, so m is assumed.")
    if advise and not from_sea_level(chosen):
        profile.notes += _datum_notes(about, chosen.unit)
    return profile


def _sections(name: str, text: str) -> tuple[list[Item], dict[str, Item], dict[int, str]]:
    """The curves' items; the others by upper-case name, blank if absent; and the lines from ~A on, by number."""
    from lasio.reader import read_header_line

    about: dict[str, Item] = defaultdict(Item)
    heads = []
    data = {}
    section = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if title := _TITLE.match(line.upper()):
            section = title[1]
        if section == "A" and line:
            data[number] = line
        elif re.match(r"[VWCP] (?![#~])[^:]*\.", f"{section} {line}"):  # an item has a dot before any colon
            with reading(name, "a LAS file"):
                item = Item(**read_header_line(line[:500], section_name="Curves" if section == "C" else None))
            if section == "C":
                heads.append(item)
            elif item.said:
                about[item.name.upper()] = item
    if about["VERS"].number >= 3:
        raise InputError(f"{name} is LAS 3.0. Export it as LAS 2.0 or CSV.")
    return heads, about, data


def _label(head: Item) -> Label:
    """A curve's name and unit, even if that was set apart from the dot, or written in the name or the description."""
    name = Label(head.name, tuple(words(head.name)), "", f"{head.value} {head.descr}")
    fields = f"{head.name.partition('_')[2]}:{head.value}:{head.descr}"
    elsewhere = re.findall(_LENGTH_SAID if depth_rank(name) else _QUOTIENT_SAID, fields)
    name.unit = unit_key(head.unit.split(":")[0] or "".join(elsewhere[:1]))
    return name


def _put_in_column_order(name: str, heads: list[Item], data: dict[int, str]) -> None:
    """Order `heads` as any names written above the numbers do, and take such lines and comments out of `data`."""
    listed = [head.name.upper() for head in heads]
    for number, line in list(data.items()):
        above = re.sub(r"^(#|~\s*\w*)", "", line).upper().split()
        same = sorted(above) == sorted(listed)
        if same or line[0] in "#~":
            del data[number]
            if len(above) == len(listed) and any(a != b and a in listed for a, b in zip(above, listed, strict=True)):
                warn(
                    f"{name}, row {number}: ~A heads the columns {', '.join(above)}, which contradicts ~Curve's order, "
                    f"{', '.join(listed)}. Using that of {'~A' if same else '~Curve'}. Check the values."
                )
                if same:
                    heads.sort(key=lambda head: above.index(head.name.upper()))


def _rows(name: str, lines: dict[int, str], width: int, wrapped: bool) -> dict[int, list[str]]:
    """Each depth's `width` cells, by its first line."""
    row: list[str] = []
    rows = {}
    first = 0
    alone = wrapped and len(lines[min(lines)].split()) == 1
    for number, line in lines.items():
        # LAS has no digit groups, so a comma is decimal. In fixed columns a negative number can touch the one before.
        cells = re.findall(r'"[^"]*"|\S+', re.sub(r"(?<=\d)-(?=\d+\.)", " -", line.replace(",", ".")))
        first = first if row else number
        row = row + cells
        # If the first depth has a line to itself, so must each: otherwise the row before it was short.
        if alone and first == number and len(cells) > 1:
            break
        if len(row) == width:
            rows[first] = row
            row = []
        elif len(row) > width or not wrapped:
            break
    if row:
        raise InputError(
            f"{name}, row {first}: {len(row)} values, but the file lists {width} curves. "
            f"It may be cut short; complete or remove that row{' or the one before' * wrapped}."
        )
    return rows


def _checked_range(name: str, first: Column, about: dict[str, Item], text: str) -> list[str]:
    """Hold the first curve to the header: it takes the unit of STRT if it has none. A note if it ends before STOP."""
    unit = unit_key(about["STRT"].unit)
    stop = about["STOP"].number
    index = first.load().tolist()
    if not first.written and unit in KNOWN:
        first.unit = unit
    if len({LENGTH.get(unit), LENGTH.get(first.unit)} - {None}) > 1:
        warn(
            f"{name}: ~Curve gives {first.text} in {first.written}, but STRT in ~Well is in {about['STRT'].unit}. "
            f"Using {first.written}. Correct whichever is wrong."
        )
    if len(index) < 2 or not (stop - index[-1]) / (index[-1] - index[-2] or np.nan) > _STEPS_SHORT:
        return []
    # STOP is often stale, but a clipped last line shows a cut.
    fault = f"ends at depth {index[-1]:g}, though its header says {stop:g}"
    *earlier, last = map(len, re.findall(r"(?m)^(?![#~])(?:.*\S|\Z)", text)[-min(len(index), 6) :])
    if 0 < last < min(earlier, default=0):
        raise InputError(f"{name} {fault}, and its last row is unfinished. Copy it again, or remove that row.")
    return [f"The file {fault}."]


def _datum_notes(about: dict[str, Item], unit: str) -> list[str]:
    """A note if depths are counted from a level other than the ground or the sea's surface.

    `unit` is the depths', which serves for items that state none.
    """

    def height(keys: str) -> float:
        items = (about[key] for key in keys.split() if about[key].number > -999)  # which leaves out nulls, and NaN
        return next((item.number * LENGTH.get(unit_key(item.unit) or unit, 1) for item in items), np.nan)

    said = phrase(about["LMF"].said or about["DREF"].said)
    origin = ""
    keys = ""
    for level, (pattern, items) in _RIG.items():  # the last that fits
        if re.match(pattern, said) if said else height(items) > 0:
            origin = level
            keys = items
    # At sea the ground's elevation is negative, and a model begins at the water's surface.
    ground = max(0, height("EGL GL"))
    on_ground = re.match(_GROUND, phrase(about["PDAT"].said))
    above = height("APD")
    if not above > 0 or (ground and not on_ground):
        above = height(f"{keys} EREF") - ground
    opening = f"Depths are {'' if said else 'probably '}counted from {origin or 'a level'}"
    if above <= 0 or re.match(f"{_GROUND}|{_SEA}", said):
        return []
    if above > 0:
        return [
            f"{opening}, {above:g} m above {'the ground' if ground or on_ground else 'sea level'}, and are left so. "
            f"To count them from there, give datum = {above:g}."
        ]
    return [f"{opening}. To count them from the ground, give its height in m as datum."] if origin else []
