"""Geopsy's layered models: a count of layers, and then each one's thickness, Vp, Vs, density, and perhaps Qp and Qs."""

import re

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.sheet import Sheet, sheet_of

_HEADINGS = ("thickness (m)", "vp (m/s)", "vs (m/s)", "density (kg/m3)", "p attenuation", "q")
_MODEL = (
    r"(?:[ \t]*(?:#.*)?\n)*+[ \t]*(\d{1,6})[ \t,;|]*\n"  # after any comments, the count of layers
    r"((?=(?:\s|#.*)*+[\d.]\S*[ \t,;|]+\S)[\s\S]*?)"  # the rows, which begin with a number
    r"(?:(\n[ \t]*\d+[ \t,;|]*\n)|\Z)"  # the next model's count, if there is one
)
_NO_LOSS = 1e9  # stands for an infinite Q


def geopsy_sheet(text: str, name: str) -> Sheet | None:
    """The first model as a table with headings; None if the text is not in this form."""
    if not (found := re.match(_MODEL, text)):
        return None
    above = text.count("\n", 0, found.start(2))
    sheet = sheet_of("\n" * above + found[2], name, 4)
    if len(sheet.cells) not in (4, 6):
        return None
    if len(sheet.lines) != int(found[1]):
        raise InputError(
            f"{name}, row {above}: it promises {found[1]} layers, but {len(sheet.lines)} follow. Correct it."
        )
    if found[3]:
        warn(f"{name} holds several models. The first is read, which in a report of Geopsy's is the best.")
    sheet.rename(_HEADINGS[: len(sheet.cells)])
    return sheet


def geopsy_lines(model: LayeredModel) -> list[str]:
    if model.shear_velocity is None or model.density is None:
        raise InputError("model: Geopsy's form needs a shear_velocity and a density. Give both, or write .csv.")
    columns = [np.diff(model.interfaces, prepend=0, append=np.inf), model.velocity, model.shear_velocity, model.density]
    if model.q is not None and np.isfinite(model.q).any():
        columns += [np.minimum(model.q, _NO_LOSS)] * 2
    # To Geopsy, no thickness marks the half-space.
    rows = [" ".join(f"{value:.12g}" for value in row).replace("inf", "0") for row in np.transpose(columns) if row[0]]
    return ["# Layered model 1: value=0", str(len(rows)), *rows]
