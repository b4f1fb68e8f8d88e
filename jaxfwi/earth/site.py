"""What building codes ask of a site: Vs30, and the class that follows from it.

The limits are those of ASCE/SEI 7-22, Table 20.2-1, and of EN 1998-1:2004, Table 3.1. `docs/methods/inversion.md` names
the sources that they were checked against.
"""

from dataclasses import dataclass

import numpy as np

from jaxfwi.earth.model import LayeredModel, sea_floor
from jaxfwi.tables import estimate

SITE_DEPTH = 30.0  # m: building codes class a site by its average shear velocity to this depth, Vs30
_FOOT = 0.3048
# Each class, and the average shear velocity at which it ends: in ft/s over 100 ft, and in m/s over 30 m.
_ASCE = {"E": 500, "DE": 700, "D": 1000, "CD": 1450, "C": 2100, "BC": 3000, "B": 5000, "A": np.inf}
ASCE_LIMITS = {name: limit * _FOOT for name, limit in _ASCE.items()}  # m/s
_EUROCODE = {"D": 180, "C": 360, "B": 800, "A": np.inf}
_ROCK = 800.0  # m/s, for Eurocode 8
_ABOUT = 1.15  # a single bed's velocity and depth are known no better than this, and type E's depths are approximate
# The ground between the data's reach and 30 m is from so much slower to so much faster than the model has it, nine
# times in ten. Those are the shares on the tuning sites of experiments/studies/ground.py.
_UNSEEN = 0.85, 1.4
_MORE_THAN_VS30 = (
    "Vs30 alone cannot rule out ASCE class E (over 10 ft of soft clay) or F, nor Eurocode type S1 or S2: those need "
    "borings and tests."
)


@dataclass(frozen=True)
class Site:
    """Attributes:
    vs30, low, high: the average shear velocity of the top 30 m of ground, and its 90% interval, m/s.
    measured_to: the depth of ground that the data see, m. If under 30, Vs30 is extrapolated.
    asce_7_22, eurocode_8: every class that the interval touches, softest first.
    notes: what qualifies them, in sentences.
    """

    vs30: float
    low: float
    high: float
    measured_to: float
    asce_7_22: tuple[str, ...]
    eurocode_8: tuple[str, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, model: LayeredModel, measured_to: float, low: float, high: float, median: float = 0) -> "Site":
        """From the ends of the interval of Vs30, and its `median` if that is not the model's own."""
        own = float(model.average(SITE_DEPTH, "shear_velocity"))
        to_100_feet = float(model.average(100 * _FOOT, "shear_velocity")) / own / _FOOT
        asce, eurocode = _classes(_ASCE, low * to_100_feet, high * to_100_feet), _classes(_EUROCODE, low, high)
        notes = [_MORE_THAN_VS30]
        if measured_to < SITE_DEPTH:
            notes.insert(0, f"Vs30 is extrapolated: nothing was measured from {measured_to:.3g} to 30 m.")

        def soft_to(depth: float) -> bool:
            return bool(model.average(max(depth, 5), "shear_velocity") < _ABOUT * _EUROCODE["C"])

        if 5 / _ABOUT <= (maybe_rock := _depth_of_rock(model, _ROCK / _ABOUT)) <= 20 * _ABOUT and soft_to(maybe_rock):
            eurocode += ("E",)
            notes.append(f"Eurocode type E is soft soil on rock, which the model may have at {maybe_rock:.2g} m.")
        elif measured_to < 20 and soft_to(measured_to):
            notes.append(f"It is Eurocode type E if rock lies between {max(measured_to, 5):.3g} and 20 m.")
        if ("A" in eurocode or {"A", "B"} & set(asce)) and _depth_of_rock(model, _ROCK) > 3:
            notes.append("The classes of rock also limit how much soil may lie on it. Check that in the code.")
        return cls(median or own, low, high, measured_to, asce, eurocode, tuple(notes))

    @property
    def extrapolated(self) -> bool:
        return self.measured_to < SITE_DEPTH

    def sentences(self) -> list[str]:
        """Vs30 and the classes, without the notes."""
        vs30 = estimate(self.vs30, self.low, self.high)
        return [
            f"Vs30 is {vs30} m/s{', extrapolated' if self.extrapolated else ''}.",
            f"The site class is {either(self.asce_7_22)} by ASCE 7-22, and the ground type {either(self.eurocode_8)} "
            "by Eurocode 8 (EN 1998-1:2004).",
        ]


def vs30_interval(
    model: LayeredModel, measured_to: float, error: float, depth: float = SITE_DEPTH
) -> tuple[float, float]:
    """Its ends in m/s, if the average down to `measured_to` m of ground is known to the relative `error`.

    It serves where the ground is taken to be exactly a model's layers, as with the user's own unknowns.
    """
    seen = min(max(measured_to, 1e-9), depth)
    above, whole = (each / float(model.average(each, "shear_velocity")) for each in (seen, depth))
    slow, fast = (np.hypot(error * above, (whole - above) * (1 / factor - 1)) for factor in _UNSEEN)
    return depth / (whole + slow), depth / max(whole - fast, whole / 4)


def either(classes: tuple[str, ...]) -> str:
    """Such as "D, CD or C"."""
    return " or ".join(filter(None, [", ".join(classes[:-1]), classes[-1]]))


def _classes(limits: dict[str, float], low: float, high: float) -> tuple[str, ...]:
    first, last = np.searchsorted(list(limits.values()), [low, high])
    return tuple(limits)[first : last + 1]


def _depth_of_rock(model: LayeredModel, velocity: float) -> float:
    """Below the top of the ground, m: from where all is faster than that, down to 30 m. Infinity if none is."""
    assert model.shear_velocity is not None
    tops = np.append(0, model.interfaces) - sea_floor(model)
    (soft,) = np.nonzero((model.shear_velocity <= velocity) & (tops < SITE_DEPTH))
    return float(np.append(tops, np.inf)[soft.max(initial=-1) + 1])
