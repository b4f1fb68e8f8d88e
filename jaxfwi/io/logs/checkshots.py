"""Interval velocities from a table of travel times against depth."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, warn
from jaxfwi.io.logs.curves import Curve, Profile
from jaxfwi.io.logs.naming import is_shear
from jaxfwi.io.text.units import LENGTH, SLOWNESS, TIME, phrase

_SAME = 0.005  # velocities that differ by less than this share agree, given a table's rounding
_CONFLICT = 0.1  # a sonic log drifts from its checkshot by a few per cent; more than this is a contradiction
_SLANT = 0.15  # an offset of this share of the depth makes a ray 1% longer
_POSSIBLE = (50.0, 18000.0)  # m/s
_WAYS = {r"\b(owt|one ?way|1 ?way)": 1, r"\b(twt|two ?way|2 ?way)": 2, r"\b(\w*times?|^t$)\b": 0}
_CORRECTED = r"\b(corr|corrected|vert|vertical|srd|datum)\b"


class Checkshot(NamedTuple):
    """Increasing depths in m, the one-way time to each in s, the velocity below each in m/s, and notes."""

    depth: np.ndarray
    time: np.ndarray
    velocity: np.ndarray
    notes: list[str]


def find_times(curves: list[Curve]) -> tuple[Curve, int] | None:
    """The column of P-wave times, and whether they are one-way (1), two-way (2) or unsaid (0).

    Those corrected to the vertical come before those as picked.
    """
    found = [
        (curve, ways)
        for pattern, ways in _WAYS.items()
        for curve in curves
        if re.search(pattern, " ".join(curve.words) + f" {phrase(curve.remark)}" * bool(ways and curve.unit in TIME))
        and not (is_shear(curve) or curve.unit in SLOWNESS)
    ]
    return min(found, key=lambda times: (not times[1], not _is_corrected(times[0])), default=None)


def _is_corrected(curve: Curve) -> bool:
    return bool(re.search(_CORRECTED, phrase(f"{curve.text} {curve.remark}")))


def checkshot(profile: Profile, curve: Curve, ways: int) -> Checkshot:
    """The intervals between the levels that have a time in `curve`."""
    if not ways:
        raise InputError(
            f"{profile.name}: {curve.text!r} could be one-way or two-way time. Head it 'owt' or 'twt', "
            "or name it so in columns."
        )
    values = curve.values() / ways * curve.factor(TIME, profile.name, "twt (ms)")
    timed = np.isfinite(values + profile.depth)
    notes = [f"Interval velocity is from {curve.text}."]
    notes += [f"{curve.text}: {(~timed).sum()} of {len(values)} values treated as missing."] * (not timed.all())
    # A level that was shot more than once takes the mean of its times. Some programs count time upwards.
    depth, level = np.unique(profile.depth[timed], return_inverse=True)
    time = np.bincount(level, values[timed]) / np.bincount(level) * (1 if (values > 0).any() else -1)
    if len(depth) and depth[0] > 0 and time[0] > 0:
        depth, time = np.append(0.0, depth), np.append(0.0, time)
    if len(depth) < 2:
        raise InputError(f"{profile.name} has fewer than two levels with a time. A checkshot needs more.")
    if depth[0] > 0 or time[0]:
        notes.append(f"The file's times are not counted from depth 0: they begin at {depth[0]:g} m.")
    if not curve.unit and np.median(np.diff(depth) / np.diff(time)) < _POSSIBLE[1] / 1e3:
        time = time / 1e3
        notes.append(f"{curve.text}: no unit is stated, and the values can only be ms.")
    velocity = np.diff(depth) / np.diff(time)
    # Dropping an interval would lose the travel time, which is the point of a checkshot.
    bad = ~((velocity >= _POSSIBLE[0]) & (velocity <= _POSSIBLE[1]))
    profile.sheet.require(
        ~np.isin(profile.depth, depth[1:][bad][:1]),
        f"the times give {velocity[bad.argmax()]:g} m/s from {depth[bad.argmax()]:g} m down to this level. "
        "Time must rise with depth: check the units, or remove that row.",
    )
    return Checkshot(depth, time, np.append(velocity, velocity[-1]), notes)


def warn_if_slanted(profile: Profile, times: Curve, shot: Checkshot) -> None:
    """One-way times may be as picked, along a slanting ray. Two-way times have been corrected to the vertical."""
    for curve in profile.curves:
        if curve.says("offset") and not _is_corrected(times):
            offset = np.nanmax(abs(curve.values()), initial=0) * LENGTH.get(curve.unit, 1.0)
            if offset > _SLANT * shot.depth[1]:
                warn(
                    f"{profile.name}: the source is up to {offset:g} m from the well, but {times.text} is read as "
                    "vertical time. Correct the times for that, and head them 'vertical owt'."
                )


def instead_of(profile: Profile, source: Curve, velocity: np.ndarray) -> Checkshot | None:
    """The file's checkshot, if the `velocity` in the column `source` was derived from its times and is no log.

    In a log each value holds from its row down to the next, whereas a checkshot's report lists the velocity of the
    interval above each level, or an average from the top. The times tell which, whatever the column is called.
    """
    rows = np.flatnonzero(np.isfinite(velocity + profile.depth))
    if len(rows) < 2 or not (times := find_times(profile.curves)):
        return None
    rows = rows[profile.depth[rows].argsort(kind="stable")]
    depth, velocity, (curve, stated) = profile.depth[rows], velocity[rows], times
    for ways in [stated] if stated else [1, 2]:
        with suppress(InputError), np.errstate(all="ignore"):  # times too coarse or faulty to check anything
            shot = checkshot(profile, curve, ways)
            intervals, elapsed = shot.velocity[:-1], shot.time[1:] - shot.time[0]
            expected = {
                "a log": shot.velocity[1:],
                "the velocity of the interval above each level": intervals,
                "the average velocity": (shot.depth[1:] - shot.depth[0]) / elapsed,
                "the RMS velocity": np.sqrt(np.cumsum(intervals**2 * np.diff(shot.time)) / elapsed),
            }
            listed = np.interp(shot.depth[1:], depth, velocity)
            differences = np.percentile(abs(listed / np.array(list(expected.values())) - 1), 75, axis=1)
            if differences.min() < min(_CONFLICT, differences[0] / 3) and differences[0] > _SAME:
                shot.notes.append(f"By the times, {source.text} is {list(expected)[differences.argmin()]}.")
                return shot
            both = depth.clip(shot.depth[0], shot.depth[-1])
            drift = abs(np.sum(np.diff(both) / velocity[:-1]) / np.ptp(np.interp(both, shot.depth, shot.time)) - 1)
            if stated and drift > _CONFLICT:
                warn(
                    f"{profile.name}: the velocities in {source.text} give travel times {drift:.0%} away from those "
                    f"in {curve.text}. Using the velocities. To use the times, remove or rename that column."
                )
    return None
