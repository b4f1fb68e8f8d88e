"""What the user says about their traces: the samples, the survey, and how they are to be compared."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, expect, floats
from jaxfwi.objective.trend import Profile
from jaxfwi.settings import check_limit
from jaxfwi.waves.simulate import Solver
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


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a `Problem` that concern its traces. That class says what each means.

    The survey and the bounds are a `Survey` and `Bounds`, or in two dimensions a `Survey2D` and `GridBounds`.
    """

    observed: FromFile | ArrayLike | None = None
    survey: Any = None
    bounds: Any = None
    solver: Solver | Callable[..., ArrayLike] | None = None
    _: KW_ONLY
    traces: ArrayLike | None = None
    drop: ArrayLike = ()
    band: ArrayLike | None = None
    normalize: str | None = None
    misfit: str | Callable[..., ArrayLike] = "l2"
    window: ArrayLike | None = None
    weights: ArrayLike | None = None
    gain: float | str = 1.0
    wavelet_window: ArrayLike | None = None
    trend: Profile | None = None
    trend_tolerance: float = 0.03
    offset_range: ArrayLike | None = None
    mute: ArrayLike | Sequence[ArrayLike] | None = None
    time_power: float | None = None
    point_sources: bool | None = field(default=None, metadata={"saved_as_default": False})


def is_own(solver: object) -> bool:
    """Whether a solver is the user's function. A class is not: it is one of ours whose parentheses were forgotten."""
    return callable(solver) and not isinstance(solver, type)


def normalizes(record: Record) -> bool:
    """Whether every trace is given the same energy."""
    return bool(record.normalize) or record.misfit == "correlation"


def recorded_settings(record: Record) -> dict[str, object]:
    """The survey and the conditioning as short text and numbers, with None for what was not given."""
    survey = record.survey
    of_the_survey = "source", "wavelet", "dt", "samples", "start", "sensor", "free_surface", "spreading"
    settings = {name: getattr(survey, name, None) for name in of_the_survey} | {
        "wavelet": "sampled" if hasattr(survey.wavelet, "values") else f"{survey.wavelet!s:.120}",
        "misfit": getattr(record.misfit, "__name__", record.misfit),
        "normalize": record.normalize,
        "gain": record.gain if isinstance(record.gain, str) else float(record.gain),
        "trend_tolerance": None if record.trend is None else float(record.trend_tolerance),
        "mute": None if record.mute is None else str(record.mute),
        "point_sources": bool(record.point_sources) or None,
    }
    for name in ("time_power", "band", "window", "wavelet_window", "weights"):
        if (value := getattr(record, name)) is not None:
            settings[name] = np.asarray(value, float).tolist() if np.size(value) <= 2 else "one for each trace"
    return settings


def checked_traces(observed: FromFile | ArrayLike, survey: Survey | Survey2D) -> FromFile | np.ndarray:
    """What `read_traces` returns, as it is; or an array either way round, as (receivers, samples)."""
    expect("survey", survey, Survey, Survey2D)
    shape = survey.trace_count, survey.samples
    what = f"Bytes to prepare {shape[0]:,} traces of {shape[1]:,} samples"
    check_limit("max_memory_bytes", _BYTES_FOR_A_SAMPLE * math.prod(shape), what, "Use fewer, or resample them.")
    if isinstance(observed, FromFile):
        data = observed.data
        for name in ("dt", "start") if observed.dt else ():
            if abs((theirs := getattr(observed, name)) - (ours := getattr(survey, name))) > 1e-4 * survey.dt:
                raise InputError(
                    f"{name}: the traces have {theirs:g} s, but the survey has {ours:g} s. Make them agree."
                )
    else:
        data = floats("observed", unmasked(observed))
        data = flat_traces("observed", data, survey) if isinstance(survey, Survey2D) else np.atleast_2d(data)
        observed = data = data.T if data.shape == shape[::-1] != shape else data
    if data.shape != shape:
        raise InputError(
            f"observed: its shape is {data.shape}, but the survey has {shape[0]} receivers and {shape[1]} "
            "samples. Give one row for each receiver."
        )
    return observed


def unmasked(values: object) -> object:
    """With NaN for masked samples, such as the gaps of a merged stream. What lies under a mask is not data."""
    if isinstance(values, list | tuple) and any(map(np.ma.is_masked, values)):
        return list(map(unmasked, values))
    return np.ma.array(values, dtype=float).filled(np.nan) if np.ma.is_masked(values) else values
