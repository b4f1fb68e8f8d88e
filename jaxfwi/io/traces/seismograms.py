"""miniSEED and SAC files, read through ObsPy."""

import io
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.decoding import reading
from jaxfwi.io.traces.stored import Component, FileHints, Loaded, Recording, blank_headers, check_alike
from jaxfwi.io.traces.through_obspy import complaints, content, imported

# A channel is named by SEED's code of three letters, by its last one or two, or in full. Each group is a component.
_CHANNELS = (
    r"(?i)(?P<pressure>.D.|H|P|PRESSURE)|(?P<vertical>.?.?Z|V|U[PD]?|VERT(?:ICAL)?)|(?P<radial>.?.?R|RADIAL)"
    r"|(?P<transverse>.?.?T|TRANS\w*)|(?P<north>.?.?N|NS|NORTH)|(?P<east>.?.?E|EW|EAST)"
)
# SAC's version 7 only adds a footer of 176 bytes, which repeats some of the header with more digits. ObsPy refuses it.
_SAC_VERSION_7 = rb"(?s)\A(.{304}(?:\0\0\0)?)\x07(.*).{176}\Z"


def open_seismograms(path: Path, request: FileHints) -> Recording:
    is_sac = request.format == "sac"
    with reading(path, "SAC" if is_sac else "miniSEED"):
        stream = _stream(content(path), is_sac)
        begins = np.array([trace.stats.starttime.timestamp for trace in stream])
        # ObsPy makes a trace of each unbroken piece of a channel. Pieces that overlap in time are of unnamed sensors.
        pieces = sorted((trace.id, begins[row], row) for row, trace in enumerate(stream))
    headers = blank_headers(stream)
    sac = stream[0].stats.get("sac", {})
    if sac.get("iftype", 1) != 1 or sac.get("leven") == 0:
        raise InputError(f"{path.name} is not an evenly sampled time series. Save it as one.")
    upright = "vertical" if sac.get("cmpinc") in (0, 180) else "unknown"
    for header, trace in zip(headers, stream, strict=True):
        named = re.fullmatch(_CHANNELS, trace.stats.channel)
        header["component"] = Component[str(named.lastgroup) if named else upright]
    # SAC's numbers are float32. The distance is in km, and the start is counted from the event if that is given.
    stated = 1000 * sac.get("dist", np.nan), sac.get("stdp", np.nan), sac.get("b", 0) - sac.get("o", 0)
    offset, headers["receiver_depth"], start = (float(f"{value:.7g}") for value in stated)
    headers["offset"] = offset or np.nan

    def load(rows: np.ndarray) -> Loaded:
        for (channel, _, row), (following, resumes, next_row) in pairwise(pieces):
            gap = resumes - begins[row] - len(stream[row]) * stream[row].stats.delta
            if channel == following and gap > 0 and (row in rows or next_row in rows):
                text = f"{path.name}: channel {channel} has a gap of {gap:.4g} s after trace {row + 1}."
                if row in rows and next_row in rows and request.start is None:
                    raise InputError(
                        f"{text} Fill it, as ObsPy's merge does; or if they are separate shots, give start."
                    )
                warn(text)
                break
        traces = {f"{path.name}: trace {row + 1}": stream[row] for row in rows}
        check_alike({name: (len(trace), trace.stats.delta) for name, trace in traces.items()})
        dt = float(f"{stream[rows[0]].stats.delta:.{7 if is_sac else 12}g}")
        data = np.array([trace.data for trace in traces.values()], float)
        clocks = begins[rows]
        return Loaded(
            data, dt if 0 < dt < np.inf else None, start + (clocks - clocks[0]), {"point_sources": True}, clocks=clocks
        )

    return Recording(len(stream), max(map(len, stream)), load, headers=headers.take)


def _stream(raw: bytes, is_sac: bool) -> Any:
    read = imported("obspy").read
    with complaints() as caught:
        if is_sac:  # by default ObsPy rounds the interval to whole microseconds
            return read(io.BytesIO(re.sub(_SAC_VERSION_7, b"\\1\6\\2", raw)), "SAC", round_sampling_interval=False)
        stream = read(io.BytesIO(raw), "MSEED")
    for complaint in caught:  # ObsPy reports a damaged record, and skips it
        if complaint.category.__name__ in ("InternalMSEEDWarning", "BytesWarning"):
            raise ValueError(complaint.message)
    if len(raw) % min(trace.stats.mseed.record_length for trace in stream):
        raise ValueError("it ends inside a record")
    if any(trace.data.dtype.kind not in "fiu" for trace in stream):
        raise ValueError("it holds text, not samples")
    return stream
