"""Files of coordinates, which say where sources and receivers stood when the headers do not.

A column's *role* is what it holds: see `ROLES`. Each row is a point, which one key column ties to the traces.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, one_of, warn
from jaxfwi.io.text.cells import is_number, to_float
from jaxfwi.io.text.decoding import FilePath, existing, read_text
from jaxfwi.io.text.sheet import Sheet, read_sheet
from jaxfwi.io.text.units import LENGTH
from jaxfwi.io.traces.catalogue import occurrence
from jaxfwi.io.traces.stored import Use

# Each role, and the headings that name it.
ROLES = {
    "x": ("x", "east", "easting"),
    "y": ("y", "north", "northing"),
    "z": ("z", "elevation", "elev", "height", "altitude"),
    "longitude": ("longitude", "lon", "long"),
    "latitude": ("latitude", "lat"),
    "station": ("station", "number", "no", "id", "point", "receiver", "channel"),
    "position": ("position", "distance", "chainage"),  # along the line, as the headers give it
    "shot": ("shot", "source", "record", "ffid"),  # the number of the record that was fired there
    "geophone": ("geophone", "geo"),  # 1 where one stands, else 0
    "first": ("first",),  # which geophone is that shot's first channel, from 1
    "ignore": (),
}
_FORMIKOJ = ("x", "y", "z", "geophone", "shot", "first", "ignore")
_SECTIONS = ("SOURCES", "RECEIVERS")
_BEYOND = 0.25  # of the listed line's length: how far past its ends a position may lie
_HOW = f"Head the columns, or name them in order with coordinate_columns, from: {', '.join(ROLES)}."


@dataclass(frozen=True, eq=False)
class Points:
    """Rows of one file. `places` is (rows, 3) x, y and z in m; `keys` holds the other columns, (rows,) by role."""

    name: str
    places: np.ndarray
    keys: dict[str, np.ndarray]
    geographic: bool = False

    def listed(self, role: str, wanted: np.ndarray, what: str) -> np.ndarray:
        """The row for each of `wanted`."""
        matches = self.keys[role] == wanted[:, None]
        if (wrong := matches.sum(axis=1) != 1).any():
            found = "no row" if not matches[wrong.argmax()].any() else "several rows"
            raise InputError(f"{self.name} has {found} for {what} {wanted[wrong.argmax()]}. Give it one. {_HOW}")
        return matches.argmax(axis=1)

    def along(self, positions: np.ndarray) -> np.ndarray:
        """(positions, 3) between the listed points, or a little beyond the first or the last."""
        order = self.keys["position"].argsort()
        listed, places = self.keys["position"][order], self.places[order]
        if len(listed) < 2 or not np.diff(listed).all():
            raise InputError(f"{self.name}: its positions must differ, and there must be two or more.")
        beyond = max(listed[0] - positions.min(), positions.max() - listed[-1])
        if beyond > _BEYOND * np.ptp(listed):
            raise InputError(
                f"{self.name} lists positions of {listed[0]:g} to {listed[-1]:g} m, but the headers have one "
                f"{beyond:g} m beyond those. Add rows for the whole line."
            )
        if beyond > np.diff(listed).max():
            warn(f"{self.name}: some positions lie past its last row. The line is taken to run straight on there.")
        left = np.clip(np.searchsorted(listed, positions) - 1, 0, len(listed) - 2)
        share = (positions - listed[left]) / np.diff(listed)[left]
        return places[left] + share[:, None] * (places[left + 1] - places[left])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The points of the receivers and of the sources, which may be the same."""

    receivers: Points
    sources: Points

    def applied(self, path: Path, headers: np.ndarray) -> np.ndarray:
        """All the headers of the file at `path`, with these coordinates in place of their own."""
        used = headers["use"] != Use.AUXILIARY
        placed = headers[used]
        sources, first = self._sources(path, placed)
        receivers = self._receivers(path, placed, first)
        placed["source_x"], placed["source_y"], placed["surface_elevation"] = sources.T
        placed["receiver_x"], placed["receiver_y"], placed["receiver_elevation"] = receivers.T
        placed["offset"], placed["geographic"] = np.nan, self.receivers.geographic
        headers[used] = placed
        return headers

    def _sources(self, path: Path, headers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(traces, 3) places, and (traces,) the geophone at which each one's record begins, from 0."""
        points, first = self.sources, np.zeros(len(headers), int)
        if "file" in points.keys:
            rows = points.listed("file", np.full(len(headers), path.name), "the file")
        elif "shot" in points.keys:
            rows = points.listed("shot", headers["record"], "shot")
        elif "position" in points.keys:
            return points.along(headers["source_x"]), first
        elif "station" in points.keys and headers["station"].any():
            rows = points.listed("station", headers["station"], "source station")
        elif "station" in points.keys and points is not self.receivers:
            rows = points.listed("station", headers["record"], "shot")
        elif len(points.places) == 1:
            rows = first
        else:
            raise InputError(
                f"{points.name} does not say where the source of {path.name} stood. Give it a column of shot numbers, "
                "or name a second file of coordinates for the sources."
            )
        if "first" in points.keys and not (np.abs(points.keys["first"][rows]) < 1e9).all():
            raise InputError(f"{points.name}: a shot's row does not say which geophone is its first. Fill that in.")
        return points.places[rows], points.keys["first"][rows].astype(int) - 1 if "first" in points.keys else first

    def _receivers(self, path: Path, headers: np.ndarray, first: np.ndarray) -> np.ndarray:
        """(traces, 3)."""
        points, channels = self.receivers, occurrence(headers["record"], headers["component"])
        if "position" in points.keys:
            if not np.ptp(headers["receiver_x"]):
                raise InputError(f"{points.name} goes by position along the line, but {path.name} gives none. {_HOW}")
            return points.along(headers["receiver_x"])
        if "station" in points.keys:
            stations = headers["receiver_station"] if headers["receiver_station"].any() else channels + 1
            return points.places[points.listed("station", stations, "receiver station")]
        planted = points.places[points.keys.get("geophone", np.ones(len(points.places))) > 0]
        rows = first + channels
        fits = (
            0 <= rows.min() <= rows.max() < len(planted) if "first" in points.keys else rows.max() + 1 == len(planted)
        )
        if not fits:
            raise InputError(
                f"{points.name} lists {len(planted)} receivers, but {path.name} needs numbers {rows.min() + 1} to "
                f"{rows.max() + 1}. List one for each channel, or give them station numbers."
            )
        return planted[rows]


def read_coordinates(given: FilePath | Sequence[FilePath], columns: Sequence[str] | None = None) -> Coordinates:
    """From one file; or from two, the receivers' and then the sources', unless their names say otherwise."""
    paths = [existing(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)]
    if len(paths) == 2:
        paths.sort(key=lambda path: bool(re.search(r"(?i)shot|source|src", path.name)))
        return Coordinates(*(_table(path, columns) for path in paths))
    if len(paths) != 1:
        raise InputError("coordinates: name one file, or two: the receivers' and the sources'.")
    lines = [line.split() for line in read_text(paths[0]).splitlines()]
    if all([heading] in lines for heading in _SECTIONS):
        return _in_sections(paths[0].name, lines)
    return Coordinates(points := _table(paths[0], columns), points)


def _in_sections(name: str, lines: list[list[str]]) -> Coordinates:
    """Sardine's form: under SOURCES a file's name, x and z; under RECEIVERS x and z, channel by channel."""
    places: dict[str, list[list[float]]] = {heading: [] for heading in _SECTIONS}
    files, section = [], ""
    for number, cells in enumerate(lines, 1):
        if len(cells) == 1 and cells[0] in _SECTIONS:
            section = cells[0]
        elif cells and section and not cells[0].startswith("#"):
            named = section == "SOURCES"
            if len(cells) < 2 + named or (len(cells) > 2 and not named) or not all(map(is_number, cells[-2:])):
                raise InputError(f"{name}, row {number}: expected {'a file, ' * named}x and z. Correct it.")
            x, z = (to_float(cell, "," if "," in cell else ".") for cell in cells[-2:])
            places[section].append([x, 0, z])
            files += [" ".join(cells[:-2])] * named
    sources, receivers = (np.reshape(places[heading], (-1, 3)) for heading in _SECTIONS)
    if not (np.isfinite(sources).all() and np.isfinite(receivers).all()):
        raise InputError(f"{name}: a coordinate is not finite. Correct it.")
    return Coordinates(Points(name, receivers, {}), Points(name, sources, {"file": np.array(files, str)}))


def _table(path: Path, named: Sequence[str] | None) -> Points:
    sheet = read_sheet(path)
    roles = _roles(sheet) if named is None else [one_of("coordinate_columns", role, ROLES) for role in named]
    used = [role for role in roles if role != "ignore"]
    if len(roles) != len(sheet.columns) or len(set(used)) < len(used):
        raise InputError(f"{sheet.name} has {len(sheet.columns)} columns, taken as {', '.join(roles)}. {_HOW}")
    columns = {}
    for index, role in enumerate(roles):
        if role != "ignore":
            a_length = role in ("x", "y", "z", "position")
            in_metres = sheet.labels[index].factor(LENGTH, sheet.name, "x (m)") if sheet.labels and a_length else 1
            columns[role] = sheet.numbers(index, gaps=role in ("shot", "first")) * in_metres
    geographic = {"longitude", "latitude"} <= set(columns)
    if not geographic and "x" not in columns:
        raise InputError(f"{sheet.name} has no column of x, nor of longitude and latitude. {_HOW}")
    axes = ("longitude", "latitude", "z") if geographic else ("x", "y", "z")
    places = np.column_stack([columns.pop(axis, np.zeros(len(sheet.lines))) for axis in axes])
    return Points(sheet.name, places, columns, geographic)


def _roles(sheet: Sheet) -> list[str]:
    """By the headings; or with none, only where the numbers themselves leave no doubt."""
    if sheet.labels:
        by_heading = {heading: role for role, headings in ROLES.items() for heading in headings}
        roles = [by_heading.get(label.name, "ignore") for label in sheet.labels]
        unknown = [i for i, role in enumerate(roles) if role == "ignore" and not sheet.holds_words(i)]
        if unknown and not {"y", "latitude"} & set(roles):  # to leave out a northing would shorten every offset
            raise InputError(f"{sheet.name}: the column {sheet.labels[unknown[0]].text!r} may be its y. {_HOW}")
        return roles
    table = np.column_stack([sheet.numbers(index) for index in range(len(sheet.columns))])
    if table.shape[1] == len(_FORMIKOJ) and np.isin(table[:, 3], (0, 1)).all() and not (table[:, 4:] % 1).any():
        return list(_FORMIKOJ)
    doubt = "which is which cannot be told from the numbers"
    if table.shape[1] == 4 and len(table) > 1:
        steps, apart = np.diff(table[:, 0]), np.linalg.norm(np.diff(table[:, 1:], axis=0), axis=1)
        # Stations are counted from 1 or more. Positions grow by the distance from one point to the next.
        if (steps == 1).all() and table[0, 0] >= 1 and not table[0, 0] % 1:
            return ["station", "x", "y", "z"]
        if np.allclose(np.abs(steps), apart, rtol=0.2):
            return ["position", "x", "y", "z"]
        doubt = "the first is neither a count of stations nor the distance along the points"
    raise InputError(f"{sheet.name} has {table.shape[1]} columns and no headings, and {doubt}. {_HOW}")
