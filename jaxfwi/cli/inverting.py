"""The commands that search for a model and present it: `invert`, `study` and `report`."""

import logging
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.cli.claims import claimed
from jaxfwi.cli.console import Command, note, running
from jaxfwi.cli.sampling import check_same_sampling, sample_job
from jaxfwi.cli.startup import importing_meanwhile
from jaxfwi.earth.site import either
from jaxfwi.errors import InputError, require
from jaxfwi.inversion.problem import settings_of
from jaxfwi.inversion.sample import checked_sampling
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import PosteriorSection
from jaxfwi.objective.findings import Status
from jaxfwi.provenance import fingerprint
from jaxfwi.resuming.ledger import LINE, STUDY, read_ledger
from jaxfwi.resuming.store import Kept, Row, finished_in, saved_in
from jaxfwi.studies.line import summary_of
from jaxfwi.studies.section import DONE, main_property, properties_of
from jaxfwi.tables import counted, without_units

_INTERRUPTED_STATUS = 130  # as shells report Ctrl-C
_OWN_KEYS = ("position", "fingerprint", "held", "bottom", "bands")  # of a line's ledger, which its JSON leaves out


def invert(path: Path, out: Path | None, scheduler: str | None, sample: bool, json: bool, quiet: bool) -> None:
    job = Job.read(path)
    if sample and job.spec.posterior is None:
        job.spec.posterior = PosteriorSection()
    if job.is_2d and (job.spec.line or job.spec.posterior):
        raise InputError("[line], [posterior] and --sample are for layers. Leave them out, or the model's width.")
    if scheduler and not (job.is_2d or job.spec.line):
        raise InputError("--scheduler: only a line is spread over a cluster. Add a [line] table, or leave this out.")
    with running(job, folders.output_folder(path, out), json, quiet, scheduler) as command:
        (_invert_line if job.spec.line else invert_job)(command)


def invert_job(command: Command, text: Callable[[fwi.Result], str] = repr, units: bool = True) -> None:
    """Invert a job of one problem, save its result, and print it as `text` gives it."""
    job, out = command.job, command.out
    problem, reference = job.problem, job.reference
    if job.spec.posterior:  # a mistake in it is refused before the long work
        checked_sampling(problem, **job.spec.posterior.given())
    with claimed(out, "inversion", _identity(job)):
        check_same_sampling(job, out)
        if found := finished_in(path := out / "result.nc", fwi.Result):
            note("This job has finished before, so its saved result is used. To search again, give another --out.")
        else:
            settings = settings_of(problem)
            data = " and ".join(f"{settings[noun]} {noun}" for noun in ("traces", "picks") if noun in settings)
            doing = f"Inverting {data}. A first run on such data also compiles, which is slow."
            with importing_meanwhile():  # a search in two dimensions is long, so it is kept as it goes
                found = _run(command, doing, fwi.invert, problem, out=out if job.is_2d else None, **job.search())
        result = command.signed(found if units else replace(found, settings=found.settings | {"units": "none"}))
        interrupted = result.status is Status.INTERRUPTED
        sampling = job.spec.posterior and not interrupted  # which then prints the JSON
        tables: dict[str, str | None] = (
            {"model.nc": None, "model.sgy": "velocity"} if job.is_2d else {"model.csv": None}
        )
        if job.is_2d and result.model.shear_velocity is not None:
            tables = {"model.nc": None, "model.csv": None, "shear_velocity.sgy": "shear_velocity"}
        with command.saving(lambda: None if sampling else summary_of(result), lambda: text(result)):
            earlier = saved_in(path, fwi.Result) if interrupted else None
            if better := not (earlier and earlier.misfit <= result.misfit):
                result.save(path)
                for name, quantity in tables.items():
                    fwi.write_model(out / name, result, quantity)
                if (sites := result.sites) is not None:
                    folders.write_table(out / "vs30.csv", sites.drop(columns="notes").map(_in_words).reset_index())
                    tables["vs30.csv"] = None
                if result.ridges:
                    fwi.write_curves(out / "ridges.csv", result)
                    tables["ridges.csv"] = None
                if not units:
                    folders.write_text(table := out / "model.csv", without_units(table.read_text(encoding="utf-8")))
                folders.write_reference(out, reference)
        if better:
            command.draw("result.png", result, reference)
            note(f"Saved result.nc, {', '.join(tables)} and result.png in {out}. For a page of it: jaxfwi report {out}")
        else:
            note(f"{out} keeps the better result that this job gave before.")
        if interrupted or (sampling and sample_job(command, result).status is Status.INTERRUPTED):
            sys.exit(_INTERRUPTED_STATUS)


def _in_words(cell: object) -> object:
    """A site's classes as text, and its numbers to a tenth."""
    return either(cell) if isinstance(cell, tuple) else np.round(np.asarray(cell), 1)


