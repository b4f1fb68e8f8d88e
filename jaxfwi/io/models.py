"""A result's model and bounds as the variables of a dataset, and back."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS, SEARCHED
from jaxfwi.inversion.result import Result
from jaxfwi.provenance import as_json


def netcdf_unit(quantity: str) -> str:
    """A quantity's unit in plain letters, as netCDF's conventions write it."""
    return SEARCHED[quantity].unit.replace("³", "3") or "1"


def earth_of(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables, and the attributes."""
    variables: dict[str, Any]
    if isinstance(result.model, GridModel):
        variables = {str(name): each for name, each in result.model.to_xarray().variables.items()} | {
            "seen": (("z", "x"), result.seen)
        }
        grid = {"spacing": result.model.spacing, "bounds": vars(result.bounds)}
        return variables, {"grid": json.dumps(as_json(grid))}
    variables = {}
    for name, rows in ranges_of(result.bounds).items():
        along, units = "interface" if name == "interfaces" else "layer", {"units": netcdf_unit(name)}
        if name in ARRAYS:
            variables[name] = along, getattr(result.model, name), units
        variables[f"{name}_bounds"] = (along, "end"), rows, units
    return variables, {"increasing": int(result.bounds.increasing)}


def earth_in(data: xr.Dataset) -> dict[str, Any]:
    """The fields of a `Result` that `earth_of` stored."""
    arrays: dict[str, Any] = {name: data[name].values for name in ARRAYS if name in data}
    if "grid" in data.attrs:
        grid = json.loads(data.attrs["grid"])
        model = GridModel(spacing=grid["spacing"], origin=(data["z"][0], data["x"][0]), **arrays)
        return {"model": model, "bounds": GridBounds(**grid["bounds"]), "seen": np.asarray(data["seen"].values, bool)}
    ranges: dict[str, Any] = {name: data[f"{name}_bounds"].values for name in SEARCHED if f"{name}_bounds" in data}
    return {"model": LayeredModel(**arrays), "bounds": Bounds(**ranges, increasing=bool(data.attrs["increasing"]))}
