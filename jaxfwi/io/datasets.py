"""Results, their models and studies as xarray datasets, in the layout that `docs/reference/format.md` describes."""

import json
from dataclasses import astuple, fields
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.parameters import Parameters
from jaxfwi.earth.properties import ARRAYS, SEARCHED
from jaxfwi.inversion.result import OwnUnknowns, Result
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.objective.findings import OPENINGS, Finding, FittedValues, Severity, Status
from jaxfwi.optimize.driver import INTERRUPTED, Phase
from jaxfwi.optimize.history import History
from jaxfwi.posterior.local import Uncertainty
from jaxfwi.provenance import FORMAT_VERSION, as_json
from jaxfwi.saved import Saved
from jaxfwi.studies import histories
from jaxfwi.studies.summary import Study
from jaxfwi.waves.wavelets import SampledWavelet

_NUMBERS = ("misfit", "gain", "reach", "compile_seconds")
_TRACES = ("observed", "modelled")
_POSITIONS = "receivers", "offsets", "shots"
UNITS = {name: {"units": "m"} for name in ("reach", "receivers", "offsets", "position")}  # as attributes
_HISTORY = {"points": ("evaluation", "parameter"), "simplex": ("step", "vertex")}
_PICKS = ("frequency", "velocity", "error")
_KINDS = ("mode", "wave", "group")
_PHASES = [field.name for field in fields(Phase)]
_JSON = ("settings", "warnings", "versions", "job", "title")  # JSON keeps any character, which HDF5 text does not


def from_result(result: Result) -> xr.Dataset:
    def stored(names: tuple[str, ...], along: Any) -> dict[str, Any]:
        """Those of the fields that this result has."""
        return {name: (along, value, UNITS.get(name)) for name in names if (value := getattr(result, name)) is not None}

    variables, described = earth_of(result)
    variables |= stored(_NUMBERS, ()) | stored(_TRACES, ("trace", "time")) | _of_curves(result)
    for number, fit in enumerate(result.fits, 1):
        along = [f"observations_{number}_axis_{axis}" for axis in range(fit.observed.ndim)]
        variables |= {f"observations_{number}_{name}": (along, getattr(fit, name)) for name in FittedValues._fields[1:]}
    parameters = result.parameters
    runs = result.runs
    for name in parameters.columns.drop("spread"):
        variables[f"parameter_{name}"] = "parameter", parameters[name].to_numpy()
    correlation = result._uncertainty.correlation  # noqa: SLF001
    variables["parameter_correlation"] = ("parameter", "other")[: correlation.ndim], correlation
    for name, values in vars(result.history).items():
        variables[f"history_{name}"] = _HISTORY.get(name, "evaluation"), values
    for name in ("seed", "misfit", "evaluations"):
        variables[f"run_{name}"] = "run", runs[name]
    variables["run_values"] = ("run", "parameter"), runs[parameters.index].to_numpy(float)
    for name, values in zip(_PHASES, zip(*map(astuple, result.phases.values()), strict=True), strict=True):
        variables[f"phase_{name}"] = "phase", np.array(values)
    if wavelet := result.wavelet:
        variables["wavelet"] = "lag", wavelet.values, {"dt": wavelet.dt, "start": wavelet.start}
    coordinates = stored(_POSITIONS, "trace") | {
        "parameter": np.array(parameters.index, str),
        "phase": np.array(list(result.phases), str),
        "trace": result.trace_numbers,
        "time": ("time", result.time, {"long_name": "time (s)"}),
    }
    attributes = {name: getattr(result, name) for name in ("method", "solver", "seed", "message")} | described
    attributes.update(converged=int(result.converged), handover=result.handover or "", notes=json.dumps(result.notes))
    attributes.update(status=str(result.status), findings=json.dumps(result.findings))
    attributes.update(observations=json.dumps([fit.name for fit in result.fits]))
    if own := result._own:  # noqa: SLF001
        variables["parameter_bounds"] = ("parameter", "end"), own.ranges
        variables["parameter_slopes"] = ("parameter", "model_value"), own.slopes
    return xr.Dataset(variables, coordinates, header_of("result", result) | attributes)


