"""A problem and a test function, posed alike: how a study searches each, and names and scores what it finds."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import sea_floor_at
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel, arrays_of
from jaxfwi.earth.protocols import Model
from jaxfwi.earth.solid_parameterisation import SHEAR, SolidParameterisation
from jaxfwi.errors import InputError, expect, floats
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.problem import Problem, posed, settings_of
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.search import Search, entry_for
from jaxfwi.inversion.verdict import ending_of, verdict_on
from jaxfwi.objective.findings import Status
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.functions import TestFunction
from jaxfwi.optimize.methods import HYBRID, Entry, begin
from jaxfwi.optimize.minimize import Boxed, derivative_free, minimize
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Objective
from jaxfwi.resuming.store import Row

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MEAN = "mean_velocity"  # stands in a table for all the cells of a grid
_ROUNDED_UP = 0.05  # the share of the bounds' depth or width by which a true grid may fall short
_CLEARLY_BETTER = 0.5  # the ratio of two misfits
_NEAR_ZERO = 0.1  # of an own unknown's range, if that holds 0: a truth that is smaller counts as this large


class Contestant(NamedTuple):
    """One method with its options, ready for the driver.

    Attributes:
        begin: makes a run from its seed and its start.
        objective, gradient: as `drive` takes them.
        ending: the status and the message of a run that has ended.
        rehearsed: the objective of a run that is thrown away.
    """

    begin: Callable[[int, Model], Run]
    objective: Objective
    gradient: Objective | None
    ending: Callable[[Run], tuple[Status, str]]
    rehearsed: Objective


class PosedFunction:
    """It has the members of `PosedProblem`, which says what they mean."""

    unknowns: Sequence[str] = ()
    least_scale = 1.0  # several have their optimum at zero
    samples = 1
    default_method = HYBRID

    def __init__(self, function: TestFunction) -> None:
        self._function, self._box = function, Boxed.of(function, function.bounds, vectorized=True)
        self.names = [f"x_{i + 1}" for i in range(len(self._box.bounds))]
        self.settings, self.values_at, self.entry = {"function": function.name}, self._box.to_model, derivative_free

    def true_values(self, truth: object) -> dict[str, float]:
        values = floats("truth", self._function.optimum if truth is None else truth).ravel()
        if len(values) != len(self.names):
            raise InputError(f"truth: expected {len(self.names)} numbers, got {len(values)}.")
        return _named(self.names, values)

    def parameters(self, best: np.ndarray) -> dict[str, float]:
        return _named(self.names, self.values_at(best))

    def contestant(self, method: object, given: Row) -> Contestant:
        box, steps, options = self._box, self.entry(method).steps, Options.of(given)

        def begun(seed: int, start: Model) -> Run:
            return begin(steps, options, box.dimensions, seed, None if start is None else box.from_model(start), False)

        def ending(run: Run) -> tuple[Status, str]:
            """The optimiser's own, since there are no data by which to judge it."""
            assert run.stop
            return Status.CONVERGED if run.stop.converged else Status.UNFINISHED, run.stop.message

        # The function has nothing to compile, and may count its calls.
        return Contestant(begun, box, None, ending, rehearsed=lambda points: points.sum(axis=1))

    def alone(self, method: object, seed: int, start: Model, options: Row) -> tuple["OptimizeResult", float]:
        found = minimize(self._function, self._box.bounds, method, seed=seed, vectorized=True, x0=start, **options)
        return found, found.fun


