"""The one place that decides what kind of data term a user's traces are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import fluid_layers
from jaxfwi.earth.extent import Extent
from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError, collecting_warnings
from jaxfwi.objective.checks import check_layers, check_settings, refuse
from jaxfwi.objective.gathers.body_waves import Reflections, Transmissions
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves
from jaxfwi.objective.land_line.shots import LandShots, shots_on_land
from jaxfwi.objective.land_line.term import land_line_term
from jaxfwi.objective.line.shots import shots_along_line
from jaxfwi.objective.line.term import line_term
from jaxfwi.objective.own_solver import own_solver_term
from jaxfwi.objective.plane.term import plane_waves_of
from jaxfwi.objective.record import Record, is_own
from jaxfwi.objective.selection import Selection, checked_band, select
from jaxfwi.objective.term import DataTerm
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.simulate import check_scales, chosen
from jaxfwi.waves.survey_2d import Survey2D


def traces_in_use(record: Record) -> Selection:
    """Once the settings are known to suit the kind of survey."""
    check_settings(record)
    survey, ours = record.survey, not is_own(record.solver)
    if survey.wavelet != "estimate":
        refuse(record, "applies only with wavelet='estimate'. Leave it out.", "wavelet_window")
    if isinstance(survey, Survey2D):
        refuse(record, "applies only to layers. Leave it out.", "trend", *["wavelet_window"] * ours)
        return shots_on_land(record) if ours and record.bounds.shear_velocity is not None else shots_along_line(record)
    if record.point_sources:
        raise InputError("point_sources: applies only in two dimensions. With offsets, a source is a point already.")
    if ours and survey.wavelet != "estimate":
        check_scales(survey, Extent.within(record.bounds))
    if survey.offsets is None:
        reason = "applies only to a survey with offsets. Give them, or leave it out."
        refuse(record, reason, "offset_range", "mute", "time_power")
        if ours and record.bounds.shear_velocity is not None:
            raise InputError(
                "shear_velocity: with no offsets, waves go straight down and make no shear waves, so the data say "
                "nothing of it. Give the survey its offsets, or give the bounds only velocity."
            )
        if len(np.unique(survey.shots)) > 1:
            raise InputError(
                "shots: several need offsets. Give them, which are 0 on one vertical line; or use one shot."
            )
    return select(record)


def term_of_traces(traces: Selection, examples: Callable[[], Model]) -> DataTerm:
    """`examples` gives a batch of models within the bounds, on which to try a solver of the user's."""
    record, survey = traces.record, traces.survey

    def below(frequency: float) -> DataTerm:
        low, high = checked_band(record)
        if not low < frequency < min(high, 0.5 / record.survey.dt):
            raise InputError(f"continuation: {frequency:g} Hz is outside the data's band. Choose corners within it.")
        with collecting_warnings():  # they were all given when the problem itself was made
            return term_of_traces(traces_in_use(replace(record, band=(low, frequency))), examples)

    if is_own(record.solver):
        term = own_solver_term(traces, examples())
    elif isinstance(traces, LandShots):
        return land_line_term(traces)
    elif isinstance(survey, Survey2D):
        return line_term(traces)
    elif (solver := chosen(record.solver, survey, Extent.within(record.bounds))) and survey.offsets is None:
        term = plane_waves_of(traces, solver).as_term()
    else:
        check_layers(traces, "offsets")
        assert isinstance(solver, Reflectivity), "only this solver gives the spectra of a gather"
        shots = replace(traces, data=traces.data - np.median(traces.data, axis=1, keepdims=True))
        term = _kind_of_gather(shots).of(shots, solver).as_term()
    return replace(term, below=below)


def _kind_of_gather(shots: Selection) -> type[SurfaceWaves | Transmissions | Reflections]:
    """By the waves that carry the information."""
    survey, bounds = shots.survey, shots.record.bounds
    extent, fluids, level = Extent.within(bounds), fluid_layers(bounds), not np.ptp(survey.receivers)
    if extent.has_solids and (fluids or survey.free_surface) and level:
        # Such waves cling to the top of the solid ground, be that the surface or the sea floor.
        top = bounds.interfaces[fluids - 1] if fluids else 0
        distance = np.abs(np.array([[survey.source], survey.receivers[:1]]) - top).max()
        if distance < shots.period * np.sqrt(extent.slowest_shear * extent.fastest_shear) / 4:
            return SurfaceWaves
    in_a_well = not level or shots.deepest > shots.offsets.max()
    below_a_wavelength = shots.deepest > max(extent.shallowest, shots.period * extent.slowest / 2)
    return Transmissions if in_a_well and below_a_wavelength else Reflections
