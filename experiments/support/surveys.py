"""Random problems of every kind with exact data, and the same problems told in other ways.

Counts, positions, sea floors, bands and units are all drawn. Sizes are small, since each new shape is compiled anew.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

import jaxfwi as fwi
from experiments.support.soils import hammer


@dataclass(frozen=True)
class Case:
    """An earth, and all that makes a problem of it.

    Attributes:
        survey: with its true wavelet; None for curves.
        data: (traces, samples), or the curves.
        estimated: whether the problem is left to find the wavelet.
        seen: the depth down to which the data fix the earth, m. The bounds leave room below it.
    """

    truth: Any
    survey: Any
    bounds: Any
    data: Any
    seen: float
    estimated: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def problem(self) -> fwi.Problem:
        if self.survey is None:
            return fwi.Problem(bounds=self.bounds, curves=self.data)
        survey = replace(self.survey, wavelet="estimate") if self.estimated else self.survey
        return fwi.Problem(self.data, survey, self.bounds, **self.options)

    @property
    def is_grid(self) -> bool:
        return isinstance(self.truth, fwi.GridModel)


def draw(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))


def plane_waves(rng: np.random.Generator) -> Case:
    """A surface trace or a well, in any units. The last interface lies below the record's reach."""
    frequency, layers, unit = _log_uniform(rng, 2, 2e6), int(rng.integers(2, 5)), rng.choice([1, 1e-3])
    velocity = unit * _wandering(rng, rng.uniform(1500, 3000), layers + 1)
    times = np.cumsum(rng.uniform(1, 2, layers - 1)) / frequency
    depths = np.cumsum(np.diff(times, prepend=0) * velocity[: layers - 1])
    dt = rng.uniform(0.04, 0.06) / frequency
    samples = int((2 * times[-1] + rng.uniform(5, 7) / frequency) / dt)
    hidden = 1.5 * velocity.max() * dt * samples
    truth = fwi.LayeredModel(velocity, [*depths, hidden * rng.uniform(1.1, 1.9)])
    source, in_a_well = rng.uniform(0.1, 0.3) * depths[0], rng.random() < 0.5
    receivers = rng.uniform(0.35, 0.5, rng.integers(1, 4)) * depths[0]
    if in_a_well:
        receivers = np.linspace(0.4 * depths[0], 1.3 * depths[-1], rng.integers(5, 13))
    survey = fwi.Survey(source, receivers, fwi.Ricker(frequency), dt, samples, rng.random() < 0.3)
    bounds = fwi.Bounds([velocity[0], *_around(rng, velocity[1:])], [*_around(rng, depths), (hidden, 2 * hidden)])
    options = {"solver": fwi.Reflectivity(), "gain": _any_size(rng)}
    options |= {"band": frequency * rng.uniform([0.2, 1.8], [0.5, 3])} if rng.random() < 0.5 else {}
    data = options["gain"] * np.asarray(fwi.simulate(truth, survey, fwi.Reflectivity()), float)
    return Case(truth, survey, bounds, data, 1.2 * depths[-1], in_a_well and rng.random() < 0.5, options)


