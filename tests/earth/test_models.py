from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.time_model import TimeParameterisation


def test_a_batch_is_a_pytree_whose_arrays_broadcast():
    models = fwi.LayeredModel([[1000, 2000], [2000, 4000]], [100], density="gardner")
    assert [leaf.shape for leaf in jax.tree.leaves(models)] == [(2, 2), (2, 1), (2, 2)]
    np.testing.assert_allclose(models.travel_time([50, 300]), [[0.05, 0.2], [0.025, 0.1]])
    np.testing.assert_allclose(models[1].density, [2073.1, 2465.3], atol=0.1)
    assert models[0].velocity_at([99, 100]).tolist() == [1000, 2000]


def test_overlapping_ranges_give_ordered_models_within_their_own_ranges():
    ranges = np.array([(100, 500), (50, 900), (300, 700)])
    cube = LayerParameterisation.of(fwi.Bounds([1500, (1, 2), (1, 2), (1, 2)], ranges))
    models = cube.to_model(np.random.default_rng(0).random((500, cube.dimensions)))
    assert (np.diff(models.interfaces) >= 0).all()
    assert (models.interfaces >= ranges[:, 0]).all() and (models.interfaces <= ranges[:, 1]).all()
    assert (models.velocity[:, 0] == 1500).all()


def test_increasing_bounds_hold_for_every_point():
    cube = LayerParameterisation.of(fwi.Bounds.uniform(4, (1400, 4600), (30, 900), increasing=True))
    assert (np.diff(cube.to_model(np.random.default_rng(0).random((99, 7))).velocity) >= 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fwi.LayeredModel([1, 2], [1, 2]), "2 given, but a model of 2 layers needs 1"),
        (lambda: fwi.LayeredModel([1, 2, 3], [2, 1]), "depths must increase"),
        (lambda: fwi.LayeredModel([1, np.nan], [1]), r"velocity\[1\] is nan"),
        (lambda: fwi.Bounds([(3, 1)]), r"velocity\[0\].*reversed"),
        (lambda: fwi.Bounds([1, 2], [(0, np.inf)]), r"interfaces\[0\].*finite"),
        (lambda: fwi.Bounds([1, 2, 3], [(5, 6), (1, 2)]), "shallowest down"),
        (lambda: fwi.Bounds.uniform("atuo", (1, 2), (1, 2)), "Did you mean 'auto'"),
        (lambda: fwi.Bounds.uniform(10**9, (1, 2), (1, 2)), "max_layers"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fwi.InputError, match=message):
        call()


def test_a_pair_that_looks_like_a_range_is_warned_of():
    with pytest.warns(fwi.InputWarning, match="fixes two values"):
        fwi.Bounds((1400, 4000), [(50, 500)])


def test_text_is_not_taken_for_true():
    with pytest.raises(fwi.InputError, match="increasing: expected True or False"):
        fwi.Bounds([(1, 2)], increasing="no")
    with pytest.raises(fwi.InputError, match="free_surface: expected True or False"):
        fwi.Survey(1, [2], fwi.Ricker(10), 0.002, 100, "false")


def test_averages_are_depth_over_time_and_start_at_the_sea_floor():
    soil = fwi.LayeredModel([1500, 400, 900], [50, 60], [1000, 1600, 2000], shear_velocity=[0, 100, 400])
    assert soil.average([5, 30], "shear_velocity") == pytest.approx([100, 30 / (10 / 100 + 20 / 400)])
    assert soil.average(60) == pytest.approx(60 / soil.travel_time(60))
    assert soil.average(60, "density") == pytest.approx(1100)


