"""Traces in NumPy, MATLAB, HDF5 and headerless binary files."""

import json
import re
import tempfile
from collections.abc import Container
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, one_of
from jaxfwi.io.apart import run_apart
from jaxfwi.io.text.decoding import reading
from jaxfwi.io.traces import matlab
from jaxfwi.io.traces.segy.samples import are_swapped
from jaxfwi.io.traces.stored import (
    LONGEST_UNLABELLED_DT,
    FileHints,
    Loaded,
    Recording,
    blank_headers,
    even_step,
    traces_are_rows,
)
from jaxfwi.settings import check_limit, setting

# The names of what may be stored beside the traces.
_TIMES = "t|times?"
_DEPTHS = "receivers|depths?"
_OFFSETS = "offsets?"
_CLOCK = "rawdatatime"  # in µs since 1970, as fibre-optic recorders write it by the PRODML standard
_FREQUENCIES = "f|freqs?|frequency|frequencies|periods?|wavelengths?|lambda"
_PLAIN = "a NumPy file with no pickled objects"  # NumPy itself refuses those, and arrays that are cut short


def open_npy(path: Path, request: FileHints) -> Recording:
    with reading(path, _PLAIN):
        return _recording(_as_rows(path.name, np.load(path, "r"), request, True))


def open_raw(path: Path, request: FileHints) -> Recording:
    size = path.stat().st_size
    shape = request.shape
    if shape is None:
        raise InputError(f"{path.name} has no header. Give shape = [traces, samples] to read it as float32.")
    if size != (needed := 4 * shape[0] * shape[1]):
        raise InputError(
            f"shape: {shape[0]} traces of {shape[1]} float32 samples take {needed:,} bytes, but "
            f"{path.name} has {size:,}. Correct the shape, or copy the file again."
        )
    with reading(path, "float32 samples"):
        array: np.ndarray = np.memmap(path, "<f4", "r", shape=tuple(shape))
    if are_swapped(array[:: shape[0] // 12 + 1, : 2**16].tobytes(), "<"):
        array = array.view(">f4")
    return _recording(array.T if request.receiver_count == shape[1] != shape[0] else array)


def open_npz(path: Path, request: FileHints) -> Recording:
    with reading(path, _PLAIN), np.load(path) as archive:
        arrays = {}
        refusal = None
        size = sum(member.file_size for member in archive.zip.infolist())
        check_limit("max_file_bytes", size, f"Bytes in {path.name}", "Use .npy or SEG-Y.")
        for key in archive:
            try:
                arrays[key] = np.asarray(archive[key])
            except ValueError as error:  # objects beside the traces do no harm, unread
                refusal = error
        if refusal and not any(map(_axes, arrays.values())):
            raise refusal
    return _from_variables(path.name, arrays, request, arrays)


def open_mat(path: Path, request: FileHints) -> Recording:
    """A MATLAB file of any version, or any other HDF5 file."""
    limit = setting("max_file_bytes")
    wanted = str(request.variable or "").strip("/").replace("/", ".")  # from HDF5's own spelling
    with reading(path, "a MATLAB or HDF5 file"), tempfile.TemporaryDirectory(prefix="jaxfwi-") as folder:
        copy = Path(folder, "arrays.npz")
        most = min(limit, 1000 * path.stat().st_size)
        names, cells, size = json.loads(run_apart(matlab.__file__, path, copy, wanted, limit, unpacked=most))
        check_limit("max_file_bytes", size, f"Bytes in {path.name}", "Name one array with variable, or use SEG-Y.")
        with np.load(copy) as archive:
            arrays = dict(zip(names, archive.values(), strict=True))
    return _from_variables(path.name, arrays, replace(request, variable=wanted), cells)


def _as_rows(name: str, array: np.ndarray, request: FileHints, by_custom: bool) -> np.ndarray:
    """(traces, samples). `by_custom` is as for `traces_are_rows`."""
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} holds {array.dtype} values. Save a plain array of real numbers.")
    matrix = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
    if matrix.ndim > 2 or not (array.size and array.ndim):
        raise InputError(f"{name} has shape {array.shape}. Save one gather, as (traces, samples).")
    return matrix if traces_are_rows(name, matrix.shape, request, by_custom=by_custom) else matrix.T


def _recording(matrix: np.ndarray, dt: float | None = None, start: float = 0.0) -> Recording:
    """The traces in the rows of `matrix`, which may be mapped from a file and not yet read."""
    kind = "f4" if matrix.dtype.kind == "f" and matrix.itemsize <= 4 else "f8"
    return Recording(
        len(matrix), matrix.shape[1], lambda rows: Loaded(np.asarray(matrix[rows], kind), dt, start), matrix.itemsize
    )


def _from_variables(name: str, arrays: dict, request: FileHints, in_rows: Container[str]) -> Recording:
    """The traces among a container's arrays, with the times and positions stored beside them.

    Those named `in_rows` have a trace in each row by custom.
    """
    key = one_of(f"variable in {name}", str(request.variable or _only_gather(name, arrays)), arrays)
    array = arrays[key]
    leaf = re.escape(key.split(".")[-1])
    # What lies in a structure with other traces belongs to those. Of the rest, the nearest in the tree comes first.
    scopes = [re.sub(r"[^.]*$", "", other) for other in arrays if _axes(arrays[other]) > 1 or _is(other, leaf)]
    foreign = tuple(scope for scope in scopes if not key.startswith(scope))
    ours = [other for other in arrays if arrays[other].dtype.kind in "fiu" and not other.startswith(foreign)]
    ours.sort(key=lambda other: (-sum(map(str.__eq__, key.split("."), other.split("."))), other.count(".")))

    def beside(names: str, sizes: tuple = (1,)) -> np.ndarray:
        """The vector with one of `names` and `sizes` that belongs to the traces; empty if there is none."""
        found = (arrays[other].ravel().astype(float) for other in ours if _is(other, names) and other != key)
        return next((each for each in found if each.size in sizes and np.isfinite(each).all()), np.zeros(0))

    times, clock, depths, offsets = (beside(names, array.shape) for names in (_TIMES, _CLOCK, _DEPTHS, _OFFSETS))
    times = times if len(times) > 1 else (clock - clock[:1]) / 1e6
    step = [*beside("dt"), *1 / beside("fs|sampling_rate|outputdatarate"), 0][0]
    if len(beside(_FREQUENCIES, array.shape)) > 1 and not (len(times) or step or request.dt):
        raise InputError(
            f"{name} holds {key!r} against frequency, and no times. If it is picks, save them as a table with a column "
            "of frequency and one of velocity; if it is traces, give dt."
        )
    if len(set(array.shape) - {1}) == 2:  # then a vector of times or positions shows which way round the array is
        count = array.size // len(times) if len(times) else len(depths) or len(offsets)
        request = replace(request, receiver_count=count or request.receiver_count)
    matrix = _as_rows(name, array, request, key in in_rows)
    first = [*beside("start|t0"), 0.0][0]
    if len(times) == matrix.shape[1] > 1:
        step = even_step(times, lambda i: f"{name}, time {i + 1}")
        first = times[0]
    # Variables carry no units, so times that may be in ms are left for the caller to state.
    seconds = 0 < step <= LONGEST_UNLABELLED_DT
    if not seconds and first and request.start is None:
        raise InputError(f"{name} starts at time {first:g}, in an unknown unit. Give start and dt in seconds.")
    headers = blank_headers(matrix)
    if len(depths) == len(matrix) and depths.min() >= 0:
        headers["receiver_depth"] = depths
    if len(offsets) == len(matrix) and offsets.any():
        headers["offset"] = offsets
    return _recording(matrix, float(step) if seconds else None, first)._replace(headers=headers.take)


def _axes(array: np.ndarray) -> int:
    return array.squeeze().ndim


def _is(key: str, names: str) -> bool:
    """Whether a variable, or a field such as "shot2.data", has one of `names`."""
    return bool(re.fullmatch(f"(?i)(.*\\.)?({names})", key))


def _only_gather(name: str, arrays: dict) -> str:
    keys = [key for key in arrays if _axes(arrays[key]) and not _is(key, f"{_TIMES}|{_CLOCK}|{_DEPTHS}|{_OFFSETS}")]
    if not keys:
        raise InputError(f"{name} holds no array of numbers. Save the traces in it as one matrix.")
    first, *others = keys = [key for key in keys if _axes(arrays[key]) > 1] or keys
    if others:
        listed = ", ".join(f"{key} {arrays[key].shape}" for key in keys[:20])
        raise InputError(f"{name} holds several arrays: {listed}. Name the traces with variable.")
    return first
