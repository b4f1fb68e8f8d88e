"""The equations on one mesh, at a few frequencies, and what the receivers read."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from jaxfwi.earth.grid import GridModel, slopes_of
from jaxfwi.earth.model import arrays_of
from jaxfwi.waves.elements.elimination import dissected, shapes_in_order, solve
from jaxfwi.waves.elements.equations import INERTIA, Motion, coefficients, stiffness_and_measures
from jaxfwi.waves.elements.meshing import Mesh
from jaxfwi.waves.elements.quadrature import Quadrature
from jaxfwi.waves.survey_2d import Survey2D, positions_of

_HELD = 1e8  # times an unknown's own stiffness, to hold it at zero


class Experiment(NamedTuple):
    """A model and its instruments, which are the same on every mesh.

    Attributes:
        sources, receivers: (2, n) the z and x of the distinct ones, m.
        pairs: (2, traces) the receiver and the source of each trace.
        component: which one the receivers read. Sources push along the last.
        reference: ω₀ in the law of Q, rad/s.
    """

    model: GridModel
    motion: Motion
    free_surface: bool
    sources: np.ndarray
    receivers: np.ndarray
    pairs: np.ndarray
    component: int
    reference: float

    @classmethod
    def of(cls, model: GridModel, survey: Survey2D, reference_frequency: float) -> "Experiment":
        source_x, source_z, receiver_x, receiver_z = positions_of(survey)
        ends = np.array([[receiver_z, receiver_x], [source_z, source_x]])
        (receivers, of_receiver), (sources, of_source) = (np.unique(end, axis=1, return_inverse=True) for end in ends)
        pairs, component = np.array([of_receiver.ravel(), of_source.ravel()]), int(survey.sensor == "velocity")
        motion, reference = Motion(survey.source_type), 2 * np.pi * reference_frequency
        return cls(model, motion, survey.free_surface, sources, receivers, pairs, component, reference)

    @property
    def ends(self) -> np.ndarray:
        """(2, 2, traces) the z and x of each trace's receiver, and those of its source."""
        return np.array([self.receivers[:, self.pairs[0]], self.sources[:, self.pairs[1]]])


