"""Hammer records and picked curves over logged ground that changes along the line.

The records hold physics that a layered inversion lacks, since the elastic solver in two dimensions makes them. Its
source is a line, which is turned into a point by the fundamental mode of the level ground.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.signal import butter, freqs
from scipy.special import h2vp, hankel2e

import jaxfwi as fwi
from experiments.support.field_records import DT, FREQUENCY, REFERENCE, Record, as_recorded, blow, ground_over
from jaxfwi.earth.model import arrays_of

ON_ROCK, TRANSVERSE = 0.15, 0.2  # shares of the sites
_CELL = 0.25, 1.0  # m, down and along
_DEEPEST = 70.0  # m


def site_over(log: pd.DataFrame, rng: np.random.Generator) -> fwi.LayeredModel:
    """Level ground, which ends in its fastest bed so that its modes do not leak. The logs have little shallow rock, so
    some sites are given it, at 3 to 25 m."""
    log = log[log.top_m < 60].iloc[:16]
    if rng.random() < ON_ROCK:
        top, shear = np.exp(rng.uniform(np.log(3), np.log(25))), max(rng.uniform(600, 1300), log.vs.max())
        rock = pd.DataFrame({"top_m": top * np.array([1, 1.4]), "vs": shear * np.array([rng.uniform(0.7, 1), 1])})
        log = pd.concat([log[log.top_m < top], rock.assign(vp=rock.vs * rng.uniform(1.7, 2.3))])
    return ground_over(pd.concat([log, log.iloc[-1:].assign(top_m=62.0, vs=1.1 * log.vs.max(), vp=np.nan)]), rng)


def section_of(site: fwi.LayeredModel, length: float, spread: slice, rng: np.random.Generator) -> fwi.GridModel:
    """The site's beds dip and wander by up to 25% of their depth, and its velocities by up to 8% (both RMS under the
    `spread`), over distances of 3 to 40 m."""
    z, x = np.ogrid[: _DEEPEST : _CELL[0], : length + _CELL[1] : _CELL[1]]

    def wandering(rows: int, most: float) -> np.ndarray:
        scale = np.exp(rng.uniform(np.log(3), np.log(40)))
        field = gaussian_filter(rng.normal(size=(rows, x.size)), (scale / 6 / _CELL[0], scale / _CELL[1]))
        field -= field[:, spread].mean(axis=1, keepdims=True)
        return np.exp(rng.uniform(0, most) * (field / field[:, spread].std()).clip(-2.5, 2.5))

    bed, factor = np.searchsorted(site.interfaces, z / wandering(1, 0.25), "right"), wandering(z.size, 0.08)
    shear = site.shear_velocity[bed] * factor
    velocity = np.where(site.velocity[bed] > 1450, site.velocity[bed], site.velocity[bed] * factor)  # water sets it
    return fwi.GridModel(
        np.maximum(velocity, 1.5 * shear), _CELL, density=site.density[bed], shear_velocity=shear, q=site.q[bed]
    )


def varied_record(site: fwi.LayeredModel, transverse: bool, rng: np.random.Generator) -> Record:
    """One blow into a spread of 11 to 190 m. The truth has the mean slowness under the geophones."""
    speed = float(site.average(10, "shear_velocity"))
    channels = rng.choice([12, 24, 48], p=[0.1, 0.65, 0.25])
    spacing = rng.choice([1.0, 1.5, 2.0, 2.0, 3.0][: 4 if channels == 48 and speed < 300 else 5])
    offsets = spacing * (4 / 3 if speed > 450 else 1) * np.arange(channels) + rng.choice([2, 5, 5, 10, 10, 20])
    samples = 512 if offsets[-1] / speed > 0.2 else 320
    spread = slice(int(offsets[0]), int(offsets[-1]) + 2)
    ground, planted = section_of(site, offsets[-1] + 2, spread, rng), offsets + 0.03 * rng.normal(size=channels)

    # The solver's cost goes with the highest frequency, so the recorder's filter cuts at 3 m waves, within 35 to 60 Hz.
    recorder = freqs(*butter(8, np.clip(site.average(2, "shear_velocity") / 3, 35, 60), analog=True), FREQUENCY)[1]
    pulse = fwi.SampledWavelet(np.fft.irfft(blow(speed, rng) * recorder)[:samples], DT, "source")
    how = {"source_type": "transverse" if transverse else "force", "sensor": "transverse" if transverse else "velocity"}
    line = fwi.Survey2D(0, 0, planted, 0, pulse, DT, samples + 16, True, **how)
    felt = {name: cells[: int(max(15, 0.6 * offsets[-1]) / _CELL[0])] for name, cells in arrays_of(ground).items()}
    traces = fwi.simulate(
        replace(ground, **felt), line, fwi.SpectralElements(tolerance=0.1, reference_frequency=REFERENCE)
    )
    traces = traces * np.linspace(len(line.time) / 16, 0, len(line.time)).clip(max=1)

    tops = ground.z[1:] - _CELL[0] / 2
    mean = {name: 1 / (1 / getattr(ground, name)[:, spread]).mean(1) for name in ("velocity", "shear_velocity", "q")}
    truth = fwi.LayeredModel(interfaces=tops, density=ground.density[:, spread].mean(axis=1), **mean)
    time = rng.choice([0, 0, -0.1]) + DT * np.arange(samples)
    return as_recorded(truth, np.fft.rfft(traces, 2048) * to_points(site, planted, transverse), offsets, time, rng)


def to_points(site: fwi.LayeredModel, offsets: np.ndarray, transverse: bool) -> np.ndarray:
    """(traces, `FREQUENCY`) the fundamental mode from a point over that from a line."""
    tried = np.geomspace(1, 120, 32)
    phase = fwi.phase_velocity(site, tried, 0, "love" if transverse else "rayleigh", reference_frequency=REFERENCE)
    k = 2 * np.pi * FREQUENCY.clip(0.2) / np.interp(FREQUENCY, tried[phase > 0], phase[phase > 0])
    kr = k * offsets[:, None]
    return k * (h2vp(1, kr) * np.exp(1j * kr) if transverse else hankel2e(0, kr))


def picked_curve(site: fwi.LayeredModel, alone: bool, rng: np.random.Generator) -> fwi.Curve:
    """Picks with errors of 2 to 5%. Beside a hammer they are an array's, with waves from 15-25 m to 90-160 m. Alone,
    their waves run from 3-25 m to 50-160 m, and the ground is elastic, since no frequency is named for the answer."""
    frequency = np.geomspace(0.5, 120, 256)
    velocity = fwi.phase_velocity(replace(site, q=None) if alone else site, frequency, reference_frequency=REFERENCE)
    ends = [(3, 25), (50, 160)] if alone else [(15, 25), (90, 160)]
    shortest, longest = np.exp(rng.uniform(*np.log(ends).T))
    seen = np.flatnonzero((velocity / frequency > shortest) & (velocity / frequency < longest))
    chosen = np.unique(seen[np.linspace(0, len(seen) - 1, rng.integers(15, 31)).round().astype(int)])
    share = rng.uniform(0.02, 0.05)
    picked = velocity[chosen] * (1 + share * rng.normal(size=len(chosen)))
    return fwi.Curve(frequency[chosen], picked, share * picked)
