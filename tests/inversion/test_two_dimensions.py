"""Inversion in two dimensions, on one small line so that few programs are compiled."""

import os
import signal
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from reference import error
from scipy.ndimage import gaussian_filter

import jaxfwi as fwi
from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.objective.line import term

Z, X = np.mgrid[0:801:10, 0:2401:10]
BOUNDS = fwi.GridBounds((1450, 4000), 2400, 800, water=105)
LINE = fwi.Survey2D(np.arange(200, 2400, 500)[:, None], 40, np.arange(0, 2401, 80), 60, fwi.Ricker(6), 0.008, 240)
UNKNOWN = replace(LINE, wavelet="estimate")
BAND = (3.5, 5.8)


def earth(top, slope, lens=0.0):
    rock = (top + slope * (Z - 105)) * (1 + lens * np.exp(-(((X - 1100) / 300) ** 2) - ((Z - 330) / 110) ** 2))
    return fwi.GridModel(np.where(Z < 105, 1500, rock), 10)


TRUTH = earth(1900, 1.6, -0.15)


def mean_error(model, truth=TRUTH):
    places = {"x": np.arange(400, 2001, 50), "z": np.arange(150, 501, 50)[:, None]}
    return np.abs(model.velocity_at(**places) / truth.velocity_at(**places) - 1).mean()


@pytest.fixture(scope="module")
def traces():
    clean = fwi.simulate(TRUTH, LINE)
    return clean + 0.05 * clean.std(axis=-1, keepdims=True) * np.random.default_rng(0).normal(size=clean.shape)


@pytest.fixture(scope="module")
def problem(traces):
    return fwi.Problem(-3e-7 * traces, UNKNOWN, BOUNDS, band=BAND)


@pytest.mark.slow
def test_with_no_start_it_finds_the_earth_and_saves_it(problem, tmp_path):
    result = fwi.invert(problem, seed=0)
    assert result.method == "two-grid" and result.converged
    assert (
        mean_error(result.model) < 0.025
        and result.model.velocity_at(x=1100, z=330) < 0.92 * earth(1900, 1.6).velocity[33, 0]
    )
    assert result.misfit == pytest.approx(problem.evaluate(result.model), rel=1e-3)
    assert error(result.modelled, result.observed) ** 2 == pytest.approx(result.misfit, rel=1e-3)
    widths = np.log(result.high.velocity / result.low.velocity)
    assert result.seen[4:9, 10:-10].all() and not result.seen[-1].all()
    assert widths[-1, [0, -1]].min() > 2 * np.median(widths[4:9, 10:-10])
    true, ground = TRUTH.velocity_at(x=result.model.x, z=result.model.z[:, None]), result.model.z > 110
    assert ((result.low.velocity <= true) & (true <= result.high.velocity))[ground].mean() > 0.8
    assert np.median((result.high.velocity / result.low.velocity)[ground]) < 1.2
    time = result.wavelet.start + result.wavelet.dt * np.arange(len(result.wavelet.values))
    assert time[result.wavelet.values.argmin()] == pytest.approx(0.2, abs=0.015)  # the data's sign was turned

    result.save(tmp_path / "result.nc")
    saved = fwi.load(tmp_path)
    assert str(saved) == str(result) and str(saved.bounds) == str(BOUNDS)
    assert saved.to_dataframe().equals(result.to_dataframe()) and np.array_equal(saved.observed, result.observed)
    assert np.array_equal(fwi.read_model(tmp_path / "result.nc").velocity, result.model.velocity)


@pytest.mark.slow
def test_noise_and_uneven_receivers_do_not_fail_the_truth(traces, problem):
    rng = np.random.default_rng(1)
    noisy = traces + 0.5 * traces.std(axis=-1, keepdims=True) * rng.normal(size=traces.shape)
    uneven = replace(problem, observed=noisy * np.exp(0.15 * rng.normal(size=(traces.shape[1], 1))))
    result = fwi.invert(uneven, optax.sgd(0.0), start=TRUTH, iterations=1, seed=0)
    assert result.misfit > 0.025 and result.converged


