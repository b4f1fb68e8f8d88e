"""Batched searches for where the next interface should go."""

import numpy as np

from jaxfwi.inversion.grow.frame import TIME, VELOCITY
from jaxfwi.inversion.grow.refit import Asking, Fit, Fitter
from jaxfwi.inversion.reach import horizon
from jaxfwi.optimize.hilbert import hilbert_swarm

_SPACING = 1 / 14  # one-way periods between trial interfaces, so that each is within 26° of some trial
_PROBE = 0.02  # the trial contrast
_FINALISTS = 3


def first_layer(fitter: Fitter, rng: np.random.Generator) -> Asking[Fit]:
    """The best uniform medium."""
    low, high = fitter.frame.box[:, :1]
    stacks = np.repeat(((low + high) / 2)[None], 128 if fitter.frame.free(1)[0, VELOCITY] else 1, axis=0)
    shares = (np.arange(len(stacks)) + rng.random()) / len(stacks)
    stacks[:, 0, VELOCITY] = low[0, VELOCITY] + (high - low)[0, VELOCITY] * shares
    (fit,) = yield from fitter.fits(stacks)
    return (yield from fitter.refit(fit, 10, 1e-3))


def add_interface(fitter: Fitter, fit: Fit, rng: np.random.Generator) -> Asking[Fit]:
    """The best fit with one more layer."""
    times, free = _trial_times(fitter, fit.stack, rng), fitter.frame.free(len(fit.stack) + 1)[-1]
    transmission = fitter.evaluator.recording.transmission
    # A reflection cannot tell a step in velocity from one in density.
    columns = [1 + i for i, name in enumerate(fitter.frame.properties) if free[1 + i] and name != "q"] or [VELOCITY]
    finalists = []
    for column in columns if transmission else columns[:1]:
        finalists += yield from _reflectors(fitter, fit, times, column)
    if transmission or len(fit.stack) == 1:
        finalists += yield from _bends(fitter, fit, times, rng)
    refitted = []
    for finalist in finalists:
        refitted.append((yield from fitter.refit(finalist, 2)))
    return (yield from fitter.refit(min(refitted, key=lambda fit: fit.score), 12))


def _trial_times(fitter: Fitter, stack: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced times at which an interface would be within the bounds and the record's reach."""
    frame, model = fitter.frame, fitter.frame.model(stack)
    first, last = model.travel_time(frame.bounds.interfaces[0]) / frame.period
    last = max(first, min(last, horizon(model, fitter.evaluator.recording.simulated) / frame.period))
    count = max(int((last - first) / _SPACING), 16)
    return first + (last - first) * (np.arange(count) + rng.random()) / count


def _split(stack: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stacks (n, layers + 1, columns) with an invisible interface at each time, and each one's new row."""
    new = np.searchsorted(stack[:, TIME], times, side="right")
    rows = np.arange(len(stack) + 1)
    stacks = stack[rows - (rows >= new[:, None])]
    stacks[np.arange(len(times)), new, TIME] = times
    return stacks, new


def _reflectors(fitter: Fitter, fit: Fit, times: np.ndarray, column: int) -> Asking[list[Fit]]:
    """The most promising new reflectors.

    Traces are nearly linear in a small contrast, so one trial at each time gives the best contrast there, and
    what it would gain once the other layers had adjusted to it.
    """
    frame, weights = fitter.frame, fitter.weights(fit)
    jacobian = (yield from fitter.jacobian(fit)) * weights[:, None]
    residual = weights * fit.terms
    ridge = residual @ residual / 20 + 1e-20  # keeps contrasts, and the adjustments, below about 1
    adjust = np.linalg.solve(jacobian.T @ jacobian + ridge * np.eye(jacobian.shape[1]), jacobian.T)
    residual = residual - jacobian @ (adjust @ residual)

    stacks, new = _split(fit.stack, times)
    index, (low, high) = np.arange(len(times)), frame.box[:, 1, column]
    probes = np.where(stacks[index, new, column] > (low + high) / 2, -_PROBE, _PROBE)
    trials = stacks.copy()
    trials[index, new, column] += probes
    slopes, shifts, curvatures = [], [], []
    for part in fitter.in_parts(trials):
        change = np.nan_to_num((yield from fitter.replies(part))[:, 1:] - fit.terms) * weights / _PROBE
        shifts.append(change @ adjust.T)
        slopes.append(change @ residual)
        curvatures.append((change**2).sum(axis=1) - (change @ jacobian * shifts[-1]).sum(axis=1) + ridge)
    slope = np.hstack(slopes)
    amount = -slope / np.hstack(curvatures)
    gain = -amount * slope

    peaks = np.flatnonzero((gain >= np.append(0, gain[:-1])) & (gain >= np.append(gain[1:], 0)))
    free, finalists = frame.free(len(fit.stack)), []
    for i in sorted(peaks.tolist(), key=lambda i: -gain[i])[:_FINALISTS] or [0]:
        change = np.zeros_like(fit.stack)
        change[free] = -amount[i] * np.vstack(shifts)[i]
        change = np.insert(change, new[i], change[new[i] - 1], axis=0)
        change[new[i], TIME] = 0
        change[new[i], column] += amount[i] * np.sign(probes[i])
        finalists += yield from fitter.fits(stacks[i] + np.multiply.outer([1, 0.5, 0.25, 0], change))
    return finalists


def _bends(fitter: Fitter, fit: Fit, times: np.ndarray, rng: np.random.Generator) -> Asking[list[Fit]]:
    """The best of many large changes on one side of a new interface, with the others held at their depths.

    These shift transmitted waves by more than a period, which no linear prediction can see.
    """
    frame = fitter.frame
    where, how = hilbert_swarm(rng, 320, 2).T
    stacks, new = _split(fit.stack, times[0] + (times[-1] - times[0]) * where)
    depths, rows = frame.depths(stacks), np.arange(len(fit.stack) + 1)
    side = rng.choice([0, 0, 1, 2], len(new))[:, None]
    changed = np.choose(side, [rows == new[:, None], rows == new[:, None] - 1, rows >= new[:, None]])
    span = np.ptp(frame.box[:, :2, VELOCITY])
    stacks[..., VELOCITY] += changed * (min(span, 1) * (2 * how - 1) * np.abs(2 * how - 1) ** 0.5)[:, None]
    stacks = np.clip(stacks, *frame.box[:, : len(rows)])
    return (yield from fitter.fits(frame.at_depths(stacks, depths), keep=_FINALISTS))
