"""Saving and opening results, studies, sections and posteriors."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError
from jaxfwi.inversion.result import Result
from jaxfwi.io.datasets import from_result, from_study, to_result, to_study
from jaxfwi.io.netcdf import opened, write_netcdf
from jaxfwi.io.posteriors import for_arviz, from_posterior, to_posterior
from jaxfwi.io.sections import from_section, segy_bytes, to_section
from jaxfwi.io.text.decoding import FilePath, reading
from jaxfwi.posterior.ensemble import Posterior
from jaxfwi.provenance import check_format
from jaxfwi.resuming import ledger
from jaxfwi.saved import Saved
from jaxfwi.settings import check_limit
from jaxfwi.studies.section import Section, main_property, section_of
from jaxfwi.studies.summary import Study, study_of

_READERS = {"result": to_result, "study": to_study, "section": to_section, "posterior": to_posterior}
_DATASETS: dict[type, Callable[..., xr.Dataset]] = {
    Result: from_result,
    Study: from_study,
    Section: from_section,
    Posterior: for_arviz,
}
_UNFINISHED = {ledger.STUDY: study_of, ledger.LINE: section_of}
_WHAT_TO_GIVE = "Give a result.nc, a study.nc, a section.nc, or the folder of one."


def dataset_of(saved: Saved) -> xr.Dataset:
    return _DATASETS[type(saved)](saved)


def save(saved: Saved, path: FilePath) -> None:
    """Write netCDF-4, replacing `path` only once the new file is whole."""
    if Path(path).suffix.lower() in (".csv", ".txt", ".json", ".las", ".npy", ".npz", ".png", ".html"):
        raise InputError(f"{path}: save writes netCDF, so end the name with .nc. For a table, use to_dataframe().")
    write_netcdf(path, from_posterior(saved) if isinstance(saved, Posterior) else saved.to_xarray())


def save_section(section: Section, path: FilePath, quantity: str | None) -> None:
    """In the format that the name's ending asks for."""
    suffix = Path(path).suffix.lower()
    if suffix in (".sgy", ".segy"):
        content = segy_bytes(section, quantity or main_property(section))
    elif quantity is not None:
        raise InputError("quantity: only SEG-Y holds a single property. Leave it out, or end the name with .sgy.")
    elif suffix == ".csv":
        content = section.to_dataframe().to_csv(index=False, lineterminator="\n", float_format="%.10g").encode()
    else:
        return save(section, path)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def load(path: FilePath) -> Any:
    """Open a saved `Result`, `Study`, `Section` or `Posterior`: its netCDF file, or its folder, even if unfinished.

    Of a folder that holds a job's result, it opens that. Name study.nc or posterior.nc for those.
    """
    path = Path(path)
    if path.is_dir():
        for name in ("result.nc", "study.nc", "section.nc", "study.json", "line.json"):
            if (path / name).is_file():
                return load(path / name)
        raise InputError(f"{path} holds no result.nc, study or line. Give the folder that was named with --out.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. {_WHAT_TO_GIVE}")
    with reading(path, "a saved file", "It is damaged, or was not saved by jaxfwi. Restore it, or run it again."):
        for kind, assemble in _UNFINISHED.items():
            if path.name == kind.header:
                return assemble(*ledger.read_ledger(path.parent, kind))
        with opened(path) as data:
            check_format(data.attrs.get("format_version") if "jaxfwi_kind" in data.attrs else None, path)
            check_limit("max_memory_bytes", data.nbytes, f"Bytes in {path}")
            return _READERS[data.attrs["jaxfwi_kind"]](data.load())
