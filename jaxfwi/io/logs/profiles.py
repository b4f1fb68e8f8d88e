"""Opening a LAS file, a text table or a workbook as curves against depth."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.formats import is_las
from jaxfwi.io.logs import las_header
from jaxfwi.io.logs.checkshots import find_times
from jaxfwi.io.logs.converting import VELOCITY_RANGE
from jaxfwi.io.logs.curves import Curve, listing
from jaxfwi.io.logs.geopsy import geopsy_sheet
from jaxfwi.io.logs.las import read_las
from jaxfwi.io.logs.vertical import Depths, choose_depths
from jaxfwi.io.text.decoding import decoded, read_content
from jaxfwi.io.text.sheet import Sheet, sheet_of, table_text
from jaxfwi.io.text.units import FOOT, LENGTH, TIME, Label, depth_rank, is_subsea, label, unit_key
from jaxfwi.io.text.workbook import SIGNATURES

_BARE_VELOCITY = ("v", "vel", "velocity")


class Profile(NamedTuple):
    """A file's rows as they stand: `depth` in m, NaN where null, the other `curves`, and each row's line."""

    name: str
    depth: np.ndarray
    feet: bool
    curves: list[Curve]
    lines: list[int]
    notes: list[str]


def open_profile(path: Path, columns: Sequence[str] | None = None, datum: float | None = None) -> Profile:
    """`columns` names a table's columns, in place of its header. `datum` is subtracted from the depths."""
    content = read_content(path)
    if not content.startswith(SIGNATURES) and is_las(text := decoded(path, content)):
        if columns is not None:
            raise InputError(f"columns: {path.name} names its own curves. Choose with sonic and density.")
        profile = _from_las(path.name, text)
    else:
        text, delimiter = table_text(path, content)
        profile = _from_sheet(geopsy_sheet(text, path.name) or sheet_of(text, path.name, 2, delimiter), columns)
    if datum is None:
        return profile
    notes = [note for note in profile.notes if not re.search(r"\bgive .*datum", note)]
    notes.append(f"The datum, {datum:g} m, is subtracted from the file's depths.")
    return profile._replace(depth=profile.depth - datum, notes=notes)


def sheet_curves(sheet: Sheet, labels: list[Label]) -> list[Curve]:
    """A curve for each column. One headed only "velocity" takes its kind of wave and its unit from the titles."""
    curves = [Curve(each, cache(partial(sheet.numbers, i, gaps=True))) for i, each in enumerate(labels)]
    titles = "\n".join(line for line in sheet.preamble.split("\n") if not all(each.text in line for each in labels))
    waves = set(re.findall(r"\b(s|shear|p|compressional)[- ](?:wave|velocit)", titles.lower()))
    waves |= set(re.findall(r"\bv([ps])\b", titles.lower()))
    units = set(re.findall(r"\b(?:km|m|ft|feet)/s(?:ec)?\b", titles.lower()))
    for i, curve in enumerate(curves):
        if curve.label.name in _BARE_VELOCITY and curve.label.unit == "s":  # "V_s" names the wave, and not seconds
            curves[i] = curve = curve._replace(label=Label(curve.label.text, ("vs",), ""))
        if curve.label.name in (*_BARE_VELOCITY, "vp", "vs") and not curve.label.unit and len(units) == 1:
            curves[i] = curve._replace(label=curve.label._replace(unit=unit_key(*units)))
        if curve.label.name in _BARE_VELOCITY and waves and waves <= {"s", "shear"}:
            curves[i] = curves[i]._replace(remark="shear")
    return curves


def _from_las(name: str, text: str) -> Profile:
    curves, lines, about = read_las(name, text)
    curves = [curve._replace(load=cache(curve.load)) for curve in curves]
    first = curves[0] = las_header.with_stated_unit(name, curves[0], about)
    # The standard lets the first curve be depth, time or a mere index.
    timed = first.label.unit in TIME or first.label.name in ("time", "etim")
    counted = first.label.name == "index" and not first.label.unit and (np.diff(first.load()) == 1).all()
    elsewhere = not depth_rank(first.label) and any(depth_rank(curve.label) > 1 for curve in curves[1:])
    is_depth = not (timed or counted or (elsewhere and (first.label.name == "index" or first.label.unit not in LENGTH)))
    depths = choose_depths(curves if is_depth else curves[1:], name, index=first if is_depth else None)
    if depths is None:
        kind = "time" if timed else "a count of rows"
        raise InputError(f"{name} is indexed by {kind} ({first.label.text}). Export the log against depth.")
    notes = las_header.check_end(name, first, about, text)
    if not depths.curve.label.unit:
        notes.append(
            f"{depths.curve.label.text}: no unit is stated, so {'ft' if depths.metres == FOOT else 'm'} is assumed."
        )
    if not is_subsea(f"{depths.curve.label.text} {depths.curve.remark}"):
        notes += las_header.datum_notes(about, depths.metres)
    return _profile(name, curves, lines, depths, notes)


