"""Files of coordinates, which say where sources and receivers stood when the headers do not.

A column's *role* is what it holds: see `ROLES`. Each row is a point, which one key column ties to the traces.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, one_of, warn
from jaxfwi.io.text.decoding import FilePath, existing
from jaxfwi.io.text.sheet import Sheet, read_sheet, sheet_of, table_text
from jaxfwi.io.text.units import LENGTH
from jaxfwi.io.traces.geometry import from_degrees, line_through, look_like_degrees, offsets_of
from jaxfwi.io.traces.rows import occurrence
from jaxfwi.io.traces.stored import Use

# Each role, and the other headings that name it.
ROLES = {
    "x": "east easting",
    "y": "north northing",
    "z": "elevation elev height altitude",
    "depth": "",
    "longitude": "lon long",
    "latitude": "lat",
    "station": "number no id point receiver channel",
    "position": "distance chainage",  # along the line, as the headers give it
    "shot": "source record ffid",  # the number of the record that was fired there
    "geophone": "geo",  # its number or 1 where one stands, else 0
    "name": "label sensor trace",  # of a geophone, with its number last
    "first": "",  # which geophone is that shot's first channel, from 1
    "ignore": "",
}
_NAMING = "(station|point|receiver|channel|geophone|sensor|trace)(no|number|id|name)"  # more headings of names
_BEYOND = 0.25  # of the listed line's length: how far past its ends a position may lie
_HOW = f"Head the columns, or name them in order with coordinate_columns, from: {', '.join(ROLES)}."


class Stations(NamedTuple):
    """The rows of one file.

    Attributes:
        places: (rows, 3) complex: x + iy, the elevation and the depth, in m. The last two are NaN if not listed.
        keys: the other columns, (rows,) by role.
        degrees: whether x and y are angles; None if the file does not say.
    """

    name: str
    places: np.ndarray
    keys: dict[str, np.ndarray]
    degrees: bool | None

    def listed(self, role: str, wanted: np.ndarray, what: str) -> np.ndarray:
        """The row for each of `wanted`."""
        matches = self.keys[role] == wanted[:, None]
        if (wrong := matches.sum(axis=1) != 1).any():
            found = "several rows" if matches[wrong][0].any() else "no row"
            raise InputError(f"{self.name} has {found} for {what} {wanted[wrong][0]}. Give it one. {_HOW}")
        return matches.argmax(axis=1)

    def along(self, positions: np.ndarray) -> np.ndarray:
        """(positions, 3) between the listed points, or a little beyond the first or the last."""
        listed, order = np.unique(self.keys["position"], return_index=True)
        steps = np.diff(listed)
        beyond = max(listed[0] - positions.min(), positions.max() - listed[-1])
        if not 1 < len(listed) == len(self.places) or beyond > _BEYOND * steps.sum():
            raise InputError(
                f"{self.name} lists positions of {listed[0]:g} to {listed[-1]:g} m, and the headers have "
                f"{positions.min():g} to {positions.max():g} m. List the whole line, with each position once."
            )
        if beyond > steps.max():
            warn(f"{self.name}: some positions lie past its last row. The line is taken to run straight on there.")
        left = listed[1:-1].searchsorted(positions)
        share = ((positions - listed[left]) / steps[left])[:, None]
        return (1 - share) * self.places[order[left]] + share * self.places[order[left + 1]]


def placed_by(receivers: Stations, sources: Stations, name: str, headers: np.ndarray) -> None:
    """Put the listed places, which may be in one list, into all the `headers` of the file called `name`."""
    used = headers["use"] != Use.AUXILIARY
    own = headers[used]
    keys = sources.keys
    rows = at_sources = None
    if "file" in keys:
        rows = sources.listed("file", np.full(len(own), name), "the file")
    elif "shot" in keys:
        rows = sources.listed("shot", own["record"], "shot")
    elif "position" in keys:
        at_sources = sources.along(own["places"][:, 0].real)
    elif "station" in keys and (sources is not receivers or np.isin(own["station"], keys["station"]).all()):
        rows = sources.listed("station", own["station" if own["station"].any() else "record"], "shot")
    elif len(sources.places) == 1:
        rows = np.zeros(len(own), int)
    if rows is not None:
        at_sources = sources.places[rows]
    at_receivers = _planted(receivers, name, own, keys["first"][rows] if "first" in keys and "shot" in keys else 1)
    if sources is receivers and not keys.keys() & {"shot", "position"}:
        at_sources = _by_offsets(name, own, at_receivers, at_sources)
    if at_sources is None:
        raise InputError(
            f"{sources.name} does not say where the source of {name} stood. Give it a column of shot numbers, or name "
            "a second file of coordinates for the sources."
        )
    own["places"], elevations, depths = np.transpose([at_sources, at_receivers])
    listed = {"elevations": elevations, "source_depth": depths[:, 0], "receiver_depth": depths[:, 1]}
    for field, values in listed.items():
        np.copyto(own[field], values.real, where=np.isfinite(values))
    own["offset"] = np.nan
    own["grain"] = 0
    headers[used] = own


def _planted(points: Stations, name: str, headers: np.ndarray, first: np.ndarray | int) -> np.ndarray:
    """(traces, 3) the receivers' places. `first` is the geophone at which each one's record begins, from 1."""
    channels = occurrence(headers["record"], headers["component"]) + first
    if "position" in points.keys:
        if not np.ptp(positions := headers["places"][:, 1].real):
            raise InputError(f"{points.name} goes by position along the line, but {name} gives none. {_HOW}")
        return points.along(positions)
    if "station" in points.keys:
        stations = headers["receiver_station"] if headers["receiver_station"].any() else channels
        return points.places[points.listed("station", stations, "receiver station")]
    planted = np.flatnonzero(points.keys.get("geophone", np.ones(len(points.places))) > 0)
    for role in ("geophone", "name"):
        if role in points.keys and (np.diff(points.keys[role][planted]) < 0).any():  # not listed in order
            return points.places[points.listed(role, channels, "geophone")]
    if not (0 < channels.min() <= channels.max() <= len(planted) and (np.ndim(first) or len(planted) in channels)):
        raise InputError(
            f"{points.name} lists {len(planted)} receivers, but {name} needs numbers {channels.min():g} to "
            f"{channels.max():g}. List one for each channel, or give them station numbers."
        )
    return points.places[planted[channels.astype(int) - 1]]


def _by_offsets(
    name: str, headers: np.ndarray, receivers: np.ndarray, stations: np.ndarray | None
) -> np.ndarray | None:
    """(traces, 3) the sources beside a list of geophones, or None if the headers do not tell.

    Each is on the side that the headers show, as far from its nearest geophone as they say, and level with it.
    `stations` are the listed places with the sources' station numbers, if any. Such a number is often only a count of
    shots, so it needs support.
    """
    places = headers["places"].T
    offsets, placed = offsets_of(name, headers, line_through(places).position(places), [])
    if not np.ptp(offsets) > 0:
        return stations if headers["receiver_station"].any() else None
    if stations is not None and np.allclose(abs(stations - receivers)[:, 0], offsets, rtol=0.1, atol=0.3):
        return stations
    sources = receivers * [1, 1, np.nan]
    for record in set(headers["record"]):
        own = np.flatnonzero(headers["record"] == record)
        own = own[offsets[own].argsort()]
        spread = receivers[own, 0]
        distances = offsets[own]
        shape = places[1, own] if placed and places[1].any() else spread
        source = spread[0] + _from_nearest(shape, distances) * np.sign(spread[-1] - spread[0])
        # With another spacing, a shot between geophones cannot keep its distance from both.
        moved = abs(spread - source)
        nearest = np.minimum(moved, distances) <= distances[0]
        if not np.allclose(moved[nearest], distances[0], rtol=0.1, atol=0.5):
            return None
        sources[own, :2] = source, receivers[own[0], 1]
    return sources


def _from_nearest(spread: np.ndarray, distances: np.ndarray) -> complex:
    """The source's place from the nearest geophone, with x towards the farthest, in m; NaN if none fits.

    `distances` (traces,) rise. They may be for another spacing, so `spread` (traces,) gives only a shape. For each
    place that is tried, it is stretched until its last point is at the last distance.
    """
    angles = np.arange(360)
    around = distances[0] * np.exp(1j * np.radians(angles[:, None]))
    length = around.real + np.sqrt(distances[-1] ** 2 - around.imag**2)
    stretched = length * (spread - spread[0]) / (spread[-1] - spread[0])
    # In units of what rounding and an uneven spacing may explain.
    misses = (abs(abs(stretched - around) - distances) / (1 + distances / 4)).max(axis=1)
    # Offsets are often nominal, so a shot is in line unless a place aside fits far better.
    best = np.where(angles % 180, misses, misses / 10).argmin()
    return around[best, 0] if misses[best] < 1 else np.nan


def read_coordinates(given: FilePath | Sequence[FilePath], columns: Sequence[str] | None) -> tuple[Stations, Stations]:
    """The receivers' and the sources' points, in m.

    They come from one file; or from two, the receivers' and then the sources', unless their names say otherwise.
    """
    paths = list(map(existing, [given] if isinstance(given, str | os.PathLike) else given))
    if len(paths) > 2:
        raise InputError("coordinates: name one file, or two: the receivers' and the sources'.")
    paths.sort(key=lambda path: bool(re.match(r"(?i)(?!.*(receiver|geophone|channel)).*(shot|source|src)", path.stem)))
    found = _in_sections(paths[0]) or [_points(read_sheet(path), columns) for path in paths]
    receivers, sources = found[0], found[-1]
    degrees = look_like_degrees(receivers.places[:, 0]) if receivers.degrees is None else receivers.degrees
    if sources.degrees not in (None, degrees):
        raise InputError(f"Of {receivers.name} and {sources.name}, only one is in degrees. Give both in one system.")
    origin = receivers.places[0, 0]
    for points in found if degrees else ():
        points.places[:, 0] = from_degrees(points.places[:, 0], origin)
    return receivers, sources


def _in_sections(path: Path) -> list[Stations]:
    """Sardine's form: under SOURCES a file's name, x and z; under RECEIVERS x and z, channel by channel."""
    _, *parts = re.split(r"(?m)^\s*(SOURCES|RECEIVERS)\s*$", table_text(path))
    if len(sections := dict(zip(parts[::2], parts[1::2], strict=True))) < 2:
        return []
    rows = re.findall(r"(?m)^\s*([^#\s].*?)[ \t]+(\S+[ \t]+\S+)[ \t]*$", sections["SOURCES"])
    tables = sections["RECEIVERS"], "\n".join(numbers for _, numbers in rows)
    found = [_points(sheet_of(table, path.name, 2), ["x", "z"]) for table in tables]
    found[1].keys["file"] = np.array([file for file, _ in rows])
    return found


def _points(sheet: Sheet, named: Sequence[str] | None) -> Stations:
    roles = [one_of("coordinate_columns", role, ROLES) for role in named or _roles(sheet)]
    if len(roles) != len(sheet.cells) or any(roles.count(role) > 1 for role in set(roles) - {"ignore"}):
        raise InputError(f"{sheet.name} has {len(sheet.cells)} columns, taken as {', '.join(roles)}. {_HOW}")
    columns = {}
    degrees = None
    units = set()
    for column in sheet.columns:
        role, unit = roles[column.index], column.unit
        angle = role in ("longitude", "latitude") or unit.startswith("deg")
        if role in ("x", "y", "z", "depth", "position") and not angle:
            columns[role] = column.lengths()
            units.add(unit)
        elif role == "name":
            columns[role] = np.array([re.findall(r"\d+\.?\d*", f"0 {cell}")[-1] for cell in column.cells], float)
        elif role != "ignore":
            columns[role] = column.numbers(gaps=role in ("shot", "first"))
        if angle or (unit and role == "x"):
            degrees = degrees or angle
    if "" in units and any(LENGTH[unit] != sheet.length_unit for unit in units - {""}):
        raise InputError(f"{sheet.name} gives a unit for only some of its lengths. Head each as in 'y (ft)'.")
    x, y = ("longitude", "latitude") if "longitude" in roles and "latitude" in roles else ("x", "y")
    if x not in columns:
        raise InputError(f"{sheet.name} has no column of x, nor of longitude and latitude. {_HOW}")
    axes = columns[x] + 1j * columns.get(y, 0), columns.get("z", np.nan), columns.get("depth", np.nan)
    return Stations(sheet.name, np.column_stack(np.broadcast_arrays(*axes)), columns, degrees)


def _roles(sheet: Sheet) -> list[str]:
    """By the headings; or with none, only where the numbers themselves leave no doubt."""
    if sheet.labels:
        by_heading = {heading: role for role in ROLES for heading in (role, *ROLES[role].split())}
        roles = [by_heading.get(re.sub(_NAMING, "name", label.name), "") for label in sheet.labels]
        for column in sheet.columns:
            # To leave out a northing would shorten every offset.
            if not (roles[column.index] or column.holds_words or {"y", "latitude"} & set(roles)):
                raise InputError(f"{sheet.name}: the column {column.text!r} may be its y. {_HOW}")
        return [role or "ignore" for role in roles]
    table = np.array([column.numbers() for column in sheet.columns])
    if len(table) == 7 and np.isin(table[3], (0, 1)).all() and not (table[4:] % 1).any():
        return ["x", "y", "z", "geophone", "shot", "first", "ignore"]  # formikoj's form
    steps = np.diff(table)
    if len(table) == 4 and steps.size:
        # Stations are counted from 1 or more. Positions grow by the distance from one point to the next.
        if (steps[0] == 1).all() and table[0, 0] >= 1 and not table[0, 0] % 1:
            return ["station", "x", "y", "z"]
        if np.allclose(abs(steps[0]), np.linalg.norm(steps[1:], axis=0), rtol=0.2):
            return ["position", "x", "y", "z"]
    raise InputError(
        f"{sheet.name} has {len(table)} columns and no headings, and which is which cannot be told: the first is "
        f"neither a count of stations nor the distance along x, y and z. {_HOW}"
    )
