"""Files of coordinates, which say where sources and receivers stood when the headers do not.

A column's *role* is what it holds: see `ROLES`. Each row is a point, which one key column ties to the traces.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.errors import InputError, one_of, warn
from jaxfwi.io.text.decoding import existing, read_text
from jaxfwi.io.text.sheet import Sheet, read_sheet, sheet_of
from jaxfwi.io.text.units import LENGTH
from jaxfwi.io.traces.geometry import from_degrees, look_like_degrees, separation, set_places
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
    "geophone": "geo",  # 1 where one stands, else 0
    "first": "",  # which geophone is that shot's first channel, from 1
    "ignore": "",
}
_BEYOND = 0.25  # of the listed line's length: how far past its ends a position may lie
_HOW = f"Head the columns, or name them in order with coordinate_columns, from: {', '.join(ROLES)}."


class Points(NamedTuple):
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
        steps, beyond = np.diff(listed), max(listed[0] - positions.min(), positions.max() - listed[-1])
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


class Coordinates(NamedTuple):
    """The points of the receivers and of the sources, which may be the same."""

    receivers: Points
    sources: Points

    def applied(self, path: Path, headers: np.ndarray) -> np.ndarray:
        """All the headers of the file at `path`, with these coordinates in place of their own."""
        used = headers["use"] != Use.AUXILIARY
        placed = headers[used]
        rows, keys = self._source_rows(path, placed), self.sources.keys
        receivers = self._receivers(path, placed, keys["first"][rows] - 1 if "first" in keys and "shot" in keys else 0)
        if rows is not None:
            sources = self.sources.places[rows]
        elif "position" in keys:
            sources = self.sources.along(placed["source_x"])
        else:
            sources = _by_offsets(
                f"{self.sources.name} does not say where the source of {path.name}", placed, receivers
            )
        set_places(placed, np.array([sources[:, 0], receivers[:, 0]]))
        fields = "surface_elevation", "source_depth", "receiver_elevation", "receiver_depth"
        for field, values in zip(fields, [*sources.T[1:].real, *receivers.T[1:].real], strict=True):
            np.copyto(placed[field], values, where=np.isfinite(values))
        placed["offset"], placed["grain"] = np.nan, 0
        headers[used] = placed
        return headers

    def _source_rows(self, path: Path, headers: np.ndarray) -> np.ndarray | None:
        """Each trace's row among the sources' points, if they have one for it."""
        points, own_file = self.sources, self.sources is not self.receivers
        if "file" in points.keys:
            return points.listed("file", np.full(len(headers), path.name), "the file")
        if "shot" in points.keys:
            return points.listed("shot", headers["record"], "shot")
        if "position" in points.keys:
            return None
        # A source's station is among the geophones' only where the headers number both.
        numbered = headers["station"].any()
        if "station" in points.keys and (own_file or (numbered and headers["receiver_station"].any())):
            return points.listed("station", headers["station" if numbered else "record"], "shot")
        if own_file and len(points.places) > 1:
            raise InputError(f"{points.name} does not say which row is the source of {path.name}. Add shot numbers.")
        return np.zeros(len(headers), int) if own_file else None

    def _receivers(self, path: Path, headers: np.ndarray, first: Any) -> np.ndarray:
        """(traces, 3). `first` is the geophone at which each one's record begins, from 0."""
        points, channels = self.receivers, occurrence(headers["record"], headers["component"])
        if "position" in points.keys:
            if not np.ptp(headers["receiver_x"]):
                raise InputError(f"{points.name} goes by position along the line, but {path.name} gives none. {_HOW}")
            return points.along(headers["receiver_x"])
        if "station" in points.keys:
            stations = headers["receiver_station"] if headers["receiver_station"].any() else channels + 1
            return points.places[points.listed("station", stations, "receiver station")]
        planted = points.places[points.keys["geophone"] > 0] if "geophone" in points.keys else points.places
        rows, rolls = first + channels, np.ndim(first)
        if not (0 <= rows.min() <= rows.max() < len(planted) and (rolls or rows.max() + 1 == len(planted))):
            raise InputError(
                f"{points.name} lists {len(planted)} receivers, but {path.name} needs numbers {rows.min() + 1:g} to "
                f"{rows.max() + 1:g}. List one for each channel, or give them station numbers."
            )
        return planted[rows.astype(int)]


