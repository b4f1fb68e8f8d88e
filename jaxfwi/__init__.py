"""Derivative-free full waveform inversion of layered earth models.

The names below, with those of `jaxfwi.plots`, are the public interface. Each is imported when it is first
used, so that importing the package is quick and changes nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxfwi.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxfwi import plots as plots
    from jaxfwi.earth.bounds import Bounds as Bounds
    from jaxfwi.earth.grid import GridModel as GridModel
    from jaxfwi.earth.grid_bounds import GridBounds as GridBounds
    from jaxfwi.earth.model import LayeredModel as LayeredModel
    from jaxfwi.earth.parameters import Parameters as Parameters
    from jaxfwi.errors import InputError as InputError
    from jaxfwi.errors import InputWarning as InputWarning
    from jaxfwi.inversion.invert import invert as invert
    from jaxfwi.inversion.problem import Problem as Problem
    from jaxfwi.inversion.result import Result as Result
    from jaxfwi.inversion.sample import sample as sample
    from jaxfwi.io.curves.read import read_curves as read_curves
    from jaxfwi.io.logs.depths import read_depths as read_depths
    from jaxfwi.io.logs.log import Log as Log
    from jaxfwi.io.logs.log import read_log as read_log
    from jaxfwi.io.logs.models import read_model as read_model
    from jaxfwi.io.logs.models import write_model as write_model
    from jaxfwi.io.saved import load as load
    from jaxfwi.io.traces.read import Traces as Traces
    from jaxfwi.io.traces.read import read_traces as read_traces
    from jaxfwi.io.traces.read import read_wavelet as read_wavelet
    from jaxfwi.io.traces.write import write_traces as write_traces
    from jaxfwi.objective.curves.curve import Curve as Curve
    from jaxfwi.objective.observations import Observations as Observations
    from jaxfwi.optimize.functions import TEST_FUNCTIONS as TEST_FUNCTIONS
    from jaxfwi.optimize.functions import TestFunction as TestFunction
    from jaxfwi.optimize.methods import chain as chain
    from jaxfwi.optimize.minimize import minimize as minimize
    from jaxfwi.optimize.protocol import Ask as Ask
    from jaxfwi.optimize.protocol import Start as Start
    from jaxfwi.posterior.ensemble import Posterior as Posterior
    from jaxfwi.programs.cache import use_cache as use_cache
    from jaxfwi.settings import configure as configure
    from jaxfwi.studies.line import invert_line as invert_line
    from jaxfwi.studies.run import study as study
    from jaxfwi.studies.section import Section as Section
    from jaxfwi.studies.summary import Study as Study
    from jaxfwi.waves.finite_difference.solver import FiniteDifference as FiniteDifference
    from jaxfwi.waves.modes.velocities import group_velocity as group_velocity
    from jaxfwi.waves.modes.velocities import phase_velocity as phase_velocity
    from jaxfwi.waves.reflectivity.solver import Reflectivity as Reflectivity
    from jaxfwi.waves.simulate import simulate as simulate
    from jaxfwi.waves.survey import Survey as Survey
    from jaxfwi.waves.survey_2d import Survey2D as Survey2D
    from jaxfwi.waves.wavelets import Ormsby as Ormsby
    from jaxfwi.waves.wavelets import Ricker as Ricker
    from jaxfwi.waves.wavelets import SampledWavelet as SampledWavelet

_HOMES = {
    "earth.bounds": ["Bounds"],
    "earth.grid": ["GridModel"],
    "earth.grid_bounds": ["GridBounds"],
    "earth.model": ["LayeredModel"],
    "earth.parameters": ["Parameters"],
    "errors": ["InputError", "InputWarning"],
    "inversion.invert": ["invert"],
    "inversion.problem": ["Problem"],
    "inversion.result": ["Result"],
    "inversion.sample": ["sample"],
    "io.curves.read": ["read_curves"],
    "io.logs.depths": ["read_depths"],
    "io.logs.log": ["Log", "read_log"],
    "io.logs.models": ["read_model", "write_model"],
    "io.saved": ["load"],
    "io.traces.read": ["Traces", "read_traces", "read_wavelet"],
    "io.traces.write": ["write_traces"],
    "objective.curves.curve": ["Curve"],
    "objective.observations": ["Observations"],
    "optimize.functions": ["TEST_FUNCTIONS", "TestFunction"],
    "optimize.methods": ["chain"],
    "optimize.minimize": ["minimize"],
    "optimize.protocol": ["Ask", "Start"],
    "posterior.ensemble": ["Posterior"],
    "programs.cache": ["use_cache"],
    "settings": ["configure"],
    "studies.line": ["invert_line"],
    "studies.run": ["study"],
    "studies.section": ["Section"],
    "studies.summary": ["Study"],
    "waves.finite_difference.solver": ["FiniteDifference"],
    "waves.modes.velocities": ["group_velocity", "phase_velocity"],
    "waves.reflectivity.solver": ["Reflectivity"],
    "waves.simulate": ["simulate"],
    "waves.survey": ["Survey"],
    "waves.survey_2d": ["Survey2D"],
    "waves.wavelets": ["Ormsby", "Ricker", "SampledWavelet"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted([*_HOME_OF, "plots"])

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "plots":
            return importlib.import_module("jaxfwi.plots")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'jaxfwi' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"jaxfwi.{_HOME_OF[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
