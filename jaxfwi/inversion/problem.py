"""An inversion problem: a space of models, which the bounds give, and the evidence that they must explain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.grid_space import GridSpace, spacing_for
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.own_space import OwnSpace
from jaxfwi.earth.parameters import Parameters
from jaxfwi.errors import InputError, collecting_warnings, expect, warn
from jaxfwi.inversion.of_points import Objective, Posed
from jaxfwi.objective.curves.curve import checked_curves
from jaxfwi.objective.curves.evidence import curves_of
from jaxfwi.objective.evidence import Evidence
from jaxfwi.objective.joint import joined
from jaxfwi.objective.kinds import waveforms_of
from jaxfwi.objective.line.evidence import Line
from jaxfwi.objective.record import FromFile, Record, checked_traces
from jaxfwi.objective.trend import Profile
from jaxfwi.programs.snapshot import snapshot_of
from jaxfwi.provenance import fingerprint
from jaxfwi.settings import calling_jax, x64_enabled
from jaxfwi.tables import PrintsAsTable, Table
from jaxfwi.waves.simulate import Solver
from jaxfwi.waves.survey_2d import Survey2D, positions_of

_OPTIONAL: Any = None  # lets arguments before `bounds` be left out


@dataclass(frozen=True, eq=False, repr=False)
class Problem(PrintsAsTable):
    """Find the model within `bounds` whose traces best match `observed`.

    The default misfit is φ = ‖d − d_obs‖²/‖d_obs‖², after both have been conditioned alike. With offsets, each of
    the survey's `shots` has its own estimated wavelet, and surface waves are compared by their spectra.

    Attributes:
        observed: (receivers, samples), or what `read_traces` returns, whose traces keep their numbers in the file.
        bounds: the ranges of the layers' values, `GridBounds` for a `Survey2D`, or `Parameters` of your own.
        solver: with offsets, `Reflectivity()`. Otherwise finite differences, unless the method is "grow" or Q is given.
        traces, drop: the (first, last) traces to use, and those to leave out, counted from 1.
        band: (low, high) corners of a zero-phase band-pass, Hz. 0 or infinity leaves a side open.
        normalize: "trace" gives every trace the same energy.
        misfit: "l2", "l1", "envelope", "correlation", or your own `f(modelled, observed)`. That is read now, with the
            values that its variables have now.
        window: (begin, end) in s, or such a pair for each trace.
        weights: one for each trace. They multiply its amplitude.
        gain: the factor by which the data exceed `simulate`'s traces, or "estimate". A simulated plane wave is c/2
            times its pulse, where c is the velocity at the source; so for data as large as the pulse, it is 2/c.
        wavelet_window: (begin, end) in s of an estimated wavelet. By default it is unlimited for a VSP, and
            the direct pulse for surface traces.
        trend: a smooth velocity profile to stay near: a model or a log, which bind shear velocity too if they have it;
            a dict of "depth" and "velocity" or "shear_velocity"; or (depths, P velocities).
        trend_tolerance: the relative error expected of the trend.
        offset_range: with offsets, the (nearest, farthest) to use, m.
        mute: with offsets, arrivals to leave out. Each is a velocity in m/s, such as 340 for the air wave; or
            (velocity, begin, end), for the times from distance/velocity + begin to distance/velocity + end.
        time_power: with offsets, samples are weighted by time to this power; by default 1.5 for reflections, and
            otherwise 0.
        point_sources: in two dimensions, whether the traces were made by points, as recorded ones are. They are then
            converted to what lines would have made. By default it is true if a file's headers show a field record.
        curves: picked dispersion curves, with the traces or in their place. Their errors set their weight.

    >>> import jaxfwi as fwi
    >>> truth = fwi.LayeredModel([2.0, 4.0], [0.5])
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> problem = Problem(fwi.simulate(truth, survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
    >>> problem.evaluate(truth) < 1e-9
    True
    """

    observed: FromFile | ArrayLike | None = None
    survey: Any = _OPTIONAL  # a `Survey` or a `Survey2D`
    bounds: Bounds | GridBounds | Parameters = _OPTIONAL
    solver: Solver | None = None
    _: KW_ONLY
    traces: ArrayLike | None = None
    drop: ArrayLike = ()
    band: ArrayLike | None = None
    normalize: str | None = None
    misfit: str | Callable[..., ArrayLike] = "l2"
    window: ArrayLike | None = None
    weights: ArrayLike | None = None
    gain: float | str = 1.0
    wavelet_window: ArrayLike | None = None
    trend: Profile | None = None
    trend_tolerance: float = 0.03
    offset_range: ArrayLike | None = None
    mute: ArrayLike | Sequence[ArrayLike] | None = None
    time_power: float | None = None
    point_sources: bool | None = field(default=None, metadata={"saved_as_default": False})
    curves: Any = ()  # a `Curve`, or several
    _evidence: Sequence[Evidence] = ()  # a new kind of data can be tried here, before it gets a keyword

    def __post_init__(self) -> None:
        expect("bounds", self.bounds, Bounds, GridBounds, Parameters)
        object.__setattr__(self, "curves", checked_curves(self.curves))
        if self.observed is not None:
            object.__setattr__(self, "observed", checked_traces(self.observed, self.survey))
            if self.point_sources is None and isinstance(self.survey, Survey2D):
                object.__setattr__(self, "point_sources", getattr(self.observed, "point_sources", None))
        elif not self._evidence and not self.curves:
            raise InputError("observed: there are no data. Give the traces and their survey, or curves.")
        for setting in fields(self) if self.observed is None else ():
            given = fingerprint(getattr(self, setting.name)) != fingerprint(setting.default)
            if given and setting.name not in ("bounds", "_evidence", "curves"):
                raise InputError(f"{setting.name}: applies only to traces. Give them as observed, or leave it out.")
        vars(self)["_as_made"] = _fixed(self)
        vars(self)["_built"] = {x64_enabled(): _built_from(self)}  # so that bad input is refused before any search

    def __getstate__(self) -> dict[str, object]:
        """A copy that is sent to another process builds its evidence there."""
        return {name: value for name, value in vars(self).items() if name != "objective"} | {"_built": {}}

    @calling_jax()
    def evaluate(self, model: LayeredModel | GridModel) -> Any:
        """The misfit of a model, or (models,) for a batch. `jax.grad` and `jit` can transform it.

        The solver's grid suits models within the bounds, and may not suit others. A penalty is not included.
        """
        expect("model", model, posed(self).kind)
        return evidence_of(self).misfit(cast(LayeredModel, model))

    @cached_property
    def objective(self) -> Objective:
        """The misfit, with any penalty, as a function of points in the unit cube, for optimisers of other packages."""
        if posed(self).auto:
            raise InputError("objective: with layers='auto' the count of parameters is not fixed. Give a number.")
        warn_if_overridden(self)
        return Objective(partial(posed, self))

    def _table(self) -> Table:
        title = f"Problem: {'up to ' if posed(self).auto else ''}{posed(self).space.dimensions} free parameters"
        return Table(title, ["setting", "value"], list(settings_of(self).items()))


def posed(problem: Problem) -> Posed:
    """What is built from a problem, which it keeps for each of JAX's precisions."""
    built: dict[bool, Posed] = vars(problem)["_built"]
    if x64_enabled() not in built:
        with collecting_warnings():  # they were all given when the problem was made
            built[x64_enabled()] = _built_from(problem)
    return built[x64_enabled()]


def as_made(problem: Problem) -> dict[str, Any]:
    """Those of its fields that the user can still change, as they were when it was made. It is built from these."""
    return vars(problem)["_as_made"]


def _fixed(problem: Problem) -> dict[str, Any]:
    given = {name: value for name, value in vars(problem).items() if name not in ("observed", "_evidence")}
    fixed = {name: deepcopy(value) for name, value in given.items() if isinstance(value, list | dict | np.ndarray)}
    if isinstance(bounds := problem.bounds, Parameters):
        bounds = replace(bounds, model=snapshot_of(bounds.model), penalty=snapshot_of(bounds.penalty))
    return fixed | {"bounds": bounds, "misfit": snapshot_of(problem.misfit)}


def evidence_of(problem: Problem, exact: bool = False) -> Evidence:
    """All its data as one piece of evidence. `exact` asks for a solver with no grid, unless it names its own."""
    evidence = posed(problem).evidence
    return evidence.exact if exact and problem.solver is None else evidence


def warn_if_overridden(problem: Problem) -> None:
    if type(problem).evaluate is not Problem.evaluate or "evaluate" in vars(problem):
        warn(
            f"{type(problem).__name__}.evaluate: searches compile the misfit, and never call this. To add a term, give "
            "the problem fwi.Parameters with a penalty. To compare traces in another way, give it a misfit."
        )


def settings_of(problem: Problem) -> dict[str, object]:
    """The survey and the conditioning, as short text and numbers for a record."""
    return {name: value for name, value in evidence_of(problem).settings.items() if value is not None}


@calling_jax()
def _built_from(problem: Problem) -> Posed:
    with jax.core.eval_context():  # nothing traced may be kept
        own = OwnSpace.of(as_made(problem)["bounds"]) if isinstance(problem.bounds, Parameters) else None
        bounds: Any = own.bounds() if own else problem.bounds
    parts = list(problem._evidence)  # noqa: SLF001
    if isinstance(bounds, GridBounds) != isinstance(problem.survey, Survey2D) or (
        (parts or problem.curves) and isinstance(bounds, GridBounds)
    ):
        raise InputError("bounds: a grid goes with a Survey2D and its traces alone, and layers go with a Survey.")
    if problem.observed is not None:
        given: dict[str, Any] = {each.name: (vars(problem) | as_made(problem))[each.name] for each in fields(Record)}
        parts.insert(0, waveforms_of(Record(**given | {"bounds": bounds})))
    if problem.curves:
        parts.append(curves_of(problem.curves, bounds, parts[0].held if parts else None))
    if not isinstance(line := parts[0], Line):
        return Posed(joined(parts), own or Cube.of(bounds), bounds)
    places = np.hstack(np.split(positions_of(problem.survey), 2))[::-1]  # z and x of every source and receiver
    surveyed = places.min(axis=1), places.max(axis=1)
    posed = Posed(line, own or GridSpace.of(bounds, spacing_for(bounds, line.shots.band[1]), surveyed), bounds)
    line.functions(posed.space)  # which refuses a grid that is too large
    return posed
