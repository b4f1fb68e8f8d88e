"""From what headers state to offsets, depths, and positions along a line."""

from typing import NamedTuple

import numpy as np

from jaxfwi.errors import warn
from jaxfwi.io.traces.heights import depths_of
from jaxfwi.io.traces.stored import HEADER, blank_headers

_EQUATORIAL_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # WGS 84
_LENGTHS = [name for name in HEADER.names or () if HEADER[name].kind == "f"]
_ABSURD = 1e15  # m
_FARTHEST_OFFSET = 1e5  # m. Coordinates farther apart do not share an origin: one end was left unset


class Line(NamedTuple):
    """A straight line through the point (`x`, `y`), which runs in the direction (`east`, `north`)."""

    x: float = 0.0
    y: float = 0.0
    east: float = 1.0
    north: float = 0.0

    def position(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The distance along the line, m."""
        return (x - self.x) * self.east + (y - self.y) * self.north


def line_through(x: np.ndarray, y: np.ndarray) -> Line:
    """The line that best fits some points. Along an axis, positions are that coordinate; else 0 is the first point."""
    if np.ptp(y) == 0:
        return Line()
    if np.ptp(x) == 0:
        return Line(east=0.0, north=1.0)
    east, north = np.linalg.eigh(np.cov(x, y))[1][:, -1]
    if (x.mean() - x[0]) * east + (y.mean() - y[0]) * north < 0:
        east, north = -east, -north
    return Line(float(x[0]), float(y[0]), float(east), float(north))


def in_metres(headers: np.ndarray, origin: tuple[float, float]) -> np.ndarray:
    """`headers`, with longitudes and latitudes turned into metres east and north of `origin`."""
    longitude, latitude = origin
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    east_radius = _EQUATORIAL_RADIUS * np.cos(np.radians(latitude)) / np.sqrt(flattening)
    north_radius = _EQUATORIAL_RADIUS * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    for x, y in (("source_x", "source_y"), ("receiver_x", "receiver_y")):
        angles = headers["geographic"] & ((headers[x] != 0) | (headers[y] != 0))
        headers[x][angles] = east_radius * np.radians((headers[x][angles] - longitude + 180) % 360 - 180)
        # The small shift keeps a point at the origin from looking unset.
        headers[y][angles] = north_radius * np.radians(headers[y][angles] - latitude) + 1e-9
    return headers


def has_coordinates(headers: np.ndarray, end: str) -> bool:
    """Whether the "source" or the "receiver" is anywhere but at the origin, which usually means "not set"."""
    return bool(headers[f"{end}_x"].any() or headers[f"{end}_y"].any())


def separation(headers: np.ndarray) -> np.ndarray:
    """(traces,) the distance between source and receiver by their coordinates, m."""
    return np.hypot(headers["receiver_x"] - headers["source_x"], headers["receiver_y"] - headers["source_y"])


class Geometry(NamedTuple):
    """Where traces were recorded, in m, as in `Traces`. `placed` is whether the coordinates can be trusted."""

    offsets: np.ndarray | None
    receivers: np.ndarray | None
    source: float | None
    sources: np.ndarray | None
    placed: bool
    notes: list[str]


def geometry(name: str, headers: np.ndarray) -> Geometry:
    notes: list[str] = []
    for field in _LENGTHS:
        if (absurd := np.abs(headers[field]) > _ABSURD).any():
            warn(f"{name}: a header's {field} is {headers[field][absurd][0]:.3g} m, so none is used. Is it damaged?")
            headers[field] = blank_headers(headers)[field]
    offsets, placed = _offsets(name, headers)
    receivers, sources = depths_of(name, headers, offsets, notes)
    doubtful = headers["loose_offset"].all() and not placed and receivers is not None and np.ptp(receivers) > 2
    if offsets is not None and doubtful and np.allclose(offsets, np.array(receivers), atol=1):
        notes.append("The offsets in the headers only repeat the receivers' depths, and are not used.")
        offsets = None
    source = float(sources[0]) if np.ptp(sources) == 0 and sources[0] >= 0 else None
    if np.ptp(sources) > 0:
        notes.append(f"The source's depth varies from {sources.min():g} to {sources.max():g} m.")
    return Geometry(offsets, receivers, source, sources if (sources >= 0).all() else None, placed, notes)


def _offsets(name: str, headers: np.ndarray) -> tuple[np.ndarray | None, bool]:
    """The offsets, and whether the coordinates agree with them. Coordinates have more digits than the offset field."""
    stated, apart = np.abs(np.nan_to_num(headers["offset"])), np.round(separation(headers), 6)
    source_set, receiver_set = has_coordinates(headers, "source"), has_coordinates(headers, "receiver")
    if not apart.any() or apart.max() > _FARTHEST_OFFSET:
        # Programs that write volumes put 1 in every trace's offset field, to mean "the only offset".
        unset = np.isnan(headers["offset"]).all() or (
            (stated == 1).all() and headers["loose_offset"].all() and not source_set
        )
        return None if unset else stated, not apart.any() and not stated.any() and source_set
    if not stated.any() or np.allclose(apart, stated, rtol=0.01, atol=1):
        return apart, True
    height = headers["surface_elevation"] - headers["receiver_elevation"]
    slant = np.allclose(np.hypot(apart, height), stated, rtol=0.01, atol=1)
    # The standard gives the offset field no scalar, but some programs apply that of the coordinates.
    rescaled = any(np.allclose(apart * 10**power, stated, rtol=0.01, atol=1) for power in range(1, 5))
    worst = int(np.abs(apart - stated).argmax())
    trust_coordinates = slant or rescaled
    if not slant and (rescaled or (source_set and receiver_set)):
        warn(
            f"{name}: a trace has an offset of {stated[worst]:g} m, but its coordinates are {apart[worst]:g} m apart. "
            f"Using the {'coordinates' if trust_coordinates else 'offsets'}. If those are wrong, give offsets."
        )
    return (apart, True) if trust_coordinates else (stated, False)
