"""What a LAS file's header says of its depths: their unit, their range, and the level that they are counted from."""

import re

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.curves import Curve
from jaxfwi.io.logs.las import Item
from jaxfwi.io.text.units import LENGTH, unit_key, words

# What LMF ("log measured from") and PDAT ("permanent datum") may say, and the items that give its elevation.
_LEVELS = {
    "the kelly bushing": (r"r?kb$|kelly", ("EKB", "KB")),
    "the drill floor": (r"df$|rt$|rf$|drill|derrick|rig|rotary", ("EDF", "DF", "ERT")),
    "the ground": (r"g[ls]$|ground|surface", ("EGL", "GL")),
    "sea level": (r"m?sl$|ms$|meansea|sea|lat$", ()),
}
_SURFACES = ("the ground", "sea level")
_STEPS_SHORT = 1.5  # the rows may end this many steps before STOP, for rounding


def with_stated_unit(name: str, index: Curve, about: dict[str, Item]) -> Curve:
    """The first curve, with the unit of STRT if it has none. The standard requires the two to be the same."""
    start = next((about[key] for key in ("STRT", "STOP", "STEP") if key in about and about[key].unit), Item())
    unit, own = unit_key(start.unit), index.label.unit
    if not own and not np.isfinite(Item(unit=start.unit).number):
        return index._replace(label=index.label._replace(unit=unit), unit=start.unit)
    if unit in LENGTH and own in LENGTH and LENGTH[unit] != LENGTH[own]:
        converted = start.number * LENGTH[unit] / LENGTH[own]
        if not (converted and np.isclose(converted, index.load()[0], rtol=1e-3)):
            warn(
                f"{name}: ~Curve gives {index.label.text} in {index.unit}, but {start.name} in ~Well is in "
                f"{start.unit}. Using {index.unit}. Correct whichever is wrong."
            )
    return index


def check_end(name: str, index: Curve, about: dict[str, Item], text: str) -> list[str]:
    """A note if the rows end before STOP. It is often stale, but a clipped last line shows a cut."""
    depth, item = index.load().tolist(), about.get("STOP", Item())
    own = LENGTH.get(index.label.unit, 1.0)
    stop = item.number * LENGTH.get(unit_key(item.unit), own) / own
    if len(depth) < 2 or not abs(stop - depth[0]) - abs(depth[-1] - depth[0]) > _STEPS_SHORT * abs(
        depth[-1] - depth[-2]
    ):
        return []
    fault = f"ends at depth {depth[-1]:g}, though its header says {stop:g}"
    *earlier, last = text.rsplit("\n", 6)[1:]
    if last.strip() and len(last) < min((len(line.rstrip()) for line in earlier if line[:1] not in "~#"), default=0):
        raise InputError(f"{name} {fault}, and its last row is unfinished. Copy it again, or remove that row.")
    return [f"The file {fault}."]


def datum_notes(about: dict[str, Item], metres: float) -> list[str]:
    """A note if depths are counted from a level other than the ground or the sea's surface.

    `metres` is the size of the depths' unit, which serves for items that state none.
    """

    def height(*keys: str) -> float:
        null = about.get("NULL", Item()).number
        stated = [item for key in keys if (item := about.get(key)) and item.number not in (null, -999.25)]
        heights = [item.number * LENGTH.get(unit_key(item.unit), metres) for item in stated]
        return next((each for each in heights if np.isfinite(each)), np.nan)

    def level(*keys: str) -> str | None:
        said = next(("".join(words(about[key].value)) for key in keys if key in about), "")
        return next((name for name, (pattern, _) in _LEVELS.items() if re.match(pattern, said)), None)

    origin, permanent = level("LMF", "DREF", "DMF", "ZDAT"), level("PDAT", "PD")
    if origin in _SURFACES:
        return []
    verb = "are" if origin else "are probably"
    origin = origin or next((name for name in list(_LEVELS)[:2] if height(*_LEVELS[name][1]) > 0), None)
    elevation = height(*(_LEVELS[origin][1] if origin else ()), "EREF")
    ground = height(*_LEVELS["the ground"][1])
    # At sea the ground's elevation is negative, and a model begins at the water's surface.
    above, surface = (elevation - ground, "the ground") if ground > 0 else (elevation, "sea level")
    if np.isfinite(height("APD")) and (permanent == "the ground" or not ground > 0):
        above, surface = height("APD"), permanent or "the permanent datum"
    if above > 0:
        origin = origin or "a level"
        return [
            f"Depths {verb} counted from {origin}, {above:g} m above {surface}, and are left so. "
            f"To count them from {surface}, give datum = {above:g}."
        ]
    if origin and np.isnan(above):
        return [f"Depths {verb} counted from {origin}. To count them from the ground, give its height in m as datum."]
    return []
