"""Where traces were recorded, on lines that are not straight and in files that put other things in y."""

import numpy as np
import pytest
from trace_files import build, pulses, seg2

import jaxfwi as fwi

SHOT, CHANNEL = np.divmod(np.arange(6 * 12), 12)
DATA = pulses(len(SHOT))[:, ::10]


def line(path, sources, receivers, numbered=True, **more):
    """Places are x + iy. `more` are four-byte fields, by names such as b37. All lengths go in cm."""
    fields = {"b73": sources.real, "b77": sources.imag, "b81": receivers.real, "b85": receivers.imag, **more}

    def trace(i):
        lengths = {int(name[1:]): np.broadcast_to(values, SHOT.shape)[i] for name, values in fields.items()}
        own = {at: ("i", round(value * (1 if at == 37 else 100))) for at, value in lengths.items()}
        return own | {9: ("i", numbered * (SHOT[i] + 1)), 69: ("h", -100), 71: ("h", -100)}

    return build(path, DATA, trace=trace, su=path.suffix == ".su")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["feathered", "bent", "curved", "beside"])
def test_every_trace_keeps_its_distance_and_shots_their_spacing(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    turn, fired, planted = rng.choice([-1, 1]) * rng.uniform(0.2, 1.4), 100.0 * SHOT + 25, 50.0 * CHANNEL
    track = {
        "bent": lambda u: np.minimum(u, 300) + np.maximum(u - 300, 0) * np.exp(1j * turn),
        "curved": lambda u: 400j / turn * (1 - np.exp(1j * turn * u / 400)),
    }.get(kind, lambda u: u + 0j)
    sources, receivers = track(fired), track(planted) + 60j * (kind == "beside")
    if kind == "feathered":
        receivers = sources - (100 + planted) * np.exp(0.3j * turn)
    true = np.abs(receivers - sources)
    stated = [true, 0, np.abs((receivers - sources).real) if kind in ("feathered", "beside") else true][seed]
    ends = 431_200 + 6_702_100j + np.exp(1j * rng.uniform(0, 6)) * np.array([sources, receivers])
    found = fwi.read_traces(line(tmp_path / "a.sgy", *ends, b37=stated, b41=-8, b49=6))
    survey = found.survey_2d()
    np.testing.assert_allclose([found.offsets, abs(survey.receiver_x - survey.source_x)], [true, true], atol=0.03)
    np.testing.assert_allclose(np.diff(np.unique(survey.source_x)), [100] * 5, rtol=0.02)
    ahead = (survey.receiver_x - survey.source_x) * (survey.source_x[-1] - survey.source_x[0]) > 0
    assert ahead.tolist() == ((planted > fired) & (kind != "feathered")).tolist()
    if kind != "feathered":
        np.testing.assert_allclose(np.ptp(found.receiver_positions), 550, rtol=0.02)


@pytest.mark.parametrize("name", ["a.su", "a.sgy"])
@pytest.mark.parametrize("in_a_well", [False, True])
def test_y_may_be_the_vertical_axis_of_a_2d_solver(tmp_path, name, in_a_well):
    x, z = (700 + 0 * CHANNEL, 30 + 20 * CHANNEL) if in_a_well else (150 + 30 * CHANNEL, 90 + 0 * CHANNEL)
    fired = 100 + 70 * SHOT
    slant = np.hypot(x - fired, z - 20)
    by_depth = fwi.read_traces(line(tmp_path / name, fired + 20j, x + 1j * z, b37=slant, b41=z, b49=20)).survey_2d()
    by_height = fwi.read_traces(line(tmp_path / "b.su", fired + 980j, x + 1j * (1000 - z), False, b37=x - fired))
    for survey in (by_depth, by_height.survey_2d(source_z=20, receiver_z=z)):
        np.testing.assert_allclose([survey.source_x, survey.receiver_x, survey.receiver_z], [fired, x, z])


@pytest.mark.parametrize(
    ("name", "numbered", "origin"), [("a.sgy", False, 500j), ("a.su", True, 500j), ("a.su", False, 0)]
)
@pytest.mark.parametrize("kind", ["2 m aside", "8 m aside", "feathered"])
def test_local_coordinates_with_no_heights_keep_their_y(tmp_path, name, numbered, origin, kind):
    sources, receivers = {
        "2 m aside": (2j - SHOT, 5 + 2 * CHANNEL),
        "8 m aside": (8j - SHOT, 5 + 2 * CHANNEL),
        "feathered": (100 * SHOT, 100 * SHOT + (100 + 50 * CHANNEL) * (0.96 + 0.28j)),
    }[kind]
    path = line(tmp_path / name, origin + sources, origin + receivers, numbered, b37=(receivers - sources).real)
    np.testing.assert_allclose(fwi.read_traces(path).offsets, abs(receivers - sources), atol=0.01)


def test_rounded_degrees_place_a_line_whose_offsets_are_stated(tmp_path):
    fired, offsets = 100 * SHOT, 100 + 50 * CHANNEL

    def trace(i):
        fields = {9: SHOT[i] + 1, 37: offsets[i], 41: -8, 49: 6}
        for at, along in {73: fired[i], 81: fired[i] - offsets[i]}.items():
            fields |= {at: 1e4 * (5 + 0.6 * along / 55_800), at + 4: 1e4 * (60 + 0.8 * along / 111_412)}
        return {at: ("i", round(value)) for at, value in fields.items()} | {71: ("h", -10_000), 89: ("h", 3)}

    survey = fwi.read_traces(build(tmp_path / "a.sgy", DATA, trace=trace)).survey_2d()
    np.testing.assert_allclose(abs(survey.receiver_x - survey.source_x), offsets)
    np.testing.assert_allclose(abs(survey.source_x - survey.source_x[0]), fired, atol=8)


def test_a_slope_that_is_shot_from_both_ends_counts_once(tmp_path):
    fired, planted = np.where(SHOT % 2, 100 + SHOT, -SHOT), 40 + 2 * CHANNEL
    path = line(tmp_path / "a.sgy", fired, planted, b45=250 + 0.05 * fired, b41=250 + 0.05 * planted)
    assert fwi.read_traces(path).notes == ("The ground rises or falls by 3.3 m over 66 m.",)


@pytest.mark.parametrize("stated", [0, 1])
def test_a_line_that_runs_north_keeps_its_y(tmp_path, stated):
    sources, receivers = 50 + 10j * SHOT, 50 + 100j + 5j * CHANNEL
    found = fwi.read_traces(line(tmp_path / "a.sgy", sources, receivers, b37=stated * abs(receivers - sources)))
    np.testing.assert_allclose([found.source_positions, found.receiver_positions], [sources.imag, receivers.imag])


@pytest.mark.parametrize("scalar", [1, 10, 1000])
@pytest.mark.parametrize(
    ("level", "charge", "offsets"), [(500, 0, False), (500, 0, True), (0, 1, True), (-20, 0, True)]
)
def test_geophones_on_a_hillside_in_arc_seconds_are_not_buried(tmp_path, scalar, level, charge, offsets):
    x = 2 + np.arange(12)

    def trace(i):
        source, receiver = (round(scalar * (163_800 + north / 30.87)) for north in (0, x[i]))
        fields = {37: x[i] * offsets, 41: 100 * level - 30 * x[i], 45: 100 * level, 49: 100 * charge}
        fields |= {73: 41_400 * scalar, 77: source, 81: 41_400 * scalar, 85: receiver}
        return {at: ("i", value) for at, value in fields.items()} | {69: ("h", -100), 71: ("h", -scalar), 89: ("h", 2)}

    with pytest.warns(fwi.InputWarning, match="rises or falls by 3.9 m"):
        found = fwi.read_traces(build(tmp_path / "a.sgy", DATA[:12], trace=trace))
    assert found.receivers is None
    assert not offsets or found.offsets == pytest.approx(x, abs=0.05)


def listed(path, heading, *columns):
    np.savetxt(path, np.column_stack(columns), "%.9f", ",", header=heading, comments="")
    return path


@pytest.mark.parametrize("source", [-5, 9, 30, 8 + 6j])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_list_of_geophones_leaves_the_shot_where_the_offsets_put_it(tmp_path, source, numbered):
    nominal = 2.0 * np.arange(12)
    surveyed = nominal * (1 if source.imag else 1.02)
    fwi.write_traces(record := tmp_path / "a.sgy", DATA[:12], 0.002, offsets=abs(nominal - source))
    places = 512_000 + 4_100_000j + surveyed * np.exp(2j)
    columns = {"Station": np.arange(1, 13)} if numbered else {}
    columns |= {"Easting (m)": places.real, "Northing (m)": places.imag}
    found = fwi.read_traces(record, coordinates=listed(tmp_path / "g.csv", ",".join(columns), *columns.values()))
    nearest = abs(nominal - source).argmin()
    moved = source + surveyed[nearest] - nominal[nearest]
    np.testing.assert_allclose(found.offsets, abs(surveyed - moved), atol=0.06)


def nominal_record(path, source, spacing, placed):
    """Twelve geophones from x = 0, with headers that give coordinates if `placed`, or else only offsets."""
    x = spacing * np.arange(12)
    if not placed:
        fwi.write_traces(record := path / "a.sgy", DATA[:12], 0.002, offsets=abs(x - source))
        return record
    keywords = ["SAMPLE_INTERVAL 0.002", f"SOURCE_LOCATION {source.real} {source.imag}"]
    (record := path / "a.dat").write_bytes(seg2(DATA[:12], lambda i: [*keywords, f"RECEIVER_LOCATION {x[i]}"]))
    return record


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize(("spacing", "surveyed"), [(1, 2), (2, 2.5), (1, 5), (4, 1)])
def test_a_list_with_another_spacing_keeps_the_shot_on_its_side(tmp_path, placed, spacing, surveyed):
    x = surveyed * (np.arange(12) + np.random.default_rng(0).uniform(-0.05, 0.05, 12) * placed)
    geophones = listed(tmp_path / "g.csv", "x", 100 + x)
    for nearest, step in [(0, -5), (0, -0.25), (11, 20), (4, 0), (0, -3 + 3j)]:
        record = nominal_record(tmp_path, nearest * spacing + step, spacing, placed)
        found = fwi.read_traces(record, coordinates=geophones)
        np.testing.assert_allclose(found.offsets, abs(x - x[nearest] - step), atol=0.02)
    with pytest.raises(fwi.InputError, match="does not say where the source"):  # midway between two geophones
        fwi.read_traces(
            nominal_record(tmp_path, 4.5 * spacing, spacing, placed),
            coordinates=listed(geophones, "x", 4 * x / surveyed * spacing),
        )


@pytest.mark.parametrize(
    ("heading", "name"), [("Name", "G{}"), ("Geophone", "{}"), ("Geophone No.", "{}"), ("Label", "L1-{:03}")]
)
def test_geophones_are_matched_by_their_numbers(tmp_path, heading, name):
    rng = np.random.default_rng(0)
    x, record = 2 * np.arange(12) + rng.uniform(0, 0.5, 12), nominal_record(tmp_path, -5, 2, False)

    def offsets(order, first):
        rows = "".join(f"{name.format(first + i)},{x[i]},0\n" for i in order)
        (path := tmp_path / "g.csv").write_text(f"{heading},x,y\n{rows}")
        return fwi.read_traces(record, coordinates=path).offsets

    for order, first in [(rng.permutation(12), 1), (range(12)[::-1], 1), (range(12), 101)]:
        np.testing.assert_allclose(offsets(order, first), 5 + x - x[0], atol=1e-5)
    with pytest.raises(fwi.InputError, match="no row for geophone 1"):
        offsets(range(12)[::-1], 101)


@pytest.mark.parametrize("heading", ["Easting (ft),Northing,z (ft)", "x,y (km),z (m)", "x (ft),y (ft),z"])
def test_a_unit_for_only_some_axes_is_refused(tmp_path, heading):
    x = np.arange(12.0)
    with pytest.raises(fwi.InputError, match="a unit for only some"):
        fwi.read_traces(
            nominal_record(tmp_path, -5, 2, False), coordinates=listed(tmp_path / "g.csv", heading, x, x, x)
        )


@pytest.mark.parametrize(("station", "first"), [(1, 5), (13, 5.2)])
def test_a_sources_station_is_believed_only_near_where_the_offsets_put_it(tmp_path, station, first):
    def keywords(i):
        numbers = [f"SOURCE_STATION_NUMBER {station}", f"RECEIVER_STATION_NUMBER {i + 1}"]
        return ["SAMPLE_INTERVAL 0.002", "SOURCE_LOCATION -5", f"RECEIVER_LOCATION {2 * i}", *numbers]

    (record := tmp_path / "a.dat").write_bytes(seg2(DATA[:12], keywords))
    stations = listed(tmp_path / "g.csv", "station,x", np.arange(1, 14), [*range(100, 124, 2), 94.8])
    np.testing.assert_allclose(fwi.read_traces(record, coordinates=stations).offsets, first + 2 * np.arange(12))


@pytest.mark.parametrize("heading", ["X,Y", "x (deg),y (deg)", "lon,lat"])
@pytest.mark.parametrize("spacing", [0.5, 300])
def test_coordinates_in_degrees(tmp_path, heading, spacing):
    fwi.write_traces(record := tmp_path / "a.sgy", DATA[:12], 0.002)
    east = spacing * np.arange(13)  # a degree of longitude at 60° is 55.80 km
    x, y = -70.5 + east / 55_800, np.full(13, -60)
    files = [listed(tmp_path / "shot1_geophones.csv", heading, x[1:], y[1:])]
    files.append(listed(tmp_path / "hammer.csv", heading, x[:1], y[:1]))
    np.testing.assert_allclose(fwi.read_traces(record, coordinates=files).offsets, east[1:], rtol=1e-3)
    listed(files[1], "x (m),y (m)", [512_000], [4_100_000])
    with pytest.raises(fwi.InputError, match="only one is in degrees"):
        fwi.read_traces(record, coordinates=files)


def test_a_list_gives_depths_and_keeps_those_that_it_lacks(tmp_path):
    x = 10.0 + 25 * np.arange(12)
    fwi.write_traces(record := tmp_path / "a.sgy", DATA[:12], 0.002, source=3, receivers=8, offsets=x)
    for heading, depths in {"x (m),y (m),depth (ft)": 0.3048 * (20 + x / 100), "x,y,tide": 8}.items():
        found = fwi.read_traces(record, coordinates=listed(tmp_path / "g.csv", heading, x, 0 * x, 20 + x / 100))
        assert found.source == 3 and np.allclose(found.receivers, depths)
