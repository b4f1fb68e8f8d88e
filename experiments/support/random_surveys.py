"""Small surveys in two dimensions over parts of random earths: at sea, and between two wells."""

from dataclasses import replace

import numpy as np

import jaxfwi as fwi
from experiments.support.earths import WATER, WIDTH, random_earth

_STEP = 12.5  # m, of the true earth's grid
# The width and the depth of each kind of survey, m; and its band, Hz.
_KINDS = {
    "short": (2400, 900, (3, 7)),
    "deep": (3000, 1600, (2.5, 5.5)),
    "wells": (1200, 2000, (3, 7)),
    "long": (4200, 1200, (2.5, 5.5)),
    "high": (2400, 900, (5, 8)),
}


def random_survey(seed: int, whole: fwi.GridModel | None = None) -> tuple[str, fwi.GridModel, fwi.Problem]:
    """The kind of survey, the truth and the problem, over some part of the `whole` earth or of a random one.

    Two earths in three have a further slow zone: a lens, or all that lies below some depth. A third of the records hold
    what the inversion lacks, which is density and uneven receivers. Noise is 2 to 50% of each trace.
    """
    rng, kind = np.random.default_rng([39, seed]), list(_KINDS)[seed % len(_KINDS)]
    (width, depth, band), at_sea = _KINDS[kind], kind != "wells"
    z, x = np.ogrid[: depth + 1 : _STEP, : width + 1 : _STEP]
    velocity = (whole or random_earth(seed)).velocity_at(x=x + rng.uniform(0, WIDTH - width), z=z + 400 * (not at_sea))
    down, across = z / depth - rng.uniform(0.45, 0.75), x / width - rng.uniform(0.3, 0.7)
    lens = np.exp(-(((down / rng.uniform(0.06, 0.15)) ** 2 + (across / rng.uniform(0.1, 0.3)) ** 2) ** 2))
    zone = [0, lens, down > rng.uniform(-0.1, 0.1) * across][rng.integers(3)]
    velocity = np.maximum(velocity * (1 - rng.uniform(0.1, 0.3) * zone), 1500)
    truth, imperfect = fwi.GridModel(velocity, _STEP), rng.random() < 1 / 3

    if at_sea:
        places = np.linspace(150, width - 150, 5 if width < 3000 else 8)[:, None], 50, np.arange(0, width + 1, 60), 50
    else:
        places = 50, np.linspace(100, depth - 100, 8)[:, None], width - 50, np.arange(50, depth, 50)
    line = fwi.Survey2D(*places, fwi.Ricker(np.mean(band)), 0.012, int((0.9 + max(width, depth) / 1900) / 0.012))
    clean = fwi.simulate(replace(truth, density=2000 * (velocity / 2000) ** 0.25) if imperfect else truth, line)
    clean = clean * np.exp(imperfect * rng.uniform(0, 0.2) * rng.normal(size=(clean.shape[1], 1)))
    noise = np.exp(rng.uniform(*np.log([0.02, 0.5]))) * clean.std(-1, keepdims=True) * rng.normal(size=clean.shape)
    bounds = fwi.GridBounds((1450, 5700), width, depth, water=(WATER - _STEP / 2) * at_sea)
    return kind, truth, fwi.Problem(clean + noise, replace(line, wavelet="estimate"), bounds, band=band)


def in_cells(truth: fwi.GridModel, like: fwi.GridModel) -> np.ndarray:
    """The truth's velocity in each cell of another grid, by its mean slowness there."""
    down, across = np.outer(np.resize(like.spacing, 2), np.linspace(-0.4, 0.4, 5))
    within = [1 / truth.velocity_at(x=like.x + a, z=like.z[:, None] + b) for a in across for b in down]
    return 1 / np.mean(within, axis=0)
