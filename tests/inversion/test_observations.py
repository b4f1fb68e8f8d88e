"""Data and penalties of the user's own, in JAX or NumPy, get all that traces do."""

from dataclasses import replace

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import field_survey
from scipy import optimize, stats

import jaxfwi as fwi

SURVEY, DEPTHS, ERROR = field_survey(), np.linspace(25, 1200, 48), 1e-3
TRUTH = fwi.LayeredModel([1800.0, 2500.0, 3400.0], [350.0, 800.0])


def in_numpy(model):
    return model.travel_time(DEPTHS)


def in_jax(model):
    tops = jnp.append(0, model.interfaces)
    return jnp.clip(DEPTHS[:, None] - tops, 0, jnp.append(jnp.diff(tops), jnp.inf)) @ (1 / model.velocity)


def checkshots(truth=TRUTH, seed=0, forward=in_numpy, error=ERROR):
    times = truth.travel_time(DEPTHS) + ERROR * np.random.default_rng(seed).normal(size=48)
    return fwi.Observations(times, forward, error, name="the checkshots")


def bounds(layers="auto"):
    return fwi.Bounds.uniform(layers, (1400, 4600), (30, 1500), max_layers=8)


def alone(layers="auto", penalty=None, **options):
    return fwi.Problem(bounds=bounds(layers), observations=[checkshots(**options)], penalty=penalty)


def with_a_trace(observations, layers="auto", **options):
    """Of unknown gain, so that it gives times and contrasts, and says less of the velocities."""
    trace = fwi.simulate(TRUTH, SURVEY, fwi.Reflectivity())
    trace = trace + 0.02 * trace.std() * np.random.default_rng(0).normal(size=trace.shape)
    options |= {"gain": "estimate", "observations": observations}
    return fwi.Problem(-3 * trace, SURVEY, bounds(layers), fwi.Reflectivity(), **options)


def linear(seed, stated=True):
    """A random linear problem in random units, and the design matrix and data in units of their errors."""
    rng = np.random.default_rng(seed)
    count, size = rng.integers(1, 5), rng.integers(8, 40)
    matrix, scale = rng.normal(size=(size, count)) + rng.normal(), 10.0 ** rng.integers(-6, 6)
    error = scale * (rng.uniform(0.5, 2, size) if stated else np.ones(size))
    offset = 1e8 * scale * (seed % 2)  # which float32 could not tell from the signal
    data = scale * matrix @ rng.normal(size=count) + error * rng.normal(size=size)
    forward = [lambda p: offset + scale * matrix @ np.asarray(p["x"]), lambda p: offset + scale * (p["x"] @ matrix.T)]
    observations = fwi.Observations(offset + data, forward[seed % 2], error if stated else None)
    problem = fwi.Problem(bounds=fwi.Parameters({"x": [(-20, 30)] * count}), observations=[observations])
    return problem, scale * matrix / error[:, None], data / error


def closed_form(matrix, data):
    covariance = np.linalg.inv(matrix.T @ matrix)
    return covariance @ matrix.T @ data, covariance


def assert_draws_follow(posterior, mean, covariance):
    draws, deviation = posterior.draws.iloc[:, 2:], np.sqrt(np.diag(covariance))
    assert posterior.converged
    assert np.abs((draws.mean() - mean) / deviation).max() < 0.15
    assert draws.std().to_numpy() == pytest.approx(deviation, rel=0.1)
    assert draws.corr().to_numpy() == pytest.approx(covariance / np.outer(deviation, deviation), abs=0.12)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_gaussian_problem_has_its_closed_form(seed):
    problem, matrix, data = linear(seed)
    mean, covariance = closed_form(matrix, data)
    result, deviation = fwi.invert(problem, seed=seed), np.sqrt(np.diag(covariance))
    assert result.status == "converged" and not result.findings
    assert result.model["x"] == pytest.approx(mean, abs=1e-3 * deviation.min())
    assert result.misfit == pytest.approx(((matrix @ mean - data) ** 2).sum(), rel=1e-5)
    assert result.parameters.high.to_numpy() - mean == pytest.approx(1.645 * deviation, rel=0.01)
    assert_draws_follow(fwi.sample(problem, result, seed=seed, searches=1), mean, covariance)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_errors_the_intervals_are_students(seed):
    problem, matrix, data = linear(seed, stated=False)
    (mean, covariance), freedom = closed_form(matrix, data), len(data) - matrix.shape[1]
    half = stats.t.ppf(0.95, freedom) * np.sqrt(np.diag(covariance) * ((matrix @ mean - data) ** 2).sum() / freedom)
    assert fwi.invert(problem, seed=seed).parameters.high.to_numpy() - mean == pytest.approx(half, rel=0.01)


