"""Telling what kind of file something is."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from jaxfwi.errors import InputError
from jaxfwi.io.text.decoding import FilePath, as_text, first_bytes
from jaxfwi.io.text.workbook import SIGNATURES
from jaxfwi.io.traces.segy.layout import segy_head, su_layouts

_ENDINGS = {
    "segy": ".sgy .segy .seg",
    "su": ".su",
    "text": ".csv .tsv .txt",
    "npy": ".npy",
    "npz": ".npz",
    "mat": ".mat",
    "hdf5": ".h5 .hdf5 .hdf",
    "raw": ".bin .raw .f32",
    "seg2": ".sg2 .seg2",
    "mseed": ".mseed .miniseed",
    "sac": ".sac",
}
SUFFIXES = {name: endings.split() for name, endings in _ENDINGS.items()}
# How files begin. Each group is named for its format.
_SURE_SIGNS = (
    rb"(?s)(?P<npy>\x93NUMPY)|(?P<npz>PK\x03\x04.{,300}\.npy)|(?P<mat>MATLAB (?:5\.0|7\.3))|(?P<hdf5>\x89HDF)"
    rb"|(?P<seg2>\x55\x3a\x01\x00|\x3a\x55\x00\x01)"
)
_WEAK_SIGNS = rb"(?s)(?P<mseed>[\d \0]{6}[DRQM][ \0])|(?P<sac>.{304}(?:[\6\7]\0\0\0|\0\0\0[\6\7]))"


def is_las(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*~[VWC]", text))


def named_format(suffix: str) -> str | None:
    return next((name for name in SUFFIXES if suffix.lower() in SUFFIXES[name]), None)


def chosen_suffix(path: FilePath, choices: tuple[str, ...]) -> str:
    """The ending of a file that is to be written, in lower case."""
    suffix = Path(path).suffix.lower()
    if suffix not in choices:
        raise InputError(f"{path}: the name must end in one of {', '.join(choices)}, to choose the format.")
    return suffix


def recognise(path: Path, shape: Sequence[int] | None = None) -> str:
    """A key of `SUFFIXES`, or "las", for a file that is not compressed.

    Sure signs in the content come first, then the name, then weak signs.
    """
    head = first_bytes(path, 16384)
    named = named_format(path.suffix)
    if sign := re.match(_SURE_SIGNS, head):
        return str(sign.lastgroup)
    if shape and path.stat().st_size == 4 * math.prod(shape) and named in (None, "raw"):
        return "raw"
    if named not in ("segy", "su", "raw") and (text := as_text(head)) is not None:
        return "las" if is_las(text) else "text"
    if head.startswith(SIGNATURES):
        return "text"
    if named in (None, "raw", "text", "segy", "su"):  # SEG-Y and SU are often given each other's name
        if su_layouts(path):
            return "su"
        if sign := re.match(_WEAK_SIGNS, head):
            return str(sign.lastgroup)
        if segy_head(path):
            return "segy"
    if named or shape:
        return named or "raw"
    raise InputError(
        f"{path.name} is in no format that is recognised. If it is headerless float32, give shape = "
        f"[traces, samples]; otherwise give format, one of: {', '.join(SUFFIXES)}."
    )
