"""Where an attempt at growth begins. A start gives models, of any numbers of layers; or none, to pass its turn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfwi.earth.time_model import TIME, VELOCITY, TimeModel
from jaxfwi.inversion.growth.fitter import Candidate, Fitter
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.protocol import Asking

_TRIALS = 112


class Known(NamedTuple):
    """What a start is told: the best uniform earths, best first; and the best model of earlier attempts, if any."""

    uniform: list[TimeModel]
    best: TimeModel | None


Beginning = Callable[[Fitter, Known], Asking[list[TimeModel]]]


def from_uniform(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    yield from ()
    return known.uniform


def uniform_fits(fitter: Fitter) -> Asking[list[Candidate]]:
    """The best with the fewest layers that the bounds allow: one, or any water and one solid."""
    parameterisation, layers = fitter.parameterisation, fitter.parameterisation.water + 1
    low, high = parameterisation.box[:, :layers].copy()
    high[:, TIME] = 0
    shares = hilbert_swarm(
        fitter.rng, _TRIALS if parameterisation.free(layers)[:, : VELOCITY + 1].any() else 1, 2 * layers - 1
    )
    trials = TimeModel(np.repeat(((low + high) / 2)[None], len(shares), axis=0))
    trials.log_velocity[:] = low[:, VELOCITY] + shares[:, :layers] * (high - low)[:, VELOCITY]
    shallowest, deepest = parameterisation.bounds.interfaces[: layers - 1].T
    trials = parameterisation.at_depths(trials, np.sort(shallowest + shares[:, layers:] * (deepest - shallowest)))
    alive = fitter.settings.alive
    ranked = yield from fitter.fits(trials, keep=_TRIALS // 2 if alive > 1 else 1)
    return (yield from fitter.refit_best(fitter.distinct(ranked, alive, 5 * fitter.settings.same), alive))
