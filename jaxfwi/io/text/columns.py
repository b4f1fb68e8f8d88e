"""A sheet's headed columns, as the readers of logs and of picks use them."""

import re
from dataclasses import dataclass

import numpy as np

from jaxfwi.io.text.sheet import Sheet
from jaxfwi.io.text.titles import clauses
from jaxfwi.io.text.units import Label, Units, phrase

_NULLS = (999.25, 9999, 9999.25, 9999.99, 99999, 999.99, np.inf)  # of either sign, whether declared or not
_SHEAR_TITLE = (
    r"(?m)^(?:(?:s|sh|shear)(?: wave)? velocit\w+|vs|shear wave)(?: profiles?| log| model)?"
    r"(?: (?:at|for|from|in|of) .*)?$"
)


@dataclass
class Column(Label):
    """A heading, and its `index` in a `sheet`. A LAS file adds the unit as `written`, a `remark` and a null value."""

    sheet: Sheet
    index: int
    written: str = ""
    remark: str = ""
    null: float = np.nan

    def load(self) -> np.ndarray:
        """(rows,), with NaN for empty cells and for the file's own null value."""
        values = self.sheet.numbers(self.index, gaps=True)
        return np.where(values == self.null, np.nan, values)

    def logged(self) -> np.ndarray:
        """(rows,), with NaN for the usual null values of logs too."""
        values = self.load()
        return np.where(np.isin(abs(values), _NULLS) | (values == -999), np.nan, values)

    def mentions(self, pattern: str) -> bool:
        """Whether the regular expression is found in the words of the heading and the remark."""
        return bool(re.search(pattern, phrase(f"{self.text} {self.remark}")))

    def scale(self, units: Units) -> float:
        """The factor to SI."""
        return self.factor(units, self.sheet.name)


def columns_of(sheet: Sheet) -> list[Column]:
    """One that is headed only "velocity" is of shear waves, if a title as a whole says so."""
    shear = "shear velocity" if re.search(_SHEAR_TITLE, clauses(sheet.preamble)) else ""
    return [
        Column(**vars(each), sheet=sheet, index=i, remark=shear * each.says("^(v|vel|velocity)$"))
        for i, each in enumerate(sheet.labels)
    ]


def listing(columns: list[Column]) -> str:
    return ", ".join(column.text for column in columns[:40])
