import numpy as np
import pytest
from fuzzing import mutated, outcome, seeds


@pytest.mark.slow
def test_a_mutated_file_is_read_or_clearly_refused(tmp_path):
    """experiments/studies/robustness.py tries far more."""
    rng, found = np.random.default_rng(0), []
    for name, (content, read) in seeds(tmp_path).items():
        assert outcome(read, tmp_path / name, content) == "read", name
        found += [outcome(read, tmp_path / name, mutated(content, rng)) for _ in range(3 if name == "grid.nc" else 30)]
    assert 0.1 < found.count("read") / len(found) < 0.9
