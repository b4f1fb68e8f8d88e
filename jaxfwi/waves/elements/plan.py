"""The solutions that a survey needs over one model, and their sum.

Frequencies are sorted into bands, each with a mesh of its own, so that low ones are cheap. But no mesh that suits the
waves can hold the field right beside a source, which is singular. What it misses there is so small in scale that it is
linear in s². So that is found at two frequencies only, as the difference from a locally fine mesh, and is added to the
nearest traces.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.settings import check_limit, setting
from jaxfwi.waves.elements import derivatives
from jaxfwi.waves.elements.equations import Cells, Motion
from jaxfwi.waves.elements.frequencies import Frequencies, crossing_at
from jaxfwi.waves.elements.meshing import ACROSS, CAUSE, DOWN, Mesh, outlines_of, slowest_of
from jaxfwi.waves.elements.solver import SpectralElements
from jaxfwi.waves.elements.system import Experiment, System
from jaxfwi.waves.kernel import on_ladder
from jaxfwi.waves.survey import wavelet_of
from jaxfwi.waves.survey_2d import Survey2D, positions_of

Reply = TypeVar("Reply")
Mapper = Callable[[Sequence[tuple]], Sequence]  # gives `function(*arguments)` for each (function, *arguments)
_BAND_RATIO = 2.8  # the most between frequencies that share a mesh
_FEWEST, _MOST = 4, 16  # frequencies in the lowest band, and in one task
_SLOWEST_SHARE = 0.8  # of the slowest velocity: about the least at which energy travels
_OPERATIONS = 500  # that count as one cell update, towards the limit on work
# The near field.
_NEAR = 1.5  # widths of an element, within which a receiver needs it
_NEAR_FREQUENCIES = np.array([0.2 + 0.5j, 0.2 + 1.1j])  # over the strongest. Every mesh resolves them
_FINE = 0.55  # an element's length beside an instrument, over the distance from the source to the receiver
_FINEST = 1 / 40  # and at least, over the usual width
_NOWHERE = np.zeros((3, 0))


class Task(NamedTuple):
    """Some frequencies on one mesh, and how their readings make traces.

    Attributes:
        synthesis: (frequencies, samples) as in `Frequencies`.
        factors: (traces,) multiply the readings.
    """

    mesh: Mesh
    s: np.ndarray
    synthesis: np.ndarray
    factors: np.ndarray


class Plan:
    """For one possible model. It is refused here if it would take too much memory or work.

    Args:
        directions: how many derivatives are wanted; 1 for a gradient, and 0 for the traces alone.
    """

    def __init__(self, model: GridModel, survey: Survey2D, solver: SpectralElements, directions: int = 0) -> None:
        reference = solver.reference_frequency or wavelet_of(survey).dominant_frequency
        self.experiment = Experiment.of(model, survey, reference)
        motion, ends = self.experiment.motion, self.experiment.ends
        distances = np.hypot(*(ends[0] - ends[1]))

        finer = SpectralElements.tolerance / solver.tolerance
        journey = distances.max() / (_SLOWEST_SHARE * on_ladder(slowest_of(model).min()))
        frequencies = Frequencies.of(survey, int(motion is not Motion.PRESSURE), journey, finer)
        outlines = outlines_of(model, np.hstack([*ends]), survey.free_surface, finer, whole=directions > 0)
        signs = signs_of(survey)

        def task(
            crossing: float,
            s: np.ndarray,
            synthesis: np.ndarray,
            factors: np.ndarray,
            near: np.ndarray = _NOWHERE,
        ) -> Task:
            axes = (outline.elements(crossing, s, near[[axis, 2]]) for axis, outline in enumerate(outlines))
            return Task(Mesh(*axes), s, synthesis, factors)

        s, probes = frequencies.s, _NEAR_FREQUENCIES * frequencies.strongest
        # Slopes and boundaries shorten some elements, but a source may lie in the longest.
        share, width = (s**2 - probes[0] ** 2) / np.diff(probes**2), outlines[1].velocity.max()
        bands = np.floor(np.log(frequencies.strongest / abs(s)) / np.log(_BAND_RATIO))
        bands, self.tasks, corrections = bands.clip(max=bands[:_FEWEST][-1]), list[Task](), dict[float, np.ndarray]()
        for own in (np.flatnonzero(bands == band) for band in np.unique(bands)):
            crossing, parts = frequencies.crossings[own].min(), np.array_split(own, np.ceil(len(own) / _MOST))
            self.tasks += [task(crossing, s[some], frequencies.synthesis[some], signs) for some in parts]
            if distances.min() < _NEAR * crossing * width:
                weights = np.array([1 - share[own], share[own]]) @ frequencies.synthesis[own]
                corrections[crossing] = corrections.get(crossing, 0) + weights
        if corrections:
            close = distances < _NEAR * max(corrections) * width
            lengths = np.maximum(_FINE * distances[close], _FINEST * min(corrections) * width) / finer**0.25
            near, total = (
                np.vstack([np.hstack([*ends[..., close]]), np.tile(lengths, 2)]),
                np.sum([*corrections.values()], 0),
            )
            self.tasks.insert(0, task(min(corrections), probes, total, signs * close, near))
            self.tasks += [task(crossing, probes, -weights, signs * close) for crossing, weights in corrections.items()]
        check_cost(self.experiment, [(task.mesh, len(task.s)) for task in self.tasks], directions)

    def traces(self, mapper: Mapper) -> np.ndarray:
        """(traces, samples)."""
        found = self._each(mapper, System.readings, lambda task: ())
        return np.sum([((readings * task.factors).T @ task.synthesis).real for task, readings in found], axis=0)

    def spectral_changes(self, mapper: Mapper, directions: Cells) -> np.ndarray:
        """(n, frequencies, traces) the derivatives of all the readings, along directions (n, depth, distance)."""
        found = self._each(mapper, derivatives.changes, lambda task: (directions,))
        return np.concatenate([changes * task.factors.astype(changes.dtype) for task, changes in found], axis=1)

    def changes(self, mapper: Mapper, directions: Cells) -> np.ndarray:
        """(n, traces, samples) the same of the traces."""
        spectra = self.spectral_changes(mapper, directions)
        synthesis = np.vstack([task.synthesis for task in self.tasks]).astype(spectra.dtype)
        return np.hstack([spectra.real, spectra.imag]).mT @ np.vstack([synthesis.real, -synthesis.imag])

    def gradient(self, mapper: Mapper, weights: np.ndarray) -> Cells:
        """Of Σ weights × traces, by each property of each cell."""
        _, found = zip(
            *self._each(mapper, derivatives.gradient, lambda task: (task.synthesis @ weights.T * task.factors,)),
            strict=True,
        )
        return {name: np.sum([each[name] for each in found], axis=0) for name in found[0]}

    def _each(
        self, mapper: Mapper, function: Callable[..., Reply], arguments: Callable[[Task], tuple]
    ) -> Iterator[tuple[Task, Reply]]:
        calls = [(_applied, function, self.experiment, task.mesh, task.s, *arguments(task)) for task in self.tasks]
        return zip(self.tasks, mapper(calls), strict=True)


def system_at(experiment: Experiment, s: np.ndarray, tolerance: float, directions: int = 0) -> System:
    """On one mesh, for a few neighbouring frequencies that count alike. It does not resolve the field beside a source.

    Args:
        directions: as in `Plan`.
    """
    finer, instruments = SpectralElements.tolerance / tolerance, np.hstack([experiment.sources, experiment.receivers])
    outlines = outlines_of(experiment.model, instruments, experiment.free_surface, finer, whole=directions > 0)
    mesh = Mesh(*(outline.elements(crossing_at(abs(s).max(), finer), s, _NOWHERE[:2]) for outline in outlines))
    check_cost(experiment, [(mesh, len(s))], directions)
    return System(experiment, mesh, s)


def signs_of(survey: Survey2D) -> np.ndarray:
    """(traces,) by which readings are multiplied. A radial sensor points away from its source."""
    source_x, _, receiver_x, _ = positions_of(survey)
    return np.where((survey.sensor == "radial") & (receiver_x < source_x), -1, 1)


def check_cost(experiment: Experiment, meshes: Sequence[tuple[Mesh, int]], directions: int) -> None:
    """Refuse too much memory or work. Each mesh comes with its count of frequencies."""
    components = experiment.motion.components
    counts, rows, columns = np.transpose([(count, *map(len, mesh)) for mesh, count in meshes]).astype(float)
    (_, shots), (_, receivers) = experiment.sources.shape, experiment.receivers.shape
    unknowns, line = (
        components * (DOWN.basis.order + 1) * (ACROSS.basis.order + 1),
        components * DOWN.basis.order * rows,
    )
    loads = (shots + receivers) * (counts + 8) * rows if directions else shots * (rows + 8)
    each = 16 * columns * (8 * rows * unknowns**2 + 4 * line**2 + unknowns * loads)
    size = np.sort(each)[-setting("threads") :].sum() + 24 * directions * counts.sum() * shots * receivers
    what = f"{counts.sum():,.0f} frequencies on a mesh of up to {rows.max():,.0f} × {columns.max():,.0f} elements"
    check_limit("max_memory_bytes", size, f"Bytes for {what}", CAUSE)
    work = 8 * counts * columns * (rows * unknowns**3 + 4 * line**2 * (line + shots))
    check_limit("max_cell_updates", work.sum() / _OPERATIONS, f"The work for {what}", CAUSE)


def _applied(function: Callable[..., Reply], experiment: Experiment, mesh: Mesh, s: np.ndarray, *more: object) -> Reply:
    return function(System(experiment, mesh, s), *more)
