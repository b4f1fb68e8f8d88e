import errno
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from reference import DATA, assert_recovered, needs_data

import jaxfwi as fwi
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import parse

JOB = """
title = "<script>alert(1)</script> $x$"
[truth]
velocity = [2.0, 4.0]
interfaces = [0.5]
[survey]
source = 0.10
receivers = [0.15]
wavelet = { ricker = 10.0, delay = 0.12 }
dt = 0.002
samples = 751
[model]
velocity = [[1.0, 3.0], [2.0, 6.0]]
interfaces = [[0.2, 0.8]]
[search]
method = "pso-kmeans-anms"
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_the_demo(jaxfwi):
    found = json.loads(jaxfwi("demo", "--json").out)
    assert found["velocity"] + found["interfaces"] == pytest.approx([2, 4, 0.5], rel=0.04)
    saved = fwi.load("results/demo")
    assert (saved.misfit, saved.evaluations) == (found["misfit"], found["evaluations"])
    assert (saved.solver, saved.seed, saved.versions["jaxfwi"]) == ("FiniteDifference.paper()", 0, fwi.__version__)
    assert "[survey]" in saved.job
    assert Path("results/demo/result.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_land_demo_leaves_a_job_and_never_replaces_one_that_was_edited(jaxfwi):
    out, job = jaxfwi("demo", "land").out, Path("results/demo-land/land.toml")
    found = fwi.load(job.parent).model
    assert found.average(10, "shear_velocity") == pytest.approx(10 / (3 / 150 + 6 / 240 + 1 / 420), rel=0.02)
    assert re.search(rf"Vs30 \(m/s\) +315.79 +{found.average(30, 'shear_velocity'):.2f}", out)
    job.write_text(edited := job.read_text().partition("\n[truth]")[0])
    assert Job.read(job).problem.survey.offsets.tolist() == list(range(6, 54, 2))
    assert "not changed" in jaxfwi("demo", "land", status=2).err
    assert job.read_text() == edited


@pytest.mark.slow
def test_the_marine_demo_finds_its_earth(jaxfwi):
    errors = [float(word[:-1]) for word in jaxfwi("demo", "marine").out.split() if word.endswith("%")]
    assert len(errors) >= 5 and max(errors) < 4


def test_a_demo_leaves_other_files_alone(jaxfwi):
    for name in ("traces.sgy", "result.nc"):
        (folder := Path(name[:-4])).mkdir()
        (folder / name).write_text("mine")
        assert "another job" in jaxfwi("demo", "marine", "--out", folder, status=2).err
        assert [(path.name, path.read_text()) for path in folder.iterdir()] == [(name, "mine")]
    assert "marine" in jaxfwi("demo", "sea", status=2).err


def test_the_demo_shows_the_truth_and_no_units(jaxfwi):
    out = jaxfwi("demo").out
    found = fwi.load("results/demo")
    assert re.search(
        rf"lower velocity +4.0000 +{found.model.velocity[1]:.4f} +{found.model.velocity[1] / 4 - 1:.2%}", out
    )
    assert "recovered" in out.splitlines()[-1] and "short" not in out
    jaxfwi("report", "results/demo")
    labels = [ax.get_xlabel() + ax.get_ylabel() for ax in fwi.plots.overview(found, figure=Figure()).axes]
    files = [Path("results/demo", name).read_text(encoding="utf-8") for name in ("report.html", "model.csv")]
    assert not re.search(r"\(m(/s)?\)|\d m\b", f"{out} {found} {labels} {files}")
    assert fwi.read_model("results/demo/model.csv").velocity.tolist() == found.model.velocity.tolist()


@pytest.mark.parametrize("order", [("invert", "study"), ("study", "invert")])
@pytest.mark.slow
def test_one_jobs_inversion_and_study_share_a_folder(jaxfwi, job, order):
    job.write_text(JOB + '[study]\nmethods = ["anms"]\nruns = 2')
    for command in order:
        jaxfwi(command, job, "-q")
    assert fwi.load("results/job").converged and len(fwi.load("results/job/study.nc").runs) == 2
    if order[0] == "invert":
        assert [Path(page).name for page in jaxfwi("report", "results/job").out.split()] == [
            "report.html",
            "study.html",
        ]
        jaxfwi("simulate", job, "-q")


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 10**5 + "]" * 10**5, "a = " + "{b = " * 10**5, "a." * 10**5 + "b = 1"], ids=len
)
def test_a_deeply_nested_job_is_refused(jaxfwi, job, text):
    job.write_text(text)
    assert "past the limit of 16" in jaxfwi("invert", job, status=2).err


def test_a_character_that_cannot_be_seen_is_shown():
    with pytest.raises(fwi.InputError, match=r"line 3.*source =\\xa00\.1.*plain spaces"):
        parse("\n[survey]\nsource =\xa00.1\n", "job")


def test_brackets_and_dots_in_text_are_not_nesting():
    marks = "[{." * 30
    for title in (f'"\\"{marks}"', f"'{marks}'", f'"""\n"{marks}"""', f"'''\n'{marks}'''"):
        assert marks in parse(f"title = {title} # it's {marks}\n[truth]\nvelocity = {[1.5] * 30}", "job").title


