"""Opening a LAS file, a text table or a workbook as curves against depth."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.formats import is_las
from jaxfwi.io.logs.checkshots import find_times
from jaxfwi.io.logs.curves import Curve, Profile, listing
from jaxfwi.io.logs.geopsy import geopsy_sheet
from jaxfwi.io.logs.las_header import las_profile
from jaxfwi.io.logs.vertical import choose_depths
from jaxfwi.io.text.decoding import read_content
from jaxfwi.io.text.sheet import Sheet, sheet_of, table_text
from jaxfwi.io.text.titles import clauses
from jaxfwi.io.text.units import FOOT, LENGTH, Label

_SHEAR_TITLE = re.compile(
    r"(?:(?:s|sh|shear)(?: wave)? velocit\w+|vs|shear wave)(?: profiles?| log| model)?(?: (?:at|for|from|in|of) .*)?"
)
_PLACE = r"^(x|y|distance|position|easting|northing|c[dm]p|site|well|borehole|station|model)( name| id| no| number)?$"


def open_profile(path: Path, columns: Sequence[str] | None = None, datum: float | None = None) -> Profile:
    """`columns` names a table's columns, in place of its header. `datum` is subtracted from the depths."""
    text, delimiter = table_text(path, read_content(path))
    if not is_las(text):
        profile = _from_sheet(geopsy_sheet(text, path.name) or sheet_of(text, path.name, 2, delimiter), columns)
    elif columns is None:
        profile = las_profile(path.name, text)
    else:
        raise InputError(f"columns: {path.name} names its own curves. Choose with sonic and density.")
    if datum is not None:
        profile.depth = profile.depth - datum
        profile.notes = [note for note in profile.notes if not re.search(r"\bgive .*datum", note)]
        profile.notes.append(f"The datum, {datum:g} m, is subtracted from the file's depths.")
    return profile


def profile_of(sheet: Sheet, labels: list[Label]) -> Profile:
    """A curve for each column. One headed only "velocity" is of shear waves, if a title as a whole says so."""
    shear = any(map(_SHEAR_TITLE.fullmatch, clauses(sheet.preamble)))
    curves = [
        Curve(
            **vars(each), sheet=sheet, column=i, remark="shear velocity" * (shear and each.says("^(v|vel|velocity)$"))
        )
        for i, each in enumerate(labels)
    ]
    return Profile(sheet, curves, [])


def _from_sheet(sheet: Sheet, columns: Sequence[str] | None) -> Profile:
    guess = columns is None and not sheet.labels
    columns = _depth_and_velocity(sheet) if guess else columns
    profile = profile_of(sheet, sheet.labels if columns is None else sheet.renamed(columns))
    profile.notes += ["The file has no header, so its columns are taken as depth and velocity."] * guess
    timed = bool(find_times(profile.curves))
    listed = choose_depths(profile, timed=timed)
    for curve in profile.curves:
        if curve.says("^(h|thk|(layer )?thick(ness)?)$") and not (listed and sheet.holds_words(curve.column)):
            _by_thickness(profile, curve)
            break
    if profile.depth is None:
        raise InputError(
            f"{sheet.name} has no depth among its columns ({listing(profile.curves)}). Head one 'depth (m)', or "
            "name them all, as in columns = ['depth', 'velocity']."
        )
    depths = profile.depth.astype(str)
    for curve in profile.curves:
        if (
            curve.says(_PLACE)
            and not timed
            and len(set(zip(depths, sheet.columns[curve.column], strict=True))) > len(set(depths))
        ):
            raise InputError(
                f"{sheet.name} lists the same depths at more than one {curve.text!r}, so it is a grid or several "
                "profiles, and not one. Keep the rows of one; or read a grid of x, z and velocity with read_model."
            )
    return profile


def _by_thickness(profile: Profile, curve: Curve) -> None:
    """Take the tops of layers from their thicknesses, unless they are listed. What is listed may be their bottoms."""
    sheet, metres = profile.sheet, curve.factor(LENGTH, profile.name, "thickness (m)")
    bounded = replace(sheet, columns=[cells[:-1] for cells in sheet.columns])  # the last may say "half-space"
    thickness = bounded.numbers(curve.column, gaps=True) * metres
    bottoms = np.cumsum(thickness)
    if profile.depth is None or (len(bottoms) and np.allclose(profile.depth[:-1], bottoms, rtol=0.01, atol=0)):
        sheet.require(
            np.isfinite(thickness) & (thickness > 0),
            f"{curve.text} must be a positive thickness in every layer but the last. List them from the top down.",
        )
        profile.depth, profile.feet = np.append(0.0, bottoms), metres == FOOT
        profile.notes.append(f"Each layer's top is the sum of the thicknesses above it, from {curve.text}.")


def _depth_and_velocity(sheet: Sheet) -> list[str]:
    """The names of two columns with no header, if the numbers can be nothing else."""
    if len(sheet.columns) == 2:
        depth, second = (sheet.numbers(i, gaps=True) for i in (0, 1))
        # Times in ms rise with depth, at a rate that some velocity explains.
        times = (np.diff(second[depth.argsort()]) > 0).all() and (depth >= 0.4 * second).all()
        if not times and (second > 0).any() and 1000 <= np.median(second[second > 0]) <= 9000:
            return ["depth", "velocity"]
    raise InputError(
        f"{sheet.name} does not name its {len(sheet.columns)} columns. Add a header, or name them: "
        "for example columns = ['depth', 'velocity'], or ['depth', 'twt'] for a checkshot ('owt' if one-way)."
    )
