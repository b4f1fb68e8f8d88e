"""Gridded models in netCDF, tables, SEG-Y, NumPy and headerless files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.atomic import replacing
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.model import arrays_of, property_of
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, warn
from jaxfwi.io.formats import SUFFIXES, chosen_suffix
from jaxfwi.io.logs import naming
from jaxfwi.io.text.decoding import FilePath, first_bytes, reading
from jaxfwi.io.text.sheet import read_sheet
from jaxfwi.io.text.titles import stated_unit
from jaxfwi.io.text.units import (
    DENSITY,
    KNOWN,
    LENGTH,
    MOST_G_PER_CC,
    VELOCITY,
    Label,
    check_feet,
    depth_rank,
    label,
    listing,
    unit_key,
)
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.geometry import from_degrees, line_through
from jaxfwi.io.traces.stored import FileHints, Loaded, Recording, whole_pair
from jaxfwi.io.traces.write import column_headers, depth_segy
from jaxfwi.settings import check_limit

if TYPE_CHECKING:
    import xarray as xr

GRID_SUFFIXES = (".npy", ".nc", *SUFFIXES["segy"], *SUFFIXES["su"], *SUFFIXES["raw"])
_UPWARDS = "elev|elevation|height|altitude"
# An axis is a height if it is said to point up, or is described as one before any word of depth.
_HEIGHT = (
    r"^(?!.*(?<!negative )\bdown)"
    rf"(.*(?<!negative )\bup(wards?)?\b|((?!depth).)*\b({_UPWARDS}|above|negative down\w*)\b)"
)
_DIRECTION_IN_TITLE = (
    r"(?i)(?:positive|negative|\bz)\W+(?:is |points |increases )?(?:up|down)(?:wards?)?\b|"
    rf"\b(?:up|down)\w* (?:is )?positive|\bz(?: is|\s*[=:]) *(?:the |an? )?(?:{_UPWARDS}|depth)"
)
_SURFACE = f"{_UPWARDS}|topo|topography|surface|ground level|rl"
_ALONG = "dist|distance|chainage"
_EAST = "x|east|easting"
_BLANK = 1e9  # programs mark a node with no value by a huge one, such as Surfer's 1.70141e38
_NAMELESS = "^(data|values?|model|band1|xarray dataarray variable)$"  # what programs call a file's only array

# What a file holds: arrays by their quantity, and the positions along z and along x in m. Where it gives only the
# first position, the spacing is not known.
Contents = tuple[dict[str, np.ndarray], list[np.ndarray]]


@dataclass(eq=False)
class GridVariable(Label):
    """An array in a netCDF file. It has a label, so that it is known by the same rules as a table's column."""

    array: xr.DataArray


def read_grid(
    path: Path, spacing: ArrayLike | None = None, shape: Sequence[int] | None = None, quantity: str = "velocity"
) -> GridModel:
    """See `read_model`. A `quantity` other than velocity comes in the velocity's place."""
    size = None if shape is None else whole_pair("shape", shape, "[depth, distance]")
    suffix = path.suffix.lower()
    axes = [np.zeros(1)] * 2
    if suffix == ".nc":
        from jaxfwi.io.netcdf import opened

        with reading(path, "netCDF"), opened(path) as data:
            arrays, axes = _from_dataset(path.name, data, quantity)
    elif suffix == ".npy":
        with reading(path, "a .npy file"):
            arrays = {"velocity": np.load(path, "r")}
        check_limit("max_file_bytes", arrays["velocity"].nbytes, f"Bytes in {path.name}")
    elif suffix in SUFFIXES["segy"] + SUFFIXES["su"]:
        arrays, axes = _from_segy(path, quantity)
    elif size:
        arrays = {"velocity": _in_order(path.name, _traces(path, FileHints(shape=size, format="raw"))[1].data)}
    else:
        raise InputError(f"{path.name} has no header. Give shape = [depth, distance] to read it as float32.")
    if size and size != (held := arrays["velocity"].shape):
        raise InputError(f"shape: {size} was given, but {path.name} holds {held}.")
    return _placed(path.name, arrays, axes, spacing)


