"""Solids in two dimensions, against closed forms and a sum over wavenumbers, with no shift or scale fitted."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import line_force
import line_source
import numpy as np
import pytest
from reference import assert_close, error
from scipy.ndimage import gaussian_filter

import jaxfwi as fwi

KINDS = {"velocity": "force", "radial": "force", "transverse": "transverse", "pressure": "explosion"}
ROUGH = fwi.SpectralElements(tolerance=0.05)


def line(source_x, receiver_x, sensor="velocity", source_z=0, receiver_z=0, samples=70, free_surface=True):
    places = source_x, source_z, receiver_x, receiver_z
    return fwi.Survey2D(*places, fwi.Ricker(12), 0.005, samples, free_surface, source_type=KINDS[sensor], sensor=sensor)


def half_space(shape=(30, 81), velocity=400.0, **others):
    return fwi.GridModel(np.full(shape, velocity), 0.5, **{"density": 1800, "shear_velocity": 200} | others)


def patchy(rng, solid=True, **others):
    """A small section in which every property varies, with a sharp boundary that dips."""
    z, x = np.ogrid[:8:1.0, :20:1.0]

    def around(value):
        return value * np.exp(0.5 * gaussian_filter(rng.normal(size=(8, 20)), 2))

    shear = around(np.where(z < 2 + x / 6, 250, 400))
    others |= {"shear_velocity": shear} if solid else {}
    return fwi.GridModel(around(2.2) * shear if solid else shear, 1.0, density=around(1800), q=around(20), **others)


def assert_each_trace(found, exact, within=0.01):
    for trace, wanted in zip(found.reshape(-1, found.shape[-1]), exact.reshape(-1, found.shape[-1]), strict=True):
        assert_close(trace, wanted, within)


@pytest.mark.parametrize("seed", range(3))
def test_random_layers(seed):
    rng = np.random.default_rng(seed)
    shear = rng.uniform(150, 250) * np.cumprod([1, *rng.uniform(0.9, 1.8, 2)])
    velocity = np.maximum(shear * rng.uniform(1.6, 2.5, 3), [0, 1600 * (seed % 2), 0])
    q = rng.uniform(8, 50, 3) if seed else None
    layers = fwi.LayeredModel(
        velocity, np.cumsum(rng.uniform(1, 5, 2)), rng.uniform(1600, 2200, 3), q, shear_velocity=shear
    )
    model, layers = line_force.on_a_grid(layers, 40, 14, 0.25)
    source = rng.uniform(5, 15)
    survey = line(source, source + np.array([-4, 1.5, *rng.uniform(3, 24, 4)]), list(KINDS)[seed])
    assert_each_trace(fwi.simulate(model, survey), line_force.layered(layers, survey))


def test_buried_forces_and_geophones():
    rng = np.random.default_rng(0)
    model, layers = line_force.on_a_grid(
        fwi.LayeredModel([400, 900], [4], 1800, shear_velocity=[200, 380]), 30, 12, 0.5
    )
    survey = line(4.3, rng.uniform(7, 28, 6), "velocity", 2.7, rng.uniform(0, 11, 6))
    assert_each_trace(fwi.simulate(model, survey), line_force.layered(layers, survey))


@pytest.mark.parametrize("free_surface", [True, False])
def test_sh_waves_in_closed_form(free_surface):
    rng = np.random.default_rng(1)
    survey = line(
        [[5.0], [21.3]], rng.uniform(0, 40, 8), "transverse", [[0], [6.1]], rng.uniform(0, 14, 8), 70, free_surface
    )
    assert_each_trace(fwi.simulate(half_space(), survey), line_force.transverse(survey, 200, 1800))


@pytest.mark.parametrize("degrees", [-12, 40])
def test_a_tilted_half_space_is_a_level_one_turned(degrees):
    model, survey = (
        half_space(velocity=1500, elevation=np.tan(np.radians(degrees)) * 0.5 * np.arange(81)),
        line(6, [10, 19, 31]),
    )
    layers = fwi.LayeredModel([1500], [], 1800, shear_velocity=200)
    assert_each_trace(fwi.simulate(model, survey), line_force.tilted(layers, survey, np.radians(degrees)))


@pytest.mark.parametrize("free_surface", [True, False])
def test_a_fluid(free_surface):
    layers = fwi.LayeredModel([300, 500], [7], [1000, 1900])
    model, layers = line_force.on_a_grid(layers, 40, 14, 0.5)
    survey = line(7, np.linspace(9, 38, 5), "pressure", 3, [1, 3, 5, 10, 12], 70, free_surface)
    exact = line_source.layered(survey, layers.velocity, layers.interfaces, layers.density)
    assert_each_trace(fwi.simulate(model, survey, fwi.SpectralElements()), exact)


@pytest.mark.slow
def test_a_ditch_shortens_some_elements_but_the_near_field_is_mended_in_the_longest():
    z, x = np.ogrid[0:10.1:0.5, 0:30.1:0.5]
    shear, ditch = np.where(z < 3 + 0.1 * x, 200.0, 400), -np.clip(2 - 0.95 * abs(x[0] - 12), 0, 9)
    model = fwi.GridModel(2 * shear, 0.5, density=1800, shear_velocity=shear, elevation=ditch)
    survey = replace(line(1, np.arange(3, 16, 0.5)), wavelet=fwi.Ricker(12))
    assert_each_trace(fwi.simulate(model, survey), fwi.simulate(model, survey, fwi.SpectralElements(tolerance=2e-3)))
    with pytest.raises(fwi.InputError, match="free_surface"):
        fwi.simulate(model, replace(survey, free_surface=False))


def test_a_model_that_varies_is_close_to_its_own_on_a_finer_mesh():
    model = patchy(np.random.default_rng(0), elevation=0.6 * np.sin(np.arange(20) / 3))
    survey = line([[2.0], [11]], [1, 6, 13, 18], samples=50)
    assert_each_trace(fwi.simulate(model, survey), fwi.simulate(model, survey, fwi.SpectralElements(tolerance=1e-3)))


@pytest.mark.parametrize("sensor", ["velocity", "transverse"])
def test_reciprocity(sensor):
    rng = np.random.default_rng(2)
    model, (x, z) = patchy(rng, elevation=rng.normal(0, 0.15, 20)), rng.uniform(0, [[[19]], [[6]]], (2, 2, 3))
    there, back = (fwi.simulate(model, line(x[n], x[1 - n], sensor, z[n], z[1 - n], 50), ROUGH) for n in (0, 1))
    assert_close(there, back, 1e-5)


@pytest.mark.parametrize(
    "sensor", [pytest.param("radial", marks=pytest.mark.slow), "velocity", "transverse", "pressure"]
)
@pytest.mark.slow
def test_derivatives_agree_with_differences_and_with_each_other(sensor):
    rng = np.random.default_rng(len(sensor))
    model = patchy(rng, sensor != "pressure", elevation=rng.normal(0, 0.1, 20))
    depths = rng.uniform(0.5, 3, 2) * (sensor in ("pressure", "radial"))
    survey = line(rng.uniform(0, 19, (2, 1)), rng.uniform(0, 19, 3), sensor, *depths, 40)
    # Traces depend far less on Q, which is moved further so that it shows.
    direction = jax.tree.map(lambda v: v * rng.normal(size=v.shape) * (10 if v is model.q else 1), model)

    def traces(model):
        return fwi.simulate(model, survey, ROUGH)

    with jax.enable_x64(True):
        more, less = (traces(jax.tree.map(lambda a, b, h=h: a + h * b, model, direction)) for h in (1e-6, -1e-6))
        _, change = jax.jvp(traces, (model,), (direction,))
        weights = rng.normal(size=change.shape)
        (gradient,) = jax.vjp(traces, model)[1](weights)
        along = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, direction)))
        assert along == pytest.approx(float(jnp.vdot(weights, change)), rel=1e-6)
    assert_close(change, (more - less) / 2e-6, 5e-3)


def test_the_whole_jacobian_under_jit_is_its_columns():
    model, survey = patchy(np.random.default_rng(3)), line([[3.0], [12]], [7, 18], "transverse", samples=40)

    def traces(nodes):
        factors = jax.image.resize(nodes, model.velocity.shape, "linear")
        return fwi.simulate(replace(model, shear_velocity=model.shear_velocity * factors), survey, ROUGH)

    nodes = jnp.ones((2, 3))
    jacobian = jax.jit(jax.jacfwd(traces))(nodes)
    step = 0 * nodes + jnp.array([[0, 2e-3, 0], [0, 0, 0]])
    assert_close(jacobian[..., 0, 1], np.asarray(traces(nodes + step) - traces(nodes - step)) / 4e-3, 0.01)
    gradient = jax.jit(jax.grad(lambda nodes: 1e7 * traces(nodes)[0, 1, 30]))(nodes)
    assert error(gradient, 1e7 * np.asarray(jacobian[0, 1, 30])) < 1e-4


def test_a_batch_jit_vmap_and_threads_all_give_the_same(compilations):
    shear, survey = np.array([180.0, 230])[:, None, None] * np.ones((6, 30)), line(2, [7, 13], "transverse", samples=40)

    def traces(shear):
        return fwi.simulate(half_space((6, 30), shear_velocity=shear), survey, ROUGH)

    with compilations() as compiled:
        alone = np.array([traces(each) for each in shear])
    assert not compiled and alone.dtype == np.float32
    with fwi.configure(threads=3):
        assert error(traces(shear), alone) < 1e-6
    assert error(jax.jit(jax.vmap(traces))(shear), alone) < 1e-5
    found = jax.jit(traces)(shear * np.array([1, 2])[:, None, None])  # the second has no Poisson's ratio
    assert np.isfinite(found[0]).all() and np.isnan(found[1]).all()


@pytest.mark.slow
def test_a_cluster_gives_the_same():
    from distributed import Client

    model, survey = patchy(np.random.default_rng(0)), line(2, [7, 13], samples=40)

    def energy(model, client=None):
        return (1e14 * fwi.simulate(model, survey, ROUGH, client=client) ** 2).sum()

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        value, gradient = jax.value_and_grad(energy)(model, client)
    assert value == pytest.approx(energy(model), rel=1e-4)
    assert error(gradient.shear_velocity, np.asarray(jax.grad(energy)(model).shear_velocity)) < 1e-4


def test_any_units_give_the_same_traces():
    model, survey = patchy(np.random.default_rng(0)), line(2, [3, 13], samples=40)
    small = replace(survey, source_x=2e-4, receiver_x=[3e-4, 13e-4], wavelet=fwi.Ricker(12e4, amplitude=1e-4), dt=5e-7)
    assert_close(fwi.simulate(replace(model, spacing=1e-4), small, ROUGH), fwi.simulate(model, survey, ROUGH), 0.01)


def test_a_record_that_starts_early_or_late():
    survey = line(5, [12, 30], "transverse")
    for start in (-0.5, 0.13):
        moved = replace(survey, start=start, samples=170 if start < 0 else 40)
        assert_each_trace(fwi.simulate(half_space(), moved), line_force.transverse(moved, 200, 1800))


@pytest.mark.slow
def test_a_problem_of_a_few_unknowns_takes_the_solver_as_a_function(tmp_path):
    z, x = np.ogrid[:8:0.5, :20:0.5]
    survey, heights = line([[1.0], [18]], np.arange(4, 17, 3), "transverse", samples=50), 0.05 * x[0]

    def ground(unknowns):
        shear = unknowns["top"] + (380 - unknowns["top"]) * jax.nn.sigmoid(z - 3 - unknowns["dip"] * (x - 10))
        return fwi.GridModel(750 + 0 * shear, 0.5, density=1800, shear_velocity=shear, elevation=heights)

    bounds = fwi.Parameters({"top": (150, 260), "dip": (-0.2, 0.2)}, ground, velocity=(250, 800))
    observed = fwi.simulate(ground({"top": 190.0, "dip": 0.1}), survey)
    with pytest.raises(fwi.InputError, match=r"solver=fwi\.simulate"):
        fwi.Problem(observed, survey, bounds)
    problem = fwi.Problem(observed, survey, bounds, solver=fwi.simulate)
    fwi.invert(problem, "gauss-newton", start={"top": 205, "dip": 0}, seed=0).save(tmp_path / "result.nc")
    result = fwi.load(tmp_path / "result.nc")
    assert result.parameters.value.to_numpy() == pytest.approx([190, 0.1], rel=0.01)
    assert result.model.elevation == pytest.approx(heights) and result.seen[:8].all() and result.converged


@pytest.mark.parametrize(
    ("model", "survey", "message"),
    [
        (lambda: half_space(shear_velocity=390), lambda: line(5, 9), "Poisson's ratio"),
        (
            lambda: half_space(shear_velocity=200 * (1 - np.eye(30, 81, 4))),
            lambda: line(5, 9),
            r"\[0, 4\] is 0, a fluid",
        ),
        (lambda: half_space(elevation=2.0 * (np.arange(81) > 20)), lambda: line(5, 9), "76° at x = 10 m, too steep"),
        (lambda: half_space(elevation=[0, 1]), lambda: line(5, 9), "each of the 81 columns"),
        (lambda: half_space(shear_velocity=0.2), lambda: line(5, 39, receiver_z=14), "max_memory_bytes"),
        (lambda: half_space(shear_velocity=None), lambda: line(5, 9), "needs a solid"),
        (half_space, lambda: line(5, 9, "pressure", 1, 1), "takes only forces"),
        (half_space, lambda: replace(line(5, 9), sensor="transverse"), "goes with sensor='velocity' or 'radial'"),
        (half_space, lambda: line(5, 90), "outside the model"),
    ],
)
def test_bad_input_is_refused_by_name(model, survey, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.simulate(model(), survey())


def test_what_the_solver_cannot_give_is_refused():
    model, survey = half_space((6, 30)), line(2, 7, "transverse", samples=30)
    with pytest.raises(fwi.InputError, match="shear_velocity: finite differences"):
        fwi.simulate(model, survey, fwi.FiniteDifference())
    with pytest.raises(fwi.InputError, match="first derivatives only"):
        jax.hessian(lambda shear: fwi.simulate(replace(model, shear_velocity=shear), survey, ROUGH).sum())(200.0)
    with pytest.raises(fwi.InputError, match="elevation: JAX cannot"):
        jax.grad(lambda height: replace(model, elevation=height).velocity.sum())(1.0)
