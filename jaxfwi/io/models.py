"""A result's model and bounds as the variables of a dataset, and back."""

import json
from typing import Any

import xarray as xr

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS, SEARCHED
from jaxfwi.inversion.result import Result
from jaxfwi.provenance import as_json


def units_of(quantity: str) -> dict[str, str]:
    """A variable's attributes: its unit in plain letters, as netCDF's conventions write it."""
    return {"units": SEARCHED[quantity].unit.replace("³", "3") or "1"}


def axis_of(name: str) -> str:
    """The dimension along which a layered model's array lies."""
    return "interface" if name == "interfaces" else "layer"


def earth_of(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables, and the attributes."""
    variables: dict[Any, Any] = {}
    if isinstance(result.model, GridModel):
        variables = {**result.model.to_xarray().variables, "seen": (("z", "x"), result.seen)}
        grid = {"spacing": result.model.spacing, "bounds": vars(result.bounds)}
        return variables, {"grid": json.dumps(as_json(grid))}
    for name, rows in ranges_of(result.bounds).items():
        along = axis_of(name)
        units = units_of(name)
        if name in ARRAYS:
            variables[name] = along, getattr(result.model, name), units
        variables[f"{name}_bounds"] = (along, "end"), rows, units
    return variables, {"increasing": int(result.bounds.increasing)}


def values_in(data: xr.Dataset, names: Any, pattern: str = "{}") -> dict[str, Any]:
    """The arrays of those `names` that the dataset has. `pattern` turns a name into that of its variable."""
    return {name: data[key].values for name in names if (key := pattern.format(name)) in data}


def earth_in(data: xr.Dataset) -> dict[str, Any]:
    """The model and the bounds of a result or a posterior, and what the data see of a grid."""
    arrays = values_in(data, ARRAYS)
    if "grid" in data.attrs:
        grid = json.loads(data.attrs["grid"])
        model = GridModel(spacing=grid["spacing"], origin=(data.z[0], data.x[0]), **arrays)
        return {"model": model, "bounds": GridBounds(**grid["bounds"]), "seen": data.seen.values.astype(bool)}
    flags = {name: bool(data.attrs.get(name)) for name in ("increasing", "auto")}
    return {"model": LayeredModel(**arrays), "bounds": Bounds(**values_in(data, SEARCHED, "{}_bounds"), **flags)}
