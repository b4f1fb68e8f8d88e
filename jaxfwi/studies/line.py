"""A line of gathers, each inverted on its own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import asdict, dataclass, fields, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS, PROPERTIES
from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError, check_client, collecting_warnings, flag, warn
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.problem import Problem, as_made, posed
from jaxfwi.inversion.result import Result, curve_misses
from jaxfwi.inversion.sample import checked_sampling
from jaxfwi.inversion.sample import sample as sample_posterior
from jaxfwi.inversion.search import Search, entry_for
from jaxfwi.inversion.wording import interval_caution
from jaxfwi.objective.findings import Status
from jaxfwi.optimize.methods import check_used, seed_of, seeds_of
from jaxfwi.progress import progress_bar
from jaxfwi.provenance import fingerprint, plain
from jaxfwi.resuming.holdings import holdings
from jaxfwi.resuming.ledger import LINE, open_ledger
from jaxfwi.resuming.store import Row, Store, saved_in, warn_of_redoing
from jaxfwi.settings import check_limit, setting, x64_enabled
from jaxfwi.studies.placing import Placing
from jaxfwi.studies.section import BAND, DONE, FAILED, VALUE, Section, depth_grid, section_of
from jaxfwi.studies.workers import run_in_threads, run_on_cluster

if TYPE_CHECKING:
    from distributed import Client

FilePath = str | os.PathLike[str]
_KILLED = "Every worker that took this gather died. It may need more memory than a worker has."
_BELOW_THE_BOUNDS = 1.2  # the section goes this many times as deep as an interface may lie, to show the last layer


def invert_line(
    gathers: FilePath | Iterable[object],
    problem: Callable[..., Problem] | None = None,
    method: object = None,
    *,
    group: str | None = None,
    positions: ArrayLike | None = None,
    sample: bool | Mapping[str, object] = False,
    seed: int = 0,
    start: LayeredModel | Result | Mapping[str, ArrayLike] | None = None,
    runs: int = 1,
    out: FilePath | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    **options: object,
) -> Section:
    """Invert each gather as layers, and set the models side by side. A gather that fails leaves a gap.

    Each gather gets what `invert(problem(gather), method, seed=seed, ...)` gives, whether here, after resuming or
    on a cluster. Gathers are read and prepared one at a time, and run on all cores. `Parameters` with no model give no
    layers, and their values are columns of the section's `gathers`.

    Args:
        gathers: a file or a pattern of files, or with `group` a list of files. Or else a list of anything that
            `problem` takes.
        problem: a function that makes the `Problem` of one gather. From files, it is given the gather's `Traces`.
            Leave it out if `gathers` are problems already.
        group: which traces of the files make one gather: those of a "shot" (the default), a "cdp" or a "file".
        positions: (gathers,) along the line, m. By default the middle of the receivers that each gather's problem
            uses, or its CMP; or if no headers tell, 1, 2, 3, ...
        sample: whether also to `sample` each gather's posterior, for the section's bands; or the keywords for it.
        out: a folder in which to save each gather's whole result as it finishes. The same call resumes there.
        client: a `dask.distributed.Client` over which to spread the gathers.
        method, seed, start, runs, progress, options: as for `invert`.
    """
    check_client(client)
    line = _Gathers(gathers, problem, group, positions)
    sample = (plain(sample) or True) if isinstance(sample, Mapping) else flag("sample", sample)
    work = _Work(method, seed_of(seed), getattr(start, "model", start), runs, sample, options)
    first = line.first_problem()
    settings = {"gathers": len(line.gathers), **work.settings(first)}
    header = {"settings": settings, "labels": line.labels, "positions": line.placing.positions()[0]}
    # Each row has the fingerprint of its own problem, so a line may be resumed with gathers mended or added.
    identity = [work, _fingerprint(first), first.misfit, x64_enabled()]

    with open_ledger(out, LINE, header, identity, as_made(first)) as ledger:
        store, count = ledger.store, len(line.gathers)
        done = _done_before(line, store, ledger.rows.values()) if store else set()
        waiting = [number for number in range(1, count + 1) if number not in done]
        if store:
            store.amend(**header)
        with progress_bar(progress, total=count, initial=len(done), unit=" gathers") as bar:

            def keep(outcome: _Outcome) -> None:
                name = _name_of(outcome.row)
                if store and outcome.result:
                    outcome.result.save(store.folder / LINE.rows / f"{name}.nc")
                ledger.keep([outcome.row], name)
                bar.update()

            if client is None:
                run_in_threads(work, map(line.task, waiting), len(waiting), keep)
            else:
                run_on_cluster(client, work, map(line.task, waiting), keep, lambda task: _failed(task.row, _KILLED))
        header["positions"], unplaced = line.placing.positions()
        if store:
            store.amend(**header)
        for number, position in enumerate(header["positions"], 1):  # a row may have been saved with other positions
            if (row := ledger.rows.get((None, number), {})).get("position", position) != position:
                ledger.keep([row | {"position": position}], _name_of(row))
    section = section_of(header, ledger.rows.values())
    return replace(section, warnings=(*unplaced, *ledger.warnings, *section.warnings))


def _name_of(row: Row) -> str:
    """The stem of a gather's files."""
    return f"{row['gather']:05d}"


