"""Picks as a file holds them, and which wave and mode they are of, as a heading, a cell or a whole comment states."""

import re
from typing import NamedTuple

import numpy as np

from jaxfwi.io.text.titles import clauses

# The words of a field are first respelt so. R and L stand for the waves only in a cell of their own, as in "R0".
_SPELLINGS = {
    r"\bv?love|\b[vcu] ?l\b|(?<![^;])l(?= ?\d*(;|$))": "love ",
    r"\bv?rayleigh|(?<![^;])r(?= ?\d*(;|$))": "rayleigh ",
    "f[uo]ndamental": "0th",
    "first": "1st",
    "second": "2nd",
    "third": "3rd",
    "fourth": "4th",
    "fifth": "5th",
    r"(?<![^;])((?:[a-z]+ +)*)(?:higher modes?|overtones?)(?![^;])": r"\1 2nd mode",  # which leaves it open
}
# A statement is made of these words alone. One that speaks of waves or velocities may go on to say where they are from.
STATEMENT = re.compile(
    # A group may be a firm or some geophones, unless the statement is of velocities.
    r"(?m)^(?!(?!(?:rayleigh |love )?group$|.*(?:velocit|vitesse|slowness|dispersion|curve|mode|type)).*group)"
    r"([rl] ?\d?|m ?\d|(?!\d[\d ]*$)(?:(?:rayleigh|love|surface|waves?|ondes?|wellen?|modes?(?: no| s)?|mode\d+|"
    r"number|index|type|"
    r"polari[sz]ation|phase|groupe?|velocit(?:y|ies)|vitesses?|slowness|dispersion|curves?|picks|picked|observed|"
    r"measured|data|experimental|name|the|of|for|de|are|f[uo]ndamental|first|second|third|fourth|fifth|higher|"
    r"overtone|(?:in )?k?(?:m|ft) s|\d\d?(?:st|nd|rd|th)?)(?: |$))+?)"
    r"(?:(?:(?<=wave )|(?<=waves )|(?<=curve )|(?<=curves )|(?<=picks )|(?<=velocity )|(?<=velocities )|"
    r"(?<=dispersion ))(?:at|from|along|near|by|for(?! the | love| rayleigh| mode)) .*)?$"
)


class Kind(NamedTuple):
    """What a file says that a curve is. A set is empty if it does not say, and holds several if it leaves a choice.

    Attributes:
        group: whether the velocities are those of groups, and not of phases.
        modes: counted from 0, as in "fundamental" or "first higher mode".
        numbers: as the file counts, as in "mode 1". Some programs begin at 0, and some at 1.
    """

    waves: set[str]
    group: set[bool]
    modes: set[int]
    numbers: set[int]

    def over(self, other: "Kind") -> "Kind":
        """This, completed by what `other` says."""
        counted = self if self.modes or self.numbers else other
        return Kind(self.waves or other.waves, self.group or other.group, counted.modes, counted.numbers)


class Picks(NamedTuple):
    """One curve, before the caller's options are applied.

    Attributes:
        values: (3, picks) frequency in Hz, velocity and error in m/s. An error of 0 or NaN was not stated.
        doubt: why these may be more than one curve. It is a refusal, unless the caller gives their mode.
        by_column: whether a column numbers the modes.
    """

    values: np.ndarray
    kind: Kind
    notes: list[str]
    doubt: str = ""
    by_column: bool = False


def stated_kind(titles: str) -> Kind:
    """What those of the titles and comments say that are, as a whole, about the kind of curve."""
    return kind_in(";".join(each for each in STATEMENT.findall(clauses(titles)) if len(each) > 3))  # L1 may be a line


def kind_in(words: str) -> Kind:
    """What the lower-case `words` of a field say: "love mode 1", "group velocity", "first higher mode", "r0"."""
    for pattern, spelling in _SPELLINGS.items():
        words = re.sub(pattern, spelling, words)
    modes, numbers, vague = (
        set(map(int, re.findall(pattern, words)))
        for pattern in (
            r"\b(0(?=th)|\d+(?=[a-z]{2} (?:\w+ +)?(?:higher|overtone))|(?:(?<=higher mode )|(?<=overtone ))\d+\b)",
            r"(?<!higher )\b(?:m|mode|rayleigh|love)(?: +(?:no|number|index|waves?))? *(\d\d?)\b",
            r"(\d+)[a-z]{2} mode",  # "the second mode" may be the first above the fundamental, or the second
        )
    )
    group = re.findall(r"\b(?:(group|groupe|gruppen\w*|grupp?o|vgr?|u)|phase)\b(?! \d)", words)
    waves = set(re.findall(r"\b(rayleigh|love)\b", words))
    return Kind(waves, set(map(bool, group)), modes or vague | {n - 1 for n in vague}, numbers)