@pytest.mark.parametrize("sets", [1, 2])
def test_an_exact_fit_is_known_as_well_as_its_stated_errors_allow(sets):
    observations = [fwi.Observations([0.0, 0.0], lambda p: np.array(p["x"]), [0.2, 0.1])] * sets
    problem = fwi.Problem(bounds=fwi.Parameters({"x": [(-5, 5)] * 2}), observations=observations)
    result = fwi.invert(problem, "gauss-newton", start={"x": [0, 0]})
    assert result.misfit == 0 and result.parameters["std"].tolist() == pytest.approx([0.2, 0.1] / np.sqrt(sets), 0.01)


def test_two_sets_with_errors_and_a_penalty_add_as_a_gaussian_prior_does():
    x = np.linspace(0, 1, 9)
    y = 1 - x + 0.3 * np.random.default_rng(0).normal(size=9)
    sets = [fwi.Observations(y, lambda p: p["a"] + p["b"] * x, 0.3), fwi.Observations(0.8, lambda p: p["a"], 0.1)]
    unknowns = fwi.Parameters({"a": (-4, 4), "b": (-4, 4), "unused": 3})
    problem = fwi.Problem(bounds=unknowns, observations=sets, penalty=lambda p: (p["b"] / 0.2) ** 2)
    matrix = np.vstack([np.column_stack([x**0, x]) / 0.3, [[10, 0], [0, 5]]])
    mean, covariance = closed_form(matrix, data := np.r_[y / 0.3, 8, 0])
    result = fwi.invert(problem, seed=0)
    assert result.converged and result.parameters.value.to_numpy() == pytest.approx(mean, abs=1e-4)
    residuals = problem.objective.residuals(problem.objective.point(result))
    assert np.abs(residuals) == pytest.approx(np.abs(matrix @ mean - data), abs=1e-3)
    assert_draws_follow(fwi.sample(problem, result, seed=0, searches=1), mean, covariance)


def test_results_and_posteriors_with_no_model_are_saved_whole(tmp_path):
    unknowns = fwi.Parameters({"a/b": (-2, 2), "c": [(0, 3), 1.5 * np.ones(2)]})
    values = fwi.Observations(
        [[1.0, 2], [1.1, 2.1]], lambda p: np.tile([p["a/b"], p["c"][0]], (2, 1)), 0.1, name="=1+1"
    )
    result = fwi.invert(problem := fwi.Problem(bounds=unknowns, observations=values), seed=0)
    for made in result, fwi.sample(problem, result, seed=0, searches=1):
        made.save(tmp_path / "saved.nc")
        opened = fwi.load(tmp_path / "saved.nc")
        assert repr(opened) == repr(made) and opened.status is made.status
        assert opened.to_xarray().identical(made.to_xarray())
    assert opened.models["c"] == pytest.approx(made.models["c"])
    with pytest.raises(fwi.InputError, match="no depths"):
        made.profile()


@pytest.mark.parametrize(("seed", "forward", "error"), [(0, in_numpy, ERROR), (1, in_jax, ERROR), (2, in_numpy, None)])
def test_growth_finds_the_layers_and_how_deep_they_are_seen(seed, forward, error):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 5)
    edges = np.linspace(0, 1200, count + 1)[1:-1] + rng.uniform(-50, 50, count - 1)
    truth = fwi.LayeredModel(1500 * np.cumprod(rng.uniform(1.2, 1.3, count)), edges)
    result = fwi.invert(alone(truth=truth, seed=seed, forward=forward, error=error), seed=seed)
    assert result.converged and not result.warnings
    assert result.model.velocity == pytest.approx(truth.velocity, rel=0.05)
    assert result.reach == pytest.approx(1200, rel=0.002)


@pytest.mark.slow
def test_its_intervals_hold_the_truth_as_often_as_they_should():
    true, held = np.append(TRUTH.velocity, TRUTH.interfaces), []
    for seed in range(30):
        found = fwi.invert(alone(3, seed=seed), start=TRUTH, seed=0).parameters
        held.append((found.low <= true) & (true <= found.high))
    assert 0.8 < np.mean(held) < 0.98


