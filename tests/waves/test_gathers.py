"""Point sources against closed forms and a second solver, with no shift or scale fitted.

Compiling dominates, so the tests share a few shapes.
"""

from dataclasses import replace

import jax
import layer_equations
import numpy as np
import pytest
from reference import assert_close, error

import jaxfwi as fwi
from jaxfwi.earth.extent import Extent
from jaxfwi.waves.reflectivity import point
from jaxfwi.waves.reflectivity.gather import GatherSpectra
from jaxfwi.waves.reflectivity.layout import gather_spectra
from jaxfwi.waves.reflectivity.wavenumbers import Path

OFFSETS = np.array([2.0, 7, 19, 30, 44, 56])
HAMMER = fwi.Survey(0, 0, fwi.Ricker(15), 0.002, 400, True, offsets=OFFSETS, source_type="force", sensor="velocity")
SOIL = fwi.LayeredModel([360, 1000, 1400, 1400], [2, 6, 14], 1800, 30, shear_velocity=[80, 120, 180, 360])
SEA = fwi.LayeredModel(
    [1500, 1400, 1700, 2400], [12, 20, 26], [1000, 1200, 1800, 1900], 50, shear_velocity=[0, 0, 200, 860]
)
S = 5 + 2j * np.pi * np.array([31.0, 0, 4, 17])

fast = jax.jit(GatherSpectra.fast)


def spectra(model, survey, s=S, extent=None, **options):
    kernel = gather_spectra(survey, extent or Extent.of(model), s, reference_frequency=20, alone=True, **options)
    # One size of padding serves all these surveys, and so one program.
    grown = (np.pad(array, [(0, 64 - len(array))] + [(0, 0)] * (array.ndim - 1)) for array in kernel.chunks[1:])
    kernel = replace(kernel, chunks=type(kernel.chunks)(kernel.chunks.used, *grown))
    return np.asarray(fast(kernel, jax.tree.map(lambda array: array[None], model)))[0]


def assert_solves_the_equations(model, survey, s=S, within=1e-3, k=None, **options):
    exact = layer_equations.spectra(model, survey, s, 20, (np.arange(3000) + 0.5) * 0.003 if k is None else k)
    errors = np.linalg.norm(spectra(model, survey, s, **options) - exact, axis=0) / np.linalg.norm(exact, axis=0)
    assert errors.max() < within


def uniform(velocity, shear, density=1800.0, interfaces=(2, 6, 14)):
    return fwi.LayeredModel([velocity] * 4, interfaces, density, np.inf, shear_velocity=shear)


@pytest.mark.parametrize(
    ("x64", "interfaces", "offsets"),
    [(False, [], [0, 3, 50, 200, 500, 5000]), (False, [8, 80], [0, 3, 50, 200, 500, 900]), (True, [8, 80], [0, 900])],
    ids=["streamer", "summed over wavenumber", "float64"],
)
def test_an_explosion_in_water_and_its_ghost(x64, interfaces, offsets):
    samples = 1800 if max(offsets) > 1000 else 400
    survey = fwi.Survey(6, 10, fwi.Ricker(20, kind="pulse"), 0.002, samples, True, offsets=offsets)

    def arrival(depth):
        distance = np.hypot(survey.offsets, 10 - depth)[:, None]
        return fwi.Ricker(20).source(survey.time - distance / 1500) / (4 * np.pi * distance)

    with jax.enable_x64(x64):
        found = fwi.simulate(fwi.LayeredModel([1500] * (len(interfaces) + 1), interfaces), survey)
    assert found.dtype == (np.float64 if x64 else np.float32)
    for trace, exact in zip(found, arrival(6) - arrival(-6), strict=True):
        assert_close(trace, exact, 0.003)


