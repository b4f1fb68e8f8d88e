"""Opening a LAS file, a text table or a workbook as curves against depth."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, number
from jaxfwi.io.formats import is_las, recognise
from jaxfwi.io.logs.checkshots import find_times
from jaxfwi.io.logs.geopsy import geopsy_sheet
from jaxfwi.io.logs.las import read_las
from jaxfwi.io.logs.vertical import Profile, choose_depths
from jaxfwi.io.text.decoding import unpacked
from jaxfwi.io.text.sheet import Column, Sheet, sheet_of, table_text, values_of
from jaxfwi.io.text.units import FOOT, LENGTH, is_depth, is_time, listing

_PLACE = r"^(x|y|distance|position|easting|northing|c[dm]p|station)( name| id| no| number)?$"
_WELL = r"^(site|well(bore)?|(bore|drill)? ?hole|boring|bh|uwi|api|model|bohrung|pozo|puits) ?(name|id|no|number)?$"


def open_profile(path: Path, columns: Sequence[str] | None = None, datum: float | None = None) -> Profile:
    """`columns` names a table's columns, in place of its header. `datum` is subtracted from the depths."""
    if not is_las(text := table_text(path)):
        profile = _from_sheet(geopsy_sheet(text, path.name) or sheet_of(text, path.name, 2), columns)
    elif columns is None:
        profile = read_las(path.name, text, advise=datum is None)
    else:
        raise InputError(f"columns: {path.name} names its own curves. Choose with sonic and density.")
    if datum is not None:
        profile.depth -= number("datum", datum)
        profile.notes.append(f"The datum, {datum:g} m, is subtracted from the file's depths.")
    return profile


def is_log(path: Path) -> bool:
    """Whether a file holds curves against depth, and not traces."""
    with ExitStack() as cleanup:
        format = recognise(unpacked(path, cleanup))
    if format != "text":
        return format == "las"
    text = table_text(path)
    sheet = geopsy_sheet(text, path.name) or sheet_of(text, path.name, 1)
    if labels := sheet.labels:
        # A trace may be headed "Z", for vertical; but then time comes first.
        timed = is_time(labels[0]) and labels[0].name not in ("twt", "owt")
        return any(is_depth(each) or each.name == "thickness" for each in labels) and not timed
    if len(sheet.cells) not in (2, 3) or len(sheet.lines) < 2:
        return False
    first, second = values_of(sheet.columns[:2])
    # Velocities and travel times stay positive, where a trace swings about zero.
    return bool(abs(first).max() > 20 and (np.diff(first) >= 0).all() and (second[1:] > 0).all())


def _from_sheet(sheet: Sheet, columns: Sequence[str] | None) -> Profile:
    notes = []
    if columns is not None:
        sheet.rename(columns)
    elif not sheet.labels:
        sheet.rename(_depth_and_velocity(sheet))
        notes = ["The file has no header, so its columns are taken as depth and velocity."]
    profile = Profile(sheet, sheet.columns, notes)
    timed = bool(find_times(profile.curves)[0])
    choose_depths(profile, timed=timed)
    for curve in profile.curves:
        if curve.says("^(h|thk|(layer )?thick(ness)?)$"):
            _by_thickness(profile, curve)
    if profile.depth is None:
        raise InputError(
            f"{sheet.name} has no depth among its columns ({listing(profile.curves)}). Head one 'depth (m)', or "
            "name them all, as in columns = ['depth', 'velocity']."
        )
    depths = profile.depth.astype(str)  # so that two NaN are the same
    for curve in profile.curves:
        # A well that leans has many places, but only one at each depth.
        spread = curve.says(_PLACE) and not timed and len(set(depths + curve.cells)) > len(set(depths))
        if spread or (curve.says(_WELL) and len({"", *curve.cells}) > 2):
            raise InputError(
                f"{sheet.name} lists depths at more than one {curve.text!r}, so it is a grid or several "
                "profiles, and not one. Keep the rows of one; or read a grid of x, z and velocity with read_model."
            )
    steps = np.sign(np.diff(profile.depth))
    sheet.require(
        ~((steps * steps[:1] < 0) & (np.diff(sheet.lines) > 1)),
        "the depths start again in the block below, so it holds several profiles. Keep the rows of one.",
    )
    return profile


def _by_thickness(profile: Profile, curve: Column) -> None:
    """Take the tops of layers from their thicknesses, unless they are listed. What is listed may be their bottoms."""
    metres = curve.scale(LENGTH)
    curve.cells[-1] = ""  # the last may say "half-space"
    thickness = curve.load()[:-1] * metres
    bottoms = thickness.cumsum()
    if profile.depth is None or (len(bottoms) and np.allclose(profile.depth[:-1], bottoms, rtol=0.01, atol=0)):
        curve.sheet.require(
            thickness > 0,
            f"{curve.text} must be a positive thickness in every layer but the last. List them from the top down.",
        )
        profile.depth = np.append(0.0, bottoms)
        profile.feet = metres == FOOT
        profile.notes.append(f"Each layer's top is the sum of the thicknesses above it, from {curve.text}.")


def _depth_and_velocity(sheet: Sheet) -> list[str]:
    """The names of two columns with no header, if the numbers can be nothing else."""
    if len(sheet.cells) == 2:
        depth, second = values_of(sheet.columns)
        # Times in ms rise with depth, at a rate that some velocity explains.
        times = all(np.diff(second[depth.argsort()]) > 0) and all(depth >= 0.4 * second)
        if not times and 1000 <= np.median(np.nan_to_num(second)) <= 9000:
            return ["depth", "velocity"]
    raise InputError(
        f"{sheet.name} does not name its {len(sheet.cells)} columns. Add a header, or name them: "
        "for example columns = ['depth', 'velocity'], or ['depth', 'twt'] for a checkshot ('owt' if one-way)."
    )
