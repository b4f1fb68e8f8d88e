"""The 2D solver against exact answers, and its gradients against differences, on random media and geometries."""

import tracemalloc
from dataclasses import replace

import jax
import jax.numpy as jnp
import line_source
import numpy as np
import pytest
from reference import DATA, assert_close, error, needs_data
from scipy.ndimage import gaussian_filter

import jaxfwi as fwi

WAVELET = fwi.Ricker(12).source(0.004 * np.arange(60))
GRID = fwi.FiniteDifference(min_velocity=1500)
KINDS = [(False, False), (True, True)]  # a free surface, and density


def smooth(rng, shape, width):
    field = gaussian_filter(rng.normal(size=shape), width)
    return field / np.abs(field).max()


def medium(rng, density):
    velocity, rho = (2200 + 600 * smooth(rng, (30, 50), 2) for _ in range(2))
    return fwi.GridModel(velocity, (10, 12), density=rho if density else None)


def scattered(rng, free_surface, wavelet=None):
    """Two shots and five receivers, anywhere. The first of each are at corners, which fixes the solver's shapes."""
    x, z = np.append([0, 588], rng.uniform(0, 588, 5)), np.append([290, 1], rng.uniform(1, 290, 5))
    sources = [0, 2]
    return fwi.Survey2D(
        x[sources, None],
        z[sources, None],
        np.delete(x, sources),
        np.delete(z, sources),
        wavelet or fwi.Ricker(12),
        0.004,
        140,
        free_surface,
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_uniform_fluid_gives_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    speed, frequency = 10 ** rng.uniform(2.3, 3.7), 10 ** rng.uniform(0.3, 2.5)
    length = speed / frequency
    wavelets = [
        fwi.Ricker(frequency, rng.uniform(0, 2) / frequency, 1e-9),
        fwi.Ormsby(frequency * np.array([0.2, 0.7, 1.2, 1.8])),
    ]
    # From a twentieth of a wavelength away to along the whole edge.
    x, z = length * np.array([1.05, 1.3, 2, 5, 12, 19, 0]), length * np.append([0.1] * 6, rng.uniform(0.1, 3))
    survey = fwi.Survey2D(
        length, 0.07 * length, x, z, wavelets[seed % 2], 0.08 / frequency, 330, seed > 1, start=seed * 0.03 / frequency
    )
    model = fwi.GridModel(np.full((7, 39), speed), length / 2, density=1000 if seed == 3 else None)
    for found, exact in zip(fwi.simulate(model, survey), line_source.uniform(survey, speed), strict=True):
        assert_close(found, exact, 0.02)


@pytest.mark.parametrize(("free_surface", "density"), [*KINDS, (True, False), (False, True)])
@pytest.mark.slow
def test_flat_layers_give_the_exact_answer(free_surface, density):
    rng = np.random.default_rng([free_surface, density])
    count = rng.integers(2, 5)
    velocity, rho = np.append(1500, rng.uniform(1700, 3500, count)), np.append(1000, rng.uniform(1600, 2500, count))
    interfaces = 10 * np.sort(rng.choice(np.arange(15, 55), count, replace=False)) - 5
    layer = np.searchsorted(interfaces, 10 * np.arange(60))[:, None] + np.zeros(100, int)
    model = fwi.GridModel(velocity[layer], 10, density=rho[layer] if density else None)
    depths = np.append(rng.uniform(3, 60, 4), rng.uniform(200, 590, 2))
    survey = fwi.Survey2D(
        rng.uniform(0, 100),
        rng.uniform(3, 80),
        rng.uniform(200, 990, 6),
        depths,
        fwi.Ricker(10),
        0.008,
        130,
        free_surface,
    )
    exact = line_source.layered(survey, velocity, interfaces, rho if density else None)
    for found, trace in zip(fwi.simulate(model, survey), exact, strict=True):
        assert_close(found, trace, 0.02)


def beside_air(rng, wall, source):
    """Air above or left of water or rock, with instruments from 1 m to 100 m in. The survey is given level too."""
    cell, velocity, density = rng.uniform(6, 12), rng.uniform(1500, 3000), rng.uniform(1000, 2500)
    air, edge = np.mgrid[:20, :20][int(wall)] < 3, 2.5 * cell
    model = fwi.GridModel(np.where(air, 340, velocity), cell, density=np.where(air, 1.2, density))
    along, inside = cell * np.array([6, 9, 13, 19]), np.array([rng.uniform(1, 3), 12, 40, 95])
    level = fwi.Survey2D(cell, edge + source, along, edge + inside, fwi.Ricker(6), 0.008, 70)
    turned = replace(level, source_x=edge + source, source_z=cell, receiver_x=edge + inside, receiver_z=along)
    if source < 0:
        exact = line_source.layered(level, [340, velocity], [edge], [1.2, density])
    else:  # upside down, since the reference wants its source in the top layer
        flipped = replace(level, source_z=200 - source, receiver_z=200 - inside)
        exact = line_source.layered(flipped, [velocity, 340], [200], [density, 1.2])
    return model, turned if wall else level, exact


@pytest.mark.parametrize(
    ("wall", "source"),
    [(False, 4), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(True, 50), (False, -9)])],
)
def test_air_reflects_from_just_where_it_begins(wall, source):
    model, survey, exact = beside_air(np.random.default_rng(abs(source)), wall, source)
    for found, trace in zip(fwi.simulate(model, survey), exact, strict=True):
        assert_close(found, trace, 0.03)


