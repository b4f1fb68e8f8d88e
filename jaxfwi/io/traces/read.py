"""Reading seismic traces and wavelets from any of the supported formats."""

# ruff: noqa: RUF009 (`_aside` makes a field, and no shared default)

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.conveniences import drawn_by
from jaxfwi.errors import InputError, one_of, warn
from jaxfwi.io.text.decoding import FilePath
from jaxfwi.io.traces.catalogue import Catalogue, GatherIndex, TraceSelection
from jaxfwi.io.traces.files import FilePaths, Opener, find_files
from jaxfwi.io.traces.geometry import offsets_of, on_a_map
from jaxfwi.io.traces.heights import depths_of, surface_of
from jaxfwi.io.traces.load import load
from jaxfwi.io.traces.rows import runs
from jaxfwi.io.traces.stored import Component, FileHints, Use
from jaxfwi.tables import PrintsAsTable, Table
from jaxfwi.waves.wavelets import SampledWavelet, Wavelet

if TYPE_CHECKING:
    from jaxfwi.waves.survey import Survey
    from jaxfwi.waves.survey_2d import Survey2D

STACKED_SECTION = (
    "This looks like a stacked section, with one processed trace for each midpoint. jaxfwi inverts raw records, "
    "such as shot gathers and VSPs. A stacked section needs a post-stack inversion tool."
)


