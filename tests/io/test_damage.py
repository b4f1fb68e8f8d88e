"""Damage is reported as damage, and a fault of the machine's as that."""

import errno
import gc
import gzip
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import BOUNDS, SURVEY, TRUTH, ray_sum

import jaxfwi as fwi
from jaxfwi.io import apart
from jaxfwi.io.text import decoding

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_any_sector_that_is_lost_is_noticed(tmp_path):
    fwi.study("sphere", methods=["anms"], runs=20).save(path := tmp_path / "study.nc")
    whole = path.read_bytes()
    for at in range(0, len(whole), 512):
        if (damaged := whole[:at] + bytes(len(whole[at : at + 512])) + whole[at + 512 :]) != whole:
            path.write_bytes(damaged)
            with pytest.raises(fwi.InputError, match="is damaged"):
                fwi.load(path)


def test_a_file_that_another_program_rewrote_still_opens(tmp_path):
    fwi.study("sphere", methods=["anms"], runs=2).save(path := tmp_path / "study.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["title"] = json.dumps("mine")
    assert fwi.load(path).title == "mine"


def test_a_released_file_that_would_hang_its_reader_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(apart, "_LEAST_SECONDS", 2)
    whole = (FIXTURES / "v2/study.nc").read_bytes()
    at = whole.index(b"GCOL") + 16  # the heap of strings, whose first entry then has no length
    (path := tmp_path / "study.nc").write_bytes(whole[:at] + bytes(512) + whole[at + 512 :])
    with pytest.raises(fwi.InputError, match="is damaged"):
        fwi.load(path)


def test_a_changed_letter_in_a_ledger_is_noticed_and_its_runs_are_made_again(tmp_path):
    def study():
        return fwi.study("sphere", methods=["anms"], runs=2, out=tmp_path)

    sound, rng = study().runs.misfit.tolist(), np.random.default_rng(0)
    for _ in range(20):
        (path,) = tmp_path.glob("runs/*.json")
        text = path.read_text()
        at = rng.choice([i for i, letter in enumerate(text) if letter.isalpha() or text[i - 1] == "."])
        path.write_text(text[:at] + "17"[text[at] == "1"] + text[at + 1 :])
        with pytest.raises(fwi.InputError, match="is damaged"):
            fwi.load(tmp_path)
        with pytest.warns(fwi.InputWarning, match="is damaged, so that part is made again"):
            assert study().runs.misfit.tolist() == sound
    (header := tmp_path / "study.json").write_text(header.read_text().replace('"runs": 2', '"runs": 3'))
    with pytest.raises(fwi.InputError, match=r"study\.json is damaged"):
        study()


def test_a_released_ledger_with_a_changed_name_gets_a_message(tmp_path):
    shutil.copytree(FIXTURES / "v1/unfinished", folder := tmp_path / "study")
    text = (path := next(folder.glob("runs/*.json"))).read_text()
    for old, new in [('"misfit"', '"misfjt"'), ('"method": "', '"method": "x')]:
        path.write_text(text.replace(old, new, 1))
        with pytest.raises(fwi.InputError, match="is damaged"):
            fwi.load(folder)


def test_a_lines_missing_and_damaged_gathers_are_made_again(tmp_path):
    def line():
        problems = [fwi.Problem(ray_sum(TRUTH, SURVEY), SURVEY, BOUNDS)] * 3
        return fwi.invert_line(problems, method="pso", iterations=2, positions=range(3), out=tmp_path)

    line()
    (first, second, third) = sorted(tmp_path.glob("gathers/*.nc"))
    kept = first.read_bytes()
    second.unlink()
    third.write_bytes(third.read_bytes().replace(b"velocity", b"velocitx"))
    with pytest.warns(fwi.InputWarning) as caught:
        line()
    assert [str(each.message).split(" is ")[1][:7] for each in caught] == ["missing", "damaged"]
    assert first.read_bytes() == kept and fwi.load(second).misfit == fwi.load(third).misfit


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_failed_write_leaves_nothing_that_crashes_the_collector(tmp_path):
    (tmp_path / "file").touch()

    def write():
        with pytest.raises(fwi.InputError) as caught:  # which stays in a cycle with this frame
            fwi.write_model(tmp_path / "file/a.nc", fwi.GridModel(np.ones((2, 2)), 1))
        return str(caught.value)

    assert "a.nc" in write()
    gc.collect(1)


def test_a_full_disk_is_not_the_files_fault(tmp_path, monkeypatch):
    def full(name, mode):
        if "w" in mode:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return open(name, mode)

    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1\n2\n"))
    monkeypatch.setattr(decoding, "open", full, raising=False)
    with pytest.raises(fwi.InputError, match="no space to unpack it"):
        fwi.read_traces(path)
