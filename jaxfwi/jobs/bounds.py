"""A job's `[model]` table as bounds. The properties are those of `earth.properties`, whatever they are."""

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.errors import InputError
from jaxfwi.jobs.schema import RANGE_KEYS, TOP_KEYS, ModelSection, checked_call


def bounds_of(model: ModelSection) -> Bounds | GridBounds:
    """`Bounds.uniform` where the table gives one range for all layers, and `Bounds` where it lists them."""
    if model.width is not None:
        keys = {name: value for name, value in model.given().items() if name != "reference"}
        for name in {"shear_velocity" if "shear_velocity" in keys else "velocity", "depth"} - keys.keys():
            raise InputError(f"model.{name} is missing. With a width, give the depth and a range of velocity.")
        return checked_call("[model] with a width", GridBounds, **keys)
    for name in model.given("water", "water_velocity", "nodes", "elevation"):
        raise InputError(f"model.{name} applies in two dimensions. Add a width, or leave it out.")
    ranges = model.given(*RANGE_KEYS)
    given = ranges | model.given(*TOP_KEYS, "increasing", "max_layers")
    velocities = [ranges[name] for name in ("velocity", "shear_velocity") if name in ranges]
    if not velocities:
        raise InputError("model.velocity is missing. Add it, or for solids shear_velocity and poisson.")
    lists = [entries for entries in velocities if isinstance(entries, list)]
    by_layer = [entries for entries in lists if any(isinstance(entry, list) for entry in entries)]
    if model.depth is not None and model.interfaces is not None:
        raise InputError("[model]: give depth, one range for all interfaces, or interfaces, but not both.")
    if model.interfaces is None and not by_layer:
        if model.layers is None:
            raise InputError('model.layers is missing. Add a count or "auto", or list a range for each layer.')
        if model.depth is None and model.layers != 1:
            raise InputError("model.depth is missing. Add the range in which interfaces may lie.")
        return Bounds.uniform(model.layers, depth=model.depth, **given)
    count = len((by_layer or lists)[0]) if lists else 1
    if model.layers not in (None, count) or (model.layers and not by_layer):
        raise InputError("[model]: with layers, give velocity and depth one range each; or leave layers out.")
    interfaces = model.interfaces or ([] if model.depth is None else [model.depth] * (count - 1))
    for name in model.given(*TOP_KEYS, "max_layers"):
        raise InputError(f"[model] with a range for each layer: {name} does not apply here. Leave it out.")
    return Bounds(interfaces=interfaces, **given)
