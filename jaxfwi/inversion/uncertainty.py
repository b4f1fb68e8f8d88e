"""Intervals and correlations from the local sensitivity and the residual's noise.

With J the Jacobian of the residual and Σ the noise's covariance, a least-squares estimate has covariance
J⁺ Σ J⁺ᵀ. Σ comes from the residual's spectrum, so band-limited noise is not mistaken for many independent
samples. All of it holds only near the model found: another minimum may fit as well.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion import misfits, noise
from jaxfwi.inversion.conditioning import smoothed
from jaxfwi.inversion.evaluator import Evaluator, Pipeline
from jaxfwi.inversion.reach import horizon
from jaxfwi.inversion.recording import Recording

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


def estimate(model: LayeredModel, terms: np.ndarray, bounds: Bounds, exact: Evaluator) -> Uncertainty:
    """`terms` holds the model's residual and trend deviations; `exact` runs on the reflectivity solver.

    That solver gives the sensitivity whichever one searched, because a grid's errors can make a parameter look
    constrained that physics leaves free.
    """
    from scipy.special import stdtrit

    cube, recording = bounds._cube, exact.recording
    point, width = cube.encode(model), cube.width[list(cube.free)]
    if not cube.dimensions:
        return Uncertainty(point, point, point, point, point > 0, point > 0, np.zeros((0, 0)))
    jacobian = np.nan_to_num(np.asarray(_jacobian(replace(exact.pipeline, cube=cube), point), float))
    size = recording.comparison.observed.size
    residual, deviations = terms[:size].reshape(recording.comparison.observed.shape), terms[size:]
    jacobian[_out_of_reach(model, bounds, recording), :size] = 0
    pull = np.sqrt((residual**2).sum() / (1 + deviations @ deviations))  # the trend's weight at the solution
    jacobian[:, size:] *= pull

    norms = np.linalg.norm(jacobian, axis=1)
    norms = np.maximum(norms, _BLIND * norms.max() + 1e-30)
    directions, strengths, basis = np.linalg.svd(jacobian / norms[:, None], full_matrices=False)
    seen = strengths > _BLIND
    inverse, basis = directions[:, seen] / strengths[seen] / norms[:, None], basis[seen]
    # A search stops short of the minimum. What one Gauss-Newton step would remove is not noise.
    removable = basis @ np.append(residual, pull * deviations)
    minimum = point - inverse @ removable
    squares = recording.comparison.misfit in (misfits.l2, misfits.correlation)
    reachable = squares and bool((np.abs(minimum - 0.5) < 0.5).all() and np.abs(minimum - point).max() < 0.1)
    left = residual - reachable * (removable @ basis[:, :size]).reshape(residual.shape)
    scatter, freedom = _noise_along(basis[:, :size].reshape(-1, *residual.shape), left, recording)
    if trend := recording.comparison.trend:
        scatter += basis[:, size:] @ basis[:, size:].T * pull**2 / trend.samples
    covariance = inverse @ scatter @ inverse.T

    value, deviation = cube.values(model), np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    half = stdtrit(freedom, (1 + LEVEL) / 2) * deviation * width
    blind = (directions[:, seen] ** 2).sum(axis=1) < 1 - 1e-4
    unconstrained = blind | (half > np.minimum(width, value) / 2)
    half = np.where(unconstrained, np.inf, half)
    correlation = np.where(blind | blind[:, None], np.nan, covariance / np.outer(deviation, deviation))
    # A simplex stops a little short of a wall, so being near one counts if the data pull beyond it.
    gap = np.minimum(point, 1 - point)
    on_bound = (gap < 1e-4) | ((gap < 0.02) & (np.abs(minimum - 0.5) >= 0.5))
    low = cube.low[list(cube.free)]
    centre = value + reachable * (minimum - point) * width
    least, most = np.clip([np.minimum(centre - half, value), np.maximum(centre + half, value)], low, low + width)
    return Uncertainty(
        value, np.where(blind, np.inf, deviation * width), least, most, unconstrained, on_bound, correlation
    )


@jax.jit
def _jacobian(pipeline: Pipeline, point: Array) -> Array:
    """(dimensions, terms)."""

    def terms(point: Array) -> Array:
        model = pipeline.cube.decode(point)
        comparison = replace(pipeline.comparison, misfit=misfits.l2)  # the user's may have no derivative
        return comparison.terms(pipeline.forward.plain(model), model)[1:]

    def along(direction: Array) -> Array:
        return jax.jvp(terms, (point,), (direction,))[1]

    return jax.lax.map(along, jnp.eye(len(point), dtype=point.dtype))


def _out_of_reach(model: LayeredModel, bounds: Bounds, recording: Recording) -> np.ndarray:
    """(dimensions,) whether each parameter belongs to a layer from which no echo returns in time."""
    deep = model.travel_time(np.append(0, model.interfaces)) > horizon(model, recording.simulated)
    cube = bounds._cube
    return np.concatenate([deep[name == "interfaces" :] for name in cube.fields])[list(cube.free)]


def _noise_along(basis: np.ndarray, residual: np.ndarray, recording: Recording) -> tuple[np.ndarray, float]:
    """The noise's covariance along orthonormal (k, traces, samples) directions, and its degrees of freedom."""
    traces, samples = residual.shape
    spectra = np.fft.fft(basis, norm="ortho")
    power, leverage = np.abs(np.fft.fft(residual, norm="ortho")) ** 2, (np.abs(spectra) ** 2).sum(axis=0)
    # Smooth over a third of the data's band. The fit has absorbed a share of the noise, its leverage.
    bins = max(2, round(recording.spectrum.sum() / 3))
    left = np.maximum(1 - leverage.mean(axis=0), 0.02)
    shape = smoothed(power.mean(axis=0), bins) / smoothed(left, bins) + 1e-300
    # Traces differ in their level of noise, which is measured in the band that matters.
    level = ((power / shape * leverage.sum(axis=0)).sum(axis=1) + 1e-300) * traces
    level = level / level.sum() * traces
    weights = level[:, None] * shape * noise.redundancy(residual, recording) / noise.coverage(recording)
    weights *= noise.crowding(residual, (basis**2).sum(axis=0), recording)
    if (wavelet := recording.comparison.wavelet) and wavelet.support is None:
        weights *= traces / (traces - 1)  # the wavelet has absorbed one trace's worth
    if recording.comparison.misfit is misfits.l1:
        weights *= np.pi / 2  # L1's loss of efficiency in Gaussian noise
    flat = (spectra * np.sqrt(weights)).reshape(len(basis), traces * samples)
    used = smoothed(leverage.sum(axis=0), bins)
    freedom = traces * used.sum() ** 2 / ((used**2 / left).sum() + 1e-300) * noise.coverage(recording)
    return (flat @ flat.conj().T).real, max(freedom / noise.redundancy(residual, recording), 3)
