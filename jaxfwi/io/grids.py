"""Grids of velocity in NumPy, SEG-Y, netCDF and headerless files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.atomic import replacing
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.errors import InputError, warn
from jaxfwi.io.formats import SUFFIXES
from jaxfwi.io.output import chosen_suffix
from jaxfwi.io.text.decoding import FilePath, first_bytes, reading
from jaxfwi.io.text.units import DENSITY, VELOCITY, unit_key
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.load import check_size
from jaxfwi.io.traces.stored import Request, whole_pair
from jaxfwi.io.traces.write import column_headers, segy_file
from jaxfwi.settings import check_limit

GRID_SUFFIXES = (".npy", ".nc", *SUFFIXES["segy"], *SUFFIXES["su"], *SUFFIXES["raw"])
_SPACING_CARD = "NODES ARE {!r} M APART DOWN, AND {!r} M ACROSS"
_NAMES = {"velocity": ("velocity", "vp", "vel", "v", "c"), "density": ("density", "rho")}
_AXES = ("z", "depth"), ("x", "distance")
_METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048}
_LARGEST_INTERVAL = 32767  # of SEG-Y's 16-bit field


def read_grid(path: Path, spacing: ArrayLike | None, shape: Sequence[int] | None) -> GridModel:
    """See `read_model`."""
    size = None if shape is None else whole_pair("shape", shape, "[depth, distance]")
    suffix, stated = path.suffix.lower(), None
    if suffix == ".nc":
        arrays, stated = _from_netcdf(path)
    elif suffix == ".npy":
        with reading(path, "a .npy file"):
            arrays = {"velocity": np.load(path, mmap_mode="r", allow_pickle=False)}
        check_limit("max_file_bytes", arrays["velocity"].nbytes, f"Bytes in {path.name}")
    elif suffix in (*SUFFIXES["segy"], *SUFFIXES["su"]):
        arrays = {"velocity": _columns(path, Request()).T}
        card = re.search(_SPACING_CARD.replace("{!r}", r"([\d.e+-]+)"), first_bytes(path, 3200).decode("cp037"))
        stated = card and (float(card[1]), float(card[2]))
    elif size is None:
        raise InputError(f"{path.name} has no header. Give shape = [depth, distance] to read it as float32.")
    else:
        arrays = {"velocity": _in_order(path.name, _columns(path, Request(shape=size, format="raw")))}
    if size not in (None, arrays["velocity"].shape):
        raise InputError(
            f"shape: {list(size or ())} was given, but {path.name} holds {list(arrays['velocity'].shape)}."
        )
    if spacing is None and not stated:
        raise InputError(f"spacing: {path.name} does not say how far apart its nodes are. Give that, in metres.")
    try:
        model = GridModel(
            arrays["velocity"], stated or 0 if spacing is None else spacing, density=arrays.get("density")
        )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    if stated and not np.allclose(spacings_of(model), stated):
        warn(f"spacing: using the {model.spacing} m given, but {path.name} says {stated} m.")
    return model


def _columns(path: Path, request: Request) -> np.ndarray:
    with Opener(request) as opener, np.errstate(all="ignore"):
        recording = opener.open(path)
        check_size(path.name, recording.total, recording.samples, recording.itemsize)
        return np.array(recording.load(np.arange(recording.total)).data)


def _in_order(name: str, by_rows: np.ndarray) -> np.ndarray:
    """A headerless file may hold rows or columns. Taken in the wrong order, neighbours come from far apart."""
    by_columns = by_rows.reshape(by_rows.shape[::-1]).T
    if len(by_rows) == len(by_columns.T) > 1:
        warn(f"{name} is square, so its order cannot be told. It is read as rows, each of one depth: plot it to check.")
        return by_rows
    with np.errstate(all="ignore"):  # a model refuses what is not finite
        return min(by_rows, by_columns, key=lambda grid: sum(np.abs(np.diff(grid, axis=i)).sum() for i in (0, 1)))


def _from_netcdf(path: Path) -> tuple[dict[str, np.ndarray], Any]:
    """The arrays, and their spacing if the axes have coordinates."""
    from jaxfwi.io.netcdf import opened

    with reading(path, "netCDF"), opened(path) as data:
        planes = {str(name).lower(): array for name, array in data.data_vars.items() if array.ndim == 2}
        found = {name: planes[known[0]] for name in _NAMES if (known := [n for n in _NAMES[name] if n in planes])}
        if not found and len(planes) == 1:
            found["velocity"] = next(iter(planes.values()))
        if "velocity" not in found:
            raise InputError(f"{path.name} has no grid called velocity (it has: {', '.join(planes) or 'none'}).")
        dims = found["velocity"].dims
        axes = [next((dim for dim in dims if str(dim).lower() in names), None) for names in _AXES]
        if None in axes:
            raise InputError(f"{path.name}: its axes are {dims}, so which is depth is not known. Name them z and x.")
        check_limit("max_file_bytes", found["velocity"].nbytes, f"Bytes in {path.name}")
        units = {"velocity": VELOCITY, "density": DENSITY}
        arrays = {name: a.transpose(*axes).values * _factor(path, a, units[name]) for name, a in found.items()}
        if not all(axis in data.coords for axis in axes):
            return arrays, None
        return arrays, tuple(_step(path, data[axis]) for axis in axes)


def _factor(path: Path, array: Any, known: dict[str, float]) -> float:
    """To SI, from a variable's `units`."""
    if not (unit := str(array.attrs.get("units", ""))):
        return 1.0
    if (key := unit_key(re.sub(r"[ .]?s\^?-1$", "/s", re.sub(r"[ .]?(c?m)\^?-3$", r"/\g<1>3", unit)))) not in known:
        raise InputError(f"{path.name}: {array.name} is in {unit!r}, which is not known. Convert it to SI units.")
    return known[key]


