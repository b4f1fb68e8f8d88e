"""Several problems, histories, tests of significance, and what goes into a paper."""

import pickle
from dataclasses import replace

import numpy as np
import optax
import pandas as pd
import pytest
from reference import BOUNDS, SURVEY, ray_sum
from scipy import stats

import jaxfwi as fwi
from jaxfwi.studies.comparing import holm

HYBRID = "pso-kmeans-anms"
TRUTHS = [fwi.LayeredModel([2.0, 4.0], [0.5]), fwi.LayeredModel([1.7, 3.0], [0.4])]
BUDGET = {"max_evaluations": 400, "gradient_cost": 3, "restarts": True}


def noting(start):
    start.notes.update(sigma=0.3, kind="a/b")
    for _ in range(3):
        yield fwi.Ask(start.rng.random(start.swarm.shape), "DE/rand/1")


METHODS = [HYBRID, "lbfgs", fwi.chain({"method": "pso", "iterations": 8}, optax.adam(0.01)), noting]


@pytest.fixture(scope="module")
def problems():
    return [fwi.Problem(ray_sum(truth, SURVEY), SURVEY, BOUNDS, fwi.Reflectivity()) for truth in TRUTHS]


@pytest.fixture(scope="module")
def contest(problems):
    return fwi.study(problems, TRUTHS, METHODS, runs=3, **BUDGET)


@pytest.fixture(scope="module")
def rivals():
    methods = ["anms", "pso", HYBRID]
    return fwi.study(["rastrigin", "ackley", "rosenbrock"], methods=methods, particles=8, runs=30, max_evaluations=300)


def untimed(runs):
    return runs.filter(regex="^(?!seconds)").sort_index(axis=1)


def test_every_method_has_the_same_budget(contest):
    runs = contest.runs
    assert len(runs) == 2 * 4 * 3 and runs.cost.between(397, 400).all()
    assert (runs.cost == runs.evaluations + 3 * runs.gradient_evaluations).all()
    assert (runs.query("method == 'lbfgs'").restarts > 0).all()
    for number, truth in enumerate(TRUTHS):
        own = runs[runs.problem == number]
        errors = own[["velocity_1", "velocity_2", "interface_1"]] / [*truth.velocity, *truth.interfaces] - 1
        assert own.error.to_numpy() == pytest.approx(errors.abs().max(axis=1).to_numpy())
        assert own.success.equals(own.error <= 0.04)


def test_a_history_is_short_and_true(contest):
    for number, row in contest.runs.iloc[::5].iterrows():
        kept = contest.history.merge(contest.runs.loc[[number], ["problem", "method", "run"]])
        assert kept.iloc[-1][["cost", "misfit", "error"]].tolist() == pytest.approx([row.cost, row.misfit, row.error])
        assert kept.cost.is_monotonic_increasing and kept.misfit.is_monotonic_decreasing and len(kept) < 130
        if not row.gradient_evaluations:  # then the cost counts the whole history's entries
            whole = contest.repeat(number).history
            assert whole.best[kept.cost.astype(int) - 1] == pytest.approx(kept.misfit.to_numpy())


def test_any_row_can_be_repeated(contest, problems, tmp_path):
    contest.save(tmp_path / "study.nc")
    loaded = fwi.load(tmp_path / "study.nc")
    for number, row in contest.runs.query("run == 2 and problem == 1").iterrows():
        assert contest.repeat(row).misfit == pytest.approx(row.misfit)
        own = METHODS[contest.settings["methods"].index(row.method)]
        if not isinstance(own, str):
            with pytest.raises(fwi.InputError, match="method="):
                loaded.repeat(number, problems[1])
        assert loaded.repeat(number, problems[1], None if isinstance(own, str) else own).evaluations == row.evaluations
    with pytest.raises(fwi.InputError, match="problem="):
        loaded.repeat(0)
    with pytest.warns(fwi.InputWarning, match="but the row has"):
        loaded.repeat(0, problems[1])


def test_it_is_saved_whole(contest, tmp_path):
    contest.save(tmp_path / "study.nc")
    for loaded in (fwi.load(tmp_path / "study.nc"), pickle.loads(pickle.dumps(contest))):
        pd.testing.assert_frame_equal(loaded.runs, contest.runs)
        pd.testing.assert_frame_equal(loaded.history, contest.history)
        assert loaded.truth == contest.truth
    noted = contest.runs.query("method == 'noting'")
    assert (noted.notes_sigma == 0.3).all() and (noted.notes_kind == "a/b").all() and not noted.converged.any()
    assert (noted["evaluations_DE/rand/1"] == 400).all()


