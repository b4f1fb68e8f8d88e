"""Batched searches for where an interface should be added, or taken away."""

from typing import NamedTuple

import numpy as np

from jaxfwi.inversion.growth.fitter import Fit, Fitter, terms_of
from jaxfwi.inversion.growth.time_model import TIME, VELOCITY, TimeBounds, TimeModel
from jaxfwi.objective.reach import ending_at, horizon
from jaxfwi.objective.recording import Recording
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.least_squares import Asking

_UNIFORM_TRIALS = 128
_SPACING = 1 / 14  # one-way periods between trial interfaces, so that each is within 26° of some trial
_PROBE = 0.02  # the trial contrast
_JUMP_TRIALS = 320
_FINALISTS = 3
# The ridge of a linear prediction, as a share of the unexplained energy. It keeps predicted contrasts, and the other
# layers' adjustments, below about 1.
_RIDGE = 1 / 20
_SHORTENED = 1.0, 0.5, 0.25, 0.0  # shares of a predicted step, in case it overshoots
# Interfaces that are added together: one for so many one-way periods of record, and at least this many apart. Each
# must gain this share of what the best does, since a weak echo may be the multiple of a reflector not yet placed.
_PERIODS_FOR_ONE, _APART, _AMONG_THE_BEST = 7.0, 0.8, 0.1
_ABOVE_NOISE = 30.0  # variances of the residual; the best of many trials in pure noise gains about 10


class _Prediction(NamedTuple):
    """For a new interface at each of some times.

    Attributes:
        contrasts: (times,) the best change of what lies under it, as far as the next interface.
        adjustments: (times, free entries) the change of the other layers that goes with that.
        gains: (times,) the energy that would then be explained.
    """

    contrasts: np.ndarray
    adjustments: np.ndarray
    gains: np.ndarray


def first_layer(fitter: Fitter, rng: np.random.Generator) -> Asking[Fit]:
    """The best uniform medium."""
    low, high = fitter.bounds.box[:, :1]
    count = _UNIFORM_TRIALS if fitter.bounds.free(1)[0, VELOCITY] else 1
    trials = TimeModel(np.repeat(((low + high) / 2)[None], count, axis=0))
    shares = (np.arange(count) + rng.random()) / count
    trials.log_velocity[:, 0] = low[0, VELOCITY] + (high - low)[0, VELOCITY] * shares
    return (yield from fitter.refit((yield from fitter.fit(trials)), 10, 1e-3))


def add_interface(fitter: Fitter, fit: Fit, rng: np.random.Generator, most: int = 1) -> Asking[Fit]:
    """The best fit with one more layer; or in a long record from the surface, with up to `most` more."""
    times = _trial_times(fitter, fit.model, rng)
    transmission, columns = fitter.evaluator.recording.transmission, _reflecting_columns(fitter, fit)
    if (together := min(most, room_for_several(fitter, fit))) > 1:
        return (yield from _add_several(fitter, fit, times, columns[0], together))
    finalists = []
    for column in columns:
        finalists += yield from try_reflectors(fitter, fit, times, column)
    if transmission or fit.layers == 1:
        finalists += yield from try_velocity_jumps(fitter, fit, times, rng)
    return (yield from fitter.refit_best(finalists, 12))


def drop_interface(fitter: Fitter, fit: Fit) -> Asking[Fit]:
    """The best fit with one layer fewer. Each pair of neighbours is merged in turn, into either or their mean."""
    model, merged, recording = fit.model, [], fitter.evaluator.recording
    transmission = isinstance(recording, Recording) and recording.transmission
    for layer in range(1, fit.layers):
        contrast = model.logs[layer] - model.logs[layer - 1]
        for share in (0, 0.5, 1):
            merged.append(model.without(layer))
            merged[-1].logs[layer - 1] += share * contrast
        # A reflection records only the contrast, so the layers below may have to move with the one above.
        merged.append(model.without(layer))
        merged[-1].logs[layer:] -= contrast
        if layer + 1 < fit.layers and transmission:
            # A transmitted wave records the time to each depth, which the mean velocity keeps.
            times = np.diff(model.times[layer - 1 : layer + 2]) + 1e-9
            merged.append(model.without(layer))
            mean = np.average(np.exp(model.log_velocity[layer - 1 : layer + 1]), weights=times)
            merged[-1].log_velocity[layer - 1] = np.log(mean)
    finalists = yield from fitter.fits(TimeModel.batch(merged), keep=_FINALISTS)
    return (yield from fitter.refit_best(finalists, 8))


