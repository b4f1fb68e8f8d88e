"""From a log's samples to a layered model."""

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError, number, whole
from jaxfwi.settings import check_limit

Samples = dict[str, np.ndarray]  # (samples,) for each property, by its name


def filled(depth: np.ndarray, samples: Samples) -> tuple[np.ndarray, Samples]:
    """The log with no gaps, from the first velocity below depth 0 to the last."""
    velocity = samples["velocity"]
    known = np.flatnonzero(np.isfinite(velocity))
    if not len(known) or (depth[known[-1]] <= 0 and len(known) > 1):
        raise InputError("The log has no P velocity below depth 0. Depths must be positive downwards.")
    velocity = np.where(np.isnan(velocity), 1 / np.interp(depth, depth[known], 1 / velocity[known]), velocity)
    # Gaps take the ratio of shear to P velocity from the samples around them, so each is a possible material.
    shear = samples.get("shear_velocity", velocity)
    solid = shear > 0
    in_water = depth <= depth[shear == 0].max(initial=-np.inf)
    ratio = np.interp(depth, depth[solid], (shear / velocity)[solid]) if any(solid) else 0
    guesses = {"velocity": velocity, "density": gardner(velocity), "shear_velocity": velocity * ratio * ~in_water}
    # It begins with the sample that holds at depth 0, if one does.
    span = slice(max(known[0], (depth[: known[-1] + 1] <= 0).sum() - 1), known[-1] + 1)
    return depth[span].clip(0), {name: np.where(np.isnan(v), guesses[name], v)[span] for name, v in samples.items()}


def blocked(depth: np.ndarray, samples: Samples, layers: int | None, thickness: float | None) -> LayeredModel:
    """`layers` equal layers, or layers of `thickness`, or a layer for each sample, from a log with no gaps."""
    if len(depth) == 1 or layers is thickness is None:
        return LayeredModel(interfaces=depth[1:], **samples)
    top = depth[0]
    bottom = depth[-1]
    thickness = number("thickness", thickness, above=0) if layers is None else (bottom - top) / whole("layers", layers)
    count = np.ceil((bottom - top) / thickness - 1e-9)
    check_limit("max_layers", count, "Layers in the blocked log", "Is the thickness in metres?")
    edges = np.r_[0, top + thickness * np.arange(1, count), bottom]
    # In a coarse profile the last sample is a layer in its own right, and not to be averaged away.
    shear = samples.get("shear_velocity", velocity := samples["velocity"])
    changes = velocity[-1] != velocity[-2] or shear[-1] != shear[-2]
    keep_last = layers is None and bottom - depth[-2] >= thickness and changes
    if shear[0] == 0 < shear[-1]:  # water and ground cannot be averaged, so the sea floor is always an interface
        floor = depth[shear > 0][0]
        edges = np.union1d(edges[abs(edges / floor - 1) > 1e-9], [floor])
        keep_last |= floor == bottom
    # The last sample then holds for 1 m below the bottom, and its mean over that is itself.
    edges = np.append(edges, [bottom + 1] * bool(keep_last))
    tops = np.r_[0, depth[1:], bottom + 1]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, tops, np.append(0, np.cumsum(values * np.diff(tops))))) / np.diff(edges)

    def inverse(values: np.ndarray) -> np.ndarray:
        return 1 / np.where(values > 0, values, np.inf)  # a fluid's 0 stays 0

    means = {name: inverse(mean(inverse(v))) if PROPERTIES[name].harmonic else mean(v) for name, v in samples.items()}
    return LayeredModel(interfaces=edges[1:-1], **means)
