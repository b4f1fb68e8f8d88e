"""What a study is about: each problem or test function, with its truth and its starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.grid import GridModel, spacings_of
from jaxfwi.earth.grid_bounds import GridBounds, sea_floor_at
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect, floats, one_of
from jaxfwi.inversion.problem import Problem, posed, settings_of, warn_if_overridden
from jaxfwi.inversion.search import entry_for
from jaxfwi.optimize.functions import TEST_FUNCTIONS, TestFunction
from jaxfwi.optimize.methods import Entry
from jaxfwi.optimize.minimize import Boxed, derivative_free

Label: TypeAlias = int | str | None  # of a problem; None where a study was given only one
_MEAN = "mean_velocity"  # stands in a table for all the cells of a grid
_ROUNDED_UP = 0.05  # the share of the bounds' depth or width by which a true grid may fall short
_CLEARLY_BETTER = 0.5  # the ratio of two misfits
_NEAR_ZERO = 0.1  # of an own unknown's range, if that holds 0: a truth that is smaller counts as this large


@dataclass(frozen=True, eq=False)
class Subject:
    """A problem or a test function, its true parameters, and where runs start. Saved fingerprints hold these names."""

    problem: Problem | TestFunction
    truth: dict[str, float]
    start: Any  # for a problem, a model or a batch with one for each run; for a function, a point
    within: float
    seed: int
    earth: np.ndarray | None = None  # the true velocities of a grid's cells, where each is an unknown

    @classmethod
    def of(cls, problem: object, truth: object, start: object, within: float, seed: int) -> "Subject":
        if isinstance(problem, str):
            problem = TEST_FUNCTIONS[one_of("test function", problem.lower(), TEST_FUNCTIONS)]
        if isinstance(problem, TestFunction):
            count = len(Boxed.of(problem, problem.bounds, vectorized=True).bounds)
            values = floats("truth", problem.optimum if truth is None else truth).ravel()
            if len(values) != count:
                raise InputError(f"truth: expected {count} numbers, got {len(values)}.")
            return cls(problem, {f"x_{i}": value for i, value in enumerate(values.tolist(), 1)}, start, within, seed)
        expect("problem", problem, Problem)
        assert isinstance(problem, Problem)
        warn_if_overridden(problem)
        if not posed(problem).own:
            start = getattr(start, "model", start)
        elif hasattr(start, "parameters"):  # a result, of which only the answer must enter the fingerprint
            start = _true_values("start", start, problem)
        if isinstance(truth, GridModel) and isinstance(problem.bounds, GridBounds) and not truth.batch_shape:
            _check_true_grid(truth, problem, problem.bounds)
        if truth is not None and posed(problem).dense:
            earth = posed(problem).parameterisation.values_at(posed(problem).point_of("truth", truth, inside=False))
            return cls(problem, {_MEAN: float(earth.mean())}, start, within, seed, earth)
        return cls(problem, {} if truth is None else _true_values("truth", truth, problem), start, within, seed)

    @property
    def starts(self) -> int | None:
        """How many starting models were given, if there is one for each run."""
        return self.start.batch_shape[0] if getattr(self.start, "batch_shape", ()) else None

    def start_of(self, run: int) -> Any:
        return self.start[run] if self.starts else self.start

    @property
    def settings(self) -> dict[str, object]:
        return settings_of(self.problem) if isinstance(self.problem, Problem) else {"function": self.problem.name}

    @property
    def own_names(self) -> list[str]:
        """Of its unknowns, unless they are those of layers."""
        if not isinstance(self.problem, Problem) or isinstance(
            posed(self.problem).parameterisation, LayerParameterisation
        ):
            return []
        return [_MEAN] if posed(self.problem).dense else posed(self.problem).parameterisation.names

    @cached_property
    def box(self) -> Boxed:
        assert isinstance(self.problem, TestFunction)
        return Boxed.of(self.problem, self.problem.bounds, vectorized=True)

    def entry(self, method: object) -> Entry:
        if isinstance(self.problem, Problem):
            return entry_for(self.problem, method)
        return derivative_free(method)

    def parameters(self, best: Any) -> dict[str, float]:
        """By name, of a run's best point or model."""
        if isinstance(self.problem, TestFunction):
            return dict(zip(self.truth, self.box.to_model(best).tolist(), strict=True))
        if isinstance(best, LayeredModel):
            return _of_layers(best, self.problem)
        parameterisation = posed(self.problem).parameterisation
        if posed(self.problem).dense:
            return {_MEAN: float(parameterisation.values_at(best).mean())}
        return dict(zip(parameterisation.names, parameterisation.values_at(best).tolist(), strict=True))

    def errors(self, bests: Sequence[Any]) -> np.ndarray:
        """For each point or model, the largest relative error of a parameter: infinite if it has other layers.

        Where every cell of a grid is an unknown, it is their mean relative error.
        """
        if not self.truth or not bests:
            return np.full(len(bests), np.nan)
        true = np.array(list(self.truth.values()))
        if isinstance(self.problem, TestFunction):  # several have their optimum at zero
            return np.max(np.abs(self.box.to_model(np.array(bests)) - true) / np.maximum(np.abs(true), 1), axis=1)
        parameterisation, least = posed(self.problem).parameterisation, np.full(len(true), 1e-300)
        if self.earth is not None:
            return np.asarray(np.abs(parameterisation.values_at(np.array(bests)) / self.earth - 1).mean(axis=1))
        if posed(self.problem).own:
            least += _NEAR_ZERO * np.ptp(parameterisation.ranges, axis=1) * (parameterisation.ranges.prod(axis=1) <= 0)
        if posed(self.problem).auto or any(isinstance(best, LayeredModel) for best in bests):
            each = [self.parameters(best) for best in bests]
            found = np.array([list(one.values()) if one.keys() == self.truth.keys() else true + np.inf for one in each])
        else:
            found = parameterisation.values_at(np.array(bests))
        return np.max(np.abs(found - true) / np.maximum(np.abs(true), least), axis=1)


