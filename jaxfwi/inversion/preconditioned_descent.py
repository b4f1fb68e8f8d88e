"""Preconditioned L-BFGS over a grid, whose steps are shaped like an earth.

A raw gradient is largest beside the sources and receivers, and says little of the deep or of long wavelengths. So the
descent moves in x, where ln(velocity) changes by gain × smoothed(x). That changes its path, and not its minima.

It minimises (misfit + ε)(1 + λ V), where V is the total variation of ln(velocity). As a factor, that penalty fades as
the fit improves, and needs no scale of its own.
"""

from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.optimize.algorithms.gradient import lbfgs
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Objective

_STRETCH = 20.0  # of ln(velocity) across the cube in which L-BFGS moves, so that it never meets a wall
_FIRST_STEP = 0.02  # RMS, of ln(velocity) at a gain of 1

# The preconditioner.
_BEDDED = np.array([1, 4])  # smoothing reaches further across than down, since beds are nearly level
# The weight of a second smoothing, and its reach down and across in cells. It carries what the middle of the line finds
# out to its ends.
_BROAD, _BROAD_CELLS = 2.0, (2.0, 40.0)
_DEEPENING = 0.75  # the gain grows with depth to this power
_EDGE = 0.3  # the gain of the outermost cells, which stand for all that lies beyond them

# The penalty, which keeps what the data hardly see from breaking up.
_BLOCKY = 25.0  # λ
_ROUNDED = 0.01  # a change of ln(velocity) from cell to cell, below which the variation is smooth
# ε is about the misfit that the true earth leaves with no noise. Without it, clean data would outweigh the total
# variation, and the model would ripple to fit the solver's error.
_SOLVER_ERROR = 0.001


class MultiscaleStage(NamedTuple):
    """A part of a descent: its misfit, or None for the problem's own; its smoothing in depth, m; and its steps."""

    gradients: Objective | None
    smoothing: float
    steps: int


def descend(
    grid: GridParameterisation, stage: MultiscaleStage, point: np.ndarray, phase: str
) -> Asking[tuple[float, np.ndarray]]:
    """The least misfit that a descent from `point` met, and where it ended."""
    from scipy.ndimage import gaussian_filter

    first, cells, misfits = grid.values_at(point).reshape(grid.shape), grid.spacing / grid.steps, [np.inf]
    gain = _STRETCH * (0.1 + grid.below.clip(min=0) / grid.below.max()) ** _DEEPENING
    if grid.dense:
        gain[-1] *= _EDGE
        gain[:, [0, -1]] *= _EDGE

    def smoothed(x: np.ndarray) -> np.ndarray:
        """A linear operator that is its own transpose."""
        narrow = gaussian_filter(x, stage.smoothing * _BEDDED / grid.steps)
        return np.asarray(narrow + _BROAD * gaussian_filter(x, _BROAD_CELLS * cells))

    def velocities(x: np.ndarray) -> np.ndarray:
        return first * np.exp(gain * smoothed((x - 0.5).reshape(grid.shape)))

    def probe(x: np.ndarray) -> Asking[tuple[float, np.ndarray]]:
        """The penalised misfit, and its gradient by x."""
        asked = grid.point_with(free := velocities(x)).clip(0, 1)
        (reply,) = yield Ask(asked[None], phase, gradient=True, proxy=stage.gradients)
        misfit, gradient = reply[0] + _SOLVER_ERROR, reply[1:]
        if misfit == np.inf:
            return misfit, gradient
        misfits.append(reply[0])
        by_log_velocity = (gradient * (asked > 0) * (asked < 1)).reshape(grid.shape) * free / np.ptp(grid.limits)
        variation, rise = _variation(np.log(free), cells * _BEDDED)
        factor = 1 + _BLOCKY * variation
        return misfit * factor, smoothed(gain * (by_log_velocity * factor + misfit * _BLOCKY * rise)).ravel()

    options = Options(iterations=stage.steps, learning_rate=_FIRST_STEP * len(point) ** 0.5 / _STRETCH)
    x, _ = yield from lbfgs(np.full_like(point, 0.5), probe, options)
    return min(misfits), grid.point_with(velocities(x)).clip(0, 1)


def _variation(values: np.ndarray, scales: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean size of a grid's differences, each axis's times its scale; and the gradient of that."""
    slopes = [scale * np.diff(values, axis=axis, append=values.take([-1], axis)) for axis, scale in enumerate(scales)]
    size = np.hypot(np.hypot(*slopes), _ROUNDED)
    down, across = (-scales[axis] * np.diff(slopes[axis] / size, axis=axis, prepend=0) for axis in (0, 1))
    return float(size.mean()), (down + across) / size.size
