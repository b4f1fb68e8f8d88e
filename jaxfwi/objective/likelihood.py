"""How much a residual of traces says: its loss, and how many independent values it holds."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxfwi.objective import misfits
from jaxfwi.objective.comparison import Comparison
from jaxfwi.objective.findings import Limits
from jaxfwi.objective.noise import Noise, Piece
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.source import power_of
from jaxfwi.objective.term import Likelihood
from jaxfwi.objective.trend import Trend, trend_within
from jaxfwi.signals.filters import smoothed

_USUALLY_SHARED = 3.0  # traces of a field record's residual make one independent one

Counted = tuple[np.ndarray, float]  # a residual as complex (traces, frequencies), and the values that those hold


class TraceLikelihood(Likelihood):
    """Least squares; or for the L1 misfit, least absolute values. Each subclass adds its model of `noise`.

    Attributes:
        trend_weight: makes the sum of squares of a trend's deviations a χ².
    """

    limits = Limits()

    def __init__(self, comparison: Comparison) -> None:
        self.observed, self._by_l1 = comparison.observed, comparison.misfit is misfits.l1
        self.least_squares = self._by_l1 or comparison.misfit in misfits.SUMS_OF_SQUARES
        self.trend_weight = comparison.trend.samples**0.5 if comparison.trend else 0.0

    def loss(self, data: np.ndarray) -> np.ndarray:
        return abs(data).sum(axis=-1) / np.abs(self.observed).sum() if self._by_l1 else super().loss(data)

    def weights(self, data: np.ndarray) -> np.ndarray:
        if not self._by_l1:
            return super().weights(data)
        # Iteratively reweighted least squares, with a floor so that no weight is huge.
        weights = abs(data).clip(min=abs(data).mean() / 4 + 1e-12) ** -0.5
        return weights * (2 * ((weights * data) ** 2).sum() + 1e-20) ** -0.5


class SpreadLikelihood(TraceLikelihood):
    """Of traces along a spread. What a model leaves of a field record is mostly waves, such as those scattered from the
    side. Neighbouring traces share those, so they count for few independent values.

    Args:
        count: reads a (traces, values) residual as if its traces were independent.
        most_shared: while layers are being added, at most so many traces count as one.
    """

    def __init__(
        self,
        traces: Selection,
        comparison: Comparison,
        count: Callable[[np.ndarray], Counted],
        floor: float,
        most_shared: float = np.inf,
    ) -> None:
        super().__init__(comparison)
        self._traces, self._count, self.floor, self._most_shared = traces, count, floor, most_shared

    @cached_property
    def independent(self) -> float:  # type: ignore[override]
        return self._count(self.observed)[1] / _USUALLY_SHARED

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        shared, values = self.shared_by(data)
        count = max(values / min(shared, self._most_shared if uniform_energy else np.inf), 8)
        plain = shared < self.limits.shared_by_noise
        return Noise.of(data, Piece((1, data.size), count, self.floor), plain, self.trend_weight)

    def shared_by(self, data: np.ndarray) -> tuple[float, float]:
        """How many traces of a data residual make one independent one, which is near 1 for noise; and how many values
        it would hold if they shared nothing."""
        (rows, values), geometry = self._count(data.reshape(self.observed.shape)), self._traces.geometry
        order = np.lexsort((geometry.receiver_depths, geometry.offsets))
        spreads = [rows[order[own[order]]] for own in self._traces.membership]
        energies = [power_of(spread).sum() + 1e-300 for spread in spreads]
        return float(np.average(list(map(redundancy, spreads)), weights=energies)), values


def counted_in_time(period: float, residual: np.ndarray) -> Counted:
    """A (traces, samples) residual holds twice its bandwidth times its duration. The `period` is in samples."""
    spectra, energy = np.fft.rfft(residual), smoothed(residual**2, round(2 * period))
    return spectra, 2 * filled(power_of(spectra).sum(axis=0)) * filled(energy) / energy.shape[1]


def trend_of(traces: Selection, duration: float, legs: int, independent_traces: float) -> Trend | None:
    """The problem's, for waves that cross each layer so many times in the record's `duration`.

    The data weigh against it as so many traces, each with twice its bandwidth times its length in values.
    """
    if (record := traces.record).trend is None:
        return None
    samples = 2 * filled(traces.spectrum) * independent_traces
    return trend_within(record.trend, record.trend_tolerance, record.bounds, traces.period, duration / legs, samples)


def filled(energy: np.ndarray) -> float:
    """Over how many of its entries an energy is spread, in effect: (Σe)²/Σe²."""
    return float(energy.sum() ** 2 / ((energy**2).sum() + 1e-300))


def redundancy(rows: np.ndarray) -> float:
    """(1 + ρ)/(1 − ρ) for the ρ of `correlation_along`: how many rows make one independent one."""
    shared = correlation_along(rows)
    return min((1 + shared) / (1 - shared), max(len(rows), 1))


def correlation_along(rows: np.ndarray) -> float:
    """Between neighbouring rows of a complex array, whatever its phase, and beyond chance."""
    if len(rows) < 3:
        return 0.0
    products = rows[1:] * rows[:-1].conj()
    beyond_chance = power_of(products.sum(axis=0)) - power_of(products).sum(axis=0)
    power = power_of(rows).sum(axis=0) * (1 - 1 / len(rows)) + 1e-300
    return float(np.sqrt(np.clip((beyond_chance / power).sum() / power.sum(), 0, 0.99)))
