"""NumPy, MATLAB, headerless and ObsPy formats."""

import warnings

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from trace_files import seg2

import jaxfwi as fwi
from jaxfwi.io.describe import describe, read_any

DATA = np.random.default_rng(0).normal(size=(3, 50)).astype("f4")


@pytest.fixture
def npy(tmp_path):
    def save(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    return save


def test_samples_by_traces_is_recognised_from_the_receiver_count(npy):
    np.testing.assert_array_equal(fwi.read_traces(npy(DATA.T), receiver_count=3).data, DATA)
    with pytest.warns(fwi.InputWarning, match="50 traces of 3 samples"):
        fwi.read_traces(npy(DATA.T))
    with pytest.raises(fwi.InputError, match=r"80 depths given, but a.npy has 3 traces"):
        fwi.read_traces(npy(DATA), receiver_count=80)


def test_a_square_array_is_ambiguous_until_its_shape_is_given(npy):
    with pytest.raises(fwi.InputError, match="rows or its columns"):
        fwi.read_traces(npy(DATA[:, :3]), receiver_count=3)
    found = fwi.read_traces(npy(DATA[:, :3]), receiver_count=3, shape=(3, 3))
    np.testing.assert_array_equal(found.data, DATA[:, :3])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, []], object), "pickled"),
        (DATA * 1j, "real numbers"),
        (np.ones((2, 3, 4)), "one gather"),
        (np.ones((0, 3)), "one gather"),
    ],
)
def test_arrays_that_are_not_traces(npy, tmp_path, array, message):
    np.savez(tmp_path / "a.npz", data=array)
    for path in (npy(array), tmp_path / "a.npz"):
        with pytest.raises(fwi.InputError, match=message):
            fwi.read_traces(path)


def test_a_header_that_claims_more_than_the_file_has(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(fwi.InputError, match="cut short"):
        fwi.read_traces(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"traces": (0, 2)}, "at least 1"),
        ({"traces": (2, 4)}, "traces 1 to 3"),
        ({"traces": 2}, "first, last"),
        ({"drop": [4]}, "no trace 4"),
        ({"drop": [1, 2, 3]}, "no trace of a.npy is left"),
        ({"dt": 0}, "greater than 0"),
        ({"format": "segyy"}, "Did you mean 'segy'"),
    ],
)
def test_bad_options(npy, options, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.read_traces(npy(DATA), **options)


def test_the_limit_on_samples(npy):
    with fwi.configure(max_samples=10), pytest.raises(fwi.InputError, match="50 is past the limit"):
        fwi.read_traces(npy(DATA))


@pytest.mark.parametrize("kind", ["<f4", ">f4"])
@pytest.mark.parametrize("data", [DATA, np.round(DATA * 100)])
def test_headerless_float32(tmp_path, kind, data):
    data.astype(kind).tofile(path := tmp_path / "shot")
    np.testing.assert_array_equal(fwi.read_traces(path, shape=(3, 50)).data, data)
    with pytest.raises(fwi.InputError, match="give shape"):
        fwi.read_traces(path)
    with pytest.raises(fwi.InputError, match="588 bytes, but shot has 600"):
        fwi.read_traces(path, shape=(3, 49))


def save_hdf5_mat(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.mat": savemat,
    "packed": lambda path, variables: savemat(path, variables, appendmat=False, do_compression=True),
    "old.mat": lambda path, variables: savemat(path, variables, format="4"),
    "hdf5.mat": save_hdf5_mat,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.slow
def test_containers_with_times_beside_the_traces(tmp_path, name):
    SAVERS[name](path := tmp_path / name, {"gather": DATA.T, "t": 0.1 + np.arange(50) * 0.002})
    found = fwi.read_traces(path)
    np.testing.assert_array_equal(found.data, DATA)
    assert (found.dt, found.start) == (0.002, 0.1)
    SAVERS[name](path, {"up": DATA, "down": -DATA, "dt": 0.004})
    with pytest.raises(fwi.InputError, match="several arrays"):
        fwi.read_traces(path)
    found = fwi.read_traces(path, variable="down")
    np.testing.assert_array_equal(found.data, -DATA)
    assert found.dt == 0.004


def test_a_matlab_structure(tmp_path):
    savemat(tmp_path / "a.mat", {"shot": {"data": DATA.T, "dt": 0.001, "name": "well"}})
    found = fwi.read_traces(tmp_path / "a.mat")
    np.testing.assert_array_equal(found.data, DATA)
    assert found.dt == 0.001


@pytest.fixture
def obspy():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("obspy")


def test_seg2_with_its_delay(tmp_path, obspy):
    (path := tmp_path / "1001.dat").write_bytes(seg2(DATA, ["DELAY -0.01", "SAMPLE_INTERVAL 0.000125"]))
    found = fwi.read_traces(path)
    np.testing.assert_array_equal(found.data, DATA)
    assert (found.format, found.dt, found.start) == ("seg2", 0.000125, -0.01)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(fwi.InputError, match="trace 3"):
        fwi.read_traces(path)


@pytest.mark.parametrize(("format", "count"), [("mseed", 3), ("sac", 1)])
def test_miniseed_and_sac(tmp_path, obspy, format, count):
    stream = obspy.Stream([obspy.Trace(DATA[i], {"delta": 62.5e-6, "station": f"S{i}"}) for i in range(count)])
    stream.write(str(path := tmp_path / "record[1]"), format.upper())
    found = fwi.read_traces(path)
    np.testing.assert_array_equal(found.data, DATA[:count])
    assert (found.format, found.dt, found.start) == (format, 62.5e-6, 0)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(fwi.InputError, match="cut short"):
        fwi.read_traces(path, format=format)


@pytest.mark.parametrize(("axis", "values"), [("f", "pv"), ("Frequency", "c")])
def test_picks_in_a_container_are_not_traces(tmp_path, axis, values):
    np.savez(path := tmp_path / "a.npz", **{axis: np.arange(1.0, 51), values: 200 + DATA.T})
    with pytest.raises(fwi.InputError, match="against frequency"):
        fwi.read_traces(path)


@pytest.mark.parametrize(
    ("channel", "component"),
    [
        ("Z", "vertical"),
        ("hn", "north"),
        ("DPE", "east"),
        ("UP", "vertical"),
        ("RADIAL", "radial"),
        ("HDH", "pressure"),
    ],
)
def test_a_channel_names_its_component(tmp_path, obspy, channel, component):
    obspy.Trace(DATA[0], {"channel": channel}).write(str(path := tmp_path / "a.sac"), "SAC")
    assert fwi.read_traces(path).components.tolist() == [component]


def test_describing_traces(npy):
    data = np.tile(fwi.Ricker(30.0, delay=0.2).source(np.arange(500) * 0.002), (10, 1))
    data[[2, 3]] = 0
    data[6] += np.random.default_rng(0).normal(size=500)
    rows = dict(describe(read_any(npy(data), dt=0.002, drop=[1])).rows)
    assert (rows["traces"], rows["dead traces"], rows["noisy traces"]) == ("9 of 10", "3-4", "7")
    assert float(rows["peak frequency (Hz)"]) == pytest.approx(30, abs=3)
