"""Units, and their factors to SI, however they are spelt: "ft/s", "feet per second", "ft s-1"."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from jaxfwi.errors import InputError

FOOT = 0.3048
MOST_G_PER_CC = 10.0  # a greater density is in kg/m³
Units = dict[str, float]  # the factor to SI, by `unit_key`


def _spellings(factors: dict[float, str]) -> Units:
    return {name: factor for factor, names in factors.items() for name in names.split()}


def _quotients(above: Units, below: Units, *powers: str) -> Units:
    """Each unit `above` over each `below`. A key has no sign or slash, so "kg/m3" and "kg m-3" are both "kgm3"."""
    return {
        a + b + power: above[a] * (1 / below[b]) ** int(power or 1) for a in above for b in below for power in powers
    }


LENGTH = _spellings(
    {
        1.0: "m meter meters metre metres metros mtr mbgs mbsf",
        FOOT: "ft f feet foot ftus usft internationalfoot internationalfeet ussurveyfoot ussurveyfeet",
        1e3: "km kilometer kilometers kilometre kilometres",
        1e-2: "cm centimeter centimeters centimetre centimetres",
        1e-3: "mm millimeter millimeters millimetre millimetres",
        FOOT / 12: "inch inches",
        FOOT / 120: "1inch 01inch",  # .1IN, the tenth of an inch of older logging tapes
    }
)
TIME = _spellings(
    {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec msecs millisec millisecond milliseconds",
        1e-6: "us usec usecs microsec microsecond microseconds",
        1e-9: "ns nsec nanosecond nanoseconds",
    }
)
VELOCITY = _quotients(LENGTH, TIME, "", "1") | _quotients({"m": 1.0}, TIME, "", "1")  # "mms" is m/ms, not mm/s
VELOCITY |= _spellings({1.0: "mps", 1e3: "kmps", FOOT: "fps ftps", 1e3 * FOOT: "kfts"})
SLOWNESS = _quotients(TIME, LENGTH, "", "1") | _spellings({1e-6 / FOOT: "uspf", 1e-6: "uspm"})
_MASS = _spellings({1.0: "kg kilogram kilograms", 1e-3: "g gm gr gram grams", 1e3: "t", 0.45359237: "lb"})
DENSITY = _quotients(_MASS, LENGTH, "3") | _spellings({1.0: "km3", 1e3: "gcc gc3 gmcc grcc gml kgl kgdm3"})
FREQUENCY = _spellings({1.0: "hz hertz 1s s1", 1e3: "khz"})
PERCENT = _spellings({0.01: "percent pct"})
KNOWN = {*LENGTH, *TIME, *VELOCITY, *SLOWNESS, *DENSITY, *PERCENT, "hz", "hertz", "khz"}

# Words that often stand beside a unit, and say only where it is measured from.
_ASIDE = (
    r"in|per|below|surface|ground|datum|subsea|[to]wt|md|b[gl]s|bsf|"
    r"(?:tvd|md)?(?:ss|sd|b?msl|bsl|srd|r?kb|b?rt|df|b?gl)|tvd"
)
# In order, these turn a unit's words into its key.
_RESPELLINGS = {
    r"^(in )?m s$": "mps",
    r"^k m$": "kgm3",  # K/M3, in a LAS field too narrow for it
    r"^(0? ?1 ?)?in$": r"\1inch",
    rf"\b(?:{_ASIDE})\b| ": "",
    r"cubic(.+)": r"\g<1>3",
    rf"^(m|ft)(?:{_ASIDE})(?<!in)$": r"\1",  # as in "mTVDSS"
}
_CYRILLIC = dict(
    re.findall(
        r"(\w+)=(\w+)",
        "м=m метр=m км=km см=cm фут=ft с=s сек=s мс=ms мкс=us мксек=us г=g кг=kg м3=m3 см3=cm3 "
        "глубина=depth скорость=velocity плотность=density время=time",
    )
)
_DEPTH = (
    r"depths?|dept|md(r?kb|rt|df|gl)?|\w*tvd\w*|t v d|true ?vertical$|tdep|\w*tiefe|\w*teufe|profondeur|profundidad|"
    r"diepte"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


@dataclass(eq=False)
class Label:
    """What a file says of one column or variable.

    Attributes:
        text: its heading, as written.
        words: the lower-case words of its name.
        unit: the key of its unit, or "" if none is stated.
        remark: any description, such as a LAS file gives each curve.
    """

    text: str
    words: tuple[str, ...]
    unit: str
    remark: str

    @property
    def name(self) -> str:
        return "".join(self.words)

    def says(self, pattern: str) -> bool:
        """Whether the regular expression matches one or more whole words of the name."""
        return bool(re.search(rf"\b(?:{pattern})\b", " ".join(self.words)))

    def mentions(self, pattern: str) -> bool:
        """Whether the regular expression is found in the words of the heading and the remark."""
        return bool(re.search(pattern, phrase(f"{self.text} {self.remark}")))

    def factor(self, table: Units, where: str) -> float:
        """The factor to SI, which is 1 where no unit is stated."""
        if self.unit and self.unit not in table:
            raise InputError(
                f"{where}: the unit of {self.text!r} is not known, or is not of its kind. Write it as in "
                "'depth (m)', 'time (ms)', 'frequency (Hz)', 'velocity (m/s)' or 'density (kg/m3)'."
            )
        return table.get(self.unit, 1.0)


def listing(labels: Sequence[Label]) -> str:
    """The first few headings, for a message."""
    return ", ".join(each.text for each in labels[:40])


def check_feet(where: str, *labels: Label) -> None:
    """Refuse lengths or velocities that belong together, if some are in feet and others have no unit."""
    units = [each.unit for each in labels]
    if "" in units and "f" in str(units):  # of these units, only feet are spelt with an f
        raise InputError(
            f"{where}: {labels[units.index('')].text!r} has no unit, but what goes with it is in feet. "
            "State its unit, as in '(ft)', '(m)' or '(ft/s)'."
        )


def words(text: str) -> list[str]:
    """The lower-case words of `text`, with µ as u, ³ as 3, % as percent and no accents."""
    # "Âµ" is a UTF-8 µ that was once taken for Windows-1252; "æs" is µs in a DOS code page.
    text = unicodedata.normalize("NFKD", re.sub(r"Â?[µμΜ]|æ(?=s)", "u", text).replace("%", " percent "))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub("[\u0300-\u036f]", "", text))
    return [_CYRILLIC.get(word, word) for word in re.findall(r"[^\W_]+", text.lower())]


def phrase(text: str) -> str:
    """The `words` of `text`, with a space between them."""
    return " ".join(words(text))


def unit_key(text: str) -> str:
    """A unit as the tables spell it. "m/s" is "mps"; "ms" is a time, unless its column can only be a velocity."""
    key = phrase(text)
    for pattern, spelling in _RESPELLINGS.items():
        key = re.sub(pattern, spelling, key)
    return key


def label(text: str) -> Label:
    """Split a column's heading into its name and its unit.

    >>> label("Depth (ft)").unit, label("vp_km_s").words, label("vp_km_s").unit
    ('ft', ('vp',), 'kms')
    """
    # "depthft" and a bare "m/s" have a unit. "V_s" names a wave, and so does "(P-wave)".
    spelt = re.sub(r"(?i)^(?:(depth|time|[to]wt)(ft|m|[mu]?s)|((?:k?m|ft)/s))$", r"\1 (\2\3)", text)
    spelt = re.sub(
        r"(?i)^(v)[_ ](?=[ps](?![a-z]))|\((?=[^()/]*(?:wave|rayleigh|love|mode|group|phase|way))", r" \1", spelt
    )
    name = tuple(words(_BRACKETS.sub(" ", spelt)))
    inside = list(map(unit_key, _BRACKETS.findall(spelt)))
    for unit in inside:
        if unit in KNOWN:
            return Label(text, name, unit, "")
    for first in range(1, len(name) - (name[-1:] == ("in",)))[-6:]:
        if (unit := unit_key(" ".join(name[first:]))) in KNOWN:
            return Label(text, name[:first], unit, "")
    # An unknown unit in brackets, or one amid other words as in "depth ft from wellhead", must not be passed over.
    amid = re.findall(r" (ft|feet|km|ms|msec|us)\b", " ".join(name))
    return Label(text, name, ["", *amid, *inside][-1], "")


def depth_rank(column: Label) -> int:
    """How surely a column holds depths: 2 for a depth by name, 1 for one that may be ("z", "top"), and 0 for none."""
    if column.says("source|shot|src|water|bottom|base|error|std|low|high"):
        return 0
    return 2 if column.says(_DEPTH) else int(column.says("z|tops?|dep|^from$"))


def is_depth(column: Label) -> bool:
    """Whether a column holds depths, as opposed to a trace headed by its own, such as "depth 100 m"."""
    return depth_rank(column) > 0 and not re.search(r"\d", column.name)


def is_time(column: Label) -> bool:
    """Whether a column holds times, by its name or by a unit that stands alone, such as "ms"."""
    bare_unit = not column.unit and column.name in TIME
    return column.says("times?|[to]wt|zeit|temps|ti?empo|tijd") or column.name == "t" or bare_unit
