"""Turning a job's tables into the package's objects."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from jaxfwi import conveniences
from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS
from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError, floats, number, warn, whole
from jaxfwi.inversion.problem import Problem
from jaxfwi.io.curves.read import read_curves
from jaxfwi.io.grids import read_grid
from jaxfwi.io.logs.log import Log, read_log
from jaxfwi.io.logs.models import read_model
from jaxfwi.io.text.decoding import existing, read_text
from jaxfwi.io.traces.catalogue import GatherIndex, TraceSelection
from jaxfwi.io.traces.files import find_files
from jaxfwi.io.traces.read import STACKED_SECTION, Traces, list_gathers, read_gather
from jaxfwi.io.traces.stored import FileHints
from jaxfwi.jobs.bounds import bounds_of
from jaxfwi.jobs.schema import COMPARISON_KEYS, Keys, LogSection, Spec, Value, checked_call, parse, resolve
from jaxfwi.jobs.survey import SurveyBuilder, for_each_trace
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.waves.finite_difference.solver import FiniteDifference
from jaxfwi.waves.reflectivity.solver import Reflectivity
from jaxfwi.waves.simulate import Solver, simulate
from jaxfwi.waves.survey import Survey
from jaxfwi.waves.survey_2d import Survey2D

NOTES = logging.getLogger("jaxfwi.notes")  # what the readers say of a job's files. The commands print it
_SOLVERS: dict[str, Callable[..., Solver]] = {
    "finite-difference": FiniteDifference,
    "paper": FiniteDifference.paper,
    "reflectivity": Reflectivity,
}


@dataclass(frozen=True)
class Job:
    """Each part is built when it is first needed, so that a command asks only for the tables it uses."""

    spec: Spec
    text: str
    folder: Path

    @classmethod
    def read(cls, path: Path) -> "Job":
        return cls(parse(text := read_text(path), path.name), text, path.parent)

    def path(self, name: str) -> Path:
        return resolve(self.folder, name)

    def paths(self, names: str | list[str]) -> list[Path]:
        return [self.path(name) for name in ([names] if isinstance(names, str) else names)]

    @cached_property
    def truth(self) -> Model:
        """A `LayeredModel`, a `GridModel` or None."""
        if (truth := self.spec.truth) is None:
            return None
        if len(truth.given("velocity", "file", "log")) != 1:
            raise InputError("[truth]: give one of velocity (with interfaces), file or log.")
        blocking = truth.given("layers", "thickness", "elastic")
        if blocking and truth.log is None:
            raise InputError(f"[truth]: {next(iter(blocking))} says how to block a log. Give log too, or leave it out.")
        arrays = truth.given(*ARRAYS)
        if truth.velocity is not None:
            return LayeredModel(**arrays)
        if truth.log is not None:
            return replace(self.log(truth.log).block(**blocking), **arrays)
        layout = truth.given("spacing", "shape")
        model = self._model(truth.file or "", **layout)
        if isinstance(model, GridModel):
            if isinstance(density := arrays.get("density"), str) and density != "gardner":
                arrays["density"] = read_grid(existing(self.path(density)), **layout, quantity="density").velocity
            if "interfaces" in arrays:
                raise InputError("[truth] with a grid: interfaces does not apply here. Leave it out.")
        return replace(model, **arrays)

    @property
    def is_2d(self) -> bool:
        return self.spec.model.width is not None if self.spec.model else isinstance(self.truth, GridModel)

    @cached_property
    def reference(self) -> LayeredModel | GridModel | Log | None:
        """What to draw beside a result."""
        if not (given := self.spec.model.reference if self.spec.model else None):
            return self.truth
        return self._model(given) if isinstance(given, str) and self.is_2d else self.log(given)

    @cached_property
    def solver(self) -> Solver | None:
        if self.spec.solver is None:
            return None
        settings = self.spec.solver.given()
        name = settings.pop("name")
        return checked_call(f"[solver] {name}", _SOLVERS[name], **settings)

    @cached_property
    def bounds(self) -> Bounds | GridBounds:
        if self.spec.model is None:
            raise InputError("The job has no [model] table. Add one with layers, velocity and depth.")
        return bounds_of(self.spec.model)

    @cached_property
    def simulated_survey(self) -> Survey | Survey2D:
        """That which records the true model."""
        if self.truth is None:
            raise InputError("The job has no [truth] to simulate. Add that table, with velocity and interfaces.")
        if self.spec.survey.samples is None and self.spec.data.file is not None:
            return self._recorded(self.gathers(None)[0])[1]
        return self._surveys.line() if self.is_2d else self._surveys.made_up()

    @cached_property
    def synthetic(self) -> tuple[np.ndarray, Survey | Survey2D]:
        """Traces of the true model with its noise, and their survey."""
        survey = self.simulated_survey
        assert self.spec.truth
        solver = self.solver or (None if self.is_2d or self.truth.q is None else Reflectivity())
        traces = simulate(self.truth, survey, solver)
        level = number("truth.noise", self.spec.truth.noise, least=0) * np.sqrt(np.mean(np.float64(traces) ** 2))
        rng = np.random.default_rng(whole("truth.seed", self.spec.truth.seed, least=0))
        return traces + (level * rng.normal(size=traces.shape)).astype(traces.dtype), survey

    @cached_property
    def problem(self) -> Problem:
        data, bounds = self.spec.data, self.bounds
        if data.file is not None:
            return self.problem_of(self.gathers(None)[0])
        if self.curves and (self.spec.truth is None or not self.spec.survey.given()):
            for name in [*(f"data.{key}" for key in data.given() if key != "curves"), *self.spec.survey.given()]:
                raise InputError(f"{name} applies to traces. Add data.file, or leave it out.")
            return Problem(bounds=bounds, **self._comparison)
        if self.spec.truth is None:
            raise InputError(
                "data.file is missing. Name the traces or curves to invert, or add a [truth] to make them from."
            )
        for name in data.given("shot", "cmp", "component", "coordinates"):
            raise InputError(f"data.{name} selects from a file. Add data.file, or leave it out.")
        observed, survey = self.synthetic
        given: Keys = {"point_sources": False} if self.is_2d else {}  # the 2D solver's sources are lines
        given |= self._comparison | data.given("traces", "drop")
        return Problem(observed, survey, bounds, self.solver, **given)

    def gathers(self, by: str | None) -> list[GatherIndex]:
        """The data's gathers, one for each "shot", "cdp" or "file", or with None one in all. No samples are read."""
        data, sampling = self.spec.data, self._surveys.sampling
        if data.file is None:
            raise InputError("data.file is missing. Name the traces to invert.")
        paths, stated = self.paths(data.file), data.given("format", "shape", "variable", "coordinate_columns")
        if data.coordinates is not None:
            stated["coordinates"] = self.paths(data.coordinates)
        request = FileHints(sampling.get("dt"), sampling.get("start"), self._surveys.trace_count, **stated)
        chosen = data.given(*TraceSelection._fields)
        # One number picks the gather of a job that has no [line]. A section is made of all, unless some are listed.
        for name in ("shot", "cmp") if by else ():
            if isinstance(one := chosen.get(name), int):
                del chosen[name]
                NOTES.info("[line] takes every %s, and not only %d. To take only some, give a list.", name, one)
        return list_gathers(paths, by, request, TraceSelection(**chosen))

    def problem_of(self, gather: GatherIndex) -> Problem:
        """The problem of one of `gathers`, whose samples are read now."""
        bounds, given = self.bounds, dict(self._comparison)
        traces, survey = self._recorded(gather)
        for name, per_trace in [("weights", 1), ("window", 2)]:
            if name in given and (rows := floats(name, given[name])).ndim == per_trace:
                given[name] = for_each_trace(name, "entries", rows, gather)
        return Problem(traces, survey, bounds, self.solver, **given)

    def search(self) -> Keys:
        """Keywords for `invert`."""
        given = self.spec.search.given()
        if "start" in given:
            path = self.path(given["start"])
            saved = path.is_dir() or (path.suffix == ".nc" and not self.is_2d)  # a grid is read from a result too
            given["start"] = conveniences.files.load(path) if saved else self._model(given["start"])
        return given

    def log(self, section: LogSection | str) -> Log:
        given = {"file": section} if isinstance(section, str) else section.given()
        if "file" not in given:
            raise InputError('A log needs its file, as in { file = "well.las" }.')
        path = self.path(given.pop("file"))
        _tell(path.name, (log := read_log(path, **given)).notes)
        return log

    @cached_property
    def curves(self) -> list[Curve]:
        entries, found = self.spec.data.curves or [], []
        for entry in entries if isinstance(entries, list) else [entries]:
            given = {"file": entry} if isinstance(entry, str) else entry.given()
            for path in find_files(self.path(given.pop("file"))):
                found += (curves := read_curves(path, **given))
                for curve in curves:
                    _tell(path.name, curve.notes)
        return found

    def _model(self, name: str, **layout: Value) -> Model:
        """A model's file. A grid that does not begin at x = 0 is in the line's coordinates, as the headers are."""
        model = read_model(self.path(name), **layout)
        if isinstance(model, GridModel) and model.origin[1] and self.spec.data.file is not None:
            return replace(model, origin=(model.origin[0], model.origin[1] - (self.spec.survey.origin or 0)))
        return model

    @cached_property
    def _surveys(self) -> SurveyBuilder:
        return SurveyBuilder(self.spec, self.folder)

    @cached_property
    def _comparison(self) -> Keys:
        """The keywords of `Problem` that say how traces are compared, and its curves."""
        given = self.spec.data.given(*COMPARISON_KEYS) | self.spec.survey.given("wavelet_window")
        given |= {"curves": self.curves} if self.curves else {}
        if model := self.spec.model:
            given |= model.given("trend_tolerance") | ({"trend": self.log(model.trend)} if model.trend else {})
        return given

    def _recorded(self, gather: GatherIndex) -> tuple[Traces, Survey | Survey2D]:
        traces = read_gather(gather)
        if traces.blows is not None and traces.blows.max() > 1:
            NOTES.info("%s: up to %d blows at each position are stacked.", gather.name, traces.blows.max())
        if traces.stacked:
            warn(f"{gather.name}: {STACKED_SECTION}")
        _tell(gather.name, traces.notes[traces.stacked :])  # where the first says that
        return (traces, self._surveys.line(traces)) if self.is_2d else self._surveys.recorded(traces, gather)


def _tell(file: str, notes: Iterable[str]) -> None:
    for note in notes:
        NOTES.info("%s: %s", file, note)
