"""Random plane-wave problems whose truth is known, for `random_problems.py` and the tests.

Every number is drawn freely, but the arrays have few shapes, because each new shape is compiled anew.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import jaxfwi as fwi

MOST_LAYERS = 8
SHAPES = {"surface": (1, 400), "vsp": (12, 300), "buried": (6, 300)}  # receivers and samples
EXACT = fwi.Reflectivity()
# Noise-free data give the truth a misfit of rounding error, which no search is asked to match.
ROUNDING = 1e-7


class Kind(NamedTuple):
    """What decides the programs that a problem compiles."""

    geometry: str  # a key of SHAPES
    unknown: str  # "nothing", "gain" or "wavelet"
    free_surface: bool
    density: bool
    ringing: bool = False  # a tone burst in place of the Ricker


@dataclass(frozen=True)
class Case:
    """A problem, the model that made its data, and how both were drawn."""

    problem: fwi.Problem
    truth: fwi.LayeredModel
    labels: dict[str, object]

    @property
    def truths_misfit(self) -> float:
        return self.problem.evaluate(_in_most_layers(self.truth))

    def fits_as_well(self, misfit: float) -> bool:
        return misfit <= 1.5 * self.truths_misfit + ROUNDING


def draw_kind(seed: int) -> Kind:
    rng = np.random.default_rng([seed, 0])
    geometry, unknown = str(rng.choice(list(SHAPES))), str(rng.choice(["nothing", "nothing", "gain", "wavelet"]))
    ringing = geometry == "surface" and unknown != "wavelet" and rng.random() < 0.25
    return Kind(geometry, unknown, rng.random() < 0.4, rng.random() < 0.5, ringing)


def draw(seed: int, kind: Kind | None = None) -> Case:
    """The problem of this seed; of the given kind, or else of one that is drawn too."""
    kind, rng = kind or draw_kind(seed), np.random.default_rng([seed, 1])
    frequency = _log_uniform(rng, 2, 3e6)  # wavelengths from kilometres to millimetres
    # How many periods a wave takes to the deepest interface, one way. Records last 15 or 20.
    periods = rng.uniform(3, 8)
    truth = _model(rng, int(rng.integers(2, MOST_LAYERS + 1)), periods / frequency)
    density = str(rng.choice(["gardner", "known"])) if kind.density else "none"
    if density == "gardner":
        truth = replace(truth, density=310 * truth.velocity**0.25)
    elif density == "known":
        truth = replace(truth, density=rng.uniform(1700, 2700, truth.layers))
    survey = _survey(rng, kind, truth, frequency)

    traces = np.asarray(fwi.simulate(_in_most_layers(truth, density=True), survey, EXACT), float)
    colour = str(rng.choice(["none", "white", "band-limited"], p=[0.15, 0.6, 0.25]))
    level = 0.0 if colour == "none" else _log_uniform(rng, 0.003, 0.1)
    traces += level * traces.std() * _noise(rng, survey, colour)
    if kind.unknown != "nothing":
        traces *= rng.choice([-1, 1]) * _log_uniform(rng, 1e-3, 1e3)

    ranges = str(rng.choice(["uniform", "auto", "per layer"], p=[0.4, 0.1, 0.5]))
    ranges = "per layer" if density == "known" else ranges
    bounds = _own_ranges(rng, truth, density) if ranges == "per layer" else _same_ranges(rng, truth, density, ranges)
    if kind.unknown == "wavelet":
        survey = replace(survey, wavelet="estimate")
    problem = fwi.Problem(traces, survey, bounds, EXACT, gain="estimate" if kind.unknown == "gain" else 1.0)
    labels = {"layers": truth.layers, "density": density, "bounds": ranges, "noise": colour, "level": level}
    return Case(problem, truth, {"seed": seed, **kind._asdict(), **labels})


def _model(rng: np.random.Generator, layers: int, time: float) -> fwi.LayeredModel:
    """Down to a one-way `time`. Velocities wander upwards, or are unrelated; neighbours differ by 8% or more."""
    unrelated = rng.random() < 0.5
    velocity = [rng.uniform(1400, 4500 if unrelated else 2500)]
    while len(velocity) < layers:
        drawn = rng.uniform(1400, 5500) if unrelated else velocity[-1] * np.exp(rng.uniform(-0.3, 0.5))
        if 1200 < drawn < 6000 and abs(np.log(drawn / velocity[-1])) > 0.08:
            velocity.append(drawn)
    shares = rng.uniform(0.3, 1.7, layers - 1)
    return fwi.LayeredModel(velocity, np.cumsum(time * shares / shares.sum() * velocity[:-1]))


def _survey(rng: np.random.Generator, kind: Kind, truth: fwi.LayeredModel, frequency: float) -> fwi.Survey:
    (count, samples), dt = SHAPES[kind.geometry], rng.uniform(0.049, 0.053) / frequency
    bottom, near = truth.interfaces[-1], min(truth.velocity[0] / frequency / 4, truth.interfaces[0] / 3)
    source = rng.uniform(0.2, 1) * near
    if kind.geometry == "surface":
        receivers = source + rng.uniform(0, 0.4, count) * near
    elif kind.geometry == "vsp":
        receivers = np.linspace(max(rng.uniform(0.05, 0.3) * bottom, near), rng.uniform(0.7, 1.3) * bottom, count)
    else:
        source = rng.uniform(0.2, 0.9) * bottom
        receivers = (np.arange(count) + rng.uniform(0.1, 0.9, count)) / count * rng.uniform(0.8, 1.2) * bottom
    wavelet: fwi.Ricker | fwi.SampledWavelet = fwi.Ricker(frequency, delay=rng.uniform(1.2, 2) / frequency)
    if kind.ringing:
        burst = np.sin(2 * np.pi * 1.5 * frequency * dt * np.arange(48)) * np.hanning(48)  # 3.6 cycles
        wavelet = fwi.SampledWavelet(burst, dt, "pulse", 16 * dt)
    return fwi.Survey(source, receivers, wavelet, dt, samples, kind.free_surface)


def _noise(rng: np.random.Generator, survey: fwi.Survey, colour: str) -> np.ndarray:
    """(receivers, samples) of unit variance. Band-limited noise has the pulse's spectrum."""
    noise = rng.normal(size=(len(survey.receivers), survey.samples))
    if colour == "band-limited":
        noise = np.fft.irfft(np.fft.rfft(noise) * np.fft.rfft(survey.wavelet.pulse(survey.time)))
    return noise / noise.std()


