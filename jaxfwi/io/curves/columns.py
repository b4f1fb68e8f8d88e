"""What each column of a table of picks holds: by its heading, or by its numbers where they can mean only one thing."""

import re

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.text.sheet import Sheet, values_of
from jaxfwi.io.text.units import Label, phrase

AXES = ("frequency", "period", "wavelength")
SPEEDS = ("velocity", "slowness")
LEAST_VELOCITY = 30.0  # m/s. Smaller numbers may be km/s, or a slowness in s/km
# The first pattern that matches a heading's words gives its role. An error's heading often names velocity too.
_ROLES = {
    "mode": r"(n )?(mod[aeo]|moden|modus|modal|branch|overtone) ?(number|num|nummer|no|nr|index|idx|id|order|n)?",
    "other": r".*\b(other|ignore|residual|misfit|count|number|n|power|amplitude)\b.*|"
    r"(f|freq\w*|period|wavelength) (min|max|low|high|up|err|std).*",
    "lower": r"(?!.*higher mode).*\b([vc]?min|minimum|minus|[vc]?low|lower|lo|lb)\b.*",
    "upper": r".*\b([vc]?max|maximum|plus|[vc]?high|upper|up|hi|ub)\b.*",
    "error": r".*(\b(\w*std\w*|sd|2?sigma|2?σ|err\w*|fehler|uncertaint\w+|incertitude|"
    r"deviation|ecart|cov|d[vcu]|delta|ci|confidence)\b).*",
    "frequency": r"(\w+ )?(f|fr|frq|freq|fre[cq]uen\w+)|hz",
    "period": r"t|per|period[eo]?s?",
    "wavelength": r"(mean )?(wave ?length|lambda|λ|wl)s?",
    "slowness": r".*\bslow(ness)?\b.*",
    "velocity": r"(.*\b)?(\w*vel\w*(?<!level)|speed|vitesse|\w*geschwindigkeit|[cv][rl]?\d?|vph\w*|vgr?|u|"
    r"v?rayleigh|v?love|mps|kms|fts|mode ?\d|[rlm]\d|fundamental|higher|overtone)\b.*",
    "wave": r"wave( type)?|ond[ae]|welle|polari[sz]ation",
    "kind": r".*\b(type|kind|curve|label|component)\b.*",
    "valid": "valid",
    "weight": "weight",
}
_ASK = (
    "Add a header, or name them, as in columns = ['frequency', 'velocity', 'error'] or ['period', 'velocity (km/s)']."
)


def role_of(heading: Label) -> str:
    if re.search(r"^(±|\+/?-)|(±|\+/-) *($|[(\[])", heading.text):
        return "error"
    # "Velocity ± error" is both, in one cell.
    text = phrase(heading.text.split("±")[0]) if "±" in heading.text else " ".join(heading.words) or heading.unit
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), "unknown")


def is_headed(labels: list[Label]) -> bool:
    """Whether these are a curve's headings, and not a title's words."""
    return any(role_of(heading) in AXES + SPEEDS * bool(heading.unit) for heading in labels)


def guessed(sheet: Sheet) -> list[str]:
    """Names for a table with no header. Velocity falls with frequency over nearly any ground."""

    def require(sure: object, doubt: str) -> None:
        if not sure:
            raise InputError(f"{sheet.name} does not name its {len(sheet.cells)} columns, and {doubt}. {_ASK}")

    count = len(sheet.cells)
    require(2 <= count == len(sheet.numeric) <= 5, "they could be anything")
    table = values_of(sheet.columns)
    first, second, *others = table[:, table[1] > 0]
    require(len(first) > 2 and all(table[0] > 0) and not any(table[1] < 0), "they are not those of a curve")
    slowness = max(second) < 1 / LEAST_VELOCITY
    require(slowness or min(second) >= LEAST_VELOCITY, "the second could be velocity in km/s, or slowness in s/km")
    # Only Geopsy writes an error as a factor of 1 to 2, and always against frequency.
    if not (slowness and others and all(np.floor(others[0]) == 1)):
        low, _, high = map(np.median, np.array_split((1 / second if slowness else second)[first.argsort()], 3))
        require(low >= 1.05 * high, "the first could then be period, wavelength, or frequency over a stiff crust")
        is_error = not others or (not any(others[0] >= second) and (slowness or (count == 3 and any(others[0] >= 2))))
        require(is_error, "what follows the velocities could be an error in m/s, a share, a factor or a mode")
    return ["frequency", "slowness" if slowness else "velocity", "error", "weight", "valid"][:count]
