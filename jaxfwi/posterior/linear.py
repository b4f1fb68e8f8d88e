"""The data as a linear function of the earth, near one realisation of the prior.

However many samples a record has, the earth can change it in only a few hundred directions, so only those are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from jaxfwi.earth.protocols import NUDGE
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.term import DataTerm
from jaxfwi.posterior.appraisal import Appraisal, gram
from jaxfwi.posterior.prior import Prior, Realisation

_THIN_BED = 0.03  # the jump in the logarithm of a property that is usual between thin beds
_USUAL_JUMP = 0.25  # at a sharp interface, as a share of the range
_UNSEEN = 0.003  # χ²: of a usual jump at any depth, or a move of one cell, no more than this is left out
_BLOCKS = 8  # in which a Jacobian is whitened. It can be large, so as a whole it stays in float32


class Draw(NamedTuple):
    """An earth, its misfit, and its `Residuals.vector` (values,)."""

    earth: Realisation
    misfit: float
    terms: np.ndarray


class Linear:
    """Along n orthonormal `directions`, the whitened residual is `origin` plus the effects of jumps and moves.

    A jump is that of a free property at the top of a slice of the earth's mesh. A move is that of an interface.

    Args:
        draw: near which the data are linearised.
        noise: with None, its kind is found.

    Attributes:
        tops: (slices,) of that mesh.
        directions: (n, values), in float32, since every chain holds its own.
        by_jump, by_move: (n, slices, properties) and (n, interfaces), the effects of a unit of each.
        beyond: (values,) the rest of the earth's residual, which nothing changes.
    """

    def __init__(self, prior: Prior, data_term: DataTerm, draw: Draw, noise: Noise | None) -> None:
        self.prior, self.draw, (earth, _, terms) = prior, draw, draw
        self.tops, values, layer = prior.sliced(earth)
        # The earth itself, then a nudge of each jump, and then of each interface.
        jumps, moves = np.split(NUDGE * np.eye(1 + values.size + len(earth.times))[:, 1:], [values.size], axis=1)
        starts_layer = np.diff(layer, prepend=0) > 0
        tops = self.tops + starts_layer * np.pad(moves, [(0, 0), (1, 0)])[:, layer]
        models = prior.model_of(tops, values + jumps.reshape(-1, *values.shape).cumsum(axis=1))
        # Differences would be too coarse: their errors look like information about the drift.
        changes, size = data_term.forward.jacobian(models[0], models[1:]), data_term.forward.size
        self.noise = noise = noise or _noise(data_term, terms[:size], changes[:, :size])
        changes = np.vstack([noise.whitened(block).astype(np.float32) for block in np.array_split(changes, _BLOCKS)])

        widest = np.maximum(np.ptp(prior.ranges(0), axis=0), prior.widths)
        usual = np.append(np.tile(_USUAL_JUMP * widest, prior.slices), np.diff(prior.grid)[prior.cell_of(earth.times)])
        self.directions, changes = reduced(changes, usual)
        by_jump, self.by_move = np.hsplit(changes, [values.size])
        self.by_jump = by_jump.reshape(-1, *values.shape)
        along = self.directions @ (residual := noise.whitened(terms))
        self.origin = along - by_jump @ np.diff(values, axis=0, prepend=prior.reference).ravel()
        self.beyond = residual - along @ self.directions

    def along(self, residual: np.ndarray) -> np.ndarray:
        """(n,) the part of a residual (values,) that lies along each direction."""
        return self.directions @ residual.astype(np.float32)

    def jumps(self, times: np.ndarray) -> np.ndarray:
        """(n, times × properties) the effects of a unit jump at each time. The ends of its slice share it."""
        above = np.searchsorted(self.tops[1:-1], times, side="right")
        share = ((times - self.tops[above]) / (np.diff(self.tops)[above] + 1e-300)).clip(0, 1)[:, None]
        effects = self.by_jump[:, above] * (1 - share) + self.by_jump[:, above + 1] * share
        return effects.reshape(len(effects), -1)

    def field(self, times: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """(n, cells × properties) the effects of each normal value of a field, under interfaces at these times.

        `factor` (cells, cells) is as in `Prior.field_factor`.
        """
        prior, count = self.prior, len(self.origin)
        at_tops = self.jumps(prior.grid.clip(np.append(0, times)[prior.own])).reshape(count, len(factor), -1)
        by_cell = -np.diff(at_tops * prior.widths, axis=1, append=0)  # a cell is a jump at its top, and one back
        return np.tensordot(by_cell, factor, (1, 0)).mT.reshape(count, -1)


def reduced(changes: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal directions (n, values), and `changes` (unknowns, values) along them, as (n, unknowns).

    Pivoted Cholesky takes the row of which most is left, for a change of its `usual` size, until none matters.
    """
    products = gram(changes) * np.outer(usual, usual)
    if not products.max() > _UNSEEN:  # the data see nothing
        return np.zeros_like(changes[:1]), np.zeros((1, len(changes)))
    root, order, rank, _ = dpstrf(products, max(_UNSEEN, 1e-12 * products.max()), lower=True)
    root, chosen = np.tril(root[:, :rank]), order[:rank] - 1
    mixture = solve_triangular(root[:rank], np.diag(usual[chosen]), lower=True)
    return (mixture @ changes[chosen]).astype(np.float32), root[order.argsort()].T / usual


def _noise(data_term: DataTerm, residual: np.ndarray, changes: np.ndarray) -> Noise:
    """The kind of noise is read from what thin beds could not explain: from the surface, they look just like noise
    in the data's own band."""
    step = Appraisal(changes, (residual @ residual + 1e-12) / len(residual) / _THIN_BED**2).step(residual)
    return data_term.likelihood.noise(residual + np.einsum("i,ij", step, changes)).scaled_to(residual)
