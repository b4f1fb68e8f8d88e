"""The numeric arrays in a MATLAB or HDF5 file, read by SciPy or h5py in a process of their own.

One damaged byte can crash either library's compiled reader, and Python with it. So this file is also a script,
which copies the arrays to a .npz file. It imports nothing of ours, to start quickly.
"""

import contextlib
import json
import sys
from collections.abc import Collection, Iterator

import numpy as np

_CELL_ARRAYS: list = []  # the names of those found so far that are gathers, with a trace in each row


def _export(path: str, copy: str, wanted: str, most: str) -> None:
    """Save the arrays as `copy`, unless they have over `most` bytes. Print their names, those of cells, and the bytes.

    Fields are named as "shot.data", and elements as "shots(2)" or "shots{2}". If one matrix is `wanted`, a small one
    stands in for each of the others.
    """
    import h5py

    limit = int(most)
    arrays = {}
    size = 0
    for name, values, order in _hdf5(path) if h5py.is_hdf5(path) else _classic(path, limit):
        if wanted not in ("", name) and values.size not in (1, *values.shape):
            arrays[name] = np.eye(2)
        elif (size := size + int(values.nbytes)) <= limit:
            arrays[name] = np.transpose(values[()], range(values.ndim)[::order])
    try:
        np.savez(copy, *arrays.values())
    except OSError:
        sys.exit(3)  # tells `run_apart` that the fault is not the file's
    print(json.dumps([list(arrays), _CELL_ARRAYS, size]))


def _classic(path: str, limit: int) -> Iterator[tuple]:
    """The arrays in a file of version 4 to 7, each as its name, its values, and −1 if their axes are reversed or 1."""
    from scipy.io import loadmat, whosmat

    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system can limit memory
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (2**30 + 3 * limit,) * 2)
    variables = loadmat(path)
    for name, _, kind in whosmat(path):
        if kind != "logical":
            yield from _unpacked(name, variables.get(name))


def _unpacked(name: str, value: object) -> Iterator[tuple]:
    if type(value) is not np.ndarray or not value.size:
        return
    elements = value.ravel("F")
    if value.dtype.names:
        for place, element in enumerate(elements, 1):
            for field in value.dtype.names:
                yield from _unpacked(
                    f"{name}({place}).{field}" if value.size > 1 else f"{name}.{field}", element[field]
                )
    elif value.dtype == object:
        yield from _cells(name, elements)
    elif value.dtype.kind in "fiuc":
        yield name, value, 1


def _cells(name: str, cells: Collection) -> Iterator[tuple]:
    """A cell array of vectors of one length is a gather. The cells of any other stand alone."""
    vectors = [
        cell.ravel() for cell in cells if np.asarray(cell).dtype.kind in "fiuc" and np.size(cell) in np.shape(cell)
    ]
    if len(vectors) == len(cells) and len(set(map(len, vectors))) == 1:
        _CELL_ARRAYS.append(name)
        yield name, np.array(vectors), 1
    else:
        for place, cell in enumerate(cells, 1):
            yield from _unpacked(f"{name}{{{place}}}", cell)


def _hdf5(path: str) -> Iterator[tuple]:
    """The same of the datasets and numeric attributes in an HDF5 file. MATLAB 7.3 is one, with the axes reversed."""
    import h5py

    def is_numeric(item: h5py.HLObject) -> bool:
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:  # those lead to other files
            return False
        # MATLAB stores text and truths as integers, and an empty array as its shape.
        numbers = np.bytes_(item.attrs.get("MATLAB_class", "")) not in (b"char", b"logical")
        return numbers and not item.attrs.get("MATLAB_empty") and item.dtype.kind in "fiu" and item.size

    with h5py.File(path, locking=False) as file:  # a shared disk may have no locks
        from_matlab = file.userblock_size or path.lower().endswith(".mat")
        names = ["/"]
        file.visit(names.append)
        for full in (name for name in names if not name.startswith("#")):
            item = file[full]
            name = full.strip("/").replace("/", ".")
            if is_numeric(item):
                yield name, item, -1 if from_matlab else 1
            elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype):
                yield from _cells(
                    name, [cell[()].T if is_numeric(cell) else None for cell in map(file.get, item[()].flat)]
                )
            for key in () if from_matlab else item.attrs:
                with contextlib.suppress(OSError, TypeError):  # h5py cannot read every type
                    if (value := np.asarray(item.attrs[key])).size == 1:
                        yield from _unpacked(f"{name}.{key}".lstrip("."), value)


if __name__ == "__main__":
    _export(*sys.argv[1:])