def _done_before(line: _Gathers, store: Store, rows: Iterable[Row]) -> set[int]:
    """The numbers of the gathers whose results are whole. If one was of another problem, the folder is refused."""
    done = {row["gather"]: row for row in rows if row["status"] == DONE}
    for number, row in done.items():
        now = line.task(number).row if number <= len(line.gathers) else {}
        if any(now.get(key) != row[key] for key in ("fingerprint", "held") if key in row):
            raise store.refusal(f"the data or problem of gather {number}")
    for number, row in list(done.items()):
        if not saved_in(path := store.folder / LINE.rows / f"{_name_of(row)}.nc", Result):
            warn_of_redoing(f"{path} is {'damaged' if path.exists() else 'missing'}")
            del done[number]
    return set(done)


def summary_of(result: Result) -> Row:
    """What a command's JSON says of a result, and a line's ledger of each gather."""
    names = ["misfit", "reach", "evaluations", "gradient_evaluations", "seconds", "compile_seconds", "method"]
    names += ["solver", "seed", "handover", "gain", "converged", "message", "warnings"]
    arrays = ARRAYS if hasattr(result.model, "interfaces") else ()
    values = {name: getattr(result.model, name) for name in arrays} | {name: getattr(result, name) for name in names}
    known: Row = {"parameters": result.parameters.to_dict("index"), "parameters_note": interval_caution(result)}
    known["site"] = result.site and asdict(result.site)
    known |= {"curve_misfit": curve_misses(result)} if result.curves else {}
    return dict.fromkeys(values) | plain(values) | known


class _Task(NamedTuple):
    """One gather, ready for a worker, and how its row begins. Where no problem could be made, the row says why."""

    row: Row
    problem: Problem | None = None


class _Outcome(NamedTuple):
    row: Row
    result: Result | None = None


class _Gathers:
    """A line's gathers, still unread, and how to make the problem of each. The arguments are `invert_line`'s."""

    def __init__(
        self,
        gathers: FilePath | Iterable[object],
        problem: Callable[..., Problem] | None,
        group: str | None,
        positions: ArrayLike | None,
    ) -> None:
        if problem is not None and not callable(problem):
            raise InputError("problem: expected a function that takes one gather and returns its fwi.Problem.")
        self._problem_of = problem
        self._read: Callable[..., object] | None = None
        if isinstance(gathers, str | os.PathLike) or group is not None:
            from jaxfwi.io.traces.read import list_gathers, read_gather

            gathers, self._read = list_gathers(gathers, group or "shot"), read_gather  # type: ignore[arg-type]
        if not isinstance(gathers, Iterable):
            raise InputError(f"gathers: expected a file or a list, got {type(gathers).__name__}.")
        self.gathers = list(islice(gathers, setting("max_runs") + 1))
        check_limit("max_runs", len(gathers if isinstance(gathers, Sized) else self.gathers), "Gathers")
        if not self.gathers:
            raise InputError("gathers: there are none. Give at least one.")
        self.labels = [_label(gather, number) for number, gather in enumerate(self.gathers, 1)]
        self.placing = Placing(self.gathers, positions)

    def task(self, number: int) -> _Task:
        row: Row = {"gather": number}
        with collecting_warnings() as row["warnings"]:
            try:
                gather = self._read(self.gathers[number - 1]) if self._read else self.gathers[number - 1]
                problem = self._problem_of(gather) if self._problem_of else gather
                if not isinstance(problem, Problem):
                    raise InputError(f"problem: expected a function that gives a fwi.Problem, got {problem!r:.40}.")
            except Exception as error:  # whatever is wrong with one gather must not stop the others
                return _Task(_failed(row, error).row)
        # A line that is opened before it has finished needs the position in the row.
        if (position := self.placing.refine(number - 1, gather, problem)) is not None:
            row["position"] = position
        held = fingerprint(holdings(as_made(problem)))
        return _Task(row | {"fingerprint": _fingerprint(problem), "held": held}, problem)

    def first_problem(self) -> Problem:
        for number in range(1, len(self.gathers) + 1):
            if problem := self.task(number).problem:
                return problem
        raise InputError(f"No gather of the line can be inverted. Gather 1: {self.task(1).row['message']}")


