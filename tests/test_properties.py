"""A few draws of the properties that `experiments/studies/properties.py` tries on many."""

from functools import cache

import numpy as np
import pytest

from experiments.support import properties, surveys

draw = cache(surveys.draw)
QUICK = {
    "plane_waves": properties.PROPERTIES,
    "curves": properties.PROPERTIES,
    "gather": [properties.misfit_retold],
    "surface_line": [properties.gradients],
    "crosshole": [properties.misfit_retold],
}


def holds(kind, seed, checks):
    case, measured = draw(kind, seed), {}
    for check in checks:
        measured |= check(case, np.random.default_rng([seed, properties.PROPERTIES.index(check)]))
    return measured and not properties.broken(case, measured), measured


@pytest.mark.parametrize("kind", surveys.KINDS)
def test_the_properties_that_compile_little(kind):
    held, measured = holds(kind, 1, QUICK[kind])
    assert held, measured


@pytest.mark.slow
@pytest.mark.parametrize("kind", surveys.KINDS)
def test_all_the_properties(kind):
    held, measured = holds(kind, 2, properties.PROPERTIES)
    assert held, measured


def test_a_measure_that_is_nan_or_too_large_is_broken():
    measured = {"gradient": np.nan, "truth_moved": 0.2, "misfit_retold": 0.0}
    assert list(properties.broken(draw("curves", 1), measured)) == ["gradient", "truth_moved"]
