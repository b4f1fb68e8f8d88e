"""Loading a gather's samples from its files, checking that they belong together, and stacking repeated blows."""

import math
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, number, warn
from jaxfwi.io.traces.catalogue import Gather, runs
from jaxfwi.io.traces.faults import clipped_traces
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.geometry import in_metres
from jaxfwi.io.traces.stored import Loaded
from jaxfwi.settings import check_limit

_LEAST_LIKENESS = 0.2  # the correlation of a blow with the others, below which it is not a repeat of them


class Samples(NamedTuple):
    """A gather's traces, with a header for each. The other fields are as in `Traces`."""

    data: np.ndarray
    headers: np.ndarray
    dt: float | None
    start: float
    blows: np.ndarray
    stacked: bool
    notes: list[str]
    point_sources: bool | None
    free_surface: bool | None


def load(gather: Gather, opener: Opener) -> Samples:
    headers: list[np.ndarray] = []
    pieces, gains, file_gains = [], [], set()
    for path, rows in gather.parts:
        recording = opener.open(path)
        if rows[-1] >= recording.total:
            raise InputError(f"{path.name} has changed since its traces were listed. Start again.")
        check_size(gather.name, len(gather.targets), recording.samples, recording.itemsize)
        pieces.append(recording.load(rows))
        _check_finite(path.name, pieces[-1].data, gather, sum(map(len, headers)))
        headers.append(in_metres(recording.headers(rows), gather.origin))
        gains.append(np.ones(len(rows)) if recording.gains is None else recording.gains[rows])
        file_gains |= {1.0} if recording.gains is None else set(recording.gains.tolist())
    dt = _interval(gather, pieces)
    start = _start(gather, pieces, dt)
    data = pieces[0].data if len(pieces) == 1 else np.concatenate([piece.data for piece in pieces])
    notes = list(dict.fromkeys(note for piece in pieces for note in piece.notes))
    if len(clipped := np.unique(gather.numbers[gather.targets[clipped_traces(data)]])):
        notes.append(f"Clipped, with peaks cut flat at the recorder's limit: trace {runs(clipped)}. Drop them.")
    if len(file_gains) > 1:  # channels recorded at different gains are comparable only once descaled
        data = data * np.concatenate(gains)[:, None]
        _check_finite(gather.name, data, gather, 0)
    _, first, blows = np.unique(gather.targets, return_index=True, return_counts=True)
    if blows.max() > 1:
        data = _stack(gather, data, blows)
    elif (np.diff(first) < 0).any():
        data = data[first]
    stacked = all(piece.stacked for piece in pieces)
    points = pieces[0].point_sources if len({piece.point_sources for piece in pieces}) == 1 else None
    free = pieces[0].free_surface if len({piece.free_surface for piece in pieces}) == 1 else None
    return Samples(data, np.concatenate(headers)[first], dt, start, blows, stacked, notes, points, free)


def check_size(name: str, traces: int, samples: int, itemsize: int) -> None:
    check_limit("max_samples", samples, f"Samples in a trace of {name}", "Is its header right?")
    advice = "Select some with shot, cmp or traces = [first, last]."
    check_limit("max_file_bytes", traces * samples * itemsize, f"Bytes of traces in {name}", advice)
    needed = traces * (8 * samples + 400)  # samples and headers
    check_limit("max_memory_bytes", needed, f"Bytes needed for the traces in {name}", advice)


def _check_finite(name: str, data: np.ndarray, gather: Gather, earlier: int) -> None:
    """`data` are the gather's stored traces from index `earlier` on."""
    if not data.size:
        raise InputError(f"{name} holds no samples. Is it the right file?")
    # A row's extremes show any NaN or infinity, with no mask as large as the data.
    bad = np.flatnonzero(~(np.isfinite(data.min(axis=1)) & np.isfinite(data.max(axis=1))))
    if len(bad):
        numbers, sample = gather.numbers[gather.targets[earlier + bad]], int(np.isfinite(data[bad[0]]).argmin())
        raise InputError(
            f"{name}: sample {sample + 1} of trace {numbers[0]} is "
            f"{'NaN' if np.isnan(data[bad[0], sample]) else 'infinite'}. Repair it, or leave such traces out "
            f"with drop = {numbers[:20].tolist()}."
        )