def _same_ranges(rng: np.random.Generator, truth: fwi.LayeredModel, density: str, ranges: str) -> fwi.Bounds:
    return fwi.Bounds.uniform(
        "auto" if ranges == "auto" else truth.layers,
        velocity=(truth.velocity.min() * rng.uniform(0.5, 0.95), truth.velocity.max() * rng.uniform(1.05, 1.8)),
        depth=(truth.interfaces[0] * rng.uniform(0.2, 0.9), truth.interfaces[-1] * rng.uniform(1.05, 1.6)),
        density=None if density == "none" else density,
        top_velocity=truth.velocity[0] if rng.random() < 0.5 else None,
        max_layers=16,
    )


def _own_ranges(rng: np.random.Generator, truth: fwi.LayeredModel, density: str) -> fwi.Bounds:
    """Ranges that reach 5% to 50% either side of each value. One value in seven is fixed."""

    def around(values: np.ndarray) -> np.ndarray:
        reach = rng.uniform(0.05, 0.5, (len(values), 2)) * [-1, 1]
        reach[rng.random(len(values)) < 1 / 7] = 0
        return values[:, None] * (1 + reach)

    densities = {"none": None, "gardner": "gardner", "known": truth.density}
    return fwi.Bounds(around(truth.velocity), around(truth.interfaces), densities[density])


def _in_most_layers(model: fwi.LayeredModel, density: bool = False) -> fwi.LayeredModel:
    """The same earth with its half-space divided, so that one program serves every count of layers."""
    layer = np.minimum(np.arange(MOST_LAYERS), model.layers - 1)
    densities = np.ones(model.layers) if model.density is None and density else model.density
    interfaces = np.append(model.interfaces, model.interfaces[-1] * (1 + np.arange(1, MOST_LAYERS) / 100))
    return fwi.LayeredModel(
        model.velocity[layer], interfaces[: MOST_LAYERS - 1], None if densities is None else densities[layer]
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
