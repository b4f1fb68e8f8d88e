"""miniSEED and SAC files, read through ObsPy."""

from __future__ import annotations

import io
import struct
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxfwi.errors import InputError, require, warn
from jaxfwi.io.text.decoding import first_bytes, reading
from jaxfwi.io.traces.stored import COMPONENTS, Loaded, Recording, Request, blank_headers
from jaxfwi.settings import check_limit

if TYPE_CHECKING:
    from obspy import Stream, Trace

NAMES = {"mseed": "miniSEED", "sac": "SAC"}

# By the last letter of a seismometer's channel.
_CHANNELS = {"Z": "vertical", "R": "radial", "T": "transverse", "N": "north", "E": "east"}
_SAC_HEADER, _SAC_VERSION_AT, _SAC_FOOTER = 632, 304, 176  # in bytes
_ONE_READER = threading.Lock()  # `complaints` changes hooks that all threads share


def open_seismograms(format: str, path: Path, request: Request) -> Recording:
    check_limit("max_file_bytes", path.stat().st_size, f"Bytes in {path.name}", "Convert it to SEG-Y.")
    stream = _stream(format, path)
    with reading(path, NAMES[format]):
        headers = _station_headers(stream)
    load = partial(_load, format, path, request, stream)
    return Recording(len(stream), max(len(trace) for trace in stream), load, headers=headers.take)


def _stream(format: str, path: Path) -> Stream:
    raw = first_bytes(path, path.stat().st_size)
    options = {}
    if format == "sac":  # by default ObsPy rounds the interval to whole microseconds
        raw, options = _as_sac_version_6(raw), {"round_sampling_interval": False}
    with complaints() as faults:
        obspy = require("obspy", "obspy", f"Reading {NAMES[format]}")
        with reading(path, NAMES[format]):
            stream = obspy.read(io.BytesIO(raw), format=format.upper(), check_compression=False, **options)
            if faults:
                raise ValueError(faults[0])
            if format == "mseed" and len(raw) % min(trace.stats.mseed.record_length for trace in stream):
                raise ValueError("it ends inside a record")
            if any(trace.data.dtype.kind not in "fiu" for trace in stream):
                raise ValueError("it holds text, not samples")
            if format == "sac" and (stream[0].stats.sac.get("iftype", 1) != 1 or stream[0].stats.sac.get("leven") == 0):
                raise InputError(f"{path.name} is not an evenly sampled time series. Save it as one.")
    return stream


def _as_sac_version_6(raw: bytes) -> bytes:
    """Version 7 only adds a footer, which repeats some of the header with more digits. ObsPy refuses it."""
    for order in "<>" if len(raw) >= _SAC_HEADER else "":
        version, samples = struct.unpack_from(order + "i8xi", raw, _SAC_VERSION_AT)
        if version == 7 and len(raw) == _SAC_HEADER + 4 * samples + _SAC_FOOTER:
            return raw[:_SAC_VERSION_AT] + struct.pack(order + "i", 6) + raw[_SAC_VERSION_AT + 4 : -_SAC_FOOTER]
    return raw


def check_alike(name: str, rows: np.ndarray, lengths: list[int], intervals: list[float]) -> None:
    for row, length, interval in zip(rows, lengths, intervals, strict=True):
        if (length, interval) != (lengths[0], intervals[0]):
            raise InputError(
                f"{name}: trace {row + 1} has {length} samples at {interval:g} s, but trace {rows[0] + 1} has "
                f"{lengths[0]} at {intervals[0]:g} s. The record may be cut short or have gaps. "
                "Select traces that match."
            )


def _check_gaps(name: str, stream: Stream, rows: np.ndarray, request: Request) -> None:
    """ObsPy makes a trace of each unbroken piece of a channel. Pieces that overlap in time are of unnamed sensors."""
    chosen, pieces = set(rows.tolist()), sorted((t.id, t.stats.starttime, row) for row, t in enumerate(stream))
    for (channel, _, row), (following, resumes, next_row) in pairwise(pieces):
        stats = stream[row].stats
        if channel == following and (gap := resumes - stats.endtime - stats.delta) > 0 and chosen & {row, next_row}:
            text = (
                f"{name}: channel {channel} has a gap of {gap:.4g} s after {stats.endtime}, which parts it into "
                f"traces {row + 1} and {next_row + 1}."
            )
            if chosen >= {row, next_row} and request.start is None:
                raise InputError(f"{text} Fill it, as ObsPy's merge does; or if they are separate shots, give start.")
            return warn(text)


def _load(format: str, path: Path, request: Request, stream: Stream, rows: np.ndarray) -> Loaded:
    traces = [stream[row] for row in rows.tolist()]
    first = traces[0].stats
    with reading(path, NAMES[format]):
        _check_gaps(path.name, stream, rows, request)
    check_alike(path.name, rows, [len(trace) for trace in traces], [trace.stats.delta for trace in traces])
    dt = float(f"{first.delta:.7g}" if format == "sac" else f"{first.delta:.12g}")  # SAC's is float32
    loaded = Loaded(
        np.array([trace.data for trace in traces], float), dt if 0 < dt < np.inf else None, point_sources=True
    )
    with reading(path, NAMES[format]):
        clocks = np.array([trace.stats.starttime.timestamp for trace in traces])
        if format == "sac":  # the first sample's time after the event, where the file gives that
            return loaded._replace(starts=float(f"{first.sac.get('b', 0) - first.sac.get('o', 0):.7g}"), clocks=clocks)
        return loaded._replace(starts=clocks - clocks[0], clocks=clocks)


def _station_headers(stream: Stream) -> np.ndarray:
    """miniSEED and SAC name the component. SAC may also give the distance, in km, and the sensor's depth."""
    headers = blank_headers(np.arange(len(stream)))
    for header, trace in zip(headers, stream, strict=True):
        header["component"] = COMPONENTS.index(_component(trace))
        sac = trace.stats.get("sac", {})
        header["offset"] = float(f"{1000 * sac.get('dist', np.nan):.7g}") or np.nan
        header["receiver_depth"] = float(f"{sac.get('stdp', np.nan):.7g}")
    return headers


def _component(trace: Trace) -> str:
    channel = trace.stats.channel.upper()
    if len(channel) != 3:  # not one of the standard's codes
        return "unknown"
    return "pressure" if channel[1] == "D" else _CHANNELS.get(channel[2], "unknown")


@contextmanager
def complaints() -> Iterator[list[str]]:
    """Collect ObsPy's reports of damaged miniSEED records, which it skips, and silence its other warnings."""
    found: list[str] = []

    def collect(message: object, category: type, *_: object) -> None:
        if category.__name__ == "InternalMSEEDWarning":
            found.append(str(message))

    with _ONE_READER, warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = collect  # type: ignore[assignment]
        # A report that quotes damaged bytes fails inside a C callback, where Python can only print it.
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: found.append("a record's header is garbled")
        try:
            yield found
        finally:
            sys.unraisablehook = hook
