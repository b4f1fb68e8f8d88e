"""What the trace headers of SEG-Y and SU files say."""

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import warn
from jaxfwi.io.text.units import FOOT
from jaxfwi.io.traces.segy.layout import SegyLayout
from jaxfwi.io.traces.stored import Component, Medium, Use, blank_headers
from jaxfwi.io.traces.through_obspy import imported

OFFSET = "distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group"
XY_SCALAR = "scalar_to_be_applied_to_all_coordinates"
Z_SCALAR = "scalar_to_be_applied_to_all_elevations_and_depths"
# For each of our fields, ObsPy's name.
_NUMBERS = {"record": "original_field_record_number", "station": "energy_source_point_number", "cmp": "ensemble_number"}
_HEIGHTS = {
    "elevations": ("surface_elevation_at_source", "receiver_group_elevation"),
    "water": ("water_depth_at_source", "water_depth_at_group"),
    "source_depth": ("source_depth_below_surface",),
}
_COORDINATES = "source_coordinate_{}", "group_coordinate_{}", "{}_coordinate_of_ensemble_position_of_this_trace"

# Trace identification codes (bytes 29-30). 2 and 3 are dead; any other is a time break, a sweep or the like.
_COMPONENT_OF_KIND = {
    0: "unknown",
    1: "unknown",
    11: "pressure",
    12: "vertical",
    13: "crossline",
    14: "inline",
    15: "vertical",
    16: "transverse",
    17: "radial",
}
# Coordinate units (bytes 89-90). 3 is degrees.
_ARC_SECONDS = 2
_DEGREES_MINUTES_SECONDS = 4
_METRES_A_DEGREE = 111e3

# A zero in a header usually means "not set". These lines in the text header say that it is a length.
STATED = {
    "receivers": "RECEIVER DEPTH IS MINUS THE ELEVATION IN BYTES 41-44",
    "source": "SOURCE DEPTH IS IN BYTES 49-52",
    "offsets": "OFFSET IS IN BYTES 37-40, AND UNROUNDED AS RECEIVER X IN BYTES 81-84",
    "shots": "EACH RECORD NUMBER IN BYTES 9-12 IS A SHOT",
}
TOP_LINES = {True: "DEPTH 0 IS A FREE SURFACE", False: "DEPTH 0 ABSORBS, AND IS NO SURFACE"}  # by `free_surface`


def header_type(order: str) -> np.dtype:
    """A trace header in byte order "<" or ">"."""
    fields = imported("obspy.io.segy.header").TRACE_HEADER_FORMAT
    return np.dtype([(name, order + (kind or f"i{size}")) for size, name, kind, _ in fields])


def raw_headers(layout: SegyLayout, rows: np.ndarray) -> np.ndarray:
    """The headers of the traces `rows`, as stored. No samples are read."""
    return np.frombuffer(b"".join(layout.read(rows, 0, 240)), header_type(layout.order))


def scaled(values: ArrayLike, scalars: np.ndarray) -> np.ndarray:
    """A positive scalar multiplies and a negative one divides."""
    size = np.maximum(abs(scalars.astype(float)), 1)
    return np.where(scalars < 0, np.divide(values, size), np.multiply(values, size))


