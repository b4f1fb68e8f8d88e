"""The ranges within which an inversion searches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.model import check_fluids_on_top
from jaxfwi.earth.properties import PROPERTIES, SEARCHED, Property, with_every_property
from jaxfwi.earth.relations import SHEAR_LIMIT, velocity_ratio
from jaxfwi.errors import InputError, flag, floats, one_of, warn, whole
from jaxfwi.settings import check_limit
from jaxfwi.tables import PrintsAsTable, Table, cell, counted

Range: TypeAlias = ArrayLike | str | None  # a (low, high) pair, a number, or "gardner"
Ranges: TypeAlias = Range | Sequence[Range]


@dataclass(frozen=True, eq=False, repr=False, init=False)
@with_every_property
class Bounds(PrintsAsTable):
    """A `(low, high)` range, or a number that fixes it, for each parameter of a layered model.

    Once built, each attribute is an array of (low, high) rows. Interface ranges may overlap.

    Attributes:
        velocity: an entry for each layer, m/s.
        interfaces: an entry for each interface, from the shallowest down, m.
        density: an entry for each layer, or one number for all, kg/m³. "gardner" in place of either ties
            density to velocity; such a row holds NaN.
        q: an entry for each layer, or one number for all.
        shear_velocity: an entry for each layer, m/s; 0 for a fluid.
        poisson: Poisson's ratio, for each layer or one number for all. It replaces `velocity` for solids, so that
            every candidate is a possible material; their `velocity` then holds the range that follows. A layer
            whose entry is None keeps its `velocity`.
        increasing: whether velocity may not decrease with depth; over solids, shear velocity.
        auto: whether the data decide how many of these layers to use, from the top.

    >>> Bounds(velocity=[1500, (1600, 3000)], interfaces=[(100, 400)])
    Bounds: 2 layers
    layer  interface above (m)  velocity (m/s)
        1                                 1500
        2           100 to 400    1600 to 3000
    """

    velocity: np.ndarray
    interfaces: np.ndarray
    density: np.ndarray | None = None
    q: np.ndarray | None = None
    increasing: bool = field(default=False, kw_only=True)
    auto: bool = field(default=False, kw_only=True)
    shear_velocity: np.ndarray | None = field(default=None, kw_only=True)
    poisson: np.ndarray | None = field(default=None, kw_only=True)

    def __init__(
        self,
        velocity: Ranges = None,
        interfaces: Ranges = (),
        density: Ranges = None,
        q: Ranges = None,
        *,
        increasing: bool = False,
        auto: bool = False,
        shear_velocity: Ranges = None,
        poisson: Ranges = None,
        **others: Ranges,
    ) -> None:
        optional = dict(density=density, q=q, shear_velocity=shear_velocity, poisson=poisson, **others)
        given = {"velocity": velocity, "interfaces": interfaces}
        given |= {one_of("property", name, SEARCHED): value for name, value in optional.items() if value is not None}
        flags = {"increasing": flag("increasing", increasing), "auto": flag("auto", auto)}
        vars(self).update(dict.fromkeys(SEARCHED) | _checked(given, flags["increasing"]), **flags)

    @classmethod
    def uniform(
        cls,
        layers: int | str,
        velocity: Range = None,
        depth: Range = None,
        *,
        density: Range = None,
        q: Range = None,
        top_velocity: Range = None,
        top_density: Range = None,
        increasing: bool = False,
        max_layers: int = 32,
        shear_velocity: Range = None,
        poisson: Range = None,
        **others: Range,
    ) -> Bounds:
        """The same ranges for every layer.

        Args:
            layers: how many, or "auto" to let the data decide, up to `max_layers`.
            velocity, density, q, shear_velocity, poisson: one range or number; density may also be "gardner".
            depth: where interfaces may lie.
            top_velocity, top_density: a range or number for the top layer alone. Every property has such a
                keyword: water over solids is `top_velocity=1500, top_shear_velocity=0, top_density=1000`.
        """
        auto = isinstance(layers, str) and bool(one_of("layers", layers, ["auto"]))
        count = whole("max_layers", max_layers) if auto else whole("layers", layers)
        check_limit("max_layers", count, "Layers in the bounds")
        if depth is None and count > 1:
            raise InputError("depth is missing. Give the range in which interfaces may lie.")
        if velocity is not None and poisson is not None:
            raise InputError("velocity and poisson: each sets the P velocity, so give one. Water's is top_velocity.")

        names = [*PROPERTIES, "poisson"]
        for keyword in others:
            one_of("keyword", keyword, [*names, *(f"top_{name}" for name in names)])
        given = dict(velocity=velocity, density=density, q=q, shear_velocity=shear_velocity, poisson=poisson, **others)
        given.update(top_velocity=top_velocity, top_density=top_density)
        columns: dict[str, Ranges] = {}
        for name in names:
            entry, top = given.get(name), given.get(f"top_{name}")
            if entry is None and top is not None and name != "velocity":
                raise InputError(f"top_{name}: give {name} too, for the layers below.")
            if entry is not None or top is not None:
                columns[name] = [entry if top is None else top] + [entry] * (count - 1)
        if top_velocity is not None and poisson is not None:
            if given.get("top_shear_velocity") is None:
                raise InputError(
                    "top_velocity: say what the top layer is. Add top_shear_velocity=0 for water, or a range for soil."
                )
            columns["poisson"] = [None] + [poisson] * (count - 1)
        return cls(interfaces=[depth] * (count - 1), increasing=increasing, auto=auto, **columns)

    @property
    def layers(self) -> int:
        """The number of layers; with `auto`, the most there may be."""
        return len(self.velocity)

    def _table(self) -> Table:
        def text(name: str, row: np.ndarray) -> str:
            return "Gardner" * (name == "density") if np.isnan(row[0]) else range_in_words(*row)

        texts = {name: [text(name, row) for row in rows] for name, rows in ranges_of(self).items()}
        columns = {"interface above (m)": ["", *texts.pop("interfaces")]}
        columns |= {SEARCHED[name].label: column for name, column in texts.items()}
        return Table(
            f"Bounds: {'up to ' if self.auto else ''}{counted(self.layers, 'layer')}",
            ["layer", *columns],
            list(zip(range(1, self.layers + 1), *columns.values(), strict=True)),
            [f"{SEARCHED[leading_velocity(self)].words.capitalize()} may not decrease with depth."] * self.increasing,
        )


def ranges_of(bounds: Bounds) -> dict[str, np.ndarray]:
    """The (low, high) rows that the bounds have, by name."""
    return {name: rows for name in SEARCHED if (rows := getattr(bounds, name)) is not None}


def searched_ranges(bounds: Bounds) -> dict[str, np.ndarray]:
    """As `ranges_of`, with NaN in every row whose value follows from others."""
    ranges = ranges_of(bounds)
    if bounds.poisson is not None:
        ranges["velocity"] = np.where(np.isnan(bounds.poisson), bounds.velocity, np.nan)
    return ranges


def top_layers(bounds: Bounds, layers: int) -> Bounds:
    """The bounds of exactly the first `layers` layers."""
    if layers == bounds.layers and not bounds.auto:
        return bounds
    ranges = {name: rows[: SEARCHED[name].count(layers)] for name, rows in ranges_of(bounds).items()}
    return replace(bounds, **ranges, auto=False)  # type: ignore[arg-type]


def fluid_layers(bounds: Bounds) -> int:
    """How many layers, from the top, carry no shear waves."""
    return bounds.layers if bounds.shear_velocity is None else int((bounds.shear_velocity[:, 1] == 0).sum())


def leading_velocity(bounds: Bounds) -> str:
    """The name of the velocity that shapes the record most: shear velocity if there are solids."""
    return "velocity" if fluid_layers(bounds) == bounds.layers else "shear_velocity"


def _checked(given: Mapping[str, Ranges], increasing: bool) -> dict[str, np.ndarray]:
    """Read-only (low, high) rows for each name."""
    if "poisson" in given and "shear_velocity" not in given:
        raise InputError("poisson: it gives P velocity from shear velocity, so give shear_velocity too.")
    counting = "shear_velocity" if "poisson" in given else "velocity"
    if not (layers := len(_as_list(given[counting]) or ())):
        raise InputError(f"{counting}: list a range or a number for each layer, as in [(1, 3), (2, 6)].")
    check_limit("max_layers", layers, "Layers in the bounds")

    ranges = {name: _rows(name, entries, layers) for name, entries in given.items()}
    ranges["interfaces"] = _nested("interfaces", ranges["interfaces"])
    if increasing:
        ordered = "shear_velocity" if np.any(ranges.get("shear_velocity", 0)) else "velocity"
        ranges[ordered] = _nested(ordered, ranges[ordered])
    if "shear_velocity" in ranges:
        _apply_shear(ranges)
    if (missing := np.isnan(ranges["velocity"][:, 0])).any():
        raise InputError(
            f"velocity: layer {missing.argmax() + 1} has none. Give it a range or a number; a solid may have poisson "
            "instead."
        )
    for rows in ranges.values():
        rows.flags.writeable = False
    return ranges


def _apply_shear(ranges: dict[str, np.ndarray]) -> None:
    """Check the solids, and give those that have a Poisson's ratio the range of P velocity that follows from it."""
    shear, velocity = ranges["shear_velocity"], ranges["velocity"]
    solid = shear[:, 1] > 0
    if (either := solid & (shear[:, 0] == 0)).any():
        raise InputError(
            f"shear_velocity[{either.argmax()}]: a layer is a fluid or a solid. Fix it at 0, or keep it above 0."
        )
    check_fluids_on_top(solid)
    if (poisson := ranges.get("poisson")) is not None:
        poisson[~solid] = np.nan
        np.copyto(velocity, shear * velocity_ratio(poisson), where=~np.isnan(poisson))
    for i in np.flatnonzero(shear[:, 1] >= SHEAR_LIMIT * velocity[:, 1]):
        raise InputError(
            f"shear_velocity[{i}]: {shear[i, 1]:g} is too high for a P velocity of at most {velocity[i, 1]:g}. Lower "
            "it, or give poisson in place of velocity."
        )


