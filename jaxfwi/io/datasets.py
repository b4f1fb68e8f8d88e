"""Results, their models and studies as xarray datasets, in the layout that `docs/reference/format.md` describes."""

import json
from collections.abc import Collection, Iterable
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import LayeredModel, with_arrays
from jaxfwi.earth.parameters import Parameters
from jaxfwi.earth.properties import ARRAYS, SEARCHED
from jaxfwi.earth.protocols import Model
from jaxfwi.inversion.result import COLUMNS, Investigation, Repeats, Result, SearchRecord, cells_of
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.objective.findings import OPENINGS, Finding, FittedTraces, FittedValues, Review, Severity, Status
from jaxfwi.optimize.driver import INTERRUPTED, Phase
from jaxfwi.optimize.history import History
from jaxfwi.posterior.ensemble import Posterior
from jaxfwi.posterior.local import Estimates
from jaxfwi.provenance import FORMAT_VERSION, as_json
from jaxfwi.saved import Saved
from jaxfwi.studies import histories
from jaxfwi.studies.summary import Study
from jaxfwi.waves.wavelets import SampledWavelet

_POSITIONS = "receivers", "offsets", "shots"
# The attributes of some variables.
UNITS = {name: {"units": "m"} for name in ("reach", "receivers", "offsets", "position", "sharp_interfaces")}
UNITS["time"] = {"long_name": "time (s)"}
# For each record, what its variables' names begin with; and the fields that are variables, with their dimensions.
# A field that is None is not stored, and one that a file lacks keeps its default.
_VARIABLES: dict[type, tuple[str, dict[str, str]]] = {
    Result: ("", {"misfit": "", "compile_seconds": ""}),
    Posterior: ("", {"misfits": "model", "interfaces": "model sharp"}),
    Investigation: (
        "",
        {"reach": "", "seen": "z x", "average_errors": "depth_and_error averaged_to"}
        | {"average_depths": "average_depth", "averages": "averaged end_or_median average_depth x"},
    ),
    FittedTraces: (
        "",
        dict.fromkeys(["observed", "modelled", "trace_numbers", *_POSITIONS], "trace time")
        | {"time": "time", "gain": "", "positions": "trace end"},
    ),
    Estimates: (
        "parameter_",
        dict.fromkeys([*COLUMNS, "correlation"], "parameter other")
        | {"bounds": "parameter end", "slopes": "parameter model_value"},
    ),
    History: ("history_", dict.fromkeys(History.__annotations__, "evaluation parameter") | {"simplex": "step vertex"}),
    Repeats: ("run_", dict.fromkeys(Repeats._fields, "run parameter")),
}
_RENAMED = {"trace_numbers": "trace", "misfits": "misfit", "interfaces": "sharp_interfaces"}
# The fields that are plain attributes.
_ATTRIBUTES: dict[type, tuple[str, ...]] = {
    Result: ("message",),
    Posterior: ("message", "chains", "layers", "reach", "r_hat", "effective_draws", "seed", "evaluations", "seconds"),
    SearchRecord: ("method", "solver", "seed"),
}
# The fields of records that are laid end to end, by their dimension.
_ROWS = {"phase": Phase.__annotations__, "pick": ("frequency", "velocity", "error"), "curve": ("mode", "wave", "group")}
_JSON = ("settings", "warnings", "versions", "job", "title")  # JSON keeps any character, which HDF5 text does not


def stored(saved: Result | Posterior, model: Model, records: Iterable[object], **as_text: object) -> xr.Dataset:
    """All that the tables above list of a result or a posterior and of its `records`, with its model and its header.

    What is given `as_text` becomes attributes in JSON.
    """
    data = _of_earth(saved, model)
    plain: dict[str, object] = {}
    for record in saved, *records:
        prefix, fields = _VARIABLES.get(type(record), ("", {}))
        for field, dimensions in fields.items():
            if (value := getattr(record, field)) is not None:
                name = _RENAMED.get(field, prefix + field)
                data[name] = dimensions.split()[: np.ndim(value)], value, UNITS.get(name)
        plain |= {name: getattr(record, name) for name in _ATTRIBUTES.get(type(record), ())}
    # A message may quote a name of the user's that HDF5 cannot hold. This copy then keeps it.
    as_text["exact"] = {name: value for name, value in plain.items() if not str(value).isprintable()}
    plain |= {name: json.dumps(value) for name, value in as_text.items()}
    header = header_of(type(saved).__name__.lower(), saved)
    return data.assign_attrs(header | plain, status=str(saved.status), converged=int(saved.converged))


