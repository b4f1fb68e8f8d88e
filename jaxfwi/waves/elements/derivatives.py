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
    kernels, cells = defaultdict[int, np.ndarray](lambda: np.zeros(())), arrays_of(experiment.model)
    for index, own in enumerate(weights):
        loads = np.hstack([each.toarray() for each in (sources.T, receivers.T @ csr_array((own, experiment.pairs)))])
        forward, adjoint = np.split(system.measures(index, loads), 2, axis=-1)
        for coefficient, one, other, sign in experiment.motion.terms:
            factors = _factors(system, coefficient, sign, len(system.anchors) if "q" in cells else 1)[index]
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
    measures = [system.measures(index, loads).astype(dtype) for index in range(len(system.s))]
    partials = {name: [each.astype(dtype) for each in _partials(system, name)] for name in directions}
    terms = [term for term in experiment.motion.terms if any(each[term[0]].any() for each in partials.values())]
    used, touched = sorted({term[1] for term in terms}), np.any([each != 0 for each in directions.values()], axis=0)
    shots, frequencies = sources.shape[0], len(system.s)
    found = np.zeros((len(touched), frequencies, receivers.shape[0], shots), dtype)

    spans = (enumerate(system.quadrature.spans(axis)) for axis in (0, 1))
    for (row, (down, in_depth)), (column, (across, in_distance)) in product(*spans) if terms else ():
        if not (some := np.flatnonzero(touched[:, down, across].any(axis=(1, 2)))).size:
            continue
        of_sources, of_receivers = np.split(np.array([each[row, column] for each in measures]), [shots], axis=-1)
        pushed = np.zeros((frequencies, len(some), len(used), *of_sources.shape[2:]), dtype)
        for coefficient, one, other, sign in terms:
            moved = sum(
                partials[k][coefficient][:, None, down, across] * v[some, down, across] for k, v in directions.items()
            )
            grams = system.quadrature.of_moments(in_depth.astype(dtype) @ moved @ in_distance.T.astype(dtype))
            factors = (_factors(system, coefficient, sign, len(grams)) * system.areas[row, column]).astype(dtype)
            grams = np.tensordot(factors, grams, 1).reshape(frequencies, -1, grams.shape[-1])
            pushed[:, :, used.index(one)] += (grams @ of_sources[:, other]).reshape(pushed[:, :, 0].shape)
        of_receivers = of_receivers[:, used].reshape(frequencies, -1, receivers.shape[0])
        found[some] += of_receivers.mT @ pushed.reshape(frequencies, len(some), -1, shots).swapaxes(0, 1)
    return found[:, :, *experiment.pairs]


def _factors(system: System, coefficient: int, sign: int, anchors: int) -> np.ndarray:
    """(frequencies, anchors) what multiplies one of the energy's terms in the change of a reading."""
    return -sign * system.interpolation(anchors) * system.s[:, None] ** (2 * (coefficient == INERTIA))


def _partials(system: System, name: str) -> list[np.ndarray]:
    return partial_derivatives(system.experiment.motion, arrays_of(system.experiment.model), system.anchors, name)
