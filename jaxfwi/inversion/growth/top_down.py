"""A start for reflections with moveout: open the record from early to late, and from near offsets to far.

Near offsets place a reflector in time. Far offsets then give the velocity above it, without skipping a cycle,
because everything higher up is already right.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.loop import grow
from jaxfwi.inversion.growth.moves import time_range
from jaxfwi.inversion.growth.settings import GrowthSettings
from jaxfwi.inversion.growth.starts import Known, uniform_fits
from jaxfwi.objective.gathers.body_waves import Reflections
from jaxfwi.optimize.protocol import Asking

_STAGE = 1.5  # one-way periods that each stage opens
_NEAR, _FAR = 1.0, 3.0  # the farthest offset of each pass, over the depth that is open
_MOST_TRACES = 0.8  # once the near pass holds this share of the far one, it is left out
_FEW_LAYERS, _POOR_FIT = 8, 0.05  # a fit with fewer layers that leaves this share of the energy is tried again


def from_the_top(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    gather, most = cast(Reflections, fitter.data_term.forward), fitter.parameterisation.bounds.layers
    fit = yield from fitter.fit(known.uniform[0])
    first = opened = time_range(fitter, fit.model)[0]

    def mask(spread: float) -> np.ndarray:
        return gather.above(fitter.parameterisation.in_depth(fit.model), opened * gather.period, spread)

    while opened < (last := time_range(fitter, fit.model)[1] - 0.5):  # the very last reflections are cut off
        opened = min(opened + _STAGE, last)
        # Spread the layers over the record, so that the first stages do not use them all.
        allowed = min(int((opened - first) / (last - first) * most) + 3, most)
        passes = [(_NEAR, (fit.layers + allowed + 1) // 2), (_FAR, allowed)]
        if mask(_NEAR).sum() > _MOST_TRACES * mask(_FAR).sum():
            del passes[0]
        for spread, layers in passes:
            window = opened - 3 * _STAGE if fit.layers == 1 else 0, opened
            part = replace(fitter, data_term=gather.windowed(mask(spread)).as_term(), window=window)
            part.recount(fit := (yield from part.fit(fit.model)))
            fit = yield from grow(part, [(yield from part.refit(fit, part.settings.brief))], layers, forced=False)
        fit = yield from fitter.fit(fit.model)
    fitter.recount(fit)
    return [(yield from fitter.refit(fit, fitter.settings.full)).model]


def by_splitting(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """A second start, after a poor fit with few layers. Their large contrasts can defeat a linear prediction."""
    assert known.best
    if known.best.layers >= _FEW_LAYERS or known.best.residuals.energy < _POOR_FIT:
        return []
    fitter = replace(fitter, settings=GrowthSettings(prior=fitter.settings.prior))
    bounds = fitter.parameterisation.bounds
    return [(yield from grow(fitter, (yield from uniform_fits(fitter)), bounds.layers, forced=not bounds.auto)).model]
