"""Reading the traces of a SEG-Y or SU file."""

from functools import partial
from pathlib import Path

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.traces.geometry import separation
from jaxfwi.io.traces.segy.headers import common_headers, facts, raw_headers, remarks, scaled
from jaxfwi.io.traces.segy.layout import SegyLayout, segy_layout, su_layout
from jaxfwi.io.traces.segy.samples import IBM, IEEE, SAMPLE_TYPES, are_mismarked, are_swapped, decode
from jaxfwi.io.traces.stored import FileHints, Loaded, Recording

_LARGEST_WEIGHTING = 64  # more would take samples out of float32's range, and is junk


def open_segy(path: Path, request: FileHints) -> Recording:
    layout = su_layout(path) if request.format == "su" else segy_layout(path)
    return Recording(
        int(layout.total),
        layout.samples,
        partial(_load, layout, _encoding(layout), request),
        int(SAMPLE_TYPES[layout.code][1]),
        partial(common_headers, layout, _are_angles(layout)),
        feet=layout.binary.measurement_system == 2,
    )


def _are_angles(layout: SegyLayout) -> bool:
    """Whether the coordinates are longitudes and latitudes. Many files say so of lengths, which this sees through."""
    rows = np.linspace(0, layout.total - 1, 12)
    if not {2, 3, 4} & set(raw_headers(layout, rows)["coordinate_units"]):
        return False
    lengths = common_headers(layout, False, rows)
    angles = common_headers(layout, True, rows)["places"]
    offsets = abs(np.nan_to_num(lengths["offset"]))
    fit_as_lengths = offsets.max() > 2 and np.allclose(separation(lengths), offsets, atol=1)
    return abs(angles.real).max() <= 360 and 0 < abs(angles.imag).max() <= 90 and not fit_as_lengths


def _encoding(layout: SegyLayout) -> SegyLayout:
    """The layout with the samples' own format and byte order. Some programs convert only the headers."""
    name = layout.path.name
    probe = layout.probe()
    if layout.code == IEEE and are_swapped(probe, layout.order):
        warn(f"{name}: its samples and headers differ in byte order, and each is read in its own. Plot them.")
        return layout._replace(order="<" if layout.order == ">" else ">")
    # SU has no other format. Other programs read little-endian IBM as marked, and published samples follow them.
    if layout.offset and layout.order == ">" and layout.code in (IBM, IEEE) and are_mismarked(probe, layout.code):
        code = IBM + IEEE - layout.code
        warn(
            f"{name}: its floats are plainly {'IBM' if code == IBM else 'IEEE'}, and are read so. "
            f"Set bytes 3225-3226 to {code}."
        )
        return layout._replace(code=code)
    return layout


def _load(layout: SegyLayout, encoding: SegyLayout, request: FileHints, rows: np.ndarray) -> Loaded:
    raw = raw_headers(layout, rows)
    counts = raw["number_of_samples_in_this_trace"]
    odd = ~np.isin(counts, [0, layout.stated_samples(), layout.samples])
    if odd.any() and layout.binary.fixed_length_trace_flag != 1:
        raise InputError(
            f"{layout.path.name}: trace {rows[odd][0] + 1} has {counts[odd][0]} samples by its header, but the "
            f"file's have {layout.samples}. Export it with traces of one length."
        )
    data = np.empty((len(rows), layout.samples), np.result_type(SAMPLE_TYPES[layout.code], "f4"))
    for trace, stored in zip(data, layout.read(rows, 240, layout.stride - 240), strict=True):
        trace[:] = decode(stored, encoding.code, encoding.order)
    # Seismic Unix applies the factor 2⁻ᴺ for the weighting N as it converts a file, and leaves N in the header.
    weighting = raw["trace_weighting_factor"]
    if layout.offset and abs(weighting).max() <= _LARGEST_WEIGHTING:
        data *= 0.5 ** weighting[:, None]
    elif np.ptp(weighting):
        warn(
            f"{layout.path.name}: the weighting factors (bytes 169-170) differ, and are not applied. Check amplitudes."
        )
    # SU and revision 0 keep other things where revision 1 has its scalar of times.
    scalars = raw["scalar_to_be_applied_to_times"]
    scalars = scalars * (layout.revision and np.isin(abs(scalars), [10, 100, 1000, 10000]))
    starts = scaled(raw["delay_recording_time"], scalars) / 1000
    dt = _interval(layout, raw, request)
    return Loaded(data, dt, starts, facts(layout, raw), remarks(layout, raw))


def _interval(layout: SegyLayout, raw: np.ndarray, request: FileHints) -> float | None:
    """The sample interval in s; None where the headers leave it open and the caller has given one."""
    exact = layout.added(3273, "d")
    in_traces = set(raw["sample_interval_in_ms_for_this_trace"].tolist())
    in_file = exact if 1e-6 < exact < 1e9 else layout.binary.sample_interval_in_microseconds % 2**16
    # Revision 2 can give a fraction of a microsecond, which trace headers have to round.
    if (stated := list(filter(None, [in_file, *in_traces]))) and np.ptp(stated) < 1:
        return stated[0] / 1e6
    if request.dt:
        return None
    raise InputError(
        f"{layout.path.name} gives {'different sample intervals' if stated else 'no sample interval'}: "
        f"{f'the binary header says {in_file:g} µs and ' if layout.offset else ''}the trace headers say "
        f"{min(in_traces):g} µs{f' to {max(in_traces):g} µs' if len(in_traces) > 1 else ''}. "
        "Give the right one as dt, in seconds."
    )