def test_init_simulate_inspect_invert_report(jaxfwi):
    jaxfwi("init")
    jaxfwi("simulate", "job.toml")
    assert "400" in jaxfwi("inspect", "results/job/traces.sgy", "--plot", "traces.png").out
    Path("job.toml").write_text(Path("job.toml").read_text().replace('# file = "results', 'file = "results'))
    assert "velocity (m/s)" in jaxfwi("invert", "job.toml").out
    assert_recovered(fwi.load("results/job").model, fwi.read_model("results/job/truth.csv"))
    jaxfwi("report", "results/job")
    page = Path("results/job/report.html").read_text()
    assert "data:image/png" in page
    assert not re.search("https?:|<script|<link", page)
    assert "exists already" in jaxfwi("init", status=2).err


def test_init_leaves_out_what_a_file_does_not_say(jaxfwi):
    np.save("shot.npy", np.random.default_rng(0).normal(size=(3, 100)))
    assert "NEEDED" in jaxfwi("init", "shot.npy").err
    assert "data.dt is missing" in jaxfwi("invert", "job.toml", status=2).err


def test_users_text_stays_text(jaxfwi, job):
    job.write_text(JOB + '[study]\nmethods = [{ method = "anms", label = "=1+1 <b>$^$" }]\nruns = 2')
    jaxfwi("study", job, "--out", "out")
    jaxfwi("report", "out")
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x$" in page
    assert "<script" not in page
    assert "=1+1 <b>" not in page
    assert pd.read_csv("out/runs.csv").method[0] == "'=1+1 <b>$^$"
    assert fwi.load("out").runs.method[0] == "=1+1 <b>$^$"


@pytest.mark.slow
def test_another_jobs_result_is_not_overwritten(jaxfwi, job):
    jaxfwi("invert", job, "--out", "out")
    jaxfwi("invert", job, "--out", "out")  # it may run again itself
    before = Path("out/result.nc").read_bytes()
    job.write_text(JOB + "seed = 1")
    for command in ("invert", "study"):
        assert "from another job" in jaxfwi(command, job, "--out", "out", status=2).err
    assert Path("out/result.nc").read_bytes() == before


