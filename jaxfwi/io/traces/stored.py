"""What every trace reader hands to `read_traces`, and the rules that they share."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, number, warn, whole
from jaxfwi.io.text.decoding import FilePath
from jaxfwi.settings import check_limit

# An interval with no unit is taken to be in seconds up to here. Longer ones are as likely to be in ms.
LONGEST_UNLABELLED_DT = 0.02


def whole_numbers(name: str, values: object, example: str = "a list of trace numbers", count: int = 0) -> tuple:
    """`values` as ints above 0. There must be `count` of them, if that is given."""
    if not np.iterable(values) or count not in (0, len(values := list(values))):
        raise InputError(f"{name}: expected {example}, got {values!r:.80}.")
    return tuple(whole(name, value) for value in values)


def whole_pair(name: str, values: object, example: str = "[traces, samples]") -> tuple:
    return whole_numbers(name, values, example, 2)


@dataclass
class FileHints:
    """What the caller has said about some files: see `read_traces`."""

    dt: float | None = None
    start: float | None = None
    receiver_count: int | None = None
    shape: Sequence[int] | None = None
    variable: str | None = None
    format: str | None = None
    coordinates: FilePath | Sequence[FilePath] | None = None
    coordinate_columns: Sequence[str] | None = None

    def __post_init__(self) -> None:
        checks: dict = {"dt": partial(number, above=0), "start": number, "receiver_count": whole, "shape": whole_pair}
        given = vars(self)
        given |= {name: checks[name](name, given[name]) for name in checks if given[name] is not None}
        if self.coordinate_columns and not self.coordinates:
            raise InputError("coordinate_columns: names the columns of a file of coordinates. Give that too.")


# What a trace is. A dead one still has its place in the spread; an auxiliary one, such as a sweep, has none.
Use = IntEnum("Use", "SEISMIC DEAD AUXILIARY", start=0)
Medium = IntEnum("Medium", "UNKNOWN LAND WATER", start=0)  # where the source was, by its kind
Component = IntEnum("Component", "unknown pressure vertical radial transverse inline crossline north east", start=0)

# What a file may say of a trace, in metres. Where it does not say, a field is 0, or NaN as in `blank_headers`.
#   labelled      whether `record` is a label that the user gave the shot
#   loose_offset  whether `offset` is from SEG-Y's field, which many programs put to other uses
#   geographic    whether places are degrees of longitude and latitude; `grain` is then their last digit, m
#   file, row     where the trace is stored, from 0
#   record        the number of the recording; `station` is that of the source point
#   gain          a factor that brings traces to one unit. It is applied only where it differs among them
#   datum         the height above the sea of elevation 0
#   places        (2,) of the source and of the receiver, as x + iy; `midpoint` is the same of the common midpoint
#   elevations    (2,) of the surface at the source, and of the receiver
#   water         (2,) the water's depth at the source and at the receiver
_FIELDS = {
    "i1": "use component medium",
    "?": "labelled loose_offset geographic",
    "i4": "file row record station receiver_station cmp",
    "f4": "grain datum",
    "f8": "gain offset source_depth receiver_depth",
    "c16": "midpoint",
    "2c16": "places",
    "2f8": "elevations water",
}
HEADER = np.dtype([(name, kind) for kind, names in _FIELDS.items() for name in names.split()])


def blank_headers(rows: Sized) -> np.ndarray:
    """Headers that say nothing, one for each of `rows`."""
    headers = np.zeros(len(rows), HEADER)
    headers[["offset", "receiver_depth", "source_depth"]] = np.nan
    return headers


class Loaded(NamedTuple):
    """Some traces.

    Attributes:
        data: (traces, samples).
        dt: the sample interval in s, if the file gives it.
        starts: the time of the first sample in s, for all traces or (traces,).
        facts: what the headers state of "stacked", "point_sources" and "free_surface", as in `Traces`.
        notes: sentences for the user, about headers that do not call for a warning.
        clocks: (traces,) the first sample's time in s since 1970, in formats that keep it to the sample.
    """

    data: np.ndarray
    dt: float | None = None
    starts: float | np.ndarray = 0.0
    facts: dict = {}  # noqa: RUF012 (never changed)
    notes: Sequence[str] = ()
    clocks: np.ndarray = np.zeros(0)


class Recording(NamedTuple):
    """An open file of `total` traces. `load` and `headers` take the indices of some, from 0.

    `feet` is whether the file says that it measures in feet. Its `headers` are in metres all the same.
    """

    total: int
    samples: int
    load: Callable[[np.ndarray], Loaded]
    itemsize: int = 4
    headers: Callable[[np.ndarray], np.ndarray] = blank_headers
    feet: bool = False

    def check_size(self, name: str, traces: int) -> None:
        """Refuse to load so many traces if they are past the limits."""
        check_limit("max_samples", self.samples, f"Samples in a trace of {name}", "Is its header right?")
        for limit, size in {"max_file_bytes": self.itemsize, "max_memory_bytes": 8}.items():
            advice = "Select some with shot, cmp or traces = [first, last]."
            check_limit(limit, traces * self.samples * size, f"Bytes of traces in {name}", advice)


def check_alike(samplings: dict) -> None:
    """Refuse traces or files that differ in their (count of samples, interval), which are given by name."""
    (first, usual), *others = samplings.items()
    for name, (count, dt) in others:
        if not np.allclose((count, dt), usual, rtol=1e-6, atol=0):
            raise InputError(
                f"{name} has {count} samples at {dt:g} s, but {first} has {usual[0]} at {usual[1]:g} s. "
                "It may be cut short or have gaps. Select traces that are sampled alike."
            )


def traces_are_rows(name: str, shape: tuple, request: FileHints, *, by_custom: bool) -> bool:
    """Whether a 2-D array holds a trace in each row. In some formats it does so `by_custom`."""
    rows, columns = shape
    count = request.receiver_count
    if request.shape:
        if request.shape not in (shape, shape[::-1]):
            raise InputError(f"shape: {request.shape} given, but {name} holds {shape}. Leave shape out.")
        return request.shape == shape
    if count == rows == columns > 1:
        raise InputError(
            f"{name} is {rows} × {columns}, so either its rows or its columns could be the traces. "
            f"If each row is a trace, give shape = [{rows}, {columns}]; if not, transpose the array."
        )
    if count in shape or 1 in shape:
        return rows == (count if count in shape else 1)
    chosen = by_custom or rows < columns
    if not count and (rows > columns if by_custom else max(shape) < 4 * min(shape)):
        warn(
            f"{name} is {rows} × {columns}, and is read as {shape[not chosen]} traces of {shape[chosen]} samples. "
            "To settle which way round it is, give the receivers, or shape = [traces, samples]."
        )
    return chosen


def even_step(times: np.ndarray, where: Callable[[int], str]) -> float:
    """The interval of `times`, which must be even but for rounding. `where` names a sample in a message."""
    steps = np.diff(times)
    count = np.arange(len(times))
    elapsed = times - times[0]
    usual = np.median(steps)
    step = steps.mean()
    odd = abs(steps - usual)
    drift = abs(elapsed - step * count).max()
    # Times printed with few decimals wobble by up to half a step, but never by a whole one.
    if not (odd.max() < 0.55 * usual and drift < 0.45 * usual):
        row = odd.argmax()
        raise InputError(
            f"{where(row + 1)}: time goes from {times[row]:g} to {times[row + 1]:g}, but the usual step is "
            f"{usual:g}. Samples must be evenly spaced, in rising order: fill the gap, sort them, or resample."
        )
    # The shortest decimal that fits as well is the interval that was meant.
    shorter = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    return next(each for each in shorter if abs(elapsed - each * count).max() <= 1.5 * drift + 1e-10 * step)