def fields_in(data: xr.Dataset, record: type) -> dict[str, Any]:
    """The inverse of `stored`, for one kind of record."""
    prefix, fields = _VARIABLES.get(record, ("", {}))
    names = {field: name for field in fields if (name := _RENAMED.get(field, prefix + field)) in data}
    found = {field: data[name].values if data[name].ndim else data[name].item() for field, name in names.items()}
    attributes = data.attrs | text_in(data, "exact", {})
    return found | {name: as_json(attributes[name]) for name in _ATTRIBUTES.get(record, ())}


def text_in(data: xr.Dataset, name: str, default: object = ()) -> Any:
    """An attribute in JSON, or the `default` if the file is of a format that had none."""
    return json.loads(data.attrs[name]) if name in data.attrs else default


def from_result(result: Result) -> xr.Dataset:
    search, names, curves = result.search, result.estimates.names, result.curves
    records = result.review.traces, result.estimates, result.investigation, search, search.history, search.repeats
    observations = [fit.name for fit in result.fits]
    data = stored(
        result,
        result.model,
        records,
        names=names,
        notes=result.notes,
        findings=result.findings,
        observations=observations,
    )
    if isinstance(result.model, GridModel):
        data.update(cells_of(result))
    data.update(
        _end_to_end("phase", result.phases.values()) | _end_to_end("pick", curves) | _end_to_end("curve", curves)
    )
    if curves:
        data["pick_modelled"] = "pick", np.hstack(result.modelled_curves)
        data["pick_curve"] = "pick", np.repeat(range(len(curves)), [len(curve.frequency) for curve in curves])
    for number, fit in enumerate(result.fits, 1):
        along = [f"observations_{number}_axis_{axis}" for axis in range(fit.observed.ndim)]
        data.update({f"observations_{number}_{name}": (along, getattr(fit, name)) for name in fit._fields[1:]})
    if wavelet := result.wavelet:
        data["wavelet"] = "lag", wavelet.values, {"dt": wavelet.dt, "start": wavelet.start}
    data = data.assign_coords(parameter=np.array(names, str), phase=np.array(list(result.phases), str))
    return data.set_coords(data.keys() & _POSITIONS).assign_attrs(handover=result.handover or "")


def to_result(data: xr.Dataset) -> Result:
    traces, history = fields_in(data, FittedTraces), fields_in(data, History)
    if "wavelet" in data:
        traces["wavelet"] = SampledWavelet(
            data.wavelet, kind="source" if "seen" in data else "pulse", **data.wavelet.attrs
        )
    curves = []
    for index, kind in enumerate(_rows_in(data, "curve")):
        own = data.isel(pick=data.pick_curve == index)
        curves.append((Curve(**values_in(own, _ROWS["pick"], "pick_{}"), **kind), own.pick_modelled.values))
    fits = (
        FittedValues(name, **values_in(data, FittedValues._fields, f"observations_{number}_{{}}"))
        for number, name in enumerate(text_in(data, "observations"), 1)
    )
    findings = [Finding(code, text, Severity(level)) for code, text, level in text_in(data, "findings")]
    model, bounds = earth_in(data)
    ends = {end: found for end in ("low", "high") if (found := values_in(data, ARRAYS, "{}_" + end))}
    return Result(
        model=model,
        bounds=bounds,
        status=status_in(data),
        review=Review(findings, FittedTraces(**traces), tuple(curves), tuple(fits)),
        estimates=Estimates(text_in(data, "names", data.parameter.values.tolist()), **fields_in(data, Estimates)),
        investigation=Investigation(
            **fields_in(data, Investigation), **{end: with_arrays(model, **ends[end]) for end in ends}
        ),
        search=SearchRecord(
            handover=data.handover or None,
            notes=text_in(data, "notes", {}),
            phases={
                str(name): Phase(**row) for name, row in zip(data.phase.values, _rows_in(data, "phase"), strict=True)
            },
            history=History(**history | {"phase": history["phase"].astype(str)}),
            repeats=Repeats(**fields_in(data, Repeats)),
            **fields_in(data, SearchRecord),
        ),
        **fields_in(data, Result) | from_header(data),
    )