def test_sampling_agrees_with_the_intervals():
    result = fwi.invert(problem := alone(3, forward=in_jax), seed=0)
    posterior = fwi.sample(problem, result, seed=0, searches=1)
    assert posterior.converged and posterior.layers == "given"
    assert posterior.draws.velocity_2.std() == pytest.approx(result.parameters["std"].velocity_2, rel=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Sampling has NOT converged")
def test_open_layers_hold_the_average():
    low, _, high = fwi.sample(alone(), TRUTH, seed=0, searches=1, draws=32).average(1000)
    assert 0.98 * low < TRUTH.average(1000) < 1.02 * high < 1.05 * low


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_function_that_names_layers_by_their_place_is_never_given_others(xp):
    known = fwi.Observations([2400, 810], lambda model: xp.array([model.velocity[1], model.interfaces[1]]), [1, 1])
    problem = fwi.Problem(bounds=bounds(3), observations=[checkshots(), replace(known, error=[100, 0.1])])
    result = fwi.invert(problem, seed=0)
    assert result.converged and result.model.interfaces[1] == pytest.approx(810, abs=0.1)
    assert result.parameters["std"].interface_2 == pytest.approx(0.1, rel=0.02)
    with pytest.raises(fwi.InputError, match="by their place"):
        fwi.invert(problem, "grow")
    with pytest.raises(fwi.InputError, match="any number of layers"):
        replace(problem, bounds=bounds())


@pytest.mark.parametrize("xp", [np, jnp])
def test_growth_ends_at_the_least_misfit_with_its_penalty(xp):
    problem = alone(3, penalty=lambda model: 0.5 * xp.abs(xp.diff(xp.asarray(model.velocity))).sum())
    result, objective = fwi.invert(problem, seed=0), problem.objective
    variation = np.abs(np.diff(result.model.velocity)).sum()
    assert result.misfit == pytest.approx(problem.evaluate(result.model) + 0.5 * variation)
    lower = optimize.minimize(objective, objective.point(result), method="Nelder-Mead")
    assert variation < 0.97 * np.ptp(TRUTH.velocity) and result.misfit < 1.001 * lower.fun


@pytest.mark.parametrize("forward", [in_numpy, in_jax])
@pytest.mark.slow
def test_the_residuals_and_the_gradient_are_those_of_the_misfit(forward):
    def penalty(model):
        return 1e-6 * model.velocity[0]

    for problem in alone(3, penalty, forward=forward), with_a_trace([checkshots(forward=forward)], 3, penalty=penalty):
        objective = problem.objective
        point, step = objective.point(replace(TRUTH, interfaces=[352.0, 796.0])), 1e-4 * np.cos(np.arange(5))
        value, gradient = objective.value_and_grad(point)
        assert (objective.residuals(point) ** 2).sum() == pytest.approx(value, rel=1e-3)
        assert gradient @ step == pytest.approx((objective(point + step) - objective(point - step)) / 2, rel=0.02)
        if forward is in_jax:
            assert jax.jit(objective.residuals)(point) == pytest.approx(objective.residuals(point), abs=2e-3)
        else:
            with pytest.raises(fwi.InputError, match="in_numpy cannot be traced"):
                jax.grad(objective)(point)


def test_a_grid_can_be_fitted_to_observations_alone():
    def top_rows(model):
        return model.velocity[:3].mean(axis=0)[:2]

    grid = fwi.GridBounds((1500, 3000), width=100, depth=100)
    result = fwi.invert(fwi.Problem(bounds=grid, observations=fwi.Observations([2000, 2500], top_rows, 1)), seed=0)
    assert result.converged and top_rows(result.model) == pytest.approx([2000, 2500], abs=1)
    assert result.seen[:3, :2].all() and not result.seen[5:].any()


@pytest.mark.parametrize(("error", "code"), [(ERROR, "poor_fit"), (None, "systematic_residual")])
def test_too_few_layers_fail_quality_control(error, code):
    result = fwi.invert(alone(1, error=error), seed=0)
    assert not result.converged and result.findings[0].code == code and "the checkshots" in result.message


def test_starts_that_end_in_two_minima_are_found_out():
    squared = fwi.Observations([1.0, 1.1], lambda p: p["a"] ** 2 * np.ones(2), 0.1)
    result = fwi.invert(fwi.Problem(bounds=fwi.Parameters({"a": (-2, 2)}), observations=squared), seed=0, runs=6)
    assert result.status == "untrusted" and result.findings[0].code == "starts_disagree"


@pytest.mark.parametrize("method", ["pso-kmeans-anms", "lbfgs", "gauss-newton"])
def test_any_method_runs_on_it_and_the_result_is_saved_and_drawn(method, tmp_path):
    result = fwi.invert(cloudpickle.loads(cloudpickle.dumps(alone(1))), method, seed=0)
    slowness = DEPTHS @ checkshots().values / (DEPTHS @ DEPTHS)
    assert result.model.velocity == pytest.approx(1 / slowness, rel=1e-3)
    result.save(tmp_path / "result.nc")
    assert repr(opened := fwi.load(tmp_path)) == repr(result) and opened.findings == result.findings
    assert result.plot().lines


@pytest.mark.slow
def test_with_a_trace_each_gives_what_the_other_lacks():
    problem = with_a_trace([checkshots()])
    both, times = fwi.invert(problem, seed=0), fwi.invert(alone(), seed=0)
    trace = fwi.invert(with_a_trace([], layers=3), seed=0)
    assert both.converged and both.model.velocity == pytest.approx(TRUTH.velocity, rel=0.005)
    assert both.gain == pytest.approx(-3, rel=0.02) and both.misfit == pytest.approx(problem.evaluate(both.model), 1e-2)
    assert both.parameters["std"].interface_2 < times.parameters["std"].interface_2 / 3
    assert both.parameters["std"].velocity_1 < trace.parameters["std"].velocity_1 / 2
    posterior = fwi.sample(replace(problem, bounds=bounds(3)), both, seed=0, searches=1)
    assert posterior.converged
    assert posterior.draws.velocity_3.std() == pytest.approx(both.parameters["std"].velocity_3, rel=0.25)


@pytest.mark.slow
def test_checkshots_from_other_ground_than_the_trace_are_found_out():
    result = fwi.invert(with_a_trace([checkshots(replace(TRUTH, velocity=[2400.0, 1900.0, 3400.0]))], 3), seed=0)
    assert not result.converged and "the checkshots" in " ".join(result.warnings)


def of_one_unknown(forward, **options):
    return fwi.Problem(
        bounds=fwi.Parameters({"a": (0, 1)}), observations=fwi.Observations([0.2] * 2, forward, 0.01), **options
    )


@pytest.mark.parametrize("xp", [np, jnp])
def test_nan_never_wins_and_is_reported_with_its_model(xp):
    def leaky(p):
        return xp.where(p["a"] > 0.6, xp.nan, p["a"]) * xp.ones(2)

    with pytest.warns(fwi.InputWarning, match=r"leaky returned NaN(.|\n)*'a': 0\.[6-9]"):
        result = fwi.invert(of_one_unknown(leaky), seed=0)
    assert result.model["a"] == pytest.approx(0.2) and [finding.code for finding in result.findings] == ["nan"]


def test_a_failure_in_the_middle_of_a_search_names_the_function_and_the_model():
    def fragile(p):
        return [p["a"], 0.2 if p["a"] < 0.9 else 1 / 0]

    with pytest.raises(fwi.InputError, match=r"fragile raised ZeroDivisionError(.|\n)*'a': (0\.9|1)"):
        fwi.invert(of_one_unknown(fragile), seed=0)


def test_a_function_that_only_seems_to_trace_is_called_for_each_model():
    def through_text(p):
        return [float(text) if (text := str(p["a"]))[0].isdigit() else 0.0] * 2

    assert fwi.invert(of_one_unknown(through_text), seed=0).model["a"] == pytest.approx(0.2)


@pytest.mark.parametrize("xp", [np, jnp])
def test_unknowns_come_in_the_order_in_which_they_were_given(xp):
    listed = fwi.Observations([1.0, 2.0], lambda p: xp.array(list(p.values())), 0.1)
    problem = fwi.Problem(bounds=fwi.Parameters({"z": (0, 3), "a": (0, 3)}), observations=listed)
    assert fwi.invert(problem, "gauss-newton", seed=0).model == pytest.approx({"z": 1, "a": 2})


X = np.linspace(0, 1, 25)
Y = 1 + 2 * X + 0.1 * np.random.default_rng(1).normal(size=25)


def straight(p):
    return float(p["a"]) + p["b"] * X


def line(forward=straight, width=5, **options):
    unknowns = fwi.Parameters({"a": (-width, width), "b": (-width, width)})
    return fwi.Problem(bounds=unknowns, observations=fwi.Observations(Y, forward, 0.1), **options)


@pytest.mark.parametrize(
    ("forward", "width"),
    [
        (lambda p: straight(p).round(2), 5),
        (lambda p: straight(p) + np.random.default_rng(abs(hash(p["a"] + p["b"]))).normal(0, 0.01, 25), 5),
        (lambda p: 50 * np.tanh(straight(p) / 50), 1e6),
    ],
    ids=["rounded", "random", "wide ranges"],
)
def test_intervals_do_not_depend_on_a_step_of_differences(forward, width):
    result = fwi.invert(line(forward, width), "gauss-newton", start={"a": 1, "b": 2})
    covariance = closed_form(np.column_stack([X**0, X]) / 0.1, Y / 0.1)[1]
    assert result.parameters["std"].to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.05)