def _from_sheet(sheet: Sheet, columns: Sequence[str] | None) -> Profile:
    notes: list[str] = []
    curves = sheet_curves(sheet, _given(sheet, columns) if columns is not None else _own(sheet, notes))
    depths = choose_depths(curves, sheet.name, sheet.length_unit, timed=find_times(curves) is not None)
    depths = _from_thickness(sheet, curves, depths) or depths
    if depths is None:
        raise InputError(
            f"{sheet.name} has no depth among its columns ({listing(curves)}). Head one 'depth (m)', or "
            "name them all, as in columns = ['depth', 'velocity']."
        )
    return _profile(sheet.name, curves, sheet.lines, depths, notes)


def _from_thickness(sheet: Sheet, curves: list[Curve], listed: Depths | None) -> Depths | None:
    """The tops of layers that are given by thickness, unless `listed` holds those. It may hold their bottoms."""
    curve = next((each for each in curves if re.fullmatch(r"h|thk|(layer)?thick(ness)?", each.label.name)), None)
    if curve is None:
        return None
    metres = curve.label.factor(LENGTH, sheet.name, "thickness (m)") if curve.label.unit else sheet.length_unit
    if listed and sheet.holds_words(curves.index(curve)):
        return None
    bounded = replace(sheet, columns=[cells[:-1] for cells in sheet.columns])  # the last may say "half-space"
    thickness = bounded.numbers(curves.index(curve), gaps=True) * metres
    if listed and not (len(thickness) and np.allclose(listed.values[:-1], np.cumsum(thickness), rtol=0.01, atol=0)):
        return None
    if not (good := np.isfinite(thickness) & (thickness > 0)).all():
        raise InputError(
            f"{sheet.name}, row {sheet.lines[int(good.argmin())]}: {curve.label.text} must be a positive thickness in "
            "every layer but the last. List the layers from the top down."
        )
    notes = [f"Each layer's top is the sum of the thicknesses above it, from {curve.label.text}."]
    return Depths(np.append(0.0, np.cumsum(thickness)), curve, metres, notes)


def _profile(name: str, curves: list[Curve], lines: list[int], depths: Depths, notes: list[str]) -> Profile:
    others = [curve for curve in curves if curve is not depths.curve]
    return Profile(name, depths.values, depths.metres == FOOT, others, lines, [*notes, *depths.notes])


def _given(sheet: Sheet, columns: Sequence[str]) -> list[Label]:
    if not isinstance(columns, list | tuple) or len(columns) != len(sheet.columns):
        raise InputError(
            f"columns: {columns!r:.80} given, but {sheet.name} has {len(sheet.columns)} columns. "
            "List a name for each, as in ['depth', 'twt']."
        )
    labels = [label(str(name)) for name in columns]
    # Renaming "time (ms)" to "twt" must not lose its unit.
    for i, own in enumerate(sheet.labels or []):
        if not labels[i].unit and (own.unit in LENGTH or own.unit in TIME or own.name == labels[i].name):
            labels[i] = labels[i]._replace(unit=own.unit)
    return labels


def _own(sheet: Sheet, notes: list[str]) -> list[Label]:
    """The file's headings; without any, depth and velocity if the numbers can be nothing else."""
    if sheet.labels:
        return sheet.labels
    if len(sheet.columns) == 2:
        depth, second = (sheet.numbers(i, gaps=True) for i in (0, 1))
        known = second[second > 0]
        if len(known) and 1000 <= np.median(known) <= VELOCITY_RANGE[1]:
            order = np.argsort(depth)
            # Times in ms rise with depth, at a rate that some velocity explains.
            if not ((np.diff(second[order]) > 0).all() and (depth >= 0.4 * second).all()):
                notes.append("The file has no header, so its columns are taken as depth and velocity.")
                return [label("depth"), label("velocity")]
    raise InputError(
        f"{sheet.name} does not name its {len(sheet.columns)} columns. Add a header, or name them: "
        "for example columns = ['depth', 'velocity'], or ['depth', 'twt'] for a checkshot ('owt' if one-way)."
    )
