import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter

import jaxfwi as fwi
from jaxfwi.earth.model import depth_at
from jaxfwi.inversion.problem import data_term_of
from jaxfwi.objective.noise import Noise
from jaxfwi.objective.resolution import Resolution
from jaxfwi.optimize.least_squares import Constraints, nearest_within
from jaxfwi.posterior.birth_death import BirthDeath
from jaxfwi.posterior.convergence import agreement
from jaxfwi.posterior.linear import Draw, Linear, reduced
from jaxfwi.posterior.prior import Assumptions, Prior, with_loose_density
from jaxfwi.posterior.refitting import Layering, Quadratic

SOLIDS = {"shear_velocity": (100, 600), "poisson": (0.2, 0.45), "q": (10, 100)}
WATER = {"top_velocity": 1500, "top_shear_velocity": 0, "top_density": 1000, "top_q": np.inf}


def prior_and_earth(bounds, period, assumptions, model, horizon=None):
    """`horizon` is the one-way time to which reflections return, or None for surface waves."""
    resolution = Resolution(period, period, period, lambda model: depth_at(model, horizon) if horizon else np.inf)
    prior = Prior(bounds, assumptions, resolution, [model])
    return prior, prior.earth_of(model)


class Invented(Linear):
    """Of data that any `invent(size=...)` makes up, along 12 directions."""

    def __init__(self, prior, earth, invent):
        self.prior, self.draw, self.tops = prior, Draw(earth, 0, None), prior.mesh(earth.times)[0]
        self.by_jump = 3 * invent(size=(12, prior.slices, len(prior.widths)))
        self.by_move, self.origin = 3 * invent(size=(12, len(earth.times))), invent(size=12)
        self.beyond, self.noise = np.zeros(0), Noise((), True)


@pytest.mark.parametrize("likeness", [0, 0.5, 0.9])
def test_effective_draws_are_those_of_an_autoregression(likeness):
    draws = lfilter([1], [1, -likeness], np.random.default_rng(0).normal(size=(8, 4000, 1)), axis=1)
    r_hat, effective_draws = agreement(draws)
    assert r_hat < 1.01
    assert effective_draws == pytest.approx(draws.size * (1 - likeness) / (1 + likeness), rel=0.15)
    draws[0] += 3 * draws.std()
    assert agreement(draws)[0] > 1.15


