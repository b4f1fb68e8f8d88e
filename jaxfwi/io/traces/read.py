"""Reading seismic traces and wavelets from any of the supported formats."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfwi.errors import InputError, flag, number, one_of, warn, whole
from jaxfwi.io.text.decoding import FilePath, existing
from jaxfwi.io.traces.catalogue import Catalogue, Gather, runs
from jaxfwi.io.traces.coordinates import read_coordinates
from jaxfwi.io.traces.files import FilePaths, Opener, find_files
from jaxfwi.io.traces.geometry import geometry
from jaxfwi.io.traces.load import load
from jaxfwi.io.traces.selection import Selection, selected_rows, span_to_read, whole_numbers, whole_pair
from jaxfwi.io.traces.stored import COMPONENTS, Request, Use
from jaxfwi.tables import PrintsAsTable, Table
from jaxfwi.waves.wavelets import KINDS, SampledWavelet, Wavelet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxfwi.waves.survey_2d import Survey2D

STACKED_SECTION = (
    "This looks like a stacked section, with one processed trace for each midpoint. jaxfwi inverts raw records, "
    "such as shot gathers and VSPs. A stacked section needs a post-stack inversion tool."
)


@dataclass(frozen=True, eq=False, repr=False)
class Traces(PrintsAsTable):
    """Traces read from a file.

    Attributes:
        data: (traces, samples), as float32 where that keeps every digit and otherwise as float64.
        dt: the sample interval in s, or None if neither the file nor the caller gave it.
        start: the time of the first sample, s.
        receivers: (traces,) depths in m, or None if the file gives none.
        source: the source's depth in m, or None.
        numbers: (traces,) each trace's place in the file, from 1. Several files are counted through, once stacked.
        total: the number of traces that there were to choose from.
        format: the file's format, as `read_traces` names it.
        offsets: (traces,) horizontal distances from the source, m. This and the next five are None if not known.
        shots, cmps: (traces,) the numbers of each trace's shot and common midpoint.
        components: (traces,) "pressure", "vertical", "radial", "transverse", "inline", "crossline", ...
        source_positions, receiver_positions: (traces,) m along the line.
        source_depths: (traces,) m, or None.
        blows: (traces,) how many recorded traces each is the mean of.
        stacked: whether this is a stacked section, and so not a raw record.
        notes: what else the headers and samples show, in sentences.
        point_sources: True if the headers are those of a field record, False for 2D shots that `write_traces` wrote,
            whose sources are lines, and None if the file does not tell.
        free_surface: for 2D shots that `write_traces` wrote, whether their survey had one; otherwise None.
        sea_floor: (points, 2) positions along the line, rising, and the water's depth there, m; or None.
    """

    data: np.ndarray
    dt: float | None
    start: float
    receivers: np.ndarray | None
    source: float | None
    numbers: np.ndarray
    total: int
    format: str
    # An inversion takes these from its survey, so they are no part of what identifies it.
    offsets: np.ndarray | None = field(default=None, compare=False)
    shots: np.ndarray | None = field(default=None, compare=False)
    cmps: np.ndarray | None = field(default=None, compare=False)
    components: np.ndarray | None = field(default=None, compare=False)
    source_positions: np.ndarray | None = field(default=None, compare=False)
    receiver_positions: np.ndarray | None = field(default=None, compare=False)
    blows: np.ndarray | None = field(default=None, compare=False)
    stacked: bool = field(default=False, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    source_depths: np.ndarray | None = field(default=None, compare=False)
    point_sources: bool | None = field(default=None, compare=False)
    sea_floor: np.ndarray | None = field(default=None, compare=False)
    free_surface: bool | None = field(default=None, compare=False)

    def survey_2d(
        self,
        wavelet: Wavelet | str = "estimate",
        free_surface: bool | None = None,
        *,
        origin: float = 0.0,
        **positions: Any,
    ) -> Survey2D:
        """The line that the headers describe, with a position for each trace.

        Args:
            free_surface: by default what the file states, or else False.
            origin: the position along the line of the model's first node, m.
            positions: any of `Survey2D`'s four, in place of the headers': one for each trace, or one for all.
        """
        from jaxfwi.io.traces.line import survey_of  # it imports JAX, which reading a file does not need

        free_surface = bool(self.free_surface) if free_surface is None else free_surface
        return survey_of(self, wavelet, free_surface, number("origin", origin), positions)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """The traces against time: see `jaxfwi.plots.traces`."""
        from jaxfwi import plots

        return plots.traces(self, ax=ax, **options)

    def _table(self) -> Table:
        return Table(f"Traces: {self.format}", ["property", "value"], summary(self), self.notes)


def summary(traces: Traces) -> list[tuple[str, object]]:
    """The rows of a table that says how `traces` are sampled, and where they were recorded."""
    count, samples = traces.data.shape
    rows: list[tuple[str, object]] = [
        ("traces", count if count == traces.total else f"{count} of {traces.total}"),
        ("samples", samples),
        ("interval (s)", traces.dt or "not in the file"),
        ("start (s)", traces.start),
    ]
    if traces.dt:
        rows.append(("end (s)", traces.start + traces.dt * (samples - 1)))
    if traces.receivers is not None:
        ends = f"{traces.receivers[0]:g} to {traces.receivers[-1]:g}"  # in the file's order, which may be upwards
        rows.append(("receiver depths (m)", ends if np.ptp(traces.receivers) else extent(traces.receivers)))
    if traces.source is not None:
        rows.append(("source depth (m)", traces.source))
    for name, values in {"shot": traces.shots, "CMP": traces.cmps}.items():
        if values is not None:
            rows += [(f"{name}s", len(np.unique(values))), (f"{name} numbers", runs(np.unique(values)))]
    if traces.blows is not None and traces.blows.max() > 1:
        rows.append(("blows stacked", extent(traces.blows)))
    lengths = {
        "offsets (m)": traces.offsets,
        "source positions (m)": traces.source_positions,
        "receiver positions (m)": traces.receiver_positions,
    }
    rows += [(name, extent(values)) for name, values in lengths.items() if values is not None]
    if traces.components is not None:
        rows.append(("components", ", ".join(dict.fromkeys(traces.components))))
    return rows


def extent(values: np.ndarray) -> str:
    """The least and the greatest, as "5 to 51"."""
    low, high = (f"{np.round(value, 4) + 0:.8g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def read_traces(
    path: FilePaths,
    *,
    dt: float | None = None,
    start: float | None = None,
    traces: Sequence[int] | None = None,
    drop: Iterable[int] = (),
    receiver_count: int | None = None,
    shape: Sequence[int] | None = None,
    variable: str | None = None,
    format: str | None = None,
    shot: int | Iterable[int] | None = None,
    cmp: int | Iterable[int] | None = None,
    component: str | None = None,
    stack: bool = True,
    coordinates: FilePath | Sequence[FilePath] | None = None,
    coordinate_columns: Sequence[str] | None = None,
) -> Traces:
    """Read SEG-Y, SU, SEG-2, miniSEED, SAC, CSV or text, .npy, .npz, MATLAB, HDF5 or headerless float32.

    Args:
        path: a file, a pattern such as "shots/*.dat", or a list of them. Files may be compressed.
        dt: the sample interval in s. It overrules the file's, with a warning if they differ.
        start: the time of the first sample in s. It overrules the file's in the same way.
        traces: the first and last to read, counted from 1. By default, all.
        drop: traces to leave out, counted from 1 in the file.
        receiver_count: how many traces the whole file should hold. It settles which way round an array is.
        shape: (traces, samples). A headerless file needs it; for an array it settles the same question.
        variable: the array to read from a .npz, MATLAB or HDF5 file that holds several.
        format: "segy", "su", "text", "npy", "npz", "mat", "hdf5", "raw", "seg2", "mseed" or "sac". By default it
            is recognised from the content and the name.
        shot, cmp: the number of the shot or common midpoint to read, or a list of them. Of the other traces in a
            SEG-Y or SU file, only the headers are read.
        component: the one to read, such as "vertical", from a file that has several.
        stack: whether repeated blows at one position become their mean. If not, each is a shot.
        coordinates: a text file of where the receivers and sources stood, or one for each. It overrules the headers.
        coordinate_columns: what its columns hold, such as ["station", "x", "z"], if it has no headings.
    """
    request = checked_request(dt, start, receiver_count, shape, variable, format, coordinates, coordinate_columns)
    paths, selection = find_files(path), Selection(traces, drop, shot, cmp, component, stack)
    with Opener(request) as opener, np.errstate(all="ignore"):  # damaged numbers are reported by trace
        span = span_to_read(paths, opener, selection)
        catalogue = Catalogue(paths, opener, stack=flag("stack", stack), span=span)
        if request.receiver_count not in (None, catalogue.total) and not _counts_receivers(catalogue):
            raise InputError(
                f"receivers: {receiver_count} depths given, but {catalogue.name} has {catalogue.total} traces. "
                "List one depth for each trace."
            )
        return _traces(catalogue.gather(selected_rows(catalogue, selection)), opener)


def list_gathers(
    path: FilePaths, by: str | None, request: Request | None = None, selection: Selection | None = None
) -> list[Gather]:
    """The selected traces as a gather for each "shot", "cdp" or "file", or with `by` None as one.

    Only headers are read, once. `read_gather` then reads one gather's samples, and no other's. Among shots or
    files, a damaged file keeps its place as a gather that `read_gather` refuses, so that a line can go on without it.
    """
    by = None if by is None else one_of("group", "cdp" if by == "cmp" else by, ("shot", "cdp", "file"))
    selection = selection or Selection()
    with Opener(request or Request()) as opener, np.errstate(all="ignore"):
        paths, stack, damaged = find_files(path, even_empty=True), flag("stack", selection.stack), {}
        try:
            catalogue = Catalogue([existing(each) for each in paths], opener, stack=stack)
        except InputError:
            # Without a file, CMPs would lack traces, and the traces after it would have other numbers.
            by_number = selection.traces is not None or whole_numbers("drop", selection.drop, "a list of trace numbers")
            if by not in ("shot", "file") or by_number:
                raise
            if len(damaged := _damaged(paths, opener)) == len(paths):
                raise
            catalogue = Catalogue([each for each in paths if each not in damaged], opener, stack=stack)
        rows = selected_rows(catalogue, selection)
        gathers = [catalogue.gather(rows)] if by is None else list(catalogue.groups(by, rows))
    order = {each: index for index, each in enumerate(paths)}
    for file, why in damaged.items():
        gap = replace(gathers[0], parts=((file, np.arange(0)),), label=file.name, position=None, failure=why)
        gathers.insert(sum(order[gather.parts[0][0]] < order[file] for gather in gathers), gap)
    return gathers


def _damaged(paths: list[Path], opener: Opener) -> dict[Path, str]:
    """The files whose headers cannot be read, and why."""
    damaged = {}
    for path in paths:
        try:
            Catalogue([existing(path)], opener, stack=False)
        except InputError as error:
            damaged[path] = str(error)
    return damaged


def read_gather(gather: Gather) -> Traces:
    if gather.failure:
        raise InputError(gather.failure)
    with Opener(gather.request) as opener, np.errstate(all="ignore"):
        return _traces(gather, opener)


def checked_request(
    dt: float | None = None,
    start: float | None = None,
    receiver_count: int | None = None,
    shape: Sequence[int] | None = None,
    variable: str | None = None,
    format: str | None = None,
    coordinates: FilePath | Sequence[FilePath] | None = None,
    coordinate_columns: Sequence[str] | None = None,
) -> Request:
    if coordinates is None and coordinate_columns is not None:
        raise InputError("coordinate_columns: names the columns of a file of coordinates. Give that too.")
    return Request(
        dt=None if dt is None else number("dt", dt, above=0),
        start=None if start is None else number("start", start),
        receiver_count=None if receiver_count is None else whole("receiver_count", receiver_count),
        shape=None if shape is None else whole_pair("shape", shape, "[traces, samples]"),
        variable=None if variable is None else str(variable),
        format=format,
        placing=None if coordinates is None else read_coordinates(coordinates, coordinate_columns).applied,
    )


def read_wavelet(path: FilePath, *, kind: str, dt: float | None = None, start: float | None = None) -> SampledWavelet:
    """Read a wavelet from a file of one trace, in any format that `read_traces` reads.

    Args:
        kind: "source" if the samples are the source term, "pulse" if they are the pulse as recorded.
        dt, start: the interval and the time of the first sample, in s, where the file does not say.
    """
    one_of("wavelet kind", kind, KINDS)
    found = read_traces(path, dt=dt, start=start)
    if found.total != 1:
        raise InputError(f"wavelet: {path} holds {found.total} traces. Save the wavelet alone in a file.")
    if found.dt is None:
        raise InputError(f"wavelet: {path} gives no sample interval. Give its dt, in seconds.")
    return SampledWavelet(found.data[0], found.dt, kind, found.start)


def _counts_receivers(catalogue: Catalogue) -> bool:
    """Whether the caller's count is that of each file's traces, or of those that are receivers'."""
    uses, given = catalogue.entries["use"], catalogue.request.receiver_count
    if len(catalogue.paths) > 1 and (np.diff(catalogue.file_starts) == given).all():
        return True
    return bool(uses.any()) and given in (np.sum(uses == Use.SEISMIC), np.sum(uses != Use.AUXILIARY))


