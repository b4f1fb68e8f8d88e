"""The derivatives of a system's readings by the model.

With A(s) u = f, a change δA moves a reading by −u_rᵀ δA u_s, where u_s is the source's wavefield and u_r is that of a
source in the receiver's place. That is reciprocity, and one factorisation gives both.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from jaxfwi.earth.model import arrays_of
from jaxfwi.waves.elements.equations import INERTIA, Cells, partial_derivatives
from jaxfwi.waves.elements.system import System


def gradient(system: System, weights: np.ndarray) -> Cells:
    """Of Re Σ weights × readings, by each property of each cell. `weights` are (frequencies, traces).

    A shot's receivers all act as sources at once, each by its weight. That is the adjoint-state method.
    """
    experiment, (sources, receivers) = system.experiment, system.instruments(len(system.mesh.rows))
    cells, terms, scale = arrays_of(experiment.model), experiment.motion.terms, np.abs(weights).max() or 1
    adjoints = (receivers.T @ csr_array((own / scale, experiment.pairs)) for own in weights)
    loads = (np.hstack([sources.T.toarray(), each.toarray()]) for each in adjoints)
    kernels, wanted = defaultdict[int, np.ndarray](lambda: np.zeros(())), sorted({term[1] for term in terms})
    for index, measures in enumerate(system.measures(loads, wanted, weights.dtype)):
        forward, adjoint = np.split(measures, 2, axis=-1)
        for coefficient, one, other, sign in terms:
            factors = scale * _factors(system, coefficient, sign, len(system.anchors) if "q" in cells else 1)[index]
            kernel = np.multiply.outer(factors, adjoint[:, :, one] @ forward[:, :, other].mT)
            kernels[coefficient] = np.add(kernel, kernels[coefficient], out=kernel)
    by_cell = {key: system.quadrature.to_cells(kernel * system.areas) for key, kernel in kernels.items()}
    return {
        name: np.sum([(each * by_cell[key]).real.sum(axis=0) for key, each in enumerate(_partials(system, name))], 0)
        for name in cells
    }


def changes(system: System, directions: Cells) -> np.ndarray:
    """(n, frequencies, traces) the derivatives of the readings along n `directions`, each (n, depth, distance).

    An element's work goes by the directions that touch it. So those of a coarse grid's nodes give the whole Jacobian
    for a few times the cost of the readings. The products are well conditioned, and have the directions' precision.
    """
    experiment, (sources, receivers) = system.experiment, system.instruments(len(system.mesh.rows))
    loads, dtype = np.hstack([sources.T.toarray(), receivers.T.toarray()]), np.result_type(*directions.values(), 1j)
    shots, frequencies, touched = (
        sources.shape[0],
        len(system.s),
        np.any([each != 0 for each in directions.values()], 0),
    )
    partials = {name: [each.astype(dtype) for each in _partials(system, name)] for name in directions}
    terms = [term for term in experiment.motion.terms if any(each[term[0]].any() for each in partials.values())]
    wanted, found = (
        sorted({term[1] for term in terms}),
        np.zeros((len(touched), frequencies, receivers.shape[0], shots), dtype),
    )
    measures = list(system.measures([loads] * frequencies, wanted, dtype)) if terms else []

    spans = (enumerate(system.quadrature.spans(axis, dtype)) for axis in (0, 1))
    for (row, (down, in_depth)), (column, (across, in_distance)) in product(*spans) if terms else ():
        if not (some := np.flatnonzero(touched[:, down, across].any(axis=(1, 2)))).size:
            continue
        of_sources, of_receivers = np.split(np.stack([each[row, column] for each in measures], 2), [shots], axis=-1)
        moves = {name: each[some, down, across] for name, each in directions.items()}
        # δA u_s, in the form of the measures, as (directions, wanted, points, frequencies, shots).
        pushed = np.zeros((len(some), *of_sources.shape), dtype)
        for coefficient, one, other, sign in terms:
            moved = np.sum([partials[name][coefficient][:, None, down, across] * moves[name] for name in moves], 0)
            grams = system.quadrature.of_moments(in_depth @ moved @ in_distance.T)
            factors = (_factors(system, coefficient, sign, len(grams)) * system.areas[row, column]).astype(dtype)
            scaled = (factors.T[:, None, :, None] * of_sources[wanted.index(other)]).reshape(-1, frequencies * shots)
            pushed[:, wanted.index(one)] += (np.dstack([*grams]).reshape(-1, len(scaled)) @ scaled).reshape(
                pushed[:, 0].shape
            )
        of_receivers = of_receivers.reshape(-1, frequencies, receivers.shape[0]).transpose(1, 2, 0).copy()
        for index, each in zip(
            some, of_receivers @ pushed.reshape(len(some), -1, frequencies, shots).swapaxes(1, 2), strict=True
        ):
            found[index] += each
    return found[:, :, *experiment.pairs]


def _factors(system: System, coefficient: int, sign: int, anchors: int) -> np.ndarray:
    """(frequencies, anchors) what multiplies one of the energy's terms in the change of a reading."""
    return -sign * system.interpolation(anchors) * system.s[:, None] ** (2 * (coefficient == INERTIA))


def _partials(system: System, name: str) -> list[np.ndarray]:
    return partial_derivatives(system.experiment.motion, arrays_of(system.experiment.model), system.anchors, name)