def _as_list(entries: Ranges) -> list[Range] | None:
    """The entries, or None where there is a single one."""
    is_list = hasattr(entries, "__len__") and not isinstance(entries, str) and getattr(entries, "ndim", 1) > 0
    return list(entries) if is_list else None  # type: ignore[arg-type]


def _rows(name: str, given: Ranges, layers: int) -> np.ndarray:
    """(count, 2) checked rows."""
    count = SEARCHED[name].count(layers)
    entries: Sequence[Ranges] | None = _as_list(given)
    if entries is None:
        entries = [given] * (1 if name == "interfaces" else count)
    if len(entries) != count:
        raise InputError(
            f"{name}: {len(entries)} entries given, but {layers} layers need {count}, each a number or a "
            "(low, high) pair. Bounds.uniform gives every layer the same range."
        )
    if isinstance(given, tuple) and count == 2 and all(isinstance(entry, int | float) for entry in entries):
        warn(f"{name}: {given} fixes two values. For a range write [{given}] * 2; to fix them, {entries}.")
    return np.array([_row(name, f"{name}[{i}]", entry) for i, entry in enumerate(entries)]).reshape(count, 2)


def _row(name: str, where: str, entry: Ranges) -> ArrayLike:
    """One range. NaN marks a value that follows from others: by Gardner's rule, or by Poisson's ratio."""
    if name == "density" and isinstance(entry, str):
        follows = bool(one_of(where, entry, ["gardner"]))
    elif entry is None:
        follows = name in ("velocity", "poisson")
    else:  # as `dataclasses.replace` passes such a row on
        follows = name in ("density", "poisson") and np.isnan(floats(where, entry)).tolist() == [True, True]
    return (np.nan, np.nan) if follows else checked_range(where, entry, SEARCHED[name])