def _step(path: Path, axis: Any) -> float:
    positions = axis.values * _factor(path, axis, _METRES)
    step = float(positions[-1] - positions[0]) / max(len(positions) - 1, 1) if len(positions) > 1 else 1.0
    if not step > 0 or not np.allclose(np.diff(positions), step, rtol=1e-3):
        raise InputError(
            f"{path.name}: {axis.name} must rise in even steps, with depth positive downwards. Resample it."
        )
    if abs(positions[0]) > 1e-3 * step:
        warn(f"{path.name}: {axis.name} starts at {positions[0]:g} m. Positions are counted from the first node.")
    return step


def write_grid(path: FilePath, model: GridModel) -> None:
    """See `write_model`."""
    suffix = chosen_suffix(path, (".nc", ".sgy", ".segy", ".npy", ".bin"))
    if model.batch_shape:
        raise InputError("model: expected one GridModel. Pick one from the batch.")
    if model.density is not None and suffix != ".nc":
        warn(f"{Path(path).name} holds only the velocity. To keep the density too, end the name with .nc.")
    if suffix == ".nc":
        from jaxfwi.io.netcdf import write_netcdf

        return write_netcdf(path, model.to_xarray())
    with replacing(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npy":
            np.save(file, model.velocity)
        else:
            file.writelines([np.asarray(model.velocity, "<f4").tobytes()] if suffix == ".bin" else _segy(model))


def _segy(model: GridModel) -> list[bytes]:
    """A trace for each column. As is usual for depth, the sample interval is in mm, if that fits."""
    (down, across), headers = spacings_of(model), column_headers(model.x)
    unit, interval = ("MM", round(1e3 * down)) if 1e3 * down <= _LARGEST_INTERVAL else ("M", round(down))
    cards = [
        "WRITTEN BY JAXFWI: A MODEL IN DEPTH, NOT SEISMOGRAMS",
        "SAMPLES ARE VELOCITY IN M/S, AS IEEE FLOATS, FROM DEPTH 0",
        _SPACING_CARD.format(down, across),
        f"THE SAMPLE INTERVAL IS IN {unit}, AND THE POSITION IS IN BYTES 181-184",
    ]
    return segy_file(cards, {3213: 1, 3229: 4}, headers, model.velocity.T, min(max(interval, 1), _LARGEST_INTERVAL))
