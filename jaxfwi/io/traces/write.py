"""Writing traces as SEG-Y, CSV or NumPy."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.atomic import replacing
from jaxfwi.errors import InputError, floats, number
from jaxfwi.io.output import chosen_suffix, write_lines
from jaxfwi.io.text.decoding import FilePath
from jaxfwi.io.traces.catalogue import occurrence
from jaxfwi.io.traces.segy.headers import OFFSETS_LINE, RECEIVERS_LINE, SHOTS_LINE, SOURCE_LINE, TOP_LINES, header_type
from jaxfwi.waves.survey_2d import Survey2D, flat_traces, positions_of, shots_of


class _Places(NamedTuple):
    """Where the traces were recorded, as given to `write_traces`."""

    receivers: list[float] | None
    source: float | None
    offsets: list[float] | None
    shots: list[int] | None
    line: np.ndarray | None = None  # (4, traces) the positions of a `Survey2D`
    free_surface: bool = False  # and whether it has one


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
    """
    line = None
    if isinstance(survey := dt, Survey2D):
        if start or any(given is not None for given in (receivers, source, offsets, shots)):
            raise InputError("dt: a Survey2D gives the start and every position. Leave out the other keywords.")
        data, dt, start, line = flat_traces("data", data, survey), survey.dt, survey.start, positions_of(survey)
        receivers, offsets, shots = line[3], np.abs(line[2] - line[0]), shots_of(survey).shot + 1
    suffix = chosen_suffix(path, (".sgy", ".segy", *[".csv"] * (line is None), ".npy"))
    single = getattr(data, "dtype", None) == np.float32
    _refuse_gaps(data)
    data = np.atleast_2d(floats("data", data))
    if data.ndim != 2 or not data.size:
        raise InputError(f"data: got shape {data.shape}. Give one gather, as (traces, samples).")
    if not (good := np.isfinite(data).all(axis=1)).all():
        raise InputError(f"data: trace {good.argmin() + 1} has NaN or infinite samples. Repair or drop it.")
    dt, start = number("dt", dt, above=0), number("start", start)
    source = None if source is None else number("source", source, least=0)
    if offsets is not None and receivers is not None and np.size(receivers) == 1:
        receivers = np.repeat(receivers, len(data))
    places = _Places(
        _lengths("receivers", "depths", receivers, len(data)),
        source,
        _lengths("offsets", "distances", offsets, len(data)),
        _shot_numbers(shots, len(data)),
        line,
        isinstance(survey, Survey2D) and bool(survey.free_surface),
    )
    if suffix == ".npy":
        with replacing(path) as temporary, open(temporary, "wb") as file:
            np.save(file, data.astype(np.float32) if single else data)
    elif suffix == ".csv":
        write_lines(path, _trace_lines(data, dt, start, places))
    else:
        parts = _segy(data, dt, start, places)
        with replacing(path) as temporary, open(temporary, "wb") as file:
            file.writelines(parts)


def _refuse_gaps(data: object) -> None:
    """NumPy would drop the masks, which ObsPy's `merge` puts over gaps, and keep the values beneath."""
    by_trace = isinstance(data, Iterable) and getattr(data, "ndim", 2) == 2
    for index, trace in enumerate(data if isinstance(data, Iterable) and by_trace else [data]):
        if np.ma.is_masked(trace) or np.ma.is_masked(getattr(trace, "data", None)):
            raise InputError(
                f"data: trace {index + 1} has masked samples, which no file can hold. Fill the gaps, as with "
                "data.filled(0) or ObsPy's merge(fill_value=0), or drop the trace."
            )


def _lengths(name: str, noun: str, values: ArrayLike | None, count: int) -> list[float] | None:
    if values is None:
        return None
    lengths = [number(name, value, least=0) + 0.0 for value in floats(name, values).ravel()]  # + 0.0 unsigns −0
    if len(lengths) != count:
        raise InputError(f"{name}: {len(lengths)} {noun} given for {count} traces. List one for each trace.")
    return lengths


def _shot_numbers(shots: ArrayLike | None, count: int) -> list[int] | None:
    if shots is None:
        return None
    labels = np.ravel(shots).tolist()
    if len(labels) != count:
        raise InputError(f"shots: {len(labels)} labels given for {count} traces. List one for each trace.")
    if all(isinstance(label, int | float) and 0 < label < 10**9 and label == int(label) for label in labels):
        return [int(label) for label in labels]
    order = {label: place for place, label in enumerate(dict.fromkeys(labels), 1)}
    return [order[label] for label in labels]


def _trace_lines(data: np.ndarray, dt: float, start: float, places: _Places) -> list[str]:
    # Positions go in the headings, because a comment line would trip other programs' CSV readers.
    def heading(i: int) -> str:
        text = f"trace {i + 1}"
        text += f" of shot {places.shots[i]}" if places.shots else ""
        text += f" at {places.receivers[i]!r} m" if places.receivers else ""
        text += f" from {places.source + 0.0!r} m" if places.source is not None else ""
        return text + (f" offset {places.offsets[i]!r} m" if places.offsets else "")

    header = ["time (s)", *map(heading, range(len(data)))]
    rows = ([f"{start + i * dt:.15g}", *map(repr, row.tolist())] for i, row in enumerate(data.T))
    return [",".join(header), *map(",".join, rows)]


