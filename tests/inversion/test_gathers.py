"""Inversions of gathers. They share one hammer spread and one streamer, so that little is compiled."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from reference import error

import jaxfwi as fwi
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.inversion.problem import data_term_of
from jaxfwi.tables import estimate

SHEAR = "shear_velocity"
SOLVER = fwi.Reflectivity(reference_frequency=18.0)
SPREAD = fwi.Survey(
    0, 0, fwi.Ricker(18, delay=0.1), 0.004, 150, True, offsets=np.tile(np.linspace(6, 28, 8), 2),
    source_type="force", sensor="velocity", shots=np.repeat([1, 2], 8),
)  # fmt: skip
STREAMER = fwi.Survey(6, 10, fwi.Ricker(10), 0.008, 130, True, offsets=np.linspace(80, 800, 12))
SEA = fwi.LayeredModel([1500, 1900, 2400], [220, 480])


def soil(shear, interfaces):
    return fwi.LayeredModel(2 * np.array(shear), interfaces, 1800, 30, shear_velocity=shear)


def noisy(traces, level, seed=0):
    return traces + level * traces.std() * np.random.default_rng(seed).normal(size=traces.shape)


def land(first, second=None, layers="auto", noise=0.05, **options):
    """Two blows that differ in time, strength and polarity; the second may be over other ground."""
    traces = fwi.simulate(first, SPREAD, SOLVER)
    traces[8:] = -3 * np.roll(fwi.simulate(second or first, SPREAD, SOLVER)[8:], 4, axis=1)
    ranges = {SHEAR: (120, 500), "poisson": (0.25, 0.4), "depth": (1, 10), "density": 1800, "q": 30}
    bounds = fwi.Bounds.uniform(layers, max_layers=6, **ranges)
    options = {"band": (8, 35), "normalize": "trace"} | options
    return fwi.Problem(noisy(traces, noise), replace(SPREAD, wavelet="estimate"), bounds, SOLVER, **options)


def marine(survey=STREAMER, layers="auto", scale=1, **options):
    bounds = fwi.Bounds.uniform(layers, (1450, 3000), (100, 700), top_velocity=1500, max_layers=6)
    return fwi.Problem(scale * fwi.simulate(SEA, STREAMER), survey, bounds, **{"band": (5, 16)} | options)


TWO = soil([160.0, 300.0], [4.0])


@pytest.fixture(scope="module")
def hammered():
    return fwi.invert(land(TWO), seed=0)


def test_a_soil_is_found_with_no_wavelet_time_zero_or_count_of_layers(hammered):
    assert hammered.model.shear_velocity == pytest.approx(TWO.shear_velocity, rel=0.02)
    assert hammered.model.interfaces == pytest.approx(TWO.interfaces, rel=0.03)
    assert hammered.converged and not hammered.warnings
    assert hammered.misfit == pytest.approx(hammered.history.best[-1], rel=1e-3)
    assert error(hammered.modelled, hammered.observed) < 0.2


def test_the_ridges_lie_on_the_true_mode_and_are_saved_as_picks(hammered, tmp_path):
    ridge, *_ = hammered.ridges
    true = fwi.phase_velocity(TWO, ridge.frequency, reference_frequency=18)
    assert (ridge.mode, ridge.wave) == (0, "rayleigh") and np.median(abs(ridge.velocity - true) / ridge.error) < 1
    for saved in hammered, hammered.ridges:
        fwi.write_curves(tmp_path / "a.csv", saved)
        read, *_ = fwi.read_curves(tmp_path / "a.csv")
        assert np.array([read.velocity, read.error]) == pytest.approx(np.array([ridge.velocity, ridge.error]))


def test_shots_over_different_ground_widen_the_interval(hammered):
    mixed = fwi.invert(land(TWO, soil([172.0, 320.0], [4.0])), seed=0)
    (low, _, high), (least, _, most) = (result.average(4, SHEAR) for result in (hammered, mixed))
    assert mixed.converged and low < 160 < high and least < 166 < most and most / least - 1 > 1.5 * (high / low - 1)


def test_a_growth_that_is_stopped_early_has_an_answer():
    result = fwi.invert(land(TWO), seed=0, max_evaluations=500)
    assert "Raise max_evaluations" in result.message and result.misfit < 1


def test_the_result_says_how_deep_it_sees_and_that_vs30_is_extrapolated(hammered, tmp_path):
    assert 4 < hammered.reach < 20  # the spread is 28 m long
    site = hammered.site
    assert site.low < site.vs30 < site.high and site.low < TWO.average(30, SHEAR) < site.high
    assert f"Vs30 is {estimate(site.vs30, site.low, site.high)} m/s, extrapolated" in repr(hammered)
    hammered.save(tmp_path / "result.nc")
    loaded = fwi.load(tmp_path)
    assert repr(loaded) == repr(hammered)
    assert (loaded.offsets.tolist(), loaded.shots.tolist()) == (SPREAD.offsets.tolist(), SPREAD.shots.tolist())


@pytest.mark.filterwarnings("ignore:Sampling has NOT converged")
@pytest.mark.slow
def test_a_sample_has_the_reach_of_the_model_that_it_starts_from(hammered):
    posterior = fwi.sample(land(TWO, layers=2), hammered.model, seed=0, searches=1, draws=16, layers="given")
    assert posterior.reach == pytest.approx(hammered.reach)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_random_soils_with_a_reversal_fit_as_well_as_the_truth(seed):
    rng = np.random.default_rng(seed)
    truth = soil(rng.uniform([200, 130, 300], [240, 160, 420]), rng.uniform([1.5, 5], [3, 7]))
    problem = land(truth)
    result = fwi.invert(problem, seed=seed)
    assert result.misfit < 1.5 * problem.evaluate(truth)
    depths = np.linspace(1, result.reach, 10)
    assert result.model.average(depths, SHEAR) == pytest.approx(truth.average(depths, SHEAR), rel=0.03)


@pytest.mark.parametrize("faster", [1.12, 1.7])
@pytest.mark.slow
def test_shots_over_different_ground_are_warned_of(faster):
    result = fwi.invert(land(TWO, soil(faster * TWO.shear_velocity, [4.0]), layers=2), seed=0)
    assert any("Shots disagree" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_range_for_each_layer_holds_and_the_truth_is_found_within_them(seed):
    rng = np.random.default_rng(seed)
    truth = soil(
        rng.permutation([150.0, 230.0, 340.0]) if seed else [150.0, 150.0, 340.0], rng.uniform([1.5, 5], [3, 7])
    )
    shear, depths = (
        v[:, None] * rng.uniform([0.7, 1.05], [0.95, 1.4], (len(v), 2))
        for v in (truth.shear_velocity, truth.interfaces)
    )
    ranges = fwi.Bounds(None, depths, 1800, 30, shear_velocity=shear, poisson=[(0.25, 0.4)] * 3)
    problem = replace(land(truth), bounds=ranges)
    result = fwi.invert(problem, seed=seed)
    assert result.misfit < 1.5 * problem.evaluate(truth)
    assert ((shear[:, 0] <= result.model.shear_velocity) & (result.model.shear_velocity <= shear[:, 1])).all()


@pytest.mark.slow
def test_noise_is_no_answer():
    result = fwi.invert(land(TWO, layers=2, noise=300), seed=0)
    assert not result.converged
    assert "Do not trust it" in result.warnings[0]


@pytest.mark.parametrize("problem", [lambda: land(TWO), lambda: marine()], ids=["spectra", "traces"])
@pytest.mark.slow
def test_derivatives_agree_with_differences(problem):
    problem = problem()
    data_term, model = data_term_of(problem), TWO if problem.bounds.q is not None else SEA

    def moved(*steps):
        return data_term.forward.padded(
            jax.tree.map(lambda x: x * (1 + np.outer(steps, np.cos(np.arange(x.size)))), model)
        )

    ahead, behind = data_term.forward.residuals(moved(6e-4, -6e-4)).data
    assert error(data_term.forward.jacobian(moved(0)[0], moved(NUDGE))[0], (ahead - behind) / 12e-4) < 0.02


@pytest.mark.slow
def test_the_swarm_and_a_study_run_on_a_gather():
    problem = land(TWO, layers=2)
    study = fwi.study(problem, TWO, ["de"], particles=20, runs=1, max_evaluations=800, within=0.25)
    assert study.runs.shear_velocity_1[0] == pytest.approx(160, rel=0.03)


@pytest.mark.slow
def test_a_marine_gather_gives_velocities_with_no_trend():
    result = fwi.invert(marine(), seed=0)
    depths = [100, 300, 400, 550]
    assert result.model.velocity_at(depths) == pytest.approx(SEA.velocity_at(depths), rel=0.01)
    assert not result.warnings


@pytest.mark.slow
def test_the_true_model_fits_under_any_conditioning_and_a_wrong_one_does_not():
    rng, wrong = np.random.default_rng(0), replace(SEA, interfaces=[250, 480])
    for _ in range(5):
        options = {"mute": [(1500, -np.inf, rng.uniform(0, 0.2))], "time_power": rng.uniform(0, 2)}
        options |= {"window": (rng.uniform(0, 0.2), rng.uniform(0.8, 1)), "weights": rng.uniform(0.5, 2, 12)}
        gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-9, 9)
        problem = marine(scale=gain, gain=gain, **options)
        assert problem.evaluate(SEA) < 2e-3 < 0.3 < problem.evaluate(wrong)


@pytest.mark.slow
def test_an_unknown_marine_wavelet_needs_no_direct_wave():
    result = fwi.invert(marine(replace(STREAMER, wavelet="estimate"), 3, scale=-7, mute=[(1500, -np.inf, 0.2)]), seed=0)
    assert result.model.interfaces == pytest.approx(SEA.interfaces, rel=0.02)
    time = np.linspace(0, 0.25, 50)
    assert np.corrcoef(result.wavelet.pulse(time), -STREAMER.wavelet.source(time))[0, 1] > 0.85


@pytest.mark.slow
def test_a_mute_removes_an_air_wave_that_would_spoil_the_fit():
    air = 0.5 * fwi.Ricker(12, delay=0.1).source(STREAMER.time - STREAMER.offsets[:, None] / 900)
    spoilt = replace(marine(), observed=marine().observed + air * np.abs(marine().observed).max())
    assert replace(spoilt, mute=[900]).evaluate(SEA) < spoilt.evaluate(SEA) / 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: marine(offset_range=(900, 1000)), "no trace lies between.*80 to 800"),
        (lambda: marine(offset_range=500), "nearest, farthest"),
        (lambda: marine(mute=[(340, 0.1)]), "each entry a velocity"),
        (lambda: marine(mute=[(1500, -np.inf, np.inf)]), "leave nothing"),
        (lambda: marine(time_power=-1), "time_power"),
        (lambda: marine(replace(STREAMER, wavelet="estimate"), traces=(1, 2)), "explained by any model"),
        (lambda: marine().evaluate(TWO), "must have solids if the bounds do"),
        (lambda: marine().evaluate(replace(SEA, interfaces=[8, 480])), "above the instruments"),
        (lambda: replace(marine(), survey=replace(STREAMER, offsets=None), mute=[340]), "only to a survey with"),
        (lambda: replace(marine(), survey=replace(STREAMER, offsets=None), bounds=land(TWO).bounds), "no shear waves"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fwi.InputError, match=message):
        call()
