"""Geopsy's layered models: a count of layers, and then each one's thickness, Vp, Vs, density, and perhaps Qp and Qs."""

import re
from dataclasses import replace

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.sheet import Sheet, sheet_of
from jaxfwi.io.text.units import label

_HEADINGS = ("thickness (m)", "vp (m/s)", "vs (m/s)", "density (kg/m3)", "p attenuation", "q")
_NO_LOSS = 1e9  # stands for an infinite Q


def geopsy_sheet(text: str, name: str) -> Sheet | None:
    """The first model as a table with headings; None if the text is not in this form."""
    lines = text.split("\n")
    rows = [(i, line) for i, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")]
    if len(rows) < 2 or not (count := re.fullmatch(r"\s*(\d{1,6})[\s,;]*", rows[0][1])):
        return None
    if len(
        re.findall(r"[^\s;]+" if re.search(r"[\s;]", rows[1][1].strip()) else r"[^,]+", rows[1][1].split("#")[0])
    ) not in (4, 6):
        return None
    layers, others = rows[1 : 1 + int(count[1])], rows[1 + int(count[1]) :]
    if len(layers) < int(count[1]) or not layers or (others and not re.fullmatch(r"\s*\d+[\s,;]*", others[0][1])):
        raise InputError(
            f"{name}, row {rows[0][0] + 1}: it promises {count[1]} layers, but another number follow. Correct it."
        )
    if others:
        warn(f"{name} holds several models. The first is read, which in a report of Geopsy's is the best.")
    own = dict(layers)
    sheet = sheet_of("\n".join(own.get(i, "") for i in range(layers[-1][0] + 1)), name, 4, None)
    if len(sheet.columns) not in (4, 6) or len(sheet.lines) != len(layers):
        return None
    return replace(sheet, labels=[label(heading) for heading in _HEADINGS[: len(sheet.columns)]])


def geopsy_lines(model: LayeredModel) -> list[str]:
    if model.shear_velocity is None or model.density is None:
        raise InputError("model: Geopsy's form needs a shear_velocity and a density. Give both, or write .csv.")
    columns = [np.append(np.diff(model.interfaces, prepend=0), 0), model.velocity, model.shear_velocity, model.density]
    if model.q is not None and np.isfinite(model.q).any():
        columns += [np.minimum(model.q, _NO_LOSS)] * 2
    # To Geopsy, no thickness marks the half-space.
    rows = [row for row in np.transpose(columns)[:-1].tolist() if row[0] > 0] + np.transpose(columns)[-1:].tolist()
    return ["# Layered model 1: value=0", str(len(rows)), *(" ".join(f"{value:.12g}" for value in row) for row in rows)]
