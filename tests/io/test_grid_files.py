"""Grids and lines of shots, to and from files; their figures; and `jaxfwi simulate` in two dimensions."""

from contextlib import nullcontext
from dataclasses import replace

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


def assert_same(found, model):
    assert found.velocity == pytest.approx(model.velocity, rel=1e-6)
    assert found.z == pytest.approx(model.z) and found.x == pytest.approx(model.x, abs=1e-3)


def test_a_grid_is_written_and_drawn_at_its_origin(tmp_path):
    model = replace(grid(3), origin=(212.5, -452_050))
    for name in ("a.nc", "a.sgy"):
        fwi.write_model(tmp_path / name, model)
        assert_same(fwi.read_model(tmp_path / name), model)
    with pytest.warns(fwi.InputWarning, match="origin"):
        fwi.write_model(tmp_path / "a.npy", model)
    left, right, bottom, top = model.plot(Figure().subplots()).images[0].get_extent()
    assert ((left + right) / 2, (top + bottom) / 2) == pytest.approx((model.x.mean(), model.z.mean()))


@pytest.mark.parametrize("seed", range(8))
def test_axes_are_read_as_they_are_stated(tmp_path, seed):
    """In netCDF and in a table: as depths or heights, rising or falling, in any unit and order."""
    rng = np.random.default_rng(seed)
    model = replace(grid(seed), density=2100, origin=rng.uniform(0, 900, 2))
    (unit, metres), up = [("kilometer", 1e3), ("feet", 0.3048), ("metres", 1)][seed % 3], seed % 2
    data = xr.Dataset(
        {
            "vs": (("z", "x"), model.velocity / 2, {"units": "m/s"}),
            "vp": (("z", "x"), model.velocity / 0.3048, {"units": "ft s-1"}),
            "rho": (("z", "x"), model.density / 1000, {"units": "g cm-3"}),
        },
        {
            "z": ("z", (1 - 2 * up) * model.z / metres, {"units": unit, "positive": "up" if up else "down"}),
            "x": ("x", model.x / metres, {"units": unit}),
        },
    ).isel({axis: slice(None, None, rng.choice([1, -1])) for axis in "zx"})
    data.transpose(*rng.permutation(["z", "x"]).tolist()).to_netcdf(tmp_path / "a.nc", engine="scipy")
    headings = {
        "z": f"{'Elevation' if up else 'Depth'} ({unit})",
        "x": f"X [{unit}]",
        "vp": "Vp ft/s",
        "vs": "Vs (m/s)",
        "rho": "rho (g/cc)",
    }
    table = data.to_dataframe().reset_index().sample(frac=1, random_state=seed)
    table.rename(columns=headings).to_csv(tmp_path / "a.csv", index=bool(seed & 4))
    for name in ("a.nc", "a.csv"):
        assert_same(found := fwi.read_model(tmp_path / name), model)
        assert found.density == pytest.approx(2100)
        assert found.shear_velocity == pytest.approx(model.velocity / 2, rel=1e-6)
    (tmp_path / "vs.csv").write_text("# Shear velocity model\n" + model.to_dataframe().to_csv())
    with pytest.raises(fwi.InputError, match="no grid of P velocity"):
        fwi.read_model(tmp_path / "vs.csv")
    table[1:].to_csv(tmp_path / "gap.csv")
    with pytest.raises(fwi.InputError, match="List each node"):
        fwi.read_model(tmp_path / "gap.csv")


@pytest.mark.parametrize(
    ("name", "about", "is_velocity"),
    [
        ("data", {}, True),
        ("alpha", {"long_name": "P-wave velocity", "units": "m/s"}, True),
        ("Vs", {}, False),
        ("velocity", {"long_name": "S-wave velocity"}, False),
        ("data", {"units": "kg m-3"}, False),
        ("RHOB", {}, False),
        ("Qp", {}, False),
    ],
)
def test_only_p_velocity_is_taken_for_it(tmp_path, name, about, is_velocity):
    model, path = grid(1), tmp_path / "a.nc"
    xr.Dataset({name: (("z", "x"), model.velocity, about)}, {"z": model.z, "x": model.x}).to_netcdf(
        path, engine="scipy"
    )
    with nullcontext() if is_velocity else pytest.raises(fwi.InputError, match="no grid of P velocity"):
        assert_same(fwi.read_model(path), model)


