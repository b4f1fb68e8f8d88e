"""What is assumed of soil and rock before surface waves are seen. Printed intervals and sampled bands share it.

The ground is cut into slices that thicken with depth z, as the waves' resolution does. In borehole logs the logarithm
of shear velocity is a random walk in u = ln z, with a drift towards stiffer ground. It has a few sharp steps too, which
are taken to lie near the interfaces that a search found, and to be about as large.
"""

import numpy as np
from scipy.linalg import block_diag

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel, sea_floor, with_arrays
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.time_model import TimeModel, TimeParameterisation
from jaxfwi.objective.term import Forward
from jaxfwi.optimize.least_squares import Constraints

# From `experiments/studies/intervals.py prior`. The mean change of ln Vs for a unit of u, and its standard deviation,
# which is 0.36 with the sharp steps.
DRIFT, WALK = 0.35, 0.3
# The median of P over shear velocity, the spread of its logarithm, and the length in u over which that is alike. The
# logs spread by 0.19 below and by 0.6 above, but surface waves hardly tell high ratios apart.
USUAL_RATIO, _RATIO_SPREAD, _RATIO_LENGTH = 2.2, 0.24, 2.0
# Nothing was measured of these.
_OTHER_SPREAD = 0.5  # of the logarithm of any other property, if its range allows
_MOVE = 0.15  # of the logarithm of an interface's depth
_SLICES, _FEWEST_CUTS = 32, 16


