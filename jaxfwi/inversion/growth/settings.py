"""The numbers by which growth is tuned. `plans.py` gives each kind of data its own."""

import math
from dataclasses import dataclass

from jaxfwi.inversion.growth.ground_prior import GroundPrior


@dataclass(frozen=True)
class GrowthSettings:
    """The defaults suit gathers, on which one greedy path often ends in the wrong minimum.

    Attributes:
        alive: how many distinct candidates are kept at each count of layers.
        finalists: how many predicted splits, or merges, are refitted.
        most_scanned: the most layers into which a linear prediction divides a model.
        trials: how many random splits of each candidate are tried.
        tried_up_to: the count of layers beyond which the linear prediction alone is enough.
        together: how many interfaces one prediction may add.
        periods_for_one: in a long record, one interface may be added for so many periods of one-way time instead.
        dampings: of Levenberg-Marquardt, as multiples of the energy that is left. All are tried in one batch.
        brief, full: the iterations of Levenberg-Marquardt for each finalist, and then for the best of them.
        final_tolerance: an iteration on the answer is the last if it gains less than this share of the score.
        prior: what is expected of the ground, if anything.
        trend_weight: multiplies the departures from a trend until all layers are placed.
        layer_penalty: the information criterion's charge for a layer, in −2 log probability. The best of many trials
            in pure noise saves about 8.
        patience: how many layers in a row may fail that criterion. A buried bed needs both its top and its base.
        progress: a layer that leaves less than this share of the loss is not counted as such a failure.
        better: a score must fall to this share to count as another minimum.
        spare: whether an interface is moved by adding one and then dropping one, in place of the other way round.
        agreeing: how many attempts must end at the best minimum while it is in doubt. 0 asks for no agreement.
    """

    alive: int = 3
    finalists: int = 3
    most_scanned: int = 32
    trials: int = 96
    tried_up_to: float = math.inf
    together: int = 1
    periods_for_one: float = math.inf

    dampings: tuple[float, ...] = (0.003, 0.05, 0.7, 10)
    brief: int = 3
    full: int = 10
    final_tolerance: float = 1e-3
    prior: GroundPrior | None = None
    trend_weight: float = 1.0

    layer_penalty: float = 12.0
    patience: int = 2
    progress: float = 0.85

    better: float = 0.95
    spare: bool = False
    agreeing: int = 0
