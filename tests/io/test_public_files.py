"""The public files that the readers were written against, where they are present."""

import numpy as np
import pytest
from reference import DATA, needs_data

import jaxfwi as fwi

SEGY, LAS = DATA / "formats" / "segy", DATA / "formats" / "las"
pytestmark = needs_data


@pytest.mark.parametrize(
    ("name", "truth", "dt", "start"),
    [
        ("00001034.sgy", "00001034.sgy", 0.002, 0),
        ("1.sgy", "1.sgy", 0.00025, -0.1),
        ("1.su", "1.sgy", 0.00025, -0.1),
        ("example.y", "example.y", 0.002, 0),
    ],
)
def test_field_traces(name, truth, dt, start):
    found = fwi.read_traces(SEGY / f"{name}_first_trace")
    np.testing.assert_array_equal(found.data.ravel(), np.load(SEGY / f"{truth}_first_trace.npy").ravel())
    assert (found.dt, found.start, found.receivers) == (dt, start, None)


@pytest.mark.parametrize("name", ["f3-lsb", "Format1msb", "Format5lsb"])
def test_f3_in_each_format(name):
    found = fwi.read_traces(SEGY / f"{name}.sgy")
    np.testing.assert_array_equal(found.data, fwi.read_traces(SEGY / "f3.sgy").data)
    assert (found.data.shape, found.dt, found.start) == ((414, 75), 0.004, 0.004)


@pytest.mark.parametrize("name", ["small.su", "small-lsb.su"])
def test_su_with_no_interval(name):
    with pytest.raises(fwi.InputError, match="no sample interval"):
        fwi.read_traces(SEGY / name)
    expected = fwi.read_traces(SEGY / "small-lsb.sgy").data
    np.testing.assert_allclose(fwi.read_traces(SEGY / name, dt=0.004).data, expected, rtol=1e-6)


def test_las_samples():
    lacking = {"null_policy_9999", "sample_2.0_minimal", "sample_2.0_wrapped", "v1.2_sample_wrapped"}
    for path in LAS.iterdir():
        if path.stem in lacking:
            with pytest.raises(fwi.InputError, match=r"no usable velocity|no sonic"):
                fwi.read_log(path)
        else:
            assert 5000 < np.nanmax(fwi.read_log(path).velocity) < 8101


@pytest.mark.parametrize(
    ("name", "values", "median"),
    [("F02-1_logs.las", 9680, 1978.7), ("F03-02.las", 12081, 2185.2), ("P-135_out.LAS", 4461, 4971.2)],
)
def test_wells(name, values, median):
    log = fwi.read_log(DATA / "wells" / name)
    assert np.isfinite(log.velocity).sum() == values
    assert np.nanmedian(log.velocity) == pytest.approx(median, abs=0.1)
    assert 2000 < np.nanmedian(log.density) < 2600


def test_the_checkshot():
    model = fwi.read_log(DATA / "wells" / "F02-1_checkshot.txt", columns=["depth", "twt"]).block()
    assert 2 * np.diff(model.travel_time([30, 3150])) == pytest.approx(3.234)


def test_the_vsp_through_segy(tmp_path):
    depths = fwi.read_depths(DATA / "safod" / "receivers.csv")
    data = fwi.read_traces(DATA / "safod" / "shot2.npy", receiver_count=len(depths)).data
    fwi.write_traces(tmp_path / "vsp.sgy", data, 0.00025, receivers=depths, source=3)
    found = fwi.read_traces(tmp_path / "vsp.sgy", traces=(11, 68))
    np.testing.assert_array_equal(found.data, data[10:68])
    assert (found.receivers.tolist(), found.dt, found.source) == (depths[10:68].tolist(), 0.00025, 3)