class SlicedGround:
    """The earths near a `model`, as a function of standard normal values: (..., size) *points*.

    Args:
        bounds: they have the model's count of layers. With "auto" layers their highest velocity is no more than the
            most that the data could show, so it does not hold below the `reach`.
        depths: the first and the last cut, below the top of the ground, m.
        reach: the depth of investigation, m.

    Attributes:
        start: the point of the `model`.
        cuts, middles: where it is cut, and (slices,) the middle of each slice, in m below the `floor` of any water.
    """

    def __init__(self, bounds: Bounds, model: LayeredModel, depths: tuple[float, float], reach: float) -> None:
        self.floor, self._interfaces = sea_floor(model), np.asarray(model.interfaces, float)
        self.cuts = np.geomspace(*depths, max(_SLICES - model.layers, _FEWEST_CUTS))
        self._edges = np.sort(np.append(self.floor + self.cuts, self._interfaces))
        self._bases = np.append(self._edges, 1.2 * self._edges[-1]) - self.floor
        self.middles, self._increasing = (self._bases + np.append(0, self._bases[:-1]).clip(0)) / 2, bounds.increasing
        parent = self._interfaces.searchsorted(np.append(0, self._edges), "right")
        whole = TimeParameterisation(bounds, 1.0)
        self._parts, self._logs = whole.like(parent), whole.in_time(model).logs[parent]
        low, high = self._parts.box[..., 1:]
        self._free, self._moving = low < high, np.ptp(bounds.interfaces, axis=1) > 0
        self._unlimited = (self.middles > max(reach - self.floor, 0)) & self._free[:, 0] & bounds.auto
        knots = np.r_[0, self._interfaces, 2 * self._edges[-1]]  # the cuts move with the interfaces beside them
        self._following = np.array([np.interp(self._edges, knots, each) for each in np.eye(len(knots))])[1:-1]

        means, covariances = zip(*map(self._of_property, range(low.shape[1])), strict=True)
        here = np.append(self._logs.T[self._free.T], np.log(self._interfaces[self._moving]))
        self._mean = np.concatenate([*means, np.log(self._interfaces[self._moving])])
        self._root = np.linalg.cholesky(block_diag(*covariances, _MOVE**2 * np.eye(self._moving.sum())))
        self.size, self.start = len(here), np.linalg.solve(self._root, here - self._mean)
        ends = np.log(bounds.interfaces[self._moving].clip(1e-30)).T
        self._box = np.hstack([[low.T[self._free.T], high.T[self._free.T]], ends])

    def _of_property(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of its logarithm in the slices where it is free, given its value in the others."""
        logs, free, name = self._logs[:, column], self._free[:, column], self._parts.properties[column]
        u = np.log(self.middles[ground := self._bases > 0])
        logs, free, apart = logs[ground], free[ground], abs(u - u[:, None])
        steps = np.cumsum(np.diff(logs, prepend=logs[0]) ** 2)
        if not column:  # the velocity at the top is free, within a factor of e
            mean, spread = logs[0] + DRIFT * (u - u[0]), 1 + WALK**2 * np.minimum.outer(u - u[0], u - u[0])
        elif name == "poisson":
            mean, spread = np.log(USUAL_RATIO) + 0 * u, _RATIO_SPREAD**2 * np.exp(-apart / _RATIO_LENGTH)
        else:
            widths = np.minimum(np.ptp(self._parts.box[:, ground, 1 + column], axis=0) / 3, _OTHER_SPREAD)
            mean, spread, steps = logs, np.outer(widths, widths) * np.exp(-apart / _RATIO_LENGTH), 0 * steps
        spread = spread + np.minimum.outer(steps, steps) + 1e-8 * np.eye(len(u))
        gain = np.linalg.solve(spread[~free][:, ~free], spread[~free][:, free]).T
        mean, spread = mean[free] + gain @ (logs - mean)[~free], spread[free][:, free] - gain @ spread[~free][:, free]
        water = self._logs[~ground & self._free[:, column], column]
        return np.append(water, mean), block_diag(_MOVE**2 * np.eye(len(water)), spread)

    def limits(self, point: np.ndarray) -> Constraints:
        """The bounds, for a step from a point."""
        values, (low, high) = self._mean + self._root @ point, self._box
        high = high + 1e3 * np.isin(range(self.size), np.flatnonzero(self._unlimited[self._free[:, 0]]))
        return Constraints(np.append(values - low, high - values).clip(0), np.vstack([self._root, -self._root]))

    def to_model(self, points: np.ndarray) -> LayeredModel:
        """Within the bounds, for which the solvers are laid out."""
        return self._model_of(*self._parted(self._mean + points @ self._root.T))

    def with_errors(self, points: np.ndarray, errors: np.ndarray) -> LayeredModel:
        """With (..., slices) added to ln Vs. These are never given to a solver."""
        logs, edges = self._parted(self._mean + points @ self._root.T)
        logs[..., 0] += errors * (ground := self._bases > 0)
        if self._increasing:
            logs[..., ground, 0] = np.sort(logs[..., ground, 0])
        model = self._model_of(logs, edges)
        faster = np.exp((logs[..., 0] - self._parts.box[1, :, 1]).clip(0) * self._unlimited)
        return with_arrays(model, velocity=model.velocity * faster, shear_velocity=model.shear_velocity * faster)

    def log_velocity_of(self, model: LayeredModel) -> np.ndarray:
        """(slices,) the logarithm of another model's average shear velocity across each slice; 0 in water."""
        bases = self._bases.clip(0) + 1e-6 * self.cuts[0] * np.arange(1, len(self._bases) + 1)
        times = bases / model.average(bases, "shear_velocity")
        return np.log(np.diff(bases, prepend=0) / np.diff(times, prepend=0)) * (self._bases > 0)

    def jacobian(self, forward: Forward, point: np.ndarray) -> np.ndarray:
        """(size, values) the derivatives of `Residuals.vector`. Each value is nudged away from its nearer bound."""
        values = (wanted := self._mean + self._root @ point).clip(*self._box)
        signs = np.where(values > self._box.mean(axis=0), -1, 1)
        here, nudged = (
            forward.padded(self._model_of(*self._parted(values + step))) for step in (0, NUDGE * np.diag(signs))
        )
        return self._root.T * signs * (abs(wanted - values) < 1e-3) @ forward.jacobian(here, nudged)

    def _parted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the free values, all the `TimeModel.logs` and the depths of the edges."""
        logs, count = np.broadcast_to(self._logs, (*values.shape[:-1], *self._logs.shape)).copy(), self._free.sum()
        logs.mT[..., self._free.T] = values[..., :count]
        moves = np.exp(values.clip(*self._box)[..., count:]) - self._interfaces[self._moving]
        return logs, np.maximum.accumulate(self._edges + moves @ self._following[self._moving], axis=-1)

    def _model_of(self, logs: np.ndarray, edges: np.ndarray) -> LayeredModel:
        return self._parts.in_depth(self._parts.at_depths(TimeModel(np.insert(logs, 0, 0, axis=-1)), edges))
