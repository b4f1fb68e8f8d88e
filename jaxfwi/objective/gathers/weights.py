"""How much each sample of a gather counts: windows, mutes and gain with time; and how much a trend does."""

from typing import Any, Protocol

import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.errors import InputError, floats, number
from jaxfwi.objective.conditioning import time_window
from jaxfwi.objective.gathers.shots import Shots, Style
from jaxfwi.objective.record import Record
from jaxfwi.objective.trend import Trend
from jaxfwi.signals.filters import flat_top

_END_TAPER = 2.0  # periods: near a cut end, the filtered data lack what the filtered model has
_MUTED_PERIODS = 2.5  # how long an arrival lasts, where a mute gives only its velocity


class Timed(Protocol):
    """Traces with their distances from the source, and when it went off: one time for all, or one for each."""

    @property
    def rows(self) -> np.ndarray: ...
    @property
    def numbers(self) -> np.ndarray: ...
    @property
    def distances(self) -> np.ndarray: ...
    @property
    def period(self) -> float: ...
    @property
    def time_zero(self) -> Any: ...


def kept_share(record: Record, shots: Timed, time: np.ndarray) -> np.ndarray:
    """(traces, times) from 1 down to 0, where the `window` or a `mute` removes the data."""
    kept = np.ones((len(shots.rows), len(time)))
    if record.window is not None:
        kept *= time_window(record.window, record.survey, shots.rows, shots.numbers, time)
    for velocity, begin, end in _mutes(record.mute, shots):
        arrival, ramp = (shots.distances / velocity)[:, None], shots.period / 2
        kept *= 1 - flat_top(time, arrival + begin - ramp, arrival + end + ramp, ramp)
    return kept


def sample_weights(record: Record, shots: Shots, style: Style, time: np.ndarray) -> np.ndarray:
    """(traces, times) everything that multiplies both the observed and the modelled samples."""
    recorded = shots.survey.time
    ramp = min(_END_TAPER * shots.period, np.ptp(recorded) / 4)
    begun_late = recorded[0] > shots.time_zero.min() + shots.period
    taper = flat_top(time, recorded[0] if begun_late else -np.inf, recorded[-1], ramp)
    power = style.time_power if record.time_power is None else number("time_power", record.time_power, least=0)
    elapsed = np.maximum(time - shots.time_zero[:, None], shots.period)
    by_offset = (shots.offsets / (shots.offsets.max() or 1) + 1e-3)[:, None] ** style.spreading
    return taper * kept_share(record, shots, time) * (elapsed / elapsed.max()) ** power * by_offset


def trend_of(record: Record, shots: Shots, legs: int) -> Trend | None:
    """For waves that cross each layer so many times."""
    if record.trend is None:
        return None
    duration = shots.survey.time[-1] - shots.time_zero.min()
    # Neighbouring traces repeat each other, so count a few of them, each with twice its bandwidth times its length.
    independent = 2 * np.ptp(shots.band) * duration * np.sqrt(len(shots.rows))
    solids = leading_velocity(record.bounds) == "shear_velocity"
    return Trend.of(record.trend, record.trend_tolerance, shots.period, duration / legs, independent, solids)


def _mutes(mute: object, shots: Timed) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Each mute's velocity, and the times (traces, 1) at which it begins and ends at zero distance."""
    entries = [] if mute is None else list(mute) if isinstance(mute, list | tuple | np.ndarray) else [mute]
    zero, found = np.reshape(shots.time_zero, (-1, 1)), []
    for entry in entries:
        values = floats("mute", entry)
        if values.shape == () and 0 < values < np.inf:
            found.append((float(values), zero, zero + _MUTED_PERIODS * shots.period))
        elif values.shape == (3,) and 0 < values[0] < np.inf and values[1] < values[2]:
            found.append((values[0], np.full_like(zero, values[1]), np.full_like(zero, values[2])))
        else:
            raise InputError(
                f"mute: expected a list, each entry a velocity in m/s or (velocity, begin, end) with the times in s; "
                f"got {entry!r}. The air wave is mute=[340], and all before it mute=[(340, -inf, 0)]."
            )
    return found