def to_result(data: xr.Dataset) -> Result:
    phases = map(Phase, *(data[f"phase_{name}"].values.tolist() for name in _PHASES))
    history = values_in(data, [field.name for field in fields(History)], "history_{}")
    pulse = data.get("wavelet")
    plain: dict[str, Any] = {name: str(data.attrs[name]) for name in ("method", "solver", "message")}
    plain |= values_in(data, ("time", *_TRACES, *_POSITIONS))
    plain |= {name: float(data[name]) if name in data else None for name in _NUMBERS}
    if "average_errors" in data:
        plain["_average_errors"] = data["average_errors"].values
    if "parameter_slopes" in data:
        names = data["parameter"].values.tolist()
        plain["_own"] = OwnUnknowns(names, data["parameter_bounds"].values, data["parameter_slopes"].values)
    return Result(
        **earth_in(data),
        **plain,
        **_curves_in(data),
        seed=int(data.attrs["seed"]),
        status=status_in(data),
        findings=tuple(
            Finding(code, text, Severity(level)) for code, text, level in json.loads(data.attrs.get("findings", "[]"))
        ),
        fits=tuple(
            FittedValues(name, **values_in(data, FittedValues._fields, f"observations_{number}_{{}}"))
            for number, name in enumerate(json.loads(data.attrs.get("observations", "[]")), 1)
        ),
        handover=data.attrs["handover"] or None,
        notes=json.loads(data.attrs.get("notes", "{}")),
        phases=dict(zip(data["phase"].values.tolist(), phases, strict=True)),
        history=History(**history | {"phase": history["phase"].astype(str)}),
        trace_numbers=data["trace"].values,
        wavelet=None
        if pulse is None
        else SampledWavelet(pulse.values, kind="source" if "seen" in data else "pulse", **pulse.attrs),
        _uncertainty=Uncertainty(**values_in(data, Uncertainty._fields, "parameter_{}")),
        _repeats=values_in(data, ("seed", "misfit", "evaluations", "values"), "run_{}"),
        **from_header(data),
    )


def status_in(data: xr.Dataset) -> Status:
    """Of a result or a posterior. Before format 4 it was told only by the message."""
    if "status" in data.attrs or data.attrs["converged"]:
        return Status(data.attrs.get("status", Status.CONVERGED))
    message = str(data.attrs["message"])
    if message == INTERRUPTED.message or message.endswith("it was interrupted."):
        return Status.INTERRUPTED
    return next((status for status, opening in OPENINGS.items() if message.startswith(opening)), Status.UNFINISHED)


def _of_curves(result: Result) -> dict[str, Any]:
    """The picks of all curves, end to end."""
    if not (curves := result.curves):
        return {}
    picks = {name: [getattr(curve, name) for curve in curves] for name in _PICKS} | {"modelled": result.modelled_curves}
    picks["curve"] = [np.full(len(curve.frequency), index) for index, curve in enumerate(curves)]
    kinds: dict[str, Any] = {
        f"curve_{name}": ("curve", np.array([getattr(curve, name) for curve in curves])) for name in _KINDS
    }
    kinds["average_errors"] = ("depth_and_error", "averaged_to"), result._average_errors  # noqa: SLF001
    return kinds | {f"pick_{name}": ("pick", np.concatenate(arrays)) for name, arrays in picks.items()}


def _curves_in(data: xr.Dataset) -> dict[str, Any]:
    each = [data.isel(pick=data["pick_curve"].values == i, curve=i) for i in range(data.sizes.get("curve", 0))]
    curves = tuple(
        Curve(**values_in(own, _PICKS, "pick_{}"), **{name: own[f"curve_{name}"].item() for name in _KINDS})
        for own in each
    )
    return {"curves": curves, "modelled_curves": tuple(own["pick_modelled"].values for own in each)}


def from_study(study: Study) -> xr.Dataset:
    runs = study.runs if study.truth else study.runs.drop(columns="success")
    variables = columns_along("row", runs)
    if len(study.history):
        entries = histories.with_row_numbers(study.runs, study.history)
        variables |= {f"history.{name}": ("entry", entries[name]) for name in ("row", *histories.MEASURES)}
    attributes = {"truth": json.dumps(study.truth), "columns": json.dumps(list(study.runs))}
    return xr.Dataset(variables, attrs=header_of("study", study) | attributes)


