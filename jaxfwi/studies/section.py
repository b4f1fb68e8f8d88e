"""The outcome of a line: a layered model under each gather, side by side."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxfwi import conveniences
from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS, PROPERTIES
from jaxfwi.errors import number, one_of
from jaxfwi.resuming.store import Row
from jaxfwi.saved import Saved
from jaxfwi.tables import Table, counted

if TYPE_CHECKING:
    import pandas as pd

DONE, FAILED, WAITING = "done", "failed", "waiting"  # a gather's status
VALUE = "value_"  # begins the column of an unknown that makes no layers
BAND = ("low", "median", "high")
_MOST_DEPTHS = 400
_NAMED = 10  # gathers, in one warning
_MOST_ROWS = 40  # a longer table shows only its ends
# The columns of `Section.gathers` that come from a search, with their values where there was none.
_BLANK = {"layers": 0, "misfit": np.nan, "reach": np.nan, "evaluations": 0, "seconds": 0.0, "converged": False}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Section(Saved):
    """The models under a line of gathers.

    Attributes:
        gathers: a row for each, numbered from 1: `label`, `position` in m, `status` ("done", "failed" or
            "waiting"), `layers`, `misfit`, `reach` (the depth that its data see, m), `evaluations`, `seconds`,
            `converged`, `message`, and `warnings`, one to a line. `Parameters` with no model have no layers, and a
            column for each unknown in their place: `value_` and its name.
        models: each gather's layers, or None where there is a gap.
        depths: (depths,) the even grid on which `values` and `bands` are given, m.
        bands: if the line was sampled, for each property (3, gathers, depths): the low end, the median and the high
            end of its 90% band.
        settings: what was asked for.
        job, title, warnings, versions: as for a `Result`.
    """

    gathers: pd.DataFrame
    models: tuple[LayeredModel | None, ...]
    depths: np.ndarray
    bands: dict[str, np.ndarray]
    settings: Row

    def values(self, quantity: str = "velocity") -> np.ndarray:
        """(gathers, depths) of one property, with NaN in the gaps. Below a gather's reach they are a guess."""
        gap = np.full(len(self.depths), np.nan)
        return np.array(
            [model.velocity_at(self.depths, quantity) if model is not None else gap for model in self._with(quantity)]
        )

    def average(self, depth: float, quantity: str = "velocity") -> np.ndarray:
        """(gathers,) the mean of a property down to `depth`, so `average(30, "shear_velocity")` is Vs30."""
        depth = number("depth", depth, above=0)
        return np.array(
            [model.average(depth, quantity) if model is not None else np.nan for model in self._with(quantity)], float
        )

    def _with(self, quantity: str) -> list[LayeredModel | None]:
        """Each gather's model, if it has this property."""
        one_of("quantity", quantity, properties_of(self) or PROPERTIES)
        return [None if getattr(model, quantity, None) is None else model for model in self.models]

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each gather and depth: `gather`, `position`, `depth`, `within_reach`, each property, its bands."""
        import pandas as pd

        along, count = self.gathers, len(self.depths)
        columns = {
            "gather": along.index.to_numpy().repeat(count),
            "position": along.position.to_numpy().repeat(count),
            "depth": np.tile(self.depths, len(along)),
            "within_reach": (self.depths <= np.where(along.converged, along.reach, -1)[:, None]).ravel(),
        }
        return pd.DataFrame(columns | {name: grid.ravel() for name, grid in grids_of(self).items()})

    def save(self, path: str | os.PathLike[str], quantity: str | None = None) -> None:
        """Write netCDF that `fwi.load` opens; or, by the name's ending, CSV (.csv) or SEG-Y (.sgy, .segy).

        Args:
            quantity: the one property that a SEG-Y file holds; by default shear velocity, if there is any.
        """
        conveniences.files.save_section(self, path, quantity)

    plot = drawn_by("section")

    def _table(self) -> Table:
        table = gather_table(self)
        rows = list(table.rows)
        if len(rows) > _MOST_ROWS:
            rows[10:-10] = [["..."] * len(table.header)]
        return Table(table.title, table.header, rows, [f"Warning: {text}" for text in self.warnings])


def gather_table(section: Section) -> Table:
    """A row for every gather."""
    rows = []
    for gather, row in zip(section.gathers.index, section.gathers.to_dict("records"), strict=True):
        reach = float(f"{row['reach']:.3g}") if row["converged"] else "not trusted"
        found = [row["layers"], f"{row['misfit']:.3g}", reach]
        found = found if row["status"] == DONE else [None] * len(found)
        warnings = len(row["warnings"].splitlines()) or None
        rows.append([gather, row["label"], row["position"], row["status"], *found, warnings])
    header = ["gather", "label", "position (m)", "status", "layers", "misfit", "reach (m)", "warnings"]
    return Table(f"{section.title or 'Section'}: {counted(len(rows), 'gather')}", header, rows)


def trusted_reach(section: Section) -> np.ndarray:
    """(gathers,) the depth that each one's data see, m; 0 if its model is not to be trusted, and NaN in a gap."""
    return section.gathers.reach.to_numpy() * section.gathers.converged.to_numpy(bool)


