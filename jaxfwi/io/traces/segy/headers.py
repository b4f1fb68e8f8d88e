"""The trace headers of SEG-Y and SU files."""

from pathlib import Path

import numpy as np

from jaxfwi.errors import warn
from jaxfwi.io.text.decoding import reading
from jaxfwi.io.text.units import FOOT
from jaxfwi.io.traces.segy.layout import EXTENSION_NAMES, Layout
from jaxfwi.io.traces.stored import COMPONENTS, Medium, Use, blank_headers

# The first byte of each field, by its type.
_FIELDS = {
    "i4": {
        **{"in_line": 1, "in_file": 5, "record": 9, "channel": 13, "station": 17, "cmp": 21, "offset": 37},
        **{
            "receiver_elevation": 41,
            "surface_elevation": 45,
            "source_depth": 49,
            "water_depth": 61,
            "water_at_receiver": 65,
        },
        **{"source_x": 73, "source_y": 77, "receiver_x": 81, "receiver_y": 85},
        **{"cmp_x": 181, "cmp_y": 185, "inline": 189, "crossline": 193, "transduction": 205},
    },
    "i2": {
        **{"kind": 29, "summed": 31, "fold": 33, "purpose": 35, "depth_scalar": 69, "xy_scalar": 71, "xy_unit": 89},
        **{"static": 103, "lag_a": 105, "lag_b": 107, "delay": 109, "mute_end": 113, "gain": 121},
        **{"correlated": 125, "sweep_length": 131, "weighting": 169},
        **{"gain_type": 119, "alias_filter": 141, "low_cut": 149, "year": 157},
        **{"quantity": 203, "transduction_power": 209, "time_scalar": 215, "source_type": 217},
    },
    "u2": {"samples": 115, "interval": 117},
}
# Revision 2's first extension follows the header. Where its fields are not 0, they overrule the header's.
_EXTENSION = {
    "i8": {"record": 17, "cmp": 25},
    "f8": {
        **{"receiver_elevation": 33, "receiver_depth": 41, "surface_elevation": 49, "source_depth": 57},
        **{"water_depth": 81, "source_x": 97, "source_y": 105, "receiver_x": 113, "receiver_y": 121},
        **{"offset": 129, "interval": 145},
    },
    "S8": {"name": 233},
}
_COORDINATES = ("source_x", "source_y", "receiver_x", "receiver_y")

# Trace identification codes (bytes 29-30). Any other is a time break, a sweep, a signature or the like.
_COMPONENT_OF_KIND = {0: "unknown", 1: "unknown", 11: "pressure", 12: "vertical", 13: "crossline", 14: "inline"}
_COMPONENT_OF_KIND |= {15: "vertical", 16: "transverse", 17: "radial"}
_VIBRATORS = (1, 2, 3)  # bytes 217-218. The other codes are for impulses, on land or at sea
_DEAD_KINDS = (2, 3)
_FIRST_SU_TRANSFORM = 109  # from here on, Seismic Unix marks spectra, correlations and depth sections
_ARC_SECONDS, _DEGREES, _DEGREES_MINUTES_SECONDS = 2, 3, 4  # coordinate units (bytes 89-90)

# A zero in a header usually means "not set". These lines in the text header say that it is a length.
RECEIVERS_LINE = "RECEIVER DEPTH IS MINUS THE ELEVATION IN BYTES 41-44"
SOURCE_LINE = "SOURCE DEPTH IS IN BYTES 49-52"
SHOTS_LINE = "EACH RECORD NUMBER IN BYTES 9-12 IS A SHOT"
TOP_LINES = {True: "DEPTH 0 IS A FREE SURFACE", False: "DEPTH 0 ABSORBS, AND IS NO SURFACE"}  # by `free_surface`
OFFSETS_LINE = "OFFSET IS IN BYTES 37-40, AND UNROUNDED AS RECEIVER X IN BYTES 81-84"