def subjects_of(problem: object, truth: object, start: object, within: float, seed: int) -> dict[Label, Subject]:
    """Of one problem; or of a list or dict of them, each with its truth."""
    if not isinstance(problem, list | tuple | Mapping):
        return {None: Subject.of(problem, truth, start, within, seed)}
    problems = list(problem.values() if isinstance(problem, Mapping) else problem)
    labels = _labels(problem)
    if isinstance(truth, LayeredModel | GridModel) and truth.batch_shape:
        truth = [truth[i] for i in range(truth.batch_shape[0])]
    truths = _for_each("truth", truth, problem)
    one_each = isinstance(start, list | tuple) and not any(np.isscalar(each) for each in start)
    starts = _for_each("start", start, problem) if one_each else [start] * len(problems)
    subjects: dict[Label, Subject] = {}
    for label, *given in zip(labels, problems, truths, starts, strict=True):
        try:
            subjects[label] = Subject.of(given[0], given[1], given[2], within, seed)
        except InputError as error:
            raise InputError(f"Problem {label!r}: {error}") from None
    if len({bool(subject.truth) for subject in subjects.values()}) > 1:
        raise InputError("truth: some problems have one and some have none. Give one for each, or none at all.")
    return subjects


def _labels(problems: Sequence[object] | Mapping[object, object]) -> Sequence[int | str]:
    """A dict's keys, the names of test functions, or else places in the list, from 0."""
    if not problems:
        raise InputError("problem: the list is empty. Give at least one.")
    if isinstance(problems, Mapping):
        keys = [key.item() if isinstance(key, np.generic) else key for key in problems]
        labels: list[Any] = keys if all(type(key) is int for key in keys) else [str(key) for key in keys]
        if len(set(labels)) < len(labels):
            raise InputError("problem: two of the dict's keys read the same as text. Give each its own name.")
        return labels
    names = [each if isinstance(each, str) else getattr(each, "name", "") for each in problems]
    return names if all(names) and len(set(names)) == len(names) else range(len(problems))


