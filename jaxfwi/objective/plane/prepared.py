"""Preparing the observed traces for comparison."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxfwi.earth.extent import Extent
from jaxfwi.errors import InputError
from jaxfwi.objective import misfits
from jaxfwi.objective.conditioning import Conditioning, checked_band, checked_wavelet_window, time_window
from jaxfwi.objective.plane.comparison import PlaneComparison
from jaxfwi.objective.plane.wavelet import WaveletFit, probing
from jaxfwi.objective.record import Record, select
from jaxfwi.objective.trend import Trend
from jaxfwi.signals.filters import Band, decimate, mean_spectrum
from jaxfwi.waves.survey import Survey, wavelet_of

_SAMPLES_PER_PERIOD = 6  # at the band's upper corner; the filter is below 2e-4 at the Nyquist frequency


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data as an inversion sees them.

    Attributes:
        survey, simulated: the survey of the traces compared, and the one that the solver runs.
        numbers: (traces,) their numbers in the input, from 1.
        spectrum: (frequencies,) the conditioned data's mean power, with a peak of 1.
        period: their mean period, s.
        norm: multiplies conditioned traces back into the data's units; 1 if they were normalised.
        transmission: whether an interface can lie above the source or a receiver.
    """

    comparison: PlaneComparison
    survey: Survey
    simulated: Survey
    numbers: np.ndarray
    spectrum: np.ndarray
    period: float
    norm: float
    transmission: bool

    @classmethod
    def of(cls, record: Record) -> "Prepared":
        estimate = record.survey.wavelet == "estimate"
        normalize = record.normalizes
        band = checked_band(record.band, record.survey.dt)
        data, rows, numbers, weights = select(record, drop_dead=normalize or estimate)
        peak = np.abs(data).max()
        factor = _decimation(record.survey, band)
        data = decimate(data / peak, factor)
        receivers, dt = record.survey.receivers[rows], record.survey.dt * factor
        survey = replace(record.survey, receivers=receivers, dt=dt, samples=data.shape[1])

        window = (
            None if record.window is None else time_window(record.window, record.survey, rows, numbers, survey.time)
        )
        conditioning = Conditioning.of(survey.time, band, window, weights, normalize)
        if not (energy := (conditioning.filtered(data) ** 2).sum(axis=1)).any() or (normalize and not energy.all()):
            raise InputError(f"window: trace {numbers[energy.argmin()]} is silent in it. Widen it, or drop the trace.")
        observed = conditioning(data)
        norm = float(np.linalg.norm(observed))
        observed /= norm
        frequency, spectrum = mean_spectrum(observed, dt)
        period = (spectrum**2).sum() / (frequency * spectrum**2).sum() if spectrum.any() else dt * survey.samples
        transmission = bool(max(survey.source, receivers.max()) > Extent.within(record.bounds).shallowest)

        simulated, wavelet, trend = survey, None, None
        if estimate:
            strong = frequency[spectrum >= spectrum.max() / 100][-1]
            simulated = probing(survey, band[1] if band and band[1] < np.inf else strong)
            span = _wavelet_span(record, data, survey, conditioning.window, period, transmission)
            wavelet = WaveletFit.of(data, survey, simulated, conditioning, span)
        if record.trend is not None:
            independent = 2 * len(rows) * spectrum.sum() ** 2 / (spectrum**2).sum()
            reach = (survey.time[-1] - wavelet_of(simulated).centre) / (1 if transmission else 2)
            trend = Trend.of(record.trend, record.trend_tolerance, period, reach, independent, solids=False)

        # Scales are settled here in float64, so that the compiled call sees numbers near 1 in any units.
        fit_gain = record.gain == "estimate" or (estimate and not normalize)
        scale = None if fit_gain or normalize else float(record.gain) * wavelet_of(survey).peak / (peak * norm)
        if normalize:
            sign = 1 if isinstance(record.gain, str) else np.sign(record.gain)
            conditioning = replace(conditioning, weights=conditioning.weights * sign / norm)
        misfit = misfits.resolve(record.misfit, observed)
        comparison = PlaneComparison(observed, scale, wavelet, conditioning, trend, fit_gain, misfit)
        return cls(
            comparison, survey, simulated, numbers, spectrum, period, 1 if normalize else norm * peak, transmission
        )


def _decimation(survey: Survey, band: Band | None) -> int:
    """By how much band-passed data are oversampled. Comparing fewer samples is quicker, and loses nothing."""
    if band is None:
        return 1
    longest = 1 / (_SAMPLES_PER_PERIOD * band[1])
    if survey.wavelet != "estimate":
        longest = min(longest, 0.4 / wavelet_of(survey).highest_frequency(1e-3))
    return max(1, min(math.floor(longest / survey.dt), survey.samples // 64))


def _wavelet_span(
    record: Record, data: np.ndarray, survey: Survey, window: np.ndarray | None, period: float, transmission: bool
) -> tuple[float, float] | None:
    """The times within which the estimated wavelet must lie, or None where the receivers suffice to fix it."""
    if record.wavelet_window is not None:
        return checked_wavelet_window(record.wavelet_window)
    if transmission and len(np.unique(survey.receivers)) >= 3:
        return None
    # A wavelet as long as the record would explain surface traces with any model, so keep to the direct pulse.
    distance = np.abs(survey.receivers - survey.source)
    energy = data[distance.argmin()] ** 2
    if window is not None and window[distance.argmin(), energy.argmax()] < 0.5:
        raise InputError(
            f"window: it omits the direct wave, at {survey.time[energy.argmax()]:g} s, from which the wavelet is "
            "estimated. Widen it, or give the wavelet."
        )
    near = np.abs(survey.time - survey.time[energy.argmax()]) < period
    centre = np.average(survey.time[near], weights=energy[near]) - distance.min() / record.bounds.velocity[0].mean()
    return centre - 1.4 * period, centre + 1.4 * period
