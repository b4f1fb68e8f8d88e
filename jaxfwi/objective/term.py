"""A data term: one set of data, with all that an inversion needs of it. A problem's misfit joins one or several.

Its four parts each serve their own consumer.

    Forward      models to residuals, for every search
    Likelihood   how strong and how correlated the noise is, for least squares, intervals and sampling
    Resolution   the scales and depths to which the data see layers, for growth and the depth of investigation
    Checks       what is wrong with a finished fit, for quality control

`observations.py` is the plainest example.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.protocols import NUDGE, Model, Parameterisation
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.objective.differences import STEP, adaptive_jacobian, gradient_at
from jaxfwi.objective.findings import Limits, Review, Scrutiny
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.optimize.protocol import Asking, Objective, Query


class Functions(NamedTuple):
    """Of (n, dimensions) points. `values` gives (n,) misfits; `gradients` gives each followed by its gradient."""

    values: Objective
    gradients: Objective


class Forward(Protocol):
    """Predicts the data from models, and compares. Only `size` and `residuals` have no default.

    Attributes:
        size: how many values a data residual has.
        cheap_jacobian: whether `jacobian` costs only a few models. If not, growth takes its own differences.
    """

    size: int
    cheap_jacobian: bool = False

    @abstractmethod
    def residuals(self, models: Model) -> Residuals:
        """Of a batch of models, in NumPy; or in JAX, if they are being traced."""

    def misfit(self, models: Model) -> np.ndarray:
        """(models,) of a batch that a user asks about, which may lie outside the bounds."""
        return self.residuals(models).misfit

    def functions(self, parameterisation: Parameterisation) -> Functions:
        """What an optimiser minimises, as a function of points in the unit cube."""
        return with_differences(lambda points: self.residuals(parameterisation.to_model(points)).misfit)

    def padded(self, models: Model) -> Model:
        """The same earths, in one of the few counts of layers for which the solver is compiled."""
        return models

    def jacobian(self, model: Model, nudged: Model) -> np.ndarray:
        """(n, residuals) the derivatives of `Residuals.vector`, towards each of n models that are a `NUDGE` away."""

        def after(step: float) -> np.ndarray:
            moved = jax.tree.map(lambda here, near: here + step * direction_to(here, near), model, nudged)
            return self.residuals(moved).vector

        return (after(STEP) - after(-STEP)) / (2 * STEP)


class Likelihood(Protocol):
    """Weighs a data residual r (size,). By default the loss is Σr², and the noise's level is read from r.

    Attributes:
        independent: about how many independent values a residual will have, before any is seen.
        floor: the loss that even the true model leaves. No noise is taken to be weaker.
        stated: the loss that the data's own error bars promise, if it is a χ²; otherwise 0.
        least_squares: whether the misfit is least where the loss is. If not, growth ends with a simplex.
    """

    independent: float
    floor: float = 1e-6
    stated: float = 0.0
    least_squares: bool = True

    @abstractmethod
    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """The noise, as read from the data residual of a model that fits.

        Args:
            uniform_energy: the energy that a uniform earth leaves, given only while layers are being added.
                Whatever in the residual looks like signal is then put down to missing layers, and not to noise.
        """

    def only_noise(self, data: np.ndarray) -> bool:
        """Whether a data residual holds nothing that a better model might explain."""
        return self.noise(data).plain

    def loss(self, data: np.ndarray) -> np.ndarray:
        """(...) what least squares minimises, of (..., size) data residuals."""
        return (data**2).sum(axis=-1)

    def weights(self, data: np.ndarray) -> np.ndarray:
        """(size,) the w for which Σ(w r)² has the gradient of log `loss`, near this data residual."""
        unit = self.loss(np.ones(len(data))) / len(data)  # the loss may be any multiple of Σr²
        return np.ones(len(data)) * (unit / (self.loss(data) + 1e-20)) ** 0.5


class Checks(Protocol):
    """Quality control of a finished fit. `limits` say where it draws its lines."""

    limits: Limits = Limits()

    @abstractmethod
    def review(self, model: Model, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        """What is wrong with one model's fit, the gravest first; and the fit itself, for the result to show."""

    def subsets(self) -> Iterator[dict[str, DataTerm]]:
        """Ways to divide the data into named groups, each of which should ask for the same ground."""
        yield from ()

    def stretches(self) -> Iterator[list[DataTerm]]:
        """Ways to divide the data into parts that see different stretches of the line."""
        yield from ()


