"""Picks in text or a workbook: plain tables, swprepost's CSV, and Geopsy's text."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.curves.columns import AXES, LEAST_VELOCITY, SPEEDS, guessed, is_headed, role_of
from jaxfwi.io.curves.errors import errors_of
from jaxfwi.io.curves.picks import STATEMENT, CurveKind, Picks, kind_in, stated_kind
from jaxfwi.io.text.sheet import Column, Sheet, sheet_of
from jaxfwi.io.text.units import FREQUENCY, LENGTH, SLOWNESS, TIME, VELOCITY, check_feet, listing, phrase

_UNITS = {"frequency": FREQUENCY, "period": TIME, "wavelength": LENGTH, "velocity": VELOCITY, "slowness": SLOWNESS}
_ROW = re.compile(
    r"""(?!\s*"?[#%!/]|\D*[:=])(?:.*[,;|\s])?["']?[\d.][\d.e+-]*["']?[,;|\s]+["']?[\d.][^\s:/]*(?:[,;|\s]|$)"""
)
_HEADER = re.compile(r"^(?=.*\b(f|fre[cq]\w*|period\w*|wavelength)\b)(?=.*\b(\w*vel\w*|[cv][rl]?|vitesse|slowness)\b)")
_JUMP = 0.2  # in the logarithm of velocity, from one pick to the next: more than one curve is likely to rise by


def sheets_in(text: str, name: str) -> list[Sheet]:
    """One for each block of rows that has a statement of its kind, or a header, of its own."""
    text = re.sub(r"(?<=\d) *(?:±|\+/?-) *(?=[\d.])", "±", text)
    lines = text.split("\n")
    top = next((n for n, line in enumerate(lines[:200]) if _HEADER.search(phrase(line))), 0)
    rows = [n for n, line in enumerate(lines) if n >= top and _ROW.match(line)]
    starts = [0]
    for above, below in pairwise(rows):
        between = "\n".join(lines[above + 1 : below])
        others = phrase(between.replace(lines[top], ""))  # a long table may repeat its header
        if between and (_HEADER.search(others) or "curve name" in phrase(between) or any(stated_kind(between))):
            starts.append(above + 1)
    # Blank lines in front keep each row's number in the file.
    sheets = [sheet_of("\n" * a + "\n".join(lines[a:b]), name, 2) for a, b in pairwise([*starts, len(lines)])]
    # Between blanks, the two halves of "410 ± 20" may each have a heading.
    apart = _HEADER.search(phrase(lines[top])) and "±" in text and not is_headed(sheets[0].labels)
    return sheets_in(text.replace("±", " "), name) if apart else sheets


def picks_in(sheets: list[Sheet], columns: Sequence[str] | None) -> Iterator[Picks]:
    """The curves in each sheet. A sheet takes from those above it the header, units and wave that it does not state."""
    kind = kind_in("")
    labels = []
    for sheet in sheets:
        notes = []
        if is_headed(sheet.labels):  # otherwise a title such as "# Mode 1" was taken for a header
            labels = sheet.labels
        kind = stated_kind(sheet.preamble).over(CurveKind(kind.waves, kind.group, set(), set()))
        sheet.labels = labels * (len(labels) == len(sheet.cells))
        if columns is not None:
            sheet.rename(columns)
        elif not sheet.labels:
            sheet.rename(names := guessed(sheet))
            notes = [f"It has no header. By their values, its columns are {', '.join(names)}."]
        labels = sheet.labels = [sheets[0].heading(each.text, each.unit) for each in sheet.labels]
        yield from _of_sheet(sheet, kind, notes)