@pytest.mark.slow
def test_a_hillside_under_air_is_a_level_surface_turned():
    turn, (z, x) = np.exp(1j * np.random.default_rng(0).uniform(0.2, 0.7)), 0.5 * np.mgrid[:400, :400]
    air = ((x + 1j * z - 70 - 50j) / turn).imag < 0
    model = fwi.GridModel(np.where(air, 340, 2000), 0.5, density=np.where(air, 1.2, 2000))
    points = np.array([12j, 30 + 5j, 60 + 15j, 90 + 40j])  # along the slope, and into it

    def survey(at):
        return fwi.Survey2D(at[0].real, at[0].imag, at[1:].real, at[1:].imag, fwi.Ricker(12), 0.004, 70)

    exact = line_source.layered(survey(200j + points.conj()), [2000, 340], [200], [2000, 1.2])
    for found, trace in zip(fwi.simulate(model, survey(70 + 50j + turn * points)), exact, strict=True):
        assert_close(found, trace, 0.02)


@pytest.mark.slow
def test_air_in_gradients_batches_and_jit():
    model, survey, exact = beside_air(np.random.default_rng(0), False, 5)
    solver, ground = fwi.FiniteDifference(min_velocity=330), model.velocity > 340

    def traces(change):
        return fwi.simulate(replace(model, velocity=model.velocity + change * ground), survey, solver)

    difference = (traces(10.0) - traces(-10.0)) / 20
    assert jax.vjp(traces, 0.0)[1](difference)[0] == pytest.approx((difference**2).sum(), rel=0.02)
    assert error(jax.jit(traces)(0.0), exact) < 0.03
    assert error(fwi.simulate(replace(model, velocity=[model.velocity] * 2), survey)[1], exact) < 0.03
    with pytest.raises(Exception, match="density: it varies"):
        np.asarray(jax.jit(lambda model: fwi.simulate(model, survey, solver))(model))