def lamb(survey, shear, density):
    """Pekeris's displacement under a step force, at Poisson's ratio ¼, convolved with the force's curvature."""
    root, rayleigh = np.sqrt(3), np.sqrt(3 + np.sqrt(3)) / 2
    # Times in units of the S wave's, as rayleigh × sin(angle), which removes the Rayleigh wave's singularity.
    edges = np.linspace(np.arcsin(1 / root / rayleigh), np.pi / 2, 2001)
    angle = (edges[1:] + edges[:-1]) / 2
    time, width = rayleigh * np.sin(angle), rayleigh * np.cos(angle) * np.diff(edges)
    late = 6 - np.sqrt((3 * root + 5) / (rayleigh**2 - time**2))
    early = late - np.sqrt(3 / (time**2 - 0.25)) + np.sqrt((3 * root - 5) / (time**2 - (3 - root) / 4))
    step, slope = np.where(time < 1, early, 2 * late), replace(survey.wavelet, kind="pulse").source
    traces = []
    for offset in survey.offsets:
        lag = survey.time[:, None] - time * offset / shear
        moving = (slope(lag + 1e-6) - slope(lag - 1e-6)) / 2e-6 @ (step * width) * offset / shear
        settled = 12 * slope(survey.time - rayleigh * offset / shear)
        traces.append((moving + settled) / (32 * np.pi * density * shear**2 * offset))
    return traces


def test_lambs_problem():
    found = fwi.simulate(uniform(150 * np.sqrt(3), 150), HAMMER)
    for trace, exact in zip(found, lamb(HAMMER, 150, 1800), strict=True):
        assert_close(trace, exact, 0.003)


@pytest.mark.parametrize("poisson", [-0.5, 0.1, 0.495])
def test_a_slow_force_on_rock_gives_the_static_displacement(poisson):
    """Here k is up to a million times ω/β, so P and S waves are alike to every digit of float32."""
    rock, s = uniform(2000 * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson)), 2000), S / 5000
    static = (1 - poisson) / (2 * np.pi * 1800 * 2000**2 * OFFSETS[:, None]) + 0 * s
    assert spectra(rock, HAMMER, s) / s == pytest.approx(static, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_ground_with_a_thin_stiff_crust(seed):
    rng = np.random.default_rng(seed)
    shear, poisson = np.append(1200, rng.uniform(90, 700, 3)), rng.choice([0.1, 0.3, 0.495], 4)
    velocity, interfaces = (
        shear * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson)),
        np.cumsum([0.2, *rng.uniform(1, 9, 2)]),
    )
    model = fwi.LayeredModel(
        velocity, interfaces, rng.uniform(1500, 2400, 4), rng.uniform(5, 99, 4), shear_velocity=shear
    )
    survey, k = replace(HAMMER, offsets=np.sort(rng.uniform(10, 60, 6))), (np.arange(9000) + 0.5) * 0.001
    assert_solves_the_equations(model, survey, k=k)
    assert_solves_the_equations(model, survey, k=k, within=0.02, tolerance=1e-2)


@pytest.mark.parametrize(("source", "receiver", "free_surface"), [(0, 0, True), (3, 7, True), (3, 0.5, False)])
@pytest.mark.slow
def test_love_waves_with_their_near_field(source, receiver, free_surface):
    places = {"source": source, "receivers": receiver, "free_surface": free_surface, "offsets": OFFSETS + 8}
    survey = replace(HAMMER, source_type="transverse", sensor="transverse", **places)
    assert_solves_the_equations(SOIL, survey, k=(np.arange(9000) + 0.5) * 0.001)


def test_a_slow_transverse_force_gives_cerrutis_displacement():
    rock, s = uniform(2000 * np.sqrt(3), 2000), S / 5000
    static = (1 - 0.25) / (2 * np.pi * 1800 * 2000**2 * OFFSETS[:, None]) + 0 * s
    found = spectra(rock, replace(HAMMER, source_type="transverse", sensor="transverse"), s)
    assert found / s == pytest.approx(static, rel=2e-3)


def test_the_path_passes_under_a_backward_mode():
    """A thick stiff bed on soft ground rings like a plate, and one of a plate's modes runs backwards."""
    plate = fwi.LayeredModel(
        [1212, 200, 200, 200], [15, 20, 25], [2300, 1500, 1500, 1500], np.inf, shear_velocity=[700, 60, 60, 60]
    )
    survey, s = replace(HAMMER, offsets=np.linspace(10, 30, 6)), 1 + 2j * np.pi * np.linspace(38.5, 41, 4)
    k = (np.arange(16000) + 0.5) * 0.0007
    assert_solves_the_equations(plate, survey, s, k=k, within=0.005)
    # The check can fail: a path laid out with no care for such modes crosses this one.
    with pytest.raises(AssertionError):
        assert_solves_the_equations(
            plate, survey, s, k=k, within=0.05, extent=Extent.of(plate)._replace(fastest_shear=1)
        )


