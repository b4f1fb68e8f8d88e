import contextlib
import os

import jax.monitoring
import matplotlib
import pytest
from reference import BOUNDS, SURVEY, TRUTH, ray_sum

import jaxfwi as fwi

matplotlib.use("agg")
# The test processes already share out the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: _compiled.extend([event] * event.endswith("backend_compile_duration"))
)


@pytest.fixture
def compilations():
    """A context manager whose list holds an entry for each program compiled inside it."""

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
