"""Offsets, shots, components and blows from headers; and headers that change what samples mean."""

import gzip
import pickle
import struct
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
import segyio
from reference import DATA, needs_data
from scipy.io import savemat
from trace_files import build, pulses, seg2

import jaxfwi as fwi
from jaxfwi.io.describe import describe
from jaxfwi.io.traces.read import list_gathers, read_gather

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import obspy

PULSES = pulses(4)
REVISION_1 = {3501: ("B", 1)}


def ints(**fields):
    """Four-byte fields, by names such as b37; and two-byte ones, such as h29."""
    return {int(name[1:]): ("i" if name[0] == "b" else "h", round(value)) for name, value in fields.items()}


@pytest.mark.parametrize("seed", range(12))
def test_a_line_in_any_direction_unit_and_scalar(tmp_path, seed):
    rng = np.random.default_rng(seed)
    shots, channels, angle = rng.integers(2, 5), rng.integers(3, 7), rng.uniform(0, 6.28)
    su, feet, scalar = seed % 3 == 0, seed % 3 == 1, rng.choice([-1000, -100])
    sources = np.repeat(40.0 * np.arange(shots), channels)
    receivers = sources + np.tile(rng.choice([-1, 1]) * (15 + 7.5 * np.arange(channels)), shots)
    order = rng.permutation(len(sources)) if seed % 2 else np.arange(len(sources))
    sources, receivers = sources[order], receivers[order]
    metres, records = 0.3048 if feet else 1, (7 + sources / 40).astype(int)

    def trace(i):
        ends = (sources[i], receivers[i])
        (sx, gx), (sy, gy) = (-scalar * (9000 + np.multiply(ends, f(angle))) for f in (np.cos, np.sin))
        cmp = sum(ends) // 20 + 50
        return ints(b9=records[i], b21=cmp, b37=ends[1] - ends[0], h71=scalar, b73=sx, b77=sy, b81=gx, b85=gy)

    data = pulses(len(sources))
    path = build(tmp_path / "line", data, order="<>"[seed % 2], su=su, binary=ints(h3255=1 + feet), trace=trace)
    found = fwi.read_traces(path)
    np.testing.assert_allclose(found.offsets, metres * abs(receivers - sources), atol=0.02)
    np.testing.assert_allclose(abs(found.receiver_positions - found.source_positions), found.offsets, atol=0.02)
    assert found.shots.tolist() == records.tolist()
    np.testing.assert_array_equal(fwi.read_traces(path, shot=8).data, data[records == 8])
    np.testing.assert_array_equal(fwi.read_traces(path, cmp=found.cmps[0]).data, data[found.cmps == found.cmps[0]])
    for by, keys in {"shot": found.shots, "cdp": found.cmps}.items():
        gathers = pickle.loads(pickle.dumps(list_gathers(path, by)))
        assert sorted(each.label for each in gathers) == np.unique(keys).tolist()
        for gather in gathers:
            one = read_gather(gather)
            np.testing.assert_array_equal(one.data, data[keys == gather.label])
            np.testing.assert_array_equal(one.receiver_positions, found.receiver_positions[keys == gather.label])
    with pytest.raises(fwi.InputError, match=r"no shot 1. Choose from 7-"):
        fwi.read_traces(path, shot=1)


@pytest.mark.parametrize(("unit", "stored"), [(2, 3600.0), (3, 1.0)])
def test_longitudes_and_latitudes(tmp_path, unit, stored):
    def trace(i):
        scale = 10000 if unit == 3 else 1000
        x, y = scale * stored * np.array([10, 60])
        return ints(h89=unit, h71=-scale, b73=x, b77=y, b81=x + scale * stored * 0.001 * (i + 1), b85=y)

    # A degree of longitude at 60° is 55.80 km on WGS 84.
    offsets = fwi.read_traces(build(tmp_path / "a.sgy", PULSES, trace=trace)).offsets
    np.testing.assert_allclose(offsets, 55.80 * np.arange(1, 5), rtol=1e-3)


def test_offsets_and_coordinates_that_disagree(tmp_path):
    path = build(tmp_path / "a.sgy", PULSES, trace=lambda i: ints(b37=50 + i, b73=100, b81=400 + i))
    with pytest.warns(fwi.InputWarning, match="offset of 50 m, but its coordinates are 300 m apart"):
        assert fwi.read_traces(path).offsets.tolist() == [50, 51, 52, 53]


