"""Problems × methods × swarm sizes × runs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError, check_client, number, whole
from jaxfwi.inversion.problem import Problem, as_made
from jaxfwi.optimize.functions import TestFunction
from jaxfwi.optimize.methods import HYBRID, check_used, is_optax, seed_of
from jaxfwi.progress import progress_bar
from jaxfwi.provenance import plain
from jaxfwi.resuming.ledger import STUDY, Ledger, open_ledger
from jaxfwi.resuming.store import Row
from jaxfwi.settings import check_limit, x64_enabled
from jaxfwi.studies.cases import Case, RunBlock, rows_of, run_block
from jaxfwi.studies.repeating import StudyDesign, described
from jaxfwi.studies.subjects import Label, Subject, subjects_of
from jaxfwi.studies.summary import Study, study_of
from jaxfwi.studies.workers import run_on_cluster
from jaxfwi.tables import counted

Studied: TypeAlias = Problem | TestFunction | str
Key = TypeVar("Key")

if TYPE_CHECKING:
    from distributed import Client

_PAPER = ("anms", "pso", "pso-modified", HYBRID)
# Runs that advance together: enough to fill the solver's tiles, and few enough to bound memory. A cluster takes
# smaller blocks, so that there are enough to share out.
_BLOCK, _CLUSTER_BLOCK = 50, 25
_BLOCK_PARTICLES = 200_000
_GROWTH_BLOCK, _GROWTH_BLOCK_SAMPLES = 8, 40_000  # growth holds many residuals for each run


def study(
    problem: Studied | Sequence[Studied] | Mapping[Key, Studied],
    truth: Model = None,
    methods: object = _PAPER,
    particles: int | Sequence[int] = 20,
    runs: int = 100,
    seed: int = 0,
    *,
    start: Model = None,
    within: float = 0.04,
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    **options: object,
) -> Study:
    """Repeat each method at each swarm size. Every method of one run starts from the same swarm.

    A run's result depends only on its seed: not on its batch, on resuming, or on the cluster.

    Args:
        problem: a `Problem`, a `TestFunction`, or the name of one in `TEST_FUNCTIONS`; or a list or dict of them.
        truth: the true model, or a dict of your own unknowns, arrays among them; for several problems, one for each.
            A test function brings its own.
        methods: each is anything that `invert` takes as a method, or a dict of `method`, a `label` and options
            for that method alone. By default, the paper's four.
        start: a model or a dict of your own unknowns that every run starts from, or a batch of models with one for each
            run; or a list with one of those for each problem.
        within: the relative error in every parameter that counts as success.
        out: a folder in which to save as it goes. The same call resumes there.
        client: a `dask.distributed.Client` over which to spread the work.
        progress, options: as for `invert`. For a contest at equal cost, give `max_evaluations`, `gradient_cost` and
            `restarts=True`.

    >>> study("sphere", methods=["pso", "anms"], particles=[10], runs=5).runs.success.all()
    np.True_
    """
    runs = whole("runs", runs)
    if (within := number("within", within, above=0)) >= 1:
        raise InputError(f"within: it is a share, so {within:g} would mean {within:.0%}. For 4%, give 0.04.")
    subjects = subjects_of(problem, truth, start, within, seed := seed_of(seed))
    if wrong := [subject.starts for subject in subjects.values() if subject.starts not in (None, runs)]:
        raise InputError(f"start: {wrong[0]} models given for {runs} runs. Give one model, or one for each run.")
    check_client(client)
    # An optax transformation is a tuple too.
    listed = list(methods) if isinstance(methods, list | tuple) and not is_optax(methods) else [methods]
    count = runs * len(listed) * np.size(particles) * len(subjects)
    check_limit("max_runs", count, "Runs of all methods and swarm sizes")
    sizes = list(dict.fromkeys(whole("particles", size) for size in np.ravel(particles).tolist()))
    cases = _cases(subjects, listed, sizes, options)
    by_label = {case.label: case for case in cases}
    settings = {"methods": list(by_label), "particles": sizes, "runs": runs, "seed": seed, "within": within}
    settings |= plain(options) | _of_subjects(subjects)
    own = {label: described({"method": case.method} | _own(case, options)) for label, case in by_label.items()}
    if any(case != {"method": label} for label, case in own.items()):
        settings["cases"] = own
    truths = {str(label): subject.truth for label, subject in subjects.items() if subject.truth}
    header = {"settings": settings, "truth": subjects[None].truth if None in subjects else truths}
    identity: list[object] = [subjects.get(None) or list(subjects.items()), cases, runs, x64_enabled()]
    if "unknowns" in settings:  # their order decides the runs, and a dict's fingerprint does not hold it
        identity.append([subject.posed.unknowns for subject in subjects.values()])
    copies = [as_made(each.problem) for each in subjects.values() if isinstance(each.problem, Problem)]

    with (
        open_ledger(out, STUDY, header, identity, copies) as ledger,
        progress_bar(progress, total=runs * len(cases) * len(subjects), initial=len(ledger.rows), unit=" runs") as bar,
    ):

        def keep(rows: list[Row]) -> None:
            ledger.keep(rows)
            bar.update(len(rows))

        def lost(block: RunBlock) -> list[Row]:
            """The study goes on without these runs, and will try them again if it is resumed."""
            where = "" if block.problem is None else f" on problem {block.problem}"
            ledger.note(
                f"{counted(len(block.numbers), 'run')} of {block.case.label}{where} killed every worker that took "
                "them, and are left out. They may need more memory than a worker has."
            )
            return []

        if client is None:
            for block in _blocks(subjects, cases, runs, ledger, _BLOCK):
                run_block(subjects, block, keep)
        else:
            blocks = _blocks(subjects, cases, runs, ledger, _CLUSTER_BLOCK)
            run_on_cluster(client, partial(rows_of, subjects), blocks, keep, lost)
    found = study_of(header, ledger.rows.values())
    return replace(found, warnings=(*ledger.warnings, *found.warnings), _design=StudyDesign(subjects, by_label))


def _of_subjects(subjects: dict[Label, Subject]) -> Row:
    """The settings that all the problems share, and what tables must know of them."""
    first, *others = (subject.posed.settings for subject in subjects.values())
    shared = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    unknowns = list(dict.fromkeys(name for subject in subjects.values() for name in subject.posed.unknowns))
    started = any(subject.start is not None for subject in subjects.values())
    added = {"problems": [] if None in subjects else list(subjects), "unknowns": unknowns, "started": started}
    return shared | {name: value for name, value in added.items() if value}


def _own(case: Case, shared: Row) -> Row:
    """The options that were given to this method alone."""
    return {key: value for key, value in case.options.items() if key != "particles" and value is not shared.get(key)}


def _cases(subjects: dict[Label, Subject], methods: Sequence[object], sizes: list[int], shared: Row) -> list[Case]:
    """Every case, checked on every problem before any is run."""
    cases: list[Case] = []
    entries, first = [], next(iter(subjects.values())).posed
    for method in methods:
        own = dict(method) if isinstance(method, Mapping) else {"method": method}
        method, label = own.pop("method", None), own.pop("label", None)
        entries.append(entry := first.entry(method := first.default_method if method is None else method))
        if "particles" in own:
            raise InputError("methods: a method cannot have its own particles. List the sizes in particles=[...].")
        label = str(label or entry.name)
        if any(case.label == label for case in cases):
            raise InputError(f"methods: two are called {label!r}. Give each as a dict with its own label.")
        for size in sizes:
            cases.append(case := Case(label, method, shared | own | {"particles": size}))
            for subject in subjects.values():
                trial = subject.posed.contestant(method, case.options).begin(0, subject.start_of(0))
                if entry.uses is not None:  # ours check their options before they first ask for points
                    with closing(trial.steps):
                        trial.advance()
        check_used(own, [entry])
    if not cases:
        raise InputError("methods and particles: list at least one of each.")
    check_used(shared, entries)
    return cases


def _blocks(
    subjects: dict[Label, Subject], cases: list[Case], runs: int, ledger: Ledger, most: int
) -> Iterator[RunBlock]:
    """The runs that have not finished, at `most` so many to a block."""
    begun = set()
    for (label, subject), case in product(subjects.items(), cases):
        particles = case.options["particles"]
        size = min(most, _BLOCK_PARTICLES // particles)
        if subject.posed.entry(case.method).grows:
            size = min(size, _GROWTH_BLOCK, _GROWTH_BLOCK_SAMPLES // subject.posed.samples)
        waiting = [run for run in range(runs) if (label, case.label, particles, run) not in ledger.rows]
        for first in range(0, len(waiting), size := max(size, 1)):
            yield RunBlock(label, case, waiting[first : first + size], case in begun)
            begun.add(case)
