from dataclasses import replace

import jax
import numpy as np
import pytest
from reference import BOUNDS, SURVEY, TRUTH, ray_sum
from scipy.optimize import curve_fit

import jaxfwi as fwi

CLEAN = ray_sum(TRUTH, SURVEY)


def invert(observed, bounds=BOUNDS, start=TRUTH):
    return fwi.invert(fwi.Problem(observed, SURVEY, bounds), start=start, seed=0)


def test_in_white_noise_the_covariance_is_that_of_scipys_fit_of_the_closed_form():
    def closed_form(_, *p):
        return ray_sum(fwi.LayeredModel(p[:2], p[2:]), SURVEY)[0]

    ours, theirs = [], []
    for seed in range(12):
        observed = CLEAN + 0.05 * CLEAN.std() * np.random.default_rng(seed).normal(size=CLEAN.shape)
        best, covariance = curve_fit(closed_form, None, observed[0], [2, 4, 0.5], epsfcn=1e-10)
        result = invert(observed)
        ours.append(result.parameters["std"])
        theirs.append(deviation := np.sqrt(np.diag(covariance)))
        assert (np.abs(result.parameters.value - best) < 0.2 * deviation).all()
    assert np.mean(ours, axis=0) == pytest.approx(np.mean(theirs, axis=0), rel=0.2)
    assert result.correlation.to_numpy() == pytest.approx(covariance / np.outer(deviation, deviation), abs=0.15)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_band_limited_noise():
    pulse, held = SURVEY.wavelet.pulse(SURVEY.time[:120]), []
    for seed in range(60):
        noise = np.convolve(np.random.default_rng(seed).normal(size=870), pulse / np.linalg.norm(pulse), "valid")
        found = invert(CLEAN + 0.03 * CLEAN.std() * noise).parameters
        held.append((found.low <= [2, 4, 0.5]) & (found.high >= [2, 4, 0.5]))
    assert 0.8 <= np.mean(held) <= 0.98


def test_a_layer_below_the_records_reach_is_unconstrained():
    bounds = fwi.Bounds([(1, 3), (2, 6), (2, 6)], [(0.2, 0.8), (5, 6)])
    result = invert(CLEAN, bounds, start=None)
    assert list(result.parameters.query("unconstrained").index) == ["velocity_3", "interface_2"]
    assert "Unconstrained by the data: velocity_3, interface_2" in result.warnings[-1]


def test_one_surface_trace_cannot_tell_density_from_velocity():
    bounds = replace(BOUNDS, density=[1, (0.5, 2)])
    result = invert(CLEAN, bounds, start=None)
    assert list(result.parameters.query("unconstrained").index) == ["velocity_2", "density_2"]
    assert result.model.velocity[1] * result.model.density[1] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("layers", [3, 8])
@pytest.mark.slow
def test_a_scale_that_the_data_cannot_see_is_within_the_intervals(layers):
    rng = np.random.default_rng(layers)
    truth = fwi.LayeredModel(rng.uniform(1700, 3200, layers), np.cumsum(rng.uniform(100, 150, layers - 1)))
    survey, scaled = fwi.Survey(0, [0], fwi.Ricker(15.0), 0.004, 400), jax.tree.map(lambda x: 1.3 * x, truth)
    bounds, traces = (
        fwi.Bounds.uniform(layers, (1400, 4600), (30, 1500)),
        fwi.simulate(truth, survey, fwi.Reflectivity()),
    )
    traces = traces + 0.01 * traces.std() * rng.normal(size=traces.shape)
    result = fwi.invert(fwi.Problem(traces, survey, bounds, gain="estimate"), start=scaled, seed=0)
    true, found = np.append(truth.velocity, truth.interfaces), result.parameters
    assert ((found.low <= true) & (true <= found.high)).all()
    assert "Unconstrained by the data: velocity_1" in result.warnings[-1]


def test_an_estimated_wavelet_is_the_least_squares_one_despite_a_ghosts_notches():
    """The intervals take it to be so. It can then only lower the residual that the true wavelet leaves."""
    truth = fwi.LayeredModel([1500, 3500, 1900], [250, 650])
    survey = fwi.Survey(10.0, [20.0], fwi.Ricker(15.0), dt=0.004, samples=300, free_surface=True)
    bounds = fwi.Bounds([1500, (1400, 4500), (1400, 4500)], [(100, 400), (400, 900)])
    clean = fwi.simulate(truth, survey, fwi.Reflectivity())
    noise = 0.1 * clean.std() * np.random.default_rng(0).normal(size=clean.shape)
    problem = fwi.Problem(clean + noise, replace(survey, wavelet="estimate"), bounds, fwi.Reflectivity())
    assert 0.75 < problem.evaluate(truth) * ((clean + noise) ** 2).sum() / (noise**2).sum() < 1


def test_a_result_says_what_its_intervals_leave_out():
    assert "exactly these layers" in (text := repr(invert(CLEAN))) and "fwi.sample" in text
