"""Random soil profiles, and hammer records over them."""

from dataclasses import replace

import numpy as np

import jaxfwi as fwi

BAND = 5.0, 45.0


def random_soil(rng: np.random.Generator, irregular: bool, layers: int | None = None) -> fwi.LayeredModel:
    """3 to 6 layers that stiffen with depth. An `irregular` one has a buried soft layer, or a stiff crust."""
    layers = layers or int(rng.integers(3, 7))
    steps = rng.uniform(0.5, 1.5, layers - 1)
    top = rng.uniform(90, 200)
    shear = top * (rng.uniform(max(280, 1.7 * top), 550) / top) ** (np.append(0, steps.cumsum()) / steps.sum())
    if irregular and rng.random() < 0.5:
        soft = rng.integers(1, layers - 1)
        shear[soft] = max(shear[soft - 1] * rng.uniform(0.6, 0.8), 70)
    elif irregular:
        shear[0] = shear[1] * rng.uniform(1.25, 1.6)
    thickness = rng.uniform(0.6, 1.4, layers - 1) * np.linspace(1, 2.2, layers - 1)
    depths = thickness.cumsum() * rng.uniform(8, 20) / thickness.sum()
    saturated = np.arange(layers) >= rng.integers(1, layers + 2)
    poisson = np.where(saturated, rng.uniform(0.46, 0.49, layers), rng.uniform(0.25, 0.4, layers))
    velocity = shear * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson))
    return fwi.LayeredModel(velocity, depths, 1800, rng.uniform(12, 60, layers), shear_velocity=shear)


def hammer(offsets: np.ndarray, wavelet: fwi.Ricker | str, dt: float = 0.004, samples: int = 350) -> fwi.Survey:
    return fwi.Survey(0, 0, wavelet, dt, samples, True, offsets=offsets, source_type="force", sensor="velocity")


def soil_bounds(layers: int | str = "auto") -> fwi.Bounds:
    return fwi.Bounds.uniform(
        layers, shear_velocity=(60, 600), poisson=(0.2, 0.495), depth=(0.5, 25), density=1800, q=(5, 500)
    )


def random_record(
    truth: fwi.LayeredModel, rng: np.random.Generator, noise: float = 0.1, layers: int | str = "auto"
) -> fwi.Problem:
    """24 geophones, and a blow whose wavelet, time and polarity the problem is not told. `noise` is a share of RMS."""
    wavelet = fwi.Ricker(rng.uniform(16, 24), delay=rng.uniform(0.08, 0.15), amplitude=rng.choice([-1e3, 1e3]))
    survey = hammer(rng.choice([5, 10]) + 2.0 * np.arange(24), wavelet)
    # Both must agree on the frequency at which velocities hold, or the truth would not be the truth.
    solver = fwi.Reflectivity(reference_frequency=15.0)
    traces = fwi.simulate(truth, survey, solver)
    traces = traces + noise * traces.std() * rng.normal(size=traces.shape)
    unknown = replace(survey, wavelet="estimate")
    return fwi.Problem(traces, unknown, soil_bounds(layers), solver, band=BAND, normalize="trace")
