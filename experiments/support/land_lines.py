"""Lines of hammer shots over made-up ground with steps, lenses, relief and a water table, and the faults of the field.

The shots come from meshes about twice as fine as an inversion's, over cells of 0.25 by 0.5 m. Their line sources are
turned into points by the fundamental mode of the mean ground, which is not how an inversion undoes that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import butter, freqs

import jaxfwi as fwi
from experiments.support.field_records import DT, FREQUENCY, REFERENCE, blow, coupling, with_faults
from experiments.support.varied_records import to_points

_CELL = 0.25, 0.5  # m, down and along
_DEEPEST = 24.0  # m


class Line(NamedTuple):
    """`data` is (traces, samples). `faults` names what was done to them."""

    truth: fwi.GridModel
    survey: fwi.Survey2D
    data: np.ndarray
    faults: list[str]


def ground_of(width: float, rng: np.random.Generator) -> fwi.GridModel:
    """Two or three beds that stiffen with depth and undulate. Each other feature comes with a chance of its own."""
    z, x = np.ogrid[: _DEEPEST + 0.1 : _CELL[0], : width + 0.1 : _CELL[1]]
    along = np.linspace(-0.5, 0.5, x.size)[None] * width / min(width, 120)

    def wandering(rows: int, length: float) -> np.ndarray:
        field = gaussian_filter(rng.normal(size=(rows, x.size)), (length / 5 / _CELL[0], length / _CELL[1]))
        return (field - field.mean()) / field.std()

    def somewhere() -> np.ndarray:
        return rng.uniform(0.2, 0.8, int(np.ceil(width / 150))) * width

    shear = (
        rng.uniform(130, 240) * (0.75 + 0.25 * np.sqrt(z / 3)) * np.exp(rng.uniform(0.01, 0.05) * wandering(z.size, 6))
    )
    for top in np.cumsum(rng.uniform([2.5, 3], [7, 7]))[: rng.integers(1, 3)]:
        top = top * np.exp(rng.uniform(0.02, 0.15) * wandering(1, 8) + rng.uniform(-0.4, 0.4) * np.sin(along))
        for place in somewhere() if rng.random() < 0.5 else ():
            top = top + rng.choice([-0.5, 0.5]) * rng.uniform(1, 3) * np.sign(x - place)
        shear = shear * np.where(z > top.clip(1), rng.uniform(1.2, 1.9), 1)
    for place in somewhere() if rng.random() < 0.6 else ():
        inside = np.hypot((x - place) / rng.uniform(4, 10), (z - rng.uniform(2, 5)) / rng.uniform(1, 1.8)) < 1
        shear = shear * np.where(inside, rng.choice([0.7, 0.8, 1.3]), 1)
    wet = z > (rng.uniform(1.5, 7) if rng.random() < 0.5 else np.inf)
    velocity = np.maximum(shear * rng.uniform(1.7, 2.4), wet * rng.uniform(1500, 1800))
    q = np.exp(rng.uniform(np.log(8), np.log(35))) * (shear / shear[0].mean()) ** 0.5
    relief = rng.uniform(0.2, 1.2) * wandering(1, 12)[0] + rng.uniform(-0.06, 0.06) * x[0]
    elevation = 100 + relief if rng.random() < 0.5 else None
    return fwi.GridModel(velocity, _CELL, density=1650 + 0.6 * shear, shear_velocity=shear, q=q, elevation=elevation)


def recorded_line(seed: int, shots: int | None = None) -> Line:
    """Every third is SH. It has one spread, unless there are more `shots` than that holds: it then rolls along."""
    rng, transverse = np.random.default_rng([seed, 40]), seed % 3 == 2
    channels, interval = [(48, 1.0), (48, 1.5), (48, 2.0), (24, 2.0)][rng.integers(4)] if not shots else (48, 1.5)
    every = rng.choice([2, 3, 4][: channels // 12]) if not shots else 2
    stations = every * np.arange(shots or channels // every + 1)
    first = (stations - channels // 2).clip(0, max(stations[-1] - channels, 0))
    sources, planted = 3 + interval * (stations - 0.5), first[:, None] + np.arange(channels)
    places = 3 + interval * np.arange(planted.max() + 1)
    truth = ground_of(places[-1] + 4, rng)
    mean = {name: getattr(truth, name).mean(axis=1) for name in ("velocity", "shear_velocity", "q", "density")}
    level = fwi.LayeredModel(interfaces=truth.z[4::4] - 0.1, **{name: each[::4] for name, each in mean.items()})
    speed = float(level.average(8, "shear_velocity"))
    samples = 450 if channels * interval / speed > 0.25 else 300

    highest = np.clip(level.average(2, "shear_velocity") / 2.5, 40, 70)
    source = blow(speed, rng) * freqs(*butter(8, highest, analog=True), FREQUENCY)[1]
    pulse = fwi.SampledWavelet(np.fft.irfft(source)[:samples], DT, "source")
    how = {"source_type": "transverse" if transverse else "force", "sensor": "transverse" if transverse else "velocity"}
    true_places, gains = places + 0.03 * rng.normal(size=len(places)), coupling(FREQUENCY, len(places), rng)
    gains[rng.choice(len(places), rng.integers(3))] *= -1
    gains[rng.choice(len(places), rng.integers(3))] = 0
    solver, time, data, faults = (
        fwi.SpectralElements(tolerance=0.01, reference_frequency=REFERENCE),
        DT * np.arange(samples),
        [],
        set(),
    )
    for some in np.array_split(range(len(sources)), np.ceil(len(sources) / 30)):
        near = (truth.x > places[planted[some].min()] - 10) & (truth.x < places[planted[some].max()] + 10)
        part = {name: getattr(truth, name)[:, near] for name in mean}
        heights = None if truth.elevation is None else truth.elevation[near]
        ground = replace(truth, **part, origin=(0, truth.x[near][0]), elevation=heights)
        line = fwi.Survey2D(sources[some, None], 0, true_places[planted[some]], 0, pulse, DT, samples + 16, True, **how)
        traces = fwi.simulate(ground, line, solver) * np.linspace(len(line.time) / 16, 0, len(line.time)).clip(max=1)
        for shot, own in zip(some, traces, strict=True):
            offsets = abs(true_places[planted[shot]] - sources[shot])
            spectra = np.fft.rfft(own, 2048) * to_points(level, offsets, transverse) * gains[planted[shot]]
            # Each blow has its own sharpness and trigger time.
            spectra *= np.exp(-2j * np.pi * FREQUENCY * rng.uniform(-0.005, 0.02)) / (
                1 + 1j * FREQUENCY / rng.uniform(40, 200)
            )
            order, own = offsets.argsort(), np.fft.irfft(spectra)[:, :samples]
            # The same faults recur along a line, and a geophone's own have been made already.
            own[order], done = with_faults(own[order] / abs(own).max(), offsets[order], time, rng, _chances(seed))
            data.append(own)
            faults.update(done)
    survey = fwi.Survey2D(sources[:, None], 0, places[planted], 0, "estimate", DT, samples, True, **how)
    return Line(truth, survey, np.vstack(data), sorted(faults))


def _chances(seed: int) -> dict[str, float]:
    """Of each fault, in a shot of this line."""
    always = np.random.default_rng([seed, 41]).random(2) < 0.3
    return {"air wave": always[0], "hum": always[1], "swamped": 0.1, "burst": 0.15, "reversed": 0, "dead": 0.1}
