"""Reading the traces of a SEG-Y or SU file.

Samples are decoded here, because segyio 1.9 gets unnormalised IBM floats wrong, needs to be told the byte
order, and cannot say which trace of a truncated file is at fault.
"""

from functools import partial
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.text.decoding import first_bytes, reading
from jaxfwi.io.traces.segy.headers import (
    TOP_LINES,
    are_angles,
    common_headers,
    extension,
    point_sources,
    raw_headers,
    remarks,
    scaled,
)
from jaxfwi.io.traces.segy.layout import Layout, segy_layout, stated_samples, su_layout
from jaxfwi.io.traces.segy.samples import IBM, IEEE, SAMPLE_BYTES, are_swapped, decode, likely_code
from jaxfwi.io.traces.stored import Loaded, Recording, Request

_WIDE_CODES = (2, 6, 9, 10, 12)  # formats with more digits than float32 keeps
_PROBED_TRACES, _PROBED_BYTES = 12, 2**15  # what is looked at to judge a whole file
_LARGEST_WEIGHTING = 64  # more would take samples out of float32's range, and is junk
_HORIZONTALLY_STACKED = 4  # the binary header's sorting code


def open_segy(path: Path, request: Request) -> Recording:
    return _recording(path, *segy_layout(path), request)


def open_su(path: Path, request: Request) -> Recording:
    return _recording(path, *su_layout(path), request)


def _recording(path: Path, layout: Layout, total: int, request: Request) -> Recording:
    probed = np.unique(np.linspace(0, total - 1, _PROBED_TRACES).astype(int))
    size = min(layout.stride - layout.header, _PROBED_BYTES)
    traces = [first_bytes(path, size, layout.offset + row * layout.stride + layout.header) for row in probed.tolist()]
    notes: tuple[str, ...] = ()
    if layout.code == IEEE and are_swapped(b"".join(traces), layout.order):
        warn(f"{path.name}: its samples and headers differ in byte order, and each is read in its own. Plot them.")
        layout = layout._replace(swapped=True)
    elif layout.head:
        layout, notes = _with_likely_code(path, layout, traces)
    angles = are_angles(raw_headers(path, layout, probed))

    def headers(rows: np.ndarray) -> np.ndarray:
        return common_headers(raw_headers(path, layout, rows), layout, angles)

    load = partial(_load, path, layout, request, notes)
    return Recording(total, layout.samples, load, SAMPLE_BYTES[layout.code], headers, feet=layout.binary(3255) == 2)


def _with_likely_code(path: Path, layout: Layout, traces: list[bytes]) -> tuple[Layout, tuple[str, ...]]:
    """The layout to read by, and any note on it."""
    code = likely_code(traces, layout.code, layout.order)
    if (layout.order, layout.code, code) == ("<", IBM, IEEE):
        # Other programs read these as marked, and published reference samples follow them.
        return layout, ("Read as IBM floats, as marked, but they look like IEEE. If so, set bytes 3225-3226 to 5.",)
    if code is None:
        warn(
            f"{path.name}: its samples do not look like format {layout.code}, which bytes 3225-3226 state, and may be "
            "misread. Plot them, and correct the code if they are wrong: 1 for IBM floats, 2 for integers, 5 for IEEE."
        )
    elif code != layout.code:
        names = {IBM: "IBM", IEEE: "IEEE"}
        warn(
            f"{path.name} says that it holds {names[layout.code]} floats, but they are plainly {names[code]}, and are "
            f"read so. Set bytes 3225-3226 to {code}."
        )
    return layout._replace(code=code or layout.code), ()


def _load(path: Path, layout: Layout, request: Request, notes: tuple[str, ...], rows: np.ndarray) -> Loaded:
    headers = raw_headers(path, layout, rows)
    _check_lengths(path, layout, headers, rows)
    data = np.empty((len(rows), layout.samples), np.float64 if layout.code in _WIDE_CODES else np.float32)
    with reading(path, "SEG-Y or SU"), open(path, "rb") as file:
        for trace, row in zip(data, rows.tolist(), strict=True):
            file.seek(layout.offset + row * layout.stride + layout.header)
            trace[:] = decode(file.read(layout.stride - layout.header), layout.code, layout.sample_order)
    data *= _factors(path.name, layout, headers)[:, None]
    dt = _interval(path.name, layout, headers, request)
    notes += remarks(path.name, layout, headers)
    return Loaded(
        data,
        dt,
        _starts(layout, headers),
        stacked=_is_stacked(layout, headers),
        notes=notes,
        point_sources=point_sources(layout, headers),
        free_surface=next((free for free, line in TOP_LINES.items() if layout.says(line)), None),
    )


