"""Traces computed without any of the package's solvers, and the cases that many tests share."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxfwi as fwi

TRUTH = fwi.LayeredModel([2.0, 4.0], [0.5])
SURVEY = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0, delay=0.12), dt=0.002, samples=751)
BOUNDS = fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)])
DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data are not here; see experiments/README.md")


def error(found, expected):
    """Relative L2 error, with no shift or scale fitted."""
    return np.linalg.norm(np.asarray(found, float) - expected) / np.linalg.norm(expected)


def assert_close(found, expected, tolerance):
    """Also proves that the tolerance rejects silence, a flipped sign and a delay of one sample."""
    for wrong in (0 * expected, -expected, np.roll(expected, 1, axis=-1)):
        assert error(wrong, expected) > tolerance
    assert error(found, expected) < tolerance


def assert_recovered(found, truth, within=0.04):
    assert found.velocity == pytest.approx(truth.velocity, rel=within)
    assert found.interfaces == pytest.approx(truth.interfaces, rel=within)


def ray_sum(model, survey, floor=1e-5):
    """The closed form for a Ricker source: every ray stronger than `floor`, each a delayed copy of F."""
    c, z = model.velocity, model.interfaces
    impedance = c * (1.0 if model.density is None else model.density)
    tops, bottoms = np.append(0.0, z), np.append(z, np.inf)
    wavelet, traces = survey.wavelet, np.zeros((len(survey.receivers), survey.samples))
    homes = np.searchsorted(z, survey.receivers, side="right")
    first = int(np.searchsorted(z, survey.source, side="right"))
    rays = {(first, way, survey.source, 0.0): 1.0 for way in (1, -1)}
    while rays:
        following = defaultdict(float)  # rays that coincide are merged
        for (layer, way, depth, time), amplitude in rays.items():
            if abs(amplitude) < floor or time + wavelet.span[0] > survey.time[-1]:
                continue
            for k in np.flatnonzero(homes == layer):
                distance = way * (survey.receivers[k] - depth)
                weight = 0.5 if distance == time == 0 else float(distance >= 0)
                weight *= way / impedance[layer] if survey.sensor == "velocity" else 1
                lag = survey.time - wavelet.delay - time - distance / c[layer]
                traces[k] += weight * amplitude * lag * np.exp(-((np.pi * wavelet.frequency * lag) ** 2))
            end, beyond = bottoms[layer] if way > 0 else tops[layer], layer + way
            arrival = round(time + abs(end - depth) / c[layer], 12)
            if 0 <= beyond < len(c):
                r = (impedance[beyond] - impedance[layer]) / (impedance[beyond] + impedance[layer])
                following[layer, -way, end, arrival] += r * amplitude
                following[beyond, way, end, arrival] += (1 + r) * amplitude
            elif beyond < 0 and survey.free_surface:
                following[layer, 1, end, arrival] -= amplitude
        rays = following
    return c[first] / 2 * wavelet.amplitude * traces


def field_model(layers, rng, density=False):
    """Water over rising, scattered velocities, with 1.2 s of two-way time to the last interface."""
    velocity = np.append(1500.0, np.linspace(1900, 3600, layers - 1) + rng.uniform(-400, 400, layers - 1))
    times = rng.uniform(0.6, 1.4, layers - 1)
    depths = np.cumsum(0.6 * times / times.sum() * velocity[:-1])
    return fwi.LayeredModel(velocity, depths, np.append(1000, rng.uniform(1800, 2600, layers - 1)) if density else None)


def field_survey(**changes):
    settings = {"source": 10.0, "receivers": [20.0], "wavelet": fwi.Ricker(15.0), "dt": 0.004, "samples": 400}
    return fwi.Survey(**settings | changes)


def with_traces(result, **traces):
    """The result with other fitted traces, or other places for them."""
    return replace(result, review=result.review._replace(traces=result.review.traces._replace(**traces)))