def grid_in_table(path: Path, spacing: ArrayLike | None) -> GridModel | None:
    """The grid of a table with a row for each node, in any order. None if the file is no such table."""
    import pandas as pd

    try:
        sheet = read_sheet(path)
    except InputError:  # the reader of layers knows other forms, and reports this if none fits
        return None
    curves = sheet.numeric
    if len(axes := list(filter(None, _axes(curves)))) < 2:
        return None
    nodes = pd.MultiIndex.from_arrays([pd.Index(each.numbers(), name=each.text) for each in axes])
    depths, distances = nodes.levshape
    if depths == len(nodes) or distances == 1:
        return None
    if nodes.has_duplicates or len(nodes) != depths * distances:
        raise InputError(
            f"{path.name} has {len(nodes)} rows for {depths} depths and {distances} distances. List each node of an "
            "even grid once, or resample it."
        )
    data = pd.DataFrame({each.text: each.load() for each in curves if each not in axes}, nodes).to_xarray()
    axes[0].remark = " ".join(re.findall(_DIRECTION_IN_TITLE, sheet.preamble))
    for each in curves:
        data[each.text].attrs.update(units=each.unit, long_name=each.remark)
    return _placed(path.name, *_from_dataset(path.name, data, "velocity"), spacing)


def _placed(name: str, arrays: dict[str, np.ndarray], axes: list[np.ndarray], spacing: ArrayLike | None) -> GridModel:
    """The model of a file's `Contents`, with z and x rising."""
    stated = np.full(2, np.nan)
    for axis, positions in enumerate(axes):
        if positions[0] > positions[-1]:
            arrays = {quantity: np.flip(array, axis) for quantity, array in arrays.items()}
        even, step = np.linspace(float(positions[0]), float(positions[-1]), len(positions), retstep=True)
        if abs(positions - even).max() >= abs(step) / 4:  # coordinates are often rounded
            raise InputError(f"{name}: {'zx'[axis]} does not change in even steps. Resample the grid.")
        stated[axis] = f"{abs(step):.12g}"  # without the rounding error of the division
    if spacing is None and np.isnan(stated).any():
        raise InputError(f"spacing: {name} does not say how far apart its nodes are. Give that, in metres.")
    elevation = arrays.pop("elevation", [None])[0]
    try:
        model = GridModel(
            **arrays, elevation=elevation, spacing=stated if spacing is None else spacing, origin=list(map(min, axes))
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if (largest := np.nan_to_num([*arrays.values()], posinf=0).max()) > _BLANK:  # an infinite Q is no blank
        raise InputError(f"{name} holds {largest:g}, which marks a blank node. Fill in the blanks, or crop the grid.")
    if any(abs(spacings_of(model) - stated) > 0.01 * stated):
        warn(f"spacing: using the {model.spacing} m given, but {name} says {stated[np.isfinite(stated)]} m.")
    return model


def _variable(array: xr.DataArray) -> GridVariable:
    """The array with the name, unit and description that its attributes give it."""
    said = {key.lower(): str(value) for key, value in array.attrs.items()}.get
    own = label(str(array.name))
    words = ("v",) if own.says(_NAMELESS) else own.words + {"X": ("x",), "Z": ("z",)}.get(said("axis", ""), ())
    remark = f"{said('positive', '')} {said('standard_name', '')} {said('long_name', '')}"
    described = label(remark).unit  # or any other words in brackets
    unit = unit_key(said("units", said("unit", ""))) or own.unit or described * (described in KNOWN)
    return GridVariable(own.text, words, unit, remark, array)


def _axes(labels: list[naming.Labelled]) -> tuple[naming.Labelled | None, naming.Labelled | None]:
    """Which of these is the vertical axis, and which the horizontal one."""
    vertical = (each for each in labels if depth_rank(each) or each.says(_UPWARDS))
    horizontal = (each for names in (_ALONG, f"{_EAST}|position|offset") for each in labels if each.says(names))
    return max(vertical, key=depth_rank, default=None), next(horizontal, None)


def _from_dataset(name: str, data: xr.Dataset, quantity: str) -> Contents:
    if len(data.dims) > 2:  # a slice of a volume
        data = data.squeeze()
    variables = [_variable(data[key]) for key in data.variables]
    planes = [each for each in variables if each.array.ndim == 2]
    kinds = {key: key for key in PROPERTIES} if quantity == "velocity" else {"velocity": quantity}
    # Of several candidates, the most trusted is left.
    found = {
        key: each
        for key, kind in kinds.items()
        for each in naming.curves_of(kind, planes)[::-1]
        if not naming.is_sonic(each)
    }
    if "shear_velocity" in found and "q" in found:  # one Q serves both waves, and that of shear governs the record
        found["q"] = next((each for each in planes if each.says("^q ?s$")), found["q"])
    if "velocity" not in found:
        raise InputError(
            f"{name} has no grid of {quantity.replace('velocity', 'P velocity')} (it has: {listing(planes)}). If one "
            f"of those is that, call it {quantity}."
        )
    check_limit("max_file_bytes", (grid := found["velocity"].array).nbytes, f"Bytes in {name}")
    down, across = _axes([_axis(data[dim], variables) for dim in grid.dims])
    if not (down and across):
        raise InputError(f"{name}: its axes are {grid.dims}, so which is depth is not known. Name them z and x.")
    for each in variables:
        if each.says("^(y|north|northing)$") and across.says(_EAST) and np.ptp(each.array.values):
            raise InputError(
                f"{name}: {each.text} changes too, so {across.text} is not the distance along the line. Add that, and "
                "call it distance."
            )
    heights = [
        each
        for each in variables
        if each.says(_SURFACE) and each.text != down.text and across.array.dims[0] in each.array.dims
    ]
    stated = (each for each in (down, across, found["velocity"]) if each.unit or each.text in data.coords)
    check_feet(name, *stated, *heights)
    if (shear := found.get("shear_velocity")) and not shear.unit and found["velocity"].factor(VELOCITY, name) != 1:
        raise InputError(f"{name}: {shear.text!r} has no unit, but {found['velocity'].text!r} has one. State it too.")
    arrays = {}
    for key, each in found.items():
        values = each.array.transpose(*down.array.dims, *across.array.dims).values
        if kinds[key] == "density" and not each.unit and values.max() < MOST_G_PER_CC:
            each.unit = "gcc"
        arrays[key] = values * naming.factor_to_si(kinds[key], each, name)
    # xarray counts 0, 1, 2 along an axis with no coordinates, of which only the 0 is wanted.
    z, x = (
        each.array.values[: None if each.text in data else 1] * each.factor(LENGTH, name) for each in (down, across)
    )
    for each in heights:
        arrays["elevation"] = _surface(name, each, grid.transpose(*down.array.dims, *across.array.dims), z)
    # An axis that says nothing is a height if it is mostly negative, since a model lies below its surface.
    if down.mentions(_HEIGHT) or (z.mean() < 0 and not down.mentions("(?<!negative )down")):
        # Heights above the base, or above the sea under land, are turned into depths below the grid's top.
        z = max(z) * (min(z) >= 0) - z
    elif min(z) < 0 and not down.mentions("dep|tvd|down|below|tiefe|prof"):
        raise InputError(
            f"{name}: {down.text} has both signs, so it could point up or down. Call it depth or elevation."
        )
    return arrays, [z, x]


def _surface(name: str, heights: GridVariable, like: xr.DataArray, z: np.ndarray) -> np.ndarray:
    """(depth, distance) the elevation of the surface above each node, m. A file gives that, or the nodes' own."""
    found = heights.array.broadcast_like(like).transpose(*like.dims).values * heights.factor(LENGTH, name)
    for surface in found, found + z[:, None]:
        if not np.ptp(surface, axis=0).max() > np.ptp(z) / len(z) / 4:  # a NaN is for the model to refuse
            return surface
    raise InputError(f"{name}: {heights.text} is not that of a surface above the rows. Give one for each distance.")


def _axis(dimension: xr.DataArray, variables: list[GridVariable]) -> GridVariable:
    """A dimension's own variable; or if that only counts the nodes, any depths or distances listed along it."""
    own = _variable(dimension)
    if own.unit or any(np.diff(dimension) != 1):
        return own
    down, across = _axes([each for each in variables if each.array.dims == dimension.dims and each.text != own.text])
    return across or (not own.says(_EAST) and down) or own  # beside x, an elevation is the ground's


def _traces(path: Path, request: FileHints) -> tuple[Recording, Loaded, np.ndarray]:
    """A file's `Recording`, all its traces as `Loaded`, and their headers."""
    with Opener(request) as opener, np.errstate(all="ignore"):
        recording = opener.open(path)
        recording.check_size(path.name, recording.total)
        rows = np.arange(recording.total)
        return recording, recording.load(rows), recording.headers(rows)


def _from_segy(path: Path, quantity: str) -> Contents:
    """Programs disagree on the unit of the sample interval, so only our own text header gives the spacing down."""
    recording, traces, headers = _traces(path, FileHints())
    head = first_bytes(path, 3200)
    cards = "\n".join(re.findall("(?s)....(.{76})", head.decode("latin-1" if b"   " in head else "cp037")))
    if held := re.search(rf"SAMPLES ARE (?!VELOCITY|{quantity.upper()})(.+), AS IEEE", cards):
        raise InputError(f"{path.name} holds {held[1]}, and not P velocity. Give a grid of that.")
    unit = stated_unit(label(quantity), cards, path.name)
    length = LENGTH["ft" if recording.feet else "m"]
    factor = VELOCITY.get(unit, length) if quantity == "velocity" else DENSITY.get(unit, 1)
    if ours := re.search(r"FROM DEPTH (\S+)\s+NODES ARE (\S+) M APART DOWN, AND (\S+) M ACROSS", cards):
        top, down, across = map(float, ours.groups())
        z = top + down * np.arange(recording.samples)
        x = headers["midpoint"][0].real + across * np.arange(recording.total)
    else:
        z = 1e3 * length * np.ravel(traces.starts)[:1]  # in depth, the delay's field holds a length
        # A coordinate that repeats is unset, or too coarse to use.
        options = headers["midpoint"], *headers["places"].T
        points = next((each for each in options if np.diff(each).all()), np.zeros(1, complex))
        points = from_degrees(points, points[0]) if headers["geographic"].any() else points
        x = line_through(np.array([points, points])).position(points)
    return {"velocity": factor * traces.data.T}, [z, x]


def _in_order(name: str, by_rows: np.ndarray) -> np.ndarray:
    """A headerless file may hold rows or columns. In the wrong order or shape, neighbours come from far apart."""
    if min(by_rows.shape) < 3 or not np.isfinite(by_rows).all():  # which the model refuses
        return by_rows
    by_columns = by_rows.reshape(by_rows.shape[::-1]).T
    size = by_rows.size

    def roughness(grid: np.ndarray) -> float:
        """Flat layers stay smooth when they are misread as upright ones, so a level grid is favoured."""
        down, across = _steps(grid, 1, 1) + _steps(grid, 2, 1)
        return (down + across) * across**0.2

    def seams(grid: np.ndarray) -> np.ndarray:
        """(2,) for each line of nodes, and for each node. The high power finds where one true line meets the next."""
        return [grid.shape, [1, 1]] @ _steps(grid, 2, 4)

    odds = roughness(by_rows) / roughness(by_columns)
    found = by_columns if odds > 1.2 else by_rows
    others = (by_rows.reshape(-1, length) for length in range(8, size // 8 + 1) if not size % length)
    best = min([found, *others], key=lambda grid: seams(grid)[0])
    if all(seams(found) > 8 * seams(best)):
        raise InputError(
            f"shape: as {by_rows.shape}, {name} is sheared into stripes. It is far smoother as {best.shape} or "
            f"{best.shape[::-1]}. Give the right one, as [depth, distance]."
        )
    if 0.7 < odds < 1.5 and np.ptp(found):
        warn(f"{name} could hold rows or columns. It is read in the smoother order: plot it to check.")
    return found


def _steps(grid: np.ndarray, order: int, power: int) -> np.ndarray:
    """(2,) the mean power of a grid's differences of some order, down and across. It is never quite 0."""
    return np.array([np.mean(abs(np.diff(grid.astype(float), order, axis)) ** power) + 1e-9 for axis in (0, 1)])


def write_grid(path: FilePath, model: GridModel, cells: xr.Dataset, quantity: str | None) -> None:
    """See `write_model`. netCDF and CSV hold its `cells`."""
    suffix = chosen_suffix(path, (".sgy", ".segy", ".npy", ".bin") + (".nc", ".csv") * (not quantity))
    values, label = property_of(model, quantity or "velocity"), PROPERTIES[quantity or "velocity"].label
    if suffix == ".nc":
        from jaxfwi.io.netcdf import write_netcdf

        return write_netcdf(path, cells)
    others = (
        len(arrays_of(model)) > 1 or model.elevation is not None or (any(model.origin) and suffix in (".npy", ".bin"))
    )
    if others and suffix != ".csv" and not quantity:
        warn(
            f"{Path(path).name} holds only the velocity. To keep other properties, relief or an origin, end the "
            "name with .nc."
        )
    with replacing(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".csv":
            cells.to_dataframe(["x", "z"]).to_csv(file, lineterminator="\n", float_format="%.7g")
        elif suffix == ".npy":
            np.save(file, values)
        elif suffix == ".bin":
            file.write(np.asarray(values, "<f4").tobytes())
        else:
            down, across = spacings_of(model)
            card = f"NODES ARE {down!r} M APART DOWN, AND {across!r} M ACROSS"
            title = label.replace(" (", " in ").rstrip(")").replace("³", "3").upper()
            file.write(depth_segy(title, values.T, column_headers(model.x), model.z[0], down, card))