def _for_each(name: str, given: object, problems: Sequence[object] | Mapping[object, object]) -> list[object]:
    if given is None:
        return [None] * len(problems)
    if isinstance(given, Mapping) and isinstance(problems, Mapping):
        if missing := [key for key in problems if key not in given]:
            raise InputError(
                f"{name}: there is none for the problem {missing[0]!r}. Give one under each problem's key."
            )
        return [given[key] for key in problems]
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(listed) != len(problems):
        raise InputError(f"{name}: {len(listed)} given for {len(problems)} problems. List one for each problem.")
    return listed


def _check_true_grid(truth: GridModel, problem: Problem, bounds: GridBounds) -> None:
    """Every cell is scored, so unlike a start, a truth must hold them all. Two rows or columns may stand for all."""
    axes = "A grid's axes are (depth, distance)"
    floor = sea_floor_at(bounds, np.linspace(0, bounds.width)).min()
    needed = np.array([[floor, 0], [bounds.depth, bounds.width]])  # (z, x) of the ground's first and last corner

    def covers(grid: GridModel) -> bool:
        first, last = np.array([grid.z[[0, -1]], grid.x[[0, -1]]]).T
        missed = np.maximum(first - needed[0], needed[1] - last) - spacings_of(grid)
        return bool(((np.array(grid.velocity.shape) <= 2) | (missed <= _ROUNDED_UP * needed[1])).all())

    if not covers(truth):
        raise InputError(
            f"truth: it runs from x = {truth.x[0]:g} to {truth.x[-1]:g} m and z = {truth.z[0]:g} to {truth.z[-1]:g} m, "
            f"but the bounds are {bounds.width:g} m wide and {bounds.depth:g} m deep. {axes}, and its spacing is in "
            "metres: is it transposed, or in km?"
        )
    # A square or a large grid covers the model either way round, and then only the data can tell.
    if covers(turned := GridModel(np.transpose(truth.velocity), truth.spacing, origin=truth.origin)):
        points = np.array([posed(problem).point_of("truth", each, inside=False) for each in (truth, turned)])
        as_given, transposed = posed(problem).functions.values(points.clip(0, 1))
        if transposed < _CLEARLY_BETTER * as_given:
            raise InputError(
                f"truth: it has a misfit of {as_given:.2g}, and of only {transposed:.2g} when it is transposed. "
                f"{axes}: give its transpose."
            )


def _true_values(name: str, given: Any, problem: Problem) -> dict[str, float]:
    """A truth may lie outside the bounds."""
    parameterisation, bounds = posed(problem).parameterisation, posed(problem).bounds
    if not isinstance(parameterisation, LayerParameterisation):
        values = parameterisation.values_at(posed(problem).point_of(name, given, inside=False))
        if isinstance(given, Mapping):  # as they were given, with no rounding
            values = np.array(
                [float(given.get(key, value)) for key, value in zip(parameterisation.names, values, strict=True)]
            )
        return dict(zip(parameterisation.names, values.tolist(), strict=True))
    expect(name, given, LayeredModel)
    if bounds.auto and given.layers > bounds.layers:
        raise InputError(
            f"{name}: it has {given.layers} layers, but the bounds allow {bounds.layers}. Raise max_layers."
        )
    (posed(problem).with_layers(given.layers) if bounds.auto else posed(problem)).point_of(name, given, inside=False)
    return _of_layers(given, problem)


def _of_layers(model: LayeredModel, problem: Problem) -> dict[str, float]:
    layer_parameters = LayerParameterisation.of(top_layers(posed(problem).bounds, model.layers))
    return dict(zip(layer_parameters.names, layer_parameters.values(model).tolist(), strict=True))