class System:
    """The matrices K + s²M of a mesh's elements, at the frequencies `s`. Arrays of elements are (rows, columns, ...).

    Q makes the moduli nearly linear in ln s across a band. So whatever depends on them is found at two *anchors*, along
    a first axis, and is interpolated. That axis has one entry for anything that is the same at every frequency.

    Attributes:
        anchors: their ln(s/ω₀).
        areas: (rows, columns, 1, 1) m², which are complex where the elements absorb.
    """

    def __init__(self, experiment: Experiment, mesh: Mesh, s: np.ndarray) -> None:
        self.experiment, self.mesh, self.s = experiment, mesh, s
        (rows, columns), model, logarithms = mesh, experiment.model, np.log(s / experiment.reference)
        self.anchors = logarithms[0] + (logarithms[-1] - logarithms[0]) * np.array([0.15, 0.85][: len(s)])
        self._shares = (logarithms - self.anchors[0]) / (self.anchors[-1] - self.anchors[0] or 1)
        self.quadrature = Quadrature(mesh, model)
        self._orders = (down := rows.basis).order, (across := columns.basis).order
        self._shapes = shapes_in_order(*self._orders)

        def of_shapes(in_depth: np.ndarray, in_distance: np.ndarray) -> np.ndarray:
            return np.kron(in_depth, in_distance)[:, self._shapes]

        slopes = (columns.moments(model.x[1:-1]) @ slopes_of(model)).reshape(len(columns), -1) @ across.smoothing
        # Absorbing rows lean to the normal of the mean slope, since skew ones would make some waves grow.
        lean = slopes_of(model).mean() * (rows.lengths.imag != 0)[:, None, None, None]
        heights = rows.lengths[:, None, None, None] * (1 + lean * (slopes @ across.weights)[:, None, None])
        self.areas = heights * columns.lengths[:, None, None]
        grams = list(map(self.quadrature.grams, coefficients(experiment.motion, arrays_of(model), self.anchors)))
        stiffness, self._measures = stiffness_and_measures(
            experiment.motion,
            grams,
            np.kron(down.weights, across.weights)[:, None],
            of_shapes(down.values, across.slopes) / columns.lengths[:, None, None],
            of_shapes(down.slopes, across.values) / heights,
            np.tile(slopes, len(down.weights))[..., None],
            lean,
        )
        if experiment.motion is Motion.PRESSURE and experiment.free_surface:
            (top,) = np.nonzero(self._shapes <= across.order)
            stiffness[:, 0, :, top, top] *= _HELD
        self._values = of_shapes(down.values, across.values)
        mass = self._values.T @ grams[INERTIA] @ self._values
        self._parts = np.zeros((*self.areas.shape[:2], len(stiffness) + len(mass), *stiffness.shape[-2:]), complex)
        np.multiply(stiffness, self.areas, out=np.moveaxis(self._parts, 2, 0)[: len(stiffness)])
        for component in range(components := experiment.motion.components):
            np.moveaxis(self._parts, 2, 0)[len(stiffness) :, ..., component::components, component::components] = (
                mass * self.areas
            )
        self._weights = np.hstack([self.interpolation(len(stiffness)), s[:, None] ** 2 * self.interpolation(len(mass))])

    def readings(self) -> np.ndarray:
        """(frequencies, traces) for unit sources."""
        experiment = self.experiment
        deepest = self.mesh.rows.located(np.append(experiment.sources[0], experiment.receivers[0]))[0].max()
        sources, receivers = self.instruments(deepest + 1)
        loads = sources.T.toarray()
        fields = (self.fields(index, loads).reshape(loads.shape) for index in range(len(self.s)))
        return np.array([(receivers @ field)[*experiment.pairs] for field in fields])

    def fields(self, index: int, loads: np.ndarray) -> np.ndarray:
        """(rows, columns, unknowns, n) at one frequency, for n loads that are laid out as `instruments` are."""
        _, columns, parts, unknowns, _ = self._parts.shape

        def matrices(some: slice, row: int) -> np.ndarray:
            return (self._weights[index] @ self._parts[row, some].reshape(-1, parts, unknowns**2)).reshape(
                -1, unknowns, unknowns
            )

        column = dissected(range(rows := len(self.mesh.rows)), rows, *self._orders, self.experiment.motion.components)
        return solve(matrices, column, loads.reshape(-1, columns, unknowns, loads.shape[1]))

    def measures(self, loads: Iterable[np.ndarray], wanted: Sequence[int], dtype: np.dtype) -> Iterator[np.ndarray]:
        """For each frequency's loads, (rows, columns, wanted, points, n) measures of their fields. See `Motion`."""
        values = [np.kron(self._values, each) for each in np.eye(self.experiment.motion.components)]
        operators = np.stack(np.broadcast_arrays(*values, *self._measures), axis=3, dtype=dtype)[:, :, :, wanted]
        for index, own in enumerate(loads):
            operator = (
                operators[0] + self._shares[index].astype(dtype) * (operators[-1] - operators[0])
                if len(operators) > 1
                else operators[0]
            )
            yield operator @ self.fields(index, own).astype(dtype)[:, :, None]

    def instruments(self, rows: int) -> Iterator[csr_array]:
        """For the sources and then the receivers, (n, unknowns of so many rows) the weights with which each reads."""
        experiment, components, shapes = self.experiment, self.experiment.motion.components, len(self._shapes)
        for places, component in (experiment.sources, components - 1), (experiment.receivers, experiment.component):
            (row, down), (column, across) = (axis.located(at) for axis, at in zip(self.mesh, places, strict=True))
            weights = (
                self.mesh.rows.basis.shapes_at(down)[..., None] * self.mesh.columns.basis.shapes_at(across)[:, None]
            )
            firsts = shapes * (row * len(self.mesh.columns) + column)
            unknowns = components * (firsts[:, None] + np.arange(shapes)) + component
            entries = weights.reshape(-1, shapes)[:, self._shapes].ravel().astype(complex), unknowns.ravel()
            size = len(row), rows * len(self.mesh.columns) * shapes * components
            yield csr_array((*entries, shapes * np.arange(len(row) + 1)), size)

    def interpolation(self, anchors: int) -> np.ndarray:
        """(frequencies, anchors) the weights of so many."""
        return np.column_stack([1 - self._shares, self._shares]) if anchors == 2 else np.ones((len(self.s), 1))
