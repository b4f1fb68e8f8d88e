"""Growth for reflections with moveout: open the record from early to late, and from near offsets to far.

Near offsets place a reflector in time. Far offsets then give the velocity above it, without skipping a cycle,
because everything higher up is already right.
"""

import math

import numpy as np

from jaxfwi.earth.bounds import fluid_layers
from jaxfwi.inversion.gathers.fitter import GatherFitter
from jaxfwi.inversion.gathers.scan import fewest_layers, predicted_splits, times_at
from jaxfwi.inversion.gathers.splitting import grow_by_splitting, simplest
from jaxfwi.inversion.growth.fitter import Fit, best_of
from jaxfwi.inversion.growth.scan import drop_interface, drop_several
from jaxfwi.inversion.growth.time_model import VELOCITY, TimeModel
from jaxfwi.objective.conditioning import flat_top
from jaxfwi.objective.gathers.recording import muted_depth
from jaxfwi.optimize.least_squares import Asking

_STAGE = 1.5  # one-way periods that each stage opens
_WAVELET = 2.0  # periods from time zero to the end of a reflection's main energy
_NEAR, _FAR = 1.0, 3.0  # the farthest offset of each pass, over the depth that is open
_MOST_TRACES = 0.8  # once the near pass holds this share of the far one, it is left out
_SPACING = 1 / 14  # one-way periods between trial interfaces, so that each is within 26° of some trial
_SCANNED = 128  # layers of the divided model, in a linear prediction
_TOGETHER = 3  # interfaces added before each refit
_JUMPS = np.array([-0.15, -0.08, -0.04, 0.04, 0.08, 0.15])  # in log velocity, of all below an interface
_QUIET = 0.02  # a share of the unexplained energy, below which a window holds no reflection yet
_NO_DIRECT_WAVE = 0.8  # the share of the energy that a uniform medium leaves, when that wave is muted or weak
_EXCHANGES = 4
_FEW_LAYERS, _POOR_FIT = 8, 0.05  # a count, and a share of the energy


