"""Writing traces as SEG-Y, CSV or NumPy, and a model's columns as SEG-Y."""

import struct

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError, floats, number, one_of
from jaxfwi.io.formats import chosen_suffix
from jaxfwi.io.text.decoding import FilePath
from jaxfwi.io.traces.rows import labels, occurrence
from jaxfwi.io.traces.segy.headers import OFFSET, STATED, TOP_LINES, XY_SCALAR, Z_SCALAR, header_type
from jaxfwi.waves.survey_2d import Survey2D, flat_traces, positions_of, shots_of

# In a CSV file, positions go in the headings, because a comment line would trip other programs' readers.
_PHRASES = {"shots": " of shot {}", "receivers": " at {} m", "source": " from {} m", "offsets": " offset {} m"}
_DEPTH_UNITS = {"MM": 1e-3, "M": 1.0, "MICROMETRES": 1e-6}  # of SEG-Y's sample interval, the most usual first
_KINDS = {"pressure": 1, "velocity": 12, "transverse": 13, "radial": 17}  # of trace. The default claims no component
_LARGEST_INTERVAL = 32767  # of SEG-Y's 16-bit fields


def write_traces(
    path: FilePath,
    data: ArrayLike,
    dt: float | Survey2D,
    *,
    start: float = 0.0,
    receivers: ArrayLike | None = None,
    source: float | None = None,
    offsets: ArrayLike | None = None,
    shots: ArrayLike | None = None,
    sensor: str = "pressure",
) -> None:
    """Write traces as SEG-Y (.sgy, .segy), CSV (.csv) or NumPy (.npy), whole or not at all.

    SEG-Y keeps the samples as float32, and lengths to 0.1 mm. A .npy file keeps only the samples.

    Args:
        data: (traces, samples), or (samples,) for one trace. Masked samples are refused.
        dt, start: the sample interval and the time of the first sample, s.
            A `Survey2D` in place of `dt` gives those and all the positions. Its traces go to SEG-Y or .npy.
        receivers: (traces,) depths, m. With offsets, one depth may serve all.
        source: the source's depth, m.
        offsets: (traces,) horizontal distances from the source, m.
        shots: (traces,) a label for each trace. Unless they are whole numbers above 0, they become 1, 2, ...
        sensor: as in a `Survey`. SEG-Y keeps a geophone's as the traces' component.
    """
    given = {"shots": shots, "receivers": receivers, "source": source, "offsets": offsets}
    given = {name: value for name, value in given.items() if value is not None}
    line = {}
    if isinstance(survey := dt, Survey2D):
        if start or given:
            raise InputError("dt: a Survey2D gives the start and every position. Leave out the other keywords.")
        data = flat_traces("data", data, survey)
        dt = survey.dt
        start, sensor = survey.start, survey.sensor
        positions = positions_of(survey)
        line = {
            "x": positions[::2],
            "free_surface": bool(survey.free_surface),
            "source": positions[1],
            "receivers": positions[3],
            "shots": shots_of(survey).shot + 1,
        }
    suffix = chosen_suffix(path, (".sgy", ".segy", *[".csv"] * (not line), ".npy"))
    samples, kind = _checked(data), _KINDS[one_of("sensor", sensor, _KINDS)]
    dt = number("dt", dt, above=0)
    start = number("start", start)
    places = line or {name: _for_each_trace(name, given, len(samples)) for name in given}
    with replacing(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npy":
            np.save(file, samples.astype("f4") if getattr(data, "dtype", None) == np.float32 else samples)
        elif suffix == ".csv":
            heading = "time (s)"
            for row in range(len(samples)):
                heading += f",trace {row + 1}" + "".join(_PHRASES[name].format(places[name][row]) for name in places)
            table = np.column_stack([start + dt * np.arange(samples.shape[1]), samples.T])
            np.savetxt(file, table, "%.15g" + ",%s" * len(samples), header=heading, comments="")
        else:
            file.write(_segy(samples, dt, start, places, kind))


def _checked(data: object) -> np.ndarray:
    """(traces, samples). NumPy would drop masks, which ObsPy's `merge` puts over gaps, and keep the values beneath."""
    for index, trace in enumerate(data if np.iterable(data) and getattr(data, "ndim", 2) == 2 else [data]):
        if np.ma.is_masked(trace) or np.ma.is_masked(getattr(trace, "data", None)):
            raise InputError(
                f"data: trace {index + 1} has masked samples, which no file can hold. Fill the gaps, as with "
                "data.filled(0) or ObsPy's merge(fill_value=0), or drop the trace."
            )
    samples = np.atleast_2d(floats("data", data))
    if samples.ndim != 2 or not samples.size:
        raise InputError(f"data: got shape {samples.shape}. Give one gather, as (traces, samples).")
    if not (good := np.isfinite(samples).all(axis=1)).all():
        raise InputError(f"data: trace {good.argmin() + 1} has NaN or infinite samples. Repair or drop it.")
    return samples


def _for_each_trace(name: str, given: dict, count: int) -> np.ndarray:
    """(count,) one of the lengths that are `given`, or the numbers of the shots."""
    values = np.ravel(given[name] if name == "shots" else floats(name, given[name]))
    if values.size == 1 and (name == "source" or (name == "receivers" and "offsets" in given)):
        values = values.repeat(count)
    if len(values) != count:
        noun = {"shots": "labels", "offsets": "distances"}.get(name, "depths")
        raise InputError(f"{name}: {len(values)} {noun} given for {count} traces. List one for each trace.")
    if name != "shots":
        return np.array([number(name, value, least=0) + 0 for value in values])  # + 0 unsigns −0
    if values.dtype.kind in "fiu" and ((values > 0) & (values < 1e9) & (values % 1 == 0)).all():
        return values.astype(int)
    return np.unique(labels(values.astype(str)), return_inverse=True)[1] + 1


def _segy(data: np.ndarray, dt: float, start: float, places: dict, kind: int) -> bytes:
    """The bytes of a big-endian SEG-Y revision 1 file of IEEE floats."""
    count, samples = data.shape
    interval = round(min(dt, 1) * 1e6)
    peak = abs(data).max()
    # Revision 1 makes these fields signed, and other programs read them so.
    if interval > _LARGEST_INTERVAL or abs(interval - dt * 1e6) > 1e-6 * interval:
        raise InputError(
            f"dt: SEG-Y holds a whole number of µs from 1 to 32767, not {dt * 1e6:.9g} µs. Resample, or write CSV."
        )
    if peak and not 1e-30 < peak < 3e38:
        raise InputError(f"data: a peak of {peak:g} does not fit SEG-Y's float32. Rescale, or write CSV.")
    headers = _live_headers(count)
    zeros, headers["trace_identification_code"] = np.zeros(count), kind
    shots = headers["original_field_record_number"] = headers["energy_source_point_number"] = places.get(
        "shots", zeros + 1
    )
    headers["trace_number_within_the_original_field_record"] = channels = occurrence(shots) + 1
    down, headers[Z_SCALAR] = _as_integers([places.get("source", zeros), -places.get("receivers", zeros)])
    headers["source_depth_below_surface"], headers["receiver_group_elevation"] = down
    # Off a line, each source is at x = 0 and the receiver's x is the offset, whose own field holds whole metres.
    if places.keys() & {"x", "offsets"}:
        x = places.get("x", [zeros, places.get("offsets")])
        (headers["source_coordinate_x"], headers["group_coordinate_x"]), headers[XY_SCALAR] = _as_integers(x)
        headers[OFFSET] = np.round(x[1] - x[0])
        headers["coordinate_units"] = 1
    headers["delay_recording_time"], headers["scalar_to_be_applied_to_times"] = _delay(start)
    cards = ["WRITTEN BY JAXFWI", f"{count} TRACES OF {samples} SAMPLES AT {interval} US, IEEE FLOAT, METRES"]
    cards += [STATED[name] for name in STATED if name in places]
    cards += [TOP_LINES[places["free_surface"]]] if "x" in places else []
    return _segy_file(cards, {3213: min(channels.max(), 32767)}, headers, data, interval)


def _live_headers(count: int) -> np.ndarray:
    """Trace headers that are counted from 1, and marked as those of seismic data."""
    headers = np.zeros(count, header_type(">"))
    headers["trace_sequence_number_within_line"] = headers["trace_sequence_number_within_segy_file"] = (
        np.arange(count) + 1
    )
    headers["trace_identification_code"] = 1
    return headers


def column_headers(positions: ArrayLike) -> np.ndarray:
    """Trace headers for the columns of a model or section, at `positions` in m."""
    x, scalar = _as_integers(positions)
    headers = _live_headers(len(x))
    headers[["source_coordinate_x", "group_coordinate_x", "x_coordinate_of_ensemble_position_of_this_trace"]] = x
    headers[XY_SCALAR] = scalar
    headers["ensemble_number"] = headers["trace_sequence_number_within_line"]
    return headers


def depth_segy(what: str, values: np.ndarray, headers: np.ndarray, top: float, step: float, card: str) -> bytes:
    """SEG-Y whose traces (columns, depths) run down from the depth `top`. `card` is a line for its text header."""
    counts = {unit: int(np.clip(round(step / size), 1, _LARGEST_INTERVAL)) for unit, size in _DEPTH_UNITS.items()}
    unit = min(counts, key=lambda unit: round(abs(counts[unit] * _DEPTH_UNITS[unit] / step - 1), 6))
    headers["delay_recording_time"] = np.clip(round(top), -_LARGEST_INTERVAL, _LARGEST_INTERVAL)
    cards = [
        "WRITTEN BY JAXFWI: A MODEL IN DEPTH, NOT SEISMOGRAMS",
        f"SAMPLES ARE {what}, AS IEEE FLOATS, FROM DEPTH {top:.10g}",
        card,
        f"THE SAMPLE INTERVAL IS {counts[unit]} {unit}",
        "A TRACE'S NUMBER IS IN BYTES 21-24, AND ITS POSITION IN 181-184",
    ]
    fields = {3213: 1, 3229: 4}  # one trace an ensemble; stacked
    return _segy_file(cards, fields, headers, values, counts[unit])


def _segy_file(cards: list[str], fields: dict, headers: np.ndarray, data: np.ndarray, interval: int) -> bytes:
    """A whole file. `cards` open its text header, and `fields` go into its binary header, by their first byte."""
    samples = data.shape[1]
    if samples > 65535:
        raise InputError(f"SEG-Y holds up to 65535 samples a trace, not {samples}. Write another format.")
    headers["number_of_samples_in_this_trace"] = samples
    headers["sample_interval_in_ms_for_this_trace"] = interval
    cards = cards + [""] * (38 - len(cards)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    head = bytearray("".join(f"C{i:2} {card:76}" for i, card in enumerate(cards, 1)).encode("cp037") + bytes(400))
    # The interval and samples; IEEE floats; metres; revision 1; traces of one length.
    for position, value in (fields | {3217: interval, 3221: samples, 3225: 5, 3255: 1, 3501: 256, 3503: 1}).items():
        struct.pack_into(">H", head, position - 1, value)
    return b"".join([head, np.hstack([headers[:, None].view("u1"), data.astype(">f4", "C").view("u1")]).data])


def _as_integers(lengths: ArrayLike) -> tuple[np.ndarray, int]:
    """Lengths as 32-bit integers, and the finest scalar that lets them fit."""
    for scale in (10000, 1000, 100, 10, 1):
        if (longest := np.abs(lengths).max()) * scale < 2**31 - 1:
            return np.multiply(lengths, scale).round(), -scale
    raise InputError(f"A length of {longest:g} m does not fit a SEG-Y header. Check its unit.")


def _delay(start: float) -> tuple[int, int]:
    """`start` as SEG-Y holds it: 16 bits of ms, and a scalar that multiplies or, if negative, divides."""
    for scalar in (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000):
        value = start * 1e3 * (-scalar if scalar < 0 else 1 / scalar)
        if abs(value) <= 32767 and abs(value - round(value)) <= 1e-7 * max(abs(value), 0.01):
            return round(value), scalar
    raise InputError(f"start: SEG-Y holds about four digits of it, not {start!r} s. Round it, or write CSV.")
