"""SEG-Y and SU files, built here byte by byte."""

import tracemalloc

import numpy as np
import pytest
import segyio
from trace_files import DATA, TYPES, build

import jaxfwi as fwi


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", TYPES)
def test_each_sample_format_and_byte_order_is_recognised_without_a_suffix(tmp_path, order, code):
    found = fwi.read_traces(build(tmp_path / "shot", order=order, code=code))
    np.testing.assert_array_equal(found.data, DATA)
    assert (found.format, found.dt, found.start, found.receivers) == ("segy", 0.002, 0, None)


def test_ibm_floats_need_not_be_normalised(tmp_path):
    row = bytes.fromhex("C276A000 41100000 42010000 00000000")
    assert fwi.read_traces(build(tmp_path / "a.sgy", [row], code=1)).data.tolist() == [[-118.625, 1, 1, 0]]


@pytest.mark.parametrize("quirk", [{"binary": {3225: ("H", 7)}}, {"label": b"   1SY2.0RECORD".ljust(128)}])
def test_three_byte_integers_and_tape_labels_are_refused(tmp_path, quirk):
    with pytest.raises(fwi.InputError, match="export it with IEEE floats and no tape label"):
        fwi.read_traces(build(tmp_path / "a.sgy", **quirk))


def test_revision_2s_interval_has_a_fraction_of_a_microsecond(tmp_path):
    binary = {3501: ("B", 2), 3217: ("H", 62), 3273: ("d", 62.5)}
    assert fwi.read_traces(build(tmp_path / "a.sgy", binary=binary, trace=lambda i: {117: ("H", 63)})).dt == 62.5e-6


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", ["a.su", "a.dat", "a.sgy"])
@pytest.mark.parametrize("samples", [20, 257])  # 257 reads the same in both byte orders
def test_su(tmp_path, order, name, samples):
    data = np.sin(np.arange(3.0 * samples)).reshape(3, -1).astype("f4")
    found = fwi.read_traces(build(tmp_path / name, data, order=order, su=True))
    np.testing.assert_array_equal(found.data, data)
    assert (found.format, found.dt) == ("su", 0.002)


@pytest.mark.parametrize(("binary", "trace"), [(4000, 2000), (0, 0)])
def test_conflicting_or_absent_intervals_give_both_values(tmp_path, binary, trace):
    path = build(tmp_path / "a.sgy", binary={3217: ("H", binary)}, trace=lambda i: {117: ("H", trace)})
    with pytest.raises(fwi.InputError, match=f"says {binary} µs and the trace headers say {trace} µs"):
        fwi.read_traces(path)
    assert fwi.read_traces(path, dt=0.001).dt == 0.001


def test_a_given_interval_wins_with_a_warning(tmp_path):
    with pytest.warns(fwi.InputWarning, match=r"0.001 s given.*0.002 s"):
        assert fwi.read_traces(build(tmp_path / "a.sgy"), dt=0.001).dt == 0.001


@pytest.mark.parametrize(
    "quirk",
    [
        {"trace": lambda i: {115: ("H", 462)}},
        {"trace": lambda i: {115: ("H", 0), 117: ("H", 0)}},
        {"binary": {3221: ("H", 0), 3217: ("H", 0)}},
        {"binary": {3221: ("H", 90)}},  # two such traces would fill the file too
        {"binary": {3505: ("h", 2)}, "between": b"\x40" * 6400},
        {"binary": {3505: ("h", -1)}, "between": b" " * 3200 + b"((SEG: EndText))".ljust(3200)},
        {"binary": {3505: ("h", 12345)}},
        {"binary": {3501: ("B", 2), 3221: ("H", 0), 3269: ("I", 20), 3273: ("d", 2000.0)}},
    ],
)
def test_headers_that_are_wrong_or_unusual(tmp_path, quirk):
    found = fwi.read_traces(build(tmp_path / "a.sgy", **quirk))
    np.testing.assert_array_equal(found.data, DATA)
    assert found.dt == 0.002


