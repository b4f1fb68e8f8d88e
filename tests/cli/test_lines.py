"""Lines of many shots: the jobs that `init` writes for them, and where a section puts each gather."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio
from made_up_waves import DT, falling, noise, wave
from trace_files import seg2

import jaxfwi as fwi
from jaxfwi.inversion.problem import data_term_of
from jaxfwi.jobs.job import Job
from jaxfwi.studies import line

SOIL = fwi.Bounds.uniform(2, depth=(1, 10), shear_velocity=(100, 500), poisson=0.3, density=1800)


def write(name, source, receivers, speed=160, dead=(), loose=()):
    rng = np.random.default_rng(0)
    traces = wave(np.abs(receivers - source), falling(speed, 1.4 * speed))
    traces += noise(traces, 0.1, rng)
    traces[list(dead)], traces[list(loose)] = 0, noise(traces, 1, rng)[list(loose)]
    places = [[f"SOURCE_LOCATION {source}", f"RECEIVER_LOCATION {x}"] for x in receivers]
    Path(name).write_bytes(seg2(traces, lambda i: [f"SAMPLE_INTERVAL {DT}", *places[i]]))


def problem_of(observed, offsets, shots=None, **given):
    hammer = {"source_type": "force", "sensor": "velocity", "offsets": offsets, "shots": shots}
    return fwi.Problem(observed, fwi.Survey(0, 0, "estimate", DT, 500, True, **hammer), SOIL, band=(10, 45), **given)


def written():
    return tomllib.loads(Path("job.toml").read_text())


@pytest.fixture
def unsearched(monkeypatch, hybrid, tmp_path):
    """A gather's place does not depend on its search, so that is left out."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(line, "invert", lambda *_, **__: hybrid)


def test_init_looks_at_every_shot_and_a_line_takes_them_all(jaxfwi, monkeypatch):
    monkeypatch.setattr("jaxfwi.io.land._SHOTS_AT_ONCE", 2)
    loose = np.random.default_rng(0).integers(4, 20, 4)
    write("0.dat", -6, 2.0 * np.arange(24), dead=range(24))
    for shot, speed in enumerate([140, 150, 160, 330], 1):
        write(f"{shot}.dat", 40 * shot - 6, 40 * shot + 2.0 * np.arange(24), speed, loose=[loose[shot - 1]])
    jaxfwi("init", "*.dat")
    data, (slowest, fastest) = written()["data"], written()["model"]["shear_velocity"]
    assert data["drop"] == [*range(1, 25), *(loose + 1 + 24 * np.arange(1, 5))] and data["shot"] == 2
    assert slowest < 140 and fastest > 2.5 * 330
    job = Job.read(Path("job.toml"))
    assert [gather.label for gather in job.gathers("shot")] == [2, 3, 4, 5]
    assert set(job.gathers(None)[0].shots) == {2}
    Path("job.toml").write_text(job.text.replace("shot = 2", "shot = [4]"))
    assert [gather.label for gather in Job.read(Path("job.toml")).gathers("shot")] == [4]


@pytest.mark.filterwarnings("ignore::jaxfwi.InputWarning")
@pytest.mark.parametrize(
    ("made", "middles"),
    [
        (lambda t: problem_of(t, t.offsets), [21, 23]),
        (lambda t: problem_of(t, t.offsets, offset_range=(5, 25)), [11, 35]),
        (lambda t: problem_of(t.data, t.offsets, traces=(3, 14), drop=[3]), [16, 16]),
        (lambda t: problem_of(2 * t.data, t.offsets, weights=np.arange(24) >= 10), [31, 33]),
        (lambda t: problem_of(t.data[12:], t.offsets[12:]), [33, 35]),
        (lambda t: problem_of(2 * t.data[:12], t.offsets[:12]), [11, 11]),
    ],
)
def test_a_gather_lies_under_the_receivers_that_were_used(made, middles, unsearched):
    write("1.dat", -4, 2.0 * np.arange(24), dead=[22, 23])
    write("2.dat", 50, 2.0 * np.arange(24))
    assert fwi.invert_line("*.dat", made).gathers.position.tolist() == middles


