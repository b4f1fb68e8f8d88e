"""Jobs for records with offsets, and `init` and `inspect` on them."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from reference import DATA, needs_data
from trace_files import build, pulses, seg2

import jaxfwi as fwi
from jaxfwi.earth.properties import PROPERTIES, SEARCHED
from jaxfwi.jobs.job import Job
from jaxfwi.jobs.schema import ModelSection, Truth

OFFSETS = 5.0 + 2 * np.arange(24)
HAMMER = """
[data]
file = {file}
band = [8.0, 55.0]
normalize = "trace"
{data}
[survey]
source = 0.0
receivers = 0.0
free_surface = true
source_type = "force"
sensor = "velocity"
wavelet = "estimate"
{survey}
[model]
layers = "auto"
shear_velocity = [100.0, 700.0]
poisson = [0.2, 0.495]
depth = [0.5, 20.0]
density = 1800.0
q = [5.0, 100.0]
"""


def surface_wave(offsets, speed=200.0):
    return fwi.Ricker(25.0, delay=0.06).source(0.002 * np.arange(300) - offsets[:, None] / speed)


def job_of(text, folder=Path()):
    (folder / "job.toml").write_text(text)
    return Job.read(folder / "job.toml")


def hammer(folder, file, data="", survey=""):
    return job_of(HAMMER.format(file=json.dumps(file), data=data, survey=survey), folder)


@pytest.fixture
def blows(tmp_path):
    """Two blows from each end of a spread at 0 to 46 m."""
    for name, source in {"8": -5, "9": -5, "10": 51, "11": 51}.items():
        places = [[f"SOURCE_LOCATION {source}", f"RECEIVER_LOCATION {2 * i}"] for i in range(24)]
        data = surface_wave(abs(2.0 * np.arange(24) - source))
        (tmp_path / f"{name}.dat").write_bytes(seg2(data, lambda i, own=places: ["SAMPLE_INTERVAL 0.002", *own[i]]))


@pytest.mark.parametrize("file", ["*.dat", ["8.dat", "9.dat", "1?.dat"]])
def test_a_hammer_job_takes_its_geometry_from_the_headers(tmp_path, blows, file):
    job = hammer(tmp_path, file, f"weights = {[0.5] + [1.0] * 23}")
    survey = job.problem.survey
    assert (survey.offsets.tolist(), survey.shots.tolist()) == ([*OFFSETS, *OFFSETS[::-1]], [1] * 24 + [2] * 24)
    assert np.flatnonzero(job.problem.weights == 0.5).tolist() == [0, 24]
    assert job.bounds.shear_velocity[0].tolist() == [100, 700]
    gathers = job.gathers("shot")
    assert job.problem_of(gathers[1]).survey.offsets.tolist() == OFFSETS[::-1].tolist()


@pytest.mark.parametrize("offsets", [OFFSETS.tolist(), '"x.csv"', "{ first = 5, spacing = 2 }", (-OFFSETS).tolist()])
def test_offsets_for_a_file_with_none(tmp_path, offsets):
    build(tmp_path / "a.sgy", surface_wave(OFFSETS))
    (tmp_path / "x.csv").write_text("channel;Offset (cm)\n" + "".join(f"{x // 2};{100 * x}\n" for x in OFFSETS))
    survey = hammer(tmp_path, "a.sgy", "traces = [3, 24]\ndrop = [4]", f"offsets = {offsets}").problem.survey
    np.testing.assert_allclose(survey.offsets, OFFSETS[[2, *range(4, 24)]])


def test_the_job_overrules_the_headers_with_a_warning(tmp_path, blows):
    with pytest.warns(fwi.InputWarning, match=r"offsets: using the 6 m given for trace 1, but 8.dat says 5 m"):
        assert hammer(tmp_path, "8.dat", survey="offsets = { first = 6, spacing = 2 }").problem.survey.offsets[0] == 6
    with pytest.raises(fwi.InputError, match=r"offsets: 3 distances given, but .* has 48 traces once"):
        _ = hammer(tmp_path, "*.dat", survey="offsets = [1, 2, 3]").problem


def test_a_job_for_plane_waves_bears_only_small_offsets(tmp_path):
    text = '[data]\nfile = "a.sgy"\n[survey]\nwavelet = "estimate"\nspreading = true\n{}\n[model]\nlayers = 1\n'
    text += "velocity = [1500, 3000]"
    where = {"receivers": [300, 400, 500], "source": 3}
    fwi.write_traces(tmp_path / "a.sgy", pulses(3), 0.002, **where, offsets=[40] * 3)
    with pytest.warns(fwi.InputWarning, match="offsets of 40 m, which are ignored"):
        assert job_of(text.format(""), tmp_path).problem.survey.offsets is None
    fwi.write_traces(tmp_path / "a.sgy", pulses(3), 0.002, **where, offsets=[800] * 3)
    with pytest.raises(fwi.InputError, match="offsets = false"):
        _ = job_of(text.format(""), tmp_path).problem
    assert job_of(text.format("offsets = false"), tmp_path).problem.survey.offsets is None


@pytest.mark.parametrize(("code", "sensor"), [(14, "radial"), (16, "transverse")])
def test_inline_and_rotated_geophones_behind_the_source_are_turned_round(tmp_path, code, sensor):
    x = [80, 90, 110, 120]
    build(tmp_path / "a.sgy", pulses(4), trace=lambda i: {29: ("h", code), 73: ("i", 100), 81: ("i", x[i])})
    job = HAMMER.format(file='"a.sgy"', data="", survey="").replace('sensor = "velocity"', "")
    problem = job_of(job.replace('"force"', '"transverse"' if code == 16 else '"force"'), tmp_path).problem
    assert problem.survey.sensor == sensor
    np.testing.assert_array_equal(problem.observed.data, pulses(4) * [[-1], [-1], [1], [1]])
    traces, survey = fwi.read_traces(tmp_path / "a.sgy").survey(source=0, receivers=0)
    assert (survey.sensor, survey.offsets.tolist()) == (sensor, [20, 10, 10, 20])
    for turned in (traces, traces.survey(source=0, receivers=0)[0]):  # and only once
        np.testing.assert_array_equal(turned.data, problem.observed.data)
    with pytest.raises(fwi.InputError, match="source: the file does not give it"):
        traces.survey()


def test_jobs_follow_the_table_of_properties():
    assert {*SEARCHED, *(f"top_{name}" for name in PROPERTIES)} <= set(ModelSection.model_fields)
    assert set(PROPERTIES) <= set(Truth.model_fields)


def test_init_and_inspect_for_a_hammer(jaxfwi, blows):
    rows = dict(json.loads(jaxfwi("inspect", "*.dat", "--json", "--plot", "a.png").out)["rows"])
    assert (rows["shots"], rows["blows stacked"], rows["offsets (m)"]) == ("2", "2", "5 to 51")
    assert "assumed" in jaxfwi("init", "8.dat", "9.dat", "10.dat").err
    problem = Job.read(Path("job.toml")).problem
    assert (problem.survey.source_type, len(problem.survey.offsets)) == ("force", 48)
    assert 60 < problem.bounds.shear_velocity[0, 0] < 180 < 250 < problem.bounds.shear_velocity[0, 1] < 900
    assert problem.band[0] < 25 < problem.band[1]


def test_init_undoes_a_shells_expansion_and_keeps_links(jaxfwi):
    Path("store").mkdir()
    Path("site").symlink_to("store")
    for number in range(8, 13):
        fwi.write_traces(f"site/{number}.sgy", surface_wave(OFFSETS + number), 0.002, offsets=OFFSETS + number)
    names = sorted(path.as_posix() for path in Path("site").iterdir())
    for job, given, written in [("all.toml", names, "site/*.sgy"), ("some.toml", names[1:], names[1:])]:
        jaxfwi("init", *given, "--out", job)
        assert tomllib.loads(Path(job).read_text())["data"]["file"] == written


def test_init_for_a_streamer_a_vsp_and_a_stacked_section(jaxfwi):
    def init(name):
        said = jaxfwi("init", name, "--out", f"{name}.toml").err
        return tomllib.loads(Path(f"{name}.toml").read_text()), said

    offsets = np.tile(10 * OFFSETS, 2)
    where = {"receivers": 10, "source": 6, "offsets": offsets, "shots": np.repeat([7, 8], 24)}
    fwi.write_traces("sea.sgy", surface_wave(offsets, 1500), 0.002, **where)
    job, said = init("sea.sgy")
    assert (job["data"]["shot"], job["survey"]["sensor"], "NEEDED" in said) == (7, "pressure", False)
    assert Job.read(Path("sea.sgy.toml")).problem.survey.offsets.tolist() == offsets[:24].tolist()
    fwi.write_traces("well.sgy", pulses(3), 0.002, receivers=[100, 200, 300], source=5, offsets=[80] * 3)
    assert init("well.sgy")[0]["model"]["depth"] == [100, 300]
    build(Path("stack.sgy"), pulses(9), binary={3229: ("h", 4)})
    for said in (init("stack.sgy")[1], jaxfwi("inspect", "stack.sgy").out):
        assert "stacked section" in said
        assert "raw records" in said


def test_simulate_writes_a_gather_and_shows_a_logs_notes(jaxfwi):
    Path("log.csv").write_text("depth,vp,vs (m/s)\n0,400,200\n5,800,400\n10,800,400\n")
    survey = "dt = 0.004\nsamples = 100\noffsets = { first = 10, spacing = 2.5, count = 4 }"
    text = HAMMER.format(file='""', data="", survey=survey).replace('file = ""', "")
    job_of(text.replace('"estimate"', "{ ricker = 15 }") + '[truth]\nlog = "log.csv"\nelastic = true\ndensity = 1800')
    out, err = jaxfwi("simulate", "job.toml", "--json")
    assert all(note in err for note in fwi.read_log("log.csv").notes)
    assert "Note: log.csv" in err
    found = fwi.read_traces(json.loads(out)["file"])
    assert (found.offsets.tolist(), found.receivers.tolist(), found.source) == ([10, 12.5, 15, 17.5], [0] * 4, 0)
    assert fwi.read_model("results/job/truth.csv").shear_velocity[0] == pytest.approx(200)


@needs_data
def test_init_needs_nothing_more_for_field_records(jaxfwi):
    assert "NEEDED" not in jaxfwi("init", DATA / "wghs" / "*.dat").err
    assert len(set(Job.read(Path("job.toml")).problem.survey.shots)) == 5


def test_curves_whose_modes_count_from_one(jaxfwi):
    rows = [f"{hertz},{100 * mode + 2000 / hertz:.1f},5,{mode}" for mode in (1, 2) for hertz in range(10, 50, 5)]
    Path("picks.csv").write_text("\n".join(["frequency (Hz),velocity (m/s),error (m/s),mode", *rows]))
    assert "fundamental" in jaxfwi("init", "picks.csv", status=2).err
    jaxfwi("inspect", "picks.csv", "--fundamental", 1)
    jaxfwi("init", "picks.csv", "--fundamental", 1)
    assert [curve.mode for curve in Job.read(Path("job.toml")).curves] == [0, 1]
