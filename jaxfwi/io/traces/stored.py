"""What every trace reader hands to `read_traces`, and the rules that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, warn

# An interval with no unit is taken to be in seconds up to here. Longer ones are as likely to be in ms.
LONGEST_UNLABELLED_DT = 0.02


@dataclass(frozen=True)
class Request:
    """What the caller has said about a file: see `read_traces`."""

    dt: float | None = None
    start: float | None = None
    receiver_count: int | None = None
    shape: tuple[int, ...] | None = None
    variable: str | None = None
    format: str | None = None
    placing: Callable[[Path, np.ndarray], np.ndarray] | None = None  # corrects the headers of a whole file


class Use(IntEnum):
    """What a trace is. A dead one still has its place in the spread; an auxiliary one, such as a sweep, has none."""

    SEISMIC = 0
    DEAD = 1
    AUXILIARY = 2


class Medium(IntEnum):
    """Where the source was, by its kind."""

    UNKNOWN = 0
    LAND = 1
    WATER = 2


COMPONENTS = ("unknown", "pressure", "vertical", "radial", "transverse", "inline", "crossline", "north", "east")

# What a file may say of a trace, in metres. Where it does not say, a field is NaN if `_NAN_IF_UNSET`, or else 0.
_NAN_IF_UNSET = ("offset", "receiver_depth", "source_depth")
HEADER = np.dtype(
    [
        ("use", "i1"),
        ("component", "i1"),  # an index into COMPONENTS
        ("medium", "i1"),
        ("datum", "f8"),  # the height above the sea of elevation 0
        ("labelled", "?"),  # whether `record` is a label that the user gave the shot
        ("loose_offset", "?"),  # whether `offset` is from SEG-Y's field, which many programs put to other uses
        ("geographic", "?"),  # whether x and y are degrees of longitude and latitude
        *((name, "i8") for name in ("record", "station", "cmp")),  # the numbers of the recording and the source point
        ("receiver_station", "i8"),
        *((name, "f8") for name in ("source_x", "source_y", "receiver_x", "receiver_y", "cmp_x", "cmp_y")),
        ("water_at_receiver", "f8"),
        *((name, "f8") for name in ("receiver_elevation", "surface_elevation", "water_depth")),  # the last two: source
        *((name, "f8") for name in _NAN_IF_UNSET),
    ]
)


def blank_headers(rows: np.ndarray) -> np.ndarray:
    """Headers that say nothing, one for each of `rows`."""
    headers = np.zeros(len(rows), HEADER)
    for name in _NAN_IF_UNSET:
        headers[name] = np.nan
    return headers


class Loaded(NamedTuple):
    """Some traces of one file.

    Attributes:
        data: (traces, samples).
        dt: the sample interval in s, if the file gives it.
        starts: the time of the first sample in s, for all traces or (traces,).
        clocks: (traces,) that time in s since 1970, in formats that keep it to the sample.
        stacked: whether the headers mark the traces as a stacked section.
        point_sources, free_surface: as in `Traces`.
        notes: sentences for the user, about headers that do not call for a warning.
    """

    data: np.ndarray
    dt: float | None = None
    starts: float | np.ndarray = 0.0
    clocks: np.ndarray | None = None
    stacked: bool = False
    notes: tuple[str, ...] = ()
    point_sources: bool | None = None
    free_surface: bool | None = None


class Recording(NamedTuple):
    """An open file of `total` traces. `load` and `headers` take the indices of some, from 0.

    `gains` (total,) are factors that bring the traces to one unit. They are applied only where they differ.
    `feet` is whether the file says that it measures in feet. Its `headers` are in metres all the same.
    """

    total: int
    samples: int
    load: Callable[[np.ndarray], Loaded]
    itemsize: int = 4
    headers: Callable[[np.ndarray], np.ndarray] = blank_headers
    gains: np.ndarray | None = None
    feet: bool = False


def traces_are_rows(name: str, shape: tuple[int, ...], request: Request, *, by_custom: bool) -> bool:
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
    if count in shape:
        return count == rows
    if 1 in shape or (rows < columns and by_custom):
        return rows <= columns
    chosen = by_custom or rows < columns
    doubtful = rows > columns if by_custom else max(shape) < 4 * min(shape)
    if count is None and doubtful:
        traces, samples = shape if chosen else shape[::-1]
        warn(
            f"{name} is {rows} × {columns}, and is read as {traces} traces of {samples} samples. "
            "To settle which way round it is, give the receivers, or shape = [traces, samples]."
        )
    return chosen


def even_step(times: np.ndarray, where: Callable[[int], str]) -> float:
    """The interval of `times`, which must be even but for rounding. `where` names a sample in a message."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    if not 0 < usual < 1e100:
        raise InputError(f"{where(int(steps.argmin()) + 1)}: time does not increase. Sort the rows by time.")
    # Times printed with few decimals wobble by the last of them.
    grains = (10.0**-digits for digits in range(13))
    grain = next((g for g in grains if np.abs(times / g - np.round(times / g)).max() < 1e-6), 0.0)
    slack = max(0.02 * usual, 1.01 * grain if grain < 0.51 * usual else 0.0)
    count = np.arange(len(times))
    step = float(times[-1] - times[0]) / count[-1]
    drift = np.abs(times - times[0] - step * count)
    odd = np.abs(steps - usual) > max(slack, min(0.4 * usual, 2e-5 * np.abs(times).max()))
    if odd.any() or drift.max() > max(slack, 0.4 * usual):
        row = int(odd.argmax()) + 1 if odd.any() else int(drift.argmax())
        raise InputError(
            f"{where(row)}: time goes from {times[row - 1]:g} to {times[row]:g}, but the usual step is "
            f"{usual:g}. Samples must be evenly spaced: fill the gap, or resample."
        )
    # The shortest decimal that fits as well is the interval that was meant.
    for digits in range(1, 16):
        short = float(f"{step:.{digits}g}")
        if np.abs(times - times[0] - short * count).max() <= 1.5 * drift.max() + 1e-10 * step:
            return short
    return step
