"""Whole inversions of the paper's case. They share one shape of problem, so that little is compiled."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pytest
from reference import BOUNDS, SURVEY, TRUTH, assert_recovered, ray_sum

import jaxfwi as fwi
from jaxfwi.tables import supported

HYBRID = "pso-kmeans-anms"
NEAR = fwi.LayeredModel([2.02, 3.5], [0.51])


def test_the_hybrid_finds_the_papers_model_and_accounts_for_both_phases(paper, hybrid):
    assert_recovered(hybrid.model, TRUTH)
    assert list(hybrid.phases) == ["swarm", "simplex"]
    assert hybrid.handover in ("clusters", "spread", "iterations")
    for name, phase in hybrid.phases.items():
        assert phase.evaluations == (hybrid.history.phase == name).sum()
        assert phase.seconds > 0
    assert hybrid.misfit == hybrid.history.values.min() == pytest.approx(paper.evaluate(hybrid.model), rel=1e-2)
    residual = hybrid.observed - hybrid.modelled
    assert (residual**2).sum() / (paper.observed**2).sum() == pytest.approx(hybrid.misfit, rel=1e-2)


def test_the_hybrid_succeeds_more_often_than_classic_pso_at_less_cost(paper):
    summary = fwi.study(paper, TRUTH, [HYBRID, "pso"], runs=30).summary.set_index("method")
    assert summary.success_rate[HYBRID] >= 0.9
    assert summary.evaluations[HYBRID] <= 0.72 * summary.evaluations["pso"]


def test_the_default_method_is_named_in_the_result(paper):
    result = fwi.invert(paper, seed=0)
    assert (result.method, result.solver) == ("grow", "Reflectivity()")
    assert_recovered(result.model, TRUTH, 1e-3)
    with pytest.warns(fwi.InputWarning, match="'grow' has no swarm"):  # an option never changes the method
        assert fwi.invert(paper, particles=10, iterations=2).method == "grow"


@pytest.mark.parametrize("method", [HYBRID, "grow", "lbfgs"])
def test_a_second_inversion_of_the_same_shape_compiles_nothing(paper, compilations, method):
    fwi.invert(paper, method, seed=0)
    other = fwi.Problem(ray_sum(NEAR, SURVEY), SURVEY, fwi.Bounds([(1, 3), (2.5, 6)], [(0.25, 0.8)]))
    with compilations() as compiled:
        fwi.invert(other, method, seed=1)
    assert not compiled


@pytest.mark.parametrize("method", ["adam", "lbfgs", optax.adam(0.005)], ids=["adam", "lbfgs", "optax"])
def test_a_descent_from_nearby_converges_and_counts_its_gradients(paper, method):
    result = fwi.invert(paper, method, start=NEAR, seed=0)
    assert_recovered(result.model, TRUTH)
    assert result.gradient_evaluations == result.evaluations


def test_a_result_can_start_a_descent(paper, hybrid):
    polished = fwi.invert(paper, "lbfgs", start=hybrid)
    assert polished.history.values[0] == pytest.approx(hybrid.misfit, rel=0.02)
    assert polished.misfit < hybrid.misfit


def test_continuation_cures_a_cycle_skip(paper):
    far = fwi.LayeredModel([2.0, 3.5], [0.62])
    assert abs(fwi.invert(paper, "lbfgs", start=far).model.interfaces[0] - 0.5) > 0.05
    assert_recovered(fwi.invert(paper, "lbfgs", start=far, continuation=[1, 3]).model, TRUTH)


def test_jax_can_differentiate_the_misfit(paper):
    slope = jax.grad(paper.evaluate)(NEAR).interfaces[0]
    above, below = (paper.evaluate(replace(NEAR, interfaces=[0.51 + step])) for step in (-2e-4, 2e-4))
    assert slope == pytest.approx((below - above) / 4e-4, rel=0.02)


@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_the_scale_of_the_data_does_not_matter(paper, hybrid, scale):
    survey = replace(SURVEY, wavelet=replace(SURVEY.wavelet, amplitude=scale))
    found = fwi.invert(fwi.Problem(paper.observed * scale, survey, BOUNDS), HYBRID, seed=0)
    assert_recovered(found.model, hybrid.model, 1e-3)


def test_an_ultrasonic_pulse_in_millimetre_layers():
    time, length = 10 / 2e6, 5e-3  # the paper's case at 2 MHz
    speed = length / time
    survey = fwi.Survey(0.1 * length, [0.15 * length], fwi.Ricker(2e6), dt=0.002 * time, samples=751)
    truth = fwi.LayeredModel(TRUTH.velocity * speed, TRUTH.interfaces * length)
    bounds = fwi.Bounds(BOUNDS.velocity * speed, BOUNDS.interfaces * length)
    assert_recovered(fwi.invert(fwi.Problem(ray_sum(truth, survey), survey, bounds), HYBRID, seed=0).model, truth)


@pytest.mark.parametrize("method", [HYBRID, "grow"])
def test_a_truth_outside_the_bounds_is_flagged(paper, method):
    result = fwi.invert(replace(paper, bounds=fwi.Bounds([(1, 3), (2.5, 3.5)], [(0.2, 0.8)])), method, seed=0)
    assert result.model.velocity[1] <= 3.5
    assert result.parameters.on_bound.to_dict() == {"velocity_1": False, "velocity_2": True, "interface_1": False}
    assert "On a bound: velocity_2" in " ".join(result.warnings)


@pytest.mark.parametrize("method", [HYBRID, "grow"])
def test_bounds_that_fix_everything(paper, method):
    result = fwi.invert(replace(paper, bounds=fwi.Bounds([2, 4], [0.5])), method)
    assert result.model.velocity.tolist() == [2, 4]
    assert (result.evaluations, len(result.parameters)) == (1, 0)
    assert result.misfit < 1e-4


def test_a_poor_fit_and_a_contradicted_trend_are_warned_of(paper):
    (warning, *_) = fwi.invert(replace(paper, observed=-paper.observed), HYBRID, seed=0).warnings
    assert "of the data's energy" in warning
    assert "gain='estimate'" in warning
    (warning,) = fwi.invert(replace(paper, trend=fwi.LayeredModel([2, 2.8], [0.5])), seed=0).warnings
    assert "from the trend" in warning


def test_repeats_keep_the_best_and_give_the_spread(paper):
    result = fwi.invert(paper, "anms", seed=0, runs=4)
    assert result.misfit == result.runs.misfit.min()
    assert result.parameters.spread["velocity_2"] == pytest.approx(result.runs.velocity_2.std())
    assert fwi.invert(paper, "anms", seed=result.runs.seed[2]).misfit == result.runs.misfit[2]


@pytest.mark.parametrize("method", [HYBRID, "grow"])
def test_an_interrupt_keeps_the_best_model_so_far(paper, interrupt_after, method):
    interrupt_after(12)
    result = fwi.invert(paper, method, seed=0)
    assert not result.converged
    assert "Interrupted" in result.message
    assert result.misfit == pytest.approx(paper.evaluate(result.model), abs=1e-3)


def test_a_progress_bar_goes_to_standard_error_and_can_be_turned_off(paper, capsys):
    fwi.invert(paper, "pso", iterations=2, progress=False)
    assert capsys.readouterr() == ("", "")
    fwi.invert(paper, "pso", iterations=2, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "pso" in err


def test_a_result_prints_and_converts(hybrid):
    for text in (repr(hybrid), hybrid._repr_html_()):
        assert "velocity (m/s)" in text
        assert supported(*hybrid.parameters.loc["velocity_2", ["value", "low", "high"]])[0] in text
    frame = hybrid.to_dataframe()
    assert (frame.velocity_low <= frame.velocity).all()
    assert hybrid.to_xarray().velocity.values.tolist() == frame.velocity.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "pso-kmeans"}, "Did you mean 'pso-kmeans-anms'"),
        ({"method": "pso", "rebels": 0.1}, "rebels: is an option of"),
        ({"partcles": 10}, "Did you mean 'particles'"),
        ({"start": fwi.LayeredModel([2, 9], [0.5])}, "velocity_2 is outside the bounds"),
        ({"start": fwi.LayeredModel([2])}, "one model of 2 layers"),
        ({"method": "lbfgs", "continuation": [400]}, "outside the data's band"),
        ({"method": optax.lbfgs()}, "line search"),
        ({"particles": 10**6}, "max_particles"),
    ],
)
def test_refusals(paper, arguments, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.invert(paper, **arguments)


def test_a_search_draws_nothing_from_numpys_global_generator(paper):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (fwi.invert(paper, "grow", seed=3) for _ in range(2))
    assert first.model.velocity.tolist() == second.model.velocity.tolist()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_a_vsp_sees_only_as_deep_as_its_receivers_or_the_last_echo_below_them():
    survey = fwi.Survey(5, np.linspace(100, 400, 4), fwi.Ricker(20), 0.002, 500)
    for depth, reach in [(250, (400, 400)), (600, (620, 750))]:
        observed = fwi.simulate(fwi.LayeredModel([2000, 3000], [depth]), survey, fwi.Reflectivity())
        result = fwi.invert(fwi.Problem(observed, survey, fwi.Bounds.uniform(2, (1500, 4000), (50, 800))), seed=0)
        assert reach[0] <= result.reach <= reach[1]
