"""What is assumed of the earth before the data are seen, in trans-dimensional sampling (layers="open").

The logarithm of each searched property is a sum of three parts, all functions of vertical travel time and all in
proportion to the property's range in the bounds:

- layers, of unknown number, each of which resembles the one above it;
- drift, a smooth change over a good part of the record;
- roughness, which is thin beds and gradients at every scale, and whose strength the data decide.

The last two live on a grid of cells that are thinner than the data resolve. Time is in periods of the data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from jaxfwi.earth.bounds import Bounds, fluid_layers, leading_velocity
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.time_model import NO_LOSS, TimeModel, TimeParameterisation
from jaxfwi.errors import InputError, floats, number
from jaxfwi.objective.resolution import Resolution

# Standard deviations, as shares of a range.
_LAYER_SPREAD, _UNIFORM_SPREAD = 0.24, 12**-0.5
_LIKENESS = 0.7  # the correlation between neighbouring layers
_DRIFT_LENGTH = 0.3  # of the grid
# Correlation lengths in cells, and their shares of the roughness. Equal shares would give the 1/f spectrum of sonic
# logs; the longer ones have more, since real beds have gradients inside them.
_ROUGH_LENGTHS, _ROUGH_SHARES = (0.25, 2.0, 8.0, 32.0), (1, 1, 2, 4)
# Three beds, each thinner than a cell. This pattern has neither a mean nor a slope, so it reflects almost nothing in
# the band.
_THIN_BEDS = np.array([1, -2, 1]) / 2**0.5
# Their strength, as a share of the roughness's; and its least, as a share of the range. Data that show no roughness
# say nothing of beds this thin, and every log has some.
_THIN_SHARE, _THINNEST = 0.7, 0.02
_RATIO = 1.3  # the ratio between the strengths of roughness that are tried

_CELL = 1 / 16  # periods, one way: the grid then holds reflections up to four times the data's mean frequency
_MOST_CELLS = 440
# Surface waves resolve a share of the depth, down to about the longest wavelength.
_FIRST_CELL, _GROWTH, _SURFACE_REACH = 1 / 20, 1 / 6, 6.0
_UNSEEN_LAYERS = 4  # below the grid
_DENSITY_DOUBT = 1.25  # around 1,800 kg/m³, this spans loose silt to dense gravel


def with_loose_density(bounds: Bounds) -> Bounds:
    """For surface waves. One density for all the ground is a guess, and real ground is denser at depth. That makes
    them faster, and moves an average shear velocity by more than a good record's noise does."""
    water = fluid_layers(bounds)
    if bounds.density is None or water == bounds.layers or np.ptp(bounds.density[water:]) != 0:
        return bounds
    density = bounds.density.copy()
    density[water:] *= [1 / _DENSITY_DOUBT, _DENSITY_DOUBT]
    return replace(bounds, density=density)


@dataclass(frozen=True)
class Assumptions:
    """The part of the prior that a user can change. `docs/methods/error-bars.md` says what each means."""

    interfaces: float = 6.0
    drift: float = 0.3
    roughness: tuple[float, float] = (0.003, 0.15)

    def __post_init__(self) -> None:
        interfaces, drift = number("interfaces", self.interfaces, above=0), number("drift", self.drift, least=0)
        ends = floats("roughness", self.roughness)
        low, high = np.resize(ends, 2).tolist()
        if ends.shape not in ((), (2,)) or not (0 < low <= high or low == high == 0):
            raise InputError(
                f"roughness: expected a number, or (low, high) with 0 < low ≤ high; got {self.roughness!r}."
            )
        if (share := max(drift, high)) > 1:
            name = "drift" if share == drift else "roughness"
            raise InputError(f"{name}: {share:g} is more than 1. Give it as a share of the bounds' range, as in 0.1.")
        vars(self).update(interfaces=interfaces, drift=drift, roughness=(low, high))