def _segy(data: np.ndarray, dt: float, start: float, places: _Places) -> list[bytes]:
    """The bytes of a big-endian SEG-Y revision 1 file of IEEE floats."""
    count, samples = data.shape
    interval = round(min(dt, 1.0) * 1e6)
    # Revision 1 makes these fields signed, and other programs read them so.
    if not 1 <= interval <= 32767 or abs(interval - dt * 1e6) > 1e-6 * interval:
        raise InputError(
            f"dt: SEG-Y holds a whole number of µs from 1 to 32767, not {dt * 1e6:.9g} µs. Resample, or write CSV."
        )
    if samples > 65535:
        raise InputError(f"data: SEG-Y holds up to 65535 samples a trace, not {samples}. Write CSV or .npy.")
    peak = np.abs(data).max()
    if peak and not 1e-30 < peak < 3e38:
        raise InputError(f"data: a peak of {peak:g} does not fit SEG-Y's float32. Rescale, or write CSV.")
    headers = _placed_headers(count, places)
    headers["delay"], headers["time_scalar"] = _delay(start)
    cards = ["WRITTEN BY JAXFWI", f"{count} TRACES OF {samples} SAMPLES AT {interval} US, IEEE FLOAT, METRES"]
    given = {RECEIVERS_LINE: places.receivers, SOURCE_LINE: places.source, OFFSETS_LINE: places.offsets}
    if places.line is not None:  # then the receiver's x is a position, and no offset
        given |= {SOURCE_LINE: places.line[1].tolist(), OFFSETS_LINE: None}
        cards.append(TOP_LINES[places.free_surface])
    cards += [line for line, value in (given | {SHOTS_LINE: places.shots}).items() if value is not None]
    return segy_file(cards, {3213: min(int(headers["channel"].max()), 32767)}, headers, data, interval)


def segy_file(
    cards: list[str], fields: dict[int, int], headers: np.ndarray, data: np.ndarray, interval: int
) -> list[bytes]:
    """A file in parts. `cards` open its text header, and `fields` go into its binary header, by their first byte."""
    count, samples = data.shape
    headers["in_line"] = headers["in_file"] = np.arange(1, count + 1)
    headers["samples"], headers["interval"] = samples, interval
    cards = cards + [""] * (38 - len(cards)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    head = bytearray("".join(f"C{i:2} {card:76}" for i, card in enumerate(cards, 1)).encode("cp037") + bytes(400))
    # The interval and samples; IEEE floats; metres; revision 1; traces of one length.
    fields = fields | {3217: interval, 3221: samples, 3225: 5, 3255: 1, 3501: 256, 3503: 1}
    for position, value in fields.items():
        struct.pack_into(">H", head, position - 1, value)
    traces = [headers.view(np.uint8).reshape(count, 240), data.astype(">f4", order="C").view(np.uint8)]
    return [bytes(head), np.hstack(traces).tobytes()]


def _placed_headers(count: int, places: _Places) -> np.ndarray:
    """Trace headers with the geometry. Off a line, each source is at x = 0, as offsets must be whole metres."""
    headers = np.zeros(count, header_type(">"))
    headers["kind"] = 1
    headers["record"] = headers["station"] = places.shots or 1
    headers["channel"] = occurrence(headers["record"]) + 1
    depths, headers["depth_scalar"] = as_integers([*(places.receivers or [0.0] * count), places.source or 0.0])
    headers["receiver_elevation"], headers["source_depth"] = -depths[:-1], depths[-1]
    if places.offsets:
        headers["receiver_x"], headers["xy_scalar"] = as_integers(places.offsets)
        headers["offset"], headers["xy_unit"] = np.round(places.offsets), 1
    if places.line is not None:
        along, headers["xy_scalar"] = as_integers(places.line[[0, 2]].ravel().tolist())
        down, headers["depth_scalar"] = as_integers(places.line[[1, 3]].ravel().tolist())
        headers["source_x"], headers["receiver_x"] = along.reshape(2, -1)
        headers["source_depth"], headers["receiver_elevation"] = down.reshape(2, -1) * [[1], [-1]]
        headers["offset"] = np.round(places.line[2] - places.line[0])
    return headers


def as_integers(lengths: list[float]) -> tuple[np.ndarray, int]:
    """Lengths as 32-bit integers, and the finest scalar that lets them fit."""
    scale = next((s for s in (10000, 1000, 100, 10, 1) if np.abs(lengths).max() * s < 2**31 - 1), None)
    if scale is None:
        raise InputError(f"A length of {max(lengths):g} m does not fit a SEG-Y header. Check its unit.")
    return np.round(np.multiply(lengths, scale)), -scale


def _delay(start: float) -> tuple[int, int]:
    """`start` as SEG-Y holds it: 16 bits of ms, and a scalar that multiplies or, if negative, divides."""
    for scalar in (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000):
        value = start * 1e3 * (-scalar if scalar < 0 else 1 / scalar)
        if abs(value) <= 32767 and abs(value - round(value)) <= 1e-7 * max(abs(value), 0.01):
            return round(value), scalar
    raise InputError(f"start: SEG-Y holds about four digits of it, not {start!r} s. Round it, or write CSV.")
