"""The two promises: programs written against a release keep working, and what it saved still opens and resumes.

fixtures/v1 was made by release 0.1.0, fixtures/v2 by 0.2.0, and fixtures/v3 in format 3. None must ever be made again.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest
import user_program as user
import user_program_2 as user_2
import user_program_3 as user_3
import user_program_4 as user_4
import xarray as xr
from reference import assert_close

import jaxfwi as fwi

V1, V2, V3 = (Path(__file__).parent / "fixtures" / version for version in ("v1", "v2", "v3"))
HALF_DONE = V2 / "half_done"
# As a share of the largest number in each array. They allow for float32 rounding, which differs between machines.
# Growth alone is free to take another path to the model.
TOLERANCES = {
    "traces": 1e-4,
    "misfits": 1e-3,
    "hybrid": 2e-3,
    "minima": 1e-4,
    "study": 1e-4,
    "jobs": 2e-3,
    "growth": 0.02,
}


@pytest.mark.parametrize("part", user.PARTS, ids=lambda part: part.__name__)
def test_a_users_program_gives_the_numbers_that_it_did(part):
    released = json.loads((V1 / "numbers.json").read_text())
    for name, values in part().items():
        expected = np.array(released[f"{part.__name__}: {name}"])
        tolerance = TOLERANCES[part.__name__] * np.abs(expected).max()
        np.testing.assert_allclose(np.asarray(values, float), expected, rtol=0, atol=tolerance, err_msg=name)


def assert_resumed(before, after):
    """The two saved runs were kept to the last bit, with their times, and the other two were added."""
    assert (len(before), len(after)) == (2, 4)
    pd.testing.assert_frame_equal(after[:2][list(before)], before, check_exact=True)


def test_an_unfinished_study_of_a_problem_resumes(tmp_path):
    def resume(band):
        bounds = fwi.Bounds.uniform(
            2, (1, 6), (0.2, 0.8), density="gardner", q=(50, 500), top_velocity=(1, 3), increasing=True
        )
        options = {"band": band, "window": (0.05, 0.9), "gain": "estimate", "trend": user.TWO_LAYERS}
        problem = fwi.Problem(user.recorded(), user.PAPER, bounds, fwi.Reflectivity(), **options)
        methods = ["anms", {"method": "pso", "label": "slow", "inertia": 0.5}]
        return fwi.study(problem, None, methods, 8, 2, iterations=3, out=folder)

    folder = shutil.copytree(V1 / "unfinished_problem", tmp_path / "study")
    with pytest.raises(fwi.InputError, match="different study"):
        resume((3, 26))
    assert_resumed(fwi.load(folder).runs, (resumed := resume((3, 25))).runs)
    assert (resumed.runs.status == "unjudged").tolist() == [True, True, False, False]
    assert "An earlier release made 2 runs" in resumed.warnings[0]


@pytest.mark.filterwarnings("ignore:.*cannot be checked")
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The fixture's fingerprint holds Python 3.11's bytecode.")
def test_an_unfinished_study_with_optax_resumes(tmp_path):
    folder = shutil.copytree(V1 / "unfinished_optax", tmp_path / "study")
    before, methods = fwi.load(folder).runs, ["anms", optax.adam(optax.warmup_cosine_decay_schedule(0, 0.05, 1, 3))]
    assert_resumed(before, fwi.study(user.two_layer_problem(), None, methods, 8, 2, iterations=3, out=folder).runs)


@pytest.fixture
def job(tmp_path):
    np.save(tmp_path / "shot.npy", user.recorded())
    (tmp_path / "job.toml").write_text(user.JOB)
    return tmp_path / "job.toml"


def test_an_unfinished_study_of_a_job_resumes(jaxfwi, job):
    before = fwi.load(shutil.copytree(V1 / "unfinished_job", "out")).runs
    jaxfwi("study", job, "--out", "out")
    assert_resumed(before, fwi.load("out").runs)


def test_a_job_still_owns_the_folder_that_it_wrote(jaxfwi, job):
    Path("out").mkdir()
    shutil.copy(V1 / "result.nc", "out")
    shutil.copy(V1 / "inversion_mark.txt", "out/.inversion")
    jaxfwi("invert", job, "--out", "out")
    assert fwi.load("out").seed == 3


@pytest.mark.parametrize(
    ("path", "saved_as"),
    [(V1 / "grown.nc", "result.nc"), (V1 / "study.nc", "study.nc"), (V2 / "section.nc", "section.nc")],
)
def test_a_saved_file_prints_saves_again_and_has_a_report(jaxfwi, path, saved_as):
    saved = fwi.load(path)
    saved.save(Path("out", saved_as))
    assert repr(fwi.load("out")) == repr(saved)
    jaxfwi("report", shutil.copy(path, saved_as))
    text = Path("report.html").read_text(encoding="utf-8")
    assert "data:image/png" in text
    if isinstance(saved, fwi.Result):
        assert ("<strong>Converged" if saved.converged else "<strong>Not converged") in text.partition("<img")[0]


@pytest.mark.parametrize(
    "path", sorted([*V2.glob("*.nc"), *HALF_DONE.glob("*.nc"), *V3.glob("*.nc")]), ids=lambda path: path.name
)
@pytest.mark.slow
def test_a_file_saves_again_with_nothing_lost(tmp_path, path):
    fwi.load(path).save(tmp_path / path.name)
    with (
        xr.open_dataset(path, engine="h5netcdf") as then,
        xr.open_dataset(tmp_path / path.name, engine="h5netcdf") as now,
    ):
        for variable in then.variables:
            xr.testing.assert_equal(now[variable], then[variable])
        np.testing.assert_equal({key: now.attrs[key] for key in then.attrs}, then.attrs | {"format_version": 4})


def test_version_2_means_what_it_did():
    result, posterior, section = (fwi.load(V2 / f"{name}.nc") for name in ("result", "posterior", "section"))
    assert result.model.shear_velocity == pytest.approx(user_2.SOIL.shear_velocity, rel=0.01)
    assert (result.offsets[0], result.reach, result.bounds.poisson[0, 1]) == pytest.approx((6, 8.4, 0.4), rel=0.01)
    assert posterior.average(30, "shear_velocity").tolist() == pytest.approx([241.7, 268.2, 282.2], abs=0.1)
    assert (posterior.layers, posterior.converged, len(posterior.misfits)) == ("open", False, 8)
    assert section.models[0].velocity == pytest.approx([2, 4], rel=0.02)
    assert section.bands["velocity"].shape == (3, 1, len(section.depths))


def test_version_3_means_what_it_did(tmp_path):
    curve, own, grid, study = (fwi.load(V3 / f"{name}.nc") for name in ("curve", "parameters", "grid", "study"))
    assert curve.model.shear_velocity == pytest.approx(user_4.SOIL.shear_velocity, rel=0.01)
    assert curve.modelled_curves[0] == pytest.approx(curve.curves[0].velocity, rel=0.01)
    assert own.parameters.value.to_dict() == pytest.approx({"top": 2000, "depth": 210}, rel=0.01)
    assert grid.model.velocity_at(x=600, z=300) == pytest.approx(2000, rel=0.02) and grid.seen.any()
    assert study.history.groupby(["method", "run"]).misfit.min().sort_values().tolist() == pytest.approx(
        sorted(study.runs.misfit)
    )
    before = fwi.load(shutil.copytree(V3 / "half_done", tmp_path / "study")).runs
    assert_resumed(before, user_4.study(tmp_path / "study").runs)


def test_a_gather_has_the_traces_that_it_did():
    assert_close(fwi.simulate(user_2.SOIL, user_2.HAMMER), np.load(V2 / "hammer_exact.npy"), 1e-3)


def test_lines_of_version_2_keep_their_gathers_and_go_on(tmp_path):
    hammer, plane = (shutil.copytree(V2 / name, tmp_path / name) for name in ("hammer_line", "plane_line"))
    before = [fwi.load(folder).gathers for folder in (hammer, plane)]
    pd.testing.assert_frame_equal(user_2.hammer_line(np.load(V2 / "hammer.npy"), hammer).gathers, before[0])
    longer = user_2.plane_line(np.load(V2 / "trace.npy"), plane, gathers=2).gathers
    assert (longer.seconds[1], longer.status.tolist()) == (before[1].seconds[1], ["done", "done"])


def test_a_half_done_line_of_version_2_resumes(tmp_path):
    before = fwi.load(shutil.copytree(HALF_DONE / "line", tmp_path / "line")).gathers
    section = user_3.line(np.load(HALF_DONE / "well.npy"), tmp_path / "line")
    assert (before.status.tolist(), section.gathers.seconds[1]) == (["done", "waiting"], before.seconds[1])
    released = fwi.load(HALF_DONE / "section.nc")
    assert section.models[1].velocity == pytest.approx(released.models[1].velocity, rel=1e-3)
    assert section.gathers.reach[2] == pytest.approx(released.gathers.reach[2], rel=1e-3)


@pytest.mark.slow
def test_a_half_done_study_of_a_gather_resumes(tmp_path):
    before = fwi.load(shutil.copytree(HALF_DONE / "study", tmp_path / "study")).runs
    assert_resumed(before, user_3.study(tmp_path / "study").runs)


@pytest.mark.slow
def test_each_way_of_comparing_gives_the_misfit_that_it_did():
    released = json.loads((HALF_DONE / "misfits.json").read_text())
    assert user_3.misfits(np.load(HALF_DONE / "well.npy")) == pytest.approx(released, rel=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Sampling has NOT converged")
def test_a_job_of_version_2_still_owns_its_folder_and_finds_its_model(jaxfwi):
    Path("out").mkdir()
    Path("job.toml").write_text(user_2.JOB)
    shutil.copy(V2 / "hammer.npy", ".")
    shutil.copy(V2 / "result.nc", "out")
    shutil.copy(V2 / "inversion_mark.txt", "out/.inversion")
    jaxfwi("invert", "job.toml", "--out", "out")
    found, released = fwi.load("out/result.nc").model, fwi.load(V2 / "result.nc").model
    assert found.shear_velocity == pytest.approx(released.shear_velocity, rel=0.01)
