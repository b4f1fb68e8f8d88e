"""Choosing among a file's traces: by number, shot, midpoint or component."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfwi.errors import InputError, one_of, whole
from jaxfwi.io.traces.catalogue import Catalogue, runs
from jaxfwi.io.traces.files import Opener
from jaxfwi.io.traces.load import check_size
from jaxfwi.io.traces.stored import COMPONENTS


class Selection(NamedTuple):
    """Which traces to read: see `read_traces`."""

    traces: Sequence[int] | None = None
    drop: Iterable[int] = ()
    shot: int | Iterable[int] | None = None
    cmp: int | Iterable[int] | None = None
    component: str | None = None
    stack: bool = True


def selected_rows(catalogue: Catalogue, selection: Selection) -> np.ndarray:
    """The catalogue's rows that are asked for."""
    name, total, numbers = catalogue.name, catalogue.total, catalogue.numbers
    first, last = _range(name, total, selection.traces)
    dropped = whole_numbers("drop", selection.drop, "a list of trace numbers")
    if dropped and max(dropped) > total:
        raise InputError(f"drop: {name} has no trace {max(dropped)}. Its traces are 1 to {total}.")
    chosen = catalogue.usable & (numbers >= first) & (numbers <= last)
    for key, given in {"shot": selection.shot, "cmp": selection.cmp}.items():
        if given is not None:
            column = catalogue.shots if key == "shot" else catalogue.entries["cmp"]
            held = np.unique(column[catalogue.usable])
            listed = given if isinstance(given, Iterable) and getattr(given, "shape", None) != () else [given]
            wanted = [whole(key, each, least=-(2**31)) for each in listed]
            if missing := sorted(set(wanted) - set(held.tolist())):
                advice = f"Choose from {runs(held)}." if held.any() else "Its headers give no such numbers."
                raise InputError(f"{key}: {name} has no {key} {missing[0]}. {advice}")
            chosen &= np.isin(column, wanted)
    if selection.component is not None:
        codes = catalogue.entries["component"]
        if not codes.any():
            raise InputError(f"component: the headers of {name} name none. Leave it out, and select with traces.")
        stated = [COMPONENTS[code] for code in np.unique(codes[catalogue.usable])]
        chosen &= codes == COMPONENTS.index(one_of(f"component in {name}", selection.component, stated))
    if not chosen.any():
        raise InputError(f"{name} has no seismic trace that meets the whole selection. Select more.")
    chosen &= ~np.isin(numbers, dropped)
    if not chosen.any():
        raise InputError(f"drop: no trace of {name} is left. Drop fewer, or select more.")
    return np.flatnonzero(chosen)


def span_to_read(paths: list[Path], opener: Opener, selection: Selection) -> range | None:
    """Where only a range of one file's traces is asked for, that range, so that no other header need be read."""
    if len(paths) > 1 or any(each is not None for each in (selection.shot, selection.cmp, selection.component)):
        return None
    recording = opener.open(paths[0])
    first, last = _range(paths[0].name, recording.total, selection.traces)
    check_size(paths[0].name, last - first + 1, recording.samples, recording.itemsize)
    return range(first - 1, last)


def whole_numbers(name: str, values: object, example: str) -> list[int]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name}: expected {example}, got {values!r:.80}.")
    return [whole(name, value) for value in values]


def whole_pair(name: str, values: object, example: str) -> tuple[int, int]:
    pair = whole_numbers(name, values, example)
    if len(pair) != 2:
        raise InputError(f"{name}: expected {example}, got {values!r:.80}.")
    return pair[0], pair[1]


def _range(name: str, total: int, traces: object) -> tuple[int, int]:
    first, last = (1, total) if traces is None else whole_pair("traces", traces, "[first, last]")
    if not first <= last <= total:
        raise InputError(
            f"traces: [{first}, {last}] given, but {name} has traces 1 to {total}. Give the first and last."
        )
    return first, last
