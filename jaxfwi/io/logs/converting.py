"""A curve's values in SI units, without those that no ground can have. Notes are added to the profile's."""

import numpy as np

from jaxfwi.earth.relations import SHEAR_LIMIT
from jaxfwi.errors import InputError
from jaxfwi.io.logs.naming import is_sonic
from jaxfwi.io.logs.vertical import Profile
from jaxfwi.io.text.sheet import Column
from jaxfwi.io.text.units import DENSITY, MOST_G_PER_CC, SLOWNESS, VELOCITY, unit_key

# Rock takes 40 to 240 µs/ft, or 130 to 800 µs/m: only outside the overlap is the unit certain.
_MOST_US_PER_FOOT = 240.0
_LEAST_US_PER_METRE = 130.0
_MOST_KM_PER_S = 20.0

# The limits in m/s, of P and of shear waves. A sonic tool cannot measure ground as slow as a profile may describe.
_LIMITS = {"sonic": (50, 700, 9000), "shear": (10, 100, 5500)}  # the slowest velocity, slowest sonic and fastest
_WATER = 1500  # m/s, from cold fresh water to deep brine
_WATER_SPREAD = 120


def to_velocity(
    profile: Profile, curve: Column, option: str = "sonic", p_unit: str = "", water: np.ndarray | bool = False
) -> np.ndarray:
    """m/s, from a velocity or a slowness. `option` is the argument that names it, and says which wave it is of.

    A shear curve with no unit has the P wave's, `p_unit`. Otherwise its values must leave only one possible.
    Rows in `water` are not held to the limits.
    """
    slowest, slowest_sonic, fastest = _LIMITS[option]
    sonic = is_sonic(curve)
    typical = _typical(curve)
    units = SLOWNESS if sonic else VELOCITY
    is_p = option == "sonic"
    possible = {
        p_unit: True,
        "µs/ft": is_p and typical < _LEAST_US_PER_METRE,
        "µs/m": is_p and typical > _MOST_US_PER_FOOT,
        "km/s": typical < min(slowest, _MOST_KM_PER_S),
        "m/s": not profile.feet and typical <= fastest,
    }
    for unit, fits in possible.items():
        if fits and not curve.unit and unit_key(unit) in units:
            curve.unit = unit_key(unit)
            profile.notes.append(
                f"{curve.text}: no unit is stated, so {unit if '/' in unit else 'that of the P wave'} is assumed."
            )
    if curve.unit not in units and typical > 0:
        raise InputError(
            f"{profile.sheet.name}: {curve.text!r} has no known unit, and its values (about {typical:g}) do not "
            f"settle it. State it in the file, or as in {option} = '{curve.name} ({'us/ft' if sonic else 'm/s'})'."
        )
    values = np.where(water, fastest, (curve.logged() * units.get(curve.unit, 1)) ** (-1 if sonic else 1))
    return _physical(profile, curve, values, slowest_sonic if sonic else slowest, fastest)


def to_shear(profile: Profile, curve: Column, p_wave: np.ndarray, p_unit: str) -> np.ndarray:
    """Shear velocity in m/s. Zeros are kept where they are water on top."""
    above_ground = profile.depth < np.nanmin(profile.depth[curve.logged() > 0], initial=np.inf)
    water = above_ground & (curve.logged() == 0) & (abs(p_wave - _WATER) < _WATER_SPREAD)
    values = to_velocity(profile, curve, "shear", p_unit, water) * ~water
    if any(impossible := values >= SHEAR_LIMIT * p_wave):
        profile.notes.append(f"{curve.text}: {impossible.sum()} values are too high for the P velocity, and left out.")
    return np.where(impossible, np.nan, values)


def to_density(profile: Profile, curve: Column) -> np.ndarray:
    """Density in kg/m³."""
    factor = DENSITY.get(curve.unit)
    typical = _typical(curve)
    # The two usual units are a thousandfold apart, so the values tell them apart even if mislabelled.
    likely = 1e3 if typical < MOST_G_PER_CC else 1.0
    if factor in (None, 1e3 / likely) and typical > 0:
        factor = likely
        profile.notes.append(f"{curve.text}: taken to be in {'g/cm³' if likely > 1 else 'kg/m³'}, by its values.")
    return _physical(profile, curve, curve.logged() * (factor or 1), 800, 6000, "kg/m³")


def _typical(curve: Column) -> float:
    values = curve.logged()
    return np.median(values[values > 0]) if any(values > 0) else np.nan


def _physical(
    profile: Profile, curve: Column, values: np.ndarray, low: float, high: float, unit: str = "m/s"
) -> np.ndarray:
    """`values` with NaN outside the limits, and a note of all that is missing."""
    declared = sum(np.isnan(curve.load()))
    wild = (values < low) | (values > high)
    counts = {
        "null or empty": declared,
        "undeclared nulls": sum(np.isnan(values)) - declared,
        f"outside {low:g} to {high:g} {unit}": sum(wild),
    }
    if any(counts.values()):
        profile.notes.append(
            f"{curve.text}: {sum(counts.values())} of {len(values)} values treated as missing "
            f"({', '.join(f'{count} {reason}' for reason, count in counts.items() if count)})."
        )
    return np.where(wild, np.nan, values)