def gather(rng: np.random.Generator) -> Case:
    """One to five hammer shots over soil, or shots into a streamer."""
    shots, frequency = int(rng.integers(1, 6)), rng.uniform(14, 24)
    counts = rng.integers(max(16 // shots, 7), max(26 // shots, 10), shots)
    labels = np.repeat(np.arange(shots), counts)
    along = np.concatenate([(np.arange(n) + rng.uniform(1, 3) + rng.uniform(-0.1, 0.1, n)) / n for n in counts])
    solver = fwi.Reflectivity(reference_frequency=frequency)
    if on_land := rng.random() < 0.6:
        truth, bounds = _soil(rng, q=rng.uniform(15, 50))
        survey = hammer(
            along * truth.shear_velocity[0] / frequency * 3, fwi.Ricker(frequency), 0.004, int(rng.integers(170, 230))
        )
        seen = 1.2 * truth.interfaces[-1]
    else:
        layers, wavelength = int(rng.integers(2, 4)), 1500 / frequency
        velocity = np.append(1500, 1500 * np.cumprod(rng.uniform(1.1, 1.3, layers - 1)))
        depths, dt = np.cumsum(rng.uniform(1, 2, layers - 1)) * wavelength, 0.1 / frequency
        truth, seen = fwi.LayeredModel(velocity, depths), 1.2 * depths[-1]
        bounds = fwi.Bounds([1500, *_around(rng, velocity[1:])], _around(rng, depths))
        source, streamer = rng.uniform(0.08, 0.2, 2) * wavelength
        samples = int(4 * depths[-1] / 1500 / dt + rng.integers(50, 70))
        survey = fwi.Survey(
            source, streamer, fwi.Ricker(frequency), dt, samples, rng.random() < 0.5, offsets=along * 2 * depths[-1]
        )
    survey = replace(survey, shots=labels)
    options = {"solver": solver, "band": frequency * rng.uniform([0.3, 1.6], [0.5, 2.1])}
    options |= {"normalize": "trace"} if on_land and rng.random() < 0.5 else {}
    size, estimated = _any_size(rng), rng.random() < 0.7
    data = size * np.asarray(fwi.simulate(truth, survey, solver), float)
    return Case(truth, survey, bounds, data, seen, estimated, options | ({} if estimated else {"gain": size}))


def curves(rng: np.random.Generator) -> Case:
    """The fundamental Rayleigh mode, and at times Love waves or an overtone too."""
    truth, bounds = _soil(rng)
    middle, picked = truth.shear_velocity[0] / truth.interfaces[-1], []
    for wave, mode in [("rayleigh", 0), ("love", 0), ("rayleigh", 1)]:
        frequency = middle * np.geomspace(rng.uniform(0.2, 0.4), rng.uniform(3, 5), rng.integers(12, 40))
        velocity = np.asarray(fwi.phase_velocity(truth, frequency, mode, wave), float)
        exists = velocity < 0.97 * truth.shear_velocity[-1]
        if not picked or (rng.random() < 0.4 and exists.sum() > 3):
            picked.append(
                fwi.Curve(frequency[exists], velocity[exists], rng.uniform(0.005, 0.02) * velocity[exists], mode, wave)
            )
    return Case(truth, None, bounds, picked, 1.2 * truth.interfaces[-1])


def surface_line(rng: np.random.Generator) -> Case:
    """Two to eleven shots over smooth ground, which is dry or lies under a level or sloping sea floor."""
    frequency = _log_uniform(rng, 3, 3000)
    wavelength = 1500 / frequency
    width, depth = wavelength * rng.uniform([5.5, 2.4], [7.5, 3])
    step, ends = wavelength / 40, wavelength * rng.uniform(0.25, 0.6, 2)
    water = [0.0, ends[0], np.column_stack([[0, width], ends])][rng.integers(3)]
    z, x = np.meshgrid(np.arange(0, depth + step, step), np.arange(0, width + step, step), indexing="ij")
    floor = np.interp(x, *water.T) if np.ndim(water) else water
    rock = rng.uniform(1700, 2300) + rng.uniform(150, 350) * (z - floor).clip(min=0) / wavelength
    wet = np.clip((floor - z) / step + 0.5, 0, 1) * (floor > 0)
    truth = fwi.GridModel((wet / 1500**2 + (1 - wet) / rock**2) ** -0.5, step)
    shots, receivers = _spread(rng, width, rng.integers(2, 12)), _spread(rng, width, rng.integers(16, 40))
    source_z, receiver_z = wavelength * rng.uniform(0.1, 0.2, 2)
    positions = shots[:, None], source_z, receivers, receiver_z
    bounds = fwi.GridBounds((1450, rng.uniform(3600, 4500)), width, depth, water=water)
    return _in_two_dimensions(rng, truth, positions, bounds, frequency, width / 1700, width / 7)


def crosshole(rng: np.random.Generator) -> Case:
    """Two to eleven shots in one well, and receivers in another, in ground that changes only with depth."""
    frequency, velocity = _log_uniform(rng, 5, 5000), rng.uniform(1800, 2600)
    wavelength = velocity / frequency
    (width, depth), step = wavelength * rng.uniform([2.2, 3], [3, 4]), wavelength / 20
    z = np.arange(0, depth + step, step)[:, None] + np.zeros(int(width / step) + 2)
    truth = fwi.GridModel(velocity * (1 + rng.choice([0, rng.uniform(0.05, 0.2)]) * z / depth), step)
    shots, receivers = _spread(rng, depth, rng.integers(2, 12)), _spread(rng, depth, rng.integers(14, 30))
    near, far = width * rng.uniform([0.02, 0.93], [0.07, 0.98])
    bounds = fwi.GridBounds(velocity * rng.uniform([0.68, 1.4], [0.8, 1.7]), width, depth)
    positions = near, shots[:, None], far, receivers
    return _in_two_dimensions(rng, truth, positions, bounds, frequency, np.hypot(width, depth) / velocity, depth)


KINDS: dict[str, Callable[[np.random.Generator], Case]] = {
    each.__name__: each for each in (plane_waves, gather, curves, surface_line, crosshole)
}


def retold(case: Case, rng: np.random.Generator) -> tuple[Case, Callable[[Any], Any]]:
    """The same record in another order, at earlier clock times, and for a line also mirrored and moved along.

    The function gives a model as the new problem sees it, and is its own inverse.
    """
    if case.survey is None:
        shuffled = [(curve, rng.permutation(len(curve.frequency))) for curve in case.data[::-1]]
        data = [replace(c, frequency=c.frequency[i], velocity=c.velocity[i], error=c.error[i]) for c, i in shuffled]
        return replace(case, data=data), lambda model: model
    survey, order = case.survey, rng.permutation(case.survey.trace_count)
    names = ["source_x", "source_z", "receiver_x", "receiver_z"] if case.is_grid else ["receivers", "offsets", "shots"]
    shape, data = survey.shape if case.is_grid else survey.trace_count, case.data.reshape(len(order), -1)[order]
    moved = {
        n: np.broadcast_to(getattr(survey, n), shape).ravel()[order] for n in names if getattr(survey, n) is not None
    }
    later = rng.uniform(-0.5, 0) * survey.wavelet.centre  # a record that begins after time 0 is taken to have been cut
    moved |= {"start": survey.start + later, "wavelet": replace(survey.wavelet, delay=survey.wavelet.centre + later)}
    if not case.is_grid:
        return replace(case, survey=replace(survey, **moved), data=data), lambda model: model
    width, water = case.bounds.width * rng.uniform(1, 1.04), case.bounds.water
    moved |= {name: width - moved[name] for name in ("source_x", "receiver_x")}
    bounds = replace(case.bounds, width=width, water=[width, 0] + [-1, 1] * water[::-1] if np.ndim(water) else water)

    def mirrored(model: fwi.GridModel) -> fwi.GridModel:
        return fwi.GridModel(model.velocity[:, ::-1], model.spacing, origin=(0, width - model.x[-1]))

    return replace(case, survey=replace(survey, **moved), bounds=bounds, data=data), mirrored


def _in_two_dimensions(
    rng: np.random.Generator,
    truth: fwi.GridModel,
    positions: tuple,
    bounds: fwi.GridBounds,
    frequency: float,
    longest: float,
    seen: float,
) -> Case:
    """`longest` is the time that the direct wave takes to the farthest receiver, s."""
    dt = rng.uniform(0.04, 0.07) / frequency
    survey = fwi.Survey2D(
        *positions, fwi.Ricker(frequency), dt, int((longest + 4.5 / frequency) / dt), rng.random() < 0.25
    )
    options = {"band": frequency * rng.uniform([0.4, 1.05], [0.55, 1.3])}
    size, estimated = _any_size(rng), rng.random() < 0.7
    data = size * np.asarray(fwi.simulate(truth, survey), float)
    return Case(truth, survey, bounds, data, seen, estimated, options | ({} if estimated else {"gain": size}))


def _soil(rng: np.random.Generator, q: float | None = None) -> tuple[fwi.LayeredModel, fwi.Bounds]:
    """Two or three layers that stiffen with depth, and bounds around them."""
    layers, poisson = int(rng.integers(2, 4)), rng.uniform(0.25, 0.45)
    shear = rng.uniform(110, 200) * np.cumprod([1, *rng.uniform(1.25, 1.7, layers - 1)])
    depths = np.cumsum(rng.uniform(2, 4.5, layers - 1))
    truth = fwi.LayeredModel(
        shear * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson)), depths, 1800, q, shear_velocity=shear
    )
    ranges = {
        "shear_velocity": _around(rng, shear),
        "poisson": [(0.2, 0.48)] * layers if rng.random() < 0.5 else poisson,
    }
    return truth, fwi.Bounds(interfaces=_around(rng, depths), density=1800, q=q, **ranges)


def _around(rng: np.random.Generator, values: np.ndarray) -> list[tuple[float, float]]:
    """Ranges that reach 15% to 45% either side of each value."""
    return [tuple(value * (1 + rng.uniform(0.15, 0.45, 2) * [-1, 1])) for value in values]


def _wandering(rng: np.random.Generator, first: float, count: int) -> np.ndarray:
    return first * np.exp(np.cumsum([0, *rng.uniform(0.1, 0.35, count - 1) * rng.choice([-1, 1, 1], count - 1)]))


def _spread(rng: np.random.Generator, length: float, count: int) -> np.ndarray:
    """Uneven positions along most of a length."""
    return length * (0.03 + 0.94 * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count)


def _any_size(rng: np.random.Generator) -> float:
    return rng.choice([-1, 1]) * _log_uniform(rng, 1e-10, 1e10)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
