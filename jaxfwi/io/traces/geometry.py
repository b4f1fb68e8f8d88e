"""From the coordinates that headers state to offsets. A *place* is a point on the map, as x + iy in m."""

import numpy as np

from jaxfwi.errors import warn

_EQUATORIAL_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # WGS 84
_FARTHEST_OFFSET = 1e5  # m. Coordinates farther apart do not share an origin: one end was left unset
_CLOSEST_LENGTH = 0.01  # neighbours lie closer than this in degrees (1 km), and farther in metres


def places(headers: np.ndarray) -> np.ndarray:
    """(2, traces) those of the sources and of the receivers. 0 usually means "not set"."""
    return np.array([headers[f"{end}_x"] + 1j * headers[f"{end}_y"] for end in ("source", "receiver")])


def set_places(headers: np.ndarray, found: np.ndarray) -> None:
    headers["source_x"], headers["receiver_x"] = found.real
    headers["source_y"], headers["receiver_y"] = found.imag


def separation(headers: np.ndarray) -> np.ndarray:
    """(traces,) the distance between source and receiver by their coordinates, m."""
    return np.abs(np.subtract(*places(headers)))


def from_degrees(angles: np.ndarray, origin: complex) -> np.ndarray:
    """Longitudes and latitudes, as x + iy, in metres east and north of `origin`. Unset ones stay 0."""
    latitude = np.radians(origin.imag)
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = ((angles - origin).real + 180) % 360 - 180
    north = (angles - origin).imag * (1 - _ECCENTRICITY_SQUARED) / flattening
    # The small shift keeps a point at the origin from looking unset.
    found = (east * np.cos(latitude) + 1j * north) * np.radians(_EQUATORIAL_RADIUS) / np.sqrt(flattening) + 1e-9j
    return found * (angles != 0)


def look_like_degrees(points: np.ndarray) -> bool:
    """Whether receivers lie so close together, and so far from both axes, that these cannot be lengths."""
    steps, sizes = np.abs(np.diff(points)), np.abs([points.real, points.imag])
    close = steps.any() and np.median(steps[steps > 0]) < _CLOSEST_LENGTH
    return bool(close and sizes.min() > 0 and 1 < sizes.max() <= 360)


def on_a_map(headers: np.ndarray) -> bool:
    """Whether the coordinates are those of a map's projection, or were angles, and not those of a model."""
    return bool(headers["geographic"].any() or np.minimum(headers["source_x"], headers["source_y"]).max() > 1e5)


def take_heights_out_of_y(headers: np.ndarray) -> None:
    """2D solvers put the vertical axis where a map has y. Clear y in `headers` if their other fields show that."""
    sources, receivers = places(headers)
    buried, elevations = np.nan_to_num(headers["source_depth"]), np.abs(headers["receiver_elevation"])
    if not receivers.imag.any() or on_a_map(headers):
        return
    # DENISE and SOFI2D repeat the depths there, give the slant distance as the offset, and angles as depths of water.
    if np.allclose(np.abs([sources.imag, receivers.imag]), [buried, elevations]):
        headers["receiver_depth"], headers["source_depth"] = elevations, buried
        headers["offset"], headers["water_depth"], headers["water_at_receiver"] = np.nan, 0, 0
    else:  # SPECFEM2D, which has no other heights, and whose offset is the difference of x
        apart, stated = receivers - sources, np.abs(np.nan_to_num(headers["offset"]))
        by_x, by_both = np.abs(np.abs([apart.real, apart]) - stated).max(axis=1)
        if buried.any() or elevations.any() or not by_x < min(by_both / 2, 1.01):
            return
    headers["source_y"] = headers["receiver_y"] = 0


def offsets_of(name: str, headers: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, bool | np.bool]:
    """The distances from source to receiver, or NaN; and whether the coordinates can be trusted.

    Coordinates have more digits than the offset field, and are used unless it contradicts them. `along` (traces,) is
    how far apart they are along the line.
    """
    stated, apart = np.abs(np.nan_to_num(headers["offset"])), separation(headers).round(6)
    source_set, receiver_set = map(np.any, places(headers))
    if not apart.any() or apart.max() > _FARTHEST_OFFSET:
        # Programs that write volumes put 1 in every trace's offset field, to mean "the only offset".
        only = (headers["loose_offset"] & (stated == 1)).all() and not source_set
        unset = only or np.isnan(headers["offset"]).all()
        return stated * np.nan if unset else stated, source_set and not (apart + stated).any()
    # The offset field may hold only the distance along the line, or the slant distance. The standard gives it no
    # scalar, but some programs apply that of the coordinates.
    slant = np.hypot(apart, headers["surface_elevation"] - headers["receiver_elevation"])
    meanings = [np.abs(along), slant, *np.outer(10 ** np.arange(5), apart)]
    agree = any(np.allclose(each, stated, rtol=0.01, atol=1) for each in meanings)
    coarse = headers["grain"].max() > 1  # as whole seconds of arc are
    if not stated.any() or (agree and not coarse):
        return apart, True
    worst = np.abs(apart - stated).argmax()
    if source_set and receiver_set and not np.allclose(apart, stated, rtol=0.01, atol=1 + 2 * headers["grain"].max()):
        warn(
            f"{name}: a trace has an offset of {stated[worst]:g} m, but its coordinates are {apart[worst]:g} m apart. "
            "Using the offsets. If those are wrong, give offsets."
        )
    return stated, False
