"""The band and the ranges that some traces suggest for a first job."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxfwi.io.land import LandRecord
from jaxfwi.io.traces.kinds import first_shot
from jaxfwi.io.traces.read import Traces
from jaxfwi.signals.dispersion import FEWEST_OFFSETS
from jaxfwi.signals.filters import mean_spectrum
from jaxfwi.signals.ridges import CLEAR_RIDGE, Wavefield

_STRONG = 0.03  # of the spectrum's peak power
_FEWEST_IN_A_SPREAD, _MOST_IN_A_SPREAD = 8, 240  # channels
_DISPERSIVE = 1.3  # the least `_slowing` of a surface wave. Noise and echoes can take a wave down a well to 1.15
_VELOCITY_MARGINS = (0.4, 3.0)  # a surface wave averages its layers, and barely feels the fast ones at depth


class LandRanges(NamedTuple):
    """(low, high) of the band in Hz, the shear velocity in m/s, and the interfaces' depths in m."""

    band: tuple[float, float]
    shear_velocity: tuple[float, float]
    depth: tuple[float, float]


def spread_moves(traces: Traces) -> bool:
    """Whether the shots lie over different ground, and so are not to be fitted by one model."""
    if (first := first_shot(traces)).all() or first.sum() < FEWEST_OFFSETS:
        return False
    if (places := traces.receiver_positions) is None:
        return True
    return bool(np.ptp(places) > 1.25 * np.ptp(places[first]))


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
    either_way = (LandRecord.of(replace(shot, offsets=way)) for way in (offsets, offsets[::-1]))
    record = max(either_way, key=lambda one: one.field.ridge_strength)
    dispersive = record.field.ridge_strength > 3 * CLEAR_RIDGE and _slowing(record.field) > _DISPERSIVE
    return record if dispersive or traces.format == "seg2" else None


def _slowing(field: Wavefield) -> float:
    """The mean slowness from trace to trace in the highest third of the ridge's band, over that in its lowest third.

    The ridge's own velocities would not do: down a well they jump from one layer's to another's.
    """
    if not field.slowest_ridges:
        return 1.0
    ridge, order = field.slowest_ridges[0], np.argsort(field.offsets)
    phases, steps = np.exp(1j * np.angle(field.spectra[order])), np.diff(field.offsets[order])
    turn = (phases[1:] * phases[:-1].conj())[steps == steps.min()].mean(axis=0)
    # Phase is measured from the ridge's, so that it does not wrap around.
    per_slowness = 2 * np.pi * ridge.frequencies * steps.min()
    beyond = np.interp(ridge.frequencies, field.frequencies, turn) * np.exp(1j * per_slowness / ridge.velocities)
    slowness = 1 / ridge.velocities - np.angle(beyond) / per_slowness
    third = max(len(slowness) // 3, 1)
    return float(np.median(slowness[-third:]) / np.median(slowness[:third]))


def strong_band(traces: Traces, dt: float) -> tuple[float, float]:
    """The frequencies between which the traces, weighted alike, are strong."""
    data = traces.data[:: max(1, len(traces.data) // 500)]
    frequency, power = mean_spectrum(data / (np.abs(data).max(axis=1, keepdims=True) + 1e-30), dt)
    strong = frequency[power >= _STRONG * power.max()]
    return float(strong[0]), float(min(strong[-1], 0.45 / dt))


def surface_waves(record: LandRecord) -> LandRanges | None:
    """Ranges that hold the ground of every stretch of the line, and their usual band; None with no clear ridge."""
    if not (each := [ranges for stretch in record.stretches if (ranges := _around_the_ridges(stretch))]):
        return None
    bands, shear, depth = np.swapaxes(each, 0, 1)
    low, high = np.median(bands, axis=0)
    return LandRanges((low, high), (shear.min(), shear.max()), (depth.min(), depth.max()))


def _around_the_ridges(record: LandRecord) -> LandRanges | None:
    """Ranges around the slowest clear ridges of the dispersion image; None if it has none."""
    if (band := record.band) is None:
        return None
    velocities = np.concatenate([ridge.velocities for ridge in record.field.slowest_ridges])
    shortest = min(ridge.wavelengths.min() for ridge in record.field.slowest_ridges)
    slowest, fastest = np.array([velocities.min(), velocities.max()]) * _VELOCITY_MARGINS
    # A wave feels the ground to about half its length, and a top layer of a sixth of it.
    return LandRanges(band, (slowest, fastest), (shortest / 6, record.field.length / 2))
