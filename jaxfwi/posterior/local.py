"""How well a model is known, near the model found. Another minimum may fit as well.

Let A be the Jacobian in the unit cube under the search's weights, scaled so that AᵀA is about the data's information,
and Σ the covariance of the noise under the same weights. The bounds add the information P of a uniform value. Then the
estimate has the covariance H⁻¹ (AᵀΣA + P) H⁻¹, where H = AᵀA + P. So noise in the data's own band is not mistaken for
many independent samples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.protocols import NUDGE, Parameterisation
from jaxfwi.objective.findings import Limits
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.term import STEP, DataTerm, noise_level
from jaxfwi.optimize.least_squares import Linearisation
from jaxfwi.pytrees import batch_of_one

LEVEL = 0.9
UNIFORM = 12.0  # the inverse variance of a value that is equally likely anywhere from 0 to 1
_NARROWED = 0.5  # a parameter is constrained if the data cut its standard deviation to this share of its range's
_WITHIN_A_STEP = 0.1  # in the cube


class Uncertainty(NamedTuple):
    """(free parameters,) arrays in their own units, and their (parameters, parameters) correlation.

    Where none is known, as for a grid, the correlation is a single NaN.
    """

    value: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    unconstrained: np.ndarray
    on_bound: np.ndarray
    correlation: np.ndarray = np.array(np.nan)


class Located(NamedTuple):
    """A model's place in a parameterisation."""

    parameterisation: Parameterisation
    point: np.ndarray


