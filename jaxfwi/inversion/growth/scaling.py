"""What plane waves show is times and contrasts. So growth may leave the bounds on depth, and return without loss."""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.time_model import TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.settle import clipped
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.plane.term import PlaneWaves

_ANCHOR = 0.02  # the weight that holds a velocity where nothing else does


def with_any_scale(loose: Fitter) -> TimeParameterisation:
    """Bounds whose depths hold back no echo, if the velocities that turn its time into a depth may be far out.

    Surface traces give times and contrasts. Scaling all velocities and depths, or trading density for velocity,
    hardly changes them.
    """
    bounds, waves = loose.parameterisation.bounds, cast(PlaneWaves, loose.data_term.parts[0].forward)
    if not waves.is_exact or bounds.layers == 1:  # a grid suits only the user's own depths
        return loose.parameterisation
    (slowest, fastest), (shallowest, deepest), survey = bounds.velocity[0], bounds.interfaces[0], waves.prepared.survey
    factor = fastest / slowest
    if bounds.density is not None:
        factor *= np.nan_to_num(bounds.density[-1, 1] / bounds.density[-1, 0], nan=1)
    shallowest = max(shallowest / factor, (shallowest + max(survey.source, survey.receivers.max())) / 2)
    interfaces = np.tile([shallowest, deepest * factor], (bounds.layers - 1, 1))
    return TimeParameterisation(replace(bounds, interfaces=interfaces), loose.parameterisation.period)


def same_echoes(own: Fitter, model: LayeredModel) -> TimeModel:
    """The model within the bounds whose plane waves would be most like those of `model`. No trace is simulated.

    Clipping depths and velocities would shift every later arrival. This keeps times and contrasts instead.
    """
    parameterisation, prepared = own.parameterisation, cast(PlaneWaves, own.data_term.parts[0].forward).prepared
    layer_parameters = LayerParameterisation.of(top_layers(parameterisation.bounds, model.layers))
    target = _what_traces_show(model, model, prepared)

    def differences(points: np.ndarray) -> np.ndarray:
        return _what_traces_show(layer_parameters.to_model(points), model, prepared) - target

    def derivatives(point: np.ndarray, step: float = 1e-7) -> np.ndarray:
        return (differences(point + step * np.eye(len(point))) - differences(point)).T / step

    start = np.clip(layer_parameters.from_model(parameterisation.in_depth(clipped(own, model))), 0, 1)
    if not layer_parameters.dimensions or np.abs(differences(start)).max() < 1e-3:
        return clipped(own, model)
    from scipy.optimize import least_squares

    found = least_squares(differences, np.clip(start, 0.01, 0.99), derivatives, (0, 1), ftol=1e-3, max_nfev=25)
    return parameterisation.in_time(layer_parameters.to_model(found.x))


def _what_traces_show(models: LayeredModel, near: LayeredModel, prepared: Prepared) -> np.ndarray:
    """(..., values) arrival times and amplitudes, each scaled by about how much it changes the traces of `near`."""
    survey = prepared.survey
    tops = np.concatenate([np.zeros_like(models.velocity[..., :1]), models.interfaces], axis=-1)
    thickness = np.diff(tops, append=np.inf)

    def phase_at(depths: np.ndarray) -> np.ndarray:
        paths = np.clip(depths[..., None] - tops[..., None, :], 0, thickness[..., None, :])
        return 2 * np.pi / prepared.period * (paths / models.velocity[..., None, :]).sum(axis=-1)

    source = phase_at(np.array([survey.source]))
    direct = phase_at(survey.receivers) - source
    if prepared.comparison.wavelet:  # it absorbs a delay that all traces share
        direct -= direct.mean(axis=-1, keepdims=True)
    echoes = 2 * (phase_at(models.interfaces) - source) * np.abs(_reflectivity(near))
    parts = [direct / np.sqrt(len(survey.receivers)), echoes, _reflectivity(models), _ANCHOR * np.log(models.velocity)]
    if prepared.comparison.scale is not None and not survey.free_surface:  # then amplitude gives a velocity
        parts.append(np.log(models.velocity[..., [np.searchsorted(near.interfaces, survey.source, side="right")]]))
    return np.concatenate(parts, axis=-1)


def _reflectivity(models: LayeredModel) -> np.ndarray:
    impedance = models.velocity if models.density is None else models.velocity * models.density
    return np.diff(np.log(impedance)) / 2
