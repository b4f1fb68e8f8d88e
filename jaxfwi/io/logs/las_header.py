"""What a LAS file's header says of its depths: their unit, their range, and the level that they are counted from."""

import re

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.curves import Profile
from jaxfwi.io.logs.las import Item, read_las
from jaxfwi.io.logs.vertical import choose_depths, from_sea_level
from jaxfwi.io.text.units import LENGTH, TIME, depth_rank, phrase, unit_key

# What LMF ("log measured from") and PDAT ("permanent datum") may say, and the items that give its elevation.
_LEVELS = {
    "the kelly bushing": (r"r?k ?b$|kelly", "EKB KB"),
    "the drill floor": (r"d ?f$|rt$|rf$|drill|derrick|rig|rotary", "EDF DF ERT"),
    "the ground": (r"g ?[ls]$|ground|surface", "EGL GL"),
    "sea level": (r"m?sl$|ms$|mean sea|sea|lat$", ""),
}
_STEPS_SHORT = 1.5  # the rows may end this many steps before STOP, for rounding


def las_profile(name: str, text: str) -> Profile:
    """A LAS file's curves against depth."""
    profile, about = read_las(name, text)
    first, *others = profile.curves
    index = first.load()
    start, stop, step = (about.get(key, Item()) for key in ("STRT", "STOP", "STEP"))
    # The standard requires STRT to have the first curve's unit.
    unit = unit_key(start.unit or stop.unit or step.unit)
    if not first.written and unit in LENGTH | TIME:
        first.unit = unit
    metres = LENGTH.get(first.unit, 1.0)
    ratio = LENGTH.get(unit, metres) / metres
    if ratio != 1 and not (index[0] and np.isclose(start.number * ratio, index[0], rtol=1e-3)):
        warn(
            f"{name}: ~Curve gives {first.text} in {first.written}, but STRT in ~Well is in {start.unit}. "
            f"Using {first.written}. Correct whichever is wrong."
        )
    # STOP is often stale, but a clipped last line shows a cut.
    end, reached = stop.number * ratio, abs(index - index[0])
    if len(index) > 1 and abs(end - index[0]) - reached[-1] > _STEPS_SHORT * abs(reached[-1] - reached[-2]):
        fault = f"ends at depth {index[-1]:g}, though its header says {end:g}"
        *earlier, last = [len(line.rstrip()) for line in text.rsplit("\n", 6)[1:] if not line.startswith(("~", "#"))]
        if 0 < last < min(earlier, default=0):
            raise InputError(f"{name} {fault}, and its last row is unfinished. Copy it again, or remove that row.")
        profile.notes.append(f"The file {fault}.")
    # The standard lets the first curve be depth, time or a mere index.
    timed = first.unit in TIME or first.says("time|etim")
    counted = first.name == "index" and first.unit not in LENGTH
    elsewhere = not depth_rank(first) and first.unit not in LENGTH and any(depth_rank(curve) > 1 for curve in others)
    if not (chosen := choose_depths(profile, index=None if timed or counted or elsewhere else first)):
        raise InputError(
            f"{name} is indexed by {'time' if timed else 'a count of rows'} ({first.text}). "
            "Export the log against depth."
        )
    if not chosen.unit:
        profile.notes.append(f"{chosen.text}: no unit is stated, so m is assumed.")
    if not from_sea_level(chosen):
        profile.notes += _datum_notes(about, metres)
    return profile


def _datum_notes(about: dict[str, Item], metres: float) -> list[str]:
    """A note if depths are counted from a level other than the ground or the sea's surface.

    `metres` is the size of the depths' unit, which serves for items that state none.
    """

    def stated(keys: str) -> list[Item]:
        return [about[key] for key in keys.split() if key in about]

    def height(keys: str) -> float:
        items = [item for item in stated(keys) if item.number > -999]  # which leaves out nulls, and NaN
        return items[0].number * LENGTH.get(unit_key(items[0].unit), metres) if items else np.nan

    def level(keys: str) -> str:
        said = phrase(" ".join(item.value for item in stated(keys)[:1]))
        return next((name for name, (pattern, _) in _LEVELS.items() if re.match(pattern, said)), "")

    named, permanent, ground = level("LMF DREF DMF ZDAT"), level("PDAT PD"), height("EGL GL")
    origin = named or next(
        (name for name, (_, keys) in _LEVELS.items() if height(keys) > 0 and name != "the ground"), ""
    )
    elevation = height(f"{_LEVELS[origin][1] if origin else ''} EREF")
    # At sea the ground's elevation is negative, and a model begins at the water's surface.
    above, surface = (elevation - ground, "the ground") if ground > 0 else (elevation, "sea level")
    if np.isfinite(height("APD")) and (permanent == "the ground" or not ground > 0):
        above, surface = height("APD"), permanent or "the permanent datum"
    opening = f"Depths are {'' if named else 'probably '}counted from {origin or 'a level'}"
    if named in ("the ground", "sea level") or above <= 0:
        return []
    if above > 0:
        return [
            f"{opening}, {above:g} m above {surface}, and are left so. "
            f"To count them from {surface}, give datum = {above:g}."
        ]
    return [f"{opening}. To count them from the ground, give its height in m as datum."] * bool(origin)
