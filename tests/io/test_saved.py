"""Saved results and studies. The files in fixtures/v1 are of format version 1, and must never be made again."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxfwi as fwi

V1 = Path(__file__).parents[1] / "fixtures" / "v1"


def test_a_result_reads_back_whole(hybrid, tmp_path):
    result = replace(hybrid, title="é <b> \0", job="[data]\n", warnings=("one",))
    result.save(tmp_path / "result.nc")
    loaded = fwi.load(tmp_path)
    xr.testing.assert_identical(loaded.to_xarray(), result.to_xarray())
    pd.testing.assert_frame_equal(loaded.parameters, result.parameters)
    assert (repr(loaded), loaded.phases, loaded.settings) == (repr(result), result.phases, result.settings)


@pytest.mark.parametrize("truth", [None, fwi.LayeredModel([2, 4], [0.5])])
def test_a_study_reads_back_whole(paper, tmp_path, truth):
    study = fwi.study(paper, truth, ["anms", "pso"], runs=2, iterations=2)
    study.save(tmp_path / "any.nc")
    loaded = fwi.load(tmp_path / "any.nc")
    pd.testing.assert_frame_equal(loaded.runs, study.runs)
    assert (repr(loaded), loaded.truth, loaded.settings) == (repr(study), study.truth, study.settings)


@pytest.mark.parametrize("name", ["result.nc", "grown.nc", "study.nc"])
def test_version_1_opens_with_nothing_lost(name):
    now = fwi.load(V1 / name).to_xarray()
    with xr.open_dataset(V1 / name, engine="h5netcdf") as then:
        for variable in then.variables:
            xr.testing.assert_equal(now[variable], then[variable])
        assert all(now.attrs[key] == value for key, value in then.attrs.items() if key != "format_version")


def test_version_1_means_what_it_did():
    result, study = fwi.load(V1 / "result.nc"), fwi.load(V1 / "study.nc")
    assert result.model.velocity == pytest.approx([2000, 3000], rel=0.02)
    assert result.model.density == pytest.approx(310 * result.model.velocity**0.25)
    assert result.bounds.interfaces.tolist() == [[150, 350]]
    assert (result.title, result.method, len(result.runs)) == ("Format 1", "pso-kmeans-anms", 2)
    assert result.wavelet.kind == "pulse"
    assert study.summary.method.tolist() == ["anms", "pso"]
    assert study.truth == {"x_1": 0, "x_2": 0}


def test_an_unfinished_study_of_version_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(V1 / "unfinished", tmp_path / "study")
    before = fwi.load(folder).runs
    after = fwi.study("sphere", methods=["anms", "pso"], particles=8, runs=2, out=folder).runs
    assert (len(before), len(after)) == (2, 4)
    assert after.seconds[:2].tolist() == before.seconds.tolist()


def test_refusals(tmp_path):
    fwi.load(V1 / "study.nc").to_xarray().assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes((V1 / "result.nc").read_bytes()[:5000])
    messages = {"newer.nc": "Upgrade", "other.nc": "not saved by jaxfwi", "cut.nc": "damaged", "no": "does not exist"}
    for name, message in messages.items():
        with pytest.raises(fwi.InputError, match=message):
            fwi.load(tmp_path / name)


def test_the_users_names_survive_whatever_characters_they_have(tmp_path):
    names = ["a/b \0", "m\udcfcller", ".", " é<b>\n"]

    def forward(p):
        return np.array([p[name] for name in names])

    forward.__name__ = forward.__qualname__ = "f\udcfc\0"
    values = fwi.Observations([0.5, 0.5, 0.5, 9], forward, 0.1, name="picks\0\udcfc")
    problem = fwi.Problem(bounds=fwi.Parameters(dict.fromkeys(names, (0, 1))), observations=values)
    result = fwi.invert(problem, "gauss-newton", seed=0)
    with pytest.warns(RuntimeWarning, match="picks"):
        posterior = fwi.sample(problem, result, seed=0, searches=1, draws=16)
    for made in posterior, result:
        made.save(tmp_path / "saved.nc")
        opened = fwi.load(tmp_path / "saved.nc")
        assert (repr(opened), opened.message, opened.settings) == (repr(made), made.message, made.settings)
    assert (list(opened.model), opened.fits[0].name, opened.solver) == (names, values.name, result.solver)
