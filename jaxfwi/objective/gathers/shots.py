"""The observed traces of a gather, and what they say about themselves: their band and their period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxfwi.errors import InputError, floats
from jaxfwi.objective.conditioning import checked_band
from jaxfwi.objective.record import Record, select
from jaxfwi.signals.filters import Band, mean_spectrum
from jaxfwi.signals.ridges import Wavefield
from jaxfwi.waves.survey import Survey, wavelet_of

_WEAKEST_POWER = 3e-3  # of the peak: the default band ends where the data are weaker than this
_ABOVE_NOISE = 3.0  # or where they are less than this many times the white noise's power
FEWEST_TRACES = 3  # of a shot, for a wavelet to be estimated: with fewer, it could explain them with any model


@dataclass(frozen=True)
class Style:
    """How the traces of one kind of wave are compared.

    Attributes:
        wavelet_span: of an estimated wavelet, in periods from time zero.
        time_power: samples are weighted by time to this power. 1 undoes spreading, and 2 typical losses too.
        whitening, spreading: and by these powers of the data's inverse mean spectrum, and of the offset.
        legs: how many times the waves cross each layer.
        most_shared: while layers are being added, at most so many traces count as one.
    """

    wavelet_span: tuple[float, float]
    time_power: float = 0.0
    whitening: float = 0.0
    spreading: float = 0.0
    legs: int = 1
    most_shared: float = 2.0


@dataclass(frozen=True, eq=False)
class Shots:
    """The traces in use.

    Attributes:
        data: (traces, samples) with a peak of 1. `peak` multiplies them back into their own units.
        survey: of these traces alone.
        rows, numbers: (traces,) their rows in the input, and their numbers from 1.
        weights: (traces,) the user's.
        offsets: (traces,) distances, m.
        shot: (traces,) the index of each trace's shot, from 0.
        band: what is compared, Hz.
        period: the data's mean period within it, s.
        time_zero: (traces,) about when each trace's source began, s.
        air: (traces, samples) the air wave that was taken out of the data, if any was.
        removed: the names of all that was taken out, such as "hum".
    """

    data: np.ndarray
    peak: float
    survey: Survey
    rows: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    shot: np.ndarray
    band: Band
    period: float
    time_zero: np.ndarray
    air: np.ndarray | None = None
    removed: tuple[str, ...] = ()

    @classmethod
    def of(cls, record: Record) -> Shots:
        whole = record.survey
        data, rows, numbers, weights = select(record, drop_dead=True)
        near = within_range(record, offsets := np.asarray(whole.offsets)[rows])
        data, rows, numbers, weights, offsets = (part[near] for part in (data, rows, numbers, weights, offsets))
        labels = None if whole.shots is None else np.asarray(whole.shots)[rows]
        in_file: Any = getattr(record.observed, "shots", None)
        if labels is None and len(np.unique(in_file)) > 1:
            labels = np.asarray(in_file)[rows]
        survey = replace(whole, receivers=whole.receivers[rows], offsets=offsets, shots=labels)
        shot = np.zeros(len(rows), int) if labels is None else np.unique(labels, return_inverse=True)[1]
        peak = float(np.abs(data).max())

        data = (data - np.median(data, axis=1, keepdims=True)) / peak
        frequency, power = mean_spectrum(data / np.linalg.norm(data, axis=1, keepdims=True), survey.dt)
        band = _band(checked_band(record.band, survey.dt), frequency, power)
        inside = np.linspace(*band, 64)
        period = 1 / np.average(inside, weights=np.interp(inside, frequency, power) + 1e-300)
        zero = np.full(len(rows), 0.0 if survey.wavelet == "estimate" else wavelet_of(survey).span[0])
        return cls(data, peak, survey, rows, numbers, weights, offsets, shot, band, period, zero)

    @cached_property
    def field(self) -> Wavefield:
        """The spectra within the band, with none of the weights of any comparison."""
        return Wavefield.of(self.data, self.survey.dt, self.offsets, self.shot, self.band)

    @property
    def count(self) -> int:
        return int(self.shot.max()) + 1

    @property
    def membership(self) -> np.ndarray:
        """(shots, traces) 1 where a trace belongs to a shot."""
        return np.eye(self.count)[self.shot].T

    @property
    def distances(self) -> np.ndarray:
        """(traces,) straight from the source to each receiver, m."""
        return np.hypot(self.offsets, self.survey.receivers - self.survey.source)

    @property
    def can_estimate_wavelet(self) -> bool:
        """Whether every shot has enough traces."""
        return bool(np.bincount(self.shot).min() >= FEWEST_TRACES)

    def shared_by(self, rows: np.ndarray) -> float:
        """How many traces of complex (traces, frequencies) make one independent one."""
        order = np.lexsort((self.survey.receivers, self.offsets, self.shot))
        spreads = [rows[order][self.shot[order] == index] for index in range(self.count)]
        energies = [(np.abs(spread) ** 2).sum() + 1e-300 for spread in spreads]
        return float(np.average([redundancy(spread) for spread in spreads], weights=energies))


def redundancy(rows: np.ndarray) -> float:
    """(1 + ρ)/(1 − ρ) for the correlation ρ between neighbouring rows of a complex array, whatever its phase."""
    if len(rows) < 3:
        return 1.0
    products = rows[1:] * rows[:-1].conj()
    by_chance = (np.abs(products) ** 2).sum(axis=0)
    power = (np.abs(rows) ** 2).sum(axis=0) * (1 - 1 / len(rows))
    squared = ((np.abs(products.sum(axis=0)) ** 2 - by_chance) / (power + 1e-300)).sum() / (power.sum() + 1e-300)
    shared = np.sqrt(np.clip(squared, 0, 0.99))
    return float(min((1 + shared) / (1 - shared), len(rows)))


def within_range(record: Record, offsets: np.ndarray) -> np.ndarray:
    """(traces,) whether each is within the problem's `offset_range`."""
    if record.offset_range is None:
        return np.ones(len(offsets), bool)
    ends = floats("offset_range", record.offset_range)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"offset_range: expected (nearest, farthest) in m, from 0 up; got {record.offset_range!r}.")
    if not (inside := (offsets >= ends[0]) & (offsets <= ends[1])).any():
        raise InputError(
            f"offset_range: no trace lies between {ends[0]:g} and {ends[1]:g} m. The offsets run from "
            f"{offsets.min():g} to {offsets.max():g} m."
        )
    return inside


def _band(given: Band | None, frequency: np.ndarray, power: np.ndarray) -> Band:
    """The user's band, with any open side closed where the data fade. The solver pays for every frequency."""
    white_noise = np.median(power[len(power) // 2 :])
    threshold = min(max(_WEAKEST_POWER, _ABOVE_NOISE * white_noise), 0.25)
    weak = np.r_[0, np.flatnonzero(power < threshold), len(power) - 1]
    peak = int(np.clip(power.argmax(), 1, len(power) - 2))
    lowest, highest = max(frequency[weak[weak < peak].max()], frequency[peak] / 5), frequency[weak[weak > peak].min()]
    low, high = given or (0, np.inf)
    if high == np.inf:
        high = min(max(highest, 2 * low), 0.9 * frequency[-1])
    return float(low or min(lowest, high / 2)), float(high)
