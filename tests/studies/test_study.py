import json
import time

import numpy as np
import pandas as pd
import pytest
from reference import TRUTH
from scipy.stats import binomtest

import jaxfwi as fwi
from jaxfwi.studies.subjects import Subject

HYBRID = "pso-kmeans-anms"


def outcome(study):
    """Everything but the times."""
    return study.runs.drop(columns=study.runs.filter(like="seconds"))


def test_the_summary_agrees_with_pandas_and_scipy():
    study = fwi.study("rastrigin", methods=["anms", "pso"], particles=[8, 12], runs=20)
    assert len(study.runs) == 80
    for row in study.summary.itertuples():
        runs = study.runs.query("method == @row.method and particles == @row.particles")
        assert runs.success.tolist() == (runs[["x_1", "x_2"]].abs() <= 0.04).all(axis=1).tolist()
        interval = binomtest(runs.success.sum(), 20).proportion_ci(method="wilson")
        assert (row.success_low, row.success_high) == pytest.approx(interval)
        assert (row.x_1_mean, row.x_1_std, row.x_1_best) == pytest.approx(
            (runs.x_1.mean(), runs.x_1.std(), runs.x_1[runs.misfit.idxmin()])
        )
    assert 0 < study.runs.success.mean() < 1


def test_methods_share_each_runs_swarm():
    runs = fwi.study("ackley", methods=["pso", "anms", "de", HYBRID], runs=3, max_evaluations=20).runs
    assert runs.groupby("run").misfit.nunique().tolist() == [1, 1, 1]
    assert runs.misfit.nunique() == 3


def test_live_runs_share_each_call_and_finished_ones_cost_nothing():
    sizes = []
    counted = fwi.TestFunction("counted", lambda x: sizes.append(len(x)) or (x**2).sum(-1), [(-1, 2)] * 2, [0, 0])
    runs = fwi.study(counted, methods=[HYBRID], runs=10).runs
    assert sizes[0] == 200
    assert sum(sizes) == runs.evaluations.sum()
    assert len(sizes) < 150


@pytest.mark.parametrize("method", [HYBRID, "grow", "lbfgs"])
def test_a_run_is_the_same_alone_and_in_a_batch(paper, method):
    row = fwi.study(paper, TRUTH, [method], runs=4).runs.iloc[2]
    alone = fwi.invert(paper, method, seed=row.seed)
    assert (alone.converged, alone.status, alone.message) == (row.converged, row.status, row.message)
    assert (alone.misfit, alone.evaluations, alone.model.velocity[1]) == (row.misfit, row.evaluations, row.velocity_2)


def test_an_interrupted_study_resumes_to_the_same_runs(paper, tmp_path, interrupt_after):
    arguments = {"truth": TRUTH, "methods": ["pso", "anms"], "runs": 6, "iterations": 10}
    whole = fwi.study(paper, **arguments)
    interrupt_after(25)
    with pytest.raises(KeyboardInterrupt):
        fwi.study(paper, **arguments, out=tmp_path)
    part = fwi.load(tmp_path)
    assert "Only 6 of 12 runs" in part.warnings[0]
    resumed = fwi.study(paper, **arguments, out=tmp_path)
    pd.testing.assert_frame_equal(outcome(resumed), outcome(whole), check_exact=True)
    assert resumed.runs.seconds[:6].tolist() == part.runs.seconds.tolist()  # kept, not made again


@pytest.mark.parametrize(("change", "named"), [({"seed": 1}, "seed"), ({"problem": "ackley"}, "function")])
def test_a_different_study_in_the_same_folder_is_refused(tmp_path, change, named):
    arguments = {"problem": "sphere", "methods": ["anms"], "runs": 2, "out": tmp_path}
    first = fwi.study(**arguments)
    with pytest.raises(fwi.InputError, match=f"different study.*{named}"):
        fwi.study(**arguments | change)
    pd.testing.assert_frame_equal(fwi.load(tmp_path).runs, first.runs)


def test_different_data_are_a_different_study(paper, tmp_path):
    fwi.study(paper, methods=["anms"], runs=1, out=tmp_path)
    with pytest.raises(fwi.InputError, match="data or problem"):
        fwi.study(fwi.Problem(paper.observed * 1.01, paper.survey, paper.bounds), methods="anms", runs=1, out=tmp_path)


def test_a_damaged_file_of_runs_is_named(tmp_path):
    fwi.study("sphere", methods=["anms"], runs=2, out=tmp_path)
    (path,) = tmp_path.glob("runs/*.json")
    path.write_text(json.dumps({}))
    with pytest.raises(fwi.InputError, match=f"{path.name} is damaged"):
        fwi.load(tmp_path)


def test_compiling_is_timed_apart_from_the_search(paper):
    def slow_to_trace(modelled, observed):
        time.sleep(0.3)
        return ((modelled - observed) ** 2).sum()

    problem = fwi.Problem(paper.observed, paper.survey, paper.bounds, fwi.Reflectivity(), misfit=slow_to_trace)
    began = time.perf_counter()
    with fwi.configure(threads=2):
        first = fwi.invert(problem, "anms", particles=400, max_evaluations=400)
    assert 0.3 < first.compile_seconds < time.perf_counter() - began - first.seconds
    assert fwi.invert(problem, "anms", max_evaluations=20).compile_seconds == 0


def test_your_own_optimiser():
    def random_search(start):
        yield fwi.Ask(start.swarm)
        for _ in range(9):
            yield fwi.Ask(start.rng.random(start.swarm.shape))

    runs = fwi.study("sphere", methods=[random_search], runs=3).runs
    assert (runs.method[0], runs.evaluations.tolist()) == ("random_search", [200] * 3)
    assert np.allclose(runs.misfit, runs.x_1**2 + runs.x_2**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "rosenbrok"}, "Did you mean 'rosenbrock'"),
        ({"methods": ["pso", "pso"]}, "two are called 'pso'"),
        ({"methods": ["adam"]}, "need a fwi.Problem"),
        ({"methods": []}, "at least one"),
        ({"within": 4}, "give 0.04"),
        ({"runs": 0}, "runs: must be at least 1"),
        ({"client": "tcp://127.0.0.1:1"}, "expected a dask.distributed.Client"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.study(**{"problem": "sphere"} | arguments)


@pytest.mark.slow
def test_a_true_grid_that_is_transposed_or_too_small_is_refused():
    wells = fwi.Survey2D(10, np.array([[40], [160]]), 190, np.arange(20, 181, 20), fwi.Ricker(25), 0.004, 50)
    beds = np.repeat(np.linspace(1600, 2600, 21)[:, None], 21, axis=1)
    bounds = fwi.GridBounds((1500, 2800), 200, 200, nodes=(2, 2))
    problem = fwi.Problem(fwi.simulate(fwi.GridModel(beds, 10), wells), wells, bounds, band=(10, 30))
    aside = fwi.GridModel(beds, 10, origin=(0, 100))
    for wrong in (fwi.GridModel(beds.T, 10), fwi.GridModel(beds[:, :9].T, 10), fwi.GridModel(beds, 0.01), aside):
        with pytest.raises(fwi.InputError, match=r"truth: .*transposed"):
            fwi.study(problem, wrong, ["anms"], runs=1)
    for right in (fwi.GridModel(beds, 10), fwi.GridModel(beds[:, :2], 10)):
        assert Subject.of(problem, right, None, 0.04, 0).truth["velocity_2_1"] == pytest.approx(2600, rel=0.02)