def test_an_infinite_penalty_is_a_wall():
    problem = line(penalty=lambda p: np.inf if p["a"] > 0.8 else 0.0)
    result = fwi.invert(problem, seed=0)
    assert result.converged and result.model == pytest.approx({"a": 0.8, "b": (Y - 0.8) @ X / (X @ X)}, abs=2e-3)
    for method in "gauss-newton", "lbfgs":
        found = fwi.invert(problem, method, start={"a": 0, "b": 0})
        assert not found.converged or found.misfit < 1.001 * result.misfit
    grown = fwi.invert(alone(3, penalty=lambda model: np.inf if model.velocity[-1] > 3300 else 0.0), seed=0)
    assert grown.model.velocity == pytest.approx([1800, 2500, 3300], rel=0.03)


@pytest.mark.parametrize(("apart", "codes"), [(0, []), (0.9, ["data_disagree"])])
def test_two_sets_that_each_fit_must_also_agree(apart, codes):
    noise = np.random.default_rng(0).normal(size=(2, 200))
    sets = [fwi.Observations(row, lambda p: p["a"] * np.ones(200), 1.0) for row in noise + np.array([[0], [apart]])]
    result = fwi.invert(fwi.Problem(bounds=fwi.Parameters({"a": (-5, 5)}), observations=sets), "gauss-newton", seed=0)
    assert [finding.code for finding in result.findings] == codes


