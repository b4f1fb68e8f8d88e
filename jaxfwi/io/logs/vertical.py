"""Choosing a table's depths: true vertical depth where it has them, and otherwise depth along the hole."""

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.curves import Curve, Profile, listing
from jaxfwi.io.text.units import FOOT, LENGTH, VERTICAL, depth_rank, is_subsea, is_vertical

_HIGHEST_RIG = 60.0  # m above the sea. A well whose head is higher is on land, where sea level is not the surface
_ROUNDING = 1.0  # m: two columns of depths that keep within this of one difference belong to a vertical well
_STEEP = 10.0  # degrees from the vertical, at which depth along the hole is 1.5% too great


def choose_depths(profile: Profile, *, index: Curve | None = None, timed: bool = False) -> Curve | None:
    """Set the profile's depths from the best column of them, and return that; None if no column is named so.

    Args:
        index: a LAS file's first curve, if that can be its depth along the hole.
        timed: whether this is a checkshot, whose times are counted from sea level.
    """
    curves = profile.curves
    # Beside measured depth, a well's z is its vertical depth.
    has_md = any(curve.says("md") for curve in curves)
    vertical = sorted((c for c in curves if _is_vertical(c) or (has_md and c.name == "z")), key=from_sea_level)
    others = [curve for curve in curves if curve not in vertical]
    best = max(map(depth_rank, others), default=0)
    # "z" or "top" may be anything beside a vertical depth.
    options = [index] if index else [curve for curve in others if depth_rank(curve) == best > bool(vertical)]
    options = options or [curve for curve in vertical if from_sea_level(curve) == from_sea_level(vertical[0])]
    if not options:
        return None
    # The same depths are often listed in both metres and feet.
    if len({curve.unit for curve in options}) < len(options) and not (vertical and options[0] in others):
        raise InputError(f"{profile.name}: {listing(options)} could each be the depth. Rename or remove all but one.")
    chosen = options[0]
    profile.depth = _in_metres(chosen)
    if from_sea_level(chosen) and not (profile.depth > 0).any():
        profile.depth = abs(profile.depth)  # some programs count upwards
    for curve in vertical:
        if chosen not in vertical or (timed and from_sea_level(curve) > from_sea_level(chosen)):
            chosen = _better(profile, chosen, curve, timed)
    if from_sea_level(chosen):
        profile.notes.append(
            f"{chosen.text} is counted from sea level. On land, give minus the ground's elevation as datum."
        )
    for curve in curves:
        leans = curve.says(r"^(hole ?)?(s?devi?|deviation|incl?|inclination)( deg\w*)?$") and chosen not in vertical
        if leans and (angle := np.percentile(np.nan_to_num(curve.values()), 90)) > _STEEP:
            warn(
                f"{profile.name}: by {curve.text}, the well leans {angle:.0f}° from the vertical, but its depths "
                "are measured along the hole. Add a column of true vertical depth, headed TVD."
            )
    profile.feet = LENGTH.get(chosen.unit) == FOOT
    curves.remove(chosen)
    return chosen


def _better(profile: Profile, chosen: Curve, curve: Curve, timed: bool) -> Curve:
    """`curve`, whose depths the profile then takes, if it is the vertical depth to use; or else `chosen`."""
    curve.unit = curve.unit or chosen.unit
    measured, found = profile.depth, _in_metres(curve)
    known = np.flatnonzero(np.isfinite(found + measured))
    known = known[measured[known].argsort()]
    if not found[known].any():
        return chosen
    if found[known[-1]] < (found[known[0]] if len(known) > 1 else 0):
        found = -found  # counted upwards
    along, down = measured[known], found[known]
    if np.ptp(down) > 1.01 * np.ptp(along) + _ROUNDING or np.ptp(down) == 0 < np.ptp(along) - _ROUNDING:
        warn(
            f"{profile.name}: {curve.text} cannot be the vertical depth of {chosen.text}, which is used instead. "
            "Check their units."
        )
        return chosen
    excess = along - down
    moved = abs(excess[0]) > (_HIGHEST_RIG if timed else _ROUNDING)
    if (from_sea_level(curve) or curve.name == "z") and moved and np.ptp(excess) <= _ROUNDING:
        profile.notes.append(
            f"Depth is from {chosen.text}, which runs straight down. It is counted from {excess[0]:g} m above the "
            f"zero of {curve.text}."
        )
        return chosen
    profile.notes.append(f"Depth is the vertical depth, {curve.text}, and not {chosen.text}.")
    # A well's path is surveyed less often than it is logged. A checkshot's level is better left out than guessed.
    profile.depth = (
        found if timed else np.where(np.isnan(found), np.interp(measured, along, down, np.nan, np.nan), found)
    )
    return curve


def _in_metres(curve: Curve) -> np.ndarray:
    """A real depth can be 999.25, so of the undeclared nulls only the negative ones count."""
    values = curve.load()
    values = np.where((values > 0) & (values < np.inf), values, curve.values())
    return values * curve.factor(LENGTH, curve.sheet.name, "depth (m)")


def _is_vertical(curve: Curve) -> bool:
    described = is_vertical(curve.remark) and "measured" not in curve.remark.lower()
    named = depth_rank(curve) == VERTICAL or (depth_rank(curve) > 0 and is_subsea(curve.text))
    return (named or described) and curve.unit in {"", *LENGTH}


def from_sea_level(curve: Curve) -> bool:
    return is_subsea(f"{curve.text} {curve.remark}")
