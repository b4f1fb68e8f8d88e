"""Posteriors as xarray datasets, in the layout that `docs/reference/format.md` describes."""

import numpy as np
import xarray as xr

from jaxfwi.earth.bounds import ranges_of
from jaxfwi.earth.model import arrays_of, values_at
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.io.datasets import axis_of, earth_in, from_header, header_of, units_of
from jaxfwi.posterior.ensemble import Posterior, bottom_of, round_depths, varying

_DEPTHS = 100  # about how many ArviZ is given
_PLAIN = {
    "chains": int,
    "layers": str,
    "reach": float,
    "converged": bool,
    "message": str,
    "r_hat": float,
    "effective_draws": float,
    "seed": int,
    "evaluations": int,
    "seconds": float,
}


def for_arviz(posterior: Posterior) -> xr.Dataset:
    """Every variable lies along `chain` and `draw`."""
    along = ("chain", "draw")
    depths = round_depths(bottom_of(posterior), _DEPTHS)
    columns = {name: column.to_numpy() for name, column in posterior.draws.drop(columns="chain").items()}
    if "shear_velocity" in varying(posterior):
        columns["vs30"] = posterior.models.average(SITE_DEPTH, "shear_velocity")
    variables = {name: xr.Variable(along, values.reshape(posterior.chains, -1)) for name, values in columns.items()}
    for name in varying(posterior):
        values = values_at(posterior.models, depths, name).reshape(posterior.chains, -1, len(depths))
        variables[name] = xr.Variable((*along, "depth"), values, units_of(name))
    data = xr.Dataset(
        variables,
        {"depth": ("depth", depths, {"units": "m"})},
        {"converged": int(posterior.converged), "message": posterior.message},
    )
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in along})


def from_posterior(posterior: Posterior) -> xr.DataTree:
    """The models themselves at the root, and the group `posterior` where ArviZ looks for it."""
    variables = {"misfit": xr.Variable("model", posterior.misfits)}
    variables["sharp_interfaces"] = xr.Variable(("model", "sharp"), posterior.interfaces, {"units": "m"})
    for name, values in arrays_of(posterior.models).items():
        variables[name] = xr.Variable(("model", axis_of(name)), values, units_of(name))
    for name, rows in ranges_of(posterior.bounds).items():
        variables[f"{name}_bounds"] = xr.Variable((f"bounded_{axis_of(name)}", "end"), rows)
    attributes = {name: getattr(posterior, name) for name in _PLAIN}
    attributes |= {
        "converged": int(posterior.converged),
        "increasing": int(posterior.bounds.increasing),
        "auto": int(posterior.bounds.auto),
    }
    root = xr.Dataset(variables, attrs=header_of("posterior", posterior) | attributes)
    return xr.DataTree.from_dict({"/": root, "posterior": for_arviz(posterior)})


def to_posterior(data: xr.Dataset) -> Posterior:
    earth = earth_in(data)
    return Posterior(
        models=earth["model"],
        interfaces=data["sharp_interfaces"].values,
        misfits=data["misfit"].values,
        bounds=earth["bounds"],
        **{name: kind(data.attrs[name]) for name, kind in _PLAIN.items()},
        **from_header(data),
    )
