"""A gather problem's compiled functions, which add cheap derivatives to those of every problem."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import arrays_of
from jaxfwi.earth.rows import from_rows
from jaxfwi.objective.evaluator import Evaluator, MisfitFunction, on_device
from jaxfwi.objective.gathers.recording import GatherRecording
from jaxfwi.waves.fusion import WIDE_VECTORS
from jaxfwi.waves.reflectivity.layout import gather_spectra
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.survey import wavelet_of

# Of the sum over wavenumbers. Receivers below interfaces record waves far weaker than the strongest, and need more.
_TOLERANCE, _BURIED_TOLERANCE = 1e-2, 1e-3
_STEP = 1e-3  # the largest relative change in a difference: well above float32 noise, and still linear


class GatherEvaluator(Evaluator[GatherRecording]):
    """Its residuals have the wavelet of each shot already fitted out of them."""

    @classmethod
    def of_gather(cls, recording: GatherRecording, bounds: Bounds, solver: Reflectivity) -> GatherEvaluator:
        extent, survey = Extent.within(bounds), recording.survey
        if survey.wavelet == "estimate":
            reference = solver.reference_frequency or float(f"{np.sqrt(np.prod(recording.shots.band)):.3g}")
            if extent.attenuates:  # the result must say at which frequency its velocities hold
                solver = Reflectivity(reference_frequency=reference)
        else:
            reference = solver.reference_frequency or wavelet_of(survey).dominant_frequency
        buried = max(survey.source, survey.receivers.max()) > extent.shallowest
        tolerance = _BURIED_TOLERANCE if buried else _TOLERANCE
        kernel = gather_spectra(
            recording.survey, extent, recording.s, reference_frequency=reference, tolerance=tolerance
        )
        return cls(recording, bounds, solver, kernel)

    def windowed(self, mask: np.ndarray) -> GatherEvaluator:
        """For a part of the record: see `GatherRecording.windowed`."""
        part = copy.copy(self)
        part.recording = self.recording.windowed(mask)
        comparison = on_device(part.recording.comparison)
        part.function = replace(self.function, comparison=comparison)
        part.for_models = replace(self.for_models, comparison=comparison)
        return part

    def changes(self, row: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(n, terms) how the residual, and then the trend's deviations, change along each of n directions.

        `row` (values,) is a model and `directions` (n, values) are changes of it, as `earth.rows` lays them out.
        All come from one sweep down the layers and one back, where differences would need a sweep for each.
        """
        if len(np.unique(self.recording.survey.receivers)) == 1:
            return np.asarray(_changes(self.for_models, row, directions))
        # Each receiver depth needs a sweep of its own, so down a well differences are cheaper.
        largest = np.abs(directions / np.where(row == 0, np.inf, row)).max(axis=1)
        moving = np.flatnonzero(largest)
        steps = _STEP / largest[moving, None]
        terms = self.residual_rows(np.vstack([row, row + steps * directions[moving]]))[:, 1:]
        changes = np.zeros((len(directions), terms.shape[1]), terms.dtype)
        changes[moving] = np.nan_to_num(terms[1:] - terms[0]) / steps
        return changes


@partial(jax.jit, compiler_options=WIDE_VECTORS)
def _changes(function: MisfitFunction, row: Array, directions: Array) -> Array:
    model, comparison = from_rows(row, function.arrays), function.comparison
    spectra, by_array = function.forward.sensitivities(model)
    by_value = jnp.concatenate(list(arrays_of(by_array).values())).reshape(len(row), -1)
    tangents = jax.lax.complex(directions @ by_value.real, directions @ by_value.imag)
    changes = comparison.changes(spectra, tangents.reshape(len(directions), *spectra.shape))
    changes = jnp.nan_to_num(changes)
    if comparison.trend is None:
        return changes
    by_trend = jax.jacfwd(lambda row: comparison.trend.deviations(from_rows(row, function.arrays)))(row)
    return jnp.hstack([changes, jnp.nan_to_num(directions @ by_trend.T)])
