"""Interval velocities from a table of travel times against depth."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.naming import is_shear
from jaxfwi.io.logs.vertical import Profile
from jaxfwi.io.text.sheet import Column
from jaxfwi.io.text.units import LENGTH, SLOWNESS, TIME

_SAME = 0.005  # velocities that differ by less than this share agree, given a table's rounding
_CONFLICT = 0.1  # a sonic log drifts from its checkshot by a few per cent; more than this is a contradiction
_SLANT = 0.15  # an offset of this share of the depth makes a ray 1% longer
_SLOWEST = 50  # m/s
_FASTEST = 18000
_WAYS = {r"\b(owt|one ?way|1 ?way)\w*": 1, r"\b(twt|two ?way|2 ?way)\w*": 2, r"\w*times?|^t$": 0}
_CORRECTED = r"\b(corr|corrected|vert|vertical|srd|datum)\b"
_DERIVED = ("the velocity of the interval above each level", "the average velocity", "the RMS velocity")


class Checkshot(NamedTuple):
    """Increasing depths in m, the velocity below each in m/s, and notes."""

    depth: np.ndarray
    velocity: np.ndarray
    notes: list[str]


def find_times(curves: list[Column]) -> tuple[Column | None, int]:
    """The column of P-wave times or None, and whether they are one-way (1), two-way (2) or unsaid (0).

    Those corrected to the vertical come before those as picked.
    """
    found = [
        (curve, ways)
        for pattern, ways in _WAYS.items()
        for curve in curves
        if (curve.mentions if ways and curve.unit in TIME else curve.says)(pattern)
        and not (is_shear(curve) or curve.unit in SLOWNESS)
    ]
    return min(found, key=lambda times: (not times[1], not times[0].mentions(_CORRECTED)), default=(None, 0))


def checkshot(profile: Profile, curve: Column, ways: int) -> Checkshot:
    """The intervals between the levels that have a time in `curve`."""
    if not ways:
        raise InputError(
            f"{profile.sheet.name}: {curve.text!r} could be one-way or two-way time. Head it 'owt' or 'twt', "
            "or name it so in columns."
        )
    values = curve.logged() / ways * curve.scale(TIME)
    timed = np.isfinite(values + profile.depth)
    notes = [f"Interval velocity is from {curve.text}."]
    if not all(timed):
        notes.append(f"{curve.text}: {(~timed).sum()} of {len(values)} values treated as missing.")
    # A level that was shot more than once takes the mean of its times. Some programs count time upwards.
    depth, level = np.unique(profile.depth[timed], return_inverse=True)
    time = np.bincount(level, values[timed]) / np.bincount(level) * (1 if any(values > 0) else -1)
    if any(depth) and min(depth[0], time[0]) > 0:
        depth = np.r_[0, depth]
        time = np.r_[0, time]
    if len(depth) < 2:
        raise InputError(f"{profile.sheet.name} has fewer than two levels with a time. A checkshot needs more.")
    if depth[0] or time[0]:
        notes.append(f"The file's times are not counted from depth 0: they begin at {depth[0]:g} m.")
    velocity = np.diff(depth) / np.diff(time)
    if not curve.unit and np.median(velocity) < _FASTEST / 1e3:
        velocity *= 1e3
        notes.append(f"{curve.text}: no unit is stated, and the values can only be ms.")
    # Dropping an interval would lose the travel time, which is the point of a checkshot.
    bad = velocity.clip(_SLOWEST, _FASTEST) != velocity
    profile.sheet.require(
        ~np.isin(profile.depth, depth[1:][bad][:1]),
        f"the times give {velocity[bad.argmax()]:g} m/s from {depth[bad.argmax()]:g} m down to this level. "
        "Time must rise with depth: check the units, or remove that row.",
    )
    for other in profile.curves:  # two-way times have been corrected to the vertical
        if ways == 1 and other.says("offset") and not curve.mentions(_CORRECTED):
            offset = np.nanmax(abs(other.logged()), initial=0) * LENGTH.get(other.unit, 1)
            if offset > _SLANT * depth[1]:
                warn(
                    f"{profile.sheet.name}: the source is up to {offset:g} m from the well, but {curve.text} is "
                    "read as vertical time. Correct the times for that, and head them 'vertical owt'."
                )
    return Checkshot(depth, np.append(velocity, velocity[-1]), notes)


def instead_of(profile: Profile, source: Column, velocity: np.ndarray) -> Checkshot | None:
    """The file's checkshot, if the `velocity` in the column `source` was derived from its times and is no log.

    In a log each value holds from its row down to the next, whereas a checkshot's report lists the velocity of the
    interval above each level, or an average from the top. The times tell which, whatever the column is called.
    """
    rows = np.isfinite(velocity + profile.depth)
    depth, first = np.unique(profile.depth[rows], return_index=True)
    velocity = velocity[rows][first]
    curve, stated = find_times(profile.curves)
    if not curve or len(depth) < 2:
        return None
    for ways in [stated] if stated else [1, 2]:
        with suppress(InputError), np.errstate(all="ignore"):  # times too coarse or faulty to check anything
            levels, below, notes = shot = checkshot(profile, curve, ways)
            steps = np.diff(levels) / (above := below[:-1])
            # The velocity below each level, as in a log; that above it; and the mean and RMS from the top.
            elapsed = steps.cumsum()
            meanings = [
                below[1:],
                above,
                (above * steps).cumsum() / elapsed,
                np.sqrt((above**2 * steps).cumsum() / elapsed),
            ]
            as_log, *others = np.percentile(abs(np.interp(levels[1:], depth, velocity) / meanings - 1), 75, axis=1)
            if as_log > _SAME and min(others) < min(_CONFLICT, as_log / 3):
                notes.append(f"By the times, {source.text} is {_DERIVED[np.argmin(others)]}.")
                return shot
            both = depth.clip(levels[0], levels[-1])
            drift = abs(np.diff(both) @ (1 / velocity[:-1]) / np.ptp(np.interp(both, levels, [0, *elapsed])) - 1)
            if stated and drift > _CONFLICT:
                warn(
                    f"{profile.sheet.name}: the velocities in {source.text} give travel times {drift:.0%} away from "
                    f"those in {curve.text}. Using the velocities. To use the times, remove or rename that column."
                )
    return None
