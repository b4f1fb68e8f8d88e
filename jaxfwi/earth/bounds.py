"""The ranges within which an inversion searches."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxfwi.earth.cube import Cube
from jaxfwi.earth.extent import Extent
from jaxfwi.earth.model import FIELDS, LABELS
from jaxfwi.errors import InputError, flag, floats, one_of, warn, whole
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table, cell

_NAMES = LABELS | {"interfaces": "interface above (m)"}


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(PrintsAsTable):
    """A `(low, high)` range, or a number that fixes it, for each parameter of a layered model.

    Once built, each attribute is an array of (low, high) rows. Interface ranges may overlap.

    Attributes:
        velocity: an entry for each layer, m/s.
        interfaces: an entry for each interface, from the shallowest down, m.
        density: an entry for each layer, or one number for all, kg/m³. "gardner" in place of either ties
            density to velocity; such a row holds NaN.
        q: an entry for each layer, or one number for all.
        increasing: whether velocity may not decrease with depth.
        auto: whether the data decide how many of these layers to use, from the top.

    >>> Bounds(velocity=[1500, (1600, 3000)], interfaces=[(100, 400)])
    Bounds: 2 layers
    layer  interface above (m)  velocity (m/s)
        1                                 1500
        2           100 to 400    1600 to 3000
    """

    velocity: Any
    interfaces: Any = ()
    density: Any = None
    q: Any = None
    increasing: bool = field(default=False, kw_only=True)
    auto: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not _is_list(self.velocity) or len(self.velocity) == 0:
            raise InputError("velocity: list a range or a number for each layer, as in [(1, 3), (2, 6)].")
        layers = len(self.velocity)
        check_limit("max_layers", layers, "Layers in the bounds")
        vars(self).update(increasing=flag("increasing", self.increasing), auto=flag("auto", self.auto))
        for name in FIELDS:
            if (entries := getattr(self, name)) is not None or name == "interfaces":
                ranges = _ranges(name, entries, layers)
                if name == "interfaces" or (name == "velocity" and self.increasing):
                    ranges = _nested(name, ranges)
                ranges.flags.writeable = False
                object.__setattr__(self, name, ranges)

    @classmethod
    def uniform(
        cls,
        layers: int | str,
        velocity: Any,
        depth: Any,
        *,
        density: Any = None,
        q: Any = None,
        top_velocity: Any = None,
        top_density: Any = None,
        increasing: bool = False,
        max_layers: int = 32,
    ) -> Bounds:
        """The same ranges for every layer.

        Args:
            layers: how many, or "auto" to let the data decide, up to `max_layers`.
            velocity, density, q: one range or number; density may also be "gardner".
            depth: where interfaces may lie.
            top_velocity, top_density: a range or number for the top layer alone, such as water's.
        """
        auto = isinstance(layers, str) and bool(one_of("layers", layers, ["auto"]))
        count = whole("max_layers", max_layers) if auto else whole("layers", layers)
        check_limit("max_layers", count, "Layers in the bounds")
        if top_density is not None and density is None:
            raise InputError("top_density: give density too, for the layers below.")

        def column(entry: Any, top: Any = None) -> list[Any] | None:
            return None if entry is None else [entry if top is None else top] + [entry] * (count - 1)

        columns = (column(velocity, top_velocity), [depth] * (count - 1), column(density, top_density), column(q))
        return cls(*columns, increasing=increasing, auto=auto)

    @property
    def layers(self) -> int:
        """The number of layers; with `auto`, the most there may be."""
        return len(self.velocity)

    @property
    def _ranges(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FIELDS if getattr(self, name) is not None}

    @cached_property
    def _cube(self) -> Cube:
        ranges = np.concatenate(list(self._ranges.values()))
        low, high = np.nan_to_num(ranges, nan=1.0, posinf=np.inf).T
        free = low < high
        tied = () if self.density is None else tuple(np.isnan(self.density[:, 0]).tolist())
        width = np.subtract(high, low, out=np.zeros_like(low), where=free)
        indices = tuple(np.flatnonzero(free).tolist())
        return Cube(low.copy(), width, self.layers, indices, tuple(self._ranges), tied, self.increasing)

    @property
    def _extent(self) -> Extent:
        depths = self.interfaces.min(initial=np.inf), self.interfaces.max(initial=0.0)
        attenuates = self.q is not None and bool(np.isfinite(self.q).any())
        return Extent(self.layers, self.velocity.min(), self.velocity.max(), *depths, attenuates)

    def _top(self, layers: int) -> Bounds:
        """The bounds of the first `layers` layers."""
        ranges = {name: rows[: layers - (name == "interfaces")] for name, rows in self._ranges.items()}
        return replace(self, **ranges, auto=False)

    def _table(self) -> Table:
        def text(low: float, high: float) -> str:
            return "Gardner" if np.isnan(low) else cell(low) if low == high else f"{cell(low)} to {cell(high)}"

        texts = {name: [text(*row) for row in rows] for name, rows in self._ranges.items()}
        columns = {"interfaces": ["", *texts.pop("interfaces")], **texts}
        return Table(
            f"Bounds: {'up to ' * self.auto}{self.layers} layer{'s' * (self.layers > 1)}",
            ["layer", *(_NAMES[name] for name in columns)],
            list(zip(range(1, self.layers + 1), *columns.values(), strict=True)),
            ["Velocity may not decrease with depth."] * self.increasing,
        )


def _is_list(entries: Any) -> bool:
    return not isinstance(entries, str) and hasattr(entries, "__len__") and getattr(entries, "ndim", 1) > 0


def _ranges(name: str, entries: Any, layers: int) -> np.ndarray:
    """Checked (low, high) rows."""
    count = layers - (name == "interfaces")
    if not _is_list(entries):
        entries = [entries] * (1 if name == "interfaces" else count)
    if len(entries) != count:
        raise InputError(
            f"{name}: {len(entries)} entries given, but {layers} layers need {count}, each a number or a "
            "(low, high) pair. Bounds.uniform gives every layer the same range."
        )
    if isinstance(entries, tuple) and count == 2 and all(isinstance(entry, int | float) for entry in entries):
        warn(f"{name}: {entries} fixes two values. For a range write [{entries}] * 2; to fix them, {list(entries)}.")
    rows = np.empty((count, 2))
    for i, entry in enumerate(entries):
        where = f"{name}[{i}]"
        if name == "density" and isinstance(entry, str):
            one_of(where, entry, ["gardner"])
            entry = np.nan, np.nan
        pair = floats(where, entry)
        if pair.shape not in ((), (2,)):
            raise InputError(f"{where}: expected a number or a (low, high) pair, got {entry!r}.")
        rows[i] = pair
        low, high = rows[i]
        tied = name == "density" and pair.shape == (2,) and np.isnan(pair).all()
        if tied or (name == "q" and low == high == np.inf):
            continue
        if not np.isfinite(pair).all():
            raise InputError(f"{where}: the bounds ({low:g}, {high:g}) must be finite.")
        if low > high:
            raise InputError(f"{where}: the bounds ({low:g}, {high:g}) are reversed. Put the lower first.")
        if low < 0 or (low == 0 and name != "interfaces"):
            raise InputError(f"{where}: the lower bound is {low:g}. It must be positive.")
    return rows


def _nested(name: str, rows: np.ndarray) -> np.ndarray:
    """Ranges cut to what an increasing sequence can reach, so that both ends increase."""
    low, high = np.maximum.accumulate(rows[:, 0]), np.minimum.accumulate(rows[::-1, 1])[::-1]
    if (low > high).any():
        raise InputError(
            f"{name}: the values must increase with depth, but one range starts at {low[low > high][0]:g} and "
            f"a later one ends at {high[low > high][0]:g}. List the ranges from the shallowest down."
        )
    return np.column_stack([low, high])
