"""The commands that search for a model and present it: `invert`, `study` and `report`."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.cli.claims import claimed
from jaxfwi.cli.console import note, running, saving, to_json
from jaxfwi.cli.folders import output_folder, saved_in
from jaxfwi.cli.sampling import check_same_sampling, sample_job
from jaxfwi.cli.startup import importing_meanwhile
from jaxfwi.errors import InputError, collecting_warnings, require
from jaxfwi.inversion.journal import finished_result
from jaxfwi.inversion.problem import settings_of
from jaxfwi.inversion.sample import checked_sampling
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import Keys, PosteriorSection
from jaxfwi.objective.findings import Status
from jaxfwi.provenance import fingerprint
from jaxfwi.studies import ledger
from jaxfwi.studies.line import summary_of
from jaxfwi.studies.section import DONE, main_property, properties_of
from jaxfwi.tables import counted, without_units

if TYPE_CHECKING:
    from distributed import Client

_Found = TypeVar("_Found", "fwi.Result", "fwi.Study", "fwi.Section")
_INTERRUPTED_STATUS = 130  # as shells report Ctrl-C
_OWN_KEYS = ("position", "fingerprint", "bottom", "bands")  # of a line's ledger, which its JSON leaves out


def invert(path: Path, out: Path | None, scheduler: str | None, sample: bool, as_json: bool, quiet: bool) -> None:
    job, out = Job.read(path), output_folder(path, out)
    if sample and job.spec.posterior is None:
        job = replace(job, spec=job.spec.model_copy(update={"posterior": PosteriorSection()}))
    if job.is_2d and (job.spec.line is not None or job.spec.posterior is not None):
        raise InputError("[line], [posterior] and --sample are for layers. Leave them out, or the model's width.")
    if job.spec.line is not None:
        _invert_line(job, out, scheduler, as_json, quiet)
    elif scheduler is not None and not job.is_2d:
        raise InputError("--scheduler: only a line is spread over a cluster. Add a [line] table, or leave this out.")
    else:
        invert_job(job, out, as_json, quiet, scheduler=scheduler)


def invert_job(
    job: Job,
    out: Path,
    as_json: bool,
    quiet: bool,
    text: Callable[[fwi.Result], str] = repr,
    units: bool = True,
    scheduler: str | None = None,
) -> None:
    """Invert a job of one problem, save its result, and print it as `text` gives it."""
    with ExitStack() as held:
        with running(job) as caught:
            problem, reference = job.problem, job.reference
            if job.spec.posterior:  # a mistake in it is refused before the long work
                checked_sampling(problem, **job.spec.posterior.given())
            held.enter_context(claimed(out, "inversion", _identity(job)))
            check_same_sampling(job, out)
            if result := finished_result(out):
                note("This job has finished before, so its saved result is used. To search again, give another --out.")
            else:
                result = _searched(job, out, quiet, scheduler)
        result = _of_job(result, job, caught)
        if not units:
            result = replace(result, settings=result.settings | {"units": "none"})
        interrupted = result.status is Status.INTERRUPTED
        sampling = job.spec.posterior is not None and not interrupted

        def summary() -> Keys:
            return summary_of(result) | {"out": str(out)}

        with saving(lambda: None if as_json and sampling else to_json(summary()) if as_json else text(result)):
            earlier = saved_in(out / "result.nc") if interrupted else None
            tables = [] if earlier and earlier.misfit <= result.misfit else _save(result, out, reference, units)
        if tables:
            folders.write_figure(out / "result.png", fwi.plots.overview(result, reference, folders.new_figure()))
            note(f"Saved result.nc, {', '.join(tables)} and result.png in {out}. For a page of it: jaxfwi report {out}")
        else:
            note(f"{out} keeps the better result that this job gave before.")
        if sampling:
            interrupted = (
                sample_job(job, result, out, summary() if as_json else None, quiet).status is Status.INTERRUPTED
            )
    if interrupted:
        sys.exit(_INTERRUPTED_STATUS)


def _searched(job: Job, out: Path, quiet: bool, scheduler: str | None) -> fwi.Result:
    if not quiet:
        counts = {noun: str(settings_of(job.problem).get(f"{noun}s", 0)).split()[0] for noun in ("trace", "pick")}
        data = " and ".join(counted(int(count), noun) for noun, count in counts.items() if int(count))
        note(f"Inverting {data}. A first run on such data also compiles, which is slow.")
    given: Keys = job.search() | {"progress": False if quiet else None}
    if job.is_2d:  # such a search is long, so it is kept as it goes
        given["out"] = out
    with _client(scheduler) as client, importing_meanwhile():
        return fwi.invert(job.problem, client=client, **given)


def _save(result: fwi.Result, out: Path, reference: Any, units: bool) -> list[str]:
    """Gives the names of the model's own files."""
    result.save(out / "result.nc")
    tables = ["model.csv"] if result.seen is None else ["model.nc", "model.sgy"]
    with collecting_warnings():  # that SEG-Y holds no density, which the netCDF beside it does
        for name in tables:
            fwi.write_model(out / name, result)
    if not units:
        folders.write_text(out / "model.csv", without_units((out / "model.csv").read_text(encoding="utf-8")))
    folders.write_reference(out, reference)
    return tables


