"""A line of gathers, each inverted on its own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import asdict, dataclass, fields, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi import conveniences
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS, PROPERTIES
from jaxfwi.errors import InputError, check_client, collecting_warnings, flag, warn
from jaxfwi.inversion.holdings import holdings
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.problem import Problem, posed
from jaxfwi.inversion.result import Result, curve_misses
from jaxfwi.inversion.sample import checked_sampling
from jaxfwi.inversion.sample import sample as sample_posterior
from jaxfwi.inversion.search import Search, entry_for
from jaxfwi.inversion.wording import interval_caution
from jaxfwi.objective.findings import Status
from jaxfwi.optimize.methods import check_used, seed_of, seeds_of
from jaxfwi.progress import progress_bar
from jaxfwi.provenance import fingerprint, plain
from jaxfwi.settings import check_limit, setting, x64_enabled
from jaxfwi.studies.ledger import LINE, REDONE, Ledger, Row
from jaxfwi.studies.placing import Placing
from jaxfwi.studies.section import BAND, DONE, FAILED, Section, depth_grid, section_of
from jaxfwi.studies.workers import run_in_threads, run_on_cluster

if TYPE_CHECKING:
    from distributed import Client

FilePath = str | os.PathLike[str]
_Maker = Callable[..., object]  # takes one gather, of any kind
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
    start: LayeredModel | Result | None = None,
    runs: int = 1,
    out: FilePath | None = None,
    client: Client | None = None,
    progress: bool | None = None,
    **options: object,
) -> Section:
    """Invert each gather as layers, and set the models side by side. A gather that fails leaves a gap.

    Each gather gets what `invert(problem(gather), method, seed=seed, ...)` gives, whether here, after resuming or
    on a cluster. Gathers are read and prepared one at a time, and run on all cores.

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
    line = _Line.of(gathers, problem, group, positions)
    sample = (plain(sample) or True) if isinstance(sample, Mapping) else flag("sample", sample)
    work = _Work(method, seed_of(seed), getattr(start, "model", start), runs, sample, options)
    first = line.first_problem()
    settings = {"gathers": len(line.gathers), **work.settings(first)}
    header = {"settings": settings, "labels": line.labels, "positions": line.placing.positions()[0]}
    # Each row has the fingerprint of its own problem, so a line may be resumed with gathers mended or added.
    identity = [work, _fingerprint(first), first.misfit, x64_enabled()]

    with Ledger(out, LINE, header, identity) as ledger:
        done = {row["gather"] for row in ledger.rows.values() if row["status"] == DONE}
        for number in sorted(done):
            if number > len(line.gathers) or line.task(number).fingerprint != ledger.rows[number,]["fingerprint"]:
                raise ledger.refusal([f"the data or problem of gather {number}"])
        ledger.amend(header)
        if out is not None:
            done = {number for number in sorted(done) if _is_saved(_file_of(out, number))}
        waiting = [number for number in range(1, len(line.gathers) + 1) if number not in done]
        with progress_bar(progress, total=len(line.gathers), initial=len(done), unit=" gathers") as bar:

            def keep(outcome: _Outcome) -> None:
                path = _file_of(out or "", outcome.row["gather"])
                if out is not None and outcome.result is not None:
                    outcome.result.save(path)
                ledger.keep([outcome.row], path.stem)
                bar.update()

            if client is None:
                run_in_threads(work, map(line.task, waiting), len(waiting), keep)
            else:
                run_on_cluster(client, work, map(line.task, waiting), keep, lost=_killed_its_workers)
        header["positions"], unplaced = line.placing.positions()
        ledger.amend(header)
        for number, position in enumerate(header["positions"], 1):  # a row may have been saved with other positions
            if (row := ledger.rows.get((number,), {})).get("position", position) != position:
                ledger.keep([row | {"position": position}], _file_of("", number).stem)
    section = section_of(header, ledger.rows.values())
    return replace(section, warnings=(*unplaced, *ledger.warnings, *section.warnings))


def _file_of(out: FilePath, number: int) -> Path:
    return Path(out, LINE.folder, f"{number:05d}.nc")


def _is_saved(path: Path) -> bool:
    try:
        return isinstance(conveniences.files.load(path), Result)
    except InputError:
        warn(f"{path} is {'damaged' if path.exists() else 'missing'}, {REDONE}")
        return False


def summary_of(result: Result) -> Row:
    """What a command's JSON says of a result, and a line's ledger of each gather."""
    names = ["misfit", "reach", "evaluations", "gradient_evaluations", "seconds", "compile_seconds", "method"]
    names += ["solver", "seed", "handover", "gain", "converged", "message", "warnings"]
    values = {name: getattr(result.model, name) for name in ARRAYS if result.seen is None} | {
        name: getattr(result, name) for name in names
    }
    known: Row = {"parameters": result.parameters.to_dict("index"), "parameters_note": interval_caution(result)}
    known["site"] = result.site and asdict(result.site)
    known |= {"curve_misfit": curve_misses(result)} if result.curves else {}
    return dict.fromkeys(values) | plain(values) | known


class _Task(NamedTuple):
    """One gather, ready to be sent to a worker. Where no problem could be made, `failure` says why."""

    number: int
    problem: Problem | None
    fingerprint: str = ""
    warnings: Sequence[str] = ()
    failure: str = ""
    position: float | None = None

    @property
    def row(self) -> Row:
        """How its row of the ledger begins. A line that is opened before it has finished needs the position there."""
        return {"gather": self.number} | ({} if self.position is None else {"position": self.position})


class _Outcome(NamedTuple):
    row: Row
    result: Result | None = None


