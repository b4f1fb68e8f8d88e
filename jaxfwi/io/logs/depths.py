"""Lists of receiver depths."""

import io

import numpy as np

from jaxfwi.errors import InputError, floats, warn
from jaxfwi.io.logs.profiles import profile_of
from jaxfwi.io.logs.vertical import choose_depths
from jaxfwi.io.text.decoding import FilePath, existing, read_content, reading
from jaxfwi.io.text.sheet import Sheet, read_sheet
from jaxfwi.io.text.units import LENGTH


def read_depths(path: FilePath) -> np.ndarray:
    """The depths in a text table, workbook or .npy file, (receivers,), in m and in the file's order.

    They are the column headed as a depth, in the unit that the heading states; of several, the true vertical depth.
    With no such heading they are the only column that is not a count of levels, or the only row.
    """
    if (content := read_content(path := existing(path))).startswith(b"\x93NUMPY"):
        with reading(path, "a .npy file"):
            depths = np.atleast_1d(floats(path.name, np.load(io.BytesIO(content))).squeeze())
        if depths.ndim > 1:
            raise InputError(f"{path.name} has shape {depths.shape}. Save one row of depths.")
    else:
        depths = _from_sheet(read_sheet(path))
    if not (good := np.isfinite(depths) & (depths >= 0)).all():
        raise InputError(
            f"{path.name}: receiver {good.argmin() + 1} is at {depths[good.argmin()]:g} m. Give depths, which are "
            "positive downwards, rather than elevations or null values."
        )
    return depths


def _from_sheet(sheet: Sheet) -> np.ndarray:
    profile = profile_of(sheet, sheet.labels)
    if chosen := choose_depths(profile):
        sheet.numbers(chosen.column)  # this refuses an empty cell, by its row
        if "above the zero of" in " ".join(profile.notes):
            warn(f"{sheet.name}: {profile.notes[0]} Remove the column that is not counted from the model's surface.")
        return profile.depth
    numeric = [i for i in range(len(sheet.columns)) if not sheet.holds_words(i)]
    if not sheet.labels and len(sheet.lines) == 1:
        return np.ravel(list(map(sheet.numbers, numeric))) * sheet.length_unit
    if len(numeric) > 1 or (sheet.labels and not sheet.labels[numeric[0]].unit):
        numeric = [i for i in numeric if set(np.diff(sheet.numbers(i, gaps=True))) != {1}]  # which counts levels
    headings = [sheet.labels[i] for i in numeric if sheet.labels]
    if len(numeric) != 1 or any(heading.says(r"elev\w*|offsets?|times?|twt") for heading in headings):
        raise InputError(
            f"{sheet.name}: cannot tell which column holds the depths. Head that column 'depth (m)' or 'depth (ft)'."
        )
    stated = headings and headings[0].unit
    return sheet.numbers(*numeric) * (
        headings[0].factor(LENGTH, sheet.name, "depth (m)") if stated else sheet.length_unit
    )
