"""What building codes ask of a site: Vs30, and the class that follows from it.

The limits are those of ASCE/SEI 7-22, Table 20.2-1, and of EN 1998-1:2004, Table 3.1. `docs/methods/inversion.md` names
the sources that they were checked against.
"""

from dataclasses import dataclass

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.tables import estimate

SITE_DEPTH = 30.0  # m: building codes class a site by its average shear velocity to this depth, Vs30
_FOOT = 0.3048
# Each class, and the average shear velocity at which it ends: in ft/s over 100 ft, and in m/s over 30 m.
_ASCE = {"E": 500, "DE": 700, "D": 1000, "CD": 1450, "C": 2100, "BC": 3000, "B": 5000, "A": np.inf}
_EUROCODE = {"D": 180, "C": 360, "B": 800, "A": np.inf}
_ROCK = 800.0  # m/s, for Eurocode 8
# The ground between the data's reach and 30 m is from so much slower to so much faster than the model has it, nine
# times in ten. Those are the shares on the tuning sites of experiments/ground.py.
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
    def of(cls, model: LayeredModel, measured_to: float, low: float, high: float) -> "Site":
        """From the ends of the interval of the model's Vs30."""
        own = float(model.average(SITE_DEPTH, "shear_velocity"))
        to_100_feet = float(model.average(100 * _FOOT, "shear_velocity")) / own / _FOOT
        asce, eurocode = _classes(_ASCE, low * to_100_feet, high * to_100_feet), _classes(_EUROCODE, low, high)
        notes = [_MORE_THAN_VS30]
        if measured_to < SITE_DEPTH:
            notes.insert(0, f"Vs30 is extrapolated: nothing was measured from {measured_to:.3g} to 30 m.")
        if (rock := _depth_of_rock(model)) is not None and 5 <= rock <= 20:
            if model.average(rock, "shear_velocity") < _EUROCODE["C"]:
                eurocode += ("E",)
                notes.append(f"Eurocode type E is soft soil on rock, which the model has at {rock:.2g} m.")
        elif measured_to < 20 and eurocode[0] in "DC":
            notes.append(f"It is Eurocode type E if rock lies between {max(measured_to, 5):.3g} and 20 m.")
        if ("A" in eurocode or {"A", "B"} & set(asce)) and (rock is None or rock > 3):
            notes.append("The classes of rock also limit how much soil may lie on it. Check that in the code.")
        return cls(own, low, high, measured_to, asce, eurocode, tuple(notes))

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


def vs30_interval(model: LayeredModel, measured_to: float, error: float) -> tuple[float, float]:
    """Its ends in m/s, if the average down to `measured_to` m of ground is known to the relative `error`."""
    seen = min(max(measured_to, 1e-9), SITE_DEPTH)
    above, whole = (depth / float(model.average(depth, "shear_velocity")) for depth in (seen, SITE_DEPTH))
    slow, fast = (np.hypot(error * above, (whole - above) * (1 / factor - 1)) for factor in _UNSEEN)
    return SITE_DEPTH / (whole + slow), SITE_DEPTH / max(whole - fast, whole / 4)


def either(classes: tuple[str, ...]) -> str:
    """Such as "D, CD or C"."""
    return " or ".join(filter(None, [", ".join(classes[:-1]), classes[-1]]))


def _classes(limits: dict[str, float], low: float, high: float) -> tuple[str, ...]:
    first, last = np.searchsorted(list(limits.values()), [low, high])
    return tuple(limits)[first : last + 1]


def _depth_of_rock(model: LayeredModel) -> float | None:
    """Below the top of the ground, m: from where all is faster than `_ROCK`. None if the half-space is not."""
    assert model.shear_velocity is not None
    tops, soft = np.append(0, model.interfaces), np.flatnonzero(model.shear_velocity <= _ROCK)
    if len(soft) and soft[-1] == model.layers - 1:
        return None
    return float(tops[soft.max(initial=-1) + 1] - tops[np.argmax(model.shear_velocity > 0)])
