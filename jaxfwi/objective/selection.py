"""The traces in use, and what they say about themselves: their band, their period and their geometry.

Every kind of survey starts from this one record, whether its waves are plane, from a point or along a line.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from jaxfwi.errors import InputError, floats, warn, whole
from jaxfwi.objective.findings import FittedTraces
from jaxfwi.objective.record import FromFile, Record, normalizes, recorded_settings, unmasked
from jaxfwi.signals.filters import Band, mean_spectrum
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D, positions_of, shots_of
from jaxfwi.waves.wavelets import SampledWavelet

FEWEST_TRACES = 3  # of a shot, for its wavelet to be estimated: with fewer, that could explain them with any model
_WEAKEST_POWER = 3e-3  # of the peak: the default band ends where the data are weaker than this
_ABOVE_NOISE = 3.0  # or where they are less than this many times the white noise's power


class TraceGeometry(NamedTuple):
    """(traces,) arrays: horizontal `offsets`, which have a sign only on a line, and depths, m; and each trace's shot,
    counted from 0."""

    offsets: np.ndarray
    source_depths: np.ndarray
    receiver_depths: np.ndarray
    shot: np.ndarray

    @classmethod
    def of(cls, survey: Survey | Survey2D) -> TraceGeometry:
        if isinstance(survey, Survey2D):
            source_x, source_z, receiver_x, receiver_z = positions_of(survey)
            return cls(receiver_x - source_x, source_z, receiver_z, shots_of(survey).shot)
        zeros = 0 * survey.receivers
        offsets, labels = (zeros if given is None else given for given in (survey.offsets, survey.shots))
        return cls(offsets, zeros + survey.source, survey.receivers, np.unique(labels, return_inverse=True)[1])


@dataclass(frozen=True, eq=False)
class Selection:
    """The traces that are compared.

    Attributes:
        survey: a `Survey` or a `Survey2D` of these traces alone.
        data: (traces, samples) with a peak of 1. `peak` multiplies them back into their own units.
        rows, numbers: (traces,) their rows in the input, and their numbers from 1.
        weights: (traces,) the user's, of which the greatest is 1.
        time_zero: (traces,) about when each trace's source began, s. It is 0 until an unknown source is timed.
        spectrum: (frequencies,) their mean power at the frequencies of a real FFT, with a peak of 1.
        band: the user's, with any open side closed where the data fade, Hz.
        period: the data's mean period within that band, s.
    """

    record: Record
    survey: Any
    data: np.ndarray
    peak: float
    rows: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray
    time_zero: np.ndarray
    spectrum: np.ndarray
    band: Band
    period: float

    def __getitem__(self, kept: np.ndarray) -> Self:
        """Some of the traces, by a mask or by their indices."""
        each = {name: getattr(self, name)[kept] for name in ("data", "rows", "numbers", "weights", "time_zero")}
        return replace(self, survey=_survey_of(self.survey, kept), **each)

    @cached_property
    def geometry(self) -> TraceGeometry:
        return TraceGeometry.of(self.survey)

    @property
    def offsets(self) -> np.ndarray:
        return self.geometry.offsets

    @property
    def shot(self) -> np.ndarray:
        return self.geometry.shot

    @property
    def distances(self) -> np.ndarray:
        """(traces,) straight from the source to each receiver, m."""
        return np.hypot(self.offsets, self.geometry.receiver_depths - self.geometry.source_depths)

    @property
    def deepest(self) -> float:
        """The depth of the deepest source or receiver, m."""
        return float(np.max(self.geometry[1:3]))

    @property
    def membership(self) -> np.ndarray:
        """(shots, traces) whether a trace belongs to a shot."""
        return np.unique(self.shot)[:, None] == self.shot

    @property
    def estimates_wavelet(self) -> bool:
        return self.record.survey.wavelet == "estimate"

    @property
    def can_estimate_wavelet(self) -> bool:
        """Whether every shot has enough traces."""
        return bool(np.bincount(self.shot).min() >= FEWEST_TRACES)

    @property
    def settings(self) -> dict[str, object]:
        return {"traces": f"{len(self.rows)} of {self.record.survey.trace_count}"} | recorded_settings(self.record)

    def shown(
        self,
        time: np.ndarray,
        observed: np.ndarray,
        modelled: np.ndarray,
        wavelet: SampledWavelet | None,
        gain: float | None,
    ) -> FittedTraces:
        """A fit to these traces, as a result holds it. Plane waves have no offsets, and a line numbers its shots."""
        offsets, shots = getattr(self.survey, "offsets", self.offsets), getattr(self.survey, "shots", self.shot + 1)
        depths = self.geometry.receiver_depths
        return FittedTraces(
            time, observed, modelled, self.numbers, depths, offsets, shots, wavelet, gain, self.positions
        )

    @property
    def positions(self) -> np.ndarray | None:
        """(traces, 2) of each one's source and receiver along the line, m, if its file gives them."""
        ends = [getattr(self.record.observed, f"{end}_positions", None) for end in ("source", "receiver")]
        return None if any(end is None for end in ends) else np.array(ends).T[self.rows]


