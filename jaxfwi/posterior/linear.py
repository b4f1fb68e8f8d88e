"""The data as a linear function of the earth, near one earth.

There, everything but the choice of interfaces and the strength of the roughness is Gaussian, and can be integrated
out. What is left is cheap enough to walk through with no call of the solver.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from jaxfwi.earth.protocols import NUDGE
from jaxfwi.objective.evidence import Evidence
from jaxfwi.objective.noise import Noise
from jaxfwi.posterior.prior import Earth, Prior

_SHIFT_STD = (2 * np.pi) ** -0.5  # cells: a Gaussian of this width holds as much prior probability as one cell
_THIN_BED = 0.03  # the jump in the logarithm of a property that is usual between thin beds
_MOST_REMEMBERED = 2**24  # bytes, of the matrices that a walk keeps
_BLOCKS = 8


class Layering(NamedTuple):
    """A choice of interfaces, (interfaces,) each, and of the roughness's strength.

    Attributes:
        times: where each is.
        steps: its index among the linearised earth's own interfaces, or −1 for a new one.
        shift_std: the standard deviation by which it may move. It is 0 for a new one, whose pull is not known yet.
    """

    times: np.ndarray
    steps: np.ndarray
    shift_std: np.ndarray
    roughness: int


@dataclass(frozen=True, eq=False)
class Linear:
    """The weighted residual is `origin` + `changes`ᵀ x.

    x holds the jump of each free property at the top of each slice of the earth's mesh, and then how far each of
    its interfaces has moved.

    Attributes:
        tops: (slices,) of that mesh.
        changes: (len(x), terms).
        gram: (len(x) + 1, len(x) + 1) the products among `changes` and, last, the residual at x = 0.
    """

    prior: Prior
    earth: Earth
    noise: Noise
    tops: np.ndarray
    changes: np.ndarray
    origin: np.ndarray
    gram: np.ndarray

    @classmethod
    def at(cls, earth: Earth, terms: np.ndarray, prior: Prior, evidence: Evidence, noise: Noise | None) -> Linear:
        """`terms` are the earth's residual and its deviations from any trend. With no `noise`, one is found."""
        mesh = prior.mesh(earth.times)
        values = prior.values(earth, mesh)
        below = np.kron(np.triu(np.ones((prior.slices,) * 2)), np.eye(values.shape[1])).reshape(-1, *values.shape)
        moved = np.diff(mesh.layer, prepend=0) * (mesh.layer == np.arange(1, len(earth.times) + 1)[:, None])
        tops = mesh.tops + NUDGE * np.vstack([np.zeros((1 + len(below), prior.slices)), moved > 0])
        nudged = values + NUDGE * np.concatenate([0 * below[:1], below, np.zeros((len(moved), *values.shape))])
        models = prior.model_of(tops, nudged)
        # Differences would be too coarse: their errors look like information about the drift.
        changes = evidence.jacobian(models[0], models[1:])
        noise = noise or _noise(evidence, terms[: evidence.size], changes[:, : evidence.size])
        # Every chain holds one of these, and it can be large. So it stays in float32, and is worked on in blocks.
        blocks = np.array_split(changes, _BLOCKS)
        changes = np.vstack([noise.whitened(block.astype(float)).astype(np.float32) for block in blocks])
        point = np.append(np.diff(values, axis=0, prepend=_reference(prior)), np.zeros(len(moved)))
        origin = noise.whitened(terms) - np.einsum("i,ij->j", point, changes)
        return cls(prior, earth, noise, mesh.tops, changes, origin, _products(changes, origin))

    @property
    def properties(self) -> int:
        return self.earth.layers.shape[1]

    def jumps(self, times: np.ndarray) -> np.ndarray:
        """(len(x), times × properties) the x of a unit jump at each time. One inside a slice is shared by its ends."""
        above = np.clip(np.searchsorted(self.tops, times, side="right") - 1, 0, len(self.tops) - 2)
        share = np.clip((times - self.tops[above]) / (np.diff(self.tops)[above] + 1e-300), 0, 1)
        weights, each = np.zeros((len(self.tops), len(times))), np.arange(len(times))
        weights[above, each], weights[above + 1, each] = 1 - share, share
        return np.pad(np.kron(weights, np.eye(self.properties)), [(0, len(self.earth.times)), (0, 0)])

    def shifts(self, steps: np.ndarray) -> np.ndarray:
        """(len(x), steps) the x of a unit move of each of the earth's interfaces; zero for a step of −1."""
        return (np.arange(len(self.changes))[:, None] == np.where(steps < 0, -1, steps + self._jump_count)) * 1.0

    def cells(self, times: np.ndarray) -> np.ndarray:
        """(len(x), cells × properties) the x of a unit field in each cell, under interfaces at these times."""
        own = self.prior.own
        found = self.jumps(np.maximum(self.prior.grid, times[own - 1] if own else 0))
        found[:, : -self.properties] -= found[:, self.properties :].copy()
        return found

    @property
    def _jump_count(self) -> int:
        return len(self.tops) * self.properties


