"""The traces of a line that are to be used: where they are, their band, and when their source went off."""

from dataclasses import dataclass, replace

import numpy as np

from jaxfwi.earth.grid_bounds import GridBounds, velocity_range
from jaxfwi.errors import InputError, number
from jaxfwi.objective.conditioning import checked_band
from jaxfwi.objective.gathers.shots import within_range
from jaxfwi.objective.record import Record, select
from jaxfwi.signals.filters import Band, butterworth, mean_spectrum, parts_of
from jaxfwi.waves.acoustic.simulate import check_positions, grid_solver
from jaxfwi.waves.kernel import UNITS, fft_size
from jaxfwi.waves.survey import check_wavelet
from jaxfwi.waves.survey_2d import POSITIONS, Survey2D, positions_of, shots_of

_WEAKEST = 0.04  # of the peak power: the data's band is where they have more
_WIDEST = 2.3  # the ratio of an open band's ends, unless the data's peak is higher. Cost grows as the cube of the top
# Data with little noise are strong almost down to 0 Hz. But along a path of so few periods a fair start skips no cycle,
# so lower frequencies would only take the place of those that see detail.
_FEWEST_PERIODS, _BELOW_THE_PEAK = 5, 0.75
_NEAREST = 0.25  # of the shortest wavelength. Closer than this, a trace depends on the size of the source
_FEWEST = 3  # traces in a shot, of which one would fit any model through its wavelet


@dataclass(frozen=True, eq=False)
class LineShots:
    """What every stage of a search starts from.

    Attributes:
        survey: with a position for each of these traces.
        data: (traces, samples) as lines would have made them, divided by their `peak`.
        rows, numbers, weights: (traces,) as in `record.Selection`.
        band: as it was given, with any open side closed.
        lowest: the frequency from which the data are strong within it, Hz.
        time_zero: about when the source's energy left it, s.
    """

    survey: Survey2D
    data: np.ndarray
    peak: float
    rows: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray
    band: Band
    lowest: float
    time_zero: float

    @classmethod
    def of(cls, record: Record, survey: Survey2D, bounds: GridBounds) -> "LineShots":
        _check(record, survey, bounds)
        data, rows, numbers, weights = select(record, drop_dead=True)
        positions = positions_of(survey)[:, rows]
        distances, peak = np.hypot(*(positions[2:] - positions[:2])), max(data.max(), -data.min())
        slowest = velocity_range(bounds)[0]
        band, lowest = band_of(checked_band(record.band, survey.dt), data, survey.dt, distances.max() / slowest)
        used = within_range(record, np.abs(positions[2] - positions[0])) & (distances > _NEAREST * slowest / band[1])
        if not used.any():
            raise InputError(f"Every receiver is within a quarter of a wavelength of its source. {UNITS}")
        survey = replace(survey, **dict(zip(POSITIONS, positions[:, used], strict=True)))
        if survey.wavelet == "estimate" and (fewest := np.bincount(shots_of(survey).shot).min()) < _FEWEST:
            raise InputError(
                f"wavelet: each shot's is estimated, which needs {_FEWEST} traces, but one has {fewest}. "
                "Drop that shot, or give the wavelet. Traces are of one shot only if their sources are at one place."
            )
        data /= peak
        data, distances = data.astype(np.float32), distances[used]
        data = data[used]
        if isinstance(survey.wavelet, str):
            time_zero = _time_zero(data, survey, distances, band, bounds)
        else:
            time_zero = survey.wavelet.centre
        for part in parts_of(data) if record.point_sources else ():
            data[part] = _as_from_lines(data[part], survey, time_zero, 1 / band[1])
        return cls(survey, data, float(peak), rows[used], numbers[used], weights[used], band, lowest, time_zero)

    @property
    def offsets(self) -> np.ndarray:
        """(traces,) with their sign, m."""
        return np.asarray(self.survey.receiver_x - self.survey.source_x)

    @property
    def distances(self) -> np.ndarray:
        return np.hypot(self.offsets, self.survey.receiver_z - self.survey.source_z)

    @property
    def period(self) -> float:
        """At the middle of the band, s."""
        return float(2 / (self.lowest + self.band[1]))


