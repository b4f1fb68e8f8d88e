"""The numeric arrays in a MATLAB file of any version."""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxfwi.io.text import first_bytes
from jaxfwi.settings import check_limit, setting

Found = dict[str, tuple[tuple[int, ...], Callable[[], Any]]]
_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MATRIX, _COMPRESSED = 14, 15
_ELEMENTS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


@contextmanager
def matlab_variables(path: Path) -> Iterator[Found]:
    """Each array's shape and a function that loads it, by name. A structure's are named "name.field"."""
    import h5py

    if not h5py.is_hdf5(path):
        yield _classic(path)
        return
    found: Found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu" and not name.startswith("#"):
            kind = item.attrs.get("MATLAB_class", "double")
            if (kind.decode() if isinstance(kind, bytes) else kind) in _NUMERIC:
                # Version 7.3 is HDF5, with the axes reversed.
                found[name.replace("/", ".")] = (item.shape[::-1], lambda: np.transpose(item[()]))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        yield found


def _classic(path: Path) -> Found:
    from scipy.io import loadmat, whosmat

    size = path.stat().st_size
    check_limit("max_file_bytes", size, f"Bytes in {path.name}", "Save the traces as .npy or SEG-Y.")
    head = first_bytes(path, 128)
    if 0 not in head[:4]:  # version 4 has no tags
        _check_tags(memoryview(first_bytes(path, size, 128)), "<" if head[126:] == b"IM" else ">")
    found: Found = {}

    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name], appendmat=False)[name]

    def add(name: str, value: np.ndarray) -> None:
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                if isinstance(inner := value.flat[0][field], np.ndarray):
                    add(f"{name}.{field}", inner)
        elif value.dtype.kind in "fiu":
            found[name] = (value.shape, lambda: value)

    for name, shape, kind in whosmat(str(path), appendmat=False):
        if kind in _NUMERIC:
            found[name] = (shape, partial(load, name))
        elif kind == "struct" and shape == (1, 1):
            add(name, load(name))
    return found


def _check_tags(raw: memoryview, order: str) -> None:
    """Walk the tagged elements of a version 5 file. SciPy trusts them, and a bad one can crash Python."""
    position = 0
    while position + 8 <= len(raw):
        kind, size = struct.unpack_from(order + "II", raw, position)
        if kind >> 16:  # a small element, packed into its tag
            kind, size = kind & 0xFFFF, 0
        body = raw[position + 8 : position + 8 + size]
        if len(body) < size or kind not in {*_ELEMENTS, _MATRIX, _COMPRESSED}:
            raise ValueError("an element is of an unknown type, or runs past the end")
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, setting("max_file_bytes") + 1)
            check_limit("max_file_bytes", len(unpacked), "Bytes in a MATLAB array", "Save it as .npy.")
            _check_tags(memoryview(unpacked), order)
        elif kind == _MATRIX:
            _check_tags(body, order)
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