def layer_jumps(prior: Prior, count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `Prior.layer_parts`, for the jump at each layer's top: (layers × properties,) and (the same, n)."""
    mean, factor = prior.layer_parts(count)
    return np.diff(mean, axis=0, prepend=_reference(prior)).ravel(), np.diff(factor, axis=0, prepend=0).reshape(
        mean.size, -1
    )


def _reference(prior: Prior) -> np.ndarray:
    """(1, properties) what the first jump is measured from. With a fixed top layer that jump is then exactly 0."""
    return prior.layer_parts(1)[0]


class Walk:
    """A Metropolis walk among layerings, by adding, removing and moving interfaces and changing the roughness.

    Interfaces lie at sites: those of the linearised earth, and a random time in every other cell.
    """

    def __init__(self, linear: Linear, rng: np.random.Generator) -> None:
        self.linear, self.rng, self.roughness = linear, rng, linear.earth.roughness
        prior, held = linear.prior, linear.earth.times
        widths = np.diff(prior.grid)
        cell_of = np.clip(np.searchsorted(prior.grid, held, side="right") - 1, 0, len(widths) - 1)
        others = np.delete(prior.grid[:-1] + widths * rng.random(len(widths)), cell_of)
        others = others[others > prior.first_time(linear.earth)]
        order = np.argsort(np.append(held, others), kind="stable")
        self.times = np.append(held, others)[order]
        self.steps = np.append(np.arange(len(held)), np.full(len(others), -1))[order]
        self.shift_std = np.append(_SHIFT_STD * widths[cell_of], np.zeros(len(others)))[order]
        self.chosen = self.steps >= 0

        # The columns are the jumps at the surface and at each site, the moves of the held interfaces, and the origin.
        columns = np.hstack([linear.jumps(np.append(0, self.times)), linear.shifts(np.arange(len(held)))])
        columns[:, columns.shape[1] - len(held) :] *= _SHIFT_STD * widths[cell_of]
        columns = np.block([[columns, np.zeros((len(columns), 1))], [np.zeros(columns.shape[1]), 1]])
        self._weighted = linear.gram @ columns
        self._of_sites = columns.T @ self._weighted
        self._by_field: dict[tuple[int, tuple[float, ...]], tuple[np.ndarray, float]] = {}
        self._by_count: dict[int, np.ndarray] = {}
        self.cost = self._cost(self.chosen, self.roughness)

    def layering(self) -> Layering:
        return Layering(self.times[self.chosen], self.steps[self.chosen], self.shift_std[self.chosen], self.roughness)

    def advance(self, moves: int) -> None:
        prior = self.linear.prior
        for kind, which, where, luck in self.rng.random((moves, 4)).tolist():
            chosen, roughness, odds = self.chosen.copy(), self.roughness, 1.0
            open_sites = chosen[prior.intact :]
            used, unused = open_sites.nonzero()[0], (~open_sites).nonzero()[0]
            if kind < 0.1:
                roughness += 1 if which < 0.5 else -1
            elif kind < 0.4 and len(unused):
                open_sites[unused[int(where * len(unused))]] = True
                odds = len(unused) / (len(used) + 1)
            elif 0.4 <= kind < 0.7 and len(used):
                open_sites[used[int(which * len(used))]] = False
                odds = len(used) / (len(unused) + 1)
            elif kind >= 0.7 and len(used):
                old = used[int(which * len(used))]
                if not 0 <= (new := old + (-2, -1, 1, 2)[int(4 * where)]) < len(open_sites) or open_sites[new]:
                    continue
                open_sites[old], open_sites[new] = False, True
            if 0 <= roughness < len(prior.strengths) and prior.own <= chosen.sum() <= prior.most_interfaces:
                cost = self._cost(chosen, roughness)
                if cost - self.cost < -2 * np.log(luck / odds + 1e-300):
                    self.chosen, self.roughness, self.cost = chosen, roughness, cost

    def _cost(self, chosen: np.ndarray, roughness: int) -> float:
        """−2 log probability of a layering, with the values of its layers and of the field integrated out."""
        prior, properties = self.linear.prior, self.linear.properties
        sites, steps = chosen.nonzero()[0], self.steps[chosen]
        gram, cost = self._without_field(roughness, self.times[sites[: prior.own]])
        jumps = (np.append(0, sites + 1)[:, None] * properties + np.arange(properties)).ravel()
        index = np.concatenate([jumps, [len(gram) - 1], steps[steps >= 0] + (len(chosen) + 1) * properties])
        # In terms of standard normal values, with the residual at the prior's mean last.
        factor, matrix = self._factor(len(sites) + 1), gram[index][:, index]
        known = len(factor)
        matrix[:, :known] = matrix[:, :known] @ factor
        matrix[:known] = factor.T @ matrix[:known]
        order = np.r_[: known - 1, known : len(index), known - 1]
        root, failed = dpotrf(matrix[order][:, order] + np.eye(len(index)), lower=True, clean=False)
        if failed:
            return np.inf
        diagonal = root.diagonal()
        cost += 2 * np.log(diagonal[:-1]).sum() + diagonal[-1] ** 2
        return float(cost + prior.cost_of(len(sites) - prior.intact, len(chosen) - prior.intact))

    def _factor(self, count: int) -> np.ndarray:
        if count not in self._by_count:
            mean, factor = layer_jumps(self.linear.prior, count)
            self._by_count[count] = np.block([[factor, mean[:, None]], [np.zeros(len(mean)), 1]])
        return self._by_count[count]

    def _without_field(self, roughness: int, above: np.ndarray) -> tuple[np.ndarray, float]:
        """The products among the sites' columns once the field is integrated out, and what that costs.

        The field begins under the interfaces at the times `above`.
        """
        if (key := (roughness, tuple(above))) in self._by_field:
            self._by_field[key] = self._by_field.pop(key)  # so that the first is the one unused for longest
        else:
            linear = self.linear
            if len(self._by_field) * self._of_sites.nbytes > _MOST_REMEMBERED:
                del self._by_field[next(iter(self._by_field))]
            columns = linear.cells(above) @ linear.prior.field_factor(roughness)
            root = positive_root(columns.T @ linear.gram[:-1, :-1] @ columns)
            shared = solve_triangular(root, columns.T @ self._weighted[:-1], lower=True, check_finite=False)
            self._by_field[key] = self._of_sites - shared.T @ shared, 2 * np.log(root.diagonal()).sum()
        return self._by_field[key]


def positive_root(curvature: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the data's curvature plus the prior's, which is the identity."""
    return np.linalg.cholesky(curvature + (1 + 1e-14 * np.trace(curvature)) * np.eye(len(curvature)))


def _products(changes: np.ndarray, last: np.ndarray) -> np.ndarray:
    """(n + 1, n + 1) among the n rows of `changes` and one more, in float64."""
    found = np.zeros((len(changes) + 1,) * 2)
    for columns in zip(np.array_split(changes, _BLOCKS, axis=1), np.array_split(last, _BLOCKS), strict=True):
        both = np.vstack(columns, dtype=float)
        found += both @ both.T
    return found


def _noise(evidence: Evidence, residual: np.ndarray, changes: np.ndarray) -> Noise:
    """The kind of noise is read from what thin beds could not explain: from the surface, they look just like noise
    in the data's own band."""
    ridge = (residual @ residual + 1e-12) / len(residual) / _THIN_BED**2
    products = _products(changes, residual)
    step = np.linalg.solve(products[:-1, :-1] + ridge * np.eye(len(changes)), products[-1, :-1])
    return evidence.noise(residual - np.einsum("i,ij->j", step, changes)).scaled_to(residual)
