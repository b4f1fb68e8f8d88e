"""How deep the data see. It depends on the model and the evidence alone, and not on how the model was found."""

from typing import NamedTuple

import numpy as np

from jaxfwi.earth.model import sea_floor
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.time_model import TIME, VELOCITY, TimeParameterisation
from jaxfwi.posterior.local import Local

_UNSEEN_VARIATION = 0.3  # of log velocity, that the ground could hide within a layer of the model


class Reach(NamedTuple):
    """A depth in m; and the relative RMS error of the average velocity down to it, or to half of it if that is more.

    `errors` (2, depths) are depths of ground down to the reach, and that error at each.
    """

    depth: float
    error: float
    errors: np.ndarray = np.zeros((2, 0))


def reach_of(local: Local) -> Reach:
    """How deep the data fix the average velocity, though each layer may hide finer structure.

    It is never more than the kind of data allows. Where they give no averages, that limit is the reach.
    """
    data_term, beds = local.data_term, local.data_term.resolution.resolves_beds
    limit, floor = data_term.resolution.farthest_reach(local.model), sea_floor(local.model)
    if limit <= floor or not data_term.resolution.fixes_averages:
        return Reach(limit, 0.0)
    parameterisation = TimeParameterisation(local.bounds, data_term.resolution.period)
    model = parameterisation.in_time(local.model)
    count = 32 - model.layers if model.layers <= 16 and not beds else max(128 - 2 * model.layers, 32)
    depths = floor + 1.5 * (limit - floor) * (np.arange(1, count + 1) / count) ** (1 if beds else 2)
    depths = depths.clip(min=local.bounds.interfaces.min(initial=limit) if beds else 0)
    fine, parent = model.subdivided(parameterisation.times_at(model, depths) + 1e-9)
    parts = parameterisation.like(parent)

    # Free the velocity of every part, the model's own interfaces, and unless there are many parts the other properties.
    free = parts.free(fine.layers)
    free[:, TIME] = np.append(False, np.diff(parent) > 0)
    free[:, VELOCITY + 1 :] &= not beds
    if not free.any():
        return Reach(limit, 0.0)
    nudged = parts.in_depth(fine.stepped(free, NUDGE * np.eye(free.sum())))
    by_data = local.noise.whitened(
        data_term.forward.jacobian(data_term.forward.padded(parts.in_depth(fine)), data_term.forward.padded(nudged))
    )
    layer, column = np.nonzero(free)
    apart = np.abs(np.subtract.outer(layer, layer)) / (fine.layers / 8)
    alike = np.where(np.equal.outer(column, column) & (column != TIME), np.exp(-apart), np.eye(len(layer)))
    covariance = np.linalg.inv(by_data @ by_data.T + np.linalg.inv(_UNSEEN_VARIATION**2 * alike))

    tried = np.linspace(0, limit - floor, 41)[1:]
    slopes = local.averages(nudged, tried)
    # The error of an average is its scatter, and the shift that the finer model would make in it.
    shift = by_data @ local.noise.whitened(local.residuals.vector) @ covariance @ slopes
    error = np.sqrt(np.einsum("id,ij,jd->d", slopes, covariance, slopes) + shift**2)
    # Field data may fix no average as well as is asked. Then go by where the error has grown from its least.
    last = np.flatnonzero(error <= max(data_term.checks.limits.seen, data_term.checks.limits.grown * error.min()))[-1]
    return Reach(
        float(floor + tried[last]), float(error[[last // 2, last]].max()), np.array([tried, error])[:, : last + 1]
    )