def _aside(default: object = None) -> Any:
    """A field that an inversion takes from its survey, if at all, and so is no part of what identifies it."""
    return field(default=default, compare=False)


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
        source_positions, receiver_positions: (traces,) m along the line, which may bend.
        source_depths: (traces,) m, or None.
        blows: (traces,) how many recorded traces each is the mean of.
        stacked: whether this is a stacked section, and so not a raw record.
        notes: what else the headers and samples show, in sentences.
        point_sources: True if the headers are those of a field record, False for 2D shots that `write_traces` wrote,
            whose sources are lines, and None if the file does not tell.
        free_surface: for 2D shots that `write_traces` wrote, whether their survey had one; otherwise None.
        sea_floor: (points, 2) positions along the line, rising, and the water's depth there, m; or None.
        elevation: (points, 2) the same of the ground's surface under geophones, m; or None if it is level or not known.
    """

    data: np.ndarray
    dt: float | None
    start: float
    receivers: np.ndarray | None
    source: float | None
    numbers: np.ndarray
    total: int
    format: str
    offsets: np.ndarray | None = _aside()
    shots: np.ndarray | None = _aside()
    cmps: np.ndarray | None = _aside()
    components: np.ndarray | None = _aside()
    source_positions: np.ndarray | None = _aside()
    receiver_positions: np.ndarray | None = _aside()
    blows: np.ndarray | None = _aside()
    stacked: bool = _aside(False)
    notes: tuple[str, ...] = _aside(())
    source_depths: np.ndarray | None = _aside()
    point_sources: bool | None = _aside()
    sea_floor: np.ndarray | None = _aside()
    free_surface: bool | None = _aside()
    elevation: np.ndarray | None = _aside()

    def survey(self, wavelet: Wavelet | str = "estimate", **given: object) -> tuple[Traces, Survey]:
        """The traces and the `Survey` that their headers describe, for `fwi.Problem(*traces.survey(), bounds)`.

        The traces are these, except that in-line geophones behind the source are turned to point away from it.

        Args:
            given: any other keyword of `Survey`. It supplies what the headers lack, such as `source`, or overrules
                them with a warning. `offsets=False` ignores their offsets, for plane waves.
        """
        from jaxfwi.io.traces.surveying import with_survey  # it imports JAX, which reading a file does not need

        return with_survey(
            self, {"wavelet": wavelet} | {key: value for key, value in given.items() if value is not None}
        )

    def survey_2d(
        self,
        wavelet: Wavelet | str = "estimate",
        free_surface: bool | None = None,
        *,
        origin: float = 0.0,
        sensor: str | None = None,
        **positions: ArrayLike,
    ) -> Survey2D:
        """The line that the headers describe, with a position for each trace.

        Each shot stays at its position along the line. A receiver that lies off the line, as in a feathered streamer,
        is turned onto it about its source, so that every trace keeps its true offset. Geophones stay where they
        were planted, and are taken to record a force.

        Args:
            free_surface: by default what the file states; or else true for geophones, and false for pressure.
            sensor: as in `Survey2D`, where the headers name no component. "velocity" is for vertical geophones, and
                "transverse" for SH. Geophones and their sources are at depth 0, unless the headers give another.
            origin: the position along the line that becomes x = 0, m.
            positions: any of `Survey2D`'s four, in place of the headers': one for each trace, or one for all.
        """
        from jaxfwi.io.traces.surveying import line_of  # it imports JAX, which reading a file does not need

        return line_of(self, wavelet, free_surface, origin, sensor, positions)

    plot = drawn_by("traces")

    def _table(self) -> Table:
        return Table(f"Traces: {self.format}", ["property", "value"], list(summary(self).items()), self.notes)


def summary(traces: Traces) -> dict:
    """The rows of a table that says how `traces` are sampled, and where they were recorded."""
    count, samples = traces.data.shape
    depths = traces.receivers
    rows = {
        "traces": count if count == traces.total else f"{count} of {traces.total}",
        "samples": samples,
        "interval (s)": traces.dt or "not in the file",
        "start (s)": traces.start,
        "end (s)": traces.dt and traces.start + traces.dt * (samples - 1),
        # In the file's order, which may be upwards.
        "receiver depths (m)": f"{depths[0]:g} to {depths[-1]:g}" if depths is not None and np.ptp(depths) else depths,
        "source depth (m)": traces.source,
    }
    for name, values in {"shot": traces.shots, "CMP": traces.cmps}.items():
        if values is not None:
            rows |= {f"{name}s": len(set(values)), f"{name} numbers": runs(np.unique(values))}
    rows |= {
        "blows stacked": traces.blows if traces.blows is not None and traces.blows.max() > 1 else None,
        "offsets (m)": traces.offsets,
        "source positions (m)": traces.source_positions,
        "receiver positions (m)": traces.receiver_positions,
        "components": None if traces.components is None else ", ".join(dict.fromkeys(traces.components)),
    }
    return {
        name: extent(each) if isinstance(each, np.ndarray) else each for name, each in rows.items() if each is not None
    }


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
        stack: whether repeats of a shot at one position become their mean. If not, each is a shot.
        coordinates: a text file of where the receivers and sources stood, or one for each. It overrules the headers.
        coordinate_columns: what its columns hold, such as ["station", "x", "z"], if it has no headings.
    """
    request = FileHints(dt, start, receiver_count, shape, variable, format, coordinates, coordinate_columns)
    paths = find_files(path)
    selection = TraceSelection(traces, drop, shot, cmp, component, stack)
    span = None
    with Opener(request) as opener, np.errstate(all="ignore"):  # damaged numbers are reported by trace
        if len(paths) == 1 and shot is cmp is component is coordinates is None:  # then no other header need be read
            recording = opener.open(paths[0])
            span = selection.span(paths[0].name, recording.total)
            recording.check_size(paths[0].name, len(span))
        catalogue = Catalogue(paths, opener, stack, span)
        # The caller may have counted each file's traces, or only those that are receivers'.
        left_out = np.sum(~np.array([catalogue.usable, catalogue.planted]), axis=1)
        if request.receiver_count not in (
            None,
            len(catalogue.headers) / len(paths),
            *catalogue.total - left_out,
            catalogue.total,
        ):
            raise InputError(
                f"receivers: {receiver_count} depths given, but {catalogue.name} has {catalogue.total} traces. "
                "List one depth for each trace."
            )
        return _traces(catalogue.gather(catalogue.select(selection)), opener)