def _by_offsets(fault: str, headers: np.ndarray, receivers: np.ndarray) -> np.ndarray:
    """(traces, 3) the sources, each as far from its nearest geophone as the headers say, and level with it."""
    offsets = np.abs(np.where(np.isnan(headers["offset"]), separation(headers), headers["offset"]))
    sources = receivers * [1, 1, np.nan]
    for record in set(headers["record"]):
        own = headers["record"] == record
        spread, distances = receivers[own, 0], offsets[own]
        nearest, length = distances.argmin(), spread[distances.argmax()] - spread[distances.argmin()]
        if not 0.5 * distances.max() - distances.min() < 2 * abs(length) or distances.max() > 1e5:
            raise InputError(
                f"{fault} stood, and the headers' offsets do not tell. Give it a column of shot numbers, or name a "
                "second file of coordinates for the sources."
            )
        around = spread[nearest] + distances[nearest] * np.exp(1j * (np.angle(length) + np.radians(range(360))))
        misses = np.abs(np.abs(around[:, None] - spread) - distances).max(axis=1)
        misses[::180] /= 10  # offsets are often nominal, so a shot is in line unless a place aside fits far better
        sources[own, :2] = around[misses.argmin()], receivers[own][nearest, 1]
    return sources


def read_coordinates(given: Any, columns: Sequence[str] | None) -> Coordinates:
    """From one file; or from two, the receivers' and then the sources', unless their names say otherwise."""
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
    return Coordinates(receivers, sources)


def _in_sections(path: Path) -> list[Points]:
    """Sardine's form: under SOURCES a file's name, x and z; under RECEIVERS x and z, channel by channel."""
    text = "" if path.suffix.lower().startswith((".xls", ".ods")) else read_text(path)
    _, *parts = re.split(r"(?m)^\s*(SOURCES|RECEIVERS)\s*$", text)
    if len(sections := dict(zip(parts[::2], parts[1::2], strict=True))) < 2:
        return []
    rows = re.findall(r"(?m)^\s*([^#\s].*?)[ \t]+(\S+[ \t]+\S+)[ \t]*$", sections["SOURCES"])
    tables = sections["RECEIVERS"], "\n".join(numbers for _, numbers in rows)
    found = [_points(sheet_of(table, path.name, 2, None), ["x", "z"]) for table in tables]
    found[1].keys["file"] = np.array([file for file, _ in rows])
    return found


def _points(sheet: Sheet, named: Sequence[str] | None) -> Points:
    roles = [one_of("coordinate_columns", role, ROLES) for role in named or _roles(sheet)]
    if len(roles) != len(sheet.columns) or any(roles.count(role) > 1 for role in set(roles) - {"ignore"}):
        raise InputError(f"{sheet.name} has {len(sheet.columns)} columns, taken as {', '.join(roles)}. {_HOW}")
    columns, degrees = {}, None
    for index, role in enumerate(roles):
        unit = sheet.labels[index].unit if sheet.labels else ""
        if role != "ignore":
            columns[role] = sheet.numbers(index, gaps=role in ("shot", "first"))
        if role in ("longitude", "latitude") or unit.startswith("deg"):
            degrees = True
        elif role in ("x", "y", "z", "depth", "position"):
            stated = sheet.labels and unit and sheet.labels[index].factor(LENGTH, sheet.name, "x (m)")
            columns[role] = columns[role] * (stated or sheet.length_unit)
            degrees = degrees or (False if stated and role == "x" else degrees)
    x, y = ("longitude", "latitude") if {"longitude", "latitude"} <= set(roles) else ("x", "y")
    if x not in columns:
        raise InputError(f"{sheet.name} has no column of x, nor of longitude and latitude. {_HOW}")
    axes = columns[x] + 1j * columns.get(y, 0), columns.get("z", np.nan), columns.get("depth", np.nan)
    return Points(sheet.name, np.column_stack(np.broadcast_arrays(*axes)), columns, degrees)


def _roles(sheet: Sheet) -> list[str]:
    """By the headings; or with none, only where the numbers themselves leave no doubt."""
    if sheet.labels:
        by_heading = {heading: role for role in ROLES for heading in (role, *ROLES[role].split())}
        roles = [by_heading.get(label.name, "ignore") for label in sheet.labels]
        for index, label in enumerate(sheet.labels):
            # To leave out a northing would shorten every offset.
            if not (label.name in by_heading or sheet.holds_words(index) or {"y", "latitude"} & set(roles)):
                raise InputError(f"{sheet.name}: the column {label.text!r} may be its y. {_HOW}")
        return roles
    table = np.array([sheet.numbers(index) for index in range(len(sheet.columns))])
    if len(table) == 7 and np.isin(table[3], (0, 1)).all() and not (table[4:] % 1).any():
        return ["x", "y", "z", "geophone", "shot", "first", "ignore"]  # formikoj's form
    doubt, steps = "which is which cannot be told from the numbers", np.diff(table)
    if len(table) == 4 and steps.size:
        # Stations are counted from 1 or more. Positions grow by the distance from one point to the next.
        if (steps[0] == 1).all() and table[0, 0] >= 1 and not table[0, 0] % 1:
            return ["station", "x", "y", "z"]
        if np.allclose(np.abs(steps[0]), np.linalg.norm(steps[1:], axis=0), rtol=0.2):
            return ["position", "x", "y", "z"]
        doubt = "the first is neither a count of stations nor the distance along the points"
    raise InputError(f"{sheet.name} has {len(table)} columns and no headings, and {doubt}. {_HOW}")
