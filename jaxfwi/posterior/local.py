"""How well a model is known, near the model found. Another minimum may fit as well.

Let J be the Jacobian in the unit cube under the search's weights, scaled so that JJᵀ is about the data's information,
and Σ the covariance of the noise under the same weights. The bounds add the information P of a uniform value. Then the
estimate has the sandwich covariance C (JΣJᵀ + P) C, where C = (JJᵀ + P)⁻¹. So noise in the data's own band is not
mistaken for many independent samples.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.term import DataTerm, directions_to, jacobian_at, least_squares_weights, noise_level
from jaxfwi.posterior.appraisal import Appraisal
from jaxfwi.pytrees import batch_of_one

LEVEL, NINETY = 0.9, 1.645  # of every interval; and the standard deviations, either way, that hold that share
UNIFORM = 12.0  # the inverse variance of a value that is equally likely anywhere from 0 to 1
CONSTRAINED = 0.5 / UNIFORM**0.5  # in the cube: a standard deviation that is half of what the range alone gives
_WITHIN_A_STEP = 0.1  # in the cube


class Estimates(NamedTuple):
    """The free parameters, with (parameters,) arrays in their own units. `Result.parameters` says what each is.

    Attributes:
        correlation: (parameters, parameters); or a single NaN where there are no intervals, as for a grid.
        bounds: (parameters, 2) the ranges of unknowns that are not simply the values of layers, as with `Parameters`.
        slopes: with those, if their model is layered, see `slopes_at`. Their functions cannot be saved, but this can.
    """

    names: list[str]
    value: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    unconstrained: np.ndarray
    on_bound: np.ndarray
    correlation: np.ndarray = np.array(np.nan)
    bounds: np.ndarray | None = None
    slopes: np.ndarray | None = None


NO_ESTIMATES = Estimates([], *np.zeros((4, 0)), *np.zeros((2, 0), bool))


class Local:
    """The data as a linear function of the unknowns, near a `point` of the unit cube. Nothing is worked out unasked.

    Attributes:
        own: whether the unknowns are other than the values of layers, as the user's `Parameters` are.
        prior: the information that the bounds give along each axis of the cube.
        tops: the depth below which each unknown acts, m.
        major: whether each is one that the data are expected to constrain.
    """

    prior: np.ndarray | float = UNIFORM
    own, tops, major = True, np.array([-np.inf]), np.array(True)

    def __init__(self, data_term: DataTerm, parameterisation: Parameterisation, point: np.ndarray) -> None:
        self.data_term, self.parameterisation, self.point = data_term, parameterisation, point

    @cached_property
    def model(self) -> Model:
        return self.parameterisation.to_model(self.point)

    @cached_property
    def residuals(self) -> Residuals:
        return residuals_of(self.data_term, self.model)

    @cached_property
    def noise(self) -> Noise:
        return self.data_term.likelihood.noise(self.residuals.data)

    def excess(self, other: Model) -> float:
        """How much worse another model fits, in χ²."""
        return float(self.noise.deviance(residuals_of(self.data_term, other)) - self.noise.deviance(self.residuals))

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(dimensions, values) the derivatives of `Residuals.vector` along each axis of the cube."""
        found = jacobian_at(self.data_term, self.parameterisation, self.point).astype(float)
        return np.where(self.tops[:, None] > self.data_term.resolution.horizon(self.model), 0, found)

    @cached_property
    def estimates(self) -> Estimates:
        parameterisation, point = self.parameterisation, self.point
        if not len(point):
            return NO_ESTIMATES._replace(correlation=np.eye(0))
        step, covariance, freedom = self.posterior
        (low, high), value = parameterisation.ranges.T, parameterisation.values_at(point)
        deviation = np.sqrt(covariance.diagonal())
        half = np.where(vague := deviation > CONSTRAINED, np.inf, stdtrit(freedom, (1 + LEVEL) / 2) * deviation)
        # Where the search stopped short, or a prior held it back, cover the data's own minimum too.
        least, most = (value + (high - low) * [np.minimum(step - half, 0), np.maximum(step + half, 0)]).clip(low, high)
        # A simplex stops a little short of a wall, so being near one counts if the data pull beyond it.
        on_bound = np.minimum(point, 1 - point) < np.where(
            abs(point + step - 0.5) >= 0.5, 0.02, deviation.clip(max=1e-4)
        )
        correlation, std = covariance / np.outer(deviation, deviation), deviation * (high - low)
        return Estimates(parameterisation.names, value, std, least, most, vague, on_bound, correlation)

    @cached_property
    def posterior(self) -> tuple[np.ndarray, np.ndarray, float]:
        """In the cube, the step to the minimum and the covariance; and the degrees of freedom left to the noise."""
        data, trend, noise = self.residuals.data, self.residuals.trend, self.noise
        likelihood = self.data_term.likelihood
        loss = likelihood.loss(data) + 1e-20
        weights = np.sqrt(noise.count) * least_squares_weights(likelihood, data, trend)
        weights[: len(data)] *= np.sqrt(loss / noise_level(likelihood, loss))
        appraisal = Appraisal(weights * self.jacobian, self.prior)
        step, inverse = appraisal.step(weights * self.residuals.vector), appraisal.covariance
        after = data + step @ self.jacobian[:, : len(data)]
        if abs(step).max() < _WITHIN_A_STEP and after @ after < data @ data / 2:
            noise = likelihood.noise(after)  # the search stopped short, and what a step would remove is not noise
        effects, freedom = inverse @ noise.coloured(weights**2 * self.jacobian), np.inf
        if not noise.known:
            # The fit took up a degree of freedom for each unknown that it resolves. Where values are correlated their
            # count is only rough, and at least half is taken to be left.
            resolved = (1 - inverse.diagonal() * self.prior).sum()
            freedom = max(noise.count - resolved, 1 if noise.count == len(data) else noise.count / 2)
            effects *= np.sqrt(noise.count / freedom)
        return step, effects @ effects.T + inverse * self.prior @ inverse, freedom


class LocalLayers(Local):
    """Near a layered `model`, whose own values are the unknowns. The `bounds` have its count of layers."""

    own = False

    def __init__(self, data_term: DataTerm, bounds: Bounds, model: Model) -> None:
        layers = LayerParameterisation.of(bounds)
        super().__init__(data_term, layers, layers.from_model(model))
        self.model, self.tops = model, np.append(0, model.interfaces)[layers.owners]
        quantities = np.array([name for name, _ in layers.axes], str)
        self.major = np.isin(quantities, [leading_velocity(bounds), "interfaces"])
        # All velocities and depths may change together unseen. Each then gets a share of the information, so that
        # such a change is as free as any one of them.
        scaled = self.major | (quantities == "density")
        self.prior = UNIFORM / np.where(scaled, scaled.sum(), 1)


def residuals_of(data_term: DataTerm, model: Model) -> Residuals:
    """Of one model. What could not be modelled counts as wholly unexplained."""
    forward = data_term.forward
    found = forward.residuals(forward.padded(batch_of_one(model)))[0]
    return replace(found, data=np.where(np.isfinite(found.data), found.data, forward.size**-0.5))


def slopes_at(parameterisation: Parameterisation, point: np.ndarray) -> np.ndarray:
    """(unknowns, values) the derivatives of a layered model's row (see `earth.rows`) by each, in its own units."""
    changes = directions_to(parameterisation.to_model(point), parameterisation.nudged(point))
    return changes / np.diff(parameterisation.ranges)
