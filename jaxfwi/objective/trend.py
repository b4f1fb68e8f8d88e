"""A smooth velocity profile that supplies the low frequencies which a trace lacks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel, unchecked
from jaxfwi.errors import InputError, floats, number, one_of, warn
from jaxfwi.waves.kernel import interface_times, path_lengths


@runtime_checkable
class Logged(Protocol):
    """What `read_log` returns."""

    @property
    def depth(self) -> np.ndarray: ...

    @property
    def velocity(self) -> np.ndarray: ...


Profile: TypeAlias = LayeredModel | Logged | Mapping[str, ArrayLike] | ArrayLike
_VELOCITIES = ("velocity", "shear_velocity")
_FORMS = 'a model, a log from fwi.read_log, a pair (depths, velocities), or a dict of "depth" and "shear_velocity"'


def profiles(trend: Profile, solids: bool) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each velocity that the trend binds: increasing depths, and the one-way time from the first to each."""
    if isinstance(trend, str | os.PathLike):
        raise InputError(f"trend: read the file first, with fwi.read_log({str(trend)!r}).")
    if isinstance(trend, LayeredModel) and not trend.batch_shape:
        depth = np.r_[0.0, trend.interfaces, 1e9]
        given = {name: np.append(v, v[-1]) for name in _VELOCITIES if (v := getattr(trend, name)) is not None}
    elif isinstance(trend, Logged):
        depth, given = trend.depth, {name: v for name in _VELOCITIES if (v := getattr(trend, name, None)) is not None}
    elif isinstance(trend, Mapping):
        given = {one_of("trend", name, ["depth", *_VELOCITIES]): floats("trend", v) for name, v in trend.items()}
        depth = given.pop("depth", np.zeros(0))
    elif (rows := floats("trend", trend)).ndim == 2 and len(rows) == 2:
        depth, given = rows[0], {"velocity": rows[1]}
        if solids:
            warn(
                'trend: a bare profile is taken as P velocity. Say which it is, as in {"depth": ..., '
                '"shear_velocity": ...} or {"depth": ..., "velocity": ...}.'
            )
    else:
        raise InputError(f"trend: expected {_FORMS}.")
    if depth.ndim != 1 or any(values.shape != depth.shape for values in given.values()):
        raise InputError("trend: it needs a list of depths, and one velocity for each.")
    in_steps = isinstance(trend, LayeredModel | Logged)
    found = {
        name: _times(depth, np.where(values == 0, np.nan, values) if name == "shear_velocity" else values, in_steps)
        for name, values in given.items()
        if (name == "velocity" and np.isfinite(values).any()) or (solids and (values > 0).any())
    }
    if not found:
        raise InputError(f"trend: it holds no velocity{'' if solids else ' of P waves'}. Give {_FORMS}.")
    return found


def _times(depth: np.ndarray, velocity: np.ndarray, in_steps: bool) -> tuple[np.ndarray, np.ndarray]:
    """`in_steps`, each sample holds down to the next, as a checkshot's interval velocity does."""
    known = np.isfinite(depth) & np.isfinite(velocity)
    depth, velocity = depth[known], velocity[known]
    if len(depth) < 2 or (np.diff(depth) < 0).any() or (velocity <= 0).any():
        raise InputError("trend: it needs positive velocities at two or more increasing depths.")
    slowness = 1 / velocity[:-1] if in_steps else (1 / velocity[1:] + 1 / velocity[:-1]) / 2
    return depth, np.append(0.0, np.cumsum(np.diff(depth) * slowness))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Windows:
    """Overlapping spans of one wave's one-way time, counted from the depth `top` at which its trend begins.

    Attributes:
        begin, end, thickness: (windows,) their times, and the depth that the trend covers in each.
    """

    top: float
    begin: np.ndarray
    end: np.ndarray
    thickness: np.ndarray

    @classmethod
    def of(cls, depth: np.ndarray, time: np.ndarray, period: float, seen: float) -> "Windows":
        """`seen` is the one-way time from the first depth to which the record sees."""
        last = min(time[-1], seen)
        if last <= 0:
            raise InputError(f"trend: it begins at {depth[0]:g} m, below the record's reach. Is it in m and m/s?")
        edges = np.linspace(0, last, max(3, round(2 * last / period) + 1))
        depths = np.interp(edges, time, depth)
        return cls(depth[0], edges[:-2], edges[2:], depths[2:] - depths[:-2])

    def ratios(self, velocity: Array, interfaces: Array) -> Array:
        """(windows,) the mean of a model's velocity over the trend's. Water counts as the ground under it."""
        velocity = jnp.where(velocity > 0, velocity, velocity[jnp.argmax(velocity > 0)])
        start = jnp.sum(path_lengths(interfaces, 0.0, self.top) / velocity)
        layers = unchecked(velocity=velocity, interfaces=interfaces)
        times = path_lengths(interface_times(layers), start + self.begin, start + self.end)
        return jnp.sum(times * velocity, axis=-1) / self.thickness


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Trend:
    """Compares a model's mean velocities with a profile's.

    Attributes:
        windows: for each velocity that it binds, by name.
        tolerance: the relative error expected of the trend.
        samples: how many independent values the data hold.
    """

    windows: dict[str, Windows]
    tolerance: float
    samples: float

    def deviations(self, model: LayeredModel) -> Array:
        """(windows,) the logarithm of the model's mean velocity over the trend's.

        They are scaled so that `samples` × Σ deviations² is a χ², in which each depth counts once for each velocity.
        """
        interfaces = jnp.asarray(model.interfaces)
        ratios = [
            self.windows[name].ratios(jnp.asarray(getattr(model, name)), interfaces) for name in sorted(self.windows)
        ]
        return jnp.log(jnp.concatenate(ratios)) / self.tolerance / jnp.sqrt(2 * self.samples)


def trend_within(trend: Profile, tolerance: float, bounds: Bounds, period: float, seen: float, samples: float) -> Trend:
    """`seen` is the one-way time to which the record sees, and `samples` is as in `Trend`."""
    windows = {}
    for name, (depth, time) in profiles(trend, leading_velocity(bounds) == "shear_velocity").items():
        # A shear wave did not spend the record's time on crossing any water above its first depth.
        above = 0 if name == "shear_velocity" else depth[0] * time[1] / (depth[1] - depth[0] + 1e-300)
        windows[name] = Windows.of(depth, time, period, seen - above)
    return Trend(windows, number("trend_tolerance", tolerance, above=0), samples)
