"""A first look at a land record, before any inversion: its bad traces, whether it holds a blow, and its ridges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfwi.io.traces.faults import clipped_traces, without_arrivals
from jaxfwi.io.traces.kinds import separate_shots
from jaxfwi.io.traces.read import Traces
from jaxfwi.signals.cleaning import cleaned
from jaxfwi.signals.filters import Band
from jaxfwi.signals.ridges import CLEAR_RIDGE, Wavefield, widest_band
from jaxfwi.signals.screening import bad_traces
from jaxfwi.signals.shot import has_shot

_SHOTS_AT_ONCE = 12
_MOST_CLIPPED = 0.3  # of the traces. If more are, they are better used than lost
_BELOW_THE_RIDGE = 0.9  # a waveform still tells something where its ridge is too broad to trace


@dataclass(frozen=True, eq=False)
class LandRecord:
    """What a record's shots show. The ground of a long line changes, so it is judged a few shots at a time.

    Attributes:
        faults: for each kind of fault, such as "dead", the numbers of the traces that have it.
        field: the wavefield of the other traces, in the first few shots.
        struck: whether they hold a blow.
        stretches: the same for each few shots along the line, the first included.
    """

    faults: dict[str, np.ndarray]
    field: Wavefield
    struck: bool = True
    stretches: tuple["LandRecord", ...] = ()

    @classmethod
    def of(cls, traces: Traces) -> "LandRecord":
        """The traces must have offsets and an interval."""
        if (shots := separate_shots(traces)) is None:
            shots = np.zeros(len(traces.data))
        labels = list(dict.fromkeys(shots))
        stretches = [
            cls._of_rows(traces, shots, np.isin(shots, some))
            for some in np.array_split(labels, np.ceil(len(labels) / _SHOTS_AT_ONCE))
        ]
        faults: dict = {}
        for each in stretches:
            for name, numbers in each.faults.items():
                faults[name] = np.union1d(faults.get(name, numbers), numbers)
        return cls(faults, stretches[0].field, any(each.struck for each in stretches), tuple(stretches))

    @classmethod
    def _of_rows(cls, traces: Traces, shots: np.ndarray, rows: np.ndarray) -> "LandRecord":
        assert traces.dt is not None and traces.offsets is not None
        data = traces.data[rows].astype(float)
        dt = traces.dt
        marked = {"dead": np.ptp(data, axis=1) == 0, "at the source": traces.offsets[rows] == 0}
        if (clipped := clipped_traces(data)).mean() < _MOST_CLIPPED:
            marked["clipped"] = clipped
        faults = {name: traces.numbers[rows][marked[name]] for name in marked}
        good = ~np.any(list(marked.values()), axis=0)
        data = data[good]
        numbers, offsets, shots = (each[rows][good] for each in (traces.numbers, traces.offsets, shots))
        if not good.any():
            return cls(faults, Wavefield(np.zeros((0, 1), complex), np.ones(1), offsets, shots))

        data /= abs(data).max()
        data = cleaned(data - np.median(data, axis=1, keepdims=True), dt, offsets, shots).data
        band = cls(faults, Wavefield.of(data, dt, offsets, shots)).band
        reversed_, noisy = bad_traces(Wavefield.of(data, dt, offsets, shots, band))
        faint = without_arrivals(data, np.zeros(len(data), bool))
        faults |= {"reversed": numbers[reversed_ & ~faint], "noisy": numbers[noisy | faint]}
        data, offsets, shots = (each[~(reversed_ | noisy | faint)] for each in (data, offsets, shots))
        struck = any(has_shot(data, offsets, dt, each) for each in (band, widest_band(dt)) if each)
        return cls(faults, Wavefield.of(data, dt, offsets, shots), struck)

    @cached_property
    def band(self) -> Band | None:
        """Where the slowest ridges are clear and not aliased, Hz; None if none is."""
        ridges = self.field.slowest_ridges
        if self.field.ridge_strength < CLEAR_RIDGE:
            return None
        lowest = min(ridge.frequencies[0] for ridge in ridges)
        return float(_BELOW_THE_RIDGE * lowest), float(max(ridge.frequencies[-1] for ridge in ridges))