def _traces(gather: Gather, opener: Opener) -> Traces:
    samples = load(gather, opener)
    headers = samples.headers
    place = geometry(gather.name, headers)
    components = np.array(COMPONENTS)[headers["component"]]
    if len(kinds := list(dict.fromkeys(components))) > 1:
        warn(f"{gather.name} holds several components: {', '.join(kinds)}. To invert it, choose one with component.")
    notes = [*gather.notes, *samples.notes, *place.notes]
    if headers["use"].all():
        notes.append("The headers mark every trace as dead, or as something other than a receiver's record.")
    # A spread of offsets or of depths is a raw record, whatever else the headers say.
    spread = any(each is not None and np.ptp(each) > 0 for each in (place.offsets, place.receivers))
    if stacked := samples.stacked and not spread:
        notes.insert(0, STACKED_SECTION)
    source_positions, receiver_positions = (
        gather.line.position(headers[f"{end}_x"], headers[f"{end}_y"]) if place.placed else None
        for end in ("source", "receiver")
    )
    return Traces(
        samples.data,
        samples.dt,
        samples.start,
        place.receivers,
        place.source,
        gather.numbers,
        gather.total,
        opener.format,
        offsets=place.offsets,
        shots=None if stacked else gather.shots,
        cmps=headers["cmp"].copy() if headers["cmp"].any() else None,
        components=components if headers["component"].any() else None,
        source_positions=source_positions,
        receiver_positions=receiver_positions,
        blows=samples.blows,
        stacked=stacked,
        notes=tuple(notes),
        source_depths=place.sources,
        point_sources=samples.point_sources,
        free_surface=samples.free_surface,
        sea_floor=_sea_floor(headers, source_positions, receiver_positions) if place.placed else None,
    )


def _sea_floor(headers: np.ndarray, *positions: Any) -> np.ndarray | None:
    """The mean of the depths of water that are stated at each position of a source or a receiver."""
    depths = np.abs(np.append(headers["water_depth"], headers["water_at_receiver"]))
    x, place = np.unique(np.concatenate(positions)[depths > 0].round(2), return_inverse=True)
    return np.column_stack([x, np.bincount(place, depths[depths > 0]) / np.bincount(place)]) if len(x) else None
