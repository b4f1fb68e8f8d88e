"""Refusals and warnings where plane waves, their survey and the bounds do not go together."""

import numpy as np

from jaxfwi.earth.extent import Extent
from jaxfwi.earth.relations import gardner
from jaxfwi.errors import InputError, warn
from jaxfwi.objective.plane.prepared import Prepared
from jaxfwi.objective.record import FromFile, Record
from jaxfwi.waves.simulate import check_scales
from jaxfwi.waves.survey import wavelet_of


def refuse_what_needs_offsets(record: Record) -> None:
    for name in ("offset_range", "mute", "time_power"):
        if getattr(record, name) is not None:
            raise InputError(f"{name}: applies only to a survey with offsets. Give them, or leave it out.")
    if record.bounds.shear_velocity is not None:
        raise InputError(
            "shear_velocity: with no offsets, waves go straight down and make no shear waves, so the data say nothing "
            "of it. Give the survey its offsets, or give the bounds only velocity."
        )
    if record.survey.shots is not None and len(np.unique(record.survey.shots)) > 1:
        raise InputError("shots: several need offsets. Give them, which are 0 on one vertical line; or use one shot.")


def check_setup(record: Record, prepared: Prepared) -> None:
    bounds = record.bounds
    check_scales(prepared.simulated, Extent.within(bounds))
    wavelength = bounds.velocity.min() * prepared.period
    if bounds.layers > 1 and (deepest := bounds.interfaces.max()) < wavelength / 20:
        warn(f"bounds: no interface may lie below {deepest:g}, but a wavelength is {wavelength:.3g}. Are depths in km?")
    if bounds.density is not None:
        density = np.where(np.isnan(bounds.density), gardner(bounds.velocity), bounds.density)
        if density.max() > 200 * density.min():
            warn(f"density: it runs from {density.min():g} to {density.max():.0f}. Give all in kg/m³, none in g/cm³.")
    if isinstance(record.observed, FromFile) and (listed := getattr(record.observed, "receivers", None)) is not None:
        given = record.survey.receivers
        if (apart := np.abs(listed - given) > 0.01 * given + wavelength / 100).any():
            i = apart.argmax()
            warn(
                f"receivers: the file has trace {record.observed.numbers[i]} at {listed[i]:g}, but the survey has it "
                f"at {given[i]:g}. The survey's depths are used; check them."
            )
    if record.window is not None and lacks_direct_wave(record, prepared):
        warn(undetermined_gain(record))


def undetermined_gain(record: Record) -> str:
    """The warning for a problem that `lacks_direct_wave`."""
    cause = "start: the record" if record.window is None else "window: it"
    trend = "" if record.trend is None else " A trend does not settle it, and the intervals are too narrow."
    return (
        f"{cause} omits the direct wave while the amplitude is free, so the gain is not determined: weak contrasts, "
        f"even of the wrong sign, fit as well as the true ones.{trend} Include the direct wave, or give the gain. A "
        "stacked section needs a post-stack inversion tool."
    )


def lacks_direct_wave(record: Record, prepared: Prepared) -> bool:
    """Whether surface traces of unknown amplitude leave out the one arrival whose size is known."""
    comparison, survey = prepared.comparison, prepared.survey
    window = comparison.conditioning.window
    if comparison.scale is not None or prepared.transmission:
        return False
    if comparison.wavelet and record.wavelet_window is None:  # then the direct wave had to be in the window
        return False
    centre = np.asarray(record.wavelet_window).mean() if comparison.wavelet else wavelet_of(survey).centre
    arrivals = centre + np.abs(survey.receivers - survey.source) / record.bounds.velocity[0].mean()
    rows = np.ones(comparison.observed.shape) if window is None else window
    return all(np.interp(time, survey.time, row, left=0) < 0.5 for time, row in zip(arrivals, rows, strict=True))