@pytest.mark.parametrize(
    ("free_surface", "density"), [(True, False), pytest.param(False, True, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_grid_stays_at_its_origin(free_surface, density):
    """It is the same earth as one that starts at the surface, with its first row repeated."""
    rng = np.random.default_rng(6)
    model, survey = medium(rng, density), scattered(rng, free_surface)
    whole = jax.tree.map(lambda array: np.pad(array, [(7, 0), (0, 0)], "edge"), model)
    survey = replace(survey, source_z=survey.source_z + 70, receiver_z=survey.receiver_z + 70)
    moved = replace(survey, source_x=survey.source_x + 452_050, receiver_x=survey.receiver_x + 452_050)
    model = replace(model, origin=(70, 452_050))
    assert model.velocity_at(x=452_050 + 36, z=90) == model.velocity[2, 3]
    assert_close(fwi.simulate(model, moved), fwi.simulate(whole, survey), 0.01)
    with pytest.raises(fwi.InputError, match="outside the model, which is at z = 70 to 360 m and x = 452050 to"):
        fwi.simulate(model, survey)


@needs_data
def test_another_solvers_shot_is_read_and_matched():
    shot = fwi.read_traces(DATA / "judi_shots" / "shot_record_250*")
    with pytest.raises(fwi.InputError, match="receiver_z: the headers do not give"):
        shot.survey_2d(source_z=20)
    survey = shot.survey_2d(fwi.Ricker(15, 1 / 15, 100), source_z=20, receiver_z=50)
    near = (shot.offsets >= 80) & (shot.offsets <= 450)
    assert error(fwi.simulate(fwi.GridModel(np.full((11, 101), 1500), 10), survey)[near], shot.data[near]) < 0.03


@pytest.mark.parametrize(("free_surface", "density"), KINDS)
@pytest.mark.slow
def test_reciprocity(free_surface, density):
    rng = np.random.default_rng(3)
    model, x, z = medium(rng, density), rng.uniform(0, 588, 4), rng.uniform(1, 290, 4)
    traces = fwi.simulate(model, fwi.Survey2D(x[:, None], z[:, None], x, z, fwi.Ricker(12), 0.004, 140, free_surface))
    if density:  # the source term is scaled by the density where it acts
        traces = traces * replace(model, velocity=model.density).velocity_at(x=x, z=z)[:, None, None]
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert_close(traces[i, j], traces[j, i], 0.003)


@pytest.mark.parametrize(("free_surface", "density"), KINDS)
@pytest.mark.slow
def test_gradients_are_the_transpose_of_differences(free_surface, density):
    """The dot-product test, ⟨J δ, r⟩ = ⟨δ, Jᵀ r⟩, for each kind of unknown and for the edge nodes alone."""
    rng = np.random.default_rng(7)
    model, survey = medium(rng, density), scattered(rng, free_surface)

    def traces(velocity, rho, wavelet):
        sampled = replace(survey, wavelet=fwi.SampledWavelet(wavelet, 0.004, "source"))
        return fwi.simulate(fwi.GridModel(velocity, model.spacing, density=rho), sampled, GRID)

    point = [model.velocity, model.density, WAVELET]
    edges = np.pad(np.zeros((28, 48)), 1, constant_values=1.0)
    changes = [(0, 5 * smooth(rng, (30, 50), 1.5)), (0, 5 * edges), (2, 0.02 * np.roll(WAVELET, 3))]
    changes += [(1, 20 * smooth(rng, (30, 50), 1.5)), (1, 20 * edges)] * density
    pull_back = jax.vjp(traces, *point)[1]
    for which, change in changes:
        more, less = (
            [value + sign * change if i == which else value for i, value in enumerate(point)] for sign in (1, -1)
        )
        difference = (traces(*more) - traces(*less)) / 2
        residual = difference / np.abs(difference).max() + 0.1 * rng.normal(size=difference.shape)
        found = (pull_back(jnp.asarray(residual))[which] * change).sum()
        assert found == pytest.approx((difference * residual).sum(), rel=0.005)


@pytest.mark.parametrize("memory", [2e7, 5e6])
@pytest.mark.slow
def test_a_gradient_is_the_same_with_little_memory(memory):
    rng = np.random.default_rng(1)
    model, survey = medium(rng, False), scattered(rng, False)
    gradient = jax.grad(lambda model: (fwi.simulate(model, survey, GRID) ** 2).sum())
    with fwi.configure(max_memory_bytes=memory, threads=1):
        recomputed = gradient(model)
    assert error(recomputed.velocity, gradient(model).velocity) < 1e-3


@pytest.mark.slow
def test_batches_threads_and_transformations_agree():
    rng = np.random.default_rng(2)
    survey, velocity = scattered(rng, False), np.array([medium(rng, False).velocity for _ in range(3)])

    def traces(velocity):
        return fwi.simulate(fwi.GridModel(velocity, (10, 12)), survey, GRID)

    batch = traces(velocity)
    assert batch.shape == (3, 2, 5, 140)
    with fwi.configure(threads=1):
        assert error([traces(one) for one in velocity], batch) < 1e-5
    assert error(jax.vmap(traces)(velocity), batch) < 1e-4
    gradient = jax.grad(lambda velocity: (traces(velocity) ** 2).sum())
    assert error(jax.jit(gradient)(velocity[1]), gradient(velocity)[1]) < 1e-3


@pytest.mark.slow
def test_inside_jit_a_model_that_the_grid_cannot_carry_is_refused():
    rng = np.random.default_rng(2)
    model, survey = medium(rng, False), scattered(rng, False)
    traces = jax.jit(lambda velocity: fwi.simulate(fwi.GridModel(velocity, (10, 12)), survey))
    assert error(traces(model.velocity), fwi.simulate(model, survey)) < 0.02
    assert error(traces(4 * model.velocity), fwi.simulate(replace(model, velocity=4 * model.velocity), survey)) < 0.02
    assert np.isnan(traces(-model.velocity)).all()
    with pytest.raises(Exception, match=r"this model is slower.*min_velocity"):
        np.asarray(traces(model.velocity / 5))


@pytest.mark.slow
def test_inside_jit_the_wavelet_alone_has_a_gradient():
    rng = np.random.default_rng(2)
    model, survey = medium(rng, False), scattered(rng, False)

    def energy(wavelet, solver):
        return (
            fwi.simulate(model, replace(survey, wavelet=fwi.SampledWavelet(wavelet, 0.004, "source")), solver) ** 2
        ).sum()

    with pytest.raises(fwi.InputError, match="max_frequency"):
        jax.jit(lambda wavelet: energy(wavelet, None))(WAVELET)
    gradient = jax.jit(jax.grad(lambda wavelet: energy(wavelet, fwi.FiniteDifference(max_frequency=35))))(WAVELET)
    assert gradient @ WAVELET == pytest.approx(2 * energy(WAVELET, None), rel=0.01)


@pytest.mark.parametrize(("guess", "highest"), [(1, None), (0, None), (0, 40)])
@pytest.mark.slow
def test_a_wavelets_gradient_holds_frequencies_that_the_wavelet_lacks(guess, highest):
    time, model = 0.004 * np.arange(100), fwi.GridModel(np.full((6, 12), 1800), 40)
    start, direction = guess * fwi.Ricker(6, 0.2).source(time), fwi.Ricker(13, 0.21).source(time)

    def survey(values):
        return fwi.Survey2D(20, 100, [200, 400], 90, fwi.SampledWavelet(values, 0.004, "source"), 0.004, 150)

    residual, solver = line_source.uniform(survey(direction), 1800), fwi.FiniteDifference(max_frequency=highest)
    gradient = jax.grad(lambda values: (fwi.simulate(model, survey(values), solver) * residual).sum())(start)
    assert gradient @ direction == pytest.approx((residual**2).sum(), rel=0.02)


def test_too_much_work_is_refused_before_the_grid_is_made():
    survey = replace(LINE, wavelet=fwi.Ricker(500), dt=1e-4, samples=8000)
    tracemalloc.start()
    with pytest.raises(fwi.InputError, match="max_cell_updates"):
        fwi.simulate(fwi.GridModel(TREND, 10), survey)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7


def test_traces_in_any_order_with_shots_of_any_size():
    rng = np.random.default_rng(4)
    source_x, receiver_x = rng.choice([300.0, 5000, 9000], 11), rng.uniform(100, 400, 11)
    survey = fwi.Survey2D(source_x, 40, source_x + receiver_x, 25, fwi.Ricker(10), 0.008, 70)
    found = fwi.simulate(fwi.GridModel(np.full((50, 101), 1800), 100), survey)  # each shot has a grid of its own
    assert_close(found, line_source.uniform(survey, 1800), 0.01)


@pytest.mark.parametrize(("free_surface", "density"), KINDS)
@pytest.mark.slow
def test_the_roughest_media_and_longest_steps_are_stable(free_surface, density):
    rng = np.random.default_rng(5)
    velocity, rho = rng.choice([1500, 6000], (12, 15)), rng.choice([1000, 3000], (12, 15))
    survey = fwi.Survey2D(100, 50, [10, 250], [30, 200], fwi.Ricker(4), 0.03, 600, free_surface)
    traces = fwi.simulate(
        fwi.GridModel(velocity, 20, density=rho if density else None), survey, fwi.FiniteDifference(dt=1)
    )
    assert np.abs(traces[:, -100:]).max() < 2e-3 * np.abs(traces).max()


@pytest.mark.slow
def test_float64():
    survey = fwi.Survey2D(0, 40, [200, 400], 25, fwi.Ricker(10), 0.008, 70)
    with jax.enable_x64():
        traces, pull_back = jax.vjp(lambda c: fwi.simulate(fwi.GridModel(jnp.full((5, 5), c), 100), survey), 1800.0)
        slope = (line_source.uniform(survey, 1801) - line_source.uniform(survey, 1799)) / 2
        assert traces.dtype == np.float64 and pull_back(slope)[0] == pytest.approx((slope**2).sum(), rel=0.01)


TREND = np.linspace([1500] * 120, [4000] * 120, 40)
LINE = fwi.Survey2D(100, 10, [500, 1100], 10, fwi.Ricker(10), 0.004, 200)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fwi.simulate(fwi.GridModel(TREND.T, 10), LINE), "outside the model.*transposed"),
        (lambda: fwi.simulate(fwi.GridModel(TREND, 1), LINE), "outside the model.*metres"),
        (lambda: fwi.simulate(fwi.GridModel(TREND / 1000, 10), LINE), "km/s"),
        (lambda: fwi.simulate(fwi.GridModel(np.where(TREND > 3990, 0.01, TREND), 10), LINE), "max_memory_bytes"),
        (lambda: fwi.simulate(fwi.GridModel(TREND, 10), replace(LINE, dt=4)), "in ms"),
        (lambda: fwi.simulate(fwi.GridModel(TREND, 10), replace(LINE, wavelet="estimate")), "give a wavelet"),
        (lambda: fwi.simulate(fwi.GridModel(TREND, 10), LINE, fwi.Reflectivity()), "FiniteDifference"),
        (lambda: fwi.simulate(fwi.GridModel(TREND, 10), LINE, fwi.FiniteDifference.paper()), "Leave it out"),
        (lambda: fwi.simulate(fwi.LayeredModel([1500]), LINE), "expected a fwi.Survey,"),
        (lambda: fwi.GridModel(TREND - 1500, 10), r"velocity\[0, 0\] is 0"),
        (lambda: fwi.GridModel(TREND[0], 10), "depth, distance"),
        (lambda: fwi.GridModel(TREND, 10, density=TREND.T), "density: its shape"),
        (lambda: fwi.GridModel(TREND, -1), "spacing"),
        (lambda: fwi.GridModel(TREND, 1, origin=200), "origin"),
        (lambda: replace(LINE, source_x=[1, 2, 3]), "do not broadcast"),
        (lambda: replace(LINE, receiver_z=-10), "positive downwards"),
        (lambda: replace(LINE, source_z=0, free_surface=True), "vanishes"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(fwi.InputError, match=words):
        call()


def test_doubtful_input_gets_a_warning():
    with pytest.raises(fwi.InputWarning, match="disperse"):
        fwi.simulate(fwi.GridModel(TREND, 10), LINE, fwi.FiniteDifference(dz=40))
    with pytest.raises(fwi.InputWarning, match="transposed"):
        fwi.simulate(fwi.GridModel(TREND.T, 10), replace(LINE, receiver_x=300))
