"""Binary samples: SEG-Y's formats, and checks that bytes are what a header says they are."""

import io

import numpy as np

from jaxfwi.io.traces.through_obspy import imported

IBM = 1
IEEE = 5
# NumPy's type for each format code.
SAMPLE_TYPES = {
    IBM: "f4",
    2: "i4",
    3: "i2",
    IEEE: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}


def decode(raw: bytes, code: int, order: str) -> np.ndarray:
    """The samples in `raw`, which has SEG-Y format `code` and byte order "<" or ">"."""
    if code == IBM:
        return imported("obspy.io.segy.unpack").unpack_4byte_ibm(io.BytesIO(raw), len(raw) // 4, order)
    return np.frombuffer(raw, order + SAMPLE_TYPES[code])


def are_mismarked(raw: bytes, code: int) -> bool:
    """Whether big-endian floats that are marked as IBM are plainly IEEE, or the reverse.

    An IBM float's fraction seldom starts with a zero hexadecimal digit, and with most writers never. In IEEE
    floats the same four bits are zero about once in 16 times.
    """
    words = np.unique(np.frombuffer(raw, ">u4"))
    zero_digit = np.sum(words[words << 1 > 0] & 0xF00000 == 0) / len(words)
    if code == IEEE:  # the values must be many, and of many sizes
        return not zero_digit and len(words) > max(300, 2 * np.bincount(words >> 24).max())
    if len(words) < 32 or not 0.02 < zero_digit < 0.25:
        return False
    # The wrong decoding breaks a waveform at each power of 4, which adds to the energy of its steps.
    both = np.array([decode(raw, each, ">") for each in (IBM, IEEE)], float)
    as_ibm, as_ieee = np.diff(both).var(1) / both.var(1)
    return as_ieee < 0.85 * as_ibm


def are_swapped(raw: bytes, order: str) -> bool:
    """Whether IEEE floats are plainly no signal in this byte order, and plainly one in the other."""
    values = np.frombuffer(raw, order + "f4")
    values = values[values != 0]
    return len(values) >= 8 and _roughness(values) > max(16, 2 * _roughness(values.byteswap()))


def _roughness(values: np.ndarray) -> float:
    """The mean jump in binary exponent between samples: a few for a signal, and dozens for bytes in the wrong order."""
    # Round numbers read backwards are all vanishingly small, and so would look smooth.
    wild = ~np.isfinite(values) | (abs(values) < 1e-37)
    return abs(np.diff(np.frexp(values)[1])).mean() + 64 * wild.mean()