def _check_lengths(path: Path, layout: Layout, headers: np.ndarray, rows: np.ndarray) -> None:
    first = stated_samples(path, layout.order, layout.offset)
    odd = ~np.isin(headers["samples"], [0, first, layout.samples])
    fixed_length = layout.binary(3503) == 1
    if odd.any() and not fixed_length:
        raise InputError(
            f"{path.name}: trace {rows[odd][0] + 1} has {headers['samples'][odd][0]} samples by its "
            f"header, but the file's have {layout.samples}. Export it with traces of one length."
        )


def _factors(name: str, layout: Layout, headers: np.ndarray) -> np.ndarray:
    """(traces,) the factors for the samples: 2⁻ᴺ for the weighting N, and the transduction constant."""
    weighting = headers["weighting"].astype(float)
    # Seismic Unix applies the factor as it converts a file, and leaves it in the header.
    usable = bool(layout.head) and np.abs(weighting).max() <= _LARGEST_WEIGHTING
    if not usable and np.ptp(weighting):
        warn(f"{name}: the weighting factors (bytes 169-170) differ, and are not applied. Check the amplitudes.")
    factors = 2.0**-weighting if usable else np.ones(len(headers))
    if layout.revision >= (1, 0) and headers["transduction"].all() and np.abs(headers["transduction_power"]).max() < 30:
        constants = headers["transduction"] * 10.0 ** headers["transduction_power"]
        if np.ptp(constants):  # traces from unlike sensors are comparable only in physical units
            factors *= constants
    return factors


def _starts(layout: Layout, headers: np.ndarray) -> np.ndarray:
    """(traces,) the recording delay in s. SU and revision 0 keep other things where revision 1 has its scalar."""
    scalars = headers["time_scalar"]
    valid = np.isin(np.abs(scalars), [10, 100, 1000, 10000]) & (layout.revision >= (1, 0))
    return scaled(headers["delay"], np.where(valid, scalars, 1)) / 1000


def _is_stacked(layout: Layout, headers: np.ndarray) -> bool:
    """Whether the headers say so, or give each trace a midpoint of its own and no offset to go with it."""
    if layout.binary(3229) == _HORIZONTALLY_STACKED:
        return True
    if np.ptp(headers["offset"]) or len(headers) < 2:
        return False
    own_midpoints = len(np.unique(headers["cmp"])) == len(headers)
    on_a_grid = np.ptp(headers["inline"]) > 0 and np.ptp(headers["crossline"]) > 0
    return bool(own_midpoints or on_a_grid or (headers["fold"] > 1).all())


def _interval(name: str, layout: Layout, headers: np.ndarray, request: Request) -> float | None:
    """The sample interval in s; None where the headers leave it open and the caller has given one."""
    in_traces = [int(value) for value in np.unique(headers["interval"]) if value]
    if (exact := extension(headers, "interval")).all() and np.ptp(exact) == 0:
        return float(exact[0]) / 1e6
    # Revision 2 can give a fraction of a microsecond, which trace headers have to round.
    stated = {layout.interval if abs(value - layout.interval) < 1 else value for value in in_traces}
    stated = (stated | {layout.interval}) - {0}
    if len(stated) == 1:
        return stated.pop() / 1e6
    if request.dt is not None:
        return None
    values = f"the trace headers say {' and '.join(map(str, in_traces[:4])) or 0} µs"
    if layout.head:
        values = f"the binary header says {layout.interval:g} µs and {values}"
    fault = "gives different sample intervals" if stated else "gives no sample interval"
    raise InputError(f"{name} {fault}: {values}. Give the right one as dt, in seconds.")
