"""Posteriors as xarray datasets, in the layout that `docs/reference/format.md` describes."""

import numpy as np
import xarray as xr

from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.io.datasets import earth_in, fields_in, from_header, status_in, stored, text_in, units_of
from jaxfwi.posterior.ensemble import Posterior, bottom_of, round_depths, varying
from jaxfwi.tables import printable

_DEPTHS = 100  # about how many ArviZ is given


def for_arviz(posterior: Posterior) -> xr.Dataset:
    """Every variable lies along `chain` and `draw`."""

    def by_chain(values: np.ndarray, units: dict[str, str] | None = None) -> xr.Variable:
        values = values.reshape(posterior.chains, -1, *values.shape[1:])
        return xr.Variable(("chain", "draw", "depth")[: values.ndim], values, units)

    data = xr.Dataset(attrs={"converged": int(posterior.converged), "message": posterior.message})
    # To HDF5 a slash would begin a group, and a dot alone is the group itself.
    names = {name: printable(name).replace("/", "∕").replace(".", "․", name == ".") for name in posterior.draws}
    data.update(
        {names[name]: by_chain(column.to_numpy()) for name, column in posterior.draws.items() if name != "chain"}
    )
    if (quantities := varying(posterior)) and not data.keys() & {*quantities, "vs30", "depth"}:  # unless unknowns clash
        depths = round_depths(bottom_of(posterior), _DEPTHS)
        data["depth"] = "depth", depths, {"units": "m"}
        data.update({name: by_chain(posterior.models.velocity_at(depths, name), units_of(name)) for name in quantities})
        if "shear_velocity" in quantities:
            data["vs30"] = by_chain(posterior.models.average(SITE_DEPTH, "shear_velocity"))
    return data.assign_coords(chain=range(posterior.chains), draw=range(data.sizes["draw"]))


def from_posterior(posterior: Posterior) -> xr.DataTree:
    """The models themselves at the root, and the group `posterior` where ArviZ looks for it."""
    unknowns = posterior.unknowns or {}
    root = stored(posterior, posterior.models, (), names=list(unknowns))
    if unknowns:
        root["values"] = ("model", "parameter"), np.column_stack(list(unknowns.values()))
    return xr.DataTree.from_dict({"/": root, "posterior": for_arviz(posterior)})


def to_posterior(data: xr.Dataset) -> Posterior:
    models, bounds = earth_in(data)
    unknowns = {name: data["values"].values[:, i] for i, name in enumerate(text_in(data, "names"))}
    fields = fields_in(data, Posterior) | from_header(data)
    return Posterior(models=models, bounds=bounds, status=status_in(data), unknowns=unknowns or None, **fields)
