"""A kind of data that the package has never heard of gets all that traces do, from this one file."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from reference import field_survey

import jaxfwi as fwi
from jaxfwi.objective.evidence import Evidence
from jaxfwi.objective.residuals import Residuals


@dataclass
class Checkshots(Evidence):
    """One-way vertical times to some depths."""

    depths: np.ndarray
    times: np.ndarray
    name = "the checkshots"
    period = 0.06

    @property
    def size(self):
        return len(self.depths)

    def residuals(self, models):
        return Residuals.of((models.travel_time(self.depths) - self.times) / np.linalg.norm(self.times))

    def horizon(self, model):
        return self.depths.max()


SURVEY, DEPTHS, ERROR = field_survey(), np.linspace(25, 1200, 48), 1e-3
TRUTH = fwi.LayeredModel([1800.0, 2500.0, 3400.0], [350.0, 800.0])


def checkshots(truth=TRUTH, seed=0):
    return Checkshots(DEPTHS, truth.travel_time(DEPTHS) + ERROR * np.random.default_rng(seed).normal(size=48))


def bounds(layers="auto"):
    return fwi.Bounds.uniform(layers, (1400, 4600), (30, 1500), max_layers=8)


def alone(layers="auto", seed=0):
    return fwi.Problem(bounds=bounds(layers), _evidence=[checkshots(seed=seed)])


def with_a_trace(evidence, layers="auto"):
    """Of unknown gain, so that it gives times and contrasts, and says less of the velocities."""
    trace = fwi.simulate(TRUTH, SURVEY, fwi.Reflectivity())
    trace = trace + 0.02 * trace.std() * np.random.default_rng(0).normal(size=trace.shape)
    return fwi.Problem(-3 * trace, SURVEY, bounds(layers), fwi.Reflectivity(), gain="estimate", _evidence=evidence)


@pytest.mark.parametrize("seed", range(3))
def test_growth_finds_the_layers_and_how_deep_they_are_seen(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 5)
    edges = np.linspace(0, 1200, count + 1)[1:-1] + rng.uniform(-50, 50, count - 1)
    truth = fwi.LayeredModel(1500 * np.cumprod(rng.uniform(1.2, 1.3, count)), edges)
    result = fwi.invert(fwi.Problem(bounds=bounds(), _evidence=[checkshots(truth, seed)]), seed=seed)
    assert result.converged and not result.warnings
    assert result.model.velocity == pytest.approx(truth.velocity, rel=0.05)
    assert result.reach == pytest.approx(1200)


@pytest.mark.slow
def test_its_intervals_hold_the_truth_as_often_as_they_should():
    true, held = np.append(TRUTH.velocity, TRUTH.interfaces), []
    for seed in range(30):
        found = fwi.invert(alone(3, seed), start=TRUTH, seed=0).parameters
        held.append((found.low <= true) & (true <= found.high))
    assert 0.8 < np.mean(held) < 0.98


def test_sampling_agrees_with_the_intervals():
    result = fwi.invert(problem := alone(3), seed=0)
    posterior = fwi.sample(problem, result, seed=0, searches=1)
    assert posterior.converged and posterior.layers == "given"
    assert posterior.draws.velocity_2.std() == pytest.approx(result.parameters["std"].velocity_2, rel=0.25)


@pytest.mark.filterwarnings("ignore:Sampling has NOT converged")
def test_open_layers_hold_the_average():
    low, _, high = fwi.sample(alone(), TRUTH, seed=0, searches=1, draws=32).average(1000)
    assert 0.98 * low < TRUTH.average(1000) < 1.02 * high < 1.05 * low


def test_data_whose_sensitivity_only_fades_get_a_reach_too():
    class Fading(Checkshots):
        period = 0.15

        def horizon(self, model):
            return np.inf

    result = fwi.invert(fwi.Problem(bounds=bounds(), _evidence=[Fading(DEPTHS, checkshots().times)]), seed=0)
    assert result.converged and 1100 < result.reach < 1500


def test_a_line_is_not_resumed_over_other_evidence(tmp_path):
    class Plain(Evidence):
        name, size, period, residuals, horizon = "the times", 48, 0.06, Checkshots.residuals, Checkshots.horizon

        def __init__(self, seed):
            self.depths, self.times = DEPTHS, checkshots(seed=seed).times

    fwi.invert_line([fwi.Problem(bounds=bounds(1), _evidence=[Plain(0)])], out=tmp_path)
    with pytest.raises(fwi.InputError, match="different"):
        fwi.invert_line([fwi.Problem(bounds=bounds(1), _evidence=[Plain(1)])], out=tmp_path)


def test_too_few_layers_fail_the_verdict():
    result = fwi.invert(alone(1), seed=0)
    assert not result.converged and "checkshots is systematic" in result.message


@pytest.mark.parametrize("method", ["pso-kmeans-anms", "lbfgs"])
def test_any_method_runs_on_it_and_the_result_is_saved_and_drawn(method, tmp_path):
    result = fwi.invert(pickle.loads(pickle.dumps(alone(1))), method, seed=0)
    assert result.model.velocity == pytest.approx(fwi.invert(alone(1), seed=0).model.velocity, rel=0.02)
    result.save(tmp_path / "result.nc")
    assert repr(fwi.load(tmp_path)) == repr(result)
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
def test_the_joint_gradient_is_that_of_the_joint_misfit():
    problem, start = with_a_trace([checkshots()], layers=3), replace(TRUTH, interfaces=[352.0, 796.0])
    result = fwi.invert(problem, "lbfgs", start=start, learning_rate=1e-3)
    assert result.misfit < 1.05 * problem.evaluate(TRUTH)


def test_checkshots_from_other_ground_than_the_trace_are_found_out():
    result = fwi.invert(with_a_trace([checkshots(replace(TRUTH, velocity=[2400.0, 1900.0, 3400.0]))], 3), seed=0)
    assert not result.converged and "the checkshots" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "there are no data"),
        ({"_evidence": [checkshots()], "band": (5, 20)}, "band: applies only to traces"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.Problem(bounds=bounds(), **arguments)