Z, X = 10.0 * np.arange(4), 25.0 * np.arange(3)
RISING = 1500 + np.add.outer(2 * Z, X)


@pytest.mark.parametrize(
    ("about", "coordinates", "top"),
    [
        ({}, {"z": ("z", 500 - Z, {"long_name": "Elevation above sea level"})}, 0),
        ({}, {"z": ("z", 500 - Z, {"standard_name": "altitude"})}, 0),
        ({}, {"z": ("z", Z - 10, {"long_name": "Depth below the mean elevation"})}, -10),
        ({}, {"z": 10 - Z}, -10),
        ({}, {"z": range(4), "x": range(3), "depth": ("z", Z), "distance": ("x", X)}, 0),
        *[
            ({key: "Vp (ft/s)" if "name" in key else "ft/s"}, {"z": ("z", Z / 0.3048, {key: unit})}, 0)
            for key, unit in {"long_name": "Depth (ft)", "Units": "ft", "unit": "feet"}.items()
        ],
    ],
)
def test_what_describes_a_variable_is_used(tmp_path, about, coordinates, top):
    velocity = ("z", "x"), RISING / (0.3048 if about else 1), about
    across = {"x": ("x", X, {"units": "m"})}
    xr.Dataset({"vp": velocity}, across | coordinates).expand_dims("y").to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert_same(fwi.read_model(tmp_path / "a.nc"), fwi.GridModel(RISING, (10, 25), origin=(top, 0)))


def test_a_table_of_nodes_is_read_as_meant_or_refused(tmp_path):
    def read(header, *columns):
        rows = np.reshape(np.broadcast_arrays(*columns), (len(columns), -1)).T
        np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
        return fwi.read_model(tmp_path / "a.csv")

    z, model = Z[:, None], fwi.GridModel(RISING, (10, 25))
    assert_same(found := read("# z positive up\nx,z,vp,rho", X, 300 - z, RISING, 2.1), model)
    assert found.density == pytest.approx(2100)
    assert_same(read("x,y,distance,depth,vp", 0.6 * X, 0.8 * X, X, z, RISING), model)
    for words, *table in [
        ("northing changes too", "easting,northing,depth,vp", 0.6 * X, 0.8 * X, z, RISING),
        ("up or down", "x,z,vp", X, 20 - z, RISING),
        ("'x' has no unit", "x,z (ft),vp (ft/s)", X, z, RISING),
        ("blank", "x,z,vp", X, z, np.where(z > 20, 1.70141e38, RISING)),
    ]:
        with pytest.raises(fwi.InputError, match=words):
            read(*table)


@pytest.mark.parametrize(("text", "velocity_unit"), [("", 0.3048), ("Velocities in km/s", 1e3)])
def test_segy_in_feet_whose_x_falls(tmp_path, text, velocity_unit):
    model, path = fwi.GridModel(grid(2).velocity, 25 * 0.3048, origin=(100 * 0.3048, 500 * 0.3048)), tmp_path / "a.sgy"
    segyio.tools.from_array2D(str(path), (model.velocity.T[::-1] / velocity_unit).astype("f4", order="C"), delrt=100)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.text[0] = segyio.tools.create_text_header({1: "Depth model", 2: text})
        file.bin[segyio.BinField.MeasurementSystem] = 2
        for header, x in zip(file.header, model.x[::-1], strict=True):
            header.update({segyio.su.cdpx: round(x / 0.3048), segyio.su.scalco: 1})
    assert_same(fwi.read_model(path, spacing=model.spacing), model)
    with pytest.warns(fwi.InputWarning, match="7.62"):
        fwi.read_model(path, spacing=25)


