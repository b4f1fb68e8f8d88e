"""Random ground for the solver of solids: flat layers, and sections that change along the line."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

import jaxfwi as fwi


def layered_ground(rng: np.random.Generator, wet: bool, attenuating: bool) -> fwi.LayeredModel:
    """One to five layers. One time in three the second is softer than the first."""
    layers = rng.integers(1, 6)
    shear = rng.uniform(100, 250) * np.cumprod([1, *rng.uniform(1.1, 1.9, layers - 1)]).clip(max=7)
    if layers > 2 and rng.random() < 1 / 3:
        shear[:2] = shear[1::-1].copy()
    velocity = shear * rng.uniform(1.6, 2.6, layers)
    saturated = wet & (np.arange(layers) >= rng.integers(layers))
    velocity = np.maximum(velocity, saturated * rng.uniform(1500, 1900))
    interfaces, q = np.cumsum(rng.uniform(1, 6, layers - 1)), rng.uniform(6, 60, layers) if attenuating else None
    return fwi.LayeredModel(velocity, interfaces, rng.uniform(1600, 2200, layers), q, shear_velocity=shear)


def varied_ground(seed: int, width: float, depth: float = 14, spacing: float = 0.25) -> fwi.GridModel:
    """Soil that stiffens with depth, over rock. By turns: a fault and a soft lens; a dipping rock under a water table;
    and undulating beds with smooth patches."""
    rng, z, x = np.random.default_rng(seed), *np.ogrid[: depth + spacing / 2 : spacing, : width + spacing / 2 : spacing]
    soil, rock, base = rng.uniform(140, 190) + rng.uniform(4, 10) * z + 0 * x, rng.uniform(400, 520), rng.uniform(5, 8)
    if seed % 3 == 0:
        base = base + rng.uniform(2, 4) * (x > rng.uniform(0.4, 0.6) * width)
        lens = np.hypot((x - rng.uniform(0.2, 0.8) * width) / rng.uniform(5, 9), (z - 3) / rng.uniform(1, 1.6)) < 1
        soil *= np.where(lens, 0.75, 1)
    elif seed % 3 == 1:
        base = base + rng.uniform(3, 5) * x / width
    else:
        base = base + 1.5 * np.sin(x / rng.uniform(5, 9))
        patches = gaussian_filter(rng.normal(size=soil.shape), (1 / spacing, 4 / spacing))
        soil *= np.exp(0.08 * patches / patches.std()) * np.where(z < 2.5 + np.sin(x / 11), 1, 1.3)
    shear = np.where(z < base, soil, rock)
    velocity = np.where((seed % 3 == 1) & (z > rng.uniform(2, 4)), 1700, 2 * shear)
    return fwi.GridModel(velocity, spacing, density=np.where(z < base, 1800, 2100), shear_velocity=shear)


def hammer_line(shots: ArrayLike, geophones: ArrayLike, sensor: str = "velocity") -> fwi.Survey2D:
    """0.6 s of an 18 Hz Ricker wavelet, with all the instruments on the surface."""
    how = {"source_type": "transverse" if sensor == "transverse" else "force", "sensor": sensor}
    return fwi.Survey2D(np.array(shots)[:, None], 0, geophones, 0, fwi.Ricker(18), 0.002, 300, True, **how)
