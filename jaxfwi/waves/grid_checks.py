"""Refusals and warnings where a grid and a survey in two dimensions do not go together."""

import numpy as np

from jaxfwi.earth.grid import GridModel, Pair, extent_of, spacings_of
from jaxfwi.errors import InputError, warn
from jaxfwi.waves.kernel import UNITS
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D, positions_of


def check_positions(survey: Survey2D, depth: float, width: float, spacing: Pair, origin: Pair = (0, 0)) -> None:
    """Each must be within the cells of a model whose nodes run from `origin` to z = `depth` and x = `width`."""
    ends = {"z": (origin[0], depth, spacing[0] / 2), "x": (origin[1], width, spacing[1] / 2)}
    for name in POSITIONS:
        values, (first, last, half) = getattr(survey, name), ends[name[-1]]
        if (outside := (values < first - half) | (values > last + half)).any():
            x, z = positions_of(survey).reshape(2, 2, -1).max(axis=(0, 2))
            if any(origin):
                remedy = "Give positions as the model's z and x are, or move it: replace(model, origin=(0, 0))."
            elif values.min() >= 0 and x <= depth + half and z <= width + half:
                remedy = "The axes are (depth, distance): is the grid transposed?"
            else:
                remedy = "Give positions in metres from the model's first node, and check its spacing."
            raise InputError(
                f"{name}: {values[outside][0]:g} is outside the model, which is "
                f"{extent_of(ends['z'][:2], ends['x'][:2])}. {remedy}"
            )


def check_velocities(survey: Survey2D, model: GridModel, velocity: np.ndarray) -> None:
    """Refuse a grid in km/s, and warn of one that looks transposed."""
    if not 0 < velocity.min() <= (fastest := velocity.max()) < np.inf:
        return  # under jax.grad, where it gives NaN
    duration, cell = survey.dt * survey.samples, min(spacings_of(model))
    if fastest < 20 and fastest * duration < max(10 * cell, 0.02 * np.ptp(model.x)):
        raise InputError(
            f"velocity: at {fastest:g} m/s or less, waves travel only {fastest * duration:.3g} m in the "
            f"record, over cells of {cell:g} m. Is it in km/s? {UNITS}"
        )
    one = velocity[0] if model.batch_shape else velocity
    down, across = one.mean(axis=1), one.mean(axis=0)
    if (
        len(down) > len(across) > 1
        and np.ptp(model.z) > np.ptp(model.x)
        and across[-1] - across[0] > max(3 * np.ptp(down), 0.3 * across[0])
    ):
        warn(
            f"velocity: the grid is deeper than it is wide, and velocity rises across it from {across[0]:.0f} to "
            f"{across[-1]:.0f} m/s. The axes are (depth, distance): is it transposed? If so, give velocity.T."
        )
