"""From elevations to depths. All formats' heights are decided here.

The same elevations may be those of the ground, or depths under water or down a well. What the headers say of the source
and the sensors settles which. Where they say nothing, a message names the doubt.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.errors import warn
from jaxfwi.io.traces.stored import COMPONENTS, Medium

_STEEP_SLOPE = 0.07  # about 4°. Gentler ground is near enough level
_DEEPEST_TOW = 30.0  # m. Air guns are towed shallower, so a lower source may well be on land
_ROUNDING = 1.0  # m, of a header's lengths
_SETTLE = "give the depths of the source and receivers"


class Depths(NamedTuple):
    """(traces,) m below the ground or the water's surface. An unknown source's is NaN."""

    receivers: np.ndarray | None
    sources: np.ndarray


def depths_of(name: str, headers: np.ndarray, offsets: np.ndarray | None, notes: list[str]) -> Depths:
    surface, buried = headers["surface_elevation"], headers["source_depth"]
    along = _spread(headers, offsets) > np.ptp(surface - headers["receiver_elevation"])  # and not down a well
    medium = _stated_medium(headers, offsets) or _likely_medium(name, headers, offsets, along, notes)
    # The level of depth 0. At sea, a source's depth is often given as a negative elevation.
    level = np.maximum(surface, 0) if medium is Medium.WATER else surface
    sources = np.where((level > surface) & ~(np.abs(buried) > 0), level - surface, buried)
    if (headers["receiver_depth"] >= 0).all():
        return Depths(headers["receiver_depth"].copy(), sources)
    if not headers["receiver_elevation"].any():
        return Depths(None, sources)
    depths = level - headers["receiver_elevation"]
    if along and (medium is not Medium.WATER or depths.min() < 0):
        # A source's elevation of 0 may be unset, if the receivers are nowhere near it.
        set_ = level.any() or np.abs(depths).min() <= np.ptp(depths)
        _describe_slope(name, np.ptp(np.append(depths, 0) if set_ else depths), _span(headers, offsets), notes)
        return Depths(None, sources)
    return Depths(depths + 0.0 if depths.min() >= 0 else None, sources)


def _stated_medium(headers: np.ndarray, offsets: np.ndarray | None) -> Medium:
    """By the kind of source; or else by a depth of water, the kind of sensor, or a datum that is above the sea."""
    if len(stated := set(headers["medium"].tolist()) - {Medium.UNKNOWN}) == 1:
        return Medium(stated.pop())
    surface, buried = headers["surface_elevation"], np.nan_to_num(headers["source_depth"])
    sensors = {COMPONENTS[index] for index in set(headers["component"].tolist())}
    # On a lake, the surface is above the sea. Some files put a source's depth there instead, and give it no other.
    if sensors == {"pressure"} and (surface.max() <= 0 or buried.all()):
        return Medium.WATER
    if (headers["water_depth"].any() or headers["water_at_receiver"].any()) and surface.max() <= 0:
        return Medium.WATER
    if surface.max() > 0 or ((headers["datum"] != 0) & (headers["datum"] + surface > 0)).any():
        return Medium.LAND
    # Below sea level, a source with a depth of its own is in a hole on land.
    if ((surface < 0) & (buried > 0) & ~np.isclose(buried, -surface)).any():
        return Medium.LAND
    # Geophones are on land, unless they lie further below the source than any slope could take them.
    drop = surface - headers["receiver_elevation"]
    if offsets is not None and not sensors & {"pressure", "unknown"} and (drop <= offsets + _ROUNDING).all():
        return Medium.LAND
    return Medium.UNKNOWN


def _likely_medium(name: str, headers: np.ndarray, offsets: np.ndarray | None, along: bool, notes: list[str]) -> Medium:
    """For a source at or below elevation 0, of which nothing else is said."""
    surface, elevation = headers["surface_elevation"], headers["receiver_elevation"]
    if np.nan_to_num(headers["source_depth"]).any() or (headers["receiver_depth"] >= 0).all():
        return Medium.WATER
    drop = surface - elevation
    if along and elevation.max() > 0:
        return Medium.LAND
    if along and offsets is not None and np.ptp(elevation) > _ROUNDING:
        # The ground runs on to the source, while a streamer or the sea floor lies clear below it.
        slope, nearest = np.ptp(elevation) / _spread(headers, offsets), offsets.argmin()
        if abs(drop[nearest]) <= 2 * slope * offsets[nearest] + _ROUNDING / 2:
            notes.append(f"The receivers' elevations are taken as those of the ground. If they are depths, {_SETTLE}.")
            return Medium.LAND
    if surface.min() < 0:
        doubt = f"the source's elevation, {surface.min():g} m, is taken as a depth below the sea's surface."
        if surface.min() < -_DEEPEST_TOW or (along and np.abs(drop).max() < _ROUNDING / 2):
            warn(f"{name}: {doubt} If it is that of the ground, {_SETTLE}.")
        else:
            notes.append(doubt.capitalize())
    return Medium.WATER


def _spread(headers: np.ndarray, offsets: np.ndarray | None) -> float:
    """How far apart the receivers are across the ground, m."""
    apart = max(np.ptp(headers["receiver_x"]), np.ptp(headers["receiver_y"]))
    depths = headers["surface_elevation"] - headers["receiver_elevation"]
    if offsets is None or np.allclose(offsets, depths, atol=_ROUNDING):
        return float(apart)
    if not (headers["receiver_x"].any() or headers["receiver_y"].any()):
        return float(np.ptp(offsets))
    # Coordinates may be too coarse to show it, as whole seconds of arc are. One source's offsets then do.
    first = np.logical_and.reduce([headers[name] == headers[name][0] for name in ("record", "source_x", "source_y")])
    return float(max(apart, np.ptp(offsets[first]) - _ROUNDING if first.any() else 0))


def _span(headers: np.ndarray, offsets: np.ndarray | None) -> float:
    return max(_spread(headers, offsets), 0 if offsets is None else offsets.max())


def _describe_slope(name: str, relief: float, span: float, notes: list[str]) -> None:
    slope = f"ground rises or falls by {relief:g} m over {span:g} m"
    if relief > _STEEP_SLOPE * span:
        warn(f"{name}: the {slope}, but the layers that we model are level. Expect errors from that slope.")
    elif relief:
        notes.append(f"The {slope}.")
