import contextlib
import gc
import itertools
import os
import signal
import tempfile

import jax.monitoring
import matplotlib
import pytest
from reference import BOUNDS, SURVEY, TRUTH, ray_sum

import jaxfwi as fwi
from jaxfwi.cli.app import main
from jaxfwi.programs import memory
from jaxfwi.waves.batching import map_tiles

matplotlib.use("agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts a background job deaf to Ctrl-C
# The test processes already share out the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "JAXFWI_THREADS"):
    os.environ.setdefault(variable, "1")
# Compiling takes most of the tests' time, so their processes and notebooks share what they compile in this one run.
# JAX's cache is set up directly, with no bound: it then takes no lock, and need not list its entries to add one.
if "JAXFWI_TESTS_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxfwi-tests-")
    os.environ["JAXFWI_TESTS_CACHE"] = _cache.name
for name, value in [
    ("jax_compilation_cache_dir", os.environ["JAXFWI_TESTS_CACHE"]),
    ("jax_persistent_cache_min_compile_time_secs", 0),
]:
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)
os.environ["JAXFWI_CACHE"] = "off"  # or commands would write to the cache of whoever runs the tests
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")  # CI also tests what users get
gc.set_threshold(200_000)  # as the commands do: tracing makes many objects that stay alive

_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: _compiled.extend([event] * event.endswith("backend_compile_duration"))
)


memory.clear_if_full = lambda: None  # in the middle of a module, that would upset the tests that count programs


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    if memory.count_maps() > 40_000:
        jax.clear_caches()


@pytest.fixture
def compilations():
    """A context manager whose list holds an entry for each program compiled inside it, or loaded from disk."""

    @contextlib.contextmanager
    def counting():
        before, found = len(_compiled), []
        yield found
        found += _compiled[before:]

    return counting


@pytest.fixture(scope="session")
def paper():
    """The paper's inversion, on data that none of our solvers made."""
    return fwi.Problem(ray_sum(TRUTH, SURVEY), SURVEY, BOUNDS)


@pytest.fixture(scope="session")
def hybrid(paper):
    return fwi.invert(paper, "pso-kmeans-anms", seed=0)


@pytest.fixture
def interrupt_after(monkeypatch):
    """Call it with a count, and Ctrl-C is pressed once after that many batched evaluations of a search."""

    def arm(calls):
        left = itertools.count(calls, -1)

        def interrupting(*arguments, **keywords):
            if next(left) == 0:
                raise KeyboardInterrupt
            return map_tiles(*arguments, **keywords)

        monkeypatch.setattr("jaxfwi.objective.waveforms.map_tiles", interrupting)

    return arm


@pytest.fixture
def jaxfwi(tmp_path, monkeypatch, capsys):
    """Runs the command line in an empty folder, checks its exit status, and returns its `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr("sys.argv", ["jaxfwi", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run