def test_a_results_notes_and_phases_are_saved(problems, tmp_path):
    fwi.invert(problems[0], noting, seed=0).save(tmp_path / "result.nc")
    loaded = fwi.load(tmp_path / "result.nc")
    assert loaded.notes == {"sigma": 0.3, "kind": "a/b"} and list(loaded.phases) == ["DE/rand/1"]


def test_it_resumes(contest, problems, tmp_path, interrupt_after):
    interrupt_after(400)
    with pytest.raises(KeyboardInterrupt):
        fwi.study(problems, TRUTHS, METHODS, runs=3, out=tmp_path, **BUDGET)
    assert 0 < len(fwi.load(tmp_path).runs) < len(contest.runs)
    resumed = fwi.study(problems, TRUTHS, METHODS, runs=3, out=tmp_path, **BUDGET)
    pd.testing.assert_frame_equal(untimed(resumed.runs), untimed(contest.runs))
    pd.testing.assert_frame_equal(resumed.history, contest.history)
    with pytest.raises(fwi.InputError, match="different"):
        fwi.study(problems[::-1], TRUTHS[::-1], METHODS, runs=3, out=tmp_path, **BUDGET)


@pytest.mark.parametrize("truths", [TRUTHS[:1], TRUTHS[0], TRUTHS * 2])
def test_each_problem_needs_its_truth(problems, truths):
    with pytest.raises(fwi.InputError, match=r"truth.*2 problems"):
        fwi.study(problems, truths)


def test_comparisons_agree_with_scipy(rivals):
    table = rivals.compare()
    assert len(table) == 3 * 3 * 2 and table.significant.any()
    for row in table.itertuples():
        own = rivals.runs[rivals.runs.problem == row.problem]
        ours, theirs = (own.loc[own.method == name, row.measure].to_numpy() for name in (row.method, row.other))
        if row.measure == "misfit":
            expected = stats.wilcoxon(ours, theirs).pvalue
            losses = stats.wilcoxon(ours, theirs, alternative="greater").statistic
            count = (ours != theirs).sum()
            assert row.effect == pytest.approx(1 - 4 * losses / (count * (count + 1)))
        else:
            wins, differing = (ours & ~theirs).sum(), (ours != theirs).sum()
            expected = stats.binomtest(wins, differing).pvalue if differing else 1
            assert row.difference == pytest.approx(ours.mean() - theirs.mean())
        assert row.p_value == pytest.approx(expected)
    assert table.p_adjusted.min() == pytest.approx(len(table) * table.p_value.min())
    assert holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_pooled_pairs_are_problems(rivals):
    assert (rivals.compare("misfit", pooled=True).pairs == 3).all()


def test_chance_is_seldom_taken_for_a_difference(rivals):
    """Shuffling the labels within each run makes three copies of one method."""
    rng, runs = np.random.default_rng(0), rivals.runs.query("problem == 'rastrigin'")
    found = 0
    for _ in range(60):
        shuffled = runs.assign(method=runs.groupby("run").method.transform(rng.permutation))
        found += replace(rivals, runs=shuffled).compare(level=0.1).significant.any()
    assert found <= 11  # a rate of 10% passes 98 times in 100


def test_labels_stay_text(tmp_path):
    label = r"50% & $x_1^2$ #{\bad} ~"
    study = fwi.study("sphere", methods=[{"method": "anms", "label": label}, {"method": "de", "label": "_de"}], runs=3)
    for text in (study.to_latex(), study.to_latex(study.compare())):
        assert r"50\% \& \$x\_1\textasciicircum{}2\$ \#\{\textbackslash{}bad\} \textasciitilde{}" in text
    for draw in (fwi.plots.ecdf, fwi.plots.convergence):
        axes = draw(study)
        axes.figure.savefig(tmp_path / "figure.png")
        assert len(axes.get_legend().get_texts()) == 2


def test_an_ecdf_ends_at_the_rate_of_success(rivals):
    ends = [line.get_ydata()[-1] for line in fwi.plots.ecdf(rivals).lines]
    rates = rivals.runs.groupby("method", sort=False).success.mean()
    assert np.array(ends) / max(ends) == pytest.approx((rates / rates.max()).to_numpy())