def checked_range(where: str, entry: object, quantity: Property | None = None) -> np.ndarray:
    """(2,) the low and the high of a pair, or of a number that fixes a value. Both must suit any `quantity`."""
    if (given := floats(where, entry)).shape not in ((), (2,)):
        raise InputError(f"{where}: expected a number or a (low, high) pair, got {entry!r:.60}.")
    low, high = pair = np.resize(given, 2)
    if not (np.isfinite(pair).all() or (quantity and quantity.infinite and low == high)):
        raise InputError(f"{where}: the bounds ({low:g}, {high:g}) must be finite.")
    if low > high:
        raise InputError(f"{where}: the bounds ({low:g}, {high:g}) are reversed. Put the lower first.")
    for end, value in [("lower", low), ("upper", high)]:
        if quantity and not quantity.allows(value):
            raise InputError(f"{where}: the {end} bound is {value:g}. It must be {quantity.rule}.")
    return pair


def range_in_words(low: float, high: float) -> str:
    return cell(low) if low == high else f"{cell(low)} to {cell(high)}"


def _nested(name: str, rows: np.ndarray) -> np.ndarray:
    """Ranges cut to what an increasing sequence can reach, so that both ends increase."""
    low, high = np.maximum.accumulate(rows[:, 0]), np.minimum.accumulate(rows[::-1, 1])[::-1]
    if (low > high).any():
        raise InputError(
            f"{name}: the values must increase with depth, but one range starts at {low[low > high][0]:g} and "
            f"a later one ends at {high[low > high][0]:g}. List the ranges from the shallowest down."
        )
    return np.column_stack([low, high])
