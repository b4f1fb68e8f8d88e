"""Intervals and correlations from the local sensitivity and the residual's noise.

With J the Jacobian of the residual and Σ the noise's covariance, a least-squares estimate has covariance
J⁺ Σ J⁺ᵀ. Σ comes from the residual's spectrum, so band-limited noise is not mistaken for many independent
samples. All of it holds only near the model found: another minimum may fit as well.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.objective import misfits, noise
from jaxfwi.objective.comparison import Residuals
from jaxfwi.objective.evaluator import Evaluator, MisfitFunction
from jaxfwi.objective.reach import horizon
from jaxfwi.optimize.least_squares import Linearisation
from jaxfwi.waves.fusion import OPTIONS

LEVEL = 0.9
_BLIND = 1e-4  # a combination of parameters that changes the traces this little is lost in float32 rounding


class Uncertainty(NamedTuple):
    """(free parameters,) arrays in their own units, and their (parameters, parameters) correlation."""

    value: np.ndarray
    std: np.ndarray
    low: np.ndarray
    high: np.ndarray
    unconstrained: np.ndarray
    on_bound: np.ndarray
    correlation: np.ndarray


def estimate(model: LayeredModel, residuals: Residuals[np.ndarray], bounds: Bounds, exact: Evaluator) -> Uncertainty:
    """The intervals of `model`, whose `residuals` these are. `exact` runs on the reflectivity solver.

    That solver gives the sensitivity whichever one searched, because a grid's errors can make a parameter look
    constrained that physics leaves free.
    """
    from scipy.special import stdtrit

    cube, recording = Cube.of(bounds), exact.recording
    point, low, width = cube.encode(model), cube.low[list(cube.free)], cube.width[list(cube.free)]
    if not cube.dimensions:
        return Uncertainty(point, point, point, point, point > 0, point > 0, np.zeros((0, 0)))
    by_data, by_trend = jax.tree.map(_finite, _jacobians(replace(exact.function, cube=cube), point))
    too_deep = model.travel_time(np.append(0, model.interfaces)) > horizon(model, recording.simulated)
    by_data[too_deep[cube.owners]] = 0
    data, deviations = _finite(residuals.data), _finite(residuals.prior)
    trend_weight = np.sqrt(data @ data / (1 + deviations @ deviations))  # what the misfit gives it at the solution
    local = Linearisation(np.append(data, trend_weight * deviations), np.hstack([by_data, trend_weight * by_trend]).T)
    patterns, steps, blind = local.pseudo_inverse(_BLIND)
    in_data, in_trend = patterns[:, : exact.size], patterns[:, exact.size :]

    # A search stops short of the minimum. What one Gauss-Newton step would remove is not noise.
    removable = patterns @ local.residual
    minimum = point - steps @ removable
    within_a_step = (np.abs(minimum - 0.5) < 0.5).all() and np.abs(minimum - point).max() < 0.1
    value = centre = cube.values(model)
    if within_a_step and recording.comparison.misfit in misfits.SUMS_OF_SQUARES:
        data, centre = data - removable @ in_data, value + (minimum - point) * width
    shape = recording.comparison.observed.shape
    scatter, freedom = noise.covariance_along(in_data.reshape(-1, *shape), data.reshape(shape), recording)
    if trend := recording.comparison.trend:
        scatter += in_trend @ in_trend.T * trend_weight**2 / trend.samples
    covariance = steps @ scatter @ steps.T

    deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    half = stdtrit(freedom, (1 + LEVEL) / 2) * deviation * width
    unconstrained = blind | (half > np.minimum(width, value) / 2)
    half = np.where(unconstrained, np.inf, half)
    correlation = np.where(blind | blind[:, None], np.nan, covariance / np.outer(deviation, deviation))
    # A simplex stops a little short of a wall, so being near one counts if the data pull beyond it.
    gap = np.minimum(point, 1 - point)
    on_bound = (gap < 1e-4) | ((gap < 0.02) & (np.abs(minimum - 0.5) >= 0.5))
    least, most = np.clip([np.minimum(centre - half, value), np.maximum(centre + half, value)], low, low + width)
    std = np.where(blind, np.inf, deviation * width)
    return Uncertainty(value, std, least, most, unconstrained, on_bound, correlation)


def _finite(values: np.ndarray | Array) -> np.ndarray:
    return np.nan_to_num(np.array(values, float))


@partial(jax.jit, compiler_options=OPTIONS)
def _jacobians(function: MisfitFunction, point: Array) -> tuple[Array, Array]:
    """(dimensions, values) of the data's residual, and (dimensions, terms) of the trend's."""
    squares = replace(function.comparison, misfit=misfits.l2)  # the user's misfit may have no derivative

    def residuals(point: Array) -> tuple[Array, Array]:
        found = replace(function, comparison=squares).of_model(function.cube.decode(point))
        return found.data, found.prior

    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(residuals, (point,), (direction,))[1]

    return jax.lax.map(along, jnp.eye(len(point), dtype=point.dtype))
