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
from jaxfwi.inversion.growth.moves import p_velocity_columns, water_table_shares
from jaxfwi.inversion.growth.starts import Known
from jaxfwi.objective.curves.term import Curves
from jaxfwi.objective.gathers.surface_waves import SurfaceWaves
from jaxfwi.objective.together import together
from jaxfwi.optimize.protocol import Asking
from jaxfwi.signals.ridges import Ridge

_LAYERS = 5  # of ground
_TRIALS = 160  # for each ridge, dry and again wet
_MOST_RIDGES = 3
_FINALISTS = 2
# A wave's phase velocity is about 0.9 of the average shear velocity down to this share of its length.
_DEPTH_SENSED = 0.25, 0.75


def from_ridges(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """Uniform ground; the best few fits from ridges, in dry ground or in wet; and the best with ever fewer layers."""
    waves, parameterisation = cast(SurfaceWaves, fitter.data_term.forward), fitter.parameterisation
    layers, finalists = min(_LAYERS + parameterisation.water, parameterisation.bounds.layers), []

    def refitted(near: Fitter, fit: Candidate) -> Asking[Candidate]:
        fit = yield from near.refit(fit, 5)
        return (yield from fitter.refit((yield from fitter.fit(fit.model)), 2))

    for ridge in waves.field.ground_ridges[:_MOST_RIDGES] if waves.shots.can_estimate_wavelet else []:
        near, best = replace(fitter, data_term=waves.near_the_source(ridge).as_term()), []
        for wet in (False, True):
            best += yield from near.fits(_trials(fitter, ridge, layers, wet), keep=2)
        finalists += yield from together([refitted(near, fit) for fit in best])
    return (yield from _with_fewer_layers(fitter, known, finalists))


def from_picks(fitter: Fitter, known: Known) -> Asking[list[TimeModel]]:
    """The same from picked curves, of which the lowest mode is taken for the fundamental's ridge."""
    parameterisation, finalists = fitter.parameterisation, []
    curves = cast(Curves, fitter.data_term.forward).curves
    lowest = [one for one in curves if (one.mode, one.group) == min((each.mode, each.group) for each in curves)]
    frequency, velocity = (np.concatenate([getattr(one, name) for one in lowest]) for name in ("frequency", "velocity"))
    layers = min(_LAYERS + parameterisation.water, parameterisation.bounds.layers)
    for wet in (False, True):
        best = yield from fitter.fits(_trials(fitter, Ridge(frequency, velocity, 0 * velocity), layers, wet), keep=3)
        finalists += yield from together([fitter.refit(fit, 6) for fit in best])
    return (yield from _with_fewer_layers(fitter, known, finalists))


def _with_fewer_layers(fitter: Fitter, known: Known, finalists: list[Candidate]) -> Asking[list[TimeModel]]:
    parameterisation, best = fitter.parameterisation, sorted(finalists, key=fitter.score)[:_FINALISTS]
    found = yield from together([fitter.refit(fit, fitter.settings.full) for fit in best])
    found.sort(key=fitter.score, reverse=True)
    while found and parameterisation.bounds.auto and found[-1].layers > parameterisation.water + 2:
        found.append((yield from drop(fitter, found[-1])))
    return known.uniform + [fit.model for fit in found]


def _trials(fitter: Fitter, ridge: Ridge, layers: int, wet: bool) -> TimeModel:
    """Models whose average velocities follow the ridge, under varied rules of thumb."""
    parameterisation, water, rng = fitter.parameterisation, fitter.parameterisation.water, fitter.rng
    low, high = parameterisation.box[:, :layers].copy()
    high[:, TIME] = 0
    shares = np.repeat(rng.uniform(0, 0.7, (_TRIALS, 1, low.shape[1])), layers, axis=1)
    shares[..., p_velocity_columns(parameterisation)] = water_table_shares(layers, _TRIALS, rng, wet)[..., None]
    trials = TimeModel(low + (high - low) * shares)

    order, solids = ridge.wavelengths.argsort(), layers - water
    lengths, velocities = np.log(ridge.wavelengths[order]), np.log(ridge.velocities[order])
    shares = (np.arange(solids) + rng.uniform(-0.4, 0.4, (_TRIALS, solids))) / (solids - 1)
    shortest = lengths[0] - rng.uniform(0, 1.6, (_TRIALS, 1))
    sensed = shortest + (lengths[-1] + 0.2 - shortest) * shares
    # A ridge that is still falling where it ends may fall on, over a thin soft top.
    slope = (np.interp(lengths[0] + 0.5, lengths, velocities) - velocities[0]) / 0.5 * rng.uniform(0, 2, (_TRIALS, 1))
    averages = np.exp(np.interp(sensed, lengths, velocities) + slope * np.minimum(sensed - lengths[0], 0))
    averages *= rng.uniform(0.95, 1.14, (_TRIALS, 1))
    bases = np.exp(sensed) * rng.uniform(*_DEPTH_SENSED, (_TRIALS, 1))
    slowness = np.diff(bases / averages, prepend=0) / np.diff(bases, prepend=0)
    trials.log_velocity[:, water:] = -np.log(np.clip(slowness, 0.25 / averages, 1.4 / averages))

    shallowest, deepest = parameterisation.bounds.interfaces[:water].T
    floors = rng.uniform(shallowest, deepest, (_TRIALS, water))
    depths = np.hstack([floors, floors[:, -1:].sum(axis=1, keepdims=True) + bases[:, :-1]])
    trials.log_velocity[:] = trials.log_velocity.clip(low[:, VELOCITY], high[:, VELOCITY])
    return parameterisation.at_depths(trials, np.sort(depths))