def _of_sheet(sheet: Sheet, kind: CurveKind, notes: list[str]) -> Iterator[Picks]:
    """A curve for each column of velocity, and for each wave and mode that other columns name."""
    # A column of bare "±" may stand between a velocity and its error.
    columns = [column for column in sheet.columns if "±" not in column.cells]
    (axis,) = _having(columns, *AXES, needed=True)
    speeds = _having(columns, *SPEEDS, needed=True)
    along = _in_si(axis)
    by_column = bool(_having(columns, "mode"))
    unknown = [column for column in columns if role_of(column) in ("unknown", "kind")]
    if unread := [column for column in unknown if column.unit in VELOCITY]:
        raise InputError(
            f"{sheet.name}: {listing(unread)} may be another curve. With columns, name it as in 'first higher mode' or "
            "'love velocity', or else 'other'."
        )
    # A label that changes parts the rows as a blank line does.
    places = sum((np.cumsum(np.roll(each.cells, 1) != each.cells) for each in unknown), lines := np.array(sheet.lines))
    # Each velocity has the errors that follow it.
    for speed, (begin, end) in zip(speeds, pairwise([0, *map(columns.index, speeds[1:]), None]), strict=True):
        values = _in_si(speed)
        kept = values > 0  # a table on a fixed grid of frequencies has zeros or gaps where nothing was picked
        sheet.require(np.where(kept, along > 0, ~(values < 0)), "a pick needs numbers above 0. Correct it.")
        for flag in _having(columns, "valid") + _having(columns, "weight"):
            kept &= flag.load() != 0
        if not kept.any():
            raise InputError(f"{sheet.name} holds no pick: every row is empty, zero or marked invalid.")
        left_out = [f"{(~kept).sum()} rows that have no pick, or are marked invalid, are left out."] * (not all(kept))
        velocity, unit = (1 / values, "sm") if role_of(speed) == "slowness" else (values, "mps")
        if not speed.unit and not LEAST_VELOCITY <= (typical := np.median(velocity[kept])) < 2e4:
            raise InputError(
                f"{sheet.name}: {speed.text!r} has no unit, and in SI units gives about {typical:.3g} m/s. "
                "State it, in the header or with columns, as in 'velocity (km/s)' or 'slowness (s/km)'."
            )
        if role_of(axis) == "wavelength":
            check_feet(sheet.name, axis, speed)
        speed.unit = speed.unit or unit
        frequency = {"frequency": along, "period": 1 / along, "wavelength": velocity / along}[role_of(axis)]
        errors, lower, upper = (_having(columns[begin:end], role) for role in ("error", "lower", "upper"))
        table = np.array(
            [frequency, velocity, errors_of(speed, errors or (lower and upper and lower + upper), velocity)]
        )
        said = _said_of_rows(columns, kept)
        for words in dict.fromkeys(said[kept]):
            own = kind_in(words).over(kind_in(phrase(speed.text))).over(kind)
            rows = kept & (said == words)
            if True in own.group and role_of(axis) == "wavelength":
                raise InputError(
                    f"{sheet.name}: a group velocity and a wavelength give no frequency. List frequencies."
                )
            doubt = "" if by_column else _second_curve(table[:, rows], lines[rows], np.diff(places[rows]))
            yield Picks(table[:, rows], own, notes + left_out, doubt, by_column)


def _having(columns: list[Column], *roles: str, needed: bool = False) -> list[Column]:
    """The column of the first of these `roles` that any has. There may be velocities of several kinds."""
    for role in roles:
        if found := [column for column in columns if role_of(column) == role]:
            if len({repr(kind_in(phrase(each.text))) * (role in SPEEDS) for each in found}) < len(found):
                raise InputError(
                    f"{found[0].sheet.name}: {listing(found)} could each be the {role}. "
                    "With columns, name the others 'other'."
                )
            return found
    if needed:
        raise InputError(
            f"{columns[0].sheet.name} has no {' or '.join(roles)} among its columns ({listing(columns):.200}). "
            "Name them, as in columns = ['frequency', 'velocity', 'error']."
        )
    return []


def _in_si(column: Column) -> np.ndarray:
    return column.load() * column.scale(_UNITS[role_of(column)])


def _said_of_rows(columns: list[Column], kept: np.ndarray) -> np.ndarray:
    """(rows,) what the columns of waves and modes say of each row, as words."""
    said = np.full(len(kept), "", object)
    for column in columns:
        role = role_of(column)
        cells = list(map(phrase, column.cells))
        if role == "mode" and not column.holds_words:
            cells = [f"mode {number:g}" for number in column.load()]
        plain = ~kept | [bool(STATEMENT.match(cell)) for cell in cells]
        telling = role == "kind" or re.search("rayleigh|love wave|fundamental|higher", str(cells))
        if any(cells) and (role in ("mode", "wave") or (all(plain) and telling)):
            column.sheet.require(plain, f"{column.text} must be as in 0, 1, 'fundamental', 'Rayleigh' or 'L'.")
            said += [f"{cell};" for cell in cells]
    return said


def _second_curve(values: np.ndarray, lines: np.ndarray, gaps: np.ndarray) -> str:
    """What shows that the picks, on these `lines` of the file, are of more than one curve; or "".

    `gaps` (picks - 1,) count the lines, and the labels that change, from each pick to the next.
    """
    steps = np.diff(np.log(values[:2]))
    if len(lines) < 4:
        return ""
    onwards, rise = steps * np.sign(np.median(steps[0]))
    back = onwards <= 0
    gap = gaps > min(gaps)
    if any(breaks := gap & (back | (rise > _JUMP))) and not any(back[~gap]):
        return f"a second curve seems to begin at row {lines[breaks.argmax() + 1]}"
    zigzag = any(back) and sum(np.diff(np.log(values[1, values[0].argsort()])) > _JUMP) > 1
    return "its velocities lie on more than one curve" if zigzag else ""
