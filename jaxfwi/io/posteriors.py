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
    # To HDF5 a slash would begin a group, and a dot alone is the group itself.
    draws = posterior.draws.rename(columns=lambda name: "․" if name == "." else printable(name).replace("/", "∕"))
    models, quantities = posterior.models, varying(posterior)
    data = xr.Dataset({name: ("chain_draw", draws[name].to_numpy()) for name in draws.columns[1:]})
    if quantities and not data.keys() & {*quantities, "vs30", "depth"}:  # own unknowns may have those names
        data["depth"] = "depth", (depths := round_depths(bottom_of(posterior), _DEPTHS)), {"units": "m"}
        for name in quantities:
            data[name] = ("chain_draw", "depth"), models.velocity_at(depths, name), units_of(name)
        if "shear_velocity" in quantities:
            data["vs30"] = "chain_draw", models.average(SITE_DEPTH, "shear_velocity")
    each = len(draws) // posterior.chains
    data = data.coarsen(chain_draw=each).construct(chain_draw=("chain", "draw"), keep_attrs=True)
    data = data.assign_coords(chain=range(posterior.chains), draw=range(each))
    return data.assign_attrs(converged=int(posterior.converged), message=posterior.message)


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
