"""Derivatives by central differences, of functions of points in the unit cube. No point outside it is tried."""

import numpy as np

from jaxfwi.optimize.protocol import Objective

STEP = 1e-4  # in the unit cube: well above float32 noise, and still linear for most functions
_AXES_AT_ONCE = 32  # in one batch, so that a grid of many cells takes little memory
_SCANNED = np.geomspace(1e-10, 0.1, 19)
_AGREE, _AGREE_ROUGHLY = 0.01, 0.3  # relative differences between the estimates from two steps


def differences(function: Objective, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(n, values) the slopes along each of (n, dimensions) steps, which each lie along one axis.

    Where the function is not finite on one side, the point itself stands in for that side.
    """
    ends = np.vstack([point + steps, point - steps]).clip(0, 1)
    values = np.array(function(ends), float).reshape(len(ends), -1)
    if (lost := ~np.isfinite(values).all(axis=1)).any():
        ends[lost], values[lost] = point, np.ravel(function(point[None]))
    with np.errstate(invalid="ignore"):  # with neither side it is NaN, which the caller reports
        return np.subtract(*np.split(values, 2)) / np.subtract(*np.split(ends, 2)).sum(axis=1, keepdims=True)


def gradient_at(function: Objective, point: np.ndarray) -> np.ndarray:
    """(dimensions,) of a function with one value for each point."""
    count = len(point)
    axes = (np.eye(min(_AXES_AT_ONCE, count - first), count, first) for first in range(0, count, _AXES_AT_ONCE))
    return np.array([slope for some in axes for slope in differences(function, point, STEP * some)[:, 0]])


def adaptive_jacobian(function: Objective, point: np.ndarray) -> np.ndarray:
    """(dimensions, values) of a function of which nothing is known, with a step that suits it along each axis.

    Too short a step measures its rounding or its own noise, which would pass for information. Too long a step misses
    its curvature, as when a range is far wider than the scale on which it changes. Between the two, neighbouring steps
    give the same slope. Where none do, the longest gives the least slope, and so the most cautious interval.
    """

    def along(axis: np.ndarray) -> np.ndarray:
        for steps, enough in (np.array([STEP, 10 * STEP]), _AGREE), (_SCANNED, _AGREE_ROUGHLY):
            slopes = differences(function, point, steps[:, None] * axis)
            sizes, changes = (np.linalg.norm(each, axis=1) for each in (slopes[1:], np.diff(slopes, axis=0)))
            apart = np.divide(changes, sizes, out=np.full(len(sizes), np.inf), where=(sizes > 0) & (changes >= 0))
            if apart.min() < enough:
                return slopes[apart.argmin()]
        return slopes[np.isfinite(slopes).all(axis=1).cumsum().argmax()]

    return np.array([along(axis) for axis in np.eye(len(point))])
