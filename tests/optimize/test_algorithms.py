"""Each algorithm against an independent statement of it."""

import numpy as np
import pytest
import scipy.optimize

import jaxfwi as fwi
from jaxfwi.optimize.algorithms import pso
from jaxfwi.optimize.algorithms.anms import first_simplex
from jaxfwi.optimize.algorithms.handover import Handover
from jaxfwi.optimize.algorithms.kmeans import clusters
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.options import Options


@pytest.mark.parametrize("dimensions", [2, 3, 6])
def test_anms_takes_scipys_steps(dimensions):
    def f(x):  # rough, so that the simplex must also shrink
        return scipy.optimize.rosen(20 * (x - 0.47)) + np.abs(np.sin(4000 * x)).sum()

    start, theirs = np.linspace(0.45, 0.5, dimensions), []
    ours = fwi.minimize(f, [(0, 1)] * dimensions, "anms", x0=start, simplex_step=0.02, tolerance=0, max_evaluations=150)
    options = {"adaptive": True, "initial_simplex": first_simplex(start, 0.02), "maxfev": 150, "xatol": 0, "fatol": 0}
    scipy.optimize.minimize(lambda x: theirs.append(x.copy()) or f(x), start, method="Nelder-Mead", options=options)
    np.testing.assert_allclose(ours.history.points, theirs, atol=1e-10)


def test_the_first_simplex_steps_inward_at_a_wall():
    np.testing.assert_allclose(first_simplex(np.array([0.2, 0.95]), 0.1), [[0.2, 0.95], [0.3, 0.95], [0.2, 0.85]])


@pytest.mark.parametrize(
    ("max_step", "mood", "position", "velocity"),
    [
        # V = 0.5 V + 2 r₁ (P − X) + 1 r₂ (G − X):
        # 0.05 + 0.1 + 0.075 = 0.225;  −0.1 + 0 + 0 = −0.1;  0.02 − 0.05 − 0.2 = −0.23
        (1.0, 0.9, [0.425, 0.4, 0.67], [0.225, -0.1, -0.23]),
        (0.15, 0.9, [0.35, 0.4, 0.75], [0.15, -0.1, -0.15]),
        # The last particle rebels: 0.02 + 0.05 + 0.2 = 0.27, which takes it through the wall.
        (1.0, 0.1, [0.425, 0.4, 1.0], [0.225, -0.1, 0.0]),
    ],
)
def test_one_pso_step_worked_by_hand(max_step, mood, position, velocity):
    swarm = np.array([[0.2, 0.5, 0.9], [0.1, -0.2, 0.04], [0.3, 0.5, 0.8]])[..., None]
    draws = np.array([[0.5, 0.3, 0.25], [0.25, 0.6, 0.5]])[..., None]
    moved = pso.move(swarm, np.array([0.5]), pso.Coefficients(0.5, 2, 1, max_step, 1, 0.5), draws, mood)
    np.testing.assert_allclose(np.squeeze(moved), [position, velocity], atol=1e-6)


def test_the_schedules_run_from_their_first_values_to_their_last():
    table = pso.schedule(Options(), modified=True)
    np.testing.assert_allclose(table[[0, -1]], [[0.9, 2.5, 0.5, 0.15, 6, 0.5], [0.4, 0.5, 2.5, 0.15, 1, 0.1]])
    assert np.unique(pso.schedule(Options(), modified=False), axis=0).tolist() == [[0.729, 1.494, 1.494, 1, 0, 0]]


@pytest.mark.parametrize(("particles", "dimensions", "side"), [(16, 2, 4), (64, 3, 4), (5, 1, 5)])
def test_a_hilbert_swarm_has_a_particle_in_every_cell(particles, dimensions, side):
    swarm = hilbert_swarm(np.random.default_rng(1), particles, dimensions)
    assert len(np.unique((swarm * side).astype(int), axis=0)) == particles


@pytest.mark.parametrize(
    ("iteration", "far", "spread", "reason"),
    [(27, 2, 0.1, None), (28, 2, 1, "clusters"), (28, 3, 1, None), (28, 3, 0.24, "spread"), (28, 0, 1, "clusters")],
)
def test_the_hand_over(iteration, far, spread, reason):
    values = np.append(np.arange(9.0), np.inf)
    positions = np.repeat([[0.1, 0.1], [0.9, 0.9]], [10 - far, far], axis=0)
    watch = Handover(Options(), positions)
    assert not any(watch(positions, values) for _ in range(iteration - 1))
    assert (watch.reason if watch(positions, values * spread) else None) == reason


def test_the_hybrid_is_modified_pso_and_then_a_simplex_from_its_best():
    f = fwi.TEST_FUNCTIONS["rosenbrock"]
    hybrid, swarm = (fwi.minimize(f, f.bounds, method, seed=3) for method in ("pso-kmeans-anms", "pso-modified"))
    count = hybrid.phases["swarm"].evaluations
    assert 28 * 20 <= count < swarm.nfev == 54 * 20
    np.testing.assert_array_equal(hybrid.history.points[:count], swarm.history.points[:count])
    best = swarm.history.points[swarm.history.values[:count].argmin()]
    np.testing.assert_allclose(np.abs(hybrid.history.points[count : count + 2] - best), 2 * np.eye(2), atol=1e-9)


def test_differential_evolution_is_scipys():
    f = fwi.TEST_FUNCTIONS["sphere"]
    ours = fwi.minimize(lambda x: f(x - 0.3), [(0, 1)] * 2, "de", seed=4, iterations=10)
    settings = {"init": ours.history.points[:20], "rng": np.random.default_rng([4, 2]), "updating": "deferred"}
    theirs = scipy.optimize.differential_evolution(
        lambda x: f(x - 0.3), [(0, 1)] * 2, maxiter=9, tol=0, polish=False, **settings
    )
    assert ours.fun == pytest.approx(theirs.fun) and ours.nfev == theirs.nfev


@pytest.mark.parametrize("f", fwi.TEST_FUNCTIONS.values(), ids=list(fwi.TEST_FUNCTIONS))
def test_each_optimum_is_the_least_on_a_fine_grid(f):
    grid = np.stack(np.meshgrid(*(np.linspace(*ends, 801) for ends in f.bounds)), axis=-1).reshape(-1, 2)
    polished = scipy.optimize.minimize(f, grid[f(grid).argmin()], method="Nelder-Mead", tol=1e-10)
    np.testing.assert_allclose(polished.x, f.optimum, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pso-kmeans"}, "Did you mean 'pso-kmeans-anms'"),
        ({"partcles": 3}, "Did you mean 'particles'"),
        ({"method": "anms", "inertia": 0.5}, "option of .*, not of anms"),
        ({"particles": 10**7}, "max_particles"),
        ({"rebels": 2}, "between 0 and 1"),
        ({"method": "adam"}, "need a fwi.Problem"),
        ({"method": lambda start: None}, "generator function"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.minimize(sum, [(0, 1)], **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [0, 1e-15, 1e-11, 0.1])
def test_k_means_is_quiet_and_leaves_the_global_generator_alone(size):
    positions, state = 0.5 + size * np.repeat([[0, 0], [1, 2]], [17, 3], axis=0), np.random.get_state()  # noqa: NPY002
    assert sorted(np.bincount(clusters(positions), minlength=2)) == ([3, 17] if size > 1e-12 else [0, 20])
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
