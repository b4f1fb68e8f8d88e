"""When an unknown source went off: arrivals are picked on the nearest traces, and carried back to zero distance."""

from dataclasses import replace

import numpy as np

from jaxfwi.objective.selection import Selection
from jaxfwi.signals.filters import butterworth, parts_of, smoothed
from jaxfwi.waves.kernel import fft_size

_ONSET = 0.03  # of a trace's peak energy, above its noise: where its first arrival is taken to begin


def onsets(traces: Selection, strongest: bool) -> np.ndarray:
    """(traces,) when the first arrival begins, s; or the train of waves that holds the `strongest` arrival, so that a
    burst of noise with quiet after it is passed over."""
    period, samples = traces.period / traces.survey.dt, np.arange(traces.survey.samples)
    energy = smoothed(traces.data**2, max(1, round(period / 4)))
    energy -= np.quantile(energy, 0.2, axis=1, keepdims=True)
    energy /= energy.max(axis=1, keepdims=True) + 1e-300
    quiet = (smoothed(energy, round(period)) < _ONSET / 4) & (samples < energy.argmax(axis=1, keepdims=True))
    return traces.survey.time[np.maximum((energy > _ONSET).argmax(axis=1), strongest * (quiet * samples).max(axis=1))]


def peak_times(traces: Selection) -> np.ndarray:
    """(traces,) when each one's envelope is highest within the band, s."""
    survey, size = traces.survey, fft_size(2 * traces.survey.samples)
    gain = butterworth(np.fft.rfftfreq(size, survey.dt), traces.band)
    analytic = (np.fft.ifft(np.fft.rfft(traces.data[part], size) * gain, size) for part in parts_of(traces.data))
    return survey.time[np.concatenate([np.abs(part[:, : survey.samples]).argmax(axis=1) for part in analytic])]


def departures(picks: np.ndarray, distances: np.ndarray, velocities: np.ndarray | float) -> np.ndarray:
    """(traces,) the picks less their travel times, at whichever of the `velocities` makes those agree best."""
    lags = picks - distances / np.reshape(velocities, (-1, 1))
    return lags[np.abs(lags - np.median(lags, axis=1, keepdims=True)).mean(axis=1).argmin()]


def timed_by_onsets(traces: Selection, velocities: np.ndarray | float, direct: bool) -> Selection:
    """With each shot's time zero, from the nearest third of its traces.

    Args:
        direct: whether the strongest arrivals are known to be direct waves. If not, the first arrival may be the sea
            floor's reflection. Only a direct wave keeps its lag at every offset, and with none the time zero is 0.
    """
    if not traces.estimates_wavelet:
        return traces
    picks, found = onsets(traces, strongest=direct), []
    for own in map(np.flatnonzero, traces.membership):
        nearest = own[traces.distances[own].argsort()][: max(3, len(own) // 3)]
        lags = departures(picks[nearest], traces.distances[nearest], velocities)
        aligned = len(lags) >= 3 and np.ptp(np.quantile(lags, [0.15, 0.85])) < traces.period / 2
        found.append(np.median(lags) - traces.period / 4 if direct or aligned else 0.0)
    return replace(traces, time_zero=np.array(found)[traces.shot])