def to_study(data: xr.Dataset) -> Study:
    columns = {}
    for name in json.loads(data.attrs["columns"]):
        variable = _variable(name) if data.attrs["format_version"] > 2 else name
        missing = name == "success" and variable not in data
        columns[name] = pd.array([None] * data.sizes["row"], "boolean") if missing else data[variable].values
    runs = pd.DataFrame(columns)
    kept = "history.row" in data
    row, *measures = (data[f"history.{name}"].values if kept else np.zeros(0) for name in ("row", *histories.MEASURES))
    history = histories.of_rows(runs, row.astype(int), measures)
    return Study(runs=runs, history=history, truth=json.loads(data.attrs["truth"]), **from_header(data))


def columns_along(dimension: str, table: pd.DataFrame) -> dict[str, tuple[str, np.ndarray]]:
    """A variable for each column of the table, which holds numbers or else text."""
    kinds = {name: None if table[name].dtype.kind in "biuf" else str for name in table}
    return {_variable(name): (dimension, table[name].to_numpy(kind)) for name, kind in kinds.items()}


def _variable(column: str) -> str:
    """A column's name as netCDF allows it, and unlike any other: signs are written as in a web address."""
    return quote(column, safe="").replace(".", "%2E") + "%" * (column in ("row", "entry"))


def header_of(kind: str, saved: Saved) -> dict[str, Any]:
    texts = {name: json.dumps(getattr(saved, name), ensure_ascii=False) for name in _JSON}
    return {"jaxfwi_kind": kind, "format_version": FORMAT_VERSION, **texts}


def from_header(data: xr.Dataset) -> dict[str, Any]:
    header = {name: json.loads(data.attrs[name]) for name in _JSON}
    return header | {"warnings": tuple(header["warnings"])}


def earth_of(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """A result's model and bounds, as variables and attributes."""
    variables: dict[Any, Any] = {}
    if isinstance(result.model, dict):
        return unknowns_of(result.model, result.bounds, ())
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


def unknowns_of(
    model: dict[str, np.ndarray], parameters: Parameters, along: tuple[str, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The same for `Parameters` with no model. They are numbered, since netCDF does not allow every name."""
    variables = {}
    for number, name in enumerate(parameters.ranges, 1):
        variables[f"unknown_{number}"] = (*along, f"unknown_{number}_index")[: np.ndim(model[name])], model[name]
    return variables, {"unknowns": json.dumps(as_json(parameters.ranges))}


def earth_in(data: xr.Dataset) -> dict[str, Any]:
    """The model and the bounds of a result or a posterior, and what the data see of a grid."""
    if "unknowns" in data.attrs:
        ranges = json.loads(data.attrs["unknowns"])
        model = {name: data[f"unknown_{number}"].values[()] for number, name in enumerate(ranges, 1)}
        return {"model": model, "bounds": Parameters(ranges)}
    arrays = values_in(data, ARRAYS)
    if "grid" in data.attrs:
        grid = json.loads(data.attrs["grid"])
        grid_model = GridModel(spacing=grid["spacing"], origin=(data.z[0], data.x[0]), **arrays)
        return {"model": grid_model, "bounds": GridBounds(**grid["bounds"]), "seen": data.seen.values.astype(bool)}
    flags = {name: bool(data.attrs.get(name)) for name in ("increasing", "auto")}
    return {"model": LayeredModel(**arrays), "bounds": Bounds(**values_in(data, SEARCHED, "{}_bounds"), **flags)}


def values_in(data: xr.Dataset, names: Any, pattern: str = "{}") -> dict[str, Any]:
    """The arrays of those `names` that the dataset has. `pattern` turns a name into that of its variable."""
    return {name: data[key].values for name in names if (key := pattern.format(name)) in data}


def units_of(quantity: str) -> dict[str, str]:
    """A variable's attributes: its unit in plain letters, as netCDF's conventions write it."""
    return {"units": SEARCHED[quantity].unit.replace("³", "3") or "1"}


def axis_of(name: str) -> str:
    """The dimension along which a layered model's array lies."""
    return "interface" if name == "interfaces" else "layer"
