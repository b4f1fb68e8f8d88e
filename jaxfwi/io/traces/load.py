"""Loading a gather's samples from its files, checking that they belong together, and stacking repeats."""

import numpy as np

from jaxfwi.errors import InputError, number, warn
from jaxfwi.io.traces.catalogue import GatherIndex
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.rows import runs
from jaxfwi.io.traces.stored import Loaded, check_alike
from jaxfwi.signals.faults import centred, clipped_traces

_LEAST_LIKENESS = 0.2  # the correlation of a record with the others of its shot, below which it is no repeat


def load(gather: GatherIndex, opener: Opener) -> Loaded:
    """A gather's traces once they are stacked, with the one start that they share."""
    headers = gather.headers
    numbers = gather.numbers[gather.targets]
    given = gather.request.dt
    pieces = []
    samplings = {}
    for index, path in gather.files.items():
        recording = opener.open(path)
        rows = headers["row"][headers["file"] == index]
        if rows[-1] >= recording.total or not recording.samples:
            raise InputError(f"{path.name} holds no samples, or has changed since its traces were listed. Check it.")
        recording.check_size(gather.name, len(headers))
        pieces.append(piece := recording.load(rows))
        samplings[path] = piece.data.shape[1], piece.dt or given or 0
    check_alike(samplings)
    first = pieces[0]
    if given and first.dt and abs(given / first.dt - 1) > 1e-6:
        warn(f"dt: using the {given:g} s given, but {gather.name} says {first.dt:g} s.")
    data = np.concatenate([piece.data for piece in pieces]) if pieces[1:] else first.data
    notes = list(dict.fromkeys(note for piece in pieces for note in piece.notes))
    if len(clipped := np.unique(numbers[clipped_traces(data)])):
        notes.append(f"Clipped, with peaks cut flat at the recorder's limit: trace {runs(clipped)}. Drop them.")
    if (gains := headers["gain"]).all() and np.ptp(gains):  # unlike channels are comparable only in one unit
        data *= gains[:, None]
    # A row's extremes show any NaN or infinity, with no mask as large as the data.
    if (bad := ~np.isfinite([data.min(axis=1), data.max(axis=1)]).all(axis=0)).any():
        trace = data[row := bad.argmax()]
        sample = np.isfinite(trace).argmin()
        raise InputError(
            f"{gather.files[headers['file'][row]].name}: sample {sample + 1} of trace {numbers[row]} is "
            f"{'NaN' if np.isnan(trace[sample]) else 'infinite'}. Repair it, or leave such traces out "
            f"with drop = {numbers[bad][:20].tolist()}."
        )
    return Loaded(
        _stack(gather, data) if (np.diff(gather.targets) < 1).any() else data,
        given or first.dt,
        _start(gather, pieces, given or first.dt or 0),
        dict(set.intersection(*(set(piece.facts.items()) for piece in pieces))),
        notes,
    )


def _start(gather: GatherIndex, pieces: list[Loaded], dt: float) -> float:
    """The time of the first sample, which all the traces must share."""
    starts = np.concatenate([np.broadcast_to(piece.starts, len(piece.data)) for piece in pieces])
    numbers = gather.numbers[gather.targets]
    given = gather.request.start
    gaps = np.diff(np.sort(np.concatenate([piece.clocks for piece in pieces])))
    # Traces that overlap by the clock recorded one event, and no given start can put them in line.
    if len(out_of_line := gaps[(gaps > dt / 2) & (gaps < dt * pieces[0].data.shape[1])]):
        raise InputError(
            f"{gather.name}: its traces overlap in time, but some start {out_of_line[0]:.4g} s after others. "
            "Trim them to one start, as ObsPy's trim does, or select traces that start together."
        )
    if (late := abs(starts - starts[0]) > (dt / 2 if len(gaps) else 1e-9)).any():
        fault = f"trace {numbers[0]} starts at {starts[0]:g} s, but trace {numbers[late][0]} at {starts[late][0]:g} s"
        if given is None:
            raise InputError(
                f"{gather.name}: {fault}. Select traces that start together, or give start to overrule the headers."
            )
        warn(f"start: using the {given:g} s given for all of {gather.name}, though {fault}. They may be out of line.")
    elif given is not None and starts[0] and abs(given - starts[0]) > dt / 2 and dt == pieces[0].dt:
        warn(f"start: using the {given:g} s given, but {gather.name} says {starts[0]:g} s.")
    return number(f"The start time in {gather.name}", starts[0]) if given is None else given


def _stack(gather: GatherIndex, data: np.ndarray) -> np.ndarray:
    """The mean of each trace's repeats, with a warning for any file whose records are unlike the rest."""
    sums = np.zeros((len(gather.numbers), data.shape[1]))
    np.add.at(sums, gather.targets, data)
    unlike = []
    for index, path in gather.files.items():
        own = gather.headers["file"] == index
        repeats = centred(data[own])
        others = centred(sums[gather.targets[own]] - data[own])
        likeness = np.vecdot(repeats, others) / np.sqrt(np.vecdot(repeats, repeats) * np.vecdot(others, others))
        likeness = likeness[np.isfinite(likeness)]  # a dead trace or a lone record says nothing either way
        if len(likeness) and np.median(likeness) < _LEAST_LIKENESS:
            unlike.append(path.name)
    if unlike:
        warn(
            f"{', '.join(unlike[:8])}: stacked as repeats of one shot, but unlike the other repeats. Check the "
            "trigger, the polarity and the positions in the headers. Leave such files out, or set stack to false."
        )
    return (sums / np.bincount(gather.targets)[:, None]).astype(data.dtype)