def _fingerprint(problem: Problem) -> str:
    """Of all that decides its result. A file's name, and the numbers of its traces in the line, do not."""
    given = {field.name: getattr(problem, field.name) for field in fields(problem) if field.init}
    if not isinstance(problem.observed, np.ndarray) and problem.traces is None and not np.size(problem.drop):
        given["observed"] = getattr(problem.observed, "data", problem.observed)
    # Defaults are left out, so that a keyword added in a later release does not disown saved lines.
    defaults = {field.name: fingerprint(field.default) for field in fields(problem)}
    return fingerprint({name: value for name, value in given.items() if fingerprint(value) != defaults[name]})


def _label(gather: object, number: int) -> str:
    return Path(gather).name if isinstance(gather, str | os.PathLike) else str(getattr(gather, "label", number))


@dataclass(frozen=True, eq=False)
class _Work:
    """What is done to every gather. Saved fingerprints hold this class's name and fields."""

    method: object
    seed: int
    start: Model
    runs: int
    sample: bool | Row
    options: Row

    @property
    def sampling(self) -> Row:
        """Keywords for `sample`."""
        return {"seed": self.seed} | ({} if isinstance(self.sample, bool) else self.sample)

    def settings(self, problem: Problem) -> Row:
        """For the record. A mistake that would fail every gather is refused here, before the line begins."""
        entry = entry_for(problem, self.method)
        Search.of(problem, entry, self.options).begin(self.seed, self.start, history=False)
        check_used(self.options, [entry])
        if self.sample and posed(problem).kind is dict:
            raise InputError("sample: it gives the bands of layers, and these Parameters make none. Leave it out.")
        if self.sample:
            checked_sampling(problem, **self.sampling)
        runs = len(seeds_of(self.seed, self.runs))
        return {"method": entry.name, "seed": self.seed, "runs": runs, "sample": self.sample, **plain(self.options)}

    def __call__(self, task: _Task) -> _Outcome:
        try:
            return self._inverted(task.row, task.problem) if task.problem else _Outcome(task.row)
        except Exception as error:
            return _failed(task.row, error)

    def _inverted(self, row: Row, problem: Problem) -> _Outcome:
        bottom = _bottom(problem)
        with collecting_warnings() as warnings:
            result = invert(
                problem, self.method, seed=self.seed, start=self.start, runs=self.runs, progress=False, **self.options
            )
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            if not np.isfinite(result.misfit):
                raise InputError(result.message)
            bands = _bands(problem, result, self.sampling, depth_grid(bottom)) if self.sample else {}
        result = replace(result, warnings=tuple(dict.fromkeys([*row["warnings"], *result.warnings, *warnings])))
        layers = getattr(result.model, "layers", 0)
        values = {} if layers else result.parameters.value.add_prefix(VALUE).to_dict()
        found = {"status": DONE, "layers": layers, **summary_of(result), **values, "bottom": bottom, "bands": bands}
        return _Outcome(row | found, result)


def _bottom(problem: Problem) -> float:
    """How deep the section must go for this gather, m."""
    if posed(problem).kind is GridModel:
        raise InputError("problem: invert_line finds layers under each gather. For a grid, give invert all the shots.")
    interfaces, receivers = getattr(posed(problem).bounds, "interfaces", 0), getattr(problem.survey, "receivers", 0)
    deepest = max(np.max(interfaces, initial=0), np.max(receivers))
    return _BELOW_THE_BOUNDS * float(deepest) or 1.0


def _bands(problem: Problem, result: Result, options: Row, depths: np.ndarray) -> dict[str, list[list[float]]]:
    """For each property, (3, depths)."""
    posterior = sample_posterior(problem, start=result, progress=False, **options)
    if posterior.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    for message in posterior.warnings:
        warn(message)
    names = [name for name in PROPERTIES if getattr(result.model, name) is not None]
    return {name: posterior.profile(depths, name)[list(BAND)].to_numpy().T.tolist() for name in names}


def _failed(row: Row, why: Exception | str) -> _Outcome:
    message = str(why) if isinstance(why, InputError | str) else f"{type(why).__name__}: {why}"
    return _Outcome(row | {"status": FAILED, "message": message})