def test_the_ridge_of_a_dispersion_image_is_the_fundamental_mode():
    model, frequencies = replace(SOIL, q=np.inf), np.array([12.0, 18, 26, 40])
    offsets, s, trials = 20 + 1.5 * np.arange(60), 0.5 + 2j * np.pi * frequencies, np.linspace(70, 130, 1500)
    found = np.vstack([spectra(model, replace(HAMMER, offsets=six), s) for six in offsets.reshape(-1, 6)])
    for frequency, spectrum in zip(frequencies, found.T, strict=True):
        k = 2 * np.pi * frequency / trials
        ridge = trials[np.abs(np.exp(1j * k[:, None] * offsets) @ (spectrum * np.hanning(60))).argmax()]
        resonance = np.abs(layer_equations.readings(model, HAMMER, 1e-6 + 2j * np.pi * frequency, 20, k)[0])
        assert ridge == pytest.approx(trials[np.argmax(np.diff(resonance) < 0)], rel=0.005)


@pytest.mark.parametrize(
    ("source_type", "sensor", "free_surface"),
    [("explosion", "pressure", True), ("force", "radial", False)],
)
@pytest.mark.slow
def test_sources_and_receivers_anywhere_in_water_over_solids(source_type, sensor, free_surface):
    rng = np.random.default_rng(0)
    for source in (3.0, 15.0, 23.0, 31.0):
        receivers = np.array([1, 10, 13, 19.5, 21, 26]) + rng.uniform(0, 0.4, 6) * (source > 5)
        geometry = {"offsets": rng.uniform(10, 60, 6), "source_type": source_type, "sensor": sensor}
        assert_solves_the_equations(SEA, fwi.Survey(source, receivers, "estimate", 1, 2, free_surface, **geometry))


def test_reciprocity():
    """Between explosions and hydrophones, each pair weighed by ρα²/K at the receiver and ρ at the source."""
    survey = fwi.Survey(3, [5, 8, 15, 18, 23, 30], "estimate", 1, 2, True, offsets=25)

    def weighed(source, receivers):
        layer, at = np.searchsorted(SEA.interfaces, source), np.searchsorted(SEA.interfaces, receivers)
        bulk = 1 - 4 / 3 * (SEA.shear_velocity / SEA.velocity) ** 2
        return spectra(SEA, replace(survey, source=source, receivers=receivers)) * SEA.density[layer] / bulk[at, None]

    there = weighed(3, survey.receivers)
    for depth, spectrum in zip(survey.receivers, there, strict=True):
        assert weighed(depth, [3, 1, 2, 4, 6, 7])[0] == pytest.approx(spectrum, rel=2e-3)


def test_a_hydrophone_on_the_sea_floor_is_in_the_water():
    found = spectra(SEA, fwi.Survey(3, [19.999, 20, 20.001, 1, 2, 4], "estimate", 1, 2, True, offsets=25))
    assert found[1] == pytest.approx(found[0], rel=2e-3)
    assert found[1] != pytest.approx(found[2], rel=0.01)


def test_a_streamer_over_solids_and_their_fluid_limit():
    survey = fwi.Survey(6, 10, "estimate", 1, 2, True, offsets=10 + OFFSETS)
    assert_solves_the_equations(SEA, survey)
    fluid = layer_equations.spectra(
        replace(SEA, shear_velocity=0), survey, S[[0, 3]], 20, (np.arange(6000) + 0.5) * 5e-4
    )
    errors = [
        error(
            np.abs(spectra(replace(SEA, shear_velocity=[0, 0, shear, shear]), survey, S[[0, 3, 0, 3]])[:, :2] - fluid)
            + np.abs(fluid),
            np.abs(fluid),
        )
        for shear in (300, 30, 3)
    ]
    assert errors[0] > 10 * errors[1] > 0
    assert errors[2] < 1e-3


def test_splitting_or_padding_a_layer_changes_nothing():
    def stack(layers, interfaces):
        return replace(
            jax.tree.map(lambda array: array[np.minimum(layers, len(array) - 1)], SOIL), interfaces=interfaces
        )

    padded = spectra(stack([0, 3, 3, 3], [6, 6, 6]), HAMMER)
    for layers, interfaces in [([0, 0, 0, 3], [0.01, 4, 6]), ([0, 3, 3, 3], [6, 9, 900]), ([1, 0, 2, 3], [0, 6, 6])]:
        assert spectra(stack(layers, interfaces), HAMMER) == pytest.approx(padded, rel=1e-3)


