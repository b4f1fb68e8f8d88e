"""The errors of picks, as one standard deviation in m/s, from whichever form a table gives them in."""

import re
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.text.sheet import Column
from jaxfwi.io.text.titles import clauses
from jaxfwi.io.text.units import PERCENT, SLOWNESS, VELOCITY, phrase

_SPEEDS = VELOCITY | SLOWNESS
_LEVEL_IN_TITLE = r"(?m)^(?:all )?(?:errors?|uncertaint\w+|bounds)(?: are| given| as| at)+ (\d\d percent|\d \w+)"


def errors_of(speed: Column, columns: list[Column], velocity: np.ndarray) -> np.ndarray:
    """(rows,), 0 or NaN where none is stated. With no unit of its own, an error has that of `speed`.

    `columns` are one of errors, or the lower and upper ends of an interval. With none, a pick may read "410±20".
    """
    sheet = speed.sheet
    after_sign = replace(sheet, cells=[[re.sub("^[^±]*±?|%", "", cell) for cell in speed.cells]])
    text = "± %" if "%" in str(speed.cells) else "±"
    *lower, heading = columns or [replace(speed, text=text, sheet=after_sign, cells=after_sign.cells[0])]
    values = heading.load()
    # Half the width of an interval of some confidence, or a multiple of the deviation.
    said = " ".join([phrase(heading.text), *re.findall(_LEVEL_IN_TITLE, clauses(sheet.preamble))])
    unit = heading.unit
    deviations = 1.0
    if level := re.search(r"\b(?:(68|[89]\d) percent|([123]) ?(?:sigma|σ|sd|std|standard))", said):
        deviations = NormalDist().inv_cdf(0.5 + int(level[1]) / 200) if level[1] else int(level[2])
        said = said.replace(level[0], "")
        unit = unit * (unit in _SPEEDS)
    heading.unit = unit or speed.unit
    if lower:  # the ends themselves, or else the far shorter distances to them
        ends = any(values * _SPEEDS.get(heading.unit, 0) >= velocity ** (-1 if heading.unit in SLOWNESS else 1))
        values = (values - lower[0].load() if ends else abs(values) + abs(lower[0].load())) / 2
    sheet.require(~(values < 0), "an error cannot be negative, nor an interval's ends be swapped. Correct it.")
    values /= deviations
    if "percent" in said or unit in PERCENT:
        return values / 100 * velocity
    if re.search(r"\b(cov|rel|relative|fraction|share|factor|log\w*|ln)\b", said):
        return np.where(values >= 1, from_geopsy(values, velocity), values * velocity)
    values *= heading.scale(_SPEEDS)
    if heading.unit in SLOWNESS:
        return from_geopsy(values, velocity)
    if not unit and 0 < np.nanmax(values, initial=0) < 1.5:
        raise InputError(
            f"{sheet.name}: its errors, of {np.nanmax(values):g} at most, have no unit. They could be m/s, a share of "
            "the velocity or a factor. Head them 'error (m/s)', 'relative error' or 'error factor', or so name columns."
        )
    return values


def from_geopsy(stddev: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The deviation σ in m/s of a velocity c, from either of Geopsy's forms.

    Geopsy 3 gives the factor ((1 + e) + 1/(1 − e))/2, where e = σ/c. Geopsy 2 gives the deviation of slowness,
    (1/(c − σ) − 1/(c + σ))/2. A factor is at least 1, and no slowness in s/m comes near that.
    """
    spread = 2 * stddev * velocity
    return velocity * np.where(stddev >= 1, stddev - np.hypot(stddev - 1, 1), spread / (1 + np.hypot(1, spread)))
