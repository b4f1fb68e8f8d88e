"""A smooth velocity profile that supplies the low frequencies which a trace lacks."""

import os
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, floats, number
from jaxfwi.waves.kernel import interface_times, path_lengths


@runtime_checkable
class Logged(Protocol):
    """What `read_log` returns."""

    @property
    def depth(self) -> np.ndarray: ...

    @property
    def velocity(self) -> np.ndarray: ...


Profile: TypeAlias = LayeredModel | Logged | ArrayLike


def profile(trend: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Increasing depths, and the one-way time to each, from a model, a log or a (depth, velocity) pair."""
    if isinstance(trend, LayeredModel) and not trend.batch_shape:
        depth = np.r_[0.0, trend.interfaces, 1e9]
        return depth, trend.travel_time(depth)
    if isinstance(trend, str | os.PathLike):
        raise InputError(f"trend: read the file first, with fwi.read_log({str(trend)!r}).")
    rows = floats("trend", (trend.depth, trend.velocity) if isinstance(trend, Logged) else trend)
    if rows.ndim != 2 or len(rows) != 2:
        raise InputError("trend: expected a model, a log from fwi.read_log, or a pair (depths, velocities).")
    depth, velocity = rows[:, np.isfinite(rows).all(axis=0)]
    if len(depth) < 2 or (np.diff(depth) < 0).any() or (velocity <= 0).any():
        raise InputError("trend: it needs positive velocities at two or more increasing depths.")
    # A log's sample holds down to the next, as a checkshot's interval velocity does.
    slowness = 1 / velocity[:-1] if isinstance(trend, Logged) else (1 / velocity[1:] + 1 / velocity[:-1]) / 2
    return depth, np.append(0.0, np.cumsum(np.diff(depth) * slowness))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Trend:
    """Compares mean velocities over overlapping windows of one-way time, counted from the trend's top.

    Attributes:
        top: the depth at which the trend begins.
        begin, end, thickness: (windows,) their times, and the depth that the trend covers in each.
        tolerance: the relative error expected of the trend.
        samples: how many independent values the data hold.
    """

    top: float
    begin: np.ndarray
    end: np.ndarray
    thickness: np.ndarray
    tolerance: float
    samples: float

    @classmethod
    def of(cls, trend: Profile, tolerance: float, period: float, seen: float, samples: float) -> "Trend":
        """`seen` is the one-way time to which the record sees."""
        (depth, time), tolerance = profile(trend), number("trend_tolerance", tolerance, above=0)
        last = min(time[-1], seen - depth[0] * time[1] / (depth[1] - depth[0] + 1e-300))
        if last <= 0:
            raise InputError(f"trend: it begins at {depth[0]:g} m, below the record's reach. Is it in m and m/s?")
        edges = np.linspace(0, last, max(3, round(2 * last / period) + 1))
        depths = np.interp(edges, time, depth)
        return cls(depth[0], edges[:-2], edges[2:], depths[2:] - depths[:-2], tolerance, samples)

    def deviations(self, model: LayeredModel) -> Array:
        """(windows,) the logarithm of the model's mean velocity over the trend's.

        They are scaled so that `samples` × Σ deviations² is a χ², in which each depth counts once.
        """
        start = jnp.sum(path_lengths(model.interfaces, 0.0, self.top) / model.velocity)
        times = path_lengths(interface_times(model), start + self.begin, start + self.end)
        ratio = jnp.sum(times * model.velocity, axis=-1) / self.thickness
        return jnp.log(ratio) / self.tolerance / jnp.sqrt(2 * self.samples)
