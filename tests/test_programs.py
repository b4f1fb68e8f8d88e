"""Compiled programs: that keeping them on disk, or making them early, never changes an answer."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.objective.together import ask_for, together
from jaxfwi.optimize.driver import answer_of
from jaxfwi.optimize.protocol import Query
from jaxfwi.programs import cache, keys
from jaxfwi.programs.program import Program
from jaxfwi.waves.fusion import opaque


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user who has not set up JAX, and whose cache folder is the one returned."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "JAXFWI_CACHE"))}
    monkeypatch.setattr(os, "environ", environment | {"JAXFWI_CACHE": str(tmp_path / "cache")})
    monkeypatch.setattr(cache, "_chosen", [])
    return tmp_path / "cache"


@pytest.fixture
def afresh(home, compilations):
    """Calls one of our functions as a new process would. It gives the answer, and whether that was compiled."""

    def call(value=3.0, shape=5):
        with compilations() as made:
            found = Program(opaque, static=1)(value, np.ones(shape, np.float32))
        return float(found), bool(made)

    return call


def test_a_program_is_loaded_only_for_the_same_constants_shapes_precision_and_source(afresh, monkeypatch):
    assert [afresh(), afresh()] == [(3, True), (3, False)]
    assert [afresh(value=4.0), afresh(shape=6)] == [(4, True), (3, True)]
    with jax.enable_x64(True):
        assert afresh() == (3, True)
    monkeypatch.setattr(keys, "_software", lambda: "another release")
    assert afresh() == (3, True)


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_entry_is_compiled_again(afresh, home, seed):
    afresh()
    (entry,), rng = home.glob("*/*-cache"), np.random.default_rng(seed)
    content = bytearray(entry.read_bytes())
    content[at := rng.integers(len(content))] ^= 1 << rng.integers(8)
    entry.write_bytes(content[:at] if seed % 2 else content)
    assert [afresh(), afresh()] == [(3, True), (3, False)]


def test_an_entry_under_the_name_of_another_is_not_believed(afresh, home):
    afresh(3.0), afresh(4.0)
    one, other = home.glob("*/*-cache")
    one.write_bytes(other.read_bytes())
    assert [afresh(value)[0] for value in (3.0, 4.0)] == [3, 4]


def test_a_users_function_is_known_by_what_it_computes(home):
    for factor in (2, 3, 2):
        assert Program(lambda x, factor=factor: factor * x)(np.float32(1)) == factor
    assert len(list(home.glob("*/*-cache"))) == 2


def test_threads_that_want_one_program_compile_it_once(compilations):
    shared = Program(lambda x: x * 7)
    with compilations() as made, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(shared, np.float32(range(8)))) == list(range(0, 56, 7))
    assert len(made) == 1


@pytest.mark.slow
def test_another_process_compiles_nothing_and_finds_the_same_model(home):
    script = """
import jax.monitoring, jaxfwi as fwi
made = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: made.append("backend_compile" in event))
survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
problem = fwi.Problem(fwi.simulate(fwi.LayeredModel([2, 4], [0.5]), survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
print(fwi.invert(problem, seed=0).misfit, sum(made))
"""  # noqa: E501
    first, second = (subprocess.check_output([sys.executable, "-c", script], env=os.environ).split() for _ in range(2))
    assert second == [first[0], b"0"] != first


def in_a_command():
    with cache.keeping_compilations():
        return cache.folder_in_use()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_commands_use_the_users_cache_folder_and_notebooks_must_ask(home):
    del os.environ["JAXFWI_CACHE"]
    os.environ["XDG_CACHE_HOME"] = str(home)
    assert in_a_command().parent == home / "jaxfwi"
    assert cache.folder_in_use() is None
    fwi.use_cache()
    assert cache.folder_in_use() == in_a_command()
    fwi.use_cache(home / "mine")
    assert cache.folder_in_use().parent == home / "mine"
    fwi.use_cache(False)
    assert cache.folder_in_use() is None


def test_it_can_be_switched_off_or_left_to_jax(home):
    os.environ["JAXFWI_CACHE"] = "off"
    assert in_a_command() is None
    del os.environ["JAXFWI_CACHE"]
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "mine"
    assert in_a_command() is None


def test_a_folder_that_cannot_be_made_is_done_without(home):
    home.write_text("a file in the way")
    assert in_a_command() is None
    with pytest.warns(UserWarning, match="no cache is kept"):
        fwi.use_cache(home)


@pytest.mark.skipif(os.name != "posix", reason="it tests Unix permissions")
def test_a_folder_that_others_can_write_to_is_not_used(home):
    in_a_command().chmod(0o777)
    assert in_a_command() is None


def test_it_is_bounded_by_dropping_the_oldest(home, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    folder = in_a_command()
    for turn in range(6):
        cache.write(folder / f"{turn}-cache", np.random.default_rng(turn).bytes(1000))
        os.utime(folder / f"{turn}-cache", (1e9 + turn, 1e9 + turn))
    assert sorted(path.name[0] for path in folder.iterdir()) == list("345")


@pytest.mark.parametrize("seed", range(5))
def test_tasks_that_advance_together_each_do_what_they_would_alone(seed):
    def sums(points):
        return points.sum(axis=1)

    def task(number):
        rng, total = np.random.default_rng([seed, number]), 0.0
        for _ in range(rng.integers(1, 6)):
            if rng.random() < 0.5:
                total = yield from ask_for(np.cos, "test", total)
            else:
                points = total + rng.random((rng.integers(1, 4), rng.integers(1, 3)))
                total += (yield Query(points, "test", proxy=sums)).prod()
        return total

    joined = answer_of(together([task(number) for number in range(6)]))
    assert joined == [answer_of(task(number)) for number in range(6)]
