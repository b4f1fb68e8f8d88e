"""Write-then-read for each format, and damaged files for each reader."""

import warnings

import lasio
import numpy as np
import pytest
import segyio
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.io import savemat

import jaxfwi as fwi
from jaxfwi.io.describe import describe, read_any

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
samples = st.integers(-(2**20), 2**20).map(lambda n: n / 1024)
gathers = arrays("f4", array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=9), elements=samples)
depths = st.integers(0, 10**7).map(lambda n: n / 1000)


@pytest.mark.parametrize("suffix", [".sgy", ".csv", ".npy"])
@seeded
@given(gathers, st.integers(1, 32767), st.integers(-3000, 3000), depths, st.data())
def test_traces_read_back(tmp_path, suffix, data, micros, tenths, source, draw):
    path, dt, start = tmp_path / f"a{suffix}", micros / 1e6, tenths / 1e4
    receivers = draw.draw(st.lists(depths, min_size=len(data), max_size=len(data)))
    fwi.write_traces(path, data, dt, start=start, receivers=receivers, source=source)
    found = fwi.read_traces(path, shape=data.shape if suffix == ".npy" else None)
    np.testing.assert_array_equal(found.data, data)
    if suffix != ".npy":
        assert (found.dt, found.start) == pytest.approx((dt, start), rel=1e-9)
        assert (found.receivers.tolist(), found.source) == (receivers, source)
    if suffix == ".sgy":
        with segyio.open(path, ignore_geometry=True) as file:
            np.testing.assert_array_equal(file.trace.raw[:], data)
            assert segyio.tools.dt(file) == micros


@pytest.mark.parametrize("suffix", [".csv", ".las"])
@seeded
@given(st.integers(1, 6), st.booleans(), st.booleans(), st.data())
def test_models_read_back(tmp_path, suffix, layers, dense, lossy, draw):
    def column(count, extra=()):
        values = st.floats(1e-3, 1e5) | st.sampled_from([999.25, 1.234, *extra])
        return draw.draw(st.lists(values, min_size=count, max_size=count))

    optional = (column(layers) if dense else None, column(layers, [np.inf]) if lossy else None)
    model = fwi.LayeredModel(column(layers), sorted(column(layers - 1)), *optional)
    fwi.write_model(path := tmp_path / f"a{suffix}", model)
    found = fwi.read_model(path)
    for name in ("velocity", "interfaces", "density", "q"):
        np.testing.assert_array_equal(getattr(found, name), getattr(model, name))
    if suffix == ".las":
        theirs = lasio.read(path)
        np.testing.assert_array_equal(theirs["VP"], model.velocity)
        np.testing.assert_array_equal(theirs["DEPT"][1:], model.interfaces)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    data = np.random.default_rng(0).normal(size=(3, 24)).astype("f4")
    for suffix in ("sgy", "csv", "npy"):
        fwi.write_traces(folder / f"a.{suffix}", data, 0.002, receivers=[10, 20, 30])
    (folder / "a.su").write_bytes((folder / "a.sgy").read_bytes()[3600:])
    np.savez(folder / "a.npz", data=data, dt=0.002)
    savemat(folder / "a.mat", {"shot": {"data": data, "name": "well"}, "dt": 0.002})
    data.tofile(folder / "a.bin")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import obspy
    for suffix in ("mseed", "sac"):
        obspy.Trace(data[0], {"delta": 0.002}).write(str(folder / f"a.{suffix}"), suffix.upper())
    model = fwi.LayeredModel([1500, 2400.5, 3000], [300, 1250.5], "gardner", 50)
    fwi.write_model(folder / "model.csv", model)
    fwi.write_model(folder / "model.las", model)
    (folder / "depths.csv").write_text("level;depth (ft)\n1;46,5\n2;61,25\n3;77\n")
    (folder / "checkshot.txt").write_text("depth\ttwt\n30\t0\n553.6\t0.544\n612.9\t0.607\n")
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def read_finite_traces(path):
    found = fwi.read_traces(path, shape=(3, 24) if path.suffix == ".bin" else None)
    assert np.isfinite(found.data).all()
    describe(found).text()


def read_ordered_log(path):
    log = fwi.read_log(path)
    assert (np.diff(log.depth) > 0).all()
    describe(log).text()
    log.block(2)


SUFFIXES = ["sgy", "su", "csv", "npy", "npz", "mat", "bin", "mseed", "sac"]
READERS = {f"a.{suffix}": [read_finite_traces] for suffix in SUFFIXES}
READERS |= dict.fromkeys(["model.csv", "model.las"], (fwi.read_model, read_ordered_log, read_any))
READERS |= {"depths.csv": [fwi.read_depths, read_any], "checkshot.txt": [read_ordered_log]}
patches = st.binary(max_size=4) | st.text('0123456789,;.-e \t\n"#~', max_size=4).map(str.encode)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", READERS)
@seeded
@given(st.data())
@pytest.mark.slow
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path, originals, name, draw):
    raw = bytearray(originals[name])
    places = st.integers(3200 if name == "a.sgy" else 0, min(len(raw), 700 if name == "a.mseed" else 10**6))
    for place, patch, resize in draw.draw(st.lists(st.tuples(places, patches, st.booleans()), max_size=4)):
        raw[place : place + (1 if resize else len(patch))] = patch
    (path := tmp_path / name).write_bytes(raw[: draw.draw(st.none() | places)])
    for read in READERS[name]:
        try:
            read(path)
        except fwi.InputError as error:
            assert str(error).endswith((".", "?"))
