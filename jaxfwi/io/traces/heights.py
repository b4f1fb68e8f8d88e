"""From elevations to depths. All formats' heights are decided here.

The same elevations may be those of the ground, or depths under water or down a well. What the headers say of the source
and the sensors settles which. Where they say nothing, a message names the doubt.
"""

import numpy as np

from jaxfwi.errors import warn
from jaxfwi.io.traces.stored import Component, Medium

_STEEP_SLOPE = 0.07  # about 4°. Gentler ground is near enough level
_DEEPEST_TOW = 30.0  # m. Air guns are towed shallower, so a lower source may well be on land
_ROUNDING = 1.0  # m, of a header's lengths
_SETTLE = "give the depths of the source and receivers"


def depths_of(name: str, headers: np.ndarray, offsets: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The receivers' and the sources' depths, (traces,) m below the ground or the water's surface.

    Those that are unknown are NaN, as unknown `offsets` are, or for a source negative. Remarks are added to `notes`.
    """
    surface, elevation = headers["elevations"].T
    buried = np.nan_to_num(headers["source_depth"])
    drop = surface - elevation
    relief = np.ptp(elevation)
    stated = (headers["receiver_depth"] >= 0).all()
    spread = _spread(headers, offsets)
    along = spread > relief  # and not down a well
    medium = _stated_medium(headers, surface, buried, (drop <= offsets + _ROUNDING).all())
    if not (medium or stated) and along:
        # The ground runs on to the source, while a streamer or the sea floor lies clear below it. A source with a
        # depth is more often at sea, so then the slope must meet it closely.
        nearest = offsets.argmin()
        fall = relief / spread * np.nan_to_num(offsets[nearest])
        leeway = _ROUNDING / 2 + relief / spread * headers["grain"][0] + (0 if buried.any() else fall)
        if elevation.max() > 0:
            medium = Medium.LAND
        elif relief > _ROUNDING and abs(abs(drop[nearest]) - fall) <= leeway:
            notes.append(f"The receivers' elevations are taken as those of the ground. If they are depths, {_SETTLE}.")
            medium = Medium.LAND
    if not (medium or stated or buried.any()) and surface.min() < 0:
        doubt = f"The source's elevation, {surface.min():g} m, is taken as a depth below the sea's surface."
        if surface.min() < -_DEEPEST_TOW or (along and abs(drop).max() < _ROUNDING / 2):
            warn(f"{name}: {doubt.lower()} If it is that of the ground, {_SETTLE}.")
        else:
            notes.append(doubt)
    # The level of depth 0. At sea, a source's depth is often given as a negative elevation.
    level = surface if medium is Medium.LAND else surface.clip(0)
    sources = np.where((level > surface) & (buried == 0), -surface, headers["source_depth"])
    if stated:
        return headers["receiver_depth"].copy(), sources
    depths = level - elevation
    if elevation.any() and along and (medium is Medium.LAND or depths.min() < 0):
        # A source's elevation of 0 may be unset, if the receivers are nowhere near it.
        if level.any() or abs(depths).min() <= relief:
            relief = max(relief, abs(depths).max())
        span = np.fmax(spread, offsets.max())
        slope = f"ground rises or falls by {relief:g} m over {span:g} m"
        if relief > _STEEP_SLOPE * span:
            warn(f"{name}: the {slope}. Level layers take errors from that slope, and two dimensions allow for it.")
        elif relief:
            notes.append(f"The {slope}.")
        depths *= np.nan
    return np.where(elevation.any() and depths.min() >= 0, depths + 0, np.nan), sources


def surface_of(headers: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
    """(points, 2) positions along the line and elevations of receivers that stand on the ground; None if it is level.

    They are smoothed over a few stations, and over more if they were rounded to metres.
    """
    from scipy.ndimage import gaussian_filter1d

    x, first = np.unique(positions.round(2), return_index=True)
    heights = headers["elevations"][first, 1]
    if (
        len(x := x[known := (heights != 0) | (abs(heights).min(where=heights != 0, initial=np.inf) < 3 * _ROUNDING)])
        < 3
    ):
        return None  # among far greater elevations, one of 0 was left unset
    heights, even = heights[known], np.linspace(x[0], x[-1], len(x))
    slope, width = np.polyval(np.polyfit(x - x[0], heights, 1), even - x[0]), 1 if (heights % _ROUNDING).any() else 4
    smooth = slope + gaussian_filter1d(np.interp(even, x, heights) - slope, width, mode="nearest")
    return np.column_stack([even, smooth]) if np.ptp(heights) else None


def _stated_medium(headers: np.ndarray, surface: np.ndarray, buried: np.ndarray, gentle: bool | np.bool) -> Medium:
    """By the kind of source; or else by a depth of water, the kind of sensor, or a datum that is above the sea.

    `gentle` is whether no receiver lies further below the source than a slope of 45° could take it.
    """
    if len(stated := set(headers["medium"]) - {Medium.UNKNOWN}) == 1:
        return Medium(stated.pop())
    sensors = set(headers["component"])
    # On a lake, the surface is above the sea. Some files put a source's depth there instead, and give it no other.
    hydrophones = sensors == {Component.pressure}
    if (surface.max() <= 0 and (hydrophones or headers["water"].any())) or (hydrophones and buried.all()):
        return Medium.WATER
    above_the_sea = (surface + headers["datum"].clip(0)).max() > 0
    # Below sea level, a source with a depth of its own is in a hole on land.
    in_a_hole = ((surface < 0) & (buried > 0) & (buried != -surface)).any()
    geophones = min(sensors) > Component.pressure
    return Medium.LAND if above_the_sea or in_a_hole or (geophones and gentle) else Medium.UNKNOWN


def _spread(headers: np.ndarray, offsets: np.ndarray) -> float:
    """How far apart the receivers may be across the ground, m."""
    sources, receivers = headers["places"].T
    apart = np.hypot(np.ptp(receivers.real), np.ptp(receivers.imag))
    if np.isnan(headers["offset"] + offsets).all():
        return apart + headers["grain"].max()
    if not receivers.any():
        return np.ptp(offsets)
    # Coordinates may be too coarse to show it, as whole seconds of arc are. One source's offsets then do.
    first = (headers["record"] == headers["record"][0]) & (sources == sources[0])
    return max(apart, np.ptp(offsets[first]) - _ROUNDING)
