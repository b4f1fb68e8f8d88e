"""What the user says about their traces, and the choice of those to use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.extent import Extent
from jaxfwi.errors import InputError, expect, flag, floats, number, one_of, warn, whole
from jaxfwi.objective.trend import Profile
from jaxfwi.settings import check_limit
from jaxfwi.waves.simulate import Solver, check_scales, chosen
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import Survey2D, flat_traces

_BYTES_FOR_A_SAMPLE = 26  # in a problem's own copy of the traces, in those that are selected, and once conditioned


@runtime_checkable
class FromFile(Protocol):
    """What `read_traces` returns."""

    @property
    def data(self) -> np.ndarray: ...

    @property
    def numbers(self) -> np.ndarray: ...

    @property
    def dt(self) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Record:
    """Traces, their survey, and how they are to be compared. `Problem` says what each field means.

    In two dimensions the survey is a `Survey2D` and the bounds are `GridBounds`, which only `objective.line` reads.
    """

    observed: FromFile | np.ndarray
    survey: Survey
    bounds: Bounds
    solver: Solver | None
    traces: ArrayLike | None
    drop: ArrayLike
    band: ArrayLike | None
    normalize: str | None
    misfit: str | Callable[..., ArrayLike]
    window: ArrayLike | None
    weights: ArrayLike | None
    gain: float | str
    wavelet_window: ArrayLike | None
    trend: Profile | None
    trend_tolerance: float
    offset_range: ArrayLike | None
    mute: ArrayLike | Sequence[ArrayLike] | None
    time_power: float | None
    point_sources: bool | None

    def __post_init__(self) -> None:
        layered = isinstance(self.survey, Survey)
        if layered:
            chosen(self.solver, self.survey, Extent.within(self.bounds))
        if self.point_sources is not None and flag("point_sources", self.point_sources) and layered:
            raise InputError(
                "point_sources: applies only in two dimensions. With offsets, a source is a point already."
            )
        if self.normalize is not None:
            one_of("normalize", self.normalize, ["trace"])
        if isinstance(self.gain, str):
            one_of("gain", self.gain, ["estimate"])
        elif not number("gain", self.gain):
            raise InputError("gain: 0 would silence every model. Give another number, or 'estimate'.")
        if self.survey.wavelet != "estimate" and layered:
            if self.wavelet_window is not None:
                raise InputError("wavelet_window: applies only with wavelet='estimate'. Leave it out.")
            check_scales(self.survey, Extent.within(self.bounds))

    @property
    def normalizes(self) -> bool:
        """Whether every trace is given the same energy."""
        return bool(self.normalize) or self.misfit == "correlation"

    @property
    def settings(self) -> dict[str, object]:
        """The survey and the conditioning, as short text and numbers; None for what was not given."""
        survey = self.survey
        wavelet = survey.wavelet if isinstance(survey.wavelet, str) else f"{survey.wavelet!r:.120}"
        settings = {
            "source": getattr(survey, "source", None),
            "wavelet": "sampled" if hasattr(survey.wavelet, "values") else wavelet,
            **{name: getattr(survey, name, None) for name in ("dt", "samples", "start", "sensor")},
            **{name: getattr(survey, name, None) for name in ("free_surface", "spreading")},
            "misfit": getattr(self.misfit, "__name__", str(self.misfit)),
            "normalize": self.normalize,
            "gain": self.gain if isinstance(self.gain, str) else float(self.gain),
            "trend_tolerance": None if self.trend is None else float(self.trend_tolerance),
            "mute": None if self.mute is None else str(self.mute),
            "time_power": None if self.time_power is None else float(self.time_power),
            "point_sources": bool(self.point_sources) or None,
        }
        for name in ("band", "window", "wavelet_window", "weights"):
            if (value := getattr(self, name)) is not None:
                settings[name] = np.asarray(value, float).tolist() if np.size(value) <= 2 else "one for each trace"
        return settings


class Selection(NamedTuple):
    """The traces in use: their (traces, samples) data, rows in the input, numbers from 1, and weights."""

    data: np.ndarray
    rows: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray


def checked_traces(observed: FromFile | ArrayLike, survey: Survey | Survey2D) -> FromFile | np.ndarray:
    """What `read_traces` returns, as it is; or an array either way round, as (receivers, samples)."""
    expect("survey", survey, Survey, Survey2D)
    shape = survey.trace_count, survey.samples
    what = f"Bytes to prepare {shape[0]:,} traces of {shape[1]:,} samples"
    check_limit("max_memory_bytes", _BYTES_FOR_A_SAMPLE * math.prod(shape), what, "Use fewer, or resample them.")
    if isinstance(survey, Survey2D) and not isinstance(observed, FromFile):
        return flat_traces("observed", floats("observed", _unmasked(observed)), survey)
    if isinstance(observed, FromFile):
        _check_time_axis(observed, survey)
        data = observed.data
    else:
        data = np.atleast_2d(floats("observed", _unmasked(observed)))
        observed = data = data.T if data.shape == shape[::-1] != shape else data
    if data.shape != shape:
        raise InputError(
            f"observed: its shape is {data.shape}, but the survey has {shape[0]} receivers and {shape[1]} "
            "samples. Give one row for each receiver."
        )
    return observed


def _unmasked(values: ArrayLike) -> ArrayLike:
    """With NaN for masked samples, such as the gaps of a merged stream. What lies under a mask is not data."""
    if isinstance(values, list | tuple) and any(np.ma.is_masked(row) for row in values):
        return [_unmasked(row) for row in values]  # type: ignore[return-value]
    if np.ma.is_masked(values):
        return np.where(np.ma.asarray(values).mask, np.nan, np.asarray(values))
    return values


def _check_time_axis(traces: FromFile, survey: Survey | Survey2D) -> None:
    for name in ("dt", "start") if traces.dt else ():
        theirs, ours = getattr(traces, name), getattr(survey, name)
        if abs(theirs - ours) > 1e-4 * survey.dt:
            raise InputError(f"{name}: the traces have {theirs:g} s, but the survey has {ours:g} s. Make them agree.")


def select(record: Record, drop_dead: bool) -> Selection:
    """The traces that the user asks for. Dead ones must go where they would be scaled up or would bias a wavelet."""
    observed, count = record.observed, record.survey.trace_count
    numbers = getattr(observed, "numbers", np.arange(1, count + 1))
    if record.traces is not None and np.shape(record.traces) != (2,):
        raise InputError(f"traces: expected (first, last), counted from 1; got {record.traces!r}.")
    first, last = numbers[[0, -1]] if record.traces is None else (whole("traces", n) for n in np.ravel(record.traces))
    drop = [whole("drop", n) for n in np.ravel(record.drop)]
    if first > last or first < numbers[0] or max([last, *drop]) > numbers[-1]:
        raise InputError(
            f"traces {first} to {last}, drop {drop}: the traces are numbered {numbers[0]} to {numbers[-1]}. "
            "Choose among those."
        )
    weights = np.ones(count) if record.weights is None else floats("weights", record.weights)
    if weights.shape != (count,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"weights: expected {count} numbers of 0 or more, one for each trace.")
    rows = np.flatnonzero((numbers >= first) & (numbers <= last) & ~np.isin(numbers, drop) & (weights > 0))
    data = np.asarray(_unmasked(observed.data) if isinstance(observed, FromFile) else observed)[rows].astype(
        float, copy=False
    )
    if not (good := np.isfinite(data)).all():
        row, sample = np.argwhere(~good)[0]
        raise InputError(
            f"observed: trace {numbers[rows[row]]}, sample {sample + 1} is not finite, or is masked. Fill the gap, "
            "or drop the trace."
        )
    dead = np.ptp(data, axis=1) == 0
    if dead.all():
        raise InputError("observed: no trace that is left holds a signal. Check the data, traces, drop and weights.")
    if drop_dead and dead.any():
        warn(
            f"observed: dead traces are left out: trace {', '.join(map(str, numbers[rows[dead]]))}. List them in drop."
        )
        data, rows = data[~dead], rows[~dead]
    return Selection(data, rows, numbers[rows], weights[rows] / weights[rows].max())