def _invert_line(job: Job, out: Path, scheduler: str | None, as_json: bool, quiet: bool) -> None:
    assert job.spec.line
    with claimed(out, "line", identity=None):
        with running(job) as caught:
            given = job.search() | job.spec.line.given("positions")
            if job.spec.posterior:
                given["sample"] = job.spec.posterior.given() or True
            gathers = job.gathers(job.spec.line.group)
            if not quiet:
                note(f"Inverting {counted(len(gathers), 'gather')} into {out}. If stopped, the same command resumes.")
            with _client(scheduler) as client:
                given |= {"out": out, "client": client, "progress": False if quiet else None}
                section = fwi.invert_line(gathers, job.problem_of, **given)
        section = _of_job(section, job, caught)
        if not (section.gathers.status == DONE).any():
            raise InputError(f"No gather of the line could be inverted. Gather 1: {section.gathers.message[1]}")
        about = {"warnings": section.warnings, "out": str(out)}
        with saving(lambda: to_json({"gathers": _summaries(out)} | about) if as_json else section):
            section.save(out / "section.nc")
            section.save(out / "section.csv")
            folders.write_table(out / "gathers.csv", section.gathers.reset_index())
            for name in properties_of(section):
                section.save(out / ("section.sgy" if name == main_property(section) else f"section_{name}.sgy"), name)
        folders.write_figure(out / "section.png", fwi.plots.overview(section, figure=folders.new_figure()))
    note(f"Saved section.nc, .csv, .sgy and .png, and gathers.csv, in {out}. For a page of it: jaxfwi report {out}")


def _summaries(out: Path) -> list[ledger.Row]:
    """For each gather, the keys of one inversion's JSON. A gather that failed has them too, as nulls."""
    header, rows = ledger.read(out, ledger.LINE)
    blank = dict.fromkeys(key for row in rows for key in row if key not in _OWN_KEYS)
    return [
        {"position": header["positions"][row["gather"] - 1], "label": header["labels"][row["gather"] - 1]}
        | {key: row.get(key) for key in blank}
        for row in sorted(rows, key=lambda row: row["gather"])
        if row["gather"] <= len(header["labels"])  # one that failed may have been taken off the line's end since
    ]


def study(path: Path, out: Path | None, scheduler: str | None, as_json: bool, quiet: bool) -> None:
    job, out = Job.read(path), output_folder(path, out)
    with ExitStack() as held:
        with running(job) as caught:
            given = job.search()
            if "method" in given:
                given["methods"] = [given.pop("method")]
            given |= job.spec.study.given()
            if "function" not in given and job.spec.line is not None:
                raise InputError("A study repeats one inversion. Leave out [line], and choose one gather in [data].")
            subject = (given.pop("function"),) if "function" in given else (job.problem, job.truth)
            held.enter_context(claimed(out, "study", _identity(job) if job.spec.model and not job.spec.line else None))
            if not quiet:
                note(f"Saving to {out} as it goes. After an interruption, the same command resumes.")
            with _client(scheduler) as client:
                found = fwi.study(*subject, out=out, client=client, progress=False if quiet else None, **given)
        found = _of_job(found, job, caught)
        with saving(
            lambda: to_json({"summary": found.summary.to_dict("records"), "out": str(out)}) if as_json else found
        ):
            found.save(out / "study.nc")
            folders.write_table(out / "runs.csv", found.runs)
            folders.write_table(out / "summary.csv", found.summary)
        folders.write_figure(out / "study.png", fwi.plots.overview(found, figure=folders.new_figure()))
    note(f"Saved study.nc, runs.csv, summary.csv and study.png in {out}.")


def report(path: Path) -> None:
    """A folder that holds both a job's result and its study gets a page for each."""
    from jaxfwi.plots.report import page

    folder, saved = path if path.is_dir() else path.parent, fwi.load(path)
    shared = (folder / "result.nc").exists() and ledger.STUDY.header_in(folder).exists()
    pages = {"study.html" if shared and isinstance(saved, fwi.Study) else "report.html": saved}
    if shared and path.is_dir():
        study_file = folder / "study.nc"
        pages["study.html"] = fwi.load(study_file if study_file.exists() else ledger.STUDY.header_in(folder))
    for name, shown in pages.items():
        sampled = isinstance(shown, fwi.Result) and (path.is_dir() or path.name == "result.nc")
        posterior = fwi.load(folder / "posterior.nc") if sampled and (folder / "posterior.nc").exists() else None
        folders.write_text(folder / name, page(shown, folders.read_reference(folder), posterior))
        print(folder / name)


def _of_job(found: _Found, job: Job, caught: list[str]) -> _Found:
    """With the job's text, title and warnings. That a part had to be made again says nothing of the whole."""
    warnings = (*(text for text in caught if not text.endswith(ledger.REDONE)), *found.warnings)
    return replace(found, job=job.text, title=job.spec.title, warnings=tuple(dict.fromkeys(warnings)))


def _identity(job: Job) -> str:
    """Of the job's inversion. It tells this job's files from another's."""
    search = job.search()
    return fingerprint([job.problem, search | {"start": getattr(search.get("start"), "model", search.get("start"))}])


def _client(address: str | None) -> AbstractContextManager[Client | None]:
    if address is None:
        return nullcontext()
    distributed = require("distributed", "dask", "--scheduler")
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # they log what we put into words
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {address} ({error}). Start it, or check the address.") from None
