"""Sampling the user's own unknowns, against the posterior on a grid."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfwi as fwi

SQUARE = fwi.Parameters({"a": (-2, 2), "b": (-2, 3)})
DEPTHS = np.array([60.0, 150, 300])
LAYERED = fwi.Parameters(
    {"a": (1500, 2500), "b": (50, 280)},
    lambda p: fwi.LayeredModel(jnp.array([p["a"], 2600]), [p["b"]]),
    velocity=(1400, 2700),
)
# Each has its unknowns, its data with their errors, and what predicts the data from two arrays of the unknowns.
SHAPES = {
    "curved": (SQUARE, [0, 0], [0.6, 0.25], lambda a, b: [a, b - a**2]),
    "two peaks": (SQUARE, [1, 0.5, 0.2], [0.03, 0.02, 0.8], lambda a, b: [a**2, b * a, a]),
    "layered": (
        LAYERED,
        [0.03, 0.073, 0.13],
        [0.004] * 3,
        lambda a, b: [np.minimum(z, b) * (1 / a - 1 / 2600) + z / 2600 for z in DEPTHS],
    ),
}


def largest_miss(shape, seed):
    """The posterior, and the largest difference between the distribution of an unknown's draws and the true one."""
    unknowns, values, errors, predicted = SHAPES[shape]
    forward = (lambda model: model.travel_time(DEPTHS)) if unknowns.model else lambda p: np.array(predicted(**p))
    posterior = fwi.sample(
        fwi.Problem(bounds=unknowns, observations=fwi.Observations(values, forward, errors)), seed=seed
    )
    edges = [np.linspace(*unknowns.ranges[name], 801) for name in "ab"]
    grid = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij")
    density = np.exp(-(((np.stack(predicted(*grid), axis=-1) - values) / errors) ** 2).sum(axis=-1) / 2)
    true = np.cumsum([density.sum(axis=1), density.sum(axis=0)], axis=1) / density.sum()
    drawn = [np.histogram(posterior.draws[name], each)[0].cumsum() for name, each in zip("ab", edges, strict=True)]
    return posterior, np.abs(np.divide(drawn, len(posterior.misfits)) - true).max()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_draws_follow_the_posterior_on_a_grid(shape):
    posterior, miss = largest_miss(shape, 0)
    assert posterior.converged and miss < 0.06


def test_more_peaks_than_the_descents_can_count_are_owned_up_to():
    wave = fwi.Observations(0.0, lambda p: np.sin(30 * p["a"]), 0.05)
    with pytest.warns(RuntimeWarning, match="separate minima"):
        fwi.sample(
            fwi.Problem(bounds=fwi.Parameters({"a": (-2, 2)}), observations=wave),
            {"a": 0},
            seed=0,
            searches=1,
            draws=16,
        )


def test_a_grid_is_refused_however_few_its_unknowns():
    grid = fwi.GridBounds((1500, 3000), width=100, depth=100, nodes=(2, 2))
    with pytest.raises(fwi.InputError, match="grid cannot be sampled"):
        fwi.sample(
            fwi.Problem(bounds=grid, observations=fwi.Observations(2000, lambda model: model.velocity.mean(), 1))
        )
