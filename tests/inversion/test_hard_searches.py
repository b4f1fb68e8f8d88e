"""Searches in which one greedy path goes wrong, and a sample of the whole space of problems."""

import numpy as np
import pytest

import jaxfwi as fwi
from experiments.support.problem_generator import Kind, draw

EXACT = fwi.Reflectivity()
VSP = fwi.Survey(5, np.arange(50, 650, 50.0), fwi.Ricker(25), dt=0.002, samples=300)


@pytest.mark.slow
def test_a_vsp_with_a_range_for_each_layer():
    truth = fwi.LayeredModel([1500, 2500, 3500], [120, 380])
    bounds = fwi.Bounds([(900, 2250), (1500, 3750), (2100, 5250)], [(60, 200), (250, 550)])
    problem = fwi.Problem(fwi.simulate(truth, VSP, EXACT), VSP, bounds, EXACT)
    for seed in range(2):
        result = fwi.invert(problem, seed=seed)
        assert result.model.velocity == pytest.approx(truth.velocity, rel=1e-3)
        assert result.model.interfaces == pytest.approx(truth.interfaces, rel=1e-3)
        assert result.converged and not result.warnings


@pytest.mark.slow
def test_random_four_layer_vsps():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        truth = fwi.LayeredModel(rng.uniform(1400, 4500, 4), np.sort(rng.uniform(60, 580, 3)))
        clean = fwi.simulate(truth, VSP, EXACT)
        noise = 0.01 * clean.std() * rng.normal(size=clean.shape)
        problem = fwi.Problem(clean + noise, VSP, fwi.Bounds.uniform(4, (1000, 6000), (20, 620)), EXACT)
        assert fwi.invert(problem, seed=seed).misfit < 1.05 * (noise**2).sum() / (clean**2).sum(), seed


@pytest.mark.slow
def test_a_ringing_pulse_of_unknown_gain():
    pulse = fwi.SampledWavelet(np.sin(2 * np.pi * 0.16 * np.arange(40)) * np.hanning(40), 8e-8, "pulse")
    density = [1000, 1400, 7800, 1000]
    truth = fwi.LayeredModel([1480, 2300, 5900, 1480], [0.05, 0.07, 0.11], density)
    survey = fwi.Survey(0.0, [0.0], pulse, 8e-8, 1000, start=5e-5)
    bounds = fwi.Bounds([1480, (1500, 4000), (3000, 8000), 1480], [(0.04, 0.06), (0.06, 0.09), (0.09, 0.14)], density)
    problem = fwi.Problem(3 * fwi.simulate(truth, survey, EXACT), survey, bounds, EXACT, gain="estimate")
    result = fwi.invert(problem, seed=0)
    assert result.misfit < 1e-6
    assert result.gain == pytest.approx(3, rel=0.01)
    assert not result.warnings  # the record omits the direct wave, but strong multiples give the gain


@pytest.mark.parametrize(
    "kind",
    [Kind("surface", "gain", True, True), Kind("vsp", "nothing", False, False), Kind("buried", "wavelet", True, False)],
    ids=lambda kind: kind.geometry,
)
@pytest.mark.slow
def test_random_problems(kind):
    for seed in range(2):
        case = draw(seed, kind)
        result = fwi.invert(case.problem, seed=seed)
        assert case.fits_as_well(result.misfit), case.labels
        assert result.converged, case.labels


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [30257, 30116, 32131],
    ids=["a multiple taken for a primary", "an interface that hardly shows", "silent receivers"],
)
def test_problems_that_need_a_rescue(seed):
    case = draw(seed)
    assert case.fits_as_well(fwi.invert(case.problem, seed=0).misfit)
