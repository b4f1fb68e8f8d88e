"""A curve's values in SI units, without those that no ground can have. Notes are added to the profile's."""

import numpy as np

from jaxfwi.earth.relations import SHEAR_LIMIT
from jaxfwi.errors import InputError
from jaxfwi.io.logs.curves import Curve, Profile
from jaxfwi.io.logs.naming import is_sonic
from jaxfwi.io.text.units import DENSITY, SLOWNESS, VELOCITY, unit_key

# Rock takes 40 to 240 µs/ft, or 130 to 800 µs/m: only outside the overlap is the unit certain.
_MOST_US_PER_FOOT, _LEAST_US_PER_METRE = 240.0, 130.0
_MOST_KM_PER_S, _MOST_G_PER_CC = 20.0, 10.0
# In m/s. A sonic tool cannot measure ground as slow as a profile may describe.
_FASTEST_P, _SLOWEST_SONIC, _SLOWEST_P = 9000.0, 700.0, 50.0
_FASTEST_S, _SLOWEST_SHEAR_SONIC, _SLOWEST_S = 5500.0, 100.0, 10.0
_WATER = (1380.0, 1620.0)  # from cold fresh water to deep brine


def to_velocity(profile: Profile, curve: Curve) -> np.ndarray:
    """P velocity in m/s from a curve of velocity or slowness."""
    typical = _typical(curve)
    if is_sonic(curve):
        guess = "µs/ft" if typical < _LEAST_US_PER_METRE else "µs/m" if typical > _MOST_US_PER_FOOT else ""
    else:
        guess = "km/s" if typical < _MOST_KM_PER_S else "" if profile.feet or typical > _FASTEST_P else "m/s"
    values = _speed(profile, curve, guess, "sonic")
    return _physical(profile, curve, values, _SLOWEST_SONIC if is_sonic(curve) else _SLOWEST_P, _FASTEST_P)


def to_shear(profile: Profile, curve: Curve, p_wave: np.ndarray, p_unit: str) -> np.ndarray:
    """Shear velocity in m/s. With no unit, it has that of the P wave. Zeros are kept where they are water on top."""
    guess = p_unit if p_unit in (SLOWNESS if is_sonic(curve) else VELOCITY) else ""
    if not guess and not is_sonic(curve):
        guess = "km/s" if _typical(curve) < _SLOWEST_S else "" if profile.feet else "m/s"
    values = _speed(profile, curve, guess, "shear")
    water = (values == 0) & (p_wave > _WATER[0]) & (p_wave < _WATER[1])
    water &= profile.depth < np.nanmin(profile.depth[values > 0], initial=np.inf)
    slowest = _SLOWEST_SHEAR_SONIC if is_sonic(curve) else _SLOWEST_S
    values = _physical(profile, curve, np.where(water, slowest, values), slowest, _FASTEST_S)
    if (impossible := values >= SHEAR_LIMIT * p_wave).any():
        profile.notes.append(f"{curve.text}: {impossible.sum()} values are too high for the P velocity, and left out.")
    return np.where(impossible, np.nan, values * ~water)


def to_density(profile: Profile, curve: Curve) -> np.ndarray:
    """Density in kg/m³."""
    factor, typical = DENSITY.get(curve.unit), _typical(curve)
    # The two usual units are a thousandfold apart, so the values tell them apart even if mislabelled.
    likely = 1e3 if typical < _MOST_G_PER_CC else 1.0
    if factor in (None, 1e3 / likely) and typical > 0:
        factor = likely
        profile.notes.append(f"{curve.text}: taken to be in {'g/cm³' if likely > 1 else 'kg/m³'}, by its values.")
    return _physical(profile, curve, curve.values() * (factor or 1), 800, 6000, "kg/m³")


def _speed(profile: Profile, curve: Curve, guess: str, option: str) -> np.ndarray:
    """m/s. A curve with no unit is given `guess`. `option` is the argument that could state the unit."""
    if curve.unit not in VELOCITY and curve.unit not in SLOWNESS:
        if not (typical := _typical(curve)) > 0:
            return curve.values()
        if not guess or curve.unit:  # a guess never overrules a unit, even one that we do not know
            raise InputError(
                f"{profile.name}: {curve.text!r} has no known unit, and its values (about {typical:g}) do not settle "
                f"it. State the unit in the file, or as in "
                f"{option} = '{curve.name} ({'us/ft' if is_sonic(curve) else 'm/s'})'."
            )
        curve.unit = unit_key(guess)
        profile.notes.append(
            f"{curve.text}: no unit is stated, so {guess if '/' in guess else 'that of the P wave'} is assumed."
        )
    return 1 / (curve.values() * SLOWNESS[curve.unit]) if is_sonic(curve) else curve.values() * VELOCITY[curve.unit]


def _typical(curve: Curve) -> float:
    values = curve.values()
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan


def _physical(
    profile: Profile, curve: Curve, values: np.ndarray, low: float, high: float, unit: str = "m/s"
) -> np.ndarray:
    """`values` with NaN outside the limits, and a note of all that is missing."""
    declared, wild = np.isnan(curve.load()).sum(), (values < low) | (values > high)
    counts = {
        "null or empty": declared,
        "undeclared nulls": np.isnan(values).sum() - declared,
        f"outside {low:g} to {high:g} {unit}": wild.sum(),
    }
    if missing := sum(counts.values()):
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items() if count)
        profile.notes.append(f"{curve.text}: {missing} of {len(values)} values treated as missing ({reasons}).")
    return np.where(wild, np.nan, values)
