"""The observed and modelled gathers of a result, and its estimated wavelet."""

from functools import partial

import jax
import numpy as np
from jax import Array

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.rows import from_rows, padded, to_rows
from jaxfwi.inversion.assessment import Fitted
from jaxfwi.inversion.gathers.fitter import padded_layers
from jaxfwi.objective.conditioning import butterworth
from jaxfwi.objective.evaluator import MisfitFunction
from jaxfwi.objective.gathers.evaluator import GatherEvaluator
from jaxfwi.objective.gathers.temporal import Sampling
from jaxfwi.waves.fusion import OPTIONS
from jaxfwi.waves.wavelets import SampledWavelet

_FINER = 3  # traces are compared at about two samples a period, which is too few to draw


def fitted_gather(evaluator: GatherEvaluator, model: LayeredModel, gain_wanted: bool) -> Fitted:
    """`evaluator` must compare traces, not spectra."""
    recording = evaluator.recording
    sampling, shots = recording.sampling, recording.shots
    assert sampling
    (row,), _ = to_rows(padded(model, padded_layers(model.layers), evaluator.anywhere))
    modelled, wavelets = (np.asarray(part, float) for part in _modelled(evaluator.for_models, row))
    time = sampling.time[0] + sampling.dt / _FINER * np.arange(_FINER * len(sampling.time))
    recorded = time <= shots.survey.time[-1]
    observed, modelled = (
        _finer(part)[:, recorded] * recording.norm for part in (recording.comparison.observed, modelled)
    )
    wavelet = _wavelet(wavelets[0], sampling, shots.band) if len(sampling.lags) > 1 else None
    gain = float(wavelets.mean() * recording.gain_unit) if gain_wanted and recording.gain_unit else None
    return Fitted(time[recorded], observed, modelled, wavelet, gain)


@partial(jax.jit, compiler_options=OPTIONS)
def _modelled(function: MisfitFunction, row: Array) -> tuple[Array, Array]:
    tile = from_rows(row[None].repeat(function.forward.tile, axis=0), function.arrays)
    spectra = function.forward.fast(tile)[0]
    return function.comparison.modelled(spectra), function.comparison.wavelets(spectra)


def _finer(traces: np.ndarray) -> np.ndarray:
    """Band-limited interpolation along the last axis."""
    samples = traces.shape[-1]
    return _FINER * np.fft.irfft(np.fft.rfft(traces, 2 * samples), 2 * samples * _FINER)[..., : _FINER * samples]


def _wavelet(taps: np.ndarray, sampling: Sampling, band: tuple[float, float]) -> SampledWavelet | None:
    """The first shot's, within the band: outside it the filter is only noise."""
    margin = len(taps)
    values = np.pad(taps[::-1], margin)
    gain = butterworth(np.fft.rfftfreq(len(values), sampling.dt), band)
    values = _finer(np.fft.irfft(np.fft.rfft(values) * gain, len(values)))
    if not np.isfinite(values).all() or not values.any():
        return None
    start = sampling.lags[-1] - margin * sampling.dt
    return SampledWavelet(values / np.abs(values).max(), sampling.dt / _FINER, "pulse", start)
