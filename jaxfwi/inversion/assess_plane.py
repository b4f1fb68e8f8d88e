"""The assessment of a model that was fitted to plane waves."""

import math
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.rows import padded
from jaxfwi.inversion.assessment import Assessment, Fitted
from jaxfwi.inversion.diagnosis import Diagnosis
from jaxfwi.inversion.problem import Problem
from jaxfwi.inversion.setup_checks import lacks_direct_wave, undetermined_gain
from jaxfwi.objective.comparison import Residuals
from jaxfwi.objective.evaluator import Evaluator, MisfitFunction
from jaxfwi.objective.prepared import exact_evaluator_of
from jaxfwi.objective.reach import ending_at, horizon_depth
from jaxfwi.objective.recording import Recording
from jaxfwi.posterior import intervals
from jaxfwi.waves.fusion import OPTIONS
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.survey import wavelet_of
from jaxfwi.waves.wavelets import SampledWavelet


def assess_plane(problem: Problem, evaluator: Evaluator, model: LayeredModel, grown: bool) -> Assessment:
    """`evaluator` is the one that searched, and `grown` says whether the method was growth."""
    recording, bounds = evaluator.recording, top_layers(problem.bounds, model.layers)
    residuals, fitted = _fitted(problem, evaluator, model)
    known = intervals.estimate(model, residuals, bounds, exact_evaluator_of(problem))
    residual = np.nan_to_num(residuals.data).reshape(fitted.observed.shape)
    diagnosis = Diagnosis(problem, recording, model, residual, _centre(fitted, recording), grown)
    warnings = diagnosis.warnings(residuals, known, Cube.of(bounds).names)
    if lacks_direct_wave(problem) and (problem.window is not None or _fits_as_well_if_weaker(problem, model)):
        warnings = (undetermined_gain(problem), *warnings)
    reach = _reach(problem, recording, model)
    return Assessment(float(residuals.misfit), fitted, known, reach, warnings, diagnosis.fault)


def _reach(problem: Problem, recording: Recording, model: LayeredModel) -> float:
    """As far as echoes return. Down a well they are faint, so only as far as the receivers or the last echo found."""
    survey = recording.simulated
    reach = horizon_depth(model, survey if problem.window is None else ending_at(survey, np.max(problem.window)))
    if not recording.transmission:
        return reach
    deepest = max(survey.source, survey.receivers.max())
    if (last := model.interfaces.max(initial=0)) > deepest:
        deepest = last + model.velocity[-1] * recording.period / 2
    return float(min(reach, deepest))


def _centre(fitted: Fitted, recording: Recording) -> float:
    """The time of the wavelet's centre. An estimated one has noise at all times, so its peak stands for that."""
    if fitted.wavelet is None:
        return wavelet_of(recording.simulated).centre
    return fitted.wavelet.start + fitted.wavelet.dt * float(np.abs(fitted.wavelet.values).argmax())


def _fits_as_well_if_weaker(problem: Problem, model: LayeredModel) -> bool:
    """Whether the data fit about as well with every contrast halved. Only multiples can tell the two apart."""
    impedance = model.velocity if model.density is None else model.velocity * model.density
    densities = np.array([impedance, np.sqrt(impedance[0] * impedance)]) / model.velocity
    ours, weaker = exact_evaluator_of(problem).values_of(replace(model, density=densities))
    return bool(weaker < 1.5 * ours + 1e-6)


def _fitted(problem: Problem, evaluator: Evaluator, model: LayeredModel) -> tuple[Residuals[np.ndarray], Fitted]:
    recording = evaluator.recording
    if isinstance(evaluator.solver, Reflectivity):  # one program then serves many counts of layers
        model = padded(model, 8 * math.ceil(model.layers / 8), evaluator.anywhere)
    simulated, residuals, pulse = jax.tree.map(np.float64, jax.device_get(_simulated(evaluator.for_models, model)))
    observed, conditioning = recording.comparison.observed, recording.comparison.conditioning
    modelled = (observed + residuals.data.reshape(observed.shape)) * recording.norm
    gain = None
    if problem.gain == "estimate" and not recording.comparison.wavelet and not conditioning.normalize:
        ungained = conditioning(simulated * wavelet_of(problem.survey).peak)
        gain = float((modelled * ungained).sum() / ((ungained**2).sum() + 1e-300))
    return residuals, Fitted(
        recording.survey.time, observed * recording.norm, modelled, _wavelet(pulse, recording), gain
    )


@partial(jax.jit, compiler_options=OPTIONS)
def _simulated(function: MisfitFunction, model: LayeredModel) -> tuple[Array, Residuals[Array], Array | None]:
    """The kernel's traces, their residuals, and the estimated pulse in the FFT's order if there is one."""
    traces = function.forward.plain(model)
    spectrum = function.comparison.modelled(traces)[1]
    pulse = None if spectrum is None else jnp.fft.irfft(spectrum)
    return traces, function.comparison.residuals(traces, model), pulse


def _wavelet(pulse: np.ndarray | None, recording: Recording) -> SampledWavelet | None:
    if pulse is None or not np.isfinite(pulse).all() or not pulse.any():
        return None
    survey, response = recording.survey, recording.comparison.conditioning.response
    if response is not None:  # outside the band it is only noise
        gain = np.interp(np.fft.rfftfreq(len(pulse)), np.linspace(0, 0.5, len(response)), response)
        pulse = np.fft.irfft(np.fft.rfft(pulse) * gain)
    before = len(pulse) // 4
    return SampledWavelet(np.roll(pulse, before) / np.abs(pulse).max(), survey.dt, "pulse", -before * survey.dt)
