"""Methods in turn, and one budget for all of them."""

import itertools

import numpy as np
import optax
import pytest
from reference import TRUTH, assert_recovered

import jaxfwi as fwi
from jaxfwi.optimize.algorithms.gradient import multi_start
from jaxfwi.optimize.protocol import Stop

HYBRID = "pso-kmeans-anms"


def bowl(x):
    return ((np.asarray(x) - 0.7) ** 2).sum(axis=-1)


def least(method, dimensions=3, function=bowl, seed=0, **options):
    return fwi.minimize(function, [(-2, 3)] * dimensions, method, seed=seed, vectorized=True, **options)


def shrinking(start):
    best, lowest, points = start.swarm[0], np.inf, start.swarm
    for step in range(start.options.generations):
        values = yield fwi.Ask(points, "shrink")
        if values.min() < lowest:
            best, lowest = points[values.argmin()], values.min()
        points = (best + 0.5 * 0.85**step * start.rng.normal(size=points.shape)).clip(0, 1)


def spy(seen):
    def spying(start):
        seen.append(start)
        yield fwi.Ask(start.swarm[:1], "spy")

    return spying


@pytest.mark.parametrize("seed", range(12))
def test_the_hybrid_is_a_chain_evaluation_for_evaluation(seed):
    rng = np.random.default_rng(seed)
    function = fwi.TEST_FUNCTIONS[rng.choice(sorted(fwi.TEST_FUNCTIONS))]
    options = {"particles": int(rng.integers(4, 40)), "max_evaluations": [None, 150, 2000][seed % 3]}
    ours, theirs = (
        fwi.minimize(function, function.bounds, method, seed=seed, vectorized=True, **options)
        for method in (fwi.chain("pso-modified", "anms"), HYBRID)
    )
    np.testing.assert_array_equal(ours.history.points, theirs.history.points)
    assert (ours.handover, ours.message, ours.fun) == (theirs.handover, theirs.message, theirs.fun)


@pytest.mark.parametrize("first", ["pso", "de", "i-gwo", "anms", shrinking, HYBRID, fwi.chain("de", "pso")])
def test_a_stage_starts_from_the_best_so_far(first):
    seen = []
    found = least(fwi.chain(first, spy(seen)))
    before = found.history.values[:-1]
    assert bowl(-2 + 5 * seen[0].point) == pytest.approx(before.min(), abs=1e-12)
    np.testing.assert_array_equal(seen[0].swarm[0], seen[0].point)


def test_a_users_swarm_hands_over_by_the_papers_test():
    found = least(fwi.chain(shrinking, "anms"), tolerance=1e-12)
    assert found.handover in ("clusters", "spread") and found.success
    assert 27 * 20 <= found.phases["shrink"].evaluations < 54 * 20
    assert found.x == pytest.approx(0.7, abs=1e-4)
    never = least(fwi.chain(shrinking, "anms"), cluster_ratio=np.inf, spread_ratio=0)
    assert (never.handover, never.phases["shrink"].evaluations) == ("iterations", 54 * 20)


def test_a_generator_can_yield_from_a_chain():
    def wrapped(start):
        return (yield from fwi.chain("pso-modified", "anms")(start))

    def twice(start):
        yield from fwi.chain("anms")(start)
        return (yield from fwi.chain(spy(seen))(start))

    np.testing.assert_array_equal(least(wrapped).history.points, least(HYBRID).history.points)
    seen = []
    assert least(twice).fun == pytest.approx(bowl(-2 + 5 * seen[0].point), abs=1e-12)


def test_a_stages_own_budget_ends_only_that_stage():
    found = least(fwi.chain({"method": "de", "max_evaluations": 100}, "anms"), max_evaluations=1000, tolerance=1e-12)
    assert found.nfev - found.phases["simplex"].evaluations <= 100
    assert found.success and found.x == pytest.approx(0.7, abs=1e-4)


