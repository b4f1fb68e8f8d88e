"""What kind of record some traces are, by where they were recorded."""

import numpy as np

from jaxfwi.io.traces.read import Traces
from jaxfwi.signals.dispersion import FEWEST_OFFSETS

_SHALLOWEST_TOW = 1.0  # m. Receivers above this are planted geophones


def record_kind(traces: Traces) -> str:
    """One of "land" and "streamer", for receivers spread away from the source; or else "vertical"."""
    offsets = traces.offsets
    depths = traces.receivers
    if offsets is None or len(np.unique(offsets)) < FEWEST_OFFSETS:
        return "vertical"
    if depths is not None and np.ptp(depths) > np.ptp(offsets[first_shot(traces)]):
        return "vertical"
    if traces.components is not None and traces.components[0] != "unknown":
        return "streamer" if traces.components[0] == "pressure" else "land"
    return "streamer" if depths is not None and depths.min() >= _SHALLOWEST_TOW else "land"


def separate_shots(traces: Traces) -> np.ndarray | None:
    """The traces' shots, if there are several to treat apart.

    A shot's own wavelet would explain a lone trace whatever the earth, so a CMP's traces count as one shot.
    """
    if traces.shots is None:
        return None
    sizes = np.unique(traces.shots, return_counts=True)[1]
    return traces.shots if len(sizes) > 1 and np.median(sizes) >= 2 else None


def first_shot(traces: Traces) -> np.ndarray:
    """(traces,) whether each belongs to it."""
    shots = separate_shots(traces)
    return np.ones(len(traces.data), bool) if shots is None else shots == shots[0]