@pytest.mark.parametrize("order", "CF")
def test_the_order_and_shape_of_a_headerless_grid(tmp_path, order):
    path, (z, x) = tmp_path / "a.bin", np.mgrid[:40, :120]
    for velocity in (1500 + 20 * z, 1500 + 300 * (z // 7), 1500 + 20 * z + 100 * np.sin(x / 9)):
        path.write_bytes(velocity.astype("f4").tobytes(order))
        assert fwi.read_model(path, spacing=1, shape=(40, 120)).velocity == pytest.approx(velocity)
    for shape in [(50, 96), (80, 60), (20, 240)]:
        with pytest.raises(fwi.InputError, match=r"far smoother as .*\(40, 120\)"):
            fwi.read_model(path, spacing=1, shape=shape)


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


@pytest.mark.slow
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


@pytest.mark.parametrize("name", ["model.nc", "model.csv"])
def test_every_property_of_a_grid_is_read_back(tmp_path, name):
    speeds = np.linspace(1500, 2600, 12).reshape(3, 4)
    q, heights = np.where(speeds > 1600, 40, np.inf), [310, 311.5, 311, 309]
    model = fwi.GridModel(speeds, 5, density=speeds, shear_velocity=speeds / 2, q=q, elevation=heights)
    if name == "model.nc":
        fwi.write_model(tmp_path / name, model)
    else:
        model.to_dataframe().to_csv(tmp_path / name, index=False)
    assert fwi.read_model(tmp_path / name).to_xarray().equals(model.to_xarray())


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("x,depth,RL,vp,vs,Qp,Qs", None),
        ("x,depth,ground level,vp,vs,Q,Qs", None),
        ("x (ft),depth (ft),elevation,vp (ft/s),vs (ft/s),Qp,Qs", "'elevation' has no unit"),
        ("x,depth,elevation,vp (km/s),vs,Qp,Qs", "'vs' has no unit"),
    ],
)
def test_the_columns_of_a_solid_are_read_in_their_units_or_refused(header, expected, tmp_path):
    rows = [[x, z, 50 + x / 4, 400, 200, 40, 20] for x in range(3) for z in range(2)]
    np.savetxt(path := tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    if expected:
        with pytest.raises(fwi.InputError, match=expected):
            fwi.read_model(path)
    else:
        assert ((model := fwi.read_model(path)).q == 20).all() and model.elevation.tolist() == [50, 50.25, 50.5]


def test_a_table_may_give_the_elevation_of_each_node_and_the_figures_follow_it(tmp_path):
    z, x = np.mgrid[:8:0.5, :20:0.5]
    heights, shear = 100 + 0.2 * x, 200 + 20 * z
    rows = np.reshape([x, z, heights - z, 2 * shear, shear], (5, -1)).T
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="x,depth,elevation,vp,vs", comments="")
    model = fwi.read_model(tmp_path / "a.csv")
    assert model.elevation == pytest.approx(heights[0]) and model.shear_velocity == pytest.approx(shear)

    left, right = Figure().subplots(1, 2)
    cells = model.plot(left).collections[0]
    assert np.asarray(cells.get_array()) == pytest.approx(shear)
    assert np.asarray(cells.get_coordinates())[0, [0, -1], 1] == pytest.approx([100.25, 104.15])
    how = {"source_type": "transverse", "sensor": "transverse"}
    survey = fwi.Survey2D([[2], [17]], 0, [5, 10], 0, fwi.Ricker(20), 0.004, 30, True, **how)
    waves = fwi.plots.wavefield(model, survey, time=0.05, shot=2, ax=right).collections[-1]
    strongest = np.unravel_index(abs(waves.get_array()).argmax(), waves.get_array().shape)
    assert np.asarray(waves.get_coordinates())[strongest] == pytest.approx([17, 103.4], abs=1)
    with pytest.raises(fwi.InputError, match="no shot 3"):
        fwi.plots.wavefield(model, survey, shot=3)


@pytest.mark.parametrize("sensor", ["velocity", "radial", "transverse"])
def test_a_land_line_comes_back_with_its_sensors(tmp_path, sensor):
    how = {"source_type": "transverse" if sensor == "transverse" else "force", "sensor": sensor}
    survey = fwi.Survey2D([[2], [17]], 0, [5, 10], 0, "estimate", 0.004, 30, True, **how)
    fwi.write_traces(tmp_path / "line.sgy", np.random.default_rng(0).normal(size=(2, 2, 30)), survey)
    found = fwi.read_traces(tmp_path / "line.sgy").survey_2d()
    assert (found.source_type, found.sensor) == tuple(how.values())
