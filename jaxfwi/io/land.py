"""A first look at a land record, before any inversion: its bad traces, whether it holds a shot, and its ridges."""

from typing import NamedTuple

import numpy as np

from jaxfwi.io.traces.kinds import separate_shots
from jaxfwi.io.traces.read import Traces
from jaxfwi.signals.cleaning import cleaned
from jaxfwi.signals.faults import clipped_traces, without_arrivals
from jaxfwi.signals.ridges import Wavefield, ridge_band, widest_band
from jaxfwi.signals.screening import bad_traces
from jaxfwi.signals.shot import has_shot

_SHOTS_AT_ONCE = 12
_MOST_CLIPPED = 0.3  # of the traces. If more are, they are better used than lost


class LandRecord(NamedTuple):
    """What a record's shots show. The ground of a long line changes, so it is judged a few shots at a time.

    Attributes:
        faults: for each kind of fault, such as "dead", the numbers of the traces that have it.
        fields: the wavefield of the other traces, for each few shots that have any.
        struck: false only if they show that no shot was fired.
    """

    faults: dict[str, np.ndarray]
    fields: list[Wavefield]
    struck: bool

    @classmethod
    def of(cls, traces: Traces) -> "LandRecord":
        """The traces must have offsets and an interval."""
        assert traces.dt is not None and traces.offsets is not None
        dt, dead, clipped = traces.dt, np.ptp(traces.data, axis=1) == 0, clipped_traces(traces.data)
        if (shots := separate_shots(traces)) is None:
            shots = np.zeros(len(dead))
        faults = {"dead": dead, "at the source": traces.offsets == 0, "clipped": clipped}
        faults |= {"reversed": np.zeros_like(dead), "noisy": np.zeros_like(dead)}
        labels, fields, struck = list(dict.fromkeys(shots)), [], []
        for some in np.array_split(labels, np.ceil(len(labels) / _SHOTS_AT_ONCE)):
            rows = np.isin(shots, some)
            clipped[rows] &= clipped[rows].mean() < _MOST_CLIPPED
            if not (rows := rows & ~np.any(list(faults.values()), axis=0)).any():
                continue
            data, offsets, shot = traces.data[rows].astype(float), traces.offsets[rows], shots[rows]
            data = cleaned((data - np.median(data, axis=1, keepdims=True)) / abs(data).max(), dt, offsets, shot).data

            band = ridge_band(Wavefield.of(data, dt, offsets, shot).fundamental)
            reversed_, noisy = bad_traces(Wavefield.of(data, dt, offsets, shot, band))
            noisy |= without_arrivals(data, dead[rows])
            faults["reversed"][rows], faults["noisy"][rows] = reversed_ & ~noisy, noisy

            data, offsets, shot = (each[~(reversed_ | noisy)] for each in (data, offsets, shot))
            struck += [has_shot(data, offsets, dt, each) for each in (band, widest_band(dt)) if each]
            fields.append(Wavefield.of(data, dt, offsets, shot))
        return cls({name: traces.numbers[faults[name]] for name in faults}, fields, any(struck) or not struck)