def _degrees(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    size = abs(values)
    from_digits = np.sign(values) * (size // 10000 + size // 100 % 100 / 60 + size % 100 / 3600)  # DDDMMSS.ss
    return np.select([unit == _ARC_SECONDS, unit == _DEGREES_MINUTES_SECONDS], [values / 3600, from_digits], values)


def common_headers(layout: SegyLayout, angles: bool, rows: np.ndarray) -> np.ndarray:
    """What the headers of `rows` say, in the form that all formats share. Their coordinates may be `angles`."""
    raw = raw_headers(layout, rows)
    headers = blank_headers(rows)
    kinds = raw["trace_identification_code"]
    unit = raw["coordinate_units"]
    metres = FOOT if layout.binary.measurement_system == 2 else 1
    for name, field in _NUMBERS.items():
        headers[name] = raw[field]
    for name, fields in _HEIGHTS.items():
        headers[name].T[:] = scaled([raw[field] for field in fields], raw[Z_SCALAR]) * metres
    xy = scaled([[raw[field.format(axis)] for field in _COORDINATES] for axis in "xy"], raw[XY_SCALAR])
    x, y = _degrees(xy, unit) if angles else xy * metres
    *headers["places"].T[:], headers["midpoint"] = x + 1j * y
    headers["offset"] = raw[OFFSET] * metres
    headers["geographic"] = angles
    headers["grain"] = angles * _METRES_A_DEGREE * _degrees(scaled(1, raw[XY_SCALAR]), unit)
    headers["use"] = np.where(np.isin(kinds, (2, 3)), Use.DEAD, Use.AUXILIARY)
    for kind, component in _COMPONENT_OF_KIND.items():
        headers[["use", "component"]][kinds == kind] = Use.SEISMIC, Component[component]
    if layout.revision:
        powers = raw["transduction_constant_exponent"]
        headers["gain"] = np.where(abs(powers) < 30, raw["transduction_constant_mantissa"] * 10.0**powers, 0)
        # Codes 1 to 3 are vibrators; the others are impulses, on land or at sea.
        headers["medium"][np.isin(raw["source_type_orientation"], (1, 2, 3))] = Medium.LAND
    has_receivers, has_source, has_offsets, headers["labelled"] = map(layout.says, STATED.values())
    headers["loose_offset"] = not has_offsets
    for name, stated in {"offset": has_offsets, "source_depth": has_source}.items():
        headers[name][(headers[name] == 0) & (not stated)] = np.nan
    if has_offsets and not x[0].any():  # then x is no position, and tells no repeat
        headers["offset"] = x[1]
        headers["places"] = 0
    surface, elevation = headers["elevations"].T
    if has_receivers and not surface.any():
        headers["receiver_depth"] = surface - elevation
    return headers


def facts(layout: SegyLayout, raw: np.ndarray) -> dict:
    """See `Loaded`. Sources are lines in the 2D shots that we write, and points where recording has left its marks.

    Kinds of sensor, depths of water and a negative delay are no such marks: simulations state them too.
    """
    binary = layout.binary
    found = {"free_surface": next((free for free in TOP_LINES if layout.says(TOP_LINES[free])), None)}
    marks = "year_data_recorded", "instrument_gain_constant", "alias_filter_frequency", "sweep_length_in_ms"
    if layout.says("WRITTEN BY JAXFWI") and raw[XY_SCALAR].any() and not layout.says(STATED["offsets"]):
        found["point_sources"] = False
    # The binary header may say whether the amplifier's gain was taken out again, and how the sensors were wired.
    elif binary.binary_gain_recovered or binary.impulse_signal_polarity or any(raw[name].any() for name in marks):
        found["point_sources"] = True
    # In a stacked section each trace has its own midpoint, or its own place in a volume. A spread of offsets overrules.
    volume = "for_3d_poststack_data_this_field_is_for_"
    on_a_grid = np.ptp(raw[f"{volume}in_line_number"]) and np.ptp(raw[f"{volume}cross_line_number"])
    own_midpoints = len(set(raw["ensemble_number"])) == len(raw) > 1
    return found | {"stacked": bool(binary.trace_sorting_code == 4 or own_midpoints or on_a_grid)}


def remarks(layout: SegyLayout, raw: np.ndarray) -> list[str]:
    """Warn of headers which say that the samples are not what we model. Return the milder ones as notes."""
    binary = layout.binary
    kinds = raw["trace_identification_code"]
    recovery = binary.amplitude_recovery_method
    polarity = binary.impulse_signal_polarity
    lags = [raw["lag_time_A"], raw["lag_time_B"]]
    level = 'Check their amplitudes, or use normalize = "trace".'
    warnings = {
        "a gain for spherical divergence was applied (bytes 3253-3254). Use the raw record.": recovery == 2,
        "automatic gain control was applied (bytes 3253-3254). Use the raw record.": recovery == 3,
        "the vibrator's sweep is not correlated (bytes 125-126, 3249-3250). Correlate it, or give it as the wavelet.": (
            (raw["sweep_length_in_ms"] | binary.sweep_length).any()
            and (1 in raw["correlated"] or binary.correlated_data_traces == 1)
        ),
        "static shifts were applied (bytes 103-104), which change travel times. Use the raw record.": (
            raw["total_static_applied_in_ms"]
        ),
        f"the traces were recorded at different gains (bytes 121-122). {level}": np.ptp(
            raw["instrument_gain_constant"]
        ),
        f"the traces are sums of different counts of repeats (bytes 31-32). {level}": np.ptp(
            raw["number_of_vertically_summed_traces_yielding_this_trace"].clip(1)
        ),
        "the time breaks differ between traces (bytes 105-108). Check that the traces are in line.": np.ptp(lags, 1),
        # From 109 on, Seismic Unix marks spectra, correlations and depth sections.
        "its identification codes (bytes 29-30) say that it is not seismic data against time.": (
            np.isin(kinds, range(22, 42)).all() if layout.offset else kinds.min() >= 109
        ),
        "the samples are displacement or acceleration (bytes 203-204). Convert them, or estimate the wavelet.": (
            layout.revision and np.isin(raw["trace_value_measurement_unit"], (5, 7))
        ),
    }
    for text, applies in warnings.items():
        if np.any(applies):
            warn(f"{layout.path.name}: {text}")
    notes = {
        "An unnamed amplitude recovery was applied (bytes 3253-3254).": recovery == 4,
        "A rise in pressure or an upward motion is negative (bytes 3257-3258).": polarity == 1,
        "A rise in pressure or an upward motion is positive (bytes 3257-3258).": polarity == 2,
        "The first samples are muted (bytes 113-114).": raw["mute_time_end_time_in_ms"] > 0,
        "Some traces are marked as tests (bytes 35-36).": 2 in raw["data_use"],
        "The time break's lags (bytes 105-108) are not added to the start.": lags,
    }
    return [text for text, applies in notes.items() if np.any(applies)]
