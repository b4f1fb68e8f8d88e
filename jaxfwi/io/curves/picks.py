"""Picks as a file holds them, and which wave and mode they are of, as a heading, a cell or a whole comment states."""

import re
from typing import NamedTuple

import numpy as np

from jaxfwi.io.text.titles import clauses

# The words of a field are first respelt so. R and L stand for the waves only in a cell of their own, as in "R0".
_SPELLINGS = {
    r"\bv?love|\b[vcu] ?l\b|(?<![^;])l(?= ?\d*( (k?m|ft) s)?(;|$))": "love ",
    r"\bv?rayleigh|(?<![^;])r(?= ?\d*( (k?m|ft) s)?(;|$))": "rayleigh ",
    "f[uo]ndamental": "0th",
    "first": "1st",
    "second": "2nd",
    "third": "3rd",
    "fourth": "4th",
    "fifth": "5th",
    r"(?<![^;])((?:[a-z]+ +)*)(?:higher modes?|overtones?)(?![^;])": r"\1 2nd mode",  # which leaves it open
}
STATEMENT = re.compile(
    # The name of a site or a method may come first. It holds no word that denies, doubts or joins.
    r"(?m)^(?:(?:(?!(?:no(?! \d)|not|non|without|but|by|with|than|to|is|are|was|were|ha[sd]|have|may|see|also|"
    r"some|weak|strong|(?:ignor|exclu|except|remov|reject|suppress|avoid|contamin|interfer|possibl|probabl)\w*|"
    r"(?:love|phase|group|first|second|\d\w*) (?:and|or)|rayleigh|love waves?|f[uo]ndamental|mode \d+) )\w+ ){1,12}?"
    # What follows a name must open with words that no name ends in.
    r"(?=(?:rayleigh|love) (?:wave|welle|mode|phase|group|disp|curve|pick|fund|first|second|higher)|ond[ae]s? |"
    r"(?:group|phase) vel|dispersion|f[uo]ndamental|(?:first|second|third|fourth|fifth|\d[a-z]{2}) (?:higher|overt)|"
    r"higher mode|mode \d+ [a-z]))??"
    # A group may be a firm or some geophones, unless the statement is of velocities.
    r"(?!(?!(?:rayleigh |love )?group$|.*(?:velocit|vitesse|slowness|dispersion|curve|mode|type)).*group)"
    # The statement itself is made of these words alone.
    r"([rl] ?\d?|m ?\d|(?!\d[\d ]*$)(?:(?:rayleigh|love|surface|waves?|ond[ae]s?|wellen?|modes?(?: no| s)?|mode\d+|"
    r"number|index|type|[ms]asw|mam|re ?mi|m?spac|esac|active|passive|"
    r"polari[sz]ation|phase|groupe?|velocit(?:y|ies)|vitesses?|slowness|dispersion|curves?|picks|picked|observed|"
    r"measured|data|experimental|name|the|of|for|d[ei]|are|f[uo]ndamental|first|second|third|fourth|fifth|higher|"
    r"overtone|(?:in )?k?(?:m|ft) s|\d\d?(?:st|nd|rd|th)?)(?: |$))+?)"
    # One that speaks of waves, modes or velocities may go on to say where they are from.
    r"(?:(?:(?<=wave )|(?<=waves )|(?<=curve )|(?<=curves )|(?<=picks )|(?<=velocity )|(?<=velocities )|(?<=mode )|"
    r"(?<=dispersion ))(?:at|from|along|near|by|vs|versus|site|line|for(?! the | love| rayleigh| mode)) .*)?$"
)
# Lines whose modes are not the curve's: those about the equipment, and a header, whose columns speak for themselves.
_NO_TITLE = (
    r"(?im)^(?!.*(?:rayleigh|love|curve|dispersion|pick|fundamental|higher|velocit))"
    r".*\b(?:instrument|equipment|acquisition|record|seismograph|trigger|gain|filter|sensor|geophone|source|gps).*"
    r"|^[# ]*(?:f|fre[cq]\w*|period|wavelength) ?(?:[(\[]\w+[)\]])?(?:[,;|]\S|\t).*"
)
_LOVE_WAVES = (
    r"(?m)^(?!operator|observer|client|author|crew|contact|site love|.*\b(?:by|no|not|[a-z]) ).* love$|"
    r"(?<!\bno )(?<!\bnot )(?<!\bwithout )"
    r"\b(?:love ?(?:wave|welle|mode|phase|group|vel|disp|curv|pick|and rayleigh)|ond[ae]s? (?:d[ei] )?love)"
)


class CurveKind(NamedTuple):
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

    def over(self, other: "CurveKind") -> "CurveKind":
        """This, completed by what `other` says."""
        counted = self if self.modes or self.numbers else other
        return CurveKind(self.waves or other.waves, self.group or other.group, counted.modes, counted.numbers)


class Picks(NamedTuple):
    """One curve, before the caller's options are applied.

    Attributes:
        values: (3, picks) frequency in Hz, velocity and error in m/s. An error of 0 or NaN was not stated.
        doubt: why these may be more than one curve. It is a refusal, unless the caller gives their mode.
        by_column: whether a column numbers the modes.
    """

    values: np.ndarray
    kind: CurveKind
    notes: list[str]
    doubt: str = ""
    by_column: bool = False


def stated_kind(titles: str) -> CurveKind:
    """What those of the titles and comments say that are, as a whole, about the kind of curve.

    If they name no wave so, but speak of Love waves in some other way, the wave is left open.
    """
    statements = STATEMENT.findall(clauses(re.sub(_NO_TITLE, "", titles)))
    kind = kind_in(";".join(each for each in statements if len(each) > 3))  # L1 may be a line
    return kind.over(kind_in("rayleigh or love")) if re.search(_LOVE_WAVES, clauses(titles)) else kind


def kind_in(words: str) -> CurveKind:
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
    return CurveKind(waves, set(map(bool, group)), modes or vague | {n - 1 for n in vague}, numbers)
