"""Sampling after an inversion: `jaxfwi invert --sample`, or a job's [posterior] table."""

from dataclasses import replace
from pathlib import Path

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.cli.console import note, running, saving, to_json
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.errors import InputError
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import Keys, PosteriorSection, parse
from jaxfwi.objective.findings import Status
from jaxfwi.posterior.ensemble import Posterior, bottom_of, round_depths, varying

_DEPTHS = 100  # about how many the tables have


def check_same_sampling(job: Job, out: Path) -> None:
    """Jobs that differ only in [posterior] have the same result, but must not replace each other's draws."""
    if job.spec.posterior is None or not (earlier := folders.saved_in(out / "posterior.nc")):
        return
    if (parse(earlier.job or "", "its job").posterior or PosteriorSection()).given() != job.spec.posterior.given():
        raise InputError(
            f"{out} holds posterior.nc from a job with another [posterior] table, and was not changed. Choose another "
            "folder with --out, or move that file away."
        )


def sample_job(job: Job, result: fwi.Result, out: Path, summary: Keys | None, quiet: bool) -> Posterior:
    """Sample into a folder that this job has claimed, unless that is done already.

    It prints a table, or JSON that adds to the result's `summary`.
    """
    assert job.spec.posterior
    posterior = earlier = folders.saved_in(out / "posterior.nc")
    if not earlier or earlier.status is Status.INTERRUPTED or earlier.versions.get("jaxfwi") != fwi.__version__:
        if not quiet:
            note("Sampling the posterior. Ctrl-C keeps the models drawn so far.")
        with running(job):
            options: Keys = {"seed": result.seed} | job.spec.posterior.given()
            posterior = fwi.sample(job.problem, result, progress=False if quiet else None, **options)
    posterior = replace(posterior, job=job.text, title=job.spec.title)
    with saving(lambda: to_json(summary | {"posterior": _summary(posterior)}) if summary else f"\n{posterior}"):
        if better := not (earlier and posterior.status is Status.INTERRUPTED) or len(earlier.misfits) < len(
            posterior.misfits
        ):
            _save(posterior, out)
    if better:
        folders.write_figure(out / "posterior.png", fwi.plots.overview(posterior, job.reference, folders.new_figure()))
    note(
        f"Saved posterior.nc, .csv and .png in {out}."
        if better
        else f"{out} keeps the longer sample that this job gave before."
    )
    return posterior


def _summary(posterior: Posterior) -> dict[str, object]:
    """What the command's JSON says of a posterior."""
    names = ["layers", "converged", "message", "r_hat", "effective_draws", "reach", "seed", "seconds", "warnings"]
    depths = round_depths(bottom_of(posterior), _DEPTHS)
    summary = {name: getattr(posterior, name) for name in names} | {"draws": len(posterior.misfits), "depth": depths}
    summary |= {name: posterior.profile(depths, name).to_dict("list") for name in varying(posterior)}
    if "shear_velocity" in summary:
        summary["vs30"] = posterior.average(SITE_DEPTH, "shear_velocity").to_dict()
    return summary


def _save(posterior: Posterior, out: Path) -> None:
    import pandas as pd

    posterior.save(out / "posterior.nc")
    depths = round_depths(bottom_of(posterior), _DEPTHS)
    bands = [posterior.profile(depths, name).add_prefix(f"{name}_") for name in varying(posterior)]
    folders.write_table(out / "posterior.csv", pd.concat(bands, axis=1).reset_index())