@dataclass(frozen=True, eq=False)
class _Line:
    """The gathers, still unread, and how to make the problem of each."""

    gathers: Sequence[object]
    read: _Maker
    problem_of: _Maker
    labels: list[str]
    placing: Placing

    @classmethod
    def of(
        cls,
        gathers: FilePath | Iterable[object],
        problem: Callable[..., Problem] | None,
        group: str | None,
        positions: ArrayLike | None,
    ) -> _Line:
        if problem is not None and not callable(problem):
            raise InputError("problem: expected a function that takes one gather and returns its fwi.Problem.")
        read: _Maker = _as_it_is
        if isinstance(gathers, str | os.PathLike) or group is not None:
            gathers, read = _in_files(gathers, group or "shot")
        if not isinstance(gathers, Iterable):
            raise InputError(f"gathers: expected a file or a list, got {type(gathers).__name__}.")
        if isinstance(gathers, Sized):
            check_limit("max_runs", len(gathers), "Gathers")
        listed = list(islice(gathers, setting("max_runs") + 1))
        check_limit("max_runs", len(listed), "Gathers")
        if not listed:
            raise InputError("gathers: there are none. Give at least one.")
        labels = [_label(gather, number) for number, gather in enumerate(listed, 1)]
        return cls(listed, read, problem or _as_it_is, labels, Placing(listed, positions))

    def task(self, number: int) -> _Task:
        with collecting_warnings() as warnings:
            try:
                problem = self.problem_of(gather := self.read(self.gathers[number - 1]))
                if not isinstance(problem, Problem):
                    raise InputError(f"problem: expected a function that gives a fwi.Problem, got {problem!r:.40}.")
            except Exception as error:  # whatever is wrong with one gather must not stop the others
                return _Task(number, None, warnings=warnings, failure=_in_words(error))
        position = self.placing.refine(number - 1, gather, problem)
        return _Task(number, problem, _fingerprint(problem), warnings, position=position)

    def first_problem(self) -> Problem:
        for number in range(1, len(self.gathers) + 1):
            if (problem := self.task(number).problem) is not None:
                return problem
        raise InputError(f"No gather of the line can be inverted. Gather 1: {self.task(1).failure}")


def _fingerprint(problem: Problem) -> str:
    """Of all that decides its result. A file's name, and the numbers of its traces in the line, do not."""
    given = {field.name: getattr(problem, field.name) for field in fields(problem) if field.init}
    if not isinstance(problem.observed, np.ndarray) and problem.traces is None and not np.size(problem.drop):
        given["observed"] = getattr(problem.observed, "data", problem.observed)
    if problem.observations or problem.penalty:
        given["held"] = holdings([problem.observations, problem.penalty])
    # Defaults are left out, so that a keyword added in a later release does not disown saved lines.
    defaults = {field.name: fingerprint(field.default) for field in fields(problem)}
    return fingerprint({name: value for name, value in given.items() if fingerprint(value) != defaults[name]})


def _in_files(files: Any, group: str) -> tuple[Sequence[object], _Maker]:
    """The gathers, and the function that reads one."""
    from jaxfwi.io.traces.read import list_gathers, read_gather

    return list_gathers(files, group), read_gather


def _as_it_is(gather: object) -> object:
    return gather


def _label(gather: object, number: int) -> str:
    return Path(gather).name if isinstance(gather, str | os.PathLike) else str(getattr(gather, "label", number))


@dataclass(frozen=True, eq=False)
class _Work:
    """What is done to every gather."""

    method: object
    seed: int
    start: LayeredModel | Result | None
    runs: int
    sample: bool | Row
    options: Mapping[str, Any]

    @property
    def sampling(self) -> Row:
        """Keywords for `sample`."""
        return {"seed": self.seed} | ({} if isinstance(self.sample, bool) else self.sample)

    def settings(self, problem: Problem) -> Row:
        """For the record. A mistake that would fail every gather is refused here, before the line begins."""
        entry = entry_for(problem, self.method)
        Search.of(problem, entry, self.options).begin(self.seed, self.start, history=False)
        check_used(self.options, [entry])
        if self.sample:
            checked_sampling(problem, **self.sampling)
        runs = len(seeds_of(self.seed, self.runs))
        return {"method": entry.name, "seed": self.seed, "runs": runs, "sample": self.sample, **plain(self.options)}

    def __call__(self, task: _Task) -> _Outcome:
        if task.problem is None:
            return _failed(task, task.failure)
        try:
            return self._inverted(task, task.problem)
        except Exception as error:
            return _failed(task, _in_words(error))

    def _inverted(self, task: _Task, problem: Problem) -> _Outcome:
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
        result = replace(result, warnings=tuple(dict.fromkeys([*task.warnings, *result.warnings, *warnings])))
        row = task.row | {"status": DONE, "layers": result.model.layers, **summary_of(result)}
        return _Outcome(row | {"fingerprint": task.fingerprint, "bottom": bottom, "bands": bands}, result)


def _bottom(problem: Problem) -> float:
    """How deep the section must go for this gather, m."""
    if posed(problem).kind is not LayeredModel:
        raise InputError("problem: invert_line finds layers under each gather. For a grid, give invert all the shots.")
    deepest = max(np.max(posed(problem).bounds.interfaces, initial=0), np.max(getattr(problem.survey, "receivers", 0)))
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


def _failed(task: _Task, message: str) -> _Outcome:
    return _Outcome(task.row | {"status": FAILED, "message": message, "warnings": list(task.warnings)})


def _killed_its_workers(task: _Task) -> _Outcome:
    return _failed(task, "Every worker that took this gather died. It may need more memory than a worker has.")


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