@dataclass(frozen=True, eq=False)
class Local:
    """The data as a linear function of the model. `bounds` have its count of layers.

    With `own` unknowns, the intervals are of those, and `own` holds their parameterisation and the model's point in it.
    """

    data_term: DataTerm
    bounds: Bounds
    model: LayeredModel
    residuals: Residuals
    own: Located | None = None

    @classmethod
    def at(cls, data_term: DataTerm, bounds: Bounds, model: LayeredModel, own: Located | None = None) -> Local:
        found = data_term.forward.residuals(data_term.forward.padded(batch_of_one(model)))[0]
        finite = np.isfinite(found.data)  # what could not be modelled counts as wholly unexplained
        data = np.where(finite, found.data, data_term.forward.size**-0.5)
        return cls(data_term, bounds, model, replace(found, data=data), own)

    def moved(self, point: np.ndarray) -> Local:
        """At another point of the same unknowns."""
        parameterisation = self.located.parameterisation
        return self.at(
            self.data_term, self.bounds, parameterisation.to_model(point), self.own and Located(parameterisation, point)
        )

    @property
    def limits(self) -> Limits:
        return self.data_term.checks.limits

    @cached_property
    def layer_parameters(self) -> LayerParameterisation:
        return LayerParameterisation.of(self.bounds)

    @cached_property
    def located(self) -> Located:
        return self.own or Located(self.layer_parameters, self.layer_parameters.from_model(self.model))

    @cached_property
    def noise(self) -> Noise:
        return self.data_term.likelihood.noise(self.residuals.data)

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(dimensions, terms) by each axis of the cube."""
        parameterisation, forward = self.located.parameterisation, self.data_term.forward
        # A function of the user's is differenced, and may not be defined beyond the bounds.
        point = self.located.point.clip(2 * STEP, 1 - 2 * STEP)
        here = parameterisation.to_model(point)
        found = forward.jacobian(forward.padded(here), forward.padded(parameterisation.nudged(point))).astype(float)
        if not self.own:
            found[
                np.append(0, here.interfaces)[self.layer_parameters.owners] > self.data_term.resolution.horizon(here)
            ] = 0
        return found

    def averages(self, nudged: LayeredModel, depths: np.ndarray) -> np.ndarray:
        """(n, depths) the derivatives of the logarithm of average velocity, towards each of n nudged models."""
        name = leading_velocity(self.bounds)
        return np.log(nudged.average(depths, name) / self.model.average(depths, name)) / NUDGE

    def variance_of_averages(self, depths: np.ndarray) -> np.ndarray:
        """(depths,) of the logarithm of average velocity."""
        slopes = self.averages(self._nudged, depths)
        return np.einsum("id,ij,jd->d", slopes, self._estimate[1], slopes)

    def intervals(self) -> Uncertainty:
        from scipy.special import stdtrit

        parameterisation, point = self.located
        low, width = parameterisation.ranges[:, 0], np.ptp(parameterisation.ranges, axis=1)
        if not parameterisation.dimensions:
            return Uncertainty(point, point, point, point, point > 0, point > 0, np.zeros((0, 0)))
        step, covariance, freedom = self._estimate
        value, deviation = (
            parameterisation.values_at(point) if self.own else self.layer_parameters.values(self.model),
            np.sqrt(np.diag(covariance)),
        )
        unconstrained = deviation > _NARROWED / np.sqrt(UNIFORM)
        half = np.where(unconstrained, np.inf, stdtrit(freedom, (1 + LEVEL) / 2) * deviation * width)
        # Where the search stopped short, or a prior held it back, cover the data's own minimum too.
        wanted = value + step * width
        least, most = np.clip([np.minimum(wanted - half, value), np.maximum(wanted + half, value)], low, low + width)
        # A simplex stops a little short of a wall, so being near one counts if the data pull beyond it.
        gap = np.minimum(point, 1 - point)
        on_bound = (gap < 1e-4) | ((gap < 0.02) & (np.abs(point + step - 0.5) >= 0.5))
        correlation = covariance / np.outer(deviation, deviation)
        return Uncertainty(value, deviation * width, least, most, unconstrained, on_bound, correlation)

    @cached_property
    def _nudged(self) -> LayeredModel:
        """A batch of the model, moved a very little along each axis of the cube."""
        return self.located.parameterisation.nudged(self.located.point)

    @cached_property
    def _estimate(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The Gauss-Newton step to the minimum, the covariance, and the degrees of freedom that the noise has left."""
        data, trend, noise = self.residuals.data, self.residuals.trend, self.noise
        likelihood = self.data_term.likelihood
        loss = likelihood.loss(data) + 1e-20
        weights = likelihood.weights(data) * np.sqrt(loss / noise_level(likelihood, loss))
        weights = np.sqrt(noise.count) * np.append(weights, np.full(len(trend), (1 + trend @ trend) ** -0.5))
        local = Linearisation(weights * self.residuals.vector, (weights * self.jacobian).T)
        # All velocities and depths may change together unseen. Each then gets a share of the information, so that
        # such a change is as free as any one of them.
        scaling = np.zeros(len(self.jacobian), bool)
        if not self.own:
            scaled = leading_velocity(self.bounds), "interfaces", "density"
            scaling[:] = [name in scaled for name, _ in self.layer_parameters.axes]
        bounded = np.diag(np.where(scaling, UNIFORM / max(scaling.sum(), 1), UNIFORM))
        inverse = np.linalg.inv(local.curvature + bounded)
        step = -inverse @ local.slope
        after = data + (step @ self.jacobian)[: len(data)]
        if np.abs(step).max() < _WITHIN_A_STEP and after @ after < data @ data / 2:
            noise = self.data_term.likelihood.noise(
                after
            )  # the search stopped short, and what a step would remove is not noise
        effects = inverse @ noise.coloured(weights**2 * self.jacobian)
        if noise.known:
            return step, effects @ effects.T + inverse @ bounded @ inverse.T, np.inf
        # The fit took up the rest. Where values are correlated their count is only rough, and half is taken to be left.
        freedom = max(
            noise.count - np.trace(inverse @ local.curvature), 1 if noise.count == len(data) else noise.count / 2
        )
        return step, effects @ effects.T * noise.count / freedom + inverse @ bounded @ inverse.T, freedom
