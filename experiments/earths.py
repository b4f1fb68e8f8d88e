"""Two-dimensional earths, and the standard survey over them."""

import numpy as np
from common import Experiment

import jaxfwi as fwi

WIDTH, DEPTH, WATER = 9200, 3200, 200
STANDARD = fwi.Survey2D(np.arange(200, 9000, 600)[:, None], 100, np.arange(0, 9201, 100), 100, "estimate", 0.008, 512)
_SPACING = 12.5
_PUBLIC = {
    "marmousi": (12.5, 0),
    "overthrust": (25, 20),
    "seg_salt": ((32.8, 52.7), 0),
}  # and the rows of their own water


def under_water(rock: fwi.GridModel) -> fwi.GridModel:
    """Cut to the survey's size. The sea floor is the boundary between two rows, half a row above 200 m."""
    z, x = np.arange(0, DEPTH + 1, _SPACING)[:, None], np.arange(0, WIDTH + 1, _SPACING)
    return fwi.GridModel(np.where(z < WATER, 1500, rock.velocity_at(x=x, z=z - WATER - 1e-6)), _SPACING)


def public_model(run: Experiment, name: str) -> fwi.GridModel:
    """A quick run takes a plain trend in its place, since the data may not be at hand."""
    if run.quick:
        return under_water(fwi.GridModel(np.linspace([1700], [4000], 31), 100))
    spacing, water = _PUBLIC[name]
    return under_water(fwi.GridModel(np.load(run.data / "grids" / f"{name}.npy")[water:], spacing))