@dataclass(frozen=True, eq=False)
class DataTerm:
    """One set of data, or several that `joint.joined` has made one.

    Attributes:
        name: what messages call the data, as in "the checkshots".
        solver: what a result names as its forward model.
        settings: short text and numbers, which are kept with a result.
        joins: the terms that it was joined from, if it was.
        below: gives the same data below a frequency in Hz, for a multiscale search; None if they have no frequencies.
        black_box: whether a function of the user's predicts any of the data. It may be rough, or even random.
        make_exact, make_guide: build those two variants, where they differ from the term itself.
    """

    name: str
    forward: Forward
    likelihood: Likelihood
    checks: Checks
    resolution: Resolution
    solver: object
    settings: Mapping[str, object] = field(default_factory=dict)
    joins: tuple[DataTerm, ...] = ()
    make_exact: Callable[[], DataTerm] | None = None
    make_guide: Callable[[], DataTerm] | None = None
    below: Callable[..., DataTerm] | None = None
    black_box: bool = False

    @property
    def parts(self) -> tuple[DataTerm, ...]:
        """The separate sets of data, of which the first decides how layers are grown."""
        return self.joins or (self,)

    @cached_property
    def exact(self) -> DataTerm:
        """The same data, on a solver that has no grid."""
        return self.make_exact() if self.make_exact else self

    @cached_property
    def guide(self) -> DataTerm:
        """The same data, compared in the way whose misfit has the fewest minima."""
        return self.make_guide() if self.make_guide else self


def jacobian_at(data_term: DataTerm, parameterisation: Parameterisation, point: np.ndarray) -> np.ndarray:
    """(dimensions, residuals) the derivatives of `Residuals.vector` along each axis of the unit cube."""
    forward, to_model = data_term.forward, parameterisation.to_model
    if data_term.black_box:
        return adaptive_jacobian(lambda points: forward.residuals(forward.padded(to_model(points))).vector, point)
    return forward.jacobian(forward.padded(to_model(point)), forward.padded(parameterisation.nudged(point)))


def noise_level(likelihood: Likelihood, loss: np.ndarray) -> np.ndarray:
    """The loss that noise is taken to account for: all that is left, and no less than the error bars promise."""
    return loss + (likelihood.stated - loss) * (loss < likelihood.stated) + likelihood.floor


def least_squares_weights(likelihood: Likelihood, data: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """The weights w for which Σ(w r)² has the gradient of log[loss(data) (1 + ‖priors‖²)], near these residuals.

    r is the data residual followed by the `priors`, which are departures from a trend or from any other expectation.
    """
    return np.append(likelihood.weights(data), np.full(len(priors), (1 + priors @ priors) ** -0.5))


def with_differences(values: Objective) -> Functions:
    """A function of points, with its gradient by central differences."""
    return Functions(values, lambda points: np.column_stack([values(points), [gradient_at(values, p) for p in points]]))


def ask_residuals(forward: Forward, models: LayeredModel, phase: str) -> Asking[Residuals]:
    """Of a batch, through the driver, which puts the models of all runs that ask the same data in one call."""
    rows, arrays = to_rows(models)
    return (yield Query(rows, phase, proxy=_OfRows(forward.residuals, arrays)))


@dataclass(frozen=True)
class _OfRows:
    residuals: Callable[[LayeredModel], Residuals]
    arrays: tuple[str, ...]

    def __call__(self, rows: np.ndarray) -> Residuals:
        return self.residuals(from_rows(rows, self.arrays))


def direction_to(here: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The change of an array for a unit step towards values that are a `NUDGE` away. An infinite Q does not change."""
    return np.subtract(near, here, out=np.zeros(near.shape), where=near != here) / NUDGE


def directions_to(model: LayeredModel, nudged: LayeredModel) -> np.ndarray:
    """(n, values) the same for a model's row (see `earth.rows`), towards each of n nudged models."""
    return direction_to(to_rows(model)[0], to_rows(nudged)[0])
