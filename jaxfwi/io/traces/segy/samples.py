"""Binary samples: SEG-Y's formats, and checks that bytes are what a header says they are."""

import numpy as np

# By SEG-Y format code. 1 is IBM floating point; 7 and 15 are three-byte integers.
_TYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
IBM, INT32, IEEE = 1, 2, 5
SAMPLE_BYTES = {1: 4, 7: 3, 15: 3} | {code: int(kind[1]) for code, kind in _TYPES.items()}


def decode(raw: bytes, code: int, order: str) -> np.ndarray:
    """The samples in `raw`, which has SEG-Y format `code` and byte order "<" or ">"."""
    if code in _TYPES:
        return np.frombuffer(raw, order + _TYPES[code])
    if code == IBM:
        # ±fraction × 16^(exponent − 64), which holds whether or not the fraction is normalised.
        bits = np.frombuffer(raw, order + "u4")
        size = np.ldexp((bits & 0xFFFFFF).astype(float), 4 * ((bits >> 24) & 0x7F).astype(np.int32) - 280)
        return np.where(bits >> 31, -size, size)
    weights = [65536, 256, 1] if order == ">" else [1, 256, 65536]
    values = np.frombuffer(raw, np.uint8).reshape(-1, 3) @ np.array(weights)
    return values - (values >> 23 << 24) if code == 7 else values


def likely_code(traces: list[bytes], code: int, order: str) -> int | None:
    """The format that `traces` are in, which some programs misstate as `code`; None if they fit none well.

    An IBM float's fraction seldom starts with a zero hexadecimal digit, and with most writers never. In IEEE
    floats the same four bits are zero about once in 16 times.
    """
    if code not in (IBM, INT32, IEEE):
        return code
    words = np.unique(np.frombuffer(b"".join(traces), order + "u4"))
    words = words[words << 1 != 0]
    if len(words) < 32:  # too few values to judge by
        return code
    small_integers = np.isin(words >> 24, (0x00, 0xFF)).mean()
    if code == INT32:  # floats of ordinary size look like integers that are all enormous
        return None if (np.abs(words.view(order + "i4") / 2**31) > 0.3).all() else code
    if small_integers > 0.99:
        return None
    zero_digit = (words & 0x00F00000 == 0).mean()
    if code == IEEE:
        exponents = np.unique(words >> 24, return_counts=True)[1]
        varied = len(words) >= 300 and len(exponents) >= 6 and exponents.max() < 0.5 * len(words)
        return IBM if varied and not zero_digit else IEEE
    if zero_digit < 0.02:
        return IBM
    as_ibm, as_ieee = (_jaggedness([decode(raw, each, order) for raw in traces]) for each in (IBM, IEEE))
    if as_ieee < 0.85 * as_ibm and zero_digit < 0.25:  # the wrong decoding breaks a waveform at each power of 4
        return IEEE
    return None if as_ibm > 0.7 * as_ieee and zero_digit < 0.25 else IBM


def _jaggedness(traces: list[np.ndarray]) -> float:
    """The energy of the steps between samples over that of the samples: near 0 if smooth, 2 for white noise."""
    live = [trace.astype(float) for trace in traces if trace.any()]
    return float(np.mean([np.sum(np.diff(trace) ** 2) / np.sum(trace**2) for trace in live]))


def roughness(raw: bytes, kind: str) -> float:
    """How unlike a signal `raw` is as floats of `kind`: the mean jump in binary exponent between samples.

    A signal scores a few; the same bytes in the wrong order score dozens.
    """
    values = np.frombuffer(raw, kind, len(raw) // np.dtype(kind).itemsize)
    with np.errstate(all="ignore"):
        values = values[values != 0]
        if len(values) < 2:
            return 0.0
        # Round numbers read backwards are all vanishingly small, and so would look smooth.
        wild = ~np.isfinite(values) | (np.abs(values) < 4 * np.finfo(kind).tiny)
        return float(np.abs(np.diff(np.frexp(values)[1])).mean() + 64 * wild.mean())


def are_swapped(raw: bytes, order: str) -> bool:
    """Whether IEEE floats are plainly no signal in this byte order, and plainly one in the other."""
    stated, other = (roughness(raw, each + "f4") for each in (order, {"<": ">", ">": "<"}[order]))
    return len(raw) >= 128 and stated > max(16, 2 * other)
