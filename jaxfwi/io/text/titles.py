"""What the titles and comments above a table state.

A comment, or a clause of one, is a *field* if as a whole it states something: "Velocities in ft/s", "Love mode 1".
A word inside other text states nothing: "Site: Love Lane school", "Water table at 30 ft".
"""

import re
from functools import lru_cache

from jaxfwi.errors import InputError
from jaxfwi.io.text.units import DENSITY, FREQUENCY, LENGTH, PERCENT, SLOWNESS, TIME, VELOCITY, Label, phrase, unit_key

_NAME = "(?:.* (?=(?:phase|group) vel))?"  # of a site or a method, before a velocity that can only be a curve's
_FILLER = (
    r"(?:(?:all|the|units?|of|values|is|are|given|measured|note|in|phase|group|shear|[ps] wave|wave|rayleigh|love|"
    r"dispersion|curves?|layer|receiver|true|vertical|interval|travel|(?:one|two) way) )*"
)
# "Versus" after a unit; punctuation; "and" or a colon before a quantity and its unit; or a bracket that opens
# a phrase, and not a unit.
_BETWEEN_CLAUSES = (
    r"(?i)(?:(?<=[)\]])|(?<=/s)) (?:vs\.?|versus|against) |"
    r"[,;|\t]|\. | [-–—] | and (?=\w+ (?:in |\())|:(?=[^:]*\w in )|\((?!feet|met[er])(?=[a-z]{4,}\S* )"
)
# For each quantity: the words that head its column, the noun by which a title speaks of it, and its units.
_QUANTITIES = [
    (r"\w*std\w*|sd|sigma|err\w*|uncertainty|deviation", "errors?|uncertaint(?:y|ies)", VELOCITY | PERCENT),
    (r"vel\w*|speed|^v|v[psrl]|c[rl]?|vph\w*|vint|rayleigh|love", "velocit(?:y|ies)|speeds?", VELOCITY),
    ("slowness|sonic|dt[cs]?", "slowness(?:es)?|sonic", SLOWNESS),
    ("depths?|z|tops?|md|tvd(?:ss)?|thickness|h", "depths?|thickness(?:es)?|lengths", LENGTH),
    ("offsets?|distances?|[xy]|wavelength", "offsets|distances|coordinates|wavelengths?|lengths", LENGTH),
    ("times?|^t$|[to]wt|periods?", "times?|[to]wt|periods?", TIME),
    ("density|rho|rhob", "densit(?:y|ies)", DENSITY),
    (r"f|freq\w*", "frequenc(?:y|ies)", FREQUENCY),
]


@lru_cache(1)  # a table of traces asks once for each of its columns
def clauses(titles: str) -> str:
    """Each line, and each of its clauses that is more than a lone word, as a line of lower-case words."""
    found = []
    for line in titles.split("\n"):
        whole = phrase(line := line.lstrip("% "))  # MATLAB's comment mark is no per cent
        parts = map(phrase, re.split(_BETWEEN_CLAUSES, line))
        found += [whole, *(part for part in parts if " " in part or whole.startswith("unit"))]
    return "\n".join(found)


def stated_unit(heading: Label, titles: str, where: str) -> str:
    """The unit that the `titles` state for the quantity of this `heading`, or ""."""
    for names, noun, table in _QUANTITIES:
        if heading.says(names):
            named = rf"(?:\w+ and )?(?:{noun}|{'|'.join(heading.words)}) (?:and \w+ )?"
            for subject in (named, ""):  # "Errors in %" outranks "Units: m/s"
                stated = re.findall(rf"(?m)^{_NAME}{_FILLER}{subject}{_FILLER}(?!.wt)(.+)", clauses(titles))
                unit, *others = {table[key]: key for key in map(unit_key, stated) if key in table}.values() or [""]
                if others:
                    raise InputError(f"{where}: its titles give {heading.text!r} two units. Put one in its heading.")
                if unit:
                    return unit
            break
    return ""
