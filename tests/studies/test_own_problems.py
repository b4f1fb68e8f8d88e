"""Studies and lines of problems with the user's own data, unknowns and functions."""

import numpy as np
import pandas as pd
import pytest

import jaxfwi as fwi

X = np.linspace(0, 1, 12)
UNKNOWNS = fwi.Parameters({"a": (-2, 2), "b": [(-2, 2), (-2, 2)]})
TRUTH = {"a": 0.5, "b": [1.0, -1.0]}


def parabola(constant=0.5, scale=1.0, log=None, penalty=None):
    held = {"scale": scale}

    def forward(p):
        if log is not None:
            log.append(1)
        return held["scale"] * np.polyval([p["b"][1], p["b"][0], p["a"]], X)

    values = fwi.Observations(constant + X - X**2, forward, 0.01)
    return fwi.Problem(bounds=UNKNOWNS, observations=[values], penalty=penalty)


def test_a_study_of_unknowns_with_no_model_saves_resumes_and_repeats(tmp_path):
    def study(problem):
        return fwi.study(problem, TRUTH, [None], runs=2, start={"a": 0, "b": np.zeros(2)}, out=tmp_path)

    first = study(parabola(log=(calls := [])))
    assert first.runs.success.all() and first.runs.converged.all() and first.truth == {"a": 0.5, "b_1": 1, "b_2": -1}
    pd.testing.assert_frame_equal(study(parabola(log=calls)).runs, first.runs)
    with pytest.raises(fwi.InputError, match="the variable scale"):
        study(parabola(scale=2.0, log=calls))
    first.save(tmp_path / "study.nc")
    again = fwi.load(tmp_path).repeat(1, parabola(), start={"a": 0, "b": [0, 0]})
    assert again.model["b"].tolist() == first.runs.loc[1, ["b_1", "b_2"]].tolist()


def test_a_run_whose_simplex_converged_on_a_poor_fit_has_not_converged():
    study = fwi.study(parabola(constant=30.0, penalty=lambda p: p["a"] ** 2), methods="anms", runs=1, iterations=2000)
    row, again = study.runs.iloc[0], study.repeat(0)
    assert (row.converged, row.status, row.message) == (False, "untrusted", again.message)
    assert again.status == row.status


def test_ctrl_c_while_runs_are_judged_loses_none(tmp_path, monkeypatch):
    def interrupted(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxfwi.studies.posing.ending_of", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fwi.study(parabola(), methods="anms", runs=2, out=tmp_path)
    assert len(fwi.load(tmp_path).runs) == 2


def test_a_line_of_unknowns_with_no_model(tmp_path):
    def line(scale):
        def problem(constant):
            return parabola(constant, scale if constant else 1.0, calls)

        return fwi.invert_line([0.0, 0.5], problem, positions=[0, 1], start=TRUTH, out=tmp_path)

    calls = []
    with fwi.configure(threads=2):
        section = line(1.0)
    assert section.gathers.value_a.tolist() == pytest.approx([0, 0.5], abs=1e-3) and "done" in repr(section)
    pd.testing.assert_frame_equal(line(1.0).gathers, section.gathers)
    with pytest.raises(fwi.InputError, match="gather 2"):
        line(2.0)
    section.save(tmp_path / "section.nc")
    pd.testing.assert_frame_equal(fwi.load(tmp_path).gathers, section.gathers)


@pytest.mark.parametrize("run", ["study", "line"])
def test_a_changed_variable_of_a_solver_is_noticed(run, tmp_path):
    survey, settings = fwi.Survey(0.1, [0.15], fwi.Ricker(10.0), 0.004, 200), {"paths": 2}

    def reflection(model, survey):
        return survey.wavelet.source(survey.time - settings["paths"] * model.travel_time(0.4))

    def work():
        observed = survey.wavelet.source(survey.time - 0.4)
        problem = fwi.Problem(observed, survey, fwi.Bounds([(1.8, 2.3)]), reflection)
        if run == "line":
            return fwi.invert_line([problem], method="anms", out=tmp_path).gathers
        return fwi.study(problem, fwi.LayeredModel([2.0]), "anms", runs=1, out=tmp_path).runs

    assert (first := work()).misfit.max() < 1e-3 and work().seconds.tolist() == first.seconds.tolist()
    settings["paths"] = 3
    with pytest.raises(fwi.InputError, match="the variable paths of reflection"):
        work()