def test_a_stage_spends_its_own_budget_and_the_next_starts_from_its_best():
    seen = []
    found = least(fwi.chain({"method": "pso", "max_evaluations": 50}, spy(seen)))
    assert found.phases["swarm"].evaluations == 50
    assert bowl(-2 + 5 * seen[0].point) == pytest.approx(found.history.values[:50].min(), abs=1e-12)


@pytest.mark.parametrize("descent", ["lbfgs", optax.adam(0.003)])
def test_a_swarm_chained_to_a_descent_solves_the_papers_case(paper, descent):
    result = fwi.invert(paper, fwi.chain("pso-modified", descent), seed=0)
    assert_recovered(result.model, TRUTH)
    assert result.handover and 0 < result.gradient_evaluations < result.evaluations


@pytest.mark.parametrize("stages", [("grow", "anms"), ("pso-modified", "grow")])
def test_growth_can_be_a_stage(paper, stages):
    assert_recovered(fwi.invert(paper, fwi.chain(*stages), seed=0).model, TRUTH)


def test_the_runs_of_a_chain_share_their_calls():
    calls = []

    def counted(x):
        calls.append(len(x))
        return bowl(x)

    function = fwi.TestFunction("bowl", counted, [(-2, 3)] * 2, [0.7, 0.7])
    study = fwi.study(function, methods=[fwi.chain(shrinking, "anms")], runs=20)
    assert max(calls) == 20 * 20 and len(calls) < study.runs.evaluations.max()


@pytest.mark.parametrize(
    "stages, words",
    [
        ((), "no stage"),
        ((["pso", "anms"],), "one by one"),
        (("pso", "nelder"), "method"),
        (({"method": "pso", "particles": 5},), "all stages"),
        (({"method": "pso", "tolerance": 1},), "tolerance: is an option of"),
        ((lambda start: None,), "generator"),
    ],
)
def test_a_bad_chain_is_refused_as_it_is_made(stages, words):
    with pytest.raises(fwi.InputError, match=words):
        fwi.chain(*stages)


@pytest.mark.parametrize("seed", range(8))
def test_restarts_spend_the_budget_and_never_pass_it(seed):
    rng = np.random.default_rng(seed)
    method = ["anms", HYBRID, "de", fwi.chain(shrinking, "anms")][seed % 4]
    budget, function = int(rng.integers(1500, 2500)), fwi.TEST_FUNCTIONS["rastrigin"]
    options = {"max_evaluations": budget, "iterations": int(rng.integers(5, 20)), "seed": seed, "vectorized": True}
    once = fwi.minimize(function, function.bounds, method, **options)
    again = fwi.minimize(function, function.bounds, method, restarts=True, **options)
    assert once.nfev < again.nfev == budget
    assert again.fun == again.history.values.min() <= once.fun


def test_restarts_need_a_budget():
    with pytest.raises(fwi.InputError, match="max_evaluations"):
        least("anms", restarts=True)


@pytest.mark.parametrize("cost", [0, 1.5, 4])
def test_a_gradient_is_paid_for(paper, cost):
    result = fwi.invert(paper, "adam", seed=0, max_evaluations=100, gradient_cost=cost)
    assert 100 - (1 + cost) < result.evaluations + cost * result.gradient_evaluations <= 100


@pytest.mark.parametrize("returned, converged", [(None, False), (False, False), ("Tired.", False), (True, True)])
def test_an_optimiser_has_converged_only_if_it_says_so(returned, converged):
    def once(start):
        yield fwi.Ask(start.swarm)
        return returned

    assert least(once).success == converged


@pytest.mark.parametrize("winner_converged", [True, False])
def test_of_several_descents_the_winner_says_whether_it_converged(paper, winner_converged):
    def descend(point, probe, options):
        """Jumps to the optimum on its second call only."""
        wins = next(calls) == 1
        yield from probe(np.full(3, 0.5) if wins else point)
        return point, Stop(converged=wins == winner_converged, message="")

    def mine(start):
        return (yield from multi_start(descend, start))

    calls = itertools.count()
    result = fwi.invert(paper, mine, starts=3, seed=0)
    assert result.converged == winner_converged
