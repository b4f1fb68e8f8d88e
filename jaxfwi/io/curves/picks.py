"""Picks as a file holds them, and which wave and mode they are of, as a heading, a cell or a whole comment states."""

import re
from typing import NamedTuple

import numpy as np

from jaxfwi.io.text.titles import clauses

_ORDINALS = ("f[uo]ndamental", "first", "second", "third", "fourth", "fifth")
# A statement is made of these words alone. One that speaks of waves or velocities may go on to say where they are from.
STATEMENT = re.compile(
    r"(?m)^([rl] ?\d?|m ?\d|(?!\d[\d ]*$)(?:(?:rayleigh|love|surface|waves?|ondes?|wellen?|modes?(?: no| s)?|mode\d+|"
    r"number|index|type|"
    r"polari[sz]ation|phase|groupe?|velocit(?:y|ies)|vitesses?|slowness|dispersion|curves?|picks|picked|observed|"
    r"measured|data|experimental|name|the|of|for|de|are|f[uo]ndamental|first|second|third|fourth|fifth|higher|"
    r"overtone|in k?(?:m|ft) s|\d\d?(?:st|nd|rd|th)?)(?: |$))+?)"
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
    spellings = {
        r"\bv?love|\b[vc]l\b|(?<![^;])l(?= ?\d*(;|$))": "love ",
        r"\bv?rayleigh|(?<![^;])r(?= ?\d*(;|$))": "rayleigh ",
    }
    for pattern, spelling in (spellings | {ordinal: f"{n}th" for n, ordinal in enumerate(_ORDINALS)}).items():
        words = re.sub(pattern, spelling, words)
    modes, numbers, vague = (
        set(map(int, re.findall(pattern, words)))
        for pattern in (
            r"\b(0(?=th)|\d+(?=[a-z]{2} (?:\w+ +)?(?:higher|overtone))|(?:(?<=higher mode )|(?<=overtone ))\d+\b)",
            r"(?<!higher )\b(?:m|mode|rayleigh|love)(?: +(?:no|number|index|waves?))? *(\d\d?)\b",
            r"(\d+)[a-z]{2} mode",  # "the second mode" may be the first above the fundamental, or the second
        )
    )
    if not (modes or numbers) and re.search("higher|overtone", words):
        vague = {2}
    group = re.findall(r"\b(?:(group|groupe|gruppen\w*|grupp?o|vgr?|u)|phase)\b(?! \d)", words)
    waves = set(re.findall(r"\b(rayleigh|love)\b", words))
    return Kind(waves, set(map(bool, group)), modes or vague | {n - 1 for n in vague}, numbers)
