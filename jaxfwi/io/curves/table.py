"""Picks in text or a workbook: plain tables, swprepost's CSV, and Geopsy's text."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.curves.columns import AXES, SPEEDS, check_scale, headings_of, role_of
from jaxfwi.io.curves.picks import Picks, from_factor, from_geopsy, from_slowness
from jaxfwi.io.text.sheet import Sheet, sheet_of
from jaxfwi.io.text.units import LENGTH, SLOWNESS, TIME, VELOCITY, Label

_UNITS = {
    "frequency": {"hz": 1.0, "hertz": 1.0, "1s": 1.0, "s1": 1.0, "khz": 1e3},
    "period": TIME,
    "wavelength": LENGTH,
}
_UNITS |= {"velocity": VELOCITY, "slowness": SLOWNESS}
_EXAMPLES = {"frequency": "Hz", "period": "s", "wavelength": "m", "velocity": "m/s", "slowness": "s/m"}
# Geopsy puts several curves in one file, each under comments of its own.
_NEXT_CURVE = re.compile(r"(?im)(?:^[ \t]*#.*\n)*?^[ \t]*# *(?:curve name|mode \d+ *$)")
_NUMBERS = re.compile(r"(?m)^[ \t]*\d")
_DESCRIPTION = re.compile(r"(?im)^\W*(rayleigh|love)[ _]+(?:mode )?(\d+)\W*$")
_MODE = re.compile(r"(?i)\bmode[ :=]+(\d+)\b")
_WAVE = re.compile(r"(?i)(?<![a-z])(rayleigh|love)(?![a-z])")


def sheets_in(text: str, name: str, delimiter: str | None) -> list[Sheet]:
    """One for each curve that has comments of its own. Rows keep their numbers in the file."""
    starts = [0]
    for match in _NEXT_CURVE.finditer(text) if "#" in text else ():
        if _NUMBERS.search(text, starts[-1], match.start()):
            starts.append(match.start())
    parts = ["\n" * text.count("\n", 0, begin) + text[begin:end] for begin, end in pairwise([*starts, len(text)])]
    return [sheet_of(part, name, 2, delimiter) for part in parts if len(parts) == 1 or _NUMBERS.search(part)]


def picks_in(sheets: list[Sheet], columns: Sequence[str] | None) -> Iterator[Picks]:
    wave = None
    for sheet in sheets:  # Geopsy names the wave once, above all its modes
        titles = "\n".join(line for line in sheet.preamble.split("\n") if not re.search(r"(?i)\bfile\b|name:", line))
        waves = {found.lower() for found in _WAVE.findall(titles)}
        wave = waves.pop() if len(waves) == 1 else wave
        numbers = {int(found) for found in _MODE.findall(titles)}
        described = tuple((found.lower(), int(number)) for found, number in _DESCRIPTION.findall(titles))
        modes = described or ((wave, numbers.pop() if len(numbers) == 1 else None),)
        yield from _of_sheet(sheet, *headings_of(sheet, columns), modes, titles)


def _of_sheet(
    sheet: Sheet, headings: list[Label], notes: list[str], modes: tuple[tuple[str | None, int | None], ...], titles: str
) -> Iterator[Picks]:
    roles = [role_of(heading) for heading in headings]
    axis, speed = (_chosen(sheet, headings, roles, wanted) for wanted in (AXES, SPEEDS))
    along, values = (_in_si(sheet, i, headings[i], roles[i]) for i in (axis, speed))
    kept = values > 0  # a table on a fixed grid of frequencies has zeros or gaps where nothing was picked
    if (bad := (values < 0) | np.isinf(values) | (kept & ~((along > 0) & (along < np.inf)))).any():
        raise InputError(f"{sheet.name}, row {sheet.lines[bad.argmax()]}: a pick needs numbers above 0. Correct it.")
    for flag in {"valid", "weight"} & set(roles):
        kept &= sheet.numbers(roles.index(flag), gaps=True) != 0
    if not kept.any():
        raise InputError(f"{sheet.name} holds no pick: every row is empty, zero or marked invalid.")
    notes += [f"{(~kept).sum()} rows that have no pick, or are marked invalid, are left out."] * (not kept.all())
    velocity = np.where(kept, values, 1) ** (-1 if roles[speed] == "slowness" else 1)
    check_scale(sheet, headings[speed], velocity[kept])
    frequency = (
        along
        if roles[axis] == "frequency"
        else (velocity if roles[axis] == "wavelength" else 1) / np.where(kept, along, 1)
    )
    error = _errors(sheet, headings, roles, speed, velocity)

    named = " ".join(headings[speed].words)
    group = True if re.search(r"\b(group|vgr?|u)\b", named) else False if "phase" in named else None
    if group is None and re.search(r"(?i)\bgroup\b", titles) and not re.search(r"(?i)\bphase\b", titles):
        group = True
    if group and roles[axis] == "wavelength":
        raise InputError(f"{sheet.name}: a group velocity and a wavelength give no frequency. List frequencies.")
    if own := _WAVE.search(named):
        modes = tuple((own[1], number) for _, number in modes)
    for kind, rows in _by_mode(sheet, roles, kept).items():
        each = tuple(dict.fromkeys((kind[0] or wave, number if kind[1] is None else kind[1]) for wave, number in modes))
        yield Picks(frequency[rows], velocity[rows], error[rows], each, group, tuple(notes))


def _chosen(sheet: Sheet, headings: list[Label], roles: list[str], wanted: tuple[str, ...]) -> int:
    """The one column of the first role that the table has."""
    for role in wanted:
        if roles.count(role) == 1:
            return roles.index(role)
        if role in roles:
            alike = ", ".join(repr(heading.text) for heading, own in zip(headings, roles, strict=True) if own == role)
            raise InputError(f"{sheet.name}: {alike} could each be the {role}. With columns, name the others 'other'.")
    raise InputError(
        f"{sheet.name} has no {' or '.join(wanted)} among its columns ({', '.join(h.text for h in headings):.200}). "
        "Name them, as in columns = ['frequency', 'velocity', 'error']."
    )


def _in_si(sheet: Sheet, column: int, heading: Label, role: str) -> np.ndarray:
    if role == "frequency" and heading.unit in ("", "f") and heading.words[-1:] == ("khz",):
        heading = heading._replace(unit="khz")
    return sheet.numbers(column, gaps=True) * heading.factor(_UNITS[role], sheet.name, f"{role} ({_EXAMPLES[role]})")


def _errors(sheet: Sheet, headings: list[Label], roles: list[str], speed: int, velocity: np.ndarray) -> np.ndarray:
    """(rows,) m/s. With no unit of its own, an error has that of what it follows."""
    if "error" not in roles:
        return 0 * velocity
    heading = headings[column := _chosen(sheet, headings, roles, ("error",))]
    values, named = sheet.numbers(column, gaps=True), " ".join(heading.words)
    if (values < 0).any():
        raise InputError(f"{sheet.where(int((values < 0).argmax()), column)}: an error cannot be negative. Correct it.")
    if "%" in heading.text or re.search(r"percent|pct", named + heading.unit):
        return values / 100 * velocity
    if re.search(r"\b(cov|rel|relative|fraction|share)\b", f"{named} {heading.unit}"):
        return values * velocity
    if re.search(r"factor|log", f"{named} {heading.unit}"):  # a factor, or else the deviation of a logarithm
        return np.where(values >= 1, from_factor(np.maximum(values, 1), velocity), values * velocity)
    of_slowness = "slow" in named or (roles[speed] == "slowness" and not re.search(r"vel", named))
    if heading.unit in VELOCITY or not (of_slowness or heading.unit in SLOWNESS):
        unit = heading.unit or (headings[speed].unit if roles[speed] == "velocity" else "")
        return values * heading._replace(unit=unit).factor(VELOCITY, sheet.name, "error (m/s)")
    scale = heading._replace(unit=heading.unit or headings[speed].unit).factor(SLOWNESS, sheet.name, "error (s/m)")
    return from_geopsy(values, velocity) if scale == 1 else from_slowness(values * scale, velocity)


def _by_mode(sheet: Sheet, roles: list[str], kept: np.ndarray) -> dict[tuple[str | None, int | None], list[int]]:
    """The rows of each wave and mode that the table's own columns name."""
    numbers = sheet.numbers(roles.index("mode"), gaps=True) if "mode" in roles else None
    found: dict[tuple[str | None, int | None], list[int]] = {}
    for row in np.flatnonzero(kept).tolist():
        if numbers is not None and not (numbers[row] >= 0 and numbers[row].is_integer()):
            raise InputError(f"{sheet.where(row, roles.index('mode'))}: expected a mode's number, counted from 0.")
        wave = sheet.columns[roles.index("wave")][row].lower() if "wave" in roles else None
        wave = {"r": "rayleigh", "l": "love"}.get(wave or "", wave)
        found.setdefault((wave, None if numbers is None else int(numbers[row])), []).append(row)
    return found
