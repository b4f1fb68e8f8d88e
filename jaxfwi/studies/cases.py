"""What a study runs, and the running of one block of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from json import dumps
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from jaxfwi.inversion.problem import Problem
from jaxfwi.inversion.search import Search
from jaxfwi.optimize.driver import INTERRUPTED, Run, drive
from jaxfwi.optimize.methods import begin, seed_of
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Objective
from jaxfwi.programs.timing import timing_compilation
from jaxfwi.settings import one_blas_thread
from jaxfwi.studies import histories
from jaxfwi.studies.ledger import Row
from jaxfwi.studies.subjects import Label, Subject

_BRIEF = {"iterations": 2, "simplex_iterations": 1, "starts": 1, "max_evaluations": 500, "restarts": False}
_SAVE_EVERY = 2.0  # s


@dataclass(frozen=True, eq=False)
class Case:
    """One method with one swarm size. Saved fingerprints hold this class's name and fields."""

    label: str
    method: object
    options: Mapping[str, Any]


class Prepared(NamedTuple):
    """A case that is ready for the driver. `begin` takes a run's number and seed."""

    begin: Callable[[int, int], Run]
    objective: Objective
    gradient: Objective | None = None


class Block(NamedTuple):
    """Some runs of one case on one problem, by their numbers from 0. `warm` says that its like has run here before."""

    problem: Label
    case: Case
    numbers: Sequence[int]
    warm: bool


def prepare(subject: Subject, case: Case) -> Prepared:
    entry = subject.entry(case.method)
    if isinstance(subject.problem, Problem):
        search = Search.of(subject.problem, entry, case.options)
        return Prepared(
            lambda run, seed: search.begin(seed, subject.start_of(run), history=False), *search.posed.functions
        )
    box, options = subject.box, Options.of(case.options)
    point = None if subject.start is None else box.from_model(subject.start)
    return Prepared(lambda run, seed: begin(entry.steps, options, box.dimensions, seed, point, history=False), box)


def rows_of(subjects: Mapping[Label, Subject], block: Block) -> list[Row]:
    """Run a block to its end, in a process that may not have run its like."""
    rows: list[Row] = []
    run_block(subjects, block._replace(warm=False), rows.extend)
    return rows


def run_block(subjects: Mapping[Label, Subject], block: Block, keep: Callable[[list[Row]], None]) -> None:
    """Advance these runs together. Finished ones go to `keep` every few seconds, and before any interrupt."""
    subject = subjects[block.problem]
    prepared = prepare(subject, block.case)
    if not block.warm:
        _warm_up(subject, block.case)
    live = {number: prepared.begin(number, seed_of(subject.seed, number)) for number in block.numbers}
    last = perf_counter()

    def flush(wait: float = _SAVE_EVERY) -> None:
        nonlocal last
        if perf_counter() - last >= wait:
            done = [number for number, run in live.items() if run.stop not in (None, INTERRUPTED)]
            if done:
                keep([_row(subject, block, number, live[number]) for number in done])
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
    if subject.entry(case.method).uses is not None:  # the user's own code may count its calls
        brief = prepare(subject, replace(case, options={**case.options, **_BRIEF}))
        objective = brief.objective if isinstance(subject.problem, Problem) else lambda points: points.sum(axis=1)
        drive([brief.begin(0, 0)], objective, brief.gradient)


def _row(subject: Subject, block: Block, number: int, run: Run) -> Row:
    assert run.stop
    phases, history = run.phases, histories.compact(run, subject)
    error = history[-1][-1] if run.value < np.inf else np.inf
    return {
        **({} if block.problem is None else {"problem": block.problem}),
        "method": block.case.label,
        "particles": block.case.options["particles"],
        "run": number,
        "success": error <= subject.within if subject.truth else None,
        "evaluations": run.evaluations,
        "gradient_evaluations": sum(phase.gradient_evaluations for phase in phases.values()),
        "seconds": sum(phase.seconds for phase in phases.values()),
        "misfit": run.value if run.value < np.inf else None,
        **subject.parameters(run.best),
        "seed": seed_of(subject.seed, number),
        "converged": run.stop.converged,
        "message": run.stop.message,
        "handover": run.handover or "",
        "cost": run.cost,
        "restarts": run.restarts,
        **({"error": error} if subject.truth else {}),
        **{f"evaluations_{name}": phase.evaluations for name, phase in phases.items()},
        **{f"seconds_{name}": phase.seconds for name, phase in phases.items()},
        **{f"notes_{name}": dumps(note) if isinstance(note, list | dict) else note for name, note in run.notes.items()},
        "history": history,
    }
