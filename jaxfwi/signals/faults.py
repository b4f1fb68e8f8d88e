"""Faults that a trace shows by its own samples, whatever the survey."""

import numpy as np


def clipped_traces(data: np.ndarray) -> np.ndarray:
    """(traces,) whether a trace runs steeply into its extreme value, and stays there."""
    clipped = np.zeros(len(data), bool)
    for index, trace in enumerate(data):
        for extreme in (trace.min(), trace.max()):
            at = trace == extreme
            # Two equal samples may straddle a peak, and a coarsely digitised one flattens gently.
            if 2 <= np.sum(at[1:] & at[:-1]) < len(at) / 2 and abs(extreme) > abs(trace).max() / 2:
                finest_step = np.diff(np.unique(trace)).min()
                steepest = abs(np.diff(trace)[np.diff(at)]).max()
                clipped[index] |= steepest > max(3 * finest_step, 0.002 * abs(extreme))
    return clipped


def centred(data: np.ndarray) -> np.ndarray:
    """Traces scaled to about 1, so that squares neither overflow nor vanish, less their means."""
    data = data / np.maximum(abs(data).max(axis=1, keepdims=True).astype(float), 1e-300)
    return data - data.mean(axis=1, keepdims=True)


def without_arrivals(data: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Which traces have far less contrast than usual between their loudest stretch and their quiet ones."""
    live = np.flatnonzero(~dead)
    width = data.shape[1] // 16
    noisy = np.zeros(len(data), bool)
    if len(live) < 3 or width < 4:
        return noisy
    level = np.array([centred(data[[row], : 16 * width]).reshape(16, -1).std(axis=1) for row in live])
    # Past 30, a trace is clean; noise-free synthetics differ by any factor.
    contrast = (level.max(axis=1) / (np.quantile(level, 0.25, axis=1) + 1e-300)).clip(max=30)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(contrast, 10, mode="reflect"), 21)
    # Where its neighbours are poor too, a trace with no arrival at all still counts.
    noisy[live] = (contrast < np.median(near, axis=1) / 3) | ((contrast < 2) & (np.median(contrast) > 6))
    return noisy