@pytest.mark.slow
def test_a_cycle_skipped_descent_is_flagged_and_a_good_one_is_not(problem):
    skipped = fwi.invert(problem, "lbfgs", start=earth(3400, 0.5), iterations=25)
    assert mean_error(skipped.model) > 0.1 and not skipped.converged
    assert "Do not trust" in skipped.warnings[0] or "more than noise" in skipped.warnings[0]
    good = fwi.invert(problem, optax.adam(0.004), start=earth(1950, 1.4), continuation=[4.55], iterations=30)
    assert mean_error(good.model) < 0.03 and good.converged and good.phases["continuation"].evaluations == 30


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"survey": LINE, "gain": 2.5}, marks=pytest.mark.slow),
        pytest.param({"normalize": "trace", "mute": [1500], "time_power": 1}, marks=pytest.mark.slow),
    ],
    ids=["estimated", "known", "normalised"],
)
@pytest.mark.slow
def test_the_truth_fits_and_the_gradient_is_right(traces, options):
    problem = fwi.Problem(2.5 * traces, **{"survey": UNKNOWN, "bounds": BOUNDS, "band": BAND} | options)
    f, rng = problem.objective, np.random.default_rng(0)
    point = f.point(earth(2100, 1.2))
    assert f(f.point(TRUTH)) < 0.1 * f(point)
    change = 0.01 * gaussian_filter(rng.normal(size=(f.dimensions // 49, 49)), 2).ravel()
    more, less = f([point + change, point - change])
    assert f.value_and_grad(point)[1] @ change == pytest.approx((more - less) / 2, rel=0.02)


@pytest.mark.slow
def test_jax_can_transform_the_misfit_and_it_can_be_your_own(traces, problem):
    f, point = problem.objective, problem.objective.point(earth(2100, 1.2))
    value, gradient = f.value_and_grad(point)
    found = jax.jit(jax.value_and_grad(f))(point)
    assert found[0] == pytest.approx(value, rel=1e-3) and error(found[1], gradient) < 0.01
    own = replace(problem, misfit=lambda modelled, observed: 3 * ((modelled - observed) ** 2).sum())
    assert own.objective(point) == pytest.approx(3 * value, rel=1e-3)


@pytest.mark.slow
def test_a_shot_that_only_fills_a_block_leaves_the_gradient_finite():
    """Six shots make two blocks of four. A norm has no gradient at the zeros of the last two."""
    wells = fwi.Survey2D(20, np.linspace(60, 730, 6)[:, None], 570, np.arange(20, 780, 40), fwi.Ricker(8), 0.008, 100)
    traces, bounds = (
        fwi.simulate(fwi.GridModel(np.full((41, 31), 2100), 20), wells),
        fwi.GridBounds((1400, 3000), 600, 800),
    )
    for misfit in "l2", lambda modelled, observed: jnp.linalg.norm(modelled - observed):
        f = fwi.Problem(traces, replace(wells, wavelet="estimate"), bounds, band=(4, 10), misfit=misfit).objective
        gradient = f.value_and_grad(np.full(f.dimensions, 0.4))[1]
        assert np.isfinite(gradient).all() and gradient.any()


@pytest.mark.slow
def test_a_budget_that_ends_within_the_swarm_keeps_its_best(problem):
    first, stopped = (fwi.invert(problem, seed=0, max_evaluations=count) for count in (1, 150))
    assert stopped.evaluations <= 150 and stopped.misfit < first.misfit / 2


@pytest.mark.slow
def test_shots_from_points_are_converted():
    """The layered solver's traces are independent, and come from a point."""
    layers, offsets = fwi.LayeredModel([1500, 2000], [405]), np.arange(320, 1001, 40)
    gather = fwi.simulate(layers, fwi.Survey(40, 60, fwi.Ricker(6), 0.008, 240, offsets=offsets))
    model, line = fwi.GridModel(layers.velocity_at(Z), 10), replace(LINE, source_x=0, receiver_x=offsets)
    misfits = [fwi.Problem(gather, line, BOUNDS, band=BAND, point_sources=on).evaluate(model) for on in (True, False)]
    assert misfits[0] < 0.02 and misfits[1] > 0.3


@pytest.mark.parametrize("seed", range(6))
def test_the_space_of_grids(seed):
    rng = np.random.default_rng(seed)
    floor = np.column_stack([[0, 900, 2400], rng.uniform(20, 300, 3)])
    nodes, density = [None, rng.integers(1, 6, 2)][seed % 2], [None, 2100, "gardner"][seed % 3]
    bounds = replace(BOUNDS, water=floor, nodes=nodes, density=density)
    space = GridParameterisation.of(bounds, 25)
    points = rng.random((3, space.dimensions))
    models = space.to_model(points)
    assert error(space.to_model(jnp.asarray(points[1])).velocity, models[1].velocity) < 1e-5
    depth = models.z[:, None] - np.interp(models.x, *floor.T)
    assert models.velocity[:, depth < -13] == pytest.approx(1500) and models.x[-1] == 2400
    rock = models.velocity[:, depth > 13]
    assert rock.min() >= 1449.9 and rock.max() <= 4000.1
    assert error(space.to_model(space.from_model(models[0])).velocity[depth > 13], rock[0]) < 0.02
    assert (np.diff(space.trends(rng.random((5, space.TREND))).reshape(5, *space.shape), axis=1) >= 0).all()


@pytest.mark.slow
def test_nodes_and_own_unknowns_work_in_a_study(tmp_path):
    truth = earth(1900, 1.6)
    few = fwi.Problem(fwi.simulate(truth, LINE), UNKNOWN, replace(BOUNDS, nodes=(2, 1)), band=BAND)

    def trend(p):
        z = 50 * jnp.arange(17)[:, None] + jnp.zeros(49)
        return fwi.GridModel(jnp.where(z < 105, 1500, p["top"] + p["slope"] * (z - 105)), 50)

    own = replace(few, bounds=fwi.Parameters({"top": (1600, 2400), "slope": (0, 2.2)}, trend, velocity=(1450, 4000)))
    methods = [fwi.chain("pso-modified", "anms")]
    study = fwi.study(
        [few, own],
        [truth, {"top": 1900, "slope": 1.6}],
        methods,
        8,
        1,
        iterations=12,
        simplex_iterations=25,
        within=0.1,
    )
    assert study.runs.success.all()
    result = fwi.invert(own, "anms", start={"top": 2000, "slope": 1.4}, simplex_step=0.05, iterations=10)
    result.save(tmp_path / "own.nc")
    assert result.to_xarray().parameter_correlation.shape == (2, 2) and result.correlation.top.slope < -0.5
    assert fwi.load(tmp_path / "own.nc").parameters.value.to_dict() == result.parameters.value.to_dict()


@pytest.mark.slow
def test_a_study_of_every_cell_gives_their_mean_error(problem):
    study = fwi.study(problem, TRUTH, ["lbfgs"], runs=1, start=earth(1950, 1.4), iterations=3)
    assert 0.005 < study.runs.error[0] < 0.06 and study.runs.shape[1] < 30


def stopping(monkeypatch, calls, error):
    """Counts the evaluations that reach the solver, and raises at one of them."""
    made, real = [], term.over_blocks

    def counted(*arguments):
        made.append(None)
        if len(made) == calls:
            raise error
        return real(*arguments)

    monkeypatch.setattr(term, "over_blocks", counted)
    return made


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_answer(problem, tmp_path, monkeypatch):
    search = {"seed": 1, "max_evaluations": 700}
    made = stopping(monkeypatch, 0, None)
    whole, calls = fwi.invert(problem, **search), len(made)
    stopping(monkeypatch, calls - 20, SystemExit)
    with pytest.raises(SystemExit):
        fwi.invert(problem, out=tmp_path, **search)
    with open(tmp_path / "search.replies", "r+b") as file:  # as if it was killed while it wrote
        file.truncate(file.seek(-100, os.SEEK_END))
    with pytest.raises(fwi.InputError, match="different search"):
        fwi.invert(problem, out=tmp_path, **search | {"seed": 2})
    monkeypatch.undo()
    made = stopping(monkeypatch, 0, None)
    resumed = fwi.invert(problem, out=tmp_path, max_evaluations=700)
    assert len(made) < 35 < calls / 2 and np.array_equal(resumed.model.velocity, whole.model.velocity)
    assert fwi.load(tmp_path).misfit == whole.misfit


@pytest.mark.parametrize("calls", [2, 40])
@pytest.mark.slow
def test_ctrl_c_gives_the_best_so_far(problem, monkeypatch, calls):
    stopping(monkeypatch, calls, KeyboardInterrupt)
    result = fwi.invert(problem, seed=0)
    assert "Interrupted" in result.message and not result.converged
    assert result.misfit == pytest.approx(problem.evaluate(result.model), rel=1e-3)


@pytest.mark.slow
def test_dask_gives_the_same_answer_though_a_worker_is_killed(traces, tmp_path):
    from distributed import Client, LocalCluster

    twice = replace(UNKNOWN, source_x=np.append(LINE.source_x, LINE.source_x + 1)[:, None])  # so there are three blocks
    problem = fwi.Problem(
        np.vstack([traces, traces]), twice, BOUNDS, band=BAND, misfit=lambda a, b: ((a - b) ** 2).sum()
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def killing(start):
            yield from fwi.chain({"method": "lbfgs", "iterations": 2})(start)
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield from fwi.chain({"method": "lbfgs", "iterations": 2})(start)

        spread = fwi.invert(problem, killing, start=earth(1950, 1.4), client=client)
    here = fwi.invert(problem, killing, start=earth(1950, 1.4))
    assert not victims and np.array_equal(spread.model.velocity, here.model.velocity)


@pytest.mark.slow
def test_from_segy_to_a_report(traces, jaxfwi, tmp_path):
    fwi.write_traces(
        "line.sgy", traces, replace(LINE, source_x=LINE.source_x + 7000, receiver_x=LINE.receiver_x + 7000)
    )
    jaxfwi("init", "line.sgy", "--2d")
    job = (tmp_path / "job.toml").read_text().replace("# water = 200.0", "water = 105")
    (tmp_path / "job.toml").write_text(job)
    assert "The data see down to" in jaxfwi("invert", "job.toml", "--out", "found").out
    assert mean_error(fwi.read_model("found/model.sgy")) < 0.03
    jaxfwi("report", "found")
    assert (tmp_path / "found" / "report.html").read_text().count("<img") > 2
    assert "for layers" in jaxfwi("invert", "job.toml", "--sample", status=2).err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: replace(p, bounds=replace(BOUNDS, width=2000)), "outside the model"),
        (lambda p: replace(p, bounds=replace(BOUNDS, velocity=(1.45, 4), water_velocity=1.5)), "km/s"),
        (lambda p: replace(p, bounds=fwi.Bounds([(1, 2)], [])), "layers go with a Survey"),
        (lambda p: replace(p, observed=p.observed.T), "its shape"),
        (lambda p: replace(p, band=(30, 40)), "the data are strong from"),
        (lambda p: replace(p, trend=fwi.LayeredModel([2000])), "only to layers"),
        (lambda p: replace(p, offset_range=(2150, 3000)), "needs 3 traces"),
        (lambda p: fwi.invert(p, "pso"), "nodes="),
        (lambda p: fwi.invert(p, "grow"), "two-grid"),
        (lambda p: fwi.invert(p, "lbfgs", continuation=[2]), "outside the data"),
        (lambda p: fwi.invert(p, "lbfgs", start=fwi.LayeredModel([2000])), "GridModel"),
        (lambda p: fwi.invert(p, "lbfgs", start=fwi.GridModel(TRUTH.velocity / 1000, 10)), "outside the bounds"),
        (lambda p: fwi.sample(p), "result.low"),
        (lambda p: replace(BOUNDS, water=900), "sea floor"),
        (lambda p: replace(BOUNDS, nodes=12), "rows, columns"),
        (lambda p: replace(BOUNDS, velocity=(4000, 1450)), "low, high"),
    ],
)
def test_bad_input_is_refused(problem, call, words):
    with pytest.raises(fwi.InputError, match=words):
        call(problem)