def _invert_line(command: Command) -> None:
    job, out = command.job, command.out
    assert job.spec.line
    with claimed(out, "line"):
        given = job.search() | job.spec.line.given("positions")
        if job.spec.posterior:
            given["sample"] = job.spec.posterior.given() or True
        gathers = job.gathers(job.spec.line.group)
        doing = f"Inverting {counted(len(gathers), 'gather')} into {out}. If stopped, the same command resumes."
        section = command.signed(_run(command, doing, fwi.invert_line, gathers, job.problem_of, out=out, **given))
        if not (section.gathers.status == DONE).any():
            raise InputError(f"No gather of the line could be inverted. Gather 1: {section.gathers.message[1]}")
        with command.saving(lambda: {"gathers": _summaries(out), "warnings": section.warnings}, section.__repr__):
            section.save(out / "section.nc")
            section.save(out / "section.csv")
            folders.write_table(out / "gathers.csv", section.gathers.reset_index())
            for name in properties_of(section):
                section.save(out / ("section.sgy" if name == main_property(section) else f"section_{name}.sgy"), name)
        command.draw("section.png", section)
    note(f"Saved section.nc, .csv, .sgy and .png, and gathers.csv, in {out}. For a page of it: jaxfwi report {out}")


def _summaries(out: Path) -> list[Row]:
    """For each gather, the keys of one inversion's JSON. A gather that failed has them too, as nulls."""
    header, rows = read_ledger(out, LINE)
    keys = dict.fromkeys(key for row in rows for key in row if key not in _OWN_KEYS)
    rows.sort(key=lambda row: row["gather"])  # the last may have failed, and been taken off the line's end since
    return [
        {"position": position, "label": label} | {key: row.get(key) for key in keys}
        for position, label, row in zip(header["positions"], header["labels"], rows, strict=False)
    ]


def study(path: Path, out: Path | None, scheduler: str | None, json: bool, quiet: bool) -> None:
    job, out = Job.read(path), folders.output_folder(path, out)
    with running(job, out, json, quiet, scheduler) as command:
        given = job.search()
        if "method" in given:
            given["methods"] = [given.pop("method")]
        given |= job.spec.study.given()
        if "function" not in given and job.spec.line:
            raise InputError("A study repeats one inversion. Leave out [line], and choose one gather in [data].")
        subject = (given.pop("function"),) if "function" in given else (job.problem, job.truth)
        with claimed(out, "study", _identity(job) if job.spec.model and not job.spec.line else ""):
            doing = f"Saving to {out} as it goes. After an interruption, the same command resumes."
            found = command.signed(_run(command, doing, fwi.study, *subject, out=out, **given))
            with command.saving(lambda: {"summary": found.summary.to_dict("records")}, found.__repr__):
                found.save(out / "study.nc")
                folders.write_table(out / "runs.csv", found.runs)
                folders.write_table(out / "summary.csv", found.summary)
            command.draw("study.png", found)
    note(f"Saved study.nc, runs.csv, summary.csv and study.png in {out}.")


def report(path: Path) -> None:
    """A folder that holds both a job's result and its study gets a page for each."""
    from jaxfwi.plots.report import page

    folder, saved = path if path.is_dir() else path.parent, fwi.load(path)
    shared = (folder / "result.nc").exists() and (folder / STUDY.header).exists()
    pages = {"study.html" if shared and isinstance(saved, fwi.Study) else "report.html": saved}
    if shared and path.is_dir():
        pages["study.html"] = fwi.load(folder / (STUDY.whole if (folder / STUDY.whole).exists() else STUDY.header))
    for name, shown in pages.items():
        sampled = isinstance(shown, fwi.Result) and (path.is_dir() or path.name == "result.nc")
        posterior = fwi.load(folder / "posterior.nc") if sampled and (folder / "posterior.nc").exists() else None
        folders.write_text(folder / name, page(shown, folders.read_reference(folder), posterior))
        print(folder / name)


def _run(command: Command, doing: str, work: Callable[..., Kept], *arguments: object, **keywords: object) -> Kept:
    """Announce the work and do it, on the command's cluster if it names one."""
    progress, address = command.announce(doing), command.scheduler
    with ExitStack() as held:
        if address:
            distributed = require("distributed", "dask", "--scheduler")
            for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # they log what we put into words
                logging.getLogger(name).setLevel(logging.CRITICAL)
            try:
                keywords["client"] = held.enter_context(distributed.Client(address, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                problem = f"--scheduler: cannot reach {address} ({error}). Start it, or check the address."
                raise InputError(problem) from None
        return work(*arguments, progress=progress, **keywords)


def _identity(job: Job) -> str:
    """Of the job's inversion. It tells this job's files from another's."""
    start = (search := job.search()).get("start")
    return fingerprint([job.problem, search | {"start": getattr(start, "model", start)}])
