"""A shot gather in time."""

import math
from functools import lru_cache

from jax import Array

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError
from jaxfwi.pytrees import on_device, pytree
from jaxfwi.settings import LIMITS, setting, x64_enabled
from jaxfwi.waves.reflectivity.gather import GatherSpectra
from jaxfwi.waves.reflectivity.layout import gather_spectra
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.reflectivity.synthesis import Synthesis
from jaxfwi.waves.survey import Survey, wavelet_of

_FFT_COST = 10  # for a sample, in cell updates that take as long
_MOST_KEPT = 2**23  # bytes, of a layout that is kept for the next call
_USUAL_LOWEST_Q = 3.0  # allowed for where Q is unknown


def lay_out(solver: Reflectivity, survey: Survey, extent: Extent, alone: bool = False) -> "PointSource":
    """The frequencies and wavenumbers for all models within `extent`. `alone` says that there will be only one."""
    if not (extent.known and alone):
        return _laid_out(solver, survey, extent if extent.known else _promised(solver, extent), alone)
    # The wavenumbers take several times as long as one model, so like models share them from one call to the next.
    extent = _widened(extent, survey)
    if kept := _kept(solver, survey, extent, x64_enabled(), *map(setting, LIMITS)):
        return kept[0]
    found = _laid_out(solver, survey, extent, alone)
    if found.spectra.chunks.weights.nbytes <= _MOST_KEPT:
        kept.append(found := on_device(found))
    return found


@lru_cache(32)
def _kept(*key: object) -> list["PointSource"]:
    return []


def _widened(extent: Extent, survey: Survey) -> Extent:
    """To round values. The slowest wave sets the cost, so it has the finest steps."""

    def rounded(value: float, steps: int) -> float:
        """Up to one of so many steps in an octave; down, if `steps` is negative."""
        return float(2 ** (math.ceil(steps * math.log2(value)) / steps)) if 0 < value < math.inf else value

    slowest, shear = rounded(extent.slowest, -6), rounded(extent.slowest_shear, -6)
    deepest, shallowest = max(survey.source, survey.receivers.max()), rounded(extent.shallowest, -1)
    if not extent.fluid_layers:
        slowest, shallowest = shear, 0.0
    elif shallowest <= deepest:  # which side of the sea floor the instruments are on must not change
        shallowest = extent.shallowest
    return extent._replace(
        slowest=slowest,
        slowest_shear=shear,
        fastest=rounded(extent.fastest, 1),
        fastest_shear=rounded(extent.fastest_shear, 3),
        shallowest=shallowest,
        deepest=math.inf,
        lowest_q=rounded(extent.lowest_q, -1),
        loading=max(extent.loading, 2.0),
    )


def _laid_out(solver: Reflectivity, survey: Survey, extent: Extent, alone: bool) -> "PointSource":
    synthesis = Synthesis.of(survey, 1, extent.layers)
    reference = solver.reference_frequency or wavelet_of(survey).dominant_frequency
    spectra = gather_spectra(survey, extent, synthesis.s, reference_frequency=reference, alone=alone)
    return PointSource(spectra, synthesis)


def _promised(solver: Reflectivity, extent: Extent) -> Extent:
    """The extent of models that are hidden by `jit` or `vmap`, from the solver's settings."""
    if solver.velocity_range is None:
        raise InputError(
            "Under jit or vmap the model's values are unknown, so a gather needs the lowest and the highest velocity "
            "of its P and S waves, as in solver=fwi.Reflectivity(velocity_range=(80, 2000)). With water over solids, "
            "also give fluid_layers."
        )
    slowest, fastest = solver.velocity_range
    return extent._replace(
        slowest=slowest,
        fastest=fastest,
        slowest_shear=slowest,
        fastest_shear=fastest,
        fluid_layers=min(solver.fluid_layers, extent.layers) if extent.fluid_layers is None else extent.fluid_layers,
        lowest_q=_USUAL_LOWEST_Q if extent.attenuates else extent.lowest_q,
    )


@pytree
class PointSource:
    """`Reflectivity` laid out for a survey with offsets."""

    spectra: GatherSpectra
    synthesis: Synthesis

    @property
    def tile(self) -> int:
        return self.spectra.tile

    @property
    def cost(self) -> float:
        return float(self.spectra.cost) + _FFT_COST * self.synthesis.size * len(self.spectra.depth_of_trace)

    def fast(self, models: LayeredModel) -> Array:
        return self.synthesis.traces(self.spectra.fast(models))

    def plain(self, model: LayeredModel) -> Array:
        return self.synthesis.traces(self.spectra.plain(model))
