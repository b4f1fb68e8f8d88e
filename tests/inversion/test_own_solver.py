"""A function of the user's as the solver, and the stages of a multiscale search."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.inversion.problem import data_term_of, posed

TRUTH = fwi.LayeredModel([2000.0, 2600.0, 3200.0], [200.0, 420.0])
WRONG = replace(TRUTH, interfaces=[215.0, 420.0])
SURVEY = fwi.Survey(0, [0], fwi.Ricker(20, delay=0.06), 0.004, 150)
BOUNDS = fwi.Bounds([2000, (2200, 3000), (2600, 3800)], [(120, 300), (320, 520)])
NOISE = 1e-3 * np.random.default_rng(0).normal(size=150)


def convolution(model, survey):
    times = 2 * np.cumsum(np.diff(model.interfaces, prepend=0) / model.velocity[:-1])
    contrasts = np.diff(model.velocity) / (model.velocity[1:] + model.velocity[:-1])
    return contrasts @ survey.wavelet.source(survey.time - times[:, None])


def in_jax(model, survey):
    times = 2 * jnp.cumsum(jnp.diff(model.interfaces, prepend=0) / model.velocity[:-1])
    contrasts = jnp.diff(model.velocity) / (model.velocity[1:] + model.velocity[:-1])
    phase = (np.pi * survey.wavelet.frequency * (survey.time - survey.wavelet.delay - times[:, None])) ** 2
    return contrasts @ ((1 - 2 * phase) * jnp.exp(-phase))


OBSERVED = convolution(TRUTH, SURVEY) + NOISE


def test_a_solver_in_numpy_is_grown_named_and_saved(tmp_path):
    result = fwi.invert(fwi.Problem(OBSERVED, SURVEY, BOUNDS, convolution), seed=0)
    assert (result.method, result.solver, result.converged) == ("grow", "convolution", True)
    assert result.model.velocity == pytest.approx(TRUTH.velocity, rel=0.01)
    assert result.modelled[0] == pytest.approx(convolution(result.model, SURVEY), abs=1e-6)
    result.save(tmp_path / "result.nc")
    assert str(fwi.load(tmp_path)) == str(result)


@pytest.mark.slow
def test_jax_and_numpy_agree_under_any_conditioning():
    options = {"band": (8, 40), "window": (0.1, 0.55), "gain": "estimate", "trend": TRUTH}
    with_numpy, with_jax = (fwi.Problem(-3 * OBSERVED, SURVEY, BOUNDS, f, **options) for f in (convolution, in_jax))
    assert with_numpy.evaluate(TRUTH) < 1e-3 < 0.3 < with_numpy.evaluate(WRONG)
    point = with_jax.objective.point(WRONG)
    value, gradient = with_numpy.objective.value_and_grad(point)
    assert with_jax.objective.value_and_grad(point)[1] == pytest.approx(gradient, rel=0.01, abs=1e-3)
    assert jax.jit(with_jax.evaluate)(WRONG) == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("delay", [pytest.param(0.06, marks=pytest.mark.slow), 0.0])
def test_its_wavelet_is_estimated_through_a_probe(delay):
    wavelet, unknown = fwi.Ricker(20, delay=delay), replace(SURVEY, wavelet="estimate")
    observed = -5 * convolution(TRUTH, replace(SURVEY, wavelet=wavelet))
    problem = fwi.Problem(observed, unknown, BOUNDS, convolution, wavelet_window=(delay - 0.06, delay + 0.06))
    assert problem.evaluate(TRUTH) < 1e-4 < 0.05 < problem.evaluate(replace(TRUTH, interfaces=[200, 440]))
    found = fwi.invert(problem, "anms", start=TRUTH, simplex_iterations=0).wavelet
    time = delay + np.linspace(-0.06, 0.06, 50)
    assert np.corrcoef(found.source(time), -wavelet.source(time))[0, 1] > 0.99
    with pytest.raises(fwi.InputError, match="wavelet_window"):
        replace(problem, wavelet_window=None)


@pytest.mark.slow
def test_it_is_given_the_whole_survey_with_offsets_or_along_a_line():
    def direct(model, survey):
        offsets = survey.offsets if hasattr(survey, "offsets") else abs(survey.receiver_x - survey.source_x)
        return survey.wavelet.source(survey.time - offsets[..., None] / model.velocity.mean())

    gather = replace(SURVEY, offsets=np.linspace(50, 600, 6), shots=[1, 1, 1, 2, 2, 2])
    line = fwi.Survey2D(np.array([[0], [600]]), 10, np.linspace(50, 550, 6), 10, SURVEY.wavelet, 0.004, 150)
    grid = fwi.GridModel(np.full((5, 7), 2600.0), 100)
    for survey, bounds, truth in (gather, BOUNDS, TRUTH), (line, fwi.GridBounds((1500, 3000), 600, 400), grid):
        unknown = replace(survey, wavelet="estimate")
        problem = fwi.Problem(7 * direct(truth, survey), unknown, bounds, direct, mute=[(1000, 0.1, np.inf)])
        assert problem.evaluate(truth) < 1e-3 < 0.05 < problem.evaluate(replace(truth, velocity=0.8 * truth.velocity))


def test_one_that_names_its_layers_is_not_grown():
    def three_layers(model, survey):
        return convolution(fwi.LayeredModel(model.velocity[:3], model.interfaces[:2]), survey)

    problem = fwi.Problem(OBSERVED, SURVEY, BOUNDS, three_layers)
    assert not data_term_of(problem).resolution.divisible
    with pytest.raises(fwi.InputError, match="names them by their place"):
        fwi.invert(problem, "grow")


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (
            lambda model, survey: np.zeros(7),
            r"solver: <lambda> returned shape \(7,\), and must return shape \(1, 150\)",
        ),
        (lambda model, survey: np.full(150, np.nan), "returned NaN or infinity for every model"),
        (lambda model, survey: 1 / 0, "raised ZeroDivisionError.*this model"),
        (fwi.Reflectivity, r"expected fwi.FiniteDifference\(\)"),
    ],
)
def test_a_faulty_one_is_named(solver, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.Problem(OBSERVED, SURVEY, BOUNDS, solver)


@pytest.mark.slow
def test_it_can_be_sampled_and_studied():
    problem = fwi.Problem(OBSERVED, SURVEY, BOUNDS, in_jax)
    assert fwi.study(problem, TRUTH, ["grow", "pso-kmeans-anms"], runs=2).runs.success.any()
    posterior = fwi.sample(problem, TRUTH, seed=0, layers="given")
    low, _, high = posterior.average(400.0)
    assert low - 5 < TRUTH.average(400.0) < high + 5 < low + 50


def test_a_stage_of_a_line_keeps_the_other_data_and_the_penalty(monkeypatch):
    line = fwi.Survey2D(np.array([[100], [1100]]), 30, np.arange(0, 1201, 50), 30, "estimate", 0.008, 150)
    traces = fwi.Ricker(6, delay=0.2).source(line.time - np.abs(line.receiver_x - line.source_x)[..., None] / 1500)
    well = fwi.Observations([2000.0], lambda model: model.velocity[-1, 5], 50, name="the well")
    bounds = fwi.GridBounds((1450, 4000), 1200, 400, nodes=(2, 1))
    problem = fwi.Problem(traces, line, bounds, band=(3, 7), observations=[well], penalty=lambda model: 1e6)
    # The solver is not under test, and every block of shots is given a misfit of 1.
    monkeypatch.setattr("jaxfwi.objective.line.term.over_blocks", lambda _, blocks, calls: iter([1.0] * len(calls)))
    stage = posed(problem).below(4.5, 500.0)
    near, far = stage.functions.values(np.array([[0.2, 0.2], [0.9, 0.9]]))
    assert 1e6 < near < far and stage.data_term.forward.size < data_term_of(problem).forward.size
    assert 10 < stage.data_term.parts[0].likelihood.independent < stage.data_term.forward.size / 20
