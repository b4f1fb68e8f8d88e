"""The line that a survey follows across the map, and positions along it. Places are x + iy, in m."""

from typing import NamedTuple

import numpy as np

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
