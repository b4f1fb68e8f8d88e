"""SEG-2 files (Pullan 1990). ObsPy finds the traces and decodes their samples.

The keywords are read here. ObsPy drops the tabs that may part their values, and fails on a blank one, a decimal comma,
or a date in most countries' order.
"""

import io
import re
import struct
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.decoding import reading
from jaxfwi.io.text.units import LENGTH, unit_key
from jaxfwi.io.traces.geometry import look_like_degrees
from jaxfwi.io.traces.stored import Component, FileHints, Loaded, Medium, Recording, Use, blank_headers, check_alike
from jaxfwi.io.traces.through_obspy import complaints, content, imported

# For each of our fields: the keyword that gives it, and what the keyword's values mean.
_KINDS: dict = {
    "use": ("TRACE_TYPE", {"DEAD": Use.DEAD, "TEST_DATA|UPHOLE|RADAR_DATA": Use.AUXILIARY}),
    "medium": (
        "SOURCE",
        {".*(HAMMER|SLEDGE|WEIGHT|DROP)|VIB": Medium.LAND, ".*((AIR|WATER).?GUN|SPARKER|BOOMER)": Medium.WATER},
    ),
    "component": (
        "RECEIVER",
        {
            "VERTICAL": Component.vertical,
            "SV": Component.inline,
            r"SH(\b|_)": Component.crossline,
            "HYDROPHONE": Component.pressure,
        },
    ),
}
_NUMBERED = {
    "record": "SHOT_SEQUENCE",
    "station": "SOURCE_STATION",
    "receiver_station": "RECEIVER_STATION",
    "cmp": "CDP",
}
_ENDS = "SOURCE_LOCATION", "RECEIVER_LOCATION"
_USED = r"SAMPLE_INTERVAL|DELAY|UNITS|DATUM|POLARITY|STACK|DESCALING_FACTOR|TRACE_TYPE|(SOURCE|RECEIVER)(_LOCATION)?"


class Keywords(list[dict[str, str]]):
    """Those of some traces."""

    def match(self, keyword: str, pattern: str) -> np.ndarray:
        """(traces,) whether the keyword's value begins with `pattern`. An absent one is blank."""
        return np.array([bool(re.match(pattern, own.get(keyword, ""), re.I)) for own in self])

    def numbers(self, keyword: str) -> np.ndarray:
        """(3, traces) the first three numbers after a keyword, made up with zeros."""
        found = []
        for own in self:
            text = own.get(keyword, "")
            if not re.search(r"\.|,\S*,", text):  # some recorders write decimal commas
                text = re.sub(r"(?<=\d),(?=\d)", ".", text)
            found.append([*re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text), 0, 0, 0][:3])
        return np.array(found, float).T


def open_seg2(path: Path, request: FileHints) -> Recording:
    name = path.name
    with reading(path, "SEG-2"):
        samples, keywords = _read(name, content(path))
        headers = _headers(name, keywords, request)

    def load(rows: np.ndarray) -> Loaded:
        chosen = Keywords(keywords[row] for row in rows)
        intervals = chosen.numbers("SAMPLE_INTERVAL")[0]
        skew = np.ptp(chosen.numbers("SKEW")[0])
        check_alike({f"{name}: trace {row + 1}": (len(samples[row]), intervals[i]) for i, row in enumerate(rows)})
        dt = float(f"{intervals[0]:.12g}") if 0 < intervals[0] < np.inf else None
        if not (dt or request.dt):
            raise InputError(f"{name} gives no sample interval (SAMPLE_INTERVAL). Give it as dt, in seconds.")
        for keyword in ("DELAY", *_ENDS):
            if (odd := chosen.match(keyword, r"\D+$")).any():
                warn(
                    f"{name}: its {keyword}, {chosen[odd.argmax()][keyword]!r:.40}, is not a number, and is taken as 0."
                )
        if not chosen.match("AMPLITUDE_RECOVERY", "NONE|$").all():
            warn(f"{name}: a gain with time was applied (AMPLITUDE_RECOVERY). Use the raw record.")
        if chosen.numbers("STATIC_CORRECTIONS").any():
            warn(f"{name} has STATIC_CORRECTIONS, which change travel times if they were applied. Use the raw record.")
        if dt and skew > dt / 2:
            warn(f"{name}: its channels were sampled up to {skew:g} s apart (SKEW). Align them.")
        data = np.array([samples[row] for row in rows], float)
        turned = chosen.numbers("POLARITY")[0] < 0
        data[turned] *= -1
        notes = [f"{turned.sum()} trace(s) marked POLARITY -1 were turned over."] if turned.any() else []
        facts = {"stacked": "CDP_STACK" in chosen[0].get("TRACE_SORT", "").upper(), "point_sources": True}
        return Loaded(data, dt, chosen.numbers("DELAY")[0], facts, notes)

    return Recording(len(samples), max(map(len, samples)), load, headers=headers.take)


