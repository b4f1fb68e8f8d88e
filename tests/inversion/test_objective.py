"""`problem.objective`, and what a researcher meets in a notebook."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from reference import BOUNDS, SURVEY, TRUTH, assert_recovered, field_model, field_survey, ray_sum

import jaxfwi as fwi

HYBRID = "pso-kmeans-anms"
SPREAD = fwi.Survey(
    0, 0, fwi.Ricker(18), 0.004, 128, True, offsets=np.arange(6.0, 42, 3), source_type="force", sensor="velocity"
)


@pytest.fixture(scope="module")
def exact(paper):
    return replace(paper, solver=fwi.Reflectivity())


def around(truth, share=0.2):
    return fwi.Bounds(*(np.outer(values, [1 - share, 1 + share]) for values in (truth.velocity, truth.interfaces)))


def layered(layers, seed=0, share=0.1):
    truth, survey = field_model(layers, np.random.default_rng(seed)), field_survey(wavelet=fwi.Ricker(8.0))
    return fwi.Problem(
        fwi.simulate(truth, survey, fwi.Reflectivity()), survey, around(truth, share), fwi.Reflectivity()
    ), truth


def soil(shear, interfaces):
    return fwi.LayeredModel(2 * np.array(shear), interfaces, 1800, 25, shear_velocity=shear)


def land(shear, interfaces, share=0.3, **options):
    low_high = [1 - share, 1 + share]
    ranges = {"shear_velocity": np.outer(shear, low_high), "interfaces": np.outer(interfaces, low_high)}
    bounds = fwi.Bounds(**ranges, poisson=1 / 3, density=1800, q=25)
    traces = fwi.simulate(soil(shear, interfaces), SPREAD)
    return fwi.Problem(traces, replace(SPREAD, wavelet="estimate"), bounds, band=(8, 35), **options)


@pytest.mark.parametrize("layers", [2, 4])
@pytest.mark.slow
def test_it_is_the_misfit_however_it_is_called(layers):
    problem, truth = layered(layers)
    f = problem.objective
    points = np.random.default_rng(layers).uniform(0.3, 0.7, (5, f.dimensions))
    expected = np.asarray(problem.evaluate(f.model(points)))
    assert len(f.names) == f.dimensions == 2 * layers - 1
    for found in (
        f(points),
        [f(p) for p in points],
        jax.jit(f)(points),
        jax.vmap(f)(points),
        f.value_and_grad(points)[0],
    ):
        assert np.asarray(found) == pytest.approx(expected, rel=2e-3)
    assert f.point(f.model(points)) == pytest.approx(points)
    assert f.point(truth) == pytest.approx(0.5)

    value, gradient = f.value_and_grad(points[0])
    assert isinstance(value, float) and gradient.dtype == np.float64
    steps = 2e-3 * np.eye(f.dimensions)
    differences = (f(points[0] + steps) - f(points[0] - steps)) / 4e-3
    for found in (gradient, jax.grad(f)(points[0]), jax.jit(f.value_and_grad)(points[0])[1]):
        assert np.linalg.norm(found - differences) < 0.02 * np.linalg.norm(differences)


def test_odd_points(exact):
    f = exact.objective
    assert f([0.5, 1.7, -3]) == f([0.5, 1, 0]) and f.value_and_grad([0.5, 1.7, 0.4])[1][1] == 0
    assert np.isnan(f([[0.5, np.nan, 0.5], [0.5, 0.5, 0.5]])).tolist() == [True, False]
    with pytest.raises(fwi.InputError, match=r"Expected \(3,\)"):
        f(np.zeros((3, 7)))
    with pytest.raises(fwi.InputError, match="velocity_2 is outside"):
        f.point(fwi.LayeredModel([2.0, 9.0], [0.5]))


def test_scipy_solves_the_papers_case(paper):
    f, start = (
        paper.objective,
        fwi.LayeredModel(
            [
                2.02,
                3.5,
            ],
            [0.51],
        ),
    )
    found = scipy.optimize.minimize(f.value_and_grad, f.point(start), jac=True, bounds=[(0, 1)] * f.dimensions)
    assert_recovered(f.model(found.x), TRUTH)
    found = scipy.optimize.differential_evolution(
        lambda x: f(x.T), [(0, 1)] * 3, vectorized=True, updating="deferred", polish=False, seed=0
    )
    assert_recovered(f.model(found.x), TRUTH)


def test_a_new_problem_reads_its_misfits_variables_again(exact):
    def scaled(modelled, observed):
        return weight * ((modelled - observed) ** 2).sum()

    found = []
    for weight in (1.0, 3.0):  # noqa: B007
        found.append(replace(exact, misfit=scaled).objective([0.4, 0.5, 0.5]))
    assert found[1] == pytest.approx(3 * found[0], rel=1e-5)


def test_an_overridden_evaluate_is_not_ignored_in_silence():
    class Regularised(fwi.Problem):
        def evaluate(self, model):
            return super().evaluate(model) + 1

    with pytest.warns(fwi.InputWarning, match="a penalty or observations"):
        fwi.invert(Regularised(ray_sum(TRUTH, SURVEY), SURVEY, BOUNDS), HYBRID, seed=0)


def test_impossible_models_score_nan_under_jit():
    problem = land([150.0, 300.0], [5.0])
    misfit = jax.jit(lambda p, s, z: problem.evaluate(fwi.LayeredModel(p, z, 1800, 25, shear_velocity=s)))
    p, s, z = jnp.array([310.0, 580]), jnp.array([155.0, 290]), jnp.array([5.2])
    assert np.isfinite(misfit(p, s, z))
    assert np.isnan([misfit(-p, s, z), misfit(p, -s, z), misfit(0.9 * s, s, z), misfit(p, s, -z)]).all()


@pytest.mark.slow
def test_a_trend_over_solids_binds_the_shear_velocity():
    truth, depths = soil([150.0, 300.0], [5.0]), [0, 5, 5.01, 30]

    def misfit(trend):
        return float(land([150.0, 300.0], [5.0], trend=trend).evaluate(truth))

    slow = fwi.LayeredModel(truth.velocity, [5.0], 1800, shear_velocity=[60.0, 100.0])
    assert misfit(slow) > 20 * misfit(truth)
    true, wrong = ({"depth": depths, "shear_velocity": k * np.array([150, 150, 300, 300])} for k in (1, 0.5))
    assert misfit(wrong) > 20 * misfit(true)
    with pytest.warns(fwi.InputWarning, match="shear_velocity"):
        misfit((depths, [150, 150, 300, 300]))


def test_a_budget_that_is_not_reached_changes_nothing(exact):
    free = fwi.study(exact, TRUTH, ["anms"], runs=8, simplex_iterations=10_000).runs
    held = fwi.study(exact, TRUTH, ["anms"], runs=8, max_evaluations=int(free.evaluations.max()) + 1).runs
    assert held.misfit.tolist() == free.misfit.tolist()


@pytest.mark.slow
def test_a_simplex_of_many_unknowns_does_not_say_converged_on_its_way():
    problem, truth = layered(5, share=0.05)
    start = fwi.LayeredModel(truth.velocity * [1, 1.01, 1.02, 1.03, 1.04], truth.interfaces * [1, 1.004, 1.01, 1.015])
    result = fwi.invert(problem, "anms", start=start, simplex_step=0.02, max_evaluations=5000, seed=0)
    assert result.converged
    assert_recovered(result.model, truth, within=0.005)


def test_a_budget_that_ends_in_a_low_passed_stage_keeps_the_progress(exact):
    start = fwi.LayeredModel([2.1, 3.0], [0.6])
    result = fwi.invert(exact, "lbfgs", start=start, continuation=[1, 3], max_evaluations=25)
    assert result.misfit < 0.5 * exact.evaluate(start) and result.evaluations <= 25


def test_a_swarms_options_are_not_dropped_in_silence():
    with pytest.warns(fwi.InputWarning, match="particles and iterations.*pso-kmeans-anms"):
        assert fwi.invert(layered(3)[0], particles=200, iterations=500, seed=0).method == "grow"


@pytest.mark.parametrize("calls", [10, 14, 20, 40])
@pytest.mark.slow
def test_ctrl_c_early_in_growth_gives_a_model_within_the_bounds(interrupt_after, calls):
    problem = land([140.0, 200.0, 280.0, 400.0], [2.0, 5.0, 11.0], share=0.2)
    interrupt_after(calls)
    result = fwi.invert(problem, seed=0)
    assert not result.converged and "Interrupted" in result.message
    assert result.model.layers == 4
    assert (((point := problem.objective.point(result.model)) >= 0) & (point <= 1)).all()