def select(record: Record) -> Selection:
    """The traces that the user asks for, less any that are dead and would do harm."""
    observed, survey = record.observed, record.survey
    numbers = getattr(observed, "numbers", np.arange(1, survey.trace_count + 1))
    weights = np.ones(len(numbers)) if record.weights is None else floats("weights", record.weights)
    if weights.shape != numbers.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"weights: expected {len(numbers)} numbers of 0 or more, one for each trace.")
    offsets = np.abs(TraceGeometry.of(survey).offsets)
    rows = np.flatnonzero(_asked_for(record, numbers) & (weights > 0) & _within_range(record, offsets))
    data = np.asarray(unmasked(observed.data) if isinstance(observed, FromFile) else observed)[rows]
    data = data.astype(float, copy=False)
    if not (finite := np.isfinite(data)).all():
        row, sample = np.argwhere(~finite)[0]
        raise InputError(
            f"observed: trace {numbers[rows[row]]}, sample {sample + 1} is not finite, or is masked. Fill the gap, "
            "or drop the trace."
        )
    if (dead := np.ptp(data, axis=1) == 0).all():
        raise InputError("observed: no trace that is left holds a signal. Check the data, traces, drop and weights.")
    # Silence is information only for plane waves of a known wavelet, whose traces are compared at their own sizes.
    is_plane = getattr(survey, "offsets", 0) is None
    if dead.any() and (not is_plane or normalizes(record) or survey.wavelet == "estimate"):
        warn(
            f"observed: dead traces are left out: trace {', '.join(map(str, numbers[rows[dead]]))}. List them in drop."
        )
        data, rows = data[~dead], rows[~dead]
    if not is_plane and getattr(survey, "shots", 0) is None and len(np.unique(getattr(observed, "shots", 0))) > 1:
        survey = replace(survey, shots=vars(observed)["shots"])

    data /= (peak := max(data.max(), -data.min()))
    spectrum = spectrum_of_traces(data)
    band = closed_band(checked_band(record), survey, spectrum)
    inside = np.linspace(*band, 64)
    power = np.interp(inside, np.fft.rfftfreq(survey.samples, survey.dt), spectrum)
    return Selection(
        record,
        _survey_of(survey, rows),
        data,
        peak,
        rows,
        numbers[rows],
        weights[rows] / weights[rows].max(),
        np.full(len(rows), getattr(survey.wavelet, "span", [0.0])[0]),
        spectrum,
        band,
        1 / np.average(inside, weights=power + 1e-300),
    )


def spectrum_of_traces(data: np.ndarray) -> np.ndarray:
    """(frequencies,) the mean power of (traces, samples) that each count alike, with a peak of 1."""
    return mean_spectrum(data, 1, 1 / (data.var(axis=1) + 1e-200))[1]


def checked_band(record: Record) -> Band:
    """As the user gave it. 0 and infinity leave a side open."""
    corners, dt = floats("band", (0, np.inf) if record.band is None else record.band), record.survey.dt
    if corners.shape != (2,) or not 0 <= corners[0] < corners[1]:
        raise InputError(f"band: expected (low, high) in Hz, with 0 ≤ low < high; got {record.band!r}.")
    if (highest := corners[np.isfinite(corners)][-1]) > 0.5 / dt:
        raise InputError(
            f"band: {highest:g} Hz is above {0.5 / dt:g} Hz, the most that dt = {dt:g} s can hold. Is dt in "
            "ms? Check the units, or lower the band."
        )
    return float(corners[0]), float(corners[1])


def closed_band(given: Band, survey: Survey, power: np.ndarray) -> Band:
    """A band with any open side closed where a spectrum's `power` fades. A solver pays for every frequency."""
    frequency, white_noise = np.fft.rfftfreq(survey.samples, survey.dt), np.median(power[len(power) // 2 :])
    weak = np.r_[0, np.flatnonzero(power < np.clip(_ABOVE_NOISE * white_noise, _WEAKEST_POWER, 0.25)), len(power) - 1]
    peak = max(min(int(power.argmax()), len(power) - 2), 1)
    lowest = max(frequency[weak[weak < peak].max()], frequency[peak] / 5)
    low, high = given
    if high == np.inf:
        high = min(max(frequency[weak[weak > peak].min(initial=len(power) - 1)], 2 * low), 0.9 * frequency[-1])
    return float(low or min(lowest, high / 2)), float(high)


def _asked_for(record: Record, numbers: np.ndarray) -> np.ndarray:
    """(traces,) whether each is among the problem's `traces`, and not in its `drop`."""
    if record.traces is not None and np.shape(record.traces) != (2,):
        raise InputError(f"traces: expected (first, last), counted from 1; got {record.traces!r}.")
    first, last = numbers[[0, -1]] if record.traces is None else (whole("traces", n) for n in np.ravel(record.traces))
    drop = [whole("drop", n) for n in np.ravel(record.drop)]
    if first > last or first < numbers[0] or max([last, *drop]) > numbers[-1]:
        raise InputError(
            f"traces {first} to {last}, drop {drop}: the traces are numbered {numbers[0]} to {numbers[-1]}. "
            "Choose among those."
        )
    return (numbers >= first) & (numbers <= last) & ~np.isin(numbers, drop)


def _within_range(record: Record, offsets: np.ndarray) -> np.ndarray:
    """(traces,) whether each is within the problem's `offset_range`."""
    ends = floats("offset_range", (0, np.inf) if record.offset_range is None else record.offset_range)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"offset_range: expected (nearest, farthest) in m, from 0 up; got {record.offset_range!r}.")
    if not (inside := (offsets >= ends[0]) & (offsets <= ends[1])).any():
        raise InputError(
            f"offset_range: no trace lies between {ends[0]:g} and {ends[1]:g} m. The offsets run from "
            f"{offsets.min():g} to {offsets.max():g} m."
        )
    return inside


def _survey_of(survey: Survey | Survey2D, rows: np.ndarray) -> Survey | Survey2D:
    """The survey of some of its traces."""
    if isinstance(survey, Survey2D):
        return replace(survey, **dict(zip(POSITIONS, positions_of(survey)[:, rows], strict=True)))
    listed = {name: getattr(survey, name) for name in ("receivers", "offsets", "shots")}
    return replace(survey, **{name: values[rows] for name, values in listed.items() if values is not None})
