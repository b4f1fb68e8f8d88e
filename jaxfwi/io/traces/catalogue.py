"""A data set's traces sorted into shots and repeated blows, from their headers alone.

A *record* is what one firing of the source produced. A *shot* is all the records from one source point into one
spread.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.geometry import Line, has_coordinates, in_metres, line_through, separation
from jaxfwi.io.traces.stored import Request, Use
from jaxfwi.settings import check_limit

_HEADERS_AT_ONCE = 4096
# The little that is kept of every trace. `record` is an index into the list of records.
_ENTRY = np.dtype(
    [
        *((name, "i1") for name in ("use", "component")),
        *((name, "i4") for name in ("record", "cmp")),
        *((name, "f4") for name in ("offset", "depth")),
        *((name, "f8") for name in ("x", "y")),
    ]
)
_BYTES_A_TRACE = 3 * _ENTRY.itemsize  # with room to sort them


class Record(NamedTuple):
    """What tells one record from another: its file's index, two numbers from its headers, and the source's place."""

    file: int
    number: int
    station: int
    x: float
    y: float
    depth: float
    elevation: float
    labelled: bool


_RECORD = np.dtype(list(Record.__annotations__.items()))


@dataclass(frozen=True, eq=False)
class Gather:
    """Which traces to read, and from where. It holds no samples, and can be sent to another process.

    Attributes:
        name: the data set's, for messages.
        request: what the caller said about the files.
        parts: for each file, the indices of the stored traces in it.
        targets: (stored traces,) the trace of the gather that each is stacked into.
        numbers, total, shots: as in `Traces`.
        channels: (traces,) each trace's place in its record, from 0, among those of its component.
        channel_count: how many such places the longest record has.
        seismic_places, seismic_count: the same among all the data set's traces that are not dead or auxiliary.
        origin, line: for turning coordinates into metres and into positions, alike in all gathers of a data set.
        notes: sentences for the user.
        label: the shot's or CMP's number, or the file's name.
        position: the middle of the spread, or the common midpoint, in m along the line; None if not known.
        failure: why it cannot be read, if it stands for a damaged file in a line.
    """

    name: str
    request: Request
    parts: tuple[tuple[Path, np.ndarray], ...]
    targets: np.ndarray
    numbers: np.ndarray
    total: int
    shots: np.ndarray | None
    channels: np.ndarray
    channel_count: int
    seismic_places: np.ndarray
    seismic_count: int
    origin: tuple[float, float]
    line: Line
    notes: tuple[str, ...]
    label: int | str | None = None
    position: float | None = None
    failure: str = ""


def labels(*columns: np.ndarray) -> np.ndarray:
    """For each row of a table, the index of the first row that equals it."""
    order = np.lexsort(columns)
    new = np.zeros(len(order), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[order[1:]] != column[order[:-1]]
    first = np.empty(len(order), int)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def occurrence(*columns: np.ndarray) -> np.ndarray:
    """For each row of a table, how many rows before it equal it."""
    first = labels(*columns)
    order = np.argsort(first, kind="stable")
    count = np.empty(len(order), int)
    count[order] = np.arange(len(order)) - np.searchsorted(first[order], first[order])
    return count


class Catalogue:
    """The headers of some files, in brief. A *row* is a stored trace's index in `entries`.

    Args:
        stack: whether repeated blows are to be stacked, or are shots of their own.
        span: for one file, the only traces to look at, from 0.
    """

    def __init__(self, paths: list[Path], opener: Opener, *, stack: bool, span: range | None = None) -> None:
        self.paths, self.request = paths, opener.request
        self.name = paths[0].name if len(paths) == 1 else f"the set {paths[0].name} to {paths[-1].name}"
        self.skipped = span.start if span else 0
        self.origin = (0.0, 0.0)
        self._indices: dict[Record, int] = {}
        pieces = [self._scan(opener, index, span) for index in range(len(paths))]
        self.file_starts = np.cumsum([0, *map(len, pieces)])
        self.entries = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        del pieces
        self.records = np.array(list(self._indices), _RECORD).view(np.recarray)
        self._indices.clear()

        self.usable = self.entries["use"] == Use.SEISMIC
        if not self.usable.any():  # such as a source's signature, to be read as a wavelet
            self.usable[:] = True
        self._receivers_placed = bool(self.entries["x"].any() or self.entries["y"].any())
        self.placed = bool(self.records.x.any() or self.records.y.any() or self._receivers_placed)
        self._has_shots = self.placed or len(self.records) > 1 or self.records.number.any()
        (nearest, farthest), (top, bottom) = self._extremes("offset"), self._extremes("depth")
        live = np.isfinite(top)
        spread = bool((farthest - nearest > bottom - top)[live].any())  # receivers along the ground or in a streamer
        self.shot_of_record = self._shots(nearest, top, spread, stack)
        # For each row, the first row of the same trace in an earlier blow, or else the row itself.
        self.first_blow = np.arange(len(self.entries), dtype=np.int32)
        # Blows are matched by their receivers, which the headers must tell apart. One file's zero-offset VSP is left
        # as it is, since a caller's list of depths counts every trace in it.
        well = bottom[live].max() > top[live].min() and (len(paths) > 1 or self.entries["offset"].any())
        if stack and (spread or well):
            self._find_blows()
        if len(paths) == 1:
            self.total, self.numbers = opener.open(paths[0]).total, self.first_blow + (self.skipped + 1)
        else:
            rank = np.cumsum(self.first_blow == np.arange(len(self.entries)), dtype=np.int32)
            self.total, self.numbers = int(rank[-1]), rank[self.first_blow]
        self._seismic_numbers = np.unique(self.numbers[self.usable])
        self.line = self._line()
        self._record_rows = np.argsort(self.entries["record"], kind="stable").astype(np.int32)
        self._record_starts = np.append(0, np.cumsum(np.bincount(self.entries["record"])))

    @property
    def shots(self) -> np.ndarray:
        """(rows,) the number of each row's shot."""
        return self.shot_of_record[self.entries["record"]]

    def gather(self, rows: np.ndarray, *, label: int | str | None = None, position: float | None = None) -> Gather:
        """The gather made of `rows`, which rise."""
        numbers, first, targets = np.unique(self.numbers[rows], return_index=True, return_inverse=True)
        files = np.searchsorted(self.file_starts, rows, side="right") - 1
        parts = tuple(
            (self.paths[file], rows[files == file] - self.file_starts[file] + self.skipped) for file in np.unique(files)
        )
        records = self.entries["record"][rows[first]]
        # The rest of these records tell each trace's channel, and what was left out.
        starts = self._record_starts
        around = np.sort(np.concatenate([self._record_rows[starts[i] : starts[i + 1]] for i in np.unique(records)]))
        everything = len(numbers) == len(self._seismic_numbers)
        left_out = self.numbers[~self.usable if everything else around[~self.usable[around]]]
        notes = [f"Left out, as dead or not seismic by their headers: trace {runs(left_out)}."] if len(left_out) else []
        around = around[self.usable[around] | (self.entries["use"][around] == Use.DEAD)]
        channels = self._channels(around)
        return Gather(
            self.name,
            self.request,
            parts,
            targets,
            numbers.astype(int),
            self.total,
            self.shot_of_record[records].astype(int) if self._has_shots else None,
            channels[np.searchsorted(around, rows[first])],
            int(channels.max()) + 1,
            np.searchsorted(self._seismic_numbers, numbers),
            len(self._seismic_numbers),
            self.origin,
            self.line,
            tuple(notes),
            label,
            position,
        )

    def groups(self, by: str, rows: np.ndarray) -> Iterator[Gather]:
        """`rows` as a gather for each "shot", "cdp" or "file"."""
        if by == "cdp" and not self.entries["cmp"].any():
            raise InputError(f"{self.name} gives no CMP numbers. Group its traces by shot or by file.")
        files = np.searchsorted(self.file_starts, rows, side="right") - 1
        keys = files if by == "file" else self.shots[rows] if by == "shot" else self.entries["cmp"][rows]
        # Shots and files keep their order. A CMP's traces may be anywhere, so CMPs go by number.
        ranks = keys if by == "cdp" else labels(keys)
        order = np.argsort(ranks, kind="stable")
        edges = np.flatnonzero(np.diff(ranks[order])) + 1
        check_limit("max_runs", len(edges) + 1, f"Gathers in {self.name}", "Select some with traces = [first, last].")
        for members in np.split(order, edges):
            key = int(keys[members[0]])
            label = self.paths[key].name if by == "file" else key
            yield self.gather(rows[members], label=label, position=self._position(rows[members], by))

    def _position(self, rows: np.ndarray, by: str) -> float | None:
        if not self.placed:
            return None
        entries = self.entries[rows]
        records = self.records[entries["record"]]
        sources, receivers = self.line.position(records.x, records.y), self.line.position(entries["x"], entries["y"])
        if not self._receivers_placed:
            return float(np.mean(sources))
        return float(np.mean(sources + receivers) / 2 if by == "cdp" else (receivers.min() + receivers.max()) / 2)

    def _scan(self, opener: Opener, file: int, span: range | None) -> np.ndarray:
        recording = opener.open(self.paths[file])
        span = span or range(recording.total)
        what = f"Bytes needed for the headers of {self.paths[file].name}"
        check_limit("max_memory_bytes", _BYTES_A_TRACE * len(span), what, "Select some with traces = [first, last].")
        entries = np.empty(len(span), _ENTRY)
        for first in range(0, len(span), _HEADERS_AT_ONCE):
            piece = entries[first : first + _HEADERS_AT_ONCE]
            headers = recording.headers(span.start + first + np.arange(len(piece)))
            if self.origin == (0, 0) and headers["geographic"].any():
                end = "source" if has_coordinates(headers, "source") else "receiver"
                index = np.abs(headers[f"{end}_y"]).astype(bool).argmax()
                self.origin = float(headers[f"{end}_x"][index]), float(headers[f"{end}_y"][index])
            self._enter(piece, in_metres(headers, self.origin), file)
        return entries

    def _enter(self, entries: np.ndarray, headers: np.ndarray, file: int) -> None:
        columns = [np.nan_to_num(headers[name]) for name in ("record", "station", "source_x", "source_y")]
        columns += [
            *(np.nan_to_num(headers[name]) for name in ("source_depth", "surface_elevation")),
            headers["labelled"],
        ]
        first, inverse = np.unique(labels(*columns), return_inverse=True)
        records = (Record(file, *values) for values in zip(*(each[first].tolist() for each in columns), strict=True))
        entries["record"] = np.array([self._indices.setdefault(each, len(self._indices)) for each in records])[inverse]
        for name in ("use", "component", "cmp"):
            entries[name] = headers[name]
        entries["x"], entries["y"] = np.nan_to_num(headers["receiver_x"]), np.nan_to_num(headers["receiver_y"])
        entries["offset"] = np.where(np.isnan(headers["offset"]), separation(headers), headers["offset"])
        stated = headers["receiver_depth"]
        depths = np.where(np.isnan(stated), -headers["receiver_elevation"], stated)
        entries["depth"] = np.nan_to_num(depths.astype("f4"))  # infinity marks a record with no live trace

    def _extremes(self, name: str, among: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """(records,) the least and the greatest of a field; infinite for a record with no usable trace."""
        low, high = np.full(len(self.records), np.inf, "f4"), np.full(len(self.records), -np.inf, "f4")
        rows = self.usable if among is None else among
        records, values = self.entries["record"][rows], self.entries[name][rows]
        np.minimum.at(low, records, values)
        np.maximum.at(high, records, values)
        return low, high

    def _shots(self, nearest: np.ndarray, top: np.ndarray, spread: bool, stack: bool) -> np.ndarray:
        """(records,) the number of each record's shot: that of its first record if those differ, or else 1, 2, ...

        `nearest` and `top` are each record's least offset and receiver depth.
        """
        records, live = self.records, np.isfinite(top)
        # Within a file, a source that never leaves the origin shows only that coordinates are counted from it.
        sources_placed = records.x.any() or records.y.any() or live.sum() == len(self.paths)
        single_traces = np.bincount(self.entries["record"]).max() <= 1
        place = [records.x, records.y, records.depth, records.elevation]
        columns: list[np.ndarray]
        if records.labelled.all():
            columns = [np.arange(len(records))]
        elif not spread and (single_traces or np.ptp(top[live]) > 0):
            # In a well, the source is fired again for each level. Those records make one shot.
            columns = [*place, np.zeros(len(records)) if self.placed else nearest]
        elif stack and self.placed and sources_placed:
            columns = [*place, records.station]
            if spread:  # once the spread has moved, a blow cannot be stacked, and has a trigger of its own
                columns += self._spreads()
        else:
            columns = [np.arange(len(records))]
        first = labels(live, *columns)
        leaders = np.unique(first[live])
        numbers = records.number[leaders]
        if len(np.unique(numbers)) == len(leaders) and 0 < numbers.min() <= numbers.max() < 2**31:
            return records.number[first].astype(np.int32)
        return (np.searchsorted(leaders, first) + 1).astype(np.int32)

    def _spreads(self) -> list[np.ndarray]:
        """Columns (records,) that are alike for records into the same spread. Dead traces keep their places."""
        planted = self.entries["use"] != Use.AUXILIARY
        return [end for name in ("x", "y", "offset") for end in self._extremes(name, planted)]

    def _find_blows(self) -> None:
        """Blows are traces from different records of one shot, with the same receiver and component."""
        shots, counts = np.unique(self.shot_of_record, return_counts=True)
        repeated = np.isin(self.shot_of_record, shots[counts > 1])
        rows = np.flatnonzero(repeated[self.entries["record"]] & self.usable)
        if len(rows):
            entries = self.entries[rows]
            receiver = [entries[name] for name in ("x", "y", "depth", "offset", "component")]
            twin = occurrence(entries["record"], *receiver)  # unlabelled components share a place within a record
            self.first_blow[rows] = rows[labels(self.shot_of_record[entries["record"]], twin, *receiver)]

    def _channels(self, rows: np.ndarray) -> np.ndarray:
        """Each row's place in its record. A dead trace states no component, so it counts only if all share one."""
        entries = self.entries[rows]
        several = len(np.unique(entries["component"][self.usable[rows]])) > 1
        return occurrence(entries["record"], entries["component"]) if several else occurrence(entries["record"])

    def _line(self) -> Line:
        """The line through the sources and a sample of the receivers."""
        step = max(1, len(self.entries) // _HEADERS_AT_ONCE)
        receivers = self.entries[::step][self.usable[::step]]
        sources = self.records[receivers["record"]]
        ends = [(x, y) for x, y in ((sources.x, sources.y), (receivers["x"], receivers["y"])) if x.any() or y.any()]
        x, y = np.hstack(ends) if ends else np.zeros((2, 1))
        return line_through(x, y) if np.abs([x, y]).max() < 1e100 else Line()


def runs(numbers: np.ndarray) -> str:
    """Rising numbers as "3, 7-9"."""
    if not len(numbers):
        return "none"
    groups = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in groups[:12])
    return text if len(groups) <= 12 else f"{text}, ... ({len(numbers)} in all)"
