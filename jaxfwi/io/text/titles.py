"""What the titles and comments above a table state.

A comment, or a clause of one, is a *field* if as a whole it states something: "Velocities in ft/s", "Love mode 1".
A word inside other text states nothing: "Site: Love Lane school", "Water table at 30 ft".
"""

import re

from jaxfwi.errors import InputError
from jaxfwi.io.text.units import DENSITY, FREQUENCY, LENGTH, PERCENT, SLOWNESS, TIME, VELOCITY, Label, phrase, unit_key

_FILLER = (
    r"(?:(?:all|the|units?|of|values|is|are|given|measured|note|in|phase|group|shear|[ps] wave|wave|rayleigh|love|"
    r"dispersion|curves?|layer|receiver|true|vertical|interval|travel|(?:one|two) way) )*"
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


def clauses(titles: str) -> list[str]:
    """Each line, and each of its clauses that is more than a lone word, as lower-case words."""
    found = []
    for line in titles.split("\n"):
        whole = phrase(line := line.lstrip("% "))  # MATLAB's comment mark is no per cent
        parts = map(phrase, re.split(r"[,;|\t]|\. | [-–—] ", line))
        found += [whole, *(part for part in parts if " " in part or whole.startswith("unit"))]
    return found


def with_stated_unit(heading: Label, titles: str, where: str) -> Label:
    """`heading`, with the unit that the `titles` state for its quantity if it has none of its own."""
    for names, noun, table in _QUANTITIES if titles and not heading.unit else ():
        if heading.says(names):
            named = rf"(?:\w+ and )?(?:{noun}|{'|'.join(heading.words)}) (?:and \w+ )?"
            for subject in (named, ""):  # "Errors in %" outranks "Units: m/s"
                stated = re.findall(rf"(?m)^{_FILLER}{subject}{_FILLER}(?!.wt)(.+)", "\n".join(clauses(titles)))
                if units := {table[unit]: unit for unit in map(unit_key, stated) if unit in table}:
                    if len(units) > 1:
                        raise InputError(
                            f"{where}: its titles give {heading.text!r} two units. Put one in its heading."
                        )
                    return Label(heading.text, heading.words, *units.values())
            break
    return heading
