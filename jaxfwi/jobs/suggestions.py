"""The band and the ranges that a land record suggests for a first job."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfwi.io.land import LandRecord
from jaxfwi.io.traces.kinds import first_shot
from jaxfwi.io.traces.read import Traces
from jaxfwi.signals.dispersion import FEWEST_OFFSETS
from jaxfwi.signals.ridges import CLEAR_RIDGE, Wavefield, ridge_band

_FEWEST_IN_A_SPREAD, _MOST_IN_A_SPREAD = 8, 240  # channels
_DISPERSIVE = 1.3  # the least slowing of a surface wave. Noise and reflections can take a wave down a well to 1.15
_SLOWEST, _FASTEST = 0.4, 3.0  # of a ridge's velocities: it averages its layers, and barely feels the fast ones below


class LandRanges(NamedTuple):
    """(low, high) of the band in Hz, the shear velocity in m/s, and the interfaces' depths in m."""

    band: tuple[float, float]
    shear_velocity: tuple[float, float]
    depth: tuple[float, float]


def spread_moves(traces: Traces) -> bool:
    """Whether the shots lie over different ground, and so are not to be fitted by one model."""
    if (first := first_shot(traces)).all() or first.sum() < FEWEST_OFFSETS:
        return False
    places = traces.receiver_positions
    return places is None or bool(np.ptp(places) > 1.25 * np.ptp(places[first]))


def unplaced_spread(traces: Traces) -> LandRecord | None:
    """Traces that say nothing of where they were recorded, if they look like a line of geophones.

    They do if an engineering seismograph wrote them, or if they hold a wave whose velocity falls with frequency,
    as no wave down a well does. The record then has made-up offsets, which give the right band all the same.
    """
    if traces.offsets is not None or traces.receivers is not None or traces.stacked:
        return None
    own = first_shot(traces)
    if not _FEWEST_IN_A_SPREAD <= own.sum() <= _MOST_IN_A_SPREAD:
        return None
    shot = replace(traces, data=traces.data[own], numbers=traces.numbers[own], shots=None, dt=traces.dt or 0.001)
    offsets = 4 + 2.0 * np.arange(own.sum())
    record = max((LandRecord.of(replace(shot, offsets=way)) for way in (offsets, offsets[::-1])), key=_strength)
    dispersive = _strength(record) > 3 * CLEAR_RIDGE and _slows_with_frequency(record.fields[0])
    return record if dispersive or traces.format == "seg2" else None


def _strength(record: LandRecord) -> float:
    return sum(ridge.strength for field in record.fields for ridge in field.slowest_ridges)


def _slows_with_frequency(field: Wavefield) -> bool:
    """Whether the wave takes longer from trace to trace in the highest third of its ridge's band than in the lowest.

    The ridge's own velocities would not do: down a well they jump from one layer's to another's.
    """
    frequencies, rows = field.slowest_ridges[0].frequencies, field.offsets.argsort()
    phases = field.phases[rows][:, field.frequencies.searchsorted(frequencies)]
    turn = (phases[:-1] * phases[1:].conj())[np.diff(field.offsets[rows]) <= field.spacing].mean(axis=0)
    # An unaliased wave turns by less than a cycle from trace to trace. Noise may take a small turn below 0.
    lowest, _, highest = np.array_split(((np.angle(turn) + 0.5) % (2 * np.pi) - 0.5) / frequencies, 3)
    return bool(np.median(highest) > _DISPERSIVE * np.median(lowest))


def surface_waves(record: LandRecord) -> LandRanges | None:
    """Ranges that hold the ground of every stretch of the line, and their usual band; None with no clear ridge."""
    if not (clear := [field for field in record.fields if field.fundamental]):
        return None
    frequencies, velocities, _ = np.hstack([ridge for field in clear for ridge in field.slowest_ridges])
    # A wave feels the ground to about half its length, and a top layer of a sixth of it.
    return LandRanges(
        tuple(np.median([ridge_band(field.fundamental) for field in clear], axis=0)),
        (_SLOWEST * velocities.min(), _FASTEST * velocities.max()),
        (min(velocities / frequencies) / 6, max(field.length for field in clear) / 2),
    )
