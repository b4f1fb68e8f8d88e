"""The 2D solver's error at default settings over random flat layers, against their exact traces."""

import sys
from pathlib import Path

import numpy as np

import jaxfwi as fwi
from experiments.support.common import Experiment

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import line_source


def errors(seed: int) -> dict:
    """Contrasts go up to 2.5, 3.5, 5 or 7 times the top layer's velocity. Three of the receivers are deep."""
    rng = np.random.default_rng([7, seed])
    count, top, strongest = rng.integers(1, 4), rng.uniform(300, 1500), [2.5, 3.5, 5, 7][seed % 4]
    velocity, spacing = top * np.append(1, np.sort(rng.uniform(1.1, strongest, count))), top / 200
    density = np.append(rng.uniform(1000, 1800), rng.uniform(1700, 2600, count)) if seed % 8 > 3 else None
    interfaces = spacing * (np.sort(rng.choice(np.arange(15, 70), count, replace=False)) - 0.5)
    layer = np.searchsorted(interfaces, spacing * np.arange(80))[:, None] + np.zeros(200, int)
    model = fwi.GridModel(velocity[layer], spacing, density=None if density is None else density[layer])
    x, z = np.linspace(30, 190, 8), np.append([rng.uniform(1, 10)] * 5, rng.uniform(10, 75, 3))
    places = (spacing * each for each in (10.3, rng.uniform(1, 10), x, z))
    survey = fwi.Survey2D(*places, fwi.Ricker(12), 0.006, 250, free_surface=seed % 3 > 0)
    exact = line_source.layered(survey, velocity, interfaces, density)
    # Naming the least velocity keeps so small a call from being given a finer grid than it needs.
    wrong = fwi.simulate(model, survey, fwi.FiniteDifference(min_velocity=top)) - exact
    row = {"contrast": strongest, "density": density is not None, "shot": np.linalg.norm(wrong) / np.linalg.norm(exact)}
    return row | {"worst_trace": (np.linalg.norm(wrong, axis=1) / np.linalg.norm(exact, axis=1)).max()}


if __name__ == "__main__":
    run = Experiment.start(__file__, __doc__)
    table = run.table("layers", map(errors, range(run.size(40, 1))))
    run.table("worst", table.groupby(["density", "contrast"]).max().reset_index())
