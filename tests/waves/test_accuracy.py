"""Both solvers against a sum of rays, with no shift or scale fitted."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from reference import SURVEY, TRUTH, assert_close, error, field_model, field_survey, ray_sum

import jaxfwi as fwi
from jaxfwi.earth.extent import Extent
from jaxfwi.waves.reflectivity import plane

PAPER, DEFAULT, EXACT = fwi.FiniteDifference.paper(), fwi.FiniteDifference(), fwi.Reflectivity()
SOLVERS = pytest.mark.parametrize(
    ("solver", "tolerance"), [(PAPER, 0.015), (DEFAULT, 0.01), (EXACT, 0.001)], ids=["paper", "default", "exact"]
)


def test_the_ray_sum_is_the_formula_for_one_interface():
    def pulse(path):
        lag = SURVEY.time - 0.12 - path / 2
        return lag * np.exp(-((np.pi * 10 * lag) ** 2))

    assert_close(ray_sum(TRUTH, SURVEY)[0], pulse(0.05) + pulse(0.75) / 3, 1e-9)


@SOLVERS
def test_the_papers_model(solver, tolerance):
    assert_close(fwi.simulate(TRUTH, SURVEY, solver), ray_sum(TRUTH, SURVEY), tolerance)


@pytest.mark.parametrize(("solver", "tolerance"), [(DEFAULT, 0.01), (EXACT, 0.001)], ids=["default", "exact"])
@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("sensor", ["pressure", "velocity"])
@pytest.mark.slow
def test_field_models_with_density(solver, tolerance, free_surface, sensor):
    survey = field_survey(receivers=[4.3, 20.0, 412.7, 1033.1], free_surface=free_surface, sensor=sensor)
    models = [field_model(5, np.random.default_rng(seed), density=True) for seed in range(2)]
    batch = jax.tree.map(lambda *arrays: np.stack(arrays), *models)
    for traces, model in zip(fwi.simulate(batch, survey, solver), models, strict=True):
        for found, expected in zip(traces, ray_sum(model, survey), strict=True):
            assert_close(found, expected, tolerance)


def test_the_reflections_of_eight_layers_apart_from_the_direct_wave():
    survey, water = field_survey(), fwi.LayeredModel([1500.0])
    model = field_model(8, np.random.default_rng(5))
    direct = ray_sum(water, survey)
    assert_close(fwi.simulate(model, survey) - direct, ray_sum(model, survey) - direct, 0.01)


@pytest.mark.parametrize(("solver", "tolerance"), [(None, 0.001), (DEFAULT, 0.012)], ids=["none", "differences"])
def test_a_geophone_beside_an_interface(solver, tolerance):
    rng = np.random.default_rng(0)
    model = fwi.LayeredModel([1500, 2500], [depth := rng.uniform(200, 300)], [1000, 2200])
    survey = field_survey(receivers=depth + np.append(0, rng.uniform(-1.5, 1.5, 7)), sensor="velocity")
    for found, expected in zip(fwi.simulate(model, survey, solver), ray_sum(model, survey), strict=True):
        assert_close(found, expected, tolerance)


def test_a_source_below_an_interface():
    model = fwi.LayeredModel([1500, 2500, 2000], [150, 600], [1000, 2300, 2100])
    survey = field_survey(source=333.0, receivers=[40.0, 300.0, 333.0, 700.0])
    for solver, tolerance in [(DEFAULT, 0.01), (EXACT, 0.001)]:
        assert_close(fwi.simulate(model, survey, solver), ray_sum(model, survey), tolerance)


@pytest.mark.parametrize("sensor", ["pressure", "velocity"])
def test_a_receiver_between_the_nodes_of_a_users_grid(sensor):
    model = fwi.LayeredModel([1500, 2500], [301.7], [1000, 2200])
    survey = field_survey(source=61, receivers=[12.5], wavelet=fwi.Ricker(5.0), free_surface=True, sensor=sensor)
    assert_close(fwi.simulate(model, survey, fwi.FiniteDifference(dz=5)), ray_sum(model, survey), 0.04)


@SOLVERS
@pytest.mark.parametrize("start", [-0.0513, 0.0507])
def test_no_lag_when_the_record_starts_off_zero(solver, tolerance, start):
    survey = replace(SURVEY, start=start, dt=0.00237, samples=300)
    assert_close(fwi.simulate(TRUTH, survey, solver), ray_sum(TRUTH, survey), tolerance)


@pytest.mark.parametrize(
    "solvers",
    [
        [fwi.FiniteDifference.paper(nodes=nodes) for nodes in (201, 401)],
        [fwi.FiniteDifference(dt=dt) for dt in (0.002, 0.001)],
    ],
    ids=["depth", "time"],
)
def test_halving_the_step_quarters_the_error(solvers):
    survey = replace(SURVEY, samples=350)
    with jax.enable_x64():
        coarse, fine = (error(fwi.simulate(TRUTH, survey, solver), ray_sum(TRUTH, survey)) for solver in solvers)
    assert 1.7 < np.log2(coarse / fine) < 2.3


@pytest.mark.parametrize(("solver", "echo"), [(PAPER, 0.01), (DEFAULT, 1e-3), (EXACT, 1e-3)])
def test_edges_do_not_echo(solver, echo):
    (trace,) = np.abs(fwi.simulate(fwi.LayeredModel([2.0, 2.0], [0.5]), SURVEY, solver))
    assert trace[SURVEY.time > 0.27].max() < echo * trace.max()


@SOLVERS
def test_reciprocity(solver, tolerance):
    model = fwi.LayeredModel([2.0, 4.0, 3.0], [0.4, 0.6], [1.0, 2.0, 1.5])
    there = fwi.simulate(model, replace(SURVEY, source=0.213, receivers=[0.771]), solver)
    back = fwi.simulate(model, replace(SURVEY, source=0.771, receivers=[0.213]), solver)
    assert_close(back * 1.5, there * 1.0, tolerance / 3)  # the source term is divided by its density


def test_attenuation_follows_the_constant_q_law():
    survey = field_survey(receivers=[300.0, 900.0], samples=512, wavelet=fwi.Ricker(15.0, delay=0.2))
    near, far = np.fft.rfft(
        fwi.simulate(fwi.LayeredModel([2000.0], q=50), survey, fwi.Reflectivity(reference_frequency=15))
    )
    frequency = np.fft.rfftfreq(512, 0.004)
    band = (frequency > 5) & (frequency < 30)
    # Kjartansson's phase velocity and decay, at real frequencies.
    gamma = np.arctan(1 / 50) / np.pi
    phase = 2 * np.pi * frequency[band] * 600 / (2000 * (frequency[band] / 15) ** gamma)
    expected = np.exp(-phase * (1j + np.tan(np.pi * gamma / 2)))
    assert np.abs((far / near)[band] / expected - 1).max() < 0.001


def test_late_arrivals_do_not_wrap_around():
    ringing = fwi.LayeredModel([1500, 6000], [200], [1000, 9000])
    survey = field_survey(source=100, receivers=[150], free_surface=True, samples=200)
    assert_close(fwi.simulate(ringing, survey, EXACT), ray_sum(ringing, survey), 0.001)


@pytest.mark.parametrize("solver", [DEFAULT, EXACT], ids=["default", "exact"])
def test_a_pulse_as_recorded_is_what_the_trace_shows(solver):
    time = 0.002 * np.arange(150)
    shape = np.exp(-(((time - 0.15) / 0.04) ** 2)) * np.cos(60 * time)
    survey = replace(SURVEY, receivers=[0.3], wavelet=fwi.SampledWavelet(shape, 0.002, "pulse"))
    expected = np.pad(shape, (50, 551))  # c/2 = 1, and the wave takes 50 samples
    assert_close(fwi.simulate(fwi.LayeredModel([2.0]), survey, solver)[0], expected, 0.01)


def test_spreading_falls_as_one_over_distance():
    survey = field_survey(receivers=[310.0, 610.0, 1210.0], spreading=True)
    energy = np.linalg.norm(fwi.simulate(fwi.LayeredModel([2000.0]), survey, EXACT), axis=1)
    np.testing.assert_allclose(energy / energy[0], [1, 1 / 2, 1 / 4], rtol=0.03)


def test_an_ormsby_wavelet_has_a_trapezoid_spectrum():
    amplitude = np.abs(np.fft.rfft(fwi.Ormsby((5, 10, 40, 50)).source(0.002 * np.arange(2000))))
    trapezoid = np.interp(np.fft.rfftfreq(2000, 0.002), [5, 10, 40, 50], [0, 1, 1, 0])
    assert error(amplitude / amplitude[100], trapezoid) < 0.02


@pytest.mark.parametrize("q", [False, True])
@pytest.mark.slow
def test_the_quick_sweep_for_surface_receivers_holds_wherever_they_lie(q):
    """It is chosen by the bounds, but `evaluate` takes models outside them too."""
    rng = np.random.default_rng(q)
    survey = field_survey(source=50.0, receivers=[5.0, 90.0], free_surface=True, sensor="velocity" if q else "pressure")
    kernel = plane.lay_out(EXACT, survey, Extent.of(fwi.LayeredModel([1500, 2000], [100])))
    assert kernel.shallow
    depths = np.sort(rng.uniform(1, rng.choice([100, 300, 1500], (8, 1)), (8, 5)))
    velocity, quality = rng.uniform(1400, 4000, (8, 6)), rng.uniform(10, 100, (8, 6)) if q else None
    velocity[0], velocity[1, 3:] = 2000, 2500  # a uniform medium, and layers that only pad
    models = fwi.LayeredModel(velocity, depths, q=quality)
    for quick, general in zip(jax.jit(kernel.fast)(models), jax.jit(jax.vmap(kernel.plain))(models), strict=True):
        assert_close(quick, general, 1e-3)
