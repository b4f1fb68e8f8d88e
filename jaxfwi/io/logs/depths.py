"""Lists of receiver depths."""

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.profiles import sheet_curves
from jaxfwi.io.logs.vertical import NULL_DEPTHS, choose_depths
from jaxfwi.io.text.decoding import FilePath, existing, read_content
from jaxfwi.io.text.sheet import Sheet, read_sheet
from jaxfwi.io.text.units import LENGTH, Label


def read_depths(path: FilePath) -> np.ndarray:
    """The depths in a text table, workbook or .npy file, (receivers,), in m and in the file's order.

    They are the column headed as a depth, in the unit that the heading states; of several, the true vertical depth.
    With no such heading they are the only column that is not a count of levels, or the only row.
    """
    path = existing(path)
    if read_content(path).startswith(b"\x93NUMPY"):
        from jaxfwi.io.traces.read import read_traces

        data = read_traces(path).data
        if len(data) > 1:
            raise InputError(f"{path.name} has shape {data.shape}. Save one row of depths.")
        depths = data[0].astype(float)
    else:
        depths = _from_sheet(read_sheet(path))
    if (depths < 0).any():
        index = int((depths < 0).argmax())
        raise InputError(
            f"{path.name}: receiver {index + 1} is at {depths[index]:g} m. Give depths, which are positive "
            "downwards, rather than elevations or null values."
        )
    return depths


def _from_sheet(sheet: Sheet) -> np.ndarray:
    labels = sheet.labels
    curves = sheet_curves(sheet, labels or [])
    if named := choose_depths(curves, sheet.name, sheet.length_unit):
        written = sheet.numbers(curves.index(named.curve))  # this refuses an empty cell, by its row
        if np.isin(written, NULL_DEPTHS).any():
            return written * named.metres  # to be refused as negative
        if named.doubtful:
            warn(f"{sheet.name}: {named.notes[0]} Remove the column that is not counted from the model's surface.")
        return named.values
    numeric = [i for i in range(len(sheet.columns)) if not sheet.holds_words(i)]
    if not labels and len(sheet.lines) == 1:
        return np.ravel([sheet.numbers(i) for i in numeric]) * sheet.length_unit
    if len(numeric) > 1:
        numeric = [
            i
            for i in numeric
            if not (np.diff(np.nan_to_num(sheet.numbers(i, gaps=True), posinf=0, neginf=0)) == 1).all()
        ]
    other = labels and any(_is_something_else(labels[i], sheet.numbers(i, gaps=True)) for i in numeric)
    if len(numeric) != 1 or other:
        found = ", ".join(repr(each.text) for each in labels) if labels else "no names"
        raise InputError(
            f"{sheet.name}: cannot tell which column holds the depths (they have {found}). "
            "Head that column 'depth (m)' or 'depth (ft)'."
        )
    column = numeric[0]
    if labels and labels[column].unit:
        return sheet.numbers(column) * labels[column].factor(LENGTH, sheet.name, "depth (m)")
    return sheet.numbers(column) * sheet.length_unit


def _is_something_else(heading: Label, values: np.ndarray) -> bool:
    """Whether a column that is not headed as a depth is plainly none."""
    counts = not heading.unit and len(values) > 1 and bool((np.diff(values) == 1).all())
    return counts or any(word.startswith(("elev", "offset", "time", "twt")) for word in heading.words)
