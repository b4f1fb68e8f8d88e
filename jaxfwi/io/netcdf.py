"""netCDF files that end in a checksum, which other programs pass over.

HDF5 reads a damaged file as other numbers, or loops for ever. So ours are checked before it sees them, and any other is
first tried in a process that can be stopped.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import numpy as np
import xarray as xr

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError
from jaxfwi.io import hdf5_trial
from jaxfwi.io.apart import run_apart
from jaxfwi.io.text.decoding import FilePath, first_bytes
from jaxfwi.tables import printable

_MARK = b"\njaxfwi sha256 "
_SEAL_BYTES = len(_MARK) + 64
_STATED_SIZE_AT = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}  # in an HDF5 file, by the version in its ninth byte


def write_netcdf(path: FilePath, data: xr.Dataset | xr.DataTree) -> None:
    """It replaces `path` only once it is whole. HDF5 recovers badly from a full disk, so it is made in memory."""
    with _locally():
        data = data.map_over_datasets(_storable) if isinstance(data, xr.DataTree) else _storable(data)
        # It gives a view of a BytesIO. Python 3.12.1 crashes if it collects one from a failed write's traceback.
        content = bytes(data.to_netcdf(engine="h5netcdf"))
    with replacing(path) as temporary, open(temporary, "wb") as file:
        file.writelines([content, _seal_of(content)])


@contextmanager
def opened(path: Path) -> Iterator[xr.Dataset]:
    """The file's root group, not yet read."""
    classic = first_bytes(path, 3) == b"CDF"
    if not classic and not _sealed(path):
        run_apart(hdf5_trial.__file__, path)
    engine = "scipy" if classic else "h5netcdf"
    # Given a name, HDF5 would lock the file, and so fail on a shared disk that has no locks.
    with _locally(), open(path, "rb") as file, xr.open_dataset(file, engine=engine, decode_times=False) as data:
        yield data


def _seal_of(content: bytes | memoryview) -> bytes:
    return _MARK + hashlib.sha256(content).hexdigest().encode()


def _sealed(path: Path) -> bool:
    """Whether it has our checksum; or an error, if that is wrong. A program that rewrites the file drops it."""
    mapped = np.memmap(path, mode="r")
    content = mapped[:-_SEAL_BYTES]
    seal = bytes(mapped[-_SEAL_BYTES:])
    # The damage may have taken the mark too. HDF5's own count of bytes then shows that something followed.
    stated = int.from_bytes(mapped[_STATED_SIZE_AT.get(bytes(mapped[8:9]), 0) :][:8], "little")
    if not seal.startswith(_MARK) and stated != len(content):
        return False
    if seal != _seal_of(content.data):
        raise InputError(f"{path} is damaged: it no longer matches its checksum. Restore it, or run it again.")
    return True


def _storable(data: xr.Dataset) -> xr.Dataset:
    """HDF5 takes only UTF-8 with no zero bytes, which a file's name or a message about it may not be."""
    texts = {
        name: array.copy(data=np.vectorize(printable, [object])(array.values))
        for name, array in data.variables.items()
        if array.dtype.kind in "OU" and any(isinstance(t, str) and t != printable(t) for t in array.values.ravel())
    }
    # Attributes may be JSON, in which only this form of escape is allowed.
    escaped = {
        name: printable(text.encode(errors="backslashreplace").decode())
        for name, text in data.attrs.items()
        if isinstance(text, str)
    }
    return data.assign(texts).assign_attrs(escaped)


def _locally() -> AbstractContextManager[object]:
    """While a Dask client is open, xarray would take its file locks from the cluster, and fail."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()
