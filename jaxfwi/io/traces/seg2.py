"""SEG-2 files (Pullan 1990). ObsPy finds the traces and decodes their samples.

The keywords are read here. ObsPy drops the tabs that may part their values, and fails on a blank one, a decimal comma,
or a date in most countries' order.
"""

import importlib
import io
import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxfwi.errors import InputError, require, warn
from jaxfwi.io.text.decoding import first_bytes, reading
from jaxfwi.io.text.units import LENGTH, unit_key
from jaxfwi.io.traces.seismograms import check_alike, complaints
from jaxfwi.io.traces.stored import COMPONENTS, Loaded, Medium, Recording, Request, Use, blank_headers
from jaxfwi.settings import check_limit

Keywords = dict[str, str]

# The values of the keywords TRACE_TYPE, RECEIVER and SOURCE.
_USES = {"DEAD": Use.DEAD, "TEST_DATA": Use.AUXILIARY, "UPHOLE": Use.AUXILIARY, "RADAR_DATA": Use.AUXILIARY}
_RECEIVERS = {"VERTICAL": "vertical", "SV": "inline", "SH": "crossline", "HYDROPHONE": "pressure"}
_SOURCES = {Medium.LAND: "HAMMER|SLEDGE|WEIGHT|DROP|^VIB", Medium.WATER: "(AIR|WATER).?GUN|SPARKER|BOOMER"}
_USED = re.compile(
    r"SAMPLE_INTERVAL|DELAY|UNITS|DATUM|POLARITY|STACK|DESCALING_FACTOR|TRACE_TYPE|(SOURCE|RECEIVER)(_LOCATION)?"
)
_WIDEST_IN_DEGREES = 0.03  # about 3 km; and as a length, too short for a spread


def open_seg2(path: Path, request: Request) -> Recording:
    check_limit("max_file_bytes", size := path.stat().st_size, f"Bytes in {path.name}", "Convert it to SEG-Y.")
    with reading(path, "SEG-2"):
        samples, keywords = _read(path.name, first_bytes(path, size))
        headers, gains = _headers(path.name, keywords, request), np.array([_gain(own) for own in keywords])
    load = partial(_load, path.name, request, samples, keywords)
    return Recording(len(samples), max(map(len, samples)), load, headers=headers.take, gains=gains)


def _read(name: str, raw: bytes) -> tuple[list[np.ndarray], list[Keywords]]:
    """Each trace's samples, and its keywords over the file's."""
    blocks: list[list[tuple[str, str]]] = []
    taken = [0]  # the bytes that the traces have taken, after each

    def parse_free_form(block: bytes, theirs: Any) -> None:
        blocks.append(list(_strings(block, reader.endian, reader.string_terminator)))
        theirs["SAMPLE_INTERVAL"] = "1"  # all that ObsPy needs

    def parse_next_trace() -> Any:
        begin = reader.file_pointer.tell()
        trace, (stated,) = usual(), struct.unpack_from(reader.endian + b"I", raw, begin + 8)
        taken.append(taken[-1] + reader.file_pointer.tell() - begin)
        if len(trace) != stated:
            raise InputError(
                f"{name} ends inside trace {len(taken) - 1}, after {len(trace)} of its {stated} samples. Copy it again."
            )
        if taken[-1] > len(raw):
            raise ValueError("its traces overlap")
        return trace

    with complaints():
        require("obspy", "obspy", "Reading SEG-2")
        reader = importlib.import_module("obspy.io.seg2.seg2").SEG2()
        usual = reader.parse_next_trace
        reader.parse_free_form, reader.parse_next_trace = parse_free_form, parse_next_trace
        stream = reader.read_file(io.BytesIO(raw))
    repeated = {key: (value, dict(block)[key]) for block in blocks for key, value in _overruled(block)}
    for key, (first, last) in repeated.items():
        warn(f"{name} gives {key} twice, as {first!r:.40} and {last!r:.40}. The last is used; check that it is right.")
    return [trace.data for trace in stream], [dict(blocks[0] + own) for own in blocks[1:]]


def _strings(block: bytes, order: bytes, terminator: bytes) -> Iterator[tuple[str, str]]:
    """Each begins with the count of bytes to the next. Blanks or tabs part the keyword and its values."""
    at = 0
    while at + 2 < len(block) and (length := struct.unpack_from(order + b"H", block, at)[0]):
        text = block[at + 2 : at + length].partition(terminator)[0].decode("latin-1")
        if len(words := re.findall(r"[!-~]+", text)) > 1:  # a keyword with no value says nothing
            yield words[0].upper(), " ".join(words[1:])
        at += length


def _overruled(block: list[tuple[str, str]]) -> list[tuple[str, str]]:
    last = dict(block)
    return [(key, value) for key, value in block if value != last[key] and _USED.fullmatch(key)]


