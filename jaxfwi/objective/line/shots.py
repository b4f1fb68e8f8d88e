"""The traces of a line that are to be used: their band, when their sources went off, and their conversion to 2D."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.grid_bounds import velocity_range
from jaxfwi.errors import InputError
from jaxfwi.objective.record import Record, is_own
from jaxfwi.objective.selection import FEWEST_TRACES, Selection, checked_band, select
from jaxfwi.objective.timing import departures, peak_times
from jaxfwi.signals.filters import Band, parts_of
from jaxfwi.waves.elements.solver import SpectralElements
from jaxfwi.waves.grid_checks import check_positions
from jaxfwi.waves.kernel import UNITS, fft_size
from jaxfwi.waves.survey import check_wavelet
from jaxfwi.waves.survey_2d import Survey2D

_WEAKEST = 0.04  # of the peak power: the data are strong where they have more
_WIDEST = 2.3  # the ratio of an open band's ends, unless the data's peak is higher. Cost grows as the cube of the top
# Data with little noise are strong almost down to 0 Hz. But along a path of so few periods a fair start skips no cycle,
# so lower frequencies would only take the place of those that see detail.
_FEWEST_PERIODS, _BELOW_THE_PEAK = 5, 0.75
_NEAREST = 0.25  # of the shortest wavelength. Closer than this, a trace depends on the size of the source


def shots_along_line(record: Record) -> Selection:
    """Their data are in float32, as line sources would have made them. Their time zero is the pulse's centre."""
    shots, survey, bounds = select(record), record.survey, record.bounds
    slowest = velocity_range(bounds)[0]
    band, lowest = affordable_band(checked_band(record), survey, shots.spectrum, shots.distances.max() / slowest)
    shots = replace(shots, data=shots.data.astype(np.float32), band=band, period=2 / (lowest + band[1]))
    if not is_own(record.solver):
        if survey.source_type != "explosion" or isinstance(record.solver, SpectralElements):
            raise InputError(
                "survey: with no shear_velocity in GridBounds, the search is acoustic, by finite differences. For "
                "forces on a solid, give them one. With Parameters, give the problem solver=fwi.simulate."
            )
        check_positions(survey, bounds.depth, bounds.width, (2e-6 * bounds.depth, 2e-6 * bounds.width))
        if not shots.estimates_wavelet:
            check_wavelet(survey, survey.wavelet)
        if (travelled := bounds.velocity[1] * survey.dt * survey.samples) < np.ptp(np.append(shots.offsets, 0)) / 20:
            raise InputError(
                f"velocity: at its upper bound, waves travel only {travelled:.3g} m in the record. Is it in km/s?"
            )
        if not (used := shots.distances > _NEAREST * slowest / band[1]).any():
            raise InputError(f"Every receiver is within a quarter of a wavelength of its source. {UNITS}")
        shots = shots[used]
        if shots.estimates_wavelet and not shots.can_estimate_wavelet:
            raise InputError(
                f"wavelet: each shot's is estimated, which needs {FEWEST_TRACES} traces, but one has "
                f"{np.bincount(shots.shot).min()}. Drop that shot, or give the wavelet. Traces are of one shot only "
                "if their sources are at one place."
            )
    shots.time_zero[:] = centre = _centre_of_pulse(shots) if shots.estimates_wavelet else survey.wavelet.centre
    for part in parts_of(shots.data) if record.point_sources else ():
        shots.data[part] = _as_from_lines(shots.data[part], survey, centre, 1 / band[1])
    return shots


def affordable_band(given: Band, survey: Survey2D, power: np.ndarray, longest_path: float) -> tuple[Band, float]:
    """A band with any open side closed, and the frequency within it from which the data are useful.

    It is far narrower than what layers are given, because a grid's cost grows so fast with frequency.

    Args:
        power: the data's, from `spectrum_of_traces`.
        longest_path: the time that the slowest wave takes to the farthest receiver, s.
    """
    (low, high), dt, frequency = given, survey.dt, np.fft.rfftfreq(survey.samples, survey.dt)
    strong = frequency[1:][power[1:] > np.clip(4 * np.median(power), _WEAKEST, 0.5)]
    if not len(strong) or low > 1.2 * strong[-1] or high < strong[0] / 2:
        where = f"from {strong[0]:.3g} to {strong[-1]:.3g} Hz" if len(strong) else "at no frequency"
        raise InputError(
            f"band: the data are strong {where}, and have next to nothing within it. Move it, or check dt."
        )
    peak, longest_path = frequency[power.argmax()], np.clip(longest_path, dt, dt * survey.samples)
    useful = max(strong[0], min(_FEWEST_PERIODS / longest_path, _BELOW_THE_PEAK * peak))
    lowest = max(low, min(useful, high / (1.2 if low else 1.5)))
    if high == np.inf:
        high = max(min(strong[-1], max(_WIDEST * lowest, peak)), 1.3 * lowest)
    return (float(low or lowest), float(min(high, 0.33 / dt))), float(lowest)


def _centre_of_pulse(shots: Selection) -> float:
    """When the nearest traces are strongest, less their travel time. A fitted filter mends an error of a period.

    With no water, the velocity is that which lines those traces up best. Between two wells even the nearest are far.
    """
    bounds, nearest = shots.record.bounds, np.quantile(shots.distances, 0.02, method="lower")
    in_water = np.any(bounds.water)
    velocities = bounds.water_velocity if in_water else np.geomspace(*velocity_range(bounds), 50)
    # All that are equally near are taken, so that the order of the traces does not matter.
    near = shots[shots.distances <= (1.0001 if in_water else 2) * nearest]
    found = float(np.median(departures(peak_times(near), near.distances, velocities)))
    # The direct wave may have been muted, and a source seldom takes longer than this.
    return found if abs(found) < 3 / shots.band[0] or shots.survey.start > 0 else 0.0


def _as_from_lines(data: np.ndarray, survey: Survey2D, time_zero: float, period: float) -> np.ndarray:
    """Waves from a point spread by √t more than those from a line, whose pulse is also their half integral."""
    size = fft_size(2 * survey.samples)
    omega = 2 * np.pi * np.fft.rfftfreq(size, survey.dt)
    gained = data * np.sqrt(np.maximum(survey.time - time_zero, period / 2))
    return np.fft.irfft(np.fft.rfft(gained, size) * np.append(0, (1j * omega[1:]) ** -0.5))[:, : survey.samples]
