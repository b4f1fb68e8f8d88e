"""Column labels such as "Depth (ft)" or "vp_km_s", and the units in them."""

import re
import unicodedata
from typing import NamedTuple

from jaxfwi.errors import InputError

FOOT = 0.3048
VERTICAL = 3  # the `depth_rank` of true vertical depth, which is the highest


def _spellings(factors: dict[float, str]) -> dict[str, float]:
    return {name: factor for factor, names in factors.items() for name in names.split()}


# Each table gives the factor to SI. Keys have no punctuation, so "ms" is a time in one and m/s in another.
LENGTH = _spellings(
    {
        1.0: "m meter meters metre metres metros mtr mkb mrkb mmd mtvd mbgl mbgs mbsf",
        FOOT: "ft f feet foot ftus usft ftkb ftmd fttvd internationalfoot internationalfeet ussurveyfoot ussurveyfeet",
        1e3: "km kilometer kilometers kilometre kilometres",
        1e-2: "cm centimeter centimeters centimetre centimetres",
        1e-3: "mm millimeter millimeters millimetre millimetres",
        FOOT / 12: "inch inches",
        FOOT / 120: "1in 01in 1inch 01inch",  # .1IN, the tenth of an inch of older logging tapes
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


def _quotients(above: dict[str, float], below: dict[str, float], *powers: str) -> dict[str, float]:
    """Each unit `above` over each `below`. A key has no sign or slash, so "kg/m3" and "kg m-3" are both "kgm3"."""
    return {
        a + b + power: above[a] * (1 / below[b]) ** int(power or 1) for a in above for b in below for power in powers
    }


VELOCITY = _quotients(LENGTH, TIME, "", "1") | _quotients({"m": 1.0}, TIME, "", "1")  # "mms" is m/ms, not mm/s
VELOCITY |= _spellings({1.0: "mps", 1e3: "kmps", FOOT: "fps ftps", 1e3 * FOOT: "kfts"})
SLOWNESS = _quotients(TIME, LENGTH, "", "1") | _spellings({1e-6 / FOOT: "uspf", 1e-6: "uspm"})
_MASS = _spellings({1.0: "kg kilogram kilograms", 1e-3: "g gm gr gram grams", 1e3: "t", 0.45359237: "lb"})
DENSITY = _quotients(_MASS, LENGTH, "3") | _spellings({1.0: "km3", 1e3: "gcc gc3 gmcc grcc gml kgl kgdm3"})
KNOWN = {*LENGTH, *TIME, *VELOCITY, *SLOWNESS, *DENSITY}

# Words that often stand beside a unit, and say only where it is measured from.
_ASIDES = {"in", "per", "below", "surface", "ground", "md", "tvd", "kb", "rkb", "gl", "bgl", "datum"}
_ASIDES |= {"twt", "owt", "tvdss", "tvdkb", "tvdsd", "ss", "subsea", "msl", "srd", "rt", "brt", "df"}
_MEASURED_FROM = re.compile(r"(m|ft)(?:(?:tvd|md)?(?:ss|sd|b?msl|bsl|srd|r?kb|b?rt|df|gl))")  # as in "mTVDSS"
_CYRILLIC = {"м": "m", "км": "km", "см": "cm", "фут": "ft", "с": "s", "сек": "s", "мс": "ms", "мкс": "us"}
_CYRILLIC |= {"мксек": "us", "г": "g", "кг": "kg", "м3": "m3", "см3": "cm3", "метер": "m", "метр": "m"}
_CYRILLIC |= {"глубина": "depth", "скорость": "velocity", "плотность": "density", "время": "time"}
_NOT_DEPTH = {"source", "shot", "src", "water", "bottom", "base", "error", "std", "low", "high"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


class Label(NamedTuple):
    """A column's `text` as written, the lower-case `words` of its name, and its `unit` ("" if none)."""

    text: str
    words: tuple[str, ...]
    unit: str

    @property
    def name(self) -> str:
        return "".join(self.words)

    def factor(self, table: dict[str, float], where: str, example: str) -> float:
        """The factor to SI, which is 1 where no unit is stated."""
        if self.unit and self.unit not in table:
            raise InputError(f"{where}: the unit of {self.text!r} is not known. Write it as in {example!r}.")
        return table.get(self.unit, 1.0)


def words(text: str) -> list[str]:
    """The lower-case words of `text`, with µ as u, ³ as 3 and no accents."""
    # "Âµ" is a UTF-8 µ that was once taken for Windows-1252; "æs" is µs in a DOS code page.
    text = re.sub(r"Â?[µμΜ]|æ(?=s)", "u", text)
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    found = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())
    return [_CYRILLIC.get(word, word) for word in found]


def unit_key(text: str) -> str:
    """A unit as the tables spell it."""
    found = words(text)
    if found[-1:] == ["in"] and "".join(found[:-1]) in ("", "1", "01"):
        return "".join(found) + "ch"
    key = "".join(word for word in found if word not in _ASIDES)
    key = re.sub(r"cubic(.+)", r"\g<1>3", key)
    return match[1] if (match := _MEASURED_FROM.fullmatch(key)) else key


def label(text: str) -> Label:
    """Split a column's heading into its name and its unit.

    >>> label("Depth (ft)")[1:], label("vp_km_s")[1:]
    ((('depth',), 'ft'), (('vp',), 'kms'))
    """
    name, inside = words(_BRACKETS.sub(" ", text)), _BRACKETS.findall(text)
    for part in inside:
        if unit_key(part) in KNOWN:
            others = [word for other in inside if other is not part for word in words(other)]
            return Label(text, (*name, *others, *(w for w in words(part) if w in _ASIDES)), unit_key(part))
    asides = [word for part in inside for word in words(part) if word in _ASIDES]
    for first in range(max(1, len(name) - 6), len(name)):
        if (unit := unit_key(" ".join(name[first:]))) in KNOWN:
            kept = [word for word in name[first:] if word in _ASIDES - {"in", "per"}]
            return Label(text, (*name[:first], *kept, *asides), unit)
    if inside:
        return Label(text, (*name, *asides), unit_key(inside[-1]))
    if match := re.fullmatch(r"(depth|time|twt|owt)(ft|m|ms|us|s)", "".join(name)):
        return Label(text, (match[1],), match[2])
    # A unit amid other words, as in "depth ft from wellhead", must not be passed over.
    amid = [word for word in name[1:] if word in ("ft", "feet", "km", "ms", "msec", "us")]
    return Label(text, tuple(name), amid[0] if amid else "")


def depth_rank(column: Label) -> int:
    """How surely a column holds depths: 0 for not at all; of several, the highest is the one to use."""
    found = set(column.words)
    if found & _NOT_DEPTH:
        return 0
    if is_vertical(column.text) and column.unit not in TIME.keys() - LENGTH:
        return VERTICAL
    if found & {"depth", "depths", "dept", "md", "tdep", "tiefe", "teufe", "profondeur", "profundidad", "diepte"}:
        return 2
    return int(bool(found & {"z", "top", "tops", "dep"}) or bool(re.fullmatch(r"md(r?kb|rt|df|gl)", column.name)))


def is_vertical(text: str) -> bool:
    """Whether a heading or description names true vertical depth, as opposed to depth along the hole."""
    return bool(
        re.search(r"tvd|vert(ical|ikal)?e?(dep|tiefe|teufe)|dep\w*vert|^truevertical(m|ft)?$", "".join(words(text)))
    )


def is_subsea(text: str) -> bool:
    """Whether a depth is counted from sea level or the seismic datum, and not from the well's head."""
    return bool(
        re.search(
            r"tvd ?(ss|sd|b?msl|srd)|sstvd|\b(m|ft|z|depth)?(ss|b?msl|bsl|srd)\b|sub ?sea|sea level",
            " ".join(words(text)),
        )
    )
