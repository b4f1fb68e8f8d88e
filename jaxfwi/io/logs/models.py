"""Model files: a row for each layer, as CSV or LAS."""

import unicodedata
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.atomic import replacing
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel, layer_columns
from jaxfwi.earth.properties import ARRAYS, PROPERTIES, Property
from jaxfwi.errors import InputError
from jaxfwi.inversion.result import Result, cells_of
from jaxfwi.io.formats import chosen_suffix
from jaxfwi.io.grids import GRID_SUFFIXES, grid_in_table, read_grid, write_grid
from jaxfwi.io.logs import checkshots, naming
from jaxfwi.io.logs.geopsy import geopsy_lines
from jaxfwi.io.logs.log import Log, logged
from jaxfwi.io.logs.profiles import open_profile
from jaxfwi.io.text.decoding import FilePath, existing
from jaxfwi.io.text.sheet import Column
from jaxfwi.io.text.units import listing

_NULL = -999.25

# The names by which log software knows these, and their descriptions. Every other property keeps its own.
_LAS_CURVES = {
    "interfaces": "DEPT.M      : Top of the layer",
    "velocity": "VP.M/S      : P-wave velocity",
    "shear_velocity": "VS.M/S      : S-wave velocity, 0 in a fluid",
    "density": "RHOB.KG/M3  : Bulk density",
    "q": "Q.          : Quality factor, null for no attenuation",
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
    called z and x, from a table with a row for each x and z, or from headerless float32. Stated units, directions and
    positions are kept to.

    Args:
        spacing: of a grid's nodes, m: one number, or (down, across). NetCDF, tables and our own SEG-Y state it.
        shape: (depth, distance) of a headerless grid, whether it is stored by rows or by columns.
    """
    if (path := existing(path)).suffix.lower() in GRID_SUFFIXES or shape is not None:
        return read_grid(path, spacing, shape)
    if grid := grid_in_table(path, spacing):
        return grid
    if spacing is not None:
        raise InputError(f"spacing: {path.name} is read as a table of layers. For a headerless grid, give shape too.")
    profile = open_profile(path)
    tops = profile.depth
    curves = [curve for curve in profile.curves if not naming.is_sonic(curve)]
    sources = {name: curve for name in PROPERTIES for curve in naming.curves_of(name, curves)[:1]}
    arrays = {name: _column(curve, PROPERTIES[name]) for name, curve in sources.items()}
    advice = "If it is a well log or a checkshot, read it as a log and block it."
    if "velocity" not in arrays:
        raise InputError(
            f"{path.name} has no velocity column (it has: {listing(profile.curves) or 'only depth'}). {advice}"
        )
    profile.sheet.require(
        np.diff(tops, prepend=0) >= 0, "the layer's top must be a depth, of 0 or more. List layers from the top down."
    )
    if shot := checkshots.instead_of(profile, sources["velocity"], arrays["velocity"]):
        raise InputError(f"{path.name} is no table of layers. {shot.notes[-1]} {advice}")
    return LayeredModel(interfaces=tops[1:], **arrays)


def _column(curve: Column, row: Property) -> np.ndarray:
    values = curve.load()
    if row.infinite:
        values = np.where(np.isnan(values), np.inf, values)
    curve.sheet.require(row.allows(values), f"{curve.text} must be {row.rule}.")
    return values * naming.factor_to_si(row.name, curve, curve.sheet.name)


def write_model(path: FilePath, model: LayeredModel | GridModel | Result, quantity: str | None = None) -> None:
    """Write one model as CSV (.csv), LAS 2.0 (.las) or in Geopsy's form (.txt or .model), whole or not at all.

    Given a result, CSV and netCDF also have the ends of the interval of each value that was searched for.
    A grid goes to netCDF (.nc), or to CSV with a row for each cell. One `quantity` of it, by default P velocity,
    goes to SEG-Y (.sgy), .npy, or float32 by rows (.bin).
    """
    layers = model.model if isinstance(model, Result) else model
    if not isinstance(layers, LayeredModel | GridModel) or layers.batch_shape:
        raise InputError("model: expected one LayeredModel or GridModel. Pick one from a batch, or block a log first.")
    if isinstance(layers, GridModel):
        return write_grid(path, layers, cells_of(model) if isinstance(model, Result) else layers.to_xarray(), quantity)
    if quantity:
        raise InputError("quantity: layers are written with all their properties. Leave it out.")
    suffix = chosen_suffix(path, (".csv", ".las", ".txt", ".model"))
    columns = layer_columns(layers)
    if suffix != ".csv":
        lines = _las_lines(columns) if suffix == ".las" else geopsy_lines(layers)
        with replacing(path) as temporary:
            temporary.write_bytes("\n".join([*lines, ""]).encode())
        return
    headed = {_heading(ARRAYS[name]): values for name, values in columns.items()}
    if isinstance(model, Result):
        frame = model.to_dataframe().dropna(axis=1, how="all")
        for name, end in product(columns, ("_low", "_high")):
            heading = _heading(ARRAYS[name], end)
            if (values := frame.get(heading.split()[0])) is not None:
                headed[heading] = values.to_numpy(float)
    _write_csv(path, headed)


def write_log(path: FilePath, log: Log) -> None:
    """A log's samples as CSV, with an empty cell where one is missing."""
    _write_csv(path, {"depth (m)": log.depth} | {_heading(PROPERTIES[name]): v for name, v in logged(log).items()})


def _write_csv(path: FilePath, columns: dict[str, np.ndarray]) -> None:
    import pandas as pd

    with replacing(path) as temporary:
        pd.DataFrame(columns).to_csv(temporary, index=False, lineterminator="\n")


def _heading(row: Property, end: str = "") -> str:
    """Such as "density (kg/m3)" or "velocity_low (m/s)"."""
    return f"{row.name.replace('interfaces', 'top')}{end} ({_ascii(row.unit)})".removesuffix(" ()")


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text.replace("µ", "u")).encode("ascii", "ignore").decode()


def _las_lines(columns: dict[str, np.ndarray]) -> list[str]:
    rows = np.transpose([*columns.values()]).tolist()
    curves = (_LAS_CURVES.get(name, f"{name.upper()}.{ARRAYS[name].unit.replace(' ', '')} :") for name in columns)
    header = _LAS_HEADER.format(first=rows[0][0], last=rows[-1][0], null=_NULL, curves=_ascii("\n".join(curves)))
    return [header, *(" ".join(f"{_NULL if value == np.inf else value!r:>20}" for value in row) for row in rows)]
