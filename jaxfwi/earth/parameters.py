"""The user's own unknowns."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import checked_range, range_in_words
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.errors import InputError, floats
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table, counted

# Results and studies give each unknown a column, beside these.
_COLUMNS = "problem method particles run success evaluations gradient_evaluations seconds misfit seed converged message"
_TAKEN = (*_COLUMNS.split(), "handover", "cost", "error", "restarts", "history", "status", "chain", "draw")
_TAKEN_PREFIXES = ("evaluations_", "seconds_", "notes_")


@dataclass(frozen=True, eq=False, repr=False)
class Parameters(PrintsAsTable):
    """Unknowns of your own, which a `Problem` takes in place of `Bounds`.

    `model` and `penalty` are copied when a `Problem` is made, with the values that their variables have then.

    Attributes:
        ranges: for each name, a (low, high) pair, or a number that fixes it. A list of pairs makes an array of
            unknowns, which tables call `name_1`, `name_2` and so on.
        model: maps a dict of the unknowns to one model. Write it with `jax.numpy`. With none, the unknowns need not be
            an earth at all: the `forward` of each `Observations` is given the dict itself.
        velocity: with a model, the (low, high) range of P velocity that its models stay within, m/s. The solver is
            laid out for it.
        penalty: maps the same dict to a number, which is added to the misfit. It may be written in JAX or in NumPy.

    >>> import jaxfwi as fwi
    >>> tops = np.arange(0, 500, 50)
    >>> def graded(unknowns):
    ...     return fwi.LayeredModel(unknowns["top"] + unknowns["slope"] * tops, tops[1:])
    >>> Parameters({"top": (1400, 2500), "slope": (0, 1.5)}, graded, velocity=(1400, 3200))
    Parameters: 2 unknowns
    unknown         range
        top  1400 to 2500
      slope      0 to 1.5
    Its models have velocities of 1400 to 3200.
    """

    ranges: Mapping[str, Any]  # once built, a read-only (2,) or (n, 2) array for each
    model: Callable[..., object] | None = None
    _: KW_ONLY
    velocity: ArrayLike | None = None
    penalty: Callable[..., ArrayLike] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ranges, Mapping) or not self.ranges:
            raise InputError('ranges: give a range for each unknown by its name, as in {"top": (1400, 2500)}.')
        for name, function in [("model", self.model or len), ("penalty", self.penalty or len)]:
            if not callable(function):
                raise InputError(f"{name}: expected a function of a dict of the unknowns, got {function!r:.60}.")
        if (self.model is None) != (self.velocity is None):
            raise InputError(
                "velocity: give it with a model, as the (low, high) that its models stay within; or neither."
            )
        if self.model:
            vars(self)["velocity"] = checked_range("velocity", self.velocity, PROPERTIES["velocity"])
        vars(self)["ranges"] = ranges = {name: _pairs(f"ranges[{name!r}]", each) for name, each in self.ranges.items()}
        check_limit("max_parameters", count := sum(pairs.size // 2 for pairs in ranges.values()), "Unknowns")
        for name in [*ranges, *rows_of(self)]:
            if not isinstance(name, str) or not name:
                raise InputError(f"ranges: each unknown's name must be text, got {name!r}.")
            if name in _TAKEN or name.startswith(_TAKEN_PREFIXES):
                raise InputError(
                    f"ranges: results and studies have a column like {name!r}. Give that unknown another name."
                )
        if len(rows_of(self)) < count:
            raise InputError(
                "ranges: an array's values are called name_1, name_2 and so on, and one of those is in use."
            )

    def _table(self) -> Table:
        rows = [(name, range_in_words(*pair)) for name, pair in rows_of(self).items()]
        notes = [f"Its models have velocities of {range_in_words(*np.array(self.velocity))}."] if self.model else []
        notes += ["A penalty is added to the misfit."] * (self.penalty is not None)
        return Table(f"Parameters: {counted(len(rows), 'unknown')}", ["unknown", "range"], rows, notes)


def numbered(name: str, values: np.ndarray, single: bool) -> dict[str, np.ndarray]:
    """An unknown's one value under its own name, or an array's under `name_1`, `name_2` and so on."""
    return {name: values} if single else {f"{name}_{i}": value for i, value in enumerate(values, 1)}


def rows_of(parameters: Parameters) -> dict[str, np.ndarray]:
    """The (low, high) of every single value, by its name in tables."""
    ranges = parameters.ranges.items()
    return {label: pair for name, pairs in ranges for label, pair in numbered(name, pairs, pairs.ndim == 1).items()}


def _pairs(where: str, given: object) -> np.ndarray:
    """(2,) or (n, 2), read-only."""
    if (pairs := floats(where, given)).shape[-1:] not in ((), (2,)) or pairs.ndim > 2 or not pairs.size:
        raise InputError(f"{where}: expected a number, a (low, high) pair or a list of pairs, got {given!r:.60}.")
    pairs = np.array([checked_range(where, pair) for pair in pairs]) if pairs.ndim == 2 else checked_range(where, pairs)
    pairs.flags.writeable = False
    return pairs
