"""Two-dimensional earths, and the standard survey over them."""

import numpy as np
from scipy.ndimage import gaussian_filter

import jaxfwi as fwi
from experiments.support.common import Experiment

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


def random_earth(seed: int) -> fwi.GridModel:
    """Beds that grow faster with depth, and are tilted, folded and faulted, with up to two slow zones."""
    rng = np.random.default_rng([26, seed])
    z, x = np.meshgrid(np.arange(0, DEPTH, _SPACING), np.arange(0, WIDTH + 1, _SPACING), indexing="ij")
    deposited = z + np.tan(np.radians(rng.uniform(-6, 6))) * (x - WIDTH / 2) * (0.3 + z / DEPTH)
    for _ in range(rng.integers(1, 4)):
        deposited += (
            rng.uniform(30, 220)
            * (0.25 + z / DEPTH)
            * np.sin(2 * np.pi * x / rng.uniform(2500, 9000) + rng.uniform(0, 7))
        )
    for _ in range(rng.integers(0, 4)):
        plane = rng.uniform(1500, 7700) + rng.choice([-1, 1]) * z / np.tan(np.radians(rng.uniform(40, 80)))
        deposited += rng.uniform(-250, 250) * (x > plane)
    tops = np.cumsum(rng.uniform(40, 320, 60)) - 2000
    first, gain, bend = rng.uniform(1600, 2500), rng.uniform(1200, 2800), rng.uniform(0.7, 1.3)
    beds = (first + gain * (tops.clip(0) / 3000) ** bend) * np.exp(rng.normal(0, rng.uniform(0.04, 0.1), len(tops)))
    velocity = beds[np.searchsorted(tops, deposited)]
    for _ in range(rng.integers(0, 3)):
        lens = ((x - rng.uniform(1500, 7700)) / rng.uniform(400, 1300)) ** 2 + (
            (z - rng.uniform(300, 1700)) / rng.uniform(100, 300)
        ) ** 2
        velocity *= 1 - rng.uniform(0.1, 0.25) * np.exp(-(lens**2))
    return under_water(fwi.GridModel(velocity.clip(1500, 5600), _SPACING))


def recorded(clean: np.ndarray, seed: int, lowest: float = 2.5) -> np.ndarray:
    """With nothing below a frequency, and then white noise of 5% of each trace's RMS."""
    frequency = np.fft.rfftfreq(4 * STANDARD.samples, STANDARD.dt)
    passed = np.sin(np.pi / 2 * ((frequency - lowest) / 0.5).clip(0, 1)) ** 2
    traces = np.fft.irfft(np.fft.rfft(clean, 4 * STANDARD.samples) * passed)[..., : STANDARD.samples]
    return traces + 0.05 * traces.std(axis=-1, keepdims=True) * np.random.default_rng(seed).normal(size=traces.shape)


def model_error(model: fwi.GridModel, truth: fwi.GridModel) -> float:
    """The mean of |v/truth − 1| from the sea floor to 2.4 km, away from the sides, with the truth in 50 m cells."""
    z, x = np.arange(WATER, 2401, 50)[:, None], np.arange(500, WIDTH - 499, 50)
    within = np.arange(-22, 25, 6.25)
    true = np.mean([truth.velocity_at(x=x + a, z=z + b) ** -2.0 for a in within for b in within], axis=0) ** -0.5
    return float(np.abs(model.velocity_at(x=x, z=z) / true - 1).mean())


def smoothed(truth: fwi.GridModel) -> fwi.GridModel:
    """Its slowness below the water, smoothed over 300 m."""
    velocity, water = truth.velocity.copy(), truth.z < WATER
    velocity[~water] = 1 / gaussian_filter(1 / velocity[~water], np.divide(300, truth.spacing), mode="nearest")
    return fwi.GridModel(velocity, truth.spacing)
