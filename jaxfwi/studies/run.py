"""Methods × swarm sizes × runs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, number, whole
from jaxfwi.inversion.problem import Problem, evidence_of, settings_of
from jaxfwi.inversion.result import Result
from jaxfwi.optimize.functions import TestFunction
from jaxfwi.optimize.methods import HYBRID, check_used, is_optax, seed_of
from jaxfwi.progress import progress_bar
from jaxfwi.provenance import plain
from jaxfwi.settings import check_limit, x64_enabled
from jaxfwi.studies.cases import Block, Case, Subject, rows_of, run_block
from jaxfwi.studies.ledger import STUDY, Ledger, Row
from jaxfwi.studies.summary import Study, study_of
from jaxfwi.studies.workers import check_client, run_on_cluster

if TYPE_CHECKING:
    from distributed import Client

_PAPER = ("anms", "pso", "pso-modified", HYBRID)
# Runs that advance together: enough to fill the solver's tiles, and few enough to bound memory. A cluster takes
# smaller blocks, so that there are enough to share out.
_BLOCK, _CLUSTER_BLOCK = 50, 25
_BLOCK_PARTICLES = 200_000
_GROWTH_BLOCK, _GROWTH_BLOCK_SAMPLES = 8, 40_000  # growth holds many residuals for each run


def study(
    problem: Problem | TestFunction | str,
    truth: LayeredModel | ArrayLike | None = None,
    methods: object = _PAPER,
    particles: int | Sequence[int] = 20,
    runs: int = 100,
    seed: int = 0,
    *,
    start: LayeredModel | Result | ArrayLike | None = None,
    within: float = 0.04,
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    **options: object,
) -> Study:
    """Repeat each method at each swarm size. Every method of one run starts from the same swarm.

    A run's result depends only on its seed: not on its batch, on resuming, or on the cluster.

    Args:
        problem: a `Problem`, a `TestFunction`, or the name of one in `TEST_FUNCTIONS`.
        truth: the true model. A test function brings its own.
        methods: each is anything that `invert` takes as a method, or a dict of `method`, a `label` and options
            for that method alone. By default, the paper's four.
        start: a model that every run starts from, or a batch with one for each run.
        within: the relative error in every parameter that counts as success.
        out: a folder in which to save as it goes. The same call resumes there.
        client: a `dask.distributed.Client` over which to spread the work.
        progress, options: as for `invert`.

    >>> study("sphere", methods=["pso", "anms"], particles=[10], runs=5).runs.success.all()
    np.True_
    """
    runs = whole("runs", runs)
    if (within := number("within", within, above=0)) >= 1:
        raise InputError(f"within: it is a share, so {within:g} would mean {within:.0%}. For 4%, give 0.04.")
    subject = Subject.of(problem, truth, start, within, seed_of(seed))
    if subject.starts not in (None, runs):
        raise InputError(f"start: {subject.starts} models given for {runs} runs. Give one model, or one for each run.")
    check_client(client)
    # An optax transformation is a tuple too.
    listed = list(methods) if isinstance(methods, list | tuple) and not is_optax(methods) else [methods]
    check_limit("max_runs", runs * len(listed) * np.size(particles), "Runs of all methods and swarm sizes")
    sizes = list(dict.fromkeys(whole("particles", size) for size in np.ravel(particles).tolist()))
    cases = _cases(subject, listed, sizes, options)
    studied = subject.problem
    settings = {
        "methods": list(dict.fromkeys(case.label for case in cases)),
        "particles": sizes,
        "runs": runs,
        "seed": subject.seed,
        "within": subject.within,
        **plain(options),
        **(settings_of(studied) if isinstance(studied, Problem) else {"function": studied.name}),
    }
    header = {"settings": settings, "truth": subject.truth}

    with (
        Ledger(out, STUDY, header, identity=[subject, cases, runs, x64_enabled()]) as ledger,
        progress_bar(progress, total=runs * len(cases), initial=len(ledger.rows), unit=" runs") as bar,
    ):

        def keep(rows: list[Row]) -> None:
            ledger.keep(rows)
            bar.update(len(rows))

        blocks = list(_blocks(subject, cases, runs, ledger, _BLOCK if client is None else _CLUSTER_BLOCK))
        if client is None:
            for block in blocks:
                run_block(subject, block, keep)
        else:
            run_on_cluster(client, partial(rows_of, subject), blocks, keep)
    found = study_of(header, ledger.rows.values())
    return replace(found, warnings=(*ledger.warnings, *found.warnings))


def _cases(subject: Subject, methods: Sequence[object], sizes: list[int], shared: Mapping[str, object]) -> list[Case]:
    """Every case, checked before any is run."""
    cases: list[Case] = []
    entries = []
    for method in methods:
        own = dict(method) if isinstance(method, Mapping) else {"method": method}
        method, label = own.pop("method", None), own.pop("label", None)
        entries.append(entry := subject.entry(method, {**shared, **own}))
        if "particles" in own:
            raise InputError("methods: a method cannot have its own particles. List the sizes in particles=[...].")
        label, method = str(label or entry.name), entry.name if method is None else method
        if any(case.label == label for case in cases):
            raise InputError(f"methods: two are called {label!r}. Give each as a dict with its own label.")
        for size in sizes:
            cases.append(case := Case(label, method, {**shared, **own, "particles": size}))
            trial = subject.prepare(case).begin(0, 0)
            if isinstance(method, str):  # ours check their options before they first ask for points
                with closing(trial.steps):
                    trial.advance()
        check_used(own, [entry])
    if not cases:
        raise InputError("methods and particles: list at least one of each.")
    check_used(shared, entries)
    return cases


def _blocks(subject: Subject, cases: list[Case], runs: int, ledger: Ledger, most: int) -> Iterator[Block]:
    """The runs that have not finished, at `most` so many to a block."""
    for case in cases:
        particles = case.options["particles"]
        size = min(most, _BLOCK_PARTICLES // particles)
        if isinstance(subject.problem, Problem) and case.method == "grow":
            samples = evidence_of(subject.problem).size
            size = min(size, _GROWTH_BLOCK, _GROWTH_BLOCK_SAMPLES // samples)
        waiting, size = [run for run in range(runs) if (case.label, particles, run) not in ledger.rows], max(size, 1)
        yield from (Block(case, waiting[first : first + size]) for first in range(0, len(waiting), size))