def test_a_full_disk_loses_neither_the_old_result_nor_the_new_model(jaxfwi, job, monkeypatch):
    jaxfwi("invert", job, "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    out, err = jaxfwi("invert", job, "--out", "out", status=2)
    assert "No space left" in err
    assert "velocity (m/s)" in out
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.slow
def test_ctrl_c_saves_the_best_so_far_but_not_over_a_better_result(jaxfwi, job, interrupt_after):
    interrupt_after(5)
    jaxfwi("invert", job, "--out", "out", status=130)
    interrupt_after(2)
    jaxfwi("invert", job, "--out", "out", status=130)
    assert fwi.load("out").evaluations == 100
    jaxfwi("invert", job, "--out", "out")
    assert fwi.load("out").converged


@pytest.mark.slow
def test_a_killed_study_resumes(jaxfwi, job):
    job.write_text('[study]\nfunction = "ackley"\nmethods = ["anms"]\nruns = 150')
    with subprocess.Popen([sys.executable, "-m", "jaxfwi", "study", job, "--out", "out", "-q"]) as process:
        while process.poll() is None and not list(Path("out").glob("runs/[0-9a-f]*.json")):
            time.sleep(0.005)
        process.kill()
    assert len(fwi.load("out").runs) > 0
    jaxfwi("study", job, "--out", "out")
    assert fwi.load("out").runs.misfit.tolist() == fwi.study("ackley", methods="anms", runs=150).runs.misfit.tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("samples", "sampels", "survey.sampels is not a known key. Did you mean 'samples'?"),
        ("[search]", "[serch]", "Did you mean 'search'?"),
        ("[search]", "[search]\nband = [1, 2]", "It belongs in [data]"),
        ("ricker", "riker", "Did you mean 'ricker'?"),
        ("dt = 0.002", "dt = 0,002", "not valid TOML"),
        ("dt = 0.002", 'dt = "2 ms"', "survey.dt should be a valid number"),
        ("dt = 0.002", "dt = 2", "Is it in ms?"),
        ("source = 0.10", "", "survey.source is missing"),
        ("[1.0, 3.0]", "[3.0, 1.0]", "reversed"),
        ("[search]", '[data]\nfile = "absent.sgy"\n[search]', "absent.sgy"),
        ("[search]", "[limits]\nmax_samples = 100\n[search]", "max_samples = 100"),
        ("{ ricker = 10.0, delay = 0.12 }", '"pulse.csv"', 'kind = "pulse"'),
    ],
)
def test_a_bad_job_exits_with_2_and_a_message(jaxfwi, job, old, new, message):
    job.write_text(JOB.replace(old, new))
    out, err = jaxfwi("invert", job, status=2)
    assert message in err
    assert not out
    assert not Path("results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_saved_on_windows(jaxfwi, job, encoding):
    Path("sub").mkdir()
    Path("sub/depths.csv").write_bytes("Depth (m);Name\r\n0,15;é\r\n".encode(encoding))
    job.write_bytes(JOB.replace("[0.15]", r"'sub\depths.csv' # é").replace("\n", "\r\n").encode(encoding))
    traces = fwi.read_traces(json.loads(jaxfwi("simulate", job, "--json").out)["file"])
    assert traces.receivers.tolist() == [0.15]


def test_a_title_in_a_russian_code_page(job):
    job.write_bytes(JOB.replace("$x$", "Скважина").encode("cp1251"))
    assert "Скважина" in Job.read(job).spec.title


def test_help_and_import_load_no_jax():
    code = "import jaxfwi.cli.app as a, sys, atexit; atexit.register(lambda: print('jax' in sys.modules)); a.main()"
    out = subprocess.check_output([sys.executable, "-c", code, "--help"], text=True)
    assert "invert" in out
    assert out.split()[-1] == "False"


def test_reading_traces_loads_no_jax(tmp_path):
    fwi.write_traces(path := tmp_path / "shot.sgy", np.eye(3, 20), 0.004, offsets=[10, 20, 30])
    code = "import jaxfwi, sys; print(len(jaxfwi.read_traces(sys.argv[1]).data), 'jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).split() == ["3", "False"]


@needs_data
@pytest.mark.slow
def test_the_safod_vsp_matches_the_picks_and_gives_the_same_model_as_segy(jaxfwi):
    path = Path(__file__).parents[2] / "experiments" / "safod.toml"
    found = json.loads(jaxfwi("invert", path, "--json").out)
    depths, picks = fwi.read_depths(DATA / "safod/receivers.csv"), pd.read_csv(DATA / "safod/shot2_troughs.csv")
    times = fwi.LayeredModel(found["velocity"], found["interfaces"]).travel_time(depths[picks.iloc[:, 0] - 1])
    assert np.std(picks.iloc[:, -1] - times) < 0.002

    fwi.write_traces("shot.sgy", np.load(DATA / "safod/shot2.npy"), 0.00025, receivers=depths)
    text = re.sub(r"(?m)^(dt|receivers) = .*", "", Path(shutil.copy(path, "segy.toml")).read_text())
    Path("segy.toml").write_text(re.sub(r"(?m)^file = .*", 'file = "shot.sgy"', text))
    assert json.loads(jaxfwi("invert", "segy.toml", "--json").out)["velocity"] == pytest.approx(found["velocity"])
