"""One inversion: run the search, then describe what it found."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, check_client, expect
from jaxfwi.inversion.outcome import outcome
from jaxfwi.inversion.problem import Problem, as_made, settings_of, warn_if_overridden
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.retry import after_any_retry
from jaxfwi.inversion.search import Search, entry_for
from jaxfwi.objective.findings import Status
from jaxfwi.objective.line.sharing import on_cluster
from jaxfwi.optimize.driver import INTERRUPTED, drive
from jaxfwi.optimize.methods import GROW, check_used, seed_of, seeds_of
from jaxfwi.optimize.protocol import context_of
from jaxfwi.programs.timing import timing_compilation
from jaxfwi.progress import finishing, progress_bar
from jaxfwi.provenance import plain
from jaxfwi.resuming.journal import Journal
from jaxfwi.resuming.lock import locked
from jaxfwi.settings import calling_jax, one_blas_thread, x64_enabled

if TYPE_CHECKING:
    from distributed import Client


@calling_jax()
def invert(
    problem: Problem,
    method: object = None,
    *,
    seed: int | None = None,
    start: LayeredModel | GridModel | Result | Mapping[str, ArrayLike] | None = None,
    runs: int = 1,
    progress: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    **options: object,
) -> Result:
    """Search the problem's bounds for the model of least misfit. Ctrl-C returns the best so far.

    Args:
        method: "grow", "two-grid", "pso-kmeans-anms", "pso", "pso-modified", "anms", "adam", "lbfgs", "gauss-newton",
            "cma-es", "de", "i-gwo", an optax transformation, your own optimiser, or a `chain` of those. By default, the
            most reliable.
        seed: by default a fresh one, which the result records.
        start: a model, an earlier result, or a dict of your own unknowns. A swarm takes it as its first particle.
        runs: repeat the search this many times, keep the best, and report the spread.
        progress: whether to show a bar; by default only in a terminal or notebook.
        out: a folder for result.nc. The search is kept there as it goes, and after a kill the same call resumes.
            Once it has finished, the same call gives the saved result.
        client: in two dimensions, a Dask client among whose workers the shots are shared.
        options: `particles`, `iterations`, `max_evaluations` and the rest; see `docs/methods/optimisers.md`.

    >>> import jaxfwi as fwi
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> observed = fwi.simulate(fwi.LayeredModel([2.0, 4.0], [0.5]), survey)
    >>> problem = fwi.Problem(observed, survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
    >>> invert(problem, seed=0).model.velocity.round(1)
    array([2., 4.])
    """
    expect("problem", problem, Problem)
    entry, first = entry_for(problem, method), seed_of(seed)
    search = Search.of(problem, entry, options)
    check_used(options, [entry])
    warn_if_overridden(problem)
    check_client(client)
    if client is not None and search.posed.kind is not GridModel:
        raise InputError("client: only shots in two dimensions are shared out. Leave it out, or use fwi.study.")

    def once(problem: Problem, search: Search, first: int, journal: Journal | None = None) -> Result:
        seeds = seeds_of(first, runs)
        batch = [search.begin(each, start, True) for each in seeds]
        bar = progress_bar(progress, desc=entry.name, unit=" models")

        def watch() -> None:
            best, done = min(run.value for run in batch), min(context_of(run.start).done for run in batch)
            left = f"about {bar.format_interval(bar.format_dict['elapsed'] * (1 / done - 1))} left" if done else ""
            bar.set_postfix_str(
                ", ".join(filter(None, [f"misfit {best:.3g}" * bool(best < np.inf), left])), refresh=False
            )
            bar.update(sum(run.evaluations for run in batch) - bar.n)

        with bar, one_blas_thread(), timing_compilation() as compiling, on_cluster(client):
            try:
                drive(batch, *search.posed.functions, None if bar.disable else watch, journal)
            except KeyboardInterrupt:
                with finishing():
                    for run in batch:
                        run.score_leads(search.posed.functions.values)
                if all(run.value == np.inf for run in batch):
                    raise
            with finishing():
                result = outcome(search, batch, seeds, entry.name, settings_of(problem) | plain(options))
        result = replace(result, compile_seconds=compiling.seconds)
        if any(run.stop is INTERRUPTED for run in batch):  # even if the best of them had finished
            return replace(result, status=Status.INTERRUPTED, message=INTERRUPTED.message)
        return result

    def searched(first: int, journal: Journal | None) -> Result:
        result = once(problem, search, first, journal)
        if entry is GROW and search.options.max_evaluations is None:
            result = after_any_retry(problem, result, lambda near: once(near, Search.of(near, entry, options), first))
        if journal and result.status is not Status.INTERRUPTED:
            with finishing():
                journal.finish(result)
        return result

    if out is None:
        return searched(first, None)
    search.begin(seeds_of(first, runs)[0], start, False)  # bad input is refused before it can claim the folder
    with locked(folder := Path(out)):
        identity = [problem, method, getattr(start, "model", start), runs, options, x64_enabled()]
        journal = Journal(folder, identity, as_made(problem), first, any_seed=seed is None)
        return journal.result(Result) or searched(journal.seed, journal)
