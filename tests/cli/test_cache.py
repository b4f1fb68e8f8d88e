"""The command line's compilation cache. Each command here is a process of its own, with its own cache folder."""

import os
import subprocess
import sys
import zlib

import pytest

from jaxfwi.cli import cache

# The real entry point, with two small programs in place of an inversion.
COMMAND = """
import sys
from jaxfwi.cli.app import app, main

@app.command()
def probe():
    import jax, numpy
    hits = []
    jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
    x = numpy.arange(5.0)
    print(jax.jit(lambda x: (x * x).sum())(x), jax.jit(lambda x: x.max())(x), sum(hits))

main()
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user who has not set up JAX, and whose cache folder is the one returned."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "JAXFWI_CACHE"))}
    monkeypatch.setattr(os, "environ", environment | {"JAXFWI_CACHE": str(tmp_path / "cache")})
    return tmp_path / "cache"


def probe():
    done = subprocess.run([sys.executable, "-c", COMMAND, "probe"], env=os.environ, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.slow
def test_a_second_command_loads_what_is_whole_and_compiles_what_is_damaged(home):
    assert probe() == ["30.0", "4.0", "0"]
    entry, _ = home.glob("*/*-cache")
    entry.write_bytes(damaged := entry.read_bytes()[:100] + bytes(100))
    assert probe() == ["30.0", "4.0", "1"]
    assert entry.read_bytes() != damaged


@pytest.fixture
def before_jax(monkeypatch):
    monkeypatch.delitem(sys.modules, "jax")


def folder_in_use():
    with cache.keeping_compilations():
        return os.environ.get("JAX_COMPILATION_CACHE_DIR")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_it_is_in_the_users_cache_folder_by_default(home, before_jax):
    del os.environ["JAXFWI_CACHE"]
    os.environ["XDG_CACHE_HOME"] = str(home)
    assert folder_in_use().startswith(str(home / "jaxfwi"))


def test_it_can_be_switched_off_or_left_to_jax(home, before_jax):
    os.environ["JAXFWI_CACHE"] = "off"
    assert folder_in_use() is None
    os.environ |= {"JAXFWI_CACHE": str(home), "JAX_COMPILATION_CACHE_DIR": "mine"}
    assert folder_in_use() == "mine"
    assert not home.exists()


def test_a_folder_that_cannot_be_made_is_done_without(home, before_jax):
    home.write_text("a file in the way")
    assert folder_in_use() is None


@pytest.mark.skipif(os.name != "posix", reason="it tests Unix permissions")
def test_a_folder_that_others_can_write_to_is_not_used(home, before_jax):
    folder_in_use()
    os.chmod(os.environ.pop("JAX_COMPILATION_CACHE_DIR"), 0o777)
    assert folder_in_use() is None


def test_it_is_bounded_by_dropping_the_oldest(home, before_jax, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    with cache.keeping_compilations():
        (folder,) = home.iterdir()
        for age in range(6):
            (folder / f"{age}-cache").write_bytes(zlib.compress(bytes(1000), level=0))
            os.utime(folder / f"{age}-cache", (1e9 - age, 1e9 - age))
    assert sorted(path.name[0] for path in folder.iterdir()) == list("001122")


def test_an_entry_that_a_full_disk_cut_short_is_never_sealed(home, before_jax):
    with cache.keeping_compilations():
        (folder,) = home.iterdir()
        (folder / "cut-cache").write_bytes(zlib.compress(os.urandom(1000))[:500])
    del os.environ["JAX_COMPILATION_CACHE_DIR"]
    with cache.keeping_compilations():
        assert not list(folder.iterdir())
