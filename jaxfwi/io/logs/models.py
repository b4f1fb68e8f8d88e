"""Model files: a row for each layer, as CSV or LAS."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel, layer_columns
from jaxfwi.earth.properties import ARRAYS, PROPERTIES, Property
from jaxfwi.errors import InputError
from jaxfwi.inversion.result import Result
from jaxfwi.io.grids import GRID_SUFFIXES, read_grid, write_grid
from jaxfwi.io.logs import checkshots, naming
from jaxfwi.io.logs.curves import Curve, listing
from jaxfwi.io.logs.geopsy import geopsy_lines
from jaxfwi.io.logs.log import Log, logged
from jaxfwi.io.logs.profiles import open_profile
from jaxfwi.io.output import chosen_suffix, write_lines
from jaxfwi.io.text.decoding import FilePath, existing
from jaxfwi.io.text.units import DENSITY, VELOCITY, unit_key

_NULL = -999.25
_UNITS = {"m/s": VELOCITY, "kg/m³": DENSITY}  # what a property in each unit may be converted from

# The names by which log software knows these, and their descriptions. Any other property keeps its own.
_MNEMONICS = {
    "interfaces": ("DEPT", "Top of the layer"),
    "velocity": ("VP", "P-wave velocity"),
    "shear_velocity": ("VS", "S-wave velocity, 0 in a fluid"),
    "density": ("RHOB", "Bulk density"),
    "q": ("Q", "Quality factor, null for no attenuation"),
}
# The standard requires the empty items too.
_LAS_HEADER = """~Version
VERS. 2.0 : CWLS log ASCII standard
WRAP. NO : One line per depth
~Well
STRT.M {first!r} : First depth
STOP.M {last!r} : Last depth
STEP.M 0 : Uneven steps
NULL. {null} : Null value
COMP. :
WELL. :
FLD. :
LOC. :
CTRY. :
SRVC. :
DATE. :
UWI. :
~Curve
{curves}
~Other
A layered model: each row holds from its depth down to the next.
~ASCII"""


def read_model(path: FilePath, *, spacing: ArrayLike | None = None, shape: Sequence[int] | None = None) -> Any:
    """Read a `LayeredModel` or a `GridModel`, as `write_model` writes them.

    Layers come from a table, a LAS file or Geopsy's form, with a row for each. The columns are the layer's top or
    thickness and its velocity, and perhaps its density, Q and shear velocity. Stated units become m, m/s and kg/m³.
    Nothing is guessed or treated as missing, so a model in other consistent units is unchanged.

    A grid comes from .npy as (depth, distance), from SEG-Y or SU with a trace for each column, from netCDF with axes
    called z and x, or from headerless float32.

    Args:
        spacing: of a grid's nodes, m: one number, or (down, across). Only netCDF and our own SEG-Y state it.
        shape: (depth, distance) of a headerless grid, whether it is stored by rows or by columns.
    """
    if (path := existing(path)).suffix.lower() in GRID_SUFFIXES or shape is not None:
        return read_grid(path, spacing, shape)
    if spacing is not None:
        raise InputError(f"spacing: {path.name} is read as a table of layers. For a headerless grid, give shape too.")
    profile = open_profile(path)
    tops, arrays, sources = profile.depth, {}, {}
    for name, row in PROPERTIES.items():
        if options := [curve for curve in naming.curves_of(name, profile.curves) if not naming.is_sonic(curve)]:
            arrays[name], sources[name] = _column(options[0], row), options[0]
    advice = "If it is a well log or a checkshot, read it as a log and block it."
    if "velocity" not in arrays:
        raise InputError(
            f"{path.name} has no velocity column (it has: {listing(profile.curves) or 'only depth'}). {advice}"
        )
    profile.sheet.require(tops >= 0, "the layer's top must be a depth of 0 or more.")
    profile.sheet.require(
        np.diff(tops, prepend=0) >= 0, "this layer's top is above the last. List them from the top down."
    )
    if shot := checkshots.instead_of(profile, sources["velocity"], arrays["velocity"]):
        raise InputError(f"{path.name} is no table of layers. {shot.notes[-1]} {advice}")
    return LayeredModel(interfaces=tops[1:], **arrays)


def _column(curve: Curve, row: Property) -> np.ndarray:
    values = curve.load()
    if row.infinite:
        values = np.where(np.isnan(values), np.inf, values)
    curve.sheet.require(row.allows(values), f"{curve.text} must be {row.rule}.")
    units = _UNITS.get(row.unit, {unit_key(row.unit): 1.0})
    return values * curve.factor(units, curve.sheet.name, _heading(row)) if row.unit else values


def write_model(path: FilePath, model: LayeredModel | GridModel | Result) -> None:
    """Write one model as CSV (.csv), LAS 2.0 (.las) or in Geopsy's form (.txt or .model), whole or not at all.

    Given a result, the CSV also has the low and high ends of the interval of each value that was searched for.
    A grid goes to netCDF (.nc), or its velocity alone to SEG-Y (.sgy), .npy, or float32 by rows (.bin).
    """
    layers = model.model if isinstance(model, Result) else model
    if isinstance(layers, GridModel):
        return write_grid(path, layers)
    suffix = chosen_suffix(path, (".csv", ".las", ".txt", ".model"))
    if not isinstance(layers, LayeredModel) or layers.batch_shape:
        raise InputError("model: expected one LayeredModel. Pick one from a batch, or block a log first.")
    columns = layer_columns(layers)
    if suffix != ".csv":
        write_lines(path, _las_lines(columns) if suffix == ".las" else geopsy_lines(layers))
        return
    headed = {_heading(ARRAYS[name]): values for name, values in columns.items()}
    if isinstance(model, Result):
        headed |= _intervals(model, list(columns))
    _write_csv(path, headed)


def write_log(path: FilePath, log: Log) -> None:
    """A log's samples as CSV, with an empty cell where one is missing."""
    _write_csv(path, {"depth (m)": log.depth} | {_heading(PROPERTIES[name]): v for name, v in logged(log).items()})


