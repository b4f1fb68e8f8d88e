"""Telling what kind of file something is."""

import math
import re
import struct
from pathlib import Path

from jaxfwi.errors import InputError
from jaxfwi.io.text.decoding import as_text, first_bytes, unpacker
from jaxfwi.io.text.workbook import SIGNATURES
from jaxfwi.io.traces.segy.layout import label_bytes, segy_order, su_layouts

SUFFIXES = {
    "segy": (".sgy", ".segy", ".seg"),
    "su": (".su",),
    "text": (".csv", ".tsv", ".txt"),
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "raw": (".bin", ".raw", ".f32"),
    "seg2": (".sg2", ".seg2"),
    "mseed": (".mseed", ".miniseed"),
    "sac": (".sac",),
}


def is_las(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*~[VWC]", text))


def recognise(path: Path, shape: tuple[int, ...] | None = None) -> str:
    """A key of `SUFFIXES`, or "las". Sure signs in the content come first, then the name, then weak signs."""
    head = first_bytes(path, 16384)
    named = next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04") and (named == "npz" or b".npy" in head[:300]):
        return "npz"
    if head.startswith((b"MATLAB 5.0", b"MATLAB 7.3")):
        return "mat"
    if head.startswith(b"\x89HDF"):
        return "mat" if named == "mat" else "hdf5"
    if shape and path.stat().st_size == 4 * math.prod(shape) and named in (None, "raw"):
        return "raw"
    if (text := as_text(head)) is not None and named not in ("segy", "su", "raw"):
        return "las" if is_las(text) else "text"
    if re.match(rb"\x55\x3a\x01\x00|\x3a\x55\x00\x01", head):
        return "seg2"
    if named in ("segy", "su"):  # each is often given the other's name
        whole_su = bool(su_layouts(path))
        return "su" if whole_su and (named == "su" or not segy_order(head)) else _segy_or(named, head)
    if head.startswith(SIGNATURES) or unpacker(path):
        return "text"
    if named not in (None, "raw", "text"):
        return named
    if re.match(rb"[\d \0]{6}[DRQM][ \0]", head):
        return "mseed"
    for order in "<>" if len(head) >= 632 else "":
        version, samples = struct.unpack_from(order + "i8xi", head, 304)
        if version in (6, 7) and path.stat().st_size - 632 - 4 * samples in (0, 176):
            return "sac"
    if _segy_or("", head):
        return "segy"
    if su_layouts(path):
        return "su"
    if segy_order(head) and not shape:
        return "segy"
    if named or shape:
        return named or "raw"
    raise InputError(
        f"{path.name} is in no format that is recognised. If it is headerless float32, give shape = "
        f"[traces, samples]; otherwise give format, one of: {', '.join(SUFFIXES)}."
    )


def _segy_or(otherwise: str, head: bytes) -> str:
    """SEG-Y, if `head` has a format code and opens with a text header in ASCII or EBCDIC."""
    line = head[label_bytes(head) :][:80]
    printable = any(line.decode(encoding).isprintable() for encoding in ("cp037", "latin-1"))
    return "segy" if segy_order(head) and printable else otherwise
