"""What a study runs, and the running of one batch of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from json import dumps
from time import perf_counter
from typing import NamedTuple

import numpy as np

from jaxfwi.objective.findings import Status
from jaxfwi.optimize.driver import INTERRUPTED, Run, drive
from jaxfwi.optimize.methods import seed_of
from jaxfwi.programs.timing import timing_compilation
from jaxfwi.resuming.store import Row
from jaxfwi.settings import one_blas_thread
from jaxfwi.studies import histories
from jaxfwi.studies.subjects import Label, Subject

_BRIEF = {"iterations": 2, "simplex_iterations": 1, "starts": 1, "max_evaluations": 500, "restarts": False}
_SAVE_EVERY = 2.0  # s


@dataclass(frozen=True, eq=False)
class Case:
    """One method with one swarm size. Saved fingerprints hold this class's name and fields."""

    label: str
    method: object
    options: Row


class RunBlock(NamedTuple):
    """Some runs of one case on one problem, by their numbers from 0. `warm` says that its like has run here before."""

    problem: Label
    case: Case
    numbers: Sequence[int]
    warm: bool


def rows_of(subjects: Mapping[Label, Subject], block: RunBlock) -> list[Row]:
    """Run a block to its end, in a process that may not have run its like."""
    rows: list[Row] = []
    run_block(subjects, block._replace(warm=False), rows.extend)
    return rows


def run_block(subjects: Mapping[Label, Subject], block: RunBlock, keep: Callable[[list[Row]], None]) -> None:
    """Advance these runs together. Finished ones go to `keep` every few seconds, and before any interrupt."""
    subject, case = subjects[block.problem], block.case
    posed = subject.posed
    # A brief run is thrown away, so that importing is charged to no run's time. The user's own may count its calls.
    if not block.warm and posed.entry(case.method).uses is not None:
        brief = posed.contestant(case.method, case.options | _BRIEF)
        drive([brief.begin(0, subject.start_of(0))], brief.rehearsed, brief.gradient)
    contestant = posed.contestant(case.method, case.options)
    live = {n: contestant.begin(seed_of(subject.seed, n), subject.start_of(n)) for n in block.numbers}
    last = perf_counter()

    def row_of(number: int, run: Run) -> Row:
        """It is made between the driver's rounds, so quality control is no part of any run's `seconds`."""
        phases, history, (status, message) = run.phases, histories.compact(run, subject), contestant.ending(run)
        error = history[-1][-1] if run.value < np.inf else np.inf
        return {
            **({} if block.problem is None else {"problem": block.problem}),
            "method": case.label,
            "particles": case.options["particles"],
            "run": number,
            "success": error <= subject.within if subject.truth else None,
            "evaluations": run.evaluations,
            "gradient_evaluations": sum(phase.gradient_evaluations for phase in phases.values()),
            "seconds": sum(phase.seconds for phase in phases.values()),
            "misfit": run.value if run.value < np.inf else None,
            **posed.parameters(run.best),
            "seed": seed_of(subject.seed, number),
            "converged": status is Status.CONVERGED,
            "status": status.value,
            "message": message,
            "handover": run.handover or "",
            "cost": run.cost,
            "restarts": run.restarts,
            **({"error": error} if subject.truth else {}),
            **{f"evaluations_{name}": phase.evaluations for name, phase in phases.items()},
            **{f"seconds_{name}": phase.seconds for name, phase in phases.items()},
            **{
                f"notes_{key}": dumps(note) if isinstance(note, list | dict) else note
                for key, note in run.notes.items()
            },
            "history": history,
        }

    def flush(wait: float = _SAVE_EVERY) -> None:
        nonlocal last
        if perf_counter() - last >= wait:
            done = [number for number, run in live.items() if run.stop not in (None, INTERRUPTED)]
            keep([row_of(number, live[number]) for number in done])
            for number in done:  # only now, so that an interrupt in the meantime loses none
                del live[number]
            last = perf_counter()

    with one_blas_thread(), timing_compilation():
        try:
            drive(list(live.values()), contestant.objective, contestant.gradient, flush)
            flush(wait=0)
        finally:  # after Ctrl-C, even one that came while the last runs were being judged
            flush(wait=0)
