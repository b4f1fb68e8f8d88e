"""Problems × methods × swarm sizes × runs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxfwi.errors import InputError, check_client, number, whole
from jaxfwi.inversion.problem import Problem, data_term_of, posed
from jaxfwi.inversion.search import PAPERS_UNKNOWNS
from jaxfwi.optimize.functions import TestFunction
from jaxfwi.optimize.methods import HYBRID, check_used, is_optax, seed_of
from jaxfwi.progress import progress_bar
from jaxfwi.provenance import plain
from jaxfwi.settings import check_limit, x64_enabled
from jaxfwi.studies.cases import Block, Case, prepare, rows_of, run_block
from jaxfwi.studies.ledger import STUDY, Ledger, Row
from jaxfwi.studies.repeating import Plan, described
from jaxfwi.studies.subjects import Label, Subject, subjects_of
from jaxfwi.studies.summary import Study, study_of
from jaxfwi.studies.workers import run_on_cluster
from jaxfwi.tables import counted

Studied: TypeAlias = Problem | TestFunction | str

if TYPE_CHECKING:
    from distributed import Client

_PAPER = ("anms", "pso", "pso-modified", HYBRID)
# Runs that advance together: enough to fill the solver's tiles, and few enough to bound memory. A cluster takes
# smaller blocks, so that there are enough to share out.
_BLOCK, _CLUSTER_BLOCK = 50, 25
_BLOCK_PARTICLES = 200_000
_GROWTH_BLOCK, _GROWTH_BLOCK_SAMPLES = 8, 40_000  # growth holds many residuals for each run


def study(
    problem: Studied | Sequence[Studied] | Mapping[Any, Studied],
    truth: Any = None,
    methods: object = _PAPER,
    particles: int | Sequence[int] = 20,
    runs: int = 100,
    seed: int = 0,
    *,
    start: Any = None,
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
        truth: the true model, or a dict of your own unknowns; for several problems, one for each. A test function
            brings its own.
        methods: each is anything that `invert` takes as a method, or a dict of `method`, a `label` and options
            for that method alone. By default, the paper's four.
        start: a model that every run starts from, or a batch with one for each run; or a list with one of those for
            each problem.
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
    cases = _cases(list(subjects.values()), listed, sizes, options)
    settings: Row = {"methods": list(dict.fromkeys(case.label for case in cases)), "particles": sizes, "runs": runs}
    settings |= {"seed": seed, "within": within, **plain(options), **_of_subjects(subjects)}
    own = {case.label: described({"method": case.method} | _own(case, options)) for case in cases}
    if any(case != {"method": label} for label, case in own.items()):
        settings["cases"] = own
    truths = {str(label): subject.truth for label, subject in subjects.items() if subject.truth}
    header = {"settings": settings, "truth": subjects[None].truth if None in subjects else truths}
    identity: list[object] = [subjects.get(None) or list(subjects.items()), cases, runs, x64_enabled()]
    if "unknowns" in settings:  # their order decides the runs, and a dict's fingerprint does not hold it
        identity.append([subject.own_names for subject in subjects.values()])

    with (
        Ledger(out, STUDY, header, identity) as ledger,
        progress_bar(progress, total=runs * len(cases) * len(subjects), initial=len(ledger.rows), unit=" runs") as bar,
    ):

        def keep(rows: list[Row]) -> None:
            ledger.keep(rows)
            bar.update(len(rows))

        blocks = list(_blocks(subjects, cases, runs, ledger, _BLOCK if client is None else _CLUSTER_BLOCK))
        if client is None:
            for block in blocks:
                run_block(subjects, block, keep)
        else:
            run_on_cluster(client, partial(rows_of, subjects), blocks, keep, partial(_lost, ledger))
    found = study_of(header, ledger.rows.values())
    warnings = (*ledger.warnings, *dict.fromkeys(_mixed(subjects, cases, ledger)), *found.warnings)
    return replace(found, warnings=warnings, _plan=Plan(subjects, cases))


def _lost(ledger: Ledger, block: Block) -> list[Row]:
    """The study goes on without these runs, and will try them again if it is resumed."""
    where = "" if block.problem is None else f" on problem {block.problem}"
    ledger.note(
        f"{counted(len(block.numbers), 'run')} of {block.case.label}{where} killed every worker that took them, "
        "and are left out. They may need more memory than a worker has."
    )
    return []


def _of_subjects(subjects: dict[Label, Subject]) -> Row:
    """The settings that all the problems share, and what tables must know of them."""
    first, *others = (subject.settings for subject in subjects.values())
    shared = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    unknowns = list(dict.fromkeys(name for subject in subjects.values() for name in subject.own_names))
    started = any(subject.start is not None for subject in subjects.values())
    added = {"problems": [] if None in subjects else list(subjects), "unknowns": unknowns, "started": started}
    return shared | {name: value for name, value in added.items() if value}


def _own(case: Case, shared: Mapping[str, object]) -> Row:
    """The options that were given to this method alone."""
    return {
        name: value for name, value in case.options.items() if name != "particles" and value is not shared.get(name)
    }


def _cases(
    subjects: list[Subject], methods: Sequence[object], sizes: list[int], shared: Mapping[str, object]
) -> list[Case]:
    """Every case, checked on every problem before any is run."""
    cases: list[Case] = []
    entries = []
    for method in methods:
        own = dict(method) if isinstance(method, Mapping) else {"method": method}
        method, label = own.pop("method", None), own.pop("label", None)
        entries.append(entry := subjects[0].entry(method))
        if "particles" in own:
            raise InputError("methods: a method cannot have its own particles. List the sizes in particles=[...].")
        label, method = str(label or entry.name), entry.name if method is None else method
        if any(case.label == label for case in cases):
            raise InputError(f"methods: two are called {label!r}. Give each as a dict with its own label.")
        for size in sizes:
            cases.append(case := Case(label, method, {**shared, **own, "particles": size}))
            for subject in subjects:
                trial = prepare(subject, case).begin(0, 0)
                if entry.uses is not None:  # ours check their options before they first ask for points
                    with closing(trial.steps):
                        trial.advance()
        check_used(own, [entry])
    if not cases:
        raise InputError("methods and particles: list at least one of each.")
    check_used(shared, entries)
    return cases


def _blocks(subjects: dict[Label, Subject], cases: list[Case], runs: int, ledger: Ledger, most: int) -> Iterator[Block]:
    """The runs that have not finished, at `most` so many to a block."""
    begun = set()
    for (label, subject), case in product(subjects.items(), cases):
        particles = case.options["particles"]
        size = min(most, _BLOCK_PARTICLES // particles)
        if isinstance(subject.problem, Problem) and subject.entry(case.method).grows:
            size = min(size, _GROWTH_BLOCK, _GROWTH_BLOCK_SAMPLES // data_term_of(subject.problem).forward.size)
        key = {"method": case.label, "particles": particles} | ({} if label is None else {"problem": label})
        waiting = [run for run in range(runs) if STUDY.key_of(key | {"run": run}) not in ledger.rows]
        for first in range(0, len(waiting), size := max(size, 1)):
            yield Block(label, case, waiting[first : first + size], case in begun)
            begun.add(case)


def _mixed(subjects: dict[Label, Subject], cases: list[Case], ledger: Ledger) -> Iterator[str]:
    """A warning, if some rows of a method came from a release whose simplex stopped by another rule."""
    problem = next(iter(subjects.values())).problem
    for case in cases if isinstance(problem, Problem) else ():
        rows = [row for row in ledger.rows.values() if row["method"] == case.label and "evaluations_simplex" in row]
        assert isinstance(problem, Problem)
        changed = case.options.get("max_evaluations") or posed(problem).parameterisation.dimensions > PAPERS_UNKNOWNS
        if changed and len({"history" in row for row in rows}) > 1:
            yield (
                f"The runs of {case.label} with no history were made by an earlier release, whose simplex stopped "
                "sooner. For runs that are all alike, use a new folder."
            )