class PosedProblem:
    """What a study reads from a problem's `Posed`.

    Attributes:
        names: the columns that hold what a run found.
        unknowns: the same, unless they are those of layers, which tables know by their names.
        least_scale: a true value that is smaller counts as this large, in a relative error.
        samples: the count of values in its data.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._posed = problem, (built := posed(problem))
        parameterisation = built.parameterisation
        self._layered = built.kind is LayeredModel and not built.own
        self.names = [_MEAN] if built.dense else parameterisation.names
        self.unknowns = [] if self._layered else self.names
        self.settings = settings_of(problem)
        self.samples, self.default_method = built.data_term.forward.size, built.method
        self.least_scale = np.array(1e-300)
        if built.own:
            low, high = parameterisation.ranges.T
            self.least_scale = self.least_scale + _NEAR_ZERO * (high - low) * (low * high <= 0)

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """The unknowns in their own units. Of every cell of a solid, only the shear velocities are scored."""
        values = (unknowns := self._posed.parameterisation).values_at(points)
        if isinstance(unknowns, SolidParameterisation) and unknowns.dense:
            return values[..., unknowns.fields[SHEAR].axes.ravel()]
        return values

    def entry(self, method: object) -> Entry:
        return entry_for(self._problem, method)

    def true_values(self, truth: Model) -> tuple[dict[str, float], np.ndarray | None]:
        """By name; and if each cell of a grid is an unknown, their velocities. A truth may lie outside the bounds."""
        built = self._posed
        if truth is None:
            return {}, None
        if self._layered:
            expect("truth", truth, LayeredModel)
            if built.auto and truth.layers > (most := built.bounds.layers):
                raise InputError(f"truth: it has {truth.layers} layers, but the bounds allow {most}. Raise max_layers.")
            (built.with_layers(truth.layers) if built.auto else built).point_of("truth", truth, inside=False)
            return self.parameters(truth), None
        if isinstance(truth, GridModel) and built.kind is GridModel and not built.own and not truth.batch_shape:
            self._check_true_grid(truth)
        point = built.point_of("truth", truth, inside=False)
        values = self.parameters(point)
        if isinstance(truth, Mapping):  # as they were given, with no rounding
            values = {name: float(truth.get(name, value)) for name, value in values.items()}
        return values, self.values_at(point) if built.dense else None

    def answer_in(self, start: object) -> Model:
        """Of a result, only the answer may enter a study's fingerprint."""
        if isinstance(start, Result) and self._posed.own:
            return self.parameters(self._posed.point_of("start", start, inside=False))
        return getattr(start, "model", start)

    def parameters(self, best: Model) -> dict[str, float]:
        """By name, of a run's best point, or of the layers that it grew."""
        if isinstance(best, LayeredModel):
            layers = LayerParameterisation.of(top_layers(self._posed.bounds, best.layers))
            return _named(layers.names, layers.values(best))
        values = self.values_at(best)
        return _named(self.names, values.mean(keepdims=True) if self._posed.dense else values)

    def contestant(self, method: object, given: Row) -> Contestant:
        search = Search.of(self._problem, self.entry(method), given)
        values, gradients = search.posed.functions

        def ending(run: Run) -> tuple[Status, str]:
            return ending_of(run, verdict_on(search.posed, [run]))

        return Contestant(lambda seed, start: search.begin(seed, start, False), values, gradients, ending, values)

    def alone(self, method: object, seed: int, start: Model, options: Row) -> tuple[Result, float]:
        """One run with its whole history, and its misfit."""
        result = invert(self._problem, method, seed=seed, start=start, **options)
        return result, result.misfit

    def _check_true_grid(self, truth: GridModel) -> None:
        """A start need only reach the survey, but every cell is scored. Two rows or columns may stand for all."""
        built, axes = self._posed, "A grid's axes are (depth, distance)"
        corner = np.array([depth := built.bounds.depth, width := built.bounds.width])
        top = sea_floor_at(built.bounds, np.linspace(0, width)).min()

        def covers(grid: GridModel) -> bool:
            first, last = np.array([grid.z[[0, -1]], grid.x[[0, -1]]]).T
            missed = np.maximum(first - [top, 0], corner - last) - spacings_of(grid)
            return all((np.array(grid.velocity.shape) <= 2) | (missed <= _ROUNDED_UP * corner))

        if not covers(truth):
            raise InputError(
                f"truth: it runs from x = {truth.x[0]:g} to {truth.x[-1]:g} m and z = {truth.z[0]:g} to "
                f"{truth.z[-1]:g} m, but the bounds are {width:g} m wide and {depth:g} m deep. {axes}, and its "
                "spacing is in metres: is it transposed, or in km?"
            )
        # A square or a large grid covers the model either way round, and then only the data can tell.
        if covers(
            turned := GridModel(
                spacing=truth.spacing, origin=truth.origin, **{name: a.T for name, a in arrays_of(truth).items()}
            )
        ):
            points = [built.point_of("truth", each, inside=False) for each in (truth, turned)]
            as_given, transposed = built.functions.values(np.clip(points, 0, 1))
            if transposed < _CLEARLY_BETTER * as_given:
                raise InputError(
                    f"truth: it has a misfit of {as_given:.2g}, and of only {transposed:.2g} when it is transposed. "
                    f"{axes}: give its transpose."
                )


def _named(names: list[str], values: np.ndarray) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
