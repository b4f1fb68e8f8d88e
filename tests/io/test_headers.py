"""What a header states outranks a guess, and what is ambiguous is said."""

import warnings

import numpy as np
import obspy
import pytest
from trace_files import build, pulses, seg2

import jaxfwi as fwi
from jaxfwi.io.traces.kinds import record_kind

X, DATA = 5 + 2 * np.arange(12), pulses(12)


def read(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fwi.InputWarning)
        found = fwi.read_traces(path, **options)
    return found, " ".join([*(str(each.message) for each in caught), *found.notes])


def shot(path, *keywords, source="0 0 0", z=0 * X, head=(), data=DATA):
    own = lambda i: ["SAMPLE_INTERVAL 0.001", f"SOURCE_LOCATION {source}", f"RECEIVER_LOCATION {X[i]} 0 {z[i]}"]  # noqa: E731
    path.write_bytes(seg2(data, lambda i: [*own(i), *keywords], head))
    return path


@pytest.mark.parametrize("blank", [" ", "\t", " \t  "])
def test_seg2s_words_are_parted_by_blanks_or_tabs(blank, tmp_path):
    lines = ["SAMPLE_INTERVAL 0,002", "delay -0.01", "SOURCE_LOCATION 1 0 0", "STACK"]
    own = lambda i: [line.replace(" ", blank) for line in [*lines, f"RECEIVER_LOCATION {X[i]} 0 0"]]  # noqa: E731
    (path := tmp_path / "a.dat").write_bytes(seg2(DATA, own, [f"UNITS{blank}CENTIMETERS", "ACQUISITION_DATE 31.2.x"]))
    found = fwi.read_traces(path)
    assert (found.dt, found.start) == (0.002, -0.01) and np.allclose(found.offsets, (X - 1) / 100)


def test_seg2s_missing_doubled_and_cut_parts(tmp_path):
    path = tmp_path / "a.dat"
    assert "DELAY twice" in read(shot(path, "DELAY 0.1", "DELAY 0.2"))[1]
    assert "'soon', is not a number" in read(shot(path, "DELAY soon"))[1]
    path.write_bytes(seg2(DATA[:1], []))
    assert fwi.read_traces(path, dt=0.003).dt == 0.003
    with pytest.raises(fwi.InputError, match="no sample interval"):
        fwi.read_traces(path)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(fwi.InputError, match="ends inside trace 1, after 100 of its 200"):
        fwi.read_traces(path, dt=0.003)


@pytest.mark.parametrize("differs", ["height", "station", None])
def test_only_records_from_one_source_point_are_stacked(differs, tmp_path):
    station = lambda n: f"SOURCE_STATION_NUMBER {1 + n * (differs == 'station')}"  # noqa: E731
    files = [shot(tmp_path / f"{n}.dat", station(n), source=f"1 0 {-n * (differs == 'height')}") for n in range(3)]
    assert len(read(files)[0].data) == (36 if differs else 12)


@pytest.mark.parametrize("level", [0, -2, -400, 75])
@pytest.mark.parametrize("slope", [0.2, -0.2])
@pytest.mark.parametrize("stated", [["SOURCE HAMMER"], ["RECEIVER VERTICAL_GEOPHONE"], []])
def test_a_hillside_is_topography_whatever_the_datum(level, slope, stated, tmp_path):
    found, said = read(shot(tmp_path / "a.dat", *stated, source=f"0 0 {level}", z=level + slope * X))
    assert (found.receivers, found.source, record_kind(found)) == (None, None, "land")
    assert "rises or falls by 5.4 m" in said


@pytest.mark.parametrize(
    ("stated", "head", "kind"),
    [
        (["SOURCE WEIGHT_DROP"], [], "land"),
        ([], ["DATUM 50"], "land"),
        (["RECEIVER HYDROPHONE"], ["DATUM 50"], "streamer"),
        (["SOURCE AIR_GUN"], [], "streamer"),
    ],
)
def test_level_ground_below_the_datum(stated, head, kind, tmp_path):
    found = fwi.read_traces(shot(path := tmp_path / "a.dat", *stated, source="0 0 -2", z=0 * X - 2, head=head))
    assert (record_kind(found), found.source) == (kind, None if kind == "land" else 2)
    assert "If it is that of the ground" in read(shot(path, source="0 0 -2", z=0 * X - 2))[1]


def test_a_streamer_that_wanders_and_nodes_on_the_floor_keep_their_depths(tmp_path):
    for kind, depths in [(1, 10 + np.arange(12) % 3), (12, 300 + X)]:
        own = lambda i, k=kind, z=depths: {29: ("h", k), 37: ("i", 25 * X[i]), 41: ("i", -z[i]), 45: ("i", -6)}  # noqa: E731
        found = fwi.read_traces(build(tmp_path / "a.sgy", DATA, trace=own))
        assert found.source == 6 and found.receivers.tolist() == depths.tolist()


