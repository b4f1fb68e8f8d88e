"""`init` and `inspect` on land records with the faults of the field, and files of coordinates."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from made_up_waves import DT, TIME, falling, noise, record, wave
from reference import DATA, needs_data
from trace_files import seg2

import jaxfwi as fwi
from jaxfwi.jobs.job import Job

OFFSETS = 6 + 2.0 * np.arange(24)
TRACES = wave(OFFSETS, falling(160, 260))


def write(name, traces=TRACES, receivers=OFFSETS, source="0", *more):
    places = [[] if at is None else [f"RECEIVER_LOCATION {at}", f"SOURCE_LOCATION {source}"] for at in receivers]
    Path(name).write_bytes(seg2(traces, lambda i: [f"SAMPLE_INTERVAL {DT}", *places[i], *more]))
    return name


def written():
    return tomllib.loads(Path("job.toml").read_text())


@pytest.mark.parametrize("seed", range(3))
def test_bad_traces_are_named_and_dropped_and_the_ranges_hold_the_ridge(jaxfwi, seed):
    rng, offsets, velocity, traces = record(seed)
    dead, turned, loose = rng.choice(len(offsets), 3, replace=False)
    traces[dead], traces[turned], traces[loose] = 0, -traces[turned], noise(traces, 1, rng)[0]
    jaxfwi("init", write("shot.sg2", traces, offsets))
    job, text = written(), Path("job.toml").read_text()
    assert job["data"]["drop"] == sorted([dead + 1, turned + 1, loose + 1])
    assert f"dead: {dead + 1}; reversed: {turned + 1}; noisy: {loose + 1}" in text
    (low, high), (slowest, fastest) = job["data"]["band"], job["model"]["shear_velocity"]
    assert low < 15 and 40 < high < velocity(high) / (offsets[1] - offsets[0])
    assert slowest < velocity(high) and velocity(low) / 0.9 < fastest
    assert f"reversed traces {turned + 1} " in " ".join(jaxfwi("inspect", "shot.sg2").out.split())


def test_a_record_of_traffic_is_refused(jaxfwi):
    source = np.fft.rfft(np.random.default_rng(0).normal(size=len(TIME)))
    write("traffic.sg2", np.fft.irfft(np.fft.rfft(TRACES) * source))
    assert "No blow was found" in jaxfwi("init", "traffic.sg2", status=2).err
    assert "No blow was found" in jaxfwi("inspect", "traffic.sg2").out


def test_the_headers_say_which_way_the_geophones_point(jaxfwi):
    write("sh.sg2", TRACES, OFFSETS, "0", "RECEIVER SH_HORIZONTAL_GEOPHONE")
    jaxfwi("init", "sh.sg2", "--out", "sh.toml")
    assert Job.read(Path("sh.toml")).problem.survey.source_type == "transverse"
    jaxfwi("init", write("sv.sg2", TRACES, OFFSETS, "0", "RECEIVER SV_HORIZONTAL_GEOPHONE"))
    assert written()["survey"]["sensor"] == "radial"


def test_poissons_ratio_is_fixed_for_love_waves_only_if_no_rayleigh_curve_senses_it(jaxfwi):
    write("sh.sg2", TRACES, OFFSETS, "0", "RECEIVER SH_HORIZONTAL_GEOPHONE")
    Path("curve.csv").write_text("frequency,velocity\n" + "".join(f"{f},{400 - 12 * f}\n" for f in range(4, 14)))
    jaxfwi("init", "sh.sg2", "curve.csv")
    jaxfwi("init", "sh.sg2", "--out", "alone.toml")
    assert written()["model"]["poisson"][1] > 0.49 and "poisson = 0.33" in Path("alone.toml").read_text()


@pytest.mark.parametrize("source", ["0 0 0", "11.49992 45.5 120"])
def test_degrees_are_not_taken_for_metres(jaxfwi, source):
    write("shot.sg2", TRACES, [f"{11.5 + x / 78000:.7f} 45.5 120" for x in OFFSETS], source)
    with pytest.warns(fwi.InputWarning, match="degrees"):
        assert fwi.read_traces("shot.sg2").offsets is None


@pytest.mark.parametrize("order", [1, -1])
def test_a_spread_with_no_headers_gets_a_land_job_that_needs_only_its_offsets(jaxfwi, order):
    np.savetxt("shot.txt", TRACES[::order].T)
    jaxfwi("init", "shot.txt", "--dt", DT)
    assert "shear_velocity" in written()["model"] and "NEEDED" in Path("job.toml").read_text()
    Path("job.toml").unlink()
    jaxfwi("init", "shot.txt", "--dt", DT, "--offsets", OFFSETS[::order][0], 2 * order)
    assert Job.read(Path("job.toml")).problem.survey.offsets == pytest.approx(OFFSETS[::order])
    assert 50 < written()["model"]["shear_velocity"][0] < 160


@pytest.mark.parametrize("seed", range(8))
def test_a_well_with_no_headers_is_not_taken_for_a_spread(jaxfwi, seed):
    rng = np.random.default_rng(seed)
    depths, layers = np.linspace(50, rng.uniform(600, 1500), 48), rng.integers(2, 7)
    earth = fwi.LayeredModel(np.sort(rng.uniform(1500, 5500, layers)), np.sort(rng.uniform(60, depths[-1], layers - 1)))
    time = 0.002 * np.arange(600) - earth.travel_time(depths)[:, None]
    traces = fwi.Ricker(rng.uniform(15, 50)).source(time)
    np.save("well.npy", traces + 0.1 * traces.std() * rng.normal(size=traces.shape))
    jaxfwi("init", "well.npy", "--dt", 0.002)
    assert "velocity" in written()["model"] and "NEEDED: 48 depths" in Path("job.toml").read_text()


@needs_data
def test_nor_is_a_recorded_one(jaxfwi):
    jaxfwi("init", DATA / "safod" / "shot2.npy", "--dt", 0.00025)
    assert "velocity" in written()["model"]


def test_a_key_that_is_set_is_not_offered_again(jaxfwi):
    jaxfwi("init", write("shot.sg2", TRACES * (np.arange(24) != 5)[:, None]))
    assert written()["data"]["drop"] == [6] and Path("job.toml").read_text().count("drop =") == 1


def test_a_record_into_a_moved_spread_is_a_shot_of_its_own(jaxfwi):
    for name, part in {"1.dat": slice(12), "2.dat": slice(12), "3.dat": slice(8, 20)}.items():
        write(name, TRACES[part], OFFSETS[part] + 10, "10")
    traces = fwi.read_traces("*.dat")
    assert (traces.shots.tolist(), traces.blows.tolist()) == ([1] * 12 + [2] * 12, [2] * 12 + [1] * 12)


def rows(table, heading="", between="\t"):
    return heading + "\n".join(between.join(f"{cell}" for cell in row) for row in table) + "\n"


def layouts(x, y, along):
    """The same source and 24 receivers in each form, as files, options, and the positions that the headers give."""
    points, nowhere = np.column_stack([x, y, np.zeros(25)]), [None] * 24
    numbered = [(i, *point) for i, point in enumerate(points[1:], 1)]
    flagged = [(*point, int(i > 0), 7 if i == 0 else -1, 1, 24) for i, point in enumerate(points)]
    in_feet = [(7 if i == 0 else "", int(i > 0), *(point[:2] / 0.3048)) for i, point in enumerate(points)]
    sections = f"SOURCES\nshot.sg2 0 5\nRECEIVERS\n{rows([(at, 5) for at in along[1:]])}"
    return {
        "positions": ({"c.txt": rows(np.column_stack([along, points]))}, {}, along[1:]),
        "stations": ({"shots.geo": rows([(7, *points[0]), (8, 0, 0, 0)]), "r.geo": rows(numbered)}, {}, nowhere),
        "flags": ({"c.csv": rows(flagged, between=",")}, {}, nowhere),
        "headed": ({"c.csv": rows(in_feet, "shot,geophone,Easting (ft),Northing (ft)\n", ",")}, {}, nowhere),
        "sections": ({"c.geometry": sections}, {}, nowhere),
        "named": (
            {"c.txt": rows(np.column_stack([y, x, along]))},
            {"coordinate_columns": ["y", "x", "position"]},
            along[1:],
        ),
    }


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("layout", ["positions", "stations", "flags", "headed", "sections", "named"])
def test_offsets_come_from_each_form_of_coordinates(jaxfwi, layout, seed):
    rng = np.random.default_rng(seed)
    along, bearing = np.append(0, OFFSETS + rng.uniform(-0.3, 0.3, 24)).round(2), rng.uniform(0, 6)
    files, options, headers = layouts(5e5 + along * np.sin(bearing), 4e6 + along * np.cos(bearing), along)[layout]
    for name, text in files.items():
        Path(name).write_text(text)
    write("shot.sg2", TRACES, headers, "0", "SHOT_SEQUENCE_NUMBER 7")
    assert fwi.read_traces("shot.sg2", coordinates=list(files), **options).offsets == pytest.approx(along[1:], abs=1e-3)
    flags = [word for name in files for word in ("--coordinates", name)]
    jaxfwi("init", "shot.sg2", *flags, *(f"--coordinate-columns={','.join(each)}" for each in options.values()))
    assert Job.read(Path("job.toml")).problem.survey.offsets == pytest.approx(along[1:], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows([(i, 2 * i, 100) for i in range(1, 25)]), "3 columns and no headings"),
        (rows([(10 * i, 2 * i, 0, 100) for i in range(1, 25)]), "neither a count of stations"),
        (rows([(2 * i, 100) for i in range(24)], "x\tz\n"), "does not say where the source"),
        (rows([(i, 2 * i, i) for i in range(24)], "station\tx\tnord\n"), "'nord' may be its y"),
        (rows([(7, 2 * i) for i in range(2)], "shot\tx\n"), "several rows for shot 7"),
        (rows([(i + 7, 2 * i) for i in range(20)], "shot\tx\n"), "lists 20 receivers"),
        ("SOURCES\nother.sg2 0 0\nRECEIVERS\n1 0\n", "no row for the file shot.sg2"),
    ],
)
def test_coordinates_that_leave_doubt_are_refused(jaxfwi, text, words):
    Path("c.txt").write_text(text)
    write("shot.sg2", TRACES, [None] * 24, "0", "SHOT_SEQUENCE_NUMBER 7")
    assert words in jaxfwi("init", "shot.sg2", "--coordinates", "c.txt", status=2).err


@needs_data
@pytest.mark.filterwarnings("ignore::jaxfwi.InputWarning")
@pytest.mark.parametrize(
    ("files", "coordinates", "shots", "first"),
    [
        ("soda_lakes/*.sg2", ["soda_lakes/geometry.csv"], 1, [0, 2, 4]),
        ("pyrefra/*.seg2", ["pyrefra/shots.geo", "pyrefra/receivers.geo"], 1, [0, 0.94, 1.92]),
        ("chevremont/*.sg2", ["chevremont/chevremont.geometry"], 3, [52, 51, 50]),
        ("refrapy_2/1.dat", ["refrapy_2/field_example_02_coordinates.txt"], 1, [2.45, 7.35, 12.25]),
    ],
)
def test_the_public_records_are_placed_by_their_coordinates(files, coordinates, shots, first):
    traces = fwi.read_traces(DATA / "land" / files, coordinates=[DATA / "land" / name for name in coordinates])
    assert len(np.unique(traces.shots)) == shots
    assert traces.offsets[:3] == pytest.approx(first, abs=0.01)
