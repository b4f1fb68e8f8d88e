"""Lists of receiver depths."""

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.vertical import Profile, choose_depths, from_sea_level
from jaxfwi.io.text.columns import columns_of
from jaxfwi.io.text.decoding import FilePath, existing, read_content
from jaxfwi.io.text.sheet import Sheet, read_sheet
from jaxfwi.io.traces.read import read_traces
from jaxfwi.io.traces.table import lengths


def read_depths(path: FilePath) -> np.ndarray:
    """The depths in a text table, workbook or .npy file, (receivers,), in m and in the file's order.

    They are the column headed as a depth, in the unit that the heading states; of several, the true vertical depth.
    With no such heading they are the only column that is not a count of levels, or the only row.
    """
    if read_content(path := existing(path)).startswith(b"\x93NUMPY"):
        depths, *others = read_traces(path).data.astype(float)
        if others:
            raise InputError(f"{path.name} has {len(others) + 1} rows. Save one row of depths.")
    else:
        depths = _from_sheet(read_sheet(path))
    if not (good := depths >= 0).all():
        raise InputError(
            f"{path.name}: receiver {good.argmin() + 1} is at {depths[good.argmin()]:g} m. Give depths, which are "
            "positive downwards, rather than elevations or null values."
        )
    return depths


def _from_sheet(sheet: Sheet) -> np.ndarray:
    if chosen := choose_depths(profile := Profile(sheet, columns_of(sheet), [])):
        sheet.numbers(chosen.index)  # this refuses an empty cell, by its row
        if not chosen.mentions("tvd|vert") and any(map(from_sea_level, profile.curves)):
            warn(f"{sheet.name}: {' '.join(profile.notes)} Keep only the depths from the model's surface.")
        return profile.depth
    numeric = [i for i in range(len(sheet.columns)) if not sheet.holds_words(i)]
    if sheet.labels or min(len(numeric), len(sheet.lines)) > 1:
        numeric = [i for i in numeric if set(np.diff(sheet.numbers(i, gaps=True))) != {1}]  # that counts levels
        if len(numeric) != 1 or (sheet.labels and sheet.labels[numeric[0]].says(r"elev\w*|offsets?|times?|twt")):
            raise InputError(
                f"{sheet.name}: cannot tell which column holds the depths. Head that one 'depth (m)' or 'depth (ft)'."
            )
    return np.ravel([lengths(sheet, i) for i in numeric])
