"""The intervals of a grid's cells, where no wave solver is needed."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import jaxfwi as fwi
from jaxfwi.plots.report import page
from jaxfwi.posterior.cells import under_shots

Z, X = np.ogrid[:101:10, :201:10]


def sloping(unknowns):
    return fwi.GridModel(unknowns["top"] + unknowns["slope"] * Z + 0 * X, 10)


@pytest.fixture(scope="module")
def logged():
    """A well logs every row of the first column, so the posterior is that of a straight line."""
    values = 2000 + 5 * Z.ravel() + 40 * np.random.default_rng(0).normal(size=Z.size)
    well = fwi.Observations(values, lambda model: model.velocity[:, 0], 40)
    unknowns = fwi.Parameters({"top": (1500, 2500), "slope": (0, 10)}, sloping, velocity=(1500, 3500))
    return fwi.invert(fwi.Problem(bounds=unknowns, observations=well), "gauss-newton", seed=0)


def test_cells_of_a_few_unknowns_have_the_intervals_of_a_regression(logged):
    z = Z.ravel()
    half = norm.ppf(0.95) * 40 * np.sqrt(1 / len(z) + (z - z.mean()) ** 2 / ((z - z.mean()) ** 2).sum())
    assert logged.converged and logged.seen.all()
    assert (logged.high.velocity - logged.low.velocity)[:, 7] / 2 == pytest.approx(half, rel=0.2)
    assert np.ptp(logged.parameters.loc["top", ["low", "high"]]) / 2 == pytest.approx(half[0], rel=0.05)


def test_a_grids_average_is_by_travel_time_and_has_a_row_for_each_column(logged):
    ends, velocity = logged.average(25), logged.model.velocity[:, 0]
    assert ends.index.tolist() == X.ravel().tolist() and (ends.low < ends["median"]).all()
    assert ends["median"].to_numpy() == pytest.approx(25 / ([5, 10, 10] / velocity[:3]).sum())
    with pytest.raises(fwi.InputError, match="the grid ends 105 m"):
        logged.average(106)
    with pytest.raises(fwi.InputError, match="no shear_velocity"):
        logged.average(30, "shear_velocity")


def test_files_and_the_report_hold_the_intervals(logged, tmp_path):
    logged.save(tmp_path / "result.nc")
    fwi.write_model(tmp_path / "model.nc", saved := fwi.load(tmp_path / "result.nc"))
    assert np.array_equal(saved.low.velocity, logged.low.velocity) and saved.high.spacing == 10
    assert np.array_equal(xr.load_dataset(tmp_path / "model.nc").velocity_high, logged.high.velocity)
    assert np.array_equal(fwi.read_model(tmp_path / "model.nc").velocity, logged.model.velocity)
    assert saved.to_dataframe().eval("velocity_low < velocity < velocity_high").all()
    assert "interval is usually ±1." in page(saved)


def test_an_interval_widens_where_no_wave_reaches_at_a_sharp_bed_and_for_what_is_left_or_disputed():
    z, x = np.ogrid[:1000:10, :200:10]
    model, ground = fwi.GridModel(np.where(z < 400, 2000.0, 2400) + 0 * x, 10), z + 0 * x >= 100
    effect = np.where(z < 800, 1.0, 0) + 0 * x

    def widths(left=0.0, rivals=()):
        cells = under_shots(model, ground, effect, left, left, 200, 0, rivals)
        return np.log(cells.high.velocity / cells.low.velocity)[:, 0] / 2, cells.seen[:, 0]

    half, seen = widths()
    assert not half[:10].any() and half[25] < 0.03 < 0.08 < half[40] and half[90] > 0.4
    assert seen[:70].all() and not seen[85:].any()
    assert widths(left=0.05)[0][25] > 0.1
    assert widths(rivals=[(model, fwi.GridModel(1.1 * model.velocity, 10))])[0][25] > np.log(1.1)


@pytest.mark.parametrize(("bottom", "deepest", "known"), [(1900, 0, False), (2300, 0, True), (1900, 1000, True)])
def test_a_slow_zone_is_known_only_if_waves_turn_back_beneath_it_or_wells_reach_into_it(bottom, deepest, known):
    z, x = np.ogrid[:1000:10, :200:10]
    model = fwi.GridModel(np.select([z < 300, z < 900], [2100.0, 1700], bottom) + 0 * x, 10)
    cells = under_shots(model, z + x >= 0, 1.0 + 0 * (z + x), 0, 0, 200, deepest, [])
    assert cells.seen[60].all() == known == (cells.high.velocity[60, 0] < 1750)


def test_the_ends_keep_to_the_bounds_and_to_gardners_rule():
    model = fwi.GridModel(np.where(Z < 30, 1500.0, 2000) + 0 * X, 10, density="gardner")
    bounds = fwi.GridBounds((1800, 2900), 200, 100, water=25, density="gardner")
    low, high, *_ = under_shots(model, Z + 0 * X >= 30, 0.0 * (Z + X), 0, 0, 200, 0, []).within(bounds, model)
    assert low.velocity[[0, -1], 0].tolist() == [1500, 1800] and high.velocity[[0, -1], 0].tolist() == [1500, 2900]
    assert high.density[-1] == pytest.approx(310 * 2900**0.25, rel=2e-3)
