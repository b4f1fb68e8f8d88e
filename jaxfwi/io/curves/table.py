"""Picks in text or a workbook: plain tables, swprepost's CSV, and Geopsy's text."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.curves.columns import AXES, LEAST_VELOCITY, SPEEDS, guessed, is_headed, role_of
from jaxfwi.io.curves.errors import errors_of
from jaxfwi.io.curves.kinds import is_statement, kind_in, stated_kind
from jaxfwi.io.curves.picks import Kind, Picks
from jaxfwi.io.text.sheet import Sheet, sheet_of
from jaxfwi.io.text.titles import with_stated_unit
from jaxfwi.io.text.units import FREQUENCY, LENGTH, SLOWNESS, TIME, VELOCITY, phrase

_UNITS = {"frequency": FREQUENCY, "period": TIME, "wavelength": LENGTH, "velocity": VELOCITY, "slowness": SLOWNESS}
_ROW = re.compile(
    r"""(?!\s*"?[#%!/]|\D*[:=])(?:.*[,;|\s])?["']?[\d.][\d.e+-]*["']?[,;|\s]+["']?[\d.][^\s:/]*(?:[,;|\s]|$)"""
)
_HEADER = re.compile(r"(?=.*\b(f|fre[cq]\w*|period\w*|wavelength)\b)(?=.*\b(\w*vel\w*|[cv][rl]?|vitesse|slowness)\b)")
_JUMP = 0.2  # in the logarithm of velocity, from one pick to the next: more than one curve is likely to rise by


def sheets_in(text: str, name: str, delimiter: str | None) -> list[Sheet]:
    """One for each block of rows that has a statement of its kind, or a header, of its own."""
    text = re.sub(r"(?<=\d) *(?:±|\+/?-) *(?=[\d.])", "±", text)
    lines = text.split("\n")
    headers = {n: words for n, line in enumerate(lines) if _HEADER.match(words := phrase(line))}
    top = min(headers, default=0)
    rows = [n for n, line in enumerate(lines) if n >= top and _ROW.match(line)]
    starts = [0]
    for above, below in pairwise(rows):
        between = "\n".join(lines[above + 1 : below])
        reheaded = any(headers.get(n, headers.get(top)) != headers.get(top) for n in range(above + 1, below))
        if reheaded or "curve name" in between.lower() or stated_kind(between) != Kind():
            starts.append(above + 1)
    parts = ["\n" * begin + "\n".join(lines[begin:end]) for begin, end in pairwise([*starts, None])]
    sheets = [sheet_of(part, name, 2, delimiter) for part in parts]  # whose rows keep their numbers in the file
    # Between blanks, the two halves of "410 ± 20" may each have a heading.
    apart = headers and "±" in text and not is_headed(sheets[0].labels)
    return sheets_in(text.replace("±", " "), name, delimiter) if apart else sheets


def picks_in(sheets: list[Sheet], columns: Sequence[str] | None) -> Iterator[Picks]:
    """The curves in each sheet. A sheet takes from those above it the header, units and wave that it does not state."""
    kind, labels = Kind(), []
    for sheet in sheets:
        notes = []
        if is_headed(sheet.labels):  # otherwise a title such as "# Mode 1" was taken for a header
            labels = sheet.labels
        kind = stated_kind(sheet.preamble).over(Kind(kind.waves, group=kind.group))
        sheet.labels = labels * (len(labels) == len(sheet.columns))
        names = columns
        if columns is None and not sheet.labels:
            names = guessed(sheet)
            notes = [f"It has no header. By their values, its columns are {', '.join(names)}."]
        own = sheet.labels if names is None else sheet.renamed(names)
        sheet.labels = [with_stated_unit(each, sheets[0].preamble, sheet.name) for each in own]
        yield from _of_sheet(sheet, kind, notes)