def properties_of(section: Section) -> list[str]:
    """Those that any of its models has."""
    return [name for name in PROPERTIES if any(getattr(model, name, None) is not None for model in section.models)]


def main_property(section: Section) -> str:
    """What to show if nothing is asked for. Where there are shear waves, they are what the data see best."""
    return "shear_velocity" if "shear_velocity" in properties_of(section) else "velocity"


def grids_of(section: Section) -> dict[str, np.ndarray]:
    """(gathers, depths) for each property, and for its band as `velocity_low` and so on."""
    grids = {}
    for name in properties_of(section):
        grids[name] = section.values(name)
        grids |= {f"{name}_{end}": grid for end, grid in zip(BAND, section.bands.get(name, ()), strict=False)}
    return grids


def depth_grid(bottom: float) -> np.ndarray:
    """From 0 to at least `bottom`, in steps of 1, 2 or 5 times a power of ten."""
    finest = bottom / _MOST_DEPTHS
    steps = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(finest))
    step = steps[steps >= finest][0]
    return np.array([float(f"{step * i:.6g}") for i in range(int(np.ceil(bottom / step)) + 1)])


def section_of(header: Row, rows: Iterable[Row]) -> Section:
    """The section of a line's ledger, finished or not."""
    import pandas as pd

    by_number = {row["gather"]: row for row in rows}
    places = enumerate(zip(header["labels"], header["positions"], strict=True), 1)
    waiting = {"status": WAITING, **_BLANK, "message": "", "warnings": []}
    whole: list[Row] = [{"label": label, "position": at} | waiting | by_number.get(n, {}) for n, (label, at) in places]
    columns = dict.fromkeys(["label", "position", *waiting, *(k for row in whole for k in row if k.startswith(VALUE))])
    gathers = pd.DataFrame(whole, pd.RangeIndex(1, len(whole) + 1, name="gather"), list(columns))
    gathers = gathers.astype({"misfit": float, "reach": float}).assign(warnings=gathers.warnings.map("\n".join))
    depths = depth_grid(max((row["bottom"] for row in whole if "bottom" in row), default=1.0))
    return Section(
        gathers=gathers,
        models=tuple(_model(row) if row["layers"] else None for row in whole),
        depths=depths,
        bands=_bands(whole, depths),
        settings=header["settings"],
        warnings=tuple(_warnings(gathers)),
    )


def _model(row: Row) -> LayeredModel:
    return LayeredModel(**{name: row[name] for name in ARRAYS if row.get(name) is not None})


def _bands(rows: list[Row], depths: np.ndarray) -> dict[str, np.ndarray]:
    """A gather's bands were taken on the grid of its own bounds, which is usually the line's."""
    bands: dict[str, np.ndarray] = {}
    for i, row in enumerate(rows):
        for name, ends in row.get("bands", {}).items():
            if name not in bands:
                bands[name] = np.full((len(BAND), len(rows), len(depths)), np.nan)
            bands[name][:, i] = [np.interp(depths, depth_grid(row["bottom"]), end, right=np.nan) for end in ends]
    return bands


def _warnings(gathers: pd.DataFrame) -> Iterable[str]:
    def named(some: pd.DataFrame) -> str:
        numbers = ", ".join(map(str, some.index[:_NAMED])) + (", ..." if len(some) > _NAMED else "")
        return f"{len(some):,} of {counted(len(gathers), 'gather')} ({numbers})"

    if len(waiting := gathers[gathers.status == WAITING]):
        yield f"{named(waiting)} did not finish. Repeat the command to resume."
    if len(failed := gathers[gathers.status == FAILED]):
        yield f"{named(failed)} failed, leaving a gap. Gather {failed.index[0]}: {failed.message.iloc[0]}"
    if len(doubted := gathers[(gathers.status == DONE) & ~gathers.converged.astype(bool)]):
        yield f"{named(doubted)} did not converge. Gather {doubted.index[0]}: {doubted.message.iloc[0]}"
    if len(warned := gathers[gathers.warnings != ""]):
        yield f"{named(warned)} gave warnings. Gather {warned.index[0]}: {warned.warnings.iloc[0].splitlines()[0]}"
