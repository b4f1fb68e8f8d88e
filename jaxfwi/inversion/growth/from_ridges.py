"""Starts for surface waves that owe nothing to growth: a rough profile from each ridge of the dispersion image.

Growth can stall before it finds the ridge, or take a higher mode for the fundamental. Here each ridge in turn is
taken for the fundamental, and the misfit decides.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from jaxfwi.earth.time_model import TIME, VELOCITY, TimeModel
from jaxfwi.inversion.growth.fitter import Candidate, Fitter
from jaxfwi.inversion.growth.loop import drop
from jaxfwi.inversion.growth.starts import Known
from jaxfwi.objective.curves.term import Curves
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves
from jaxfwi.objective.together import together
from jaxfwi.optimize.protocol import Asking

_LAYERS = 5  # of ground
_TRIALS = 160  # for each ridge, dry and again wet
_MOST_RIDGES = 3
_FINALISTS = 2
# A wave's phase velocity is about 0.9 of the average shear velocity down to this share of its length.
_DEPTH_SENSED = 0.25, 0.75


def from_ridges(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """Uniform ground; the best few fits from ridges, in dry ground or in wet; and the best with ever fewer layers."""
    waves, finalists = cast(SurfaceWaves, fitter.data_term.forward), []
    for ridge in waves.field.ground_ridges[:_MOST_RIDGES] if waves.shots.can_estimate_wavelet else []:
        # Near the source no cycle can be skipped.
        near = replace(fitter, data_term=waves.near_the_source(ridge).as_term())
        for fit in (yield from _following(near, ridge.wavelengths, ridge.velocities, keep=2)):
            finalists.append((yield from fitter.fit(fit.model)))
    return known.uniform + ((yield from _with_fewer_layers(fitter, finalists)) if finalists else [])


def from_picks(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """The same from picked curves, of which the lowest mode is taken for the fundamental's ridge."""
    curves = cast(Curves, fitter.data_term.forward).curves
    lowest = min((one.mode, one.group) for one in curves)
    picks = np.hstack([[one.frequency, one.velocity] for one in curves if (one.mode, one.group) == lowest])
    finalists = yield from _following(fitter, picks[1] / picks[0], picks[1], keep=3)
    return known.uniform + (yield from _with_fewer_layers(fitter, finalists))


def _following(fitter: Fitter, wavelengths: np.ndarray, velocities: np.ndarray, keep: int) -> Asking[list[Candidate]]:
    """The best `keep` dry profiles and wet ones for a curve of phase velocity, each briefly refitted."""
    curve, best = np.log([wavelengths, velocities])[:, wavelengths.argsort()], []
    for wet in (False, True):
        best += yield from fitter.fits(_trials(fitter, curve, wet), keep)
    return (yield from together([fitter.refit(fit, 5) for fit in best]))


def _with_fewer_layers(fitter: Fitter, finalists: list[Candidate]) -> Asking[list[TimeModel]]:
    """The best of the finalists, refitted. If the count of layers is open, also the very best with each lower count."""
    found = yield from fitter.refit_best(finalists, _FINALISTS)
    while fitter.parameterisation.bounds.auto and found[0].layers > fitter.parameterisation.water + 2:
        found.insert(0, (yield from drop(fitter, found[0])))
    return [fit.model for fit in found]


def _trials(fitter: Fitter, curve: np.ndarray, wet: bool) -> TimeModel:
    """A batch whose average velocities follow a curve, under varied rules of thumb.

    `curve` (2, picks) holds the logarithms of increasing wavelengths, and of their phase velocities.
    """
    parameterisation, water, rng = fitter.parameterisation, fitter.parameterisation.water, fitter.rng
    layers = min(_LAYERS + water, parameterisation.bounds.layers)

    def drawn(low: float, high: float, columns: int = 1) -> np.ndarray:
        return rng.uniform(low, high, (_TRIALS, columns))

    shares = drawn(0, 0.7, parameterisation.box.shape[-1])[:, None].repeat(layers, axis=1)
    shares[..., TIME] = drawn(0, 1)
    # P velocity is low in its range in dry soil, and high below a water table. That has minima of its own.
    saturated = wet & (np.arange(layers) >= rng.integers(layers, size=(_TRIALS, 1)))
    for column, name in enumerate(parameterisation.properties, VELOCITY):
        if name in ("velocity", "poisson"):
            shares[..., column] = np.where(saturated, drawn(0.3, 1), drawn(0, 0.25))
    trials = parameterisation.at_shares(shares)  # this settles all but the solids' depths and shear velocities

    # Each solid is given a log wavelength, whose phase velocity then gives the average velocity down to its base.
    (shortest, longest), solids = curve[0, [0, -1]], layers - water
    first = shortest - drawn(0, 1.6)
    sensed = first + (longest + 0.2 - first) * (np.arange(solids) + drawn(-0.4, 0.4, solids)) / (solids - 1)
    # A ridge that is still falling where it ends may fall on, over a thin soft top.
    slope = (np.interp(shortest + 0.5, *curve) - curve[1, 0]) * drawn(0, 4)
    averages = np.exp(np.interp(sensed, *curve) + slope * np.minimum(sensed - shortest, 0)) * drawn(0.95, 1.14)
    bases = np.exp(sensed) * drawn(*_DEPTH_SENSED)
    slowness = np.diff(bases / averages, prepend=0) / np.diff(bases, prepend=0)
    trials.log_velocity[:, water:] = -np.log(slowness.clip(0.25 / averages, 1.4 / averages))

    depths = parameterisation.depths(trials)
    depths[:, water:] = bases[:, :-1] + (depths[:, [water - 1]] if water else 0)
    return parameterisation.at_depths(trials, np.sort(depths))
