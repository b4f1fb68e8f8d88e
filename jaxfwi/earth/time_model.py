"""Models described by travel times and logarithms, and the bounds in those terms.

In a reflection, an interface's time and its contrast are nearly independent, where depth and velocity are not. The
same holds for a surface wave, which senses a layer's thickness over its shear velocity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxfwi.earth.bounds import Bounds, fluid_layers, leading_velocity, ranges_of, searched_ranges
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.relations import gardner, poisson_ratio, velocity_ratio
from jaxfwi.earth.ties import Ties, searchable

TIME, VELOCITY = 0, 1  # the first two columns of a `TimeModel`
NO_LOSS = 1e12  # stands for an infinite Q, which has no logarithm


@dataclass(frozen=True, eq=False)
class TimeModel:
    """A model, or a batch of them, with a row of `values` (..., layers, columns) for each layer.

    The columns are the one-way time to the layer's top, in periods of the data; the logarithm of the velocity that
    sets that time, which is shear velocity in a solid and P velocity otherwise; and the logarithm of each other
    searched property, in the order of `TimeParameterisation.properties`. Poisson's ratio is held as P over shear
    velocity. A step of 1 is large in every column.
    """

    values: np.ndarray

    @classmethod
    def batch(cls, models: Sequence["TimeModel"]) -> "TimeModel":
        return cls(np.array([model.values for model in models]))

    @property
    def layers(self) -> int:
        return self.values.shape[-2]

    @property
    def times(self) -> np.ndarray:
        """(..., layers), a view that can be written to; likewise the next two."""
        return self.values[..., TIME]

    @property
    def log_velocity(self) -> np.ndarray:
        return self.values[..., VELOCITY]

    @property
    def logs(self) -> np.ndarray:
        """(..., layers, properties) every column but the time."""
        return self.values[..., VELOCITY:]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | np.integer | slice | np.ndarray | None) -> "TimeModel":
        """One of a batch, or several; with None, one model as a batch."""
        return TimeModel(self.values[index])

    def repeated(self, count: int) -> "TimeModel":
        """A batch of so many copies of this model."""
        return TimeModel(self.values[None].repeat(count, axis=0))

    def stepped(self, free: np.ndarray, steps: np.ndarray) -> "TimeModel":
        """A batch of this model after each of `steps` (n, free entries). `free` (layers, columns) marks the entries."""
        copies = self.repeated(len(steps))
        copies.values[:, free] += steps
        return copies

    def subdivided(self, times: np.ndarray) -> tuple["TimeModel", np.ndarray]:
        """The same earth with invisible interfaces at all `times`, and for each layer the one that it was part of.

        With `times` of shape (n, new interfaces), it gives a batch of n.
        """
        tops = np.sort(np.insert(times, np.zeros(self.layers, int), self.times, axis=-1))
        parent = self.times.searchsorted(tops, side="right") - 1
        fine = TimeModel(self.values[parent])
        fine.times[:] = tops
        return fine, parent

    def without(self, layer: int) -> "TimeModel":
        """With this layer taken over by the one above it."""
        return TimeModel(np.delete(self.values, layer, axis=-2))


@dataclass(frozen=True, eq=False)
class TimeParameterisation:
    """Converts a `TimeModel` to a model and back, and keeps it within `bounds`, for any number of layers up to theirs.

    `period` (s) is the unit of time.
    """

    bounds: Bounds
    period: float

    @cached_property
    def properties(self) -> list[str]:
        """The names of the columns after the time."""
        leading = leading_velocity(self.bounds)
        return [leading, *(name for name in self._ranges if name not in (leading, "interfaces"))]

    @cached_property
    def box(self) -> np.ndarray:
        """(2, layers, columns) the lowest and highest values. One that follows from others is fixed at 0."""
        logs = self._logs({name: rows.T for name, rows in self._ranges.items()})
        times = np.zeros((2, self.bounds.layers, 1))
        times[1, 1:] = np.inf
        return np.concatenate([times, logs], axis=-1)

    @cached_property
    def water(self) -> int:
        """How many fluid layers lie over solids. 0 if all are fluid. They are never split or merged."""
        return fluid_layers(self.bounds) % self.bounds.layers

    @cached_property
    def has_own_ranges(self) -> bool:
        """Whether `loosened` changes anything."""
        loose = self.loosened()
        return bool((self.box != loose.box).any() or (self.bounds.interfaces != loose.bounds.interfaces).any())

    def free(self, layers: int) -> np.ndarray:
        """(layers, columns) which entries may change."""
        return self.box[0, :layers] < self.box[1, :layers]

    def depths(self, model: TimeModel) -> np.ndarray:
        """(..., layers − 1) of the interfaces, m."""
        return np.cumsum(np.diff(model.times) * self.period * np.exp(model.log_velocity[..., :-1]), axis=-1)

    def at_depths(self, model: TimeModel, depths: np.ndarray) -> TimeModel:
        """The same layers, with their values clipped to their ranges and their interfaces moved to `depths`."""
        return self._timed(self._clipped(model).logs, depths)

    def at_shares(self, shares: np.ndarray) -> TimeModel:
        """The models whose values lie these shares (..., layers, columns) of the way through their ranges.

        The first column's share is of the range of depth of the layer's top.
        """
        layers = shares.shape[-2]
        low, high = TimeModel(self.box[:, :layers]).logs
        shallowest, deepest = self.bounds.interfaces[: layers - 1].T
        depths = np.sort(shallowest + shares[..., 1:, TIME] * (deepest - shallowest))
        return self._timed(low + shares[..., VELOCITY:] * (high - low), depths)

    def in_depth(self, model: TimeModel) -> LayeredModel:
        """The model in ordinary terms."""
        arrays = {name: np.exp(model.logs[..., i]) for i, name in enumerate(self.properties)}
        if "poisson" in arrays:
            ratio = np.where(np.isnan(self._ranges["poisson"][: model.layers, 0]), 2, arrays["poisson"])
            arrays["poisson"] = poisson_ratio(ratio, np.ones(1))
        if self.water:
            fluid = np.arange(model.layers) < self.water
            arrays["velocity"] = np.where(fluid, arrays["shear_velocity"], arrays["velocity"])
            arrays["shear_velocity"] = np.where(fluid, 0, arrays["shear_velocity"])
        elif "shear_velocity" in self.properties[1:]:  # all the layers are fluid
            arrays["shear_velocity"] = np.zeros_like(arrays["velocity"])
        arrays["interfaces"] = self.depths(model)
        return self._ties.model(arrays, self.bounds.velocity[: model.layers, 1])

    def in_time(self, model: LayeredModel) -> TimeModel:
        """The inverse of `in_depth`."""
        return self._timed(self._logs(searchable(model)), model.interfaces)

    def answer(self, model: TimeModel) -> LayeredModel:
        """As `in_depth`, clipped so that fixed values and bounds hold exactly despite the logarithms."""
        ranges, clipped = ranges_of(self.bounds), {}
        for name, values in arrays_of(self.in_depth(model)).items():
            low, high = ranges[name][: len(values)].T
            clipped[name] = np.fmin(np.fmax(values, low), high)
        return unchecked(**clipped)

    def project(self, model: TimeModel) -> TimeModel:
        """A model within the bounds that is near the one given."""
        model = self._clipped(model)
        model.times[...] = np.maximum.accumulate(model.times, axis=-1)
        if self.bounds.increasing:
            ordered = model.log_velocity[..., self.water :]
            ordered[...] = np.maximum.accumulate(ordered, axis=-1)
        return self._timed(model.logs, self.depths(model).clip(*self.bounds.interfaces[: model.layers - 1].T))

    def times_at(self, model: TimeModel, depths: np.ndarray) -> np.ndarray:
        """The one-way time to each depth, in periods."""
        tops = np.append(0, self.depths(model))
        layer = np.searchsorted(tops, depths, side="right") - 1
        return model.times[layer] + (depths - tops[layer]) / np.exp(model.log_velocity[layer]) / self.period

    def slack(self, models: TimeModel) -> np.ndarray:
        """(models, constraints) how far a batch lies inside each of the bounds, in units in which 1 is far."""
        free, depths = self.free(models.layers), self.depths(models)
        low, high = np.nan_to_num(self.box[:, : models.layers], posinf=1e9)
        shallowest, deepest = self.bounds.interfaces[: models.layers - 1].T
        wavelength = self.period * np.exp(self.box[..., VELOCITY]).mean()
        parts = [(models.values - low)[:, free], (high - models.values)[:, free], np.diff(models.times)]
        parts += [(depths - shallowest) / wavelength, (deepest - depths) / wavelength]
        if self.bounds.increasing:
            parts.append(np.diff(models.log_velocity[:, self.water :]))
        return np.hstack(parts)

    def nudged(self, model: TimeModel) -> TimeModel:
        """A batch of the model, moved by a `NUDGE` in each free entry in turn."""
        free = self.free(model.layers)
        return model.stepped(free, NUDGE * np.eye(free.sum()))

    def linearised(
        self, function: Callable[[TimeModel], np.ndarray], model: TimeModel
    ) -> tuple[np.ndarray, np.ndarray]:
        """A smooth function of batches at one model, (terms,); and its Jacobian there, (terms, free entries)."""
        values = function(TimeModel(np.vstack([model.values[None], self.nudged(model).values])))
        return values[0], (values[1:] - values[0]).T / NUDGE

    @cached_property
    def with_spare(self) -> "TimeParameterisation":
        """With room for one more layer, which has the ranges of the last."""
        return self._with({name: np.vstack([rows, rows[-1:]]) for name, rows in ranges_of(self.bounds).items()})

    def like(self, layers: np.ndarray) -> "TimeParameterisation":
        """For models whose layers have the ranges of these, in turn, and whose interfaces may lie anywhere."""
        ranges = {name: rows[layers] for name, rows in ranges_of(self.bounds).items() if name != "interfaces"}
        ranges["interfaces"] = np.zeros((len(layers) - 1, 2))
        return TimeParameterisation(replace(self.bounds, **ranges, increasing=False), self.period)

    def loosened(self) -> "TimeParameterisation":
        """Bounds in which every layer below the top has the same ranges, so that any may be split or dropped.

        Water over solids keeps its own.
        """
        first = max(self.water, 1)
        ranges = {name: rows.copy() for name, rows in ranges_of(self.bounds).items()}
        for name, rows in ranges.items():
            shared = rows if name == "interfaces" else rows[first:]
            if len(shared) and not np.isnan(shared).all():
                spanned = shared
                if name == "density":
                    spanned = np.where(np.isnan(shared), gardner(self.bounds.velocity[first:]), shared)
                spanned = np.minimum(spanned, NO_LOSS)
                shared[:] = np.nanmin(spanned), np.nanmax(spanned)
        return self._with(ranges)

    def _with(self, ranges: dict[str, np.ndarray]) -> "TimeParameterisation":
        return replace(self, bounds=replace(self.bounds, **ranges))  # type: ignore[arg-type]

    def _clipped(self, model: TimeModel) -> TimeModel:
        return TimeModel(model.values.clip(*self.box[:, : model.layers]))

    def _timed(self, logs: np.ndarray, depths: np.ndarray) -> TimeModel:
        """The model with these `TimeModel.logs` and depths of its interfaces."""
        model = TimeModel(np.concatenate([np.zeros_like(logs[..., :1]), logs], axis=-1))
        crossings = np.diff(depths, prepend=0) / np.exp(logs[..., :-1, 0]) / self.period
        model.times[..., 1:] = crossings.cumsum(axis=-1)
        return model

    @cached_property
    def _ranges(self) -> dict[str, np.ndarray]:
        return searched_ranges(self.bounds)

    @cached_property
    def _ties(self) -> Ties:
        return Ties.of(self.bounds)

    def _logs(self, arrays: dict[str, np.ndarray]) -> np.ndarray:
        """(..., layers, properties) from the searched arrays, (..., layers) each."""
        layers, columns = arrays["velocity"].shape[-1], {}
        for name in self.properties:
            follows = np.isnan(self._ranges[name][:layers, 0])
            values = velocity_ratio(np.where(follows, 0, arrays[name])) if name == "poisson" else arrays[name]
            columns[name] = np.where(follows | (values == 0), 1, np.minimum(values, NO_LOSS))
        if self.water:
            fluid = np.arange(layers) < self.water
            columns["shear_velocity"] = np.where(fluid, columns["velocity"], columns["shear_velocity"])
            columns["velocity"] = np.where(fluid, 1, columns["velocity"])
        return np.log(np.stack(list(columns.values()), axis=-1))
