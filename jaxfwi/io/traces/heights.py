"""From elevations to depths. All formats' heights are decided here.

The same elevations may be those of the ground, or depths under water or down a well. What the headers say of the source
and the sensors settles which. Where they say nothing, a message names the doubt.
"""

import numpy as np

from jaxfwi.errors import warn
from jaxfwi.io.traces.geometry import places
from jaxfwi.io.traces.stored import Component, Medium

_STEEP_SLOPE = 0.07  # about 4°. Gentler ground is near enough level
_DEEPEST_TOW = 30.0  # m. Air guns are towed shallower, so a lower source may well be on land
_ROUNDING = 1.0  # m, of a header's lengths
_SETTLE = "give the depths of the source and receivers"


def depths_of(
    name: str, headers: np.ndarray, offsets: np.ndarray, notes: list[str]
) -> tuple[np.ndarray | None, np.ndarray]:
    """The receivers' and the sources' depths, (traces,) m below the ground or the water's surface.

    An unknown source's is NaN, as unknown `offsets` are. Remarks are added to `notes`.
    """
    surface, buried, elevation = headers["surface_elevation"], headers["source_depth"], headers["receiver_elevation"]
    drop, stated = surface - elevation, (headers["receiver_depth"] >= 0).all()
    spread = _spread(headers, offsets, drop)
    along = spread > np.ptp(elevation)  # and not down a well
    medium = _stated_medium(headers, offsets, drop) or (Medium.WATER if stated else Medium.UNKNOWN)
    has_depth = np.nan_to_num(buried).any()
    if not medium and along and elevation.max() > 0:
        medium = Medium.LAND
    if not medium and along and np.ptp(elevation) > _ROUNDING:
        # The ground runs on to the source, while a streamer or the sea floor lies clear below it. A source with a
        # depth is more often at sea, so then the slope must reach it with nothing to spare.
        reach = (1 if has_depth else 2) * np.ptp(elevation) / spread * (
            np.nan_to_num(offsets) + headers["grain"]
        ) + _ROUNDING / 2
        if (np.abs(drop) <= reach)[offsets.argmin()]:
            notes.append(f"The receivers' elevations are taken as those of the ground. If they are depths, {_SETTLE}.")
            medium = Medium.LAND
    if not (medium or has_depth) and surface.min() < 0:
        doubt = f"he source's elevation, {surface.min():g} m, is taken as a depth below the sea's surface."
        if surface.min() < -_DEEPEST_TOW or (along and np.abs(drop).max() < _ROUNDING / 2):
            warn(f"{name}: t{doubt} If it is that of the ground, {_SETTLE}.")
        else:
            notes.append(f"T{doubt}")
    # The level of depth 0. At sea, a source's depth is often given as a negative elevation.
    level = surface if medium is Medium.LAND else surface.clip(0)
    sources = np.where((level > surface) & ~(np.abs(buried) > 0), -surface, buried + 0)
    if stated:
        return headers["receiver_depth"].copy(), sources
    depths = level - elevation
    if elevation.any() and along and (medium is Medium.LAND or depths.min() < 0):
        # A source's elevation of 0 may be unset, if the receivers are nowhere near it.
        relief = np.ptp([*depths, 0] if level.any() or np.abs(depths).min() <= np.ptp(depths) else depths)
        span = np.fmax(spread, offsets.max())
        slope = f"ground rises or falls by {relief:g} m over {span:g} m"
        if relief > _STEEP_SLOPE * span:
            warn(f"{name}: the {slope}, but the layers that we model are level. Expect errors from that slope.")
        elif relief:
            notes.append(f"The {slope}.")
        return None, sources
    return depths + 0 if elevation.any() and depths.min() >= 0 else None, sources


def _stated_medium(headers: np.ndarray, offsets: np.ndarray, drop: np.ndarray) -> Medium:
    """By the kind of source; or else by a depth of water, the kind of sensor, or a datum that is above the sea."""
    if len(stated := set(headers["medium"]) - {Medium.UNKNOWN}) == 1:
        return Medium(stated.pop())
    surface, buried, datum = headers["surface_elevation"], np.nan_to_num(headers["source_depth"]), headers["datum"]
    sensors, water = set(headers["component"]), headers["water_depth"].any() or headers["water_at_receiver"].any()
    # On a lake, the surface is above the sea. Some files put a source's depth there instead, and give it no other.
    hydrophones = sensors == {Component.pressure}
    if (surface.max() <= 0 and (hydrophones or water)) or (hydrophones and buried.all()):
        return Medium.WATER
    above_the_sea = surface.max() > 0 or (datum + surface).max() > 0
    # Below sea level, a source with a depth of its own is in a hole on land.
    in_a_hole = ((surface < 0) & (buried > 0) & ~np.isclose(buried, -surface)).any()
    # Geophones are on land, unless they lie further below the source than any slope could take them.
    geophones = min(sensors) > Component.pressure and (drop <= offsets + _ROUNDING).all()
    return Medium.LAND if above_the_sea or in_a_hole or geophones else Medium.UNKNOWN


def _spread(headers: np.ndarray, offsets: np.ndarray, drop: np.ndarray) -> float:
    """How far apart the receivers may be across the ground, m."""
    sources, receivers = places(headers)
    apart = np.hypot(np.ptp(receivers.real), np.ptp(receivers.imag))
    stated = np.nan_to_num(headers["offset"])
    if not stated.any() or np.allclose(offsets, drop, atol=_ROUNDING):  # the field is unset, or only repeats the depths
        return apart + headers["grain"].max()
    if not receivers.any():
        return np.ptp(offsets)
    # Coordinates may be too coarse to show it, as whole seconds of arc are. One source's offsets then do.
    first = (headers["record"] == headers["record"][0]) & (sources == sources[0])
    return max(apart, np.ptp((stated if headers["grain"].any() else offsets)[first]) - _ROUNDING)
