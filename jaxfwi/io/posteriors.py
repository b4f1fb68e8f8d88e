"""Posteriors as xarray datasets, in the layout that `docs/reference/format.md` describes."""

import json

import numpy as np
import xarray as xr

from jaxfwi.earth.bounds import ranges_of
from jaxfwi.earth.model import arrays_of
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.io.datasets import axis_of, earth_in, from_header, header_of, status_in, units_of, unknowns_of
from jaxfwi.posterior.ensemble import Posterior, bottom_of, round_depths, varying

_DEPTHS = 100  # about how many ArviZ is given
_PLAIN = {
    "chains": int,
    "layers": str,
    "reach": float,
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
    draws = posterior.draws.drop(columns="chain")
    # A slash would begin a group.
    columns = {str(name).replace("/", "∕"): column.to_numpy() for name, column in draws.items()}
    variables = {name: xr.Variable(along, values.reshape(posterior.chains, -1)) for name, values in columns.items()}
    data = xr.Dataset(variables, attrs={"converged": int(posterior.converged), "message": posterior.message})
    if not isinstance(models := posterior.models, dict):
        depths = round_depths(bottom_of(posterior), _DEPTHS)
        found = {}
        if "shear_velocity" in varying(posterior):
            found["vs30"] = xr.Variable(
                along, models.average(SITE_DEPTH, "shear_velocity").reshape(posterior.chains, -1)
            )
        for name in varying(posterior):
            values = models.velocity_at(depths, name).reshape(posterior.chains, -1, len(depths))
            found[name] = xr.Variable((*along, "depth"), values, units_of(name))
        if not variables.keys() & {*found, "depth"}:  # own unknowns may have those names
            data = data.assign(found).assign_coords(depth=("depth", depths, {"units": "m"}))
    return data.assign_coords({name: np.arange(data.sizes[name]) for name in along})


def from_posterior(posterior: Posterior) -> xr.DataTree:
    """The models themselves at the root, and the group `posterior` where ArviZ looks for it."""
    variables = {"misfit": xr.Variable("model", posterior.misfits)}
    variables["sharp_interfaces"] = xr.Variable(("model", "sharp"), posterior.interfaces, {"units": "m"})
    attributes = {name: getattr(posterior, name) for name in _PLAIN}
    attributes.update(converged=int(posterior.converged), status=str(posterior.status))
    if posterior.unknowns:
        variables["values"] = xr.Variable(("model", "parameter"), np.column_stack(list(posterior.unknowns.values())))
        attributes["names"] = json.dumps(list(posterior.unknowns))
    if isinstance(posterior.models, dict):
        of_models, described = unknowns_of(posterior.models, posterior.bounds, ("model",))
        variables, attributes = variables | of_models, attributes | described
    else:
        for name, values in arrays_of(posterior.models).items():
            variables[name] = xr.Variable(("model", axis_of(name)), values, units_of(name))
        for name, rows in ranges_of(posterior.bounds).items():
            variables[f"{name}_bounds"] = xr.Variable((f"bounded_{axis_of(name)}", "end"), rows)
        attributes.update(increasing=int(posterior.bounds.increasing), auto=int(posterior.bounds.auto))
    root = xr.Dataset(variables, attrs=header_of("posterior", posterior) | attributes)
    return xr.DataTree.from_dict({"/": root, "posterior": for_arviz(posterior)})


def to_posterior(data: xr.Dataset) -> Posterior:
    earth = earth_in(data)
    return Posterior(
        models=earth["model"],
        interfaces=data["sharp_interfaces"].values,
        misfits=data["misfit"].values,
        bounds=earth["bounds"],
        status=status_in(data),
        unknowns=dict(zip(json.loads(data.attrs["names"]), data["values"].values.T, strict=True))
        if "values" in data
        else None,
        **{name: kind(data.attrs[name]) for name, kind in _PLAIN.items()},
        **from_header(data),
    )
