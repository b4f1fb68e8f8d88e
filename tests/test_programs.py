"""Compiled programs: that keeping them on disk, or dropping them from memory, never changes an answer."""

import errno
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfwi as fwi
from jaxfwi.objective.together import ask_for, together
from jaxfwi.optimize.driver import answer_of
from jaxfwi.optimize.protocol import Query
from jaxfwi.programs import cache
from jaxfwi.programs.program import Program
from jaxfwi.programs.timing import timing_compilation
from jaxfwi.settings import calling_jax
from jaxfwi.waves.fusion import WIDE_VECTORS

ONES = np.ones(2000, np.float32)  # JAX 0.12 leaves constants of over 1024 bytes out of a program's text


@pytest.fixture
def home(tmp_path):
    """A user who has not set up JAX, and whose cache folder is the one returned."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "JAXFWI_CACHE"))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "environ", environment | {"JAXFWI_CACHE": str(tmp_path / "cache")})
        patch.setattr(cache, "_chosen", [])
        patch.setitem(cache._LIMITS, "jax_persistent_cache_min_entry_size_bytes", 0)
        yield tmp_path / "cache"
    cache.follow_choice()


@pytest.fixture
def afresh(home):
    """Runs a program as a new process would. It gives the answer, and whether that was loaded from disk."""
    events = []

    def listen(event, **_):
        events.append(event)

    def call(weight=3.0):
        weights = weight * ONES
        events.clear()
        cache.follow_choice(afresh=True)
        found = Program(lambda x: jnp.mean(weights * x), options=WIDE_VECTORS)(ONES)
        return pytest.approx(float(found)), "/jax/compilation_cache/cache_hits" in events

    jax.monitoring.register_event_listener(listen)
    yield call
    jax.monitoring.unregister_event_listener(listen)


def folder_in_use():
    """The one that was chosen; or None, if JAX is as the tests set it up."""
    with calling_jax():
        folder = jax.config.jax_compilation_cache_dir
    return None if folder == os.environ["JAXFWI_TESTS_CACHE"] else Path(folder).parent


def in_a_command():
    with cache.keeping_compilations():
        return folder_in_use()


def test_a_program_is_loaded_from_disk_but_never_with_another_ones_constants(afresh):
    assert [afresh(), afresh()] == [(3, False), (3, True)]
    assert [afresh(weight)[0] for weight in (4.0, 3.0)] == [4, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_entry_is_replaced(afresh, home, seed):
    afresh()
    (entry,), rng = home.glob("*/*-cache"), np.random.default_rng(seed)
    content = bytearray(entry.read_bytes())
    content[at := rng.integers(len(content))] ^= 1 << rng.integers(8)
    time.sleep(0.02)  # a file's time moves in steps
    entry.write_bytes(content[:at] if seed % 2 else content)
    assert [afresh(), afresh()] == [(3, False), (3, True)]


def test_a_full_disk_ends_no_run_and_spoils_no_later_one(afresh, monkeypatch):
    def half_written(path, content):
        with open(path, "wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, warnings.catch_warnings(record=True, action="error") as caught:
        patch.setattr(Path, "write_bytes", half_written)
        assert afresh() == (3, False)
    assert "No space left" in str(caught[0].message)
    assert [afresh(), afresh()] == [(3, False), (3, True)]


def test_it_is_bounded_and_entries_that_are_not_jaxs_go(afresh, home, monkeypatch):
    afresh()
    (entry,) = home.glob("*/*-cache")
    (litter := entry.with_name("_loop-1301062f-cache")).write_bytes(bytes(100))
    monkeypatch.setitem(cache._LIMITS, "jax_compilation_cache_max_size", most := int(2.5 * entry.stat().st_size))
    for size in range(1, 5):
        cache.follow_choice(afresh=True)
        Program(lambda x: jnp.mean(x * x))(ONES[size:])
    assert 0 < sum(path.stat().st_size for path in home.glob("*/*-cache")) <= most
    assert not litter.exists()


def test_another_processor_shares_no_machine_code(afresh, monkeypatch):
    afresh()
    monkeypatch.setattr("platform.machine", lambda: "another")
    assert afresh() == (3, False)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_commands_use_the_users_cache_folder_and_notebooks_must_ask(home):
    del os.environ["JAXFWI_CACHE"]
    os.environ["XDG_CACHE_HOME"] = str(home)
    assert in_a_command() == home / "jaxfwi"
    assert folder_in_use() is None
    (home / "jaxfwi").chmod(0o775)  # as it is made where each user has a group of their own
    fwi.use_cache()
    assert folder_in_use() == home / "jaxfwi"
    assert not (home / "jaxfwi").stat().st_mode & 0o022
    fwi.use_cache(home / "mine")
    assert folder_in_use() == in_a_command() == home / "mine"
    fwi.use_cache(False)
    assert folder_in_use() is in_a_command() is None


def test_it_can_be_switched_off_or_left_to_jax(home):
    assert folder_in_use() == home
    os.environ["JAXFWI_CACHE"] = "off"
    assert in_a_command() is None
    assert jax.config.jax_compilation_cache_max_size == -1
    del os.environ["JAXFWI_CACHE"]
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "mine"
    assert in_a_command() is None


def test_a_folder_that_cannot_be_made_is_done_without(home):
    home.write_text("a file in the way")
    with pytest.warns(fwi.InputWarning, match="no cache is kept"):
        assert in_a_command() is None


def test_so_is_one_on_a_disk_with_no_locks(home, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.warns(fwi.InputWarning, match="no cache is kept.*No locks"):
        assert in_a_command() is None


@pytest.mark.skipif(os.name != "posix", reason="it tests Unix permissions")
@pytest.mark.parametrize(("inner", "mode"), [(False, 0o777), (False, 0o770), (True, 0o707)])
def test_a_folder_that_others_can_write_to_is_not_used(home, inner, mode):
    assert folder_in_use() == home
    (next(home.iterdir()) if inner else home).chmod(mode)
    with pytest.warns(fwi.InputWarning, match="Others can write"):
        fwi.use_cache(home)
    assert folder_in_use() is None


def test_threads_that_want_one_program_compile_it_once_and_do_not_count_their_wait_as_search(compilations):
    def slow_to_trace(x):
        time.sleep(0.2)
        return x * 7

    def timed(x):
        with timing_compilation() as compiling:
            return float(shared(x)), compiling.seconds > 0.05

    shared = Program(slow_to_trace)
    with compilations() as made, ThreadPoolExecutor(3) as pool:
        assert list(pool.map(timed, np.float32(range(3)))) == [(0, True), (7, True), (14, True)]
    assert len(made) == 1


def test_a_program_with_options_works_inside_a_users_jit():
    double = Program(lambda x: 2 * x, options=WIDE_VECTORS)
    assert jax.jit(jax.grad(lambda x: double(x) * double(np.float32(4))))(1.0) == 16


@pytest.mark.parametrize("limit", ["MOST_PROGRAMS = 4", *["MOST_MAPS = 20"] * (sys.platform == "linux")])
def test_a_long_lived_process_holds_a_bounded_number_of_programs(limit):
    script = f"""
