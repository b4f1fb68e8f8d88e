"""What results, posteriors, studies and sections share: a record of their making, and a file."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jaxfwi import conveniences, provenance
from jaxfwi.tables import PrintsAsTable

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Saved(PrintsAsTable):
    """`job` is the text of the job file, if there was one. `versions` are those of the libraries that were used."""

    settings: dict[str, Any]
    job: str = ""
    title: str = ""
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=provenance.versions)

    def to_xarray(self) -> xr.Dataset:
        """Everything, as it is saved; or of a posterior, its draws as ArviZ takes them."""
        return conveniences.files.dataset_of(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `fwi.load` opens."""
        conveniences.files.save(self, path)
