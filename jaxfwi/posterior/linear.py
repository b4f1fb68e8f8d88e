"""The data as a linear function of the earth, near one earth.

However many samples a record has, the earth can change it in only a few hundred directions, so only those are kept.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from jaxfwi.earth.protocols import NUDGE
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.term import DataTerm
from jaxfwi.posterior.prior import Prior, Realisation

_THIN_BED = 0.03  # the jump in the logarithm of a property that is usual between thin beds
_USUAL_JUMP = 0.25  # at a sharp interface, as a share of the range
_UNSEEN = 0.003  # χ²: of a usual jump at any depth, or a move of one cell, no more than this is left out
_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class Linear:
    """The weighted residual is `origin` + `changes` x, along some orthonormal `directions`.

    x holds the jump of each free property at the top of each slice of the earth's mesh, and then how far each of
    its interfaces has moved.

    Attributes:
        tops: (slices,) of that mesh.
        directions: (n, terms), in float32, since every chain holds its own.
        changes, origin: (n, len(x)) and (n,).
        beyond: (terms,) the rest of the earth's residual, which no x changes.
    """

    prior: Prior
    earth: Realisation
    noise: Noise
    tops: np.ndarray
    directions: np.ndarray
    changes: np.ndarray
    origin: np.ndarray
    beyond: np.ndarray

    @classmethod
    def at(
        cls, earth: Realisation, terms: np.ndarray, prior: Prior, data_term: DataTerm, noise: Noise | None
    ) -> Linear:
        """`terms` are the earth's residual and its deviations from any trend. With no `noise`, one is found."""
        mesh = prior.mesh(earth.times)
        values = prior.values(earth, mesh)
        below = np.kron(np.triu(np.ones((prior.slices,) * 2)), np.eye(values.shape[1])).reshape(-1, *values.shape)
        moved = np.diff(mesh.layer, prepend=0) * (mesh.layer == np.arange(1, len(earth.times) + 1)[:, None])
        tops = mesh.tops + NUDGE * np.vstack([np.zeros((1 + len(below), prior.slices)), moved > 0])
        nudged = values + NUDGE * np.concatenate([0 * below[:1], below, np.zeros((len(moved), *values.shape))])
        models = prior.model_of(tops, nudged)
        # Differences would be too coarse: their errors look like information about the drift.
        changes = data_term.forward.jacobian(models[0], models[1:])
        noise = noise or _noise(data_term, terms[: data_term.forward.size], changes[:, : data_term.forward.size])
        blocks = np.array_split(changes, _BLOCKS)  # it can be large, so it stays in float32
        changes = np.vstack([noise.whitened(block).astype(np.float32) for block in blocks])
        widest = np.ptp(prior.ranges(np.array([0, prior.own])), axis=0).max(axis=0)
        usual = np.append(np.tile(_USUAL_JUMP * widest, prior.slices), prior.cell_widths(earth.times))
        directions, changes = reduced(changes, usual)
        point = np.append(np.diff(values, axis=0, prepend=_reference(prior)), np.zeros(len(moved)))
        along = directions @ (residual := noise.whitened(terms))
        return cls(
            prior, earth, noise, mesh.tops, directions, changes, along - changes @ point, residual - along @ directions
        )

    @property
    def properties(self) -> int:
        return self.earth.layers.shape[1]

    def along(self, residual: np.ndarray) -> np.ndarray:
        """(n,) from (terms,)."""
        return np.asarray(self.directions @ residual.astype(np.float32), float)

    def jumps(self, times: np.ndarray) -> np.ndarray:
        """(n, times × properties) the changes for a unit jump at each time. The ends of its slice share it."""
        above = np.clip(np.searchsorted(self.tops, times, side="right") - 1, 0, len(self.tops) - 2)
        share = np.clip((times - self.tops[above]) / (np.diff(self.tops)[above] + 1e-300), 0, 1)[:, None]
        at_tops = self.changes[:, : self._jump_count].reshape(len(self.changes), len(self.tops), -1)
        return np.asarray(at_tops[:, above] * (1 - share) + at_tops[:, above + 1] * share).reshape(len(at_tops), -1)

    def shifts(self, steps: np.ndarray) -> np.ndarray:
        """(n, steps) the changes for a unit move of each of the earth's interfaces; zero for a step of −1."""
        return np.asarray(self.changes[:, self._jump_count + steps] * (steps >= 0))

    def field(self, times: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """(n, cells × properties) the changes for each normal value of a field, under interfaces at these times.

        `factor` (cells, cells) is as in `Prior.field_factor`.
        """
        prior = self.prior
        found = self.jumps(np.maximum(prior.grid, times[prior.own - 1] if prior.own else 0))
        found = found.reshape(len(found), len(factor), -1) * prior.widths
        by_cell = -np.diff(found, axis=1, append=0)  # a cell is a jump at its top, and one back at its base
        return np.tensordot(by_cell, factor, (1, 0)).swapaxes(1, 2).reshape(len(found), -1)

    @property
    def _jump_count(self) -> int:
        return len(self.tops) * self.properties


def reduced(changes: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal directions (n, terms), and `changes` (values, terms) along them, as (n, values).

    Pivoted Cholesky takes the row of which most is left, for a change of its `usual` size, until none matters.
    """
    products = _products(changes) * np.outer(usual, usual)
    root, order, rank, _ = dpstrf(products, max(_UNSEEN, 1e-12 * products.max()), lower=True)
    if not rank or not products.max() > _UNSEEN:  # the data see nothing
        return np.zeros((1, changes.shape[1]), np.float32), np.zeros((1, len(changes)))
    root, chosen = np.tril(root[:, :rank]), order[:rank] - 1
    mixture = solve_triangular(root[:rank], np.diag(usual[chosen]), lower=True)
    return (mixture @ changes[chosen]).astype(np.float32), root[np.argsort(order)].T / usual


def layer_jumps(prior: Prior, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `Prior.layer_parts`, for the jump at each layer's top: (layers × properties,) and (the same, n)."""
    mean, factor = prior.layer_parts(count)
    return np.diff(mean, axis=0, prepend=_reference(prior)).ravel(), np.diff(factor, axis=0, prepend=0).reshape(
        mean.size, -1
    )


def _reference(prior: Prior) -> np.ndarray:
    """(1, properties) what the first jump is measured from. With a fixed top layer that jump is then exactly 0."""
    return prior.layer_parts(1)[0]


def _products(changes: np.ndarray) -> np.ndarray:
    """(n, n) among n rows, in float64."""
    found = np.zeros((len(changes),) * 2)
    for columns in np.array_split(changes, _BLOCKS, axis=1):
        found += (wide := columns.astype(float)) @ wide.T
    return found


def _noise(data_term: DataTerm, residual: np.ndarray, changes: np.ndarray) -> Noise:
    """The kind of noise is read from what thin beds could not explain: from the surface, they look just like noise
    in the data's own band."""
    ridge = (residual @ residual + 1e-12) / len(residual) / _THIN_BED**2
    step = np.linalg.solve(_products(changes) + ridge * np.eye(len(changes)), np.einsum("ij,j", changes, residual))
    return data_term.likelihood.noise(residual - np.einsum("i,ij->j", step, changes)).scaled_to(residual)
