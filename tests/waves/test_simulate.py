"""Batches, gradients, compilation and refusals."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from reference import SURVEY, TRUTH, assert_close, field_survey, ray_sum

import jaxfwi as fwi
from jaxfwi.earth.extent import Extent
from jaxfwi.waves.simulate import kernel_of

PAPER = fwi.FiniteDifference.paper(max_velocity=6)
SOLVERS = pytest.mark.parametrize(
    "solver", [PAPER, fwi.FiniteDifference(), fwi.Reflectivity()], ids=["paper", "default", "exact"]
)


def batch(count, seed=0):
    rng = np.random.default_rng(seed)
    return fwi.LayeredModel(rng.uniform([1.6, 2], [3, 6], (count, 2)), rng.uniform(0.2, 0.8, (count, 1)))


@SOLVERS
def test_a_batch_is_its_models_one_by_one_on_any_number_of_threads(solver):
    models = batch(37)
    with fwi.configure(threads=2):
        traces = fwi.simulate(models, SURVEY, solver)
    assert traces.shape == (37, 1, 751)
    with fwi.configure(threads=1):
        np.testing.assert_array_equal(fwi.simulate(models, SURVEY, solver), traces)
    for i in (0, 36):
        assert_close(fwi.simulate(models[i], SURVEY, solver), traces[i], 1e-3)


@SOLVERS
def test_the_fused_loop_and_the_differentiable_one_agree(solver):
    plain = jax.jit(lambda model: fwi.simulate(model, SURVEY, solver))(batch(3))
    assert_close(fwi.simulate(batch(3), SURVEY, solver), np.asarray(plain), 1e-3)


@SOLVERS
@pytest.mark.slow
def test_gradients_match_differences(solver):
    def misfit(x):
        model = fwi.LayeredModel(x[:2], x[2:3], x[3:])
        return ((fwi.simulate(model, SURVEY, solver) - observed) ** 2).sum()

    with jax.enable_x64():
        observed, x = ray_sum(TRUTH, SURVEY), np.array([2.03, 3.7, 0.4913, 1.0, 1.2])
        gradient = jax.grad(misfit)(x)
        differences = [(misfit(x + step) - misfit(x - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("source", {"start": 0.03}),
        ("pulse", {"sensor": "velocity", "free_surface": True}),
        pytest.param("pulse", {"offsets": 150}, marks=pytest.mark.slow),
    ],
)
def test_traces_are_linear_in_a_traced_wavelet(kind, options):
    """So from zeros, the derivative in any direction is the traces of that direction."""
    direction = fwi.Ricker(20, 0.1).source(0.003 * np.arange(70))

    def traces(values):
        survey = fwi.Survey(10, [30, 200], fwi.SampledWavelet(values, 0.003, kind, -0.02), 0.004, 100, **options)
        return fwi.simulate(fwi.LayeredModel([1500, 2500], [120]), survey, fwi.Reflectivity())

    assert_close(jax.jit(lambda v: jax.jvp(traces, [0 * v], [v])[1])(direction), traces(direction), 2e-3)


def test_inside_jit_a_model_that_would_be_unstable_is_refused():
    traces = jax.jit(lambda model: fwi.simulate(model, SURVEY, PAPER))
    for model in (fwi.LayeredModel([2, 40], [0.5]), fwi.LayeredModel([2, 4], [1.2])):
        with pytest.raises(Exception, match="too fast for max_velocity = 6, or has an interface below"):
            np.asarray(traces(model))


@pytest.mark.parametrize("x64", [False, True])
def test_either_precision_of_input_works_and_the_setting_is_left_alone(x64):
    given = np.float32 if x64 else np.float64
    with jax.enable_x64(x64):
        traces = fwi.simulate(fwi.LayeredModel(np.array([2, 4], given), np.array([0.5], given)), SURVEY)
        assert jax.config.jax_enable_x64 == x64
    assert traces.dtype == (np.float64 if x64 else np.float32)


def test_another_batch_of_another_size_compiles_nothing(compilations):
    with compilations() as first:
        fwi.simulate(batch(5), replace(SURVEY, samples=77), PAPER)
    with compilations() as second:
        fwi.simulate(batch(300, seed=1), replace(SURVEY, samples=77, receivers=[0.2]), PAPER)
    assert first and not second


@pytest.mark.parametrize("solver", [PAPER, fwi.FiniteDifference()], ids=["paper", "default"])
def test_the_time_loop_compiles_to_one_function_that_updates_in_place(solver):
    kernel = kernel_of(solver, SURVEY, Extent.of(batch(8)))
    text = jax.jit(type(kernel).fast).lower(kernel, batch(kernel.tile)).compile().as_text()
    bodies = dict(re.findall(r"^(?:ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))
    tagged = re.findall(r'call\(.*to_apply=%?([\w.-]+).*xla_cpu_small_call="true"', text)
    loops = [name for call in tagged for name in re.findall(r"body=%?([\w.-]+)", bodies[call])]
    assert loops
    loops = [inner for name in loops for inner in re.findall(r"body=%?([\w.-]+)", bodies[name]) or [name]]
    for name in loops:
        copied = [int(size) for size in re.findall(r"f32\[(\d+)\]\S* copy\(", bodies[name])]
        assert max(copied, default=0) < 64, "a wavefield is copied in every step"
    assert any("dynamic-update-slice" in bodies[name] for name in loops)


def test_an_unstable_time_step_is_shortened():
    unstable = fwi.FiniteDifference(dz=0.005, dt=0.002)  # Courant number 1.6
    assert_close(fwi.simulate(TRUTH, SURVEY, unstable), fwi.simulate(TRUTH, SURVEY), 0.03)


def test_coarse_grids_and_samples_are_warned_of_with_the_numbers():
    with pytest.warns(fwi.InputWarning, match=r"dz = 0.02 .* 10.1 nodes per wavelength"):
        fwi.simulate(TRUTH, SURVEY, fwi.FiniteDifference(dz=0.02))
    with pytest.warns(fwi.InputWarning, match="samples up to 12.5 Hz"):
        fwi.simulate(TRUTH, replace(SURVEY, dt=0.04, samples=40))


FIELD = fwi.LayeredModel([1500, 2500], [400])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fwi.simulate(TRUTH, replace(SURVEY, receivers=[1.2]), PAPER), "receiver at depth 1.2 is outside"),
        (lambda: replace(SURVEY, receivers=[-1]), "outside the model"),
        (lambda: replace(SURVEY, source=0, free_surface=True), "radiates nothing"),
        (lambda: replace(SURVEY, receivers=[0], free_surface=True), "records nothing"),
        (lambda: fwi.simulate(fwi.LayeredModel([1.5, 2.5], [400]), field_survey()), "nodes.*km/s"),
        (lambda: fwi.simulate(FIELD, field_survey(dt=4)), "time steps. Is it in ms"),
        (lambda: fwi.simulate(FIELD, field_survey(wavelet=fwi.Ricker(15, delay=80))), "delay in ms"),
        (lambda: fwi.simulate(replace(FIELD, q=50), field_survey(), fwi.FiniteDifference()), "q: finite differences"),
        (lambda: fwi.simulate(FIELD, field_survey(), fwi.FiniteDifference(dz=1e-3)), "max_cell_updates"),
        (lambda: field_survey(samples=10**8), "max_samples"),
        (lambda: fwi.simulate(FIELD, field_survey(wavelet="estimate")), "only in an inversion"),
        (lambda: fwi.FiniteDifference(dz=1, courant=0.95), "unstable"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fwi.InputError, match=message):
        call()


def test_a_limit_can_be_changed(monkeypatch):
    monkeypatch.setenv("JAXFWI_MAX_SAMPLES", "100")
    with pytest.raises(fwi.InputError, match="400 is past the limit max_samples = 100"):
        field_survey()
    with fwi.configure(max_samples=400):
        assert field_survey().samples == 400


def test_a_model_with_q_gets_the_exact_solver_by_default():
    lossy, survey = replace(FIELD, q=50), field_survey()
    assert np.array_equal(fwi.simulate(lossy, survey), fwi.simulate(lossy, survey, fwi.Reflectivity()))


@pytest.mark.parametrize("seed", range(3))
def test_many_long_traces_are_those_of_the_plain_loop(seed):
    """They leave the quick loop in blocks. On the first grid, the receivers lie on nodes."""
    rng = np.random.default_rng(seed)
    receivers = 5.0 * rng.choice(np.arange(8, 100), rng.integers(30, 90)) + (seed == 1) * rng.random()
    wavelet = fwi.Ricker(15.0, amplitude=rng.uniform(-3, 3))
    survey = fwi.Survey(50.0, receivers, wavelet, 0.001, rng.integers(500, 900), start=rng.uniform(0, 0.1))
    solver = (
        fwi.FiniteDifference() if seed == 2 else fwi.FiniteDifference.paper(nodes=121, depth=600.0, max_velocity=3000)
    )
    models = fwi.LayeredModel(rng.uniform(2000, 3000, (3, 2)), rng.uniform(150, 450, (3, 1)))
    quick, plain = fwi.simulate(models, survey, solver), jax.jit(lambda m: fwi.simulate(m, survey, solver))(models)
    assert quick.flags.c_contiguous and np.abs(quick - plain).max() < 2e-3 * np.abs(plain).max()
