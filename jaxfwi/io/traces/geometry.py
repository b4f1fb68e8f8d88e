"""From the coordinates that headers state to the survey's line, positions along it, and offsets.

A *place* is a point on the map, as x + iy in m.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.errors import warn

_EQUATORIAL_RADIUS = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 0.00669438
_FARTHEST_OFFSET = 1e5  # m. Coordinates farther apart do not share an origin: one end was left unset
_CLOSEST_LENGTH = 0.01  # neighbours lie closer than this in degrees (1 km), and farther in metres
_STRAY = 0.01  # of the survey's length: how far a station may lie from the line that stands for it
_MOST_BENDS = 16  # stations that need more are a scatter, and follow no line
_MOST_TRACES = 4096  # that are looked at


class MapLine(NamedTuple):
    """Straight pieces between `corners` (pieces + 1,), which run on past both ends. `start` is the first's position."""

    corners: np.ndarray
    start: float = 0.0

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each of `places`: the nearest piece, the position along the line, and the distance from the line."""
        steps = np.diff(self.corners)
        lengths = abs(steps)
        local = (places[..., None] - self.corners[:-1]) * (steps / lengths).conj()  # along each piece, and across it
        along = local.real.clip([-np.inf, *0 * lengths[1:]], [*lengths[:-1], np.inf])
        distances = abs(local - along)
        pieces = distances.argmin(axis=-1, keepdims=True)
        positions = np.take_along_axis(self.start + (lengths.cumsum() - lengths) + along, pieces, -1)
        return pieces[..., 0], positions[..., 0], distances.min(axis=-1)

    def position(self, places: np.ndarray) -> np.ndarray:
        return self.nearest(places)[1]


def line_through(places: np.ndarray) -> MapLine:
    """The line of a survey, from the `places` (2, traces) of its sources and receivers.

    It is straight if it can be. Otherwise it follows the receivers where they are planted, and the sources where the
    receivers are towed. Along an axis, positions are that coordinate; else 0 is at the first source.
    """
    places = places[:, :: places.shape[1] // _MOST_TRACES + 1]
    points = places[places.any(axis=1)].ravel() if places.any() else places[0]
    line = _straight(points, points[0])
    _, positions, distances = line.nearest(points)
    if distances.max() <= (stray := _STRAY * np.ptp(positions)):
        return line
    sources, receivers = map(np.unique, places)
    planted = len(sources) == 1 or len(sources) <= len(receivers) <= len(points) / 4
    track = receivers if planted else sources
    line = _straight(track, points[0])
    _, positions, distances = line.nearest(track)
    # Between the track's ends, bend the line through the farthest station until all are near.
    bent = MapLine(track[[positions.argmin(), positions.argmax()]])
    for _ in range(_MOST_BENDS if distances.max() > stray else 0):
        pieces, _, distances = bent.nearest(track)
        if distances[farthest := distances.argmax()] <= stray:
            return MapLine(bent.corners, -bent.position(points[:1])[0])
        bent = MapLine(np.insert(bent.corners, pieces[farthest] + 1, track[farthest]))
    return line


def _straight(points: np.ndarray, first: complex) -> MapLine:
    """The line that best fits `points`. Unless it is along an axis, it runs from `first` towards their middle."""
    middle = points.mean()
    if not np.ptp(points.imag):
        return MapLine(1j * points[0].imag + np.array([0, 1]))
    if not np.ptp(points.real):
        return MapLine(points[0].real + np.array([0, 1j]))
    direction = np.exp(0.5j * np.angle(np.sum((points - middle) ** 2)))  # of the principal axis
    ahead = ((middle - first) / direction).real
    return MapLine(middle + np.copysign([0, 1], ahead) * direction, abs(ahead))


def separation(headers: np.ndarray) -> np.ndarray:
    """(traces,) the distance between source and receiver by their coordinates, m."""
    return abs(np.subtract(*headers["places"].T))


def from_degrees(angles: np.ndarray, origin: complex) -> np.ndarray:
    """Longitudes and latitudes, as x + iy, in metres east and north of `origin`. Unset ones stay 0."""
    latitude = np.radians(origin.imag)
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east = (angles.real - origin.real + 180) % 360 - 180
    north = (angles.imag - origin.imag) * (1 - _ECCENTRICITY_SQUARED) / flattening
    # The small shift keeps a point at the origin from looking unset.
    found = (east * np.cos(latitude) + 1j * north) * np.radians(_EQUATORIAL_RADIUS) / np.sqrt(flattening) + 1e-9j
    return found * (angles != 0)


def look_like_degrees(points: np.ndarray) -> bool:
    """Whether receivers lie so close together, and so far from both axes, that these cannot be lengths."""
    steps = abs(np.diff(points))
    sizes = np.abs([points.real, points.imag])
    close = steps.any() and np.median(steps[steps > 0]) < _CLOSEST_LENGTH
    return bool(close and sizes.min() > 0 and 1 < sizes.max() <= 360)


def on_a_map(headers: np.ndarray) -> bool:
    """Whether the coordinates are those of a map's projection, or were angles, and not those of a model."""
    return bool(headers["geographic"].any() or abs(headers["places"].imag).max() > 1e5)