def test_a_slanted_streamer_behind_a_source_with_a_depth_is_no_hillside(tmp_path):
    own = lambda i: {37: ("i", 100 + 25 * i), 41: ("i", -8 - 3 * i), 49: ("i", 6)}  # noqa: E731
    assert fwi.read_traces(build(tmp_path / "a.sgy", DATA, trace=own)).receivers[-1] == 41


def test_whole_seconds_of_arc_do_not_make_a_hillside_a_well(tmp_path):
    place = {73: ("i", 41400), 77: ("i", 163800), 81: ("i", 41400), 85: ("i", 163800), 89: ("h", 2), 45: ("i", 500)}
    own = lambda i: place | {37: ("i", X[i]), 41: ("i", 500 - X[i] // 4)}  # noqa: E731
    found, said = read(build(tmp_path / "a.sgy", DATA, trace=own))
    assert found.receivers is None and "rises or falls" in said


@pytest.mark.parametrize(("extensions", "trailers"), [(1, 0), (3, 0), (0, 13)])  # 13 blocks are as long as 40 traces
def test_revision_2s_extensions_and_trailers_are_not_taken_for_traces(extensions, trailers, tmp_path):
    binary = {3501: ("B", 2), 3507: ("I", extensions), 3529: ("i", trailers)}
    path = build(tmp_path / "a.sgy", pulses(13), binary=binary, extension=lambda i: bytes(240 * extensions))
    path.write_bytes(path.read_bytes() + b"((SEG: EndText))".ljust(3200) * trailers)
    with pytest.raises(fwi.InputError, match="export it as revision 1"):
        fwi.read_traces(path)


@pytest.mark.parametrize("name", ["a.su", "a.sgy"])
@pytest.mark.parametrize(("order", "other"), ["<>", "><"])
def test_samples_in_another_byte_order_than_the_headers(name, order, other, tmp_path):
    for data in (DATA, np.random.default_rng(0).normal(size=(3, 300)).astype("f4")):
        rows = [row.astype(other + "f4").tobytes() for row in data]
        found, said = read(build(tmp_path / name, rows, order=order, su=name == "a.su"))
        assert np.array_equal(found.data, data) and "byte order" in said


def test_a_gap_in_a_channel_is_named(tmp_path):
    pieces = [obspy.Trace(DATA[0], {"channel": "HHZ", "delta": 0.01, "starttime": begin}) for begin in (0, 2.5)]
    obspy.Stream(pieces).write(path := tmp_path / "a.mseed", "MSEED")
    with pytest.raises(fwi.InputError, match=r"HHZ has a gap of 0\.5 s"):
        fwi.read_traces(path)
    assert "gap" in read(path, traces=(1, 1))[1]


@pytest.mark.parametrize("headings", [np.arange(1, 13), np.arange(101, 113), X + 0.5, X[::-1]])
def test_numbers_that_head_the_columns_are_not_samples(headings, tmp_path):
    samples = np.random.default_rng(0).integers(-3000, 3000, (200, 12))
    np.savetxt(path := tmp_path / "a.csv", [headings, *samples], "%g", ",")
    found, said = read(path, dt=0.002)
    assert "headings" in said and np.array_equal(found.data, samples.T)
    np.savetxt(path, [np.square(headings), *samples], "%g", ",")  # in order, but not in even steps
    with pytest.raises(fwi.InputError, match="look like headings"):
        fwi.read_traces(path, dt=0.002)


@pytest.mark.parametrize(
    ("binary", "trace", "expected"),
    [
        ({}, {29: ("h", 11), 61: ("i", 140), 109: ("h", -50)}, None),  # a simulation may state all of these
        ({}, {157: ("h", 1998)}, True),
        ({3257: ("h", 1)}, {}, True),
        ({}, {73: ("i", 431_000), 77: ("i", 6_702_000), 81: ("i", 431_050), 85: ("i", 6_702_000)}, True),
    ],
)
def test_only_the_marks_of_a_field_record_mean_point_sources(binary, trace, expected, tmp_path):
    assert fwi.read_traces(build(tmp_path / "a.sgy", binary=binary, trace=lambda i: trace)).point_sources is expected


def test_the_2d_shots_that_we_write_are_of_line_sources(tmp_path):
    fwi.write_traces(path := tmp_path / "a.sgy", DATA, fwi.Survey2D(0, 5, X, 8, fwi.Ricker(10), 0.002, 200))
    assert fwi.read_traces(path).point_sources is False
    for offsets in (X, None):
        fwi.write_traces(path, DATA, 0.002, source=5, receivers=X, offsets=offsets, shots=[1] * 12)
        assert fwi.read_traces(path).point_sources is None
    assert fwi.read_traces(shot(tmp_path / "a.dat")).point_sources is True


def test_the_sea_floor_under_sources_and_receivers(tmp_path):
    own = lambda i: {61: ("i", 900), 65: ("i", (1000 + i) * (i < 2)), 69: ("h", -10), 73: ("i", 2), 81: ("i", X[i])}  # noqa: E731
    found = fwi.read_traces(build(tmp_path / "a.sgy", DATA, trace=own))
    np.testing.assert_allclose(found.sea_floor, [[2, 90], [5, 100], [7, 100.1]])
