"""What a result says of itself."""

import re
from dataclasses import replace

import numpy as np
import pytest
from reference import field_survey, ray_sum

import jaxfwi as fwi

SURVEY = field_survey()
TRUTH = fwi.LayeredModel([1500.0, 2000.0, 2600.0, 3200.0], [250.0, 600.0, 1100.0])
CLEAN = ray_sum(TRUTH, SURVEY)
OBSERVED = CLEAN + 0.01 * CLEAN.std() * np.random.default_rng(0).normal(size=CLEAN.shape)
LAST_ECHO = SURVEY.wavelet.delay + 2 * TRUTH.travel_time(1100.0) - 30 / 1500


def bounds(layers, deepest=2000, **options):
    return fwi.Bounds.uniform(layers, (1400, 4600), (30, deepest), **{"top_velocity": 1500} | options)


def invert(observed, search, survey=SURVEY, **options):
    return fwi.invert(fwi.Problem(observed, survey, search, fwi.Reflectivity(), **options), seed=0)


def judge(model, observed, survey=SURVEY):
    """The result of a search that ends at `model`."""
    problem = fwi.Problem(observed, survey, bounds(4), fwi.Reflectivity())
    return fwi.invert(problem, "anms", start=model, simplex_step=1e-7, tolerance=1.0)


def number_after(words, warnings):
    return float(re.search(rf"{words} ([\d.e+-]*\d)", " ".join(warnings))[1])


def test_a_reflector_below_the_bounds_is_named_with_its_time_and_depth():
    result = invert(OBSERVED, bounds("auto", deepest=800))
    assert not result.converged
    assert number_after("An arrival at", result.warnings) == pytest.approx(LAST_ECHO, abs=0.02)
    assert number_after("depth of about", result.warnings) == pytest.approx(1100, rel=0.05)
    assert any("no interface may lie below 800" in warning for warning in result.warnings)


def test_uneven_receivers_down_a_well_pass_and_a_missing_bed_in_as_much_noise_does_not():
    well = fwi.Survey(0.0, np.arange(100.0, 500, 10), fwi.Ricker(15), 0.004, 200)
    truth, rng = fwi.LayeredModel([1500, 2000, 2600, 3200], [250, 600, 1100]), np.random.default_rng(0)
    clean = fwi.simulate(truth, well, fwi.Reflectivity())
    uneven = judge(truth, clean * np.exp(0.2 * rng.normal(size=(len(clean), 1))), well)
    assert uneven.converged and uneven.findings[0].code == "uneven_receivers"
    noisy = clean + 0.3 * clean.std() * rng.normal(size=clean.shape)
    assert not judge(replace(truth, velocity=[1500, 2000, 2000, 2000]), noisy, well).converged


def test_a_wrong_minimum_of_any_method_is_blamed_on_the_search_and_not_on_the_units():
    result = judge(replace(TRUTH, interfaces=[250.0, 600.0, 1500.0]), OBSERVED)
    assert not result.converged
    assert "wrong minimum" in result.warnings[0]
    assert not any("units" in warning for warning in result.warnings)


def test_the_units_are_blamed_for_a_time_that_the_bounds_cannot_give():
    assert "Check the units" in judge(TRUTH, np.roll(OBSERVED, 60)).warnings[0]


@pytest.mark.parametrize("colour", [np.ones(1), SURVEY.wavelet.pulse(SURVEY.time[:50])], ids=["white", "band-limited"])
def test_noise_is_not_taken_for_an_arrival(colour):
    level = 1.0 if len(colour) == 1 else 0.05  # white noise is told from signal however strong it is
    for seed in range(20):
        noise = np.convolve(np.random.default_rng(seed).normal(size=399 + len(colour)), colour, "valid")
        result = judge(TRUTH, CLEAN + level * CLEAN.std() * noise / noise.std())
        assert result.converged, result.warnings


def test_a_residual_that_is_spread_evenly_is_judged_against_the_quiet_start():
    many_weak_echoes = np.convolve(np.random.default_rng(0).normal(size=400), SURVEY.wavelet.pulse(SURVEY.time[:50]))
    late = replace(SURVEY, wavelet=fwi.Ricker(15.0, delay=0.16))
    observed = ray_sum(TRUTH, late)
    observed[0, 25:] += 0.1 * observed.std() * many_weak_echoes[:375] / many_weak_echoes.std()
    result = judge(TRUTH, observed, late)
    assert not result.converged
    assert "far above the noise before the first arrival" in result.warnings[0]


def test_the_history_ends_at_the_misfit_when_a_layers_own_range_spoils_the_fit():
    result = invert(OBSERVED, fwi.Bounds([1500, (1400, 1600), (1400, 4600), (1400, 4600)], [(30, 2000)] * 3))
    best = result.history.best[np.isfinite(result.history.best)]
    assert (np.diff(best) <= 0).all()
    assert best[-1] == result.misfit
    assert result.misfit == pytest.approx(((result.modelled - result.observed) ** 2).sum() / (OBSERVED**2).sum(), 1e-2)
    assert fwi.plots.convergence(result).lines[0].get_ydata()[-1] == result.misfit


@pytest.mark.slow
def test_a_trend_does_not_determine_the_gain():
    with pytest.warns(fwi.InputWarning, match="gain is not determined"):
        result = invert(OBSERVED, bounds(4), gain="estimate", trend=TRUTH, window=(0.25, 1.3))
    assert "gain is not determined" in result.warnings[0]
    assert result.reach < 1100 + 3200 * (0.65 - TRUTH.travel_time(1100.0)) + 100  # the window ends it


def test_reaching_max_layers_is_among_the_warnings():
    assert any("Raise max_layers" in warning for warning in invert(OBSERVED, bounds("auto", max_layers=3)).warnings)


def test_a_value_may_be_both_on_a_bound_and_unconstrained():
    too_deep = fwi.LayeredModel([1500.0, 2000.0, 2600.0, 4600.0], [250.0, 600.0, 2000.0])
    warnings = judge(too_deep, ray_sum(too_deep, SURVEY)).warnings
    assert "On a bound: velocity_4" in warnings[0]
    assert "Unconstrained by the data: velocity_4" in warnings[1]


@pytest.mark.parametrize("form", [np.ma.asarray, list], ids=["array", "list"])
def test_masked_samples_are_refused_unless_their_trace_is_dropped(form):
    survey = replace(SURVEY, receivers=[20.0, 20.0])
    gappy = np.ma.masked_array(np.vstack([OBSERVED, OBSERVED]))
    gappy[1, 100:120] = np.ma.masked
    with pytest.raises(fwi.InputError, match=r"trace 2, sample 101 .* masked"):
        fwi.Problem(form(gappy), survey, bounds(4))
    assert fwi.Problem(form(gappy), survey, bounds(4), fwi.Reflectivity(), drop=[2]).evaluate(TRUTH) < 2e-4