def _read(name: str, raw: bytes) -> tuple[list[np.ndarray], Keywords]:
    """Each trace's samples, and its keywords over the file's."""
    blocks: list[dict] = []
    samples = []
    doubled = {}
    reader = imported("obspy.io.seg2.seg2").SEG2()
    usual = reader.parse_next_trace
    left = len(raw)

    def parse_free_form(block: bytes, theirs: dict[str, str]) -> None:
        """Each string begins with the count of bytes to the next. Blanks or tabs part the keyword and its values."""
        own: dict = {}
        blocks.append(own)
        theirs["SAMPLE_INTERVAL"] = "1"  # all that ObsPy needs
        while block[2:] and (length := struct.unpack_from(reader.endian + b"H", block)[0]):
            words = re.findall(r"[!-~]+", block[2:length].partition(reader.string_terminator)[0].decode("latin-1"))
            block = block[length:]
            if value := " ".join(words[1:]):  # a keyword with no value says nothing
                if own.get(key := words[0].upper(), value) != value and re.fullmatch(_USED, key):
                    doubled[key] = f"{own[key]!r:.40} and {value!r:.40}"
                own[key] = value

    def parse_next_trace() -> object:
        nonlocal left
        begin = reader.file_pointer.tell()
        trace = usual()
        samples.append(trace.data)
        if len(trace) != (stated := struct.unpack_from(reader.endian + b"I", raw, begin + 8)[0]):
            raise InputError(
                f"{name} ends inside trace {len(samples)}, after {len(trace)} of its {stated} samples. Copy it again."
            )
        if (left := left - reader.file_pointer.tell() + begin) < 0:
            raise ValueError("its traces overlap")
        return trace

    reader.parse_free_form = parse_free_form
    reader.parse_next_trace = parse_next_trace
    with complaints():
        reader.read_file(io.BytesIO(raw))
    for key, values in doubled.items():
        warn(f"{name} gives {key} twice, as {values}. The last is used; check that it is right.")
    return samples, Keywords(blocks[0] | own for own in blocks[1:])


def _headers(name: str, keywords: Keywords, request: FileHints) -> np.ndarray:
    headers = blank_headers(keywords)
    numbers = keywords.numbers
    if (unit := unit_key(keywords[0].get("UNITS", "m").split()[0])) not in (*LENGTH, "none"):
        warn(f"{name}: its UNITS, {unit!r:.40}, are not known, so positions are taken as metres. Check the offsets.")
    metres = LENGTH.get(unit, 1)
    for field, (keyword, meanings) in _KINDS.items():
        for pattern, meaning in meanings.items():
            headers[field][keywords.match(keyword, pattern)] = meaning
    for field, keyword in _NUMBERED.items():
        headers[field] = numbers(f"{keyword}_NUMBER")[0]
    headers["datum"] = metres * numbers("DATUM")[0]
    # From a sample to one shot's millivolts. The descaling factor includes the amplifier's gain.
    descaling = numbers("DESCALING_FACTOR")[0]
    repeats = numbers("STACK")[0].clip(1)
    headers["gain"] = np.where(descaling, descaling, 10 ** (numbers("FIXED_GAIN")[0] / -20)) / repeats
    both = [own.keys() >= set(_ENDS) for own in keywords]  # one alone gives no offset
    x, y, z = np.stack(list(map(numbers, _ENDS)), axis=1) * both  # each is (2, traces)
    if look_like_degrees((found := x + 1j * y)[1]):
        if not request.coordinates:
            warn(
                f"{name}: its locations look like degrees of longitude and latitude, and are not used. A recorder's "
                "own position is too rough for offsets. Give the offsets, or a file of coordinates."
            )
        return headers
    if len(set(found[1])) == 1 and not z[0].any():  # down a hole, z may point up or down
        z[1] = -abs(z[1])
    headers["places"] = metres * found.T
    headers["elevations"] = metres * z.T
    return headers
