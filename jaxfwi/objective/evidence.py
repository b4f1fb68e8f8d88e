"""What an inversion needs of any kind of data.

A new kind subclasses `Evidence`. It must give `name`, `size`, `period`, `residuals` and `horizon`. Every other member
has a default, so those five are enough for every search, for growth, intervals and sampling, and for a verdict.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from jaxfwi.earth.model import LayeredModel, as_batch, depth_at
from jaxfwi.earth.protocols import NUDGE, Space
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.objective.findings import Finding, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.noise import Noise, Piece
from jaxfwi.objective.residuals import Residuals
from jaxfwi.optimize.protocol import Asking, Objective, Query

_FADED = 6.0  # periods of one-way time, below which data with no horizon are taken to see nothing
_STEP = 1e-3  # the largest relative change in a difference: well above float32 noise, and still linear


class Functions(NamedTuple):
    """Of (n, dimensions) points. `values` gives (n,) misfits; `gradients` gives each followed by its gradient."""

    values: Objective
    gradients: Objective | None


@runtime_checkable
class Evidence(Protocol):
    """Some data, with the physics that predicts them.

    Attributes:
        name: what messages call them, as in "the checkshots".
        size: how many values a residual has.
        period: the data's unit of time, s: about the shortest travel time across a layer that matters to them.
        floor: the share of their energy that even the true model leaves. No noise is taken to be weaker.
        cheap_jacobian: whether `jacobian` costs only a few models. If not, growth takes differences.
        least_squares: whether the misfit is least where `loss` is. If not, growth ends with a simplex.
        fixes_averages: whether the data give the average velocity to a depth, and not only times and contrasts.
        resolves_beds: whether they show deep beds as finely as shallow ones, as reflections do.
        solver: what a result names as its forward model.
        limits: where the verdict draws its lines.
    """

    name: str
    size: int
    period: float
    floor: float = 1e-6
    cheap_jacobian: bool = False
    least_squares: bool = True
    fixes_averages: bool = True
    resolves_beds: bool = False
    solver: object = "its own forward model"
    limits: Limits = Limits()

    @abstractmethod
    def residuals(self, models: LayeredModel) -> Residuals:
        """Of a batch with any number of layers, some of which may have no thickness."""

    @abstractmethod
    def horizon(self, model: LayeredModel) -> float:
        """The depth below which nothing affects the data, m. Infinity if their sensitivity only fades."""

    # What searches call.

    def misfit(self, model: LayeredModel) -> Any:
        """Of a model, or (models,) of a batch, that a user asks about."""
        misfits = self.residuals(as_batch(model)).misfit
        return misfits if model.batch_shape else float(misfits[0])

    def functions(self, space: Space[LayeredModel]) -> Functions:
        """What an optimiser minimises, over that space."""

        def values(points: np.ndarray) -> np.ndarray:
            return self.residuals(space.decode(points)).misfit

        def gradients(points: np.ndarray) -> np.ndarray:
            here = values(points)[:, None]
            beside = np.array([self.residuals(space.nudged(point)).misfit for point in points])
            return np.hstack([here, (beside - here) / NUDGE])

        return Functions(values, gradients)

    # What least squares calls.

    def padded(self, models: LayeredModel) -> LayeredModel:
        """The same earths, in one of the few counts of layers for which the solver is compiled."""
        return models

    def jacobian(self, model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
        """(n, terms) the derivatives of `Residuals.terms`, towards each of n models that are a `NUDGE` away."""
        (row,), arrays = to_rows(model)
        directions = directions_to(model, nudged)
        largest = np.abs(directions / np.where(row == 0, np.inf, row)).max(axis=1, keepdims=True)
        steps = _STEP / np.where(largest, largest, 1)
        terms = self.residuals(from_rows(np.vstack([row, row + steps * directions]), arrays)).terms
        return (terms[1:] - terms[0]) / steps

    def loss(self, data: np.ndarray) -> np.ndarray:
        """(...) what least squares minimises, of (..., size) data residuals."""
        return np.asarray((data**2).sum(axis=-1))

    def weights(self, data: np.ndarray) -> np.ndarray:
        """(size,) under which the sum of squares has the gradient of log `loss`, near this data residual."""
        return np.full(self.size, (data @ data + 1e-20) ** -0.5)

    def reweighted(self, data: np.ndarray) -> Evidence:
        """With its pieces weighted by the independent values that each has in this data residual."""
        return self

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """The noise, as read from the data residual of a model that fits.

        A sequence whose neighbours correlate by ρ has one independent value in every (1 + ρ)/(1 − ρ).

        Args:
            uniform_energy: the energy that a uniform earth leaves, given only while layers are being added.
                Whatever in the residual looks like signal is then put down to missing layers, and not to noise.
        """
        beyond_chance = max(data[1:] @ data[:-1] / (data @ data + 1e-300) - 2 / np.sqrt(self.size), 0)
        shared = (1 + beyond_chance) / (1 - beyond_chance)
        count = self.size if uniform_energy else self.size / shared
        return Noise.of(data, Piece((1, self.size), count, self.floor), plain=shared < self.limits.shared_by_noise)

    # What growth calls.

    @property
    def parts(self) -> tuple[Evidence, ...]:
        """The separate pieces, of which the first decides how layers are grown."""
        return (self,)

    @property
    def exact(self) -> Evidence:
        """The same data, on a solver that has no grid."""
        return self

    @property
    def guide(self) -> Evidence:
        """The same data, compared in the way whose misfit has the fewest minima."""
        return self

    @property
    def shortest_period(self) -> float:
        """In the data, s. It sets the thinnest bed that they can resolve."""
        return self.period / 2

    @property
    def longest_period(self) -> float:
        """In the data, s. It sets how deep surface waves feel."""
        return 2 * self.period

    @property
    def independent(self) -> float:
        """About how many independent values a residual will have, before any is seen."""
        return self.size

    @property
    def held(self) -> tuple[float, float, float] | None:
        """If the data measure Q: the frequency at which velocities hold, and the band over which Q is known, Hz."""
        return None

    @property
    def layers_resolved(self) -> int:
        """How many layers the data are known to tell apart, before any are fitted."""
        return 0

    def depth_range(self, model: LayeredModel) -> tuple[float, float]:
        """The depths between which a new interface would show in the data, m."""
        return 0.0, self.horizon(model)

    def only_noise(self, data: np.ndarray) -> bool:
        """Whether a data residual holds nothing that a better model might explain."""
        return self.noise(data).plain

    # What the verdict calls.

    @property
    def settings(self) -> dict[str, object]:
        """Short text and numbers, which are kept with a result."""
        return {self.name: f"{self.size} values"}

    def farthest_reach(self, model: LayeredModel) -> float:
        """The depth to which such data could see, however clean they were, m."""
        return depth if (depth := self.horizon(model)) < np.inf else depth_at(model, _FADED * self.period)

    def subsets(self) -> Iterator[dict[str, Evidence]]:
        """Ways to divide the data into named groups, each of which should ask for the same ground."""
        yield from ()

    def review(self, model: LayeredModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        """What is wrong with one model's fit, the gravest first; and its traces, if there are any to show."""
        remedy = "Check their units and the bounds, or allow more layers."
        if residuals.energy > self.limits.poor_fit:
            text = f"The model leaves {residuals.energy:.0%} of the energy of {self.name} unexplained. {remedy}"
            return Review([Finding(text, Severity.WRONG)])
        if not self.only_noise(residuals.data):
            return Review([Finding(f"What is left of {self.name} is systematic. {remedy}", Severity.INCOMPLETE)])
        return Review([])


def ask_residuals(evidence: Evidence, models: LayeredModel, phase: str) -> Asking[Residuals]:
    """Of a batch, through the driver, which puts the models of all runs that ask the same evidence in one call."""
    rows, arrays = to_rows(models)
    return (yield Query(rows, phase, proxy=_OfRows(evidence.residuals, arrays)))


@dataclass(frozen=True)
class _OfRows:
    residuals: Callable[[LayeredModel], Residuals]
    arrays: tuple[str, ...]

    def __call__(self, rows: np.ndarray) -> Residuals:
        return self.residuals(from_rows(rows, self.arrays))


def directions_to(model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
    """(n, values) the change of the model's row (see `earth.rows`) for a unit step towards each nudged model."""
    here, near = to_rows(model)[0], to_rows(nudged)[0]
    return (
        np.subtract(near, here, out=np.zeros(near.shape), where=near != here) / NUDGE
    )  # an infinite Q does not change
