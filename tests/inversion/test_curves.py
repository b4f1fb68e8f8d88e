"""Picked curves as evidence, alone and with a hammer record."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxfwi as fwi
from experiments.support.soils import random_record
from jaxfwi.inversion.problem import data_term_of
from jaxfwi.objective.curves.term import Curves
from jaxfwi.plots.report import page

SHEAR, FREQUENCY = "shear_velocity", np.geomspace(3, 45, 24)


def ground(shear=(160.0, 280, 600), depths=(4.0, 22)):
    return fwi.LayeredModel(2 * np.array(shear), depths, 1800, 30, shear_velocity=shear)


def bounds(layers="auto"):
    return fwi.Bounds.uniform(
        layers, shear_velocity=(80, 1200), poisson=1 / 3, depth=(1, 80), density=1800, max_layers=8
    )


def picked(truth, seed=0, noise=0.02, frequency=FREQUENCY, **kind):
    exact = (fwi.group_velocity if kind.pop("group", 0) else fwi.phase_velocity)(truth, frequency, **kind)
    there = np.isfinite(exact)
    found = exact * (1 + noise * np.random.default_rng(seed).normal(size=len(exact)))
    return fwi.Curve(frequency[there], found[there], 0.02 * exact[there], **kind)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_curves_alone_give_a_measured_vs30(seed, tmp_path):
    rng = np.random.default_rng(seed)
    truth = ground(rng.uniform(130, 200) * np.array([1, 1.6, 3]), rng.uniform([3, 15], [7, 28]))
    result = fwi.invert(fwi.Problem(bounds=bounds(), curves=[picked(truth, seed)]), seed=seed)
    assert result.converged and not result.site.extrapolated
    assert result.site.vs30 == pytest.approx(truth.average(30, SHEAR), rel=0.05)
    result.save(tmp_path / "result.nc")
    loaded = fwi.load(tmp_path)
    assert repr(loaded) == repr(result) and repr(loaded.curves) == repr(result.curves)
    assert loaded.modelled_curves[0] == pytest.approx(fwi.phase_velocity(result.model, FREQUENCY), rel=1e-5)
    assert seed or "standard deviations (RMS)" in page(loaded)


@pytest.mark.slow
def test_intervals_follow_the_stated_errors_though_the_picks_are_smooth():
    def deviation(curve):
        result = fwi.invert(fwi.Problem(bounds=bounds(3), curves=curve), start=ground(), seed=0)
        assert result.model.shear_velocity == pytest.approx(ground().shear_velocity, rel=0.01)
        return result.parameters["std"].shear_velocity_2

    smooth = picked(ground(), noise=0)
    assert deviation(replace(smooth, error=2 * smooth.error)) / deviation(smooth) == pytest.approx(2, rel=0.15)
    assert 2 < deviation(smooth) < 15


def test_resampling_a_curve_adds_no_information():
    def independent(count, noise):
        curve = picked(ground(), noise=noise, frequency=np.geomspace(3, 45, count))
        return data_term_of(fwi.Problem(bounds=bounds(), curves=curve)).likelihood.independent

    assert independent(200, 0.02) > 150 and independent(24, 0) == pytest.approx(independent(500, 0), rel=0.1)


def test_sampling_holds_the_truth():
    problem = fwi.Problem(bounds=bounds(3), curves=picked(ground()))
    posterior = fwi.sample(problem, seed=0, searches=1)
    low, _, high = posterior.average(30, SHEAR, level=0.99)
    assert posterior.converged and low < ground().average(30, SHEAR) < high < 1.1 * low


@pytest.mark.slow
def test_several_modes_and_waves_and_a_pick_below_its_cut_off():
    curves = [picked(ground()), picked(ground(), 1, mode=1), picked(ground(), 2, wave="love")]
    problem = fwi.Problem(bounds=bounds(3), curves=curves)
    result = fwi.invert(pickle.loads(pickle.dumps(problem)), seed=0)
    assert result.converged and result.model.shear_velocity == pytest.approx(ground().shear_velocity, rel=0.05)
    # This pick is as fast as the half-space, so only the mode's absence can count against the truth.
    absent = replace(problem, curves=[*curves, fwi.Curve([1.0], [600], 12, mode=1)])
    assert absent.evaluate(ground()) > 1.05 * problem.evaluate(ground())
    result = fwi.invert(absent, start=ground(), seed=0)
    assert not result.converged and "below its cut-off" in " ".join(result.warnings)
    assert "no such mode" in fwi.plots.curves(result).get_legend_handles_labels()[1]


def test_picks_that_jump_to_another_mode_are_found_out():
    first, second = picked(ground()), picked(ground(), mode=1)
    velocity = np.where(
        (FREQUENCY > 20) & (FREQUENCY < 28), np.interp(FREQUENCY, second.frequency, second.velocity), first.velocity
    )
    result = fwi.invert(fwi.Problem(bounds=bounds(4), curves=replace(first, velocity=velocity)), seed=0)
    assert not result.converged and result.site is None


@pytest.mark.slow
def test_swarms_descents_studies_and_jax():
    truth = ground((180.0, 420), (9.0,))
    problem = fwi.Problem(bounds=bounds(2), curves=picked(truth, noise=0))
    study = fwi.study(problem, truth, [fwi.chain("pso-modified", "lbfgs")], runs=3)
    assert study.runs.success.sum() >= 2
    f = problem.objective
    point = f.point(truth) + 0.01
    value, gradient = f.value_and_grad(point)
    assert gradient == pytest.approx([(f(point + h) - f(point - h)) / 2e-4 for h in 1e-4 * np.eye(3)], rel=0.01)
    assert np.append(*jax.value_and_grad(f)(point)) == pytest.approx(np.append(value, gradient), rel=2e-3)


@pytest.mark.slow
def test_a_hammer_and_a_curve_reach_past_30_m_unless_they_disagree():
    truth, wide = (
        ground(),
        fwi.Bounds.uniform(
            "auto", shear_velocity=(90, 900), poisson=(0.2, 0.45), depth=(1, 70), density=1800, q=(10, 100)
        ),
    )
    curve = picked(truth, frequency=np.geomspace(3, 14, 16))
    problem = replace(random_record(truth, np.random.default_rng(0)), bounds=wide, curves=curve)
    result = fwi.invert(problem, seed=0)
    assert result.converged and result.reach > 30 and result.site.vs30 == pytest.approx(truth.average(30, SHEAR), 0.04)
    assert "Curves" in page(result)
    other = fwi.invert(replace(problem, curves=replace(curve, velocity=1.25 * curve.velocity)), seed=0)
    assert not other.converged and "disagree" in " ".join(other.warnings)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fwi.Curve([5, 10], [300, 200], [5, -5]), "error: pick 2"),
        (lambda: fwi.Curve([5, 10], [300], 5), "one value for each"),
        (lambda: fwi.Curve([5, np.nan], [300, 200], 5), "frequency: pick 2"),
        (lambda: fwi.Curve([5], [5], 300), "swapped"),
        (lambda: fwi.Curve([5], [300], 5, mode=-1), "mode"),
        (lambda: fwi.Curve([5], [300], 5, wave="stoneley"), "Choose from"),
        (lambda: fwi.Problem(bounds=bounds(), curves="site.target"), "read_curves"),
        (lambda: fwi.Problem(bounds=bounds(), curves=fwi.Curve([5], [0.3], 0.01)), "m/s"),
        (lambda: fwi.Problem(bounds=fwi.Bounds([(100, 900)]), curves=fwi.Curve([5], [300], 5)), "shear_velocity"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(fwi.InputError, match=words):
        make()


@pytest.mark.parametrize(("q", "said"), [(40, ""), (5, "7% of it comes from a low Q")])
def test_a_vs30_that_rests_on_a_low_q_says_so(q, said):
    """Between 7 and 20 Hz, a Q of 5 raises velocities by (20/7)^(arctan(1/5)/π)."""
    curves, model = Curves([picked(ground())], held=(20.0, 7.0, 60.0)), replace(ground(), q=q)
    found = [one.text for one in curves.review(model, None, None).findings if "low Q" in one.text]
    assert [said in text for text in found] == [True] * bool(said)
