"""What is assumed of a section of solid ground before its waves are seen.

Let m be the logarithm of a property, and u that of depth. The prior's cost, which is −ln of its density, is the total
variation

    α ∬ √(ε² + (∂m/∂u − drift)² + (κ z ∂m/∂x)²) du dx/λ,

where λ is the usual wavelength. So a sharp bed costs no more than a gradual change of the same size, and a boundary may
dip or step at little cost, while the ground between boundaries stays even.
"""

import numpy as np
from scipy import sparse

from jaxfwi.earth.solid_parameterisation import RATIO, SHEAR, SolidParameterisation
from jaxfwi.posterior.sliced_ground import DRIFT, USUAL_RATIO, WALK

_VARIATION, _BEDDED, _ROUNDING = 4.0, 3.0, 0.15  # α, κ and ε
_SPREAD = 0.6  # of the logarithms of the velocity ratio and of Q about their usual values, over 1 in u and λ along
_TOP, _ALIKE = (
    0.3,
    8.0,
)  # for intervals: the spread of any logarithm at the top, and the wavelengths along which it is alike


class BeddedGround:
    """The prior of a parameterisation's points, for waves of a usual `wavelength` in m."""

    def __init__(self, grid: SolidParameterisation, wavelength: float) -> None:
        size, slopes = grid.dimensions, []
        self._areas, self._drift, self._usual, self._pull = np.zeros((4, size))
        for name, field in grid.fields.items():
            index, heights = field.axes, np.log1p(field.z / grid.knee)
            high, wide = np.log1p(grid.like.z[-1] / grid.knee) / len(heights), grid.like.x[-1] / len(field.x)
            self._areas[index] = high * wide / wavelength
            across = _BEDDED * (field.z[:, None] + 0.4 * wavelength) / np.diff(field.x)
            slopes.append(
                [
                    _differences(index[:-1], index[1:], field.span / np.diff(heights)[:, None], size),
                    _differences(index[:, :-1], index[:, 1:], field.span * across, size),
                ]
            )
            if name == SHEAR:
                self._drift[index[:-1]] = DRIFT
            else:
                self._usual[index] = np.log(USUAL_RATIO / field.limits[0]) / field.span if name == RATIO else 0.5
                self._pull[index] = self._areas[index] * (field.span / _SPREAD) ** 2
        self._down, self._across = (sum(each[1:], each[0]) for each in zip(*slopes, strict=True))

    def cost(self, point: np.ndarray) -> float:
        return float(_VARIATION * self._areas @ self._steepness(point) + self._pull @ (point - self._usual) ** 2 / 2)

    def near(self, point: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The curvature and the gradient of a quadratic that touches the cost there, and lies above it elsewhere."""
        weights = sparse.diags_array(_VARIATION * self._areas / self._steepness(point))
        curvature = self._down.T @ weights @ self._down + self._across.T @ weights @ self._across
        gradient = curvature @ point - self._down.T @ (weights @ self._drift) + self._pull * (point - self._usual)
        return curvature + sparse.diags_array(self._pull), gradient

    def _steepness(self, point: np.ndarray) -> np.ndarray:
        return np.sqrt(_ROUNDING**2 + (self._down @ point - self._drift) ** 2 + (self._across @ point) ** 2)


def as_logs_show(grid: SolidParameterisation, wavelength: float) -> sparse.csr_array:
    """The inverse covariance of a Gaussian prior, for intervals: a random walk in u, whose steps are alike along the
    line for a few wavelengths."""
    found = sparse.csr_array((grid.dimensions,) * 2)
    for name, field in grid.fields.items():
        steps, alike = np.diff(np.log1p(field.z / grid.knee)), np.exp(-np.diff(field.x) / (_ALIKE * wavelength))
        down = _innovations(1 + 0 * steps, np.append(_TOP, (WALK if name == SHEAR else _SPREAD) * steps**0.5))
        root = field.span * sparse.kron(down, _innovations(alike, np.append(1, (1 - alike**2) ** 0.5)), "coo")
        root = sparse.csr_array((root.data, (root.row, field.axes.ravel()[root.col])), (root.shape[0], grid.dimensions))
        found += root.T @ root
    return found


def _innovations(kept: np.ndarray, deviations: np.ndarray) -> sparse.dia_array:
    """Turns a series in which each value is `kept` times the last plus a random step into standard normal values."""
    return sparse.diags_array([1 / deviations, -kept / deviations[1:]], offsets=[0, -1], shape=(len(deviations),) * 2)


def _differences(first: np.ndarray, second: np.ndarray, scale: np.ndarray, size: int) -> sparse.csr_array:
    """(size, size) gives scale × (second − first) in the row of each of the `first` unknowns."""
    scale, rows = np.broadcast_to(scale, first.shape).ravel(), np.tile(first.ravel(), 2)
    return sparse.csr_array((np.append(-scale, scale), (rows, np.append(first, second))), (size, size))