def test_traces_in_a_list_are_placed_too_and_given_positions_overrule_saved_ones(unsearched):
    def positions(gathers, **given):
        section = fwi.invert_line(gathers, lambda t: problem_of(t, t.offsets, offset_range=(5, 25)), **given)
        return section.gathers.position.tolist(), " ".join(section.warnings)

    for shot in (0, 1):
        write(f"{shot}.dat", 100 * shot, 100 * shot + 4 + 2.0 * np.arange(24))
    gathers = [fwi.read_traces(f"{shot}.dat") for shot in (0, 1)]
    for given, expected in [([7, 8], [7, 8]), (None, [15, 115]), ([2, 3], [2, 3])]:
        assert positions(gathers, positions=given, out="line") == (expected, "")
        assert fwi.load("line").gathers.position.tolist() == expected
    from_their_sources = positions([gathers[0], gathers[0]])
    assert from_their_sources[0] == [1, 2] and "not known" in from_their_sources[1]


@pytest.mark.parametrize(
    ("sources", "dead", "groups"),
    [
        ([1], [], []),
        ([5], [], []),
        ([23], [], [["the forward shots", "the reverse shots"]]),
        ([1, 3, 5], [], [["shot 1", "shot 2", "shot 3"]]),
        ([-4, 50], list(range(25, 45)), []),
    ],
)
def test_a_few_traces_are_not_a_shot_that_can_disagree(sources, dead, groups, tmp_path):
    for shot, source in enumerate(sources):
        write(tmp_path / f"{shot}.dat", source, 2.0 * np.arange(24))
    traces = fwi.read_traces(tmp_path / "*.dat")
    problem = problem_of(traces, traces.offsets, traces.shots, drop=dead)
    assert [list(subset) for subset in data_term_of(problem).checks.subsets()] == groups


def test_help_keeps_the_names_of_tables(jaxfwi):
    assert "[line]" in jaxfwi("invert", "--help").out


SHOTS = fwi.Survey2D(
    7000 + np.array([[100], [900], [1700]]), 20, 7000 + np.arange(0, 1801, 50), 30, fwi.Ricker(6), 0.008, 200
)


def write_shots(survey=SHOTS):
    delays = np.abs(survey.receiver_x - survey.source_x)[..., None] / 1500
    fwi.write_traces("line.sgy", survey.wavelet.source(survey.time - delays), survey)


@pytest.mark.parametrize("free_surface", [False, True])
def test_our_own_2d_shots_leave_only_the_water_to_be_given(jaxfwi, free_surface):
    write_shots(replace(SHOTS, free_surface=free_surface))
    jaxfwi("init", "line.sgy", "--2d")
    assert (written()["data"]["point_sources"], written()["survey"]["free_surface"]) == (False, free_surface)
    assert fwi.read_traces("line.sgy").survey_2d().free_surface == free_surface
    open_keys = [row.strip("# ").split()[0] for row in Path("job.toml").read_text().splitlines() if "NEEDED" in row]
    assert open_keys == ["water"] and Path("job.toml").read_text().count("assumed") == 1  # the range of velocity


@pytest.mark.parametrize("corners", [[140, 140, 140], [90, 260, 900]])
def test_the_sea_floor_comes_from_the_headers(jaxfwi, corners):
    write_shots()
    with segyio.open("line.sgy", "r+", ignore_geometry=True) as file:
        file.text[0] = b" " * 3200  # so that it is no longer ours
        for header in file.header:
            x = header[segyio.su.gx] / -header[segyio.su.scalco]
            depth = np.interp(x, [7000, 7600, 8800], corners)
            header[segyio.su.gwdep] = round(depth * -header[segyio.su.scalel])
    jaxfwi("init", "line.sgy", "--2d")
    text, bounds = Path("job.toml").read_text(), Job.read(Path("job.toml")).bounds
    assert bounds.water == pytest.approx(np.column_stack([[0, 600, 1800], corners]) if np.ptp(corners) else 140)
    assert "NEEDED" not in text and bounds.depth > max(corners) + 300
    assert "point_sources" not in written()["data"] and "assumed false" in text


@pytest.mark.parametrize(("stated", "used"), [((200, 6900), (200, -100)), ((0, 0), (0, 0))])
def test_a_jobs_grids_keep_their_place_along_the_line(jaxfwi, stated, used, monkeypatch):
    grid = fwi.GridModel(np.full((3, 4), 2000), 500, origin=stated)
    monkeypatch.setattr("jaxfwi.jobs.job.read_model", lambda _: grid)
    tables = "[data]\nfile = 'line.sgy'\n[survey]\norigin = 7000.0\n[truth]\nfile = 'grid.nc'\ndensity = 'gardner'\n"
    Path("job.toml").write_text(tables + "[search]\nstart = 'grid.nc'")
    job = Job.read(Path("job.toml"))
    assert job.truth.origin == job.search()["start"].origin == used