def test_new_values_compile_nothing(compilations):
    fwi.invert(alone(1, forward=in_jax), "lbfgs", seed=0)
    with compilations() as made:
        fwi.invert(alone(1, forward=in_jax, seed=1), "lbfgs", seed=0)
    assert not made


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fwi.Problem(bounds=bounds()), "there are no data"),
        (lambda: replace(alone(1), band=(5, 20)), "band: applies only to traces"),
        (lambda: replace(alone(1), observations=[DEPTHS]), "list of fwi.Observations"),
        (lambda: replace(alone(1), observations=[checkshots()] * 2), "one name"),
        (
            lambda: alone(1, forward=lambda model: model.velocity),
            r"(?s)<lambda> returned shape \(1,\).*\(48,\).*1 layer",
        ),
        (lambda: alone(1, forward=lambda model: None), "returned None"),
        (lambda: alone(1, forward=lambda model: DEPTHS * model.velocity[3]), "raised IndexError"),
        (lambda: alone(1, forward=lambda model: DEPTHS * np.nan), "NaN or infinity for every model"),
        (lambda: alone(2, penalty=lambda model: model.velocity), "penalty: <lambda> .* one number"),
        (lambda: of_one_unknown(lambda p: p["b"]), r"raised KeyError\('b'\)"),
        (lambda: fwi.Observations([1, np.nan], len), "number 2 is NaN"),
        (lambda: fwi.Observations(np.ma.masked_equal([1, 2], 1), len), "number 1 is NaN, infinite or masked"),
        (lambda: fwi.Observations([1, 2], len, [1, 0]), "positive standard deviation"),
        (lambda: fwi.Observations([1, 2], 3), "expected a function"),
        (lambda: replace(alone(3), observations=fwi.Observations([1, 2], len)), "Give their error"),
        (lambda: fwi.Problem(np.ones((1, SURVEY.samples)), SURVEY, fwi.Parameters({"a": (0, 1)})), "a model that"),
        (lambda: fwi.sample(alone(2, penalty=lambda model: 0.0), layers="open"), "no penalty"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(fwi.InputError, match=message):
        make()
