"""A data set's traces sorted into shots and their repeats, and selected, from their headers alone.

A *record* is what one firing of the source produced. A *shot* is all the records from one source point into one
spread. Those records are its *repeats*, which are stacked.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, flag, one_of, whole
from jaxfwi.io.traces.coordinates import placed_by, read_coordinates
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.geometry import MapLine, from_degrees, line_through, separation, take_heights_out_of_y
from jaxfwi.io.traces.rows import labels, occurrence, runs
from jaxfwi.io.traces.stored import HEADER, Component, FileHints, Use, whole_numbers, whole_pair
from jaxfwi.settings import check_limit

_HEADERS_AT_ONCE = 512
_SELECT = "Select some with traces = [first, last]."


class TraceSelection(NamedTuple):
    """Which traces to read, as the caller gave it: see `read_traces`."""

    traces: Sequence[int] | None = None
    drop: Iterable[int] = ()
    shot: int | Iterable[int] | None = None
    cmp: int | Iterable[int] | None = None
    component: str | None = None
    stack: bool = True

    def span(self, name: str, total: int) -> range:
        """The range of `traces`, counted from 0."""
        first, last = (1, total) if self.traces is None else whole_pair("traces", self.traces, "[first, last]")
        if not first <= last <= total:
            raise InputError(
                f"traces: [{first}, {last}] given, but {name} has traces 1 to {total}. Give the first and last."
            )
        return range(first - 1, last)


@dataclass(frozen=True, eq=False)
class GatherIndex:
    """Which traces to read, and from where. It holds no samples, and can be sent to another process.

    Attributes:
        name: the data set's, for messages.
        request: what the caller said about the files.
        files: those that hold its traces, by their index in the headers.
        headers: (stored traces,).
        targets: (stored traces,) the trace of the gather that each is stacked into.
        numbers, total, shots: as in `Traces`.
        channels: (traces,) each trace's place in its record, from 0, among those of its component.
        channel_count: how many such places the longest record has.
        seismic_places, seismic_count: the same among all the data set's traces that are not dead or auxiliary.
        line: that of the whole data set.
        notes: sentences for the user.
        label: the shot's or CMP's number, or the file's name.
        failure: why it cannot be read, if it stands for a damaged file in a line.
    """

    name: str
    request: FileHints
    files: dict[int, Path]
    headers: np.ndarray
    targets: np.ndarray
    numbers: np.ndarray
    total: int
    shots: np.ndarray | None
    channels: np.ndarray
    channel_count: int
    seismic_places: np.ndarray
    seismic_count: int
    line: MapLine
    notes: list[str]
    label: int | str | None = None
    failure: str = ""


def _scan(paths: list[Path], opener: Opener, span: range | None, damaged: dict | None) -> np.ndarray:
    """The files' headers, in metres and corrected by any file of coordinates. See `Catalogue` for the arguments."""
    request = opener.request
    pieces = []
    origin = 0j
    coordinates = request.coordinates and read_coordinates(request.coordinates, request.coordinate_columns)
    for index, path in enumerate(paths):
        try:
            recording = opener.open(path)
            rows = span or range(recording.total)
            needed = 2 * HEADER.itemsize * len(rows)  # with room to sort them
            check_limit("max_memory_bytes", needed, f"Bytes needed for the headers of {path.name}", _SELECT)
            headers = np.empty(len(rows), HEADER)
            for chunk in np.array_split(rows, len(rows) // _HEADERS_AT_ONCE + 1):
                headers[chunk - rows.start] = recording.headers(chunk)
            headers["file"] = index
            headers["row"] = rows
            if any((abs(headers[name]) > 1e15).any() for name in ("places", "elevations", "offset", "receiver_depth")):
                raise InputError(f"{path.name} is damaged: a header holds an absurd length. Copy it again.")
            if headers["geographic"].any() and (angles := headers["places"]).any():
                origin = origin or angles[angles != 0][0]
                headers["places"] = from_degrees(angles, origin)
            if coordinates:
                placed_by(*coordinates, path.name, headers)
            pieces.append(headers)
        except InputError as error:
            if damaged is None or len(damaged) == len(paths) - 1:
                raise
            damaged[index] = str(error)
    return np.concatenate(pieces) if pieces[1:] else pieces[0]


class Catalogue:
    """The headers of some files. A *row* is a stored trace's index in `headers`.

    Args:
        stack: whether repeats are to be stacked, or are shots of their own.
        span: for one file, the only traces to look at, from 0.
        damaged: if given, files whose headers cannot be read are left out, and the reasons put here by their index.
    """

    def __init__(
        self, paths: list[Path], opener: Opener, stack: bool, span: range | None = None, damaged: dict | None = None
    ) -> None:
        self.paths = paths
        self.request = opener.request
        self.name = paths[0].name if len(paths) == 1 else f"the set {paths[0].name} to {paths[-1].name}"
        self.headers = headers = _scan(paths, opener, span, damaged)
        take_heights_out_of_y(headers, opener.format)
        places = headers["places"].T
        point = [places[0], np.nan_to_num(headers["source_depth"]), headers["elevations"][:, 0]]  # the source's
        first = labels(headers["file"], headers["record"], headers["station"], *point)
        firsts, self.record = np.unique(first, return_inverse=True)  # each row's index among the records
        self.usable = headers["use"] == Use.SEISMIC
        self.usable |= not self.usable.any()  # such as a source's signature, to be read as a wavelet
        self.planted = self.usable | (headers["use"] == Use.DEAD)
        self._placed = np.any(places, axis=1)  # whether the sources are, and the receivers
        self._has_shots = self._placed.any() or len(firsts) > 1 or headers["record"].any()
        self.line = line_through(places[:, self.usable])
        self.shots, first_repeat = self._shots_and_repeats(
            headers[firsts], [each[firsts] for each in point], flag("stack", stack)
        )
        if len(paths) == 1:
            self.total = opener.open(paths[0]).total
            self.numbers = headers["row"][first_repeat] + 1
        else:
            self.numbers = np.unique(first_repeat, return_inverse=True)[1] + 1
            self.total = int(self.numbers.max())
        self._seismic_numbers = np.unique(self.numbers[self.usable])
        self._left_out = np.flatnonzero(~self.usable)
        # A dead trace states no component, so it counts among the channels only if all share one.
        component = headers["component"] * np.ptp(headers["component"][self.usable]).clip(0, 1)
        self._channels = occurrence(self.record, component, self.planted)
        self._channel_counts = self._extremes(self._channels + 1, self.planted)[1]

    def select(self, selection: TraceSelection) -> np.ndarray:
        """The rows that are asked for."""
        name, total, numbers, usable = self.name, self.total, self.numbers, self.usable
        span = selection.span(name, total)
        dropped = whole_numbers("drop", selection.drop)
        if dropped and max(dropped) > total:
            raise InputError(f"drop: {name} has no trace {max(dropped)}. Its traces are 1 to {total}.")
        chosen = usable & (numbers > span.start) & (numbers <= span.stop) & ~np.isin(numbers, dropped)
        for key, column in {"shot": self.shots, "cmp": self.headers["cmp"]}.items():
            if (given := getattr(selection, key)) is not None:
                held = np.unique(column[usable])
                wanted = [whole(key, each, least=-(2**31)) for each in (given if np.iterable(given) else [given])]
                if missing := set(wanted) - set(held):
                    advice = f"Choose from {runs(held)}." if held.any() else "Its headers give no such numbers."
                    raise InputError(f"{key}: {name} has no {key} {min(missing)}. {advice}")
                chosen &= np.isin(column, wanted)
        if selection.component is not None:
            if not (codes := self.headers["component"]).any():
                raise InputError(f"component: the headers of {name} name none. Leave it out, and select with traces.")
            stated = [each.name for each in Component if each in codes[usable]]
            chosen &= codes == Component[one_of(f"component in {name}", selection.component, stated)]
        if not chosen.any():
            raise InputError(f"With that selection, no trace of {name} is left. Drop fewer, or select more.")
        return np.flatnonzero(chosen)

    def gather(self, rows: np.ndarray, label: int | str | None = None) -> GatherIndex:
        """The gather made of `rows`, which rise. In a line of them, it has a `label`."""
        numbers, first, targets = np.unique(self.numbers[rows], return_index=True, return_inverse=True)
        headers = self.headers[rows]
        leaders = rows[first]
        left_out = self._left_out
        if len(numbers) < len(self._seismic_numbers):
            left_out = left_out[np.isin(self.record[left_out], self.record[leaders])]
        note = f"Left out, as dead or not seismic by their headers: trace {runs(self.numbers[left_out])}."
        return GatherIndex(
            self.name,
            self.request,
            {index: self.paths[index] for index in np.unique(headers["file"])},
            headers,
            targets,
            numbers.astype(int),
            self.total,
            self.shots[leaders] if self._has_shots else None,
            self._channels[leaders],
            int(self._channel_counts[self.record[leaders]].max()),
            self._seismic_numbers.searchsorted(numbers),
            len(self._seismic_numbers),
            self.line,
            [note] if len(left_out) else [],
            label,
        )

    def groups(self, by: str, rows: np.ndarray) -> Iterator[GatherIndex]:
        """`rows` as a gather for each "shot", "cdp" or "file"."""
        if by == "cdp" and not self.headers["cmp"].any():
            raise InputError(f"{self.name} gives no CMP numbers. Group its traces by shot or by file.")
        keys = {"shot": self.shots, "cdp": self.headers["cmp"], "file": self.headers["file"]}[by][rows]
        # Shots and files keep their order. A CMP's traces may be anywhere, so CMPs go by number.
        order = (keys if by == "cdp" else labels(keys)).argsort(kind="stable")
        edges = np.flatnonzero(np.diff(keys[order])) + 1
        check_limit("max_runs", len(edges) + 1, f"Gathers in {self.name}", _SELECT)
        for members in np.split(order, edges):
            key = int(keys[members[0]])
            yield self.gather(rows[members], self.paths[key].name if by == "file" else key)

    def _extremes(self, values: np.ndarray, among: np.ndarray) -> np.ndarray:
        """(2, records) the least and the greatest of `values` `among` some rows; infinite for a record with none."""
        found = np.repeat([[np.inf], [-np.inf]], self.record.max() + 1, axis=1)
        for extreme, row in zip((np.minimum, np.maximum), found, strict=True):
            extreme.at(row, self.record[among], values[among])
        return found

    def _shots_and_repeats(self, records: np.ndarray, columns: list, stack: bool) -> tuple[np.ndarray, np.ndarray]:
        """For each row: its shot's number, and the row of the same trace in the shot's first record.

        A shot has the number of its first record if those differ, or else 1, 2, ... `records` has a header of each,
        and `columns` tell their source points apart.
        """
        headers = self.headers
        placed = self._placed.any()
        offset = np.where(np.isnan(headers["offset"]), separation(headers), headers["offset"])
        places = headers["places"][:, 1]
        depth = np.where(np.isnan(headers["receiver_depth"]), -headers["elevations"][:, 1], headers["receiver_depth"])
        receiver = [places.real, places.imag, offset]
        nearest, farthest = self._extremes(offset, self.usable)
        top, bottom = self._extremes(depth, self.usable)
        live = np.isfinite(top)
        spread = (farthest - nearest > bottom - top).any()  # receivers along the ground or in a streamer
        # Within a file, a source that never leaves the origin shows only that coordinates are counted from it.
        sources_placed = self._placed[0] or (placed and live.sum() == len(set(records["file"])))
        labelled = records["labelled"].all()
        if not (labelled or spread) and (len(records) == len(headers) or np.ptp(top[live])):
            # In a well, the source is fired again for each level. Those records make one shot.
            columns += [] if placed else [nearest]
        elif stack and sources_placed and not labelled:
            columns.append(records["station"])
            # Once the spread has moved, a record cannot be stacked, and has a trigger of its own.
            for values in receiver if spread else ():
                columns.extend(self._extremes(values, self.planted))
        else:
            columns = [np.arange(len(records))]
        first = labels(live, *columns)
        leaders = np.unique(first[live])
        numbers = records["record"][leaders]
        own_numbers = len(set(numbers)) == len(leaders) and numbers.min() > 0
        shots = (records["record"][first] if own_numbers else leaders.searchsorted(first) + 1)[self.record]
        rows = np.arange(len(headers))
        # Repeats are matched by their receivers, which the headers must tell apart. One file's zero-offset VSP is left
        # as it is, since a caller's list of depths counts every trace in it.
        well = np.ptp(depth[self.usable]) and (len(self.paths) > 1 or offset.any())
        if not (stack and (spread or well) and len(leaders) < live.sum()):
            return shots, rows
        receiver += [depth, headers["component"], rows * ~self.usable, self.usable]
        # Unlabelled components share a place within a record.
        return shots, labels(shots, occurrence(self.record, *receiver), *receiver)
