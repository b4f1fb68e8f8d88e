"""Binary samples: SEG-Y's formats, and checks that bytes are what a header says they are."""

import io

import numpy as np

from jaxfwi.io.traces.through_obspy import imported

IBM, INT32, IEEE = 1, 2, 5
# NumPy's type for each format code. 7 and 15 are three-byte integers.
SAMPLE_TYPES = {IBM: "f4", INT32: "i4", 3: "i2", IEEE: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8"}
SAMPLE_TYPES |= {10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}


def decode(raw: bytes, code: int, order: str) -> np.ndarray:
    """The samples in `raw`, which has SEG-Y format `code` and byte order "<" or ">"."""
    if code == IBM:
        return imported("obspy.io.segy.unpack").unpack_4byte_ibm(io.BytesIO(raw), len(raw) // 4, order)
    if code not in (7, 15):
        return np.frombuffer(raw, order + SAMPLE_TYPES[code])
    values = np.frombuffer(raw, "3u1") @ np.array([65536, 256, 1] if order == ">" else [1, 256, 65536])
    return values - (values >> 23 << 24) if code == 7 else values


def likely_code(raw: bytes, code: int, order: str) -> int | None:
    """The format that samples are in, which some programs misstate as `code`; None if they fit none well.

    An IBM float's fraction seldom starts with a zero hexadecimal digit, and with most writers never. In IEEE
    floats the same four bits are zero about once in 16 times.
    """
    words = np.unique(np.frombuffer(raw, order + "u4")) if code in (IBM, INT32, IEEE) else np.zeros(0, int)
    if len(words) < 32:  # too few values to judge by
        return code
    exponents, zero_digit = words >> 24, np.mean(words[words << 1 > 0] & 0xF00000 == 0)
    if code == INT32:  # floats of ordinary size look like integers that are all enormous
        return None if np.isin(exponents[1:] % 128, range(39, 89)).all() else code
    if np.isin(exponents, (0, 255)).mean() > 0.99:  # small integers
        return None
    if code == IEEE:
        varied = len(words) >= 300 and np.bincount(exponents).max() < len(words) / 2 and len(set(exponents)) > 5
        return IBM if varied and not zero_digit else IEEE
    if not 0.02 < zero_digit < 0.25:
        return IBM
    # The wrong decoding breaks a waveform at each power of 4, which adds to the energy of its steps.
    as_ibm, as_ieee = (np.diff(each).var() / each.var() for each in (_floats(raw, kind, order) for kind in (IBM, IEEE)))
    return IEEE if as_ieee < 0.85 * as_ibm else None if as_ibm > 0.7 * as_ieee else IBM


def _floats(raw: bytes, code: int, order: str) -> np.ndarray:
    return decode(raw, code, order).astype(float)


def are_swapped(raw: bytes, order: str) -> bool:
    """Whether IEEE floats are plainly no signal in this byte order, and plainly one in the other."""
    values = np.frombuffer(raw, order + "f4")
    values = values[values != 0]
    return len(values) >= 8 and _roughness(values) > max(16, 2 * _roughness(values.byteswap()))


def _roughness(values: np.ndarray) -> float:
    """The mean jump in binary exponent between samples: a few for a signal, and dozens for bytes in the wrong order."""
    # Round numbers read backwards are all vanishingly small, and so would look smooth.
    wild = ~np.isfinite(values) | (np.abs(values) < 1e-37)
    return np.abs(np.diff(np.frexp(values)[1])).mean() + 64 * wild.mean()
