"""Birth-death sampling (Green 1995) of where the interfaces are, and of how rough the earth is.

Where the data are linear, all else is Gaussian and can be integrated out. What is left is cheap enough to sample with
no call of the solver.
"""

from functools import lru_cache, partial

import numpy as np
from scipy.linalg.lapack import dpotrf

from jaxfwi.posterior.appraisal import Appraisal
from jaxfwi.posterior.linear import Linear

_SHIFT_STD = (2 * np.pi) ** -0.5  # cells: a Gaussian of this width holds as much prior probability as one cell
_MOST_REMEMBERED = 2**25  # bytes, of the matrices that one sampler keeps


class BirthDeath:
    """A Metropolis walk among layerings, by adding, removing and moving interfaces and changing the roughness.

    Interfaces lie at sites: those of the linearised earth, and a random time in every other cell.

    Attributes:
        times, chosen: (sites,) where each is, and whether it holds an interface now.
        held: (sites,) whether it is one of the linearised earth's own interfaces.
        shift_std: (sites,) the standard deviation by which it may move. It is 0 for a new one, whose pull is not known.
        by_move: (n, sites) the effects of a unit move of each, or 0 likewise.
        roughness: the index of its strength now.
    """

    def __init__(self, linear: Linear, rng: np.random.Generator) -> None:
        prior, earth = linear.prior, linear.draw.earth
        self.linear, self.prior, self.rng, self.roughness = linear, prior, rng, earth.roughness
        others = np.delete(rng.uniform(prior.grid[:-1], prior.grid[1:]), prior.cell_of(earth.times))
        times = np.append(earth.times, others[others > prior.first_time(earth)])
        order = times.argsort(kind="stable")
        self.times = times[order]
        self.chosen = self.held = order < len(earth.times)
        self.shift_std = self.held * _SHIFT_STD * np.diff(prior.grid)[prior.cell_of(self.times)]
        self.by_move = np.zeros((len(linear.origin), len(order)))
        self.by_move[:, self.held] = linear.by_move

        # The columns are the jumps at the surface and at each site, the moves of the held interfaces, and the origin.
        moves = linear.by_move * self.shift_std[self.held]
        columns = np.column_stack([linear.jumps(np.append(0, self.times)), moves, linear.origin])
        self._whitened = lru_cache(1 + _MOST_REMEMBERED // columns.nbytes)(partial(_without_drift, linear, columns))
        self.cost = self._cost(self.chosen, self.roughness)

    def advance(self, moves: int) -> float:
        """Make so many moves, and give their mean cost. That has all of the residual and the noise in it, so it can be
        compared between linearisations."""
        total = sum(self._move(*chances) for chances in self.rng.random((moves, 4)).tolist())
        return total / moves + self.linear.beyond @ self.linear.beyond + self.linear.noise.cost

    def _move(self, kind: float, which: float, where: float, luck: float) -> float:
        """One proposal, from four numbers that are uniform between 0 and 1. It gives the cost afterwards."""
        prior, chosen, roughness, odds = self.prior, self.chosen.copy(), self.roughness, 1.0
        sites = chosen[prior.intact :]
        used, unused = sites.nonzero()[0], (~sites).nonzero()[0]
        if kind < 0.1:  # in single steps, a chain would take dozens of draws to cross the range
            roughness = int(where * len(prior.strengths)) if which < 0.5 else roughness + (-1, 1)[where < 0.5]
        elif kind < 0.4 and len(unused):  # a birth
            sites[unused[int(where * len(unused))]], odds = True, len(unused) / (len(used) + 1)
        elif kind >= 0.4 and len(used):
            sites[old := used[int(which * len(used))]] = False
            if kind < 0.7:  # a death
                odds = len(used) / (len(unused) + 1)
            elif (new := old + (-2, -1, 1, 2)[int(4 * where)]) in unused:  # a move to a site nearby
                sites[new] = True
            else:
                return self.cost
        if 0 <= roughness < len(prior.strengths) and prior.own <= chosen.sum() <= prior.slices - len(prior.grid):
            cost = self._cost(chosen, roughness)
            if cost - self.cost < -2 * np.log(luck / odds + 1e-300):
                self.chosen, self.roughness, self.cost = chosen, roughness, cost
        return self.cost

    def _cost(self, chosen: np.ndarray, roughness: int) -> float:
        """−2 log probability of a layering, with the values of its layers and of the field integrated out."""
        prior, times = self.prior, self.times[chosen]
        by_jump, by_move, origin, variances, cost = self._whitened(*times[: prior.own])
        variances = 1 + prior.strengths[roughness] ** 2 * variances
        # In terms of standard normal values, with the residual at the prior's mean last.
        of_layers = prior.layer_jumps(len(times) + 1) @ by_jump[np.append(True, chosen)].reshape(-1, len(origin))
        of_layers[-1] += origin
        rows = np.concatenate([by_move[chosen[self.held]], of_layers]) / np.sqrt(variances)
        root, failed = dpotrf(rows @ rows.T + np.eye(len(rows)), lower=True, clean=False)
        if failed:
            return np.inf
        cost += np.log(variances).sum() + 2 * np.log(root.diagonal()[:-1]).sum() + root[-1, -1] ** 2
        return cost + prior.cost_of(len(times) - prior.intact, len(chosen) - prior.intact)


def _without_drift(linear: Linear, columns: np.ndarray, *above: float) -> tuple[np.ndarray, ...]:
    """The columns as rows, in axes where noise and drift together are white and roughness is diagonal.

    They come as the jumps (sites + 1, properties, n), the moves (held, n) and the origin (n,). The variances (n,) of
    unit roughness and the cost of the drift follow. Drift and roughness begin under the times `above`.
    """
    prior, times = linear.prior, np.array(above)
    whitening = Appraisal(linear.field(times, prior.drift), 1).spread
    variances, axes = np.linalg.eigh((rough := whitening @ linear.field(times, prior.rough)) @ rough.T)
    jumps, moves, (origin,) = np.split(columns.T @ (whitening.T @ axes), [-1 - linear.by_move.shape[1], -1])
    jumps = jumps.reshape(-1, len(prior.widths), len(origin))
    return jumps, moves, origin, variances.clip(0), -2 * np.log(whitening.diagonal()).sum()
