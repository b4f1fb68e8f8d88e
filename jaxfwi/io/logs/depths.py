"""Lists of receivers' depths or offsets."""

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.vertical import Profile, choose_depths, from_sea_level
from jaxfwi.io.text.decoding import FilePath, existing, read_content
from jaxfwi.io.text.sheet import read_sheet
from jaxfwi.io.traces.read import read_traces

# Under a heading that says this, a list's only column is not of that kind.
_OTHERS = {"depth": r"elev\w*|offsets?|times?|twt", "offset": ".+"}


def read_depths(path: FilePath) -> np.ndarray:
    """The depths in a text table, workbook or .npy file, (receivers,), in m and in the file's order.

    They are the column headed as a depth, in the unit that the heading states; of several, the true vertical depth.
    With no such heading they are the only column that is not a count of levels, or the only row.
    """
    depths = read_list(path, "depth")
    if not (good := depths >= 0).all():
        raise InputError(
            f"{path}: receiver {good.argmin() + 1} is at {depths[good.argmin()]:g} m. Give depths, which are "
            "positive downwards, rather than elevations or null values."
        )
    return depths


def read_list(path: FilePath, kind: str) -> np.ndarray:
    """(receivers,) each one's "depth" or "offset", in m."""
    if read_content(path := existing(path)).startswith(b"\x93NUMPY"):
        values, *others = read_traces(path).data.astype(float)
        if others:
            raise InputError(f"{path.name} has {len(others) + 1} rows. Save one row of {kind}s.")
        return values
    sheet = read_sheet(path)
    profile = Profile(sheet, sheet.columns, [])
    if kind == "offset":
        headed = [each for each in profile.curves if each.says("offsets?|distances?|dist|abstand|distancia")]
        if len(headed) == 1:
            return headed[0].lengths()
    elif chosen := choose_depths(profile):
        chosen.numbers()  # this refuses an empty cell, by its row
        if not chosen.mentions("tvd|vert") and any(map(from_sea_level, profile.curves)):
            warn(f"{sheet.name}: {' '.join(profile.notes)} Keep only the depths from the model's surface.")
        return profile.depth
    numeric = sheet.numeric
    if sheet.labels or min(len(numeric), len(sheet.lines)) > 1:
        numeric = [each for each in numeric if set(np.diff(each.load())) != {1}]  # such a column counts levels
        if len(numeric) != 1 or numeric[0].says(_OTHERS[kind]):
            raise InputError(
                f"{sheet.name}: cannot tell which column holds the {kind}s. Head that one '{kind} (m)', or in ft."
            )
    return np.ravel([each.lengths() for each in numeric])