@pytest.mark.parametrize("seed", range(4))
def test_the_nearest_allowed_point_is_scipys(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 8)
    point, spread = 3 * rng.normal(size=size), np.eye(size) + 0.2 * rng.normal(size=(size, size))
    slack, normals = rng.random(12), rng.normal(size=(12, size))
    inside = {"type": "ineq", "fun": lambda y: slack + normals @ (point + y @ spread)}
    best = minimize(lambda y: y @ y, np.zeros(size), constraints=inside, tol=1e-12).x
    assert nearest_within(point, spread, Constraints(slack, normals)) == pytest.approx(point + best @ spread, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_directions_keep_all_that_the_data_see(seed):
    rng = np.random.default_rng(seed)
    rank, values, terms = rng.integers(1, 9), rng.integers(10, 60), rng.integers(10, 300)
    seen = rng.normal(size=(values, rank)) * np.geomspace(1e3, 3, rank) @ rng.normal(size=(rank, terms))
    changes = (seen + 1e-4 * rng.normal(size=seen.shape)).astype(np.float32)
    directions, along = reduced(changes, rng.uniform(0.2, 1, values))
    assert directions @ directions.T == pytest.approx(np.eye(rank), abs=1e-4)
    assert along.T @ directions == pytest.approx(seen, abs=0.02)
    assert not reduced(0 * changes, np.ones(values))[1].any()


@pytest.mark.parametrize("seed", range(3))
def test_the_walks_costs_are_those_of_the_whole_gaussian(seed):
    rng, bounds = np.random.default_rng(seed), fwi.Bounds.uniform("auto", depth=(1, 30), **SOLIDS)
    model = fwi.LayeredModel([400, 900], [6], q=30, shear_velocity=[200, 400])
    prior, earth = prior_and_earth(bounds, 0.04, Assumptions(), model)
    linear = Invented(prior, earth, rng.normal)
    walk, misses = BirthDeath(linear, rng), []
    for _ in range(6):
        walk.advance(30)
        one = Layering(prior, walk.times[walk.chosen], walk.shift_std[walk.chosen], walk.roughness)
        whole = Quadratic(one, linear, one.times, walk.by_move[:, walk.chosen], 0.0)
        covariance = np.eye(12) + whole.jacobian.T @ whole.jacobian
        exact = np.linalg.slogdet(covariance)[1] + whole.offset @ np.linalg.solve(covariance, whole.offset)
        misses.append(walk.cost - exact - prior.cost_of(len(one.times), len(walk.times)))
    assert np.ptp(misses) < 1e-5


def test_with_no_data_the_walk_visits_the_prior():
    bounds = fwi.Bounds.uniform("auto", (1500, 4000), (0, 900))
    assumptions = Assumptions(interfaces=1.5, roughness=(0.01, 0.016))
    prior, earth = prior_and_earth(bounds, 0.1, assumptions, fwi.LayeredModel([2000, 3000], [50]), 0.1)
    blind = Invented(prior, earth, lambda size: np.zeros(size))
    walk, visited = BirthDeath(blind, np.random.default_rng(0)), []
    for _ in range(2500):
        walk.advance(6)
        visited.append((walk.chosen.sum(), walk.roughness))
    counts, strengths = np.transpose(visited)
    assert np.bincount(counts)[:3] / len(counts) == pytest.approx(0.4 * 0.6 ** np.arange(3), abs=0.05)
    assert np.bincount(strengths) / len(strengths) == pytest.approx([1 / 3] * 3, abs=0.08)


@pytest.mark.parametrize(
    ("ranges", "model", "horizon"),
    [
        (SOLIDS, fwi.LayeredModel([400, 900], [6], q=30, shear_velocity=[200, 400]), None),
        (
            SOLIDS | WATER | {"density": "gardner"},
            fwi.LayeredModel(
                [1500, 900, 1000], [6, 11], [1000, 1698, 1743], [np.inf, 30, 30], shear_velocity=[0, 400, 450]
            ),
            0.03,
        ),
    ],
)
def test_a_layered_model_comes_back_from_the_priors_terms(ranges, model, horizon):
    smooth = Assumptions(roughness=(0, 0))
    prior, earth = prior_and_earth(fwi.Bounds.uniform("auto", depth=(1, 30), **ranges), 0.04, smooth, model, horizon)
    whole, sharp = prior.whole(earth, np.random.default_rng(0))
    depths = np.arange(0.3, 14)
    assert sharp[: model.layers - 1] == pytest.approx(model.interfaces)
    for name in ("velocity", "shear_velocity", "q"):
        ours, given = (getattr(m, name)[np.searchsorted(m.interfaces, depths)] for m in (whole, model))
        assert ours == pytest.approx(given, rel=1e-6)


@pytest.mark.parametrize(
    ("ranges", "expected"),
    [
        ({"density": 2000}, [(1600, 2500)] * 3),
        ({"density": 2000} | WATER, [(1000, 1000), (1600, 2500), (1600, 2500)]),
        ({"density": (1790, 1810)}, [(1790, 1810)] * 3),
        ({"density": 2000, "top_density": 1700}, [(1700, 1700), (2000, 2000), (2000, 2000)]),
    ],
)
def test_only_one_density_for_all_the_ground_is_taken_as_a_guess(ranges, expected):
    bounds = fwi.Bounds.uniform(3, depth=(1, 30), **SOLIDS, **ranges)
    assert with_loose_density(bounds).density == pytest.approx(np.array(expected))


def test_noise_in_the_datas_band_counts_for_more_than_white_noise_of_its_energy():
    survey, rng = fwi.Survey(10.0, [20.0], fwi.Ricker(15.0), dt=0.004, samples=1000), np.random.default_rng(0)
    pulse = survey.wavelet.pulse(survey.time)
    for shape, level in [(np.ones(1), 0.01), (np.ones(1), 0.2), (pulse[:60] / np.linalg.norm(pulse[:60]), 0.01)]:
        noises = lfilter(shape, 1, level * rng.normal(size=(400, survey.samples + 60)))[:, 60:]
        data_term = data_term_of(
            fwi.Problem(pulse + noises[:1], survey, fwi.Bounds([(1400, 1600)]), fwi.Reflectivity())
        )
        noises /= -data_term.forward.comparison.unit  # a residual is modelled less observed
        noise = data_term.likelihood.noise(noises[0])
        assert noise.plain == (len(shape) == 1)
        # The signal's fitted amplitude must scatter as the likelihood says.
        weighted = noise.whitened(np.roll(pulse, 300))
        assert np.std(noise.whitened(noises) @ weighted) / np.linalg.norm(weighted) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("seed", "memory", "width", "r_hat", "effective"),
    [
        (0, 0, 1, 1.002346, 358.8956),
        (1, 0.9, 1, 1.161726, 21.443),
        (2, -0.5, 1, 0.996094, 1040.824),
        (3, 0, 0.01, 1.514246, 340.9221),
    ],
)
def test_the_diagnostics_are_arvizs(seed, memory, width, r_hat, effective):
    """The figures are those of its `rhat` and `ess`. In the last case one chain hardly moves."""
    draws = np.random.RandomState(seed).normal(size=(4, 101))
    for step in range(1, 101):
        draws[:, step] += memory * draws[:, step - 1]
    draws[-1] *= width
    assert agreement(draws[..., None]) == pytest.approx((r_hat, effective), rel=1e-5)
