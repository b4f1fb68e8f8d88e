"""The errors of picks, as one standard deviation in m/s, from whichever form a table gives them in."""

import re
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.curves.picks import from_factor, from_geopsy
from jaxfwi.io.text.sheet import Sheet
from jaxfwi.io.text.units import PERCENT, SLOWNESS, VELOCITY, label, phrase

_SPEEDS = VELOCITY | SLOWNESS


def errors_of(sheet: Sheet, speed: int, columns: list[int], velocity: np.ndarray) -> np.ndarray:
    """(rows,), 0 or NaN where none is stated. With no unit of its own, an error has that of the column `speed`.

    `columns` are one of errors, or the lower and upper ends of an interval. With none, a pick may read "410±20".
    """
    if columns:
        heading, (*lower, values) = sheet.labels[columns[-1]], (sheet.numbers(i, gaps=True) for i in columns)
    else:
        cells = [cell.partition("±")[2] for cell in sheet.columns[speed]]
        heading, lower = label("± (%)" if "%" in "".join(cells) else "±"), []
        values = replace(sheet, columns=[[cell.strip("%") for cell in cells]] * (speed + 1)).numbers(speed, gaps=True)
    said, unit = phrase(heading.text), heading.unit
    if level := re.search(r"\b(68|[89]\d) percent", said):  # half the width of an interval of that confidence
        deviations, said = NormalDist().inv_cdf(0.5 + int(level[1]) / 200), said.replace(level[0], "")
    else:
        level = re.search(r"\b([123]) ?(sigma|σ|sd|std|standard)", said)
        deviations = int(level[1]) if level else 1
    if not unit or not columns or (level and unit not in _SPEEDS):
        heading = replace(heading, unit=sheet.labels[speed].unit)
    percent = "percent" in said or heading.unit in PERCENT
    if lower:  # the ends themselves, or else the far shorter distances to them
        ends = (
            np.nanmedian(lower[0] * _SPEEDS.get(heading.unit, 1) / velocity ** (-1 if heading.unit in SLOWNESS else 1))
            > 1 / 3
        )
        values = (values - lower[0] if ends else abs(values) + abs(lower[0])) / 2
    sheet.require(~(values < 0), "an error cannot be negative, nor an interval's ends be swapped. Correct it.")
    values = values / deviations
    if percent:
        return values / 100 * velocity
    if re.search(r"\b(cov|rel|relative|fraction|share|factor|log\w*|ln)\b", said):
        return np.where(values >= 1, from_factor(values, velocity), values * velocity)
    values = values * heading.factor(_SPEEDS, sheet.name, "error (m/s)")
    if heading.unit in SLOWNESS:
        return from_geopsy(values, velocity)
    if columns and not unit and 0 < np.nanmax(values, initial=0) < 1.5:
        raise InputError(
            f"{sheet.name}: its errors, of {np.nanmax(values):g} at most, have no unit. They could be m/s, a share of "
            "the velocity or a factor. Head them 'error (m/s)', 'relative error' or 'error factor', or so name columns."
        )
    return values
