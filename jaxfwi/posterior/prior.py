"""What is assumed of the earth before the data are seen, when its layers are not taken as given.

The logarithm of each searched property is a sum of three parts, all functions of vertical travel time and all in
proportion to the property's range in the bounds:

- layers, of unknown number, each of which resembles the one above it;
- drift, a smooth change over a good part of the record;
- roughness, which is thin beds and gradients at every scale, and whose strength the data decide.

The last two live on a grid of cells that are thinner than the data resolve. Time is in periods of the data.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds, fluid_layers, leading_velocity
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.time_model import NO_LOSS, TimeModel, TimeParameterisation
from jaxfwi.errors import InputError, floats, number
from jaxfwi.objective.term import DataTerm

# Standard deviations, as shares of a range.
_LAYER_SPREAD = 0.24
_UNIFORM_SPREAD = 12**-0.5
_LIKENESS = 0.7  # the correlation between neighbouring layers
_DRIFT_LENGTH = 0.3  # of the grid
# Correlation lengths in cells, and their shares of the roughness. Equal shares would give the 1/f spectrum of sonic
# logs; the longer ones have more, since real beds have gradients inside them.
_ROUGH_LENGTHS, _ROUGH_SHARES = (0.25, 2.0, 8.0, 32.0), (1, 1, 2, 4)
# Beds thinner than a cell. This pattern has neither a mean nor a slope, so it reflects almost nothing in the band.
_THIN_BEDS = np.array([1, -2, 1]) / np.sqrt(2)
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
    solids = slice(fluid_layers(bounds), None)
    if bounds.density is None or not (rows := bounds.density[solids]).size or not (rows == rows[0, 0]).all():
        return bounds
    density = bounds.density.copy()
    density[solids] *= [1 / _DENSITY_DOUBT, _DENSITY_DOUBT]
    return replace(bounds, density=density)


@dataclass(frozen=True)
class Assumptions:
    """The part of the prior that a user can change. `docs/methods/error-bars.md` says what each means."""

    interfaces: float = 6.0
    drift: float = 0.3
    roughness: tuple[float, float] = (0.003, 0.15)

    @classmethod
    def of(cls, interfaces: float | None, drift: float | None, roughness: ArrayLike | None) -> Assumptions:
        found = cls()
        if interfaces is not None:
            found = replace(found, interfaces=number("interfaces", interfaces, above=0))
        if drift is not None:
            found = replace(found, drift=number("drift", drift, least=0))
        if roughness is not None:
            ends = floats("roughness", roughness)
            if ends.shape not in ((), (2,)) or not (0 < ends.flat[0] <= ends.flat[-1] or not ends.any()):
                raise InputError(
                    f"roughness: expected a number, or (low, high) with 0 < low ≤ high; got {roughness!r}."
                )
            found = replace(found, roughness=(float(ends.flat[0]), float(ends.flat[-1])))
        for name, share in (("drift", found.drift), ("roughness", found.roughness[1])):
            if share > 1:
                raise InputError(
                    f"{name}: {share:g} is more than 1. Give it as a share of the bounds' range, as in 0.1."
                )
        return found


class Realisation(NamedTuple):
    """One member of the prior. Values are logarithms of the properties that are free.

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


