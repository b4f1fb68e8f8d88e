"""The scales and depths to which data see a layered earth."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxfwi.earth.model import LayeredModel

Depth = Callable[[LayeredModel], float]


def unlimited(model: LayeredModel) -> float:
    return np.inf


@dataclass(frozen=True)
class Resolution:
    """What growth, the depth of investigation and the sampler's prior need to know of some data.

    Attributes:
        period: the data's unit of time, s: about the shortest travel time across a layer that matters to them.
        shortest_period, longest_period: s. They set the thinnest bed that is resolved, and how deep surface waves feel.
        horizon: the depth below which nothing affects the data, m. Infinity if their sensitivity only fades.
        farthest_reach: the depth to which such data could see, however clean they were, m.
        depth_range: the depths between which a new interface would show in the data, m.
        layers: how many the data are known to tell apart, before any are fitted.
        fixes_averages: whether the data give the average velocity to a depth, and not only times and contrasts.
        resolves_beds: whether they show deep beds as finely as shallow ones, as reflections do.
        divisible: whether the data depend on a layered earth alone, however it is divided into layers. If not, no
            layer may be added or split, and of the rest only `period` and `farthest_reach` are read.
        surface_waves: whether they are of those, whose ground has a measured prior.
    """

    period: float = 1.0
    shortest_period: float = 1.0
    longest_period: float = 1.0
    horizon: Depth = unlimited
    farthest_reach: Depth = unlimited
    depth_range: Callable[[LayeredModel], tuple[float, float]] = lambda model: (0.0, np.inf)
    layers: int = 0
    fixes_averages: bool = True
    resolves_beds: bool = False
    divisible: bool = True
    surface_waves: bool = False

    @classmethod
    def of_all(cls, each: Sequence[Resolution]) -> Resolution:
        """Of several sets of data together, which see whatever any one of them does."""

        def depth_range(model: LayeredModel) -> tuple[float, float]:
            tops, bottoms = zip(*(one.depth_range(model) for one in each), strict=True)
            return min(tops), max(bottoms)

        divisible = all(one.divisible for one in each)
        return cls(
            each[0].period,
            min(one.shortest_period for one in each),
            max(one.longest_period for one in each),
            lambda model: max(one.horizon(model) for one in each),
            lambda model: max(one.farthest_reach(model) for one in each),
            depth_range,
            max(one.layers for one in each),
            divisible and any(one.fixes_averages for one in each),
            each[0].resolves_beds,
            divisible,
            divisible and each[0].surface_waves,
        )


# Of data that are not of layers, or that name layers by their place. They claim to see no depth.
INDIVISIBLE = Resolution(farthest_reach=lambda model: 0.0, fixes_averages=False, divisible=False)
