"""What a study runs, and the running of one block of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect, floats, one_of
from jaxfwi.inversion.problem import Problem
from jaxfwi.inversion.search import Search, entry_for, like_bounds
from jaxfwi.optimize.driver import INTERRUPTED, Run, drive
from jaxfwi.optimize.functions import TEST_FUNCTIONS, TestFunction
from jaxfwi.optimize.methods import Entry, begin, is_optax, seed_of
from jaxfwi.optimize.minimize import Boxed, derivative_free
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Objective
from jaxfwi.settings import one_blas_thread
from jaxfwi.studies.ledger import Row
from jaxfwi.timing import timing_compilation

_BRIEF = {"iterations": 2, "simplex_iterations": 1, "starts": 1, "max_evaluations": 500}
_SAVE_EVERY = 2.0  # s


@dataclass(frozen=True, eq=False)
class Case:
    """One method with one swarm size. Saved fingerprints hold this class's name and fields, and `Subject`'s."""

    label: str
    method: object
    options: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Prepared:
    """A case that is ready for the driver."""

    begin: Callable[[int, int], Run]  # from a run's number and seed
    parameters: Callable[[Run], dict[str, float]]
    objective: Objective
    gradient: Objective | None = None


@dataclass(frozen=True, eq=False)
class Subject:
    """What is studied: a problem or a test function, its true parameters, and where runs start."""

    problem: Problem | TestFunction
    truth: dict[str, float]
    start: Any  # for a problem, a model or a batch with one for each run; for a function, a point
    within: float
    seed: int

    @classmethod
    def of(cls, problem: object, truth: object, start: object, within: float, seed: int) -> "Subject":
        if isinstance(problem, str):
            problem = TEST_FUNCTIONS[one_of("test function", problem.lower(), TEST_FUNCTIONS)]
        if isinstance(problem, TestFunction):
            count = len(Boxed.of(problem, problem.bounds, vectorized=True).bounds)
            values = floats("truth", problem.optimum if truth is None else truth).ravel()
            if len(values) != count:
                raise InputError(f"truth: expected {count} numbers, got {len(values)}.")
            return cls(problem, _numbered(values), start, within, seed)
        expect("problem", problem, Problem)
        assert isinstance(problem, Problem)
        named = {}
        if truth is not None:
            expect("truth", truth, LayeredModel)
            assert isinstance(truth, LayeredModel)
            bounds = top_layers(problem.bounds, truth.layers) if problem.bounds.auto else problem.bounds
            named = _named(like_bounds("truth", truth, bounds), problem)
        return cls(problem, named, getattr(start, "model", start), within, seed)

    @property
    def starts(self) -> int | None:
        """How many starting models were given, if there is one for each run."""
        batch = isinstance(self.start, LayeredModel) and self.start.batch_shape
        return len(self.start.velocity) if batch else None

    def entry(self, method: object, options: Mapping[str, object]) -> Entry:
        if isinstance(self.problem, Problem):
            return entry_for(self.problem, method, options)
        return derivative_free(method)

    def prepare(self, case: Case) -> Prepared:
        entry, problem = self.entry(case.method, case.options), self.problem
        if isinstance(problem, Problem):
            search = Search.of(problem, entry, case.options)
            return Prepared(
                lambda run, seed: search.begin(seed, self.start[run] if self.starts else self.start, history=False),
                lambda run: _named(search.model(run), problem),
                *search.functions,
            )
        box, options = Boxed.of(problem, problem.bounds, vectorized=True), Options.of(case.options)
        point = None if self.start is None else box.encode(self.start)
        return Prepared(
            lambda run, seed: begin(entry.steps, options, box.dimensions, seed, point, history=False),
            lambda run: _numbered(box.decode(run.best)),
            box,
        )

    def succeeded(self, found: dict[str, float]) -> bool | None:
        """Whether every parameter is `within` the truth. Several test functions have their optimum at zero."""
        if not self.truth:
            return None
        floor = 1.0 if isinstance(self.problem, TestFunction) else 0.0
        return found.keys() == self.truth.keys() and all(
            abs(found[name] - true) <= self.within * max(abs(true), floor) for name, true in self.truth.items()
        )


class Block(NamedTuple):
    """Some runs of one case, by their numbers from 0."""

    case: Case
    numbers: Sequence[int]


def rows_of(subject: Subject, block: Block) -> list[Row]:
    """Run a block to its end."""
    rows: list[Row] = []
    run_block(subject, block, rows.extend)
    return rows


def run_block(subject: Subject, block: Block, keep: Callable[[list[Row]], None]) -> None:
    """Advance these runs together. Finished ones go to `keep` every few seconds, and before any interrupt."""
    case, numbers = block
    prepared = subject.prepare(case)
    _warm_up(subject, case)
    live = {number: prepared.begin(number, seed_of(subject.seed, number)) for number in numbers}
    last = perf_counter()

    def flush(wait: float = _SAVE_EVERY) -> None:
        nonlocal last
        if perf_counter() - last >= wait:
            done = [number for number, run in live.items() if run.stop not in (None, INTERRUPTED)]
            if done:
                keep([_row(subject, case, prepared, number, live[number]) for number in done])
            for number in done:
                del live[number]
            last = perf_counter()

    try:
        with one_blas_thread(), timing_compilation():
            drive(list(live.values()), prepared.objective, prepared.gradient, flush)
    finally:
        flush(wait=0)


def _warm_up(subject: Subject, case: Case) -> None:
    """A brief run that is thrown away, so that compiling and importing are charged to no run's time."""
    if isinstance(case.method, str) or is_optax(case.method):
        brief = subject.prepare(replace(case, options={**case.options, **_BRIEF}))
        objective = brief.objective if isinstance(subject.problem, Problem) else lambda points: points.sum(axis=1)
        drive([brief.begin(0, 0)], objective, brief.gradient)


def _row(subject: Subject, case: Case, prepared: Prepared, number: int, run: Run) -> Row:
    assert run.stop
    found, phases = prepared.parameters(run), run.phases
    return {
        "method": case.label,
        "particles": case.options["particles"],
        "run": number,
        "success": subject.succeeded(found if run.value < np.inf else {}),
        "evaluations": run.evaluations,
        "gradient_evaluations": sum(phase.gradient_evaluations for phase in phases.values()),
        "seconds": sum(phase.seconds for phase in phases.values()),
        "misfit": run.value if run.value < np.inf else None,
        **found,
        "seed": seed_of(subject.seed, number),
        "converged": run.stop.converged,
        "message": run.stop.message,
        "handover": run.handover or "",
        **{f"evaluations_{name}": phase.evaluations for name, phase in phases.items()},
        **{f"seconds_{name}": phase.seconds for name, phase in phases.items()},
    }


def _named(model: LayeredModel, problem: Problem) -> dict[str, float]:
    cube = Cube.of(top_layers(problem.bounds, model.layers))
    return dict(zip(cube.names, cube.values(model).tolist(), strict=True))


def _numbered(values: np.ndarray) -> dict[str, float]:
    return {f"x_{i}": value for i, value in enumerate(values.tolist(), 1)}
