"""Refusals and warnings where traces, their survey, their settings and the bounds do not go together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import fluid_layers
from jaxfwi.earth.extent import Extent
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError, flag, number, one_of, warn
from jaxfwi.objective.findings import Finding
from jaxfwi.objective.record import FromFile, Record
from jaxfwi.objective.selection import Selection
from jaxfwi.waves.simulate import check_scales
from jaxfwi.waves.wavelets import Ricker


def check_settings(record: Record) -> None:
    """Those that mean the same for every survey."""
    if record.point_sources is not None:
        flag("point_sources", record.point_sources)
    if record.normalize is not None:
        one_of("normalize", record.normalize, ["trace"])
    if record.time_power is not None:
        number("time_power", record.time_power, least=0)
    if isinstance(record.gain, str):
        one_of("gain", record.gain, ["estimate"])
    elif not number("gain", record.gain):
        raise InputError("gain: 0 would silence every model. Give another number, or 'estimate'.")


def refuse(record: Record, reason: str, *names: str) -> None:
    """Settings that do not apply to this kind of survey."""
    for name in names:
        if getattr(record, name) is not None:
            raise InputError(f"{name}: {reason}")


def assumed_vertical(shots: Selection) -> Iterator[Finding]:
    """No fit tells Love waves from Rayleigh waves."""
    observed = shots.record.observed
    if (
        isinstance(observed, FromFile)
        and getattr(observed, "components", None) is None
        and shots.survey.sensor == "velocity"
    ):
        yield Finding(
            "assumed_vertical",
            "The file does not say how the geophones stood, so the blow and the geophones were taken as vertical. "
            "If they lay across the line, these are Love waves and the ground is slower: set the sensor, and any "
            'source_type, to "transverse".',
        )


def shortest_wavelength(traces: Selection) -> float:
    extent = Extent.within(traces.record.bounds)
    return min(extent.slowest, extent.slowest_shear) / traces.band[1]


def check_layers(traces: Selection, place: str) -> None:
    """Look for wrong units, and for slips that would give a wrong model.

    Args:
        place: the survey's field that a file's headers should agree with, "receivers" or "offsets".
    """
    record, bounds, survey = traces.record, traces.record.bounds, traces.record.survey
    extent, wavelength = Extent.within(bounds), shortest_wavelength(traces)
    if traces.estimates_wavelet:
        check_scales(replace(traces.survey, wavelet=Ricker(min(1 / traces.period, 0.1 / survey.dt))), extent)
    if bounds.layers > 1 and extent.deepest < wavelength / 10:
        warn(
            f"bounds: no interface may lie below {extent.deepest:g}, but a wavelength is {wavelength:.3g}. "
            "Are depths in km?"
        )
    if bounds.density is not None and bounds.shear_velocity is None:
        density = np.where(np.isnan(bounds.density), gardner(bounds.velocity), bounds.density)
        if density.max() > 200 * density.min():
            warn(f"density: it runs from {density.min():g} to {density.max():.0f}. Give all in kg/m³, none in g/cm³.")
    if survey.source_type == "force" and not extent.has_solids:
        warn("bounds: they have no shear_velocity, so no model has the surface waves that a force makes. Add it.")
    if not (fluid_layers(bounds) or traces.deepest or survey.free_surface):
        warn("free_surface: it is false, so no model has surface waves. On land, set it to true.")
    if isinstance(record.observed, FromFile) and (listed := getattr(record.observed, place, None)) is not None:
        given = getattr(survey, place)
        if (apart := np.abs(listed - given) > 0.01 * given + wavelength / 50).any():
            row = apart.argmax()
            warn(
                f"{place}: the file has trace {record.observed.numbers[row]} at {listed[row]:g} m, but the survey has "
                f"it at {given[row]:g} m. The survey's {place} are used; check them."
            )