def _of_sheet(sheet: Sheet, kind: Kind, notes: list[str]) -> Iterator[Picks]:
    """A curve for each column of velocity, and for each wave and mode that other columns name."""
    # A column of bare "±" may stand between a velocity and its error.
    roles = [
        "other" if "±" in cells else role_of(each) for each, cells in zip(sheet.labels, sheet.columns, strict=True)
    ]
    axis, *twins = _having(sheet, roles, AXES)
    speeds = _having(sheet, roles, SPEEDS)
    kinds = [kind_in(phrase(sheet.labels[i].text)) for i in speeds]
    if twins or any(kinds.count(each) > 1 for each in kinds):
        _refuse_twins(sheet, roles, [axis, *twins] if twins else speeds)
    along = _in_si(sheet, axis, roles)
    for speed, own, (begin, end) in zip(speeds, kinds, pairwise([0, *speeds[1:], len(roles)]), strict=True):
        values = _in_si(sheet, speed, roles)
        kept = values > 0  # a table on a fixed grid of frequencies has zeros or gaps where nothing was picked
        sheet.require(~(values < 0) & (~kept | (along > 0)), "a pick needs numbers above 0. Correct it.")
        for i in np.flatnonzero(np.equal(roles, "valid")):
            kept &= sheet.numbers(i, gaps=True) != 0
        if not kept.any():
            raise InputError(f"{sheet.name} holds no pick: every row is empty, zero or marked invalid.")
        left_out = [f"{(~kept).sum()} rows that have no pick, or are marked invalid, are left out."] * (not kept.all())
        velocity = values ** (-1 if roles[speed] == "slowness" else 1)
        heading = sheet.labels[speed]
        if not heading.unit and not LEAST_VELOCITY <= np.median(velocity[kept]) < 2e4:
            raise InputError(
                f"{sheet.name}: {heading.text!r} has no unit, and in SI units gives about "
                f"{np.median(velocity[kept]):.3g} m/s. State it, in the header or with columns, as in "
                "'velocity (km/s)' or 'slowness (s/km)'."
            )
        heading.unit = heading.unit or ("sm" if roles[speed] == "slowness" else "mps")
        frequency = {"frequency": along, "period": 1 / along, "wavelength": velocity / along}[roles[axis]]
        errors, lower, upper = (
            [i for i in range(begin, end) if roles[i] == role] for role in ("error", "lower", "upper")
        )
        if len(errors) > 1:
            _refuse_twins(sheet, roles, errors)
        error = errors_of(sheet, speed, errors or (lower + upper) * (len(lower) == len(upper) == 1), velocity)
        for each, rows in _by_kind(sheet, roles, kept):
            each = each.over(own).over(kind)
            if True in each.group and roles[axis] == "wavelength":
                raise InputError(
                    f"{sheet.name}: a group velocity and a wavelength give no frequency. List frequencies."
                )
            table = np.array([frequency, velocity, error])[:, rows]
            doubt = "" if "mode" in roles else _second_curve(table, np.array(sheet.lines)[rows])
            yield Picks(table, each, notes + left_out, doubt, "mode" in roles)


def _having(sheet: Sheet, roles: list[str], wanted: tuple[str, ...]) -> list[int]:
    """The columns of the first `wanted` role that the table has."""
    for role in wanted:
        if role in roles:
            return [i for i, own in enumerate(roles) if own == role]
    raise InputError(
        f"{sheet.name} has no {' or '.join(wanted)} among its columns "
        f"({', '.join(h.text for h in sheet.labels):.200}). "
        "Name them, as in columns = ['frequency', 'velocity', 'error']."
    )


def _refuse_twins(sheet: Sheet, roles: list[str], columns: list[int]) -> None:
    raise InputError(
        f"{sheet.name}: {', '.join(repr(sheet.labels[i].text) for i in columns):.300} could each be the "
        f"{roles[columns[0]]}. With columns, name the others 'other'."
    )


def _in_si(sheet: Sheet, column: int, roles: list[str]) -> np.ndarray:
    example = "frequency (Hz)" if roles[column] in AXES else "velocity (m/s)"
    return sheet.numbers(column, gaps=True) * sheet.labels[column].factor(_UNITS[roles[column]], sheet.name, example)


def _by_kind(sheet: Sheet, roles: list[str], kept: np.ndarray) -> list[tuple[Kind, np.ndarray]]:
    """Each wave and mode that the table's own columns name, and whether each row is a pick of it."""
    said = np.full(len(kept), "", object)
    for i, role in enumerate(roles):
        cells = [re.sub(r"^m(?= ?\d+$)", "mode", phrase(cell)) for cell in sheet.columns[i]]
        if role == "mode" and not sheet.holds_words(i):
            cells = [f"mode {number:g}" for number in sheet.numbers(i, gaps=True)]
        plain = ~kept | [is_statement(cell) and kind_in(cell) != Kind() for cell in cells]
        if role in ("mode", "wave") and any(cells):
            sheet.require(plain, f"{sheet.labels[i].text} must be as in 0, 1, 'fundamental', 'Rayleigh' or 'L'.")
        if plain.all() and (role in ("mode", "wave", "kind") or "rayleigh" in cells):
            said += [f"{cell};" for cell in cells]
    return [(kind_in(each), kept & (said == each)) for each in dict.fromkeys(said[kept])]


def _second_curve(values: np.ndarray, lines: np.ndarray) -> str:
    """What shows that the picks, on these `lines` of the file, are of more than one curve; or ""."""
    frequency, velocity = np.log(values[:2])
    direction = np.sign(np.median(np.diff(frequency))) if len(lines) > 3 else 0
    back = np.diff(frequency) * direction <= 0
    gap = np.diff(lines) > np.diff(lines).min(initial=lines[-1])
    breaks = gap & (back | (np.diff(velocity) * direction > _JUMP))
    if breaks.any() and not back[~gap].any():
        return f"a second curve seems to begin at row {lines[breaks.argmax() + 1]}"
    zigzag = back.any() and (np.diff(velocity[frequency.argsort()]) > _JUMP).sum() > 1
    return "its velocities lie on more than one curve" if zigzag else ""
