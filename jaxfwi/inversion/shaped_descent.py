"""L-BFGS over a grid, with steps that are shaped like an earth.

A raw gradient is largest beside the sources and receivers, and says little of the deep or of long wavelengths. So the
descent moves in x, where ln(velocity) changes by gain × smoothed(x). That changes its path, and not its minima.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.optimize.algorithms.gradient import lbfgs
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Ask, Asking, Objective

_STRETCH = 20.0  # of ln(velocity) across the cube in which L-BFGS moves, so that it never meets a wall
_FIRST_STEP = 0.02  # RMS, of ln(velocity) at a gain of 1
_ROUNDED = 0.01  # a change of ln(velocity) from cell to cell, below which the variation is smooth


@dataclass(frozen=True)
class Preconditioner:
    """Lengths are in cells of the model, which are about a fifth of the shortest wavelength.

    Attributes:
        wider: smoothing reaches so many times further across than down, since beds are nearly level.
        broad, broad_widths: the weight and the reach, down and across, of a second smoothing. It carries what the
            middle of the line finds out to its ends.
        deepening: the gain grows with depth to this power.
        edge: the gain of the outermost cells, which stand for all that lies beyond them.
        blocky: the weight of the model's total variation, which keeps what the data hardly see from breaking up.
        solver_error: about the misfit that the true earth would leave with no noise. It is added to the misfit, or
            else clean data would outweigh the total variation, and the model would ripple to fit that error.
    """

    wider: float = 4.0
    broad: float = 2.0
    broad_widths: tuple[float, float] = (2.0, 40.0)
    deepening: float = 0.75
    edge: float = 0.3
    blocky: float = 25.0
    solver_error: float = 0.001


class MultiscaleStage(NamedTuple):
    """A part of a descent: its misfit, or None for the problem's own; its smoothing in depth, m; and its steps."""

    gradients: Objective | None
    smoothing: float
    steps: int


def descend(
    parameterisation: GridParameterisation, shaping: Preconditioner, leg: MultiscaleStage, point: np.ndarray, phase: str
) -> Asking[tuple[float, np.ndarray]]:
    """The least misfit that it met, and where it ended."""
    from scipy.ndimage import gaussian_filter

    first, cells = (
        np.log(parameterisation.values_at(point)).reshape(parameterisation.shape),
        parameterisation.spacing / parameterisation.steps,
    )
    narrow, broad = leg.smoothing * np.array([1, shaping.wider]) / parameterisation.steps, shaping.broad_widths * cells
    gain = _STRETCH * (0.1 + parameterisation.below.clip(min=0) / parameterisation.below.max()) ** shaping.deepening
    for outermost in np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]:
        gain[outermost] *= shaping.edge if parameterisation.dense else 1
    misfits = [np.inf]

    def smoothed(x: np.ndarray) -> np.ndarray:
        """It is its own transpose."""
        return np.asarray(gaussian_filter(x, narrow) + shaping.broad * gaussian_filter(x, broad))

    def velocities(x: np.ndarray) -> np.ndarray:
        return np.exp(first + gain * smoothed((x - 0.5).reshape(parameterisation.shape)))

    def probe(x: np.ndarray) -> Asking[tuple[float, np.ndarray]]:
        asked = parameterisation.point_with(free := velocities(x)).clip(0, 1)
        (reply,) = yield Ask(asked[None], phase, gradient=True, proxy=leg.gradients)
        if reply[0] == np.inf:
            return np.inf, reply[1:]
        misfits.append(reply[0])
        misfit = reply[0] + shaping.solver_error
        slope = (
            (reply[1:] * ((asked > 0) & (asked < 1))).reshape(parameterisation.shape)
            * free
            / np.ptp(parameterisation.limits)
        )
        # As a factor, the penalty fades as the fit improves, and needs no scale of its own.
        variation, rise = _variation(np.log(free), cells * [1, shaping.wider])
        factor = 1 + shaping.blocky * variation
        return misfit * factor, smoothed(gain * (slope * factor + misfit * shaping.blocky * rise)).ravel()

    options = Options(iterations=leg.steps, learning_rate=_FIRST_STEP * np.sqrt(parameterisation.dimensions) / _STRETCH)
    x, _ = yield from lbfgs(np.full(parameterisation.dimensions, 0.5), probe, options)
    return min(misfits), parameterisation.point_with(velocities(x)).clip(0, 1)


def _variation(values: np.ndarray, scales: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean size of a grid's differences, each axis's times its scale; and the gradient of that."""
    slopes = [scale * np.diff(values, axis=axis, append=values.take([-1], axis)) for axis, scale in enumerate(scales)]
    size = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2 + _ROUNDED**2)
    down, across = (-scales[axis] * np.diff(slopes[axis] / size, axis=axis, prepend=0) for axis in (0, 1))
    return float(size.mean()), (down + across) / size.size
