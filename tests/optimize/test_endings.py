"""How a run ends: at its budget, at a gradient that is NaN, or while it follows a proxy."""

import numpy as np
import optax
import pytest

import jaxfwi as fwi
from jaxfwi.optimize.driver import drive
from jaxfwi.optimize.methods import METHODS, begin, lookup
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Context

POPULATIONS = [name for name, entry in METHODS.items() if entry.swarms]
START = np.full(3, 0.9)


def bowl(points, centre=0.3):
    """Each value, and then its gradient."""
    return np.column_stack([((points - centre) ** 2).sum(axis=1), 2 * (points - centre)])


def descent(method, gradients=bowl, watch=None, **options):
    context = Context(below=lambda corner: lambda points: bowl(points, 0.3 + 0.01 * corner))
    run = begin(lookup(method).steps, Options.of(options), 3, 0, START, True, context)
    try:
        drive([run], values := lambda points: bowl(points)[:, 0], gradients, watch)
    except KeyboardInterrupt:
        run.score_leads(values)
    return run


@pytest.mark.parametrize("method", POPULATIONS)
def test_a_population_succeeds_only_once_it_has_settled(method):
    def search(**options):
        return fwi.minimize(
            lambda x: ((x - 1) ** 2).sum(axis=1), [(-30, 40)] * 3, method, seed=1, vectorized=True, **options
        )

    for budget in 20, 40, *np.random.default_rng(0).integers(1, 100, 3):
        assert not (found := search(max_evaluations=budget)).success and "max_evaluations" in found.message
    assert not search(iterations=3).success or method == "pso-kmeans-anms"  # whose simplex goes on
    assert (found := search()).success and found.fun < 0.1 and "success: True" in str(found)


@pytest.mark.parametrize("options", [{"method": "i-gwo", "iterations": 15}, {"method": "pso", "particles": 1}])
def test_wide_bounds_or_a_stuck_particle_do_not_make_a_success(options):
    found = fwi.minimize(
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [(-100, 100)] * 2, seed=0, **options
    )
    assert found.fun > 1 and not found.success


@pytest.mark.parametrize("method", ["lbfgs", "adam", optax.sgd(0.1), fwi.chain("lbfgs", "anms")])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_gradient_that_is_not_finite_ends_the_run_and_is_named(method, bad):
    def gradients(points):
        return np.where((points[:, :1] < 0.7) & (np.arange(4) == 2), bad, bowl(points))

    run = descent(method, gradients, max_evaluations=200, restarts=True)
    assert not run.stop.converged and "NaN" in run.stop.message and not run.restarts
    assert run.value == np.nanmin(run.recorder.finish().values) < bowl(START[None])[0, 0]


def test_a_step_of_nan_ends_a_descent():
    run = descent(optax.scale(np.nan))
    assert not run.stop.converged and "NaN" in run.stop.message and run.evaluations == 1


def test_a_descent_with_no_end_of_its_own_takes_its_budget_unless_that_is_shared():
    warming = optax.adam(optax.warmup_cosine_decay_schedule(0, 0.01, 200, 400))
    assert descent(warming, max_evaluations=800, gradient_cost=1).evaluations == 400
    assert descent("adam", max_evaluations=40).value < 1e-3  # its schedule fits into the budget
    chained = descent(fwi.chain("adam", "anms"), max_evaluations=800)
    assert chained.phases["descent"].evaluations == 150 and chained.phases["simplex"].evaluations


@pytest.mark.parametrize("budget", range(2, 9))
@pytest.mark.parametrize("staged", [False, True])
def test_progress_on_a_proxy_is_kept_when_the_budget_ends(budget, staged):
    search = {"method": "lbfgs", "continuation": [1, 2], "max_evaluations": budget}
    run = descent(fwi.chain(search)) if staged else descent(**search)
    assert run.evaluations <= budget and run.value == pytest.approx(bowl(run.best[None])[0, 0])
    assert run.value < 0.9 * bowl(START[None])[0, 0] or budget == 2


def test_progress_on_a_proxy_is_kept_at_ctrl_c():
    rounds = iter(range(6, -1, -1))

    def watch():
        if not next(rounds):
            raise KeyboardInterrupt

    run = descent("adam", watch=watch, continuation=[1])
    assert "Interrupted" in run.stop.message and run.value < 0.5 * bowl(START[None])[0, 0]
