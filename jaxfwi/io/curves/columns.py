"""What each column of a table of picks holds: by its heading, or by its numbers where they can mean only one thing."""

import re
from collections.abc import Sequence

import numpy as np

from jaxfwi.errors import InputError
from jaxfwi.io.text.sheet import Sheet
from jaxfwi.io.text.units import Label, label

AXES = ("frequency", "period", "wavelength")
SPEEDS = ("velocity", "slowness")
# The first pattern that matches a heading's words gives its role. An error's heading often names velocity too.
_PATTERNS = {
    "other": r".*\b(min|max|low|lower|high|upper|count|number|n|power|amplitude)\b(?!.*\bmode\b).*(?<!mode number)",
    "error": r".*\b(\w*std\w*|sd|sigma|σ|err\w*|uncertainty|deviation|cov|dv|dc)\b.*",
    "frequency": r"(\w+ )?(f|fr|frq|freq|frequen\w+)( hz| hertz)?|hz",
    "period": r"t|per|periode?s?",
    "wavelength": r"(mean )?(wave ?length|lambda|λ|wl)s?",
    "slowness": r".*\bslow(ness)?\b.*",
    "velocity": r"(.*\b)?(vel\w*|speed|vitesse|c|cr|cl|v|vr|vl|vph\w*|vg|vgr|vrayleigh|vlove|u)\b.*",
    "mode": r"mode( (number|no|index))?",
    "wave": r"wave( type)?|polari[sz]ation",
    "weight": r"weight",
    "valid": r"valid",
}
_LEAST_VELOCITY = 30.0  # m/s. Smaller numbers may be km/s, or a slowness in s/km
_ASK = (
    "Add a header, or name them, as in columns = ['frequency', 'velocity', 'error'] or ['period', 'velocity (km/s)']."
)


def role_of(heading: Label) -> str:
    text = " ".join(heading.words) or heading.unit
    if heading.name == "v" and heading.unit == "s":  # "V_s" is the ground's, and not a wave's
        return "other"
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, text)), "other")


def headed_as_curve(sheet: Sheet) -> bool:
    roles = {role_of(heading) for heading in sheet.labels or ()}
    periods = any(heading.name.startswith("per") for heading in sheet.labels or ())  # "t" alone is more often time
    return bool(roles & set(SPEEDS)) and (periods or bool(roles & {"frequency", "wavelength"}))


def looks_like_curve(sheet: Sheet) -> bool:
    """For a table with no header: whether it can be neither a trace, a log nor a checkshot."""
    try:
        roles = [role_of(heading) for heading in headings_of(sheet, None)[0]]
    except InputError:
        return False
    return bool(set(roles) & set(AXES)) and ("velocity" in roles or "error" in roles)


def headings_of(sheet: Sheet, columns: Sequence[str] | None) -> tuple[list[Label], list[str]]:
    """The caller's, the file's own, or else those that the numbers allow; and a note of that."""
    if columns is not None:
        if not isinstance(columns, list | tuple) or len(columns) != len(sheet.columns):
            raise InputError(
                f"columns: {columns!r:.80} given, but {sheet.name} has {len(sheet.columns)} columns. List a name for "
                "each, as in ['frequency', 'velocity', 'error']."
            )
        given = [label(str(name)) for name in columns]
        # Renaming "c (km/s)" to "velocity" must not lose its unit.
        for i, own in enumerate(sheet.labels or []):
            if not given[i].unit and role_of(own) == role_of(given[i]):
                given[i] = given[i]._replace(unit=own.unit)
        return given, []
    if sheet.labels and any(role_of(heading) in AXES + SPEEDS for heading in sheet.labels):
        return sheet.labels, []
    if barred := re.findall(r"(?m)^#\s*\|(.*)\|\s*$", sheet.preamble):  # Geopsy's, which leaves out its last column
        return [label(name.strip()) for name in [*barred[-1].split("|"), "valid"]][: len(sheet.columns)], []
    guessed = _guessed(sheet)
    return guessed, [f"It has no header. By their values, its columns are {', '.join(h.text for h in guessed)}."]


def check_scale(sheet: Sheet, heading: Label, velocity: np.ndarray) -> None:
    """A heading with no unit means m/s or s/m, if those give the velocity of any ground."""
    if not heading.unit and not _LEAST_VELOCITY <= np.median(velocity) < 2e4:
        unit = "km/s" if role_of(heading) == "velocity" else "s/km"
        raise InputError(
            f"{sheet.name}: {heading.text!r} has no unit, and in SI units gives about {np.median(velocity):.3g} m/s. "
            f"State it, in the header or with columns, as in '{role_of(heading)} ({unit})'."
        )


def _guessed(sheet: Sheet) -> list[Label]:
    """Velocity falls with frequency over nearly any ground, so it rises with both period and wavelength."""
    count = len(sheet.columns)
    if not 2 <= count <= 5 or any(map(sheet.holds_words, range(count))):
        raise InputError(f"{sheet.name} does not name its {count} columns. {_ASK}")
    first, second, *others = (sheet.numbers(i, gaps=True) for i in range(count))
    picked = (second > 0) & (first > 0)
    if picked.sum() < 3 or (second < 0).any() or not (np.isfinite(first) & (first > 0)).all():
        raise InputError(f"{sheet.name} has no header, and its first columns are not those of a curve. {_ASK}")
    ordered = second[picked][first[picked].argsort()]
    slowness = ordered.max() < 1 / _LEAST_VELOCITY
    if not slowness and ordered.min() < _LEAST_VELOCITY:
        raise InputError(f"{sheet.name}: its second column could be velocity in km/s, or slowness in s/km. {_ASK}")
    factors = slowness and count > 2 and bool(((others[0][picked] >= 1) & (others[0][picked] < 2)).all())
    low, high = (np.median(part) ** (-1 if slowness else 1) for part in np.array_split(ordered, 3)[::2])
    if low < 1.05 * high and not factors:  # only Geopsy writes such factors, and always against frequency
        raise InputError(
            f"{sheet.name}: its velocities do not fall along its first column, which could then be period, "
            f"wavelength, or frequency over a stiff crust. {_ASK}"
        )
    if (
        not slowness
        and count > 2
        and (count > 3 or np.nanmax(others[0], initial=0) < 2 or (others[0] >= second)[picked].any())
    ):
        raise InputError(
            f"{sheet.name}: what follows its velocities could be an error in m/s, a share, a factor or a mode. {_ASK}"
        )
    if slowness and count > 2 and not factors and (others[0] >= second)[picked].any():
        raise InputError(f"{sheet.name}: its third column is no error of its slownesses. {_ASK}")
    names = ["frequency", "slowness", "stddev", "weight", "valid"] if slowness else ["frequency", "velocity", "error"]
    return [label(name) for name in names[:count]]
