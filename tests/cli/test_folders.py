"""A folder is claimed before the work starts, and finished work is saved whatever happens next."""

import errno
import io
import json
import os
import pkgutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fuzzing import JOB as OFFSETS
from trace_files import pulses, seg2

import jaxfwi as fwi
from jaxfwi.cli.claims import claimed
from jaxfwi.jobs.job import Job

JOB = """
[truth]
velocity = [2.0, 4.0]
interfaces = [0.5]
[survey]
source = 0.10
receivers = [0.15]
wavelet = { ricker = 10.0 }
dt = 0.002
samples = 751
[model]
velocity = [[1.0, 3.0], [2.0, 6.0]]
interfaces = [[0.2, 0.8]]
[study]
methods = ["anms"]
runs = 1
[search]
method = "pso-kmeans-anms"
"""
OUT = Path("results/job")


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr(fwi.plots, "overview", lambda *_, figure=None: figure or _[-1])  # drawing is slow
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


@pytest.mark.parametrize("running", ["inversion", "study", "line"])
@pytest.mark.parametrize("command", ["invert", "study"])
def test_a_folder_in_which_another_job_is_running_is_refused(running, command, job, jaxfwi):
    with claimed(OUT, running, "another job"):
        assert "is in use" in jaxfwi(command, job, status=2).err
    assert not OUT.exists()  # nothing was made in it, so it is free again


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_with_no_locks_serves_one_command_at_a_time(code, job, jaxfwi, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with claimed(OUT, "inversion", "another job"):
        assert "is in use" in jaxfwi("simulate", job, status=2).err
    assert not OUT.exists()
    with claimed(OUT, "inversion", "a third job"):
        assert OUT.exists()


def test_a_finished_job_gives_its_saved_result_unless_another_release_made_it(job, jaxfwi, monkeypatch):
    first = jaxfwi("invert", job, "--json").out
    (OUT / "model.csv").unlink()
    monkeypatch.setattr(fwi, "invert", lambda *_, **__: sys.exit(7))
    again = jaxfwi("invert", job, "--json")
    assert again.out == first and "saved result" in again.err and (OUT / "model.csv").exists()
    replace(fwi.load(OUT), versions={"jaxfwi": "0.2.0"}).save(OUT / "result.nc")
    jaxfwi("invert", job, status=7)


def test_one_jobs_study_and_inversion_share_a_folder_even_if_one_is_stopped(job, jaxfwi, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("jaxfwi.studies.run.run_block", lambda *_: signal.raise_signal(signal.SIGINT))
        jaxfwi("study", job, status=130)
    (OUT / ".partial-left.nc").touch()
    jaxfwi("invert", job)
    jaxfwi("study", job)
    assert {"result.nc", "study.nc"} < {*os.listdir(OUT)} and not list(OUT.glob(".partial*"))


def test_a_place_that_cannot_be_written_is_refused_before_the_work(job, jaxfwi, monkeypatch):
    monkeypatch.setattr(fwi, "invert", pytest.fail)
    monkeypatch.setattr("jaxfwi.jobs.job.simulate", lambda *_: np.ones((1, 751), "f4") * np.arange(751))
    Path("link").symlink_to("unmounted/disk")
    for command in ("invert", "study", "simulate"):
        assert "leads nowhere" in jaxfwi(command, job, "--out", "link/x", status=2).err
        assert "not a folder" in jaxfwi(command, job, "--out", "job.toml/x", status=2).err


@pytest.mark.parametrize(("code", "status", "words"), [(errno.EPIPE, 0, "pipe"), (errno.ENOSPC, 2, "No space")])
def test_output_that_cannot_be_printed_loses_nothing(code, status, words, job, jaxfwi, monkeypatch):
    class Broken(io.StringIO):
        def write(self, _):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr("sys.stdout", Broken())
    assert words in jaxfwi("invert", job, status=status).err
    assert fwi.load(OUT).converged and (OUT / "result.png").exists()


@pytest.mark.parametrize(
    ("step", "status"), [("jaxfwi.inversion.invert.outcome", 0), ("jaxfwi.io.saved.write_netcdf", 130)]
)
def test_ctrl_c_waits_for_a_finished_search_to_be_saved(step, status, job, jaxfwi, monkeypatch):
    usual = pkgutil.resolve_name(step)
    monkeypatch.setattr(step, lambda *given: signal.raise_signal(signal.SIGINT) or usual(*given))
    jaxfwi("invert", job, status=status)
    assert fwi.load(OUT).converged and (OUT / "model.csv").exists()


@pytest.mark.slow
def test_other_draws_do_not_replace_a_posterior_but_a_damaged_one_is_made_again(job, jaxfwi):
    job.write_text(JOB + "[posterior]\nsearches = 1\ndraws = 64\n")
    jaxfwi("invert", job)
    job.write_text(JOB + "[posterior]\nsearches = 1\ndraws = 32\n")
    assert "another [posterior]" in jaxfwi("invert", job, status=2).err
    assert len(fwi.load(OUT / "posterior.nc").misfits) == 64
    (OUT / "posterior.nc").write_bytes((OUT / "posterior.nc").read_bytes().replace(b"misfit", b"misfjt"))
    jaxfwi("invert", job)
    assert len((saved := fwi.load(OUT / "posterior.nc")).misfits) == 32
    assert json.loads(jaxfwi("invert", job, "--json").out)["posterior"]["seconds"] == saved.seconds  # not drawn again


@pytest.mark.parametrize("name", ["~shot.dat", os.fsdecode(b"m\xfcller.dat")])
def test_a_name_stays_a_name(name, jaxfwi):
    keywords = lambda i: ["SAMPLE_INTERVAL 0.001", "SOURCE_LOCATION 0", f"RECEIVER_LOCATION {5 + 2 * i}"]  # noqa: E731
    Path(name).write_bytes(seg2(pulses(12), keywords))
    jaxfwi("inspect", name, "--plot", "a.png")
    jaxfwi("init", name)
    assert Job.read(Path("job.toml")).problem.observed.data.shape == (12, 200)


def test_a_damaged_gather_with_such_a_name_is_a_gap_in_the_section(jaxfwi, paper):
    np.save("a.npy", paper.observed)
    Path(os.fsdecode(b"m\xfcller.npy")).write_bytes(b"\x93NUMPY junk")
    survey = JOB[JOB.index("[survey]") :].replace("dt = 0.002\nsamples = 751\n", "")
    Path("job.toml").write_text(f'[data]\nfile = "*.npy"\ndt = 0.002\n{survey}[line]\ngroup = "file"\n')
    jaxfwi("invert", "job.toml")
    jaxfwi("report", OUT)
    assert fwi.load(OUT).gathers.label.tolist() == ["a.npy", r"m\xfcller.npy"]


def test_a_count_past_the_limits_is_refused_at_once(job, jaxfwi):
    job.write_text(OFFSETS.replace("count = 6", "count = 500000000"))
    assert "max_memory_bytes" in jaxfwi("simulate", job, status=2).err
