"""Every method through the public calls, over counts, sizes, budgets and bounds that no one chose."""

import multiprocessing

import jax
import numpy as np
import optax
import pytest
from reference import BOUNDS, SURVEY, TRUTH

import jaxfwi as fwi

FREE = ["pso-kmeans-anms", "pso", "pso-modified", "anms", "cma-es", "de", "i-gwo"]
SWARMS = FREE[:3]  # these compile a step for each size of swarm and count of parameters
every_free = pytest.mark.parametrize("method", FREE)


def sphere(x):
    return ((x - 0.3) ** 2).sum(axis=-1)


def typed(rng, count):
    """The count as one of the kinds of number that users' arithmetic produces."""
    kinds = [int, float, np.int16, np.uint16, np.int32, np.int64, np.uint64, np.float32, np.array]
    return kinds[rng.integers(len(kinds))](count)


@every_free
@pytest.mark.slow
def test_minimize_takes_1_to_100_parameters(method):
    """A swarm moves only at a few of the counts, to save compiling."""
    for count in range(1, 101, 7 if method == "cma-es" else 1):
        moves = method not in SWARMS or count in (4, 100)
        found = fwi.minimize(
            sphere,
            [(-1, 2)] * count,
            method,
            seed=count,
            particles=5,
            iterations=3 if moves else 1,
            max_evaluations=130,
            vectorized=True,
        )
        assert found.x.shape == (count,) and found.fun == sphere(found.x) == found.history.values.min()


@every_free
def test_minimize_and_study_agree_for_any_counts(method):
    rng = np.random.default_rng(1)
    for _ in range(4):
        count, particles, budget, seed = rng.integers([1, 5, 1, 0], [40, 50, 400, 1000]).tolist()
        function = fwi.TestFunction("sphere", sphere, [(-1, 2)] * count, [0.3] * count)
        given = {"particles": particles, "max_evaluations": budget, "seed": seed}
        found = fwi.minimize(function, function.bounds, method, vectorized=True, **given)
        given = {name: typed(rng, value) for name, value in given.items()}
        again = fwi.minimize(function, function.bounds, method, vectorized=True, **given)
        runs = fwi.study(function, methods=method, runs=typed(rng, 2), **given).runs
        assert found.nfev == again.nfev == runs.evaluations[0] <= budget
        assert found.fun == again.fun == runs.misfit[0] == sphere(found.x)
        assert ((found.history.points >= -1) & (found.history.points <= 2)).all()


@pytest.fixture(scope="module")
def top_known(paper):
    return fwi.Problem(paper.observed, SURVEY, fwi.Bounds([2, (2, 6)], [(0.2, 0.8)]), fwi.Reflectivity())