import jax.extend, jax.numpy as jnp, numpy as np
from jaxfwi.programs import memory, program
from jaxfwi.settings import calling_jax
sine, cosine = program.Program(lambda x: jnp.sin(x)), jax.jit(lambda x: jnp.cos(x))
memory.{limit}
for size in range(2, 12):
    with calling_jax():
        ones = np.ones(size)
        assert np.allclose(np.hypot(sine(ones), cosine(ones)), jnp.sqrt(ones))
print(len(jax.extend.backend.get_backend().live_executables()))
"""
    assert 3 <= int(subprocess.check_output([sys.executable, "-c", script])) <= 15  # of 30 or more


@pytest.mark.slow
def test_another_process_compiles_nothing_and_finds_the_same_model_beside_a_cache_of_the_users(home, tmp_path):
    script = """
import jax.monitoring, jaxfwi as fwi
made = []
jax.monitoring.register_event_listener(lambda event, **_: made.append(event.endswith("cache_misses")))
survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
problem = fwi.Problem(fwi.simulate(fwi.LayeredModel([2, 4], [0.5]), survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
print(fwi.invert(problem, seed=0).misfit, sum(made))
"""  # noqa: E501
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    first, second, third = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | theirs | ours).split()
        for ours in ({"JAXFWI_CACHE": "off"}, {}, {})
    )
    assert first[0] == second[0] == third[0]
    assert second[1] != third[1] == b"0"
    assert any((tmp_path / "theirs").iterdir())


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
