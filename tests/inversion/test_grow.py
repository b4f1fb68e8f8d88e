from dataclasses import replace

import numpy as np
import pytest
from reference import assert_recovered, error, field_model, field_survey, ray_sum

import jaxfwi as fwi
from jaxfwi.inversion.growth.fitter import Fitter

SURVEY = field_survey()
WATER = ray_sum(fwi.LayeredModel([1500.0]), SURVEY)
FOUR = fwi.LayeredModel([1500.0, 2100.0, 1800.0, 3000.0], [280.0, 700.0, 1050.0])


def bounds(layers, **options):
    return fwi.Bounds.uniform(layers, (1400, 4600), (30, 4000), **{"top_velocity": 1500} | options)


def noisy(model, seed=0):
    """The closed form, with noise of 5% of the reflections' RMS."""
    traces = ray_sum(model, SURVEY)
    return traces + 0.05 * (traces - WATER).std() * np.random.default_rng(seed).normal(size=traces.shape)


@pytest.mark.parametrize("seed", range(3))
def test_eight_layers_from_one_noisy_trace(seed):
    truth = field_model(8, np.random.default_rng(seed))
    result = fwi.invert(fwi.Problem(noisy(truth), SURVEY, bounds(8)), seed=seed)
    assert_recovered(result.model, truth)
    assert result.model.velocity[0] == 1500
    assert result.evaluations <= 8000


def test_auto_finds_the_count():
    assert_recovered(fwi.invert(fwi.Problem(noisy(FOUR), SURVEY, bounds("auto")), seed=0).model, FOUR)


@pytest.mark.parametrize("colour", [np.ones(1), SURVEY.wavelet.pulse(SURVEY.time[:50])], ids=["white", "band-limited"])
@pytest.mark.slow
def test_auto_adds_nothing_to_a_uniform_medium(colour):
    for seed in range(10):
        noise = np.convolve(np.random.default_rng(seed).normal(size=399 + len(colour)), colour, "valid")
        observed = WATER + 0.05 * WATER.std() * noise / noise.std()
        assert fwi.invert(fwi.Problem(observed, SURVEY, bounds("auto")), seed=0).model.layers == 1


def test_an_interface_that_starts_in_the_wrong_place_is_moved():
    start = replace(FOUR, interfaces=[280.0, 700.0, 1400.0])
    assert_recovered(fwi.invert(fwi.Problem(noisy(FOUR), SURVEY, bounds(4)), start=start, seed=0).model, FOUR)


@pytest.mark.slow
def test_constraints_hold_even_against_the_data():
    model = fwi.invert(fwi.Problem(noisy(FOUR), SURVEY, bounds(4, increasing=True)), seed=0).model
    assert (np.diff(model.velocity) >= 0).all()
    own = fwi.Bounds([1500, (1900, 2000), (1400, 4600), (1400, 4600)], [(100, 900), (300, 900), 1050])
    model = fwi.invert(fwi.Problem(noisy(FOUR), SURVEY, own), seed=0).model
    assert (model.velocity[1], model.interfaces[2]) == (pytest.approx(2000, abs=1), 1050)


def test_l1_shrugs_off_spikes():
    observed = noisy(FOUR)
    observed[0, 60::37] += np.abs(observed).max() / 2
    assert_recovered(fwi.invert(fwi.Problem(observed, SURVEY, bounds(4), misfit="l1"), seed=0).model, FOUR)


@pytest.mark.slow
def test_a_vsp_with_an_unknown_wavelet_and_unknown_gains():
    truth = fwi.LayeredModel([2400.0, 3300.0, 4500.0], [300.0, 560.0])
    wavelet = fwi.Ricker(28.0, delay=0.07, amplitude=-3.0)
    survey = fwi.Survey(3.0, np.linspace(120, 760, 14), wavelet, dt=0.001, samples=450)
    rng, clean = np.random.default_rng(0), ray_sum(truth, survey)
    observed = (clean + 0.05 * clean.std() * rng.normal(size=clean.shape)) * rng.uniform(0.2, 5, (14, 1))
    search = fwi.Bounds.uniform(3, (1500, 6500), (130, 750))
    problem = fwi.Problem(observed, replace(survey, wavelet="estimate"), search, band=(4, 70), normalize="trace")
    result = fwi.invert(problem, seed=0)
    assert_recovered(result.model, truth)
    pulse = wavelet.pulse(survey.time)
    assert error(result.wavelet.pulse(survey.time), pulse / np.abs(pulse).max()) < 0.15


@pytest.mark.slow
def test_a_surface_trace_with_an_unknown_wavelet():
    problem = fwi.Problem(7 * noisy(FOUR), replace(SURVEY, wavelet="estimate"), bounds(4))
    assert_recovered(fwi.invert(problem, seed=0).model, FOUR)


@pytest.mark.parametrize("start", [None, replace(FOUR, interfaces=[284.0, 700.0, 1400.0])], ids=["none", "given"])
def test_a_growth_that_runs_out_of_evaluations_gives_its_best_so_far(start):
    problem = fwi.Problem(noisy(FOUR), SURVEY, bounds(4), fwi.Reflectivity())
    result = fwi.invert(problem, start=start, seed=0, max_evaluations=(budget := 500 if start else 900))
    assert (result.converged, result.evaluations, result.model.layers) == (False, budget, 4)
    assert result.misfit < 0.9 * problem.evaluate(start or fwi.LayeredModel([1500.0]))


def test_only_growth_can_choose_the_count():
    with pytest.raises(fwi.InputError, match="needs a fixed number of layers"):
        fwi.invert(fwi.Problem(WATER, SURVEY, bounds("auto")), "pso")


@pytest.mark.slow
def test_a_long_record_takes_several_interfaces_from_each_scan():
    rng, survey = np.random.default_rng(0), replace(SURVEY, samples=1400)
    velocity = np.append(1500, np.linspace(1900, 3400, 29) * (1 + rng.uniform(0.04, 0.1, 29) * (-1) ** np.arange(29)))
    truth = fwi.LayeredModel(velocity, np.cumsum(rng.uniform(0.05, 0.1, 29) * velocity[:-1]))
    traces = fwi.simulate(truth, survey, fwi.Reflectivity())
    observed = traces + 0.02 * traces.std() * rng.normal(size=traces.shape)
    ranges = fwi.Bounds.uniform(30, (1400, 4600), (30, 12000), top_velocity=1500)
    problem = fwi.Problem(observed, survey, ranges, fwi.Reflectivity())
    result = fwi.invert(problem, seed=0)
    assert result.misfit < problem.evaluate(truth)
    assert result.evaluations < 30 * 600  # one scan alone tries about 600 times


def test_a_derivative_that_is_nan_ends_growth_and_is_named(paper, monkeypatch):
    residuals, calls = Fitter.residuals, iter(range(10**6))

    def spoilt(fitter, models):
        found = yield from residuals(fitter, models)
        return replace(found, data=found.data * np.nan) if next(calls) > 20 else found

    monkeypatch.setattr(Fitter, "residuals", spoilt)
    result = fwi.invert(paper, seed=0)
    assert not result.converged and "NaN" in result.message and np.isfinite(result.misfit)
