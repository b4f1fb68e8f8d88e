"""The numbers by which growth can be tuned. `plans.py` gives each kind of evidence its own."""

import math
from dataclasses import dataclass

from jaxfwi.inversion.growth.ground_prior import GroundPrior


@dataclass(frozen=True)
class GrowthSettings:
    """Times are one-way, in periods of the data. A step of 1 is large in every value of a `TimeModel`."""

    # Proposing a layer.
    alive: int = 1  # distinct candidates that are kept at each count of layers
    finalists: int = 3  # predicted splits, or merges, that are refitted
    spacing: float = 1 / 14  # between trial interfaces, so that any echo is within 26° of some trial
    by_ratios: bool = False  # space them by ratios of depth instead, where resolution falls with depth
    most_scanned: int = 10_000  # layers, in the divided model of a prediction
    trials: int = 320  # random splits of each candidate
    tried_up_to: float = math.inf  # layers, beyond which the prediction alone is enough
    together: int = 1  # interfaces that a prediction may add at once
    periods_for_one: float = math.inf  # of record, for each interface that is added or dropped at once, if that is more
    regularisation: float = 1 / 20  # of the energy that is left. It keeps predicted steps below about 1
    same: float = 0.03  # RMS difference of log velocity, below which two models are one

    # Refitting, by Levenberg-Marquardt.
    dampings: tuple[float, ...] = (0.005, 0.03, 0.17, 1, 6, 36, 216, 1300)  # times the energy left, tried at once
    brief: int = 2  # iterations for each finalist
    full: int = 12  # and for the best of them
    tolerance: float = 0.01  # of the score: an iteration that gains less is the last
    final_tolerance: float = 1e-4  # for the answer
    prior: GroundPrior | None = None
    trend_weight: float = 1.0  # multiplies a trend's deviations until all layers are placed

    # Accepting a layer, with layers="auto". The best of many trials in pure noise saves about 8.
    price: float = 12.0  # what it must save in −2 log probability
    patience: int = 2  # layers in a row that may fail to pay; a buried bed needs both its top and its base
    progress: float = 0.85  # one that leaves less than this share of the residual has not failed, even so

    # Moving interfaces, and starting again.
    better: float = 0.98  # a score must fall to this share to count as another minimum
    spare: int = 0  # layers that may be added before as many are dropped; with none, the dropping comes first
    agreeing: int = 0  # attempts that must end at the best minimum while it is in doubt; 0 asks for no agreement
    most_evaluations: int = 50_000  # after which no new attempt begins