class Realisation(NamedTuple):
    """One earth of the prior. Values are logarithms of the properties that are free.

    Attributes:
        times: (interfaces,) increasing.
        layers: (interfaces + 1, properties).
        field: (cells, properties) drift and roughness, which are added to the layers.
        roughness: the index of the roughness's strength.
    """

    times: np.ndarray
    layers: np.ndarray
    field: np.ndarray
    roughness: int


class Prior:
    """The prior, laid out as deep as data of this `resolution` sense the first of some `models` that fit them.

    Attributes:
        parameterisation: of the bounds, loosened, so that all layers below the first few share their ranges.
        clock: the name of the velocity by which time is counted.
        grid: (cells,) the tops of the cells. The last is the half-space, which the data do not see.
        slices: how many layers the solver is given. One count means one compilation.
        free: (properties of a `TimeModel`,) which of them any layer may change.
        intact: how many layers at the top are of another material than the rest, as water is. They stay whole.
        own: how many layers at the top have ranges of their own. They are uniform.
        widths: (properties,) the ranges of the layers that share theirs.
        strengths: of roughness, evenly spaced in their logarithm and equally likely.
        drift, rough: (cells, cells) the Cholesky factors of the drift's covariance, and that of unit roughness.
        reference: (1, properties) what the first jump is measured from. With a fixed top layer that jump is then 0.
    """

    def __init__(
        self, bounds: Bounds, assumptions: Assumptions, resolution: Resolution, models: Sequence[LayeredModel]
    ) -> None:
        self.assumptions, self.period, self.increasing = assumptions, resolution.period, bounds.increasing
        if (horizon := resolution.horizon(models[0])) < np.inf:  # the last reflection returns from there
            end = models[0].travel_time(horizon) / self.period
            self.grid = np.linspace(0, end, np.clip(math.ceil(end / _CELL), 8, _MOST_CELLS) + 1)
            self.clock, step, room = "velocity", 32, 24
        else:
            end = max(_SURFACE_REACH, resolution.longest_period / self.period)
            cells = math.ceil(math.log1p(end * _GROWTH / _FIRST_CELL) / _GROWTH)
            self.grid = _FIRST_CELL / _GROWTH * np.expm1(_GROWTH * np.arange(cells + 1))
            self.clock, step, room = leading_velocity(bounds), 8, 12
        self.slices = step * math.ceil((len(self.grid) + max(room, *(model.layers + 2 for model in models))) / step)

        self.parameterisation = loose = TimeParameterisation(bounds, self.period).loosened()
        self._shallowest = bounds.interfaces.min()
        self._sliced = loose.like(np.arange(3 * (self.slices + _UNSEEN_LAYERS)).clip(max=bounds.layers - 1))
        self.free = np.asarray(loose.free(bounds.layers)[:, 1:].any(axis=0))
        self._box = loose.box[..., 1:][..., self.free]
        differs = (loose.box[:, 0] != loose.box[:, -1]).any(axis=0)  # by column, between the top layer and the last
        self.intact = loose.water or int(differs[2:].any())
        self.own = self.intact or int(differs[1])
        self.widths = np.ptp(self.ranges(self.own), axis=0)

        low, high = assumptions.roughness
        self.strengths = np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _RATIO))) if low else np.zeros(1)
        apart = toeplitz(range(len(self.grid)))
        self.rough = np.linalg.cholesky(
            np.average([np.exp(-apart / cells) for cells in _ROUGH_LENGTHS], 0, _ROUGH_SHARES)
        )
        # The drift is the sum of a slope that changes slowly. So it does not come back, as compaction does not.
        drift = np.linalg.cholesky(np.exp(-apart / (_DRIFT_LENGTH * len(apart)))).cumsum(axis=0)
        self.drift = assumptions.drift * drift / np.linalg.norm(drift[-1])

        # Chains ask for the same few of these at every move.
        self.layer_parts, self.layer_jumps = cache(self._layer_parts), cache(self._layer_jumps)
        self.field_factor = cache(self._field_factor)
        self.reference = self.layer_parts(1)[-1]

    def ranges(self, layer: np.ndarray | int) -> np.ndarray:
        """(2, ..., properties) the lowest and highest values of these layers."""
        return self._box[:, np.minimum(layer, self.own)]

    def _layer_parts(self, count: int) -> np.ndarray:
        """(n + 1, layers, properties) what each of n standard normal values adds to `count` layers; then their mean."""
        low, high = self.ranges(index := np.arange(count))
        shared = index >= self.own
        correlation = np.where(shared & shared[:, None], toeplitz(_LIKENESS**index), np.eye(count))
        spread = np.where(shared, _LAYER_SPREAD, _UNIFORM_SPREAD)[:, None] * (high - low)
        factor = np.kron(np.linalg.cholesky(correlation).T, np.eye(len(self.widths))).reshape(-1, *low.shape)
        return np.vstack([spread * factor, [(low + high) / 2]])

    def _layer_jumps(self, count: int) -> np.ndarray:
        """(n + 1, layers × properties) the same for the jump at each layer's top."""
        jumps = np.diff(self.layer_parts(count), axis=1, prepend=0)
        jumps[-1, :1] -= self.reference
        return jumps.reshape(len(jumps), -1)

    def _field_factor(self, roughness: int) -> np.ndarray:
        """(cells, cells): this times (cells, properties) standard normal values, times `widths`, is a field."""
        parts = np.hstack([self.drift, self.strengths[roughness] * self.rough, 1e-6 * np.eye(len(self.grid))])
        return np.linalg.cholesky(parts @ parts.T)

    def cell_of(self, times: np.ndarray) -> np.ndarray:
        """The index of the cell that holds each time. The half-space counts as the cell above it."""
        return np.searchsorted(self.grid[1:-1], times, side="right")

    def cost_of(self, interfaces: int, sites: int) -> float:
        """−2 log probability of one choice of so many interfaces among `sites`. Their number is geometric."""
        return 2 * (math.log(math.comb(sites, interfaces)) + interfaces * math.log1p(1 / self.assumptions.interfaces))

    def first_time(self, earth: Realisation) -> float:
        """The time above which no new interface may lie."""
        if self.intact:
            return earth.times[self.intact - 1]
        return self._shallowest / self._speeds(self.seen(earth))[0]

    def mesh(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An earth cut at both its interfaces and the grid's edges: (slices,) the top, layer and cell of each slice."""
        tops = np.sort(np.r_[0, times, self.grid[1:].clip(np.append(0, times)[self.intact])])
        tops = np.pad(tops, (0, self.slices - len(tops)), "edge")
        layer = np.searchsorted(times, tops, side="right")
        layer[: self.intact or 1] = range(self.intact or 1)  # even if one has no thickness
        return tops, layer, np.searchsorted(self.grid[1:], tops, side="right")

    def sliced(self, earth: Realisation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The tops (slices,) of its mesh, their values (slices, properties) within the bounds, and their layers."""
        tops, layer, cell = self.mesh(earth.times)
        values = earth.layers[layer] + (layer >= self.own)[:, None] * earth.field[cell]
        return tops, values.clip(*self.ranges(layer)), layer

    def model_of(self, tops: np.ndarray, values: np.ndarray) -> LayeredModel:
        """In ordinary terms, from the tops (..., slices) and values (..., slices, properties) of slices."""
        columns = TimeModel(self._sliced.box[0, : tops.shape[-1]] + 0 * tops[..., None])
        columns.logs[..., self.free] = values
        # Its depths would follow the leading velocity, but reflections are timed by P waves even in solids.
        speeds = self._speeds(model := self._sliced.in_depth(columns))
        thickness = np.diff(tops[..., 1:].clip(self._shallowest / speeds[..., :1]), prepend=0) * speeds[..., :-1]
        model.interfaces[:] = thickness.cumsum(axis=-1).clip(self._shallowest)
        return model

    def seen(self, earth: Realisation) -> LayeredModel:
        """The model that the solver is given."""
        return self.model_of(*self.sliced(earth)[:2])

    def whole(self, earth: Realisation, rng: np.random.Generator) -> tuple[LayeredModel, np.ndarray]:
        """The model with layers from the prior below the data's reach, and the depths of its layers' interfaces."""
        tops, values, layer = self.sliced(earth)
        low, high = self.ranges(np.full(_UNSEEN_LAYERS, self.own))
        unseen = rng.uniform(low, high, low.shape)
        if self.increasing:
            values[self.own :, 0] = np.maximum.accumulate(values[self.own :, 0])
            unseen[:, 0] = np.sort(rng.uniform(values[-1, 0], high[:, 0]))
        values = np.vstack([values, unseen])
        model = self.model_of(np.pad(tops, (0, _UNSEEN_LAYERS), "edge"), values)
        model.interfaces[1 - _UNSEEN_LAYERS :] *= np.sort(rng.uniform(1, 3, _UNSEEN_LAYERS - 1))
        sharp = model.interfaces[np.append(np.diff(layer), range(_UNSEEN_LAYERS)) > 0]
        if self.free[0] and not self.increasing:
            strength = max(_THIN_SHARE * self.strengths[earth.roughness], min(_THINNEST, self.strengths[-1]))
            beds = rng.normal(0, strength, (len(values), 1)) * _THIN_BEDS
            if self.clock == "shear_velocity":  # their order is nothing to a surface wave
                beds = rng.permuted(beds, axis=1)
            model = self._with_thin_beds(model, values, np.append(layer, [self.own] * _UNSEEN_LAYERS), beds)
        if model.q is not None:
            model.q[model.q > NO_LOSS / 2] = np.inf
        return model, sharp

    def _with_thin_beds(
        self, model: LayeredModel, values: np.ndarray, layer: np.ndarray, beds: np.ndarray
    ) -> LayeredModel:
        """Each slice cut into beds too thin for the data to see, and together as stiff as it was (Backus 1962).

        `beds` (slices, 3) are their departures from it, as shares of the range.
        """
        kept = np.ones(beds.shape, bool)
        kept[: self.intact or 1, 1:] = kept[-1, 1:] = False  # the top and the half-space stay whole
        (low, high), velocity = self.ranges(layer)[..., :1], values[:, :1]
        beds *= (high - low) * ((layer >= self.own) & kept[:, 1])[:, None]
        room = np.minimum(velocity - low, high - velocity)
        beds *= np.minimum(1, room / (abs(beds).max(axis=1, keepdims=True) + 1e-300))
        beds += np.log(np.exp(-2 * beds).mean(axis=1, keepdims=True)) / 2
        cut, edges = values.repeat(kept.sum(axis=1), axis=0), np.r_[0, model.interfaces, model.interfaces[-1]]
        cut[:, 0] = (velocity + beds).clip(low, high)[kept]
        model = self.model_of(np.zeros(len(cut)), cut)
        model.interfaces[:] = np.linspace(edges[:-1], edges[1:], 3, endpoint=False).T[kept][1:]
        return model

    def earth_of(self, model: LayeredModel) -> Realisation:
        """A model of uniform layers as a member of the prior, without what lies below the grid."""
        times = np.cumsum(np.diff(model.interfaces, prepend=0) / self._speeds(model)[:-1])
        times = times[: max((times < self.grid[-1]).sum(), self.own)]
        layers = self.parameterisation.in_time(model).logs[: len(times) + 1, self.free]
        while len(times) < self.own:  # the search found nothing under the top layer
            times = np.append(times, times.max(initial=self.grid[-1]))
            layers = np.vstack([layers, self.ranges(len(times)).mean(axis=0)])
        return Realisation(times, layers, np.outer(0 * self.grid, self.widths), len(self.strengths) // 2)

    def _speeds(self, model: LayeredModel) -> np.ndarray:
        """(..., layers) in metres a period."""
        return getattr(model, self.clock) * self.period