def _interval(gather: Gather, pieces: list[Loaded]) -> float | None:
    """The sample interval, once the files are known to agree on it and on the length of a trace."""
    first, given = pieces[0], gather.request.dt

    def sampling(piece: Loaded) -> str:
        return f"{piece.data.shape[1]} samples" + (f" at {piece.dt:g} s" if piece.dt else "")

    for (path, _), piece in zip(gather.parts, pieces, strict=True):
        same_interval = math.isclose(piece.dt or given or 0, first.dt or given or 0, rel_tol=1e-6)
        if piece.data.shape[1] != first.data.shape[1] or not same_interval:
            raise InputError(
                f"{path.name} has {sampling(piece)}, but {gather.parts[0][0].name} has {sampling(first)}. "
                "Read together only files that are sampled alike."
            )
    if given and first.dt and not math.isclose(given, first.dt, rel_tol=1e-6):
        warn(f"dt: using the {given:g} s given, but {gather.name} says {first.dt:g} s.")
    return given or first.dt


def _start(gather: Gather, pieces: list[Loaded], dt: float | None) -> float:
    """The time of the first sample, which all the traces must share."""
    starts = np.concatenate([np.broadcast_to(piece.starts, len(piece.data)) for piece in pieces])
    numbers, given = gather.numbers[gather.targets], gather.request.start
    slack = (dt or 0) / 2
    clocks = np.concatenate([[], *(piece.clocks for piece in pieces if piece.clocks is not None)])
    gaps = np.diff(np.sort(clocks))
    # Traces that overlap by the clock recorded one event, and no given start can put them in line.
    if len(out_of_line := gaps[(gaps > slack) & (gaps < 2 * slack * pieces[0].data.shape[1])]):
        raise InputError(
            f"{gather.name}: its traces overlap in time, but some start {out_of_line[0]:.4g} s after others. "
            "Trim them to one start, as ObsPy's trim does, or select traces that start together."
        )
    if (late := np.abs(starts - starts[0]) > (slack if len(clocks) else min(slack, 1e-9))).any():
        other = int(late.argmax())
        fault = f"trace {numbers[0]} starts at {starts[0]:g} s, but trace {numbers[other]} at {starts[other]:g} s"
        if given is None:
            raise InputError(
                f"{gather.name}: {fault}. Select traces that start together, or give start to overrule the headers."
            )
        warn(f"start: using the {given:g} s given for all of {gather.name}, though {fault}. They may be out of line.")
    elif given is not None and starts[0] and abs(given - starts[0]) > slack and dt == pieces[0].dt:
        warn(f"start: using the {given:g} s given, but {gather.name} says {starts[0]:g} s.")
    return number(f"The start time in {gather.name}", starts[0]) if given is None else given


def _stack(gather: Gather, data: np.ndarray, blows: np.ndarray) -> np.ndarray:
    """The mean of each trace's blows, with a warning for any file whose blows are unlike the rest."""
    sums = np.zeros((len(blows), data.shape[1]))
    for target, trace in zip(gather.targets, data, strict=True):
        sums[target] += trace
    repeated = np.flatnonzero(blows[gather.targets] > 1)
    likeness = np.array([_correlation(data[row], sums[gather.targets[row]] - data[row]) for row in repeated])
    files = np.repeat(np.arange(len(gather.parts)), [len(rows) for _, rows in gather.parts])[repeated]
    unlike = [gather.parts[i][0].name for i in np.unique(files) if np.median(likeness[files == i]) < _LEAST_LIKENESS]
    if unlike:
        warn(
            f"{', '.join(unlike[:8])}: stacked as blows at one position, but unlike the other blows there. Check the "
            "trigger, the polarity and the positions in the headers. Leave such files out, or set stack to false."
        )
    return (sums / blows[:, None]).astype(data.dtype)


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """The correlation coefficient; 1 if either trace is dead, and so is no evidence against the other."""
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else 1.0