@pytest.mark.parametrize(
    "trace",
    [
        lambda i: ints(b37=1),  # what programs for volumes write
        lambda i: ints(b81=500_000, b85=6_000_000, b41=-100 * (i + 1)),  # a well's map position, and no source's
        lambda i: ints(b37=100 * (i + 1), b41=-100 * (i + 1)),  # depths
    ],
)
def test_what_is_no_offset(tmp_path, trace):
    assert fwi.read_traces(build(tmp_path / "a.sgy", PULSES, trace=trace)).offsets is None


def test_records_are_shots_at_sea_but_levels_in_a_well(tmp_path):
    path = build(tmp_path / "a.sgy", PULSES, trace=lambda i: ints(b9=1 + i // 2, b37=100 + 25 * (i % 2)))
    found = fwi.read_traces(path)  # with no coordinates, equal offsets are no sign of a repeat
    assert (found.shots.tolist(), found.blows.tolist()) == ([1, 1, 2, 2], [1] * 4)
    build(path, PULSES, trace=lambda i: ints(b9=1 + i, b17=1 + i, b37=80, b41=-100 * (i + 1)))
    assert fwi.read_traces(path).shots.tolist() == [1] * 4


@pytest.mark.parametrize(
    ("trace", "blows"),
    [
        (lambda i: ints(b9=1 + i // 2, b73=5, b81=10 + i % 2), 2),
        (lambda i: ints(b9=1 + i // 2, b37=80, b41=-100 - 100 * (i % 2)), 1),  # one shot or two: nothing tells
        (lambda i: ints(b9=1 + i, b37=80, b41=-100 - 100 * (i // 2)), 2),  # each level shot twice
        (lambda i: ints(b9=1 + i // 2, b81=10 + i % 2), 1),  # coordinates counted from a moving source
        (lambda i: ints(b9=1 + i // 2, b17=1 + i // 2, b73=5, b81=10 + i % 2), 1),  # two source points
        (lambda i: ints(b9=1 + i, b37=80, b41=-10), 1),  # the nearest trace of each shot
        (lambda i: ints(b9=1 + i // 2, b73=80), 1),  # a well whose depths are listed elsewhere
        (lambda i: ints(b9=1, b73=5, b81=10 + i // 2), 1),  # two components, unlabelled
    ],
)
def test_only_sure_repeats_are_stacked(tmp_path, trace, blows):
    found = fwi.read_traces(build(tmp_path / "a.sgy", np.tile(PULSES[0], (4, 1)), trace=trace))
    assert found.blows.tolist() == [blows] * (4 // blows)


@pytest.mark.parametrize(
    ("surface", "buried", "water", "source", "first"),
    [(-70, 10, 0, 10, 100), (-6, 0, 0, 6, 170), (-6, 6, 0, 6, 170), (-70, 0, 900, 70, 170), (30, 10, 0, 10, 200)],
)
def test_the_datum_on_land_and_at_sea(tmp_path, surface, buried, water, source, first):
    path = build(tmp_path / "a.sgy", PULSES, trace=lambda i: ints(b41=-170 - i, b45=surface, b49=buried, b61=water))
    found = fwi.read_traces(path)
    assert (found.source, found.receivers[0]) == (source, first)


def test_a_hillside(tmp_path):
    path = build(tmp_path / "a.sgy", PULSES, trace=lambda i: ints(b37=100 + 100 * i, b41=490 - 10 * i, b45=500))
    with pytest.warns(fwi.InputWarning, match="40 m over 400 m.*slope"):
        found = fwi.read_traces(path)
    assert (found.receivers, found.offsets.tolist()) == (None, [100, 200, 300, 400])


@pytest.mark.parametrize("kind", [-1, *range(2, 11), *range(18, 22), 100])
def test_traces_that_are_no_receivers_are_left_out(tmp_path, kind):
    path = build(tmp_path / "a.sgy", PULSES, trace=lambda i: ints(h29=1 if i else kind, b41=-100 * i))
    found = fwi.read_traces(path, receiver_count=3)
    assert (found.receivers.tolist(), found.numbers.tolist()) == ([100, 200, 300], [2, 3, 4])
    assert "trace 1" in found.notes[0]
    np.testing.assert_array_equal(fwi.read_traces(path, traces=(1, 1)).data, PULSES[:1])


def test_components(tmp_path):
    path = build(tmp_path / "a.sgy", PULSES, trace=lambda i: ints(h29=(12, 17)[i % 2], b37=10 + 10 * (i // 2)))
    with pytest.warns(fwi.InputWarning, match="several components: vertical, radial"):
        fwi.read_traces(path)
    np.testing.assert_array_equal(fwi.read_traces(path, component="radial").data, PULSES[1::2])


@pytest.mark.parametrize(
    "options",
    [
        {"data": PULSES * 4.0 ** np.arange(4)[:, None], "trace": lambda i: ints(h169=2 * i)},
        {
            "data": PULSES / 10.0 ** np.arange(4)[:, None],
            "binary": REVISION_1,
            "trace": lambda i: ints(b205=1, h209=i),
        },
        {"binary": {3501: ("H", 0x0201), 3509: ("H", 4)}},  # revision 2.1's survey type
    ],
)
def test_headers_that_are_honoured(tmp_path, options):
    found = fwi.read_traces(build(tmp_path / "a", **{"data": PULSES, **options}))
    np.testing.assert_allclose(found.data, PULSES, atol=1e-6)


@pytest.mark.parametrize(
    ("binary", "trace", "message"),
    [
        (ints(h3253=3), {}, "automatic gain"),
        (ints(h3253=2), {}, "spherical"),
        ({}, ints(h125=1, h131=8000), "not correlated"),
        ({}, ints(h103=12), "static"),
        ({}, ints(h121=24), "different gains"),
        ({}, ints(h31=4), "counts of repeats"),
        ({}, ints(h105=4), "time breaks"),
        (REVISION_1, ints(h203=7), "acceleration"),
    ],
)
def test_headers_that_are_reported(tmp_path, binary, trace, message):
    with pytest.warns(fwi.InputWarning, match=message):
        fwi.read_traces(build(tmp_path / "a.sgy", PULSES, binary=binary, trace=lambda i: trace if i else {}))


def test_revision_0_has_no_time_scalar(tmp_path):
    assert fwi.read_traces(build(tmp_path / "a.sgy", trace=lambda i: ints(h109=20, h215=100))).start == 0.02


@pytest.mark.parametrize("scale", [1e-6, 1, 3e4])
def test_floats_marked_as_the_other_kind(tmp_path, scale):
    data = (scale * (PULSES + 1e-3 * np.random.default_rng(0).normal(size=PULSES.shape))).astype("f4")
    segyio.tools.from_array2D(path := str(tmp_path / "a.sgy"), data.copy(), format=1)
    np.testing.assert_allclose(fwi.read_traces(path).data, data, rtol=1e-5)
    with open(path, "r+b") as file:
        file.seek(3224)
        file.write(b"\0\5")
    for path in (tmp_path / "a.sgy", build(tmp_path / "b.sgy", data, binary=ints(h3225=1))):
        with pytest.warns(fwi.InputWarning, match="plainly I"):
            np.testing.assert_allclose(fwi.read_traces(path).data, data, rtol=1e-5)


@pytest.mark.parametrize(("su", "order", "count"), [(True, "<", 1), (True, ">", 3), (False, ">", 2)])
def test_a_count_of_samples_past_16_bits(tmp_path, su, order, count):
    data = np.sin(np.arange(70_000.0 * count) / 9).reshape(count, -1).astype("f4")
    path = build(tmp_path / ("a.su" if su else "a.sgy"), data, su=su, order=order)
    np.testing.assert_array_equal(fwi.read_traces(path).data, data)


def test_one_shot_of_many_costs_little_memory(tmp_path):
    one = build(tmp_path / "a.sgy", np.ones((10, 2000)), trace=lambda i: ints(b37=10 + i)).read_bytes()
    traces = np.frombuffer(one, np.uint8, offset=3600).reshape(10, -1).copy()
    with open(tmp_path / "a.sgy", "wb") as file:
        file.write(one[:3600])
        for shot in range(1, 251):
            traces[:, 11] = shot
            file.write(traces.tobytes())
    tracemalloc.start()
    found = fwi.read_traces(tmp_path / "a.sgy", shot=200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.numbers.tolist(), peak < 2e6) == (list(range(1991, 2001)), True)  # the file has 20 MB


def blow(path, data, source, *more, unit="METERS"):
    def notes(i):
        return ["SAMPLE_INTERVAL 0.002", f"SOURCE_LOCATION {source}", f"RECEIVER_LOCATION {2 * i}", *more]

    path.write_bytes(seg2(data, notes, [f"UNITS {unit}", "ACQUISITION_DATE 11/27/2020", "ACQUISITION_TIME 10:15:00"]))


def test_blows_are_stacked_in_one_unit(tmp_path):
    (folder := tmp_path / "day[1]").mkdir()
    blow(folder / "9.dat", PULSES, -5, "DESCALING_FACTOR 1")
    blow(folder / "10.dat", 8 * PULSES[::-1], 11, "DESCALING_FACTOR 0,5", "STACK 4")
    blow(folder / "11.dat", -3 * PULSES, -5, "DESCALING_FACTOR 1", "POLARITY -1")
    found = fwi.read_traces(folder / "*.dat")
    np.testing.assert_allclose(found.data, np.vstack([2 * PULSES, PULSES[::-1]]), atol=1e-6)
    assert (found.offsets.tolist(), found.blows.tolist()) == ([5, 7, 9, 11, 11, 9, 7, 5], [2] * 4 + [1] * 4)
    assert fwi.read_traces(folder / "*.dat", drop=[2], shot=1).blows.tolist() == [2, 2, 2]
    assert len(set(fwi.read_traces(folder / "*.dat", stack=False).shots)) == 3
    assert [each.label for each in list_gathers(folder / "*.dat", "file")] == ["9.dat", "10.dat", "11.dat"]
    blow(folder / "11.dat", PULSES[::-1], -5, "DESCALING_FACTOR 1")  # the spread moved, and its headers did not
    with pytest.warns(fwi.InputWarning, match=r"11.dat: stacked as repeats.*unlike"):
        fwi.read_traces(folder / "*.dat")
    blow(folder / "11.dat", PULSES[:, :100], -5)
    with pytest.raises(fwi.InputError, match=r"11.dat has 100 samples"):
        fwi.read_traces(folder / "*.dat")
    for names, message in [([], "empty"), (folder / "*.sg2", "none matches"), ([folder / "9.dat"] * 2, "twice")]:
        with pytest.raises(fwi.InputError, match=message):
            fwi.read_traces(names)


def test_seg2_units_types_and_gains_within_a_file(tmp_path):
    blow(path := tmp_path / "a.sg2", PULSES, "-3 4", unit="FEET")
    assert fwi.read_traces(path).offsets[0] == pytest.approx(5 * 0.3048)
    notes = [["STACK 1"], ["STACK 4"], ["POLARITY -1"], ["TRACE_TYPE UPHOLE"]]
    path.write_bytes(seg2(PULSES * [[1], [4], [-1], [1]], lambda i: ["SAMPLE_INTERVAL 0.002", *notes[i]]))
    np.testing.assert_allclose(fwi.read_traces(path).data, PULSES[:3], atol=1e-7)


def test_stations_that_start_apart_are_refused_even_with_a_start(tmp_path):
    traces = [obspy.Trace(PULSES[i], {"delta": 0.001, "station": "AB"[i], "starttime": 0.03 * i}) for i in (0, 1)]
    obspy.Stream(traces).write(str(tmp_path / "a.mseed"), "MSEED")
    for i, trace in enumerate(traces):
        trace.write(str(tmp_path / f"{i}.sac"), "SAC")
    for name in ("a.mseed", "*.sac"):
        with pytest.raises(fwi.InputError, match=r"0.03 s after"):
            fwi.read_traces(tmp_path / name, start=0)


def test_sac_version_7(tmp_path):
    obspy.Trace(PULSES[0], {"delta": 0.001}).write(str(path := tmp_path / "a.sac"), "SAC", byteorder="<")
    raw = path.read_bytes()
    path.write_bytes(raw[:304] + struct.pack("<i", 7) + raw[308:] + bytes(176))
    np.testing.assert_array_equal(fwi.read_traces(path).data, PULSES[:1])


def test_matlab_structures_and_cells(tmp_path):
    cells = np.empty((1, 4), object)
    cells[0, :] = list(PULSES)
    shots = {f"shot{n}": {"data": PULSES.T, "dt": 0.002 * n, "depth": n * np.arange(4.0)} for n in (1, 2)}
    savemat(path := tmp_path / "a.mat", shots | {"traces": cells, "offsets": [5.0, 10, 15, 20], "ok": PULSES > 0})
    found = fwi.read_traces(path, variable="shot2.data")
    assert (found.dt, found.receivers.tolist()) == (0.004, [0, 2, 4, 6])
    found = fwi.read_traces(path, variable="traces")
    np.testing.assert_array_equal(found.data, PULSES)
    assert (found.dt, found.receivers, found.offsets.tolist()) == (None, None, [5, 10, 15, 20])


def test_hdf5_and_an_empty_matlab_array(tmp_path):
    with h5py.File(tmp_path / "das.h5", "w") as file:
        file["Acquisition/Raw[0]/RawData"] = PULSES.T
        file["Acquisition/Raw[0]/RawDataTime"] = 1_600_000_000_000_000 + 500 * np.arange(200)
    found = fwi.read_traces(tmp_path / "das.h5")
    np.testing.assert_array_equal(found.data, PULSES)
    assert (found.dt, found.start) == (0.0005, 0)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["data"], file["depth"] = PULSES[:2], np.zeros(2, "u8")
        file["depth"].attrs["MATLAB_empty"] = 1
    assert fwi.read_traces(tmp_path / "a.mat").receivers is None


@pytest.mark.parametrize("name", ["a.sgy", "a.csv", "a.sgy.gz", "a.csv.gz"])
def test_geometry_is_written_and_read_back(tmp_path, name):
    offsets, plain = [0, 12.345, 0, 3000.5], tmp_path / name.removesuffix(".gz")
    fwi.write_traces(plain, PULSES, 0.002, receivers=0, source=0, offsets=offsets, shots=list("bbaa"))
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(plain.read_bytes()))
    found = fwi.read_traces(tmp_path / name)
    np.testing.assert_array_equal(found.data, PULSES)
    assert (found.offsets.tolist(), found.shots.tolist(), found.source) == (offsets, [1, 1, 2, 2], 0)
    assert found.receivers.tolist() == [0] * 4
    if name == "a.sgy":
        with segyio.open(plain, ignore_geometry=True) as file:
            assert (file.attributes(37)[:].tolist(), file.attributes(9)[3]) == ([0, 12, 0, 3000], 2)


@pytest.mark.parametrize("seed", range(20))
def test_any_geometry_reads_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    count, path = rng.integers(1, 9), tmp_path / f"a.{'csv' if seed % 4 == 0 else 'sgy'}"
    depths = rng.choice([0, 1, 50, 300.25], count)
    offsets = [depths, np.ones(count), rng.choice([0, 1, 7.5, 2000], count)][seed % 3]
    shots = rng.choice([3, 40, 2], count)
    fwi.write_traces(path, pulses(count), 0.002, receivers=depths, offsets=offsets, shots=shots)
    found = fwi.read_traces(path)
    for theirs, ours in [
        (found.data, pulses(count)),
        (found.receivers, depths),
        (found.offsets, offsets),
        (found.shots, shots),
    ]:
        np.testing.assert_array_equal(theirs, ours)


def test_masked_samples_are_not_written(tmp_path):
    masked = np.ma.masked_greater(PULSES, 0.9)
    for data in (masked, masked[0], list(masked), obspy.Stream([obspy.Trace(masked[0])])):
        with pytest.raises(fwi.InputError, match="trace 1 has masked"):
            fwi.write_traces(tmp_path / "a.npy", data, 0.002)
    fwi.write_traces(tmp_path / "a.npy", np.ma.masked_greater(PULSES, 9), 0.002)


def test_clipping_and_stacked_sections_are_described(tmp_path):
    data = np.round(PULSES * 20)  # flat at its peaks, but only for want of digits
    data[1] = np.clip(PULSES[1] * 1e5, -32768, 32767)
    text = describe(fwi.read_traces(build(tmp_path / "a.sgy", data, code=3))).text()
    assert "limit: trace 2." in text
    assert "stacked" not in text
    for options in ({"binary": ints(h3229=4)}, {"trace": lambda i: ints(b21=100 + i)}):
        assert "stacked section" in describe(fwi.read_traces(build(tmp_path / "a.sgy", PULSES, **options))).text()


@needs_data
def test_field_records():
    hammer = fwi.read_traces(DATA / "wghs" / "*.dat")
    sources = np.repeat([-5, -10, -20, 51, 56], 24)
    assert hammer.offsets.tolist() == abs(np.tile(np.arange(0, 48, 2), 5) - sources).tolist()
    assert (len(set(hammer.shots)), set(hammer.blows)) == (5, {5})
    marine = fwi.read_traces(DATA / "viking" / "viking_small.segy")
    assert (len(set(marine.shots)), marine.offsets.min(), marine.offsets.max(), marine.source) == (4, 262, 3237, 6)
    assert fwi.read_traces(DATA / "soil_models" / "model_1.su").offsets.tolist() == list(range(10, 58, 2))