@pytest.mark.parametrize("method", [*FREE, "adam", "lbfgs", "grow"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:particles. .grow. has no swarm")
def test_invert_and_study_agree_for_any_counts(paper, top_known, method):
    rng = np.random.default_rng(2)
    for problem in [paper] if method in ("adam", "lbfgs") else [paper, top_known]:  # gradients compile slowly
        particles, budget, seed = rng.integers([5, 1, 0], [40, 120, 1000]).tolist()
        budget += 1000 if method == "grow" else 0
        given = {"particles": particles, "max_evaluations": budget, "seed": seed}
        given = {name: typed(rng, value) for name, value in given.items()}
        result = fwi.invert(problem, method, runs=typed(rng, 1), **given)
        (row,) = fwi.study(problem, methods=method, runs=typed(rng, 1), **given).runs.itertuples()
        assert result.evaluations == row.evaluations <= budget
        assert result.model.velocity[1] == row.velocity_2
        assert result.misfit == pytest.approx(row.misfit, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("elsewhere", [np.nan, np.inf, 1.0, 1e200])
def test_differential_evolution_goes_on_over_a_plateau(elsewhere):
    """The well covers 1% of the square, so most first populations miss it."""

    def well(x):
        return np.where(sphere(x) < 0.01 / np.pi, sphere(x), elsewhere)

    found = [fwi.minimize(well, [(0, 1)] * 2, "de", seed=seed, vectorized=True) for seed in range(10)]
    assert all(each.fun < 1e-3 or each.nfev == 20 * 54 for each in found)
    assert sum(each.fun < 1e-3 for each in found) >= 8


def test_differential_evolution_still_stops_once_it_has_converged():
    found = fwi.minimize(lambda x: 1 + sphere(x), [(0, 1)] * 2, "de", seed=0, vectorized=True, iterations=1000)
    assert found.nfev < 5000 and found.x == pytest.approx([0.3, 0.3], abs=1e-6)


@every_free
@pytest.mark.parametrize("bounds", [(-1e3, 1e21), (-1e21, 1e3), (-1e18, 1e18), (0, 1e12), (-3e9, 1e100)])
def test_vast_bounds_give_the_optimum_or_no_success(method, bounds):
    found = fwi.minimize(lambda x: sphere(x - 5), [bounds] * 2, method, seed=0, vectorized=True)
    assert not found.success or found.x == pytest.approx([5.3, 5.3], abs=0.3)


@pytest.mark.parametrize(("bounds", "optimum"), [((-1e7, 1e7), 5), ((0, 1e21), 3e20), ((1e15, 1e21), 3e17)])
def test_an_optimum_that_is_found_in_vast_bounds_is_a_success(bounds, optimum):
    found = fwi.minimize(lambda x: ((5 * x / optimum - 5) ** 2).sum(), [bounds] * 2, seed=0)
    assert found.success and found.x == pytest.approx([optimum] * 2, rel=0.01)


def test_an_optax_transformation_that_cannot_be_used_is_named(paper):
    with pytest.raises(fwi.InputError, match="lookahead"):
        fwi.invert(paper, optax.lookahead(optax.adam(0.05), 5, 0.5))


def test_jaxs_strict_rules_for_the_users_code_change_nothing(paper, hybrid):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        problem = fwi.Problem(paper.observed, SURVEY, BOUNDS)
        assert fwi.invert(paper, "pso-kmeans-anms", seed=0).misfit == hybrid.misfit
        assert fwi.invert(problem, seed=0).model.velocity == pytest.approx(TRUTH.velocity, rel=0.01)
        assert fwi.simulate(TRUTH, SURVEY, fwi.Reflectivity()) == pytest.approx(paper.observed, abs=1e-4)
        assert jax.eval_shape(jax.grad(paper.evaluate), TRUTH).velocity.shape == (2,)
        assert jax.config.jax_numpy_rank_promotion == "raise"


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("call", [(fwi.simulate, (TRUTH, SURVEY)), (fwi.minimize, (np.sum, [(0, 1)]))])
def test_a_forked_pool_is_told_to_spawn(call):
    fwi.simulate(TRUTH, SURVEY)
    with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(fwi.InputError, match='"spawn"'):
        pool.apply_async(*call).get(timeout=20)


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        ({"bounds": np.tile([0, 1], (10**6, 1))}, "max_parameters"),
        ({"bounds": [(0, 1)] * 10**4, "particles": 10**5}, "max_memory_bytes"),
        ({"particles": 10**9}, "max_particles"),
        ({"iterations": 10**12}, "max_iterations"),
        *[({"method": method, "max_evaluations": 1e18}, "max_iterations") for method in FREE if method != "anms"],
        ({"iterations": 10**400}, "finite number"),
    ],
)
def test_minimize_refuses_a_vast_count(arguments, limit):
    with pytest.raises(fwi.InputError, match=limit):
        fwi.minimize(**{"f": sphere, "bounds": [(0, 1)]} | arguments)


@pytest.mark.parametrize(("runs", "limit"), [(10**8, "max_runs"), (10**6, "max_memory_bytes")])
def test_invert_refuses_a_vast_count_of_runs(paper, runs, limit):
    with pytest.raises(fwi.InputError, match=limit):
        fwi.invert(paper, runs=runs)


def test_a_vast_budget_is_harmless_to_a_method_that_ends_by_itself():
    assert fwi.minimize(sphere, [(0, 1)], "anms", max_evaluations=1e18, simplex_iterations=10**15).success