def test_a_batch_gives_each_model_its_own_traces(compilations):
    scale = np.random.default_rng(0).uniform(0.95, 1.05, (7, 4))
    batch = replace(SOIL, shear_velocity=SOIL.shear_velocity * scale * 1.5)
    together = fwi.simulate(batch, HAMMER)
    for index in (0, 6):
        assert_close(together[index], fwi.simulate(batch[index], HAMMER), 1e-3)
    with compilations() as compiled, fwi.configure(threads=2):
        assert np.array_equal(fwi.simulate(batch[::-1], HAMMER), together[::-1])
        fwi.simulate(batch[:3], replace(HAMMER, offsets=OFFSETS + 0.2))
    assert not compiled


def test_a_batch_may_mix_land_and_water():
    shear = np.array([SOIL.shear_velocity, [0, 120, 180, 360], 1.1 * SOIL.shear_velocity])
    batch, survey = replace(SOIL, shear_velocity=shear), replace(HAMMER, samples=100)
    together = fwi.simulate(batch, survey)
    assert_close(together[[0, 2]], fwi.simulate(batch[np.array([0, 2])], survey), 1e-4)
    assert_close(together[1], fwi.simulate(batch[1], survey), 1e-4)


@pytest.mark.slow
def test_gradients_under_jit_match_differences():
    solver, model = (
        fwi.Reflectivity(velocity_range=(100, 1500)),
        replace(SOIL, shear_velocity=SOIL.shear_velocity * 1.5),
    )
    weights = fwi.simulate(replace(model, q=20), HAMMER)
    weights /= np.sum(weights**2, axis=1, keepdims=True) ** 0.5
    loss = jax.jit(jax.value_and_grad(lambda model: 1e6 * (fwi.simulate(model, HAMMER, solver) * weights).sum()))
    gradient, rng = loss(model)[1], np.random.default_rng(0)
    for name in ("velocity", "shear_velocity", "density", "q", "interfaces"):
        values = getattr(model, name)
        step = values * np.sign(getattr(gradient, name)) * rng.uniform(0.002, 0.004, len(values))
        ahead, behind = (loss(replace(model, **{name: values + sign * step}))[0] for sign in (1, -1))
        assert float(getattr(gradient, name) @ step) == pytest.approx(float(ahead - behind) / 2, rel=0.02)
    with pytest.raises(Exception, match="does not keep to velocity_range"):
        float(loss(SOIL)[0])
    with pytest.raises(fwi.InputError, match="velocity_range"):
        jax.jit(lambda model: fwi.simulate(model, HAMMER))(model)


@pytest.mark.parametrize("receivers", [[8, 10] * 3, [10, 30] * 3], ids=["streamer", "well"])
@pytest.mark.slow
def test_sensitivities_in_fluids_match_differences_of_the_second_solver(receivers):
    # Mostly padding, which the kernel skips and the second solver merges.
    layer = np.minimum(np.arange(19), 2)
    velocity, density = np.array([1500, 1400, 2400])[layer], np.array([1000, 1200, 1900])[layer]
    model = fwi.LayeredModel(velocity, np.append(12, [26] * 17), density, 20)
    survey, k = fwi.Survey(6, receivers, "estimate", 1, 2, True, offsets=10 + OFFSETS), (np.arange(3000) + 0.5) * 1e-3
    kernel = gather_spectra(survey, Extent.of(model), S[[0, 3]], reference_frequency=20)
    derivatives = jax.jit(GatherSpectra.sensitivities)(kernel, model)[1]
    for name in ("velocity", "density", "q", "interfaces"):
        values = getattr(model, name)
        step = values * 1e-4 * np.array([1, *[-2] * 17, 3])[: len(values)]
        ahead, behind = (
            layer_equations.spectra(replace(model, **{name: values + sign * step}), survey, S[[0, 3]], 20, k)
            for sign in (1, -1)
        )
        change = np.tensordot(step, getattr(derivatives, name), 1)
        assert np.linalg.norm(change - (ahead - behind) / 2) < 0.003 * np.linalg.norm(change)


