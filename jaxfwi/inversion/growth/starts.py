"""Where an attempt at growth begins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.time_model import TIME, VELOCITY, TimeModel
from jaxfwi.inversion.growth.fitter import SAME, Candidate, Fitter
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.protocol import Asking

_TRIALS = 112


class Known(NamedTuple):
    """What a start is told.

    Attributes:
        uniform: the best uniform earths, best first.
        layers: how many layers are worth its while, if it makes a whole model.
        best: the best fit of the earlier attempts, if there were any.
    """

    uniform: list[TimeModel]
    layers: int
    best: Candidate | None


# A start gives models with any counts of layers. A later one may give none, to pass its turn.
Beginning = Callable[[Fitter, Known], Asking[list[TimeModel]]]


def from_uniform(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    yield from ()
    return known.uniform


def uniform_fits(fitter: Fitter) -> Asking[list[Candidate]]:
    """The best fits with the fewest layers that the bounds allow: one, or any water and one solid."""
    parameterisation, alive = fitter.parameterisation, fitter.settings.alive
    layers = parameterisation.water + 1
    count = _TRIALS if parameterisation.free(layers)[:, : VELOCITY + 1].any() else 1
    shares = np.full((count, *parameterisation.free(layers).shape), 0.5)
    shares[..., VELOCITY], shares[:, 1:, TIME] = np.hsplit(hilbert_swarm(fitter.rng, count, 2 * layers - 1), [layers])
    ranked = yield from fitter.fits(parameterisation.at_shares(shares), keep=_TRIALS // 2)
    return (yield from fitter.refit_best(fitter.distinct(ranked, alive, 5 * SAME), alive))
