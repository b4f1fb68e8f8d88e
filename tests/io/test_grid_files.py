"""Grids and lines of shots, to and from files; their figures; and `jaxfwi simulate` in two dimensions."""

import line_source
import numpy as np
import pytest
import segyio
import xarray as xr
from matplotlib.figure import Figure
from reference import assert_close

import jaxfwi as fwi


def grid(seed):
    rng = np.random.default_rng(seed)
    z, x = np.mgrid[: rng.integers(5, 40), : rng.integers(41, 90)]
    return fwi.GridModel(1500.0 + 20 * z + np.round(100 * np.sin(x / 9)), rng.choice([0.25, 12.5, 52.7], 2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("suffix", ["nc", "sgy", "npy", "bin"])
def test_a_grid_comes_back(tmp_path, seed, suffix):
    model, path = grid(seed), tmp_path / f"model.{suffix}"
    fwi.write_model(path, model)
    given = {"npy": {"spacing": model.spacing}, "bin": {"spacing": model.spacing, "shape": model.velocity.shape}}
    found = fwi.read_model(path, **given.get(suffix, {}))
    assert np.array_equal(found.velocity, model.velocity) and found.spacing == pytest.approx(model.spacing)
    if suffix in given:
        with pytest.raises(fwi.InputError, match=r"spacing|shape"):
            fwi.read_model(path)
    path.write_bytes(path.read_bytes()[:-301])
    with pytest.raises(fwi.InputError):
        fwi.read_model(path, **given.get(suffix, {}))


def test_other_programs_grids(tmp_path):
    velocity = grid(0).velocity
    velocity.T.astype(">f4").tofile(tmp_path / "columns.rsf@")
    segyio.tools.from_array2D(str(tmp_path / "theirs.sgy"), velocity.T.astype("f4", order="C"))
    for name, given in [("columns.rsf@", {"shape": velocity.shape}), ("theirs.sgy", {})]:
        assert np.array_equal(fwi.read_model(tmp_path / name, spacing=10, **given).velocity, velocity)

    axes = {
        name: (name, 0.02 * np.arange(n), {"units": "km"})
        for name, n in zip(["Depth", "x"], velocity.shape, strict=True)
    }
    arrays = {
        "Vp": (("x", "Depth"), velocity.T / 1000, {"units": "km s-1"}),
        "rho": (("Depth", "x"), 0 * velocity + 2, {"units": "g/cm3"}),
    }
    xr.Dataset(arrays, axes).to_netcdf(tmp_path / "theirs.nc", engine="scipy")
    found = fwi.read_model(tmp_path / "theirs.nc")
    assert found.velocity == pytest.approx(velocity) and found.density == pytest.approx(2000)
    assert found.z[1] == pytest.approx(20) and found.x[1] == pytest.approx(20)
    xr.Dataset(arrays).rename(Depth="i").to_netcdf(tmp_path / "vague.nc", engine="h5netcdf")
    with pytest.raises(fwi.InputError, match="which is depth"):
        fwi.read_model(tmp_path / "vague.nc", spacing=10)


@pytest.mark.parametrize("seed", range(8))
def test_a_line_comes_back_with_its_geometry(tmp_path, seed):
    """At the surface, in a well, towed, or anywhere."""
    rng = np.random.default_rng(seed)
    shots, count = rng.integers(1, 5), rng.integers(2, 9)
    source_x, source_z = rng.uniform(0, 900, (2, shots, 1)) * [[[seed < 4]], [[1]]]
    receivers = [
        (50.0 * np.arange(count), 0),
        (seed - 1, 50.0 * np.arange(count)),
        (source_x - 12.5 * np.arange(count), 8),
    ]
    receiver_x, receiver_z = [*receivers, rng.uniform(0, 900, (2, count))][seed % 4]
    survey = fwi.Survey2D(source_x, source_z, receiver_x, receiver_z, "estimate", 0.002, 30, start=-0.01)
    data = rng.normal(size=(*survey.shape, 30)).astype("f4")
    fwi.write_traces(tmp_path / "line.sgy", data, survey)
    traces = fwi.read_traces(tmp_path / "line.sgy")
    found = traces.survey_2d()
    assert np.array_equal(traces.data, data.reshape(-1, 30)) and found.time == pytest.approx(survey.time)
    for name in ("source_x", "source_z", "receiver_x", "receiver_z"):
        assert getattr(found, name) == pytest.approx(
            np.broadcast_to(getattr(survey, name), survey.shape).ravel(), abs=1e-4
        )
    with segyio.open(tmp_path / "line.sgy", ignore_geometry=True) as file:
        assert file.attributes(segyio.su.gx)[:] / -file.header[0][segyio.su.scalco] == pytest.approx(found.receiver_x)


JOB = """
[truth]
file = "earth.npy"
spacing = 50
[survey]
source_x = [100, 400]
source_z = 20
receiver_x = { first = 25, spacing = 100, count = 6 }
receiver_z = 30
wavelet = { ricker = 10 }
dt = 0.008
samples = 70
"""


def test_the_command_and_the_figures(tmp_path, jaxfwi):
    np.save("earth.npy", np.full((8, 12), 1800.0))
    (tmp_path / "job.toml").write_text(JOB)
    assert "12 × 70" in jaxfwi("simulate", "job.toml", "--out", "made").out
    traces, model = fwi.read_traces("made/traces.sgy"), fwi.read_model("made/truth.nc")
    survey = traces.survey_2d(fwi.Ricker(10))
    assert_close(traces.data, line_source.uniform(survey, 1800), 0.02)
    (tmp_path / "job.toml").write_text(JOB + "offsets = 3")
    assert "two dimensions" in jaxfwi("simulate", "job.toml", status=2).err

    left, middle, right = Figure().subplots(1, 3)
    assert model.plot(left).images[0].get_extent() == pytest.approx([-25, 575, 375, -25])
    assert fwi.plots.gather(traces, survey, shot=2, ax=middle).get_xlim()[0] < -375
    field = fwi.plots.wavefield(model, survey, time=0.3, ax=right).images[-1].get_array()
    row, column = np.unravel_index(field.argmax(), field.shape)
    front = np.hypot(row / len(field) * 350 - 20, column / field.shape[1] * 550 - 100)
    assert front == pytest.approx(1800 * (0.3 - 0.12), abs=40)
