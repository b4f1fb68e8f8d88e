"""What a study is about: each problem or test function, with its truth and its starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError, expect, one_of
from jaxfwi.inversion.problem import Problem, warn_if_overridden
from jaxfwi.optimize.functions import TEST_FUNCTIONS, TestFunction
from jaxfwi.studies.posing import PosedFunction, PosedProblem

Label: TypeAlias = int | str | None  # of a problem; None where a study was given only one


@dataclass(frozen=True, eq=False)
class Subject:
    """A problem or a test function, its true parameters, and where runs start. Saved fingerprints hold these names.

    Attributes:
        truth: by name. It is empty if none was given.
        start: for a problem, a model or a batch with one for each run; for a function, a point.
        earth: the true velocities of a grid's cells, where each is an unknown.
    """

    problem: Problem | TestFunction
    truth: dict[str, float]
    start: Model
    within: float
    seed: int
    earth: np.ndarray | None = None

    @classmethod
    def of(cls, problem: object, truth: object, start: object, within: float, seed: int) -> Self:
        if isinstance(problem, str):
            problem = TEST_FUNCTIONS[one_of("test function", problem.lower(), TEST_FUNCTIONS)]
        if isinstance(problem, TestFunction):
            return cls(problem, PosedFunction(problem).true_values(truth), start, within, seed)
        expect("problem", problem, Problem)
        assert isinstance(problem, Problem)
        warn_if_overridden(problem)
        values, earth = (posed := PosedProblem(problem)).true_values(truth)
        return cls(problem, values, posed.answer_in(start), within, seed, earth)

    @property
    def posed(self) -> PosedProblem | PosedFunction:
        """The one place that asks which of the two it is. It is not kept, since a subject is sent to workers."""
        return PosedProblem(self.problem) if isinstance(self.problem, Problem) else PosedFunction(self.problem)

    @property
    def starts(self) -> int | None:
        """How many starting models were given, if there is one for each run."""
        return next(iter(getattr(self.start, "batch_shape", ())), None)

    def start_of(self, run: int) -> Model:
        return self.start[run] if self.starts else self.start

    def errors(self, bests: Sequence[Model]) -> np.ndarray:
        """For each point or model, the largest relative error of a parameter: infinite if it has other layers.

        Where every cell of a grid is an unknown, it is their mean relative error.
        """
        posed, true = self.posed, np.array(list(self.truth.values()))
        if not self.truth:
            return np.full(len(bests), np.nan)
        if self.earth is not None:
            return np.abs(posed.values_at(np.array(bests)) / self.earth - 1).mean(axis=1)
        if posed.names == list(self.truth) and all(isinstance(best, np.ndarray) for best in bests):
            found = posed.values_at(np.array(bests))
        else:
            each = map(posed.parameters, bests)
            found = np.array([list(one.values()) if one.keys() == self.truth.keys() else true + np.inf for one in each])
        return np.max(np.abs(found - true) / np.maximum(np.abs(true), posed.least_scale), axis=1)


def subjects_of(problem: object, truth: Model, start: object, within: float, seed: int) -> dict[Label, Subject]:
    """Of one problem; or of a list or dict of them, each with its truth."""
    if not isinstance(problem, list | tuple | Mapping):
        return {None: Subject.of(problem, truth, start, within, seed)}
    problems = dict(problem if isinstance(problem, Mapping) else enumerate(problem))

    def for_each(name: str, given: object) -> list[object]:
        if given is None:
            return [None] * len(problems)
        if isinstance(given, Mapping) and isinstance(problem, Mapping):
            for key in problems.keys() - given.keys():
                raise InputError(f"{name}: there is none for the problem {key!r}. Give one under each problem's key.")
            return [given[key] for key in problems]
        listed = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        if len(listed) != len(problems):
            raise InputError(f"{name}: {len(listed)} given for {len(problems)} problems. List one for each problem.")
        return listed

    labels, batch = _labels(problem), getattr(truth, "batch_shape", ())
    truths = for_each("truth", [truth[i] for i in range(batch[0])] if batch else truth)
    one_each = isinstance(start, list | tuple) and not any(map(np.isscalar, start))
    starts = for_each("start", start) if one_each else [start] * len(problems)
    subjects = {}
    for label, given in zip(labels, zip(problems.values(), truths, starts, strict=True), strict=True):
        try:
            subjects[label] = Subject.of(*given, within, seed)
        except InputError as error:
            raise InputError(f"Problem {label!r}: {error}") from None
    if len({bool(subject.truth) for subject in subjects.values()}) > 1:
        raise InputError("truth: some problems have one and some have none. Give one for each, or none at all.")
    return subjects


def _labels(problems: Sequence[object] | Mapping[object, object]) -> Sequence[Label]:
    """A dict's keys, the names of test functions, or else places in the list, from 0."""
    if not problems:
        raise InputError("problem: the list is empty. Give at least one.")
    if not isinstance(problems, Mapping):
        names = [each if isinstance(each, str) else getattr(each, "name", "") for each in problems]
        return names if all(names) and len(set(names)) == len(names) else range(len(problems))
    numbers = [int(key) for key in problems if isinstance(key, int | np.integer) and not isinstance(key, bool)]
    if len(numbers) == len(problems):
        return numbers
    if len(set(names := list(map(str, problems)))) < len(names):
        raise InputError("problem: two of the dict's keys read the same as text. Give each its own name.")
    return names
