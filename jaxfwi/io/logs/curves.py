"""The columns of a log or table."""

from dataclasses import dataclass

import numpy as np

from jaxfwi.io.text.sheet import Sheet
from jaxfwi.io.text.units import Label

# Of either sign, whether declared or not.
_NULLS = (999.25, 9999.0, 9999.25, 9999.99, 99999.0, 999.99)


@dataclass
class Curve(Label):
    """A heading and its column of a `sheet`. A LAS file adds the unit as `written`, a `remark` and a null value."""

    sheet: Sheet
    column: int
    written: str = ""
    remark: str = ""
    null: float = np.nan

    def load(self) -> np.ndarray:
        """(rows,), with NaN for empty cells and for the file's own null value."""
        values = self.sheet.numbers(self.column, gaps=True)
        return np.where(values == self.null, np.nan, values)

    def values(self) -> np.ndarray:
        """(rows,), with NaN for null values whether declared or not."""
        values = self.load()
        return np.where(np.isin(abs(values), _NULLS) | (values == -999) | np.isinf(values), np.nan, values)


@dataclass
class Profile:
    """A file's rows as they stand.

    Attributes:
        curves: all its columns, until that of the depths is chosen and taken out.
        notes: what has been used, assumed and left out. Each step of reading adds its own.
        depth: (rows,) in m, NaN where null.
        feet: whether the file's depths are in feet.
    """

    sheet: Sheet
    curves: list[Curve]
    notes: list[str]
    depth: np.ndarray = None  # type: ignore[assignment]
    feet: bool = False

    @property
    def name(self) -> str:
        return self.sheet.name


def listing(curves: list[Curve]) -> str:
    return ", ".join(curve.text for curve in curves[:40])