def grow_from_the_top(fitter: GatherFitter, rng: np.random.Generator) -> Asking[Fit]:
    """The best fit with the bounds' count of layers, or with as many as pay for themselves."""
    bounds, shots = fitter.bounds, fitter.evaluator.recording.shots
    fit = (yield from simplest(fitter, rng))[0]
    last = (shots.survey.time[-1] - shots.time_zero.min()) / 2 / shots.period - _WAVELET / 4
    first = _time_range(fitter, fit.model, last)[0]
    opened = first
    while opened < _time_range(fitter, fit.model, last)[1]:
        fitter.answer = bounds.answer(fit.model), float(fit.residuals.misfit)
        opened = min(opened + _STAGE, last)
        unexplained = fit.residuals.data.reshape(len(shots.rows), -1) * _mask(fitter, fit.model, opened, _FAR)
        if fit.layers == 1 and (unexplained**2).sum() < _QUIET * fit.energy:
            continue
        if fit.layers == 1 and isinstance(shots.survey.wavelet, str) and fit.energy > _NO_DIRECT_WAVE:
            # With nothing to fix the wavelet, a short window fits any sea floor. Its multiples tell the true depth.
            fit = yield from _first_reflector(fitter, fit, opened + _STAGE, rng)
            opened = min(fit.model.times[1] + 2 * _STAGE, last)
        # Spread the layers over the record, so that the first stages do not use them all.
        share = min((opened - first) / max(_time_range(fitter, fit.model, last)[1] - first, 1e-9), 1)
        allowed = min(math.ceil(share * bounds.bounds.layers) + 2, bounds.bounds.layers)
        model = fit.model
        passes = [(_NEAR, (model.layers + allowed + 1) // 2), (_FAR, allowed)]
        if _mask(fitter, model, opened, _NEAR).sum() > _MOST_TRACES * _mask(fitter, model, opened, _FAR).sum():
            del passes[0]
        for spread, most in passes:
            part = fitter.on(fitter.evaluator.windowed(_mask(fitter, model, opened, spread)))
            model = (yield from _stage(part, model, opened, most, rng)).model
        fit = yield from fitter.fit(model[None])
    fit = yield from fitter.refit((yield from fitter.recount(fit)), 10)
    fit = yield from _add_reflectors(fitter, fit, last, bounds.bounds.layers, rng, forced=not bounds.bounds.auto)
    fit = yield from _exchange(fitter, fit, last, rng)
    if fit.layers < _FEW_LAYERS and fit.energy > _POOR_FIT and not fitter.leaves_only_noise(fit):
        # Few layers mean large contrasts, which a linear prediction can miss. Few enough, too, to search by trial.
        other = yield from grow_by_splitting(fitter, rng)
        fit = best_of([other, (yield from fitter.fit(fit.model[None]))])
    return fit


def _stage(fitter: GatherFitter, model: TimeModel, opened: float, most: int, rng: np.random.Generator) -> Asking[Fit]:
    """Fit one window, with at most `most` layers."""
    fit = yield from fitter.recount((yield from fitter.fit(model[None])))
    if fit.layers == 1 < most:
        found = yield from _first_reflector(fitter, fit, opened, rng)
        if fitter.gain(fit, found) < 0:
            return fit
        fit = found
    recent = np.flatnonzero(fit.model.times[1:] > opened - 3 * _STAGE) + 1
    if recent.size:  # moveout that is out by more than half a period, which no derivative sees
        steps = np.zeros((len(recent), len(_JUMPS), *fit.model.values.shape))
        steps[..., VELOCITY] = (np.arange(fit.layers) >= recent[:, None, None]) * _JUMPS[:, None]
        jumped = yield from fitter.fit(TimeModel((fit.model.values + steps).reshape(-1, *fit.model.values.shape)))
        fit = best_of([fit, jumped])
    fit = yield from fitter.refit(fit, 2)
    return (yield from _add_reflectors(fitter, fit, opened, most, rng))


def _first_reflector(fitter: GatherFitter, fit: Fit, opened: float, rng: np.random.Generator) -> Asking[Fit]:
    """By trial, not by prediction: the sea floor is a large step, and until it is placed the wavelet may be unknown."""
    begin, end = _time_range(fitter, fit.model, opened)
    times = _trial_times(max(begin, end - 3 * _STAGE), end, 48, rng)
    trials, _ = fit.model.split(np.repeat(times, 3))
    trials.log_velocity[:, 1] += np.tile([-0.1, 0.1, 0.3], len(times))
    return (yield from fitter.refit_best((yield from fitter.fits(trials, keep=4)), 6))


def _add_reflectors(
    fitter: GatherFitter, fit: Fit, opened: float, most: int, rng: np.random.Generator, forced: bool = False
) -> Asking[Fit]:
    """Add interfaces above the time `opened`, a few at once, while they pay or are `forced`."""
    while fit.layers < most:
        count = max(_SCANNED - fit.layers, _SCANNED // 2)
        times = _trial_times(*_time_range(fitter, fit.model, opened), count, rng)
        (richer,) = yield from predicted_splits(fitter, fit, times, min(_TOGETHER, most - fit.layers))
        richer = yield from fitter.refit(richer, 4, 0.02)
        if not forced and fitter.gain(fit, richer) < 0:
            break
        fit = yield from fitter.recount(richer)
    return fit


def _exchange(fitter: GatherFitter, fit: Fit, opened: float, rng: np.random.Generator) -> Asking[Fit]:
    """Drop interfaces that no longer pay, and swap the least useful for the best new one while that helps."""
    exchanges = 0
    while fit.layers > fewest_layers(fitter.bounds) and exchanges < _EXCHANGES:
        fitter.answer = fitter.bounds.answer(fit.model), float(fit.residuals.misfit)
        fewer = yield from drop_several(fitter, fit, 1)
        if fitter.gain(fewer, fit) > 0:  # the quick prediction may have missed a weaker one
            fewer = best_of([fewer, (yield from drop_interface(fitter, fit))])
        if fitter.bounds.bounds.auto and fitter.gain(fewer, fit) < 0:
            fit = fewer
            continue
        moved = yield from _add_reflectors(fitter, fewer, opened, fit.layers, rng, forced=True)
        fit = yield from fitter.fit(fit.model[None])  # the count of independent data has changed
        if moved.score > 0.98 * fit.score:
            return best_of([fit, moved])
        fit, exchanges = moved, exchanges + 1
    return fit


def _time_range(fitter: GatherFitter, model: TimeModel, opened: float) -> tuple[float, float]:
    """The one-way times, in periods, between which an interface may be added."""
    bounds = fitter.bounds
    if bounds.bounds.layers == 1:
        return 0.0, 0.0
    begin, end = times_at(bounds, model, bounds.bounds.interfaces[-1])
    if 0 < (fluids := fluid_layers(bounds.bounds)) < model.layers:  # water over solids is not divided
        begin = max(begin, model.times[fluids])
    if hidden := muted_depth(fitter.evaluator.recording, np.exp(model.log_velocity[0])):
        # A reflector whose echo is muted could imitate anything with its multiples. So the first must be seen, and
        # none may be added above it.
        begin = max(begin, model.times[1] if model.layers > 1 else times_at(bounds, model, np.array(hidden)))
    return float(begin), float(max(min(end, opened), begin))


def _trial_times(begin: float, end: float, most: int, rng: np.random.Generator) -> np.ndarray:
    count = int(np.clip((end - begin) / _SPACING, 8, most))
    return begin + (end - begin + 1e-6) * (np.arange(count) + rng.uniform(0.05, 0.95)) / count


def _mask(fitter: GatherFitter, model: TimeModel, opened: float, spread: float) -> np.ndarray:
    """(traces, samples) what arrives before the reflection from the time `opened`, out to `spread` times its depth."""
    recording = fitter.evaluator.recording
    shots, period = recording.shots, recording.period
    assert recording.sampling
    crossing = np.diff(np.minimum(np.append(model.times, np.inf), opened)) * period
    velocity = np.exp(model.log_velocity)
    depth, mean_square = crossing @ velocity, crossing @ velocity**2 / crossing.sum()
    arrival = np.sqrt((2 * opened * period) ** 2 + shots.offsets**2 / mean_square) + shots.time_zero
    early = flat_top(recording.sampling.time, -np.inf, arrival[:, None] + _WAVELET * period, period)
    # However shallow the window, it must hold enough traces to show moveout.
    farthest = max(spread * depth, np.quantile(shots.offsets, 0.1 * spread) * 1.01)
    return early * flat_top(shots.offsets, -np.inf, 1.25 * farthest + 1e-9, farthest / 4 + 1e-9)[:, None]
