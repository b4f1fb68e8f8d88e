"""A start for plane waves that opens the record from early times to late ones.

The start of a record depends only on the layers near the source. Fitting it first, and opening the record a little
at a time, means that no wave is ever out of step by much, and that no multiple is met before its primary.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.loop import with_another
from jaxfwi.inversion.growth.starts import Known, uniform_fits
from jaxfwi.objective.plane.arrivals import first_breaks
from jaxfwi.objective.plane.term import PlaneWaves
from jaxfwi.optimize.protocol import Asking

_STAGE = 0.7  # periods by which the record opens at a time, at least
_STAGES_FOR_A_LAYER = 3  # at most
_ADDED_IN_A_STAGE = 3  # interfaces, at most
_WORTH_A_LAYER = 0.8  # a new interface must cut the loss to this share
_WORTH_ANOTHER = 0.3  # and if it cuts it to this, another is tried at once
_NOTHING = 1e-4  # a loss


def early_to_late(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    waves = cast(PlaneWaves, fitter.data_term.forward)
    first, *later = (waves.until(end).as_term() for end in _ends(waves, known.layers, fitter.rng))
    (fit,) = yield from uniform_fits(replace(fitter, data_term=first))
    for data_term in [*later, fitter.data_term]:
        opened = replace(fitter, data_term=data_term)
        fit = yield from opened.refit((yield from opened.fit(fit.model)), 4)
        for _ in range(_ADDED_IN_A_STAGE):
            before, more = fit.loss, (yield from with_another(opened, fit, known.layers))
            if more.loss < _WORTH_A_LAYER * before:
                fit = more
            if fit.loss > _WORTH_ANOTHER * before or before < _NOTHING:
                break
    return [fit.model]


def _ends(waves: PlaneWaves, layers: int, rng: np.random.Generator) -> list[float]:
    """The times up to which each stage sees the record. The first holds the first arrival."""
    time, energy = waves.prepared.survey.time, (waves.comparison.observed**2).sum(axis=1)
    # A trace that is weak may hold only noise, whose first break means nothing.
    first = first_breaks(waves.prepared)[0][energy >= np.median(energy)].min() + rng.uniform(0.3, 0.8) * waves.period
    step = max(_STAGE * waves.period, (time[-1] - first) / (_STAGES_FOR_A_LAYER * layers))
    return list(np.arange(first, max(time[-1], first + step / 2), step))