def _load(name: str, request: Request, samples: list[np.ndarray], keywords: list[Keywords], rows: np.ndarray) -> Loaded:
    traces = [keywords[row] for row in rows.tolist()]

    def column(keyword: str) -> np.ndarray:
        return np.array([_numbers(own, keyword)[0] for own in traces])

    intervals = column("SAMPLE_INTERVAL")
    check_alike(name, rows, [len(samples[row]) for row in rows], intervals.tolist())
    dt = float(f"{intervals[0]:.12g}") if 0 < intervals[0] < np.inf else None
    if dt is None and request.dt is None:
        raise InputError(f"{name} gives no sample interval (SAMPLE_INTERVAL). Give it as dt, in seconds.")
    for keyword in ("DELAY", "SOURCE_LOCATION", "RECEIVER_LOCATION"):
        if odd := [own[keyword] for own in traces if not re.search(r"\d", own.get(keyword, "0"))]:
            warn(f"{name}: its {keyword}, {odd[0]!r:.40}, is not a number, and is taken as 0. Check that.")
    if {_word(own, "AMPLITUDE_RECOVERY") for own in traces} - {"NONE", ""}:
        warn(f"{name}: a gain with time was applied (AMPLITUDE_RECOVERY). Use the raw record.")
    if any(any(_numbers(own, "STATIC_CORRECTIONS")) for own in traces):
        warn(f"{name} has STATIC_CORRECTIONS, which change travel times if they were applied. Use the raw record.")
    if dt and np.ptp(column("SKEW")) > dt / 2:
        warn(f"{name}: its channels were sampled up to {np.ptp(column('SKEW')):g} s apart (SKEW). Align them.")
    data, notes = np.array([samples[row] for row in rows], float), []
    if (reversed_ := column("POLARITY") < 0).any():
        data[reversed_] *= -1
        notes.append(f"{reversed_.sum()} trace(s) marked POLARITY -1 were turned over.")
    return Loaded(
        data,
        dt,
        column("DELAY"),
        stacked=_word(traces[0], "TRACE_SORT") == "CDP_STACK",
        notes=tuple(notes),
        point_sources=True,
    )


def _gain(keywords: Keywords) -> float:
    """The factor from a sample to one blow's millivolts. The descaling factor includes the amplifier's gain."""
    descaling = _numbers(keywords, "DESCALING_FACTOR")[0] or 10 ** (-_numbers(keywords, "FIXED_GAIN")[0] / 20)
    return descaling / max(_numbers(keywords, "STACK")[0], 1)


def _headers(name: str, traces: list[Keywords], request: Request) -> np.ndarray:
    headers = blank_headers(np.arange(len(traces)))
    if (unit := _word(traces[0], "UNITS")) not in ("", "NONE") and unit_key(unit) not in LENGTH:
        warn(f"{name}: its UNITS, {unit!r:.40}, are not known, so positions are taken as metres. Check the offsets.")
    metres = LENGTH.get(unit_key(unit), 1.0)
    numbered = {"record": "SHOT_SEQUENCE", "station": "SOURCE_STATION", "receiver_station": "RECEIVER_STATION"}
    for header, keywords in zip(headers, traces, strict=True):
        header["use"] = _USES.get(_word(keywords, "TRACE_TYPE"), Use.SEISMIC)
        header["component"] = COMPONENTS.index(_RECEIVERS.get(_word(keywords, "RECEIVER").split("_")[0], "unknown"))
        source = keywords.get("SOURCE", "").upper()
        header["medium"] = next((medium for medium, names in _SOURCES.items() if re.search(names, source)), 0)
        header["datum"] = metres * _numbers(keywords, "DATUM")[0]
        for field, keyword in (numbered | {"cmp": "CDP"}).items():
            header[field] = _numbers(keywords, f"{keyword}_NUMBER")[0]
        if "SOURCE_LOCATION" in keywords and "RECEIVER_LOCATION" in keywords:  # one alone gives no offset
            place, receiver = (metres * _numbers(keywords, f"{end}_LOCATION") for end in ("SOURCE", "RECEIVER"))
            header["source_x"], header["source_y"], header["surface_elevation"] = place
            header["receiver_x"], header["receiver_y"], header["receiver_elevation"] = receiver
    if not request.placing and _in_degrees(headers["receiver_x"] / metres, headers["receiver_y"] / metres):
        warn(
            f"{name}: its locations look like degrees of longitude and latitude, and are not used. A recorder's own "
            "position is too rough for offsets. Give the offsets, or a file of coordinates."
        )
        for field in ("source_x", "source_y", "surface_elevation", "receiver_x", "receiver_y", "receiver_elevation"):
            headers[field] = 0
    in_a_hole = not (np.ptp(headers["receiver_x"]) or np.ptp(headers["receiver_y"]))
    if in_a_hole and not headers["surface_elevation"].any():  # z may then point up or down
        headers["receiver_elevation"] = -np.abs(headers["receiver_elevation"])
    return headers


def _in_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether receivers are spread over so little, and so far from both axes, that these cannot be lengths."""
    spread, nearest = max(np.ptp(x), np.ptp(y)), min(np.abs(x).min(), np.abs(y).min())
    return bool(0 < spread < _WIDEST_IN_DEGREES < nearest and np.abs([x, y]).max() <= 360)


def _word(keywords: Keywords, keyword: str) -> str:
    return keywords.get(keyword, "").upper().partition(" ")[0]


def _numbers(keywords: Keywords, keyword: str) -> np.ndarray:
    """The first three numbers after a keyword, made up with zeros. Some recorders write decimal commas."""
    text = keywords.get(keyword, "")
    if "." not in text and all(word.count(",") < 2 for word in text.split()):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    found = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)
    return np.array([*map(float, found), 0.0, 0.0, 0.0][:3])
