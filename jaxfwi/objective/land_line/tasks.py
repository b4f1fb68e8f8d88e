"""The solver's work on a land line.

A *task* is a few neighbouring shots, at a few neighbouring frequencies, over only the stretch of ground that they
cross. So time and memory grow with the line's length, and threads or Dask workers can share them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import arrays_of, with_arrays
from jaxfwi.earth.solid_parameterisation import SolidParameterisation
from jaxfwi.objective.land_line.spectra import Fit, LineSpectra, starts_of
from jaxfwi.waves.elements import derivatives
from jaxfwi.waves.elements.equations import Cells
from jaxfwi.waves.elements.plan import signs_of, system_at
from jaxfwi.waves.elements.solver import SpectralElements
from jaxfwi.waves.elements.system import Experiment, System
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D

_STRETCH = 2.5  # the most ground that a task's shots may cross, over that which one of them does
_MARGIN = 0.5  # of the longest wavelength: the ground beyond them that is modelled too
_BAND_RATIO = 1.7  # the most between frequencies that share a mesh

NormalEquations = tuple[np.ndarray, np.ndarray, np.ndarray]  # n axes of the cube, JᵀJ (n, n) and Jᵀr (n,)


class Task(NamedTuple):
    """Its methods take the `ground` that it cuts from a model.

    Attributes:
        part: indexes its traces and frequencies in an array of the line's.
        starts: the row of each of its shots' first trace.
        stretch: the first and last distance of the ground that it needs, m.
    """

    part: tuple[np.ndarray, slice]
    starts: np.ndarray
    s: np.ndarray
    survey: Survey2D
    stretch: tuple[float, float]
    solver: SpectralElements

    def columns(self, model: GridModel) -> slice:
        """Two at least, so that the surface has a slope."""
        first, last = model.x.searchsorted(self.stretch)
        return slice(max(min(first, len(model.x) - 1) - 1, 0), last + 2)

    def ground(self, model: GridModel) -> GridModel:
        columns = self.columns(model)
        part = with_arrays(model, **{name: np.asarray(a[:, columns], float) for name, a in arrays_of(model).items()})
        heights = None if model.elevation is None else model.elevation[columns]
        vars(part).update(origin=(model.origin[0], model.x[columns][0]), elevation=heights)
        return part

    def responses(self, ground: GridModel) -> np.ndarray:
        """(traces, frequencies)."""
        return (self._system(ground).readings() * signs_of(self.survey)).T

    def gradient(self, ground: GridModel, fit: Fit) -> Cells:
        """Of the misfit, by each property of each cell. W and g are at their best, so their change does not count."""
        return derivatives.gradient(
            self._system(ground, 1), 2 * (fit.residual.conj() * fit.factors).T * signs_of(self.survey)
        )

    def normal_equations(
        self, ground: GridModel, fit: Fit, grid: SolidParameterisation, point: np.ndarray
    ) -> NormalEquations:
        """What each shot's W would absorb is projected out of J (Kaufman 1975)."""
        axes, directions = grid.directions(point, self.columns(grid.like))
        changes = derivatives.changes(self._system(ground, len(axes)), directions)
        changes = np.multiply(changes, fit.factors.T * signs_of(self.survey), dtype=np.complex64, order="C")
        for own in map(slice, self.starts, [*self.starts[1:], None]):
            unit = np.complex64(fit.modelled[own] / (np.linalg.norm(fit.modelled[own], axis=0) + 1e-300)).T
            changes[..., own] -= np.vecdot(unit, changes[..., own])[..., None] * unit
        jacobian = changes.reshape(len(axes), -1).view(np.float32)
        return axes, jacobian @ jacobian.T, jacobian @ fit.residual.T.astype(np.complex64).ravel().view(np.float32)

    def _system(self, ground: GridModel, directions: int = 0) -> System:
        assert self.solver.reference_frequency
        experiment = Experiment.of(ground, self.survey, self.solver.reference_frequency)
        return system_at(experiment, self.s, self.solver.tolerance, directions)


def tasks_of(spectra: LineSpectra, solver: SpectralElements, level: bool) -> Iterator[Task]:
    """The dearest come first. Over `level` ground, one source serves as every shot."""
    places, frequency = spectra.places.copy(), spectra.frequency
    if level:
        places[::2] = 0 * places[0], abs(places[2] - places[0])
    bands = np.floor(np.log(frequency[-1] / frequency) / np.log(_BAND_RATIO))
    for first, last in (np.flatnonzero(bands == band)[[0, -1]] for band in np.unique(bands)):
        margin = _MARGIN * spectra.shots.ridge.at(frequency[first]) / frequency[first]
        (used,) = np.nonzero(spectra.weights[:, (own := slice(first, last + 1))].any(axis=1))
        for traces in np.split(used, _cuts(places[::2, used], starts_of(spectra.shot[used]))) if used.size else ():
            survey = replace(spectra.shots.survey, **dict(zip(POSITIONS, places[:, traces], strict=True)))
            stretch = places[::2, traces].min() - margin, places[::2, traces].max() + margin
            yield Task((traces, own), starts_of(spectra.shot[traces]), spectra.s[own], survey, stretch, solver)


def _cuts(x: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The rows at which a new run of shots begins, from the (2, traces) positions of sources and receivers."""
    lows, highs = np.minimum.reduceat(x.min(axis=0), starts), np.maximum.reduceat(x.max(axis=0), starts)
    longest, firsts = _STRETCH * (highs - lows).max(), [0]
    for shot in range(1, len(starts)):
        if highs[firsts[-1] : shot + 1].max() - lows[firsts[-1] : shot + 1].min() > longest:
            firsts.append(shot)
    return starts[firsts[1:]]