def room_for_several(fitter: Fitter, fit: Fit) -> int:
    """How many interfaces may be added or dropped together: many, in a long record from the surface."""
    if fitter.evaluator.recording.transmission:
        return 1
    return max(min(int(np.ptp(_time_range(fitter, fit.model)) / _PERIODS_FOR_ONE), fit.layers // 2), 1)


def drop_several(fitter: Fitter, fit: Fit, count: int) -> Asking[Fit]:
    """The fit without the `count` interfaces whose contrasts the data would miss least, by a linear prediction."""
    local, free = (yield from fitter.linearise(fit)), fitter.bounds.free(fit.layers)
    entries = np.zeros((*free.shape, free.sum()))
    entries[free] = np.eye(free.sum())
    contrasts, of_entries = np.diff(fit.model.logs, axis=0), np.diff(entries[:, VELOCITY:], axis=0)
    covariance = np.linalg.inv(local.curvature + (_RIDGE * local.energy + 1e-20) * np.eye(free.sum()))

    def closing(interfaces: np.ndarray | int) -> tuple[np.ndarray, float]:
        """The cheapest step that removes their contrasts, and the energy that it costs."""
        rows, sizes = of_entries[interfaces].reshape(-1, free.sum()), contrasts[interfaces].ravel()
        forces = np.linalg.solve(rows @ covariance @ rows.T + 1e-12 * np.eye(len(rows)), sizes)
        return -covariance @ (forces @ rows), forces @ sizes

    weakest = np.argsort([closing(one)[1] for one in range(len(contrasts))])[:count]
    step = closing(weakest)[0]
    trials = fit.model.stepped(free, np.outer(_SHORTENED, step))
    return (yield from fitter.refit((yield from fitter.fit(trials.without(weakest + 1))), 4, 0.03))


def try_reflectors(fitter: Fitter, fit: Fit, times: np.ndarray, column: int) -> Asking[list[Fit]]:
    """The most promising new reflectors, as contrasts in one column of the model."""
    found, finalists = (yield from _predict(fitter, fit, times, column)), []
    for i in highest_peaks(found.gains, _FINALISTS):
        trials = with_reflectors(
            fitter.bounds, fit.model, found.adjustments[i], times[[i]], found.contrasts[[i]], column
        )
        finalists.append((yield from fitter.fit(trials)))
    return finalists


def with_reflectors(
    bounds: TimeBounds,
    model: TimeModel,
    adjustment: np.ndarray,
    times: np.ndarray,
    contrasts: np.ndarray,
    column: int = VELOCITY,
) -> TimeModel:
    """A batch of the model with new interfaces at `times`, after several shares of a predicted step.

    The step changes the free entries by `adjustment`, and what lies under each time in its layer by its contrast.
    """
    by_layer = np.zeros_like(model.values)
    by_layer[bounds.free(model.layers)] = adjustment
    split, parent = model.subdivided(times)
    step = by_layer[parent]
    step[1:, TIME] *= np.diff(parent).clip(0, 1)  # the new interfaces stay where they were tried
    for time, contrast in zip(times, contrasts, strict=True):
        top = np.searchsorted(split.times, time, side="right") - 1
        step[top:, column] += np.where(parent[top:] == parent[top], contrast, 0)
    return TimeModel(split.values + np.multiply.outer(_SHORTENED, step))


def try_velocity_jumps(fitter: Fitter, fit: Fit, times: np.ndarray, rng: np.random.Generator) -> Asking[list[Fit]]:
    """The best of many large changes on one side of a new interface, with the others held at their depths.

    These shift transmitted waves by more than a period, which no linear prediction can see.
    """
    bounds = fitter.bounds
    where, how = hilbert_swarm(rng, _JUMP_TRIALS, 2).T
    trials, new = fit.model.split(times[0] + (times[-1] - times[0]) * where)
    depths, layer = bounds.depths(trials), np.arange(trials.layers)
    just_below, just_above, all_below = layer == new[:, None], layer == new[:, None] - 1, layer >= new[:, None]
    changed = np.choose(rng.choice([0, 0, 1, 2], len(new))[:, None], [just_below, just_above, all_below])
    largest = min(np.ptp(bounds.box[:, :2, VELOCITY]), 1)
    jumps = largest * (2 * how - 1) * np.abs(2 * how - 1) ** 0.5  # more of them small than large
    trials.log_velocity[...] += np.where(changed, jumps[:, None], 0)
    trials = TimeModel(np.clip(trials.values, *bounds.box[:, : trials.layers]))
    return (yield from fitter.fits(bounds.at_depths(trials, depths), keep=_FINALISTS))


def highest_peaks(values: np.ndarray, count: int) -> list[int]:
    """The indices of the `count` highest local maxima; at least one index."""
    peaks = np.flatnonzero((values >= np.append(0, values[:-1])) & (values >= np.append(values[1:], 0)))
    return sorted(peaks.tolist(), key=lambda i: -values[i])[:count] or [0]


def _add_several(fitter: Fitter, fit: Fit, times: np.ndarray, column: int, most: int) -> Asking[Fit]:
    """Echoes that are far apart hardly affect each other, so one scan can place several."""
    found = yield from _predict(fitter, fit, times, column)
    best, *others = highest_peaks(found.gains, len(times))
    energy = ((fitter.weights(fit) * terms_of(fit.residuals)) ** 2).sum()
    least = max(_AMONG_THE_BEST * found.gains[best], _ABOVE_NOISE * energy / fitter.evaluator.size)
    chosen = [best]
    for i in others:
        if found.gains[i] > least and np.abs(times[chosen] - times[i]).min() > _APART:
            chosen.append(i)
    chosen = sorted(chosen)[:most]  # the earliest, since a later one may be their multiple
    adjustment = found.adjustments[chosen].sum(axis=0)
    trials = with_reflectors(fitter.bounds, fit.model, adjustment, times[chosen], found.contrasts[chosen], column)
    return (yield from fitter.refit((yield from fitter.fit(trials)), 6, 0.03))


def _predict(fitter: Fitter, fit: Fit, times: np.ndarray, column: int) -> Asking[_Prediction]:
    """Traces are nearly linear in a small contrast, so one trial at each time gives the best contrast there."""
    local, weights = (yield from fitter.linearise(fit)), fitter.weights(fit)
    ridge = _RIDGE * local.energy + 1e-20
    imitate = local.regression(ridge)
    unexplained = local.residual - local.jacobian @ (imitate @ local.residual)

    trials, new = fit.model.split(times)
    probed = np.arange(len(times)), new, column
    towards_middle = np.where(trials.values[probed] > fitter.bounds.box[:, 1, column].mean(), -1, 1)
    trials.values[probed] += _PROBE * towards_middle
    slopes, imitations, curvatures = [], [], []
    for part in fitter.in_parts(trials):
        change = terms_of((yield from fitter.residuals(part))) - terms_of(fit.residuals)
        change = np.nan_to_num(change) * weights / _PROBE
        imitations.append(change @ imitate.T)  # how the other layers could make the same change
        imitated = (change @ local.jacobian * imitations[-1]).sum(axis=1)
        slopes.append(change @ unexplained)
        curvatures.append((change**2).sum(axis=1) - imitated + ridge)
    slope = np.hstack(slopes)
    contrast = -slope / np.hstack(curvatures)
    return _Prediction(contrast * towards_middle, -contrast[:, None] * np.vstack(imitations), -contrast * slope)


def _trial_times(fitter: Fitter, model: TimeModel, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced times at which an interface would be within the bounds and the record's reach."""
    first, last = _time_range(fitter, model)
    count = max(int((last - first) / _SPACING), 16)
    return first + (last - first) * (np.arange(count) + rng.random()) / count


def _time_range(fitter: Fitter, model: TimeModel) -> tuple[float, float]:
    bounds, in_depth = fitter.bounds, fitter.bounds.in_depth(model)
    first, last = in_depth.travel_time(bounds.bounds.interfaces[0]) / bounds.period
    survey = fitter.evaluator.recording.simulated
    if fitter.until is not None:
        survey = ending_at(survey, fitter.until)
    return first, max(first, min(last, horizon(in_depth, survey) / bounds.period))


def _reflecting_columns(fitter: Fitter, fit: Fit) -> list[int]:
    """Those in which a new interface is tried. A reflection cannot tell a step in velocity from one in density."""
    free, names = fitter.bounds.free(fit.layers + 1)[-1], enumerate(fitter.bounds.properties, VELOCITY)
    columns = [column for column, name in names if free[column] and name != "q"] or [VELOCITY]
    return columns if fitter.evaluator.recording.transmission else columns[:1]