def _check(record: Record, survey: Survey2D, bounds: GridBounds) -> None:
    grid_solver(record.solver)
    check_positions(survey, bounds.depth, bounds.width, (2e-6 * bounds.depth, 2e-6 * bounds.width))
    for name in ("trend", "wavelet_window"):
        if getattr(record, name) is not None:
            raise InputError(f"{name}: applies only to layers. Leave it out.")
    if record.time_power is not None:
        number("time_power", record.time_power, least=0)
    if not isinstance(survey.wavelet, str):
        check_wavelet(survey, survey.wavelet)
    travelled = bounds.velocity[1] * survey.dt * survey.samples
    if travelled < 0.1 * np.ptp(np.append(positions_of(survey)[2] - positions_of(survey)[0], 0)) / 2:
        raise InputError(
            f"velocity: at its upper bound, waves travel only {travelled:.3g} m in the record. Is it in km/s?"
        )


def band_of(given: Band | None, data: np.ndarray, dt: float, longest_path: float) -> tuple[Band, float]:
    """The band with any open side closed, and the frequency within it from which the live traces `data` are useful.

    Args:
        longest_path: the time that the slowest wave takes to the farthest receiver, s.
    """
    frequency, power = mean_spectrum(data, dt, 1 / np.einsum("ij,ij->i", data, data))
    strong = frequency[1:][power[1:] > max(_WEAKEST, min(4 * np.median(power), 0.5))]
    low, high = given or (0, np.inf)
    if not len(strong) or low > 1.2 * strong[-1] or high < strong[0] / 2:
        where = f"from {strong[0]:.3g} to {strong[-1]:.3g} Hz" if len(strong) else "at no frequency"
        raise InputError(
            f"band: the data are strong {where}, and have next to nothing within it. Move it, or check dt."
        )
    peak, longest_path = frequency[power.argmax()], min(longest_path, dt * data.shape[1])
    useful = max(strong[0], min(_FEWEST_PERIODS / max(longest_path, dt), _BELOW_THE_PEAK * peak))
    lowest = max(low, min(useful, high / 1.2)) if low else min(useful, high / 1.5)
    if high == np.inf:
        high = max(min(strong[-1], max(_WIDEST * lowest, peak)), 1.3 * lowest)
    return (float(low or lowest), float(min(high, 0.33 / dt))), float(lowest)


def _time_zero(data: np.ndarray, survey: Survey2D, distances: np.ndarray, band: Band, bounds: GridBounds) -> float:
    """When the nearest traces are strongest, less their travel time. A fitted filter mends an error of a period.

    With no water, the velocity is that which lines those traces up best. Between two wells even the nearest are far.
    """
    nearest = np.quantile(distances, 0.02, method="lower")
    in_water = np.any(bounds.water)
    velocities = np.array([bounds.water_velocity]) if in_water else np.geomspace(*velocity_range(bounds), 50)
    # All that are equally near are taken, so that the order of the traces does not matter.
    near, size = distances <= (1.0001 if in_water else 2) * nearest, fft_size(2 * survey.samples)
    gain, chosen = butterworth(np.fft.rfftfreq(size, survey.dt), band), data[near]
    peaks = [
        np.abs(np.fft.ifft(np.fft.rfft(chosen[part], size) * gain, size))[:, : survey.samples].argmax(axis=1)
        for part in parts_of(chosen)
    ]
    departures = survey.time[np.concatenate(peaks)] - distances[near] / velocities[:, None]
    middles = np.median(departures, axis=1)
    found = float(middles[np.abs(departures - middles[:, None]).mean(axis=1).argmin()])
    # The direct wave may have been muted, and a source seldom takes longer than this.
    return found if abs(found) < 3 / band[0] or survey.start > 0 else 0.0


def _as_from_lines(data: np.ndarray, survey: Survey2D, time_zero: float, period: float) -> np.ndarray:
    """Waves from a point spread by √t more than those from a line, whose pulse is also their half integral."""
    size = fft_size(2 * survey.samples)
    omega = 2 * np.pi * np.fft.rfftfreq(size, survey.dt)
    gained = data * np.sqrt(np.maximum(survey.time - time_zero, period / 2))
    return np.fft.irfft(np.fft.rfft(gained, size) * np.append(0, (1j * omega[1:]) ** -0.5))[:, : survey.samples]
