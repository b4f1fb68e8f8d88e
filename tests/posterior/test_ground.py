"""The intervals of averages under surface waves, printed and sampled."""

from dataclasses import replace

import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.earth.bounds import top_layers
from jaxfwi.earth.model import each_model
from jaxfwi.posterior.local import NO_ESTIMATES
from jaxfwi.posterior.sliced_ground import SlicedGround

SHEAR = "shear_velocity"
SOIL = fwi.LayeredModel([260, 450, 700, 1000], [2, 6, 14], density=1800, shear_velocity=[120, 200, 320, 450])
RANGES = {"shear_velocity": (55, 900), "poisson": (0.2, 0.495), "depth": (0.5, 40), "density": 1800}


def picked(lowest, share=0.03, truth=SOIL, **ranges):
    frequency = np.geomspace(lowest, 2.4 * max(lowest, 25), 15)
    velocity = fwi.phase_velocity(truth, frequency)
    bounds = fwi.Bounds.uniform(layers="auto", **RANGES | ranges)
    return fwi.Problem(bounds=bounds, curves=fwi.Curve(frequency, velocity, share * velocity))


@pytest.fixture(scope="module")
def deep():
    return fwi.invert(picked(5), seed=0)


def width(answer, depth=30):
    low, _, high = answer.average(depth, SHEAR)
    return high / low - 1


def test_the_interval_holds_and_widens_for_noise_and_for_ground_that_is_not_seen(deep):
    noisy, shallow = fwi.invert(picked(5, 0.2), seed=0), fwi.invert(picked(25, shear_velocity=(55, 250)), seed=0)
    for result in deep, noisy, shallow:
        assert result.site.low < SOIL.average(30, SHEAR) < result.site.high
        assert result.average(30, SHEAR).tolist() == [result.site.low, result.site.vs30, result.site.high]
    assert width(deep) < 0.2 and width(noisy) > 1.3 * width(deep) and width(shallow) > 4 * width(deep)
    assert width(shallow, 2) < width(shallow) / 3


def test_data_that_see_centimetres_give_no_vs30():
    slab = replace(SOIL, interfaces=SOIL.interfaces / 100)
    result = fwi.invert(picked(800, truth=slab, depth=(0.005, 0.3)), seed=0)
    assert result.converged and result.site is None and "Vs30" not in repr(result)
    assert (ends := result.average(0.1, SHEAR)).low < slab.average(0.1, SHEAR) < ends.high
    with pytest.raises(fwi.InputError, match="averages go down to"):
        result.average(30, SHEAR)


def test_the_sampled_band_is_the_printed_interval_and_its_models_fit(deep, tmp_path):
    posterior = fwi.sample(picked(5), deep, seed=0, searches=1)
    assert posterior.converged and posterior.r_hat <= 1.01 and posterior.effective_draws >= 400
    assert posterior.average(30, SHEAR).values == pytest.approx(deep.average(30, SHEAR).values, rel=0.05)
    assert np.median(posterior.misfits) < 2 * 0.03**2  # the misfit is the picks' mean square relative miss
    deep.save(tmp_path / "a.nc")
    for quantity in "velocity", "density", SHEAR:
        assert fwi.load(tmp_path / "a.nc").average(9, quantity).equals(deep.average(9, quantity))


@pytest.mark.parametrize("seed", range(12))
def test_slices_keep_to_any_bounds(seed):
    rng = np.random.default_rng(seed)
    layers, water = rng.integers(1, 6) + (wet := seed % 3 == 0), [0] * wet
    shear = np.r_[water, np.sort(rng.uniform(100, 600, layers - wet))]
    model = fwi.LayeredModel(
        np.where(shear, 2 * shear, 1500), np.cumsum(rng.uniform(1, 9, layers - 1)), 1800, shear_velocity=shear
    )

    def around(values):
        """A third are fixed."""
        return values[:, None] * (1 + (rng.random(len(values)) > 1 / 3)[:, None] * np.array([-0.1, 0.1]))

    bounds = fwi.Bounds(
        around(model.velocity), around(model.interfaces), 1800, shear_velocity=around(shear), increasing=seed % 2 == 1
    )
    ground, depths = SlicedGround(top_layers(bounds, layers), model, (0.3, 50), 10), rng.uniform(0.1, 45, 20)
    assert ground.to_model(ground.start).average(depths, SHEAR) == pytest.approx(model.average(depths, SHEAR), rel=1e-3)
    drawn = ground.with_errors(rng.normal(size=(20, ground.size)), rng.normal(size=(20, len(ground.middles))))
    assert drawn.average(depths, SHEAR) == pytest.approx(
        np.array([one.average(depths, SHEAR) for one in each_model(drawn)])
    )
    assert (abs(drawn.shear_velocity[:, [0, -1]] - shear[[0, -1]]) <= 0.1001 * shear[[0, -1]]).all()
    assert (np.diff(drawn.interfaces) >= 0).all()
    assert (np.diff(drawn.shear_velocity) >= -1e-9).all() or not bounds.increasing


def test_other_data_give_an_average_from_the_layers_own_errors(hybrid):
    low, median, high = hybrid.average(0.8)
    assert low < 0.8 / (0.5 / 2 + 0.3 / 4) < high and median == hybrid.model.average(0.8) and high / low < 1.1
    with pytest.raises(fwi.InputError, match="see down to"):
        hybrid.average(1e4)
    with pytest.raises(fwi.InputError, match="depth"):
        hybrid.average(-1)
    assert hybrid.ridges == ()
    drifting = replace(hybrid, model=fwi.LayeredModel([2, 3, 4], [0.3, 0.5]), estimates=NO_ESTIMATES).average(0.8)
    assert drifting.high / drifting.low > 1.3
