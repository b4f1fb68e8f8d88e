"""Results and studies as xarray datasets, in the layout that `docs/format.md` describes."""

from __future__ import annotations

import json
from dataclasses import astuple, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import FIELDS, LayeredModel
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.uncertainty import Uncertainty
from jaxfwi.optimize.driver import Phase
from jaxfwi.optimize.history import History
from jaxfwi.provenance import FORMAT_VERSION
from jaxfwi.studies.summary import Study
from jaxfwi.waves.wavelets import SampledWavelet

_UNITS = {"velocity": "m/s", "interfaces": "m", "density": "kg/m3", "q": "1"}
_HISTORY = {"points": ("evaluation", "parameter"), "simplex": ("step", "vertex")}
_PHASES = [field.name for field in fields(Phase)]
_JSON = ("settings", "warnings", "versions", "job", "title")  # JSON keeps any character, which HDF5 text does not


def from_result(result: Result) -> xr.Dataset:
    variables: dict[str, Any] = {"misfit": result.misfit} | ({} if result.gain is None else {"gain": result.gain})
    for name, rows in result.bounds._ranges.items():
        along = "interface" if name == "interfaces" else "layer"
        variables[name] = along, getattr(result.model, name), {"units": _UNITS[name]}
        variables[f"{name}_bounds"] = (along, "end"), rows, {"units": _UNITS[name]}
    for name, values in result._uncertainty._asdict().items():
        variables[f"parameter_{name}"] = ("parameter", "other")[: values.ndim], values
    for name, values in vars(result.history).items():
        variables[f"history_{name}"] = _HISTORY.get(name, "evaluation"), values
    for name, values in result._repeats.items():
        variables[f"run_{name}"] = ("run", "parameter")[: values.ndim], values
    for name, values in zip(_PHASES, zip(*map(astuple, result.phases.values()), strict=True), strict=True):
        variables[f"phase_{name}"] = "phase", np.array(values)
    variables |= {name: (("trace", "time"), getattr(result, name)) for name in ("observed", "modelled")}
    if wavelet := result.wavelet:
        variables["wavelet"] = "lag", wavelet.values, {"dt": wavelet.dt, "start": wavelet.start}
    coordinates = {
        "parameter": np.array(result.bounds._cube.names, str),
        "phase": np.array(list(result.phases), str),
        "trace": result.trace_numbers,
        "time": ("time", result.time, {"long_name": "time (s)"}),
        "receivers": ("trace", result.receivers, {"units": "m"}),
    }
    attributes = {name: getattr(result, name) for name in ("method", "solver", "seed", "message")}
    attributes |= {"converged": int(result.converged), "handover": result.handover or ""}
    attributes["increasing"] = int(result.bounds.increasing)
    return xr.Dataset(variables, coordinates, _header("result", result) | attributes)


def to_result(data: xr.Dataset) -> Result:
    present = [name for name in FIELDS if name in data]
    phases = zip(*(data[f"phase_{name}"].values.tolist() for name in _PHASES), strict=True)
    history = {field.name: data[f"history_{field.name}"].values for field in fields(History)}
    pulse = data.get("wavelet")
    ranges: dict[str, Any] = {name: data[f"{name}_bounds"].values for name in present}
    plain: dict[str, Any] = {name: str(data.attrs[name]) for name in ("method", "solver", "message")}
    plain |= {name: data[name].values for name in ("observed", "modelled", "time", "receivers")}
    return Result(
        model=LayeredModel(**{name: data[name].values for name in present}),
        misfit=float(data["misfit"]),
        bounds=Bounds(**ranges, increasing=bool(data.attrs["increasing"])),
        **plain,
        seed=int(data.attrs["seed"]),
        converged=bool(data.attrs["converged"]),
        handover=data.attrs["handover"] or None,
        phases={str(name): Phase(*row) for name, row in zip(data["phase"].values, phases, strict=True)},
        history=History(**history | {"phase": history["phase"].astype(str)}),
        trace_numbers=data["trace"].values,
        wavelet=None if pulse is None else SampledWavelet(pulse.values, kind="pulse", **pulse.attrs),
        gain=float(data["gain"]) if "gain" in data else None,
        _uncertainty=Uncertainty(*(data[f"parameter_{name}"].values for name in Uncertainty._fields)),
        _repeats={name: data[f"run_{name}"].values for name in ("seed", "misfit", "evaluations", "values")},
        **_from_header(data),
    )


def from_study(study: Study) -> xr.Dataset:
    runs = study.runs if study.truth else study.runs.drop(columns="success")
    columns = {name: runs[name].to_numpy(None if runs[name].dtype.kind in "biuf" else str) for name in runs}
    attributes = {"truth": json.dumps(study.truth), "columns": json.dumps(list(study.runs))}
    return xr.Dataset({name: ("row", v) for name, v in columns.items()}, attrs=_header("study", study) | attributes)


def to_study(data: xr.Dataset) -> Study:
    missing = pd.array([None] * data.sizes["row"], "boolean")
    columns = {name: data[name].values if name in data else missing for name in json.loads(data.attrs["columns"])}
    return Study(runs=pd.DataFrame(columns), truth=json.loads(data.attrs["truth"]), **_from_header(data))


def _header(kind: str, saved: Result | Study) -> dict[str, Any]:
    texts = {name: json.dumps(getattr(saved, name), ensure_ascii=False) for name in _JSON}
    return {"jaxfwi_kind": kind, "format_version": FORMAT_VERSION, **texts}


def _from_header(data: xr.Dataset) -> dict[str, Any]:
    header = {name: json.loads(data.attrs[name]) for name in _JSON}
    return header | {"warnings": tuple(header["warnings"])}
