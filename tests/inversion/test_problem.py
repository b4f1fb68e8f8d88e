"""Conditioning and misfits, each against NumPy or SciPy."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from reference import ray_sum
from scipy import signal

import jaxfwi as fwi

MODEL = fwi.LayeredModel([2000.0, 3000.0], [300.0])
OTHER = fwi.LayeredModel([2050.0, 2700.0], [320.0])
SURVEY = fwi.Survey(10.0, [100.0, 250.0, 400.0], fwi.Ricker(20.0, delay=0.15), dt=0.002, samples=400)
BOUNDS = fwi.Bounds([(1500, 2500), (2000, 4000)], [(200, 380)])
OBSERVED, MODELLED = ray_sum(MODEL, SURVEY), ray_sum(OTHER, SURVEY)


def problem(observed=OBSERVED, survey=SURVEY, bounds=BOUNDS, **options):
    return fwi.Problem(observed, survey, bounds, fwi.Reflectivity(), **options)


def l2(modelled, observed):
    return ((modelled - observed) ** 2).sum() / (observed**2).sum()


def unit(traces):
    return traces / np.linalg.norm(traces, axis=1, keepdims=True)


def envelope(traces):
    return np.abs(signal.hilbert(traces, 800))[:, :400]


def largest(modelled, observed):
    return float(np.max(np.abs(modelled - observed)) / np.abs(observed).max())


def band_passed(traces):
    for corner, kind in [(15, "highpass"), (30, "lowpass")]:
        traces = signal.sosfiltfilt(signal.butter(4, corner, kind, fs=500, output="sos"), traces)
    return traces


WEIGHTS = np.array([[1.0], [0.5], [3.0]])
GAIN = (MODELLED * OBSERVED).sum() / (MODELLED**2).sum()
EXPECTED = {
    "l2": ({}, l2(MODELLED, OBSERVED)),
    "l1": ({"misfit": "l1"}, np.abs(MODELLED - OBSERVED).sum() / np.abs(OBSERVED).sum()),
    "envelope": ({"misfit": "envelope"}, l2(envelope(MODELLED), envelope(OBSERVED))),
    "correlation": ({"misfit": "correlation"}, 1 - (unit(MODELLED) * unit(OBSERVED)).sum(axis=1).mean()),
    "own": ({"misfit": largest}, largest(MODELLED, OBSERVED)),
    "normalize": ({"normalize": "trace"}, l2(unit(MODELLED), unit(OBSERVED))),
    "weights": ({"weights": WEIGHTS[:, 0]}, l2(MODELLED * WEIGHTS, OBSERVED * WEIGHTS)),
    "selection": ({"traces": (2, 3), "drop": [2]}, l2(MODELLED[2], OBSERVED[2])),
    "known gain": ({"observed": -5 * OBSERVED, "gain": -5}, l2(MODELLED, OBSERVED)),
    "unknown gain": ({"observed": -5 * OBSERVED, "gain": "estimate"}, l2(GAIN * MODELLED, OBSERVED)),
    "transposed": ({"observed": OBSERVED.T}, l2(MODELLED, OBSERVED)),
    "band": ({"band": (15, 30)}, l2(band_passed(MODELLED), band_passed(OBSERVED))),
    "window": ({"window": (0.32, 0.7), "traces": (1, 1)}, l2(MODELLED[0, 160:], OBSERVED[0, 160:])),
}


@pytest.mark.parametrize(("options", "expected"), EXPECTED.values(), ids=EXPECTED)
def test_the_misfit(options, expected):
    assert problem(**options).evaluate(OTHER) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_a_dead_trace_is_named_and_an_unreached_receiver_leaves_the_gradient_finite():
    survey = replace(SURVEY, receivers=[100.0, 250.0, 5000.0])
    observed = OBSERVED * [[1], [0], [1]]
    with pytest.warns(fwi.InputWarning, match="dead traces are left out: trace 2"):
        unreached = fwi.Problem(observed, survey, BOUNDS, normalize="trace")
    value, gradient = jax.value_and_grad(unreached.evaluate)(OTHER)
    assert 0.4 < value < 2
    assert np.isfinite(np.append(gradient.velocity, gradient.interfaces)).all()
    assert gradient.velocity[0] != 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": fwi.Bounds(BOUNDS.velocity, [(0.2, 0.38)])}, "Are depths in km"),
        ({"bounds": replace(BOUNDS, density=[1.0, "gardner"])}, "g/cm³"),
        ({"traces": (1, 1), "window": (0.32, 0.7), "gain": "estimate"}, "omits the direct wave"),
        ({"traces": (1, 1), "window": (0.32, 0.7), "normalize": "trace"}, "omits the direct wave"),
    ],
)
def test_doubtful_set_ups_are_warned_of(options, message):
    with pytest.warns(fwi.InputWarning, match=message):
        problem(**options)


def test_depths_that_differ_from_the_files_are_warned_of(tmp_path):
    fwi.write_traces(tmp_path / "shot.sgy", OBSERVED, SURVEY.dt, receivers=[100, 250, 440])
    with pytest.warns(fwi.InputWarning, match="trace 3 at 440.*400"):
        problem(fwi.read_traces(tmp_path / "shot.sgy"))


def test_an_estimated_gain_is_reported():
    result = fwi.invert(problem(-5 * OBSERVED, gain="estimate"), "anms", start=MODEL, simplex_iterations=0)
    assert result.gain == pytest.approx(-5, rel=1e-3)
    assert "gain is -5" in repr(result)


def test_a_trend_favours_models_near_it():
    plain, guided = problem(), problem(trend=MODEL)
    assert guided.evaluate(OTHER) > 1.2 * plain.evaluate(OTHER)
    assert problem(trend=OTHER).evaluate(OTHER) == pytest.approx(plain.evaluate(OTHER), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": fwi.Bounds([(1.5, 2.5), (2, 4)], [(200, 380)])}, r"grid of [\d,]+ nodes.*km/s"),
        ({"survey": replace(SURVEY, dt=2.0)}, r"grid of [\d,]+ time steps. Is it in ms"),
        ({"observed": OBSERVED[:2]}, r"\(2, 400\), but the survey has 3 receivers"),
        ({"observed": OBSERVED * [[1], [np.nan], [1]]}, "trace 2, sample 1 is not finite"),
        ({"observed": 0 * OBSERVED}, "no trace that is left holds a signal"),
        ({"band": (8, 300)}, "above 250 Hz"),
        ({"band": (50, 8)}, "low < high"),
        ({"drop": [4]}, "numbered 1 to 3"),
        ({"window": (300, 700)}, "Give it in s"),
        ({"weights": [1, 2]}, "expected 3 numbers"),
        ({"misfit": "l3"}, "Choose from"),
        ({"misfit": lambda modelled, observed: modelled - observed}, "must return one number"),
        ({"trend": "well.las"}, "fwi.read_log"),
        ({"survey": replace(SURVEY, wavelet="estimate"), "traces": (1, 1), "window": (0.32, 0.7)}, "the direct wave"),
        ({"trend": [2000, 3000]}, "trend: expected"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fwi.InputError, match=message):
        problem(**options)
