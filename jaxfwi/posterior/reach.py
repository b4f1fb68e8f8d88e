"""The depth of investigation. It depends on the model and the data alone, and not on how the model was found."""

from typing import NamedTuple

import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel, sea_floor
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.time_model import TIME, VELOCITY, TimeParameterisation
from jaxfwi.posterior.appraisal import Appraisal, deviations
from jaxfwi.posterior.local import Local

_UNSEEN_VARIATION = 0.3  # of log velocity, that the ground could hide within a layer of the model


class Reach(NamedTuple):
    """The depth of investigation in m, and how well the average velocity above it is known, if that was measured.

    Attributes:
        error: the relative RMS error of the average down to that depth, or to half of it if that is more.
        errors: (2, depths) depths of ground down to the reach, and that error at each.
    """

    depth: float
    error: float = 0.0
    errors: np.ndarray | None = None


def reach_of(local: Local, bounds: Bounds) -> Reach:
    """How deep the data fix the average velocity, though each layer may hide finer structure.

    It is never more than the kind of data allows. Where they give no averages, that limit is the reach.
    """
    forward, resolution, limits = local.data_term.forward, local.data_term.resolution, local.data_term.checks.limits
    limit, floor, beds = resolution.farthest_reach(local.model), sea_floor(local.model), resolution.resolves_beds
    if limit <= floor or not resolution.fixes_averages:
        return Reach(limit)
    parameterisation = TimeParameterisation(bounds, resolution.period)
    model = parameterisation.in_time(local.model)
    count = 32 - model.layers if model.layers <= 16 and not beds else max(128 - 2 * model.layers, 32)
    depths = floor + 1.5 * (limit - floor) * (np.arange(1, count + 1) / count) ** (1 if beds else 2)
    depths = depths.clip(bounds.interfaces.min(initial=limit) * beds)
    fine, parent = model.subdivided(parameterisation.times_at(model, depths) + 1e-9)
    parts = parameterisation.like(parent)

    # Free the velocity of every part, the model's own interfaces, and unless there are many parts the other properties.
    free = parts.free(fine.layers)
    free[:, TIME] = np.diff(parent, prepend=0)
    free[:, VELOCITY + 1 :] &= not beds
    if not free.any():
        return Reach(limit)
    nudged = parts.in_depth(fine.stepped(free, NUDGE * np.eye(free.sum())))
    jacobian = forward.jacobian(forward.padded(parts.in_depth(fine)), forward.padded(nudged))
    layer, column = np.nonzero(free)
    apart = abs(layer - layer[:, None]) / (fine.layers / 8)
    alike = np.where((column == column[:, None]) & (column != TIME), np.exp(-apart), np.eye(len(layer)))
    appraisal = Appraisal(local.noise.whitened(jacobian), np.linalg.inv(_UNSEEN_VARIATION**2 * alike))

    tried = np.linspace(0, limit - floor, 41)[1:]
    slopes = slopes_of_averages(local.model, nudged, tried, leading_velocity(bounds))
    # The error of an average is its scatter, and the shift that the finer model would make in it.
    shift = appraisal.step(local.noise.whitened(local.residuals.vector)) @ slopes
    error = np.hypot(deviations(slopes, appraisal.covariance), shift)
    # Field data may fix no average as well as is asked. Then go by where the error has grown from its least.
    last = np.flatnonzero(error <= max(limits.seen, limits.grown * error.min())).max(initial=0)
    return Reach(float(floor + tried[last]), error[[last // 2, last]].max(), np.array([tried, error])[:, : last + 1])


def slopes_of_averages(model: LayeredModel, nudged: LayeredModel, depths: np.ndarray | float, name: str) -> np.ndarray:
    """(n, depths) the derivatives of the logarithm of a property's average, towards each of n nudged models."""
    return np.log(nudged.average(depths, name) / model.average(depths, name)) / NUDGE
