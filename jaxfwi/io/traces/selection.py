"""Choosing among a file's traces: by number, shot, midpoint or component."""

from typing import Any, NamedTuple

import numpy as np

from jaxfwi.errors import InputError, one_of, whole
from jaxfwi.io.traces.catalogue import Catalogue
from jaxfwi.io.traces.rows import runs
from jaxfwi.io.traces.stored import Component, whole_numbers, whole_pair


class TraceSelection(NamedTuple):
    """Which traces to read, as the caller gave it: see `read_traces`."""

    traces: Any = None
    drop: Any = ()
    shot: Any = None
    cmp: Any = None
    component: str | None = None
    stack: bool = True

    def span(self, name: str, total: int) -> range:
        """The range of `traces`, counted from 0."""
        first, last = (1, total) if self.traces is None else whole_pair("traces", self.traces, "[first, last]")
        if not first <= last <= total:
            raise InputError(
                f"traces: [{first}, {last}] given, but {name} has traces 1 to {total}. Give the first and last."
            )
        return range(first - 1, last)

    def rows(self, catalogue: Catalogue) -> np.ndarray:
        """The catalogue's rows that are asked for."""
        name = catalogue.name
        total = catalogue.total
        numbers = catalogue.numbers
        usable = catalogue.usable
        span = self.span(name, total)
        dropped = whole_numbers("drop", self.drop)
        if dropped and max(dropped) > total:
            raise InputError(f"drop: {name} has no trace {max(dropped)}. Its traces are 1 to {total}.")
        chosen = usable & (numbers > span.start) & (numbers <= span.stop) & ~np.isin(numbers, dropped)
        for key, column in {"shot": catalogue.shots, "cmp": catalogue.headers["cmp"]}.items():
            if (given := getattr(self, key)) is not None:
                held = np.unique(column[usable])
                wanted = [whole(key, each, least=-(2**31)) for each in (given if np.iterable(given) else [given])]
                if missing := set(wanted) - set(held):
                    advice = f"Choose from {runs(held)}." if held.any() else "Its headers give no such numbers."
                    raise InputError(f"{key}: {name} has no {key} {min(missing)}. {advice}")
                chosen &= np.isin(column, wanted)
        if self.component is not None:
            if not (codes := catalogue.headers["component"]).any():
                raise InputError(f"component: the headers of {name} name none. Leave it out, and select with traces.")
            stated = [each.name for each in Component if each in codes[usable]]
            chosen &= codes == Component[one_of(f"component in {name}", self.component, stated)]
        if not chosen.any():
            raise InputError(f"With that selection, no trace of {name} is left. Drop fewer, or select more.")
        return np.flatnonzero(chosen)