def _write_csv(path: FilePath, columns: dict[str, np.ndarray]) -> None:
    rows = np.transpose(list(columns.values())).tolist()
    write_lines(path, [",".join(columns), *(",".join("" if np.isnan(v) else repr(v) for v in row) for row in rows)])


def _intervals(result: Result, names: list[str]) -> dict[str, np.ndarray]:
    frame, ends = result.to_dataframe(), {}
    for name in names:
        for end in ("low", "high"):
            column = f"{'top' if name == 'interfaces' else name}_{end}"
            if column in frame and frame[column].notna().any():
                ends[_heading(ARRAYS[name], end)] = frame[column].to_numpy(float)
    return ends


def _heading(row: Property, end: str = "") -> str:
    """Such as "density (kg/m3)" or "velocity_low (m/s)"."""
    name = "top" if row.name == "interfaces" else row.name
    return f"{name}{'_' + end if end else ''}{f' ({_ascii(row.unit)})' if row.unit else ''}"


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text.replace("µ", "u")).encode("ascii", "ignore").decode()


def _las_lines(columns: dict[str, np.ndarray]) -> list[str]:
    rows, curves = np.transpose(list(columns.values())).tolist(), []
    for name in columns:
        mnemonic, remark = _MNEMONICS.get(name, (name.upper(), _ascii(ARRAYS[name].words)))
        unit = re.sub(r"\s", "", _ascii(ARRAYS[name].unit).upper())
        curves.append(f"{f'{mnemonic}.{unit}':<12}: {remark}")
    header = _LAS_HEADER.format(first=rows[0][0], last=rows[-1][0], null=_NULL, curves="\n".join(curves))
    return [header, *(" ".join(f"{_NULL if value == np.inf else value!r:>20}" for value in row) for row in rows)]
