"""The noise of plane waves: white before the band-pass, plus a part that is shaped like the data's own spectrum."""

import numpy as np

from jaxfwi.objective.likelihood import TraceLikelihood
from jaxfwi.objective.noise import Noise, Piece
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.signals.filters import mean_spectrum

_QUIETEST = 0.02  # no frequency's noise is taken to be weaker than this share of the strongest's
_COLOURED = 8.0  # what the second part must save in −2 log likelihood; white noise does once in 400 times
_RATIOS = np.append(0, np.geomspace(0.1, 1e5, 61))  # of the second part to the first, which are tried
# While layers are being added, as shares of the energy that they have to explain:
_SOLVER_ERROR = 4e-4  # what a new layer would fit only the solver's own error in
_IN_BAND = 0.01  # the most that is put down to the second part, from the surface
_FAINT = 0.005  # of all the data: reflections that are weaker than this may well be noise


def noise_of(rows: np.ndarray, prepared: Prepared, likelihood: TraceLikelihood, uniform_energy: float) -> Noise:
    """The noise of a (traces, samples) residual: a level for each trace, and one spectrum. See `Likelihood.noise`.

    The spectrum is W(f) + a B(f), where W is the band-pass's power gain and B is the data's spectrum. The ratio a is
    the most likely one by Whittle's approximation, or 0 unless that fits significantly better.
    """
    conditioning, rows = prepared.comparison.conditioning, np.nan_to_num(rows) + 1e-30
    white = conditioning.gain(len(prepared.spectrum)) ** 2
    coverage = 1.0 if conditioning.window is None else (conditioning.window**2).mean()
    passed = white > _QUIETEST * white.max()
    in_a_trace = 2 * np.minimum(white / white.max() / _QUIETEST, 1).sum() * coverage
    levels = _trace_levels((rows**2).sum(axis=1), in_a_trace)
    power, shared = (np.abs(np.fft.rfft(rows * levels)) ** 2).sum(axis=0), _redundancy(rows * levels, prepared)

    # The modelled traces give the band: the observed ones hold this very noise, and would seem to predict it.
    band = mean_spectrum(prepared.comparison.observed + rows, prepared.survey.dt)[1]
    shapes = white + _RATIOS[:, None] * band
    if uniform_energy > _FAINT and not prepared.transmission:  # many thin beds look just like the second part
        in_band = (rows**2).sum() * (1 - white.sum() / shapes.sum(axis=1))
        shapes = shapes[in_band <= _IN_BAND * uniform_energy]
    # Whittle's likelihood, with the level at its best for each shape.
    deviances = np.log(shapes[:, passed]).mean(axis=1) + np.log((power / shapes.clip(1e-300))[:, passed].mean(axis=1))
    coloured = (deviances[0] - deviances.min()) * in_a_trace * len(rows) / shared > _COLOURED
    shape = shapes[deviances.argmin() if coloured else 0]

    floored = np.maximum(shape, _QUIETEST * shape.max())
    count = max(rows.size * (shape / floored).mean() * coverage / shared, 8.0)
    floor = _SOLVER_ERROR * min(uniform_energy, 0.1) + 1e-8 if uniform_energy else likelihood.floor
    piece = Piece(rows.shape, count, floor, levels, floored**-0.5 if np.ptp(floored) else None)
    plain = not coloured and shared < likelihood.limits.shared_by_noise
    return Noise.of(rows.ravel(), piece, plain, likelihood.trend_weight)


def _redundancy(rows: np.ndarray, prepared: Prepared) -> float:
    """How many traces make one independent one: (1 + ρ)/(1 − ρ), for the correlation ρ between neighbours.

    Errors of modelling, unlike noise, are shared by receivers that are close, though with a small delay.
    """
    spectra = np.fft.rfft(rows[np.lexsort(prepared.geometry)])
    by_lag = np.fft.irfft((spectra[1:] * spectra[:-1].conj()).sum(axis=0), rows.shape[1])
    longest = int(prepared.period / prepared.survey.dt / 4)
    shared = np.roll(by_lag, longest)[: 2 * longest + 1].max() / ((rows**2).sum() + 1e-300)
    return float(np.clip((1 + shared) / (1 - shared + 1e-12), 1, len(rows)))


def _trace_levels(energies: np.ndarray, count: float) -> np.ndarray:
    """Inverse amplitudes as (traces, 1), drawn together by as much as sums of `count` squares differ by chance."""
    live = energies > 1e-12 * energies.max()  # a trace may have no weight
    logs = np.log(energies[live])
    real = max(1 - 2 / count / (logs.var() + 1e-300), 0)
    levels = np.zeros(len(energies))
    levels[live] = np.exp(-real * (logs - logs.mean()) / 2)
    return levels[:, None]
