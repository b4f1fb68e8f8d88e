"""An inversion problem: the models that its bounds allow, and the data that they must explain."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds
from jaxfwi.earth.grid_parameterisation import GridParameterisation, spacing_for
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.own_parameterisation import OwnParameterisation, parameterised
from jaxfwi.earth.parameters import Parameters
from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.earth.solid_parameterisation import SolidParameterisation
from jaxfwi.errors import InputError, collecting_warnings, expect, warn
from jaxfwi.inversion.objective import Objective
from jaxfwi.inversion.polish import POLISH
from jaxfwi.inversion.posed import Posed, added
from jaxfwi.objective.curves.curve import checked_curves
from jaxfwi.objective.curves.term import curves_of
from jaxfwi.objective.joint import joined
from jaxfwi.objective.kinds import term_of_traces, traces_in_use
from jaxfwi.objective.observations import Observations, term_of
from jaxfwi.objective.record import Record, checked_traces, is_own
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.methods import GAUSS_NEWTON, GROW, HYBRID, TWO_GRID, chain
from jaxfwi.programs.snapshot import snapshot_of
from jaxfwi.programs.user_function import UserFunction
from jaxfwi.provenance import fingerprint
from jaxfwi.pytrees import batch_of_one
from jaxfwi.settings import calling_jax, is_traced, x64_enabled
from jaxfwi.tables import PrintsAsTable, Table
from jaxfwi.waves.survey_2d import Survey2D, positions_of

_EXAMPLES = 32  # models, of which a user's function must give finite values for one
_ROWS_WITH_NO_WAVES = 24  # of a grid, where no wavelength sets its spacing
# The paper's hybrid finds the valley, and Gauss-Newton its floor. A penalty may be no sum of squares, and not smooth.
_FOR_ANY_DATA = chain({"method": HYBRID, "simplex_iterations": 100}, GAUSS_NEWTON.name)
_FOR_A_PENALTY = chain(_FOR_ANY_DATA, POLISH)
_OPTIONAL: Any = None  # lets arguments before `bounds` be left out


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Record, PrintsAsTable):
    """Find the model within `bounds` whose traces best match `observed`.

    The default misfit is φ = ‖d − d_obs‖²/‖d_obs‖², after both have been conditioned alike. With offsets, each of
    the survey's `shots` has its own estimated wavelet, and surface waves are compared by their spectra.

    Attributes:
        observed: (receivers, samples), or what `read_traces` returns, whose traces keep their numbers in the file.
        bounds: the ranges of the layers' values, `GridBounds` for a `Survey2D`, or `Parameters` of your own.
        solver: with offsets, `Reflectivity()`. Otherwise finite differences, unless the method is "grow" or Q is given.
            Or your own `f(model, survey)`, in JAX or NumPy, which returns the traces as `simulate` would. They are
            conditioned and compared as ours are. With an unknown wavelet, its survey has a Ricker wavelet as a probe.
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
        observations: any `Observations` of your own, with the traces and curves or in their place. Each set is
            weighted by its errors, or by the noise that is estimated for it.
        penalty: maps one model to a number, which is added to the misfit. It may be JAX or NumPy.

    >>> import jaxfwi as fwi
    >>> truth = fwi.LayeredModel([2.0, 4.0], [0.5])
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> problem = Problem(fwi.simulate(truth, survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
    >>> problem.evaluate(truth) < 1e-9
    True
    """

    bounds: Bounds | GridBounds | Parameters = _OPTIONAL
    _: KW_ONLY
    curves: Any = ()  # a `Curve`, or several
    observations: Observations | Sequence[Observations] = ()
    penalty: Callable[..., ArrayLike] | None = None

    def __post_init__(self) -> None:
        expect("bounds", self.bounds, Bounds, GridBounds, Parameters)
        object.__setattr__(self, "curves", checked_curves(self.curves))
        object.__setattr__(self, "observations", _checked_observations(self.observations))
        if not callable(self.penalty or len):
            raise InputError(f"penalty: expected a function of one model, got {self.penalty!r:.60}.")
        if self.observed is not None:
            object.__setattr__(self, "observed", checked_traces(self.observed, self.survey))
            if self.point_sources is None and isinstance(self.survey, Survey2D):
                object.__setattr__(self, "point_sources", getattr(self.observed, "point_sources", None))
        elif not self.observations and not self.curves:
            raise InputError("observed: there are no data. Give the traces and their survey, curves or observations.")
        for setting in fields(self) if self.observed is None else ():
            given = fingerprint(getattr(self, setting.name)) != fingerprint(setting.default)
            if given and setting.name not in ("bounds", "curves", "observations", "penalty"):
                raise InputError(f"{setting.name}: applies only to traces. Give them as observed, or leave it out.")
        vars(self)["_as_made"] = _fixed(self)
        vars(self)["_built"] = {x64_enabled(): _built_from(self)}  # so that bad input is refused before any search

    def __getstate__(self) -> dict[str, object]:
        """A copy that is sent to another process builds its data terms there."""
        return {name: value for name, value in vars(self).items() if name != "objective"} | {"_built": {}}

    @calling_jax()
    def evaluate(self, model: Model) -> Any:
        """The misfit of a model, or (models,) for a batch. `jax.grad` and `jit` can transform it.

        The solver's grid suits models within the bounds, and may not suit others. A penalty is not included.
        """
        built = posed(self)
        if built.kind is not dict:
            expect("model", model, built.kind)
        elif not is_traced(model):
            model = built.parameterisation.to_model(built.point_of("model", model, inside=False))
        if getattr(model, "batch_shape", ()):
            return built.data_term.forward.misfit(model)
        (misfit,) = built.data_term.forward.misfit(batch_of_one(model))
        return misfit if is_traced(model) else float(misfit)

    @cached_property
    def objective(self) -> Objective:
        """The misfit, with any penalty, as a function of points in the unit cube, for optimisers of other packages."""
        if posed(self).auto:
            raise InputError("objective: with layers='auto' the count of parameters is not fixed. Give a number.")
        warn_if_overridden(self)
        return Objective(partial(posed, self))

    def _table(self) -> Table:
        title = (
            f"Problem: {'up to ' if posed(self).auto else ''}{posed(self).parameterisation.dimensions} free parameters"
        )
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
    given = {name: value for name, value in vars(problem).items() if name != "observed"}
    fixed = {name: deepcopy(value) for name, value in given.items() if isinstance(value, list | dict | np.ndarray)}
    if isinstance(bounds := problem.bounds, Parameters):
        bounds = replace(bounds, model=snapshot_of(bounds.model), penalty=snapshot_of(bounds.penalty))
    listed = _checked_observations(problem.observations)
    observations = tuple(replace(each, forward=snapshot_of(each.forward)) for each in listed)
    functions = {name: snapshot_of(getattr(problem, name)) for name in ("misfit", "penalty")}
    functions |= {"solver": snapshot_of(problem.solver)} if is_own(problem.solver) else {}
    return fixed | functions | {"bounds": bounds, "observations": observations}


def _checked_observations(given: object) -> tuple[Observations, ...]:
    listed = [given] if isinstance(given, Observations) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(each, Observations) for each in listed):
        raise InputError(f"observations: expected a list of fwi.Observations, got {given!r:.60}.")
    names = [each.name for each in listed if each.name]
    if len(set(names)) < len(names) or set(names) & {"the traces", "the shots", "the curves"}:
        raise InputError(f"observations: two sets of data have one name, among {names}. Give each its own.")
    return tuple(listed)


def data_term_of(problem: Problem, exact: bool = False) -> DataTerm:
    """All its data as one term. `exact` asks for a solver with no grid, unless it names its own."""
    data_term = posed(problem).data_term
    return data_term.exact if exact and problem.solver is None else data_term


def warn_if_overridden(problem: Problem) -> None:
    if type(problem).evaluate is not Problem.evaluate or "evaluate" in vars(problem):
        warn(
            f"{type(problem).__name__}.evaluate: searches compile the misfit, and never call this. To add a term, give "
            "the problem a penalty or observations. To compare traces in another way, give it a misfit."
        )


def settings_of(problem: Problem) -> dict[str, object]:
    """The survey and the conditioning, as short text and numbers for a record."""
    penalty = problem.penalty or getattr(problem.bounds, "penalty", None)
    settings = {**data_term_of(problem).settings, "penalty": penalty and getattr(penalty, "__name__", "your function")}
    return {name: value for name, value in settings.items() if value is not None}


@calling_jax()
def _built_from(problem: Problem) -> Posed:
    """The one place that asks which kind of problem it is."""
    made = vars(problem) | as_made(problem)
    bounds, own = made["bounds"], isinstance(problem.bounds, Parameters)
    parameterisation: Parameterisation
    own_penalty = None
    if own:
        with jax.core.eval_context():  # nothing traced may be kept
            if bounds.penalty:
                unknowns = OwnParameterisation.of(bounds)
                own_penalty = added(UserFunction("penalty", bounds.penalty, _examples(unknowns), ()), unknowns)
            parameterisation, bounds = parameterised(bounds)
    kind = {Bounds: LayeredModel, GridBounds: GridModel}.get(type(bounds), dict)
    if kind is dict and (problem.observed is not None or problem.curves):
        raise InputError("bounds: traces and curves are of an earth. Give the Parameters a model that makes one.")
    if (problem.observed is not None and (kind is GridModel) != isinstance(problem.survey, Survey2D)) or (
        problem.curves and kind is GridModel
    ):
        raise InputError("bounds: a grid goes with a Survey2D and no curves, and layers go with a Survey.")

    if kind is GridModel and bounds.shear_velocity is not None and bounds.elevation is None:
        bounds = replace(bounds, elevation=_relief_of(problem))
    traces, parts = None, []
    if problem.observed is not None:
        traces = traces_in_use(Record(**{each.name: made[each.name] for each in fields(Record)} | {"bounds": bounds}))
    if not own:
        parameterisation = _of_grid(problem, bounds, traces) if kind is GridModel else LayerParameterisation.of(bounds)
    if traces:
        parts.append(term_of_traces(traces, partial(_examples, parameterisation)))
    if is_line := kind is GridModel and traces and not is_own(problem.solver):
        parts[0].forward.functions(parameterisation)  # which refuses a grid that is too large
    if problem.curves:
        parts.append(
            curves_of(problem.curves, bounds, getattr(parts[0].forward, "held", None) if parts else None).as_term()
        )

    auto, dense = getattr(bounds, "auto", False), getattr(parameterisation, "dense", False)
    parts += _of_observations(made["observations"], parameterisation, bounds, parts, dense)
    data_term = joined(parts)
    if auto and not data_term.resolution.divisible:
        raise InputError(
            "bounds: with layers='auto', forward must take any number of layers, and give the same values when a layer "
            "is divided in two. Yours does not, so give a number of layers."
        )
    penalty = made["penalty"] and UserFunction("penalty", made["penalty"], _examples(parameterisation), ())
    if kind is LayeredModel and not own and data_term.resolution.divisible:
        method: object = GROW.name
    elif kind is GridModel and not own and (is_line or dense):
        method = TWO_GRID.name if is_line else "lbfgs"
    else:
        method = _FOR_A_PENALTY if penalty or (own_penalty and problem.observations) else _FOR_ANY_DATA
        method = method if penalty or problem.observations or is_own(problem.solver) else HYBRID
    return Posed(data_term, parameterisation, bounds, kind, own, auto, dense, penalty, method, own_penalty)


def _relief_of(problem: Problem) -> np.ndarray | None:
    """That which a file of traces gives, at the survey's distances."""
    if (points := getattr(problem.observed, "elevation", None)) is None:
        return None
    return points - [np.median(vars(problem.observed)["receiver_positions"] - positions_of(problem.survey)[2]), 0]


def _of_grid(problem: Problem, bounds: GridBounds, shots: Selection | None) -> Parameterisation:
    if bounds.shear_velocity is not None:
        wavelength = bounds.shear_velocity[0] / shots.band[1] if shots else bounds.depth / 8
        love = bool(shots and shots.survey.sensor == "transverse")
        return SolidParameterisation.of(bounds, wavelength, getattr(shots, "interval", 0), love)
    if not shots:
        return GridParameterisation.of(bounds, bounds.depth / _ROWS_WITH_NO_WAVES)
    places = np.hstack(np.split(positions_of(problem.survey), 2))[::-1]  # z and x of every source and receiver
    surveyed = places.min(axis=1), places.max(axis=1)
    return GridParameterisation.of(bounds, spacing_for(bounds, shots.band[1]), surveyed)


def _of_observations(
    listed: Sequence[Observations],
    parameterisation: Parameterisation,
    bounds: object,
    ours: list[DataTerm],
    dense: bool,
) -> Iterator[DataTerm]:
    beside = ours[0].resolution if ours else None
    for number, each in enumerate(listed, 1):
        name = each.name or (f"observations {number}" if len(listed) > 1 else "the observations")
        if each.error is None and each.values.size <= parameterisation.dimensions and not dense:
            raise InputError(
                f"error: {parameterisation.dimensions} unknowns may fit the {each.values.size} values of {name} "
                "exactly, which would leave nothing to estimate the noise from. Give their error."
            )
        yield each._refined(term_of(each, name, _examples(parameterisation), bounds, beside))  # noqa: SLF001


def _examples(parameterisation: Parameterisation) -> Model:
    """A batch on which to try a user's function. The first is near the middle of the ranges, but has no ties."""
    points = np.random.default_rng(0).random((_EXAMPLES, parameterisation.dimensions))
    points[0] = 0.3 + 0.4 * points[0]
    return parameterisation.to_model(points)
