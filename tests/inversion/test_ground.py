"""Hammer records with the faults of the field: the answer is right, or says that it is not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from made_up_waves import DT, TIME, falling, wave

import jaxfwi as fwi
from jaxfwi.inversion.problem import posed
from jaxfwi.inversion.verdict import VerdictOnLayers
from jaxfwi.objective.findings import in_words
from jaxfwi.plots.report import page
from jaxfwi.studies.line import summary_of

pytestmark = pytest.mark.slow

SHEAR = "shear_velocity"
OFFSETS = 6 + 2.0 * np.arange(24)
SOLVER = fwi.Reflectivity(reference_frequency=20.0)
SPREAD = fwi.Survey(
    0, 0, fwi.Ricker(25, 0.1), DT, len(TIME), True, offsets=OFFSETS, source_type="force", sensor="velocity"
)
HEADLINES = ("Vs30 is", "The data see", "The site class is")


def soil(shear, interfaces, q=25):
    return fwi.LayeredModel(2 * np.array(shear), interfaces, 1800, q, shear_velocity=shear)


def recorded(truth, seed=0):
    traces = np.asarray(fwi.simulate(truth, SPREAD, SOLVER), float)
    return traces + 0.1 * traces[-1].std() * np.random.default_rng(seed).normal(size=traces.shape)


def problem_of(traces, layers="auto", **ranges):
    ranges = {SHEAR: (70, 800), "poisson": (0.2, 0.495), "depth": (0.4, 20), "density": 1800, "q": (5, 100)} | ranges
    bounds, survey = fwi.Bounds.uniform(layers, **ranges), replace(SPREAD, wavelet="estimate")
    return fwi.Problem(traces, survey, bounds, SOLVER, band=(8, 50), normalize="trace")


def warnings_on(problem, model, rivals=()):
    return " ".join(in_words(VerdictOnLayers(posed(problem), model, rivals).findings))


def assert_right(result, truth):
    depths = result.reach * np.array([0.5, 1])
    assert result.converged and result.reach > 4
    assert result.model.average(depths, SHEAR) == pytest.approx(truth.average(depths, SHEAR), rel=0.04)


THREE = soil([160.0, 250.0, 400.0], [3, 9])


@pytest.mark.parametrize("seed", range(2))
def test_a_burst_before_the_waves_and_a_reversed_channel_do_no_harm(seed):
    rng, traces = np.random.default_rng(seed), recorded(THREE, seed)
    burst = np.sin(2 * np.pi * 14 * TIME + rng.uniform(0, 6, (6, 1))) * np.exp(-(((TIME - 0.08) / 0.06) ** 2))
    traces[-6:] += 1.5 * np.abs(traces[-1]).max() * burst
    traces[turned := rng.integers(16)] *= -1
    with pytest.warns(fwi.InputWarning, match=f"trace {turned + 1} is of opposite sign"):
        problem = problem_of(traces)
    assert_right(fwi.invert(problem, seed=seed), THREE)


def test_growth_does_not_stall_on_a_thin_soft_top_over_lossy_soil():
    truth = soil([110.0, 220.0, 370.0, 290.0], [0.7, 3.5, 11.5], q=7)
    problem = problem_of(recorded(truth))
    result = fwi.invert(problem, seed=0)
    assert result.model.layers > 1 and result.misfit < 1.5 * problem.evaluate(truth)


def test_a_slab_on_soil_is_fitted_or_warned_of():
    truth = soil([1500.0, 130.0, 260.0], [0.2, 6])
    problem = problem_of(recorded(truth), shear_velocity=(80, 2000), depth=(0.1, 20))
    result = fwi.invert(problem, seed=0)
    assert result.misfit < 1.5 * problem.evaluate(truth) or result.warnings


def test_a_model_that_takes_a_fast_wave_for_the_fundamental_fails_the_verdict():
    fast = soil([480.0], [])
    traces = recorded(fast)
    traces += 0.5 * np.abs(traces).max() * wave(OFFSETS, falling(150, 200), blow=0.1)
    assert "slower than any of the model's" in warnings_on(problem_of(traces), fast)


def test_a_strong_wave_too_slow_to_make_a_ridge_fails_a_fast_model():
    fast = soil([480.0], [])
    traces, late = recorded(fast), TIME - 0.1 - OFFSETS[:, None] / 35
    slow = 3 * np.abs(traces).max(axis=1, keepdims=True) * np.sin(2 * np.pi * 18 * late) * np.exp(-((late / 0.06) ** 2))
    assert "far too slowly for the model" in warnings_on(problem_of(traces + slow), fast)
    assert "far too slowly" not in warnings_on(problem_of(traces), fast)


def test_a_rival_that_fits_as_well_with_other_velocities_fails_the_verdict():
    problem, wrong = problem_of(recorded(THREE)), soil([185.0, 290.0, 460.0], [3, 9])
    assert "Do not trust it" not in warnings_on(problem, THREE, [wrong])
    assert "Separate starts" in warnings_on(problem, wrong, [THREE])


def test_a_fit_that_fails_shows_no_headline_figures_and_nor_do_its_sample_and_its_line():
    problem = problem_of(recorded(THREE), layers=2, shear_velocity=(330, 800))
    result = fwi.invert(problem, seed=0)
    assert not result.converged and "Do not trust it" in result.message and result.site is None
    with pytest.warns(RuntimeWarning, match="Do not trust it"):
        posterior = fwi.sample(problem, result, seed=0, draws=16, searches=1, layers="open")
    section = fwi.invert_line([problem], positions=[0], seed=0)
    assert not posterior.converged and "not trusted" in repr(section)
    assert not section.to_dataframe().within_reach.any()
    for text in (repr(result), repr(posterior), page(result, posterior=posterior)):
        assert not any(words in text for words in (*HEADLINES, "Findings"))
    assert {"reach", "site"} <= set(summary_of(result))


def test_a_record_whose_far_half_is_on_other_ground_is_retried_without_it_unless_there_is_a_budget():
    far = recorded(soil([95.0, 110.0, 130.0], [3, 9]))
    problem = problem_of(np.where(OFFSETS[:, None] > 29, far, recorded(THREE)))
    budgeted, result = (fwi.invert(problem, seed=0, max_evaluations=most) for most in (10**6, None))
    assert not budgeted.converged and "discarded" not in budgeted.phases
    assert_right(result, THREE)
    assert result.findings[0].code == "retried" and "out to 28 m" in result.warnings[0] and len(result.offsets) == 12
    assert result.phases["discarded"].evaluations == budgeted.evaluations < result.evaluations
    assert "out to 28 m" in page(result)
    posterior = fwi.sample(problem, result, seed=0, searches=1, draws=1000)
    assert posterior.average(5, SHEAR).to_numpy() == pytest.approx(result.average(5, SHEAR), rel=0.02)


def test_the_report_leads_with_vs30_the_classes_and_the_verdict():
    result = fwi.invert(problem_of(recorded(THREE)), seed=0)
    assert_right(result, THREE)
    assert result.site.low < THREE.average(30, SHEAR) < result.site.high
    text = page(replace(result, settings=result.settings | {"project": "<Pier 4>"}))
    parts = "&lt;Pier 4&gt;", "Vs30 (m/s)", "ASCE 7-22", "Converged.", "ridge to", "A plan of", "was assumed", "Details"
    order = [text.index(words) for words in parts]
    assert order == sorted(order) and "EN 1998-1:2004" in text
    assert json.loads(json.dumps(summary_of(result)["site"]))["eurocode_8"] == list(result.site.eurocode_8)


def test_q_on_its_bound_is_named():
    result = fwi.invert(problem_of(recorded(soil([160.0, 300.0], [4], q=6)), layers=2, q=(20, 100)), seed=0)
    assert any(warning.startswith("On a bound") and "q_1" in warning for warning in result.warnings)


def test_increasing_is_named_with_the_depth_where_it_binds():
    problem = problem_of(recorded(soil([220.0, 130.0, 350.0], [3, 8])))
    ranges = {SHEAR: [(100, 450)] * 3, "poisson": 1 / 3, "interfaces": [(1, 5), (5, 12)], "density": 1800, "q": 25}
    result = fwi.invert(replace(problem, bounds=fwi.Bounds(**ranges, increasing=True)), seed=0)
    (warning,) = (text for text in result.warnings if text.startswith("increasing"))
    assert 1 <= float(warning.split("about ")[1].split()[0]) <= 5


def test_waves_along_the_sea_floor_give_its_shear_velocity():
    rng = np.random.default_rng(0)
    floor, shear = rng.uniform(5, 20), [0, rng.uniform(110, 160), rng.uniform(240, 320)]
    fixed = {"density": [1000, 1800, 1800], "q": [1000, 30, 30]}
    truth = fwi.LayeredModel([1500, 1550, 1700], [floor, floor + 5], **fixed, shear_velocity=shear)
    survey = fwi.Survey(floor - 1, floor, fwi.Ricker(12), 0.004, 300, True, offsets=1.5 * OFFSETS, sensor="velocity")
    ranges = {"velocity": [1500, (1500, 2000), (1500, 2000)], SHEAR: [0, (70, 600), (70, 600)]}
    bounds = fwi.Bounds(**ranges, interfaces=[floor, (floor + 1, floor + 20)], **fixed)
    result = fwi.invert(
        fwi.Problem(fwi.simulate(truth, survey), survey, bounds, band=(4, 25), normalize="trace"), seed=0
    )
    assert result.converged, result
    assert result.model.shear_velocity == pytest.approx(shear, rel=0.03)