@pytest.mark.parametrize(("delay", "scalar", "start"), [(-100, 0, -0.1), (10000, -10, 1), (3, 10, 0.03)])
def test_start_time_and_its_scalar(tmp_path, delay, scalar, start):
    path = build(tmp_path / "a.sgy", binary={3501: ("B", 1)}, trace=lambda i: {109: ("h", delay), 215: ("h", scalar)})
    assert fwi.read_traces(path).start == start


def test_traces_that_start_apart_are_refused(tmp_path):
    with pytest.raises(fwi.InputError, match=r"trace 2 at 0.001 s"):
        fwi.read_traces(build(tmp_path / "a.sgy", trace=lambda i: {109: ("h", i)}))


@pytest.mark.parametrize(("system", "unit"), [(1, 1), (2, 0.3048)])
@pytest.mark.parametrize("surface", [0, 1500])
def test_depths_with_their_scalar_unit_and_datum(tmp_path, system, unit, surface):
    def trace(i):
        return {41: ("i", surface - 1005 * (i + 1)), 45: ("i", surface), 49: ("i", 30), 69: ("h", -10)}

    found = fwi.read_traces(build(tmp_path / "a.sgy", binary={3255: ("h", system)}, trace=trace), drop=[2])
    np.testing.assert_allclose(found.receivers, np.array([100.5, 301.5]) * unit)
    assert (found.source, found.numbers.tolist(), found.total) == (pytest.approx(3 * unit), [1, 3], 3)


def test_topography_is_not_taken_for_depth(tmp_path):
    path = build(tmp_path / "a.sgy", trace=lambda i: {41: ("i", 99 - i), 45: ("i", 100), 81: ("i", 25 * i)})
    assert fwi.read_traces(path).receivers is None


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
def test_a_truncated_file_names_the_trace(tmp_path, name):
    path = build(tmp_path / name, su=name == "a.su")
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(fwi.InputError, match="inside trace 3"):
        fwi.read_traces(path)


def test_nan_matters_only_in_a_selected_trace(tmp_path):
    path = build(tmp_path / "a.sgy", np.where(DATA == 0, np.nan, DATA))
    with pytest.raises(fwi.InputError, match="sample 11 of trace 2 is NaN"):
        fwi.read_traces(path)
    np.testing.assert_array_equal(fwi.read_traces(path, drop=[2]).data, DATA[::2])


def test_a_few_traces_of_a_large_file_do_not_load_the_rest(tmp_path):
    path = build(tmp_path / "a.sgy", trace=lambda i: {115: ("H", 0)})
    with open(path, "r+b") as file:
        file.truncate(3600 + 320 * 100_000)
    with fwi.configure(max_file_bytes=10_000):
        tracemalloc.start()
        found = fwi.read_traces(path, traces=(2, 21))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (found.total, found.data.shape) == (100_000, (20, 20))
        assert peak < 3e6
        with pytest.raises(fwi.InputError, match=r"max_file_bytes.*Select some"):
            fwi.read_traces(path)


def test_a_20_microsecond_interval_reads_back_here_and_in_segyio(tmp_path):
    path = tmp_path / "a.sgy"
    fwi.write_traces(path, DATA, 20e-6, start=-0.0125, receivers=[0, 46.677, 1250.5], source=0)
    found = fwi.read_traces(path)
    assert (found.dt, found.start, found.source) == (20e-6, -0.0125, 0)
    assert found.receivers.tolist() == [0, 46.677, 1250.5]
    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], DATA)
        assert (segyio.tools.dt(file), file.samples[0]) == (20, -12.5)
        assert (file.header[1][41], file.header[1][69]) == (-466770, -10000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 62.5e-6}, "62.5 µs"),
        ({"dt": 0.1}, "100000 µs"),
        ({"dt": 1e-8}, "0.01 µs"),
        ({"start": 0.1234567}, "start"),
        ({"data": DATA * 1e300}, "float32"),
        ({"data": np.ones(70_000)}, "65535"),
        ({"receivers": [1, 2]}, "2 depths given for 3 traces"),
    ],
)
def test_what_segy_cannot_hold_is_refused_and_the_old_file_kept(tmp_path, options, message):
    path = tmp_path / "a.sgy"
    path.write_text("old")
    with pytest.raises(fwi.InputError, match=message):
        fwi.write_traces(path, **{"data": DATA, "dt": 0.001, **options})
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