def status_in(data: xr.Dataset) -> Status:
    """Of a result or a posterior. Before format 4 it was told only by the message."""
    if "status" in data.attrs or data.converged:
        return Status(data.attrs.get("status", Status.CONVERGED))
    if data.message.endswith((INTERRUPTED.message, "it was interrupted.")):
        return Status.INTERRUPTED
    return next((status for status, opening in OPENINGS.items() if data.message.startswith(opening)), Status.UNFINISHED)


def _end_to_end(along: str, records: Collection[object]) -> dict[str, tuple[str, np.ndarray]]:
    """A variable for each of some records' fields."""
    return {
        f"{along}_{name}": (along, np.hstack([getattr(one, name) for one in records]))
        for name in _ROWS[along]
        if records
    }


def _rows_in(data: xr.Dataset, along: str) -> list[dict]:
    """The inverse, where each record has one value of each."""
    return pd.DataFrame(values_in(data, _ROWS[along], along + "_{}")).to_dict("records")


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


def header_of(kind: str, saved: Saved) -> dict[str, object]:
    texts = {name: json.dumps(getattr(saved, name), ensure_ascii=False) for name in _JSON}
    return {"jaxfwi_kind": kind, "format_version": FORMAT_VERSION, **texts}


def from_header(data: xr.Dataset) -> dict[str, Any]:
    header = {name: json.loads(data.attrs[name]) for name in _JSON}
    return header | {"warnings": tuple(header["warnings"])}


def _of_earth(saved: Result | Posterior, model: Model) -> xr.Dataset:
    """A result's model or a posterior's batch of them, and the bounds."""
    bounds, batch = saved.bounds, ("model",) * isinstance(saved, Posterior)
    match model:
        case GridModel():  # every format has listed the nodes and the density, even where they are None
            given = {
                name: value for name, value in vars(bounds).items() if value is not None or name in ("nodes", "density")
            }
            return model.to_xarray().assign_attrs(grid=json.dumps(as_json({"spacing": model.spacing, "bounds": given})))
        case dict():  # its unknowns are numbered, since netCDF does not allow every name
            variables = {
                f"unknown_{number}": ((*batch, f"unknown_{number}_index")[: np.ndim(model[name])], model[name])
                for number, name in enumerate(bounds.ranges, 1)
            }
            return xr.Dataset(variables, attrs={"unknowns": json.dumps(as_json(bounds.ranges))})
    data = xr.Dataset(attrs={"increasing": int(bounds.increasing), "auto": int(bounds.auto)})
    for name, rows in ranges_of(bounds).items():
        axis = "interface" if name == "interfaces" else "layer"
        data[f"{name}_bounds"] = (f"bounded_{axis}" if batch else axis, "end"), rows, units_of(name)
        if name in ARRAYS:
            data[name] = (*batch, axis), getattr(model, name), units_of(name)
    return data


def earth_in(data: xr.Dataset) -> tuple[Model, Bounds | GridBounds | Parameters]:
    """The model and the bounds of a result or a posterior."""
    if ranges := text_in(data, "unknowns"):
        return {name: data[f"unknown_{number}"].values[()] for number, name in enumerate(ranges, 1)}, Parameters(ranges)
    arrays = values_in(data, ARRAYS)
    if grid := text_in(data, "grid"):
        placed = {"spacing": grid["spacing"], "origin": (data.z[0], data.x[0]), "elevation": data.get("elevation")}
        return GridModel(**placed, **arrays), GridBounds(**grid["bounds"])
    flags = {name: bool(data.attrs.get(name)) for name in ("increasing", "auto")}
    return LayeredModel(**arrays), Bounds(**values_in(data, SEARCHED, "{}_bounds"), **flags)


def values_in(data: xr.Dataset, names: Iterable[str], pattern: str = "{}") -> dict:
    """The arrays of those `names` that the dataset has. `pattern` turns a name into that of its variable."""
    return {name: data[key].values for name in names if (key := pattern.format(name)) in data}


def units_of(quantity: str) -> dict[str, str]:
    """A variable's attributes: its unit in plain letters, as netCDF's conventions write it."""
    return {"units": SEARCHED[quantity].unit.replace("³", "3") or "1"}
