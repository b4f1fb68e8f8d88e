"""Sampling after an inversion: `jaxfwi invert --sample`, or a job's [posterior] table."""

from dataclasses import replace
from pathlib import Path

import jaxfwi as fwi
from jaxfwi.cli import folders
from jaxfwi.cli.console import Command, note
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.errors import InputError
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import Keys, PosteriorSection, parse
from jaxfwi.objective.findings import Status
from jaxfwi.posterior.ensemble import Posterior, bottom_of, round_depths, varying
from jaxfwi.resuming.store import finished_in, saved_in
from jaxfwi.studies.line import summary_of

_DEPTHS = 100  # about how many the tables have
_IN_JSON = ("layers", "converged", "message", "r_hat", "effective_draws", "reach", "seed", "seconds", "warnings")


def check_same_sampling(job: Job, out: Path) -> None:
    """Jobs that differ only in [posterior] have the same result, but must not replace each other's draws."""
    earlier = job.spec.posterior and saved_in(out / "posterior.nc", Posterior)
    if earlier and (parse(earlier.job, "its job").posterior or PosteriorSection()) != job.spec.posterior:
        raise InputError(
            f"{out} holds posterior.nc from a job with another [posterior] table, and was not changed. Choose another "
            "folder with --out, or move that file away."
        )


def sample_job(command: Command, result: fwi.Result) -> Posterior:
    """Sample into a folder that this job has claimed, unless that is done already.

    It prints a table, or JSON that adds to the result's.
    """
    import pandas as pd

    job, out = command.job, command.out
    assert job.spec.posterior
    if not (found := finished_in(path := out / "posterior.nc", Posterior)):
        progress = command.announce("Sampling the posterior. Ctrl-C keeps the models drawn so far.")
        options: Keys = {"seed": result.seed} | job.spec.posterior.given()
        found = fwi.sample(job.problem, result, progress=progress, **options)
    posterior = replace(found, job=job.text, title=job.spec.title)
    depths = round_depths(bottom_of(posterior), _DEPTHS)
    bands: dict[str, pd.DataFrame] = {}

    def summary() -> dict[str, object]:
        own = {name: getattr(posterior, name) for name in _IN_JSON} | {"draws": len(posterior.misfits), "depth": depths}
        own |= {name: band.to_dict("list") for name, band in bands.items()}
        if "shear_velocity" in bands:
            own["vs30"] = posterior.average(SITE_DEPTH, "shear_velocity").to_dict()
        return summary_of(result) | {"posterior": own}

    with command.saving(summary, lambda: f"\n{posterior}"):
        bands |= {name: posterior.profile(depths, name) for name in varying(posterior)}
        earlier = saved_in(path, Posterior) if posterior.status is Status.INTERRUPTED else None
        if longer := not earlier or len(earlier.misfits) < len(posterior.misfits):
            posterior.save(path)
            table = pd.concat([band.add_prefix(f"{name}_") for name, band in bands.items()], axis=1)
            folders.write_table(out / "posterior.csv", table.reset_index())
    if longer:
        command.draw("posterior.png", posterior, job.reference)
        note(f"Saved posterior.nc, .csv and .png in {out}.")
    else:
        note(f"{out} keeps the longer sample that this job gave before.")
    return posterior