@pytest.mark.parametrize("seed", range(20))
def test_every_point_of_elastic_bounds_is_a_possible_model_that_both_maps_invert(seed):
    rng = np.random.default_rng(seed)
    options = {"poisson": (0.1, 0.495)} if rng.random() < 0.6 else {"velocity": (200, 2500)}
    options |= {"top_velocity": (1450, 1550), "top_shear_velocity": 0} if rng.random() < 0.5 else {}
    options |= {"density": [None, "gardner", (1500, 2200)][rng.integers(3)], "increasing": rng.random() < 0.5}
    bounds = fwi.Bounds.uniform(rng.integers(2, 7), depth=(1, 50), shear_velocity=(80, 900), **options)
    cube, timed = LayerParameterisation.of(bounds), TimeParameterisation(bounds, 0.05)
    models = replace(cube.to_model(rng.random((30, cube.dimensions))))  # which checks them
    assert (models.velocity >= bounds.velocity[:, 0]).all() and (models.velocity <= bounds.velocity[:, 1]).all()
    for again in (cube.to_model(cube.from_model(models)), timed.in_depth(timed.in_time(models))):
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-9), again, models)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fwi.LayeredModel([300], shear_velocity=[280]), "too high for its P velocity"),
        (lambda: fwi.LayeredModel([300, 1500], [5], shear_velocity=[100, 0]), "layer 2 is a fluid .0. under a solid"),
        (lambda: fwi.LayeredModel([300], shear=[100]), "Did you mean 'shear_velocity'"),
        (lambda: fwi.LayeredModel([300]).average(30, "shear_velocity"), "has no shear_velocity"),
        (lambda: fwi.Bounds([(300, 900)], shear_velocity=[(0, 200)]), "a fluid or a solid"),
        (lambda: fwi.Bounds([(300, 900)], shear_velocity=[(100, 800)]), "give poisson"),
        (lambda: fwi.Bounds(shear_velocity=[(100, 800)], poisson=[(0.2, 0.5)]), "below 0.5"),
        (lambda: fwi.Bounds(shear_velocity=[0, 200], interfaces=[9], poisson=0.3), "layer 1 has none"),
        (lambda: fwi.Bounds.uniform(2, (1, 2), (1, 2), poisson=0.3), "give one"),
    ],
)
def test_impossible_solids_are_refused(call, message):
    with pytest.raises(fwi.InputError, match=message):
        call()


def test_a_grid_holds_every_property_and_what_cannot_use_one_refuses_it():
    grid = fwi.GridModel(
        [[900, 1000, 1100]] * 2, 5, density=1800, q=[[[10] * 3] * 2, [[20] * 3] * 2], shear_velocity=300
    )
    assert [leaf.shape for leaf in jax.tree.leaves(grid)] == [(2, 2, 3)] * 4
    assert grid.velocity_at(x=9, z=0, quantity="q").tolist() == [10, 20]
    assert list(grid[1].to_dataframe()) == ["z", "x", "velocity", "density", "q", "shear_velocity"]
    assert "shear velocity (m/s)" in repr(replace(grid[0], origin=(0, 10)))
    assert fwi.LayeredModel([900, 1000], [5], q=[10, 20]).velocity_at([1, 5], "q").tolist() == [10, 20]
    with pytest.raises(fwi.InputError, match=r"shear_velocity: 800 in \[0, 0\] is too high"):
        replace(grid[0], shear_velocity=800)
    with pytest.raises(fwi.InputError, match=r"q: its shape is \(3, 2\)"):
        replace(grid[0], q=np.ones((3, 2)))
    with pytest.raises(fwi.InputError, match="a solid takes only forces"):
        fwi.simulate(replace(grid[0], q=None), fwi.Survey2D(0, 0, 5, 5, fwi.Ricker(20), 0.002, 50))
    bounds = fwi.GridBounds((500, 900), 100, 50, q=(5, 50))
    assert "5 to 50" in repr(bounds)
    with pytest.raises(fwi.InputError, match="q: in two dimensions only a solid has it"):
        fwi.Problem(bounds=bounds, observations=[fwi.Observations([600], lambda model: model.velocity[0, :1])])


def test_a_penalty_on_parameters_may_be_numpy_and_sees_them_in_their_order():
    def first_squared(unknowns):
        return float(next(iter(unknowns.values()))) ** 2

    unknowns = fwi.Parameters({"b": (0, 4), "a": (0, 1)}, penalty=first_squared)
    data = fwi.Observations([0.5], lambda given: np.array([given["a"]]), 1.0)
    assert fwi.Problem(bounds=unknowns, observations=[data]).objective([0.5, 0.5]) == pytest.approx(4)
