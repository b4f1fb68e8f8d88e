"""Exact traces of a line force among solid layers, computed without any of the package's solvers."""

from dataclasses import replace
from types import SimpleNamespace

import layer_equations
import numpy as np
from line_source import in_time, positions
from scipy import special
from scipy.interpolate import CubicSpline

import jaxfwi as fwi


def on_a_grid(layers, width, depth, spacing):
    """The layers as a grid, and as that grid has them, with each interface halfway between two rows."""
    z, x = (np.arange(0, length + spacing / 2, spacing) for length in (depth, width))
    layers = replace(layers, interfaces=(np.floor(layers.interfaces / spacing) + 0.5) * spacing)
    names = [name for name in ("velocity", "density", "q", "shear_velocity") if getattr(layers, name) is not None]
    arrays = {name: np.tile(layers.velocity_at(z, name)[:, None], len(x)) for name in names}
    return fwi.GridModel(spacing=spacing, **arrays), layers


def layered(model, survey, along=False):
    """By a sum over real wavenumbers, each solved by `layer_equations`. The sources must be at one depth.

    The sum is tapered where the nearest trace's cosine has turned many times beyond the slowest wave. With
    `along`, the force points along the line.
    """
    sx, sz, rx, rz = positions(survey)
    offsets, reference = np.abs(rx - sx), survey.wavelet.dominant_frequency
    nearest, farthest = np.hypot(offsets, rz - sz).min(), max(offsets.max(), 10)
    assert not np.ptp(sz)
    place = SimpleNamespace(**vars(survey), source=sz[0], receivers=rz)
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def response(s):
        slowest = 1.6 * abs(s) / model.shear_velocity.min()
        # Panels are as wide as the poles are far from the axis, and then as the cosine of the farthest trace allows.
        width = min(2.5 * s.real / model.shear_velocity.max(), 6 / farthest)
        near = np.union1d(np.arange(0, slowest, width), np.linspace(0, 1.2 * abs(s) / model.velocity.min(), 12))
        edges = np.union1d(near, np.arange(near[-1], slowest + 45 / nearest, 6 / farthest))
        k = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2).ravel()
        steps = (np.diff(edges)[:, None] * weights / 2).ravel()
        taper = special.erfc((k - slowest) * nearest / 6.5 - 3.4) / 2
        # Far beyond the slowest wave the response is smooth, so it is interpolated there.
        sparse = np.geomspace(1.3 * slowest, 1.01 * max(k[-1], 2 * slowest), 60)
        solved = np.append(k[k < sparse[0]], sparse)
        found = layer_equations.readings(model, place, s, reference, solved, along)
        found = np.hstack([found[:, :-60], CubicSpline(sparse, found[:, -60:], axis=1)(k[k >= sparse[0]])])
        wave = np.sin if (survey.sensor == "radial") != along else np.cos
        return (found * wave(offsets[:, None] * k)) @ (taper * steps) / np.pi

    return in_time(survey, response)


def tilted(model, survey, angle):
    """Vertical forces and geophones on a surface that rises by an angle. The cross terms cancel, by reciprocity."""
    level = replace(survey, source_x=survey.source_x / np.cos(angle), receiver_x=survey.receiver_x / np.cos(angle))
    return np.cos(angle) ** 2 * layered(model, level) + np.sin(angle) ** 2 * layered(
        model, replace(level, sensor="radial"), True
    )


def transverse(survey, shear_velocity, density):
    """SH waves in a uniform solid: s F(s) K₀(sr/β)/2πμ, plus the same from the source's image in any free surface."""
    sx, sz, rx, rz = positions(survey)

    def response(s):
        direct, image = (special.kv(0, s / shear_velocity * np.hypot(rx - sx, rz + side * sz)) for side in (-1, 1))
        return s * (direct + survey.free_surface * image) / (2 * np.pi * density * shear_velocity**2)

    return in_time(survey, response)
