"""Saying what a data file holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.land import LandRecord
from jaxfwi.io.logs.log import Log, build_log
from jaxfwi.io.logs.profiles import is_log
from jaxfwi.io.traces.files import FilePaths, find_files
from jaxfwi.io.traces.kinds import record_kind
from jaxfwi.io.traces.read import Traces, extent, read_traces, summary
from jaxfwi.io.traces.rows import runs
from jaxfwi.objective.curves.curve import Curve, name_of
from jaxfwi.signals.faults import centred, without_arrivals
from jaxfwi.signals.shot import NO_SHOT
from jaxfwi.tables import Table, cell, table_of

_LOG_OPTIONS = {"sonic", "density", "columns", "shear", "datum"}
_MOST_SHOTS_LISTED = 12
_MEANINGS = {
    "noisy": "A noisy trace's arrivals stand out much less than those of the traces near it, or are unlike them.",
    "reversed": "A reversed trace is of opposite sign to its neighbours.",
}


def read_any(path: FilePaths, **options: Any) -> Traces | Log:
    """Read traces or a log, whichever the file holds, with the options of `read_traces` or `read_log`.

    A log with no velocity is returned all the same, with a note, so that its other curves can be described.
    """
    first, *others = paths = find_files(path)
    if not options.keys() & _LOG_OPTIONS and (options or not is_log(first)):
        return read_traces(paths, **options)
    if options.keys() - _LOG_OPTIONS:
        raise InputError(f"{', '.join(options)}: some are for logs and some for traces. Give one kind.")
    if others:
        raise InputError(f"{first.name} is a log, and logs are read one at a time. Name one file.")
    return build_log(first, **options, lenient=True)


def describe_curves(curves: Sequence[Curve]) -> Table:
    rows = []
    for curve in curves:
        spans = (extent(values.round(2)) for values in (curve.frequency, curve.velocity, curve.wavelength))
        rows.append([name_of(curve), len(curve.frequency), *spans, f"{np.median(curve.error / curve.velocity):.1%}"])
    header = ["curve", "picks", "frequency (Hz)", "velocity (m/s)", "wavelength (m)", "error"]
    deepest = max(curve.wavelength.max() for curve in curves) / 2
    notes = dict.fromkeys(note for curve in curves for note in curve.notes)
    return Table(
        "Curves", header, rows, [*notes, f"They see to at most half their longest wavelength: {deepest:.0f} m."]
    )


def describe(found: Traces | Log) -> Table:
    """For traces: size, interval, shots, band, and any that are bad. For a log: curves and ranges."""
    if isinstance(found, Log):
        table = table_of(found)
        own = [(f"{name} [{unit}]" if unit else name, *rest, None, None) for name, unit, *rest in found.curves]
        gap = [("in the file:", *[None] * 5)] if own else []
        return replace(table, rows=[*table.rows, *gap, *own])
    highest = found.data.max(axis=1)
    lowest = found.data.min(axis=1)
    dead = highest == lowest
    rows = summary(found) | _shot_rows(found) | {"peak amplitude": float(max(highest.max(), -lowest.min()))}
    notes = [*found.notes] if found.dt else [*found.notes, "The file gives no sample interval: give dt, in seconds."]
    if found.data.shape[1] >= 8 and not all(dead):
        low, peak, high = _band(found.data, np.flatnonzero(~dead), found.dt or 1)
        unit = "Hz" if found.dt else "cycles a sample"
        rows |= {f"band ({unit})": f"{low:.3g} to {high:.3g}", f"peak frequency ({unit})": peak}
        notes.append("The band holds the middle 90% of the power, with every trace weighted alike.")
    faults = {"dead": dead, "noisy": without_arrivals(found.data, dead)}
    if found.dt and record_kind(found) == "land":
        land = LandRecord.of(found)
        for name in ("noisy", "reversed"):
            faults[name] = faults.get(name, False) | np.isin(found.numbers, land.faults.get(name, []))
        notes += [] if land.struck else [NO_SHOT]
    rows |= {f"{name} traces": runs(found.numbers[faults[name]]) for name in faults}
    notes += [meaning for name, meaning in _MEANINGS.items() if np.any(faults.get(name))]
    return Table(f"Traces: {found.format}", ["property", "value"], [(name, cell(rows[name])) for name in rows], notes)


def _shot_rows(traces: Traces) -> dict:
    """A row for each of the first few shots, if there are several."""
    shots = list(dict.fromkeys(() if traces.shots is None else traces.shots))
    rows = {}
    for shot in shots[:_MOST_SHOTS_LISTED] if shots[1:] else ():
        own = traces.shots == shot
        place = "" if traces.source_positions is None else f" at {extent(traces.source_positions[own])} m"
        offsets = "" if traces.offsets is None else f", offsets {extent(traces.offsets[own])} m"
        rows[f"shot {shot}{place}"] = f"{own.sum()} traces{offsets}"
    return rows


def _band(data: np.ndarray, live: np.ndarray, dt: float) -> np.ndarray:
    """The frequencies at 5% of the power of the rows `live`, at its peak and at 95%."""
    power = abs(np.fft.rfft(centred(data[live[:: len(live) // 500 + 1]]))) ** 2
    mean = (power.T / power.sum(axis=1)).mean(axis=1)
    low, high = mean.cumsum().searchsorted([0.05, 0.95])
    return np.array([low, mean.argmax(), high]) / (data.shape[1] * dt)