def header_type(order: str, *, extended: bool = False) -> np.dtype:
    """A trace header in byte order "<" or ">". The extension's fields are named as "extension.offset"."""
    fields = {name: (order + kind, at - 1) for kind, group in _FIELDS.items() for name, at in group.items()}
    for kind, group in _EXTENSION.items() if extended else ():
        fields |= {f"extension.{name}": (order + kind, 240 + at - 1) for name, at in group.items()}
    formats, offsets = zip(*fields.values(), strict=True)
    size = 480 if extended else 240
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def raw_headers(path: Path, layout: Layout, rows: np.ndarray) -> np.ndarray:
    """The headers of the traces `rows`, as stored. No samples are read."""
    kind, raw = header_type(layout.order, extended=layout.header > 240), bytearray()
    with reading(path, "SEG-Y or SU"), open(path, "rb", buffering=0) as file:
        for row in rows.tolist():
            file.seek(layout.offset + row * layout.stride)
            raw += file.read(kind.itemsize)
        return np.frombuffer(raw, kind, len(rows))


def extension(raw: np.ndarray, name: str) -> np.ndarray:
    """A field of the first extension; 0 where there is no such header or field."""
    if f"extension.{name}" not in (raw.dtype.names or ()):
        return np.zeros(len(raw), int)
    values = raw[f"extension.{name}"]
    return np.where(np.isin(raw["extension.name"], EXTENSION_NAMES) & np.isfinite(values), values, 0)


def scaled(values: np.ndarray, scalars: np.ndarray) -> np.ndarray:
    """A positive scalar multiplies and a negative one divides."""
    size = np.maximum(np.abs(scalars.astype(float)), 1)
    return np.where(scalars < 0, values / size, values * size)


def _value(raw: np.ndarray, name: str, scalar: str | None = None) -> np.ndarray:
    exact = extension(raw, name)
    return np.where(exact != 0, exact, scaled(raw[name], raw[scalar]) if scalar else raw[name])


