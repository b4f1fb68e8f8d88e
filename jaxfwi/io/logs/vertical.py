"""A profile's depths: true vertical depth where it has them, and otherwise depth along the hole."""

from dataclasses import dataclass

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.sheet import Column, Sheet
from jaxfwi.io.text.units import FOOT, LENGTH, depth_rank, listing

_HIGHEST_RIG = 60.0  # m above the sea. A well whose head is higher is on land, where sea level is not the surface
_ROUNDING = 1.0  # m: two columns of depths that keep within this of one difference belong to a vertical well
_STEEP = 10.0  # degrees from the vertical, at which depth along the hole is 1.5% too great
_VERTICAL = (
    r"^(?!(\w+ )?(source|shot|src|water|bottom|base|error)\b)(tvd|(?!.*measured(?! from)).*"
    r"(tvd|\bt v d\b|vert(ical|ikal)?e? ?(dep|tiefe|teufe)|dep\w* ?vert|^true ?vertical ?(m|ft)?$))"
)


@dataclass
class Profile:
    """A file's rows as they stand.

    Attributes:
        curves: all its columns, until that of the depths is chosen and taken out.
        notes: what has been used, assumed and left out. Each step of reading adds its own.
        depth: (rows,) in m, NaN where null.
        feet: whether the file's depths are in feet.
    """

    sheet: Sheet
    curves: list[Column]
    notes: list[str]
    depth: np.ndarray = None  # type: ignore[assignment]
    feet: bool = False


def choose_depths(profile: Profile, index: Column | None = None, timed: bool = False) -> Column | None:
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
    if len({curve.unit for curve in options}) < len(options) and (options[0] in vertical or not vertical):
        raise InputError(
            f"{profile.sheet.name}: {listing(options)} could each be the depth. Rename or remove all but one."
        )
    profile.depth = _in_metres(chosen := options[0])
    if from_sea_level(chosen) and not any(profile.depth > 0):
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
        if leans and (angle := np.percentile(np.nan_to_num(curve.logged()), 90)) > _STEEP:
            warn(
                f"{profile.sheet.name}: by {curve.text}, the well leans {angle:.0f}° from the vertical, but its depths "
                "are measured along the hole. Add a column of true vertical depth, headed TVD."
            )
    profile.feet = LENGTH.get(chosen.unit) == FOOT
    curves.remove(chosen)
    return chosen


def _better(profile: Profile, chosen: Column, curve: Column, timed: bool) -> Column:
    """`curve`, whose depths the profile then takes, if it is the vertical depth to use; or else `chosen`."""
    curve.unit = curve.unit or chosen.unit
    measured = profile.depth
    found = _in_metres(curve)
    # The pairs that are known, from the top down.
    along, down = np.unique(np.array([measured, found])[:, np.isfinite(found + measured)], axis=1)
    if not any(down):
        return chosen
    if (down[-1] - down[0] or down[0]) < 0:  # some programs count upwards
        found = -found
        down = -down
    if np.ptp(down) > 1.01 * np.ptp(along) + _ROUNDING or np.ptp(down) == 0 < np.ptp(along) - _ROUNDING:
        warn(
            f"{profile.sheet.name}: {curve.text} cannot be the vertical depth of {chosen.text}, which is used instead. "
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


def _in_metres(curve: Column) -> np.ndarray:
    """A real depth can be 999.25, so of the undeclared nulls only the negative ones count."""
    values = curve.load()
    return np.where(values > 0, values, curve.logged()) * curve.scale(LENGTH)


def _is_vertical(curve: Column) -> bool:
    """Whether a heading or description names true vertical depth, as opposed to depth along the hole."""
    said = curve.mentions(_VERTICAL) or (from_sea_level(curve) and depth_rank(curve) > 0)
    return said and curve.unit in {"", *LENGTH}


def from_sea_level(curve: Column) -> bool:
    """Whether a depth is counted from sea level or the seismic datum, and not from the well's head."""
    return curve.mentions(r"tvd ?(ss|sd|b?msl|srd)|sstvd|\b(m|ft|z|depth)?(ss|b?msl|bsl|srd)\b|sub ?sea|sea level")