def list_gathers(
    path: FilePaths, by: str | None, request: FileHints | None = None, selection: TraceSelection | None = None
) -> list[GatherIndex]:
    """The selected traces as a gather for each "shot", "cdp" or "file", or with `by` None as one.

    Only headers are read, once. `read_gather` then reads one gather's samples, and no other's. Among shots or
    files, a damaged file keeps its place as a gather that `read_gather` refuses, so that a line can go on without it.
    """
    by = by and one_of("group", by.replace("cmp", "cdp"), ("shot", "cdp", "file"))
    paths = find_files(path)
    selection = selection or TraceSelection()
    # Without a file, CMPs would lack traces, and the traces after it would have other numbers.
    tolerant = by in ("shot", "file") and selection.traces is None and not np.size(np.asarray(selection.drop))
    damaged: dict[int, str] = {}
    with Opener(request or FileHints()) as opener, np.errstate(all="ignore"):
        catalogue = Catalogue(paths, opener, selection.stack, damaged=damaged if tolerant else None)
        rows = catalogue.select(selection)
        gathers = list(catalogue.groups(by, rows)) if by else [catalogue.gather(rows)]
    for index, why in damaged.items():
        gap = replace(gathers[0], files={index: paths[index]}, label=paths[index].name, failure=why)
        gathers.insert(sum(min(gather.files) < index for gather in gathers), gap)
    return gathers


def read_gather(gather: GatherIndex) -> Traces:
    """Read the samples of one of the gathers that `list_gathers` found."""
    if gather.failure:
        raise InputError(gather.failure)
    with Opener(gather.request) as opener, np.errstate(all="ignore"):
        return _traces(gather, opener)


def read_wavelet(path: FilePath, *, kind: str, dt: float | None = None, start: float | None = None) -> SampledWavelet:
    """Read a wavelet from a file of one trace, in any format that `read_traces` reads.

    Args:
        kind: "source" if the samples are the source term, "pulse" if they are the pulse as recorded.
        dt, start: the interval and the time of the first sample, in s, where the file does not say.
    """
    found = read_traces(path, dt=dt, start=start)
    if found.total != 1:
        raise InputError(f"wavelet: {path} holds {found.total} traces. Save the wavelet alone in a file.")
    if found.dt is None:
        raise InputError(f"wavelet: {path} gives no sample interval. Give its dt, in seconds.")
    return SampledWavelet(found.data[0], found.dt, kind, found.start)


def _traces(gather: GatherIndex, opener: Opener) -> Traces:
    """Load a gather's samples, and work out its geometry from its headers."""
    loaded = load(gather, opener)
    name = gather.name
    _, first, repeats = np.unique(gather.targets, return_index=True, return_counts=True)
    headers = gather.headers[first]
    notes = [*gather.notes, *loaded.notes]
    positions = gather.line.position(headers["places"].T)
    offsets, placed = offsets_of(name, headers, positions, notes)
    receivers, sources = depths_of(name, headers, offsets, notes)
    if np.ptp(sources) > 0:
        notes.append(f"The source's depth varies from {sources.min():g} to {sources.max():g} m.")
    components = np.array([*Component.__members__])[headers["component"]]
    if np.ptp(headers["component"]):
        kinds = ", ".join(dict.fromkeys(components))
        warn(f"{name} holds several components: {kinds}. To invert it, choose one with component.")
    if Use.SEISMIC not in headers["use"]:
        notes.append("The headers mark every trace as dead, or as something other than a receiver's record.")
    facts: dict = {"point_sources": on_a_map(headers) or None} | loaded.facts
    # A spread of offsets or of depths is a raw record, whatever else the headers say.
    if stacked := facts.pop("stacked", False) and not (np.ptp([offsets, receivers], axis=1) > 0).any():
        notes.insert(0, STACKED_SECTION)
    if placed:
        facts |= {"source_positions": positions[0], "receiver_positions": positions[1]}
    if placed and (water := abs(headers["water"].T)).any():
        x, first = np.unique(positions[water > 0].round(2), return_index=True)
        facts["sea_floor"] = np.column_stack([x, water[water > 0][first]])
    if placed and not np.nan_to_num(receivers).any():
        facts["elevation"] = surface_of(headers, positions[1])
    return Traces(
        *loaded[:2],
        float(loaded.starts),
        receivers if (receivers >= 0).all() else None,
        float(sources[0]) if np.ptp(sources) == 0 <= sources[0] else None,
        gather.numbers,
        gather.total,
        opener.format,
        None if np.isnan(offsets).all() else offsets,
        None if stacked else gather.shots,
        headers["cmp"].copy() if headers["cmp"].any() else None,
        components if headers["component"].any() else None,
        blows=repeats,
        stacked=stacked,
        notes=tuple(notes),
        source_depths=sources if (sources >= 0).all() else None,
        **facts,
    )