def _degrees(raw: np.ndarray, name: str) -> np.ndarray:
    value, unit = _value(raw, name, "xy_scalar"), raw["xy_unit"]
    size = np.abs(value)
    from_digits = np.sign(value) * (size // 10000 + size // 100 % 100 / 60 + size % 100 / 3600)  # DDDMMSS.ss
    return np.select([unit == _ARC_SECONDS, unit == _DEGREES_MINUTES_SECONDS], [value / 3600, from_digits], value)


def are_angles(raw: np.ndarray) -> bool:
    """Whether the coordinates are longitudes and latitudes. Many files say so of lengths, which this sees through."""
    if not np.isin(raw["xy_unit"], (_ARC_SECONDS, _DEGREES, _DEGREES_MINUTES_SECONDS)).any():
        return False
    source_x, source_y, x, y = (_degrees(raw, name) for name in _COORDINATES)
    on_earth = np.abs([source_x, x]).max() <= 360 and 0 < np.abs([source_y, y]).max() <= 90
    source_x, source_y, x, y = (_value(raw, name, "xy_scalar") for name in _COORDINATES)
    offsets = np.abs(raw["offset"].astype(float))
    fit_as_lengths = offsets.max() > 2 and np.allclose(np.hypot(x - source_x, y - source_y), offsets, atol=1)
    return bool(on_earth and not fit_as_lengths)


def common_headers(raw: np.ndarray, layout: Layout, angles: bool) -> np.ndarray:
    """What `raw` headers say, in the form and units that all formats share."""
    headers = blank_headers(raw)
    metres = FOOT if layout.binary(3255) == 2 else 1.0
    headers["use"] = np.where(np.isin(raw["kind"], _DEAD_KINDS), Use.DEAD, Use.AUXILIARY)
    for kind, component in _COMPONENT_OF_KIND.items():
        headers["use"][raw["kind"] == kind] = Use.SEISMIC
        headers["component"][raw["kind"] == kind] = COMPONENTS.index(component)
    for name in ("record", "station", "cmp"):
        headers[name] = _value(raw, name)
    headers["geographic"] = angles
    headers["labelled"], headers["loose_offset"] = layout.says(SHOTS_LINE), not layout.says(OFFSETS_LINE)
    for name in (*_COORDINATES, "cmp_x", "cmp_y"):
        headers[name] = _degrees(raw, name) if angles else _value(raw, name, "xy_scalar") * metres
    for name in ("receiver_elevation", "surface_elevation", "water_depth", "water_at_receiver"):
        headers[name] = _value(raw, name, "depth_scalar") * metres
    if layout.revision >= (1, 0):
        headers["medium"][np.isin(raw["source_type"], _VIBRATORS)] = Medium.LAND
    lengths = {
        "offset": (_value(raw, "offset"), OFFSETS_LINE),
        "source_depth": (_value(raw, "source_depth", "depth_scalar"), SOURCE_LINE),
    }
    for name, (values, line) in lengths.items():
        headers[name] = np.where((values != 0) | layout.says(line), values * metres, np.nan)
    if layout.says(OFFSETS_LINE) and not headers["source_x"].any():  # then x is no position, and tells no repeat
        headers["offset"], headers["receiver_x"] = headers["receiver_x"].copy(), 0.0
    buried = extension(raw, "receiver_depth") * metres
    headers["receiver_depth"] = np.where(buried > 0, buried, np.nan)
    if layout.says(RECEIVERS_LINE) and not headers["surface_elevation"].any():
        headers["receiver_depth"] = 0.0 - headers["receiver_elevation"]
    return headers


def point_sources(layout: Layout, raw: np.ndarray) -> bool | None:
    """False for 2D shots that we wrote, True if the headers have marks that only recording leaves, or else None.

    Kinds of sensor, depths of water and a negative delay are no such marks: simulations state them too.
    """
    if layout.says("WRITTEN BY JAXFWI"):
        return False if raw["xy_scalar"].any() and not layout.says(OFFSETS_LINE) else None
    instrument = any(
        raw[name].any() for name in ("year", "gain_type", "gain", "alias_filter", "low_cut", "sweep_length")
    )
    # Whether the amplifier's gain was taken out again, and how the sensors were wired.
    wiring = layout.binary(3251) or layout.binary(3257)
    on_a_map = are_angles(raw) or np.abs([_value(raw, name, "xy_scalar") for name in _COORDINATES]).min() > 1e5
    return True if instrument or wiring or on_a_map else None


def remarks(name: str, layout: Layout, raw: np.ndarray) -> tuple[str, ...]:
    """Warn of headers which say that the samples are not what we model. Return the milder ones as notes."""
    modern, recovery = layout.revision >= (1, 0), layout.binary(3253)
    swept = raw["sweep_length"].any() or layout.binary(3237) > 0
    uncorrelated = (raw["correlated"] == 1).any() or layout.binary(3249) == 1
    level = 'Check their amplitudes, or use normalize = "trace".'
    warnings = {
        "a gain for spherical divergence was applied (bytes 3253-3254). Use the raw record.": recovery == 2,
        "automatic gain control was applied (bytes 3253-3254). Use the raw record.": recovery == 3,
        "the vibrator's sweep is not correlated (bytes 125-126, 3249-3250). Correlate it, or give it as the wavelet.": (
            swept and uncorrelated
        ),
        "static shifts were applied (bytes 103-104), which change travel times. Use the raw record.": (
            raw["static"].any()
        ),
        f"the traces were recorded at different gains (bytes 121-122). {level}": np.ptp(raw["gain"]) > 0,
        f"the traces are sums of different counts of blows (bytes 31-32). {level}": (
            np.ptp(np.maximum(raw["summed"], 1)) > 0
        ),
        "the time breaks differ between traces (bytes 105-108). Check that the traces are in line.": (
            np.ptp(raw["lag_a"]) > 0 or np.ptp(raw["lag_b"]) > 0
        ),
        "its identification codes (bytes 29-30) say that it is not seismic data against time.": (
            np.isin(raw["kind"], range(22, 42)).all() if layout.head else (raw["kind"] >= _FIRST_SU_TRANSFORM).all()
        ),
        "the samples are displacement or acceleration (bytes 203-204). Convert them, or estimate the wavelet.": (
            modern and np.isin(raw["quantity"], (5, 7)).any()
        ),
    }
    for text, applies in warnings.items():
        if applies:
            warn(f"{name}: {text}")
    notes = {
        "An unnamed amplitude recovery was applied (bytes 3253-3254).": recovery == 4,
        "A rise in pressure or an upward motion is negative (bytes 3257-3258).": layout.binary(3257) == 1,
        "A rise in pressure or an upward motion is positive (bytes 3257-3258).": layout.binary(3257) == 2,
        "The first samples are muted (bytes 113-114).": (raw["mute_end"] > 0).any(),
        "Some traces are marked as tests (bytes 35-36).": (raw["purpose"] == 2).any(),
        "The time break's lags (bytes 105-108) are not added to the start.": raw["lag_a"].any() or raw["lag_b"].any(),
        "Bytes 215-216 do not scale the delay, since the file is revision 0.": (
            layout.head and not modern and raw["delay"].any() and (np.abs(raw["time_scalar"]) > 1).any()
        ),
    }
    return tuple(text for text, applies in notes.items() if applies)
