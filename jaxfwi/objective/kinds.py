"""The one place that decides what kind of data term a user's traces are."""

from typing import cast

import numpy as np

from jaxfwi.earth.bounds import fluid_layers
from jaxfwi.earth.extent import Extent
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.objective.gathers.body_waves import Reflections, Transmissions
from jaxfwi.objective.gathers.checks import check_setup
from jaxfwi.objective.gathers.shots import Shots
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves
from jaxfwi.objective.gathers.term import Gather
from jaxfwi.objective.line.term import Line
from jaxfwi.objective.plane.term import plane_waves_of
from jaxfwi.objective.record import Record
from jaxfwi.objective.waveforms import Waveforms
from jaxfwi.waves.survey_2d import Survey2D


def waveforms_of(record: Record) -> Waveforms | Line:
    survey, bounds = cast(object, record.survey), cast(object, record.bounds)
    if isinstance(survey, Survey2D) and isinstance(bounds, GridBounds):
        return Line(record, survey, bounds)
    if record.survey.offsets is None:
        return plane_waves_of(record)
    shots = Shots.of(record)
    check_setup(record, shots)
    return _kind_of_gather(record, shots).of(record, shots)


def _kind_of_gather(record: Record, shots: Shots) -> type[Gather]:
    """By the waves that carry the information."""
    survey, extent, fluids = shots.survey, Extent.within(record.bounds), fluid_layers(record.bounds)
    if extent.has_solids and (fluids or survey.free_surface) and np.ptp(survey.receivers) == 0:
        # Such waves cling to the top of the solid ground, be that the surface or the sea floor.
        top = record.bounds.interfaces[fluids - 1] if fluids else 0
        distance = np.abs(np.array([[survey.source], survey.receivers[:1]]) - top).max()
        if distance < shots.period * np.sqrt(extent.slowest_shear * extent.fastest_shear) / 4:
            return SurfaceWaves
    deepest = max(survey.source, survey.receivers.max())
    in_a_well = np.ptp(survey.receivers) > 0 or deepest > shots.offsets.max()
    below_a_wavelength = deepest > max(extent.shallowest, shots.period * extent.slowest / 2)
    return Transmissions if in_a_well and below_a_wavelength else Reflections