class Mesh(NamedTuple):
    """An earth cut at both its interfaces and the grid's edges: (slices,) the top, layer and cell of each slice."""

    tops: np.ndarray
    layer: np.ndarray
    cell: np.ndarray


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior, laid out for one problem.

    Attributes:
        space: the bounds, loosened, so that all layers below the first few share their ranges.
        clock: the name of the velocity by which time is counted.
        grid: (cells,) the tops of the cells. The last is the half-space, which the data do not see.
        slices: how many layers the solver is given. One count means one compilation.
    """

    parameterisation: TimeParameterisation
    assumptions: Assumptions
    clock: str
    grid: np.ndarray
    slices: int
    _layer_parts: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)
    _field_factors: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        bounds: Bounds,
        period: float,
        assumptions: Assumptions,
        horizon: float | None,
        layers: int,
        longest: float = 0,
    ) -> Prior:
        """`layers` must fit in. `horizon` is the one-way time to which echoes return, s; or None for surface waves,
        whose `longest` period then sets the depth."""
        if horizon is None:
            cells = math.ceil(math.log1p(max(_SURFACE_REACH, longest / period) * _GROWTH / _FIRST_CELL) / _GROWTH)
            grid, step, room = _FIRST_CELL / _GROWTH * np.expm1(_GROWTH * np.arange(cells + 1)), 8, 12
        else:
            cells = int(np.clip(math.ceil(horizon / period / _CELL), 8, _MOST_CELLS))
            grid, step, room = np.linspace(0, horizon / period, cells + 1), 32, 24
        slices = step * math.ceil((len(grid) + max(room, layers + 2)) / step)
        clock = leading_velocity(bounds) if horizon is None else "velocity"
        return cls(TimeParameterisation(bounds, period).loosened(), assumptions, clock, grid, slices)

    @classmethod
    def around(
        cls, model: LayeredModel, data_term: DataTerm, bounds: Bounds, assumptions: Assumptions, layers: int
    ) -> Prior:
        """Laid out as deep as the evidence senses a `model` that fits it."""
        depth = data_term.resolution.horizon(model)
        horizon = float(model.travel_time(depth)) if depth < np.inf else None
        return cls.of(
            bounds, data_term.resolution.period, assumptions, horizon, layers, data_term.resolution.longest_period
        )

    @property
    def most_interfaces(self) -> int:
        return self.slices - len(self.grid)

    @cached_property
    def free(self) -> np.ndarray:
        """(properties of a `TimeModel`,) which of them any layer may change."""
        return np.asarray(self.parameterisation.free(self.parameterisation.bounds.layers)[:, 1:].any(axis=0))

    @cached_property
    def intact(self) -> int:
        """How many layers at the top are of another material than the rest, as water is. They stay whole."""
        others = self.parameterisation.box[:, :, 2:]
        return self.parameterisation.water or (0 if np.array_equal(others[:, 0], others[:, -1]) else 1)

    @cached_property
    def own(self) -> int:
        """How many layers at the top have ranges of their own. They are uniform."""
        box = self.parameterisation.box[:, :, 1:]
        return self.intact or (0 if np.array_equal(box[:, 0], box[:, -1]) else 1)

    @cached_property
    def strengths(self) -> np.ndarray:
        """(strengths,) of roughness, evenly spaced in their logarithm and equally likely."""
        low, high = self.assumptions.roughness
        return np.geomspace(low, high, 1 + math.ceil(math.log(high / low, _RATIO))) if low else np.zeros(1)

    def ranges(self, layer: np.ndarray) -> np.ndarray:
        """(2, ..., properties) the lowest and highest values of these layers."""
        return self.parameterisation.box[:, np.minimum(layer, self.own), 1:][..., self.free]

    def layer_parts(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`count` layers are mean (layers, properties) + factor (layers, properties, n) · n standard normal values."""
        if count not in self._layer_parts:
            index = np.arange(count)
            low, high = self.ranges(index)
            shared = index >= self.own
            correlation = np.where(shared & shared[:, None], _LIKENESS ** np.abs(index - index[:, None]), np.eye(count))
            spread = np.where(shared, _LAYER_SPREAD, _UNIFORM_SPREAD)[:, None] * (high - low)
            factor = np.kron(np.linalg.cholesky(correlation), np.eye(self.free.sum())).reshape(*low.shape, -1)
            self._layer_parts[count] = (low + high) / 2, spread[..., None] * factor
        return self._layer_parts[count]

    @cached_property
    def widths(self) -> np.ndarray:
        """(properties,) the ranges of the layers that share theirs."""
        return np.asarray(np.ptp(self.ranges(np.array(self.own)), axis=0))

    def cell_widths(self, times: np.ndarray) -> np.ndarray:
        """Of the cell that holds each time."""
        return np.diff(self.grid)[self.cell_of(times)]

    def cell_of(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.grid, times, side="right") - 1, 0, len(self.grid) - 2)

    @cached_property
    def field_parts(self) -> tuple[np.ndarray, np.ndarray]:
        """(cells, cells) the Cholesky factors of the covariance of the drift, and of roughness of unit strength."""
        cell = np.arange(len(self.grid))
        apart = np.abs(cell - cell[:, None])
        rough = np.average([np.exp(-apart / length) for length in _ROUGH_LENGTHS], 0, _ROUGH_SHARES)
        # The drift is the sum of a slope that changes slowly. So it does not come back, as compaction does not.
        drift = np.linalg.cholesky(np.exp(-apart / (_DRIFT_LENGTH * len(cell)))).cumsum(axis=0)
        return self.assumptions.drift * drift / np.linalg.norm(drift[-1]), np.linalg.cholesky(rough)

    def field_factor(self, roughness: int) -> np.ndarray:
        """(cells, cells): this times (cells, properties) standard normal values, times `widths`, is a field."""
        if roughness not in self._field_factors:
            drift, rough = self.field_parts
            covariance = drift @ drift.T + self.strengths[roughness] ** 2 * rough @ rough.T
            self._field_factors[roughness] = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(drift)))
        return self._field_factors[roughness]

    def cost_of(self, interfaces: int, sites: int) -> float:
        """−2 log probability of one choice of so many interfaces among `sites`. Their number is geometric."""
        choices = math.lgamma(sites + 1) - math.lgamma(interfaces + 1) - math.lgamma(sites - interfaces + 1)
        return 2 * (choices + interfaces * math.log1p(1 / self.assumptions.interfaces))

    def first_time(self, earth: Realisation) -> float:
        """The time above which no new interface may lie."""
        if self.intact:
            return float(earth.times[self.intact - 1])
        top = self.model_of(np.zeros(1), self.values(earth, self.mesh(earth.times))[:1])
        return self._shallowest / float(self._speeds(top)[0]) / self.parameterisation.period

    def mesh(self, times: np.ndarray) -> Mesh:
        edges = np.maximum(self.grid[1:], times[self.intact - 1] if self.intact else 0)
        tops = np.sort(np.r_[0, times, edges])
        tops = np.append(tops, np.full(self.slices - len(tops), tops[-1]))
        layer = np.searchsorted(times, tops, side="right")
        layer[: max(self.intact, 1)] = np.arange(max(self.intact, 1))  # even if one has no thickness
        return Mesh(tops, layer, np.searchsorted(self.grid, tops, side="right") - 1)

    def values(self, earth: Realisation, mesh: Mesh) -> np.ndarray:
        """(slices, properties) within the bounds."""
        added = np.where((mesh.layer >= self.own)[:, None], earth.field[mesh.cell], 0)
        return np.clip(earth.layers[mesh.layer] + added, *self.ranges(mesh.layer))

    def model_of(self, tops: np.ndarray, values: np.ndarray) -> LayeredModel:
        """In ordinary terms, from the tops (..., slices) and values (..., slices, properties) of slices."""
        count = tops.shape[-1]
        columns = np.array(np.broadcast_to(self._sliced.box[0, :count], (*tops.shape, len(self.free) + 1)))
        columns[..., 1 + np.flatnonzero(self.free)] = values
        model = self._sliced.in_depth(TimeModel(columns))
        speeds = self._speeds(model) * self.parameterisation.period
        tops = np.maximum(tops, self._shallowest / speeds[..., :1])
        tops[..., 0] = 0
        depths = np.maximum(np.cumsum(np.diff(tops) * speeds[..., :-1], axis=-1), self._shallowest)
        return unchecked(**arrays_of(model) | {"interfaces": depths})

    def seen(self, earth: Realisation) -> LayeredModel:
        """The model that the solver is given."""
        mesh = self.mesh(earth.times)
        return self.model_of(mesh.tops, self.values(earth, mesh))

    def whole(self, earth: Realisation, rng: np.random.Generator) -> tuple[LayeredModel, np.ndarray]:
        """The model with layers from the prior below the data's reach, and the depths of its layers' interfaces."""
        mesh = self.mesh(earth.times)
        values = self.values(earth, mesh)
        low, high = self.ranges(np.full(_UNSEEN_LAYERS, self.own))
        unseen = low + (high - low) * rng.random(low.shape)
        if self.parameterisation.bounds.increasing:
            values[self.own :, 0] = np.maximum.accumulate(values[self.own :, 0])
            unseen[:, 0] = np.sort(rng.uniform(values[-1, 0], high[:, 0]))
        values = np.vstack([values, unseen])
        model = self.model_of(np.append(mesh.tops, np.full(_UNSEEN_LAYERS, mesh.tops[-1])), values)
        model.interfaces[1 - _UNSEEN_LAYERS :] *= np.sort(rng.uniform(1, 3, _UNSEEN_LAYERS - 1))
        sharp = model.interfaces[np.append(np.diff(mesh.layer) > 0, np.arange(_UNSEEN_LAYERS) > 0)]
        if self.free[0] and not self.parameterisation.bounds.increasing:
            layer = np.append(mesh.layer, np.full(_UNSEEN_LAYERS, self.own))
            strength = max(_THIN_SHARE * self.strengths[earth.roughness], min(_THINNEST, self.strengths[-1]))
            beds = strength * rng.normal(size=(len(layer), 1)) * _THIN_BEDS
            if self.clock == "shear_velocity":  # their order is nothing to a surface wave
                beds = rng.permuted(beds, axis=1)
            model = self._with_thin_beds(model, values, layer, beds)
        if model.q is not None:
            model.q[model.q > NO_LOSS / 2] = np.inf
        return model, sharp

    def _with_thin_beds(
        self, model: LayeredModel, values: np.ndarray, layer: np.ndarray, beds: np.ndarray
    ) -> LayeredModel:
        """Each slice cut into beds too thin for the data to see, and together as stiff as it was (Backus 1962).

        `beds` (slices, beds) are their departures from it, as shares of the range.
        """
        low, high = self.ranges(layer)[..., :1]
        beds = np.where(layer[:, None] < self.own, 0, beds * (high - low))
        room = np.minimum(values[:, :1] - low, high - values[:, :1])
        beds *= np.minimum(1, room / (np.abs(beds).max(axis=1, keepdims=True) + 1e-300))
        beds += np.log(np.exp(-2 * beds).mean(axis=1, keepdims=True)) / 2
        cut = np.repeat(values[:, None], len(_THIN_BEDS), axis=1)
        cut[..., 0] = np.clip(cut[..., 0] + beds, low, high)
        tops = np.append(0, model.interfaces)[:, None]
        tops = tops + np.diff(tops, axis=0, append=tops[-1:]) * np.arange(len(_THIN_BEDS)) / len(_THIN_BEDS)
        whole, parts = slice(max(self.intact, 1)), slice(max(self.intact, 1), -1)
        depths = np.r_[tops[whole, 0], tops[parts].ravel(), tops[-1, 0]]
        values = np.vstack([values[whole], *cut[parts], values[-1:]])
        return unchecked(**arrays_of(self.model_of(np.zeros(len(values)), values)) | {"interfaces": depths[1:]})

    def earth_of(self, model: LayeredModel) -> Realisation:
        """A model of uniform layers as a member of the prior, without what lies below the grid."""
        times = (
            np.cumsum(np.diff(model.interfaces, prepend=0) / self._speeds(model)[:-1]) / self.parameterisation.period
        )
        layers = self.parameterisation.in_time(model).logs[:, self.free]
        count = max(int((times < self.grid[-1]).sum()), min(self.own, len(times)))
        times, layers = times[:count], layers[: count + 1]
        while len(times) < self.own:  # the search found nothing under the top layer
            times = np.append(times, max([self.grid[-1], *times]))
            layers = np.vstack([layers, self.ranges(np.array(len(times))).mean(axis=0)])
        return Realisation(times, layers, np.zeros((len(self.grid), self.free.sum())), len(self.strengths) // 2)

    def _speeds(self, model: LayeredModel) -> np.ndarray:
        return np.asarray(getattr(model, self.clock))

    @cached_property
    def _shallowest(self) -> float:
        return float(self.parameterisation.bounds.interfaces.min())

    @cached_property
    def _sliced(self) -> TimeParameterisation:
        """The bounds with a row for each slice."""
        count = len(_THIN_BEDS) * (self.slices + _UNSEEN_LAYERS)
        return self.parameterisation.like(np.minimum(np.arange(count), self.parameterisation.bounds.layers - 1))
