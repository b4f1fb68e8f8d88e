"""Traces in NumPy, MATLAB, HDF5 and headerless binary files."""

import json
import math
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from jaxfwi.errors import InputError, one_of
from jaxfwi.io.apart import run_apart
from jaxfwi.io.text.decoding import first_bytes, reading
from jaxfwi.io.traces import matlab
from jaxfwi.io.traces.segy.samples import roughness
from jaxfwi.io.traces.stored import (
    LONGEST_UNLABELLED_DT,
    Loaded,
    Recording,
    Request,
    blank_headers,
    even_step,
    traces_are_rows,
)
from jaxfwi.settings import check_limit, setting

# The names of what may be stored beside the traces, in lower case.
_TIMES, _DEPTHS, _OFFSETS = ("t", "time", "times"), ("receivers", "depth", "depths"), ("offset", "offsets")
_INTERVALS, _RATES, _STARTS = ("dt",), ("fs", "sampling_rate", "outputdatarate"), ("start", "t0")
_CLOCKS = ("rawdatatime",)  # in µs since 1970, as fibre-optic recorders write it by the PRODML standard


class Variable(NamedTuple):
    """A named array in a container, not yet loaded."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    rows_are_traces: bool = False


def open_npy(path: Path, request: Request) -> Recording:
    with reading(path, "a .npy file"), open(path, "rb") as file:
        _npy_shape(file, path.stat().st_size, path.name)
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return _recording(path.name, array, request, by_custom=True)


def open_raw(path: Path, request: Request) -> Recording:
    size, shape = path.stat().st_size, request.shape
    if shape is None:
        raise InputError(f"{path.name} has no header. Give shape = [traces, samples] to read it as float32.")
    count = math.prod(shape)
    if size != 4 * count:
        raise InputError(
            f"shape: {shape[0]} traces of {shape[1]} float32 samples take {4 * count:,} bytes, but "
            f"{path.name} has {size:,}. Correct the shape, or copy the file again."
        )
    raw = b"".join(first_bytes(path, 2**14, 4 * (count * part // 8)) for part in range(8))
    little, big = roughness(raw, "<f4"), roughness(raw, ">f4")
    with reading(path, "float32 samples"):
        array = np.memmap(path, ">f4" if little > max(20, 3 * big) else "<f4", "r", shape=shape)
    transposed = request.receiver_count == shape[1] != shape[0]
    return _recording(path.name, array.T if transposed else array, Request(), by_custom=None)


def open_npz(path: Path, request: Request) -> Recording:
    def load(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with reading(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        variables, refusal = {}, None
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                try:
                    with archive.open(member) as file:
                        shape = _npy_shape(file, member.file_size, f"{member.filename} in {path.name}")
                    variables[member.filename[:-4]] = Variable(shape, partial(load, member.filename))
                except InputError as error:  # text or objects beside the traces do no harm, unread
                    refusal = error
                    if member.filename[:-4] == request.variable:
                        raise
        if refusal and not any(math.prod(each.shape) > 1 for each in variables.values()):
            raise refusal
        return _from_variables(path.name, variables, request, by_custom=True)


def open_mat(path: Path, request: Request) -> Recording:
    """A MATLAB file of any version, or any other HDF5 file."""
    size = path.stat().st_size
    if not matlab.is_hdf5(path):
        check_limit("max_file_bytes", size, f"Bytes in {path.name}", "Save it as .npy or SEG-Y.")
    with reading(path, "a MATLAB or HDF5 file"), tempfile.TemporaryDirectory(prefix="jaxfwi-") as folder:
        limit = setting("max_file_bytes")
        run_apart(matlab.__file__, path, folder, request.variable or "", limit, unpacked=min(limit, 1000 * size))
        found = json.loads(Path(folder, "index.json").read_text())
        variables = {
            name: Variable(tuple(shape), partial(np.load, file, allow_pickle=False), rows_are_traces)
            for name, shape, file, rows_are_traces in found
        }
        return _from_variables(path.name, variables, request, by_custom=False)


def _npy_shape(file: IO[bytes], size: int, name: str) -> tuple[int, ...]:
    """The shape in a .npy header, once it is known that the `size` bytes really hold such numbers."""
    formats = np.lib.format
    version = formats.read_magic(file)
    shape, _, kind = (formats.read_array_header_1_0 if version[0] == 1 else formats.read_array_header_2_0)(file)
    if kind.hasobject:
        raise InputError(f"{name} holds pickled objects, which could run code. Save a plain array of numbers.")
    if kind.kind not in "fiu":
        raise InputError(f"{name} holds {kind} values. Save a plain array of real numbers.")
    needed, held = math.prod(shape) * kind.itemsize, size - file.tell()
    if needed > held:
        raise InputError(
            f"{name} is truncated: shape {shape} needs {needed:,} bytes, but it has {held:,}. Copy it again."
        )
    return shape


def _recording(name: str, array: np.ndarray, request: Request, *, by_custom: bool | None) -> Recording:
    """`by_custom` is as for `traces_are_rows`, or None where the rows are known to be traces."""
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} holds {array.dtype} values. Save a plain array of real numbers.")
    matrix = np.atleast_2d(array if array.ndim <= 2 else array.squeeze())
    if matrix.ndim > 2 or not array.size or not array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Save one gather, as (traces, samples).")
    if by_custom is not None and not traces_are_rows(name, matrix.shape, request, by_custom=by_custom):
        matrix = matrix.T
    kind = np.float32 if matrix.dtype.kind == "f" and matrix.itemsize <= 4 else np.float64
    total, samples = matrix.shape
    return Recording(total, samples, lambda chosen: Loaded(np.asarray(matrix[chosen], kind)), matrix.itemsize)


def _from_variables(name: str, variables: dict[str, Variable], request: Request, by_custom: bool) -> Recording:
    """The traces among a container's arrays, with the times and positions stored beside them."""
    key = request.variable or _only_gather(name, variables)
    key = key if key in variables else key.strip("/").replace("/", ".")  # HDF5's own spelling
    variable = variables[one_of(f"variable in {name}", key, variables)]
    size = math.prod(variable.shape)
    check_limit("max_file_bytes", 8 * size, f"Bytes of {key!r} in {name}", "Save it as .npy or SEG-Y.")
    beside = partial(_beside, variables, key)
    times, depths, offsets = (beside(names, variable.shape) for names in (_TIMES, _DEPTHS, _OFFSETS))
    if times is None and (clock := beside(_CLOCKS, variable.shape)) is not None:
        times = (clock - clock[0]) / 1e6
    lengths = [n for n in variable.shape if n > 1]
    if request.shape is None and len(set(lengths)) == len(lengths) == 2:
        # A vector of times or positions shows which way round the array is.
        counts = [len(each) for each in (depths, offsets) if each is not None and len(each) in lengths]
        if times is not None and len(times) in lengths:
            request = replace(request, shape=(size // len(times), len(times)))
        elif counts:
            request = replace(request, shape=(counts[0], size // counts[0]))
    recording = _recording(name, variable.load(), request, by_custom=None if variable.rows_are_traces else by_custom)
    dt, rate, start = (beside(names, (1,)) for names in (_INTERVALS, _RATES, _STARTS))
    step, first = (0.0 if value is None else float(value[0]) for value in (dt, start))
    if not step and rate is not None and rate[0] > 0:
        step = 1 / float(rate[0])
    if times is not None and len(times) == recording.samples > 1:
        step, first = even_step(times, lambda i: f"{name}, time {i + 1}"), float(times[0])
    # Variables carry no units, so times that may be in ms are left for the caller to state.
    seconds = 0 < step <= LONGEST_UNLABELLED_DT
    if not seconds and first and request.start is None:
        raise InputError(f"{name} starts at time {first:g}, in an unknown unit. Give start and dt in seconds.")

    def load(chosen: np.ndarray) -> Loaded:
        return Loaded(recording.load(chosen).data, step if seconds else None, first)

    def headers(chosen: np.ndarray) -> np.ndarray:
        found = blank_headers(chosen)
        if depths is not None and len(depths) == recording.total and depths.min() >= 0:
            found["receiver_depth"] = depths[chosen]
        if offsets is not None and len(offsets) == recording.total and offsets.any():
            found["offset"] = offsets[chosen]
        return found

    return recording._replace(load=load, headers=headers)


def _beside(
    variables: dict[str, Variable], key: str, names: tuple[str, ...], sizes: tuple[int, ...]
) -> np.ndarray | None:
    """The vector with one of `names` and `sizes` that belongs to the traces called `key`.

    The nearest in the tree of structures wins. One in a structure with other traces belongs to those.
    """
    home = _scope(key)
    others = {_scope(other) for other, each in variables.items() if _axes(each) > 1 or _leaf(other) == _leaf(key)}
    foreign = [scope for scope in others if not home.startswith(scope)]
    candidates = [
        other
        for other, entry in variables.items()
        if other != key and _leaf(other) in names and math.prod(entry.shape) in sizes
        if not other.startswith(tuple(foreign))
    ]

    def distance(other: str) -> tuple[bool, bool, int]:
        scope = _scope(other)
        return not scope.startswith(home), not home.startswith(scope), abs(len(scope) - len(home))

    for other in sorted(candidates, key=distance):
        values = np.ravel(variables[other].load())
        if values.dtype.kind in "fiu" and values.size and np.isfinite(values).all():
            return values.astype(float)
    return None


def _scope(name: str) -> str:
    """The structure that holds a variable, as "shot2." for "shot2.data"; "" at the top."""
    return name[: name.rfind(".") + 1]


def _axes(variable: Variable) -> int:
    return sum(n > 1 for n in variable.shape)


def _leaf(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _only_gather(name: str, variables: dict[str, Variable]) -> str:
    descriptions = _TIMES + _CLOCKS + _DEPTHS + _OFFSETS
    axes = {key: _axes(each) for key, each in variables.items() if _axes(each) and _leaf(key) not in descriptions}
    found = [key for key, count in axes.items() if count > 1] or list(axes)
    if not found:
        raise InputError(f"{name} holds no array of numbers. Save the traces in it as one matrix.")
    if len(found) > 1:
        listed = ", ".join(f"{key} {variables[key].shape}" for key in found[:20])
        raise InputError(f"{name} holds several arrays: {listed}. Name the traces with variable.")
    return found[0]