@pytest.mark.parametrize("seed", range(12))
def test_the_path_sums_plane_waves_to_a_spherical_one(seed):
    """Sommerfeld's integral, from a thousandth of a wavelength to thousands of them."""
    rng = np.random.default_rng(seed)
    offsets, heights = 10 ** rng.uniform(-2, 4, 3), 10 ** rng.uniform(-2, 3, 3) * rng.integers(0, 2, 3)
    distance = np.hypot(offsets, heights)
    s = 2 / distance.max() + 1j * 10 ** rng.uniform(-3, 0.5)  # at a velocity of 1
    path = Path(offsets, heights, s.real, abs(s), abs(s), abs(s), 3, 0.5 * (seed % 2), 1e-5)
    k, steps = path.nodes(int(path.sketch[1][-1]) + 2)
    a = np.sqrt(k**2 + s**2)[:, None]
    found = np.sum(np.exp(-a * heights) / (2 * a) * path.weights(k, steps, {0: 1}), axis=0)
    assert found == pytest.approx(np.exp(-s * distance) / (4 * np.pi * distance), rel=1e-3)


def test_one_depth_or_offset_serves_every_trace():
    assert HAMMER.receivers.shape == (6,)
    assert replace(HAMMER, offsets=[5, 9]).receivers.tolist() == [0, 0]
    well = fwi.Survey(3, [10, 20, 30], fwi.Ricker(20), 0.001, 9, offsets=40, shots=["a", "a", "b"])
    assert (well.offsets.tolist(), well.shots.tolist()) == ([40] * 3, ["a", "a", "b"])


def test_shear_without_offsets_gives_plane_p_waves():
    survey = fwi.Survey(1, [3], fwi.Ricker(20), 0.001, 200)
    fluid = fwi.simulate(replace(SOIL, shear_velocity=None), survey, fwi.Reflectivity())
    assert_close(fwi.simulate(SOIL, survey), fluid, 1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"offsets": None}, "'force' needs offsets"),
        ({"offsets": None, "source_type": "explosion", "source": 1, "sensor": "radial"}, "'radial' needs offsets"),
        ({"offsets": [3, 0]}, "receiver 2 is on the source"),
        ({"offsets": [3, -5]}, "no sign"),
        ({"offsets": [3, np.nan]}, "finite"),
        ({"receivers": [0, 0]}, "2 given, but offsets has 6"),
        ({"shots": [1, 2]}, "shots: 2 given"),
        ({"shots": 0.5}, "whole number"),
        ({"source_type": "hammer"}, "not known"),
        ({"source_type": "explosion"}, "source_type='force'"),
        ({"sensor": "pressure"}, "records nothing"),
        ({"spreading": True}, "already spreads"),
        ({"offsets": OFFSETS + 5e6}, "coordinates"),
        ({"wavelet": fwi.Ricker(150), "samples": 200_000, "dt": 0.001, "offsets": 9e4}, "past the limit"),
    ],
)
def test_bad_surveys_are_refused(change, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.simulate(SOIL, replace(HAMMER, **change))


def test_finite_differences_and_a_radial_receiver_on_water_are_refused():
    with pytest.raises(fwi.InputError, match=r"offsets.*Reflectivity"):
        fwi.simulate(SOIL, HAMMER, fwi.FiniteDifference())
    with pytest.raises(fwi.InputError, match=r"shear_velocity.*Reflectivity"):
        fwi.simulate(SOIL, fwi.Survey(1, [3], fwi.Ricker(20), 0.001, 200), fwi.FiniteDifference())
    with pytest.raises(fwi.InputError, match="does not move sideways"):
        fwi.simulate(SEA, replace(HAMMER, sensor="radial"))


def test_like_models_share_a_layout_and_each_is_as_in_a_batch(monkeypatch):
    rng, laid_out = np.random.default_rng(0), []
    survey = fwi.Survey(0, 0, fwi.Ricker(20), 0.004, 150, True, offsets=[8, 20], source_type="force", sensor="velocity")
    shear = np.array([150, 300]) * rng.uniform(0.9, 1.1, (12, 2))
    soils = fwi.LayeredModel(2.5 * shear, rng.uniform(2, 9, (12, 1)), 1800, 25, shear_velocity=shear)
    together, real = fwi.simulate(soils, survey), point.gather_spectra
    monkeypatch.setattr(point, "gather_spectra", lambda *given, **named: laid_out.append(1) or real(*given, **named))
    alone = np.array([fwi.simulate(soils[index], survey) for index in range(12)])
    assert np.abs(alone - together).max() < 1e-3 * np.abs(together).max()
    assert 1 < len(laid_out) < 9
    with fwi.configure(max_cell_updates=10), pytest.raises(fwi.InputError, match="max_cell_updates"):
        fwi.simulate(soils[0], survey)
