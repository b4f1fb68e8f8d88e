"""Refusals and warnings where a gather, its survey and the bounds do not go together."""

from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import fluid_layers
from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.rows import padded
from jaxfwi.errors import InputError, warn
from jaxfwi.objective.gathers.shots import Shots
from jaxfwi.objective.record import Record
from jaxfwi.settings import is_traced
from jaxfwi.waves.simulate import check_scales
from jaxfwi.waves.wavelets import Ricker


def shortest_wavelength(record: Record, shots: Shots) -> float:
    extent = Extent.within(record.bounds)
    return min(extent.slowest, extent.slowest_shear) / shots.band[1]


def check_setup(record: Record, shots: Shots) -> None:
    bounds, survey, extent = record.bounds, record.survey, Extent.within(record.bounds)
    if survey.wavelet == "estimate":
        check_scales(replace(shots.survey, wavelet=Ricker(min(1 / shots.period, 0.1 / survey.dt))), extent)
    if survey.source_type == "force" and fluid_layers(bounds) == bounds.layers:
        warn("bounds: they have no shear_velocity, so no model has the surface waves that a force makes. Add it.")
    at_the_surface = survey.source == 0 and not survey.receivers.any()
    if fluid_layers(bounds) == 0 and at_the_surface and not survey.free_surface:
        warn("free_surface: it is false, so no model has surface waves. On land, set it to true.")
    wavelength = shortest_wavelength(record, shots)
    if bounds.layers > 1 and extent.deepest < wavelength / 10:
        warn(
            f"bounds: no interface may lie below {extent.deepest:g}, but a wavelength is {wavelength:.3g}. Are they km?"
        )
    listed = getattr(record.observed, "offsets", None)
    if (
        listed is not None
        and (apart := np.abs(listed - survey.offsets) > 0.01 * survey.offsets + wavelength / 50).any()
    ):
        i = apart.argmax()
        warn(
            f"offsets: the file has its trace {i + 1} at {listed[i]:g} m, but the survey has it at "
            f"{survey.offsets[i]:g} m. The survey's offsets are used; check them."
        )


def checked_model(model: LayeredModel, record: Record) -> LayeredModel:
    """A model whose misfit is wanted. The solver is laid out for the bounds, and would get some others wrong."""
    bounds, ours = record.bounds, Extent.within(record.bounds)
    if not is_traced(model):
        theirs = Extent.of(model)
        if theirs.has_solids != ours.has_solids or (ours.has_solids and theirs.fluid_layers != ours.fluid_layers):
            raise InputError("model: it must have solids if the bounds do, under as many fluid layers as they have.")
        instruments = max(record.survey.source, record.survey.receivers.max())
        if theirs.shallowest < instruments <= ours.shallowest:
            raise InputError(
                f"model: it has an interface at {theirs.shallowest:g} m, above the instruments, which the bounds do "
                "not allow. Widen them."
            )
        if min(theirs.slowest, theirs.slowest_shear) < 0.9 * min(ours.slowest, ours.slowest_shear):
            warn("model: it is slower than the bounds allow, so its slowest waves may be missed. Widen the bounds.")
    return padded(model, 2, float(ours.shallowest)) if model.layers == 1 < bounds.layers else model
