"""Saving and opening results and studies."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError
from jaxfwi.inversion.result import Result
from jaxfwi.io.datasets import to_result, to_study
from jaxfwi.provenance import check_format
from jaxfwi.settings import check_limit
from jaxfwi.studies import ledger
from jaxfwi.studies.summary import Study


def save(saved: Result | Study, path: str | os.PathLike[str]) -> None:
    """Write netCDF-4, replacing `path` only once the new file is whole."""
    if Path(path).suffix.lower() in (".csv", ".txt", ".json", ".las", ".npy", ".npz", ".png", ".html"):
        raise InputError(f"{path}: save writes netCDF, so end the name with .nc. For a table, use to_dataframe().")
    # HDF5 recovers badly from a full disk, so the file is made in memory.
    with _locally():
        content = saved.to_xarray().to_netcdf(engine="h5netcdf")
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Result` or `Study`: its netCDF file, or its output folder, even of an unfinished study."""
    path = Path(path)
    if path.is_dir():
        for name in ("result.nc", "study.nc"):
            if (path / name).exists():
                return load(path / name)
        if (path / "study.json").exists():
            return Study._of(*ledger.read(path))
        raise InputError(f"{path} holds no result.nc or study. Give the folder that was named with --out.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a result.nc, a study.nc, or the folder of one.")
    try:
        options: dict[str, Any] = {"engine": "h5netcdf", "decode_times": False, "decode_timedelta": False}
        with _locally(), xr.open_dataset(path, **options) as data:
            check_format(data.attrs.get("format_version") if "jaxfwi_kind" in data.attrs else None, path)
            check_limit("max_memory_bytes", data.nbytes, f"Bytes in {path}")
            return {"result": to_result, "study": to_study}[data.attrs["jaxfwi_kind"]](data.load())
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or was not saved by jaxfwi ({error}). Restore it, or run it again."
        ) from None


def _locally() -> AbstractContextManager[Any]:
    """While a Dask client is open, xarray would take its file locks from the cluster, and fail."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()
