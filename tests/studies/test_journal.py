"""`invert(out=...)`: a search that is kept as it goes, and a result that is given again."""

import os

import numpy as np
import pytest

import jaxfwi as fwi

SEARCH = {"method": "anms", "max_evaluations": 30}


def test_a_finished_search_gives_its_saved_result(paper, tmp_path, monkeypatch):
    first = fwi.invert(paper, out=tmp_path, seed=3, **SEARCH)
    with pytest.raises(fwi.InputError, match="different search"):
        fwi.invert(paper, out=tmp_path, seed=4, **SEARCH)
    with monkeypatch.context() as patch:
        patch.setattr("jaxfwi.inversion.invert.drive", pytest.fail)
        for seed in (3, None):
            assert repr(fwi.invert(paper, out=tmp_path, seed=seed, **SEARCH)) == repr(first)
    (tmp_path / "result.nc").write_bytes(b"damaged")
    assert fwi.invert(paper, out=tmp_path, **SEARCH).misfit == fwi.load(tmp_path).misfit == first.misfit


def test_but_not_once_a_variable_of_the_users_code_has_changed(paper, tmp_path):
    settings = {}

    def own(start):
        yield fwi.Ask(np.full((1, 3), settings["share"]))

    for share in (0.25, 0.75, 0.25):
        settings["share"] = share
        assert fwi.invert(paper, own, out=tmp_path).model.velocity[0] == pytest.approx(1 + 2 * share)


def test_runs_of_which_one_was_cut_short_have_not_finished(paper, tmp_path):
    begun = []

    def own(start):
        begun.append(start)
        if len(begun) == 1:
            yield fwi.Ask(np.array([[0.5, 0.5, 0.5]]))  # the truth
            return
        yield fwi.Ask(start.swarm)
        yield fwi.Ask(start.swarm)
        raise KeyboardInterrupt

    result = fwi.invert(paper, own, runs=2, out=tmp_path)
    assert "Interrupted" in result.message and result.misfit < 1e-3 and not (tmp_path / "result.nc").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")
def test_a_full_disk_is_an_input_error(paper, tmp_path):
    (tmp_path / "search.replies").symlink_to("/dev/full")
    with pytest.raises(fwi.InputError, match=r"Cannot write .*search\.replies"):
        fwi.invert(paper, out=tmp_path, **SEARCH)


def test_a_result_is_opened_without_a_lock(hybrid, tmp_path):
    """A shared disk may have none to give. Here it cannot give one because we hold it."""
    fcntl = pytest.importorskip("fcntl")
    hybrid.save(tmp_path / "result.nc")
    with open(tmp_path / "result.nc", "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert fwi.load(tmp_path).misfit == hybrid.misfit
