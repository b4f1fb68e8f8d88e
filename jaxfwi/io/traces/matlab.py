"""The numeric arrays in a MATLAB or HDF5 file, read by SciPy or h5py in a process of their own.

One damaged byte can crash either library's compiled reader, and Python with it. So this file is also a script,
which copies the arrays to .npy files. It imports nothing of ours, to start quickly.
"""

import contextlib
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import h5py

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NOT_NUMBERS = (b"char", b"logical")  # MATLAB stores these as integers
_MOST_PACKED = 1032  # the greatest ratio that MATLAB's compression can reach


class _Array(NamedTuple):
    name: str
    values: "np.ndarray | h5py.Dataset"
    reversed_axes: bool = False
    rows_are_traces: bool = False


def is_hdf5(path: Path) -> bool:
    with open(path, "rb") as file:
        head = file.read(520)
    return _HDF5 in (head[:8], head[512:])


def _export(path: Path, folder: Path, wanted: str, limit: int) -> None:
    """List in index.json each array's name, shape and file in `folder`, and whether its rows are known to be traces.

    Fields are named as "shot.data", and elements as "shots(2)" or "shots{2}". Arrays of over `limit` bytes, and
    matrices other than the one `wanted`, are listed but not copied.
    """
    index: list[tuple[str, tuple[int, ...], str, bool]] = []
    for name, values, reversed_axes, rows_are_traces in _hdf5(path) if is_hdf5(path) else _classic(path, limit):
        file, shape = folder / f"{len(index)}.npy", values.shape[::-1] if reversed_axes else values.shape
        unwanted = wanted.strip("/").replace("/", ".") not in ("", name) and sum(n > 1 for n in shape) > 1
        if 8 * math.prod(shape) <= limit and not unwanted:
            array = np.transpose(values[()]) if reversed_axes else values[()]
            with _writing():
                np.save(file, array)
        index.append((name, shape, str(file), rows_are_traces))
    with _writing():
        (folder / "index.json").write_text(json.dumps(index))


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError:
        sys.exit(3)  # tells `run_apart` that the fault is not the file's


def _classic(path: Path, limit: int) -> Iterator[_Array]:
    """The arrays in a file of version 4 to 7."""
    from scipy.io import loadmat

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system can limit memory
        import resource

        most = 2**30 + 3 * min(limit, _MOST_PACKED * path.stat().st_size)
        resource.setrlimit(resource.RLIMIT_AS, (most, most))

    def arrays(**options: bool) -> list[_Array]:
        variables = loadmat(path, appendmat=False, **options).items()
        return [array for name, value in variables if not name.startswith("__") for array in _unpacked(name, value)]

    found = arrays()
    if any(array.values.dtype == np.uint8 for array in found):
        # These may be logical. `mat_dtype` tells, but would also drop imaginary parts.
        numeric = {array.name for array in arrays(mat_dtype=True)}
        found = [array for array in found if array.name in numeric]
    yield from found


def _unpacked(name: str, value: object) -> Iterator[_Array]:
    if type(value) is not np.ndarray or not value.size:
        return
    if value.dtype.names:
        for place, element in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                yield from _unpacked(
                    f"{name}({place}).{field}" if value.size > 1 else f"{name}.{field}", element[field]
                )
    elif value.dtype.kind == "O":
        yield from _cells(name, list(value.ravel(order="F")))
    elif value.dtype.kind in "fiuc":
        yield _Array(name, value)


def _cells(name: str, cells: list[object]) -> Iterator[_Array]:
    """A cell array of vectors of one length is a gather. Any other's cells stand alone."""
    numeric = [cell for cell in cells if isinstance(cell, np.ndarray) and cell.dtype.kind in "fiuc"]
    vectors = [cell.ravel() for cell in numeric if cell.size == max(cell.shape, default=0)]
    if len(vectors) == len(cells) and len({len(vector) for vector in vectors}) == 1:
        yield _Array(name, np.array(vectors), rows_are_traces=True)
        return
    for place, cell in enumerate(cells, 1):
        yield from _unpacked(f"{name}{{{place}}}", cell)


def _hdf5(path: Path) -> Iterator[_Array]:
    """The datasets and numeric attributes in an HDF5 file. MATLAB 7.3 is one, with the axes reversed."""
    import h5py

    def is_numeric(item: object) -> bool:
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:  # those lead to other files
            return False
        kind = item.attrs.get("MATLAB_class", b"")
        # An empty MATLAB array is stored as its shape.
        numbers = np.bytes_(kind) not in _NOT_NUMBERS and not item.attrs.get("MATLAB_empty")
        return bool(numbers and item.dtype.kind in "fiu" and item.size)

    with h5py.File(path, "r", locking=False) as file:  # a shared disk may have no locks
        from_matlab, names = file.userblock_size > 0 or path.suffix.lower() == ".mat", ["/"]
        file.visit(names.append)
        for full in (name for name in names if not name.startswith("#")):
            item, name = file[full], full.strip("/").replace("/", ".")
            if is_numeric(item):
                yield _Array(name, item, from_matlab)
            elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype):
                cells = [file[reference] for reference in item[()].ravel()]
                yield from _cells(name, [cell[()].T if is_numeric(cell) else None for cell in cells])
            for key in () if from_matlab else item.attrs:
                with contextlib.suppress(OSError, TypeError):  # h5py cannot read every type
                    if (value := np.asarray(item.attrs[key])).size == 1:
                        yield from _unpacked(f"{name}.{key}".lstrip("."), value)


if __name__ == "__main__":
    _export(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
