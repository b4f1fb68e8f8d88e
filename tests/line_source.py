"""Exact traces of a line source, computed without any of the package's solvers."""

import numpy as np
from scipy.special import kv


def positions(survey):
    names = "source_x", "source_z", "receiver_x", "receiver_z"
    return [np.broadcast_to(getattr(survey, name), survey.shape).ravel() for name in names]


def in_time(survey, response):
    """`response(s)` is the Laplace transform of each trace for an impulse."""
    lead = max(0, int(np.ceil((survey.start - survey.wavelet.span[0]) / survey.dt)))
    time = survey.dt * np.arange(2 * (lead + survey.samples))
    decay = 9 / time[-1]  # so that what wraps around is lost
    wavelet = np.fft.rfft(survey.wavelet.source(survey.start - lead * survey.dt + time) * np.exp(-decay * time))
    spectra = np.zeros((np.prod(survey.shape), len(wavelet)), complex)
    for i in np.flatnonzero(np.abs(wavelet) > 1e-5 * np.abs(wavelet).max()):
        spectra[:, i] = wavelet[i] * response(decay + 2j * np.pi * i / (len(time) * survey.dt))
    traces = np.fft.irfft(spectra) * np.exp(decay * time)
    return traces[:, lead : lead + survey.samples].reshape(*survey.shape, -1)


def _uniform(survey, velocity, s, image):
    sx, sz, rx, rz = positions(survey)
    return (
        kv(0, s / velocity * np.hypot(rx - sx, rz - sz)) - image * kv(0, s / velocity * np.hypot(rx - sx, rz + sz))
    ) / (2 * np.pi)


def uniform(survey, velocity):
    """F(s) K₀(sr/c)/2π, less the same from the source's image in any free surface."""
    return in_time(survey, lambda s: _uniform(survey, velocity, s, survey.free_surface))


def layered(survey, velocity, interfaces, density=None):
    """A sum over horizontal wavenumbers, with sources in the top layer and receivers anywhere."""
    sx, sz, rx, rz = positions(survey)
    velocity, tops = np.asarray(velocity, float), np.append(0, interfaces)
    density = np.ones(len(velocity)) if density is None else np.asarray(density, float)
    layer = np.searchsorted(interfaces, rz, side="right")
    assert sz.max() < tops[1]
    step = 2 * np.pi / (np.abs(rx - sx).max() + 1.5 * velocity.max() * (survey.time[-1] - survey.wavelet.span[0]))
    nearest = (tops[1] - sz + np.abs(tops[1] - rz)).min()

    def response(s):
        k = step * (0.5 + np.arange((abs(s) / velocity.min() + 12 / nearest) // step + 1))
        g = np.sqrt(k**2 + (s / velocity[:, None]) ** 2)
        across = np.exp(-g[:-1] * np.diff(tops)[:, None])
        at_top, at_base = np.zeros_like(g), np.zeros_like(g)  # upgoing over downgoing
        for i in reversed(range(len(across))):
            r = (g[i] / density[i] - g[i + 1] / density[i + 1]) / (g[i] / density[i] + g[i + 1] / density[i + 1])
            at_base[i] = (r + at_top[i + 1]) / (1 + r * at_top[i + 1])
            at_top[i] = at_base[i] * across[i] ** 2
        free, zs = survey.free_surface, sz[:, None]
        arriving = (np.exp(-g[0] * (tops[1] - zs)) - free * np.exp(-g[0] * (tops[1] + zs))) / (1 + free * at_top[0])
        field = np.zeros_like(arriving)
        for i in range(layer.max() + 1):
            z = rz[layer == i, None]
            if i == 0:
                echo = np.exp(-g[0] * (tops[1] - z)) - free * np.exp(-g[0] * (tops[1] + z))
                field[layer == 0] = arriving[layer == 0] * at_base[0] * echo
                continue
            down = arriving * (1 + at_base[i - 1]) / (1 + at_top[i])
            field[layer == i] = down[layer == i] * np.exp(-g[i] * (z - tops[i]))
            if i < len(across):
                arriving = down * across[i]
                field[layer == i] += arriving[layer == i] * at_base[i] * np.exp(-g[i] * (tops[i + 1] - z))
        summed = step / (2 * np.pi) * (field / g[0] * np.cos(k * (rx - sx)[:, None])).sum(axis=1)
        return summed + (layer == 0) * _uniform(survey, velocity[0], s, free)

    return in_time(survey, response)
