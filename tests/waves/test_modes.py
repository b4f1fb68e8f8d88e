"""Phase and group velocities, against closed forms and finite elements."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxfwi as fwi
from experiments.studies.modes import random_ground
from experiments.support.element_modes import every_mode

FREQUENCY = np.geomspace(3, 50, 8)
SOIL = fwi.LayeredModel([400.0, 900, 1800], [4.0, 15], [1700.0, 1900, 2100], shear_velocity=[160.0, 280, 700])


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("seed", range(5))
def test_no_mode_is_skipped(wave, seed):
    model = random_ground(np.random.default_rng(seed))
    found = np.array([fwi.phase_velocity(model, FREQUENCY, mode, wave) for mode in range(3)])
    for i in (0, 4, 7):
        exact = np.append(every_mode(model, FREQUENCY[i], wave), [np.nan] * 3)[:3]
        assert found[:, i] == pytest.approx(exact, rel=1e-4, nan_ok=True)


def test_modes_that_nearly_touch_and_one_that_runs_backwards():
    """Two like channels split each mode by a hair. Wet mud on rock has three velocities on one branch."""
    twins = fwi.LayeredModel([1500] * 5, [20, 25, 37, 42], 1900, shear_velocity=[500, 150, 500, 150, 500])
    pair = [float(fwi.phase_velocity(twins, [22.0] * 8, mode, "love")[0]) for mode in (0, 1)]
    assert 0 < pair[1] / pair[0] - 1 < 1e-3 and pair == pytest.approx(every_mode(twins, 22, "love")[:2], rel=1e-5)
    mud = fwi.LayeredModel([1500, 4000], [10], [1600, 2400], shear_velocity=[100, 2000])
    frequency = np.linspace(6.6, 7.6, 8)
    found = np.array([fwi.phase_velocity(mud, frequency, mode) for mode in range(4)])
    for i, each in enumerate(frequency):
        assert found[:, i] == pytest.approx(
            np.append(every_mode(mud, each, "rayleigh"), [np.nan] * 4)[:4], 1e-4, nan_ok=True
        )
    assert fwi.group_velocity(mud, frequency, 2)[5] < 0


@pytest.mark.parametrize("mode", range(3))
def test_love_waves_in_one_layer_match_their_closed_form(mode):
    model = fwi.LayeredModel([500, 1200], [12], [1700, 2100], shear_velocity=[180, 520])

    def frequency_of(c):
        inside, below = np.sqrt(180**-2.0 - c**-2), np.sqrt(c**-2 - 520**-2.0)
        return (np.arctan(2100 * 520**2 * below / (1700 * 180**2 * inside)) + mode * np.pi) / (2 * np.pi * 12 * inside)

    c = np.linspace(185, 515, 8)
    assert fwi.phase_velocity(model, frequency_of(c), mode, "love") == pytest.approx(c, rel=1e-5)
    low, high = frequency_of(c + 1e-4), frequency_of(c - 1e-4)
    group = (high - low) / (high / (c - 1e-4) - low / (c + 1e-4))
    assert fwi.group_velocity(model, frequency_of(c), mode, "love") == pytest.approx(group, rel=1e-4)
    assert np.isnan(fwi.phase_velocity(model, [0.99 * frequency_of(520.0 - 1e-9)] * 8, mode, "love")).all() == (
        mode > 0
    )


def test_a_half_space_bare_and_under_water():
    def secular(c, loading):
        a, b = np.sqrt(1 - (c / 1700) ** 2), np.sqrt(1 - (c / 400) ** 2)
        return (1 + b * b) ** 2 - 4 * a * b + loading * (c / 400) ** 4 * a

    bare = fwi.LayeredModel([1700], density=1900, shear_velocity=400)
    assert fwi.phase_velocity(bare, FREQUENCY) == pytest.approx(brentq(secular, 200, 399.9, (0,)), rel=1e-5)
    assert np.isnan(fwi.phase_velocity(bare, FREQUENCY, wave="love")).all()
    wet = fwi.LayeredModel([1500, 1500, 1700], [3, 8], [1000, 1000, 1900], shear_velocity=[0, 0, 400])
    for frequency, found in zip(FREQUENCY, fwi.phase_velocity(wet, FREQUENCY), strict=True):
        a = np.sqrt(1 - (found / 1500) ** 2)
        assert found == pytest.approx(
            brentq(secular, 200, 399.9, (np.tanh(2 * np.pi * frequency / found * a * 8) / a / 1.9,)), 1e-5
        )


def test_thin_stiff_and_repeated_layers_lose_no_digits():
    found = fwi.phase_velocity(SOIL, FREQUENCY)
    split = fwi.LayeredModel(
        [400, 5000, 900, 900, 1800],
        [4, 4 + 1e-9, 9, 15],
        [1700, 2400, 1900, 1900, 2100],
        shear_velocity=[160, 3000, 280, 280, 700],
    )
    assert fwi.phase_velocity(split, FREQUENCY) == pytest.approx(found, rel=1e-5)
    paved = fwi.LayeredModel([4000, 200, 600], [0.1, 12], [2400, 1600, 1900], shear_velocity=[2500, 70, 300])
    assert fwi.phase_velocity(paved, FREQUENCY)[2] == pytest.approx(
        every_mode(paved, FREQUENCY[2], "rayleigh")[0], 1e-4
    )


def test_batches_shapes_and_q():
    models = [random_ground(np.random.default_rng(seed), 5) for seed in range(70)]
    batch = jax.tree.map(lambda *arrays: np.stack(arrays), *models)
    found = fwi.phase_velocity(batch, FREQUENCY[::-1].reshape(2, 4), 1)
    assert found.shape == (70, 2, 4)
    assert found[61].ravel()[::-1] == pytest.approx(fwi.phase_velocity(models[61], FREQUENCY, 1), nan_ok=True)
    lossy, factor = replace(SOIL, q=10), (FREQUENCY[0] / 20) ** (np.arctan(0.1) / np.pi)
    slowed = replace(SOIL, velocity=SOIL.velocity * factor, shear_velocity=SOIL.shear_velocity * factor)
    assert fwi.phase_velocity(lossy, FREQUENCY) == pytest.approx(fwi.phase_velocity(SOIL, FREQUENCY))
    assert fwi.phase_velocity(lossy, FREQUENCY, reference_frequency=20)[0] == pytest.approx(
        fwi.phase_velocity(slowed, FREQUENCY)[0], 1e-5
    )


@pytest.mark.parametrize(
    ("velocity", "wave", "wet"),
    [(fwi.phase_velocity, "rayleigh", True), pytest.param(fwi.group_velocity, "love", False, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_gradients_match_differences_inside_jit_and_vmap(velocity, wave, wet):
    model = replace(SOIL, velocity=[1500.0, 900, 1800], shear_velocity=[0.0, 280, 700]) if wet else SOIL

    def total(model, frequency):
        return jax.numpy.nansum(velocity(model, frequency, 1, wave))

    pair = jax.tree.map(lambda array: np.stack([array, array]), model)
    by_model, by_frequency = jax.jit(jax.vmap(jax.grad(total, (0, 1)), (0, None)))(pair, FREQUENCY)
    rng = np.random.default_rng(0)
    for _ in range(4):
        way, shift = jax.tree.map(lambda array: array * rng.normal(size=array.shape), (model, FREQUENCY))
        ends = [
            total(jax.tree.map(lambda a, b, h=h: a + h * b, model, way), FREQUENCY + h * shift) for h in (1e-3, -1e-3)
        ]
        slope = sum(np.sum(a[1] * b) for a, b in zip(jax.tree.leaves(by_model), jax.tree.leaves(way), strict=True))
        assert slope + by_frequency[1] @ shift == pytest.approx(float(ends[0] - ends[1]) / 2e-3, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((fwi.LayeredModel([1500, 2000], [5]), 10), "no shear_velocity"),
        ((fwi.LayeredModel([1500], shear_velocity=0), 10), "every layer is a fluid"),
        ((SOIL, [0, 5]), "above 0 Hz"),
        ((SOIL, []), "one or more"),
        ((SOIL, 5, -1), "mode"),
        ((SOIL, 5, 0, "raleigh"), "Did you mean 'rayleigh'"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(fwi.InputError, match=words):
        fwi.phase_velocity(*arguments)


def test_a_second_derivative_is_refused():
    with pytest.raises(fwi.InputError, match="first derivatives only"):
        jax.hessian(lambda frequency: fwi.phase_velocity(SOIL, frequency))(10.0)
