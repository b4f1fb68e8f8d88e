"""One battery for all methods. Gradient methods get their gradients by hand, through the driver."""

import random

import jax
import numpy as np
import optax
import pytest

import jaxfwi as fwi
from jaxfwi.optimize.driver import drive
from jaxfwi.optimize.methods import METHODS, begin, lookup
from jaxfwi.optimize.minimize import Boxed
from jaxfwi.optimize.options import Options


def compass(start):
    """A user's own optimiser."""
    values = yield fwi.Ask(start.swarm)
    best, least, step = start.swarm[values.argmin()], values.min(), 0.25
    while step > 1e-5:
        points = np.clip(best + step * np.vstack([np.eye(len(best)), -np.eye(len(best))]), 0, 1)
        values = yield fwi.Ask(points)
        best, least, step = (
            (points[values.argmin()], values.min(), step) if values.min() < least else (best, least, step / 2)
        )


FREE = [name for name, entry in METHODS.items() if not entry.gradient] + [compass]
ALL = [*FREE, "adam", "lbfgs", pytest.param(optax.adam(optax.cosine_decay_schedule(0.05, 150)), id="optax")]
every, every_free = pytest.mark.parametrize("method", ALL), pytest.mark.parametrize("method", FREE)


def search(method, f, bounds, seeds=(0,), x0=None, **options):
    """Runs in one batch, and every point at which `f` was evaluated for a value."""
    box, seen = Boxed.of(f, bounds, False), []
    point = None if x0 is None else box.from_model(x0)
    runs = [begin(lookup(method).steps, Options.of(options), box.free.sum(), seed, point, False) for seed in seeds]

    def values(points):
        seen.extend(box.to_model(points))
        return box(points)

    def gradients(points):
        steps = 1e-6 * np.eye(points.shape[1])
        with np.errstate(invalid="ignore"):
            slopes = [
                (box(points + step) - box(points - step)) / 2e-6 * (1 + (points @ step > 9.99999e-7)) for step in steps
            ]
        return np.column_stack([values(points), *slopes])

    drive(runs, values, gradients)
    for run in runs:
        run.x = box.to_model(run.best)
    return runs, np.array(seen)


def bowl(x):
    return float(((x + 2) ** 2).sum())


@every
def test_nan_never_wins(method):
    (run,), _ = search(method, lambda x: np.nan if x[0] > 0.5 else (x[0] - 0.2) ** 2, [(0, 1)])
    assert run.x[0] == pytest.approx(0.2, abs=0.01)


@every
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_an_objective_that_is_never_finite(method, value):
    (run,), _ = search(method, lambda x: value, [(0, 1)] * 2, iterations=5)
    assert not run.stop.converged and "not finite" in run.stop.message


@every
def test_the_best_initial_value_is_kept(method):
    first = iter([100, 400, 0])
    (run,), seen = search(method, lambda x: next(first, 50), [(0, 1)] * 2, particles=5, iterations=3)
    assert run.value == 0 and (run.x == seen[2]).all()


@every
@pytest.mark.parametrize("corner", [[-4], [0], [-4, -4], [-4, 0], [0, -4], [0, 0]])
def test_a_start_in_a_corner(method, corner):
    (run,), _ = search(method, bowl, [(-4, 0)] * len(corner), x0=corner)
    np.testing.assert_allclose(run.x, -2, atol=0.03)


@every
def test_no_point_outside_the_bounds_is_evaluated(method):
    (run,), seen = search(method, bowl, [(0.1, 0.7), (-5.3, -2.9)], particles=5, iterations=2000)
    assert (seen >= [0.1, -5.3]).all() and (seen <= [0.7, -2.9]).all()
    assert run.value < 1.15 * bowl(np.array([0.1, -2.9]))  # so few particles may stall short of the corner


@every
def test_fixed_and_integer_bounds(method):
    (run,), _ = search(method, bowl, [(1500, 1500), (-4, 1)])
    assert run.x[0] == 1500 and run.x[1] == pytest.approx(-2, abs=0.03)
    (run,), _ = search(method, bowl, [(1, 1), (2, 2)])
    assert (run.value, run.evaluations, run.stop.converged) == (25, 1, True)


@every
def test_a_seed_gives_one_result_alone_or_in_a_batch_and_touches_no_global_state(method):
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    f, small = fwi.TEST_FUNCTIONS["rastrigin"], {"particles": 6, "iterations": 6, "max_evaluations": 50}
    together, _ = search(method, f, f.bounds, range(100), **small)
    (alone,), _ = search(method, f, f.bounds, [41], **small)
    assert (alone.x == together[41].x).all() and alone.evaluations == together[41].evaluations
    assert len({run.value for run in together}) > 50
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


@every
def test_one_hopeless_run_does_not_sink_seven_others(method):
    steps = lookup(method).steps
    runs = [begin(steps, Options(), 2, seed, None, False) for seed in range(8)]

    def replies(points):
        hopeless = (points[:, None] == runs[3].ask.points).all(axis=2).any(axis=1)
        return np.column_stack([np.where(hopeless, np.nan, ((points - 0.3) ** 2).sum(axis=1)), 2 * (points - 0.3)])

    drive(runs, lambda points: replies(points)[:, 0], replies)
    assert [run.value < 1e-3 for run in runs] == [i != 3 for i in range(8)]
    assert ["not finite" in run.stop.message for run in runs] == [i == 3 for i in range(8)]


@every
@pytest.mark.parametrize("budget", [None, 7, 33])
def test_the_value_and_the_count_are_true(method, budget):
    f = fwi.TEST_FUNCTIONS["rosenbrock"]
    (run,), seen = search(method, f, f.bounds, max_evaluations=budget)
    assert run.value == f(run.x) == f(seen).min()
    assert run.evaluations == len(seen) <= (budget or np.inf)


@every_free
def test_the_last_point_counts(method):
    calls = []
    result = fwi.minimize(lambda x: calls.append(x) or -len(calls), [(0, 1)] * 2, method, seed=0, max_evaluations=45)
    assert result.fun == -result.nfev == -len(calls) and (result.x == calls[-1]).all()


@every
@pytest.mark.parametrize("x64", [False, True])
def test_either_precision(method, x64):
    given = np.float32 if x64 else np.float64
    with jax.enable_x64(x64):
        (run,), _ = search(method, bowl, np.array([(-4, 1)] * 2, given), x0=np.zeros(2, given))
        assert jax.config.jax_enable_x64 == x64
    np.testing.assert_allclose(run.x, -2, atol=0.03)


@every_free
def test_wrong_shapes_and_bounds_are_refused(method):
    with pytest.raises(fwi.InputError, match=r"Expected shape \(\)"):
        fwi.minimize(lambda x: x, [(0, 1)] * 2, method)
    with pytest.raises(fwi.InputError, match=r"Expected shape \(20,\)"):
        fwi.minimize(lambda x: x.sum(), [(0, 1)] * 2, method, vectorized=True)
    with pytest.raises(fwi.InputError, match=r"bounds\[1\].*reversed"):
        fwi.minimize(bowl, [(0, 1), (1, 0)], method)
    with pytest.raises(fwi.InputError, match=r"bounds\[0\].*finite"):
        fwi.minimize(bowl, [(0, np.inf)], method)


@every_free
def test_an_interrupt_keeps_the_best_so_far(method):
    seen = []

    def f(points):
        if seen:
            raise KeyboardInterrupt
        seen.extend(points.sum(axis=1))
        return points.sum(axis=1)

    result = fwi.minimize(f, [(0, 1)] * 2, method, vectorized=True)
    assert result.fun == min(seen) and not result.success and "Interrupted" in result.message
