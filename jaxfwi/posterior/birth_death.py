"""Choosing where the interfaces are, and how rough the earth is.

Where the data are linear, all else is Gaussian and can be integrated out. What is left is cheap enough to walk through
with no call of the solver.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from jaxfwi.posterior.linear import Linear, layer_jumps

_SHIFT_STD = (2 * np.pi) ** -0.5  # cells: a Gaussian of this width holds as much prior probability as one cell
_MOST_REMEMBERED = 2**25  # bytes, of the matrices that a walk keeps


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


class BirthDeath:
    """A Metropolis walk among layerings, by adding, removing and moving interfaces and changing the roughness.

    Interfaces lie at sites: those of the linearised earth, and a random time in every other cell.
    """

    def __init__(self, linear: Linear, rng: np.random.Generator) -> None:
        self.linear, self.rng, self.roughness = linear, rng, linear.earth.roughness
        prior, held = linear.prior, linear.earth.times
        widths = np.diff(prior.grid)
        cell_of = prior.cell_of(held)
        others = np.delete(prior.grid[:-1] + widths * rng.random(len(widths)), cell_of)
        others = others[others > prior.first_time(linear.earth)]
        order = np.argsort(np.append(held, others), kind="stable")
        self.times = np.append(held, others)[order]
        self.steps = np.append(np.arange(len(held)), np.full(len(others), -1))[order]
        self.shift_std = np.append(_SHIFT_STD * widths[cell_of], np.zeros(len(others)))[order]
        self.chosen = self.steps >= 0

        # The columns are the jumps at the surface and at each site, the moves of the held interfaces, and the origin.
        moves = linear.shifts(np.arange(len(held))) * _SHIFT_STD * widths[cell_of]
        self._columns = np.column_stack([linear.jumps(np.append(0, self.times)), moves, linear.origin])
        self._by_top: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray, float]] = {}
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
            if kind < 0.1:  # in single steps, a chain would take dozens of draws to cross the range
                roughness = int(where * len(prior.strengths)) if which < 0.5 else roughness + (-1, 1)[where < 0.5]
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

    def usual_cost(self, moves: int) -> float:
        """The mean over so many more moves. It has all of the residual and the noise, so linearisations compare."""
        costs = []
        for _ in range(moves):
            self.advance(1)
            costs.append(self.cost)
        return float(np.mean(costs) + self.linear.beyond @ self.linear.beyond + self.linear.noise.cost)

    def _cost(self, chosen: np.ndarray, roughness: int) -> float:
        """−2 log probability of a layering, with the values of its layers and of the field integrated out."""
        prior, properties = self.linear.prior, self.linear.properties
        sites, steps = chosen.nonzero()[0], self.steps[chosen]
        columns, variances, cost = self._without_drift(self.times[sites[: prior.own]])
        variances = 1 + prior.strengths[roughness] ** 2 * variances
        jumps = (np.append(0, sites + 1)[:, None] * properties + np.arange(properties)).ravel()
        # In terms of standard normal values, with the residual at the prior's mean last.
        moves = columns[steps[steps >= 0] + (len(chosen) + 1) * properties]
        rows = np.concatenate([moves, self._factor(len(sites) + 1) @ columns[jumps]])
        rows[-1] += columns[-1]
        rows /= np.sqrt(variances)
        root, failed = dpotrf(rows @ rows.T + np.eye(len(rows)), lower=True, clean=False)
        if failed:
            return np.inf
        diagonal = root.diagonal()
        cost += np.log(variances).sum() + 2 * np.log(diagonal[:-1]).sum() + diagonal[-1] ** 2
        return float(cost + prior.cost_of(len(sites) - prior.intact, len(chosen) - prior.intact))

    def _factor(self, count: int) -> np.ndarray:
        if count not in self._by_count:
            mean, factor = layer_jumps(self.linear.prior, count)
            self._by_count[count] = np.vstack([factor.T, mean])
        return self._by_count[count]

    def _without_drift(self, above: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The columns, as rows, in axes where noise and drift together are white and roughness is diagonal.

        Also the variances of unit roughness, and the cost of the drift. Both begin under the times `above`.
        """
        if (key := tuple(above)) in self._by_top:
            self._by_top[key] = self._by_top.pop(key)  # so that the first is the one unused for longest
        else:
            if len(self._by_top) * self._columns.nbytes > _MOST_REMEMBERED:
                del self._by_top[next(iter(self._by_top))]
            drift, rough = (self.linear.field(above, factor) for factor in self.linear.prior.field_parts)
            root = positive_root(drift @ drift.T)
            whitening = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
            variances, axes = np.linalg.eigh((rough := whitening @ rough) @ rough.T)
            cost = 2 * np.log(root.diagonal()).sum()
            self._by_top[key] = self._columns.T @ (whitening.T @ axes), np.maximum(variances, 0), cost
        return self._by_top[key]


def positive_root(curvature: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the data's curvature plus the prior's, which is the identity."""
    return np.linalg.cholesky(curvature + (1 + 1e-14 * np.trace(curvature)) * np.eye(len(curvature)))