def take_heights_out_of_y(headers: np.ndarray, format: str) -> None:
    """2D solvers put the vertical axis where a map has y. Clear y in `headers` if their other fields show that."""
    places = headers["places"]
    depths = np.abs([np.nan_to_num(headers["source_depth"]), headers["elevations"][:, 1]])
    # SPECFEM2D writes SU with no record numbers and no other heights, and its offset is the difference of x.
    bare = format == "su" and not (headers["record"].any() or depths.any() or on_a_map(headers))
    along_x = np.ptp(places.real) and np.allclose(np.diff(places.real).T, np.nan_to_num(headers["offset"]), atol=1)
    if bare and along_x and places.imag.all():
        places.imag = 0
    # DENISE and SOFI2D repeat the depths there, give the slant distance as the offset, and angles as depths of water.
    if depths[1].any() and np.allclose(abs(places.imag.T), depths):
        headers["source_depth"], headers["receiver_depth"] = depths
        headers["offset"] = np.nan
        headers["water"] = 0
        places.imag = 0


def offsets_of(
    name: str, headers: np.ndarray, positions: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, bool | np.bool]:
    """The distances from source to receiver, or NaN; and whether the coordinates can be trusted.

    Coordinates have more digits than the offset field, and are used unless it contradicts them. `positions`
    (2, traces) are those of the sources and receivers along the line. Remarks are added to `notes`.
    """
    stated = abs(np.nan_to_num(headers["offset"]))
    apart = separation(headers).round(6)
    source_set, receiver_set = map(np.any, headers["places"].T)
    drop = np.subtract(*headers["elevations"].T)
    if not apart.any() or apart.max() > _FARTHEST_OFFSET:
        loose = headers["loose_offset"].all()
        if in_depth := loose and np.ptp(drop) > 2 and np.allclose(stated, drop, atol=1):
            notes.append("The offsets in the headers only repeat the receivers' depths, and are not used.")
        # Programs that write volumes put 1 in every trace's offset field, to mean "the only offset".
        unset = in_depth or (loose and set(stated) == {1} and not source_set) or np.isnan(headers["offset"]).all()
        return stated * np.nan if unset else stated, source_set and not (apart + stated).any()
    # The offset field may hold only the distance along the line or along x, or the slant distance. The standard gives
    # it no scalar, but some programs apply that of the coordinates.
    along = abs(np.subtract(*positions)), abs(np.subtract(*headers["places"].real.T))
    meanings = [*along, np.hypot(apart, drop), *np.outer(10 ** np.arange(5), apart)]
    agree = any(np.allclose(each, stated, rtol=0.01, atol=1) for each in meanings)
    grain = headers["grain"].max()  # which is over 1 m for whole seconds of arc
    if not stated.any() or (agree and grain < 1):
        return apart, True
    # Rounded angles give poor offsets, but still place a spread that is long beside their last digit.
    if np.allclose(apart, stated, rtol=0.01, atol=1 + 2 * grain):
        return stated, stated.max() > 10 * grain
    if source_set and receiver_set:
        worst = abs(apart - stated).argmax()
        warn(
            f"{name}: a trace has an offset of {stated[worst]:g} m, but its coordinates are {apart[worst]:g} m apart. "
            "Using the offsets. If those are wrong, give offsets."
        )
    return stated, False
